"""One instance of a batch in Python integers, for the methods that work in exact fractions.

An allocation takes three forms in the solvers, and `IntegerInstance` converts between them:

- A `Placement` is its discrete half: the owner of each good, or SPLIT, or DISCARDED. What remains
  to choose, the parts of the split goods, is a linear or convex program.
- `Parts` is the whole of it, in fractions.
- `Holdings` is the same in ticks, as kernels and results have it.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import pairwise

import numpy as np

from subdiv.kernels.records import PYTHON_ZEROS
from subdiv.kernels.tables import Holdings, valuations_at
from subdiv.model.batch import Batch
from subdiv.solvers.tree_search.common import SPLIT, blank_traits, find_traits
from subdiv.solvers.tree_search.holdings import Reference, hand_out_leftovers, in_lowest_terms

Rational = int | Fraction
#: An agent, a good, and one of that good's segments. Segments are numbered across all goods.
Slot = tuple[int, int, int]
#: The part of each segment that each agent holds. Only a divider ever holds part of a good.
Parts = dict[Slot, Rational]
#: The place of each good.
Placement = dict[int, int]


class IntegerInstance:
    """An instance whose values are scaled to integers, agent by agent."""

    def __init__(self, batch: Batch, row: int) -> None:
        self.batch = batch
        self.row = row
        self.tables = valuations_at(batch.exact_tables(row), 0)
        self.value: list[list[int]] = self.tables.value.tolist()
        self.divisible: list[list[bool]] = self.tables.divisible.tolist()
        self.total: list[int] = self.tables.total.tolist()
        self.agents = range(len(self.value))

        # By good: its segments, the agents who value it, and those of them who can divide it.
        first_segment = self.tables.first_segment.tolist()
        self.segments = [range(start, stop) for start, stop in pairwise(first_segment)]
        all_goods = range(len(self.segments))
        self.valuers = [
            [agent for agent in self.agents if self.value[agent][good]] for good in all_goods
        ]
        self.dividers = [
            [agent for agent in self.agents if self.divisible[agent][good]] for good in all_goods
        ]
        #: The goods that somebody values. The others are set aside.
        self.goods = [good for good in all_goods if self.valuers[good]]
        #: The value of each segment to each agent who can divide its good.
        self.worth: dict[Slot, int] = {
            (agent, good, segment): self.tables.segment_value[agent, segment]
            for agent, good, segment in self.slots(self.goods)
        }

    def slots(self, goods: Iterable[int]) -> list[Slot]:
        """Each segment of these goods, once for each agent who can divide it."""
        return [
            (agent, good, segment)
            for good in goods
            for segment in self.segments[good]
            for agent in self.dividers[good]
        ]

    def can_split(self, good: int) -> bool:
        return len(self.dividers[good]) > 1

    def must_stay_proper(self, good: int) -> bool:
        """Whether some agent values the good only as a whole.

        To her, a divider who holds all of it differs from one who holds a proper part, however
        large. So where envy counts, a split of this good must not stand for the former.
        """
        return len(self.dividers[good]) < len(self.valuers[good])

    def choices(self, good: int) -> list[int]:
        """Where an efficient allocation may put the good. Splitting covers a divider having all."""
        if not self.can_split(good):
            return self.valuers[good]
        return [SPLIT, *(agent for agent in self.valuers[good] if not self.divisible[agent][good])]

    @cached_property
    def by_importance(self) -> np.ndarray:
        """The valued goods in the order of `Traits.order`."""
        agents, goods = self.tables.value.shape
        traits = blank_traits(agents, goods, PYTHON_ZEROS)
        valued_goods = find_traits(self.tables, traits)
        return traits.order[:valued_goods]

    def placement(self, places: Sequence[int]) -> Placement:
        """Convert a search's array of places, and list the most important good first."""
        return {good: int(places[good]) for good in self.by_importance.tolist()}

    def owned(self, placement: Placement) -> list[int]:
        """Each agent's utility from the goods that she owns outright."""
        values = [0] * len(self.agents)
        for good, owner in placement.items():
            if owner >= 0:
                values[owner] += self.value[owner][good]
        return values

    def parts(self, placement: Placement, pieces: Parts) -> Parts:
        """The allocation that has the placement's whole goods, and these pieces of the others."""
        whole: Parts = {
            (owner, good, segment): 1
            for good, owner in placement.items()
            if owner >= 0
            for segment in self.segments[good]
        }
        return whole | {slot: part for slot, part in pieces.items() if part}

    def utilities(self, parts: Parts) -> list[Rational]:
        utilities: list[Rational] = [0] * len(self.agents)
        for (agent, good, segment), part in parts.items():
            if self.divisible[agent][good]:
                utilities[agent] += part * self.worth[agent, good, segment]
            elif segment == self.segments[good][0]:  # she holds all of it, so count it once
                utilities[agent] += self.value[agent][good]
        return utilities

    def proportion(self, agent: int, utility: Rational) -> Fraction:
        """A utility as a multiple of 1/n of the agent's total."""
        return Fraction(utility * len(self.agents), self.total[agent] or 1)

    def to_holdings(self, parts: Parts) -> Holdings:
        ticks = math.lcm(*(part.denominator for part in parts.values()))
        held = np.zeros(self.tables.segment_value.shape, object)
        for (agent, _, segment), part in parts.items():
            held[agent, segment] = part.numerator * ticks // part.denominator
        return Holdings(held, ticks)

    def to_parts(self, holdings: Holdings) -> Parts:
        parts: Parts = {}
        for good in self.goods:
            for segment in self.segments[good]:
                for agent in self.agents:
                    amount = holdings.held[agent, segment]
                    if amount == holdings.ticks:
                        parts[agent, good, segment] = 1
                    elif amount:
                        parts[agent, good, segment] = Fraction(amount, holdings.ticks)
        return parts

    def complete(self, parts: Parts, reference: Reference | None = None) -> Holdings:
        """Hand each leftover to the poorest who can use it: by default, relative to her total."""
        agents = len(self.agents)
        if reference is None:
            reference = Reference(np.maximum(self.tables.total, 1), np.ones(agents, object))
        held, ticks = self.to_holdings(parts)
        utility = PYTHON_ZEROS.ints(agents)
        hand_out_leftovers(self.tables, self.by_importance, reference, held, ticks, utility)
        return Holdings(held, in_lowest_terms(held, ticks))


def split_goods(placement: Placement) -> list[int]:
    return [good for good, place in placement.items() if place == SPLIT]
