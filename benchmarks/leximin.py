"""Leximin with fewer goods than agents, against a sequence of plain integer programs on HiGHS.

The k-th program maximises the sum of the k lowest utilities, and keeps the sums before it. The
first sums must be 0, so HiGHS is spared those.
"""

from collections.abc import Iterator

import numpy as np

import subdiv
from benchmarks.figures import BenchmarkError, Figure, duration, speed_up, timed
from benchmarks.integer_programs import AllocationModel, on_highs
from benchmarks.samples import draw, uniform
from subdiv.engine.precompile import precompile

_AGENTS, _GOODS, _TARGET, _SECONDS_ALLOWED = 12, 6, 100, 3
#: How far each program may fall short of the sums before it.
_SLACK = 1e-6


def measure(quick: bool) -> Iterator[Figure]:
    precompile(["leximin"])
    subdiv.allocate(subdiv.Instance([[1, 2], [2, 1], [1, 1]]), "leximin")  # loading does not count
    tables = draw(uniform(_AGENTS, _GOODS), 1 if quick else 2).values
    our_time = their_time = 0.0
    stopped = 0
    for values in tables:
        allocation, seconds = timed(subdiv.allocate, subdiv.Instance(values), "leximin")
        parts = (np.array(allocation.shares, float) * values).sum(axis=1) / values.sum(axis=1)
        sums, times = _on_highs(values)
        stops = sum(one >= _SECONDS_ALLOWED for one in times)
        leads = np.sort(parts).cumsum()[-_GOODS:] - sums
        differences = leads[abs(leads) > 100 * _SLACK]
        # A program that was stopped may have found less, but never more.
        if len(differences) and (differences[0] < 0 or not stops):
            raise BenchmarkError(f"leximin gives {np.sort(parts)}, but HiGHS the sums {sums}")
        our_time, their_time, stopped = our_time + seconds, their_time + sum(times), stopped + stops
    detail = f"{duration(our_time / len(tables))} against {duration(their_time / len(tables))}"
    if stopped:
        detail += f", with {stopped} of {_GOODS * len(tables)} programs stopped early"
    yield speed_up(f"{_AGENTS} x {_GOODS}", their_time / our_time, _TARGET, detail)


def _on_highs(values: np.ndarray) -> tuple[list[float], list[float]]:
    """The optimum of each program, and its seconds."""
    model = AllocationModel(values, np.zeros(values.shape, bool))
    sums, times = [], []
    for count in range(_AGENTS - _GOODS + 1, _AGENTS + 1):
        optimum, seconds = on_highs(model.most_for_the_poorest(count), _SECONDS_ALLOWED)
        sums.append(optimum or 0.0)
        times.append(seconds)
        model.require(model.objective, sums[-1] - _SLACK)
    return sums, times
