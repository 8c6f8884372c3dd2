"""The map of instances, after Böhm et al., "Putting Fair Division on the Map".

An instance is a point at the two largest singular values of its values. Each size has a panel, and
if the colour is a result, each size and algorithm. Real and searched instances get a marker, and so
do those from the files and runs under `mark`, which are *outside* the run and have no colour.
"""

import math
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_hex
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from pipeline.cell import Cell
from pipeline.report.aggregation.sql import measure_column, verdict_column
from pipeline.report.figures.canvas import (
    GREY,
    PAGE,
    LegendKey,
    PaperFigure,
    add_legend,
    round_ticks,
    thinned_out,
    width_for,
    wrapped,
)
from pipeline.report.figures.map_sample import (
    MOST_VALUES,
    REAL,
    SEARCHED,
    Sample,
    Size,
    cells_by_size,
    choose_sample,
    is_sampled,
    place_sample,
    place_source,
)
from pipeline.report.figures.palette import Palette
from pipeline.report.labels import Labels, as_text, source_name
from pipeline.report.result_names import OTHER_RATES, ResultKind
from pipeline.report.settings import Selection, as_level, levels
from pipeline.report.specs import NotApplicable, Spec
from pipeline.report.statistics.aggregated_run import AggregatedRun
from pipeline.report.statistics.cell_selection import cell_results
from pipeline.store.schema import FAILED_STATUSES
from subdiv.errors import InputError
from subdiv.text.phrases import counted, some_of

_MOST_SIZES = 6
_MOST_PANELS = 12
_MOST_MARKED = 100
_MARKERS = {REAL: "s", SEARCHED: "*"}
_FURTHER_MARKERS = "D^PvXp<>"
_NO_VALUE = "no value"
_NO_VALUE_COLOUR, _GOOD, _BAD = "#BBBBBB", "#56B4E9", "#D55E00"
#: Colours in the order of drawing, so that the hard instances lie on top.
_IF_YES_IS_GOOD = {_NO_VALUE: _NO_VALUE_COLOUR, "yes": _GOOD, "undecided": "#000000", "no": _BAD}
_IF_YES_IS_BAD = {_NO_VALUE: _NO_VALUE_COLOUR, "no": _GOOD, "yes": _BAD}


class _Colouring(NamedTuple):
    #: The colour of each point, in the order of drawing.
    colours: pd.Series
    #: The label and the colour of each key in the legend.
    keys: list[tuple[str, str]]
    #: For a measure: its colour bar, and the end of that which is cut off.
    scale: ScalarMappable | None = None
    cut_end: str = ""


class _Panel(NamedTuple):
    size: Size
    #: Empty if the colour is a setting, or if the panel has only points from outside.
    algorithm: str
    points: pd.DataFrame


