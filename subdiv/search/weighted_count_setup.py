"""Prepare and run `weighing`: find the clauses of a problem that are demands."""

from itertools import product

import numpy as np

from subdiv.kernels.compiler import compiled
from subdiv.model.batch import Batch
from subdiv.questions.problem import Problem
from subdiv.questions.walk import Clauses
from subdiv.questions.walk_tables import walk_for
from subdiv.search.weighted_count import Demands, weigh_rows
from subdiv.shares import BatchShares, Precision


class Weigher:
    """A problem with nothing to raise, for any number of instances. Raises `CannotWalk`."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._walk = problem, walk_for(problem)
        clauses = self._walk.clauses
        self._clauses = clauses._replace(factor=clauses.factor.astype(float))
        self._demands = _find_demands(self._clauses, problem.agents, problem.goods)
        sizes = np.bitwise_count(np.arange(1 << problem.goods))
        by_size = sizes.argsort(kind="stable")
        self._discard_sets = by_size[sizes[by_size] <= problem.discards]

    def weights(self, batch: Batch, limits: np.ndarray) -> np.ndarray:
        """For instances of whole numbers. A weight above its limit may be any other above it."""
        rows = self._walk.rows_of_whole_numbers(BatchShares(batch, Precision(), compile=True))
        divisible = batch.divisible @ (1 << np.arange(self._problem.goods))
        weights = np.zeros(len(batch))
        compiled(weigh_rows)(
            rows,
            divisible,
            self._clauses,
            self._demands,
            self._discard_sets,
            self._problem.pareto_optimal,
            limits,
            weights,
        )
        return weights


def _find_demands(clauses: Clauses, agents: int, goods: int) -> Demands:
    """A clause on a pair is a demand if her own bundle enters only by its worth, which helps her.

    So is every clause on one bundle, as its table can read that bundle.
    """
    is_demand = np.ones(len(clauses.first_test) - 1, bool)
    own_factor, table = np.zeros(len(clauses.least)), np.zeros((agents, agents), np.int64)
    places: dict[str, int] = {}
    pairs: list[tuple[int, int]] = []
    for pair, (agent, other) in enumerate(product(range(agents), repeat=2)):
        content: list[object] = [agent, agent == other]
        for clause in range(*clauses.first_clause[pair : pair + 2]):
            for test in range(*clauses.first_test[clause : clause + 2]):
                terms = slice(*clauses.first_term[test : test + 2])
                factors, tables, masks = (
                    t[terms] for t in (clauses.factor, clauses.table, clauses.masks)
                )
                is_all_mine = (masks == [(1 << goods) - 1, 0, 0]).all(axis=1)
                is_own_worth = is_all_mine & (tables == agent) & (factors > 0)
                reads_mine = masks[:, 0] != masks[:, 2]
                if agent != other and (reads_mine & ~is_own_worth).any():
                    is_demand[clause] = False
                own_factor[test] = factors[is_own_worth].sum()
                content += [clauses.least[test], factors.tolist(), tables.tolist(), masks.tolist()]
            content.append("end of clause")
        table[agent, other] = places.setdefault(repr(content), len(places))
        if len(pairs) < len(places):
            pairs.append((agent, other))
    return Demands(is_demand, own_factor, table, np.array(pairs), not is_demand.all())
