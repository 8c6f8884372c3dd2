"""How near mms_polished comes to the best ratio, and how much sooner than the integer program.

Shares are known beforehand on both sides. Our time includes the checks, and is the mean over a
larger batch that starts with the solvers' instances.
"""

import math
from collections.abc import Iterator
from itertools import product
from statistics import mean

from benchmarks.figures import BenchmarkError, Figure, duration, timed
from benchmarks.samples import draw, size_of
from pipeline.cell import Cell
from subdiv.engine.precompile import precompile
from subdiv.engine.study import Study
from subdiv.solvers.mms import Method, best_mms

_DISTRIBUTIONS = ("uniform", "correlated", "near_tight")
_SIZES = ((3, 6), (4, 9), (5, 12))
_OUR_INSTANCES = 2000
# Each solver gets instances until it has used this many seconds of a cell, and at least a few.
_SECONDS_A_CELL = 4.0
_FEWEST, _MOST = 3, 200


def measure(quick: bool) -> Iterator[Figure]:
    precompile(["mms_polished"])
    for distribution, size in product(_DISTRIBUTIONS, _SIZES):
        yield _compare(Cell(distribution, *size, divisible=0.3), 0 if quick else _SECONDS_A_CELL)


def _compare(cell: Cell, seconds_allowed: float) -> Figure:
    study = Study(draw(cell, _OUR_INSTANCES))
    study.judge([None] * _OUR_INSTANCES)
    outcome, seconds = timed(study.run, "mms_polished")
    ours = outcome.columns["mms_ratio"]
    best, search_times = _solve(study, "auto", seconds_allowed)
    by_program, program_times = _solve(study, "integer_program", seconds_allowed)
    for row, ratio in best.items():
        if ours[row] > ratio * (1 + 1e-7) or not math.isclose(
            by_program.get(row, ratio), ratio, rel_tol=1e-7
        ):
            found = f"{ours[row]}, best_mms {ratio} and its program {by_program.get(row)}"
            raise BenchmarkError(f"on instance {row} of {cell.id}, mms_polished has {found}")
    if not best:
        raise BenchmarkError(f"best_mms decided no instance of {cell.id}")
    quality = mean(ours[row] / ratio for row, ratio in best.items())
    our_time, their_time = seconds / _OUR_INSTANCES, mean(program_times)
    measured = (
        f"{quality:.2%} of the best on {len(best)}; {their_time / our_time:,.0f}x "
        f"({duration(our_time)} against {duration(their_time)} on {len(program_times)}); "
        f"best_mms by search {duration(mean(search_times))}"
    )
    if capped := len(program_times) - len(by_program):
        measured += f", the program capped by its budget on {capped}"
    is_met = quality >= 0.97 and their_time >= 100 * our_time
    return Figure(f"{size_of(cell)}, {cell.distribution}", measured, "97%, 100x", is_met)


def _solve(study: Study, method: Method, seconds: float) -> tuple[dict[int, float], list[float]]:
    """The best ratio of each instance that the method decided, and the time of each it tried."""
    best_mms(study.batch.instance(0), method=method, budget=100)  # loads HiGHS
    ratios, times = {}, list[float]()
    for row in range(_MOST):
        if row >= _FEWEST and sum(times) >= seconds:
            break
        instance, shares = study.batch.instance(row), study.shares.of(row)
        finding, spent = timed(best_mms, instance, method=method, shares=shares)
        times.append(spent)
        if finding.status == "ok" and finding.value:
            ratios[row] = float(finding.value)
    return ratios, times
