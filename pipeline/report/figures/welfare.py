"""The standard figure `welfare`: each algorithm as a point of fairness across and welfare up.

The spec's `y` lists such pairs of results, and each pair gets a row of panels. All of them are over
the same cells. A last row shows the other cost of fairness: how often Algorithm 5 discards a good.
"""

from contextlib import suppress
from dataclasses import replace

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pipeline.report.figures.canvas import (
    LegendKey,
    PaperFigure,
    add_legend,
    note_on_hidden,
    round_ticks,
    thinned_out,
    width_for,
    wrapped,
)
from pipeline.report.figures.divisibility import random_models
from pipeline.report.figures.lines import MOST_ACROSS, LinePlotter
from pipeline.report.figures.palette import Palette
from pipeline.report.labels import Labels
from pipeline.report.result_names import ResultKind
from pipeline.report.specs import NotApplicable, Spec
from pipeline.report.statistics import captions
from pipeline.report.statistics.aggregated_run import AggregatedRun
from pipeline.report.statistics.averages import Averages, compute_averages
from pipeline.report.statistics.cell_selection import MatchedCells, cell_results

_CHARITY = "efxm_charity"


def draw_welfare(run: AggregatedRun, spec: Spec, labels: Labels) -> PaperFigure:
    results = pd.concat([_cell_means(run, spec, name) for name in spec.y], ignore_index=True)
    cells = MatchedCells(run, spec, results, also_by=["measure"])
    data = run.settings.sorted_by(cells.pooled(), ["agents", "algorithm"])
    pairs = zip(spec.y[::2], spec.y[1::2], strict=True)
    pairs_shown = [pair for pair in pairs if set(pair) <= set(data["measure"])]
    if not pairs_shown:
        raise NotApplicable("no algorithm has both a welfare and a measure of fairness")
    sizes = thinned_out(data["agents"], MOST_ACROSS)
    discards = _rates_of_discarding(run, spec, labels)
    figure = _draw_panels(data[data["agents"].isin(sizes)], pairs_shown, discards, labels)

    caption = (
        "Mean welfare against fairness, with 95% intervals on both axes. Welfare is 1 when "
        "everyone has her proportional share."
    )
    caption += captions.averaged_over(cells)
    if discards:
        caption += f" Last row: how often {_CHARITY} leaves out all or part of a good."
    caption += captions.left_out(cells) + note_on_hidden("n", data["agents"], sizes)
    rates = [_in_percent(averages.data) for averages in discards]
    return figure.described(pd.concat([data, *rates]), caption)


def _cell_means(run: AggregatedRun, spec: Spec, result: str) -> pd.DataFrame:
    frame = cell_results(run, spec, result).assign(measure=result)
    if run.settings.results.kind_of(result) is ResultKind.RATE:
        return _in_percent(frame)
    return frame.drop(columns="min")


def _in_percent(rates: pd.DataFrame) -> pd.DataFrame:
    return rates.assign(**{name: rates[name] * 100 for name in ("mean", "low", "high")})


def _rates_of_discarding(run: AggregatedRun, spec: Spec, labels: Labels) -> list[Averages]:
    """The rate against `divisible` and against `goods`, for each of them that the run varies."""
    where = {"algorithm": _CHARITY, "divisibility": random_models(run) or ["given"]}
    spec = replace(spec, y=("discards",), lines=("divisibility",), where=where)
    found = []
    for x in ("divisible", "goods"):
        with suppress(NotApplicable):
            found.append(compute_averages(run, replace(spec, x=x), labels))
    if not found:  # neither varies, so show the points that there are
        with suppress(NotApplicable):
            found.append(compute_averages(run, replace(spec, x="goods", strict=False), labels))
    return found


