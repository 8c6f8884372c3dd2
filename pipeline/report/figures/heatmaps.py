"""The figures that are tables of shaded squares: hardness and branches."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from pipeline.report.averages import (
    averaged_over,
    by_size_and_algorithm,
    largest_block,
    pool,
    rivals,
)
from pipeline.report.figures.canvas import (
    COLUMN,
    PAGE,
    Palette,
    PaperFigure,
    drawable,
    only_shown,
    rate_bars,
    spread,
    wrapped,
)
from pipeline.report.inference import wilson_interval
from pipeline.report.labels import Labels, literal
from pipeline.report.specs import NotApplicable
from pipeline.report.statistics import Evidence
from subdiv.engine.registry import Algorithm
from subdiv.text.numbers import per_hundred

_SIZE = ["agents", "goods"]
_MOST_ALGORITHMS, _MOST_TICKS = 3, 8
_PREFERRED = ("mms_half", "mms_polished", "ef1m_round_robin")
_COLOURS = "viridis"
_STATISTICS = {"mean": "Mean", "min": "Worst"}
_MOST_COLUMNS = 7


def draw_hardness(evidence: Evidence, palette: Palette, labels: Labels) -> PaperFigure:
    ratios = rivals(evidence.statistics.summary, evidence.settings)
    context = evidence.other_settings(*_SIZE)
    block = largest_block(ratios, ["algorithm", *_SIZE], _SIZE, over=context)
    if block.empty:
        raise NotApplicable("it needs ratios at two sizes, with all else the same")
    data = by_size_and_algorithm(pool(block, [*_SIZE, "algorithm"]), evidence.algorithms)
    algorithms = _most_telling(data, evidence)
    shown = data[data["algorithm"].isin(algorithms)]
    agents, goods = (sorted(set(shown[name])) for name in _SIZE)

    width = PAGE if len(algorithms) > 1 else COLUMN
    panel_height = float(np.clip(0.27 * len(agents), 1.0, 2.2))
    figure = PaperFigure.of_size(width, 2 * panel_height + 0.75)
    grid = figure.subplots(2, len(algorithms), sharex=True, sharey=True, squeeze=False)
    has_room = (width - 1) / len(algorithms) / len(goods) > 0.26 and len(agents) <= 16
    scale = _scale(pd.concat([shown[statistic] for statistic in _STATISTICS]))
    for (statistic, title), row in zip(_STATISTICS.items(), grid, strict=True):
        for algorithm, axes in zip(algorithms, row, strict=True):
            part = shown[shown["algorithm"] == algorithm]
            table = part.pivot(index="agents", columns="goods", values=statistic)
            _draw_squares(axes, table.reindex(index=agents, columns=goods), scale, has_room)
        row[0].set_ylabel(
            wrapped(f"{title} {labels.name('mms_ratio')}\n{labels.title('agents')}", 1.6)
        )
    bar = figure.colorbar(ScalarMappable(scale, _COLOURS), ax=grid, pad=0.02, aspect=30)
    bar.set_ticks(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    bar.set_label(drawable(labels.title("mms_ratio")))
    bar.ax.spines["outline"].set_visible(False)
    for algorithm, top, bottom in zip(algorithms, grid[0], grid[1], strict=True):
        top.set_title(wrapped(labels.algorithm(algorithm), 0.8 * width / len(algorithms)))
        bottom.set_xlabel(drawable(labels.title("goods")))

    caption = (
        "The mean and the worst MMS ratio by numbers of agents and goods. Darker is harder, on "
        "one scale for all panels. A blank square has no comparable data. The CSV file has "
        "intervals, and every algorithm."
    )
    caption += averaged_over(block, context, [*_SIZE, "algorithm"])
    if missing := ratios["cell"].nunique() - block["cell"].nunique():
        caption += f" Left out, to compare like with like: {missing:,} cells."
    return figure.described(data, caption)


def _most_telling(data: pd.DataFrame, evidence: Evidence) -> list[str]:
    """Those with the fullest maps. Among equals, the user's own, the general ones, variants."""
    squares = data["algorithm"].value_counts()
    squares = squares[squares > squares.max() / 2]
    roster = evidence.settings.roster
    ranked = sorted(
        evidence.settings.in_order(squares.index),
        key=lambda name: (
            -squares[name],
            bool(roster.given(name)) and roster.family(name) in squares,
            not roster.is_own(name),
            (*_PREFERRED, name).index(name),
        ),
    )
    return evidence.settings.in_order(ranked[:_MOST_ALGORITHMS])


