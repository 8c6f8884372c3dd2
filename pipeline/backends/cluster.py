"""Run tasks on the nodes of an existing cluster, as those come, go and fill up.

A node gets work only after it has passed `pipeline.backends.node_check`. So tasks are not left to
Ray's scheduler: they wait in a queue here, and each is sent to a named node with a free core.

Every ticket comes back from `wait` exactly once. Until then its task is in the queue or on one
node. It comes back as lost if that node dies, and it returns to the queue, with its ticket, if it
was stuck there behind another job. Such a task may have begun just as it was cancelled, so tasks
must be safe to run twice, as `pipeline.worker.task.run_task` is.
"""

import itertools
import math
import sys
import time
from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

from tqdm import tqdm

from pipeline.backends.interface import Backend, Call, ClusterError, Done, Node
from pipeline.store.faults import without_secrets
from subdiv.errors import InputError
from subdiv.text.phrases import some_of
from subdiv.text.terminal import tell

#: How often the list of nodes is read.
_SURVEY_SECONDS = 1.0
#: How long a start waits for the slower nodes' checks, once one node has passed.
_GRACE_SECONDS = 10.0
_CHECK_ATTEMPTS = 3
#: A task that has not started by then is taken to be waiting behind another job.
_START_SECONDS = 5.0
_REMINDER_SECONDS = 60.0

#: The least work for which one more core is worth asking for.
_SECONDS_FOR_A_CORE = 15.0
_MOST_CORES = 10_000
#: Ray's autoscaler reads the request this often.
_REQUEST_SECONDS = 5.0
#: After this long, a request that the autoscaler refused is worth another try.
_REFUSAL_SECONDS = 600.0


@dataclass
class _Placement:
    """A task that was sent to a node."""

    ticket: int
    call: Call
    node: Node
    sent: float
    has_started: bool = False
    #: It has been cancelled, so that it can go to another node.
    is_moving: bool = False


