"""Leximin: raise the lowest utility, then the next, each as a fraction of the agent's total.

The method is progressive filling, with branching. All agents start as *rising*. A step finds the
highest level that the rising agents can reach together (`targets_exact.raise_level`), while each
*settled* agent keeps the level at which she was settled. It then settles some at that level:

- Those who get exactly that level in every allocation that reaches it are all settled at once.
- With whole goods there may be none such: each could get more, though not all at once. One of them
  must stay behind, so the search branches on who.

So on some path every settled agent has exactly her utility in a leximin allocation, and these are
its lowest. Two rules prune the others, and neither can lose that path:

- The sorted levels on that path begin the optimum's sorted utilities. So a branch is dropped if its
  levels come lexicographically before those of the best allocation so far.
- What is left to do depends only on who is settled at which level. So a branch is dropped if one
  that differs only by a swap of identical agents has been tried.

At level 0 the branching would try every subset of the agents. So `unserved.py` first lists some
sets, one of which is just those who get nothing in some leximin allocation. For each choice of
goods to split, the agents who may go without compete for one good each, which is an assignment
problem. Where there are too many such choices, the branching decides after all.

HiGHS takes no part, as its tolerance would decide between levels.

For example, let two agents value three whole goods at 1 each. Both can reach 1/3, and either could
get 2/3, so the search branches. The two branches differ only by a swap, so it tries just one.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from subdiv.model.answers import OK, UNDECIDED, Answers
from subdiv.model.batch import Batch
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.integer_instance import IntegerInstance, Parts
from subdiv.solvers.targets_exact import Demand, raise_level
from subdiv.solvers.unserved import unserved_sets

_RISING = Fraction(-1)


class _Branch(NamedTuple):
    settled: dict[int, Fraction]  # the level of each settled agent
    parts: Parts  # an allocation that gives them those levels


def leximin_rows(batch: Batch, rows: np.ndarray, nodes: int | None) -> Answers:
    """For each row, a complete leximin allocation, or none if the budget runs out."""
    answers = Answers.empty(batch)
    for row in rows.tolist():
        instance = IntegerInstance(batch, row)
        budget = Budget(nodes)
        try:
            parts = _Leximin(instance, budget).run()
        except OutOfNodes:
            answers.put(row, UNDECIDED, None, "", budget.spent_message())
        else:
            answers.put(row, OK, instance.complete(parts))
    return answers


class _Leximin:
    def __init__(self, instance: IntegerInstance, budget: Budget) -> None:
        self.instance = instance
        self.budget = budget
        self.best = instance.to_parts(instance.complete({}))
        self.best_levels = self._sorted_levels(self.best)
        tables = instance.tables
        #: Equal for agents with the same values and divisibility.
        self.kinds = [
            (*tables.value[agent], *tables.segment_value[agent]) for agent in instance.agents
        ]

    def run(self) -> Parts:
        """Search the branches depth first, and return the best allocation."""
        pending = list(reversed(self._first_branches()))
        tried = set()
        while pending:
            branch = pending.pop()
            levels = sorted(branch.settled.values())
            if len(levels) == len(self.instance.agents) or self._is_beaten(levels):
                continue
            key = self._up_to_swaps(branch)
            if key not in tried:
                tried.add(key)
                pending += self._settle_next(branch)
        return self.best

    def _first_branches(self) -> list[_Branch]:
        """The ways to settle at level 0 those who get nothing."""
        instance = self.instance
        indifferent = {agent for agent in instance.agents if instance.total[agent] == 0}
        choices: list[frozenset[int]] = [frozenset()]
        if self.best_levels.count(Fraction(0)) > len(indifferent):
            choices = unserved_sets(instance)
        return [
            _Branch(dict.fromkeys(indifferent | unserved, Fraction(0)), self.best)
            for unserved in choices
        ]

    def _settle_next(self, branch: _Branch) -> list[_Branch]:
        """Raise the rising agents together as far as they go, and return the ways to go on."""
        instance = self.instance
        settled = branch.settled
        rising = [agent for agent in instance.agents if agent not in settled]
        demand = Demand(
            targets=[settled.get(agent, 0) * total for agent, total in enumerate(instance.total)],
            weights=[
                0 if agent in settled else total for agent, total in enumerate(instance.total)
            ],
        )
        parts = branch.parts
        start = demand.at_level(demand.level_of(instance.utilities(parts)))
        for higher in raise_level(instance, start, self.budget):
            parts = higher
        levels = self._sorted_levels(parts)
        if levels > self.best_levels:
            self.best = parts
            self.best_levels = levels

        level = demand.level_of(instance.utilities(parts))
        if self._is_beaten([*sorted(settled.values()), level]):
            return []
        stuck = self._stuck(rising, demand.at_level(level), parts)
        groups = [stuck] if stuck else [[agent] for agent in rising]
        return [_Branch(settled | dict.fromkeys(group, level), parts) for group in groups]

    def _stuck(self, rising: list[int], demand: Demand, parts: Parts) -> list[int]:
        """The rising agents who get just their target in every allocation that meets the demand.

        `parts` is one such allocation, and none gives all the rising agents more.
        """
        if len(rising) == 1:
            return rising
        utilities = self.instance.utilities(parts)
        stuck = []
        for agent in rising:
            if utilities[agent] == demand.targets[agent]:
                alone = Demand.for_one(demand.targets, agent)
                if next(raise_level(self.instance, alone, self.budget), None) is None:
                    stuck.append(agent)
        return stuck

    def _is_beaten(self, lowest_levels: list[Fraction]) -> bool:
        return lowest_levels < self.best_levels[: len(lowest_levels)]

    def _up_to_swaps(self, branch: _Branch) -> tuple[object, ...]:
        """A key that is the same for branches that differ only by swaps of identical agents."""
        levels = [branch.settled.get(agent, _RISING) for agent in self.instance.agents]
        return tuple(sorted(zip(self.kinds, levels, strict=True)))

    def _sorted_levels(self, parts: Parts) -> list[Fraction]:
        pairs = zip(self.instance.utilities(parts), self.instance.total, strict=True)
        return sorted(Fraction(utility, total or 1) for utility, total in pairs)
