import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import pipeline
from pipeline.backends import ClusterConfig, open_executor
from subdiv.errors import InputError
from tests.support.isolation import ROOT, isolated, living, outside, run_traced, wait_until

TOUR = """
import json, os, signal, sys
from pipeline.backends import ClusterConfig, open_executor

def look(_):
    import pyarrow, pipeline.cell, ray
    folder = ray._private.worker._global_node.get_temp_dir_path()
    return [pipeline.__file__, pyarrow.cpu_count(), os.environ["OPENBLAS_NUM_THREADS"], folder]

sys.modules["only_here"] = only_here = type(sys)("only_here")
exec("def unknown(_): pass", vars(only_here))

os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
signal.signal(signal.SIGTERM, signal.default_int_handler)
before = dict(os.environ)
with open_executor(None, ClusterConfig(), ".") as executor:
    tasks = [(print, "noise"), (int, "x"), (os._exit, 3), (look, None), (only_here.unknown, 0)]
    tickets = [executor.submit(*task) for task in tasks]
    done = {}
    while len(done) < len(tasks):
        done.update({each.ticket: each for each in executor.wait()})
    assert executor.wait() == []
    assert signal.getsignal(signal.SIGTERM) is signal.default_int_handler
    assert "only_here" in str(done[tickets[-1]].error), done
    outcomes = [(done[t].result, type(done[t].error).__name__, done[t].lost) for t in tickets]
    print(json.dumps([executor.slots, outcomes]))
assert all(os.environ.get(name) == before.get(name) for name in ("RAY_ADDRESS", "RAY_AUTH_TOKEN"))
"""

STUCK = """
import os, pathlib, re, signal, sys
from pipeline.backends import ClusterConfig, open_executor

def hold_the_interpreter_lock(path):
    pathlib.Path(path).touch()
    re.match("(a+)+b", "a" * 99)

signal.signal(signal.SIGINT, signal.default_int_handler)
with open_executor(1, ClusterConfig(temp_dir=sys.argv[1]), ".") as executor:
    executor.submit(hold_the_interpreter_lock, "started")
    executor.wait()
"""


def python(script, *arguments, cwd, **variables):
    return subprocess.Popen(
        [sys.executable, "-P", "-c", script, *arguments],
        cwd=cwd,
        env={**os.environ, "PYTHONPATH": str(ROOT), **variables},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


@isolated
def test_a_local_ray_is_private_quiet_and_tidy_in_awkward_surroundings(tmp_path):
    long_temp, home = tmp_path / ("long" * 20), tmp_path / "home"
    for folder in (long_temp, home, tmp_path / "conf"):
        folder.mkdir()
    for name in ("pipeline.py", "pyarrow.py"):
        (tmp_path / name).write_text("raise SystemExit('the wrong module')")
    before = living()
    with socket.create_server(("127.0.0.1", 0)) as other_ray:
        surroundings = {
            "RAY_ADDRESS": f"127.0.0.1:{other_ray.getsockname()[1]}",
            "TMPDIR": str(long_temp),
            "HOME": str(home),
            "OPENBLAS_NUM_THREADS": "8",
            "OMP_NUM_THREADS": "8",
        }
        output, errors = python(TOUR, cwd=tmp_path, **surroundings).communicate()
        other_ray.setblocking(False)
        with pytest.raises(BlockingIOError):
            other_ray.accept()
    assert errors == ""
    slots, (printed, raised, died, looked, unknown) = json.loads(output)
    assert slots == 1
    assert printed == [None, "NoneType", False]
    assert raised == [None, "ValueError", False]
    assert died == [None, "ClusterError", True]
    assert unknown == [None, "ClusterError", False]
    *seen, folder = looked[0]
    assert seen == [pipeline.__file__, 1, "1"]
    assert not Path(folder).exists()
    assert not [*home.iterdir(), *long_temp.iterdir()]
    assert living() == before


@isolated
def test_a_stopped_driver_leaves_no_process_and_no_folder(tmp_path):
    subprocess.run(["mount", "-t", "tmpfs", "tmpfs", "/mnt"], check=True)  # short, and ours alone
    before = living()
    for number in (signal.SIGINT, signal.SIGKILL):
        with python(STUCK, "/mnt", cwd=tmp_path) as driver:
            wait_until((tmp_path / "started").exists)
            assert os.listdir("/mnt")
            driver.send_signal(number)
            wait_until(lambda: living() == before, patience=30)
        assert not os.listdir("/mnt"), number
        (tmp_path / "started").unlink()


def test_the_trace_sees_a_socket_that_is_not_on_loopback():
    script = "import socket; socket.socket().bind(('0.0.0.0', 4000))"
    _, endpoints = run_traced([sys.executable, "-c", script])
    assert outside(endpoints) == {("0.0.0.0", 4000)}


def test_in_process_runs_tasks_in_order_and_returns_their_errors():
    with open_executor(0, ClusterConfig(), ".") as executor:
        tickets = [executor.submit(int, text) for text in ("1", "x")]
        (first,), (second,) = executor.wait(0), executor.wait(0)
        assert executor.wait(0) == []
    assert [first.ticket, second.ticket] == tickets
    assert (first.result, first.error) == (1, None)
    assert isinstance(second.error, ValueError)
    assert not second.lost


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"mode": "slurm"}, "local, existing"),
        ({"address": "127.0.0.1:6379"}, "needs cluster=existing"),
        ({"connect_timeout": 0}, "connect_timeout"),
        ({"node_timeout": float("nan")}, "node_timeout"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        ClusterConfig(**settings)
