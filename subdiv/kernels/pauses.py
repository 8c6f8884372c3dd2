"""Keep the time that goes into compiling out of timings and time limits."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator


class _Pauses:
    """The time in which some thread of this process waits for the compiler."""

    def __init__(self) -> None:
        self.listeners: list[Callable[[bool], None]] = []
        self.seconds = 0.0
        self._lock = threading.RLock()
        self._depth = 0
        self._began = 0.0

    def begin(self) -> None:
        with self._lock:
            self._depth += 1
            if self._depth == 1:
                self._began = time.perf_counter()
                for listener in self.listeners:
                    listener(True)

    def end(self) -> None:
        with self._lock:
            self._depth -= 1
            if self._depth == 0:
                self.seconds += time.perf_counter() - self._began
                for listener in self.listeners:
                    listener(False)


_pauses = _Pauses()


@contextlib.contextmanager
def pausing() -> Iterator[None]:
    """Mark a pause: loading numba or a loop, compiling, or waiting for another process to compile.

    Pauses that are nested or that overlap count as one.
    """
    try:
        _pauses.begin()
        yield
    finally:
        _pauses.end()


def working_seconds() -> float:
    """A clock that stands still while this process waits for the compiler."""
    return time.perf_counter() - _pauses.seconds


@contextlib.contextmanager
def on_pause(listener: Callable[[bool], None]) -> Iterator[None]:
    """Call `listener` with True when a pause begins, and with False when it ends."""
    _pauses.listeners.append(listener)
    try:
        yield
    finally:
        _pauses.listeners.remove(listener)
