"""One instance's allocations as unknowns in SMT-LIB, and the notions' words as terms in them.

A good can be *cut* if two agents can divide it, or one can and discards are allowed. Each of its
dividers then has a real unknown for her part of each segment. Anybody else has all of a good or
none of it, which is a Boolean unknown. Every word is piecewise linear in these.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations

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


class Piece:
    """What a bundle has of one good: the parts of some holders, or all but those."""

    def __init__(self, model: "UnknownParts", good: int, regions: int, pair: Pair) -> None:
        self._model, self._good, self._is_rest = model, good, bool(regions & REST)
        inside = {pair[0]: bool(regions & MINE)}
        inside.setdefault(pair[1], bool(regions & THEIRS))
        self._holders = [agent for agent in inside if inside[agent] != self._is_rest]

    def has_all(self) -> str:
        if self._is_rest:
            return negation(self._model.have_some(self._holders, self._good))
        return self._model.have_all(self._holders, self._good)

    def has_some(self) -> str:
        if self._is_rest:
            return negation(self._model.have_all(self._holders, self._good))
        return self._model.have_some(self._holders, self._good)

    def amount(self, segment: int) -> Real:
        held = self._model.amount(self._holders, self._good, segment)
        return weighted_sum([(1, _ONE), (-1, held)]) if self._is_rest else held


class UnknownParts:
    """Collects the text that describes the allocations. `take_text` hands over what is new."""

    def __init__(self, shares: BatchShares, row: int, problem: Problem) -> None:
        self.instance = instance = IntegerInstance(shares.batch, row)
        self._scales, self._discards = shares.batch.scales(row), problem.discards
        #: The goods that an agent may hold. The others are set aside.
        self._goods = instance.goods
        if problem.hands_out_worthless:
            self._goods = list(range(problem.goods))
        nothing = Holdings(np.zeros(instance.tables.segment_value.shape, object), 1)
        #: It reads the words that are the same in every allocation.
        self._constants = Judge.of_one(shares, row, nothing)
        self._lines: list[str] = []
        self._names: dict[str, str] = {}
        self._numbers: dict[tuple[Word, Pair], Real] = {}
        fewest_dividers = 1 if problem.discards else 2
        #: For each good, those who may hold a part of it.
        self._cutters = [each if len(each) >= fewest_dividers else [] for each in instance.dividers]
        self._declare_allocation()

    def take_text(self) -> str:
        lines, self._lines = self._lines, []
        return "\n".join(lines)

    def conditions_text(self, name: str, conditions: Conditions) -> str:
        """That every pair meets the conditions of the notion with this name."""
        try:
            return all_of(
                smt.formula_text(
                    formula,
                    lambda word, pair=pair: self.number_of(word, pair),  # type: ignore[misc]
                    lambda word, pair=pair: any_of(self._counted(word, pair)),  # type: ignore[misc]
                )
                for pair, formula in conditions.by_pair()
            )
        except CannotEncode as error:
            raise CannotEncode(f"z3 cannot encode {name}, as {error}") from None

    def number_of(self, word: Word, pair: Pair) -> Real:
        """A word's number for one pair, in the instance's own values."""
        if not word.by_other and not word.bundle.depends_on(THEIRS):
            pair = pair[0], pair[0]
        if (word, pair) not in self._numbers:
            name = f"{word.name}{len(self._numbers)}_agent{pair[0]}_against{pair[1]}"
            self._numbers[word, pair] = self._defined(name, self._read(word, pair))
        return self._numbers[word, pair]

    def parts_in(self, solver: smt.Z3) -> Parts:
        """The allocation in the solver's last solution."""
        instance, parts = self.instance, {}
        for good in self._goods:
            for agent in instance.agents:
                if agent in self._cutters[good]:
                    for segment in instance.segments[good]:
                        parts[agent, good, segment] = solver.number(_part(agent, segment))
                elif solver.truth(_whole(agent, good)):
                    parts |= {(agent, good, segment): _ONE for segment in instance.segments[good]}
        return {slot: part for slot, part in parts.items() if part}

    def have_all(self, holders: list[int], good: int) -> str:
        """That these agents together hold all of the good."""
        cutters, owners = self._by_role(holders, good)
        conditions = [_whole(agent, good) for agent in owners]
        if cutters:
            amounts = (self.amount(cutters, good, each) for each in self.instance.segments[good])
            conditions.append(all_of(smt.at_least(amount, 1) for amount in amounts))
        return any_of(conditions)

    def have_some(self, holders: list[int], good: int) -> str:
        cutters, owners = self._by_role(holders, good)
        parts = [_part(agent, each) for agent in cutters for each in self.instance.segments[good]]
        positive = [smt.at_least(part, 0, strictly=True) for part in parts]
        return any_of([*(_whole(agent, good) for agent in owners), *positive])

    def amount(self, holders: list[int], good: int, segment: int) -> Real:
        """The part of one segment that these agents hold together."""
        cutters, owners = self._by_role(holders, good)
        owned = choice(any_of(_whole(agent, good) for agent in owners), _ONE, _ZERO)
        return weighted_sum([(1, owned), *((1, _part(agent, segment)) for agent in cutters)])

    def _by_role(self, holders: list[int], good: int) -> tuple[list[int], list[int]]:
        """Those who may hold a part, and those who hold all or nothing."""
        if good not in self._goods:
            return [], []
        cutters = [agent for agent in holders if agent in self._cutters[good]]
        return cutters, [agent for agent in holders if agent not in cutters]

    def _declare_allocation(self) -> None:
        instance, everyone, left_over = self.instance, list(self.instance.agents), []
        for good in self._goods:
            cutters, owners = self._by_role(everyone, good)
            wholes = [_whole(agent, good) for agent in owners]
            self._lines += [f"(declare-const {whole} Bool)" for whole in wholes]
            for segment in instance.segments[good] if cutters else ():
                for part in (_part(agent, segment) for agent in cutters):
                    self._lines += [f"(declare-const {part} Real)", f"(assert (>= {part} 0.0))"]
                self._lines.append(f"(assert (<= {self.amount(cutters, good, segment)} 1.0))")
            claims = [*wholes, self.have_some(cutters, good)] if cutters else wholes
            self._lines += [f"(assert (not (and {a} {b})))" for a, b in combinations(claims, 2)]
            if not instance.valuers[good]:
                continue
            if self._discards:
                left_over.append((1, choice(self.have_all(everyone, good), _ZERO, _ONE)))
            else:
                self._lines.append(f"(assert {self.have_all(everyone, good)})")
        if left_over:
            too_many = smt.at_least(weighted_sum(left_over), self._discards, strictly=True)
            self._lines.append(f"(assert {negation(too_many)})")

    def _read(self, word: Word, pair: Pair) -> Real:
        if word.bundle.is_fixed:
            low, high = (end.at(0, pair) for end in self._constants.word(word))
            if low != high:
                raise CannotEncode("a maximin share is known only within bounds")
            return low
        if word.name == "value":
            return self._value(word, pair)
        if word.name in ("best", "worst", "worst_with_zeros"):
            return self._ranked(word, pair)
        if word.name in ("count", "wasted"):
            return weighted_sum(
                (1, choice(each, _ONE, _ZERO)) for each in self._counted(word, pair)
            )
        raise CannotEncode(f"{word} is a maximum over all ways to split an unknown bundle")

    def _pieces(self, word: Word, pair: Pair) -> Iterator[tuple[int, Fraction, bool, Piece]]:
        """Each good, with the reader's value for it, whether she can divide it, and the piece."""
        reader, instance = pair[word.by_other], self.instance
        for good, regions in enumerate(word.bundle.regions_by_good(len(instance.valuers))):
            value = Fraction(instance.value[reader][good], self._scales[reader])
            yield good, value, instance.divisible[reader][good], Piece(self, good, regions, pair)

    def _value(self, word: Word, pair: Pair) -> Real:
        reader, terms = pair[word.by_other], []
        for good, value, can_divide, piece in self._pieces(word, pair):
            if can_divide and self._cutters[good]:
                for segment in self.instance.segments[good]:
                    worth = Fraction(
                        self.instance.worth[reader, good, segment], self._scales[reader]
                    )
                    terms.append((worth, piece.amount(segment)))
            else:
                terms.append((_ONE, choice(piece.has_all(), value, _ZERO)))
        return weighted_sum(terms)

    def _ranked(self, word: Word, pair: Pair) -> Real:
        """With her goods in order, the sum of the bundle's first k is a chain of choices."""
        goods = [
            (value, piece.has_all())
            for _, value, can_divide, piece in self._pieces(word, pair)
            if not can_divide and (value or word.name == "worst_with_zeros")
        ]
        goods.sort(key=lambda good: good[0], reverse=word.name != "best")  # the last comes first
        first: list[Real] = [_ZERO] * (min(word.k, len(goods)) + 1)  # by how many are wanted
        for value, has_all in goods:
            for wanted in range(len(first) - 1, 0, -1):
                with_it = weighted_sum([(1, value), (1, first[wanted - 1])])
                first[wanted] = choice(has_all, with_it, first[wanted])
                if word.k > 1:  # each is used twice, so the text would double with each good
                    first[wanted] = self._defined(f"ranked{len(self._names)}", first[wanted])
        return first[-1]

    def _counted(self, word: Word, pair: Pair) -> Iterator[str]:
        """For each good that a counting word may count, the condition under which it does."""
        for _, value, can_divide, piece in self._pieces(word, pair):
            if word.name == "count" or (word.name == "can_divide" and can_divide):
                yield piece.has_some()
            elif word.name == "wasted" and not can_divide:
                is_useless = negation(piece.has_all()) if value else smt.TRUE
                yield all_of([piece.has_some(), is_useless])

    def _defined(self, name: str, number: Real) -> Real:
        """A name for a long term."""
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
