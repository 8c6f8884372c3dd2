"""One row of a batch in Python integers, and the forms that its allocation takes in fractions."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from subdiv.kernels.records import PYTHON_ZEROS
from subdiv.kernels.tables import Holdings, valuations_at
from subdiv.model.batch import Batch
from subdiv.solvers.searches.common import SPLIT, blank_traits, find_traits
from subdiv.solvers.searches.holdings import hand_out_leftovers, in_lowest_terms

Rational = int | Fraction
#: Agent, good and segment.
Slot = tuple[int, int, int]
#: The part of each segment that each agent holds. Only a divider ever holds part of a good.
Parts = dict[Slot, Rational]
#: The discrete half of an allocation: each good's owner, or SPLIT, or DISCARDED. What remains to
#: choose is a linear program.
Placement = dict[int, int]


class IntegerInstance:
    """Each agent's values are scaled to integers. A good is a row of segments, even for all."""

    def __init__(self, batch: Batch, row: int) -> None:
        self.batch, self.row = batch, row
        self.tables = tables = valuations_at(batch.exact_tables(row), 0)
        self.value, self.divisible = tables.value.tolist(), tables.divisible.tolist()
        self.total, first = tables.total.tolist(), tables.first_segment.tolist()
        self.agents, every_good = range(len(self.value)), range(len(first) - 1)
        self.valuers = [[a for a in self.agents if self.value[a][g]] for g in every_good]
        self.dividers = [[a for a in self.agents if self.divisible[a][g]] for g in every_good]
        #: The goods that somebody values. The others are set aside.
        self.goods = [good for good in every_good if self.valuers[good]]
        self.segments = [range(first[good], first[good + 1]) for good in every_good]
        self.worth = {(a, g, s): tables.segment_value[a, s] for a, g, s in self.slots(self.goods)}

    def slots(self, goods: Iterable[int]) -> list[Slot]:
        """Each segment of these goods, once for each agent who can divide it."""
        return [(a, g, s) for g in goods for s in self.segments[g] for a in self.dividers[g]]

    def can_split(self, good: int) -> bool:
        return len(self.dividers[good]) > 1

    def must_stay_proper(self, good: int) -> bool:
        """Whether somebody would see it differently if one divider held all of it."""
        return len(self.dividers[good]) < len(self.valuers[good])

    def choices(self, good: int) -> list[int]:
        """Where an efficient allocation may put the good. Splitting covers a divider having all."""
        if not self.can_split(good):
            return self.valuers[good]
        return [SPLIT, *(a for a in self.valuers[good] if not self.divisible[a][good])]

    def placement(self, places: Sequence[int]) -> Placement:
        """A search's place for every good, the most important good first."""
        return {good: int(places[good]) for good in self.by_importance.tolist()}

    def owned(self, placement: Placement) -> list[int]:
        """What each agent has from the goods that she owns outright."""
        values = [0] * len(self.agents)
        for good, owner in placement.items():
            if owner >= 0:
                values[owner] += self.value[owner][good]
        return values

    def parts(self, placement: Placement, pieces: Parts) -> Parts:
        whole: Parts = {
            (a, g, s): 1 for g, a in placement.items() if a >= 0 for s in self.segments[g]
        }
        return whole | {slot: part for slot, part in pieces.items() if part}

    def utilities(self, parts: Parts) -> list[Rational]:
        utilities: list[Rational] = [0] * len(self.agents)
        for (agent, good, segment), part in parts.items():
            if self.divisible[agent][good]:
                utilities[agent] += part * self.worth[agent, good, segment]
            elif segment == self.segments[good][0]:
                utilities[agent] += self.value[agent][good]
        return utilities

    def proportion(self, agent: int, utility: Rational) -> Fraction:
        """A utility as a multiple of the agent's proportional part."""
        return Fraction(utility * len(self.agents), self.total[agent] or 1)

    @cached_property
    def by_importance(self) -> np.ndarray:
        traits = blank_traits(*self.tables.value.shape, PYTHON_ZEROS)
        return traits.order[: find_traits(self.tables, traits)]

    def to_holdings(self, parts: Parts) -> Holdings:
        ticks = math.lcm(*(part.denominator for part in parts.values()))
        held = np.zeros(self.tables.segment_value.shape, object)
        for (agent, _, segment), part in parts.items():
            held[agent, segment] = part.numerator * ticks // part.denominator
        return Holdings(held, ticks)

    def to_parts(self, holdings: Holdings) -> Parts:
        held, ticks = holdings
        return {
            (agent, good, segment): 1 if amount == ticks else Fraction(amount, ticks)
            for good in self.goods
            for segment in self.segments[good]
            for agent in self.agents
            if (amount := held[agent, segment])
        }

    def complete(self, parts: Parts, scale: np.ndarray | None = None) -> Holdings:
        """Hand each leftover to whoever stands lowest: by `scale`, or else by her proportion."""
        if scale is None:
            scale = np.array([[1] * len(self.agents), [max(t, 1) for t in self.total]], object)
        held, ticks = self.to_holdings(parts)
        utility = np.zeros(len(held), object)
        hand_out_leftovers(self.tables, self.by_importance, scale, held, ticks, utility)
        return Holdings(held, in_lowest_terms(held, ticks))


def split_goods(placement: Placement) -> list[int]:
    return [good for good, place in placement.items() if place == SPLIT]
