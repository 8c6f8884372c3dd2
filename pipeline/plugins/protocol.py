"""What a supervisor and its child process send each other, and the memory that they share.

Messages are pickled, and go over one pipe. The supervisor first sends the `SourceFiles`, and then
one `Request` at a time. The child answers each with a `Reply`.

A request may cover thousands of calls, and a child that hangs or has crashed can send nothing. So
the two also share three 64-bit words: the two of `Calls.progress`, which name the row under way,
and the state of the `SharedClock`, on which the time limit is measured.
"""

import time
from dataclasses import dataclass
from typing import Any

from subdiv.own.calls import BETWEEN_CALLS

SHARED_BYTES = 3 * 8
_CLOCK_WORD = 2

#: The status of a notice that may come before a reply. Its message names what is being compiled.
COMPILING = "compiling"


@dataclass(frozen=True)
class Request:
    """Asks the child to do something with one function of the user's file."""

    #: The name of a method of `child._Session`, and the keywords that it gets beside the function.
    action: str
    function: str
    arguments: dict[str, Any]


@dataclass(frozen=True)
class Reply:
    """What came of one request to a child."""

    #: "ok" or "error" from the child. "timeout" or "crashed" if it gave no answer.
    status: str
    value: Any = None
    message: str = ""
    #: After a failure: the row of the request that was under way.
    row: int = BETWEEN_CALLS


class SharedClock:
    """A clock that the child stops while subdiv compiles in it, and that the supervisor reads.

    Compiling can take a minute in the middle of a user's call, and must not count against her time
    limit. The clock is the system's monotonic one, less the pauses.

    Its state is one word, so a reader never sees half an update. While the clock runs, the word
    holds the nanoseconds by which it is behind. While it stands, it holds its reading, negated.
    """

    def __init__(self, shared: Any) -> None:
        self._shared = shared

    def seconds(self) -> float:
        return self._nanoseconds() / 1e9

    def paused_seconds(self) -> float:
        return time.monotonic() - self.seconds()

    def set_paused(self, is_paused: bool) -> None:
        reading = self._nanoseconds()
        self._shared[_CLOCK_WORD] = -reading if is_paused else time.monotonic_ns() - reading

    def _nanoseconds(self) -> int:
        now = time.monotonic_ns()
        state = int(self._shared[_CLOCK_WORD])
        return -state if state < 0 else now - state
