"""Whole sweeps as processes of their own, on real Ray."""

import contextlib
import signal
import subprocess
import sys

import psutil
import pytest

from tests.support.isolation import ROOT, wait_until
from tests.support.sweeps import SMALL, TABLES, assert_same_rows, rows, sweep, with_every_table

STOP_SECONDS = 30


@contextlib.contextmanager
def started(folder, *words):
    command = [sys.executable, "-m", "pipeline.cli.main", "sweep", *SMALL, *words]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen([*command, f"output={folder}"], cwd=ROOT, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def is_gone(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    return True


def test_the_rows_are_the_same_with_0_and_2_workers(tmp_path):
    """test_a_killed_worker_costs_no_row shows the same for 1 worker."""
    words = ("distribution=uniform,dirichlet", "instances=1500", *with_every_table(tmp_path))
    assert sweep(tmp_path / "0", *words) == 0
    with started(tmp_path / "2", *words, "workers=2") as process:
        output, _ = process.communicate(timeout=300)
    assert process.returncode == 0, output
    assert "Running on 2 workers" in output
    assert_same_rows(tmp_path / "0", tmp_path / "2", TABLES)


@pytest.mark.parametrize(
    ("number", "workers"),
    [(signal.SIGINT, 2), (signal.SIGTERM, 1), (signal.SIGKILL, 2), (signal.SIGTERM, 0)],
)
def test_a_stopped_driver_leaves_no_process_and_resumes_row_for_row(tmp_path, number, workers):
    run, fresh = tmp_path / "run", tmp_path / "fresh"
    with started(run, "instances=1e9", f"workers={workers}") as process:
        wait_until(lambda: any(run.glob("results/*.parquet")) or process.poll() is not None)
        assert len(rows(run)), "rows are readable while the sweep runs"
        family = psutil.Process(process.pid).children(recursive=True)
        assert bool(family) == bool(workers)
        process.send_signal(number)
        output, _ = process.communicate(timeout=STOP_SECONDS)
    wait_until(lambda: all(map(is_gone, family)), STOP_SECONDS)
    if number != signal.SIGKILL:
        assert process.returncode == 128 + number
        assert "To resume, run the same command:\n  subdiv sweep distribution=uniform" in output
        assert "Traceback" not in output
        assert not list(run.rglob("*.tmp"))

    instances = f"instances={rows(run).instance.max() + 500}"
    assert sweep(run, instances) == sweep(fresh, instances) == 0
    assert_same_rows(run, fresh)
    assert not list(run.glob("results/.*"))


def test_a_first_compilation_is_announced_and_can_be_interrupted(tmp_path, monkeypatch):
    monkeypatch.setenv("SUBDIV_CACHE_DIR", str(tmp_path / "cache"))
    with started(tmp_path / "run", "workers=1") as process:
        assert any("Compiling" in line for line in process.stdout)
        family = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(signal.SIGINT)
        output, _ = process.communicate(timeout=STOP_SECONDS)
    assert process.returncode == 130, output
    wait_until(lambda: all(map(is_gone, family)), STOP_SECONDS)


def test_a_sweep_runs_uncompiled_and_without_assertions_or_docstrings(tmp_path, monkeypatch):
    assert sweep(tmp_path / "usual", "instances=10") == 0
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    monkeypatch.setenv("PYTHONOPTIMIZE", "2")
    with started(tmp_path / "bare", "instances=10", "workers=1") as process:
        output, _ = process.communicate(timeout=300)
    assert process.returncode == 0, output
    assert_same_rows(tmp_path / "usual", tmp_path / "bare")
