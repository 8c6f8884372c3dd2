"""Keep a user's code in a child process, and replace the child when it hangs or dies.

Only another process can be stopped in an endless loop of machine code, or survive a segfault. Each
file of own code gets one child, which lives on between requests, so that the file is imported and
compiled once. While a `Supervisor` waits for a reply, it reads the row under way from shared
memory. If one row takes longer than the time limit, it kills the child with all that this has
started. The next request starts a new one.

Whatever the user's code does, `Supervisor.ask` must return a `Reply`, and no child may outlive this
process (see `pipeline.processes`).
"""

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
from dataclasses import replace
from multiprocessing.connection import Pipe
from pathlib import Path
from typing import IO

from pipeline.plugins.protocol import COMPILING, SHARED_BYTES, Reply, Request, SharedClock
from pipeline.plugins.sources import SourceFiles
from pipeline.processes import ONE_THREAD, guarded_group
from subdiv.kernels.compiler import announce_compilation
from subdiv.own.calls import BETWEEN_CALLS, CURRENT_ROW, EXCEPTION_COUNT

#: Seconds for what lies between the user's calls, such as importing her file.
_SETUP_TIME_LIMIT = 300.0
#: Compiling counts against no other limit, but must not hold up a sweep for ever.
_COMPILE_TIME_LIMIT = 3600.0
_MOST_CHILDREN = 32
_MOST_PRINTED_BYTES = 1 << 15
#: numba leaks about a kilobyte with each exception, so a child is replaced after this many.
_MOST_EXCEPTIONS = 100_000
# The child's program. It imports our two packages from the first folder on the path, where this
# process has them, since the user may have a `pipeline` of her own. The rest is our `sys.path`.
_BOOT = """\
import json, sys
sys.path[:] = json.loads(sys.argv[1])
import subdiv, pipeline
del sys.path[0]
from pipeline.plugins.child import serve
serve(*map(int, sys.argv[2:]))
"""


class Supervisor:
    """The child process for one file. It starts at the first request."""

    def __init__(self, source: SourceFiles) -> None:
        self.source = source
        self._child: _Child | None = None
        #: An exception of the import is kept, or every request would start a child to repeat it.
        self._import_failure: Reply | None = None

    def ask(self, request: Request, time_limit: float | None) -> Reply:
        """Wait for the answer, allowing `time_limit` seconds for each call of the user's code."""
        if self._import_failure:
            return self._import_failure
        if self._child and self._child.process.poll() is not None:
            self.stop()  # it died while idle, which is no fault of this call
        if not self._child:
            started = self._start()
            if started.status != "ok":
                return started
        return self._exchange(request, time_limit)

    def forget_failure(self) -> None:
        """Let the next request try the import again: a missing package may be there by now."""
        self._import_failure = None

    def stop(self) -> None:
        child, self._child = self._child, None
        if child:
            child.close()

    def _start(self) -> Reply:
        """Start a child, and have it import the user's file."""
        self._child = _Child()
        reply = self._exchange(self.source, None)
        if reply.status == "ok":
            return reply
        self.stop()
        failure = Reply(reply.status, None, f"importing {self.source.main} failed: {reply.message}")
        if failure.status == "error":
            self._import_failure = failure
        return failure

    def _exchange(self, message: SourceFiles | Request, time_limit: float | None) -> Reply:
        """Send a message and wait. Unless the child answers, it is stopped, also after Ctrl-C."""
        assert self._child
        is_usable = False
        try:
            reply = self._child.exchange(message, time_limit)
            has_leaked = self._child.progress[EXCEPTION_COUNT] > _MOST_EXCEPTIONS
            is_usable = reply.status in ("ok", "error") and not has_leaked
            return reply
        finally:
            if not is_usable:
                self.stop()


