"""Keep child processes to one thread each, and end them with their parent.

A sweep may be killed at any moment, and must leave no worker, compiler or user's function running.
So children are started in a process group with a guard, which kills the group when this process is
gone. Only processes that descend from this one are ever killed: other jobs may share the node.
"""

import contextlib
import os
import signal
import subprocess
import time
from collections.abc import Iterator

import psutil

#: Environment variables for a child. A sweep runs one process on each core, so more threads would
#: only compete. Arrow too sizes its compute pool by OMP_NUM_THREADS.
ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMEXPR_NUM_THREADS",
        "NUMBA_NUM_THREADS",
    ),
    "1",
)

# The guard is a shell that reads from a pipe, whose other end only this process holds. `read`
# returns when this process ends, however that happens, and the shell then kills its own group.
# A thread in each child could not do this, as code that hangs may hold the interpreter's lock.
_GUARD = "trap '' HUP INT TERM; read line; kill -s KILL 0"


@contextlib.contextmanager
def guarded_group() -> Iterator[int]:
    """Yield the id of a process group that is killed when the context or this process ends."""
    with subprocess.Popen(
        ["/bin/sh", "-c", _GUARD],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        process_group=0,
    ) as guard:
        try:
            yield guard.pid
        finally:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(guard.pid, signal.SIGKILL)


def kill_group(group: int) -> None:
    """Kill our children in this process group, with their descendants, and wait for them."""
    processes = []
    for child in psutil.Process().children():
        with contextlib.suppress(psutil.Error, ProcessLookupError):
            if os.getpgid(child.pid) == group and child.pid != group:
                processes += [child, *child.children(recursive=True)]
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()
    deadline = time.monotonic() + 5
    while any(map(_is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.01)


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
