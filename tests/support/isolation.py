"""Run a test where only loopback exists, and show by a trace that it tried nothing else."""

import functools
import ipaddress
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).parents[2]
_INSIDE = "SUBDIV_TEST_ISOLATED"
_NAMESPACES = ["--net", "--uts", "--pid", "--mount-proc", "--kill-child"]
# No hosts file knows this name, so a look-up of the machine's own name would show in the trace.
_SET_UP = 'ip link set lo up && hostname subdiv-test && exec "$@"'
# As the first process of its namespace, it takes all the others along when it ends.
_LIMIT = "timeout --foreground --signal=INT --kill-after=10"
_STRACE = "strace -f --seccomp-bpf -qq -s 0 -e signal=none"
_CALLS = "trace=connect,bind,sendto,sendmsg,sendmmsg"
_ENDPOINT = re.compile(r'sin6?_port=htons\((\d+)\)[^"}]*"([^"]+)"')


def isolated(test, network=None, seconds=240):
    """Rerun this test in namespaces of its own, under strace. Nothing in there outlives it.

    Beside loopback, the test may use a `network` that it builds in there.
    """
    if os.environ.get(_INSIDE):
        return test

    @functools.wraps(test)
    def rerun(*_, **__):
        name = os.environ["PYTEST_CURRENT_TEST"].rpartition(" ")[0]
        command = [sys.executable, "-m", "pytest", "-qrP", "-p", "no:cacheprovider", "-m", "", name]
        finished, endpoints = run_traced(command, seconds)
        print(finished.stdout)
        assert finished.returncode == 0, finished.stdout + finished.stderr
        assert endpoints, "the trace saw no socket at all"
        assert not outside(endpoints, network)

    return rerun


def run_traced(command, seconds=240):
    """The finished process, and each (address, port) that it or its descendants bound or tried."""
    inherited = {k: v for k, v in os.environ.items() if not re.match("(?i)PYTEST_|.*_proxy$", k)}
    with tempfile.NamedTemporaryFile("r") as trace:
        finished = subprocess.run(
            [*_STRACE.split(), "-e", _CALLS, "-o", trace.name, *_namespace(seconds), *command],
            cwd=ROOT,
            env={**inherited, _INSIDE: "1", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
            capture_output=True,
            text=True,
        )
        return finished, {(host, int(port)) for port, host in _ENDPOINT.findall(trace.read())}


def outside(endpoints, network=None):
    """Those beyond loopback and `network`. A name server counts as outside, wherever it listens."""

    def is_inside(host):
        address = ipaddress.ip_address(host.removeprefix("::ffff:"))
        if network and (address.is_unspecified or address in ipaddress.ip_network(network)):
            return True
        return address.is_loopback

    return {(host, port) for host, port in endpoints if port == 53 or not is_inside(host)}


def living():
    """The ids of the processes in this test's namespace."""
    assert os.environ.get(_INSIDE), "only for an @isolated test"
    return {p.pid for p in psutil.process_iter(["status"]) if p.info["status"] != "zombie"}


def wait_until(condition, patience=180):
    deadline = time.monotonic() + patience
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return value


def _namespace(seconds):
    for tool in ("strace", "unshare", "ip", "hostname", "timeout"):
        if not shutil.which(tool):
            pytest.skip(f"{tool} is not installed")
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    prefix = ["unshare", *as_root, *_NAMESPACES, "sh", "-c", _SET_UP, "sh"]
    prefix += [*_LIMIT.split(), str(seconds)]
    trial = subprocess.run([*_STRACE.split(), "-e", _CALLS, *prefix, "true"], capture_output=True)
    if trial.returncode:
        pytest.skip(f"cannot trace in a network namespace: {trial.stderr.decode().strip()}")
    return prefix
