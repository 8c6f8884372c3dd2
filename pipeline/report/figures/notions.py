"""The standard figure `notions`: a column of bars for each notion, and a row of them for each n.

Each notion is matched by itself, as Pareto optimality may have been checked in some cells only.
"""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pipeline.report.figures.canvas import (
    GREY,
    PAGE,
    PaperFigure,
    draw_rate_bars,
    name_rows,
    note_on_hidden,
    thinned_out,
    wrapped,
)
from pipeline.report.figures.palette import Palette
from pipeline.report.labels import Labels
from pipeline.report.specs import NotApplicable, Spec
from pipeline.report.statistics import captions
from pipeline.report.statistics.aggregated_run import AggregatedRun
from pipeline.report.statistics.cell_selection import MatchedCells, cell_results
from subdiv.checks.guarantees import NOTION_NAMES
from subdiv.text.numbers import per_hundred

_MOST_SIZES = 5
_MOST_NOTIONS = 28
#: Further notions go on in another *band* of panels below.
_MOST_ACROSS = 7


def draw_notions(run: AggregatedRun, spec: Spec, labels: Labels) -> PaperFigure:
    cells_of = {}
    for notion in spec.y:
        cells = MatchedCells(run, spec, cell_results(run, spec, notion))
        if len(cells.block):
            cells_of[notion] = cells
    if "ef" not in cells_of:
        raise NotApplicable("no algorithm has an allocation")
    data = pd.concat(cells.pooled().assign(notion=notion) for notion, cells in cells_of.items())
    data = run.settings.sorted_by(data.rename(columns={"mean": "rate"}), ["agents", "algorithm"])

    notions = list(cells_of)[:_MOST_NOTIONS]
    bands = math.ceil(len(notions) / _MOST_ACROSS)
    sizes = thinned_out(data["agents"], max(_MOST_SIZES // bands, 2))
    figure = _draw_panels(data, notions, sizes, bands, labels)

    caption = (
        "The percentage of allocations that satisfy each notion, with 95% Wilson intervals. "
        "100 means always and 0 never."
    )
    # Every allocation has a verdict on EF, so its cells stand for those of the standard notions.
    caption += captions.averaged_over(cells_of["ef"])
    if "pareto_optimal" in cells_of:
        caption += " Pareto optimality counts only where it was checked and decided."
        caption += captions.inexact_pareto(run, cells_of["pareto_optimal"].block)
    if run.open_verdicts():
        caption += " A verdict that an inexact share leaves open does not count."
    caption += note_on_hidden("notion", cells_of, notions)
    caption += captions.left_out(cells_of["ef"]) + note_on_hidden("n", data["agents"], sizes)
    return figure.described(data, caption)


def _draw_panels(
    data: pd.DataFrame, notions: list[str], sizes: list[int], bands: int, labels: Labels
) -> PaperFigure:
    palette = Palette(labels.settings)
    # The standard notions stay together in the first band.
    standard = [notion for notion in notions if notion in (*NOTION_NAMES, "pareto_optimal")]
    across = max(math.ceil(len(notions) / bands), len(standard))
    algorithms_of = {
        agents: labels.settings.sorted_algorithms(data.loc[data["agents"] == agents, "algorithm"])
        for agents in sizes
    }
    heights = [len(algorithms) + 0.3 for algorithms in algorithms_of.values()]
    band_height = 0.135 * sum(heights) + 0.12 * len(sizes)
    figure = PaperFigure.of_size(PAGE, bands * band_height + 0.35 * (bands - 1) + 0.55)
    all_axes = figure.subplots(
        bands * len(sizes),
        across,
        sharex=True,
        sharey="row",
        squeeze=False,
        height_ratios=heights * bands,
    )
    for band, band_axes in enumerate(np.split(all_axes, bands)):
        in_band = notions[band * across : (band + 1) * across]
        for agents, row_axes in zip(sizes, band_axes, strict=True):
            for notion, axes in zip(in_band, row_axes, strict=False):
                rates = data[(data["agents"] == agents) & (data["notion"] == notion)]
                _draw_bars(axes, rates, algorithms_of[agents], palette)
            name_rows(row_axes[0], [labels.algorithm(name) for name in algorithms_of[agents]])
            row_axes[0].set_ylabel(labels.level("agents", agents))
        for notion, axes in zip(in_band, band_axes[0], strict=False):
            axes.set_title(wrapped(labels.title(notion), 0.75), x=0.35, size=8)
        for axes in band_axes[:, len(in_band) :].flat:
            axes.set_visible(False)
    figure.align_ylabels()
    figure.supxlabel("Allocations that satisfy the notion (%)", x=0.56)
    return figure


def _draw_bars(axes: Axes, rates: pd.DataFrame, algorithms: list[str], palette: Palette) -> None:
    places = [algorithms.index(name) for name in rates["algorithm"]]
    draw_rate_bars(axes, places, rates, [palette.colour(name) for name in rates["algorithm"]])
    for place, rate in zip(places, rates["rate"], strict=True):
        colour = "black" if rate == 1 else GREY
        axes.text(107, place, per_hundred(rate), va="center_baseline", size=7, c=colour)
    axes.set_xlim(0, 155)
