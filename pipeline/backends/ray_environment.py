"""The environment variables that keep Ray private and quiet, and its temporary folder.

Ray reads some of the variables as it is imported, so this module does not import it.
"""

import contextlib
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping

from pipeline.backends.interface import ClusterConfig
from pipeline.processes import ONE_THREAD
from subdiv.errors import InputError

# Despite its name, this stops Ray on any system from finding its address by a route toward a
# public DNS server. `pipeline.backends.addresses` finds it instead.
_NO_ROUTE_OUTWARD = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
#: For the workers of any cluster, whoever started its nodes.
WORKER_VARIABLES = ONE_THREAD | _NO_ROUTE_OUTWARD
_ALWAYS = {
    **_NO_ROUTE_OUTWARD,
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_ENABLE_AUTO_CONNECT": "0",  # a call after shutdown would start a default Ray
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",  # it would answer SIGTERM with a stack trace
    "RAY_process_group_cleanup_enabled": "0",  # workers stay in the group that we guard
    "RAY_task_oom_retries": "0",  # the driver decides what to try again
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    # Ray's agent appends to docstrings, and dies where PYTHONOPTIMIZE=2 has removed them.
    **({"PYTHONOPTIMIZE": "1"} if sys.flags.optimize > 1 else {}),
}
#: For a node that `pipeline.execute.node` starts.
NODE_VARIABLES = _ALWAYS | ONE_THREAD
_LOCAL = {
    "RAY_ADDRESS": None,
    "RAY_REDIS_ADDRESS": None,
    "RAY_JOB_CONFIG_JSON_ENV_VAR": None,
    "RAY_AUTH_MODE": "token",
    # Ray's own monitor watches the whole machine, and would kill our tasks for others' memory.
    "RAY_memory_monitor_refresh_ms": "0",
    # Records of finished tasks would grow with the run.
    "RAY_task_events_report_interval_ms": "0",
    "RAY_enable_metrics_collection": "0",
}

#: Ray puts sockets under the folder, and a socket's path is short: 103 bytes on macOS.
_LONGEST_PATH = 39
_PREFIX = "subdiv-"
_ROOM = _LONGEST_PATH - len(f"/{_PREFIX}12345678")
# Removes the folder. `read` returns if the driver is killed. The pause lets Ray's processes
# die first.
_JANITOR = 'read line; sleep 1; rm -rf -- "$0"'


def driver_variables(cluster: ClusterConfig) -> dict[str, str | None]:
    """The environment variables for a sweep's own process, and for a local Ray that it starts."""
    if cluster.mode == "local":
        return {**NODE_VARIABLES, **_LOCAL, "RAY_AUTH_TOKEN": secrets.token_hex()}
    # The head's port is known to be open by the time that Ray tries it, so one attempt will do.
    return {
        **_ALWAYS,
        "RAY_gcs_server_port_wait_time_s": "1",
        "RAY_gcs_rpc_server_connect_timeout_s": "2",
        "RAY_py_gcs_connect_timeout_s": str(round(cluster.connect_timeout) or 1),
    }


@contextlib.contextmanager
def environment(changes: Mapping[str, str | None]) -> Iterator[None]:
    """Set these variables for a while. None removes one."""
    before = {name: os.environ.get(name) for name in changes}
    _apply(changes)
    try:
        yield
    finally:
        _apply(before)


def _apply(values: Mapping[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


@contextlib.contextmanager
def scratch_folder(chosen: str | None) -> Iterator[str]:
    """A private folder with a short path, removed afterwards even if this process is killed."""
    folder = _make_folder(chosen)
    with subprocess.Popen(
        ["/bin/sh", "-c", _JANITOR, folder],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as janitor:
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)
            janitor.kill()


def _make_folder(chosen: str | None) -> str:
    places = [chosen] if chosen else [tempfile.gettempdir(), "/tmp", "/var/tmp", "/dev/shm"]
    problem = ""
    for place in map(os.path.abspath, places):
        if len(os.fsencode(place)) > _ROOM:
            problem = f"{place} is longer than {_ROOM} characters, too long for its sockets"
            continue
        try:
            return tempfile.mkdtemp(prefix=_PREFIX, dir=place)
        except OSError as error:
            problem = f"{place}: {error.strerror}"
    raise InputError(f"Ray needs a temporary folder ({problem}). Name one in cluster.temp_dir")
