"""Get the compiled version of a loop, decide when that is worth the wait, and tell of the wait.

There is one policy. A batch is compiled at once. A single call starts in plain Python, and asks
`pays_to_compile` between its steps. Importing this module does not load numba, so commands that
compile nothing start quickly.
"""

import contextlib
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, TextIO

from subdiv.kernels.pauses import pausing, working_seconds

Loop = Callable[..., Any]

# Roughly the seconds that it takes to import numba, and then to load a cached loop.
_IMPORT_SECONDS, _LOAD_SECONDS = 0.4, 0.03
# Compiling takes several times as long as this, but it also serves every later process.
_PATIENCE_SECONDS = 1.0

_uncompiled_seconds: defaultdict[Loop, float] = defaultdict(float)
_worth_compiling: set[Loop] = set()  # in use already, or in the cache
_found_uncached: set[Loop] = set()
_at_once_depth = 0  # how many `compiling_at_once` blocks are open
_compile_listeners: list[Callable[[str], None]] = []
_note_streams: list[TextIO] = []


@cache
def compiled(loop: Loop, *also_from: str) -> Loop:
    """The compiled version of `loop`. `also_from` names modules that it calls without importing."""
    with pausing():
        from subdiv.kernels.cache import cached_dispatcher

        dispatcher = cached_dispatcher(loop, also_from, lambda name: announce_compilation(name))
    _worth_compiling.add(loop)
    return dispatcher


def pays_to_compile(loop: Loop, *also_from: str, expected_seconds: float = 0) -> bool:
    """Whether `loop` is in use already, or has cost so much in plain Python that it should be.

    `expected_seconds` is what the next step would take uncompiled, where that step cannot be cut
    short. The clock decides, so use this only where both versions give the same result.
    """
    if loop in _worth_compiling or _at_once_depth:
        return True
    cost = _uncompiled_seconds[loop] + expected_seconds
    if cost >= _PATIENCE_SECONDS:
        return True
    if cost < _LOAD_SECONDS or loop in _found_uncached:
        return False
    # Looking into the cache imports numba, so all loops together must first have cost as much.
    cost_of_all = sum(list(_uncompiled_seconds.values())) + expected_seconds
    if cost_of_all < _IMPORT_SECONDS and "subdiv.kernels.cache" not in sys.modules:
        return False
    with pausing():
        from subdiv.kernels.cache import is_cached

        found = is_cached(loop, also_from)
    if found:
        _worth_compiling.add(loop)
    else:
        _found_uncached.add(loop)
    return found


@contextlib.contextmanager
def running_uncompiled(loop: Loop) -> Iterator[None]:
    """Count the time spent inside towards `pays_to_compile(loop)`, less any pauses."""
    began = working_seconds()
    yield
    _uncompiled_seconds[loop] += working_seconds() - began


@contextlib.contextmanager
def compiling_at_once() -> Iterator[None]:
    """Inside, single calls do not start in plain Python, which would distort a timing."""
    global _at_once_depth
    _at_once_depth += 1
    try:
        yield
    finally:
        _at_once_depth -= 1


def announce_compilation(loop: str) -> None:
    """Tell the innermost listener of `on_compile`, or else the user."""
    if _compile_listeners:
        _compile_listeners[-1](loop)
    else:
        note(f"Compiling {loop}. This takes under a minute, once for this machine and version.")


def note(text: str) -> None:
    """Tell the user of a wait, on standard error."""
    stream = _note_streams[0] if _note_streams else sys.stderr
    if stream is not None:
        with contextlib.suppress(OSError, ValueError):  # it may be closed
            print(f"subdiv: note: {text}", file=stream, flush=True)


@contextlib.contextmanager
def keeping_notes_visible() -> Iterator[None]:
    """Notes go on to the present standard error, even if that is redirected inside."""
    _note_streams.append(sys.stderr)
    try:
        yield
    finally:
        _note_streams.pop()


@contextlib.contextmanager
def on_compile(listener: Callable[[str], None]) -> Iterator[None]:
    """In place of the note, call `listener` with the name of each loop that must be compiled."""
    _compile_listeners.append(listener)
    try:
        yield
    finally:
        _compile_listeners.pop()
