"""Draws averages against a setting: as lines if it is a number, and as rows of dots if not.

Each quantity gets a row of panels, with one panel for each level of the spec's `panels`. If those
do not fit side by side, the whole band of rows is repeated below. Against a setting that is no
number the axes are turned: its levels run down the left, and the values along the bottom.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from pipeline.report.figures.canvas import (
    DOTTED,
    GREY,
    PAGE,
    LegendKey,
    PaperFigure,
    add_legend,
    name_rows,
    note_on_hidden,
    round_ticks,
    thinned_out,
    width_for,
    wrapped,
)
from pipeline.report.figures.palette import Palette, Style
from pipeline.report.labels import Labels, as_text
from pipeline.report.settings import ALGORITHM_PREFIX, as_level, at_levels, levels
from pipeline.report.specs import Spec
from pipeline.report.statistics.aggregated_run import AggregatedRun
from pipeline.report.statistics.averages import Quantity, compute_averages
from subdiv.errors import InputError

MOST_ACROSS = 4
NOTE_ON_THRESHOLDS = " Dotted lines mark ratios of 1/2, 2/3 or 1."

_MOST_PANELS = 36
_MOST_LINES = 40
_MOST_CATEGORIES = 40
_MOST_STANDARD_CATEGORIES = 14
_MOST_MARKERS_ON_A_LINE = 24
#: These tell apart the levels of a second setting under `lines`.
_DASHES = ("-", (0, (4, 1.6)), (0, (1, 1.2)), (0, (5, 1.4, 1, 1.4)), (0, (2, 3)), (0, (8, 2)))
_FILLS = ("full", "none", "left", "bottom", "right", "top")
_UNDECIDED_RANGE: Style = {"lw": 4, "alpha": 0.45, "capstyle": "butt"}


def draw_lines(run: AggregatedRun, spec: Spec, labels: Labels) -> PaperFigure:
    averages = compute_averages(run, spec, labels)
    figure, hidden = draw_quantities(averages.quantities, averages.spec, labels)
    off_scale = _note_on_log_scale(averages.quantities, spec)
    caption = averages.caption(against=as_text(labels.name(spec.x))) + off_scale
    if "mms_ratio" in spec.y:
        caption += NOTE_ON_THRESHOLDS
    caveat = "" if spec.is_standard else averages.caveat + off_scale
    return figure.described(averages.data, caption + hidden, caveat)


def draw_quantities(
    quantities: list[Quantity], spec: Spec, labels: Labels
) -> tuple[PaperFigure, str]:
    """The figure, and sentences on what a standard one has no room for."""
    hidden = ""
    if spec.is_standard:
        quantities, hidden = _cut_to_fit(quantities, spec.x)
    return _PanelLayout(quantities, spec, labels).draw(), hidden


def _cut_to_fit(quantities: list[Quantity], x: str) -> tuple[list[Quantity], str]:
    """Keep one row's worth of numbers of agents, and the first levels of an x that is no number."""
    data = quantities[0].data
    sizes = thinned_out(data["agents"], MOST_ACROSS)
    all_levels = levels(data[x])
    is_number = x != "seed" and not any(one is None or isinstance(one, str) for one in all_levels)
    shown = all_levels
    if not is_number and not x.startswith(ALGORITHM_PREFIX):
        shown = all_levels[:_MOST_STANDARD_CATEGORIES]
    cut = []
    for quantity in quantities:
        fits = quantity.data["agents"].isin(sizes)
        fits &= ~quantity.data[x].isin(all_levels[len(shown) :])
        cut.append(replace(quantity, data=quantity.data[fits]))
    hidden = note_on_hidden("n", data["agents"], sizes) + note_on_hidden(x, all_levels, shown)
    return cut, hidden


def _note_on_log_scale(quantities: list[Quantity], spec: Spec) -> str:
    if "y" not in (spec.log or ()):
        return ""
    hidden = sum(int((quantity.data[quantity.column] <= 0).sum()) for quantity in quantities)
    return f" The log scale cannot show {hidden:,} values of 0 or less." if hidden else ""


