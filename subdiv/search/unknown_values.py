"""An existence question as linear formulas over unknown real values, in SMT-LIB.

The pattern of dividers is fixed, and so is each allocation that is tried. Every word of a notion is
then a sum of unknown values, or the largest or least of some such sums.

A proof is sound if every counterexample meets `assumptions`, once its agents and goods are renamed,
and if `serves(allocation)` holds only on instances for which the answer is yes.
"""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import combinations, combinations_with_replacement, pairwise, product
from typing import NamedTuple

from subdiv.notions.formulas import (
    COUNTING_WORDS,
    MINE,
    REST,
    THEIRS,
    AllOf,
    Comparison,
    Flag,
    Formula,
    Pair,
    Word,
)
from subdiv.questions import smt
from subdiv.questions.problem import Problem
from subdiv.questions.smt import FALSE, TRUE, all_of, any_of, at_least, negation, weighted_sum

#: In place of an agent: the good has no divider, or nobody holds any of it.
NOBODY = -1

#: A sum, as the factor of each unknown's text. The empty text stands for the number 1.
Linear = dict[str, Fraction]
_ONE = Fraction(1)


class Use(NamedTuple):
    """What an allocation does with one good. Only its divider may hold less than all of it."""

    holder: int
    part: Fraction = _ONE
    #: If set, she holds all but a crumb, which is as small as the notions need it to be.
    lacks_crumb: bool = False
    #: If set, she holds the good even if nobody values it. Otherwise it is then set aside.
    holds_worthless: bool = False

    @property
    def is_whole(self) -> bool:
        return self.part == 1 and not self.lacks_crumb


class _Piece(NamedTuple):
    """What a bundle has of one good: `part`, plus so many crumbs."""

    good: int
    part: Fraction
    crumbs: int
    #: The conditions under which it has all of the good, and any of it.
    has_all: str
    has_some: str


class _Extreme(NamedTuple):
    """The largest, or the least, of those sums whose condition holds. One always does."""

    is_largest: bool
    options: list[tuple[str, Linear]]


