"""Pareto optimality among agents who are nearly alike, against the plain integer program on HiGHS.

Goods are worth up to 10^9, and the agents differ by at most 1,000 on each.
"""

from collections.abc import Iterator

import numpy as np

import subdiv
from benchmarks.figures import BenchmarkError, Figure, duration, timed
from benchmarks.integer_programs import AllocationModel, on_highs
from subdiv.engine.precompile import precompile

_GOODS, _SECONDS_ALLOWED = 20, 2


def measure(quick: bool) -> Iterator[Figure]:
    precompile([], pareto=True)
    count, modelled = (2, 1) if quick else (50, 3)
    for agents in (3, 4):
        holds = np.arange(_GOODS) % agents == np.arange(agents)[:, None]
        tables = [_with_a_swap(agents, seed) for seed in range(count)]
        calls = (subdiv.is_pareto_optimal(subdiv.Instance(t), holds.astype(int)) for t in tables)
        verdicts, seconds = timed(list, calls)
        if any(verdict.optimal for verdict in verdicts):
            raise BenchmarkError("an allocation that one swap dominates was called optimal")
        decided = sum(verdict.exact for verdict in verdicts)
        solved = [_on_highs(values, holds) for values in tables[:modelled]]
        their_time = sum(their_seconds for _, their_seconds in solved) / modelled
        found = sum(has_found for has_found, _ in solved)
        text = f"{decided} of {count} decided, {their_time / (seconds / count):,.0f}x "
        text += f"({duration(seconds / count)} against {duration(their_time)}; "
        text += f"HiGHS found a gain in {found} of {modelled}, in {_SECONDS_ALLOWED} s at most)"
        yield Figure(f"{agents} x {_GOODS}, one swap dominates", text, "all", decided == count)


def _with_a_swap(agents: int, seed: int) -> np.ndarray:
    """The first two agents hold the first two goods. Swapping them gains one of them 1."""
    rng = np.random.default_rng(seed)
    values = rng.integers(10**8, 10**9, _GOODS) + rng.integers(0, 1000, (agents, _GOODS))
    values[:, 1] = values[:, 0]
    values[0, 1] += 1
    return values


def _on_highs(values: np.ndarray, holds: np.ndarray) -> tuple[bool, float]:
    targets = (values * holds).sum(axis=1).tolist()
    model = AllocationModel(values, np.zeros(values.shape, bool)).most_welfare_above(targets)
    welfare, seconds = on_highs(model, _SECONDS_ALLOWED)
    return welfare is not None and welfare > sum(targets) + 0.5, seconds
