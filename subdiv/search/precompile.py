"""Build the compiled loops of a search ahead of it, by calling each on next to no data.

The arguments must have the types that a chain passes, or the chain would compile the loop anew.
"""

import numpy as np

from subdiv.engine.precompile import Builds
from subdiv.kernels.compiler import compiled
from subdiv.model.batch import Batch
from subdiv.questions.problem import Problem
from subdiv.search.moves import MoveRules, Population, propose
from subdiv.search.space import Space
from subdiv.search.target_count import count_reaching
from subdiv.search.weighted_count_setup import WeightedCounter


def annealing_builds() -> Builds:
    return {
        "weighted count of allocations": _count_weighted,
        "count of allocations that reach targets": _count_reaching,
        "moves of annealing": _propose,
    }


def _count_weighted() -> None:
    batch = Batch(np.ones((1, 1, 1), np.int64), np.zeros((1, 1, 1), bool))
    WeightedCounter(Problem(1, 1, ())).count(batch, limits=np.zeros(1))


def _count_reaching() -> None:
    compiled(count_reaching)(np.zeros((0, 1, 1)), np.zeros((0, 1)), np.zeros(0))


def _propose() -> None:
    shape = 0, 1, 1
    empty = Population(np.zeros(shape, np.int64), np.zeros(shape, bool), np.zeros(shape, np.int64))
    compiled(propose)(empty, MoveRules.of(Space(1, 1), largest=1), np.zeros(shape), empty)
