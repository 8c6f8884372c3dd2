"""Encode one instance's allocations as SMT unknowns, and each word of a notion as a term in them.

**Problem.** The values are known. Write a formula of linear real arithmetic, in SMT-LIB, whose
solutions are exactly the allocations that a question ranges over and that meet its notions.

**Unknowns.** A good can be *cut* if two agents can divide it, or if one can and discards are
allowed. Its dividers are then its *cutters*, and each has a real unknown for her part of each
segment. Everybody else holds all of a good or none of it, which is a Boolean unknown. A good that
nobody values is left out, unless a notion can tell who has it.

**Constraints.** Parts are not negative, and those of a segment add up to 1 at most. A good has at
most one claimant: one agent who holds it whole, or else its cutters. At most `discards` valued
goods are not handed out in full.

**Words.** `value` is linear in the parts, plus an if-then-else for each whole good. `count` and
`wasted` add 1 for each good under some condition. `best` and `worst` are chains of if-then-else,
since the order of the reader's values is known. A word of a bundle that never varies, such as
`total` or `mms`, is a number. `maximin` of any other bundle is a maximum over all its partitions,
and is refused. No symmetry is broken and nothing is relaxed, so z3's "no" is final.

**Example.** Both agents can divide good 0, and nobody goods 1 and 2. Agent 0 values them at 2, 3
and 5. Her `best(theirs)` is 5 if agent 1 has good 2, else 3 if he has good 1, and else 0:

>>> import subdiv
>>> from subdiv.shares import shares_of
>>> instance = subdiv.Instance([[2, 3, 5], [1, 1, 1]], [[1, 0, 0], [1, 0, 0]])
>>> problem = subdiv.exists("ef1").problem(agents=2, goods=3)
>>> unknowns = UnknownParts(shares_of(instance), 0, problem)
>>> own_value, _, best = problem.words
>>> print(unknowns._term(best, (0, 1)))
(ite agent1_has_good2 5.0 (ite agent1_has_good1 3.0 0.0))
>>> print(unknowns._term(own_value, (0, 1)))
(+ (* 2.0 agent0_part_of_segment0) (ite agent0_has_good1 3.0 0.0) (ite agent0_has_good2 5.0 0.0))
"""

from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from subdiv.kernels.tables import Holdings
from subdiv.notions.formulas import MINE, REST, THEIRS, Conditions, Pair, Word
from subdiv.notions.judging import Judge
from subdiv.questions import smt
from subdiv.questions.problem import Problem
from subdiv.questions.smt import CannotEncode, Real, all_of, any_of, choice, negation, weighted_sum
from subdiv.shares import BatchShares
from subdiv.solvers.integer_instance import IntegerInstance, Parts

_ZERO, _ONE = Fraction(0), Fraction(1)


class _Piece(NamedTuple):
    """What a word's bundle has of one good, and how the word's reader sees that good."""

    good: int
    value: Fraction
    can_divide: bool
    #: The piece is what these agents hold of the good, or if `is_complement` all but that.
    holders: list[int]
    is_complement: bool


