"""The standard figures that are built on line specs: divisibility, ratio_by_* and welfare."""

from contextlib import suppress
from dataclasses import replace

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pipeline.report.averages import (
    SIZE_AND_ALGORITHM,
    averaged_over,
    by_size_and_algorithm,
    comparable,
    left_out,
    pool,
    rivals,
)
from pipeline.report.figures.canvas import (
    COLUMN,
    PAGE,
    Palette,
    PaperFigure,
    add_legend,
    only_shown,
    spread,
    wrapped,
)
from pipeline.report.figures.lines import MOST_ACROSS, REFERENCES, Plotter, Strip, draw_strips
from pipeline.report.labels import Labels, as_text
from pipeline.report.points import Points, Quantity, compute_points, rows_of
from pipeline.report.settings import RunSettings, levels
from pipeline.report.specs import NotApplicable, Spec
from pipeline.report.statistics import Evidence

_MOST_CATEGORIES = 14
#: The paper's subjective divisibility, and the classical kind.
_MODELS = ("independent", "objective")
_CHARITY = "efxm_charity"
#: Each row of panels in `welfare`: a measure of fairness across, and one of welfare up.
_VIEWS = (("mms_ratio", "utilitarian"), ("ef1m", "nash"))


def draw_setting(evidence: Evidence, palette: Palette, labels: Labels, setting: str) -> PaperFigure:
    points = _ratios(evidence, labels, setting)
    figure, note = _draw(points.quantities, points.spec, palette, labels)
    caption = points.caption(f" against {as_text(labels.name(setting))}") + REFERENCES + note
    return figure.described(points.data, caption)


def draw_divisibility(evidence: Evidence, palette: Palette, labels: Labels) -> PaperFigure:
    found, models = {}, _models(evidence)
    for model in models:
        with suppress(NotApplicable):
            found[model] = _ratios(evidence, labels, "divisible", divisibility=model)
    if not found:
        raise NotApplicable("it needs ratios at two values of divisible, with all else the same")
    first, points = next(iter(found.items()))
    changes = {model: _change(evidence, first, model) for model in models if model != first}
    second = next((model for model, change in changes.items() if len(change)), None)
    quantities = points.quantities
    caption = points.caption(" against the chance of divisibility") + REFERENCES
    caption = caption.replace(f" Only divisibility = {first}.", "")
    if second is not None:
        ours, theirs = (labels.value("divisibility", model).lower() for model in (first, second))
        mean, worst = (replace(one, title=f"{one.title},\n{ours}") for one in quantities)
        change = Quantity(f"Mean, {ours}\nminus {theirs}", changes[second], "mean", mean.limits)
        quantities = [mean, change, worst]
        # The other model's worst ratio is comparable only if it had as many chances.
        shape = [*SIZE_AND_ALGORITHM, "divisible", "cells"]
        if second in found and (other := found[second].quantities[1]).data[shape].equals(
            worst.data[shape]
        ):
            quantities.append(replace(other, title=f"{other.title},\n{theirs}"))
        caption += f" The second row is the {first} model minus the {second}, on the same values."
    figure, note = _draw(quantities, points.spec, palette, labels)
    pooled = [one.data.assign(divisibility=model) for model, one in found.items()]
    return figure.described(pd.concat([*pooled, *filter(len, changes.values())]), caption + note)


def _ratios(evidence: Evidence, labels: Labels, setting: str, **where: str) -> Points:
    spec = Spec(
        x=setting, y=("mms_ratio",), statistic=("mean", "worst"), panels=("agents",), where=where
    )
    return compute_points(evidence, spec, labels, strict=True)


def _draw(
    quantities: list[Quantity], spec: Spec, palette: Palette, labels: Labels
) -> tuple[PaperFigure, str]:
    """As many panels and rows as fit, with a sentence on the rest."""
    data = quantities[0].data
    sizes, values = spread(data["agents"], MOST_ACROSS), levels(data[spec.x])
    is_number = spec.x != "seed" and not any(x is None or isinstance(x, str) for x in values)
    shown = values if is_number or spec.x.startswith("algorithm.") else values[:_MOST_CATEGORIES]
    strips = []
    for one in quantities:
        fits = one.data["agents"].isin(sizes) & ~one.data[spec.x].isin(values[len(shown) :])
        strip = Strip.of(replace(one, data=one.data[fits]))
        strips.append(strip if one.measure else replace(strip, references=(0,)))
    note = only_shown("n", data["agents"], sizes) + only_shown(spec.x, values, shown)
    return draw_strips(strips, spec, palette, labels), note


def _models(evidence: Evidence) -> list[str]:
    """The models in which `divisible` has an effect."""
    present = {cell.divisibility for cell in evidence.selection.cells.values()} - {"given"}
    return [model for model in _MODELS if model in present] + sorted(present - set(_MODELS))


def _change(evidence: Evidence, first: str, second: str) -> pd.DataFrame:
    """One model's mean less another's. The margins add up, which holds for paired cells too."""
    ratios = rivals(evidence.statistics.summary, evidence.settings)
    both = ratios[ratios["divisibility"].isin([first, second])]
    context = evidence.other_settings("divisibility", "divisible")
    block = comparable(both, ["divisibility", "divisible"], ["divisibility"], over=context)
    keys = [*SIZE_AND_ALGORITHM, "divisible"]
    ours, theirs = (pool(block[block["divisibility"] == model], keys) for model in (first, second))
    pairs = ours.merge(theirs, on=keys, suffixes=("", "_other"))
    return pairs[[*keys, "cells", "count"]].assign(
        divisibility=f"{first} less {second}",
        mean=pairs["mean"] - pairs["mean_other"],
        low=pairs["low"] - pairs["high_other"],
        high=pairs["high"] - pairs["low_other"],
    )