class ClusterExecutor:
    """Runs tasks on the nodes that have passed a check, as nodes come, go and fill up.

    Parameters
    ----------
    backend : Backend
    check : Call
        Runs on each node before anything else does, and gives its problem or None.
    most : int or None
        The most tasks to run at once.
    patience : float
        Seconds to wait while no task can run.
    """

    def __init__(self, backend: Backend, check: Call, most: int | None, patience: float) -> None:
        self._backend = backend
        self._check = check
        self._most = most
        self._patience = patience
        self._tickets = itertools.count()
        self._queue: deque[tuple[int, Call]] = deque()
        #: The tasks on nodes, and the nodes under check, by the backend's handles.
        self._placed: dict[Hashable, _Placement] = {}
        self._checking: dict[Hashable, Node] = {}
        #: The ids of all nodes whose first check has begun.
        self._seen: set[str] = set()
        #: The nodes that have passed, by their ids, in the order in which they get work.
        self._usable: dict[str, Node] = {}
        #: Why nodes have failed their checks, until the user has been told.
        self._refusals: list[str] = []
        self._known_as_crowded: set[str] = set()
        self._request = _CoreRequest(backend)
        self._useful_cores = 1
        #: When the nodes were last listed, the user last reminded, and a task last seen to run.
        self._surveyed = self._reminded = -math.inf
        self._last_worked = time.monotonic()

    @property
    def slots(self) -> int:
        """See `Executor.slots`."""
        cores = sum(node.cores for node in self._usable.values())
        return min(cores, self._most or cores)

    def admit_first_nodes(self) -> None:
        """Wait for a usable node. A bad node at this stage is a fault in the set-up, so refuse."""
        deadline = math.inf
        while not self._usable or (self._checking and time.monotonic() < deadline):
            self._step(_SURVEY_SECONDS)
            if self._refusals:
                raise InputError(self._refusals[0])
            if self._usable:
                deadline = min(deadline, time.monotonic() + _GRACE_SECONDS)

    def submit(self, function: Callable[[Any], Any], argument: Any) -> int:
        """See `Executor.submit`."""
        ticket = next(self._tickets)
        self._queue.append((ticket, (function, argument)))
        return ticket

    def expect(self, seconds: float | None, instances: int) -> None:
        """Work out how many cores to ask an autoscaler for."""
        worth = max(math.ceil((seconds or 0) / _SECONDS_FOR_A_CORE), 1)
        self._useful_cores = min(worth, instances, self._most or _MOST_CORES)

    def wait(self, timeout: float | None = None) -> list[Done]:
        """See `Executor.wait`."""
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        while True:
            slots = self.slots
            finished = self._step(min(max(deadline - time.monotonic(), 0), _SURVEY_SECONDS))
            while self._refusals:
                _tell("warning", self._refusals.pop(0))
            idle = not self._queue and not self._placed
            if finished or (idle and slots) or time.monotonic() >= deadline:
                return finished

    def _step(self, timeout: float) -> list[Done]:
        """Place what can be placed, wait up to `timeout`, and return the tasks that have ended."""
        if time.monotonic() - self._surveyed >= _SURVEY_SECONDS:
            lost = self._survey()
            if lost:
                return lost
        self._place_queued()
        handles = [*self._placed, *self._checking]
        if not handles:
            time.sleep(0 if self._usable else timeout)
            return []
        finished = []
        for handle, done in self._backend.collect(handles, timeout).items():
            if handle in self._checking:
                self._end_check(self._checking.pop(handle), done)
                continue
            task = self._placed.pop(handle)
            task.node.busy -= 1
            if task.is_moving and done.error:
                self._queue.appendleft((task.ticket, task.call))
                continue
            task.node.held = 0
            self._last_worked = time.monotonic()
            finished.append(replace(done, ticket=task.ticket))
            if done.lost:
                self._suspend(task.node)
        self._place_queued()
        return finished

    def _place_queued(self) -> None:
        for node in self._usable.values():
            while self._queue and node.busy < node.cores:
                if self._most and len(self._placed) >= self._most:
                    return
                ticket, call = self._queue.popleft()
                handle = self._backend.launch(call, node.id)
                self._placed[handle] = _Placement(ticket, call, node, time.monotonic())
                node.busy += 1

    def _survey(self) -> list[Done]:
        """Take stock of the nodes, and give the tasks that were lost with one."""
        self._surveyed = now = time.monotonic()
        live = {node.id: node for node in self._backend.nodes() if node.cores}
        self._usable = {key: node for key, node in self._usable.items() if key in live}
        for key in live.keys() - self._seen:
            self._seen.add(key)
            self._start_check(live[key])
        lost = self._lost_with_dead_nodes(live)
        waiting = self._waiting_tasks(now)
        self._move(waiting)
        # An autoscaler counts the cores of other jobs too.
        wanted = self._useful_cores + sum(node.held for node in self._usable.values())
        self._request.update(wanted, sum(node.cores for node in live.values()), now)
        is_idle = self._usable and not self._placed and not self._queue
        if is_idle or any(task.has_started for task in self._placed.values()):
            self._last_worked = now
        elif waiting or not self._usable:
            self._report_standstill(now)
        return lost

    def _lost_with_dead_nodes(self, live: dict[str, Node]) -> list[Done]:
        """Drop the checks and tasks of nodes that are not `live`, and return the tasks as lost.

        Ray calls a silent node dead within a minute or so, but fails its tasks much later.
        """
        for handle in [key for key, node in self._checking.items() if node.id not in live]:
            del self._checking[handle]
            self._backend.forget(handle)
        lost = []
        for handle in [key for key, task in self._placed.items() if task.node.id not in live]:
            task = self._placed.pop(handle)
            self._backend.forget(handle)
            error = ClusterError(f"node {task.node.name} has died")
            lost.append(Done(task.ticket, error=error, lost=True))
        return lost

    def _waiting_tasks(self, now: float) -> dict[Hashable, _Placement]:
        """The placed tasks that should have started by now, and have not."""
        waiting = {}
        for handle, task in self._placed.items():
            if not task.has_started and not task.is_moving and now - task.sent >= _START_SECONDS:
                task.has_started = self._backend.has_started(handle)
                if not task.has_started:
                    waiting[handle] = task
        return waiting

    def _move(self, waiting: dict[Hashable, _Placement]) -> None:
        """Take back as many waiting tasks as other nodes have room for. The rest stay in line."""
        crowded = {task.node.id: task.node for task in waiting.values()}
        for node in crowded.values():
            node.held = node.cores - node.busy
            if self._usable.pop(node.id, None):
                self._usable[node.id] = node  # so that it is the last to get work
        for task in waiting.values():
            task.node.held += 1
        new = [node.name for key, node in crowded.items() if key not in self._known_as_crowded]
        if new:
            self._known_as_crowded.update(crowded)
            _tell(
                "note",
                f"tasks are waiting for a CPU on {some_of(new, 3)}, perhaps behind another job. "
                "They will move to any node that has room.",
            )
        others = [node for node in self._usable.values() if node.id not in crowded]
        room = sum(node.cores - node.busy for node in others)
        for handle, task in itertools.islice(waiting.items(), room):
            task.is_moving = True
            self._backend.cancel(handle)

    def _report_standstill(self, now: float) -> None:
        """Say now and then why nothing runs, and give up in the end."""
        if now - self._last_worked > self._patience:
            raise ClusterError(
                f"the cluster has had no usable node with a free CPU for {self._patience:g} s "
                "(cluster.node_timeout)"
            )
        if now - self._reminded >= _REMINDER_SECONDS and not self._checking:
            self._reminded = now
            awaited = "a free CPU" if self._usable else "a usable node to join"
            left = self._patience - (now - self._last_worked)
            _tell("warning", f"nothing is running; waiting up to {left:.0f} s for {awaited}")

    def _suspend(self, node: Node) -> None:
        """Check a node again after a lost task, as Ray takes a while to call a node dead."""
        if self._usable.pop(node.id, None):
            node.checks = 0
            self._start_check(node)

    def _start_check(self, node: Node) -> None:
        node.checks += 1
        self._checking[self._backend.launch(self._check, node.id, cores=0)] = node

    def _end_check(self, node: Node, done: Done) -> None:
        """Admit a node, refuse it, or check it again, by how its check has ended."""
        if done.lost and node.id not in {live.id for live in self._backend.nodes()}:
            return
        if done.lost and node.checks < _CHECK_ATTEMPTS:
            self._start_check(node)
        elif done.error or done.result:
            cause = done.result or f"it cannot run subdiv ({done.error})"
            self._refusals.append(without_secrets(f"node {node.name} cannot be used: {cause}"))
        else:
            self._usable = {node.id: node} | self._usable  # ahead of the crowded ones


class _CoreRequest:
    """Keeps the autoscaler's request current.

    Ray's autoscaler adds no node at all for a request past its limits. After such a refusal we
    ask for half of the way there, and so close in on the limit.
    """

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._asked = 0
        self._refused: int | None = None
        self._updated = self._refused_at = -math.inf

    def update(self, wanted: int, present: int, now: float) -> None:
        """Ask for `wanted` cores, or as near as may be granted. The cluster has `present` ones."""
        if now - self._updated < _REQUEST_SECONDS:
            return
        self._updated = now
        refused = self._backend.refused_cores() if self._asked > present else None
        if refused:
            self._refused = refused
            self._refused_at = now
        if self._refused and now - self._refused_at < _REFUSAL_SECONDS:
            wanted = min(wanted, max((present + self._refused) // 2, 1))
        if wanted != self._asked:
            self._asked = wanted
            self._backend.request_cores(wanted)


def _tell(kind: str, message: str) -> None:
    with tqdm.external_write_mode(sys.stderr):  # above the progress bar
        tell(kind, message)
