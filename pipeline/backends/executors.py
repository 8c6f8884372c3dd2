"""The executors for one machine: in this process, and on a private Ray.

Each hands back every ticket exactly once, and never runs a task again: the driver decides that.
"""

import itertools
from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

from pipeline.backends.interface import Backend, ClusterError, Done


class InProcessExecutor:
    """Runs tasks in the driver itself, where a debugger and a profiler can see them."""

    slots = 1

    def __init__(self) -> None:
        self._tickets = itertools.count()
        self._queue: deque[tuple[int, Callable[[Any], Any], Any]] = deque()

    def submit(self, function: Callable[[Any], Any], argument: Any) -> int:
        """See `Executor.submit`."""
        ticket = next(self._tickets)
        self._queue.append((ticket, function, argument))
        return ticket

    def expect(self, seconds: float | None, instances: int) -> None:
        """Do nothing, as there are no more cores to ask for."""

    def wait(self, timeout: float | None = None) -> list[Done]:
        """Run the oldest task to its end, whatever the timeout."""
        if not self._queue:
            return []
        ticket, function, argument = self._queue.popleft()
        try:
            return [Done(ticket, function(argument))]
        except Exception as error:
            return [Done(ticket, error=error)]


class LocalExecutor:
    """Runs tasks on a private Ray, which queues them itself, so no worker waits for the driver."""

    def __init__(self, backend: Backend, slots: int) -> None:
        self.slots = slots
        self._backend = backend
        self._tickets = itertools.count()
        self._running: dict[Hashable, int] = {}

    def submit(self, function: Callable[[Any], Any], argument: Any) -> int:
        """See `Executor.submit`."""
        ticket = next(self._tickets)
        self._running[self._backend.launch((function, argument), None)] = ticket
        return ticket

    def expect(self, seconds: float | None, instances: int) -> None:
        """Do nothing, as there are no more cores to ask for."""

    def wait(self, timeout: float | None = None) -> list[Done]:
        """See `Executor.wait`."""
        finished = self._backend.collect(list(self._running), timeout) if self._running else {}
        if any(done.lost for done in finished.values()) and not self._backend.nodes():
            raise ClusterError("the local Ray has died")
        return [replace(done, ticket=self._running.pop(key)) for key, done in finished.items()]
