"""What a driver sees of the place where its tasks run, and what that place sees of Ray.

The driver talks to an `Executor`. Those that use Ray talk to a `Backend`, so that they can be
tested without it.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Protocol

from subdiv.errors import InputError


@dataclass
class ClusterConfig:
    """The settings under the key `cluster`."""

    #: "local" starts a private Ray on this machine. "existing" joins a running cluster.
    mode: str = "local"
    #: HOST:PORT of an existing cluster's head. "auto" takes RAY_ADDRESS, or this machine's Ray.
    address: str = "auto"
    #: Seconds to wait for that head to answer.
    connect_timeout: float = 10.0
    #: Seconds to wait while an existing cluster has no usable node with a free CPU.
    node_timeout: float = 600.0
    #: Where a local Ray keeps its sockets and logs. None picks a place with a short path.
    temp_dir: str | None = None

    def __post_init__(self) -> None:
        if self.mode not in ("local", "existing"):
            raise InputError(f"cluster.mode is {self.mode!r}. Choose from: local, existing")
        if self.mode == "local" and self.address != "auto":
            raise InputError("cluster.address needs cluster=existing")
        for name in ("connect_timeout", "node_timeout"):
            if not 0 < getattr(self, name) < math.inf:
                raise InputError(f"cluster.{name} must be a positive number of seconds")


class ClusterError(OSError):
    """Ray did not start, or has no node left to work on."""


@dataclass(frozen=True)
class Done:
    """A task that has ended."""

    ticket: int
    result: Any = None
    #: What the task raised, or why it was lost.
    error: BaseException | None = None
    #: The worker or its node died, so the same task may well succeed if submitted again.
    lost: bool = False


class Executor(Protocol):
    """Runs tasks, and hands back their results in any order."""

    @property
    def slots(self) -> int:
        """How many tasks can run at once just now."""

    def submit(self, function: Callable[[Any], Any], argument: Any) -> int:
        """Queue `function(argument)` and give its ticket."""

    def expect(self, seconds: float | None, instances: int) -> None:
        """Say what work is left: its seconds over all workers, if known, and its instances."""

    def wait(self, timeout: float | None = None) -> list[Done]:
        """The tasks that have finished. Empty after `timeout` seconds, or if none is open."""


#: A function and its argument.
Call = tuple[Callable[[Any], Any], Any]


@dataclass
class Node:
    """One machine of a cluster, and what the sweep knows of it."""

    id: str
    name: str
    cores: int
    #: Our tasks on it, started or not.
    busy: int = 0
    #: The cores that other jobs seem to hold.
    held: int = 0
    #: How often its present check has been started.
    checks: int = 0


class Backend(Protocol):
    """What the executors need from Ray."""

    def nodes(self) -> list[Node]:
        """The live nodes."""

    def launch(self, call: Call, node: str | None, cores: int = 1) -> Hashable:
        """Start a task, on this node if one is named, and give a handle on it."""

    def collect(self, handles: list[Any], timeout: float | None) -> dict[Hashable, Done]:
        """Wait for one task, and give all that have finished. Their tickets mean nothing."""

    def has_started(self, handle: Any) -> bool:
        """Whether a task on a named node has got its core."""

    def cancel(self, handle: Any) -> None:
        """End a task on a named node. `collect` then gives an error, unless it had finished."""

    def forget(self, handle: Any) -> None:
        """Drop a task that will never be collected."""

    def request_cores(self, count: int) -> None:
        """Ask an autoscaler, if there is one, for a cluster of this size."""

    def refused_cores(self) -> int | None:
        """The size that the autoscaler has just found to be past its limits, if any."""