class Formulas:
    """For the instances in which good g is divisible for `dividers[g]` alone."""

    def __init__(self, problem: Problem, dividers: Sequence[int]) -> None:
        self._problem, self._dividers = problem, dividers
        self._agents, self._goods = range(problem.agents), range(problem.goods)
        #: The names of the maximin shares so far, and what defines those that are new.
        self._shares: dict[str, str] = {}
        self._definitions: list[str] = []

    def assumptions(self) -> str:
        lines = ["; v_A_G is the value of good G to agent A. Both are counted from 1."]
        for agent, good in product(self._agents, self._goods):
            value, is_hers = value_name(agent, good), self._dividers[good] == agent
            # A good worth 0 counts as indivisible, which another pattern covers.
            sign = at_least(value, 0, strictly=is_hers)
            lines.append(f"(declare-const {value} Real) (assert {sign})")
        if treats_goods_alike(self._problem):
            lines.append("; Goods with the same divider can swap names, so they come in order.")
            for good, following in pairwise(self._goods):
                if self._dividers[good] == self._dividers[following]:
                    lines.append(f"(assert (>= {value_name(0, good)} {value_name(0, following)}))")
        return "\n".join(lines)

    def serves(self, uses: Sequence[Use]) -> str:
        """That the allocation is all that is asked for. It may need `take_definitions`."""
        demands = [
            self._holds(formula, pair, uses)
            for _, conditions in self._problem.constraints
            for pair, formula in conditions.by_pair()
        ]
        if self._problem.pareto_optimal:
            demands += map(negation, self._improvements(uses))
        return all_of(dict.fromkeys(demands))

    def take_definitions(self) -> str:
        definitions, self._definitions = self._definitions, []
        return "\n".join(definitions)

    def _holds(self, formula: Formula, pair: Pair, uses: Sequence[Use]) -> str:
        if isinstance(formula, Flag):
            is_positive = any_of(self._counted(formula.word, pair, uses))
            return is_positive if formula.is_positive else negation(is_positive)
        if isinstance(formula, Comparison):
            return self._compared(formula, pair, uses)
        parts = [self._holds(part, pair, uses) for part in formula.parts]
        return all_of(parts) if isinstance(formula, AllOf) else any_of(parts)

    def _compared(self, comparison: Comparison, pair: Pair, uses: Sequence[Use]) -> str:
        total: Linear = {}
        crumbs: Linear = {}
        extremes = []
        for factor, word in comparison.terms:
            if word is None:
                total = _plus(total, {"": _ONE}, factor)
            elif word.name == "value":
                worth, in_crumbs = self._value(word, pair, uses)
                total, crumbs = _plus(total, worth, factor), _plus(crumbs, in_crumbs, factor)
            elif word.name in COUNTING_WORDS:
                for condition in self._counted(word, pair, uses):
                    total = _plus(total, _one_if(condition), factor)
            elif word.name in ("mms", "maximin"):
                total = _plus(total, {self._share(word, pair, uses, factor > 0): _ONE}, factor)
            else:
                extremes.append((factor, self._ranked(word, pair, uses)))
        return _expanded(total, crumbs, extremes, comparison.is_strict)

    def _pieces(self, word: Word, pair: Pair, uses: Sequence[Use]) -> Iterator[_Piece]:
        for good, regions in enumerate(word.bundle.regions_by_good(len(uses))):
            use, has_rest = uses[good], bool(regions & REST)
            region = {pair[1]: THEIRS, pair[0]: MINE}.get(use.holder, REST)
            if bool(regions & region) == has_rest:
                condition = TRUE if has_rest else FALSE
                yield _Piece(good, Fraction(has_rest), 0, condition, condition)
                continue
            is_valued = any_of(self._is_valued(agent, good) for agent in self._agents)
            holds_some = TRUE if use.holds_worthless else is_valued
            holds_all = holds_some if use.is_whole else FALSE
            if has_rest:
                crumbs = int(use.lacks_crumb)
                yield _Piece(good, 1 - use.part, crumbs, negation(holds_some), negation(holds_all))
            else:
                yield _Piece(good, use.part, -int(use.lacks_crumb), holds_all, holds_some)

    def _is_valued(self, agent: int, good: int) -> str:
        if self._dividers[good] == agent:
            return TRUE
        return at_least(value_name(agent, good), 0, strictly=True)

    def _value(self, word: Word, pair: Pair, uses: Sequence[Use]) -> tuple[Linear, Linear]:
        """The bundle's worth, and what a crumb's size multiplies to add to that."""
        reader, worth, in_crumbs = pair[word.by_other], {}, {}
        for piece in self._pieces(word, pair, uses):
            value = value_name(reader, piece.good)
            if self._dividers[piece.good] == reader:
                worth[value], in_crumbs[value] = piece.part, Fraction(piece.crumbs)
            elif piece.part == 1 and not piece.crumbs:
                worth[value] = _ONE
        return worth, in_crumbs

    def _ranked(self, word: Word, pair: Pair, uses: Sequence[Use]) -> _Extreme:
        reader = pair[word.by_other]
        whole, counts = {}, {}
        for piece in self._pieces(word, pair, uses):
            value = value_name(reader, piece.good)
            if self._dividers[piece.good] == reader:
                continue
            if piece.part == 1 and not piece.crumbs:
                whole[value], counts[value] = _ONE, self._is_valued(reader, piece.good)
            if word.name == "worst_with_zeros" and piece.has_all != FALSE:
                counts[value] = piece.has_all
        sets = [dict.fromkeys(each, _ONE) for each in combinations(counts, word.k)]
        if word.name == "best":
            return _Extreme(True, [(TRUE, each) for each in sets or [whole]])
        # If fewer than k goods count, the word is the worth of them all.
        options = [(all_of(counts[value] for value in each), each) for each in sets]
        return _Extreme(False, [*options, (TRUE, whole)])

    def _counted(self, word: Word, pair: Pair, uses: Sequence[Use]) -> Iterator[str]:
        """For each good that a counting word may count, the condition under which it does."""
        reader = pair[word.by_other]
        for piece in self._pieces(word, pair, uses):
            can_divide = self._dividers[piece.good] == reader
            if word.name == "count" or (word.name == "can_divide" and can_divide):
                yield piece.has_some
            elif word.name == "wasted" and not can_divide:
                is_useful = all_of([piece.has_all, self._is_valued(reader, piece.good)])
                yield all_of([piece.has_some, negation(is_useful)])

    def _share(self, word: Word, pair: Pair, uses: Sequence[Use], helps: bool) -> str:
        """An unknown that stands for a maximin share, and may equal it.

        A counterexample gains nothing from a share that errs in the direction that `helps` an
        allocation, so only the other side is bounded.
        """
        reader = pair[word.by_other]
        parts = self._problem.agents if word.name == "mms" else word.k
        worth = {value: part for value, part in self._value(word, pair, uses)[0].items() if part}
        key = f"{worth} {parts} {helps}"
        if key in self._shares:
            return self._shares[key]
        share = self._shares[key] = f"share{len(self._shares) + 1}"
        divisible = {value_name(reader, g) for g in self._goods if self._dividers[g] == reader}
        poured = {value: part for value, part in worth.items() if value in divisible}
        partitions = _partitions([value for value in worth if value not in divisible], parts)
        side = "at least" if helps else "at most"
        whose = f"agent {reader + 1}'s maximin share in {parts} parts"
        self._definitions += [
            f"; {share} is {side} {whose} of {smt.text_of(_text(worth))}.",
            f"(declare-const {share} Real)",
            *(_not_below if helps else _not_above)(share, poured, partitions, parts),
        ]
        return share

    def _improvements(self, uses: Sequence[Use]) -> Iterator[str]:
        """Whole goods suffice: giving a cut good whole to the one who gains harms nobody."""
        for owners in product(self._agents, repeat=len(uses)):
            gains: list[Linear] = [{} for _ in self._agents]
            for good, (owner, use) in enumerate(zip(owners, uses, strict=True)):
                if owner != use.holder:
                    gains[owner][value_name(owner, good)] = _ONE
                    gains[use.holder][value_name(use.holder, good)] = -_ONE
            changes = [gain for gain in gains if gain]
            somebody_gains = any_of(_at_least_zero(gain, strictly=True) for gain in changes)
            yield all_of([*map(_at_least_zero, changes), somebody_gains])


