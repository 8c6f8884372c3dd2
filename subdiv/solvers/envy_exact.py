"""Size the parts of one placement in exact fractions, so that it satisfies a notion of envy.

This is the linear program of `tree_search/envy_parts.py`, with the same two cases for EFM and EFXM,
but solved by the exact simplex method. So it always decides. It settles the leaves that floats
cannot, and checks the proposals of HiGHS. It also takes further limits on the parts, which the
search for EF1M with Pareto optimality needs.

A strict inequality is written with the variable `MARGIN` added to its smaller side. The program
maximises that, and has a solution only if it comes out positive.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import permutations
from typing import NamedTuple

from subdiv.solvers.budget import Budget
from subdiv.solvers.integer_instance import IntegerInstance, Parts, Placement, Slot
from subdiv.solvers.simplex import Constraint, maximise
from subdiv.solvers.targets_exact import supply_constraints
from subdiv.solvers.tree_search.common import SPLIT
from subdiv.solvers.tree_search.envy import LIST_PLACEMENTS, NOTION_CODES, tasks_for
from subdiv.solvers.tree_search.envy_propagation import NOTHING_VALUED, forgiven_with
from subdiv.solvers.tree_search.runner import exact_requests_of

MARGIN = "margin"


class PartLimits(NamedTuple):
    """What a branch adds to a placement's linear program."""

    #: Pairs of an agent and a holder, where she forgives him no envy.
    unforgiven: frozenset[tuple[int, int]] = frozenset()
    #: The parts that must be 0.
    banned: frozenset[Slot] = frozenset()
    #: Further constraints on the parts and on `MARGIN`.
    constraints: tuple[Constraint, ...] = ()


NO_LIMITS = PartLimits()


def candidate_placements(
    instance: IntegerInstance, notion: str, budget: Budget
) -> Iterator[Placement]:
    """Yield each placement of all the goods that the envy search cannot rule out.

    Every complete, non-wasteful allocation that satisfies the notion has one of these placements,
    up to exchanges between identical agents that only swap their utilities. Raises `OutOfNodes`
    when the budget runs out.
    """
    tasks = tasks_for(1, notion, max_discarded=0)
    batch, row = instance.batch, instance.row
    for run in exact_requests_of("envy", batch, row, tasks, LIST_PLACEMENTS, budget):
        yield instance.placement(run.work.node.bundles.place)


