"""The standard figure `branches`: how often each algorithm ends in each of its branches.

Unlike the other figures, it adds up the counts of its cells, so that allocations weigh equally. The
interval is Wilson's at the effective sample size, since cells may have the same values, as those of
two models of divisibility have.
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from pipeline.report.figures.canvas import (
    PaperFigure,
    draw_rate_bars,
    draw_squares,
    drawable,
    note_on_hidden,
    thinned_out,
    width_for,
    wrapped,
)
from pipeline.report.figures.palette import Palette
from pipeline.report.labels import Labels, literal
from pipeline.report.specs import NotApplicable, Spec
from pipeline.report.statistics.aggregated_run import AggregatedRun
from pipeline.report.statistics.inference import wilson_rate
from pipeline.report.statistics.pooling import effective_sizes, largest_block
from subdiv.engine.registry import Algorithm
from subdiv.text.numbers import per_hundred

_MOST_LEVELS = 7
#: Heights are in lines of text. A panel takes one for each branch, and some for its title and axis.
_LINES_AROUND_A_PANEL = 3
_MOST_LINES_IN_ONE_COLUMN = 24
#: The weights of red, green and blue in how bright a colour looks.
_LUMA = (0.299, 0.587, 0.114)


def draw_branches(run: AggregatedRun, spec: Spec, labels: Labels) -> PaperFigure:
    taken = run.statistics.branches
    taken = taken[~run.settings.are_questions(taken)]
    branches_of = {name: _all_branches(run, name, taken) for name in set(taken["algorithm"])}
    branching = [name for name, branches in branches_of.items() if len(branches) > 1]
    if not branching:
        raise NotApplicable("no algorithm with several branches has an allocation")
    setting, data = _rates(run, taken[taken["algorithm"].isin(branching)])
    shown = {name: branches_of[name] for name in run.settings.sorted_algorithms(data["algorithm"])}
    levels = thinned_out(data[setting], _MOST_LEVELS)
    figure = _draw_panels(data, shown, setting, levels, labels)

    caption = (
        "The percentage of allocations that end in each branch. Each algorithm is over its own "
        "cells, so panels are not comparable. The CSV file has counts and 95% Wilson intervals."
    )
    if pooled := [name for name in run.other_settings(setting) if taken[name].nunique() > 1]:
        caption += f" Allocations weigh equally, and are pooled over {', '.join(pooled)}."
    return figure.described(data, caption + note_on_hidden(setting, data[setting], levels))


def _all_branches(run: AggregatedRun, algorithm: str, taken: pd.DataFrame) -> list[str]:
    """A built-in's branches in the order of its code, also those never taken. Then any others."""
    entry = run.settings.ids.entry(algorithm)
    declared = []
    if isinstance(entry, Algorithm) and entry.kind == "kernel":
        declared = list(entry.branches)
    seen = set(taken.loc[taken["algorithm"] == algorithm, "branch"])
    return declared + sorted(seen - set(declared))


