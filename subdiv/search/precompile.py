"""Build the compiled loops of a search ahead of it, by calling each on next to no data."""

import numpy as np

from subdiv.engine.precompile import Builds
from subdiv.kernels.compiler import compiled
from subdiv.model.batch import Batch
from subdiv.questions.problem import Problem
from subdiv.search.space import Space, Walkers, propose
from subdiv.search.target_count import count_reaching
from subdiv.search.weighted_count_setup import Weigher


def annealing_builds() -> Builds:
    """The arguments must have the types that a chain passes, or the chain would compile anew."""
    integers, flags = np.zeros((0, 1, 1), np.int64), np.zeros((0, 1, 1), bool)
    floats, scores = np.zeros((0, 1, 1)), np.zeros(0)
    walkers, rules = Walkers(integers, flags, integers), Space(1, 1).rules(1)
    one = Batch(np.ones((1, 1, 1), np.int64), np.zeros((1, 1, 1), bool))
    return {
        "weight of allocations": lambda: Weigher(Problem(1, 1, ())).weights(one, np.zeros(1)),
        "count of allocations above floors": lambda: compiled(count_reaching)(
            floats, np.zeros((0, 1)), scores
        ),
        "moves of annealing": lambda: compiled(propose)(walkers, rules, floats, walkers),
    }