class _Child:
    """A running child process, and our ends of its pipe and files. `close` ends them all."""

    def __init__(self) -> None:
        paths = [str(Path(__file__).parents[2]), *filter(None, sys.path)]
        with contextlib.ExitStack() as stack:
            #: Where the child's `faulthandler` writes the stack if it dies of a signal.
            self.faults = stack.enter_context(tempfile.TemporaryFile())
            ours, theirs = Pipe()
            self.connection = stack.enter_context(ours)
            stack.enter_context(theirs)
            group = stack.enter_context(guarded_group())  # takes along what the child starts
            shared = stack.enter_context(tempfile.TemporaryFile())
            shared.truncate(SHARED_BYTES)
            memory = stack.enter_context(mmap.mmap(shared.fileno(), 0))
            #: The shared words that protocol.py describes.
            self.progress = stack.enter_context(memoryview(memory).cast("q"))
            files = theirs.fileno(), self.faults.fileno(), shared.fileno()
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-c", _BOOT, json.dumps(paths), *map(str, files)],
                stdin=subprocess.DEVNULL,
                stdout=_printed or 2,  # never 1, which holds a command's own result
                stderr=subprocess.STDOUT,
                pass_fds=files,
                process_group=group,
                # With a fixed hash seed, a set of strings has the same order on every worker.
                env={**os.environ, **ONE_THREAD, "PYTHONHASHSEED": "0"},
            )
            theirs.close()
            stack.callback(self.process.wait)
            stack.callback(self.process.kill)  # callbacks run last to first
            self.close = stack.pop_all().close

    def exchange(self, message: SourceFiles | Request, time_limit: float | None) -> Reply:
        self.progress[CURRENT_ROW] = BETWEEN_CALLS
        try:
            self.connection.send_bytes(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
            reply = self._receive(time_limit)
            while reply.status == COMPILING:
                announce_compilation(reply.message)
                reply = self._receive(time_limit)
            return reply
        except (EOFError, ConnectionError):
            return Reply("crashed", None, self._cause_of_death(), self.progress[CURRENT_ROW])

    def _receive(self, time_limit: float | None) -> Reply:
        """Wait for the child's next message, or until it has spent too long on one row."""
        clock = SharedClock(self.progress)
        interval = min(time_limit / 10, 1) if time_limit else 1
        # The row that was last seen under way, and the clock's readings when it was first seen.
        row = BETWEEN_CALLS
        began, paused_before = clock.seconds(), clock.paused_seconds()
        while not self.connection.poll(interval):
            current_row = self.progress[CURRENT_ROW]
            if current_row != row:
                row = current_row
                began, paused_before = clock.seconds(), clock.paused_seconds()
            limit = _SETUP_TIME_LIMIT if row == BETWEEN_CALLS else time_limit
            if limit and clock.seconds() - began > limit:
                late = f"no answer within the time limit of {limit:g} s"
                return Reply("timeout", None, late, row)
            if clock.paused_seconds() - paused_before > _COMPILE_TIME_LIMIT:
                return Reply("timeout", None, "compiling did not end within an hour", row)
        reply: Reply = pickle.loads(self.connection.recv_bytes())
        return replace(reply, row=self.progress[CURRENT_ROW])

    def _cause_of_death(self) -> str:
        """Say how the process ended, with the line at which a signal struck, if that is known."""
        try:
            code = self.process.wait(5)
        except subprocess.TimeoutExpired:
            return "the process closed its connection"
        if code < 0:
            cause = f"the process was killed by signal {-code} ({signal.strsignal(-code)})"
        else:
            cause = f"the process exited with code {code}"
        self.faults.seek(0)
        for line in self.faults.read(10_000).decode(errors="replace").splitlines():
            if line.startswith("  File"):
                return f"{cause}, at {line.strip()}"
        return cause


#: In the order of their last use.
_supervisors: dict[SourceFiles, Supervisor] = {}
#: Where children print after `keep_printed`.
_printed: IO[bytes] | None = None


def supervisor_of(source: SourceFiles) -> Supervisor:
    """Return this process's supervisor for these files. Only those used last are kept."""
    supervisor = _supervisors.pop(source, None) or Supervisor(source)
    _supervisors[source] = supervisor
    if len(_supervisors) > _MOST_CHILDREN:
        oldest = next(iter(_supervisors))
        _supervisors.pop(oldest).stop()
    return supervisor


def keep_printed() -> None:
    """Keep what own code prints for `take_printed`: a Ray worker has no terminal to show it."""
    global _printed
    if _printed is None:
        _printed = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115  (lives with the process)
        stop_children()  # which still print to the terminal


def take_printed() -> str:
    """Return what own code has printed since the last call, up to `_MOST_PRINTED_BYTES`."""
    if _printed is None:
        return ""
    text = os.pread(_printed.fileno(), _MOST_PRINTED_BYTES, 0)
    _printed.seek(0)  # children write at this same position
    _printed.truncate()
    return text.decode(errors="replace")


@atexit.register
def stop_children() -> None:
    """Stop every child. The next request starts a new one, which imports the user's file afresh."""
    while _supervisors:
        _, supervisor = _supervisors.popitem()
        supervisor.stop()
