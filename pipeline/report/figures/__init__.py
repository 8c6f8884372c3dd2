"""The figures of a report, with one function for each kind of spec.

lines          a result against a setting: users' figures, and the standard `ratio_by_*`
instance_map   the map of instances, which map_sample chooses and places
ratios         `ratio` and `gap`
notions, divisibility, welfare, hardness, branches
               the standard figure of that name
canvas         what all have in common: sizes, fonts, legends and repeatable files
palette        the colour and marker of each algorithm, and of each level of a setting

Each function works out its numbers first, and returns them with the figure as its `data`.
"""

from dataclasses import dataclass

import pandas as pd

from pipeline.report.figures.branches import draw_branches
from pipeline.report.figures.canvas import PaperFigure, paper_style, render
from pipeline.report.figures.divisibility import draw_divisibility
from pipeline.report.figures.hardness import draw_hardness
from pipeline.report.figures.instance_map import draw_map
from pipeline.report.figures.lines import draw_lines
from pipeline.report.figures.notions import draw_notions
from pipeline.report.figures.ratios import draw_gap, draw_ratio
from pipeline.report.figures.welfare import draw_welfare
from pipeline.report.labels import Labels
from pipeline.report.specs import NotApplicable, Spec
from pipeline.report.statistics.aggregated_run import AggregatedRun

#: These compare allocations, so they leave questions out.
_COMPARISONS = {
    "ratio": draw_ratio,
    "divisibility": draw_divisibility,
    "notions": draw_notions,
    "welfare": draw_welfare,
    "hardness": draw_hardness,
    "branches": draw_branches,
    "gap": draw_gap,
}
#: The function that draws each kind of spec.
KINDS = {"lines": draw_lines, "map": draw_map, **_COMPARISONS}


@dataclass(frozen=True, eq=False)
class RenderedFigure:
    """What a report keeps of a figure, which takes far less memory than the figure itself."""

    name: str
    heading: str
    is_standard: bool
    caption: str
    caveat: str
    inches: float
    pdf: bytes
    png: bytes
    data: pd.DataFrame


def draw(run: AggregatedRun, spec: Spec, labels: Labels) -> PaperFigure:
    """Draw a resolved spec, or raise `NotApplicable`."""
    with_rows = run.counts[run.counts["rows"] > 0]
    if with_rows.empty:
        raise NotApplicable("the run has no rows yet")
    if spec.kind in _COMPARISONS and run.settings.are_questions(with_rows).all():
        raise NotApplicable("the run asks only questions")
    with paper_style():
        return KINDS[spec.kind](run, spec, labels)


def draw_and_render(run: AggregatedRun, spec: Spec, labels: Labels) -> RenderedFigure:
    figure = draw(run, spec, labels)
    pdf, png = render(figure)
    return RenderedFigure(
        name=spec.name,
        heading=spec.heading or spec.name,
        is_standard=spec.is_standard,
        caption=figure.caption,
        caveat=figure.caveat,
        inches=figure.get_figwidth(),
        pdf=pdf,
        png=png,
        data=figure.data,
    )
