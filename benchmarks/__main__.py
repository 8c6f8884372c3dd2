"""Run the benchmarks, and print each figure beside its target."""

import argparse
import importlib
import os
import platform
import sys
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.figures import BenchmarkError, Figure


class Benchmark(NamedTuple):
    """The module of the same name has `measure(quick)`, which yields figures."""

    summary: str
    #: Runs only when named. Its module has `run()`, which prints for itself.
    is_opt_in: bool = False


BENCHMARKS = {
    "first_run": Benchmark("a sweep and a loop of calls with an empty cache, against a full one"),
    "shares": Benchmark("one exact share, against prtpy"),
    "closure": Benchmark("exact shares among 10 agents, and 1,000 goods between 2"),
    "hard": Benchmark("shares that may not close in the default budget"),
    "epsilon": Benchmark("approximate shares"),
    "study": Benchmark("a 3 x 10 study from generation to Parquet, against prtpy and fairpyx"),
    "single_calls": Benchmark("the library in a Python loop, against prtpy and fairpyx"),
    "own_code": Benchmark("own algorithms and `evaluate`, against a sweep of a built-in"),
    "floats": Benchmark("`evaluate` on floats, rounded and not, against whole numbers"),
    "workers": Benchmark("time outside the mathematics, and two workers against one"),
    "growth": Benchmark("from 100 x 1,000 to 100 x 10,000"),
    "polished": Benchmark("mms_polished against best_mms"),
    "search": Benchmark("worst cases against random sampling, on five seeds, and proofs"),
    "envy_free": Benchmark("envy-free existence, against CP-SAT and up to 10 x 20"),
    "solvers": Benchmark("the exact solvers, against CP-SAT and HiGHS"),
    "nash": Benchmark("Nash welfare from 10 x 15 to 50 x 150, against the plain program"),
    "round_robin_nash": Benchmark("a published table of round robin's Nash welfare, rerun"),
    "pareto": Benchmark("Pareto checks among agents who are nearly alike, against HiGHS"),
    "leximin": Benchmark("leximin with fewer goods than agents, against HiGHS"),
    "notions": Benchmark("what an own notion adds to a sweep"),
    "questions": Benchmark("`exists` for own notions, against CP-SAT and z3"),
    "scale": Benchmark("memory and planning time of very large sweeps", is_opt_in=True),
    "report_memory": Benchmark("memory of a report on 50 million rows", is_opt_in=True),
}


def main(arguments: list[str] | None = None) -> int:
    options = _parse(arguments)
    names = options.names or [name for name, entry in BENCHMARKS.items() if not entry.is_opt_in]
    print(f"{_processor()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    if options.quick:
        print("Quick mode: the samples are too small to judge the targets by.")
    began, figures = time.perf_counter(), []
    failures = 0
    for name in names:
        print(f"\n{name}: {BENCHMARKS[name].summary}", flush=True)
        try:
            figures += _run(name, options.quick)
        except BenchmarkError as error:
            print(f"  FAILED: {error}", flush=True)
            failures += 1
    verdicts = [figure.is_met for figure in figures if figure.target]
    if verdicts:
        print(f"\nTargets met: {sum(verdicts)} of {len(verdicts)}.")
    print(f"Took {time.perf_counter() - began:.0f} s.")
    return 1 if failures else 0


def _run(name: str, quick: bool) -> list[Figure]:
    module = importlib.import_module(f"benchmarks.{name}")
    if BENCHMARKS[name].is_opt_in:
        module.run()
        return []
    figures = []
    for figure in module.measure(quick):
        print(f"  {figure}", flush=True)
        figures.append(figure)
    return figures


def _parse(arguments: list[str] | None) -> argparse.Namespace:
    listing = []
    for name, entry in BENCHMARKS.items():
        remark = " (only when named)" if entry.is_opt_in else ""
        listing.append(f"  {name:<18}{entry.summary}{remark}")
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=f"{__doc__}\nExits with 1 if answers disagree or a benchmark cannot run.",
        epilog="\n".join(["benchmarks:", *listing]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="which benchmarks to run")
    parser.add_argument("--quick", action="store_true", help="small samples, to try things out")
    options = parser.parse_intermixed_args(arguments)
    for name in options.names:
        if name not in BENCHMARKS:
            parser.error(f"unknown benchmark {name!r}. Choose from: {', '.join(BENCHMARKS)}")
    return options


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or platform.machine())


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
