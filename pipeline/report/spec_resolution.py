"""Resolves the names in a spec against one run, and refuses what that run lacks."""

import glob
import os
from dataclasses import replace

from pipeline.report.result_names import NOTION_PREFIX, ResultKind
from pipeline.report.settings import ALGORITHM_PREFIX, RunSettings
from pipeline.report.specs import NotApplicable, Spec
from subdiv.errors import InputError


def resolve(spec: Spec, settings: RunSettings) -> Spec:
    """The spec with each setting and result under the name that the run's frames use.

    Raises `NotApplicable` if another run might suit the spec, and `InputError` if none could.
    """
    settings.select(spec.where)
    for path in spec.mark:
        _require_source(path)
    if spec.kind == "map":
        return replace(spec, colour=_resolve_colour(spec.colour, settings))

    def full_names(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(settings.full_name(name) for name in names)

    spec = replace(
        spec,
        lines=full_names(spec.lines),
        panels=full_names(spec.panels),
        rows=full_names(spec.rows),
        columns=full_names(spec.columns),
        x=settings.full_name(spec.x) if spec.x else "",
    )
    results = dict.fromkeys(_resolve_result(name, spec, settings) for name in spec.y)
    spec = replace(spec, y=tuple(results))

    kinds = [settings.results.kind_of(result) for result in spec.y]
    if ResultKind.MEASURE not in kinds and spec.statistic != ("mean",):
        raise InputError(f"{spec.y[0]} is a rate, so its only statistic is mean")
    for name in spec.shown_settings:
        if spec.shown_settings.count(name) > 1:
            raise InputError(f"{name} is used twice: give each setting one place")
    if len(spec.lines) > 2:
        raise InputError("lines takes two settings at most, for colours and dashes: use panels")
    return spec


def _require_source(path: str) -> None:
    """Refuse a local path or pattern under `mark` that leads nowhere."""
    if "://" in path:
        return
    local = os.path.expanduser(path)
    if not os.path.exists(local) and not glob.glob(local, recursive=True):
        raise NotApplicable(f"mark: there is no file or run {path}")


def _resolve_colour(name: str, settings: RunSettings) -> str:
    """A map's colour is a result if there is one of that name, and else a setting."""
    name = settings.canonical(name)
    try:
        settings.results.kind_of(name)
    except NotApplicable:
        raise
    except InputError:
        return settings.full_name(name, also=settings.results.names)
    return name


def _resolve_result(name: str, spec: Spec, settings: RunSettings) -> str:
    """The run's name for a result.

    If the spec shows a parameter of a notion or a question, the result is all its variants in
    that parameter. The first of them that the run has then stands for them all.
    """
    name = settings.canonical(name)
    notion_keys = spec.shown_parameters(NOTION_PREFIX)
    if not notion_keys:
        variants = settings.results.question_variants(name, spec.shown_parameters(ALGORITHM_PREFIX))
        return variants[0] if variants else name
    for variant, notion in settings.results.notion_variants(name, notion_keys).items():
        if set(notion_keys) <= set(notion.parameters):
            return variant
    parameters = " and ".join(notion_keys)
    raise InputError(f"{name} is no notion of this run with the parameter {parameters}")
