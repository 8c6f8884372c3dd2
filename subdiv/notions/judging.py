"""Decide notions for many allocations at once, in NumPy arrays of exact integers.

Each word becomes an array over rows, agents and others, so a new notion needs no compilation.
A product that might pass 64 bits is computed in Python integers instead.
"""

import math
import operator
from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from subdiv.kernels.tables import Holdings
from subdiv.model.batch import Batch
from subdiv.model.lazy import cached_property
from subdiv.notions.formulas import (
    COUNTING_WORDS,
    MINE,
    REST,
    THEIRS,
    AllOf,
    BundleShape,
    Comparison,
    Conditions,
    Flag,
    Formula,
    Pair,
    Sum,
    Term,
    Word,
)
from subdiv.shares import BatchShares, Precision

_INT64_LIMIT = 2**62
#: The most cells of one array over rows, agents, others and goods.
_MOST_CELLS = 2**21
_MANY_GOODS = 100


class Ratios(NamedTuple):
    """Exact fractions, as arrays that broadcast to [row, agent, other]. `bottom` is positive."""

    top: np.ndarray
    bottom: np.ndarray

    def at(self, row: int, pair: Pair) -> Fraction:
        top, bottom = (int(_of_pair(table, pair)[row % len(table)]) for table in self)
        return Fraction(top, bottom)


class Bounds(NamedTuple):
    """The least and the most that a word can be. They differ only for an open maximin share."""

    low: Ratios
    high: Ratios