class _PanelLayout:
    """Arranges the panels, and gives them their titles and the labels of their axes."""

    def __init__(self, quantities: list[Quantity], spec: Spec, labels: Labels) -> None:
        self._quantities = quantities
        self._spec = spec
        self._labels = labels
        self._data = pd.concat([quantity.data for quantity in quantities], ignore_index=True)
        self._plotter = LinePlotter(self._data, spec, labels)
        #: The levels of `spec.panels` in each panel of a quantity.
        self._panels = labels.settings.combinations(self._data, spec.panels)
        _require_few("panels", len(self._panels) * len(quantities), _MOST_PANELS)
        self._width = width_for(len(self._panels), spec.width)
        self._across = self._panels_across()
        self._down = math.ceil(len(self._panels) / self._across) * len(quantities)

    def draw(self) -> PaperFigure:
        spec, plotter = self._spec, self._plotter
        height = spec.height or self._panel_height() * self._down + 0.25
        figure = PaperFigure.of_size(self._width, height)
        all_axes = figure.subplots(self._down, self._across, squeeze=False)
        for axes in all_axes.flat:
            axes.set_visible(False)
        for number, quantity in enumerate(self._quantities):
            first = all_axes[number, 0]
            for place, panel in enumerate(self._panels):
                band, column = divmod(place, self._across)
                axes = all_axes[band * len(self._quantities) + number, column]
                axes.set_visible(True)
                if axes is not first:
                    share_values = axes.sharey if plotter.is_number else axes.sharex
                    share_values(first)
                x_levels = levels(at_levels(self._data, spec.panels, panel)[spec.x])
                data = at_levels(quantity.data, spec.panels, panel)
                plotter.draw(axes, quantity, data, x_levels, self._across)
                self._label(axes, number, place, height)
            plotter.scale_values(first, quantity)
        add_legend(figure, plotter.legend_keys(), plotter.legend_title(), grow=spec.height is None)
        figure.align_ylabels()
        return figure

    def _label(self, axes: Axes, number: int, place: int, height: float) -> None:
        """Label the panel at `place` among those of the quantity with this `number`."""
        spec = self._spec
        title = self._quantities[number].title
        is_leftmost = place % self._across == 0
        axes.tick_params(labelleft=is_leftmost)
        if number == 0 and spec.panels:
            heading = self._labels.combination(
                spec.panels, self._panels[place], spec.shown_settings
            )
            axes.set_title(wrapped(heading, 0.9 * self._width / self._across))
        if not self._plotter.is_number:
            axes.set_xlabel(wrapped(title, 0.75 * self._width / self._across))
            return
        is_last_quantity = number == len(self._quantities) - 1
        axes.tick_params(labelbottom=is_last_quantity)
        if is_last_quantity and place + self._across >= len(self._panels):
            axes.set_xlabel(wrapped(self._labels.title(spec.x), 0.9 * self._width / self._across))
        if is_leftmost:
            axes.set_ylabel(wrapped(title, 0.85 * height / self._down))

    def _panels_across(self) -> int:
        """One for each level of the last setting under `panels`, or else as even as can be."""
        most = MOST_ACROSS
        if self._width != PAGE:
            most = 2 if self._plotter.is_number else 1
        count = len(self._panels)
        last_levels = len({panel[-1:] for panel in self._panels})
        if 1 < last_levels <= most and count % last_levels == 0:
            return last_levels
        return math.ceil(count / math.ceil(count / most))

    def _panel_height(self) -> float:
        """In inches."""
        if not self._plotter.is_number:
            return 0.6 + len(self._plotter.x_levels) * self._plotter.category_height
        tallest = 2.1 if self._across == 1 else 1.85
        return min(tallest, max(5.6 / self._down, 1.2))


