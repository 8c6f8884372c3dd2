"""Prepare and run the `walk`: a problem's formulas become clauses, and its words become tables."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from subdiv.kernels.compiler import compiled, pays_to_compile, running_uncompiled
from subdiv.notions.formulas import (
    COUNTING_WORDS,
    MINE,
    REST,
    THEIRS,
    AllOf,
    AnyOf,
    Comparison,
    Flag,
    Formula,
    Pair,
    Term,
    Word,
)
from subdiv.notions.judging import maximin_bounds, share_tables
from subdiv.questions.problem import Problem
from subdiv.questions.walk import (
    COUNT,
    DIGIT_BASE,
    RAISE_WELFARE,
    Clauses,
    Found,
    Position,
    Rows,
    WalkSettings,
    walk_rows,
)
from subdiv.shares import BatchShares
from subdiv.solvers.budget import Budget

#: Each table has 2^m entries, and each entry of a table of maximin shares takes a search.
MOST_GOODS, _MOST_GOODS_WITH_MAXIMIN = 18, 14
_MOST_AGENTS, _MOST_CLAUSES = 32, 256
#: A step of the walk is so much cheaper than a node of the tuned searches.
_STEPS_PER_NODE, _STEPS_PER_SLOW_NODE = 100, 10
_COMPILED_FUEL, _UNCOMPILED_FUEL = 10_000_000, 500
_MOST_CELLS = 2**21
_INT64_LIMIT = 2**62 // DIGIT_BASE

#: A word without its bundle and its reader: a name and its k.
Measure = tuple[str, int]
_VALUE, _CONSTANT = ("value", 1), ("constant", 1)


class CannotWalk(Exception):
    """The problem is too large for the walk. The message says in what way."""


class Walked(NamedTuple):
    """What the walk found for some rows of a batch."""

    rows: np.ndarray
    found: Found
    #: False for a row on which it could not run, as a maximin share is known only within bounds.
    has_exact_shares: np.ndarray
    steps: int


class Walk:
    """A problem in the walk's own form. `walk_for` builds it once, for any number of instances."""

    def __init__(self, problem: Problem) -> None:
        self._problem, words = problem, problem.words
        has_maximin = any(word.name == "maximin" for word in words)
        most_goods = _MOST_GOODS_WITH_MAXIMIN if has_maximin else MOST_GOODS
        if problem.goods > most_goods or problem.agents > _MOST_AGENTS:
            raise CannotWalk(f"the walk takes up to {_MOST_AGENTS} agents and {most_goods} goods")
        self._measures: list[Measure] = [_VALUE]
        #: Whether some test compares what two agents read, so that they need one unit.
        self._mixes_readers = False
        self.clauses = self._encode()
        self._size = _subset_sums(np.ones(problem.goods, np.int64))
        # A maximin share with k parts is a fraction whose denominator is at most k.
        parts = [
            problem.agents if word.name == "mms" else word.k for word in words if _is_share(word)
        ]
        self._share_unit = math.lcm(*range(1, max(parts, default=1) + 1))

    def run(
        self, shares: BatchShares, rows: np.ndarray, aim: int, budget: Budget
    ) -> Iterator[Walked]:
        """Walk these rows, a few at a time."""
        problem = self._problem
        units, fits = self._units(shares, rows)
        each = max(1, _MOST_CELLS // (len(self._measures) * problem.agents << problem.goods))
        for dtype, marked in ((np.int64, fits), (object, ~fits)):
            steps = budget.slow_nodes * _STEPS_PER_SLOW_NODE
            if dtype is np.int64:
                steps = budget.search_left * _STEPS_PER_NODE
            rules = WalkSettings(
                aim,
                problem.discards,
                problem.pareto_optimal,
                problem.hands_out_worthless,
                min(steps, 2**62),
            )
            places = np.flatnonzero(marked)
            for first in range(0, len(places), each):
                part = places[first : first + each]
                tables = _Tables(shares, rows[part], units[part].astype(dtype), self._share_unit)
                instances = tables.rows(self._measures, aim, self._size)
                found = self._run_to_end(instances, rules, compile=len(shares.batch) > 1)
                yield Walked(rows[part], found, tables.has_exact_shares, rules.steps)

    def rows_of_whole_numbers(self, shares: BatchShares) -> Rows:
        """The tables of a whole batch of small whole numbers, with open shares at their least."""
        units = np.full(shares.batch.values.shape[:2], self._share_unit)
        tables = _Tables(shares, np.arange(len(units)), units, self._share_unit)
        return tables.rows(self._measures, COUNT, self._size)

    def _run_to_end(self, rows: Rows, rules: WalkSettings, *, compile: bool) -> Found:
        (count, agents), dtype = rows.liked.shape, rows.tables.dtype
        counts, steps_left = np.zeros((2, count), np.int64)
        bundles, alpha = np.zeros((count, agents), np.int64), np.zeros((count, 2), dtype)
        found = Found(counts, np.zeros(count), bundles, alpha, steps_left)
        at = Position(
            row=np.array([0]),
            agent=np.array([-1]),
            passes_left=np.array([0]),
            bundle=np.zeros(agents, np.int64),
            left=np.zeros(agents, np.int64),
            welfare=np.zeros(agents + 1),
            remainder=np.zeros(agents, dtype),
            lack=np.zeros(agents, dtype),
            rival_owner=np.zeros(self._problem.goods + 1, np.int64),
        )
        clauses = self.clauses._replace(factor=self.clauses.factor.astype(dtype))
        is_done = False
        while not is_done:
            if dtype == np.int64 and (compile or pays_to_compile(walk_rows)):
                is_done = compiled(walk_rows)(rows, clauses, rules, found, at, _COMPILED_FUEL)
            else:
                with running_uncompiled(walk_rows):
                    is_done = walk_rows(rows, clauses, rules, found, at, _UNCOMPILED_FUEL)
        return found

    def _units(self, shares: BatchShares, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What makes each agent's numbers whole, and whether each row's sums then fit int64."""
        batch = shares.batch
        scales = batch.scale_table[rows].astype(object)
        units = scales * self._share_unit
        if self._mixes_readers:
            units[:] = np.lcm.reduce(scales, axis=1, keepdims=True) * self._share_unit
        largest_value = batch.values[rows].max(axis=2, initial=0).astype(object) * (units // scales)
        largest_entry = np.maximum(largest_value, units).max(axis=1) * max(self._problem.goods, 1)
        return units, (largest_entry * self._widest_test < _INT64_LIMIT).astype(bool)

    def _encode(self) -> Clauses:
        agents = self._problem.agents
        by_pair: dict[Pair, list[list[Comparison | Flag]]] = {}
        for _, conditions in self._problem.all_conditions:
            for pair, formula in conditions.by_pair():
                by_pair.setdefault(pair, []).extend(_clauses_of(formula))
        first_clause, first_test, first_term, first_alpha_term = [0], [0], [0], []
        least, room_divisors, tables, masks = [], [], [], []
        factors: list[int] = []
        self._widest_test = 1
        for pair in product(range(agents), range(agents)):
            for clause in by_pair.get(pair, []):
                for test in map(_as_comparison, clause):
                    terms = (*test.terms, *test.alpha_terms)
                    common = math.lcm(*(term.factor.denominator for term in terms))
                    whole = [int(term.factor * common) for term in terms]
                    words = [term.word for term in terms if term.word]
                    is_worth = any(word.name not in COUNTING_WORDS for word in words)
                    self._mixes_readers |= any(word.by_other for word in words)
                    self._widest_test = max(self._widest_test, sum(map(abs, whole)))
                    first_alpha_term.append(len(factors) + len(test.terms))
                    least.append(int(test.is_strict))
                    room_divisors.append(float(min(common, 2**62)) if is_worth else 0.0)
                    factors += whole
                    tables += [self._table_of(term.word, pair) for term in terms]
                    masks += [self._masks_of(term.word, pair) for term in terms]
                    first_term.append(len(factors))
                first_test.append(len(least))
            first_clause.append(len(first_test) - 1)
        return Clauses(
            first_clause=np.array(first_clause, np.int64),
            first_test=np.array(first_test, np.int64),
            first_term=np.array(first_term, np.int64),
            first_alpha_term=np.array(first_alpha_term, np.int64),
            least=np.array(least, np.int64),
            room_divisor=np.array(room_divisors, float),
            factor=np.array(factors, object),
            table=np.array(tables, np.int64),
            masks=np.array(masks, np.int64).reshape(-1, 3),
        )

    def _table_of(self, word: Word | None, pair: Pair) -> int:
        measure = (word.name, word.k) if word else _CONSTANT
        if measure not in self._measures:
            self._measures.append(measure)
        reader = pair[1] if word and word.by_other else pair[0]
        return self._measures.index(measure) * self._problem.agents + reader

    def _masks_of(self, word: Word | None, pair: Pair) -> list[int]:
        by_good = word.bundle.regions_by_good(self._problem.goods) if word else []
        mine, theirs, rest = (
            sum(1 << good for good, regions in enumerate(by_good) if regions & region)
            for region in (MINE, THEIRS, REST)
        )
        return [mine, 0 if pair[0] == pair[1] else theirs, rest]  # alone, she has no other


@lru_cache(maxsize=32)
def walk_for(problem: Problem) -> Walk:
    return Walk(problem)


class _Tables:
    """What each agent reads off each set of whole goods, times her unit: [row, agent, set]."""

    def __init__(
        self, shares: BatchShares, rows: np.ndarray, units: np.ndarray, share_unit: int
    ) -> None:
        batch = shares.batch
        self._shares, self._rows, self._units = shares, rows, units[:, :, None]
        #: What turns a number in the batch's scaled values into her unit.
        self._factor = self._units // batch.scale_table[rows].astype(units.dtype)[:, :, None]
        self._scaled = batch.values[rows].astype(units.dtype)
        self._value, self._divisible = self._scaled * self._factor, batch.divisible[rows]
        self.has_exact_shares = np.ones(len(rows), bool)

    def rows(self, measures: list[Measure], aim: int, size: np.ndarray) -> Rows:
        count, agents, goods = self._value.shape
        tables = np.empty((count, len(measures), agents, 1 << goods), self._value.dtype)
        for place, measure in enumerate(measures):
            tables[:, place] = self._table(*measure)
        liked = (self._value > 0) @ (1 << np.arange(goods))
        bound = self._welfare_bound() if aim == RAISE_WELFARE else np.zeros((0, 0, 0))
        return Rows(tables.reshape(count, -1, 1 << goods), liked, bound, size)

    def _table(self, name: str, k: int) -> np.ndarray:
        value, indivisible = self._value, ~self._divisible
        match name:
            case "constant":
                return self._units
            case "value":
                return _subset_sums(value)
            case "best":
                return _sums_of_largest(value * indivisible, k)
            case "worst":
                return _sums_of_smallest(value, indivisible & (value > 0), k)
            case "worst_with_zeros":
                return _sums_of_smallest(value, indivisible, k)
            case "count":
                return _subset_sums(np.ones_like(value)) * self._units
            case "can_divide":
                return _subset_sums(self._divisible * self._units)
            case "wasted":
                return _subset_sums((value == 0) * self._units)
            case "mms":
                return self._share([t[self._rows][:, :, None] for t in share_tables(self._shares)])
            case "maximin":
                goods = value.shape[2]
                members = np.arange(1 << goods)[:, None] >> np.arange(goods) & 1
                whole = (self._scaled * indivisible)[:, :, None] * members
                poured = _subset_sums(self._scaled * self._divisible)
                return self._share(maximin_bounds(self._shares, whole, poured, k))
        raise AssertionError(f"the walk has no table for {name}")

    def _share(self, bounds: list[np.ndarray]) -> np.ndarray:
        lower, lower_divisor, upper, upper_divisor = (t.astype(self._value.dtype) for t in bounds)
        low, high = lower * (self._factor // lower_divisor), upper * (self._factor // upper_divisor)
        self.has_exact_shares &= (low == high).all(axis=(1, 2))
        return low

    def _welfare_bound(self) -> np.ndarray:
        totals = np.maximum(self._value.sum(axis=2, keepdims=True), 1)
        part = (self._value / totals).astype(float)
        best = np.maximum.accumulate(part[:, ::-1], axis=1)[:, ::-1]
        return _subset_sums(np.concatenate([best, np.zeros_like(best[:, :1])], axis=1))


def _subset_sums(numbers: np.ndarray) -> np.ndarray:
    """The sets with good g are those without it, shifted by 2^g. So each good doubles the table."""
    goods = numbers.shape[-1]
    sums = np.zeros((*numbers.shape[:-1], 1 << goods), numbers.dtype)
    for good in range(goods):
        np.add(
            sums[..., : 1 << good], numbers[..., good, None], out=sums[..., 1 << good : 2 << good]
        )
    return sums


def _largest_in_subsets(numbers: np.ndarray, k: int) -> np.ndarray:
    """[rank, row, agent, set]: the k largest numbers of each set, and 0 where it has fewer."""
    goods = numbers.shape[-1]
    ranked = np.zeros((max(min(k, goods), 1), *numbers.shape[:-1], 1 << goods), numbers.dtype)
    for good in range(goods):
        newcomer = numbers[..., good, None]
        for table in ranked:  # one step of an insertion sort
            without = table[..., : 1 << good]
            np.maximum(without, newcomer, out=table[..., 1 << good : 2 << good])
            if len(ranked) > 1:
                newcomer = np.minimum(without, newcomer)
    return ranked


def _sums_of_largest(numbers: np.ndarray, k: int) -> np.ndarray:
    ranked = _largest_in_subsets(numbers, k)
    return ranked[0] if k == 1 else ranked.sum(axis=0)


def _sums_of_smallest(numbers: np.ndarray, counts: np.ndarray, k: int) -> np.ndarray:
    """The smallest numbers are those that lie furthest below a ceiling."""
    ceiling = numbers.max(axis=2, keepdims=True, initial=0) + 1
    distances = _largest_in_subsets((ceiling - numbers) * counts, k)
    return ((ceiling - distances) * (distances > 0)).sum(axis=0)


def _clauses_of(formula: Formula) -> list[list[Comparison | Flag]]:
    """Conjunctive normal form, by distributing "or" over "and"."""
    if isinstance(formula, AllOf):
        return [clause for part in formula.parts for clause in _clauses_of(part)]
    if not isinstance(formula, AnyOf):
        return [[formula]]
    clauses: list[list[Comparison | Flag]] = [[]]
    for part in formula.parts:
        clauses = [first + second for first, second in product(clauses, _clauses_of(part))]
        if len(clauses) > _MOST_CLAUSES:
            raise CannotWalk(f"the walk takes a notion of up to {_MOST_CLAUSES} clauses")
    return clauses


def _as_comparison(test: Comparison | Flag) -> Comparison:
    if isinstance(test, Comparison):
        return test
    sign = Fraction(1 if test.is_positive else -1)
    return Comparison((Term(sign, test.word),), is_strict=test.is_positive)


def _is_share(word: Word) -> bool:
    return word.name in ("mms", "maximin")
