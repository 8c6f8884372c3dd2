"""The figures of a report. Each answers one question, or says why the run cannot."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from pipeline.report.averages import rivals
from pipeline.report.figures import by_algorithm, heatmaps, trends
from pipeline.report.figures.canvas import Palette, PaperFigure, paper_style, render
from pipeline.report.figures.instance_map import draw_map
from pipeline.report.figures.lines import draw_lines
from pipeline.report.labels import Labels
from pipeline.report.settings import levels
from pipeline.report.specs import NotApplicable, Spec
from pipeline.report.statistics import Evidence
from subdiv.errors import InputError

Draw = Callable[[Evidence, Palette, Labels], PaperFigure]

_COMPARISONS: dict[str, tuple[str, Draw]] = {
    "ratio": ("How far above its guarantee is each algorithm?", by_algorithm.draw_ratio),
    "divisibility": ("What does divisibility change?", trends.draw_divisibility),
    "notions": ("How often does each fairness notion hold?", by_algorithm.draw_notions),
    "welfare": ("What does fairness cost?", trends.draw_welfare),
    "hardness": ("Where is it hard?", heatmaps.draw_hardness),
    "branches": ("Which branches do the algorithms take?", heatmaps.draw_branches),
    "gap": ("How close to the best ratio does each algorithm come?", by_algorithm.draw_gap),
}
# A report that nobody configured runs none of the code that a run stores.
_MAP = "Where do the instances lie?", partial(draw_map, spec=Spec("map"), runs_own_code=False)


@dataclass(frozen=True, eq=False)
class FigureFiles:
    name: str
    question: str
    caption: str
    caveat: str
    inches: float
    pdf: bytes
    png: bytes
    data: pd.DataFrame


@dataclass(frozen=True)
class Skipped:
    name: str
    question: str
    reason: str


@dataclass(frozen=True, eq=False)
class ReportRequest:
    """What to draw from, and what the user asked for."""

    evidence: Evidence
    labels: Labels
    #: Checked specs. One replaces the standard figure of its name, and None removes that.
    specs: Mapping[str, Spec | None] = field(default_factory=dict)


def draw_figures(request: ReportRequest) -> list[FigureFiles | Skipped]:
    return [
        found if isinstance(found, Skipped) else _rendered(name, question, found)
        for name, question, found in drawings(request)
    ]


def drawings(request: ReportRequest) -> Iterator[tuple[str, str, PaperFigure | Skipped]]:
    """Each figure's name and question, with the figure before it is rendered."""
    evidence, specs = request.evidence, request.specs
    asked = {
        name: (name, partial(draw_spec, spec=spec))
        for name, spec in specs.items()
        if spec and spec.kind != "table"
    }
    replaced = {name.lower() for name, spec in specs.items() if name in asked or spec is None}
    standard = {
        n: one for n, one in standard_figures(evidence).items() if n.lower() not in replaced
    }
    for name, (question, draw) in (asked | standard).items():
        try:
            yield name, question, draw_with(draw, evidence, request.labels)
        except NotApplicable as reason:
            yield name, question, Skipped(name, question, str(reason))
        except InputError as error:
            if name in asked:
                raise InputError(f"figures.{name}: {error}") from None
            yield name, question, Skipped(name, question, str(error))


def draw_with(draw: Draw, evidence: Evidence, labels: Labels) -> PaperFigure:
    if not evidence.frames.counts["rows"].any():
        raise NotApplicable("the run has no rows yet")
    with paper_style():
        return draw(evidence, Palette(evidence.settings), labels)


def draw_spec(evidence: Evidence, palette: Palette, labels: Labels, spec: Spec) -> PaperFigure:
    draw = draw_map if spec.kind == "map" else draw_lines
    return draw(evidence, palette, labels.overridden(spec.labels), spec)


def standard_figures(evidence: Evidence) -> dict[str, tuple[str, Draw]]:
    """The question of each, and how to draw it."""
    figures = dict(_COMPARISONS)
    if evidence.statistics.overview.empty:
        figures = {name: (question, _nothing_to_compare) for name, (question, _) in figures.items()}
    ratios = rivals(evidence.statistics.summary, evidence.settings).merge(
        evidence.settings.algorithms
    )
    settings = evidence.other_settings("agents", "divisible")
    varied = [s for s in settings if (ratios.groupby("agents")[s].nunique(dropna=False) > 1).any()]
    parameters = evidence.settings.algorithms.columns[1:]
    for setting in varied + [s for s in parameters if len(levels(ratios[s].dropna())) > 1]:
        question = f"How does the ratio depend on {setting}?"
        draw = partial(trends.draw_setting, setting=setting)
        figures["ratio_by_" + re.sub(r"\W", "_", setting)] = question, draw
    return figures | {"map": _MAP}


def _nothing_to_compare(*_: object) -> PaperFigure:
    raise NotApplicable("the run asks only questions")


def _rendered(name: str, question: str, figure: PaperFigure) -> FigureFiles:
    texts = name, question, figure.caption, figure.caveat
    return FigureFiles(*texts, figure.get_figwidth(), *render(figure), figure.data)
