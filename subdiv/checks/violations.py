"""The witness of each failed check: who, against whom, over what, and by how much."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import pairwise

import numpy as np

from subdiv.checks.verdicts import coverage, is_valued
from subdiv.kernels.tables import Holdings, Valuations
from subdiv.model.allocation import Allocation
from subdiv.model.instance import Instance
from subdiv.notions.catalogue import Notion
from subdiv.notions.formulas import (
    MINE,
    THEIRS,
    AllOf,
    BundleShape,
    Comparison,
    Flag,
    Formula,
    Pair,
    Sum,
    Term,
    Word,
    words_in,
)
from subdiv.notions.judging import Judge
from subdiv.text.numbers import brief

#: Her value for the other's bundle, less that for her own.
_ENVY = (
    Term(Fraction(1), Word("value", BundleShape(THEIRS))),
    Term(Fraction(-1), Word("value", BundleShape(MINE))),
)


@dataclass(frozen=True)
class Violation:
    """The witness of one failed check. `str()` gives a sentence.

    Attributes
    ----------
    notion : str
        The failed check, as `Report` names it.
    message : str
        The sentence. It cuts a long figure short.
    amount : Fraction
        Exact. For a notion, how far its comparison is from holding: the widest gap under ``&``,
        and the narrowest under ``|``. For feasibility, waste and discarding, a part of the good.
    agent, other, good : int or None
        Indices: who is wronged, against whom, and over what.

    Examples
    --------
    >>> import subdiv
    >>> first = subdiv.check(subdiv.Instance([[2, 1], [2, 1]]), [[1, 0], [0, 1]]).violations[0]
    >>> first.notion, first.agent, first.other, first.amount
    ('ef', 1, 0, Fraction(1, 1))
    """

    notion: str
    message: str
    amount: Fraction
    agent: int | None = None
    other: int | None = None
    good: int | None = None

    def __str__(self) -> str:
        return self.message


class Witnesses:
    """Why one feasible allocation fails a notion, read off that notion's definition."""

    def __init__(self, instance: Instance, allocation: Allocation, judge: Judge) -> None:
        self._instance, self._allocation, self._judge = instance, allocation, judge
        self._tables: dict[int, tuple[Sum, list[list[int]], list[list[int]]]] = {}
        # The notions mostly share their figures, which are slow to reduce and to print when long.
        self._fraction, self._brief = cache(Fraction), cache(brief)

    def of(self, notion: Notion) -> Iterator[Violation]:
        """A witness for each agent, or pair, that surely fails the notion."""
        if notion.is_standard and notion.name == "non_wasteful":
            yield from self._wasted_goods()
            return
        conditions = notion.conditions(self._judge.agents, self._judge.goods)
        holds = self._judge.holds_by_pair(conditions, optimistic=True)[0].tolist()
        for (agent, other), formula in conditions.by_pair():
            if not holds[agent][other]:
                gap = self._gap(formula, (agent, other)) or Fraction(0)
                message = self._sentence(notion, formula, (agent, other), gap)
                yield Violation(notion.id, message, gap, agent, None if other == agent else other)

    def _gap(self, formula: Formula, pair: Pair) -> Fraction | None:
        """How far a formula is from holding. None if no amount would mend it."""
        if isinstance(formula, Comparison):
            return -self._sum(formula.terms, pair)
        if isinstance(formula, Flag):
            is_positive = self._judge.word(formula.word).low.at(0, pair) > 0
            return Fraction(0) if is_positive == formula.is_positive else None
        gaps = [self._gap(part, pair) for part in formula.parts]
        finite = [gap for gap in gaps if gap is not None]
        if isinstance(formula, AllOf):
            return max(finite, default=Fraction(0)) if len(finite) == len(gaps) else None
        return min(finite, default=None)

    def _sentence(self, notion: Notion, formula: Formula, pair: Pair, gap: Fraction) -> str:
        """Describe one failure: in set words for a standard notion, or by the numbers it read."""
        agent, other = (self._instance.agents[index] for index in pair)
        if notion.is_standard and notion.name == "proportional":
            share = Fraction(sum(self._instance.values[pair[0]]), len(self._instance.agents))
            return f"{agent} is {brief(gap)} short of the proportional share {brief(share)}"
        if notion.is_standard:
            return f"{agent} envies {other} by {self._brief(gap)}{self._excuse(notion, pair, gap)}"
        sentence = f"{agent} falls short"
        if pair[0] != pair[1]:
            sentence += f" against {other}"
        if gap:
            sentence += f" by {brief(gap)}"
        readings = [f"{word} is {self._reading(word, pair)}" for word in words_in(formula)]
        return f"{sentence}, where {', '.join(readings)}" if readings else sentence

    def _excuse(self, notion: Notion, pair: Pair, gap: Fraction) -> str:
        """Why a relaxation of envy-freeness does not cover this envy."""
        if notion.name == "ef":
            return ""
        if forgiven := self._sum(_ENVY, pair) - gap:
            return f", even without an indivisible good worth {self._brief(forgiven)}"
        if notion.name == "ef1m":
            return ", and finds no indivisible good to remove from that bundle"
        return ", and sees a divisible good in that bundle"

    def _reading(self, word: Word, pair: Pair) -> str:
        """What the word gave for this pair. An inexact maximin share gives a range."""
        low, high = (end.at(0, pair) for end in self._judge.word(word))
        if word.name == "can_divide":
            return "true" if low else "false"
        return brief(low) if low == high else f"{brief(low)} to {brief(high)}"

    def _sum(self, terms: Sum, pair: Pair) -> Fraction:
        """The value of a sum of terms for one pair. It is computed for all pairs at once."""
        # Hashing a sum is slow, so it is known by its identity, and kept alive beside its table.
        if id(terms) not in self._tables:
            shape = 1, self._judge.agents, self._judge.agents
            top, bottom = (np.broadcast_to(each, shape)[0] for each in self._judge.sum(terms))
            self._tables[id(terms)] = terms, top.tolist(), bottom.tolist()
        _, tops, bottoms = self._tables[id(terms)]
        return self._fraction(tops[pair[0]][pair[1]], bottoms[pair[0]][pair[1]])

    def _wasted_goods(self) -> Iterator[Violation]:
        instance = self._instance
        for good, agent in np.argwhere(self._judge.wasted_goods()[0].T).tolist():
            part = self._allocation.shares[agent][good]
            why = "cannot divide it" if instance.values[agent][good] else "does not value it"
            message = (
                f"{instance.agents[agent]} holds {_part_of(part, instance.goods[good])} but {why}"
            )
            yield Violation("non_wasteful", message, part, agent, good=good)


