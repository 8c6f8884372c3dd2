"""Make a bad instance easy to read: fewer goods, fewer dividers and small whole numbers.

This is greedy test-case reduction, as in the shrinking of property-based tests. It tries one
simplification at a time, keeps it if the instance stays at least as bad, and goes on until none is
kept or the trials are spent. Each kept instance has passed the caller's own test, so the result is
as bad as the start. It is a local minimum, and not always the smallest such instance.
"""

import math
from collections.abc import Callable, Iterator
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from subdiv.model.batch import Batch
from subdiv.model.instance import Instance
from subdiv.search.space import Space

MOST_TRIALS = 1500
#: The largest values that rounding to a smaller scale tries.
_SCALES = (*range(1, 13), 15, 20, 24, 30, 40, 50, 60, 100, 200, 1000)
#: The ways to lower a value, the boldest first.
_LOWERINGS: tuple[Callable[[np.ndarray], np.ndarray], ...] = (
    lambda value: 0 * value,
    lambda value: value // 2,
    lambda value: value - 1 - value // 16,
    lambda value: value - 1,
)


class _Tables(NamedTuple):
    """An instance of whole numbers. Both are [agent, good]."""

    values: np.ndarray
    divisible: np.ndarray


#: Gives simpler forms of an instance, in the order in which to try them.
_Simplification = Callable[[_Tables, Space], Iterator[_Tables]]


def shrink(
    instance: Instance,
    badness: Callable[[Instance], Any],
    space: Space,
    trials: int = MOST_TRIALS,
) -> Instance:
    """Simplify an instance of whole numbers for as long as it stays as bad and within the space.

    `badness` gives anything that can be compared, and is called on at most `trials` candidates.

    >>> big = Instance([[700, 20, 350], [5, 5, 90]])
    >>> small = shrink(big, lambda one: one.values[0][0] > one.values[1][0] > 0, Space(2, 3))
    >>> [[int(value) for value in hers] for hers in small.values]
    [[2], [1]]
    """
    shrinker = _Shrinker(instance, badness, space, trials)
    while True:
        before = shrinker.instance
        for simplify in (_fewer_goods, _coarser_values, _fewer_dividers, _lower_values):
            while shrinker.keep_first(simplify):
                pass
        if shrinker.instance is before:
            return before


class _Shrinker:
    """The simplest instance so far, and the candidates that have been tried."""

    def __init__(
        self, instance: Instance, badness: Callable[[Instance], Any], space: Space, trials: int
    ) -> None:
        self.instance = instance
        self._badness_of, self._space, self._trials = badness, space, trials
        self._tables = _Tables(Batch.of(instance).values[0], np.array(instance.divisible, bool))
        self._badness = badness(instance)
        self._tried: set[str] = set()

    def keep_first(self, simplify: _Simplification) -> bool:
        """Move on to the first new candidate that is as bad. False if there is none."""
        for values, flags in simplify(self._tables, self._space):
            if len(self._tried) >= self._trials:
                break
            divisible = flags & (values > 0)
            key = repr((values.tolist(), divisible.tolist()))
            if key in self._tried:
                continue
            candidate = Instance(values.tolist(), divisible.tolist())
            if self._space.breach(candidate):
                continue
            self._tried.add(key)
            badness = self._badness_of(candidate)
            if badness >= self._badness:
                self.instance, self._badness = candidate, badness
                self._tables = _Tables(values, divisible)
                return True
        return False


def in_whole_numbers(instance: Instance) -> Instance:
    """The instance with each agent's values scaled to the smallest whole numbers."""
    values = []
    for hers in Batch.of(instance).values[0].tolist():
        divisor = math.gcd(*hers) or 1
        values.append([value // divisor for value in hers])
    return Instance(values, instance.divisible)


def _fewer_goods(tables: _Tables, space: Space) -> Iterator[_Tables]:
    """Drop a good, or else merge it into another."""
    values, divisible = tables
    goods = range(values.shape[1])
    if len(goods) <= 1:
        return
    for good in goods:
        yield _Tables(np.delete(values, good, axis=1), np.delete(divisible, good, axis=1))
    for good, other in permutations(goods, 2):
        merged = values.copy()
        merged[:, other] += values[:, good]
        yield _Tables(np.delete(merged, good, axis=1), np.delete(divisible, good, axis=1))


def _coarser_values(tables: _Tables, space: Space) -> Iterator[_Tables]:
    """Round the values to a smaller scale, and drop the goods that nobody then values."""
    if space.levels:
        return
    values, divisible = tables
    for agents in _all_then_each(len(values), space):
        largest = int(values[agents].max())
        without_rounding = largest // (math.gcd(*values[agents].flat) or 1)
        for scale in sorted({*_SCALES, without_rounding}):
            if 0 < scale < largest:
                coarser = values.copy()
                # This is value * scale / largest, rounded half up.
                doubled = 2 * scale * values[agents].astype(object)
                coarser[agents] = (doubled + largest) // (2 * largest)
                is_valued = (coarser > 0).any(axis=0)
                yield _Tables(coarser[:, is_valued], divisible[:, is_valued])


def _fewer_dividers(tables: _Tables, space: Space) -> Iterator[_Tables]:
    """Make a good indivisible for all agents, or else for one type of agent."""
    for agent, good in np.argwhere(tables.divisible):
        her_type = slice(agent % space.types, None, space.types)
        for agents in (slice(None), her_type):
            fewer = tables.divisible.copy()
            fewer[agents, good] = False
            yield _Tables(tables.values, fewer)


def _lower_values(tables: _Tables, space: Space) -> Iterator[_Tables]:
    """Lower the positive value of one good."""
    values = tables.values
    for lower in _LOWERINGS:
        for agents in _all_then_each(len(values), space):
            for good in np.flatnonzero(values[agents].all(axis=0)):
                lowered = values.copy()
                if space.levels:
                    lowered[agents, good] = min(space.levels)
                else:
                    lowered[agents, good] = lower(values[agents, good])
                if (lowered != values).any():
                    yield _Tables(lowered, tables.divisible)


def _all_then_each(agents: int, space: Space) -> Iterator[slice]:
    """Whose values to change: all agents' at once, and then each one's, if they may differ."""
    yield slice(None)
    if not space.identical:
        for agent in range(agents):
            yield slice(agent, agent + 1)
