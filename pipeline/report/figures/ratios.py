"""The standard figures `ratio` and `gap`, which have a panel for each n and a line per algorithm.

In both, the algorithms of a panel are over the same cells, which weigh equally.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pipeline.report.aggregation.scan import BEST
from pipeline.report.aggregation.sql import BINS_PER_UNIT, LAST_BIN
from pipeline.report.figures.canvas import (
    DOTTED,
    GREY,
    LegendKey,
    PaperFigure,
    add_legend,
    drawable,
    name_rows,
    note_on_hidden,
    thinned_out,
    width_for,
)
from pipeline.report.figures.palette import Palette, Style
from pipeline.report.labels import Labels
from pipeline.report.result_names import QUANTILES
from pipeline.report.specs import NotApplicable, Spec
from pipeline.report.statistics import captions
from pipeline.report.statistics.aggregated_run import AggregatedRun
from pipeline.report.statistics.cell_selection import MatchedCells, cell_results
from subdiv.text.numbers import per_hundred

_BARS_PER_UNIT = 30
_MOST_PANELS = 6
_GUARANTEE: Style = {"marker": "^", "color": "black", "markersize": 3.5, "ls": "none"}
_WORST: Style = {"marker": "|", "markersize": 5, "markeredgewidth": 1.1}


def draw_ratio(run: AggregatedRun, spec: Spec, labels: Labels) -> PaperFigure:
    """Each algorithm's distribution of the MMS ratio, as a histogram over a box plot.

    The quantiles are read off the histogram of the scan, in which cells weigh equally. Each is the
    lower edge of the bin in which its level is reached, so it is up to 1/240 too low.
    """
    cells = MatchedCells(run, spec, cell_results(run, spec, "mms_ratio"))
    if cells.candidates.empty:
        raise NotApplicable("no algorithm has an MMS ratio")
    data = run.settings.sorted_by(cells.pooled(), cells.by)
    points = list(zip(data["agents"], data["algorithm"], strict=True))
    histograms = _pooled_histograms(run, data)
    for name, level in QUANTILES.items():
        bins = [np.searchsorted(histograms[point].cumsum(), level - 1e-9) for point in points]
        data[name] = np.maximum(np.array(bins) / BINS_PER_UNIT, data["min"])
    data["guarantee"] = [_guarantee(run, algorithm, agents) for agents, algorithm in points]
    end = float(np.clip(np.ceil(2 * data["q95"].max()) / 2, 1.5, 3))
    bars = {point: _bars(histograms[point], end) for point in points}

    sizes = thinned_out(data["agents"], _MOST_PANELS)
    shown = data[data["agents"].isin(sizes)]
    figure, panels = _panels(shown, labels, labels.title("mms_ratio"), line_height=0.21, lift=0.12)
    palette = Palette(run.settings)
    for axes, lines in panels:
        _set_ratio_axis(axes, end)
        for line in lines.itertuples():
            style = palette.style(line.algorithm)
            _draw_distribution(axes, line, bars[line.agents, line.algorithm], style)
    keys: list[LegendKey] = [
        ("worst", Line2D([], [], color=GREY, ls="none", **_WORST)),
        ("quartiles", Line2D([], [], color=GREY, lw=2.2)),
        ("median", Line2D([], [], color=GREY, marker="o", mfc="white", mew=0.8, ls="none")),
    ]
    if data["guarantee"].notna().any():
        keys.append(("guarantee", Line2D([], [], **_GUARANTEE)))
    add_legend(figure, keys)

    caption = (
        "The distribution of the MMS ratio. Each line runs from the worst ratio to the 95th "
        f"percentile, under a histogram on a square-root scale, cut off at {end:g}. Dotted "
        "lines mark 1/2, 2/3 and 1."
    )
    caption += captions.averaged_over(cells) + captions.left_out(cells)
    caption += note_on_hidden("n", data["agents"], sizes)
    heights = pd.DataFrame(bars.values())
    heights = heights.rename(columns=lambda bar: f"from_{bar / _BARS_PER_UNIT:.3f}")
    return figure.described(data.join(heights), caption)


def _guarantee(run: AggregatedRun, algorithm: str, agents: int) -> float | None:
    """The MMS ratio that the algorithm guarantees in every cell with this many agents."""
    entry = run.settings.ids.entry(algorithm)
    ratio = entry.guarantee.ratio(agents) if entry else None
    if ratio is None:
        return None
    epsilon = max(cell.epsilon for cell in run.selection.cells.values() if cell.agents == agents)
    return float(ratio) * (1 - epsilon)


def _pooled_histograms(run: AggregatedRun, data: pd.DataFrame) -> dict[tuple[int, str], np.ndarray]:
    """For each n and algorithm of `data`, the fraction of its ratios in each bin.

    A panel's complete block is the cells in which all its algorithms have a ratio. So the histogram
    sums the cohorts that have all those algorithms.
    """
    histograms = {}
    for agents, panel in data.groupby("agents"):
        of_cohorts = [
            histogram
            for cohort, histogram in run.histograms.items()
            if cohort.agents == agents and cohort.algorithms.issuperset(panel["algorithm"])
        ]
        for algorithm in panel["algorithm"]:
            total = np.zeros(LAST_BIN + 1)
            for histogram in of_cohorts:
                total[histogram[algorithm].index] += histogram[algorithm].to_numpy()
            histograms[agents, algorithm] = total / total.sum()
    return histograms


def _bars(histogram: np.ndarray, end: float) -> np.ndarray:
    """The fraction of ratios in each bar up to `end`, and last the fraction beyond it."""
    starts = np.arange(0, round(end * BINS_PER_UNIT) + 1, BINS_PER_UNIT // _BARS_PER_UNIT)
    return np.add.reduceat(histogram, starts)


def _set_ratio_axis(axes: Axes, end: float) -> None:
    ticks = {0.0: "0", 1 / 2: r"$\frac{1}{2}$", 2 / 3: r"$\frac{2}{3}$"}
    ticks |= {tick: f"{tick:g}" for tick in np.arange(1, end + 0.1, 0.5).tolist()}
    axes.set_xticks(list(ticks), list(ticks.values()))
    for fraction in axes.get_xticklabels()[1:3]:
        fraction.set_fontsize(9.5)
    axes.set_xlim(-0.02 * end, end)
    for threshold in (1 / 2, 2 / 3, 1):
        axes.axvline(threshold, zorder=0, **DOTTED)


def _draw_distribution(axes: Axes, line: Any, bars: np.ndarray, style: Style) -> None:
    colour = style["color"]
    base = line.Index + 0.05
    visible = bars[:-1]
    heights = 0.62 * np.sqrt(visible / (visible.max() or 1))
    edges = np.arange(len(bars)) / _BARS_PER_UNIT
    # The y axis points down.
    axes.stairs(base - heights, edges, baseline=base, fill=True, color=colour, alpha=0.35, lw=0)
    axes.plot([line.min, line.q95], [base, base], color=colour, lw=0.7)
    axes.plot([line.q25, line.q75], [base, base], color=colour, lw=2.2, solid_capstyle="butt")
    axes.plot(line.min, base, color=colour, **_WORST)
    axes.plot(line.median, base, mfc="white", mew=0.8, markersize=4, **style)
    if line.median > edges[-1]:
        # The last bin has no upper end, so a median in it is only known to be at least its edge.
        is_in_last_bin = line.median >= LAST_BIN / BINS_PER_UNIT
        at_least = "\N{GREATER-THAN OR EQUAL TO} " if is_in_last_bin else ""
        text = f"median {at_least}{line.median:.3g} \N{RIGHTWARDS ARROW}"
        axes.text(edges[-1], base - 0.1, text, ha="right", va="bottom", size=7, color=colour)
    if pd.notna(line.guarantee):
        axes.plot(line.guarantee, base + 0.22, **_GUARANTEE)


def draw_gap(run: AggregatedRun, spec: Spec, labels: Labels) -> PaperFigure:
    """Each algorithm's MMS ratio over the best of the same instance: the mean and the worst."""
    gaps = run.statistics.gaps
    if gaps.empty:
        raise NotApplicable(f"no instance has a ratio from {BEST} and from another algorithm")
    names = {"share": "mean", "share_low": "low", "share_high": "high", "share_min": "min"}
    fractions = gaps.drop(columns=["mean", "low", "high"]).rename(columns=names)
    cells = MatchedCells(run, spec, fractions)
    data = run.settings.sorted_by(cells.pooled(also=["near_best"]), cells.by)

    sizes = thinned_out(data["agents"], _MOST_PANELS)
    shown = data[data["agents"].isin(sizes)]
    figure, panels = _panels(shown, labels, "Percentage of the best MMS ratio", line_height=0.15)
    palette = Palette(run.settings)
    for axes, lines in panels:
        for line in lines.itertuples():
            _draw_fraction_of_best(axes, line, palette.style(line.algorithm))
        axes.set_xlim(-3, 120)
        axes.set_xticks(range(0, 101, 25))
        axes.spines["bottom"].set_bounds(0, 100)
        axes.axvline(100, zorder=0, **DOTTED)
    keys: list[LegendKey] = [
        ("worst", Line2D([], [], color=GREY, ls="none", **_WORST)),
        ("mean and 95% interval", Line2D([], [], color=GREY, marker="o", lw=1.5)),
    ]
    add_legend(figure, keys)

    caption = (
        "Each algorithm's MMS ratio as a percentage of the best that the instance admits, "
        f"from {BEST}. The numbers are the means."
    )
    caption += captions.averaged_over(cells) + captions.left_out(cells)
    caption += note_on_hidden("n", data["agents"], sizes)
    return figure.described(data, caption)


