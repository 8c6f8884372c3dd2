"""Translate a problem's formulas into the flat arrays of `walk.Clauses`.

Each formula is put in conjunctive normal form, by distributing "or" over "and". Each comparison is
multiplied by the common denominator of its factors, so that the walk adds only whole numbers. Each
word becomes a table to look in, and three masks that turn a pair's bundles into the set to look up.

For example, EFM is `EF or (nothing divisible and EF1)`. That gives each pair two clauses of two
comparisons each: `EF or can_divide(theirs) <= 0`, and `EF or EF1`.

>>> import subdiv
>>> encoding = encode(subdiv.exists("efm").problem(agents=2, goods=3))
>>> encoding.clauses.first_clause.tolist()  # for the pairs (0, 0), (0, 1), (1, 0) and (1, 1)
[0, 0, 2, 4, 4]
>>> [kind.name for kind in encoding.table_kinds]
['value', 'can_divide', 'best']
"""

import math
from collections import defaultdict
from fractions import Fraction
from itertools import product
from typing import NamedTuple

import numpy as np

from subdiv.notions.formulas import (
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
from subdiv.questions.problem import Problem
from subdiv.questions.walk import Clauses

#: The normal form can be exponentially longer than the formula.
_MOST_CLAUSES = 256

Clause = list[Comparison]


class CannotWalk(Exception):
    """The problem is too large for the walk. The message says in what way."""


class TableKind(NamedTuple):
    """A word without its bundle and its reader. Each agent has one table of each kind."""

    name: str
    k: int = 1


VALUE, CONSTANT = TableKind("value"), TableKind("constant")


class Encoding(NamedTuple):
    #: Its factors are Python integers, of any size.
    clauses: Clauses
    #: Table `kind * n + agent` is that agent's table of this kind. `VALUE` is the first.
    table_kinds: list[TableKind]
    #: The largest sum of absolute factors in a comparison, for a bound on its sums.
    largest_factor_sum: int


def encode(problem: Problem) -> Encoding:
    """The clauses of all the problem's conditions. Raises `CannotWalk` if they are too many."""
    by_pair: dict[Pair, list[Clause]] = defaultdict(list)
    for _, conditions in problem.all_conditions:
        for pair, formula in conditions.by_pair():
            by_pair[pair] += _normal_form(formula)
    encoder = _Encoder(problem.agents, problem.goods)
    for agent, other in product(range(problem.agents), repeat=2):
        encoder.add_pair((agent, other), by_pair[agent, other])
    return encoder.finish()


def _normal_form(formula: Formula) -> list[Clause]:
    if isinstance(formula, AllOf):
        return [clause for part in formula.parts for clause in _normal_form(part)]
    if not isinstance(formula, AnyOf):
        return [[_as_comparison(formula)]]
    clauses: list[Clause] = [[]]
    for part in formula.parts:
        clauses = [first + second for first, second in product(clauses, _normal_form(part))]
        if len(clauses) > _MOST_CLAUSES:
            raise CannotWalk(f"the walk takes a notion of up to {_MOST_CLAUSES} clauses")
    return clauses


def _as_comparison(leaf: Comparison | Flag) -> Comparison:
    """A flag says `word > 0`, or else `-word >= 0`."""
    if isinstance(leaf, Comparison):
        return leaf
    if leaf.is_positive:
        return Comparison((Term(Fraction(1), leaf.word),), is_strict=True)
    return Comparison((Term(Fraction(-1), leaf.word),))


class _Encoder:
    """Collects a list for each field of `Clauses`, pair by pair."""

    def __init__(self, agents: int, goods: int) -> None:
        self._agents, self._goods = agents, goods
        self._table_kinds = [VALUE]
        self._largest_factor_sum = 1
        self._first_clause = [0]
        self._first_comparison = [0]
        self._first_term = [0]
        self._first_alpha_term: list[int] = []
        self._least: list[int] = []
        self._multiplier: list[float] = []
        self._factor: list[int] = []
        self._table: list[int] = []
        self._masks: list[list[int]] = []

    def add_pair(self, pair: Pair, clauses: list[Clause]) -> None:
        for clause in clauses:
            for comparison in clause:
                self._add_comparison(pair, comparison)
            self._first_comparison.append(len(self._least))
        self._first_clause.append(len(self._first_comparison) - 1)

    def finish(self) -> Encoding:
        clauses = Clauses(
            first_clause=np.array(self._first_clause, np.int64),
            first_comparison=np.array(self._first_comparison, np.int64),
            first_term=np.array(self._first_term, np.int64),
            first_alpha_term=np.array(self._first_alpha_term, np.int64),
            least=np.array(self._least, np.int64),
            multiplier=np.array(self._multiplier, float),
            factor=np.array(self._factor, object),
            table=np.array(self._table, np.int64),
            masks=np.array(self._masks, np.int64).reshape(-1, 3),
        )
        return Encoding(clauses, self._table_kinds, self._largest_factor_sum)

    def _add_comparison(self, pair: Pair, comparison: Comparison) -> None:
        terms = (*comparison.terms, *comparison.alpha_terms)
        multiplier = math.lcm(*(term.factor.denominator for term in terms))
        factors = [int(term.factor * multiplier) for term in terms]
        self._largest_factor_sum = max(self._largest_factor_sum, sum(map(abs, factors)))
        self._first_alpha_term.append(len(self._factor) + len(comparison.terms))
        self._least.append(int(comparison.is_strict))
        self._multiplier.append(min(multiplier, 2**62) if comparison.reads_values else 0)
        self._factor += factors
        for term in terms:
            self._table.append(self._table_of(term.word, pair))
            masks = [self._mask_of(term.word, pair, region) for region in (MINE, THEIRS, REST)]
            self._masks.append(masks)
        self._first_term.append(len(self._factor))

    def _table_of(self, word: Word | None, pair: Pair) -> int:
        kind = TableKind(word.name, word.k) if word else CONSTANT
        if kind not in self._table_kinds:
            self._table_kinds.append(kind)
        reader = word.reader(pair) if word else pair[0]
        return self._table_kinds.index(kind) * self._agents + reader

    def _mask_of(self, word: Word | None, pair: Pair, region: int) -> int:
        """The goods that are in the word's bundle if they lie in this region."""
        agent, other = pair
        if word is None or (region == THEIRS and agent == other):  # on her own, she has no other
            return 0
        by_good = word.bundle.regions_by_good(self._goods)
        return sum(1 << good for good, regions in enumerate(by_good) if regions & region)
