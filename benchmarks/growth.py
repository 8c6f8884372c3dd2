"""Ten times the goods must cost about ten times the time, and no table of n x n x m."""

import tracemalloc
from collections.abc import Iterator
from itertools import product

from benchmarks.figures import BenchmarkError, Figure, duration, timed
from benchmarks.samples import draw, uniform
from subdiv.engine.precompile import precompile
from subdiv.engine.study import Study
from subdiv.model.batch import Batch

_ALGORITHMS = ("ef1m_round_robin", "mms_half")
_AGENTS, _FEW, _MANY = 100, 1000, 10_000


def measure(quick: bool) -> Iterator[Figure]:
    precompile(_ALGORITHMS)
    for algorithm, divisible in product(_ALGORITHMS, (0, 0.3)):
        few, many = (
            _seconds(draw(uniform(_AGENTS, goods, divisible), 1 if quick else 3), algorithm)
            for goods in (_FEW, _MANY)
        )
        measured = f"{many / few:.1f}x ({duration(few)} to {duration(many)}, with the checks)"
        yield Figure(
            f"{algorithm}, divisible {divisible}", measured, "at most 15x", many <= 15 * few
        )
    # A table of n x n x m, even of single bytes, would make this grow with n. Few goods are
    # divisible, so that both sizes stay compiled: big integers take more room for other reasons.
    few, many = (_peak_bytes(draw(uniform(n, _FEW, 0.02), 1)) / (n * _FEW) for n in (50, 200))
    measured = f"{few:.0f} bytes at 50 x 1,000 and {many:.0f} at 200 x 1,000, shares included"
    yield Figure("peak memory for each value", measured, "grows under 25%", many <= 1.25 * few)


def _seconds(batch: Batch, algorithm: str) -> float:
    """The quickest instance, as the least disturbed, once its shares are known."""
    times = []
    for row in range(len(batch)):
        study = Study(batch[row : row + 1])
        study.judge([None])
        outcome, seconds = timed(study.run, algorithm)
        if not outcome.columns["guarantee_met"].all():
            raise BenchmarkError(f"{algorithm} missed its guarantee: {outcome.messages}")
        times.append(seconds)
    return min(times)


def _peak_bytes(batch: Batch) -> int:
    tracemalloc.start()
    try:
        study = Study(batch)
        for algorithm in _ALGORITHMS:
            study.run(algorithm)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
