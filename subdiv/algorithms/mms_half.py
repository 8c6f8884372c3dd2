"""Algorithm 4: half the maximin share for any number of agents.

Algorithm 1 serves those for whom one good is worth half a share. Then comes bag filling: goods go
into a bag until some waiting agent values it at half her share, and she takes it. No single good is
worth that much by then, so the bag is worth less than a share to each of the others.

The printed algorithm stops with goods unallocated. Here the last agent takes all that remains.
"""

from enum import IntEnum

from subdiv.algorithms.high_valued import Served, serve_high_valued
from subdiv.kernels.decorators import kernel
from subdiv.kernels.division import (
    HALF,
    Division,
    count_agents,
    count_goods,
    count_waiting,
    evaluate,
    give_rest_to_last_agent,
    note,
    reaches,
    serve_goods,
)


class Branch(IntEnum):
    ONE_AGENT = 0
    HIGH_VALUED = 1
    HIGH_VALUED_THEN_BAGS = 2
    BAGS = 3


@kernel
def mms_half(state: Division) -> Branch:
    """A 1/2-MMS allocation (Theorem 3.15), in O(nm + n^2) once the shares are known."""
    served = serve_high_valued(state, HALF)
    if count_waiting(state) == 0:
        return Branch.ONE_AGENT if served == Served.NO_ONE else Branch.HIGH_VALUED
    _fill_bags(state)
    return Branch.BAGS if served == Served.NO_ONE else Branch.HIGH_VALUED_THEN_BAGS


@kernel
def _fill_bags(state: Division) -> None:
    start = 0
    while count_waiting(state) > 1:
        stop, taker = _first_bag_worth_half(state, start)
        serve_goods(state, taker, start, stop)
        note(state, taker, "is the first to value the bag at half her maximin share")
        start = stop
    give_rest_to_last_agent(state)


@kernel
def _first_bag_worth_half(state: Division, start: int) -> tuple[int, int]:
    """Add goods from `start` on. Return where the bag ends, and who takes it."""
    for agent in range(count_agents(state)):
        state.bag_worth[agent] = 0
    for good in range(start, count_goods(state)):
        for agent in range(count_agents(state)):
            if state.waiting[agent]:
                state.bag_worth[agent] += evaluate(state, agent, good)
                if reaches(state, agent, state.bag_worth[agent], HALF):
                    return good + 1, agent
    raise AssertionError("Theorem 3.15 promises enough goods for every bag")
