"""The figures with a row for each algorithm: ratio, gap and notions."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pipeline.report.averages import (
    SIZE_AND_ALGORITHM,
    averaged_over,
    by_size_and_algorithm,
    comparable,
    left_out,
    pool,
    rate_of,
    rivals,
)
from pipeline.report.caveats import inexact_pareto
from pipeline.report.figures.canvas import (
    COLUMN,
    GREY,
    PAGE,
    Palette,
    PaperFigure,
    add_legend,
    drawable,
    name_rows,
    only_shown,
    rate_bars,
    spread,
    wrapped,
)
from pipeline.report.labels import Labels
from pipeline.report.queries import BINS_PER_UNIT, LAST_BIN, QUANTILES
from pipeline.report.settings import BEST
from pipeline.report.specs import NotApplicable
from pipeline.report.statistics import Evidence
from subdiv.checks.notions import NOTION_NAMES
from subdiv.text.numbers import per_hundred

_BARS_PER_UNIT = 30
_GUARANTEE: dict[str, Any] = {"marker": "^", "color": "black", "markersize": 3.5, "ls": "none"}
_WORST: dict[str, Any] = {"marker": "|", "markersize": 5, "markeredgewidth": 1.1}
_SHARES = {"share": "mean", "share_low": "low", "share_high": "high", "share_min": "min"}
_MOST_SIZES = 5
_MOST_PANELS = 6
_NOTIONS_ABREAST, _MOST_NOTIONS = 7, 28


def draw_ratio(evidence: Evidence, palette: Palette, labels: Labels) -> PaperFigure:
    ratios = rivals(evidence.statistics.summary, evidence.settings)
    if ratios.empty:
        raise NotApplicable("no algorithm has an MMS ratio")
    block = comparable(ratios)
    data = by_size_and_algorithm(pool(block, SIZE_AND_ALGORITHM), evidence.algorithms)
    keys = list(zip(data["agents"], data["algorithm"], strict=True))
    shares = _pooled_histograms(evidence, data)
    for name, level in QUANTILES.items():
        edges = [np.searchsorted(shares[key].cumsum(), level - 1e-9) for key in keys]
        data[name] = np.maximum(np.array(edges) / BINS_PER_UNIT, data["min"])
    data["guarantee"] = [evidence.promised_ratio(name, agents) for agents, name in keys]
    end = float(np.clip(np.ceil(2 * data["q95"].max()) / 2, 1.5, 3))
    bars = {key: _bars(shares[key], end) for key in keys}

    sizes = spread(data["agents"], _MOST_PANELS)
    figure, panels = _row_panels(
        data[data["agents"].isin(sizes)], 0.21, labels.title("mms_ratio"), labels, lift=0.12
    )
    for axes, part in panels:
        _mark_thresholds(axes, end)
        for row in part.itertuples():
            place = row.Index
            _draw_row(
                axes, place, row, bars[row.agents, row.algorithm], palette.style(row.algorithm)
            )
    legend = {
        "worst": Line2D([], [], color=GREY, ls="none", **_WORST),
        "quartiles": Line2D([], [], color=GREY, lw=2.2),
        "median": Line2D([], [], color=GREY, marker="o", mfc="white", mew=0.8, ls="none"),
    }
    if data["guarantee"].notna().any():
        legend["guarantee"] = Line2D([], [], **_GUARANTEE)
    add_legend(figure, list(legend.items()))

    headings = [f"from_{place / _BARS_PER_UNIT:.3f}" for place in range(len(bars[keys[0]]))]
    caption = (
        "The distribution of the MMS ratio. Each line runs from the worst ratio to the 95th "
        f"percentile, under a histogram on a square-root scale, cut off at {end:g}. Dotted "
        "lines mark 1/2, 2/3 and 1."
    )
    caption += (
        _pooling(evidence, block) + left_out(ratios, block) + only_shown("n", data["agents"], sizes)
    )
    return figure.described(data.join(pd.DataFrame(bars.values(), columns=headings)), caption)


def _pooled_histograms(evidence: Evidence, data: pd.DataFrame) -> dict[tuple[int, str], np.ndarray]:
    shares = {}
    for agents, part in data.groupby("agents"):
        cohorts = [
            histogram
            for (size, algorithms), histogram in evidence.histograms.items()
            if size == agents and algorithms.issuperset(part["algorithm"])
        ]
        for algorithm in part["algorithm"]:
            total = np.zeros(LAST_BIN + 1)
            for histogram in cohorts:
                total[histogram[algorithm].index] += histogram[algorithm].to_numpy()
            shares[agents, algorithm] = total / total.sum()
    return shares


def _bars(shares: np.ndarray, end: float) -> np.ndarray:
    """The share of ratios in each bar up to `end`, and last the share beyond it."""
    starts = np.arange(0, round(end * BINS_PER_UNIT) + 1, BINS_PER_UNIT // _BARS_PER_UNIT)
    return np.add.reduceat(shares, starts)


def _mark_thresholds(axes: Axes, end: float) -> None:
    ticks = {0.0: "0", 1 / 2: r"$\frac{1}{2}$", 2 / 3: r"$\frac{2}{3}$"}
    ticks |= {tick: f"{tick:g}" for tick in np.arange(1, end + 0.1, 0.5).tolist()}
    axes.set_xticks(list(ticks), list(ticks.values()))
    for fraction in axes.get_xticklabels()[1:3]:
        fraction.set_fontsize(9.5)
    axes.set_xlim(-0.02 * end, end)
    for threshold in (1 / 2, 2 / 3, 1):
        axes.axvline(threshold, color=GREY, lw=0.5, ls=":", zorder=0)


def _draw_row(axes: Axes, place: int, row: Any, bars: np.ndarray, style: dict[str, Any]) -> None:
    colour, base = style["color"], place + 0.05
    heights = 0.62 * np.sqrt(bars[:-1] / (bars[:-1].max() or 1))
    edges = np.arange(len(bars)) / _BARS_PER_UNIT
    axes.stairs(base - heights, edges, baseline=base, fill=True, color=colour, alpha=0.35, lw=0)
    axes.plot([row.min, row.q95], [base, base], color=colour, lw=0.7)
    axes.plot([row.q25, row.q75], [base, base], color=colour, lw=2.2, solid_capstyle="butt")
    axes.plot(row.min, base, color=colour, **_WORST)
    axes.plot(row.median, base, mfc="white", mew=0.8, markersize=4, **style)
    if row.median > edges[-1]:
        text = f"median {row.median:.3g} \N{RIGHTWARDS ARROW}"
        axes.text(edges[-1], base - 0.1, text, ha="right", va="bottom", size=7, color=colour)
    if pd.notna(row.guarantee):
        axes.plot(row.guarantee, base + 0.22, **_GUARANTEE)


def draw_gap(evidence: Evidence, palette: Palette, labels: Labels) -> PaperFigure:
    gaps = evidence.statistics.gaps
    if gaps.empty:
        raise NotApplicable(f"no instance has a ratio from {BEST} and from another algorithm")
    shares = gaps.drop(columns=["mean", "low", "high"]).rename(columns=_SHARES)
    block = comparable(shares)
    data = by_size_and_algorithm(
        pool(block, SIZE_AND_ALGORITHM, ["near_best"]), evidence.algorithms
    )
    sizes = spread(data["agents"], _MOST_PANELS)
    figure, panels = _row_panels(
        data[data["agents"].isin(sizes)], 0.15, "Percentage of the best MMS ratio", labels
    )
    for axes, part in panels:
        for row in part.itertuples():
            place = row.Index
            style = palette.style(row.algorithm)
            heights, colour = [place, place], style["color"]
            axes.plot([100 * row.min, 100 * row.mean], heights, color=colour, lw=0.5, alpha=0.6)
            axes.plot(100 * row.min, place, color=colour, marker="|", mew=1.1, markersize=5)
            # No share lies outside these, and a wider bar would strike out the number.
            low, high = max(row.low, 0), min(row.high, max(row.mean, 1))
            axes.hlines(place, 100 * low, 100 * high, color=colour, lw=2.2, alpha=0.6)
            axes.plot(100 * row.mean, place, markersize=4, **style)
            axes.text(119, place, per_hundred(row.mean), ha="right", va="center_baseline", size=7)
        axes.set_xlim(-3, 120)
        axes.set_xticks(range(0, 101, 25))
        axes.spines["bottom"].set_bounds(0, 100)
        axes.axvline(100, color=GREY, lw=0.5, ls=":", zorder=0)
    add_legend(
        figure,
        [
            ("worst", Line2D([], [], color=GREY, ls="none", **_WORST)),
            ("mean and 95% interval", Line2D([], [], color=GREY, marker="o", lw=1.5)),
        ],
    )
    caption = (
        "Each algorithm's MMS ratio as a percentage of the best that the instance admits, "
        f"from {BEST}. The numbers are the means."
    )
    caption += (
        _pooling(evidence, block) + left_out(shares, block) + only_shown("n", data["agents"], sizes)
    )
    return figure.described(data, caption)


def draw_notions(evidence: Evidence, palette: Palette, labels: Labels) -> PaperFigure:
    settings = evidence.settings
    rates = {
        notion: rivals(rate_of(evidence.statistics.rates, notion), settings)
        for notion in (*NOTION_NAMES, "pareto_optimal", *settings.results.notions)
    }
    if rates["ef"].empty:
        raise NotApplicable("no algorithm has an allocation")
    blocks = {notion: comparable(frame) for notion, frame in rates.items() if len(frame)}
    data = by_size_and_algorithm(
        pd.concat(pool(block, SIZE_AND_ALGORITHM).assign(notion=n) for n, block in blocks.items()),
        evidence.algorithms,
    )
    shown = list(blocks)[:_MOST_NOTIONS]
    bands = -(-len(shown) // _NOTIONS_ABREAST)
    across = max(-(-len(shown) // bands), len(NOTION_NAMES) + ("pareto_optimal" in blocks))
    sizes = spread(data["agents"], max(_MOST_SIZES // bands, 2))
    names = [settings.in_order(data["algorithm"][data["agents"] == n]) for n in sizes]
    heights = [len(algorithms) + 0.3 for algorithms in names]
    band_height = 0.135 * sum(heights) + 0.12 * len(sizes)
    figure = PaperFigure.of_size(PAGE, bands * band_height + 0.35 * (bands - 1) + 0.55)
    grid = figure.subplots(
        bands * len(sizes),
        across,
        sharex=True,
        sharey="row",
        squeeze=False,
        height_ratios=heights * bands,
    )
    for band, panels in enumerate(np.split(grid, bands)):
        notions = shown[band * across : (band + 1) * across]
        for agents, algorithms, row in zip(sizes, names, panels, strict=True):
            for notion, axes in zip(notions, row, strict=False):
                part = data[(data["agents"] == agents) & (data["notion"] == notion)]
                _draw_bars(axes, part, algorithms, palette)
            name_rows(row[0], [labels.algorithm(name) for name in algorithms])
            row[0].set_ylabel(labels.level("agents", agents))
        for notion, axes in zip(notions, panels[0], strict=False):
            axes.set_title(wrapped(labels.title(notion), 0.75), x=0.35, size=8)
        for axes in panels[:, len(notions) :].flat:
            axes.set_visible(False)
    figure.align_ylabels()
    figure.supxlabel("Allocations that satisfy the notion (%)", x=0.56)

    caption = (
        "The percentage of allocations that satisfy each notion, with 95% Wilson intervals. "
        "100 means always and 0 never."
    )
    caption += _pooling(evidence, blocks["ef"])
    if "pareto_optimal" in blocks:
        caption += " Pareto optimality counts only where it was checked and decided."
        caption += inexact_pareto(evidence, blocks["pareto_optimal"])
    if evidence.frames.open_verdicts():
        caption += " A verdict that an inexact share leaves open does not count."
    caption += only_shown("notion", blocks, shown)
    caption += left_out(rates["ef"], blocks["ef"]) + only_shown("n", data["agents"], sizes)
    return figure.described(data, caption)


def _draw_bars(axes: Axes, part: pd.DataFrame, algorithms: list[str], palette: Palette) -> None:
    places = [algorithms.index(name) for name in part["algorithm"]]
    colours = [palette.colour(name) for name in part["algorithm"]]
    rate_bars(axes, places, part, colours)
    for place, rate in zip(places, part["rate"], strict=True):
        colour = "black" if rate == 1 else GREY
        axes.text(107, place, per_hundred(rate), va="center_baseline", size=7, c=colour)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.set_xlim(0, 155)


def _pooling(evidence: Evidence, block: pd.DataFrame) -> str:
    return averaged_over(block, evidence.other_settings("agents"), SIZE_AND_ALGORITHM)


def _row_panels(
    data: pd.DataFrame, row_height: float, x_label: str, labels: Labels, lift: float = 0
) -> tuple[PaperFigure, list[tuple[Axes, pd.DataFrame]]]:
    """A panel for each n, two abreast, each with its part of `data`, indexed by height.

    Panels that stand side by side have the same rows, and leave blank what they lack. The stripes
    behind the rows are raised by `lift`.
    """
    parts = [part for _, part in data.groupby("agents")]
    across = min(len(parts), 2)
    lines = [parts[first : first + across] for first in range(0, len(parts), across)]
    names = [labels.settings.in_order(pd.concat(line)["algorithm"]) for line in lines]
    height = sum(row_height * len(rows) + 0.45 for rows in names) + 0.35
    figure = PaperFigure.of_size(PAGE if across > 1 else COLUMN, height)
    heights = [len(rows) + 0.3 for rows in names]
    grid = figure.add_gridspec(len(lines), across, height_ratios=heights, hspace=0.05, wspace=0.04)
    panels: list[tuple[Axes, pd.DataFrame]] = []
    for place, part in enumerate(parts):
        rows = names[place // across]
        axes = figure.add_subplot(grid[place], sharex=panels[0][0] if panels else None)
        axes.set_title(labels.level("agents", part["agents"].iloc[0]))
        name_rows(axes, [labels.algorithm(name) for name in rows])
        axes.tick_params(labelleft=not place % across)
        for row in range(0, len(rows), 2):
            axes.axhspan(row - lift - 0.5, row - lift + 0.5, color="#f5f5f5", lw=0, zorder=-1)
        if place >= len(parts) - across:
            axes.set_xlabel(drawable(x_label))
        panels.append((axes, part.set_axis([rows.index(name) for name in part["algorithm"]])))
    return figure, panels
