"""The standard figure `hardness`: heat maps of the mean and the worst MMS ratio over n and m."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from pipeline.report.figures.canvas import (
    PaperFigure,
    draw_squares,
    drawable,
    round_ticks,
    width_for,
    wrapped,
)
from pipeline.report.labels import Labels
from pipeline.report.settings import RunSettings
from pipeline.report.specs import NotApplicable, Spec
from pipeline.report.statistics import captions
from pipeline.report.statistics.aggregated_run import AggregatedRun
from pipeline.report.statistics.cell_selection import MatchedCells, cell_results

_MOST_ALGORITHMS = 3
_MOST_TICKS = 8
#: Among built-ins whose maps are equally full, these are shown first.
_PREFERRED = ("mms_half", "mms_polished", "ef1m_round_robin")
_COLOURS = "viridis"
#: The column of each row of panels, and the word for it.
_STATISTICS = {"mean": "Mean", "min": "Worst"}


def draw_hardness(run: AggregatedRun, spec: Spec, labels: Labels) -> PaperFigure:
    ratios = cell_results(run, spec, "mms_ratio")
    cells = MatchedCells(run, spec, ratios, must_vary=["agents", "goods"])
    if cells.block.empty:
        raise NotApplicable("it needs ratios at two sizes, with all else the same")
    data = run.settings.sorted_by(cells.pooled(), ["agents", "algorithm"])
    data.insert(2, "algorithm", data.pop("algorithm"))
    algorithms = _algorithms_to_show(data, run.settings)
    figure = _draw_panels(data[data["algorithm"].isin(algorithms)], algorithms, labels)

    caption = (
        "The mean and the worst MMS ratio by numbers of agents and goods. Darker is harder, on "
        "one scale for all panels. A blank square has no comparable data. The CSV file has "
        "intervals, and every algorithm."
    )
    caption += captions.averaged_over(cells)
    if missing := cells.candidates["cell"].nunique() - cells.block["cell"].nunique():
        caption += f" Left out, to compare like with like: {missing:,} cells."
    return figure.described(data, caption)


def _algorithms_to_show(data: pd.DataFrame, settings: RunSettings) -> list[str]:
    """The few with the fullest maps, of those whose map is over half as full as the fullest."""
    squares = data["algorithm"].value_counts()
    squares = squares[squares > squares.max() / 2]
    ids = settings.ids

    def priority(name: str) -> tuple:
        is_further_variant = bool(ids.explicit_parameters(name)) and ids.family(name) in squares
        preference = _PREFERRED.index(name) if name in _PREFERRED else len(_PREFERRED)
        return -squares[name], is_further_variant, not ids.is_own(name), preference

    ranked = sorted(settings.sorted_algorithms(squares.index), key=priority)
    return settings.sorted_algorithms(ranked[:_MOST_ALGORITHMS])


def _draw_panels(data: pd.DataFrame, algorithms: list[str], labels: Labels) -> PaperFigure:
    agents = sorted(set(data["agents"]))
    goods = sorted(set(data["goods"]))
    width = width_for(len(algorithms))
    panel_height = float(np.clip(0.27 * len(agents), 1.0, 2.2))
    figure = PaperFigure.of_size(width, 2 * panel_height + 0.75)
    all_axes = figure.subplots(2, len(algorithms), sharex=True, sharey=True, squeeze=False)
    square_width = (width - 1) / len(algorithms) / len(goods)
    has_room = square_width > 0.26 and len(agents) <= 16
    lowest = data["min"].min()
    # The scale spans 0.1 at least, so that noise does not look like a pattern.
    scale = Normalize(lowest, max(data["mean"].max(), lowest + 0.1))

    for (statistic, word), row_axes in zip(_STATISTICS.items(), all_axes, strict=True):
        for algorithm, axes in zip(algorithms, row_axes, strict=True):
            its_data = data[data["algorithm"] == algorithm]
            table = its_data.pivot(index="agents", columns="goods", values=statistic)
            _draw_heat_map(axes, table.reindex(index=agents, columns=goods), scale, has_room)
        title = f"{word} {labels.name('mms_ratio')}\n{labels.title('agents')}"
        row_axes[0].set_ylabel(wrapped(title, 1.6))
    bar = figure.colorbar(ScalarMappable(scale, _COLOURS), ax=all_axes, pad=0.02, aspect=30)
    bar.set_ticks(round_ticks(6))
    bar.set_label(drawable(labels.title("mms_ratio")))
    bar.ax.spines["outline"].set_visible(False)
    for algorithm, (top, bottom) in zip(algorithms, all_axes.T, strict=True):
        top.set_title(wrapped(labels.algorithm(algorithm), 0.8 * width / len(algorithms)))
        bottom.set_xlabel(drawable(labels.title("goods")))
    return figure


def _draw_heat_map(axes: Axes, table: pd.DataFrame, scale: Normalize, has_room: bool) -> None:
    """If it `has_room`, every square gets its number, and every n and m a tick."""
    values = table.to_numpy(float)
    draw_squares(axes, values, cmap=_COLOURS, norm=scale, lw=0.5 if has_room else 0.0)
    for axis, levels in ((axes.xaxis, table.columns), (axes.yaxis, table.index)):
        step = 1 if has_room else math.ceil(len(levels) / _MOST_TICKS)
        places = range(0, len(levels), step)
        axis.set_ticks(places, [str(levels[place]) for place in places])
    if not has_room:
        return
    for (y, x), value in np.ndenumerate(values):
        if not np.isnan(value):
            colour = "white" if scale(float(value)) < 0.55 else "black"
            text = f"{value:.2f}" if value < 10 else f"{value:.2g}"
            axes.text(x, y, text, ha="center", va="center_baseline", size=7, color=colour)