def _rates(run: AggregatedRun, taken: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """The setting to show, and the rates at its levels.

    That is `divisible` if some cells differ in it alone, and otherwise the number of agents.
    """
    drawn_at_random = taken[taken["divisibility"] != "given"] if "divisibility" in taken else taken
    blocks = []
    for _, of_algorithm in drawn_at_random.groupby("algorithm"):
        others = run.other_settings("divisible")
        block = largest_block(of_algorithm, ["divisible"], others, must_vary=["divisible"])
        if len(block):
            blocks.append(block)
    setting = "agents"
    if blocks:
        setting = "divisible"
        taken = pd.concat(blocks)
    point = ["algorithm", setting]
    data = taken.groupby([*point, "branch"], as_index=False)["count"].sum()
    data["allocations"] = data.groupby(point)["count"].transform("sum")
    data["rate"] = data["count"] / data["allocations"]
    size = data.merge(_effective_allocations(taken, point), on=point, how="left")["size"]
    _, data["low"], data["high"] = wilson_rate(data["rate"] * size, size)
    return setting, data


def _effective_allocations(taken: pd.DataFrame, point: list[str]) -> pd.DataFrame:
    """For each point, the `size` of an independent sample that is worth as much as its own."""
    allocations = taken.groupby(["cell", "algorithm"])["count"].transform("sum")
    cells = taken.assign(count=allocations).drop_duplicates(["cell", "algorithm"])
    points = cells[point].drop_duplicates()
    return points.assign(size=effective_sizes(cells, point).to_numpy())


def _draw_panels(
    data: pd.DataFrame,
    branches_of: dict[str, list[str]],
    setting: str,
    levels: list[float],
    labels: Labels,
) -> PaperFigure:
    """A panel for each algorithm: a heat map over the levels, or bars if there is only one."""
    palette = Palette(labels.settings)
    stacks = _stacks({name: len(its) + _LINES_AROUND_A_PANEL for name, its in branches_of.items()})
    tallest = max(sum(stack.values()) for stack in stacks)
    figure = PaperFigure.of_size(width_for(len(stacks)), 0.145 * tallest + 0.2)
    (columns,) = figure.subfigures(1, len(stacks), squeeze=False)
    for column, stack in zip(columns, stacks, strict=True):
        heights = [len(branches_of[name]) for name in stack]
        spare = tallest - sum(stack.values())
        if spare > 1:  # a blank at the foot of the shorter column keeps all lines equally high
            heights.append(spare - 1)
        layout = column.add_gridspec(len(heights), height_ratios=heights)
        for place, name in enumerate(stack):
            axes = column.add_subplot(layout[place])
            rates, branches = data[data["algorithm"] == name], branches_of[name]
            if len(levels) > 1:
                table = rates.pivot(index="branch", columns=setting, values="rate")
                # A branch that is never taken has the rate 0. A level with no rows stays blank.
                table = table.reindex(branches).fillna(0.0).reindex(columns=levels)
                _draw_heat_map(axes, table, palette.colour(name))
            else:
                _draw_bars(axes, rates.set_index("branch").reindex(branches), palette.colour(name))
            texts = [drawable(literal(branch.replace("_", " "), 30)) for branch in branches]
            axes.set_yticks(range(len(branches)), texts)
            axes.set_ylim(len(branches) - 0.5, -0.5)
            axes.set_title(wrapped(labels.algorithm(name), 2))
        axes.set_xlabel(drawable(labels.title(setting)) if len(levels) > 1 else "Allocations (%)")
    return figure


def _stacks(heights: dict[str, int]) -> list[dict[str, int]]:
    """The panels in one column, or in two of about equal height if one would be too tall."""
    panels = list(heights.items())
    total = sum(heights.values())
    if total <= _MOST_LINES_IN_ONE_COLUMN or len(panels) == 1:
        return [heights]
    first_heights = np.cumsum(list(heights.values()))[:-1]
    split = int(np.argmin(np.abs(2 * first_heights - total))) + 1
    return [dict(panels[:split]), dict(panels[split:])]


def _draw_heat_map(axes: Axes, table: pd.DataFrame, colour: str) -> None:
    rates = table.to_numpy(float)
    shades = LinearSegmentedColormap.from_list("shades", ["#f7f7f7", colour])
    draw_squares(axes, rates, cmap=shades, vmin=0, vmax=1, lw=0.5)
    for (y, x), rate in np.ndenumerate(rates):
        if np.isnan(rate):
            continue
        if np.dot(shades(rate)[:3], _LUMA) < 0.52:
            text_colour = "white"
        else:
            text_colour = "black" if rate else "#999999"
        text = per_hundred(rate, digits=1 if rate < 0.0995 else 0)
        axes.text(x, y, text, ha="center", va="center_baseline", size=7, color=text_colour)
    axes.set_xticks(range(len(table.columns)), [f"{level:.3g}" for level in table.columns])


def _draw_bars(axes: Axes, rates: pd.DataFrame, colour: str) -> None:
    draw_rate_bars(axes, range(len(rates)), rates, colour)
    for place, rate in enumerate(rates["rate"].fillna(0.0)):
        axes.text(117, place, per_hundred(rate), ha="right", va="center_baseline", size=7)
    axes.set_xlim(0, 120)
