"""Decide notions for many allocations at once, exactly, by evaluating their formulas on arrays.

Each word has an exact number for each row and pair of agents (see `words`), except that a maximin
share may be known only within bounds. A formula is therefore evaluated twice, as in interval
arithmetic. The *pessimistic* reading takes each share at the bound that harms its comparison, and
the *optimistic* one at the bound that helps. Formulas have no negation above a comparison, so a
notion that holds in the first reading surely holds, and one that fails in the second surely fails.
"""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from subdiv.kernels.tables import Holdings
from subdiv.notions.formulas import (
    AllOf,
    Comparison,
    Conditions,
    Flag,
    Formula,
    Pair,
    Sum,
    Term,
    Word,
)
from subdiv.notions.ratios import Bounds, Ratios, product, weighted_sum
from subdiv.notions.words import ONE, WordReader
from subdiv.shares import BatchShares

#: What the factor of a constant term multiplies.
_CONSTANT = Bounds.exactly(Ratios(ONE, ONE))
_ZERO_SUM = (Term(Fraction(0), None),)


class Judge:
    """Feasible allocations of some rows of a batch, and what each notion says of them.

    `held` is [row, agent, segment], in ticks. `ticks` has each row's resolution.
    """

    def __init__(
        self, shares: BatchShares, rows: np.ndarray, held: np.ndarray, ticks: np.ndarray
    ) -> None:
        self.rows = rows
        _, self.agents, self.goods = shares.batch.values.shape
        self._reader = WordReader(shares, rows, held, ticks)
        self._words: dict[Word, Bounds] = {}

    @classmethod
    def of_one(cls, shares: BatchShares, row: int, holdings: Holdings) -> "Judge":
        """The judge of a single allocation, whose arrays then have one row."""
        ticks = np.array([holdings.ticks], object)
        return cls(shares, np.array([row]), holdings.held[None], ticks)

    def verdicts(self, conditions: Conditions) -> tuple[np.ndarray, np.ndarray]:
        """For each row, whether the notion surely holds, and whether it may hold."""
        surely = np.asarray(self.holds_by_pair(conditions, optimistic=False).all(axis=(1, 2)))
        if all(self.word(word).is_exact for word in conditions.words):
            return surely, surely
        return surely, np.asarray(self.holds_by_pair(conditions, optimistic=True).all(axis=(1, 2)))

    def holds_by_pair(self, conditions: Conditions, *, optimistic: bool) -> np.ndarray:
        """[row, agent, other]: whether the pair meets its formula. True where it has none."""
        holds = np.ones((len(self.rows), self.agents, self.agents), bool)
        if len(conditions.formulas) == 1:  # which is evaluated for all pairs at once
            is_herself = np.eye(self.agents, dtype=bool)
            is_exempt = is_herself if conditions.is_pairwise else ~is_herself
            return holds & (self._holds(conditions.formulas[0], None, optimistic) | is_exempt)
        for (agent, other), formula in conditions.by_pair():
            holds[:, agent, other] = self._holds(formula, (agent, other), optimistic)
        return holds

    def slack(self, conditions: Conditions) -> np.ndarray:
        """For each row, the least margin by which a pair meets the notion. Negative if one fails.

        A margin is a fraction of the agent's total, or of the number of goods if it only counts
        goods. These are floats, and only steer a search.
        """
        totals = self._reader.float_totals()
        slack = np.full(len(self.rows), np.inf)
        for (agent, other), formula in conditions.by_pair():
            slack = np.minimum(slack, self._slack(formula, (agent, other), totals[:, agent]))
        return slack

    def word(self, word: Word) -> Bounds:
        """The word's number for each row, agent and other, in the instance's own values."""
        if word not in self._words:
            self._words[word] = self._reader.read(word)
        return self._words[word]

    def sum(self, terms: Sum, pair: Pair | None = None, *, optimistic: bool = True) -> Ratios:
        """The sum for each row and every pair, or for just this one. By default its upper bound."""
        denominator = math.lcm(*(term.factor.denominator for term in terms))
        # Most words have the very same array as their bottom, so their tops are added first.
        by_bottom: dict[int, list[tuple[int, Ratios]]] = {}
        for factor, word in terms or _ZERO_SUM:
            bounds = self.word(word) if word else _CONSTANT
            helps = factor.numerator > 0
            number = bounds.high if helps == optimistic else bounds.low
            whole_factor = factor.numerator * denominator // factor.denominator
            group = by_bottom.setdefault(id(number.bottom), [])
            group.append((whole_factor, number if pair is None else number.of_pair(pair)))
        total = reduce(Ratios.plus, map(weighted_sum, by_bottom.values()))
        if denominator == 1:
            return total
        return Ratios(total.top, product(total.bottom, np.array([denominator], object)))

    def wasted_goods(self) -> np.ndarray:
        """[row, agent, good]: whether she holds a piece of it that is worth nothing to her."""
        return self._reader.wasted_goods()

    def _holds(self, formula: Formula, pair: Pair | None, optimistic: bool) -> Any:
        if isinstance(formula, Comparison):
            top = self.sum(formula.terms, pair, optimistic=optimistic).top
            return top > 0 if formula.is_strict else top >= 0
        if isinstance(formula, Flag):
            number = self.word(formula.word).low
            if pair is not None:
                number = number.of_pair(pair)
            return (number.top > 0) == formula.is_positive
        parts = [self._holds(part, pair, optimistic) for part in formula.parts]
        if isinstance(formula, AllOf):
            return reduce(np.logical_and, parts, np.True_)
        return reduce(np.logical_or, parts, np.False_)

    def _slack(self, formula: Formula, pair: Pair, totals: np.ndarray) -> Any:
        """An "and" has the least slack of its parts, and an "or" the most."""
        if isinstance(formula, Comparison):
            margin = self.sum(formula.terms, pair)
            scale = totals if formula.reads_values else self.goods
            return (margin.top / margin.bottom).astype(float) / scale
        if isinstance(formula, Flag):
            return np.where(self._holds(formula, pair, True), np.inf, -np.inf)
        parts = [self._slack(part, pair, totals) for part in formula.parts]
        if isinstance(formula, AllOf):
            return reduce(np.minimum, parts, np.inf)
        return reduce(np.maximum, parts, -np.inf)


def judges_of(
    shares: BatchShares,
    marked: np.ndarray,
    held: np.ndarray,
    ticks: np.ndarray,
    exact_rows: Mapping[int, Holdings],
) -> Iterator[Judge]:
    """Judges for the marked rows of a batch: one for those in int64, and one for `exact_rows`.

    A row's allocation is in `held` and `ticks`, unless its entry in `ticks` is 0.
    """
    small = np.flatnonzero(marked & (ticks > 0))
    if len(small):
        yield Judge(shares, small, held[small], ticks[small])
    large = [row for row in exact_rows if marked[row] and not ticks[row]]
    if large:
        large_held = np.stack([exact_rows[row].held for row in large])
        large_ticks = np.array([exact_rows[row].ticks for row in large], object)
        yield Judge(shares, np.array(large), large_held, large_ticks)
