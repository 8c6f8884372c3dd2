"""Draw an allocation: a line for each agent, with her values, her pieces and her MMS ratio.

On the left is a table with a unit square for each agent and good. In it stands her density over the
good, pale where she only values it and strong where she holds it. On the right are bars of ratios.
"""

import io
import math
import os
import warnings
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from subdiv.checks.report import Report
from subdiv.errors import InputError
from subdiv.model.allocation import Allocation
from subdiv.model.instance import Instance
from subdiv.text.terminal import printable, shorten, tell, width

# Each format with the metadata that would otherwise differ from run to run.
_FORMATS = {".png": {}, ".pdf": {"CreationDate": None}, ".svg": {"Date": None}}
_FALLBACK_FONTS = (
    "Noto Sans CJK SC", "Noto Sans CJK JP", "WenQuanYi Zen Hei", "Microsoft YaHei", "PingFang SC",
    "Arial Unicode MS", "Noto Sans",
)  # fmt: skip
_MOST_LABELS = 60
_MOST_VALUES_DRAWN = 50_000
#: Parts of goods get a label only in a table with at most this many agents, and as many goods.
_LARGEST_WITH_PARTS = 20
# As fractions of a square. What is held shows at `_LOWEST`, even if it is worth nothing.
_MARGIN, _TALLEST, _LOWEST = 0.06, 0.68, 0.03
_LONGEST_BAR = 3.0

#: The four corners of a rectangle.
Box = list[tuple[float, float]]


class _Look(NamedTuple):
    colour: str
    label: str


#: By whether the agent holds the piece, and whether she can divide the good.
_LOOKS = {
    (True, True): _Look("#0072B2", "gets, can divide"),
    (False, True): _Look("#C5DFEF", "values, can divide"),
    (True, False): _Look("#D55E00", "gets, cannot divide"),
    (False, False): _Look("#F6DAC4", "values, cannot divide"),
}


class _Segment(NamedTuple):
    """A stretch of a good on which an agent's density is constant."""

    start: Fraction
    stop: Fraction
    density: Fraction


def check_plot_path(path: str | os.PathLike[str]) -> None:
    """Refuse a path that could not be written, before any work goes into the figure."""
    target = Path(path)
    if target.suffix.lower() not in _FORMATS:
        raise InputError(f"{target}: a plot's name must end in one of {', '.join(_FORMATS)}")
    if os.path.isdir(target):
        raise InputError(f"{target}: this is a folder, not a file")


def plot_allocation(
    instance: Instance,
    allocation: Allocation,
    report: Report,
    path: str | os.PathLike[str],
    title: str = "",
) -> None:
    """Write the figure in the format that the path's suffix names."""
    check_plot_path(path)
    target = Path(path)
    image = io.BytesIO()
    suffix = target.suffix.lower()
    with matplotlib.rc_context(_style()), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure = draw_allocation(instance, allocation, report, title)
        figure.savefig(image, format=suffix[1:], dpi=150, metadata=_FORMATS[suffix])
    if any("missing from" in str(warning.message) for warning in caught):
        tell("warning", "no installed font has every letter of the names, so the plot has gaps")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(image.getvalue())
    except OSError as error:
        raise InputError(f"{target}: cannot write it: {error.strerror}") from None


def draw_allocation(
    instance: Instance, allocation: Allocation, report: Report, title: str
) -> Figure:
    agents = [_label(name) for name in instance.agents]
    goods = [_label(name) for name in instance.goods]
    table_width = min(max(0.75 * len(goods), 4.0), 12.0)
    table_height = min(max(0.75 * len(agents), 1.4), 10.0)
    are_goods_slanted = _inches_of_longest(goods) * len(goods) > 0.95 * table_width
    height = table_height + 1.3
    if are_goods_slanted:
        height += _inches_of_longest(goods) * 0.8
    size = _inches_of_longest(agents) + table_width + 2.6, height
    figure = Figure(figsize=size, layout="constrained")
    table, bars = figure.subplots(1, 2, sharey=True, width_ratios=[table_width, 2.0])
    _draw_values(table, instance, allocation._arranged(instance.agents, instance.goods))
    _draw_ratios(bars, report)
    _set_ticks(table.yaxis, agents)
    if are_goods_slanted:
        angle = 40 if len(goods) <= 25 else 90
        slant = {"rotation": angle, "ha": "right", "va": "center", "rotation_mode": "anchor"}
        _set_ticks(table.xaxis, goods, **slant)
    else:
        _set_ticks(table.xaxis, goods)
    figure.suptitle(shorten(printable(title), 90), x=0.01, ha="left", fontweight="bold")
    handles = [Patch(color=look.colour, label=look.label) for look in _LOOKS.values()]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _style() -> dict[Any, Any]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return {
        "font.family": ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)],
        "font.size": 8.5,
        "text.parse_math": False,  # a name may hold a $
        "text.usetex": False,
        "pdf.fonttype": 42,
        "svg.hashsalt": "subdiv",
    }