def draw_map(run: AggregatedRun, spec: Spec, labels: Labels) -> PaperFigure:
    selection = run.settings.select(spec.where)
    instances, algorithms = _instances_and_algorithms(run, spec)
    marked = [_marked(path, spec.seed, selection) for path in spec.mark]
    if len(algorithms) > _MOST_PANELS:
        raise InputError(f"choose up to {_MOST_PANELS} algorithms with where: each gets a panel")
    by_size = cells_by_size(
        {key: cell for key, cell in selection.cells.items() if key in instances}
    )
    if not by_size:
        raise NotApplicable(
            "it needs instances with two agents and two goods or more, "
            f"and with at most {MOST_VALUES:,} values"
        )
    marked_sizes = [size for frame in marked for size in _sizes_of(frame)]
    most_sizes = min(_MOST_SIZES, _MOST_PANELS // max(len(algorithms), 1))
    sizes = _sizes_to_show(by_size, marked_sizes, most_sizes)

    sample: Sample = {}
    for size in by_size.keys() & sizes:
        sample |= choose_sample(by_size[size], instances, spec.sample, spec.seed)
    sample = dict(sorted(sample.items()))
    inside, problems = _sampled_points(run, spec, sample, algorithms)
    data = pd.concat([inside, *(frame for frame in marked if len(frame))], ignore_index=True)
    shown = data.loc[[size in sizes for size in _sizes_of(data)]]
    if shown.empty:
        raise NotApplicable("no sampled instance has a row yet: finish the sweep, or raise sample")
    is_outside = pd.Series(data.index >= len(inside), index=data.index)
    figure = _draw(data, is_outside, sizes, algorithms, spec, labels)

    caption = _caption(shown, sample, spec, labels)
    if spec.where:
        caption += f" Only {selection}."
    caveat = "".join(f" Left out: {problem.rstrip('.')}." for problem in problems)
    for path in spec.mark:
        if not (shown["mark"] == source_name(path)).any():
            caveat += f" No instance of {source_name(path)} has a size that is shown."
    if others := len({*by_size, *marked_sizes}) - len(sizes):
        caveat += f" Not shown: {counted(others, 'other size')}, which where can choose."
    return figure.described(data, caption + caveat, caveat)


def _instances_and_algorithms(run: AggregatedRun, spec: Spec) -> tuple[dict[str, int], list[str]]:
    """The planned instances of each cell to sample, and the algorithms that get a panel each."""
    settings = run.settings
    if spec.colour in (*settings.algorithms, *settings.notion_parameters):
        raise InputError(
            f"an instance has no {spec.colour}: colour it by a result, such as mms_ratio"
        )
    if spec.colour in settings.cells:
        # Every row either failed or did not, so this result selects all that have rows.
        entries = cell_results(run, spec, "failed")
        algorithms = []
    else:
        entries = cell_results(run, spec, spec.colour)
        entries = entries[entries["count"] > 0]
        if entries.empty:
            raise NotApplicable(f"no selected row has a value of {spec.colour}")
        algorithms = settings.sorted_algorithms(entries["algorithm"])
    counts = entries[["cell", "algorithm"]].merge(run.counts)
    return counts.groupby("cell")["planned"].max().to_dict(), algorithms


def _sizes_of(points: pd.DataFrame) -> list[Size]:
    return list(zip(points["agents"], points["goods"], strict=True))


def _sizes_to_show(
    by_size: dict[Size, dict[str, Cell]], marked_sizes: list[Size], most: int
) -> list[Size]:
    """All sizes if they fit. Else those with markers, and then one each for some further n."""
    sizes = sorted({*by_size, *marked_sizes})
    if len(sizes) <= most:
        return sizes
    distributions = {
        size: {cell.distribution for cell in by_size.get(size, {}).values()} for size in sizes
    }
    with_markers = [
        size for size in sizes if size in marked_sizes or distributions[size] & {REAL, SEARCHED}
    ]
    with_markers.sort(key=lambda size: (-len(distributions[size]), -marked_sizes.count(size)))
    chosen = with_markers[:most]
    further = {agents for agents, _ in sizes} - {agents for agents, _ in chosen}
    for wanted in thinned_out(further, max(min(most, 4) - len(chosen), 0)):
        # Of this n's sizes with the most distributions, take the middle one.
        candidates = [(agents, goods) for agents, goods in sizes if agents == wanted]
        most_distributions = max(len(distributions[size]) for size in candidates)
        candidates = [size for size in candidates if len(distributions[size]) == most_distributions]
        chosen.append(candidates[len(candidates) // 2])
    return sorted(chosen)


def _marked(path: str, seed: int, selection: Selection) -> pd.DataFrame:
    """The points of another run, or of files, that are of a size that the filter lets pass."""
    try:
        points = place_source(path, _MOST_MARKED, seed)
    except InputError as error:
        problem = str(error).removeprefix("distribution.path: ")
        raise NotApplicable(f"cannot mark {source_name(path)}: {problem}") from None
    for name in ("agents", "goods"):
        if name in selection.chosen:
            points = points[points[name].isin(selection.chosen[name])]
    return points.assign(mark=source_name(path))


def _sampled_points(
    run: AggregatedRun, spec: Spec, sample: Sample, algorithms: list[str]
) -> tuple[pd.DataFrame, list[str]]:
    """The run's points with their `mark` and their colour's column, and why others are missing."""
    plugins = None if spec.is_standard else run.settings.plugins
    points, problems = place_sample(run.stored, sample, plugins)
    if points.empty and sample:
        raise NotApplicable(problems[0])
    points["mark"] = points["distribution"].where(points["distribution"].isin(_MARKERS), "")
    if algorithms:
        results = _results_of(run, spec.colour, sample)
        results = results[results["algorithm"].isin(algorithms)]
        points = points.merge(results, on=["cell", "instance"])
    elif spec.colour not in points:
        points = points.merge(run.settings.cells[["cell", spec.colour]], on="cell")
    return points, problems


def _results_of(run: AggregatedRun, result: str, sample: Sample) -> pd.DataFrame:
    """The result of each row of the sampled instances: a number, or else a word such as "yes"."""
    results, files = run.settings.results, run.files
    kind = results.kind_of(result)
    # One measure and one verdict are read. The fallbacks serve `discards`, and answers.
    measure = results.column_of(result) if kind is ResultKind.MEASURE else "discarded_goods"
    verdict = result if result in results.verdicts else "guarantee_met"
    by_code = {files.cells.index(cell_id): indices for cell_id, indices in sample.items()}
    parts = [
        rows.filter(is_sampled(rows["cell"], rows["instance"], by_code))
        for rows in run.read_again(sample, [measure], [verdict])
    ]
    if not parts:
        return pd.DataFrame(columns=["cell", "instance", "algorithm", result])
    rows = pa.concat_tables(parts).to_pandas().sort_values(["cell", "algorithm", "instance"])
    status = rows["status"].astype(str)
    number, holds = rows[measure_column(0)], rows[verdict_column(0)]
    if kind is ResultKind.MEASURE:
        value = number
    elif kind is ResultKind.ANSWER:
        value = status.map({"ok": "yes", "none_exists": "no", "undecided": "undecided"})
        # A witness that fails its checks answers nothing.
        value = value.mask(holds.eq(False)).fillna(_NO_VALUE)
    else:
        other_rates = {
            "discards": (number > 0).where(number.notna()),
            "undecided": status == "undecided",
            "failed": status.isin(FAILED_STATUSES),
        }
        value = other_rates.get(result, holds).map({True: "yes", False: "no"}).fillna(_NO_VALUE)
    return pd.DataFrame(
        {
            "cell": np.take(files.cells, rows["cell"]),
            "instance": rows["instance"].to_numpy(),
            "algorithm": np.take(files.algorithms, rows["algorithm"]),
            result: value.to_numpy(),
        }
    )


def _caption(shown: pd.DataFrame, sample: Sample, spec: Spec, labels: Labels) -> str:
    count = len(shown.drop_duplicates(["mark", "cell", "instance", "agents", "goods"]))
    distributions = levels(shown.loc[shown["cell"].isin(sample), "distribution"])
    return (
        f"A sample of {counted(count, 'instance')}, placed by the two largest singular "
        "values of their table of values, in which each agent's add up to 1. No instance lies "
        "outside the shaded area, and those that differ only in divisibility coincide. Colour "
        f"shows {as_text(labels.name(spec.colour))}. Distributions are sampled evenly: "
        f"{some_of(distributions, 8) or 'none'}."
    )


def _draw(
    data: pd.DataFrame,
    is_outside: pd.Series,
    sizes: list[Size],
    algorithms: list[str],
    spec: Spec,
    labels: Labels,
) -> PaperFigure:
    is_blank = is_outside
    if spec.colour == "distribution":  # a marker says as much
        is_blank = data["mark"] != ""
    # Shuffled, so that no distribution lies on top of all others.
    values = data.loc[~is_blank, spec.colour].sample(frac=1, random_state=0)
    colouring = _colouring(values, spec.colour, algorithms, labels)
    coloured = data.loc[colouring.colours.index].assign(ink=colouring.colours)
    points = pd.concat([coloured, data[is_blank].assign(ink="white")])
    panels = _panels(points, is_outside, sizes, algorithms)
    further_markers = cycle(_FURTHER_MARKERS)
    markers = {}
    for mark in filter(None, levels(points["mark"])):
        markers[mark] = _MARKERS.get(mark) or next(further_markers)
    zooms = bool(algorithms) if spec.zoom is None else spec.zoom

    width = width_for(len(panels), spec.width)
    down = math.ceil(len(panels) / (3 if width == PAGE else 1))
    across = math.ceil(len(panels) / down)
    figure = PaperFigure.of_size(width, spec.height or down * min(0.95 * width / across, 2.6))
    all_axes = figure.subplots(down, across, squeeze=False).ravel()
    for place, (axes, panel) in enumerate(zip(all_axes, panels, strict=False)):
        _draw_area(axes, panel.size)
        if zooms:
            _zoom(axes, _of_size(points, panel.size), panel.size)
        _scatter(axes, panel.points, markers)
        title = labels.combination(("agents", "goods"), panel.size, shown=())
        if panel.algorithm not in ("", spec.colour):
            title += f", {labels.algorithm(panel.algorithm)}"
        axes.set_title(wrapped(title, 0.9 * width / across))
        if place + across >= len(panels):
            axes.set_xlabel(r"Second singular value $\sigma_2$")
        if place % across == 0:
            axes.set_ylabel(r"Largest singular value $\sigma_1$")
    for axes in all_axes[len(panels) :]:
        axes.set_visible(False)

    legend_title = ""
    if colouring.scale:
        bar = figure.colorbar(
            colouring.scale,
            ax=list(all_axes),
            pad=0.02,
            aspect=22 * down,
            shrink=0.8,
            extend=colouring.cut_end,
        )
        bar.set_label(labels.title(spec.colour))
        bar.set_ticks(round_ticks(7))
        bar.ax.spines["outline"].set_visible(False)
    elif spec.colour != "distribution":
        legend_title = labels.title(spec.colour)
    keys = _legend_keys(colouring, markers, labels)
    add_legend(figure, keys, legend_title, grow=spec.height is None)
    return figure


def _colouring(values: pd.Series, name: str, algorithms: list[str], labels: Labels) -> _Colouring:
    """Colour the values of a setting or a result."""
    settings = labels.settings
    if name in settings.cells:
        styles = Palette(settings).series(name, levels(values))
        colours = values.map(lambda value: styles[as_level(value)]["color"])
        keys = [(labels.value(name, level), style["color"]) for level, style in styles.items()]
        return _Colouring(colours, keys)
    if settings.results.kind_of(name) is ResultKind.MEASURE:
        is_worse_if_higher = bool(settings.results.is_worse_if_higher(name, algorithms))
        return _colouring_of_numbers(values.astype(float), is_worse_if_higher)
    colour_of = _IF_YES_IS_BAD if name in OTHER_RATES else _IF_YES_IS_GOOD
    order = list(colour_of)
    colours = values.sort_values(key=lambda words: words.map(order.index), kind="stable")
    present = [word for word in ("yes", "no", "undecided", _NO_VALUE) if word in set(values)]
    return _Colouring(colours.map(colour_of), [(word, colour_of[word]) for word in present])


def _colouring_of_numbers(values: pd.Series, is_worse_if_higher: bool) -> _Colouring:
    """The worst are dark, and lie on top.

    The best 3% have one colour, as a long tail there would leave one colour for all the others.
    """
    values = values.sort_values(ascending=is_worse_if_higher, kind="stable", na_position="first")
    if is_worse_if_higher:
        ends, colour_map, cut_end = [0.03, 1], "viridis_r", "min"
    else:
        ends, colour_map, cut_end = [0, 0.97], "viridis", "max"
    low, high = values.quantile(ends).fillna(0.0)
    scale = ScalarMappable(Normalize(low, high if high > low else low + 1), colour_map)
    colours = pd.Series(list(map(to_hex, scale.to_rgba(values.to_numpy()))), index=values.index)
    keys = [(_NO_VALUE, _NO_VALUE_COLOUR)] if values.isna().any() else []
    return _Colouring(colours.mask(values.isna(), _NO_VALUE_COLOUR), keys, scale, cut_end)


def _of_size(points: pd.DataFrame, size: Size) -> pd.DataFrame:
    agents, goods = size
    return points[(points["agents"] == agents) & (points["goods"] == goods)]


def _panels(
    points: pd.DataFrame, is_outside: pd.Series, sizes: list[Size], algorithms: list[str]
) -> list[_Panel]:
    """The panels that have points. Those from outside the run go into every panel of their size."""
    panels = []
    for size in sizes:
        here = _of_size(points, size)
        present = [name for name in algorithms if (here["algorithm"] == name).any()]
        for name in present:
            its_points = here[(here["algorithm"] == name) | is_outside[here.index]]
            panels.append(_Panel(size, name, its_points))
        if len(here) and not present:
            panels.append(_Panel(size, "", here))
    return panels


def _scatter(axes: Axes, points: pd.DataFrame, markers: dict[str, str]) -> None:
    looks: dict[str, dict[str, Any]] = {"": {"s": 3.5, "lw": 0}}
    for mark, marker in markers.items():
        looks[mark] = {"marker": marker, "s": _marker_area(marker), "ec": "black", "lw": 0.5}
    for mark, look in looks.items():
        dots = points[points["mark"] == mark]
        axes.scatter(dots["sigma_2"], dots["sigma_1"], c=list(dots["ink"]), clip_on=False, **look)


def _marker_area(marker: str) -> int:
    return 34 if marker == "*" else 13


def _legend_keys(colouring: _Colouring, markers: dict[str, str], labels: Labels) -> list[LegendKey]:
    keys: list[LegendKey] = [
        (label, Line2D([], [], ls="none", marker="o", color=colour))
        for label, colour in colouring.keys
    ]
    for mark, marker in markers.items():
        label = labels.value("distribution", mark) if mark in _MARKERS else labels.source(mark)
        size = _marker_area(marker) ** 0.5
        keys.append((label, Line2D([], [], ls="none", marker=marker, ms=size, c="k", mfc="w")))
    return keys


def _zoom(axes: Axes, points: pd.DataFrame, size: Size) -> None:
    """Crop to the area from the corner of indifference to the furthest points."""
    agents, goods = size
    bottom = (agents / goods) ** 0.5
    width = max(points["sigma_2"].max(), 0.02)
    height = max(points["sigma_1"].max() - bottom, 0.02)
    axes.set_xlim(-0.05 * width, 1.08 * width)
    axes.set_ylim(bottom - 0.14 * height, bottom + 1.1 * height)


def _draw_area(axes: Axes, size: Size) -> None:
    """Shade where instances can lie, and name three extreme ones.

    Let s1 >= s2 be the singular values. The matrix maps the m-vector of ones to the n-vector of
    ones, so s1 >= sqrt(n / m). Each agent's squared values add up to at most 1, so
    s1^2 + s2^2 <= n.
    """
    agents, goods = size
    bottom, top = (agents / goods) ** 0.5, agents**0.5
    angles = np.linspace(np.pi / 4, np.pi / 2, 60)
    outline_x = [0, bottom, *(top * np.cos(angles))]
    outline_y = [bottom, bottom, *(top * np.sin(angles))]
    axes.fill(outline_x, outline_y, fc="#f6f6f6", ec="#c8c8c8", lw=0.5, zorder=0)
    note: dict[str, Any] = {
        "textcoords": "offset points",
        "size": 7,
        "color": GREY,
        "style": "italic",
    }
    axes.annotate("all indifferent", (0, bottom), (1, -3), va="top", **note)
    axes.annotate("all want one good", (0, top), (1, 2), va="bottom", **note)
    extremes = [(0, bottom), (0, top)]
    if goods >= agents:
        extremes.append((1, 1))
        axes.annotate("each wants\nher own", (1, 1), (8, -3), va="center", linespacing=0.9, **note)
    x, y = zip(*extremes, strict=True)
    axes.plot(x, y, ls="none", marker="+", color=GREY, ms=4, zorder=0.5)
    height = top - bottom
    axes.set_xlim(-0.04 * top, max(top / 2**0.5, 1.35) * 1.03)
    axes.set_ylim(bottom - 0.12 * height, top + 0.12 * height)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
