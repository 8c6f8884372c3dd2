"""Tabulate what each agent reads off each set of whole goods, for the `walk`.

A set of goods is a bit mask, so a table has 2^m entries. Tables are filled by dynamic programming
over subsets: the sets whose highest good is g are the sets of the goods below g, each with g added.
So each good doubles the filled part of the table, in one NumPy operation for all rows and agents.

>>> subset_sums(np.array([1, 2, 5])).tolist()  # {}, {0}, {1}, {0, 1}, {2}, ...
[0, 1, 2, 3, 5, 6, 7, 8]

Every entry is multiplied by its agent's *unit*, which makes it a whole number. Counts and constants
are multiplied too, so that they can be compared with values.
"""

import numpy as np

from subdiv.notions.maximin import ShareBounds, maximin_bounds, share_tables
from subdiv.questions.walk import Instances
from subdiv.questions.walk_clauses import TableKind
from subdiv.shares import BatchShares


class TableBuilder:
    """The tables of some rows of a batch. Each is [row, agent, set], or broadcasts to that.

    `units` is [row, agent], and its dtype is that of the tables. Each unit must be a multiple of
    the agent's scale in the batch times any denominator of a maximin share.
    """

    def __init__(self, shares: BatchShares, rows: np.ndarray, units: np.ndarray) -> None:
        batch = shares.batch
        self._shares, self._rows = shares, rows
        self._units = units[:, :, None]
        #: What turns a number in the batch's scaled values into her unit.
        self._factor = self._units // batch.scale_table[rows].astype(units.dtype)[:, :, None]
        #: [row, agent, good], as in the batch and then in her unit.
        self._scaled_value = batch.values[rows].astype(units.dtype)
        self._value = self._scaled_value * self._factor
        self._divisible = batch.divisible[rows]
        #: For each row, whether every maximin share that was tabulated is known exactly.
        self.has_exact_shares = np.ones(len(rows), bool)

    def build(self, kinds: list[TableKind], size: np.ndarray, *, bound_welfare: bool) -> Instances:
        """`size` has the number of goods in each set. An inexact share gets its lower bound."""
        rows, agents, goods = self._value.shape
        tables = np.empty((rows, len(kinds), agents, 1 << goods), self._value.dtype)
        for place, kind in enumerate(kinds):
            tables[:, place] = self._table(kind)
        return Instances(
            tables=tables.reshape(rows, -1, 1 << goods),
            valued_by=as_sets(self._value > 0),
            welfare_bound=self._welfare_bound() if bound_welfare else np.zeros((0, 0, 0)),
            size=size,
        )

    def _table(self, kind: TableKind) -> np.ndarray:
        value, indivisible = self._value, ~self._divisible
        match kind.name:
            case "constant":
                return self._units
            case "value":
                return subset_sums(value)
            case "best":
                return _sums_of_largest(value * indivisible, kind.k)
            case "worst":
                return _sums_of_smallest(value, indivisible & (value > 0), kind.k)
            case "worst_with_zeros":
                return _sums_of_smallest(value, indivisible, kind.k)
            case "count":
                return subset_sums(np.ones_like(value)) * self._units
            case "can_divide":
                return subset_sums(self._divisible * self._units)
            case "wasted":
                return subset_sums((value == 0) * self._units)
            case "mms":
                bounds = share_tables(self._shares)
                return self._in_units(ShareBounds(*(each[self._rows, :, None] for each in bounds)))
            case "maximin":
                whole = (self._scaled_value * indivisible)[:, :, None] * members(value.shape[2])
                divisible_value = subset_sums(self._scaled_value * self._divisible)
                return self._in_units(maximin_bounds(self._shares, whole, divisible_value, kind.k))
        raise AssertionError(f"the walk has no table for {kind.name}")

    def _in_units(self, bounds: ShareBounds) -> np.ndarray:
        """The shares' lower bounds. This also marks the rows in which an upper bound differs."""
        bounds = ShareBounds(*(each.astype(self._value.dtype) for each in bounds))
        low = bounds.lower * (self._factor // bounds.lower_divisor)
        high = bounds.upper * (self._factor // bounds.upper_divisor)
        self.has_exact_shares &= (low == high).all(axis=(1, 2))
        return low

    def _welfare_bound(self) -> np.ndarray:
        """Each good of a set counts as much as it adds to welfare with the best later agent."""
        totals = np.maximum(self._value.sum(axis=2, keepdims=True), 1)
        fraction_of_total = (self._value / totals).astype(float)
        best_from_here = np.maximum.accumulate(fraction_of_total[:, ::-1], axis=1)[:, ::-1]
        after_the_last = np.zeros_like(best_from_here[:, :1])
        return subset_sums(np.concatenate([best_from_here, after_the_last], axis=1))


def as_sets(flags: np.ndarray) -> np.ndarray:
    """Turn the last axis, which has a flag for each good, into a bit mask."""
    return np.asarray(flags @ (1 << np.arange(flags.shape[-1])))


def members(goods: int) -> np.ndarray:
    """[set, good]: 1 if the set has the good, and otherwise 0."""
    return (np.arange(1 << goods)[:, None] >> np.arange(goods)) & 1


def subset_sums(numbers: np.ndarray) -> np.ndarray:
    """Turn the last axis, which has a number for each good, into the sum for each set."""
    goods = numbers.shape[-1]
    sums = np.zeros((*numbers.shape[:-1], 1 << goods), numbers.dtype)
    for good in range(goods):
        without = sums[..., : 1 << good]
        np.add(without, numbers[..., good, None], out=sums[..., 1 << good : 2 << good])
    return sums


def _largest_in_subsets(numbers: np.ndarray, k: int) -> np.ndarray:
    """[rank, row, agent, set]: the k largest numbers of each set, and 0 where it has fewer."""
    goods = numbers.shape[-1]
    ranks = max(min(k, goods), 1)
    ranked = np.zeros((ranks, *numbers.shape[:-1], 1 << goods), numbers.dtype)
    for good in range(goods):
        # One step of an insertion sort: each rank keeps the larger number, and passes on the other.
        inserted = numbers[..., good, None]
        for table in ranked:
            without = table[..., : 1 << good]
            np.maximum(without, inserted, out=table[..., 1 << good : 2 << good])
            if ranks > 1:
                inserted = np.minimum(without, inserted)
    return ranked


def _sums_of_largest(numbers: np.ndarray, k: int) -> np.ndarray:
    ranked = _largest_in_subsets(numbers, k)
    return ranked[0] if k == 1 else ranked.sum(axis=0)


def _sums_of_smallest(numbers: np.ndarray, is_eligible: np.ndarray, k: int) -> np.ndarray:
    """The sum of each set's k smallest eligible numbers, which lie furthest below a ceiling."""
    ceiling = numbers.max(axis=2, keepdims=True, initial=0) + 1
    distances = _largest_in_subsets((ceiling - numbers) * is_eligible, k)
    return ((ceiling - distances) * (distances > 0)).sum(axis=0)
