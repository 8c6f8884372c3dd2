"""Draws points against a setting: as lines if it is a number, and as rows of dots if not."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from pipeline.report.figures.canvas import (
    COLUMN,
    GREY,
    PAGE,
    Palette,
    PaperFigure,
    add_legend,
    name_rows,
    wrapped,
)
from pipeline.report.fitting import shown_settings
from pipeline.report.labels import Labels, as_text
from pipeline.report.points import (
    Quantity,
    combinations,
    compute_points,
    with_values,
)
from pipeline.report.settings import OF_ALGORITHM, levels
from pipeline.report.specs import Spec
from pipeline.report.statistics import Evidence
from subdiv.errors import InputError

MOST_ACROSS = 4
REFERENCES = " Dotted lines mark ratios of 1/2, 2/3 or 1."
_MOST_PANELS, _MOST_LINES, _MOST_CATEGORIES = 36, 40, 40
_DASHES = ("-", (0, (4, 1.6)), (0, (1, 1.2)), (0, (5, 1.4, 1, 1.4)), (0, (2, 3)), (0, (8, 2)))
_UNDECIDED: dict[str, Any] = {"lw": 4, "alpha": 0.45, "capstyle": "butt"}


@dataclass(frozen=True, eq=False)
class Strip:
    """One row of panels."""

    quantity: Quantity
    #: Where dotted lines go, if the points come near them.
    references: tuple[float, ...] = ()

    @classmethod
    def of(cls, quantity: Quantity) -> "Strip":
        is_ratio = quantity.measure == "mms_ratio"
        return cls(quantity, ((1,) if quantity.column == "mean" else (1 / 2, 2 / 3, 1)) * is_ratio)


def draw_lines(evidence: Evidence, palette: Palette, labels: Labels, spec: Spec) -> PaperFigure:
    """The figure that a checked spec asks for."""
    points = compute_points(evidence, spec, labels)
    figure = draw_strips(list(map(Strip.of, points.quantities)), points.spec, palette, labels)
    hidden = sum(int((one.data[one.column] <= 0).sum()) for one in points.quantities)
    off_scale = f" The log scale cannot show {hidden:,} values of 0 or less." * bool(hidden)
    caveat = off_scale * ("y" in (spec.log or ()))
    caption = points.caption(f" against {as_text(labels.name(spec.x))}") + caveat
    caption += REFERENCES * ("mms_ratio" in spec.y)
    return figure.described(points.data, caption, points.caveat + caveat)


def draw_strips(strips: list[Strip], spec: Spec, palette: Palette, labels: Labels) -> PaperFigure:
    """A row of panels for each strip. Panels that do not fit go on below."""
    data = pd.concat([strip.quantity.data for strip in strips], ignore_index=True)
    plot = Plotter(data, spec, palette, labels)
    panels = combinations(data, spec.panels, labels.settings)
    _require_few("panels", len(panels) * len(strips), _MOST_PANELS)
    width = {1: COLUMN, 2: PAGE}[spec.width or 1 + (len(panels) > 1)]
    across = _across(panels, MOST_ACROSS if width == PAGE else 1 + plot.is_number)
    rows = -(-len(panels) // across) * len(strips)

    tall = min(2.1 if across == 1 else 1.85, max(5.6 / rows, 1.2))
    tall = tall if plot.is_number else 0.6 + len(plot.levels) * plot.category_height
    figure = PaperFigure.of_size(width, spec.height or tall * rows + 0.25)
    grid = figure.subplots(rows, across, squeeze=False)
    for axes in grid.flat:
        axes.set_visible(False)
    for number, strip in enumerate(strips):
        first = grid[number, 0]
        for place, panel in enumerate(panels):
            line, column = divmod(place, across)
            axes = grid[line * len(strips) + number, column]
            axes.set_visible(True)
            if place:
                axes.sharey(first) if plot.is_number else axes.sharex(first)
            here = levels(with_values(data, spec.panels, panel)[spec.x])
            plot.draw(
                axes, strip, with_values(strip.quantity.data, spec.panels, panel), here, across
            )
            axes.tick_params(labelleft=not column)
            if not number and panel:
                names = [plot.level(*pair) for pair in zip(spec.panels, panel, strict=True)]
                axes.set_title(wrapped(", ".join(names), 0.9 * width / across))
            if not plot.is_number:
                axes.set_xlabel(wrapped(strip.quantity.title, 0.75 * width / across))
                continue
            is_last = number == len(strips) - 1
            axes.tick_params(labelbottom=is_last)
            if is_last and place + across >= len(panels):
                axes.set_xlabel(wrapped(labels.title(spec.x), 0.9 * width / across))
            if not column:
                axes.set_ylabel(wrapped(strip.quantity.title, 0.85 * figure.get_figheight() / rows))
        plot.scale_values(first, strip)
    add_legend(figure, *plot.legend(), grow=spec.height is None)
    figure.align_ylabels()
    return figure


class Plotter:
    """Draws the lines of one panel at a time, each in the same style in every panel."""

    def __init__(self, data: pd.DataFrame, spec: Spec, palette: Palette, labels: Labels) -> None:
        self._spec, self._labels, self._palette = spec, labels, palette
        self._lines = combinations(data, spec.lines, labels.settings)
        self._has_undecided = "at_most" in data and (data["at_most"] > data["at_least"]).any()
        self._line_levels = [labels.settings.levels(data[name]) for name in spec.lines]
        self.levels = labels.settings.levels(data[spec.x])
        # An algorithm that lacks the parameter along x is drawn as a flat line.
        numbers = self.levels[spec.x.startswith(OF_ALGORITHM) and self.levels[0] is None :]
        self.is_number = spec.x != "seed" and bool(numbers) and all(map(_is_number, numbers))
        self.category_height = float(np.clip(0.055 * len(self._lines), 0.17, 0.4))
        _require_few("lines", len(self._lines), _MOST_LINES)
        _require_few("dash patterns", sum(map(len, self._line_levels[1:])), len(_DASHES))
        if not self.is_number:
            _require_few(f"values of {spec.x}", len(self.levels), _MOST_CATEGORIES)
        if "x" in (spec.log or ()) and not (self.is_number and numbers[0] > 0):
            raise InputError(f"log: x needs positive numbers, and {spec.x} has {self.levels[0]}")

    def level(self, setting: str, value: Any) -> str:
        return self._labels.level(setting, value, shown_settings(self._spec))

    def draw(
        self, axes: Axes, strip: Strip, data: pd.DataFrame, here: list[Any], across: int
    ) -> None:
        """`here` has the values of x in this panel, which is one of `across` in its row."""
        spec, quantity = self._spec, strip.quantity
        scaled = [quantity.column, *quantity.limits, *{"at_least", "at_most"} & set(data)]
        data = data.assign(
            **{name: data[name] * (100 if quantity.is_rate else 1) for name in scaled}
        )
        # The first line in the legend is drawn last, on top.
        for rank, key in reversed(list(enumerate(self._lines))):
            line, style = with_values(data, spec.lines, key), self._style(key)
            style["markersize"] = 3.0 if across > 2 else 3.6
            if len(line) and self.is_number:
                self._draw_line(axes, line, quantity, style)
            elif len(line):
                self._draw_dots(axes, line, quantity, style, (rank + 0.5) / len(self._lines) - 0.5)
        values = quantity.data[quantity.column]
        for at in strip.references:
            if values.min() - 0.2 <= at <= values.max() + 0.2:
                rule = axes.axhline if self.is_number else axes.axvline
                rule(at, color=GREY, lw=0.5, ls=":", zorder=0.6)
        if self.is_number:
            numbers = [x for x in here if x is not None] or [
                x for x in self.levels if x is not None
            ]
            _number_axis(axes, numbers, spec.log, 5 if across > 2 else 7)
            axes.grid(not strip.references, axis="y")
        else:
            shown = shown_settings(spec)
            name_rows(axes, [self._category(value, shown) for value in self.levels])
            for place in range(0, len(self.levels), 2):
                axes.axhspan(place - 0.5, place + 0.5, color="#f3f3f3", lw=0, zorder=-1)

    def scale_values(self, axes: Axes, strip: Strip) -> None:
        """Set the axis of the values, which the panels of a strip share."""
        axis = axes.yaxis if self.is_number else axes.xaxis
        set_limits = axes.set_ylim if self.is_number else axes.set_xlim
        quantity, wanted = strip.quantity, self._spec.y_range
        if "y" in (self._spec.log or ()):
            if not (quantity.data[quantity.column] > 0).any() or (wanted and wanted[0] <= 0):
                raise InputError(f"log: y needs positive values of {quantity.measure}")
            (axes.set_yscale if self.is_number else axes.set_xscale)("log", nonpositive="mask")
            set_limits(wanted or axis.get_view_interval(), auto=False)
            _log_ticks(axis)
            return
        if wanted:
            set_limits(wanted)
        elif quantity.is_rate:
            highest = 100 * quantity.data[[quantity.column, *quantity.limits]].max().max()
            top = 100 if not 0 < highest < 50 or self._has_undecided else 1.05 * highest
            set_limits(-0.04 * top, 1.04 * top)
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        if not self.is_number:
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 12):g}"))

    def legend(self) -> tuple[list[tuple[str, Artist]], str]:
        """The keys, and a title if they are bare numbers."""
        spec = self._spec
        keys: list[tuple[str, Artist]] = []
        is_titled = len(spec.lines) == 1 and all(map(_is_number, self._line_levels[0]))
        is_titled = is_titled and spec.lines[0] not in ("agents", "goods")
        for place, setting in enumerate(spec.lines):
            for rank, value in enumerate(self._line_levels[place]):
                style = self._second_style(rank) if place else self._style((value,))
                style |= {"color": GREY, "marker": "o"} if place else {}
                style |= {} if self.is_number else {"ls": "none"}
                name = self._labels.value if is_titled else self.level
                if value is not None or not setting.startswith(OF_ALGORITHM):
                    keys.append((name(setting, value), Line2D([], [], **style)))
        if self._has_undecided:
            marker = "|" if self.is_number else "_"
            bar = Line2D([], [], ls="none", marker=marker, ms=8, mew=4, color=GREY, alpha=0.6)
            keys.append(("Range left by undecided instances", bar))
        return keys, self._labels.title(spec.lines[0]) if is_titled else ""

    def _category(self, value: Any, shown: list[str]) -> str:
        is_text = isinstance(value, str) and self._spec.x != "pareto"
        return (self._labels.value if is_text else self._labels.level)(self._spec.x, value, shown)

    def _style(self, key: tuple) -> dict[str, Any]:
        """The first setting of `lines` gives the colour and marker, and a second the dashes."""
        if key and self._spec.lines[0] == "algorithm":
            style = self._palette.style(key[0])
        else:
            found = self._line_levels[0] if key else [None]
            style = self._palette.series(self._spec.lines[0] if key else "", found)[
                key[0] if key else None
            ]
        return style | (self._second_style(self._line_levels[1].index(key[1])) if key[1:] else {})

    @staticmethod
    def _second_style(rank: int) -> dict[str, Any]:
        fills = ("full", "none", "left", "bottom", "right", "top")
        return {"ls": _DASHES[rank], "fillstyle": fills[rank]}

    def _draw_line(
        self, axes: Axes, line: pd.DataFrame, quantity: Quantity, style: dict[str, Any]
    ) -> None:
        x, colour = line[self._spec.x].astype(float), style["color"]
        y, limits = line[quantity.column], [line[name] for name in quantity.limits]
        if x.isna().all():
            axes.axhline(y.iloc[0], color=colour, ls=style.get("ls", "-"))
            if limits:
                axes.axhspan(*(limit.iloc[0] for limit in limits), color=colour, alpha=0.18, lw=0)
            return
        if limits and len(line) > 1:
            axes.fill_between(x, *limits, color=colour, alpha=0.18, lw=0)
        elif limits:
            axes.vlines(x, *limits, color=colour, lw=0.7)
        if self._has_undecided and "at_most" in line:
            axes.vlines(x, line["at_least"], line["at_most"], color=colour, **_UNDECIDED)
        axes.plot(x, y, markevery=-(-len(line) // 24), **style)

    def _draw_dots(
        self, axes: Axes, dots: pd.DataFrame, quantity: Quantity, style: dict, offset: float
    ) -> None:
        places = [self.levels.index(None if pd.isna(x) else x) for x in dots[self._spec.x]]
        heights, colour = np.array(places) + 0.8 * offset, style["color"]
        if quantity.limits:
            axes.hlines(heights, *(dots[name] for name in quantity.limits), color=colour, lw=0.7)
        if self._has_undecided and "at_most" in dots:
            axes.hlines(heights, dots["at_least"], dots["at_most"], color=colour, **_UNDECIDED)
        axes.plot(dots[quantity.column], heights, **style)[0].set_linestyle("none")


def _across(panels: list[tuple], most: int) -> int:
    """Panels to a row: one for each value of the last setting, or else as even as can be."""
    last = len({panel[-1:] for panel in panels})
    if 1 < last <= most and len(panels) % last == 0:
        return last
    rows = -(-len(panels) // most)
    return -(-len(panels) // rows)


def _require_few(what: str, count: int, most: int) -> None:
    if count > most:
        raise InputError(f"{count} {what} do not fit one figure: choose up to {most} with where")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _number_axis(axes: Axes, values: list[float], log: tuple[str, ...] | None, most: int) -> None:
    """Ticks at the values themselves if they stay apart, and else at round numbers."""
    found = np.array(values, float)
    is_spread = len(found) > 2 and found[0] > 0 and found[-1] / found[0] >= 50
    is_even = len(set(np.diff(found).round(9))) <= 1
    is_log = "x" in log if log is not None else is_spread and not is_even
    axes.set_xscale("log" if is_log else "linear")
    places = np.log(found) if is_log else found
    gap = 0.95 * (places[-1] - places[0]) / most
    if is_log or (np.diff(places) >= gap).all():
        kept = [0]
        for index in range(1, len(places)):
            kept += [index] * bool(places[index] - places[kept[-1]] >= gap)
        ticks = found[kept]
    else:
        locator = MaxNLocator(most - 1, integer=not (found % 1).any(), steps=[1, 2, 2.5, 5, 10])
        ticks = np.array(locator.tick_values(found[0], found[-1])).round(12)
        ticks = ticks[(ticks >= found[0]) & (ticks <= found[-1])]
    axes.set_xticks(ticks, [_tick(tick, ticks) for tick in ticks])
    axes.xaxis.set_minor_locator(NullLocator())
    margin = 0.05 * (places[-1] - places[0]) or 0.5
    ends = np.array([places[0] - margin, places[-1] + margin])
    axes.set_xlim(*(np.exp(ends) if is_log else ends))


def _log_ticks(axis: Axis) -> None:
    low, high = axis.get_view_interval()
    if high / low < 6:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 200 else (1,), numticks=8))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value, (low, high))))
    axis.set_minor_locator(NullLocator())


def _tick(value: float, others: Iterable[float]) -> str:
    """As a power of ten if any number on its axis needs that."""
    if value == 0 or all(other == 0 or 1e-3 <= abs(other) < 1e4 for other in others):
        return f"{value:.4g}".replace("-", "\N{MINUS SIGN}")
    digits, power = f"{value:.2e}".split("e")
    factor = "" if float(digits) == 1 else rf"{float(digits):g}\times"
    return f"${factor}10^{{{int(power)}}}$"
