"""What a report contains: the standard specs, the user's specs, and the loop that builds both.

Every figure and table is a `Spec`, and its `kind` names a function `(run, spec, labels)`. To add a
standard figure, add its spec to `standard_figures`. If no kind draws it yet, add one to
`figures.KINDS`. To add a standard table, add its layout to `tables/standard.py`.
"""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

from pipeline.report import figures, tables
from pipeline.report.figures import RenderedFigure
from pipeline.report.labels import Labels
from pipeline.report.settings import levels
from pipeline.report.specs import NotApplicable, Spec
from pipeline.report.statistics.aggregated_run import AggregatedRun
from pipeline.report.statistics.cell_selection import cell_results
from pipeline.report.tables.files import ReportTable
from pipeline.report.tables.standard import LAYOUTS
from subdiv.checks.guarantees import NOTION_NAMES
from subdiv.errors import InputError

Built = TypeVar("Built")

_standard = partial(Spec, strict=True, is_standard=True)


@dataclass(frozen=True)
class Skipped:
    """A figure or a table that does not apply to the run."""

    name: str
    heading: str
    reason: str


@dataclass(frozen=True, eq=False)
class ReportRequest:
    """What to draw from, and what the user asked for."""

    run: AggregatedRun
    labels: Labels
    #: Resolved specs. Each replaces the standard figure or table of its name, and None removes
    #: the standard figure.
    specs: Mapping[str, Spec | None] = field(default_factory=dict)


def standard_figures(run: AggregatedRun) -> list[Spec]:
    """The figures of every report, in order. Each answers the question that is its heading."""
    by_size = _standard(panels=("agents",))
    ratio = replace(by_size, y=("mms_ratio",), statistic=("mean", "worst"))
    notions = (*NOTION_NAMES, "pareto_optimal", *run.settings.results.notions)
    comparisons = [
        replace(ratio, kind="ratio", heading="How far above its guarantee is each algorithm?"),
        replace(
            ratio, kind="divisibility", heading="What does divisibility change?", x="divisible"
        ),
        replace(
            by_size, kind="notions", heading="How often does each fairness notion hold?", y=notions
        ),
        replace(
            by_size,
            kind="welfare",
            heading="What does fairness cost?",
            y=("mms_ratio", "utilitarian", "ef1m", "nash"),
        ),
        _standard("hardness", heading="Where is it hard?", rows=("agents",), columns=("goods",)),
        _standard("branches", heading="Which branches do the algorithms take?"),
        replace(
            by_size, kind="gap", heading="How close to the best ratio does each algorithm come?"
        ),
    ]
    specs = [replace(spec, name=spec.kind) for spec in comparisons]
    for setting in _settings_that_vary_with_ratios(run):
        name = "ratio_by_" + re.sub(r"\W", "_", setting)
        heading = f"How does the ratio depend on {setting}?"
        specs.append(replace(ratio, kind="lines", name=name, heading=heading, x=setting))
    specs.append(_standard("map", name="map", heading="Where do the instances lie?"))
    return specs


def standard_tables() -> list[Spec]:
    return [_standard("standard_table", name=name) for name in LAYOUTS]


def figure_specs(request: ReportRequest) -> list[Spec]:
    """The user's figures, then the standard ones that are neither replaced nor removed."""
    own = [spec for spec in request.specs.values() if spec and spec.kind not in tables.KINDS]
    removed = [name for name, spec in request.specs.items() if spec is None]
    replaced = [spec.name for spec in own]
    return own + _other_than(standard_figures(request.run), removed + replaced)


def draw_figures(request: ReportRequest) -> list[RenderedFigure | Skipped]:
    return build_each(request, figure_specs(request), figures.draw_and_render)


def build_tables(request: ReportRequest) -> list[ReportTable | Skipped]:
    """The user's tables, then the standard ones that are neither replaced nor empty."""
    specs = [spec for spec in request.specs.values() if spec and spec.kind in tables.KINDS]
    own = build_each(request, specs, tables.build)
    replaced = [table.name for table in own if isinstance(table, ReportTable)]
    standard = build_each(request, _other_than(standard_tables(), replaced), tables.build)
    return own + [table for table in standard if isinstance(table, ReportTable)]


def build_each(
    request: ReportRequest,
    specs: Iterable[Spec],
    build: Callable[[AggregatedRun, Spec, Labels], Built],
) -> list[Built | Skipped]:
    """Build each spec or say why it is skipped. Only a mistake in a user's spec is an error."""
    built: list[Built | Skipped] = []
    for spec in specs:
        try:
            built.append(build(request.run, spec, request.labels.overridden(spec.labels)))
        except InputError as error:
            if not spec.is_standard and not isinstance(error, NotApplicable):
                raise InputError(f"figures.{spec.name}: {error}") from None
            built.append(Skipped(spec.name, spec.heading or spec.name, str(error)))
    return built


def _other_than(specs: Iterable[Spec], names: Collection[str]) -> list[Spec]:
    """Names are compared without regard to letter case, as some file systems do."""
    taken = {name.lower() for name in names}
    return [spec for spec in specs if spec.name.lower() not in taken]


def _settings_that_vary_with_ratios(run: AggregatedRun) -> list[str]:
    """The settings that get a figure `ratio_by_*`. Panels show n, and `divisible` has its own."""
    ratios = cell_results(run, Spec(), "mms_ratio")
    ratios = ratios[~run.settings.are_questions(ratios) & (ratios["count"] > 0)]
    settings = []
    for name in run.other_settings("agents", "divisible"):
        if (ratios.groupby("agents")[name].nunique(dropna=False) > 1).any():
            settings.append(name)
    for name in run.settings.algorithms.columns.drop("algorithm"):
        if len(levels(ratios[name].dropna())) > 1:
            settings.append(name)
    return settings