def value_name(agent: int, good: int) -> str:
    return f"v_{agent + 1}_{good + 1}"


def treats_goods_alike(problem: Problem) -> bool:
    return not any(word.bundle.exceptions for word in problem.words)


def ignores_worthless_goods(problem: Problem) -> bool:
    """Whether adding a good that nobody values changes nothing, so that fewer goods are covered."""
    return treats_goods_alike(problem) and not problem.sees_worthless_goods


def may_lack_crumbs(problem: Problem) -> bool:
    """Whether `Use.lacks_crumb` is allowed. A maximin share has no form with crumbs here."""
    return not any(word.name == "maximin" and not word.bundle.is_fixed for word in problem.words)


def divider_patterns(problem: Problem) -> Iterator[tuple[int, ...]]:
    """Each way to give goods at most one divider, up to the renamings that the notions allow.

    >>> list(divider_patterns(Problem(2, 2, ())))
    [(0, 1), (0, -1), (0, 0), (-1, -1)]
    """
    agents, goods = problem.agents, problem.goods
    if not treats_goods_alike(problem):
        return product([*range(agents), NOBODY], repeat=goods)
    if any(len(set(conditions.formulas)) > 1 for _, conditions in problem.constraints):
        return combinations_with_replacement([*range(agents), NOBODY], goods)

    def counts(agent: int, left: int, most: int) -> Iterator[tuple[int, ...]]:
        for count in range(1, min(left, most) + 1) if agent < agents else ():
            yield from ((agent,) * count + rest for rest in counts(agent + 1, left - count, count))
        yield (NOBODY,) * left

    return counts(0, goods, goods)


