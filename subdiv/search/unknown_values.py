"""The formulas of a proof: that a fixed allocation answers a question, for unknown real values.

**Problem.** Fix who can divide each good, with at most one divider for each (a *pattern*), and fix
an allocation. Write a formula of linear real arithmetic over the unknown values, in SMT-LIB, that
holds just if the allocation meets the question's notions. `proofs` asks z3 for values on which
many such formulas all fail. That proof is sound if

(a) every counterexample meets the `assumptions` of some pattern, once its agents and goods are
    renamed, and
(b) `serves(allocation)` holds only for values on which the answer to the question is yes.

**Symmetry breaking**, for (a). Each rule applies only if no notion can tell the difference.

- If no notion names a good, goods can be renamed. So they are sorted by divider, and those with the
  same divider by falling value to the first agent.
- If also all pairs of agents have the same formula, agents can be renamed. So they are sorted by
  how many goods they can divide, before the goods are.
- A divider values her good above 0. At 0 the good is indivisible to her, which is another pattern.

An instance with fewer goods is covered as one whose further goods nobody values. Those are set
aside and change no word, unless a notion counts or names goods. The claim is then about exactly m.

**Words**, for (b). `value` is a sum of unknowns, and a count is a sum of if-then-else terms. `best`
and `worst` are a maximum or a minimum of sums, and so a comparison with one expands into an "or" or
an "and" of linear ones. A maximin share is a new unknown. It is bounded on one side only, by a
formula that the true share always meets, so that no counterexample is lost (see `_share`). Pareto
optimality says that none of the n^m allocations of whole goods is an improvement. A cut could not
do better, as at most one agent gains from a part of a good, and she could as well have all of it.

**Discarded parts.** A divider may hold a fixed part of a discarded good, or all but a *crumb*:
a positive part that is as small as need be. A comparison `total + crumb * c >= 0` holds for all
small crumbs just if `total > 0`, or `total >= 0` and `c >= 0`. There are finitely many comparisons,
so one small enough crumb serves them all, and the allocation is one that the question allows.

**Example.** Nothing is divisible, agent 1 holds good 1, and agent 2 holds goods 2 and 3. That is
EF1 if agent 1 does not envy what is left after removing good 2, or after removing good 3, and agent
2 does not envy the empty set:

>>> import subdiv
>>> formulas = UnknownValues(subdiv.exists("ef1").problem(2, 3), dividers=[NOBODY] * 3)
>>> print(formulas.serves([Holding(0), Holding(1), Holding(1)]))
(and (or (>= v_1_1 v_1_3) (>= v_1_1 v_1_2)) (>= (+ v_2_2 v_2_3) 0.0))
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

#: A linear sum, as the factor of each unknown's text. The key `_CONSTANT` stands for the number 1.
Linear = dict[str, Fraction]
_CONSTANT = ""
_ZERO, _ONE = Fraction(0), Fraction(1)


class Holding(NamedTuple):
    """What an allocation does with one good. Only its divider may hold less than all of it."""

    holder: int
    part: Fraction = _ONE
    #: If set, she holds all but a crumb.
    lacks_crumb: bool = False
    #: If set, she holds the good even if nobody values it. Otherwise it is then set aside.
    holds_worthless: bool = False

    @property
    def is_whole(self) -> bool:
        return self.part == 1 and not self.lacks_crumb


DISCARDED = Holding(NOBODY, _ZERO)


class _Piece(NamedTuple):
    """What a word's bundle has of one good, and how the word's reader sees that good."""

    good: int
    #: The unknown of her value for the good.
    value: str
    can_divide: bool
    #: The bundle has `part + crumbs * crumb` of it, if anybody values it.
    part: Fraction
    crumbs: int
    #: The conditions under which it has all of the good, and any of it.
    has_all: str
    has_some: str

    @property
    def is_whole(self) -> bool:
        return self.part == 1 and self.crumbs == 0


class _Extreme(NamedTuple):
    """The largest, or the least, of those sums whose condition holds. One always does."""

    is_largest: bool
    options: list[tuple[str, Linear]]


class UnknownValues:
    """The formulas for the instances in which good g is divisible for `dividers[g]` alone."""

    def __init__(self, problem: Problem, dividers: Sequence[int]) -> None:
        self._problem, self._dividers = problem, dividers
        self._agents, self._goods = range(problem.agents), range(problem.goods)
        #: The unknown of each maximin share so far, by a description of that share.
        self._shares: dict[str, str] = {}
        #: The lines that `take_definitions` has not handed over yet.
        self._definitions: list[str] = []

    def assumptions(self) -> str:
        """The unknown values, with their signs and the order of goods."""
        lines = ["; v_A_G is the value of good G to agent A. Both are counted from 1."]
        for agent, good in product(self._agents, self._goods):
            value = value_name(agent, good)
            sign = at_least(value, 0, strictly=self._dividers[good] == agent)
            lines.append(f"(declare-const {value} Real) (assert {sign})")
        if treats_goods_alike(self._problem):
            lines.append("; Goods with the same divider can swap names, so they come in order.")
            for good, next_good in pairwise(self._goods):
                if self._dividers[good] == self._dividers[next_good]:
                    lines.append(f"(assert (>= {value_name(0, good)} {value_name(0, next_good)}))")
        return "\n".join(lines)

    def serves(self, allocation: Sequence[Holding]) -> str:
        """That the allocation meets the notions. The caller must keep to the limit on discards.

        The text may use new unknowns, which `take_definitions` then declares.
        """
        demands = []
        for _, conditions in self._problem.constraints:
            for pair, formula in conditions.by_pair():
                demands.append(self._holds(formula, pair, allocation))
        if self._problem.pareto_optimal:
            demands += [negation(each) for each in self._improvements(allocation)]
        return all_of(dict.fromkeys(demands))

    def take_definitions(self) -> str:
        """The declarations and bounds of the maximin shares that are new since the last call."""
        text = "\n".join(self._definitions)
        self._definitions = []
        return text

    def _holds(self, formula: Formula, pair: Pair, allocation: Sequence[Holding]) -> str:
        if isinstance(formula, Flag):
            is_positive = any_of(self._counted(formula.word, pair, allocation))
            return is_positive if formula.is_positive else negation(is_positive)
        if isinstance(formula, Comparison):
            return self._comparison_holds(formula, pair, allocation)
        parts = [self._holds(part, pair, allocation) for part in formula.parts]
        return all_of(parts) if isinstance(formula, AllOf) else any_of(parts)

    def _comparison_holds(
        self, comparison: Comparison, pair: Pair, allocation: Sequence[Holding]
    ) -> str:
        """Sort its terms into a linear total, a linear factor of the crumb, and extremes."""
        total: Linear = {}
        per_crumb: Linear = {}
        extremes = []
        for factor, word in comparison.terms:
            if word is None:
                total = _plus(total, {_CONSTANT: _ONE}, factor)
            elif word.name == "value":
                pieces = list(self._pieces(word, pair, allocation))
                total = _plus(total, _worth(pieces), factor)
                per_crumb = _plus(per_crumb, _worth_per_crumb(pieces), factor)
            elif word.name in COUNTING_WORDS:
                for condition in self._counted(word, pair, allocation):
                    total = _plus(total, _one_if(condition), factor)
            elif word.name in ("mms", "maximin"):
                share = self._share(word, pair, allocation, helps=factor > 0)
                total = _plus(total, {share: _ONE}, factor)
            else:
                extremes.append((factor, self._best_or_worst(word, pair, allocation)))
        return _expanded(total, per_crumb, extremes, comparison.is_strict)

    def _pieces(self, word: Word, pair: Pair, allocation: Sequence[Holding]) -> Iterator[_Piece]:
        agent, other = pair
        reader = word.reader(pair)
        for good, regions in enumerate(word.bundle.regions_by_good(len(allocation))):
            holding = allocation[good]
            holders_region = {other: THEIRS, agent: MINE}.get(holding.holder, REST)
            has_held_part, has_rest = bool(regions & holders_region), bool(regions & REST)
            crumb = int(holding.lacks_crumb)
            if has_held_part == has_rest:  # all of the good or none, whoever holds it
                part, crumbs = Fraction(has_rest), 0
                has_all = has_some = TRUE if has_rest else FALSE
            elif has_held_part:
                part, crumbs = holding.part, -crumb
                has_all, has_some = self._is_held(good, holding)
            else:  # just what its holder lacks
                part, crumbs = 1 - holding.part, crumb
                holds_all, holds_some = self._is_held(good, holding)
                has_all, has_some = negation(holds_some), negation(holds_all)
            can_divide = self._dividers[good] == reader
            yield _Piece(
                good, value_name(reader, good), can_divide, part, crumbs, has_all, has_some
            )

    def _is_held(self, good: int, holding: Holding) -> tuple[str, str]:
        """That its holder has all of the good, and that she has any: it may be set aside."""
        holds_some = TRUE
        if not holding.holds_worthless:
            holds_some = any_of(self._is_valued(agent, good) for agent in self._agents)
        return (holds_some if holding.is_whole else FALSE), holds_some

    def _is_valued(self, agent: int, good: int) -> str:
        if self._dividers[good] == agent:
            return TRUE
        return at_least(value_name(agent, good), 0, strictly=True)

    def _best_or_worst(self, word: Word, pair: Pair, allocation: Sequence[Holding]) -> _Extreme:
        """The extreme over all sets of k eligible goods, or the worth of all if they are fewer.

        `best` needs no conditions, as a good worth 0 adds nothing. For `worst`, the worth of all
        goods is always an option: it is right if fewer than k are eligible, and else never least.
        """
        all_whole: Linear = {}
        is_eligible: dict[str, str] = {}  # a condition for each good, by its unknown
        for piece in self._pieces(word, pair, allocation):
            if piece.can_divide:
                continue
            if piece.is_whole:
                all_whole[piece.value] = _ONE
                is_eligible[piece.value] = self._is_valued(word.reader(pair), piece.good)
            if word.name == "worst_with_zeros" and piece.has_all != FALSE:
                is_eligible[piece.value] = piece.has_all
        sets = [dict.fromkeys(goods, _ONE) for goods in combinations(is_eligible, word.k)]
        if word.name == "best":
            return _Extreme(is_largest=True, options=[(TRUE, each) for each in sets or [all_whole]])
        options = [(all_of(is_eligible[value] for value in each), each) for each in sets]
        return _Extreme(is_largest=False, options=[*options, (TRUE, all_whole)])

    def _counted(self, word: Word, pair: Pair, allocation: Sequence[Holding]) -> Iterator[str]:
        """For each good that a counting word may count, the condition under which it does."""
        for piece in self._pieces(word, pair, allocation):
            if word.name == "count" or (word.name == "can_divide" and piece.can_divide):
                yield piece.has_some
            elif word.name == "wasted" and not piece.can_divide:
                is_useful = all_of([piece.has_all, self._is_valued(word.reader(pair), piece.good)])
                yield all_of([piece.has_some, negation(is_useful)])

    def _share(self, word: Word, pair: Pair, allocation: Sequence[Holding], *, helps: bool) -> str:
        """The name of an unknown that stands for a maximin share.

        z3 wants the allocation to fail. If a higher share `helps` the comparison, it wants the
        unknown low, and so only needs to be told that it is at least the true share. Otherwise it
        is told that it is at most that. The true share meets either bound, so no counterexample is
        lost. Any other number that does only favours the allocation, so none is invented.
        """
        parts = self._problem.agents if word.name == "mms" else word.k
        pieces = list(self._pieces(word, pair, allocation))
        worth = {value: part for value, part in _worth(pieces).items() if part}
        key = f"{worth} {parts} {helps}"
        if key in self._shares:
            return self._shares[key]
        share = f"share{len(self._shares) + 1}"
        self._shares[key] = share

        divisible = {piece.value: piece.part for piece in pieces if piece.can_divide and piece.part}
        partitions = _partitions([value for value in worth if value not in divisible], parts)
        if helps:
            side, bounds = "at least", _at_least_the_share(share, divisible, partitions, parts)
        else:
            side, bounds = "at most", _at_most_the_share(share, divisible, partitions, parts)
        whose = f"agent {word.reader(pair) + 1}'s maximin share in {parts} parts"
        self._definitions += [
            f"; {share} is {side} {whose} of {smt.text_of(_text(worth))}.",
            f"(declare-const {share} Real)",
            *bounds,
        ]
        return share

    def _improvements(self, allocation: Sequence[Holding]) -> Iterator[str]:
        """For each allocation of whole goods, that it Pareto dominates this complete one.

        Whole goods suffice. A good has one divider at most, so at most one holder of a cut good
        gains from her part, and she could as well have all of it.
        """
        for owners in product(self._agents, repeat=len(allocation)):
            gains: list[Linear] = [{} for _ in self._agents]
            for good, (owner, holding) in enumerate(zip(owners, allocation, strict=True)):
                if owner != holding.holder:
                    gains[owner][value_name(owner, good)] = _ONE
                    gains[holding.holder][value_name(holding.holder, good)] = -_ONE
            changes = [gain for gain in gains if gain]
            nobody_loses = [_at_least_zero(gain) for gain in changes]
            somebody_gains = any_of(_at_least_zero(gain, strictly=True) for gain in changes)
            yield all_of([*nobody_loses, somebody_gains])


def value_name(agent: int, good: int) -> str:
    """The unknown of an agent's value for a good."""
    return f"v_{agent + 1}_{good + 1}"


