"""One pass of a user's function over a batch: its seeds, when it stops, and how failures read."""

import contextlib
import hashlib
import math
import os
import random
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from subdiv.errors import InputError
from subdiv.kernels.compiler import compiling_at_once, paused_seconds

#: The row in `Calls.progress` while none of the user's calls is under way.
BETWEEN_CALLS = -1

_LONGEST_MESSAGE = 1000
_LIBRARIES = {*sys.stdlib_module_names, "numba", "numpy", "scipy", "subdiv"} - {"__main__"}


class ConventionError(Exception):
    """A function has the wrong signature, cannot be compiled, or returned the wrong thing."""


@dataclass(frozen=True)
class Seeds:
    """A seed for each row, which depends on `key` and the instance's index alone."""

    key: tuple[Any, ...]
    indices: np.ndarray

    def __getitem__(self, rows: slice) -> "Seeds":
        return Seeds(self.key, self.indices[rows])

    def of(self, row: int) -> int:
        """128 bits, for a plain function."""
        return int.from_bytes(_sha256((*self.key, self.indices.item(row)))[:16], "big")

    def words(self) -> np.ndarray:
        """Three 64-bit words for each row, by SplitMix64. A digest for each would be too slow."""
        words = np.frombuffer(_sha256(self.key)[:24], "<u8")
        words = words + self.indices.astype(np.uint64)[:, None] * np.uint64(0x9E3779B97F4A7C15)
        for shift, odd in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
            words = (words ^ words >> np.uint64(shift)) * np.uint64(odd)
        return words ^ words >> np.uint64(31)


def name_line(file: str, line: int) -> str:
    """How a message names a line of the user's code."""
    return f"{os.path.basename(file)}, line {line}"


@dataclass(frozen=True)
class Calls:
    """How to call a function on each row. A pass always takes at least one row."""

    seeds: Seeds
    #: Seconds after which no further row is begun.
    patience: float = math.inf
    #: Stop after the first row on which the function fails.
    fail_fast: bool = False
    #: For a single call from Python: let exceptions through, instead of recording them.
    raises: bool = False
    #: The row under way, and the exceptions that compiled code has raised. A process that shares
    #: this can tell which row hangs or crashes.
    progress: np.ndarray = field(default_factory=lambda: np.zeros(2, np.int64))
    #: Names a line of a file, or gives None if the file is not the user's.
    name_line: Callable[[str, int], str | None] = name_line

    def each_row(self, rows: int, call: Callable[[int, int], bool]) -> int:
        """Run `call(row, seed)`, which says whether it went well. Returns the rows done."""
        deadline, row = time.monotonic() + self.patience, 0
        # The library's calls would start uncompiled, and make the first rows look slow.
        with contextlib.nullcontext() if self.raises else compiling_at_once():
            while row < rows:
                seed = self.seeds.of(row)
                seed_modules(seed)
                self.progress[0] = row
                went_well = call(row, seed)
                row += 1
                if (self.fail_fast and not went_well) or time.monotonic() > deadline:
                    break
        self.progress[0] = BETWEEN_CALLS
        return row

    def describe(self, error: BaseException) -> str:
        """The message for a row whose call raised `error`."""
        if self.raises or isinstance(error, KeyboardInterrupt):
            raise error
        return describe_error(error, self.name_line)


def own_seconds() -> float:
    """A clock that stands still while subdiv compiles."""
    return time.perf_counter() - paused_seconds()


def describe_error(error: BaseException, name: Callable[[str, int], str | None]) -> str:
    """One printable line, which ends with the last line of the user's that was reached."""
    is_ours = isinstance(error, ConventionError)
    text = str(error) if is_ours else " ".join(traceback.format_exception_only(error))
    text = "".join(c if c.isprintable() else " " for c in text[:_LONGEST_MESSAGE]).strip()
    lines = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not is_library(frame.f_globals.get("__name__"))
    ]
    lines = getattr(error, "user_lines", lines)  # set where a traceback cannot tell
    place = next(filter(None, (name(*line) for line in reversed(lines))), None)
    return f"{text} ({place})" if place else text


@contextlib.contextmanager
def refusing(name: str) -> Iterator[None]:
    """Turn a `ConventionError` about the function `name` into an `InputError`."""
    try:
        yield
    except ConventionError as error:
        raise InputError(f"{name}: {describe_error(error, name_line)}") from None


def is_library(module: str | None) -> bool:
    """Whether a module belongs to Python, to subdiv or to a package that subdiv computes with."""
    return (module or "").partition(".")[0] in _LIBRARIES


def seed_modules(seed: int) -> None:
    """Seed the generators behind the functions of `random` and `numpy.random`."""
    random.seed(seed)
    np.random.seed([seed & 0xFFFFFFFF, (seed >> 32) & 0xFFFFFFFF])


@contextlib.contextmanager
def random_state_kept() -> Iterator[None]:
    """Undo `seed_modules`, for calls that run in the user's own process."""
    python_state, numpy_state = random.getstate(), np.random.get_state()
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)


def _sha256(key: tuple[Any, ...]) -> bytes:
    return hashlib.sha256(repr(key).encode()).digest()
