"""What all calls of a user's function share: seeds, when to stop, and the message of a failure.

A *pass* calls one function on the rows of a batch, in order. `Calls` holds the settings of a pass.
Before each call the random generators are seeded for that instance, so its result is the same in
any batch and on any worker. Stored runs are replayed with these seeds: `Seeds` and `seed_modules`
must keep giving the same numbers.
"""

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
from subdiv.kernels.compiler import compiling_at_once

#: The entries of `Calls.progress`: the row under way, and how often compiled code has raised.
CURRENT_ROW = 0
EXCEPTION_COUNT = 1
#: The current row while none of the user's calls is under way.
BETWEEN_CALLS = -1

#: A file's path, and the number of a line in it.
Line = tuple[str, int]
#: Gives the words by which a message names a line, or None if the file is not the user's.
LineNamer = Callable[[str, int], str | None]

_LONGEST_MESSAGE = 1000
_LIBRARIES = {*sys.stdlib_module_names, "numba", "numpy", "scipy", "subdiv"} - {"__main__"}


class ConventionError(Exception):
    """A function has the wrong signature, cannot be compiled, or returned the wrong thing."""


@dataclass(frozen=True)
class Seeds:
    """A seed for each row, which depends on `key` and the instance's index alone.

    >>> seeds = Seeds((0, "algorithms", "lottery"), np.array([5, 6]))
    >>> seeds.of(1) == seeds[1:].of(0), seeds.words().shape
    (True, (2, 3))
    """

    #: Plain data that names the stream, such as the sweep's seed and the function's name.
    key: tuple[Any, ...]
    indices: np.ndarray  # [rows] the index of each instance

    def __getitem__(self, rows: slice) -> "Seeds":
        return Seeds(self.key, self.indices[rows])

    def of(self, row: int) -> int:
        """Return the 128-bit seed for a call of a plain function."""
        digest = _sha256((*self.key, self.indices.item(row)))
        return int.from_bytes(digest[:16], "big")

    def words(self) -> np.ndarray:
        """Return the seeds for a compiled function: [rows, 3] uint64.

        A digest for each row would cost more than the call. So one digest of the key starts three
        streams of SplitMix64, and an instance takes the word at its index from each.
        """
        starts = np.frombuffer(_sha256(self.key)[:24], "<u8")
        words = starts + self.indices.astype(np.uint64)[:, None] * np.uint64(0x9E3779B97F4A7C15)
        for shift, multiplier in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
            words = (words ^ (words >> np.uint64(shift))) * np.uint64(multiplier)
        return words ^ (words >> np.uint64(31))


def name_line(file: str, line: int) -> str:
    """Name a line of the user's code for a message, as in "mine.py, line 3"."""
    return f"{os.path.basename(file)}, line {line}"


@dataclass(frozen=True)
class Calls:
    """The settings of one pass over a batch. A pass always takes at least one row."""

    seeds: Seeds
    #: Seconds after which no further row is begun.
    patience: float = math.inf
    #: Stop after the first row on which the function fails.
    fail_fast: bool = False
    #: For a single call from Python: let exceptions through, instead of recording them.
    raises: bool = False
    #: int64, indexed by CURRENT_ROW and EXCEPTION_COUNT. In a sweep this is shared memory, from
    #: which the parent process learns on which row its child hangs or has crashed.
    progress: np.ndarray = field(default_factory=lambda: np.zeros(2, np.int64))
    name_line: LineNamer = name_line

    def each_row(self, rows: int, call: Callable[[int, int], bool]) -> int:
        """Run `call(row, seed)` on one row after another, and return how many were done.

        `call` returns False if the user's function failed.
        """
        deadline = time.monotonic() + self.patience
        done = 0
        # If the function calls subdiv, those calls would start uncompiled, and make the first
        # rows look slow. Only for a single call is that the quicker way.
        with contextlib.nullcontext() if self.raises else compiling_at_once():
            for row in range(rows):
                seed = self.seeds.of(row)
                seed_modules(seed)
                self.progress[CURRENT_ROW] = row
                went_well = call(row, seed)
                done += 1
                if (self.fail_fast and not went_well) or time.monotonic() > deadline:
                    break
        self.progress[CURRENT_ROW] = BETWEEN_CALLS
        return done

    def describe(self, error: BaseException) -> str:
        """Return the message for a row whose call raised `error`, or raise it if it must pass."""
        if self.raises or isinstance(error, KeyboardInterrupt):
            raise error
        return describe_error(error, self.name_line)


def describe_error(error: BaseException, name_line: LineNamer) -> str:
    """Describe an exception in one printable line, with the last line of the user's that ran."""
    if isinstance(error, ConventionError):
        text = str(error)
    else:
        text = " ".join(traceback.format_exception_only(error))
    text = "".join(char if char.isprintable() else " " for char in text[:_LONGEST_MESSAGE]).strip()
    lines = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not is_library(frame.f_globals.get("__name__"))
    ]
    for file, line in reversed(getattr(error, "user_lines", lines)):
        if place := name_line(file, line):
            return f"{text} ({place})"
    return text


def blame_line(error: Exception, line: Line) -> None:
    """Make `describe_error` name this line, for an error whose traceback has none of the user's."""
    vars(error)["user_lines"] = [line]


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