class EnvyProgram:
    """The linear program for the parts of one placement. Solving it spends from `budget`."""

    def __init__(
        self, instance: IntegerInstance, notion: str, placement: Placement, budget: Budget
    ) -> None:
        self.instance = instance
        self.notion = notion
        self.placement = placement
        self.budget = budget
        agents = len(instance.agents)
        # Holder by agent: her value for his whole goods, and how much envy of them she forgives.
        self._value = [[0] * agents for _ in range(agents)]
        self._forgiven = [[NOTHING_VALUED] * agents for _ in range(agents)]
        for good, holder in placement.items():
            if holder < 0:
                continue
            for agent in instance.valuers[good]:
                value, divisible = instance.value[agent][good], instance.divisible[agent][good]
                self._value[holder][agent] += value
                self._forgiven[holder][agent] = forgiven_with(
                    NOTION_CODES[notion], self._forgiven[holder][agent], value, divisible
                )

    def solve(self, limits: PartLimits = NO_LIMITS) -> Parts | None:
        """An allocation with this placement that satisfies the notion, or None if there is none."""
        instance = self.instance
        cases = [limits]
        while cases:
            case = cases.pop()
            pieces = self._solve_case(case)
            if pieces is None:
                continue
            pair = self._wrongly_forgiven(pieces)
            if pair is None:
                return instance.parts(self.placement, pieces)
            # Either he holds no part that she can divide, or she does not envy him.
            agent, holder = pair
            she_divides = [good for good in instance.goods if instance.divisible[agent][good]]
            cases.append(case._replace(banned=case.banned | self._slots_of(holder, she_divides)))
            cases.append(case._replace(unforgiven=case.unforgiven | {pair}))
        return None

    def _solve_case(self, limits: PartLimits) -> Parts | None:
        """The parts of the split and discarded goods that solve the program, if any do."""
        self.budget.spend()
        in_parts = [good for good, place in self.placement.items() if place < 0]
        slots = [slot for slot in self.instance.slots(in_parts) if slot not in limits.banned]
        constraints = self._supply_constraints(slots)
        constraints.append(({MARGIN: 1}, 1))
        for terms, bound in limits.constraints:
            kept = {name: factor for name, factor in terms.items() if name not in limits.banned}
            constraints.append((kept, bound))
        constraints += self._envy_constraints(slots, limits.unforgiven)
        # No variable exceeds 1, which often shows a constraint to be hopeless without a pivot.
        for terms, bound in constraints:
            if sum(min(factor, 0) for factor in terms.values()) > bound:
                return None
        point = maximise({MARGIN: 1}, constraints, self.budget).point
        if point is None or MARGIN not in point:  # a point lists only positive variables
            return None
        return {slot: part for slot, part in point.items() if slot != MARGIN}

    def _supply_constraints(self, slots: list[Slot]) -> list[Constraint]:
        """No segment is handed out twice, a split good is used up, and parts stay proper."""
        instance = self.instance
        constraints = supply_constraints(slots)
        for good, place in self.placement.items():
            if place >= 0:
                continue
            its_slots = [slot for slot in instance.slots([good]) if slot in slots]
            segments = len(instance.segments[good])
            if place == SPLIT:
                constraints.append((dict.fromkeys(its_slots, -1), -segments))
            if instance.must_stay_proper(good):
                for divider in instance.dividers[good]:
                    her_slots = self._slots_of(divider, [good])
                    her_parts = {slot: 1 for slot in its_slots if slot in her_slots}
                    constraints.append(({MARGIN: 1} | her_parts, segments))
        return constraints

    def _envy_constraints(
        self, slots: list[Slot], unforgiven: frozenset[tuple[int, int]]
    ) -> list[Constraint]:
        """For each pair: his parts less hers, by her values, are at most her lead without them."""
        constraints: list[Constraint] = []
        for agent, holder in permutations(self.instance.agents, 2):
            lead = self._value[agent][agent] - self._value[holder][agent]
            if (agent, holder) not in unforgiven:
                lead += max(self._forgiven[holder][agent], 0)
            terms = self._envy_terms(agent, holder, slots)
            his_most = sum(max(factor, 0) for factor in terms.values())
            if his_most > lead:  # or else no parts can break it
                constraints.append((terms, lead))
        return constraints

    def _envy_terms(self, agent: int, holder: int, slots: list[Slot]) -> dict[Slot, int]:
        """How much more the holder's parts are worth to the agent than her own, as linear terms."""
        terms = {}
        for slot in slots:
            owner, good, segment = slot
            if owner in (holder, agent) and self.instance.divisible[agent][good]:
                value = self.instance.worth[agent, good, segment]
                terms[slot] = value if owner == holder else -value
        return terms

    def _wrongly_forgiven(self, pieces: Parts) -> tuple[int, int] | None:
        """An agent and a holder whom she envies although he has a part that she can divide.

        Only EFM and EFXM forbid that.
        """
        if self.notion not in ("efm", "efxm"):
            return None
        for agent, holder in permutations(self.instance.agents, 2):
            terms = self._envy_terms(agent, holder, list(pieces))
            he_has_a_part = any(factor > 0 for factor in terms.values())
            envy = Fraction(self._value[holder][agent] - self._value[agent][agent])
            envy += sum(pieces[slot] * factor for slot, factor in terms.items())
            if he_has_a_part and envy > 0:
                return agent, holder
        return None

    def _slots_of(self, holder: int, goods: list[int]) -> set[Slot]:
        """The segments of these goods of which he could hold a part."""
        instance = self.instance
        return {
            (holder, good, segment)
            for good in goods
            if instance.divisible[holder][good]
            for segment in instance.segments[good]
        }
