"""Progress with rate and time left: a bar on a terminal or in a notebook, and lines elsewhere."""

import importlib
import shutil
import sys
import threading
import time
from typing import Any

from tqdm import tqdm

from subdiv.text.terminal import say

#: Without a bar, lines come ever more seldom: from the first of these pauses up to the second.
_FIRST_LINE_SECONDS = 5.0
_LONGEST_SILENCE_SECONDS = 60.0


class Progress:
    """Shows how many of a `total` of instances are done.

    The time left is the scheduler's estimate, as the rate says little if cells differ in cost.
    """

    def __init__(self, total: int, *, shows_time_left: bool = True):
        self.total = total
        self.done = 0
        self._shows_time_left = shows_time_left
        self._started = time.monotonic()
        #: When the sweep should end, and when the next line is due, in seconds from the start.
        self._finish: float | None = None
        self._next_line = _FIRST_LINE_SECONDS
        self._lock = threading.Lock()
        self._bar = None
        self._in_notebook: Any = None
        if type(sys.stderr).__module__.startswith("ipykernel."):
            # A notebook has IPython, but perhaps not the widgets that tqdm's bar would need.
            display = importlib.import_module("IPython.display").display
            self._in_notebook = display(self._as_media(), raw=True, display_id=True)
        elif sys.stderr.isatty():
            layout = "{percentage:3.0f}%|{bar}| {desc}"
            # Left to itself, tqdm draws nothing on a terminal that reports no size.
            columns, lines = shutil.get_terminal_size()
            self._bar = tqdm(total=total, bar_format=layout, ncols=columns - 1, nrows=lines)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    def advance(self, instances: int, seconds_left: float | None) -> None:
        """Count more instances as done."""
        self.done += instances
        self._finish = None if seconds_left is None else self.elapsed + seconds_left

    def refresh(self) -> None:
        """Show the present figures. Any thread may call this."""
        with self._lock:
            if self._in_notebook is not None:
                self._in_notebook.update(self._as_media(), raw=True)
            elif self._bar is not None:
                self._bar.n = self.done
                self._bar.set_description_str(self._figures())
            elif self.elapsed >= self._next_line:
                pause = min(max(_FIRST_LINE_SECONDS, self.elapsed / 4), _LONGEST_SILENCE_SECONDS)
                self._next_line = self.elapsed + pause
                self._print_line()

    def say(self, text: str) -> None:
        """Print a line without tearing the bar."""
        with self._lock:
            if self._bar is not None:
                self._bar.clear()
            say(text)

    def close(self) -> None:
        """Show the final figures."""
        self._finish = self.elapsed if self.done == self.total else None
        if self._in_notebook is not None:
            self.refresh()
        elif self._bar is not None:
            self.refresh()
            self._bar.close()
        elif self.done == self.total:
            self._print_line()

    def _print_line(self) -> None:
        print(self._line(), file=sys.stderr, flush=True)

    def _line(self) -> str:
        return f"{100 * self.done // self.total:3}% {self._figures()}"

    def _as_media(self) -> dict[str, str]:
        """The bar for a notebook, by media type."""
        bar = f'<progress value="{self.done}" max="{self.total}" style="width:20em"></progress>'
        return {"text/html": f"{bar} {self._line()}", "text/plain": self._line()}

    def _figures(self) -> str:
        elapsed = self.elapsed
        rate = self.done / max(elapsed, 1e-9)
        digits = 0 if rate >= 100 else 2
        so_far = (
            f"{self.done:,} of {self.total:,} instances, {rate:,.{digits}f}/s, "
            f"{tqdm.format_interval(elapsed)} gone"
        )
        if not self._shows_time_left:
            return so_far
        left = "?" if self._finish is None else tqdm.format_interval(max(0, self._finish - elapsed))
        return f"{so_far}, {left} left"
