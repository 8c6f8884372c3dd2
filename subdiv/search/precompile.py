"""Build the compiled loops of a worst-case search ahead of it, by calling each on no rows."""

import numpy as np

from subdiv.checks.envy import empty_views
from subdiv.engine.precompile import Builds
from subdiv.kernels.compiler import compiled
from subdiv.kernels.tables import Holdings
from subdiv.model.batch import Batch
from subdiv.search.counting import count_fair, count_reaching
from subdiv.search.slopes import measure_room
from subdiv.search.space import Space, Walkers, propose


def annealing_builds() -> Builds:
    """The arguments must have the types that a chain passes, or the chain would compile anew."""
    integers, flags = np.zeros((0, 1, 1), np.int64), np.zeros((0, 1, 1), bool)
    floats, scores = np.zeros((0, 1, 1)), np.zeros(0)
    walkers, rules = Walkers(integers, flags, integers), Space(1, 1).rules(1)
    goods = Batch(np.ones((1, 1, 1), np.int64), np.zeros((1, 1, 1), bool)).int64_tables
    holdings, views = Holdings(integers, np.zeros(0, np.int64)), empty_views(1, integers.dtype)
    return {
        "count of fair allocations": lambda: compiled(count_fair)(
            integers, flags, 0, 0, False, scores, scores
        ),
        "count of allocations above floors": lambda: compiled(count_reaching)(
            floats, np.zeros((0, 1)), scores
        ),
        "moves of annealing": lambda: compiled(propose)(walkers, rules, floats, walkers),
        "room before envy": lambda: compiled(measure_room)(goods, holdings, 0, views, scores),
    }