def draw_welfare(evidence: Evidence, palette: Palette, labels: Labels) -> PaperFigure:
    results = [name for view in _VIEWS for name in view]
    frames = [rows_of(evidence, evidence.selection, name).assign(measure=name) for name in results]
    values = rivals(pd.concat(frames, ignore_index=True).drop(columns="min"), evidence.settings)
    values = values.assign(**_in_percent(values, values["measure"] == "ef1m"))
    block = comparable(values, ["measure"])
    data = by_size_and_algorithm(pool(block, [*SIZE_AND_ALGORITHM, "measure"]), evidence.algorithms)
    views = [view for view in _VIEWS if set(view) <= set(data["measure"])]
    if not views:
        raise NotApplicable("no algorithm has both a welfare and a measure of fairness")
    sizes = spread(data["agents"], MOST_ACROSS)
    discards = _discards(evidence, labels)

    rows = len(views) + bool(discards)
    figure = PaperFigure.of_size(PAGE if len(sizes) > 1 else COLUMN, 1.7 * rows + 0.1)
    grid = figure.add_gridspec(rows, 2 * len(sizes))
    for line, view in enumerate(views):
        first = None
        across, up = (
            f"{labels.title(name)} (%)" if name == "ef1m" else f"Mean {labels.name(name)}"
            for name in view
        )
        for place, agents in enumerate(sizes):
            area = grid[line, 2 * place : 2 * place + 2]
            axes = figure.add_subplot(area, sharex=first, sharey=first)
            _draw_points(axes, data[data["agents"] == agents], view, palette, evidence.settings)
            axes.set(xlabel=across, ylabel="" if place else wrapped(up, 1.4))
            axes.set_title(labels.level("agents", agents))
            axes.tick_params(labelleft=not place)
            first = first or axes
    for place, points in enumerate(discards):
        width = 2 * len(sizes) // len(discards)
        axes = figure.add_subplot(grid[-1, place * width : (place + 1) * width])
        _draw_discards(axes, points, palette, labels, 1 if len(sizes) > 1 else MOST_ACROSS)
        axes.set_ylabel("" if place else f"{labels.algorithm(_CHARITY)}\ndiscards a good (%)")
    algorithms = evidence.settings.in_order(data["algorithm"][data["agents"].isin(sizes)])
    add_legend(figure, [(labels.algorithm(name), palette.key(name)) for name in algorithms])
    figure.align_ylabels()

    caption = (
        "Mean welfare against fairness, with 95% intervals on both axes. Welfare is 1 when "
        "everyone has her proportional share."
    )
    caption += averaged_over(
        block, evidence.other_settings("agents"), [*SIZE_AND_ALGORITHM, "measure"]
    )
    if discards:
        caption += f" Last row: how often {_CHARITY} leaves out all or part of a good."
    caption += left_out(values, block) + only_shown("n", data["agents"], sizes)
    rates = [one.data.assign(**_in_percent(one.data, True)) for one in discards]
    return figure.described(pd.concat([data, *rates]), caption)


def _in_percent(frame: pd.DataFrame, rows: pd.Series | bool) -> dict[str, pd.Series]:
    return {name: frame[name] * (1 + 99 * rows) for name in ("mean", "low", "high")}


def _discards(evidence: Evidence, labels: Labels) -> list[Points]:
    """The rate of discarding against each setting that it depends on and the run varies."""
    where = {"algorithm": _CHARITY, "divisibility": _models(evidence) or ["given"]}
    spec = Spec(y=("discards",), lines=("divisibility",), panels=("agents",), where=where)
    found: list[Points] = []
    for setting, strict in (("divisible", True), ("goods", True), ("goods", False)):
        if strict or not found:
            with suppress(NotApplicable):
                found.append(compute_points(evidence, replace(spec, x=setting), labels, strict))
    return found


def _draw_points(
    axes: Axes, part: pd.DataFrame, view: tuple[str, str], palette: Palette, settings: RunSettings
) -> None:
    across, up = (part[part["measure"] == measure].set_index("algorithm") for measure in view)
    for algorithm in reversed(settings.in_order(set(across.index) & set(up.index))):
        x, y, style = across.loc[algorithm], up.loc[algorithm], palette.style(algorithm)
        axes.plot([x["low"], x["high"]], [y["mean"]] * 2, color=style["color"], lw=0.6)
        axes.plot([x["mean"]] * 2, [y["low"], y["high"]], color=style["color"], lw=0.6)
        axes.plot(x["mean"], y["mean"], markersize=5, mec="white", mew=0.3, zorder=3, **style)
    axes.margins(0.08)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    axes.grid(True)


def _draw_discards(
    axes: Axes, points: Points, palette: Palette, labels: Labels, across: int
) -> None:
    data, strip = points.data, Strip.of(points.quantities[0])
    spec = replace(points.spec, lines=("algorithm", "divisibility"))
    plot = Plotter(data, spec, palette, labels)
    plot.draw(axes, strip, data, plot.levels, across)
    models = plot.legend()[0][1:]
    # Room for the legend above the lines.
    top = 110 * data["high"].max() * (1 + 0.14 * len(models) * (len(models) > 1))
    axes.set(ylim=(-0.04 * top, top), xlabel=labels.title(spec.x))
    if len(models) > 1:
        texts, handles = zip(*models, strict=True)
        axes.legend(handles, texts, loc="upper right", fontsize=7, handlelength=2.4)