class LinePlotter:
    """Draws the lines of one panel at a time, each in the same style in every panel."""

    def __init__(self, data: pd.DataFrame, spec: Spec, labels: Labels) -> None:
        """`data` has the points of all panels."""
        settings = labels.settings
        self._spec = spec
        self._labels = labels
        self._palette = Palette(settings)
        #: The levels of `spec.lines` on each line, and all the levels of each of those settings.
        self._lines = settings.combinations(data, spec.lines)
        self._line_levels = {name: settings.levels(data[name]) for name in spec.lines}
        self._has_undecided = "at_most" in data and (data["at_most"] > data["at_least"]).any()
        self.x_levels = settings.levels(data[spec.x])
        numbers = self.x_levels
        if spec.x.startswith(ALGORITHM_PREFIX):  # an algorithm that lacks it gets a flat line
            numbers = [level for level in self.x_levels if level is not None]
        #: Whether x is on a scale. If not, its levels are categories.
        self.is_number = spec.x != "seed" and bool(numbers) and all(map(_is_number, numbers))
        self.category_height = float(np.clip(0.055 * len(self._lines), 0.17, 0.4))

        _require_few("lines", len(self._lines), _MOST_LINES)
        if len(spec.lines) == 2:
            _require_few("dash patterns", len(self._line_levels[spec.lines[1]]), len(_DASHES))
        if not self.is_number:
            _require_few(f"values of {spec.x}", len(self.x_levels), _MOST_CATEGORIES)
        if "x" in (spec.log or ()) and not (self.is_number and numbers[0] > 0):
            least = numbers[0] if self.is_number else self.x_levels[0]
            raise InputError(f"log: x needs positive numbers, and {spec.x} has {least}")

    def draw(
        self, axes: Axes, quantity: Quantity, data: pd.DataFrame, x_levels: list[Any], across: int
    ) -> None:
        """Draw a quantity's `data` in a panel with these `x_levels`, one of `across` in its row."""
        is_narrow = across > 2
        if quantity.is_rate:
            data = _in_percent(data, quantity)
        # The first line in the legend is drawn last, on top.
        for rank, key in reversed(list(enumerate(self._lines))):
            line = at_levels(data, self._spec.lines, key)
            if line.empty:
                continue
            style = self._style(key) | {"markersize": 3.0 if is_narrow else 3.6}
            if self.is_number:
                self._draw_line(axes, line, quantity, style)
            else:
                offset = (rank + 0.5) / len(self._lines) - 0.5
                self._draw_dots(axes, line, quantity, style, offset)
        self._draw_thresholds(axes, quantity)
        if self.is_number:
            numbers = [level for level in x_levels if level is not None]
            if not numbers:  # this panel has only flat lines
                numbers = [level for level in self.x_levels if level is not None]
            _set_number_axis(axes, numbers, self._spec.log, most_ticks=5 if is_narrow else 7)
            axes.grid(not _thresholds(quantity), axis="y")
        else:
            name_rows(axes, [self._category_label(level) for level in self.x_levels])
            for place in range(0, len(self.x_levels), 2):
                axes.axhspan(place - 0.5, place + 0.5, color="#f3f3f3", lw=0, zorder=-1)

    def scale_values(self, axes: Axes, quantity: Quantity) -> None:
        """Set the axis of the values, which all panels of a quantity have in common."""
        axis = axes.yaxis if self.is_number else axes.xaxis
        set_limits = axes.set_ylim if self.is_number else axes.set_xlim
        set_scale = axes.set_yscale if self.is_number else axes.set_xscale
        wanted = self._spec.y_range
        if "y" in (self._spec.log or ()):
            if not (quantity.data[quantity.column] > 0).any() or (wanted and wanted[0] <= 0):
                raise InputError(f"log: y needs positive values of {quantity.result}")
            set_scale("log", nonpositive="mask")
            set_limits(wanted or axis.get_view_interval(), auto=False)
            _set_log_ticks(axis)
            return
        if wanted:
            set_limits(wanted)
        elif quantity.is_rate:
            highest = 100 * quantity.data[[quantity.column, *quantity.interval]].max().max()
            zooms_in = 0 < highest < 50 and not self._has_undecided
            top = 1.05 * highest if zooms_in else 100
            set_limits(-0.04 * top, 1.04 * top)
        axis.set_major_locator(round_ticks(5))
        if not self.is_number:
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 12):g}"))

    def legend_title(self) -> str:
        """The setting of the lines if the keys are bare numbers, and else nothing."""
        return self._labels.title(self._spec.lines[0]) if self._keys_are_numbers() else ""

    def legend_keys(self) -> list[LegendKey]:
        keys = [key for setting in self._spec.lines for key in self.keys_of(setting)]
        if self._has_undecided:
            marker = "|" if self.is_number else "_"
            bar = Line2D([], [], ls="none", marker=marker, ms=8, mew=4, color=GREY, alpha=0.6)
            keys.append(("Range left by undecided instances", bar))
        return keys

    def keys_of(self, setting: str) -> list[LegendKey]:
        """The keys for the levels of one setting under `lines`."""
        keys: list[LegendKey] = []
        for level in self._line_levels[setting]:
            if level is None and setting.startswith(ALGORITHM_PREFIX):
                continue
            if setting == self._spec.lines[0]:
                style = self._colour_and_marker(level)
            else:
                style = self._dashes(level) | {"color": GREY, "marker": "o"}
            if not self.is_number:
                style["ls"] = "none"
            if self._keys_are_numbers():
                label = self._labels.value(setting, level)
            else:
                label = self._labels.level(setting, level, self._spec.shown_settings)
            keys.append((label, Line2D([], [], **style)))
        return keys

    def _keys_are_numbers(self) -> bool:
        """Keys such as "n = 3" are short enough to keep their setting's name."""
        if len(self._spec.lines) != 1:
            return False
        (setting,) = self._spec.lines
        are_numbers = all(map(_is_number, self._line_levels[setting]))
        return are_numbers and setting not in ("agents", "goods")

    def _category_label(self, level: Any) -> str:
        spec = self._spec
        if isinstance(level, str) and spec.x != "pareto":
            return self._labels.value(spec.x, level, spec.shown_settings)
        return self._labels.level(spec.x, level, spec.shown_settings)

    def _style(self, key: tuple) -> Style:
        """The first setting of `lines` gives the colour and marker, and a second the dashes."""
        if not key:
            return self._palette.series("", [None])[None]
        style = self._colour_and_marker(key[0])
        return style | self._dashes(key[1]) if len(key) == 2 else style

    def _colour_and_marker(self, level: Any) -> Style:
        setting = self._spec.lines[0]
        if setting == "algorithm":
            return self._palette.style(level)
        return self._palette.series(setting, self._line_levels[setting])[level]

    def _dashes(self, level: Any) -> Style:
        rank = self._line_levels[self._spec.lines[1]].index(level)
        return {"ls": _DASHES[rank], "fillstyle": _FILLS[rank]}

    def _draw_line(self, axes: Axes, line: pd.DataFrame, quantity: Quantity, style: Style) -> None:
        colour = style["color"]
        x = line[self._spec.x].astype(float)
        y = line[quantity.column]
        is_flat = x.isna().all()
        if is_flat:
            axes.axhline(y.iloc[0], color=colour, ls=style.get("ls", "-"))
        if quantity.interval:
            low, high = (line[name] for name in quantity.interval)
            if is_flat:
                axes.axhspan(low.iloc[0], high.iloc[0], color=colour, alpha=0.18, lw=0)
            elif len(line) > 1:
                axes.fill_between(x, low, high, color=colour, alpha=0.18, lw=0)
            else:
                axes.vlines(x, low, high, color=colour, lw=0.7)
        if is_flat:
            return
        if self._has_undecided and "at_most" in line:
            axes.vlines(x, line["at_least"], line["at_most"], color=colour, **_UNDECIDED_RANGE)
        axes.plot(x, y, markevery=math.ceil(len(line) / _MOST_MARKERS_ON_A_LINE), **style)

    def _draw_dots(
        self, axes: Axes, dots: pd.DataFrame, quantity: Quantity, style: Style, offset: float
    ) -> None:
        """Draw a dot in each category, at an `offset` from its middle, between -1/2 and 1/2."""
        colour = style["color"]
        places = [self.x_levels.index(as_level(x)) for x in dots[self._spec.x]]
        heights = np.array(places) + 0.8 * offset
        if quantity.interval:
            low, high = (dots[name] for name in quantity.interval)
            axes.hlines(heights, low, high, color=colour, lw=0.7)
        if self._has_undecided and "at_most" in dots:
            axes.hlines(
                heights, dots["at_least"], dots["at_most"], color=colour, **_UNDECIDED_RANGE
            )
        unjoined: Style = style | {"ls": "none"}
        axes.plot(dots[quantity.column], heights, **unjoined)

    def _draw_thresholds(self, axes: Axes, quantity: Quantity) -> None:
        """Dot those that the points come near, so that a far one does not stretch the axis."""
        values = quantity.data[quantity.column]
        draw_rule = axes.axhline if self.is_number else axes.axvline
        for threshold in _thresholds(quantity):
            if values.min() - 0.2 <= threshold <= values.max() + 0.2:
                draw_rule(threshold, zorder=0.6, **DOTTED)


