"""Tell the user when a local worker compiles, as Ray does not forward its workers' output.

The driver builds a sweep's own loops beforehand. But a user's code may call any solver.
"""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from subdiv.kernels import compiler


class CompileNotes:
    """A folder in which workers leave an empty file for each loop that they must compile."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        self._folder = folder
        self._told: set[str] = set()

    def run(self, function: Callable[[Any], Any], argument: Any) -> Any:
        """On a worker: call a function, and leave a note of each loop that it compiles."""
        with compiler.on_compile(self._leave):
            return function(argument)

    def tell(self) -> None:
        """On the driver: announce each loop once."""
        with contextlib.suppress(OSError):
            for name in sorted(set(os.listdir(self._folder)) - self._told):
                self._told.add(name)
                compiler.announce_compilation(unquote(name))

    def _leave(self, loop: str) -> None:
        with contextlib.suppress(OSError):
            (self._folder / quote(loop, safe="")).touch()
