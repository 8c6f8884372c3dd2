"""A clock that a child process stops while subdiv compiles in it, and that its parent reads."""

import time
from typing import Any

#: A child shares three 64-bit words with its parent: the two of `Calls.progress`, and the clock's.
SHARED_BYTES = 24
_WORD = 2


class SharedClock:
    """The system's monotonic clock, less the child's pauses.

    Its state is one word, so a reader never sees half an update. While the clock runs, that is the
    nanoseconds by which it is behind. While it stands, that is its reading, negated.
    """

    def __init__(self, shared: Any) -> None:
        self._shared = shared

    def seconds(self) -> float:
        return self._nanoseconds() / 1e9

    def paused_seconds(self) -> float:
        return time.monotonic() - self.seconds()

    def set_paused(self, is_paused: bool) -> None:
        reading = self._nanoseconds()
        self._shared[_WORD] = -reading if is_paused else time.monotonic_ns() - reading

    def _nanoseconds(self) -> int:
        now, state = time.monotonic_ns(), int(self._shared[_WORD])
        return -state if state < 0 else now - state
