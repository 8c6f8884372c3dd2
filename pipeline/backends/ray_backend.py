"""Everything that calls Ray. It relies on Ray's internals, hence the narrow version pin.

A Ray that is started here keeps two promises, and Ray's default start keeps neither:

- It contacts no outside address. The services that would are patched out, and
  `pipeline.backends.ray_environment` sets the variables that stop the rest.
- It ends with this process, even after SIGKILL, and ends no other job's Ray. All its processes are
  in one guarded process group, and only that group is killed.

Ray retries nothing: a task whose worker dies comes back as lost. After any edit, run the tests of
tests/pipeline/backends, which trace every address in a network namespace.
"""

import contextlib
import functools
import logging
import os
import pickle
import sys
import sysconfig
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

import ray
from ray import cloudpickle, exceptions
from ray._private import services, utils, worker
from ray._private.node import Node as RayNode
from ray._raylet import AuthenticationTokenLoader
from ray.job_config import JobConfig
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from pipeline.backends.addresses import await_head
from pipeline.backends.cluster import ClusterExecutor
from pipeline.backends.compile_notes import CompileNotes
from pipeline.backends.executors import LocalExecutor
from pipeline.backends.interface import Call, ClusterConfig, ClusterError, Done, Executor, Node
from pipeline.backends.ray_environment import WORKER_VARIABLES, scratch_folder
from pipeline.processes import guarded_group, kill_group
from pipeline.store.faults import without_secrets
from subdiv.errors import InputError

# The API server asks cloud metadata addresses who it is, even with the dashboard off. The next
# three serve autoscaling, log forwarding and remote clients, and only cost time here. Our guard
# does the work of the reaper, which would take this process out of reach of Ctrl-C.
_UNWANTED_SERVICES = (
    "start_api_server",
    "start_monitor",
    "start_log_monitor",
    "start_ray_client_server",
    "start_reaper_process",
)
#: Only task arguments pass through Ray's object store.
_OBJECT_STORE_BYTES = 200 * 2**20
#: Port 0 lets the system pick a free one, so that jobs on one machine cannot collide.
_NODE_OPTIONS = (
    "--block",
    "--min-worker-port=0",
    "--max-worker-port=0",
    "--dashboard-agent-listen-port=0",
    f"--object-store-memory={_OBJECT_STORE_BYTES}",
)


@contextlib.contextmanager
def start_local(workers: int | None, cluster: ClusterConfig) -> Iterator[Executor]:
    """Start a private Ray on loopback, which ends with the context or with this process."""
    _require_no_session()
    slots = workers or _usable_cores()
    with scratch_folder(cluster.temp_dir) as folder, guarded_group() as group:
        try:
            _start(slots, folder, group)
            yield LocalExecutor(_LocalBackend(CompileNotes(Path(folder, "compiling"))), slots)
        finally:
            _stop(group)


@contextlib.contextmanager
def join_existing(workers: int | None, cluster: ClusterConfig, check: Call) -> Iterator[Executor]:
    """Join a running cluster, and use each node of it that passes `check`."""
    _require_no_session()
    address = _find_head(cluster.address)
    await_head(address, cluster.connect_timeout)
    try:
        _join(address)
        backend = _RayBackend()
        try:
            executor = ClusterExecutor(backend, check, workers, cluster.node_timeout)
            executor.admit_first_nodes()
            yield executor
        finally:
            # The request would outlive this job. Ray would wait long for a head that is gone.
            with contextlib.suppress(InputError):
                await_head(address, 0)
                backend.request_cores(0)
    finally:
        ray.shutdown()  # the cluster ends a job's workers when its driver leaves


def run_node(arguments: list[str], temp_dir: str | None, announce: Callable[[str], None]) -> None:
    """Run `ray start` until interrupted. `announce` gets the head's address once the node is up."""
    from ray.scripts import scripts

    # The variable that stops Ray's route outward would also have the command refuse a second node.
    constants = SimpleNamespace(**vars(scripts.ray_constants) | {"ENABLE_RAY_CLUSTER": True})
    with (
        scratch_folder(temp_dir) as folder,
        guarded_group() as group,
        _bare_services(group),
        mock.patch.object(scripts, "ray_constants", constants),
        mock.patch.object(scripts.cli_logger, "print"),  # its advice is to run `ray stop`
        mock.patch.object(utils, "set_sigterm_handler"),
        mock.patch.object(utils, "write_ray_address", lambda address, _: announce(address)),
    ):
        try:
            scripts.start([*_NODE_OPTIONS, f"--temp-dir={folder}", *arguments])
        finally:
            kill_group(group)


