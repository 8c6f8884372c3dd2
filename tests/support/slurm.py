"""A real Slurm with two nodes, inside the namespaces of an isolated test.

Each node has its own network stack, host name and /tmp. A bridge joins them to the controller, and
nothing has a route out. Everything ends with the test's namespaces.
"""

import functools
import os
import re
import secrets
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from subdiv.kernels.cache_files import cache_folder
from tests.support.isolation import ROOT, isolated, living, wait_until

SCRIPT = ROOT / "deploy/slurm.sbatch"
#: Addresses that are reserved for examples, and so belong to no real machine.
NETWORK = "198.51.100.0/24"
_HOSTS = {"control": "198.51.100.1", "first": "198.51.100.2", "second": "198.51.100.3"}
_NODES = ("first", "second")
_TOOLS = ("slurmctld", "slurmd", "sbatch", "srun", "scontrol", "munged", "nsenter", "mount")
_SHARED = Path("/mnt")


def on_slurm(test):
    """Mark a test that starts a `Slurm`. It may try no address beyond the cluster's network."""
    missing = [tool for tool in _TOOLS if not shutil.which(tool)]
    marks = [
        pytest.mark.slurm,
        pytest.mark.skipif(bool(missing), reason=f"not installed: {', '.join(missing)}"),
        pytest.mark.skipif(os.geteuid() != 0, reason="Slurm's daemons need root"),
        pytest.mark.skipif(ROOT.is_relative_to(_SHARED), reason=f"the test covers {_SHARED}"),
    ]
    return functools.reduce(lambda f, mark: mark(f), marks, isolated(test, NETWORK, seconds=900))


def _run(*command, **options):
    finished = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    return finished.stdout


class Slurm:
    """Starts the cluster. `folder` is shared by its nodes, and jobs are submitted from there."""

    def __init__(self):
        living()  # refuses to go on outside the namespaces
        self.folder, self._state = _SHARED / "work", _SHARED / "slurm"
        for place in (_SHARED, "/run"):
            _run("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", place)
        for folder in (self.folder, self._state, _SHARED / "kernels", Path("/run/munge")):
            folder.mkdir()
        _run("mount", "--bind", cache_folder(), _SHARED / "kernels")
        self._variables = os.environ | {
            "SLURM_CONF": str(self._write_config()),
            "SUBDIV_CACHE_DIR": str(_SHARED / "kernels"),
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "TMPDIR": "/tmp",
        }
        self._connect_machines()
        self._start_daemons()
        wait_until(lambda: self.run("sinfo", "-h", "-t", "idle", "-o", "%D").strip() == "2")

    def run(self, *command, **variables):
        return _run(*command, cwd=self.folder, env=self._variables | variables)

    def submit(self, options, arguments=(), **variables):
        """The id of a new job of the project's script."""
        return self.run("sbatch", "--parsable", *options, SCRIPT, *arguments, **variables).strip()

    def field(self, job, name):
        return re.search(rf"\b{name}=(\S*)", self.run("scontrol", "show", "job", job))[1]

    def log(self, job):
        file = self.folder / f"slurm-{job}.out"
        return file.read_text() if file.exists() else ""

    def has_ended(self, job):
        return self.field(job, "JobState") in ("COMPLETED", "FAILED", "TIMEOUT", "NODE_FAIL")

    def await_end(self, job):
        """The job's final state and exit code."""
        wait_until(lambda: self.has_ended(job), patience=400)
        print(self.log(job))
        return self.field(job, "JobState"), self.field(job, "ExitCode")

    def processes_on(self, node):
        return set(map(int, _run("ip", "netns", "pids", node).split()))

    def cut_power(self, node):
        """The node falls silent, with no goodbye from any of its processes."""
        _run("ip", "link", "set", f"to-{node}", "down")
        for process in self.processes_on(node):
            if process in living():
                os.kill(process, signal.SIGKILL)

    def _write_config(self):
        settings = {
            "ClusterName": "subdiv",
            "SlurmctldHost": "control",
            "SlurmUser": "root",
            "StateSaveLocation": self._state,
            "SlurmctldPidFile": self._state / "control.pid",
            "SlurmctldLogFile": self._state / "control.log",
            "SlurmdPidFile": self._state / "%n.pid",
            "SlurmdLogFile": self._state / "%n.log",
            "SlurmdSpoolDir": self._state / "%n",
            # The machine's control groups are not ours to change.
            "ProctrackType": "proctrack/linuxproc",
            "TaskPlugin": "task/none",
            "SelectType": "select/cons_tres",
            "SelectTypeParameters": "CR_CPU_Memory",
            "DefMemPerCPU": 2000,
            "SlurmdParameters": "config_overrides",
            # Notice a dead node, and restart a requeued job, sooner than in minutes.
            "SlurmdTimeout": 30,
            "AuthInfo": "cred_expire=10",
            "SchedulerParameters": "sched_interval=2",
            "NodeName": f"{','.join(_NODES)} CPUs=2 RealMemory=8000",
            "PartitionName": "main Nodes=ALL Default=YES",
        }
        file = self._state / "slurm.conf"
        file.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        return file

    def _connect_machines(self):
        hosts = self._state / "hosts"
        names = {"localhost": "127.0.0.1", **_HOSTS}
        hosts.write_text("".join(f"{address} {name}\n" for name, address in names.items()))
        _run("mount", "--bind", hosts, "/etc/hosts")
        _run("hostname", "control")
        commands = [
            "link add switch up type bridge",
            f"address add {_HOSTS['control']}/24 dev switch",
        ]
        for node in _NODES:
            commands += [
                f"netns add {node}",
                f"link add to-{node} up master switch type veth peer name eth0 netns {node}",
                f"-n {node} address add {_HOSTS[node]}/24 dev eth0",
                *(f"-n {node} link set {link} up" for link in ("lo", "eth0")),
            ]
        for command in commands:
            _run("ip", *command.split())

    def _start_daemons(self):
        key = self._state / "key"
        key.write_bytes(secrets.token_bytes(128))
        key.chmod(0o600)
        files = [f"--{kind}-file={self._state / kind}" for kind in ("key", "log", "seed")]
        self._start("munged", "--force", *files)
        self._start("slurmctld")
        needs_tmp = any(Path(path).is_relative_to("/tmp") for path in (ROOT, sys.prefix))
        own_tmp = "true" if needs_tmp else "mount -t tmpfs tmpfs /tmp"
        for node in _NODES:
            (self._state / node).mkdir()
            machine = ("nsenter", f"--net=/run/netns/{node}", "unshare", "--uts", "--mount")
            self._start(*machine, "sh", "-ec", f"hostname {node}; {own_tmp}; slurmd")

    def _start(self, *daemon):
        subprocess.run(daemon, env=self._variables, stdin=subprocess.DEVNULL, check=True)