def treats_goods_alike(problem: Problem) -> bool:
    """Whether no notion names a good, so that the goods can be renamed."""
    return not any(word.bundle.exceptions for word in problem.words)


def ignores_worthless_goods(problem: Problem) -> bool:
    """Whether adding a good that nobody values changes nothing, so that fewer goods are covered."""
    return treats_goods_alike(problem) and not problem.sees_worthless_goods


def may_lack_crumbs(problem: Problem) -> bool:
    """Whether `Holding.lacks_crumb` is allowed. A maximin share has no form with crumbs here."""
    return not any(word.name == "maximin" and not word.bundle.is_fixed for word in problem.words)


def divider_patterns(problem: Problem) -> Iterator[tuple[int, ...]]:
    """Each way to give goods at most one divider, up to the renamings that the notions allow.

    >>> list(divider_patterns(Problem(2, 2, ())))
    [(0, 1), (0, -1), (0, 0), (-1, -1)]
    """
    choices = [*range(problem.agents), NOBODY]
    if not treats_goods_alike(problem):
        return product(choices, repeat=problem.goods)
    treats_agents_alike = all(len(set(each.formulas)) <= 1 for _, each in problem.constraints)
    if not treats_agents_alike:
        return combinations_with_replacement(choices, problem.goods)
    return _sorted_patterns(range(problem.agents), problem.goods, most=problem.goods)