class _RayBackend:
    """The `Backend` of a process that has joined Ray."""

    def __init__(self) -> None:
        folder = os.getcwd()

        # Nested, so that these travel by value and can report a node that lacks subdiv.
        def run(function: Callable[[Any], Any], argument: Any) -> Any:
            if sys.platform == "linux":  # or a busy worker would outlive its node
                utils.set_kill_on_parent_death_linux()
            with contextlib.suppress(OSError):
                os.chdir(folder)
            return function(argument)

        def start_and_run(call: bytes) -> Iterator[Any]:
            yield "started"  # before unpickling, whose imports take seconds
            yield run(*pickle.loads(call))

        remote = ray.remote(num_cpus=1, max_retries=0, enable_task_events=False)
        self._run_anywhere = remote(run)
        self._run_streaming = remote(start_and_run)
        #: `_run_streaming` with its options, for each node and number of cores.
        self._run_on: dict[tuple[str, int], Any] = {}
        #: What each task on a named node has yielded, by its handle.
        self._streams: dict[Hashable, Any] = {}

    def nodes(self) -> list[Node]:
        return [
            Node(
                node["NodeID"],
                f"{node['NodeManagerHostname']} ({node['NodeID'][:8]})",
                int(node["Resources"].get("CPU", 0)),
            )
            for node in ray.nodes()
            if node["Alive"]
        ]

    def launch(self, call: Call, node: str | None, cores: int = 1) -> Hashable:
        if node is None:
            return self._run_anywhere.remote(*call)
        if (node, cores) not in self._run_on:
            self._run_on[node, cores] = self._run_streaming.options(
                num_cpus=cores, scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=False)
            )
        stream = self._run_on[node, cores].remote(cloudpickle.dumps(call))
        self._streams[stream.completed()] = stream
        return stream.completed()

    def collect(self, handles: list[Any], timeout: float | None) -> dict[Hashable, Done]:
        ready, rest = ray.wait(handles, timeout=timeout)
        if ready and rest:
            ready += ray.wait(rest, num_returns=len(rest), timeout=0)[0]
        finished = {}
        for handle in ready:
            # A task on a named node yields a stream, whose last item is its result or its error.
            references = [handle, *self._streams.pop(handle, ())]
            finished[handle] = _outcome(references[-1])
        return finished

    def has_started(self, handle: Any) -> bool:
        return self._streams[handle].next_ready()

    def cancel(self, handle: Any) -> None:
        ray.cancel(self._streams[handle], force=True)

    def forget(self, handle: Any) -> None:
        del self._streams[handle]

    def request_cores(self, count: int) -> None:
        from ray.autoscaler.sdk import request_resources

        with contextlib.suppress(exceptions.RayError):  # the nodes that are there still work
            request_resources(num_cpus=count)

    def refused_cores(self) -> int | None:
        from ray.core.generated.autoscaler_pb2 import GetClusterStatusReply

        try:
            reply = worker.global_worker.gcs_client.get_cluster_status(timeout_s=5)
        except exceptions.RayError:
            return None
        state = GetClusterStatusReply.FromString(reply).autoscaling_state
        refused = state.infeasible_cluster_resource_constraints
        return sum(part.count for each in refused for part in each.resource_requests) or None


class _LocalBackend(_RayBackend):
    """The backend of a private Ray, whose workers can say on the disk when they compile."""

    def __init__(self, notes: CompileNotes) -> None:
        super().__init__()
        self._notes = notes

    def launch(self, call: Call, node: str | None, cores: int = 1) -> Hashable:
        function, argument = call
        return super().launch((functools.partial(self._notes.run, function), argument), node, cores)

    def collect(self, handles: list[Any], timeout: float | None) -> dict[Hashable, Done]:
        finished = super().collect(handles, timeout)
        self._notes.tell()
        return finished


def _outcome(reference: Any) -> Done:
    """What became of a finished task. An error of Ray itself means that the task was lost."""
    try:
        return Done(0, ray.get(reference))
    except exceptions.RayTaskError as error:
        cause = error.cause
        if isinstance(cause, exceptions.RayError):  # the task could not even be unpacked
            return Done(0, error=ClusterError(_gist(cause)))
        cause.add_note("On the worker:\n" + without_secrets(str(error)).partition("\n")[2])
        return Done(0, error=cause)
    except exceptions.RayError as error:
        return Done(0, error=ClusterError(_gist(error)), lost=True)


