"""Get the compiled version of a loop, decide when that is worth the wait, and tell of the wait.

Importing this module does not load numba, so commands that compile nothing start quickly.
"""

import contextlib
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

Loop = Callable[..., Any]

COMPILING = "Compiling the kernels. This takes up to a minute, once for this machine and code."

# Roughly the seconds that it takes to import numba, to load a cached loop, and to compile one.
_IMPORT_SECONDS, _LOAD_SECONDS, _COMPILE_SECONDS = 0.4, 0.03, 6.0

_compile_listeners: list[Callable[[str], None]] = []
_uncompiled_seconds: defaultdict[Loop, float] = defaultdict(float)
_worth_compiling: set[Loop] = set()


@cache
def compiled(loop: Loop, *also_from: str) -> Loop:
    """The compiled version of `loop`. `also_from` names modules that it calls without importing."""
    with pausing():
        from subdiv.kernels.cache import cached_dispatcher

        return cached_dispatcher(loop, also_from, lambda name: announce_compilation(name))


def pays_to_compile(loop: Loop, *also_from: str) -> bool:
    """Whether `loop` has run uncompiled for as long as getting its compiled version would take.

    The clock decides, so use this only where both versions give the same result.
    """
    if loop in _worth_compiling:
        return True
    spent = _uncompiled_seconds[loop]
    if spent < (_LOAD_SECONDS if "subdiv.kernels.cache" in sys.modules else _IMPORT_SECONDS):
        return False
    with pausing():
        from subdiv.kernels.cache import is_cached

        if spent >= _COMPILE_SECONDS or is_cached(loop, also_from):
            _worth_compiling.add(loop)
    return loop in _worth_compiling


@contextlib.contextmanager
def running_uncompiled(loop: Loop) -> Iterator[None]:
    """Count the time spent inside towards `pays_to_compile(loop)`."""
    began = time.perf_counter()
    yield
    _uncompiled_seconds[loop] += time.perf_counter() - began


@contextlib.contextmanager
def on_compile(listener: Callable[[str], None]) -> Iterator[None]:
    """Call `listener` with the name of the first loop that is not cached, before it is compiled.

    Where uses are nested, only the innermost listener is called.
    """
    _compile_listeners.append(listener)
    try:
        yield
    finally:
        _compile_listeners.pop()


def announce_compilation(loop: str) -> None:
    if _compile_listeners:
        listener, _compile_listeners[-1] = _compile_listeners[-1], lambda _: None
        listener(loop)


class _Pauses:
    """The time in which some thread of this process waits for the compiler."""

    def __init__(self) -> None:
        self.listeners: list[Callable[[bool], None]] = []
        self.seconds = 0.0
        self._lock, self._depth, self._began = threading.RLock(), 0, 0.0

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


def paused_seconds() -> float:
    """The length of all pauses that have ended in this process, to subtract from a timing."""
    return _pauses.seconds


@contextlib.contextmanager
def on_pause(listener: Callable[[bool], None]) -> Iterator[None]:
    """Call `listener` with True when a pause begins, and with False when it ends."""
    _pauses.listeners.append(listener)
    try:
        yield
    finally:
        _pauses.listeners.remove(listener)