def discarded_goods(
    instance: Instance, allocation: Allocation, goods: Valuations, holdings: Holdings
) -> Iterator[Violation]:
    for good, name in enumerate(instance.goods):
        fewest_given, _ = coverage(goods, holdings, good)
        if fewest_given < holdings.ticks and is_valued(goods, good):
            given = sum((row[good] for row in allocation.shares), Fraction(0))
            left = max(1 - given, Fraction(0))
            yield Violation(
                "discarded_goods", f"{_part_of(left, name)} is discarded", left, good=good
            )


def feasibility_violations(instance: Instance, allocation: Allocation) -> Iterator[Violation]:
    """A witness for each good of which too much is given out, or some part twice.

    Ticks cannot show that two agents hold the same part of a segment, so this reads the intervals.
    """
    for good, name in enumerate(instance.goods):
        parts = [row[good] for row in allocation.shares if row[good]]
        # Adding fractions is slow, and most goods have one holder.
        total = parts[0] if len(parts) == 1 else sum(parts, Fraction(0))
        if total > 1:
            shown = brief(total) if total > Fraction(1001, 1000) else f"1 + {brief(total - 1)}"
            message = f"the shares of {name} add up to {shown}"
            yield Violation("feasible", message, total - 1, good=good)
        elif allocation._placed:
            yield from _overlaps(instance, allocation, good)


def _overlaps(instance: Instance, allocation: Allocation, good: int) -> Iterator[Violation]:
    """If any two intervals of a good overlap, then so do two that are neighbours when sorted."""
    intervals = sorted(
        (start, stop, agent)
        for agent, pieces in enumerate(allocation.intervals)
        for start, stop in pieces[good]
    )
    for (_, stop, agent), (start, other_stop, other) in pairwise(intervals):
        if start < stop:
            end = min(stop, other_stop)
            both = f"{instance.agents[agent]} and {instance.agents[other]}"
            message = f"{both} both hold [{brief(start)}, {brief(end)}] of {instance.goods[good]}"
            yield Violation("feasible", message, end - start, agent, other, good)


def _part_of(part: Fraction, good: str) -> str:
    return good if part == 1 else f"{brief(part)} of {good}"
