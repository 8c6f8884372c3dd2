"""The colour and marker of each algorithm, and of each level of a setting."""

from itertools import cycle
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import to_hex, to_rgb

from pipeline.report.settings import RunSettings, levels

#: Keyword arguments for `Axes.plot`.
Style = dict[str, Any]

#: A colour and a marker for each built-in. Most colours are from the colour-blind-safe palettes of
#: Okabe and Ito, and of Paul Tol.
_STYLES: dict[str, tuple[str, Any]] = {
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
#: For the levels of a setting.
_SERIES_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E6B400", "#000000", "#56B4E9")
_SERIES_MARKERS = "os^Dv<>Ph"
#: More numbers than this are shaded from dark to light.
_MOST_DISTINCT_NUMBERS = 4


class Palette:
    """The looks for one run, which are the same in all its figures.

    A built-in has a fixed look. Each other id, the user's own first, gets the spare colour that is
    furthest from all that are taken.
    """

    def __init__(self, settings: RunSettings) -> None:
        self._cells = settings.cells
        self._ids = settings.ids
        self._styles: dict[str, Style] = {}
        others = []
        for name in settings.algorithms["algorithm"]:
            if name in _STYLES and not self._ids.is_own(name):
                colour, marker = _STYLES[name]
                self._styles[name] = {"color": colour, "marker": marker}
            else:
                others.append(name)
        others.sort(key=lambda name: not self._ids.is_own(name))
        free: list[str] = []
        for name, marker in zip(others, cycle(_SPARE_MARKERS)):
            free = free or list(_SPARE_COLOURS)
            colour = max(free, key=self._distance_from_taken)
            free.remove(colour)
            self._styles[name] = {"color": colour, "marker": marker}

    def colour(self, algorithm: str) -> str:
        return self.style(algorithm)["color"]

    def style(self, algorithm: str) -> Style:
        """An id that lacks the parameter along an axis looks like its first variant."""
        if algorithm in self._styles:
            return dict(self._styles[algorithm])
        ids = self._ids
        for other, style in self._styles.items():
            is_in_family = ids.family(other) == ids.family(algorithm)
            agrees = (
                ids.explicit_parameters(algorithm).items() <= ids.explicit_parameters(other).items()
            )
            if is_in_family and agrees:
                return dict(style)
        raise KeyError(algorithm)

    def series(self, setting: str, shown: list[Any]) -> dict[Any, Style]:
        """A look for each of these levels of a setting."""
        is_text = any(isinstance(level, str) for level in shown)
        known = shown
        if is_text and setting in self._cells:
            # A distribution looks the same in every figure, if the run has few enough.
            in_run = levels(self._cells[setting])
            if len(in_run) <= len(_SERIES_COLOURS):
                known = in_run
        colours = [*_SERIES_COLOURS, *_SPARE_COLOURS]
        most_distinct = len(colours) if is_text else _MOST_DISTINCT_NUMBERS
        if len(known) > most_distinct:
            shades = mpl.colormaps["plasma"](np.linspace(0, 0.85, len(known)))
            colours = list(map(to_hex, shades))
        return {
            level: {"color": colour, "marker": marker}
            for level, colour, marker in zip(known, colours, cycle(_SERIES_MARKERS))
            if level in shown
        }

    def _distance_from_taken(self, colour: str) -> float:
        taken = [style["color"] for style in self._styles.values()] or ["#000000"]
        return min(colour_distance(colour, other) for other in taken)


def colour_distance(first: str, second: str) -> float:
    """Roughly as the eye sees it, by the "redmean" weights. Black to white is 3."""
    ours, theirs = np.array(to_rgb(first)), np.array(to_rgb(second))
    red = (ours[0] + theirs[0]) / 2
    return float(np.dot((2 + red, 4, 3 - red), (ours - theirs) ** 2) ** 0.5)