class UnknownParts:
    """The encoding of one row of a batch. It collects declarations and definitions as text."""

    def __init__(self, shares: BatchShares, row: int, problem: Problem) -> None:
        self.instance = instance = IntegerInstance(shares.batch, row)
        self._scales = shares.batch.scales(row)
        #: The goods that an agent may hold. The others are set aside.
        self._goods = instance.goods
        if problem.hands_out_worthless:
            self._goods = list(range(problem.goods))
        fewest_dividers = 1 if problem.discards else 2
        #: For each good, those who may hold a part of it.
        self._cutters = [each if len(each) >= fewest_dividers else [] for each in instance.dividers]
        empty_allocation = Holdings(np.zeros(instance.tables.segment_value.shape, object), 1)
        #: It reads the words that are the same in every allocation.
        self._constants = Judge.of_one(shares, row, empty_allocation)
        #: The text that `take_text` has not handed over yet.
        self._lines: list[str] = []
        #: The name of each term that has been defined, by its text.
        self._names: dict[str, str] = {}
        self._numbers: dict[tuple[Word, Pair], Real] = {}
        self._declare_allocation(problem.discards)

    def take_text(self) -> str:
        """The declarations, constraints and definitions that are new since the last call."""
        text = "\n".join(self._lines)
        self._lines = []
        return text

    def conditions_text(self, name: str, conditions: Conditions) -> str:
        """That every pair meets the conditions of the notion with this name."""
        texts = []
        try:
            for pair, formula in conditions.by_pair():
                number_of = partial(self.number_of, pair=pair)
                is_positive = partial(self._counts_any, pair=pair)
                texts.append(smt.formula_text(formula, number_of, is_positive))
        except CannotEncode as error:
            raise CannotEncode(f"z3 cannot encode {name}, as {error}") from None
        return all_of(texts)

    def number_of(self, word: Word, pair: Pair) -> Real:
        """A word's number for one pair, in the instance's own values. It is defined only once."""
        agent, other = pair
        if not word.depends_on_other:
            other = agent
        key = word, (agent, other)
        if key not in self._numbers:
            name = f"{word.name}{len(self._numbers)}_agent{agent}_against{other}"
            self._numbers[key] = self._defined(name, self._term(word, (agent, other)))
        return self._numbers[key]

    def parts_in(self, solver: smt.Z3) -> Parts:
        """The allocation in the solver's last solution."""
        parts: Parts = {}
        for good in self._goods:
            segments = self.instance.segments[good]
            for agent in self.instance.agents:
                if agent in self._cutters[good]:
                    for segment in segments:
                        parts[agent, good, segment] = solver.number(_part(agent, segment))
                elif solver.truth(_whole(agent, good)):
                    for segment in segments:
                        parts[agent, good, segment] = _ONE
        return {slot: part for slot, part in parts.items() if part}

    # The allocation.

    def _declare_allocation(self, discards: int) -> None:
        everyone = list(self.instance.agents)
        is_discarded = []
        for good in self._goods:
            self._declare_good(good)
            if not self.instance.valuers[good]:  # so it may stay with nobody
                continue
            is_handed_out = self._hold_all(everyone, good)
            if discards:
                is_discarded.append(choice(is_handed_out, _ZERO, _ONE))
            else:
                self._lines.append(f"(assert {is_handed_out})")
        if is_discarded:
            too_many = smt.at_least(smt.total(is_discarded), discards, strictly=True)
            self._lines.append(f"(assert {negation(too_many)})")

    def _declare_good(self, good: int) -> None:
        """Its unknowns, and that no more than all of it is handed out."""
        cutters, others = self._by_role(list(self.instance.agents), good)
        claims = [_whole(agent, good) for agent in others]
        self._lines += [f"(declare-const {claim} Bool)" for claim in claims]
        if cutters:
            for segment in self.instance.segments[good]:
                for agent in cutters:
                    part = _part(agent, segment)
                    self._lines += [f"(declare-const {part} Real)", f"(assert (>= {part} 0.0))"]
                self._lines.append(f"(assert (<= {self._amount_held(cutters, good, segment)} 1.0))")
            claims.append(self._hold_some(cutters, good))
        for first, second in combinations(claims, 2):
            self._lines.append(f"(assert (not (and {first} {second})))")

    def _by_role(self, agents: list[int], good: int) -> tuple[list[int], list[int]]:
        """Those of the agents who may hold a part of the good, and those who may only hold all."""
        if good not in self._goods:
            return [], []
        cutters = [agent for agent in agents if agent in self._cutters[good]]
        return cutters, [agent for agent in agents if agent not in cutters]

    def _hold_all(self, agents: list[int], good: int) -> str:
        """That these agents together hold all of the good."""
        cutters, others = self._by_role(agents, good)
        conditions = [_whole(agent, good) for agent in others]
        if cutters:
            segments = self.instance.segments[good]
            amounts = [self._amount_held(cutters, good, segment) for segment in segments]
            conditions.append(all_of(smt.at_least(amount, 1) for amount in amounts))
        return any_of(conditions)

    def _hold_some(self, agents: list[int], good: int) -> str:
        """That one of these agents holds any of the good."""
        cutters, others = self._by_role(agents, good)
        conditions = [_whole(agent, good) for agent in others]
        for agent in cutters:
            for segment in self.instance.segments[good]:
                conditions.append(smt.at_least(_part(agent, segment), 0, strictly=True))
        return any_of(conditions)

    def _amount_held(self, agents: list[int], good: int, segment: int) -> Real:
        """The part of one segment that these agents hold together."""
        cutters, others = self._by_role(agents, good)
        as_a_whole = smt.one_if(any_of(_whole(agent, good) for agent in others))
        return smt.total([as_a_whole, *(_part(agent, segment) for agent in cutters)])

    # What a bundle has of a good.

    def _pieces(self, word: Word, pair: Pair) -> Iterator[_Piece]:
        agent, other = pair
        reader, instance = word.reader(pair), self.instance
        regions_of = {agent: MINE} if agent == other else {agent: MINE, other: THEIRS}
        for good, regions in enumerate(word.bundle.regions_by_good(len(instance.valuers))):
            has_rest = bool(regions & REST)
            yield _Piece(
                good=good,
                value=Fraction(instance.value[reader][good], self._scales[reader]),
                can_divide=instance.divisible[reader][good],
                holders=[
                    each for each in regions_of if bool(regions & regions_of[each]) != has_rest
                ],
                is_complement=has_rest,
            )

    def _has_all(self, piece: _Piece) -> str:
        if piece.is_complement:
            return negation(self._hold_some(piece.holders, piece.good))
        return self._hold_all(piece.holders, piece.good)

    def _has_some(self, piece: _Piece) -> str:
        if piece.is_complement:
            return negation(self._hold_all(piece.holders, piece.good))
        return self._hold_some(piece.holders, piece.good)

    def _amount(self, piece: _Piece, segment: int) -> Real:
        held = self._amount_held(piece.holders, piece.good, segment)
        return weighted_sum([(1, _ONE), (-1, held)]) if piece.is_complement else held

    # The words.

    def _term(self, word: Word, pair: Pair) -> Real:
        if word.bundle.is_fixed:
            bounds = self._constants.word(word)
            if bounds.low.at(0, pair) != bounds.high.at(0, pair):
                raise CannotEncode("a maximin share is known only within bounds")
            return bounds.low.at(0, pair)
        if word.name == "value":
            return self._value(word, pair)
        if word.name in ("best", "worst", "worst_with_zeros"):
            return self._sum_of_first(word, pair)
        if word.name in ("count", "wasted"):
            return smt.total(smt.one_if(each) for each in self._counted(word, pair))
        raise CannotEncode(f"{word} is a maximum over all ways to split an unknown bundle")

    def _value(self, word: Word, pair: Pair) -> Real:
        reader = word.reader(pair)
        terms: list[tuple[Fraction, Real]] = []
        for piece in self._pieces(word, pair):
            if piece.can_divide and self._cutters[piece.good]:
                for segment in self.instance.segments[piece.good]:
                    scaled = self.instance.worth[reader, piece.good, segment]
                    worth = Fraction(scaled, self._scales[reader])
                    terms.append((worth, self._amount(piece, segment)))
            else:
                terms.append((_ONE, choice(self._has_all(piece), piece.value, _ZERO)))
        return weighted_sum(terms)

    def _sum_of_first(self, word: Word, pair: Pair) -> Real:
        """The worth of the bundle's first k goods, in falling order for `best` and else rising.

        This is a dynamic program over the goods, from the last in that order to the first.
        `first[j]` is the worth of the bundle's first j goods among those seen so far. If the bundle
        has the next good, that is its value plus `first[j - 1]`, and otherwise it stays the same.
        """
        pieces = [
            piece
            for piece in self._pieces(word, pair)
            if not piece.can_divide and (piece.value > 0 or word.name == "worst_with_zeros")
        ]
        pieces.sort(key=lambda piece: piece.value, reverse=word.name != "best")
        most = min(word.k, len(pieces))
        first: list[Real] = [_ZERO] * (most + 1)
        for piece in pieces:
            has_it = self._has_all(piece)
            for wanted in range(most, 0, -1):
                with_it = smt.total([piece.value, first[wanted - 1]])
                first[wanted] = choice(has_it, with_it, first[wanted])
                if word.k > 1:  # each is used twice, so the text would double with each good
                    first[wanted] = self._defined(f"ranked{len(self._names)}", first[wanted])
        return first[most]

    def _counted(self, word: Word, pair: Pair) -> Iterator[str]:
        """For each good that a counting word may count, the condition under which it does."""
        for piece in self._pieces(word, pair):
            if word.name == "count" or (word.name == "can_divide" and piece.can_divide):
                yield self._has_some(piece)
            elif word.name == "wasted" and not piece.can_divide:
                is_useless = negation(self._has_all(piece)) if piece.value else smt.TRUE
                yield all_of([self._has_some(piece), is_useless])

    def _counts_any(self, word: Word, pair: Pair) -> str:
        return any_of(self._counted(word, pair))

    def _defined(self, name: str, number: Real) -> Real:
        """Give a compound term this name, unless it has one. Returns what stands for it."""
        if not isinstance(number, str) or not number.startswith("("):
            return number
        if number not in self._names:
            self._names[number] = name
            self._lines.append(f"(define-fun {name} () Real {number})")
        return self._names[number]


def _whole(agent: int, good: int) -> str:
    return f"agent{agent}_has_good{good}"


def _part(agent: int, segment: int) -> str:
    return f"agent{agent}_part_of_segment{segment}"