def _draw_fraction_of_best(axes: Axes, line: Any, style: Style) -> None:
    colour = style["color"]
    place = line.Index
    axes.plot([100 * line.min, 100 * line.mean], [place, place], color=colour, lw=0.5, alpha=0.6)
    axes.plot(100 * line.min, place, color=colour, **_WORST)
    # No fraction lies outside these, and a wider bar would strike out the number.
    low = max(line.low, 0)
    high = min(line.high, max(line.mean, 1))
    axes.hlines(place, 100 * low, 100 * high, color=colour, lw=2.2, alpha=0.6)
    axes.plot(100 * line.mean, place, markersize=4, **style)
    axes.text(119, place, per_hundred(line.mean), ha="right", va="center_baseline", size=7)


def _panels(
    data: pd.DataFrame, labels: Labels, x_label: str, line_height: float, lift: float = 0
) -> tuple[PaperFigure, list[tuple[Axes, pd.DataFrame]]]:
    """A panel for each n, two abreast, each with its part of `data`, indexed by its place on y.

    Panels that stand side by side list the same algorithms, and leave blank what they lack. The
    stripes behind the lines are raised by `lift`.
    """
    parts = [part for _, part in data.groupby("agents")]
    across = min(len(parts), 2)
    # For each row of panels, the algorithms that it lists.
    listed = [
        labels.settings.sorted_algorithms(pd.concat(parts[first : first + across])["algorithm"])
        for first in range(0, len(parts), across)
    ]
    height = sum(line_height * len(algorithms) + 0.45 for algorithms in listed) + 0.35
    figure = PaperFigure.of_size(width_for(across), height)
    ratios = [len(algorithms) + 0.3 for algorithms in listed]
    layout = figure.add_gridspec(
        len(listed), across, height_ratios=ratios, hspace=0.05, wspace=0.04
    )
    panels = []
    first_axes = None
    for place, part in enumerate(parts):
        algorithms = listed[place // across]
        axes = figure.add_subplot(layout[place], sharex=first_axes)
        first_axes = first_axes or axes
        axes.set_title(labels.level("agents", part["agents"].iloc[0]))
        name_rows(axes, [labels.algorithm(name) for name in algorithms])
        axes.tick_params(labelleft=place % across == 0)
        for line in range(0, len(algorithms), 2):
            axes.axhspan(line - lift - 0.5, line - lift + 0.5, color="#f5f5f5", lw=0, zorder=-1)
        if place >= len(parts) - across:
            axes.set_xlabel(drawable(x_label))
        panels.append((axes, part.set_axis([algorithms.index(name) for name in part["algorithm"]])))
    return figure, panels
