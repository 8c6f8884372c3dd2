"""Leximin: raise the lowest utility, then the next, each as a part of the agent's total."""

from fractions import Fraction

import numpy as np

from subdiv.model.batch import Batch
from subdiv.solvers.answers import Answers
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.integer_instance import IntegerInstance, Parts
from subdiv.solvers.searches.common import FOUND, SPENT
from subdiv.solvers.targets_exact import Demand, climb
from subdiv.solvers.unserved import unserved_sets

#: The level at which each agent is settled, or None while she still rises with the others.
_Levels = tuple[Fraction | None, ...]


def leximin_rows(batch: Batch, rows: np.ndarray, nodes: int | None) -> Answers:
    """Exact throughout: HiGHS takes no part, as its tolerance would decide between levels."""
    answers = Answers(batch)
    for row in rows.tolist():
        search = _Leximin(IntegerInstance(batch, row), Budget(nodes))
        try:
            search.run()
        except OutOfNodes:
            answers.put(row, SPENT, None, "", search.budget.spent_message())
        else:
            answers.put(row, FOUND, search.instance.complete(search.best))
    return answers


class _Leximin:
    """Raise the unsettled agents together, and settle those who then cannot rise further.

    With whole goods, each of them may be able to rise, though not all at once. Then every choice
    of one who stays behind is tried. At level 0 that would be every subset of the agents, so an
    assignment chooses those who get nothing beforehand.
    """

    def __init__(self, instance: IntegerInstance, budget: Budget) -> None:
        self.instance, self.budget = instance, budget
        self.best = instance.to_parts(instance.complete({}))
        tables = instance.tables
        self.kinds = [(*tables.value[a], *tables.segment_value[a]) for a in instance.agents]

    def run(self) -> None:
        pending, tried = [(levels, self.best) for levels in reversed(self._starts())], set()
        while pending:
            levels, parts = pending.pop()
            kept = sorted(level for level in levels if level is not None)
            key = tuple(
                sorted(zip(self.kinds, (-1 if x is None else x for x in levels), strict=True))
            )
            if None in levels and key not in tried and kept >= self._sorted(self.best)[: len(kept)]:
                tried.add(key)
                pending += self._settle_next(levels, parts, kept)

    def _starts(self) -> list[_Levels]:
        """The ways to settle at 0 those who get nothing."""
        instance, unserved = self.instance, [frozenset[int]()]
        if self._sorted(self.best).count(Fraction(0)) > instance.total.count(0):
            unserved = unserved_sets(instance)
        return [
            tuple(
                Fraction(0) if a in some or not instance.total[a] else None for a in instance.agents
            )
            for some in unserved
        ]

    def _settle_next(
        self, levels: _Levels, parts: Parts, kept: list[Fraction]
    ) -> list[tuple[_Levels, Parts]]:
        """`parts` meets the settled levels. Returns the ways to go on."""
        instance, total = self.instance, self.instance.total
        rising = [agent for agent in instance.agents if levels[agent] is None]
        floors = [(level or 0) * total[agent] for agent, level in enumerate(levels)]
        demand = Demand(floors, [total[a] if a in rising else 0 for a in instance.agents])
        start = demand.raised(demand.step(instance.utilities(parts)))
        *_, parts = parts, *climb(instance, start, self.budget)
        self.best = max(self.best, parts, key=self._sorted)
        level = demand.step(instance.utilities(parts))
        if [*kept, level] < self._sorted(self.best)[: len(kept) + 1]:
            return []
        stuck = self._stuck(rising, demand.raised(level), parts)
        groups = [stuck] if stuck else [[agent] for agent in rising]
        return [
            (tuple(level if a in group else levels[a] for a in instance.agents), parts)
            for group in groups
        ]

    def _stuck(self, rising: list[int], demand: Demand, parts: Parts) -> list[int]:
        """Those who get just their floor in every allocation that meets the demand."""
        utilities = self.instance.utilities(parts)
        lowest = [agent for agent in rising if utilities[agent] == demand.floors[agent]]
        return [
            agent
            for agent in lowest
            for alone in [Demand(demand.floors, [int(a == agent) for a in self.instance.agents])]
            if len(rising) == 1 or next(climb(self.instance, alone, self.budget), None) is None
        ]

    def _sorted(self, parts: Parts) -> list[Fraction]:
        pairs = zip(self.instance.utilities(parts), self.instance.total, strict=True)
        return sorted(Fraction(utility, total or 1) for utility, total in pairs)
