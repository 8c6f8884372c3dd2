"""The map of instances, after Böhm et al., "Putting Fair Division on the Map"."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_hex
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from pipeline.cell import Cell
from pipeline.report.figures.canvas import (
    COLUMN,
    GREY,
    PAGE,
    Palette,
    PaperFigure,
    add_legend,
    spread,
    wrapped,
)
from pipeline.report.fitting import is_cost, kind_of, measure_of
from pipeline.report.instances import (
    MOST_VALUES,
    REAL,
    SEARCHED,
    Sample,
    choose,
    has_a_place,
    is_sampled,
    place_files,
    place_sample,
)
from pipeline.report.labels import Labels, as_text, source_name
from pipeline.report.points import rows_of
from pipeline.report.settings import RunSettings, levels
from pipeline.report.specs import NotApplicable, Spec
from pipeline.report.statistics import Evidence
from pipeline.store import open_run
from pipeline.store.location import Location
from pipeline.store.manifest import MANIFEST
from pipeline.store.schema import FAILED_STATUSES
from subdiv.errors import InputError
from subdiv.text.phrases import counted, some_of

_Size = tuple[int, int]

_MOST_SIZES, _MOST_PANELS, _MOST_MARKED = 6, 12, 100
_MARKERS = {REAL: "s", SEARCHED: "*"}
_FURTHER_MARKERS = "D^PvXp<>"
_NO_VALUE = "no value"
#: In the order of drawing, so that the hard instances lie on top.
_ANSWERS = {_NO_VALUE: "#BBBBBB", "yes": "#56B4E9", "undecided": "#000000", "no": "#D55E00"}


def draw_map(
    evidence: Evidence, palette: Palette, labels: Labels, spec: Spec, runs_own_code: bool = True
) -> PaperFigure:
    settings = evidence.settings
    selection = settings.select(spec.where)
    is_result = spec.colour not in settings.cells
    if spec.colour in (*settings.algorithms, *settings.of_notions):
        raise InputError(
            f"an instance has no {spec.colour}: colour it by a result, such as mms_ratio"
        )
    if is_result:
        ran = rows_of(evidence, selection, spec.colour)
        if (ran := ran[ran["count"] > 0]).empty:
            raise NotApplicable(f"no selected row has a value of {spec.colour}")
    else:
        ran = rows_of(evidence, selection, "failed")
    planned = [
        evidence.run.planned[c].by_algorithm[a] for c, a in ran[["cell", "algorithm"]].values
    ]
    counts = ran.assign(planned=planned).groupby("cell")["planned"].max().to_dict()
    cells = {key: cell for key, cell in selection.cells.items() if key in counts}
    marks = [_marked(path, spec, selection.chosen) for path in spec.mark]
    by_size = _by_size(cells)
    algorithms = settings.in_order(ran["algorithm"]) if is_result else [""]
    if len(algorithms) > _MOST_PANELS:
        raise InputError(f"choose up to {_MOST_PANELS} algorithms with where: each gets a panel")
    marked = [(n, m) for frame in marks for n, m in frame[["agents", "goods"]].values.tolist()]
    sizes = _telling_sizes(
        by_size, marked, min(_MOST_SIZES, _MOST_PANELS // len(algorithms or [0]))
    )
    if not by_size:
        raise NotApplicable(
            "it needs instances with two agents and two goods or more, "
            f"and with at most {MOST_VALUES:,} values"
        )

    sample: Sample = {}
    for size in set(sizes) & set(by_size):
        sample |= choose(by_size[size], counts, spec.sample, spec.seed)
    sample = dict(sorted(sample.items()))
    data, problems = place_sample(evidence.run, sample, settings.plugins if runs_own_code else None)
    if data.empty and sample:
        raise NotApplicable(problems[0])
    data["mark"] = data["distribution"].where(data["distribution"].isin([REAL, SEARCHED]), "")
    if is_result:
        data = data.merge(
            _results(evidence, spec.colour, sample, algorithms), on=["cell", "instance"]
        )
    elif spec.colour not in data:
        data = data.merge(settings.cells[["cell", spec.colour]], on="cell")
    data = pd.concat([data, *filter(len, marks)], ignore_index=True)

    figure = _draw(data, sizes, algorithms, spec, palette, labels, settings)
    shown = data[[size in sizes for size in zip(data["agents"], data["goods"], strict=True)]]
    count = len(shown.drop_duplicates(["mark", "cell", "instance", "agents", "goods"]))
    caption = (
        f"A sample of {counted(count, 'instance')}, placed by the two largest singular "
        "values of their table of values, in which each agent's add up to 1. No instance lies "
        "outside the shaded area, and those that differ only in divisibility coincide. Colour "
        f"shows {as_text(labels.name(spec.colour))}. Distributions are sampled evenly: "
        f"{some_of(levels(shown['distribution'][shown['cell'].isin(sample)]), 8) or 'none'}."
    )
    caption += f" Only {selection}." * bool(spec.where)
    caveat = "".join(f" Left out: {problem.rstrip('.')}." for problem in problems)
    for path in spec.mark:
        if not (shown["mark"] == source_name(path)).any():
            caveat += f" No instance of {source_name(path)} has a size that is shown."
    if others := len({*by_size, *marked}) - len(sizes):
        caveat += f" Not shown: {counted(others, 'other size')}, which where can choose."
    return figure.described(data, caption + caveat, caveat)


def _by_size(cells: Mapping[str, Cell]) -> dict[_Size, dict[str, Cell]]:
    found: dict[_Size, dict[str, Cell]] = defaultdict(dict)
    for key, cell in cells.items():
        if has_a_place(cell):
            found[cell.agents, cell.goods][key] = cell
    return dict(found)


def _telling_sizes(
    by_size: dict[_Size, dict[str, Cell]], marked: list[_Size], most: int
) -> list[_Size]:
    """All if they fit. Else those with marked instances, and for each n the most varied one."""
    everything = sorted({*by_size, *marked})
    if len(everything) <= most:
        return everything
    families = {
        size: {c.distribution for c in by_size.get(size, {}).values()} for size in everything
    }
    special = [size for size in everything if size in marked or families[size] & {REAL, SEARCHED}]
    chosen = sorted(special, key=lambda size: (-len(families[size]), -marked.count(size)))[:most]
    others = {agents for agents, _ in everything} - {agents for agents, _ in chosen}
    for agents in spread(others, max(min(most, 4) - len(chosen), 0)):
        widest = max(len(families[size]) for size in everything if size[0] == agents)
        fitting = [
            size for size in everything if size[0] == agents and len(families[size]) == widest
        ]
        chosen.append(fitting[len(fitting) // 2])
    return sorted(chosen)


def _marked(path: str, spec: Spec, chosen: dict[str, list[Any]]) -> pd.DataFrame:
    """The instances of another run, or of files, that are of a size that the filter lets pass."""
    try:
        if Location(path).info().is_file or not Location(path).exists(MANIFEST):
            frame = place_files(path, _MOST_MARKED, spec.seed)
        else:
            run = open_run(path)
            sample: Sample = {}
            counts = {key: planned.instances for key, planned in run.planned.items()}
            for cells in _by_size(run.cells).values():
                sample |= choose(cells, counts, _MOST_MARKED, spec.seed)
            frame, problems = place_sample(run, sample, RunSettings.of(run).plugins)
            if frame.empty and problems:
                raise InputError(problems[0])
    except InputError as error:
        problem = str(error).removeprefix("distribution.path: ")
        raise NotApplicable(f"cannot mark {source_name(path)}: {problem}") from None
    for name in {"agents", "goods"} & set(chosen):
        frame = frame[frame[name].isin(chosen[name])]
    return frame.assign(mark=source_name(path), is_outside=True)


def _results(
    evidence: Evidence, result: str, sample: Sample, algorithms: list[str]
) -> pd.DataFrame:
    """The stored result of each sampled instance: a number, or else an answer."""
    stored, kind = evidence.stored, kind_of(result, evidence.settings)
    measure = measure_of(result, evidence.settings) if kind == "measure" else "discarded_goods"
    verdict = result if result in evidence.settings.results.verdicts else "guarantee_met"
    coded = {stored.cells.index(key): indices for key, indices in sample.items()}
    parts = [
        part.filter(is_sampled(part["cell"], part["instance"], coded))
        for part in evidence.read_again(sample, [measure], [verdict])
    ]
    if not parts:
        return pd.DataFrame(columns=["cell", "instance", "algorithm", result])
    rows = pa.concat_tables(parts).to_pandas().sort_values(["cell", "algorithm", "instance"])
    status = rows["status"].astype(str)
    if kind == "measure":
        value = rows["m0"]
    elif kind == "question":
        value = status.map({"ok": "yes", "none_exists": "no", "undecided": "undecided"})
        value = value.mask(rows["v0"].eq(False)).fillna(_NO_VALUE)
    else:
        flags = {
            "discards": (rows["m0"] > 0).where(rows["m0"].notna()),
            "undecided": status == "undecided",
            "failed": status.isin(FAILED_STATUSES),
        }
        value = flags.get(result, rows["v0"]).map({True: "yes", False: "no"}).fillna(_NO_VALUE)
    frame = pd.DataFrame(
        {
            "cell": np.take(stored.cells, rows["cell"]),
            "instance": rows["instance"].to_numpy(),
            "algorithm": np.take(stored.algorithms, rows["algorithm"]),
            result: value.to_numpy(),
        }
    )
    return frame[frame["algorithm"].isin(algorithms)]


def _draw(
    data: pd.DataFrame,
    sizes: list[_Size],
    algorithms: list[str],
    spec: Spec,
    palette: Palette,
    labels: Labels,
    settings: RunSettings,
) -> PaperFigure:
    # Instances from outside the run have no colour, and go in every panel of their size.
    is_outside = data.pop("is_outside").notna() if "is_outside" in data else data["mark"].isna()
    more_is_worse = bool(is_cost(spec.colour, algorithms, settings))
    points, keys, scale = _coloured(data, is_outside, spec, palette, labels, more_is_worse)
    panels = []
    for agents, goods in sizes:
        here = points[(points["agents"] == agents) & (points["goods"] == goods)]
        owner = here.get("algorithm", pd.Series("", index=here.index))
        for name in [name for name in algorithms if (owner == name).any()] or [""] * bool(
            len(here)
        ):
            panels.append(((agents, goods), name, here[(owner == name) | is_outside[here.index]]))

    width = {1: COLUMN, 2: PAGE}[spec.width or 1 + (len(panels) > 1)]
    rows = -(-len(panels) // (3 if width == PAGE else 1))
    across = -(-len(panels) // rows)
    figure = PaperFigure.of_size(width, spec.height or rows * min(0.95 * width / across, 2.6))
    grid = figure.subplots(rows, across, squeeze=False).ravel()
    further = cycle(_FURTHER_MARKERS)
    marks = {name: _MARKERS.get(name) or next(further) for name in levels(points["mark"]) if name}
    for place, (axes, (size, algorithm, part)) in enumerate(zip(grid, panels, strict=False)):
        _draw_area(axes, *size)
        if spec.zoom or (spec.zoom is None and spec.colour not in settings.cells):
            _zoom(axes, points[(points["agents"] == size[0]) & (points["goods"] == size[1])])
        for mark, marker in {"": "o", **marks}.items():
            dots = part[part["mark"] == mark]
            look = _look(marker) if mark else {"s": 3.5, "lw": 0}
            axes.scatter(
                dots["sigma_2"], dots["sigma_1"], c=list(dots["ink"]), clip_on=False, **look
            )
        title = f"{labels.level('agents', size[0])}, {labels.level('goods', size[1])}"
        title += f", {labels.algorithm(algorithm)}" if algorithm not in ("", spec.colour) else ""
        axes.set_title(wrapped(title, 0.9 * width / across))
        if place + across >= len(panels):
            axes.set_xlabel(r"Second singular value $\sigma_2$")
        if not place % across:
            axes.set_ylabel(r"Largest singular value $\sigma_1$")
    for axes in grid[len(panels) :]:
        axes.set_visible(False)
    for mark, marker in marks.items():
        text = (
            labels.value("distribution", mark) if mark in (REAL, SEARCHED) else labels.source(mark)
        )
        size = _look(marker)["s"] ** 0.5
        keys.append((text, Line2D([], [], ls="none", marker=marker, ms=size, c="k", mfc="w")))
    if scale:
        tail = "min" if more_is_worse else "max"
        bar = figure.colorbar(
            scale, ax=list(grid), pad=0.02, aspect=22 * rows, shrink=0.8, extend=tail
        )
        bar.set_label(labels.title(spec.colour))
        bar.set_ticks(MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]))
        bar.ax.spines["outline"].set_visible(False)
    is_titled = not scale and spec.colour != "distribution"
    add_legend(figure, keys, labels.title(spec.colour) * is_titled, grow=spec.height is None)
    return figure


def _coloured(
    data: pd.DataFrame,
    is_outside: pd.Series,
    spec: Spec,
    palette: Palette,
    labels: Labels,
    more_is_worse: bool,
) -> tuple[pd.DataFrame, list[tuple[str, Any]], ScalarMappable | None]:
    """The points in the order of drawing, with an `ink` each, and what explains the inks."""
    name, scale, settings = spec.colour, None, labels.settings
    is_blank = is_outside | ((data["mark"] != "") & (name == "distribution"))
    values = data.loc[~is_blank, name].sample(frac=1, random_state=0)
    if name in settings.cells:
        inks = {key: one["color"] for key, one in palette.series(name, levels(values)).items()}
        ink = values.map(lambda value: inks[None if pd.isna(value) else value])
        named = [(labels.value(name, level), colour) for level, colour in inks.items()]
    elif kind_of(name, settings) == "measure":
        values = values.astype(float).sort_values(
            ascending=more_is_worse, kind="stable", na_position="first"
        )
        # A long tail at the easy end would leave one colour for all the hard instances.
        ends = [0.03, 1] if more_is_worse else [0, 0.97]
        low, high = values.quantile(ends).fillna(0.0)
        limits = Normalize(low, high if high > low else low + 1)
        scale = ScalarMappable(limits, "viridis_r" if more_is_worse else "viridis")
        ink = pd.Series(list(map(to_hex, scale.to_rgba(values.to_numpy()))), index=values.index)
        ink = ink.mask(values.isna(), _ANSWERS[_NO_VALUE])
        named = [(_NO_VALUE, _ANSWERS[_NO_VALUE])] * bool(values.isna().any())
    else:
        inks = dict(_ANSWERS)
        if name in ("discards", "undecided", "failed"):  # here yes is the bad answer
            inks = {_NO_VALUE: inks[_NO_VALUE], "no": inks["yes"], "yes": inks["no"]}
        ink = values.sort_values(key=lambda one: one.map(list(inks).index), kind="stable").map(inks)
        named = [
            (text, inks[text])
            for text in ("yes", "no", "undecided", _NO_VALUE)
            if text in set(values)
        ]
    points = pd.concat([data.loc[ink.index].assign(ink=ink), data[is_blank].assign(ink="white")])
    keys = [(text, Line2D([], [], ls="none", marker="o", color=colour)) for text, colour in named]
    return points, list(keys), scale


def _zoom(axes: Axes, points: pd.DataFrame) -> None:
    """From the corner of indifference to the furthest instance."""
    floor = (points["agents"].iloc[0] / points["goods"].iloc[0]) ** 0.5
    across, up = (
        max(span, 0.02) for span in (points["sigma_2"].max(), points["sigma_1"].max() - floor)
    )
    axes.set(xlim=(-0.05 * across, 1.08 * across), ylim=(floor - 0.14 * up, floor + 1.1 * up))


def _look(marker: str) -> dict[str, Any]:
    return {"marker": marker, "s": 34 if marker == "*" else 13, "ec": "black", "lw": 0.5}


def _draw_area(axes: Axes, agents: int, goods: int) -> None:
    """Where instances can lie. With s1 >= s2, rows that add up to 1 give s1 >= sqrt(n / m), and
    entries of at most 1 give s1^2 + s2^2 <= n."""
    floor, top = (agents / goods) ** 0.5, agents**0.5
    angles = np.linspace(np.pi / 4, np.pi / 2, 60)
    across, up = [0, floor, *(top * np.cos(angles))], [floor, floor, *(top * np.sin(angles))]
    axes.fill(across, up, fc="#f6f6f6", ec="#c8c8c8", lw=0.5, zorder=0)
    note: dict[str, Any] = {
        "textcoords": "offset points",
        "size": 7,
        "color": GREY,
        "style": "italic",
    }
    axes.annotate("all indifferent", (0, floor), (1, -3), va="top", **note)
    axes.annotate("all want one good", (0, top), (1, 2), va="bottom", **note)
    corners = [(0, floor), (0, top)]
    if goods >= agents:
        corners.append((1, 1))
        axes.annotate("each wants\nher own", (1, 1), (8, -3), va="center", linespacing=0.9, **note)
    axes.plot(*zip(*corners, strict=True), ls="none", marker="+", color=GREY, ms=4, zorder=0.5)
    height = top - floor
    axes.set_xlim(-0.04 * top, max(top / 2**0.5, 1.35) * 1.03)
    axes.set_ylim(floor - 0.12 * height, top + 0.12 * height)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
