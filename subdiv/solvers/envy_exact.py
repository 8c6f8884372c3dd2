"""Size the parts of one placement in exact fractions, so that it satisfies a notion of envy.

This settles the close calls of the envy search and checks the proposals of HiGHS. It also takes
further limits on the parts, as the search for EF1M with Pareto optimality needs.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import permutations
from typing import NamedTuple

import numpy as np

from subdiv.solvers.budget import Budget
from subdiv.solvers.goals import supply_rows
from subdiv.solvers.integer_instance import IntegerInstance, Parts, Placement, Slot
from subdiv.solvers.searches.common import SPLIT
from subdiv.solvers.searches.envy import LIST_PLACEMENTS, NOTION_CODES, forgiven_with
from subdiv.solvers.searches.runner import exact_requests_of
from subdiv.solvers.simplex import Row, maximise

#: The variable by which strict inequalities hold. It must come out positive.
MARGIN = "margin"


class PartLimits(NamedTuple):
    """What a branch adds to a placement's linear program."""

    #: Onlookers and holders between whom no envy is forgiven.
    unforgiven: frozenset[tuple[int, int]] = frozenset()
    banned: frozenset[Slot] = frozenset()
    rows: tuple[Row, ...] = ()


NO_LIMITS = PartLimits()


def candidate_placements(
    instance: IntegerInstance, notion: str, budget: Budget
) -> Iterator[Placement]:
    """Yield each placement of all the goods that the envy search cannot rule out.

    Every complete, non-wasteful allocation that satisfies the notion has one of these placements,
    up to a swap of identical agents. Raises `OutOfNodes` when the budget runs out.
    """
    tasks = np.array([[[NOTION_CODES[notion], 0]]])
    batch, row = instance.batch, instance.row
    for run in exact_requests_of("envy", batch, row, tasks, LIST_PLACEMENTS, budget):
        yield instance.placement(run.work.bundles.place)


class EnvyProgram:
    def __init__(
        self, instance: IntegerInstance, notion: str, placement: Placement, budget: Budget
    ) -> None:
        self.instance, self.notion, self.placement = instance, notion, placement
        self.budget, agents = budget, instance.agents
        #: Holder by onlooker, over the whole goods.
        self.seen = [[0 for _ in agents] for _ in agents]
        self.forgiven = [[-1 for _ in agents] for _ in agents]
        for good, holder in placement.items():
            for agent in instance.valuers[good] if holder >= 0 else ():
                value, divisible = instance.value[agent][good], instance.divisible[agent][good]
                self.seen[holder][agent] += value
                self.forgiven[holder][agent] = forgiven_with(
                    NOTION_CODES[notion], self.forgiven[holder][agent], value, divisible
                )

    def solve(self, limits: PartLimits = NO_LIMITS) -> Parts | None:
        """An allocation with this placement that satisfies the notion, or None if there is none."""
        instance, pending = self.instance, [limits]
        while pending:
            limits = pending.pop()
            pieces = self._pieces(limits)
            if pieces is None:
                continue
            pair = self._wrongly_forgiven(pieces)
            if pair is None:
                return instance.parts(self.placement, pieces)
            # Either she does not envy him, or he holds nothing that she can divide.
            divisible = [g for g in instance.goods if instance.divisible[pair[0]][g]]
            his = {slot for slot in instance.slots(divisible) if slot[0] == pair[1]}
            pending.append(limits._replace(banned=limits.banned | his))
            pending.append(limits._replace(unforgiven=limits.unforgiven | {pair}))
        return None

    def _pieces(self, limits: PartLimits) -> Parts | None:
        self.budget.spend()
        open_goods = [good for good, place in self.placement.items() if place < 0]
        slots = [slot for slot in self.instance.slots(open_goods) if slot not in limits.banned]
        rows = [*self._supply_rows(slots), ({MARGIN: 1}, 1)]
        rows += [
            ({name: c for name, c in terms.items() if name not in limits.banned}, bound)
            for terms, bound in limits.rows
        ]
        for onlooker, holder in permutations(self.instance.agents, 2):
            spare = self.seen[onlooker][onlooker] - self.seen[holder][onlooker]
            if (onlooker, holder) not in limits.unforgiven:
                spare += max(self.forgiven[holder][onlooker], 0)
            terms = self._envy_terms(onlooker, holder, slots)
            if spare < sum(max(c, 0) for c in terms.values()):  # or else no parts can break it
                rows.append((terms, spare))
        if any(bound < sum(min(c, 0) for c in terms.values()) for terms, bound in rows):
            return None
        point = maximise({MARGIN: 1}, rows, self.budget).point
        if point is None or MARGIN not in point:
            return None
        return {slot: part for slot, part in point.items() if slot != MARGIN}

    def _supply_rows(self, slots: list[Slot]) -> list[Row]:
        rows = supply_rows(slots)
        for good, place in self.placement.items():
            own = [slot for slot in slots if slot[1] == good]
            length = len(self.instance.segments[good])
            if place == SPLIT:
                rows.append((dict.fromkeys(own, -1), -length))
            if place < 0 and self.instance.must_stay_proper(good):
                for agent in self.instance.dividers[good]:
                    rows.append(({MARGIN: 1} | {s: 1 for s in own if s[0] == agent}, length))
        return rows

    def _envy_terms(self, onlooker: int, holder: int, slots: list[Slot]) -> dict[Slot, int]:
        """How much more the holder's parts are worth to the onlooker than her own."""
        return {
            (agent, good, segment): self.instance.worth[onlooker, good, segment] * sign
            for agent, good, segment in slots
            if (sign := (agent == holder) - (agent == onlooker))
            and self.instance.divisible[onlooker][good]
        }

    def _wrongly_forgiven(self, pieces: Parts) -> tuple[int, int] | None:
        """Under EFM and EFXM, a part of what she can divide ends an onlooker's forgiveness."""
        pairs = permutations(self.instance.agents, 2) if self.notion in ("efm", "efxm") else ()
        for onlooker, holder in pairs:
            terms = self._envy_terms(onlooker, holder, list(pieces))
            envy = Fraction(self.seen[holder][onlooker] - self.seen[onlooker][onlooker])
            envy += sum(pieces[slot] * worth for slot, worth in terms.items())
            if max(terms.values(), default=0) > 0 and envy > 0:
                return onlooker, holder
        return None
