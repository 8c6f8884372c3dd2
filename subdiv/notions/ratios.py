"""Arrays of exact fractions, in int64 where that cannot wrap, and otherwise in Python integers."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from subdiv.notions.formulas import Pair

#: Half of what int64 holds, so that two numbers below it can still be added.
INT64_LIMIT = 2**62


class Ratios(NamedTuple):
    """The fractions top / bottom, not in lowest terms. `bottom` is positive.

    Both broadcast to [row, agent, other], or are [row] for a single pair.
    """

    top: np.ndarray
    bottom: np.ndarray

    def at(self, row: int, pair: Pair) -> Fraction:
        """The fraction of one row and pair."""
        tops, bottoms = self.of_pair(pair)
        return Fraction(int(tops[row % len(tops)]), int(bottoms[row % len(bottoms)]))

    def of_pair(self, pair: Pair) -> "Ratios":
        """One pair's fraction in each row."""
        return Ratios(_of_pair(self.top, pair), _of_pair(self.bottom, pair))

    def plus(self, other: "Ratios") -> "Ratios":
        """The sum, over the least common multiple of the bottoms."""
        common = np.gcd(self.bottom, other.bottom)
        own_factor, other_factor = other.bottom // common, self.bottom // common
        top = product(self.top, own_factor) + product(other.top, other_factor)
        return Ratios(top, product(self.bottom, own_factor))


class Bounds(NamedTuple):
    """The least and the most that a number can be. If it is known exactly, they are one object."""

    low: Ratios
    high: Ratios

    @classmethod
    def exactly(cls, number: Ratios) -> "Bounds":
        return cls(number, number)

    @property
    def is_exact(self) -> bool:
        return self.low is self.high


def weighted_sum(terms: Sequence[tuple[int, Ratios]]) -> Ratios:
    """The sum of factor times number, for non-negative numbers that have the same bottom."""
    factors = [factor for factor, _ in terms]
    tops = [number.top for _, number in terms]
    if sum(map(abs, factors)) * max(map(largest, tops)) >= INT64_LIMIT:
        tops = [top.astype(object) for top in tops]
    total = tops[0] * factors[0]
    for top, factor in zip(tops[1:], factors[1:], strict=True):
        total = total + top * factor
    _, first = terms[0]
    return Ratios(total, first.bottom)


def product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The exact product of two arrays of integers, of which the second has no negative one."""
    dtype = np.int64 if largest(abs(first)) * largest(second) < INT64_LIMIT else object
    return first.astype(dtype, copy=False) * second.astype(dtype, copy=False)


def largest(table: np.ndarray) -> int:
    """The largest number in the table as a Python integer, and at least 1."""
    return int(np.maximum.reduce(table, axis=None, initial=1))


def _of_pair(table: np.ndarray, pair: Pair) -> np.ndarray:
    """An axis of length 1 stands for all agents."""
    agent, other = pair
    return table[:, agent % table.shape[1], other % table.shape[2]]