def count_divider_patterns(problem: Problem) -> int:
    """How many `divider_patterns` gives. Without any symmetry they can be too many to list."""
    if not treats_goods_alike(problem):
        return int((problem.agents + 1) ** problem.goods)
    return sum(1 for _ in divider_patterns(problem))


def _sorted_patterns(agents: range, goods: int, most: int) -> Iterator[tuple[int, ...]]:
    """The first agent divides up to `most` goods, and no agent more than the one before."""
    if agents:
        for count in range(1, min(goods, most) + 1):
            for rest in _sorted_patterns(agents[1:], goods - count, most=count):
                yield (agents[0],) * count + rest
    yield (NOBODY,) * goods


def _worth(pieces: Iterable[_Piece]) -> Linear:
    """What the pieces are worth to their reader, crumbs aside."""
    return {piece.value: piece.part for piece in pieces if piece.can_divide or piece.is_whole}


def _worth_per_crumb(pieces: Iterable[_Piece]) -> Linear:
    return {piece.value: Fraction(piece.crumbs) for piece in pieces if piece.can_divide}


def _expanded(
    total: Linear, per_crumb: Linear, extremes: list[tuple[Fraction, _Extreme]], is_strict: bool
) -> str:
    """That `total + crumb * per_crumb`, plus each factor times its extreme, is at least 0.

    The extremes are expanded one by one. Adding a maximum, or subtracting a minimum, is enough if
    any option is. In the other two cases, every option must be enough.
    """
    if not extremes:
        if not any(per_crumb.values()):
            return _at_least_zero(total, strictly=is_strict)
        tie = all_of([_at_least_zero(total), _at_least_zero(per_crumb, strictly=is_strict)])
        return any_of([_at_least_zero(total, strictly=True), tie])
    factor, extreme = extremes[0]
    cases = [
        (condition, _expanded(_plus(total, option, factor), per_crumb, extremes[1:], is_strict))
        for condition, option in extreme.options
    ]
    if extreme.is_largest == (factor > 0):
        return any_of(all_of([condition, holds]) for condition, holds in cases)
    return all_of(any_of([negation(condition), holds]) for condition, holds in cases)


