"""Keep a user's code in a child process, and replace the child when it hangs or dies."""

import atexit
import contextlib
import json
import mmap
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from multiprocessing.connection import Pipe
from pathlib import Path
from typing import IO, Any

from pipeline.plugins.clock import SHARED_BYTES, SharedClock
from pipeline.plugins.sources import SourceFiles
from pipeline.processes import ONE_THREAD, guarded_group
from subdiv.kernels.compiler import announce_compilation
from subdiv.own.calls import BETWEEN_CALLS

#: Seconds for what lies between the user's calls, such as importing her file.
_SETUP_TIME_LIMIT = 300.0
#: Compiling counts against no other limit, but must not hold up a sweep for ever.
_COMPILE_TIME_LIMIT = 3600.0
_MOST_CHILDREN = 32
_MOST_PRINTED_BYTES = 1 << 15
#: numba leaks about a kilobyte with each exception, so a child is replaced after this many.
_MOST_EXCEPTIONS = 100_000
# The child finds what this process finds, but our two packages first.
_BOOT = """\
import json, sys
sys.path[:] = json.loads(sys.argv[1])
import subdiv, pipeline
del sys.path[0]
from pipeline.plugins.child import serve
serve(*map(int, sys.argv[2:]))
"""


@dataclass(frozen=True)
class Reply:
    """What came of one request to a child."""

    #: "ok", "error" (it raised, or returned nonsense), "timeout" or "crashed".
    status: str
    value: Any = None
    message: str = ""
    #: After a failure: the row of the request that was under way.
    row: int = BETWEEN_CALLS


class Supervisor:
    """The child process for one file. It starts at the first request."""

    def __init__(self, source: SourceFiles) -> None:
        self.source = source
        self._child: _Child | None = None
        self._import_failure: Reply | None = None

    def ask(self, request: tuple[Any, ...], time_limit: float | None) -> Reply:
        """Wait for the answer, allowing `time_limit` seconds for each call of the user's code."""
        if self._child and self._child.process.poll() is not None:
            self.stop()  # it died while idle, which is no fault of this call
        if not self._child and not self._import_failure:
            self._child = _Child()
            reply = self._exchange(self.source, None)
            if reply.status != "ok":
                self.stop()
                message = f"importing {self.source.main} failed: {reply.message}"
                reply = Reply(reply.status, None, message)
                self._import_failure = reply if reply.status == "error" else None
                return reply
        return self._import_failure or self._exchange(request, time_limit)

    def forget_failure(self) -> None:
        self._import_failure = None

    def stop(self) -> None:
        child, self._child = self._child, None
        if child:
            child.close()

    def _exchange(self, message: Any, time_limit: float | None) -> Reply:
        assert self._child
        is_usable = False
        try:
            reply = self._child.exchange(message, time_limit)
            has_leaked = self._child.progress[1] > _MOST_EXCEPTIONS
            is_usable = reply.status in ("ok", "error") and not has_leaked
            return reply
        finally:
            if not is_usable:
                self.stop()


class _Child:
    def __init__(self) -> None:
        paths = [str(Path(__file__).parents[2]), *filter(None, sys.path)]
        with contextlib.ExitStack() as stack:
            self.faults = stack.enter_context(tempfile.TemporaryFile())
            self.connection, theirs = map(stack.enter_context, Pipe())
            group = stack.enter_context(guarded_group())  # takes along what the child starts
            # The child keeps `Calls.progress` here, so a whole batch needs only one message.
            shared = stack.enter_context(tempfile.TemporaryFile())
            shared.truncate(SHARED_BYTES)
            memory = stack.enter_context(mmap.mmap(shared.fileno(), 0))
            self.progress = stack.enter_context(memoryview(memory).cast("q"))
            files = theirs.fileno(), self.faults.fileno(), shared.fileno()
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-c", _BOOT, json.dumps(paths), *map(str, files)],
                stdin=subprocess.DEVNULL,
                stdout=_printed or 2,  # never 1, which holds a command's own result
                stderr=subprocess.STDOUT,
                pass_fds=files,
                process_group=group,
                env={**os.environ, **ONE_THREAD, "PYTHONHASHSEED": "0"},
            )
            theirs.close()
            stack.callback(self.process.wait)
            stack.callback(self.process.kill)
            self.close = stack.pop_all().close

    def exchange(self, message: Any, time_limit: float | None) -> Reply:
        self.progress[0] = BETWEEN_CALLS
        try:
            self.connection.send_bytes(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
            while (reply := self._receive(time_limit)).status == "compiling":
                announce_compilation(reply.message)
            return reply
        except (EOFError, ConnectionError):
            return Reply("crashed", None, self._cause_of_death(), self.progress[0])

    def _receive(self, time_limit: float | None) -> Reply:
        clock = SharedClock(self.progress)
        row, since, paused = BETWEEN_CALLS, clock.seconds(), clock.paused_seconds()
        while not self.connection.poll(min((time_limit or 10) / 10, 1)):
            if row != (current := self.progress[0]):
                row, since, paused = current, clock.seconds(), clock.paused_seconds()
            limit = _SETUP_TIME_LIMIT if row == BETWEEN_CALLS else time_limit
            if limit and clock.seconds() - since > limit:
                late = f"no answer within the time limit of {limit:g} s"
                return Reply("timeout", None, late, row)
            if clock.paused_seconds() - paused > _COMPILE_TIME_LIMIT:
                return Reply("timeout", None, "compiling did not end within an hour", row)
        status, value, text = pickle.loads(self.connection.recv_bytes())
        return Reply(status, value, text, self.progress[0])

    def _cause_of_death(self) -> str:
        try:
            code = self.process.wait(5)
        except subprocess.TimeoutExpired:
            return "the process closed its connection"
        cause = f"exited with code {code}"
        if code < 0:
            cause = f"was killed by signal {-code} ({signal.strsignal(-code)})"
        self.faults.seek(0)
        lines = self.faults.read(10_000).decode(errors="replace").splitlines()
        place = next((f", at {line.strip()}" for line in lines if line.startswith("  File")), "")
        return f"the process {cause}{place}"


_supervisors: dict[SourceFiles, Supervisor] = {}
#: Where children print after `keep_printed`.
_printed: IO[bytes] | None = None


def supervisor_of(source: SourceFiles) -> Supervisor:
    """A process keeps one child for each of the files that it used last."""
    known = _supervisors.pop(source, None)
    _supervisors[source] = known or Supervisor(source)
    if len(_supervisors) > _MOST_CHILDREN:
        _supervisors.pop(next(iter(_supervisors))).stop()
    return _supervisors[source]


def keep_printed() -> None:
    """Keep what own code prints for `take_printed`: a Ray worker has no terminal to show it."""
    global _printed
    if _printed is None:
        _printed = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115  (lives with the process)
        stop_children()


def take_printed() -> str:
    """The start of what was kept since the last call."""
    if _printed is None:
        return ""
    text = os.pread(_printed.fileno(), _MOST_PRINTED_BYTES, 0)
    _printed.seek(0)  # children write at this same position
    _printed.truncate()
    return text.decode(errors="replace")


@atexit.register
def stop_children() -> None:
    """The next request then starts a new child, which imports the user's file afresh."""
    while _supervisors:
        _supervisors.popitem()[1].stop()
