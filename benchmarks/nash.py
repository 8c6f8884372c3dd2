"""Maximum Nash welfare against the plain integer program on HiGHS.

First on uniform values up to 10^6, and then where each agent spreads 1,000 points.
"""

import math
from collections.abc import Iterator

import numpy as np

import subdiv
from benchmarks.figures import BenchmarkError, Figure, duration, speed_up, timed
from benchmarks.integer_programs import AllocationModel, on_highs
from benchmarks.samples import draw, size_of, uniform
from subdiv.engine.precompile import precompile

_POINTS, _SECONDS_ALLOWED = 1000, 5
#: Agents, goods and instances. HiGHS takes seconds on the sizes that get fewer.
_LARGE_VALUES = ((10, 15, 5), (10, 30, 20), (20, 25, 3), (30, 30, 20))
#: How far the plain program's logarithm may be off: with chords, and above it with tangents.
_CHORD_ERROR, _TANGENT_ERROR = 1e-5, 2e-4
#: Points follow weights that are drawn in one of these ways. Uniform ones give the most ties.
_WEIGHTS = {"exponential": np.random.Generator.exponential, "uniform": np.random.Generator.uniform}


def measure(quick: bool) -> Iterator[Figure]:
    precompile(["max_nash"])
    for agents, goods, count in _LARGE_VALUES:
        cell = uniform(agents, goods, high=10**6)
        tables = list(draw(cell, 1 if quick else count).values)
        yield _against_plain(f"{size_of(cell)}, values to 10^6", tables, 10)
    for weights in _WEIGHTS:
        tables = [_points(weights, 20, 60, seed) for seed in range(1 if quick else 2)]
        yield _against_plain(f"20 x 60, {weights}", tables, 5)
        tables = [_points(weights, 50, 150, seed) for seed in range(1 if quick else 3)]
        findings, seconds = timed(list, (subdiv.max_nash(subdiv.Instance(t)) for t in tables))
        decided = sum(finding.status == "ok" for finding in findings)
        exact = sum(finding.exact for finding in findings)
        measured = f"{decided} of {len(tables)}, {exact} with no tolerance, mean "
        measured += duration(seconds / len(tables))
        yield Figure(f"50 x 150, {weights}", measured, "decided", decided == len(tables))


def _points(weights: str, agents: int, goods: int, seed: int) -> np.ndarray:
    sums = _WEIGHTS[weights](np.random.default_rng(seed), size=(agents, goods)).cumsum(axis=1)
    return np.diff(np.rint(sums / sums[:, -1:] * _POINTS).astype(int), axis=1, prepend=0)


def _against_plain(label: str, tables: list[np.ndarray], target: int) -> Figure:
    our_time = their_time = 0.0
    stopped, count = 0, len(tables)
    for values in tables:
        finding, seconds = timed(subdiv.max_nash, subdiv.Instance(values))
        if not finding.exact:
            raise BenchmarkError(f"max_nash is not exact at {label}: {finding.message}")
        model = AllocationModel(values, np.zeros(values.shape, bool)).most_nash_welfare()
        optimum, their_seconds = on_highs(model, _SECONDS_ALLOWED)
        is_stopped = their_seconds >= _SECONDS_ALLOWED
        gap = math.log(finding.value) - (optimum or 0)
        error = _CHORD_ERROR if values[0].sum() == _POINTS else _TANGENT_ERROR * len(values)
        if gap < -error or (gap > _CHORD_ERROR and not is_stopped):
            raise BenchmarkError(f"max_nash is {gap} above the plain program at {label}")
        our_time, their_time = our_time + seconds, their_time + their_seconds
        stopped += is_stopped
    detail = f"{duration(our_time / count)} against {duration(their_time / count)}"
    detail += f", which was stopped early on {stopped} of {count}" if stopped else ""
    return speed_up(label, their_time / our_time, target, detail)