def _at_most_the_share(
    unknown: str, divisible: Linear, partitions: Iterable[list[Linear]], parts: int
) -> Iterator[str]:
    """That in some partition, the divisible value can top up every bundle to the unknown."""
    top_ups = [f"{unknown}_poured{place + 1}" for place in range(parts)]
    for top_up in top_ups:
        yield f"(declare-const {top_up} Real) (assert {at_least(top_up, 0)})"
    yield f"(assert {_at_least_zero(_plus(divisible, dict.fromkeys(top_ups, _ONE), -1))})"
    options = []
    for partition in partitions:
        pairs = zip(partition, top_ups, strict=True)
        surpluses = [bundle | {top_up: _ONE, unknown: -_ONE} for bundle, top_up in pairs]
        options.append(all_of(map(_at_least_zero, surpluses)))
    yield f"(assert {any_of(options)})"


def _at_least_the_share(
    unknown: str, divisible: Linear, partitions: Iterable[list[Linear]], parts: int
) -> Iterator[str]:
    """That no partition can top up every bundle to more than the unknown.

    One cannot just if some of its bundles average at most that, even with all the divisible value.
    """
    for partition in partitions:
        limits = []
        for size in range(1, parts + 1):
            for bundles in combinations(partition, size):
                worth = dict(divisible)
                for bundle in bundles:
                    worth |= bundle
                limits.append(_at_least_zero(_plus({unknown: Fraction(size)}, worth, -1)))
        yield f"(assert {any_of(dict.fromkeys(limits))})"