def _thresholds(quantity: Quantity) -> tuple[float, ...]:
    if quantity.is_difference:
        return (0,)
    if quantity.result != "mms_ratio":
        return ()
    return (1,) if quantity.column == "mean" else (1 / 2, 2 / 3, 1)


def _in_percent(data: pd.DataFrame, quantity: Quantity) -> pd.DataFrame:
    names = [quantity.column, *quantity.interval, "at_least", "at_most"]
    return data.assign(**{name: data[name] * 100 for name in names if name in data})


def _require_few(what: str, count: int, most: int) -> None:
    if count > most:
        raise InputError(f"{count} {what} do not fit one figure: choose up to {most} with where")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _set_number_axis(
    axes: Axes, x_levels: list[float], log: tuple[str, ...] | None, most_ticks: int
) -> None:
    """Set the x axis, with ticks at the levels themselves if they stay apart."""
    numbers = np.array(x_levels, float)
    is_log = _suits_log_scale(numbers) if log is None else "x" in log
    axes.set_xscale("log" if is_log else "linear")
    places = np.log(numbers) if is_log else numbers
    span = places[-1] - places[0]
    least_gap = 0.95 * span / most_ticks
    if is_log or (np.diff(places) >= least_gap).all():
        kept = [0]
        for index in range(1, len(places)):
            if places[index] - places[kept[-1]] >= least_gap:
                kept.append(index)
        ticks = numbers[kept]
    else:
        are_whole = not (numbers % 1).any()
        locator = MaxNLocator(most_ticks - 1, integer=are_whole, steps=[1, 2, 2.5, 5, 10])
        ticks = np.array(locator.tick_values(numbers[0], numbers[-1])).round(12)
        ticks = ticks[(ticks >= numbers[0]) & (ticks <= numbers[-1])]
    axes.set_xticks(ticks, [_tick_label(tick, ticks) for tick in ticks])
    axes.xaxis.set_minor_locator(NullLocator())
    margin = 0.05 * span or 0.5
    ends = np.array([places[0] - margin, places[-1] + margin])
    left, right = np.exp(ends) if is_log else ends
    axes.set_xlim(left, right)


def _suits_log_scale(numbers: np.ndarray) -> bool:
    """Whether rising numbers span a factor of 50 at uneven steps, as 1, 10 and 100 do."""
    is_wide = len(numbers) > 2 and numbers[0] > 0 and numbers[-1] / numbers[0] >= 50
    return is_wide and len(set(np.diff(numbers).round(9))) > 1


def _set_log_ticks(axis: Axis) -> None:
    low, high = axis.get_view_interval()
    if high / low < 6:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        multiples = (1, 2, 5) if high / low < 200 else (1,)
        axis.set_major_locator(LogLocator(subs=multiples, numticks=8))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick_label(value, (low, high))))
    axis.set_minor_locator(NullLocator())


def _tick_label(value: float, others: Iterable[float]) -> str:
    """A plain number, or a power of ten if any of the `others` on its axis needs that."""
    if value == 0 or all(other == 0 or 1e-3 <= abs(other) < 1e4 for other in others):
        return f"{value:.4g}".replace("-", "\N{MINUS SIGN}")
    digits, power = f"{value:.2e}".split("e")
    factor = "" if float(digits) == 1 else rf"{float(digits):g}\times"
    return f"${factor}10^{{{int(power)}}}$"
