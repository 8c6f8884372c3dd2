"""What all figures share: sizes, fonts, each algorithm's look, and repeatable files."""

import io
import re
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from functools import cache
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from pipeline.report.labels import as_text
from pipeline.report.settings import RunSettings, levels
from subdiv.text.escaping import code_point

#: Inches: one column of a two-column paper, and both.
COLUMN, PAGE = 3.3, 6.9
GREY = "#666666"

_STYLE = {
    # Both fonts come with matplotlib, so every machine draws the same glyphs.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "pdf.fonttype": 42,
    "text.hinting": "no_hinting",
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titlepad": 4,
    "figure.labelsize": 8,
    "xtick.labelsize": 7.5,
    "ytick.labelsize": 7.5,
    "axes.linewidth": 0.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "xtick.major.width": 0.5,
    "ytick.major.width": 0.5,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "xtick.major.pad": 2,
    "ytick.major.pad": 2,
    "grid.color": "#e8e8e8",
    "grid.linewidth": 0.5,
    "lines.linewidth": 0.9,
    "lines.markersize": 3.6,
    "lines.markeredgewidth": 0.5,
    "legend.title_fontsize": 8,
    "legend.frameon": False,
    "legend.handletextpad": 0.4,
    "legend.handlelength": 1.9,
    "legend.columnspacing": 1.2,
    "legend.labelspacing": 0.3,
    "legend.borderaxespad": 0.1,
    "figure.dpi": 300,
}

# From the colour-blind-safe palettes of Okabe and Ito, and of Paul Tol.
_STYLES = {
    "mms_two_agents": ("#0072B2", "o"),
    "mms_three_agents": ("#332288", "p"),
    "mms_half": ("#56B4E9", "s"),
    "efxm_charity": ("#009E73", "^"),
    "ef1m_round_robin": ("#E69F00", "v"),
    "mms_polished": ("#D55E00", "D"),
    "round_robin": ("#CC79A7", "P"),
    "equal_split": ("#888888", "X"),
    "max_welfare": ("#882255", "<"),
    "naive_cut_and_choose": ("#999933", ">"),
    "best_mms": ("#000000", "*"),
    "max_nash": ("#117733", "h"),
    "envy_cycle": ("#44AA99", "8"),
    "mms_three_quarters": ("#6B4C00", "H"),
    "efm_mixed": ("#AA4499", (4, 1, 0)),
    "weighted_picking": ("#A0522D", (3, 0, 30)),
    "leximin": ("#445566", (6, 1, 0)),
}
#: For the user's own algorithms: stronger than the built-in ones, so that they stand out.
_SPARE_COLOURS = (
    "#E4002B", "#7B2FF7", "#00A800", "#FF2FD0", "#0038FF", "#00C2C2",
    "#7A3B00", "#C2B000", "#004040", "#FF9070", "#9E9EFF", "#5C005C",
)  # fmt: skip
_SPARE_MARKERS = ("d", (5, 1, 180), (3, 1, 0), (4, 1, 45), (3, 1, 180), (5, 0, 180), "o", "s", "^")
#: For the values of a setting.
_SERIES_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E6B400", "#000000", "#56B4E9")
_SERIES_MARKERS = "os^Dv<>Ph"
#: The mean width of a letter, in inches.
_LETTER = 0.052


class PaperFigure(Figure):
    """A figure that keeps its fonts wherever it is drawn, and knows what it shows."""

    data: pd.DataFrame
    caption: str
    #: The part of the caption that warns of something.
    caveat: str

    @classmethod
    def of_size(cls, width: float, height: float) -> "PaperFigure":
        figure = cls((width, height), layout="constrained")
        FigureCanvasAgg(figure)
        return figure

    def described(self, data: pd.DataFrame, caption: str, caveat: str = "") -> "PaperFigure":
        self.data, self.caption, self.caveat = data, caption, caveat.strip()
        return self

    def draw(self, renderer: RendererBase) -> None:
        # Ticks are made, and fonts looked up, only now.
        with paper_style():
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with paper_style():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png", dpi=150)
        return png.getvalue()


class Palette:
    """One colour and marker for each algorithm, the same in every figure of a run.

    Each of the user's own gets the colour that is furthest from all that the run has taken.
    """

    def __init__(self, settings: RunSettings) -> None:
        self._cells, self._roster = settings.cells, settings.roster
        names = list(settings.algorithms["algorithm"])
        self._styles = {
            n: _STYLES[n] for n in names if n in _STYLES and not settings.roster.is_own(n)
        }
        others = [name for name in names if name not in self._styles]
        others.sort(key=lambda name: not settings.roster.is_own(name))
        free: list[str] = []
        for place, name in enumerate(others):
            free = free or list(_SPARE_COLOURS)
            taken = [colour for colour, _ in self._styles.values()] or ["#000000"]
            colour = max(free, key=lambda one: min(colour_distance(one, other) for other in taken))
            free.remove(colour)
            self._styles[name] = colour, _SPARE_MARKERS[place % len(_SPARE_MARKERS)]

    def colour(self, algorithm: str) -> str:
        return self.style(algorithm)["color"]

    def style(self, algorithm: str) -> dict[str, Any]:
        """An id that lacks the parameter along an axis looks like its first variant."""
        roster = self._roster
        variants = (
            other
            for other in self._styles
            if roster.family(other) == roster.family(algorithm)
            and roster.given(algorithm).items() <= roster.given(other).items()
        )
        colour, marker = self._styles.get(algorithm) or self._styles[next(variants)]
        return {"color": colour, "marker": marker}

    def series(self, setting: str, values: list[Any]) -> dict[Any, dict[str, Any]]:
        """A colour and marker for each value of a setting. Many numbers go from dark to light."""
        is_text = any(isinstance(value, str) for value in values)
        if is_text and setting in self._cells:  # a distribution looks the same in every figure
            in_run = levels(self._cells[setting])
            known = in_run if len(in_run) <= len(_SERIES_COLOURS) else values
        else:
            known = values
        colours = [*_SERIES_COLOURS, *_SPARE_COLOURS]
        if len(known) > (len(colours) if is_text else 4):
            shades = mpl.colormaps["plasma"](np.linspace(0, 0.85, len(known)))
            colours = list(map(to_hex, shades))
        styles = zip(known, colours, cycle(_SERIES_MARKERS), strict=False)
        return {key: {"color": c, "marker": m} for key, c, m in styles if key in values}

    def key(self, algorithm: str) -> Artist:
        return Line2D([], [], ls="none", **self.style(algorithm))