def _draw_values(axes: Axes, instance: Instance, allocation: Allocation) -> None:
    agents, goods = len(instance.agents), len(instance.goods)
    boxes = _boxes(instance, allocation)
    if max(agents, goods) <= _LARGEST_WITH_PARTS:
        for agent, parts in enumerate(allocation.shares):
            for good, part in enumerate(parts):
                if 0 < part < 1:
                    label = _part_label(part)
                    axes.text(good + 0.5, agent + 0.16, label, ha="center", va="center", size=7.5)
    for kind in sorted(_LOOKS):  # what is held comes last, and so lies on top
        axes.add_collection(
            PolyCollection(boxes[kind], facecolors=_LOOKS[kind].colour, linewidths=0)
        )
    axes.hlines([agent + 1 - _MARGIN for agent in range(agents)], 0, goods, "0.8", linewidth=0.4)
    axes.set(xlim=(0, max(goods, 1)), ylim=(agents, 0))
    axes.set_title("Height: value to the agent, relative to her highest", loc="left", size=8.5)
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)


def _boxes(instance: Instance, allocation: Allocation) -> dict[tuple[bool, bool], list[Box]]:
    """The rectangles of the table, under the keys of `_LOOKS`."""
    agents, goods = len(instance.agents), len(instance.goods)
    draws_values = agents * goods <= _MOST_VALUES_DRAWN
    boxes = defaultdict(list)
    for agent in range(agents):
        segments_of = [_segments(instance, agent, good) for good in range(goods)]
        densities = (segment.density for segments in segments_of for segment in segments)
        highest = max(densities, default=0) or 1
        for good, segments in enumerate(segments_of):
            divides = instance.divisible[agent][good]
            for segment in segments:
                height = float(segment.density / highest) * _TALLEST
                if segment.density and draws_values:
                    valued = _box(agent, good, segment.start, segment.stop, height)
                    boxes[False, divides].append(valued)
                for start, stop in allocation.intervals[agent][good]:
                    start, stop = max(start, segment.start), min(stop, segment.stop)
                    if start < stop:
                        held = _box(agent, good, start, stop, max(height, _LOWEST))
                        boxes[True, divides].append(held)
    return boxes


def _segments(instance: Instance, agent: int, good: int) -> list[_Segment]:
    density = instance.densities[agent][good]
    if not density:
        return [_Segment(Fraction(0), Fraction(1), instance.values[agent][good])]
    edges = pairwise((Fraction(0), *density.breakpoints, Fraction(1)))
    return [
        _Segment(start, stop, height)
        for (start, stop), height in zip(edges, density.heights, strict=True)
    ]


def _box(agent: int, good: int, start: Fraction, stop: Fraction, height: float) -> Box:
    left, right = (good + _MARGIN + float(end) * (1 - 2 * _MARGIN) for end in (start, stop))
    base = agent + 1 - _MARGIN
    return [(left, base), (right, base), (right, base - height), (left, base - height)]


def _draw_ratios(axes: Axes, report: Report) -> None:
    lengths = [float(min(ratio or 0, _LONGEST_BAR)) for ratio in report.ratios]
    centres = [agent + 0.6 for agent in range(len(lengths))]
    axes.barh(centres, lengths, height=0.45, color="0.72")
    end = max(1.0, *lengths)
    if len(lengths) <= _MOST_LABELS:
        for centre, ratio, share in zip(centres, report.ratios, report.mms, strict=True):
            axes.text(end * 1.04, centre, _ratio_label(ratio, share.exact), va="center")
    for level, style in ((2 / 3, ":"), (1, "-")):
        axes.axvline(level, color="0.2", linestyle=style, linewidth=0.8)
    whole = range(1, int(end) + 1)
    labels = [f"{tick}+" if tick == _LONGEST_BAR else str(tick) for tick in whole]
    axes.set_xticks([0, 2 / 3, *whole], ["0", "⅔", *labels])
    axes.set_xlim(0, end * 1.35)
    title = "Every maximin share is 0" if report.mms_ratio is None else "Utility / maximin share"
    axes.set_title(title, loc="left", size=8.5)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(axis="y", length=0)


def _set_ticks(axis: Axis, labels: Sequence[str], **look: Any) -> None:
    """Put each label at the middle of its square, or only every few if there are too many."""
    step = max(math.ceil(len(labels) / _MOST_LABELS), 1)
    axis.set_ticks([index + 0.5 for index in range(0, len(labels), step)], labels[::step], **look)


def _inches_of_longest(labels: Sequence[str]) -> float:
    return 0.075 * max(map(width, labels), default=0)


def _label(name: str) -> str:
    return shorten(printable(name), 28)


def _part_label(part: Fraction) -> str:
    """A short fraction, or else a percentage that reads as neither nothing nor all."""
    if part.denominator <= 20:
        return str(part)
    return f"{min(max(float(part), 0.01), 0.99):.0%}"


def _ratio_label(ratio: Fraction | None, is_exact: bool) -> str:
    """The ratio rounded down, so that it never seems to reach a threshold that it misses."""
    if ratio is None:
        return "share 0"
    text = f"{int(ratio * 100) / 100:.2f}" if ratio < 100 else "100+"
    return text if is_exact else f"≥ {text}"
