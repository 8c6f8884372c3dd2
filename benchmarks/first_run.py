"""What a new user waits for: the same work with an empty kernel cache, and then with a full one.

Each run is a new process. Sweeps are timed by the wall clock on all cores, and calls in CPU time.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.figures import BenchmarkError, Figure, duration

_MOST_COST, _MOST_SILENT_SECONDS = 2, 2

_COMMAND = "import sys; from pipeline.cli.main import main; sys.exit(main())"

# Prints, for each call, its CPU seconds and whether it wrote to standard error.
_CALLS = """
import contextlib, io, json, sys, time
import numpy as np, subdiv
rng, calls = np.random.default_rng(0), []
for solver in (subdiv.best_mms, subdiv.max_nash):
    for _ in range(int(sys.argv[1])):
        instance = subdiv.Instance(rng.integers(1, 1001, (5, 12)), rng.random((5, 12)) < 0.3)
        with contextlib.redirect_stderr(io.StringIO()) as printed:
            began = time.process_time()
            solver(instance)
            calls.append((time.process_time() - began, bool(printed.getvalue())))
print(json.dumps(calls))
"""

# A plain own algorithm whose calls take milliseconds, once our code is compiled.
_OWN_CODE = """
import subdiv

def mine(instance):
    return subdiv.best_mms(instance).allocation
"""
_TIME_LIMIT = 2

_QUIET_SWEEP = """
import sys, pipeline
run = pipeline.run_sweep(
    agents=5, goods=12, instances=100, workers=1, quiet=True, output=sys.argv[1] + "/run",
    plugins={"algorithms": {"mine": sys.argv[1] + "/mine.py:mine"}}, algorithms=["mine"],
    time_limit=float(sys.argv[2]), metrics=["seconds"],
)
rows = run.results()
print(int((rows["status"] != "ok").sum()), rows["seconds"].max())
"""


def measure(quick: bool) -> Iterator[Figure]:
    for figures in (_default_sweep, _single_calls, _own_code):
        with TemporaryDirectory(prefix="subdiv-bench-") as folder:
            yield from figures(Path(folder), quick)


def _default_sweep(folder: Path, quick: bool) -> Iterator[Figure]:
    keys = ["instances=20", "algorithms=[round_robin]"] if quick else []
    cold, warm = (
        _python(folder, "-c", _COMMAND, "sweep", *keys, f"output={folder / name}")[1]
        for name in ("cold", "warm")
    )
    yield Figure(
        "the default sweep, first and second",
        f"{cold / warm:.2f}x ({duration(cold)} against {duration(warm)})",
        f"at most {_MOST_COST}x",
        cold / warm <= _MOST_COST,
    )


def _single_calls(folder: Path, quick: bool) -> Iterator[Figure]:
    count = 10 if quick else 200
    cold, warm = (json.loads(_python(folder, "-c", _CALLS, str(count))[0].stdout) for _ in range(2))
    first, second = (sum(seconds for seconds, _ in calls) for calls in (cold, warm))
    yield Figure(
        f"{count} calls of best_mms and of max_nash",
        f"{duration(first)} the first time, {duration(second)} the second",
    )
    silent = max(seconds for seconds, is_noted in cold + warm if not is_noted)
    yield Figure(
        "  the longest call without a note",
        f"{duration(silent)}; {sum(is_noted for _, is_noted in cold)} calls had one",
        f"at most {_MOST_SILENT_SECONDS} s",
        silent <= _MOST_SILENT_SECONDS,
    )


def _own_code(folder: Path, quick: bool) -> Iterator[Figure]:
    (folder / "mine.py").write_text(_OWN_CODE)
    done, _ = _python(folder, "-c", _QUIET_SWEEP, str(folder), str(_TIME_LIMIT))
    failed, slowest = map(float, done.stdout.split())
    yield Figure(
        "own code that calls best_mms",
        f"{failed:.0f} of 100 rows failed; the highest `seconds` is {duration(slowest)}",
        f"none, with time_limit={_TIME_LIMIT}",
        failed == 0,
    )
    notes = done.stderr.count("Compiling")
    yield Figure("  notes under quiet=True", str(notes), "the sweep's and the solver's", notes >= 2)


def _python(folder: Path, *arguments: str) -> tuple["subprocess.CompletedProcess[str]", float]:
    """Run with the cache in `folder`. Also returns the seconds."""
    environment = os.environ | {"SUBDIV_CACHE_DIR": str(folder / "kernels")}
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, env=environment, check=False
    )
    if done.returncode:
        raise BenchmarkError(f"a run failed:\n{done.stdout[-1000:]}{done.stderr[-2000:]}")
    return done, time.perf_counter() - began