class Judge:
    """Feasible allocations of some rows of a batch, and what each notion says of them.

    `held` is row by agent by segment, and `ticks` has the ticks in a segment for each row.
    """

    def __init__(
        self, shares: BatchShares, rows: np.ndarray, held: np.ndarray, ticks: np.ndarray
    ) -> None:
        self._shares, self.rows, batch = shares, rows, shares.batch
        self.agents, self.goods = batch.values.shape[1:]
        # With the rows side by side in memory, NumPy's inner loops are long and not a few goods.
        held, ticks = _in_whole_goods_if_possible(np.asfortranarray(held), ticks)
        value, self._divisible = (
            np.asfortranarray(t[rows]) for t in (batch.values, batch.divisible)
        )
        most = _largest(value) * max(self.goods, 2) * _largest(ticks)
        dtype = np.int64 if max(most, 2 * _largest(ticks)) < _INT64_LIMIT else object
        self._held, self._value = held.astype(dtype, copy=False), value.astype(dtype, copy=False)
        self._ticks = ticks.astype(dtype)[:, None, None]
        self._words: dict[Word, Bounds] = {}

    @classmethod
    def of_one(cls, shares: BatchShares, row: int, holdings: Holdings) -> "Judge":
        ticks = np.array([holdings.ticks], object)
        return cls(shares, np.array([row]), holdings.held[None], ticks)

    def verdicts(self, conditions: Conditions) -> tuple[np.ndarray, np.ndarray]:
        """For each row, whether the notion surely holds, and whether it may hold.

        The two differ only where the verdict depends on which end of an open share is true.
        """
        surely = np.asarray(self.holds_by_pair(conditions, hopeful=False).all(axis=(1, 2)))
        if all(low is high for low, high in map(self.word, conditions.words)):
            return surely, surely
        return surely, np.asarray(self.holds_by_pair(conditions, hopeful=True).all(axis=(1, 2)))

    def holds_by_pair(self, conditions: Conditions, *, hopeful: bool) -> np.ndarray:
        """Row by agent by other. If `hopeful`, an open share is taken at its kinder end."""
        holds = np.ones((len(self.rows), self.agents, self.agents), bool)
        if len(conditions.formulas) == 1:
            is_exempt = np.eye(self.agents, dtype=bool) == conditions.is_pairwise
            return holds & (self._holds(conditions.formulas[0], None, hopeful) | is_exempt)
        for (agent, other), formula in conditions.by_pair():
            holds[:, agent, other] = self._holds(formula, (agent, other), hopeful)
        return holds

    def room(self, conditions: Conditions) -> np.ndarray:
        """For each row, the least margin as a part of the agent's total. Only to steer a search."""
        room = np.full(len(self.rows), np.inf)
        totals = self._value.sum(axis=2, keepdims=True)
        totals = np.maximum(totals, 1).astype(float) / self._scales.astype(float)
        for pair, formula in conditions.by_pair():
            room = np.minimum(room, self._room(formula, pair, totals[:, pair[0], 0]))
        return room

    def word(self, word: Word) -> Bounds:
        """The word's number for each row, agent and other, in the instance's own values."""
        if word not in self._words:
            self._words[word] = self._read(word)
        return self._words[word]

    def sum(self, terms: Sum, pair: Pair | None = None, *, hopeful: bool = True) -> Ratios:
        """A sum for every pair, or for each row of just one."""
        common = math.lcm(*(term.factor.denominator for term in terms))
        # Most words have the very same denominator, so their numerators are added first.
        groups: dict[int, list[tuple[int, Ratios]]] = {}
        for factor, word in terms or _ZERO_SUM:
            low, high = self.word(word) if word else _UNIT
            number = high if (factor.numerator > 0) == hopeful else low
            whole_factor = factor.numerator * common // factor.denominator
            groups.setdefault(id(number.bottom), []).append((whole_factor, number))
        total = reduce(_plus, (_sum_of_group(group, pair) for group in groups.values()))
        if common == 1:
            return total
        return Ratios(total.top, _product(total.bottom, np.array([common], object)))

    def wasted_goods(self) -> np.ndarray:
        """Row by agent by good: whether she holds a piece of it that is worth nothing to her."""
        has_all, has_some = self._coverage(self._held, self._ticks)
        return _are_wasted(self._value, self._divisible, has_all, has_some)

    def _holds(self, formula: Formula, pair: Pair | None, hopeful: bool) -> Any:
        if isinstance(formula, Comparison):
            top = self.sum(formula.terms, pair, hopeful=hopeful).top
            return top > 0 if formula.is_strict else top >= 0
        if isinstance(formula, Flag):
            top = self.word(formula.word).low.top
            return ((top if pair is None else _of_pair(top, pair)) > 0) == formula.is_positive
        is_all = isinstance(formula, AllOf)
        holds: Any = np.bool_(is_all)
        for part in formula.parts:
            part_holds = self._holds(part, pair, hopeful)
            holds = holds & part_holds if is_all else holds | part_holds
        return holds

    def _room(self, formula: Formula, pair: Pair, totals: np.ndarray) -> Any:
        if isinstance(formula, Comparison):
            top, bottom = self.sum(formula.terms, pair)
            is_count = all(not word or word.name in COUNTING_WORDS for _, word in formula.terms)
            return (top / bottom).astype(float) / (self.goods if is_count else totals)
        if isinstance(formula, Flag):
            return np.where(self._holds(formula, pair, True), np.inf, -np.inf)
        is_all = isinstance(formula, AllOf)
        room: Any = np.inf if is_all else -np.inf
        for part in formula.parts:
            room = (np.minimum if is_all else np.maximum)(room, self._room(part, pair, totals))
        return room

    def _read(self, word: Word) -> Bounds:
        if word.name == "mms":
            return self._maximin_shares(word.by_other)
        if word.name == "maximin":
            blocks = [self._maximin(word, others) for others in self._blocks(word)]
            low, high = (self._joined(word, [block[end] for block in blocks]) for end in (0, 1))
            return Bounds(low, low if all(one.low is one.high for one in blocks) else high)
        top = self._side_by_side(word, [self._measure(word, each) for each in self._blocks(word)])
        number = Ratios(top, _ONE if word.name in COUNTING_WORDS else self._units[word.by_other])
        return Bounds(number, number)

    def _blocks(self, word: Word) -> Iterator[slice]:
        """The others, a few at a time, so that no array grows with the square of the agents."""
        if not word.by_other and not word.bundle.depends_on(THEIRS):
            return iter([slice(0, 1)])
        size = max(1, _MOST_CELLS // max(self._held.size, 1))
        return (slice(first, first + size) for first in range(0, self.agents, size))

    def _side_by_side(self, word: Word, tables: list[np.ndarray]) -> np.ndarray:
        """Join the blocks' tables, each of which may have one column for all its others."""
        if len(tables) == 1:
            return tables[0]
        widths = [len(range(self.agents)[others]) for others in self._blocks(word)]
        pairs = zip(tables, widths, strict=True)
        return np.concatenate([np.broadcast_to(t, (*t.shape[:2], w)) for t, w in pairs], axis=2)

    def _joined(self, word: Word, blocks: list[Ratios]) -> Ratios:
        tops, bottoms = [block.top for block in blocks], [block.bottom for block in blocks]
        return Ratios(self._side_by_side(word, tops), self._side_by_side(word, bottoms))

    def _measure(self, word: Word, others: slice) -> np.ndarray:
        """Any word but a maximin share, in value x ticks, or as a count."""
        if word.name == "can_divide" and self._segment_value is None:
            return np.zeros((1, 1, 1), np.int64)
        view = self._view(word, others)
        if word.name == "value":
            return view.divisible_worth() + view.whole_worth() * self._ticks
        if word.name == "best":
            return _sum_of_largest(view.whole_values(), word.k) * self._ticks
        if word.name in ("worst", "worst_with_zeros"):
            counts = view.has_all & ~view.divisible
            if word.name == "worst":
                counts &= view.value > 0
            return _sum_of_smallest(view.value, counts, word.k) * self._ticks
        if word.name == "can_divide":
            return _dot(view.divisible.astype(np.int64), view.has_some)
        if word.name == "wasted":
            return _are_wasted(view.value, view.divisible, view.has_all, view.has_some).sum(axis=3)
        assert word.name == "count", word
        return view.has_some.sum(axis=3)

    def _view(self, word: Word, others: slice) -> "_View":
        amount = self._amounts(word.bundle, others)
        segment_value = self._segment_value
        tables = self._value, self._divisible
        if len(self.rows) == 1 and amount.shape[3] == self.goods > _MANY_GOODS:
            # Most of them are in other bundles.
            kept = np.flatnonzero(amount.any(axis=(0, 1, 2)))
            amount, tables = amount[..., kept], (tables[0][..., kept], tables[1][..., kept])
            segment_value = None if segment_value is None else segment_value[..., kept]

        def as_seen(table: np.ndarray) -> np.ndarray:
            return table[:, None, others] if word.by_other else table[:, :, None]

        has_all, has_some = self._coverage(amount, self._ticks[..., None])
        segment_value = None if segment_value is None else as_seen(segment_value)
        value, divisible = map(as_seen, tables)
        return _View(value, divisible, segment_value, amount, has_all, has_some)

    def _amounts(self, bundle: BundleShape, others: slice) -> np.ndarray:
        """The bundle's ticks of each segment. The rest is all but the parts of the two agents."""
        if bundle == BundleShape(MINE):
            return self._held[:, :, None]
        if bundle == BundleShape(THEIRS):
            return self._held[:, None, others]
        lengths = np.diff([*self._first_segments, self._held.shape[2]])
        regions = np.repeat(np.array(bundle.regions_by_good(self.goods), np.int64), lengths)
        mine, theirs, rest = (np.sign(regions & region) for region in (MINE, THEIRS, REST))
        amount = self._ticks[..., None] * rest
        if bundle.depends_on(MINE):
            amount = amount + self._held[:, :, None] * (mine - rest)
        if bundle.depends_on(THEIRS):
            amount = amount + self._held[:, None, others] * (theirs - rest)
        # An agent paired with herself is counted twice. No verdict reads that cell.
        return np.minimum(np.maximum(amount, 0), self._ticks[..., None])

    def _coverage(self, amount: np.ndarray, ticks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether a bundle has all of each good, and whether it has any of it."""
        has_all, has_some = amount == ticks, amount > 0
        if self._held.shape[2] == self.goods:
            return has_all, has_some
        return (
            np.logical_and.reduceat(has_all, self._first_segments, axis=-1),
            np.logical_or.reduceat(has_some, self._first_segments, axis=-1),
        )

    def _maximin_shares(self, by_other: bool) -> Bounds:
        tables = [table[self.rows] for table in share_tables(self._shares)]
        return self._bounds(tables, self._scales[:, :, 0], (0, 2, 1) if by_other else (0, 1, 2))

    def _maximin(self, word: Word, others: slice) -> Bounds:
        view = self._view(word, others)
        whole, poured = view.whole_values() * self._ticks[..., None], view.divisible_worth()
        shape = whole.shape[:3]
        tables = maximin_bounds(self._shares, whole, np.broadcast_to(poured, shape), word.k)
        unit = self._units[word.by_other]
        if word.by_other and unit.shape[2] > 1:
            unit = unit[:, :, others]
        return self._bounds(tables, unit, (0, 1, 2))

    @staticmethod
    def _bounds(tables: list[np.ndarray], unit: np.ndarray, axes: tuple[int, ...]) -> Bounds:
        def ratios(top: np.ndarray, divisor: np.ndarray) -> Ratios:
            pair = top, _product(divisor, unit)
            return Ratios(*(np.atleast_3d(table).transpose(axes) for table in pair))

        low, high = ratios(*tables[:2]), ratios(*tables[2:])
        return Bounds(low, low if all(map(np.array_equal, low, high)) else high)

    @cached_property
    def _first_segments(self) -> list[int]:
        return np.cumsum([0, *(len(ends) - 1 for ends in self._shares.batch.edges)])[:-1].tolist()

    @cached_property
    def _segment_value(self) -> np.ndarray | None:
        """None if nobody can divide anything, which spares half the work."""
        if not self._divisible.any():
            return None
        cakes = self._shares.batch.cake_values
        if cakes is None:
            return self._value * self._divisible
        return np.asfortranarray(cakes[self.rows], self._value.dtype)

    @cached_property
    def _scales(self) -> np.ndarray:
        return self._shares.batch.scale_table[self.rows][:, :, None]

    @cached_property
    def _units(self) -> tuple[np.ndarray, np.ndarray]:
        """What turns value x ticks into the instance's own values: hers, and the other's."""
        if (self._scales == 1).all():
            return self._ticks, self._ticks
        units = _product(self._scales, self._ticks)
        return units, units.transpose(0, 2, 1)


def judges_of(
    shares: BatchShares,
    marked: np.ndarray,
    held: np.ndarray,
    ticks: np.ndarray,
    exact_rows: Mapping[int, Holdings],
) -> Iterator[Judge]:
    """For the marked rows: one judge for those in the int64 arrays, and one for `exact_rows`."""
    if len(rows := np.flatnonzero(marked & (ticks > 0))):
        yield Judge(shares, rows, held[rows], ticks[rows])
    if large := [row for row in exact_rows if marked[row] and not ticks[row]]:
        held = np.stack([exact_rows[row].held for row in large])
        ticks = np.array([exact_rows[row].ticks for row in large], object)
        yield Judge(shares, np.array(large), held, ticks)


class _View(NamedTuple):
    """A bundle as its reader sees it. Each broadcasts to [row, agent, other, good or segment]."""

    value: np.ndarray
    divisible: np.ndarray
    segment_value: np.ndarray | None
    amount: np.ndarray
    has_all: np.ndarray
    has_some: np.ndarray

    def whole_values(self) -> np.ndarray:
        """Her values for the whole goods in it that she cannot divide, and 0 for other goods."""
        return self._indivisible_values() * self.has_all

    def whole_worth(self) -> np.ndarray:
        return _dot(self._indivisible_values(), self.has_all)

    def divisible_worth(self) -> Any:
        return 0 if self.segment_value is None else _dot(self.segment_value, self.amount)

    def _indivisible_values(self) -> np.ndarray:
        return self.value if self.segment_value is None else self.value * ~self.divisible


def _dot(values: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """The sum of products over the last axis, without a table of all the products."""
    return np.einsum("...g,...g->...", values, amounts.astype(values.dtype, copy=False))


def share_tables(shares: BatchShares) -> list[np.ndarray]:
    """Row by agent: each share's lower bound and its divisor, and the same for its upper bound."""
    tables = list(shares.int64_tables[:4])
    if large := np.flatnonzero(shares.batch.most_ticks == 0).tolist():
        tables = [table.astype(object) for table in tables]
        for row in large:
            for table, exact in zip(tables, shares.exact_tables(row), strict=False):
                table[row] = exact[0]
    return tables


def maximin_bounds(
    like: BatchShares, whole: np.ndarray, poured: np.ndarray, parts: int
) -> list[np.ndarray]:
    """Bounds on the maximin shares of many bundles, in the form of `share_tables`.

    The last axis of `whole` has a bundle's indivisible goods, and `poured` is the worth of all else
    in it. Each bundle is posed as one agent of a made-up instance with `parts` agents.
    """
    value = np.concatenate([whole, poured[..., None]], axis=-1).reshape(poured.size, -1)
    padded = np.zeros((-(-len(value) // parts) * parts, value.shape[1]), value.dtype)
    padded[: len(value)] = value
    padded = padded.reshape(-1, parts, value.shape[1])
    divisible = np.arange(value.shape[1]) == value.shape[1] - 1
    batch = Batch(padded, np.broadcast_to(divisible, padded.shape))
    precision = Precision(node_budget=like.precision.node_budget)
    shares = BatchShares(batch, precision, compile=len(like.batch) > 1)
    return [table.ravel()[: poured.size].reshape(poured.shape) for table in share_tables(shares)]


def _are_wasted(
    value: np.ndarray, divisible: np.ndarray, has_all: np.ndarray, has_some: np.ndarray
) -> np.ndarray:
    return has_some & ~divisible & (~has_all | (value == 0))


def _sum_of_largest(values: np.ndarray, k: int) -> np.ndarray:
    if k == 1:
        return values.max(axis=3, initial=0)
    return np.sort(values, axis=3)[..., -k:].sum(axis=3)


def _sum_of_smallest(value: np.ndarray, counts: np.ndarray, k: int) -> np.ndarray:
    absent = _largest(value) + 1
    values = np.where(counts, value, np.array(absent, value.dtype))
    if k == 1:
        smallest = values.min(axis=3, keepdims=True, initial=absent)
    else:
        smallest = np.sort(values, axis=3)[..., :k]
    return (smallest * (smallest != absent)).sum(axis=3)


def _in_whole_goods_if_possible(
    held: np.ndarray, ticks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A grid of one tick keeps the numbers small in the rows that cut nothing."""
    has_all = held == ticks[:, None, None]
    is_whole = (has_all | (held == 0)).all(axis=(1, 2))
    return np.where(is_whole[:, None, None], has_all, held), np.where(is_whole, 1, ticks)


def _of_pair(table: np.ndarray, pair: Pair) -> np.ndarray:
    """One pair's cell in each row. An axis of length 1 is the same for all."""
    return table[:, pair[0] % table.shape[1], pair[1] % table.shape[2]]


def _largest(table: np.ndarray) -> int:
    """Of a table with no negative number, and at least 1."""
    return int(np.maximum.reduce(table, axis=None, initial=1))


def _product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """In int64 just where that is safe. `second` has no negative number."""
    dtype = np.int64 if _largest(abs(first)) * _largest(second) < _INT64_LIMIT else object
    return first.astype(dtype, copy=False) * second.astype(dtype, copy=False)


def _sum_of_group(group: list[tuple[int, Ratios]], pair: Pair | None) -> Ratios:
    """The sum of factor times word, over words with one denominator."""
    tops, bottom = [number.top for _, number in group], group[0][1].bottom
    if pair is not None:
        tops, bottom = [_of_pair(top, pair) for top in tops], _of_pair(bottom, pair)
    factors = [factor for factor, _ in group]
    if sum(map(abs, factors)) * max(map(_largest, tops)) >= _INT64_LIMIT:
        tops = [top.astype(object) for top in tops]
    return Ratios(reduce(np.add, map(operator.mul, tops, factors)), bottom)


def _plus(first: Ratios, second: Ratios) -> Ratios:
    """Each product is below half of what int64 holds, so their sum fits too."""
    common = np.gcd(first.bottom, second.bottom)
    first_factor, second_factor = second.bottom // common, first.bottom // common
    top = _product(first.top, first_factor) + _product(second.top, second_factor)
    return Ratios(top, _product(first.bottom, first_factor))


_ONE = np.ones((1, 1, 1), np.int64)
_UNIT = Bounds(Ratios(_ONE, _ONE), Ratios(_ONE, _ONE))
_ZERO_SUM = (Term(Fraction(0), None),)
