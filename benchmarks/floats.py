"""`evaluate` on uniform floats at 4 x 12, with and without `digits`, against whole numbers.

The whole numbers are the same floats times 10^9, rounded, so both give the same shares to find.
"""

import warnings
from collections.abc import Iterator

import numpy as np

import subdiv
from benchmarks.figures import BenchmarkError, Figure, duration, timed

_DIGITS, _ALGORITHMS = 9, ["round_robin"]
_MOST_COST = 2


def measure(quick: bool) -> Iterator[Figure]:
    many, few = (5_000, 50) if quick else (50_000, 500)
    rng = np.random.default_rng(0)
    floats = rng.random((many, 4, 12))
    divisible = rng.random(floats.shape) < 0.3
    whole = np.rint(floats * 10**_DIGITS).astype(np.int64)
    subdiv.evaluate(whole, divisible, _ALGORITHMS)  # compiles
    expected, base = timed(subdiv.evaluate, whole, divisible, _ALGORITHMS)
    columns, seconds = timed(subdiv.evaluate, floats, divisible, _ALGORITHMS, digits=_DIGITS)
    if not np.allclose(columns["mms_ratio"], expected["mms_ratio"], rtol=1e-6):
        raise BenchmarkError("rounded floats and whole numbers give different MMS ratios")
    measured = _cost(seconds / many, base / many)
    target = f"at most {_MOST_COST}x"
    yield Figure(f"floats, digits={_DIGITS}", measured, target, seconds <= _MOST_COST * base)
    with warnings.catch_warnings(action="ignore"):  # of the big integers that this measures
        _, seconds = timed(subdiv.evaluate, floats[:few], divisible[:few], _ALGORITHMS)
    yield Figure("floats, not rounded", _cost(seconds / few, base / many))


def _cost(seconds: float, base: float) -> str:
    return f"{seconds / base:.3g}x ({duration(seconds)} an instance, against {duration(base)})"