def _draw_panels(
    data: pd.DataFrame, pairs: list[tuple[str, str]], discards: list[Averages], labels: Labels
) -> PaperFigure:
    palette = Palette(labels.settings)
    sizes = sorted(set(data["agents"]))
    down = len(pairs) + 1 if discards else len(pairs)
    figure = PaperFigure.of_size(width_for(len(sizes)), 1.7 * down + 0.1)
    # Each n takes two columns, so that the last row can have two equal panels.
    layout = figure.add_gridspec(down, 2 * len(sizes))
    for line, (fairness, welfare) in enumerate(pairs):
        first = None
        for place, agents in enumerate(sizes):
            area = layout[line, 2 * place : 2 * place + 2]
            axes = figure.add_subplot(area, sharex=first, sharey=first)
            _draw_points(axes, data[data["agents"] == agents], fairness, welfare, palette, labels)
            axes.set_xlabel(_axis_title(fairness, labels))
            if place == 0:
                axes.set_ylabel(wrapped(_axis_title(welfare, labels), 1.4))
            axes.set_title(labels.level("agents", agents))
            axes.tick_params(labelleft=place == 0)
            first = first or axes
    for place, averages in enumerate(discards):
        width = 2 * len(sizes) // len(discards)
        axes = figure.add_subplot(layout[-1, place * width : (place + 1) * width])
        _draw_discards(axes, averages, labels, across=1 if len(sizes) > 1 else MOST_ACROSS)
        if place == 0:
            axes.set_ylabel(f"{labels.algorithm(_CHARITY)}\ndiscards a good (%)")
    keys: list[LegendKey] = [
        (labels.algorithm(name), Line2D([], [], ls="none", **palette.style(name)))
        for name in labels.settings.sorted_algorithms(data["algorithm"])
    ]
    add_legend(figure, keys)
    figure.align_ylabels()
    return figure


def _axis_title(result: str, labels: Labels) -> str:
    if labels.settings.results.kind_of(result) is ResultKind.RATE:
        return f"{labels.title(result)} (%)"
    return f"Mean {labels.name(result)}"


def _draw_points(
    axes: Axes, data: pd.DataFrame, fairness: str, welfare: str, palette: Palette, labels: Labels
) -> None:
    """A point for each algorithm, on a cross of its two intervals."""
    across = data[data["measure"] == fairness].set_index("algorithm")
    up = data[data["measure"] == welfare].set_index("algorithm")
    algorithms = labels.settings.sorted_algorithms(set(across.index) & set(up.index))
    for algorithm in reversed(algorithms):
        x, y = across.loc[algorithm], up.loc[algorithm]
        style = palette.style(algorithm)
        axes.plot([x["low"], x["high"]], [y["mean"], y["mean"]], color=style["color"], lw=0.6)
        axes.plot([x["mean"], x["mean"]], [y["low"], y["high"]], color=style["color"], lw=0.6)
        axes.plot(x["mean"], y["mean"], markersize=5, mec="white", mew=0.3, zorder=3, **style)
    axes.margins(0.08)
    axes.xaxis.set_major_locator(round_ticks(4))
    axes.yaxis.set_major_locator(round_ticks(4))
    axes.grid(True)


def _draw_discards(axes: Axes, averages: Averages, labels: Labels, across: int) -> None:
    """One panel in the algorithm's colour, with a dash pattern for each model of divisibility."""
    data = averages.data
    (quantity,) = averages.quantities
    spec = replace(averages.spec, lines=("algorithm", "divisibility"))
    plotter = LinePlotter(data, spec, labels)
    plotter.draw(axes, quantity, data, plotter.x_levels, across)
    models = plotter.keys_of("divisibility")
    top = 110 * data["high"].max()
    if len(models) > 1:
        top *= 1 + 0.14 * len(models)  # room for the legend above the lines
        texts, handles = zip(*models, strict=True)
        axes.legend(handles, texts, loc="upper right", fontsize=7, handlelength=2.4)
    axes.set(ylim=(-0.04 * top, top), xlabel=labels.title(spec.x))
