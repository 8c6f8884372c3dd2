"""What all figures have in common: sizes, fonts, legends, and files that repeat byte for byte."""

import io
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from functools import cache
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
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from pipeline.report.labels import MATHEMATICS, as_text
from subdiv.text.escaping import code_point

#: Inches: one column of a two-column paper, and both.
COLUMN, PAGE = 3.3, 6.9
GREY = "#666666"
#: The look of a line that marks a threshold.
DOTTED: dict[str, Any] = {"color": GREY, "lw": 0.5, "ls": ":"}

#: An entry of a legend: its label, and what stands beside that.
LegendKey = tuple[str, Artist]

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
        """Attach what the figure shows, and return it."""
        self.data = data
        self.caption = caption
        self.caveat = caveat.strip()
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


def paper_style() -> AbstractContextManager:
    """Our settings on top of matplotlib's own, whatever the user's matplotlibrc says."""
    return matplotlib.style.context(["default", _STYLE])


def width_for(panels: int, columns: int | None = None) -> float:
    """A figure's width in inches. Unless `columns` says otherwise, several panels take a page."""
    if columns is None:
        return PAGE if panels > 1 else COLUMN
    return PAGE if columns > 1 else COLUMN


def drawable(label: str) -> str:
    """The label with the code point in place of each character that the fonts lack."""
    return "".join(
        character if character == "\n" or character in _glyphs() else code_point(character)
        for character in label
    )


def wrapped(label: str, inches: float) -> str:
    """A drawable label in lines of about this width. Mathematics is never broken."""
    lines = []
    for paragraph in drawable(label).split("\n"):
        line = ""
        for word in re.findall(rf"(?:{MATHEMATICS}|\S)+", paragraph):
            if line and len(as_text(f"{line} {word}")) * _LETTER > inches:
                lines.append(line)
                line = ""
            line = f"{line} {word}".lstrip()
        lines.append(line)
    return "\n".join(lines)


def add_legend(
    figure: Figure, keys: Sequence[LegendKey], title: str = "", grow: bool = True
) -> None:
    """Put the keys above the panels in as few lines as fit. With `grow`, the figure makes room."""
    for lines in range(1, len(keys) + 1):
        legend = figure.legend(
            [handle for _, handle in keys],
            ["x"] * len(keys),
            loc="outside upper center",
            ncols=math.ceil(len(keys) / lines),
            title=drawable(title) or None,
        )
        # Set afterwards, since matplotlib may drop a label that starts with an underscore.
        for slot, (label, _) in zip(legend.get_texts(), keys, strict=True):
            slot.set_text(wrapped(label, 0.8 * figure.get_figwidth()))
        box = legend.get_window_extent()
        if box.width < 0.98 * figure.bbox.width or lines == len(keys):
            room = box.height / figure.dpi if grow else 0
            figure.set_figheight(round(figure.get_figheight() + room, 2))
            return
        legend.remove()


def round_ticks(most_steps: int) -> MaxNLocator:
    return MaxNLocator(most_steps, steps=[1, 2, 2.5, 5, 10])


def name_rows(axes: Axes, labels: Sequence[str]) -> None:
    """Make the y axis a list of labels, from the top down."""
    axes.set_yticks(range(len(labels)), list(map(drawable, labels)))
    axes.set_ylim(len(labels) - 0.4, -0.7)
    hide_y_axis_line(axes)


def hide_y_axis_line(axes: Axes) -> None:
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def draw_rate_bars(axes: Axes, places: Sequence[int], rates: pd.DataFrame, colours: Any) -> None:
    """Bars from 0 to 100% for the column `rate`, with intervals that show on dark colours too."""
    axes.barh(places, 100, height=0.7, color="#f0f0f0")
    axes.barh(places, 100 * rates["rate"].fillna(0.0), height=0.7, color=colours)
    halo = [withStroke(linewidth=1.2, foreground="white")]
    low, high = 100 * rates["low"], 100 * rates["high"]
    axes.hlines(places, low, high, color="black", lw=0.6, path_effects=halo)
    axes.set_xticks([0, 50, 100])
    axes.spines["bottom"].set_bounds(0, 100)
    hide_y_axis_line(axes)


def draw_squares(axes: Axes, values: np.ndarray, **look: Any) -> None:
    """Shade a square for each entry of a matrix, centred on its indices. NaN stays blank."""
    height, width = values.shape
    x_edges, y_edges = np.arange(width + 1) - 0.5, np.arange(height + 1) - 0.5
    axes.pcolormesh(x_edges, y_edges, values, ec="white", **look)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def thinned_out(values: Iterable[Any], most: int) -> list[Any]:
    """The distinct values in order, or `most` of them at even steps if there are more."""
    ordered = sorted(set(values))
    places = np.linspace(0, len(ordered) - 1, min(most, len(ordered))).round()
    return [ordered[int(place)] for place in places]


def note_on_hidden(name: str, values: Iterable[Any], shown: Sequence[Any]) -> str:
    """A sentence for the caption if the figure has no room for some values."""
    hidden = len(set(values)) - len(shown)
    return f" The CSV file also has {hidden} more values of {name}." if hidden else ""


def render(figure: Figure) -> tuple[bytes, bytes]:
    """The PDF and the PNG, with no date in either."""
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    # The layout solver's last digits differ from one process to the next, so they are rounded off.
    # The irrational offset keeps a round position from lying on the boundary between two results.
    for axes in figure.axes:
        bounds = np.array(axes.get_position(original=True).bounds)
        axes.set_position(tuple(np.round(bounds + np.pi * 1e-7, 4)))
    pdf, png = io.BytesIO(), io.BytesIO()
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    figure.savefig(png, format="png")
    return pdf.getvalue(), png.getvalue()


@cache
def _glyphs() -> frozenset[str]:
    """The printable characters that our two fonts have."""
    characters: set[str] = set()
    for name in ("STIXGeneral.ttf", "DejaVuSans.ttf"):
        font = FT2Font(str(Path(mpl.get_data_path(), "fonts", "ttf", name)))
        characters.update(map(chr, font.get_charmap()))
    return frozenset(filter(str.isprintable, characters))