def _expanded(
    total: Linear, crumbs: Linear, extremes: list[tuple[Fraction, _Extreme]], is_strict: bool
) -> str:
    """That the total, a tiny multiple of `crumbs` and the extremes add up to 0 or more."""
    if not extremes:
        if not any(crumbs.values()):
            return _at_least_zero(total, strictly=is_strict)
        tie = all_of([_at_least_zero(total), _at_least_zero(crumbs, strictly=is_strict)])
        return any_of([_at_least_zero(total, strictly=True), tie])
    (factor, extreme), others = extremes[0], extremes[1:]
    cases = [
        (condition, _expanded(_plus(total, option, factor), crumbs, others, is_strict))
        for condition, option in extreme.options
    ]
    if extreme.is_largest == (factor > 0):
        return any_of(all_of(case) for case in cases)
    return all_of(any_of([negation(condition), holds]) for condition, holds in cases)


def _not_above(
    share: str, poured: Linear, partitions: Iterable[list[Linear]], parts: int
) -> Iterator[str]:
    """Some partition reaches the share, once the divisible goods are poured into its bundles."""
    amounts = [f"{share}_poured{place + 1}" for place in range(parts)]
    for amount in amounts:
        yield f"(declare-const {amount} Real) (assert {at_least(amount, 0)})"
    yield f"(assert {_at_least_zero(_plus(poured, dict.fromkeys(amounts, _ONE), -1))})"
    options = [
        all_of(
            _at_least_zero(bundle | {amount: _ONE, share: -_ONE})
            for bundle, amount in zip(partition, amounts, strict=True)
        )
        for partition in partitions
    ]
    yield f"(assert {any_of(options)})"


def _not_below(
    share: str, poured: Linear, partitions: Iterable[list[Linear]], parts: int
) -> Iterator[str]:
    """In each partition, some bundles stay within the share even if they get all that is poured."""
    for partition in partitions:
        groups = (each for size in range(1, parts + 1) for each in combinations(partition, size))
        limits = []
        for group in groups:
            worth = poured | {value: part for bundle in group for value, part in bundle.items()}
            limits.append(_at_least_zero(_plus({share: Fraction(len(group))}, worth, -1)))
        yield f"(assert {any_of(dict.fromkeys(limits))})"


def _partitions(values: list[str], count: int) -> Iterator[list[Linear]]:
    """Each split of the goods into `count` unnamed bundles, of which some may be empty."""
    if not values:
        yield [{} for _ in range(count)]
        return
    for bundles in _partitions(values[1:], count):
        for place, bundle in enumerate(bundles):
            yield [*bundles[:place], bundle | {values[0]: _ONE}, *bundles[place + 1 :]]
            if not bundle:
                break


def _one_if(condition: str) -> Linear:
    number = smt.choice(condition, _ONE, Fraction(0))
    return {number: _ONE} if isinstance(number, str) else {"": number}


def _plus(first: Linear, second: Linear, factor: Fraction | int) -> Linear:
    return first | {name: first.get(name, 0) + factor * each for name, each in second.items()}


def _at_least_zero(linear: Linear, *, strictly: bool = False) -> str:
    """That the sum is at least 0, or above 0, with what it subtracts on the right."""
    left = _text({name: factor for name, factor in linear.items() if factor > 0})
    right = _text({name: -factor for name, factor in linear.items() if factor < 0})
    if isinstance(right, Fraction):
        return at_least(left, right, strictly=strictly)
    return f"({'>' if strictly else '>='} {smt.text_of(left)} {right})"


def _text(linear: Linear) -> smt.Real:
    return weighted_sum((linear[name], name or _ONE) for name in sorted(linear))