def _start(slots: int, folder: str, group: int) -> None:
    """Start Ray with its temporary files in `folder`, and its processes in the process `group`."""
    AuthenticationTokenLoader.instance().reset_cache()
    try:
        with _bare_services(group):
            _init(
                "local",
                _own_paths(),
                num_cpus=slots,
                num_gpus=0,
                include_dashboard=False,
                object_store_memory=_OBJECT_STORE_BYTES,
                _node_ip_address="127.0.0.1",
                _temp_dir=folder,
            )
    except Exception as error:
        raise ClusterError(f"Ray did not start ({_gist(error)}); workers=0 needs no Ray") from error


@contextlib.contextmanager
def _bare_services(group: int) -> Iterator[None]:
    """Have Ray start only what tasks need, and all of it in our guarded process group."""
    skipped: dict[str, Any] = dict.fromkeys(_UNWANTED_SERVICES, lambda *_, **__: None)
    in_group = functools.partial(services.ConsolePopen, process_group=group)
    with (
        mock.patch.multiple(RayNode, **skipped),
        mock.patch.object(services, "ConsolePopen", in_group),
    ):
        yield


def _stop(group: int) -> None:
    """Shut Ray down, and kill its process `group`."""
    # Ray would wait for its processes to exit by themselves. They hold nothing to save.
    collect_exits = RayNode.kill_all_processes

    def kill(node: RayNode, **_: Any) -> None:
        kill_group(group)
        collect_exits(node, check_alive=False, wait=True)

    try:
        with mock.patch.object(RayNode, "kill_all_processes", kill):
            ray.shutdown()
    finally:
        kill_group(group)  # in case the start was cut short
        AuthenticationTokenLoader.instance().reset_cache()


def _find_head(address: str) -> str:
    """The HOST:PORT of the head, also if the address is "auto"."""
    if address == "auto":
        address = os.environ.get("RAY_ADDRESS") or "auto"
    if address != "auto":
        return address
    try:
        return services.canonicalize_bootstrap_address("auto")
    except ConnectionError:
        raise InputError("no Ray runs on this machine; give cluster.address=HOST:PORT") from None


def _join(address: str) -> None:
    try:
        _init(address, [], runtime_env={"env_vars": WORKER_VARIABLES})
    except exceptions.AuthenticationError:
        raise InputError(
            f"the token for the cluster at {address} is missing or wrong. Set RAY_AUTH_TOKEN "
            "(or RAY_AUTH_TOKEN_PATH) and RAY_AUTH_MODE as the cluster's nodes have them"
        ) from None
    except Exception as error:
        raise InputError(
            f"cannot join a Ray cluster at {address} ({_gist(error)}). The address must be the "
            "head's own port, and the sweep must run on one of the cluster's nodes"
        ) from None


def _init(address: str, paths: list[str], **options: Any) -> None:
    """Call `ray.init`. `paths` are put first on the workers' import path."""
    # For any but a client's job Ray puts the current folder first on the workers' path, where
    # a user's own pipeline.py would hide ours.
    job = JobConfig(_client_job=True, _py_driver_sys_path=paths)
    with (
        mock.patch.object(utils, "set_sigterm_handler"),  # the caller's handler stays
        mock.patch.object(worker, "listen_error_messages"),  # a lost task is reported as a `Done`
    ):
        ray.init(
            address, job_config=job, log_to_driver=False, logging_level=logging.ERROR, **options
        )


def _own_paths() -> list[str]:
    """Where local workers find this very copy of subdiv, unless it is installed as usual."""
    root = Path(__file__).resolve().parents[2]
    return [] if root == Path(sysconfig.get_path("purelib")).resolve() else [str(root)]


def _usable_cores() -> int:
    """The cores for this process. Ray's count knows a container's quota, but not affinity."""
    cores = max(int(utils.get_num_cpus(override_docker_cpu_warning=True)), 1)
    return min(cores, len(os.sched_getaffinity(0))) if hasattr(os, "sched_getaffinity") else cores


def _require_no_session() -> None:
    if ray.is_initialized():
        raise InputError("this process already uses Ray; call ray.shutdown(), or set workers=0")


def _gist(error: BaseException) -> str:
    """The cause in one of Ray's long messages: the first line, or the last of a traceback."""
    lines = [line.strip() for line in str(error).splitlines() if line.strip()] or [repr(error)]
    return without_secrets(lines[-1 if "Traceback" in str(error) else 0])[:300]
