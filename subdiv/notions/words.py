"""Compute the number that each word of a notion has in given allocations, in exact NumPy arrays.

A word such as `best(theirs)` has a number for each row, each agent, and each other agent whose
bundle she looks at. So it becomes an array that broadcasts to [row, agent, other], in two steps:
find how many ticks of each segment the word's bundle has, and then reduce that over the goods with
the reader's values. Nothing is compiled, so a new notion costs no wait.

Sums are made in the batch's scaled values times ticks, which are whole numbers. The result is a
fraction whose bottom undoes both factors, so that different agents' numbers can be compared.
"""

from typing import NamedTuple

import numpy as np

from subdiv.model.lazy import cached_property
from subdiv.notions.formulas import COUNTING_WORDS, MINE, REST, THEIRS, BundleShape, Word
from subdiv.notions.maximin import ShareBounds, maximin_bounds, share_tables
from subdiv.notions.ratios import INT64_LIMIT, Bounds, Ratios, largest, product
from subdiv.shares import BatchShares

#: The most entries of one array over rows, agents, others and goods.
_MOST_ENTRIES = 2**21
#: With more goods than this, a single allocation's bundle is first cut down to the goods in it.
_MANY_GOODS = 100

ONE = np.ones((1, 1, 1), np.int64)


class WordReader:
    """Reads words off feasible allocations of some rows of a batch.

    `held` is [row, agent, segment], in ticks. `ticks` has each row's resolution.
    """

    def __init__(
        self, shares: BatchShares, rows: np.ndarray, held: np.ndarray, ticks: np.ndarray
    ) -> None:
        batch = shares.batch
        self._shares, self._rows = shares, rows
        _, self._agents, self._goods = batch.values.shape
        # With the rows side by side in memory, NumPy's inner loops are long and not a few goods.
        held, ticks = _in_whole_goods_if_possible(np.asfortranarray(held), ticks)
        value = np.asfortranarray(batch.values[rows])
        # No sum has more than one value for each good, or than two agents' ticks.
        largest_sum = largest(value) * max(self._goods, 2) * largest(ticks)
        dtype = np.int64 if largest_sum < INT64_LIMIT else object
        self._held = held.astype(dtype, copy=False)
        self._ticks = ticks.astype(dtype)[:, None, None]
        #: [row, agent, good]
        self._value = value.astype(dtype, copy=False)
        self._divisible = np.asfortranarray(batch.divisible[rows])

    def read(self, word: Word) -> Bounds:
        """The word's number in the instance's own values. Only a maximin share can be inexact."""
        if word.name == "mms":
            return self._mms(word.by_other)
        blocks = self._blocks(word)
        if word.name == "maximin":
            return _joined_bounds([self._maximin(word, others) for others in blocks], blocks)
        top = _side_by_side([self._measure(word, others) for others in blocks], blocks)
        bottom = ONE if word.name in COUNTING_WORDS else self._unit(word.by_other)
        return Bounds.exactly(Ratios(top, bottom))

    def wasted_goods(self) -> np.ndarray:
        """[row, agent, good]: whether she holds a piece of it that is worth nothing to her."""
        has_all, has_some = self._coverage(self._held, self._ticks)
        return _are_wasted(self._value, self._divisible, has_all, has_some)

    def float_totals(self) -> np.ndarray:
        """[row, agent]: her value for all goods, made positive so that it can divide."""
        scaled = np.maximum(self._value.sum(axis=2), 1)
        return np.asarray(scaled.astype(float) / self._scales[:, :, 0].astype(float))

    def _blocks(self, word: Word) -> list[slice]:
        """The others, a few at a time, so that no array grows with the square of the agents."""
        if not word.depends_on_other:
            return [slice(0, 1)]
        size = max(1, _MOST_ENTRIES // max(self._held.size, 1))
        firsts = range(0, self._agents, size)
        return [slice(first, min(first + size, self._agents)) for first in firsts]

    def _measure(self, word: Word, others: slice) -> np.ndarray:
        """The top of any word but a maximin share: scaled value times ticks, or a count."""
        if word.name == "can_divide" and self._segment_value is None:
            return np.zeros((1, 1, 1), np.int64)
        view = self._view(word, others)
        if word.name == "value":
            return view.divisible_value() + view.whole_worth() * self._ticks
        if word.name == "best":
            return _sum_of_largest(view.whole_values(), word.k) * self._ticks
        if word.name in ("worst", "worst_with_zeros"):
            is_eligible = view.has_all & ~view.divisible
            if word.name == "worst":
                is_eligible &= view.value > 0
            return _sum_of_smallest(view.value, is_eligible, word.k) * self._ticks
        if word.name == "can_divide":
            return _dot(view.divisible.astype(np.int64), view.has_some)
        if word.name == "wasted":
            return _are_wasted(view.value, view.divisible, view.has_all, view.has_some).sum(axis=3)
        assert word.name == "count", word
        return view.has_some.sum(axis=3)

    def _view(self, word: Word, others: slice) -> "_View":
        amount = self._amounts(word.bundle, others)
        kept: slice | np.ndarray = slice(None)
        has_cakes = amount.shape[3] != self._goods
        if len(self._rows) == 1 and self._goods > _MANY_GOODS and not has_cakes:
            kept = np.flatnonzero(amount.any(axis=(0, 1, 2)))
            amount = amount[..., kept]

        def of_reader(table: np.ndarray) -> np.ndarray:
            table = table[..., kept]
            return table[:, None, others] if word.by_other else table[:, :, None]

        has_all, has_some = self._coverage(amount, self._ticks[..., None])
        return _View(
            value=of_reader(self._value),
            divisible=of_reader(self._divisible),
            segment_value=None if self._segment_value is None else of_reader(self._segment_value),
            amount=amount,
            has_all=has_all,
            has_some=has_some,
        )

    def _amounts(self, bundle: BundleShape, others: slice) -> np.ndarray:
        """[row, agent, other, segment]: the ticks that the bundle has."""
        hers, theirs = self._held[:, :, None], self._held[:, None, others]
        if bundle == BundleShape(MINE):
            return hers
        if bundle == BundleShape(THEIRS):
            return theirs
        lengths = np.diff([*self._first_segments, self._held.shape[2]])
        regions = np.repeat(np.array(bundle.regions_by_good(self._goods), np.int64), lengths)
        has_mine, has_theirs, has_rest = (np.sign(regions & each) for each in (MINE, THEIRS, REST))
        # Start from all or nothing, as for the rest, and then correct the two agents' parts.
        ticks = self._ticks[..., None]
        amount = ticks * has_rest
        if bundle.depends_on(MINE):
            amount = amount + hers * (has_mine - has_rest)
        if bundle.depends_on(THEIRS):
            amount = amount + theirs * (has_theirs - has_rest)
        # An agent paired with herself is counted twice. No verdict reads that entry.
        return np.minimum(np.maximum(amount, 0), ticks)

    def _coverage(self, amount: np.ndarray, ticks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether a bundle has all of each good, and whether it has any of it."""
        has_all, has_some = amount == ticks, amount > 0
        if self._held.shape[2] == self._goods:
            return has_all, has_some
        return (
            np.logical_and.reduceat(has_all, self._first_segments, axis=-1),
            np.logical_or.reduceat(has_some, self._first_segments, axis=-1),
        )

    def _mms(self, by_other: bool) -> Bounds:
        def of_reader(table: np.ndarray) -> np.ndarray:
            return table[:, None, :] if by_other else table[:, :, None]

        tables = ShareBounds(*(of_reader(each[self._rows]) for each in share_tables(self._shares)))
        return _divided(tables, of_reader(self._scales[:, :, 0]))

    def _maximin(self, word: Word, others: slice) -> Bounds:
        view = self._view(word, others)
        whole = view.whole_values() * self._ticks[..., None]
        divisible_value = np.broadcast_to(view.divisible_value(), whole.shape[:3])
        unit = self._unit(word.by_other)
        if unit.shape[2] > 1:
            unit = unit[:, :, others]
        return _divided(maximin_bounds(self._shares, whole, divisible_value, word.k), unit)

    def _unit(self, by_other: bool) -> np.ndarray:
        """What the reader's scaled value times ticks is divided by, to give her own value."""
        own, others = self._units
        return others if by_other else own

    @cached_property
    def _units(self) -> tuple[np.ndarray, np.ndarray]:
        """Cached, as `Judge.sum` adds the words that have the very same bottom more quickly."""
        if (self._scales == 1).all():
            return self._ticks, self._ticks
        units = product(self._scales, self._ticks)
        return units, units.transpose(0, 2, 1)

    @cached_property
    def _scales(self) -> np.ndarray:
        """[row, agent, 1]: what the batch has multiplied her values by."""
        return self._shares.batch.scale_table[self._rows][:, :, None]

    @cached_property
    def _first_segments(self) -> list[int]:
        """The index of each good's first segment."""
        lengths = [len(ends) - 1 for ends in self._shares.batch.edges]
        return np.cumsum([0, *lengths])[:-1].tolist()

    @cached_property
    def _segment_value(self) -> np.ndarray | None:
        """[row, agent, segment]: 0 where she cannot divide, and None if nobody ever can."""
        if not self._divisible.any():
            return None
        cakes = self._shares.batch.cake_values
        if cakes is None:
            return self._value * self._divisible
        return np.asfortranarray(cakes[self._rows], self._value.dtype)


class _View(NamedTuple):
    """A bundle beside its reader's values. Each array broadcasts to [row, agent, other, ...]."""

    value: np.ndarray  # [..., good]
    divisible: np.ndarray  # [..., good]
    segment_value: np.ndarray | None  # [..., segment]
    amount: np.ndarray  # [..., segment] in ticks
    has_all: np.ndarray  # [..., good]
    has_some: np.ndarray  # [..., good]

    def whole_values(self) -> np.ndarray:
        """Her values for the whole goods in it that she cannot divide, and 0 for other goods."""
        return self._indivisible_values() * self.has_all

    def whole_worth(self) -> np.ndarray:
        """The sum of `whole_values`."""
        return _dot(self._indivisible_values(), self.has_all)

    def divisible_value(self) -> np.ndarray | int:
        """The worth of its parts of the goods that she can divide, times ticks."""
        return 0 if self.segment_value is None else _dot(self.segment_value, self.amount)

    def _indivisible_values(self) -> np.ndarray:
        return self.value if self.segment_value is None else self.value * ~self.divisible


def _in_whole_goods_if_possible(
    held: np.ndarray, ticks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the rows that cut nothing a resolution of 1, which keeps their numbers small."""
    has_all = held == ticks[:, None, None]
    is_whole = (has_all | (held == 0)).all(axis=(1, 2))
    return np.where(is_whole[:, None, None], has_all, held), np.where(is_whole, 1, ticks)


def _dot(values: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """The sum of products over the last axis, without a table of all the products."""
    return np.einsum("...g,...g->...", values, amounts.astype(values.dtype, copy=False))


def _are_wasted(
    value: np.ndarray, divisible: np.ndarray, has_all: np.ndarray, has_some: np.ndarray
) -> np.ndarray:
    return has_some & ~divisible & (~has_all | (value == 0))


def _sum_of_largest(values: np.ndarray, k: int) -> np.ndarray:
    if k == 1:
        return values.max(axis=3, initial=0)
    return np.sort(values, axis=3)[..., -k:].sum(axis=3)


def _sum_of_smallest(value: np.ndarray, is_eligible: np.ndarray, k: int) -> np.ndarray:
    """The sum of the k smallest eligible values, or of them all if they are fewer."""
    absent = largest(value) + 1
    values = np.where(is_eligible, value, np.array(absent, value.dtype))
    if k == 1:
        smallest = values.min(axis=3, keepdims=True, initial=absent)
    else:
        smallest = np.sort(values, axis=3)[..., :k]
    return (smallest * (smallest != absent)).sum(axis=3)


def _divided(shares: ShareBounds, unit: np.ndarray) -> Bounds:
    """Bounds on shares, each divided by its unit."""
    low = Ratios(shares.lower, product(shares.lower_divisor, unit))
    high = Ratios(shares.upper, product(shares.upper_divisor, unit))
    if np.array_equal(low.top, high.top) and np.array_equal(low.bottom, high.bottom):
        return Bounds.exactly(low)
    return Bounds(low, high)


def _side_by_side(tables: list[np.ndarray], blocks: list[slice]) -> np.ndarray:
    """Join a table for each block of others. A table may have one column for its whole block."""
    if len(tables) == 1:
        return tables[0]
    widened = [
        np.broadcast_to(table, (*table.shape[:2], others.stop - others.start))
        for table, others in zip(tables, blocks, strict=True)
    ]
    return np.concatenate(widened, axis=2)


def _joined_bounds(bounds: list[Bounds], blocks: list[slice]) -> Bounds:
    def joined(ends: list[Ratios]) -> Ratios:
        top = _side_by_side([end.top for end in ends], blocks)
        return Ratios(top, _side_by_side([end.bottom for end in ends], blocks))

    low = joined([each.low for each in bounds])
    if all(each.is_exact for each in bounds):
        return Bounds.exactly(low)
    return Bounds(low, joined([each.high for each in bounds]))