def colour_distance(first: str, second: str) -> float:
    """Roughly as the eye sees it, by the "redmean" weights. Black to white is 3."""
    ours, theirs = np.array(to_rgb(first)), np.array(to_rgb(second))
    red = (ours[0] + theirs[0]) / 2
    return float(np.dot((2 + red, 4, 3 - red), (ours - theirs) ** 2) ** 0.5)


def paper_style() -> AbstractContextManager:
    """Our settings on top of matplotlib's own, whatever the user's matplotlibrc says."""
    return matplotlib.style.context(["default", _STYLE])


def drawable(label: str) -> str:
    """With the code point of each character that the fonts lack."""
    return "".join(c if c == "\n" or c in _glyphs() else code_point(c) for c in label)


def wrapped(label: str, inches: float) -> str:
    """A label in lines of about this width. Mathematics is never broken."""
    lines = []
    for given in drawable(label).split("\n"):
        lines.append("")
        for word in re.findall(r"(?:(?<!\\)\$.+?(?<!\\)\$|\S)+", given):
            if lines[-1] and len(as_text(f"{lines[-1]} {word}")) * _LETTER > inches:
                lines.append("")
            lines[-1] = f"{lines[-1]} {word}".lstrip()
    return "\n".join(lines)


def add_legend(
    figure: Figure, keys: Sequence[tuple[str, Artist]], title: str = "", grow: bool = True
) -> None:
    """Put the keys above the panels, in as many columns as fit, and make room for them."""
    for rows in range(1, len(keys) + 1):
        legend = figure.legend(
            [handle for _, handle in keys],
            ["x"] * len(keys),
            loc="outside upper center",
            ncols=-(-len(keys) // rows),
            title=drawable(title) or None,
        )
        # Set afterwards, since matplotlib may drop a label that starts with an underscore.
        for slot, (text, _) in zip(legend.get_texts(), keys, strict=True):
            slot.set_text(wrapped(text, 0.8 * figure.get_figwidth()))
        box = legend.get_window_extent()
        if box.width < 0.98 * figure.bbox.width or rows == len(keys):
            figure.set_figheight(round(figure.get_figheight() + grow * box.height / figure.dpi, 2))
            return
        legend.remove()


def name_rows(axes: Axes, labels: Sequence[str]) -> None:
    """Make the y axis a list of labels, from the top down."""
    axes.set_yticks(range(len(labels)), list(map(drawable, labels)))
    axes.set_ylim(len(labels) - 0.4, -0.7)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def rate_bars(axes: Axes, places: Sequence[int], rates: pd.DataFrame, colours: Any) -> None:
    """Bars from 0 to 100%, with intervals that show on dark colours too."""
    axes.barh(places, 100, height=0.7, color="#f0f0f0")
    axes.barh(places, 100 * rates["rate"].fillna(0.0), height=0.7, color=colours)
    halo = [withStroke(linewidth=1.2, foreground="white")]
    limits = 100 * rates["low"], 100 * rates["high"]
    axes.hlines(places, *limits, color="black", lw=0.6, path_effects=halo)
    axes.set_xticks([0, 50, 100])
    axes.spines["bottom"].set_bounds(0, 100)


def spread(values: Iterable[Any], most: int) -> list[Any]:
    """The distinct values in order, thinned out evenly to `most`."""
    ordered = sorted(set(values))
    places = np.linspace(0, len(ordered) - 1, min(most, len(ordered))).round()
    return [ordered[int(place)] for place in places]


def only_shown(name: str, values: Iterable[Any], shown: Sequence[Any]) -> str:
    hidden = len(set(values)) - len(shown)
    return f" The CSV file also has {hidden} more values of {name}." if hidden else ""


def render(figure: Figure) -> tuple[bytes, bytes]:
    """The PDF and the PNG, with no date in either."""
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    # The layout solver's last digits differ from one process to the next.
    for axes in figure.axes:
        bounds = np.array(axes.get_position(original=True).bounds)
        axes.set_position(tuple(np.round(bounds + np.pi * 1e-7, 4)))
    pdf, png = io.BytesIO(), io.BytesIO()
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    figure.savefig(png, format="png")
    return pdf.getvalue(), png.getvalue()


@cache
def _glyphs() -> frozenset[str]:
    folder = Path(mpl.get_data_path(), "fonts", "ttf")
    fonts = (FT2Font(str(folder / name)) for name in ("STIXGeneral.ttf", "DejaVuSans.ttf"))
    return frozenset(filter(str.isprintable, (chr(c) for f in fonts for c in f.get_charmap())))
