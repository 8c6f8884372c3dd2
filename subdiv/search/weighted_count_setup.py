"""Prepare and run `weighted_count`: above all, find the clauses of a problem that set a target."""

from itertools import product

import numpy as np

from subdiv.kernels.compiler import compiled
from subdiv.model.batch import Batch
from subdiv.questions.problem import Problem
from subdiv.questions.walk import Clauses
from subdiv.questions.walk_runner import walk_for
from subdiv.questions.walk_tables import as_sets
from subdiv.search.weighted_count import TargetClauses, count_weighted
from subdiv.shares import BatchShares, Precision


class WeightedCounter:
    """Counts for a problem with nothing to raise, on any instances. Raises `CannotWalk`."""

    def __init__(self, problem: Problem) -> None:
        self._pareto_optimal = problem.pareto_optimal
        self._walk = walk_for(problem)
        clauses = self._walk.clauses
        self._clauses = clauses._replace(factor=clauses.factor.astype(float))
        self._targets = _find_target_clauses(self._clauses, problem.agents, problem.goods)
        size = self._walk.size
        sets_by_size = size.argsort(kind="stable")
        self._discard_sets = sets_by_size[size[sets_by_size] <= problem.discards]

    def count(self, batch: Batch, limits: np.ndarray) -> np.ndarray:
        """The count for each instance of small whole numbers. It stops once above its limit."""
        shares = BatchShares(batch, Precision(), compile=True)
        counts = np.zeros(len(batch))
        compiled(count_weighted)(
            self._walk.tabulate_small_integers(shares),
            as_sets(batch.divisible),
            self._clauses,
            self._targets,
            self._discard_sets,
            self._pareto_optimal,
            limits,
            counts,
        )
        return counts


def _find_target_clauses(clauses: Clauses, agents: int, goods: int) -> TargetClauses:
    """A clause sets a target if her bundle enters only as `value(mine)`, with a positive factor.

    It then holds just if her utility reaches a number that depends on the other's bundle alone.
    Every clause on a single bundle sets one too, since its table is indexed by that very bundle.
    """
    sets_target = np.ones(len(clauses.first_comparison) - 1, bool)
    own_factor = np.zeros(len(clauses.least))
    table_of = np.zeros((agents, agents), np.int64)
    agent_of, other_of = [], []
    tables: dict[str, int] = {}  # by all that a table depends on, as text

    if_mine, if_theirs, if_neither = clauses.masks.T
    is_just_mine = (if_mine == 2**goods - 1) & (if_theirs == 0) & (if_neither == 0)
    depends_on_mine = if_mine != if_neither
    by_term = clauses.factor, clauses.table, clauses.masks
    for pair, (agent, other) in enumerate(product(range(agents), repeat=2)):
        is_own_value = is_just_mine & (clauses.table == agent) & (clauses.factor > 0)
        content: list[object] = [agent, agent == other]
        for clause in _span(clauses.first_clause, pair):
            for comparison in _span(clauses.first_comparison, clause):
                terms = _span(clauses.first_term, comparison)
                if agent != other and (depends_on_mine[terms] & ~is_own_value[terms]).any():
                    sets_target[clause] = False
                own_factor[comparison] = clauses.factor[terms][is_own_value[terms]].sum()
                content.append(clauses.least[comparison])
                content += [each[terms].tolist() for each in by_term]
            content.append("end of clause")
        key = repr(content)
        if key not in tables:
            tables[key] = len(tables)
            agent_of.append(agent)
            other_of.append(other)
        table_of[agent, other] = tables[key]
    return TargetClauses(
        sets_target=sets_target,
        own_factor=own_factor,
        table_of=table_of,
        agent_of=np.array(agent_of),
        other_of=np.array(other_of),
        has_other_clauses=not sets_target.all(),
    )


def _span(firsts: np.ndarray, index: int) -> np.ndarray:
    """The indices of one inner list of a nested list that is stored flat."""
    return np.arange(firsts[index], firsts[index + 1])