def _scale(ratios: pd.Series) -> Normalize:
    """A span wide enough that noise does not look like a pattern."""
    low = ratios.min()
    return Normalize(low, max(ratios.max(), low + 0.1))


def _draw_squares(axes: Axes, table: pd.DataFrame, scale: Normalize, has_room: bool) -> None:
    values = table.to_numpy(float)
    edges = (np.arange(size + 1) - 0.5 for size in reversed(values.shape))
    axes.pcolormesh(*edges, values, cmap=_COLOURS, norm=scale, ec="white", lw=0.5 * has_room)
    for axis, levels in ((axes.xaxis, table.columns), (axes.yaxis, table.index)):
        places = range(0, len(levels), 1 if has_room else -(-len(levels) // _MOST_TICKS))
        axis.set_ticks(places, [str(levels[place]) for place in places])
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    for (y, x), value in np.ndenumerate(values):
        if has_room and not np.isnan(value):
            colour = "white" if scale(float(value)) < 0.55 else "black"
            text = f"{value:.2f}" if value < 10 else f"{value:.2g}"
            axes.text(x, y, text, ha="center", va="center_baseline", size=7, color=colour)


def draw_branches(evidence: Evidence, palette: Palette, labels: Labels) -> PaperFigure:
    taken = rivals(evidence.statistics.branches, evidence.settings)
    branches = {
        name: known
        for name in evidence.settings.in_order(taken["algorithm"])
        if len(known := _branches(evidence, name, taken)) > 1
    }
    if not branches:
        raise NotApplicable("no algorithm with several branches has an allocation")
    setting, data = _rates(evidence, taken[taken["algorithm"].isin(list(branches))])
    branches = {name: known for name, known in branches.items() if name in set(data["algorithm"])}
    levels = spread(data[setting], _MOST_COLUMNS)

    stacks = _stacks({name: len(known) + 3 for name, known in branches.items()})
    tallest = max(sum(stack.values()) for stack in stacks)
    figure = PaperFigure.of_size(PAGE if len(stacks) > 1 else COLUMN, 0.145 * tallest + 0.2)
    columns = figure.subfigures(1, len(stacks), squeeze=False)[0]
    for column, stack in zip(columns, stacks, strict=True):
        # An empty panel at the foot of the shorter column keeps all rows equally high.
        heights = [len(branches[name]) for name in stack]
        padding = [spare - 1] if (spare := tallest - sum(stack.values())) > 1 else []
        grid = column.add_gridspec(len(heights + padding), height_ratios=heights + padding)
        for place, name in enumerate(stack):
            axes = column.add_subplot(grid[place])
            part = data[data["algorithm"] == name].rename(columns={setting: "level"})
            _draw_panel(axes, part, branches[name], levels, palette.colour(name))
            axes.set_title(wrapped(labels.algorithm(name), 2))
        axes.set_xlabel(drawable(labels.title(setting)) if len(levels) > 1 else "Allocations (%)")
    caption = (
        "The percentage of allocations that end in each branch. Each algorithm is over its own "
        "cells, so panels are not comparable. The CSV file has counts and 95% Wilson intervals."
    )
    if pooled := [name for name in evidence.other_settings(setting) if taken[name].nunique() > 1]:
        caption += f" Allocations weigh equally, and are pooled over {', '.join(pooled)}."
    return figure.described(data, caption + only_shown(setting, data[setting], levels))


def _branches(evidence: Evidence, algorithm: str, taken: pd.DataFrame) -> list[str]:
    """A kernel's branches in the order of its code, also those never taken."""
    entry = evidence.settings.roster.entry(algorithm)
    seen = set(taken["branch"][taken["algorithm"] == algorithm])
    names = list(entry.branches) if isinstance(entry, Algorithm) and entry.kind == "kernel" else []
    return names + sorted(seen - set(names))


def _rates(evidence: Evidence, taken: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """Rates against `divisible` where cells differ in that alone, and otherwise against n."""
    context = evidence.other_settings("divisible")
    modelled = taken[taken["divisibility"] != "given"] if "divisibility" in taken else taken
    blocks = [
        largest_block(part, ["divisible"], ["divisible"], over=context)
        for _, part in modelled.groupby("algorithm")
    ]
    blocks = [block for block in blocks if len(block)]
    setting, block = ("divisible", pd.concat(blocks)) if blocks else ("agents", taken)
    data = block.groupby(["algorithm", setting, "branch"], as_index=False)["count"].sum()
    data["allocations"] = data.groupby(["algorithm", setting])["count"].transform("sum")
    data["rate"] = data["count"] / data["allocations"]
    data["low"], data["high"] = wilson_interval(data["count"], data["allocations"])
    return setting, data


def _stacks(heights: dict[str, int]) -> list[dict[str, int]]:
    """The panels in one column, or in two of about equal height if one would be too tall."""
    panels = list(heights.items())
    total = sum(heights.values())
    if total <= 24 or len(panels) == 1:
        return [heights]
    above = np.cumsum(list(heights.values()))[:-1]
    split = int(np.argmin(np.abs(2 * above - total))) + 1
    return [dict(panels[:split]), dict(panels[split:])]


def _draw_panel(
    axes: Axes, part: pd.DataFrame, branches: list[str], levels: list[float], colour: str
) -> None:
    if len(levels) > 1:
        table = part.pivot(index="branch", columns="level", values="rate")
        _draw_table(axes, table.reindex(branches).fillna(0.0).reindex(columns=levels), colour)
    else:
        _draw_branch_bars(axes, part.set_index("branch").reindex(branches), colour)
    names = [drawable(literal(name.replace("_", " "), 30)) for name in branches]
    axes.set_yticks(range(len(branches)), names)
    axes.set_ylim(len(branches) - 0.5, -0.5)


def _draw_table(axes: Axes, table: pd.DataFrame, colour: str) -> None:
    rates = table.to_numpy(float)
    shades = LinearSegmentedColormap.from_list("shades", ["#f7f7f7", colour])
    edges = (np.arange(size + 1) - 0.5 for size in reversed(rates.shape))
    axes.pcolormesh(*edges, rates, cmap=shades, vmin=0, vmax=1, ec="white", lw=0.5)
    for (y, x), rate in np.ndenumerate(rates):
        if not np.isnan(rate):
            is_dark = np.dot(shades(rate)[:3], (0.299, 0.587, 0.114)) < 0.52
            ink = "white" if is_dark else "black" if rate else "#999999"
            text = per_hundred(rate, digits=int(rate < 0.0995))
            axes.text(x, y, text, ha="center", va="center_baseline", size=7, color=ink)
    axes.set_xticks(range(len(table.columns)), [f"{level:.3g}" for level in table.columns])
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def _draw_branch_bars(axes: Axes, part: pd.DataFrame, colour: str) -> None:
    rate_bars(axes, range(len(part)), part, colour)
    for place, rate in enumerate(part["rate"].fillna(0.0)):
        axes.text(117, place, per_hundred(rate), ha="right", va="center_baseline", size=7)
    axes.set_xlim(0, 120)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
