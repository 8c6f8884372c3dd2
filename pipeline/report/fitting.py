"""Fits a spec to a run: what its names mean there, and what the run lacks."""

import glob
import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from pipeline.plugins import BUILT_IN_METRICS
from pipeline.report.results import OF_NOTION, VALUE
from pipeline.report.settings import OF_ALGORITHM, RunSettings
from pipeline.report.specs import NotApplicable, Spec
from subdiv.engine.registry import EXISTENCE_IDS
from subdiv.errors import InputError
from subdiv.questions.question import names_questions
from subdiv.text.phrases import unknown

#: The measures of which more is worse.
_COSTS = ("discarded_goods", "seconds")
#: For each rate that is no verdict's, the counts of the rows that pass and of all that count.
RATES = {
    "discards": ("discarding", "ok"),
    "undecided": ("undecided", "rows"),
    "failed": ("failed", "rows"),
}


def kind_of(result: str, settings: RunSettings) -> str:
    """Whether a result is a "measure", a "rate" or a "question", whose answer is yes or no."""
    results = settings.results
    if result in results.measures:
        return "measure"
    if result in (*results.verdicts, *RATES):
        return "rate"
    if result in ("exists", *_questions(settings)):
        return "measure" if settings.roster.asks_for_a_number(result) else "question"
    error = unknown("result", result, _result_names(settings))
    # Another sweep of the same experiment may well have these.
    optional = (*BUILT_IN_METRICS, *settings.plugins.metrics, VALUE, *EXISTENCE_IDS)
    if result in optional or names_questions(result) or results.notion(result):
        raise NotApplicable(str(error))
    raise error


def measure_of(result: str, settings: RunSettings) -> str:
    """The column behind a result that is a measure. A question stands for its value."""
    return result if result in settings.results.measures else VALUE


def is_cost(result: str, algorithms: Iterable[str], settings: RunSettings) -> bool | None:
    """Whether more of a measure is worse. None if that differs between these questions."""
    if not is_value(result, settings):
        return result in _COSTS
    questions = filter(None, map(settings.roster.question, algorithms))
    answers = {question.kind in ("exists", "price") for question in questions}
    return answers.pop() if len(answers) == 1 else None


def is_value(result: str, settings: RunSettings) -> bool:
    is_named = result == VALUE or settings.roster.asks_for_a_number(result)
    return is_named and settings.results.has_values


def names_a_question(result: str, settings: RunSettings) -> bool:
    results = settings.results
    return settings.roster.is_question(result) and result not in (
        *results.measures,
        *results.verdicts,
    )


def _questions(settings: RunSettings) -> list[str]:
    return list(filter(settings.roster.is_question, settings.algorithms["algorithm"]))


def _result_names(settings: RunSettings) -> list[str]:
    results = settings.results
    return [*results.measures, *results.verdicts, *RATES, "exists", *_questions(settings)]


def checked(spec: Spec, settings: RunSettings) -> Spec:
    """The spec with each setting under its full name. What the run lacks is refused."""
    settings.select(spec.where)
    for path in spec.mark:
        local = os.path.expanduser(path)
        if "://" not in path and not os.path.exists(local) and not glob.glob(local, recursive=True):
            raise NotApplicable(f"mark: there is no file or run {path}")
    if spec.kind == "map":
        colour = settings.canonical(spec.colour)
        try:
            kind_of(colour, settings)
        except NotApplicable:
            raise
        except InputError:
            colour = settings.column(colour, *_result_names(settings))
        return replace(spec, colour=colour)
    keys = ("lines", "panels", "rows", "columns")
    names: dict[str, Any] = {key: tuple(map(settings.column, getattr(spec, key))) for key in keys}
    spec = replace(spec, x=spec.x and settings.column(spec.x), **names)
    spec = replace(spec, y=tuple(dict.fromkeys(_result(name, spec, settings) for name in spec.y)))
    kinds = [kind_of(result, settings) for result in spec.y]
    if "measure" not in kinds and spec.statistic != ("mean",):
        raise InputError(f"{spec.y[0]} is a rate, so its only statistic is mean")
    if twice := [name for name in shown_settings(spec) if shown_settings(spec).count(name) > 1]:
        raise InputError(f"{twice[0]} is used twice: give each setting one place")
    if len(spec.lines) > 2:
        raise InputError("lines takes two settings at most, for colours and dashes: use panels")
    return spec


def _result(name: str, spec: Spec, settings: RunSettings) -> str:
    """Where a spec shows a parameter of a notion or a question, one variant stands for them all."""
    name, keys = settings.canonical(name), shown_parameters(spec, OF_NOTION)
    if not keys:
        return next(iter(question_variants(name, spec, settings)), name)
    for variant, notion in settings.results.variants(name, keys).items():
        if set(keys) <= set(notion.parameters):
            return variant
    raise InputError(f"{name} is no notion of this run with the parameter {' and '.join(keys)}")


def question_variants(name: str, spec: Spec, settings: RunSettings) -> list[str]:
    """The run's questions that differ from this one in the parameters that are shown at most."""
    roster, keys = settings.roster, shown_parameters(spec, OF_ALGORITHM)
    stem = roster.without(name, keys)
    return [other for other in _questions(settings) if roster.without(other, keys) == stem]


def shown_parameters(spec: Spec, prefix: str) -> list[str]:
    return [name.removeprefix(prefix) for name in shown_settings(spec) if name.startswith(prefix)]


def shown_settings(spec: Spec) -> list[str]:
    along_x = [spec.x] if spec.x else []
    return [*spec.panels, *spec.lines, *spec.rows, *spec.columns, *along_x]