def _partitions(values: list[str], count: int) -> Iterator[list[Linear]]:
    """Each split of the goods into `count` unnamed bundles, of which some may be empty."""
    if not values:
        yield [{} for _ in range(count)]
        return
    for bundles in _partitions(values[1:], count):
        for place, bundle in enumerate(bundles):
            yield [*bundles[:place], bundle | {values[0]: _ONE}, *bundles[place + 1 :]]
            if not bundle:  # all further bundles are empty too, and would give the same split
                break


def _one_if(condition: str) -> Linear:
    number = smt.one_if(condition)
    return {number: _ONE} if isinstance(number, str) else {_CONSTANT: number}


def _plus(first: Linear, second: Linear, factor: Fraction | int) -> Linear:
    """`first + factor * second`."""
    return first | {name: first.get(name, 0) + factor * each for name, each in second.items()}


def _at_least_zero(linear: Linear, *, strictly: bool = False) -> str:
    """That the sum is at least 0, or above 0, with what it subtracts on the right."""
    left = _text({name: factor for name, factor in linear.items() if factor > 0})
    right = _text({name: -factor for name, factor in linear.items() if factor < 0})
    if isinstance(right, Fraction):
        return at_least(left, right, strictly=strictly)
    relation = ">" if strictly else ">="
    return f"({relation} {smt.text_of(left)} {right})"


def _text(linear: Linear) -> smt.Real:
    return weighted_sum(
        (linear[name], _ONE if name == _CONSTANT else name) for name in sorted(linear)
    )
