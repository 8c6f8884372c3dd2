"""Carry values and allocations from the exact `Division` to the local search, and back.

The items of the local search are first the goods, and then, if there are cakes, their segments. The
`Division` must be at the resolution DEFAULT_TICKS, which is the length of an item.
"""

import numpy as np

from subdiv.kernels.arithmetic import to_float
from subdiv.kernels.decorators import Number, kernel
from subdiv.kernels.division import DEFAULT_TICKS, Division, count_agents, count_goods, segments
from subdiv.polish.solution import Solution
from subdiv.polish.starts import CUTTER

# An item counts as no less and no more than these multiples of a share. Beyond them it makes no
# difference to the local search, and would vanish in its floats or swamp them.
_LEAST_WORTH = 1e-12
_MOST_WORTH = 1e3


@kernel
def read_goods(state: Division, solution: Solution) -> None:
    """Fill in the values of a solution whose items are the goods."""
    for agent in range(count_agents(state)):
        solution.has_share[agent] = state.share[agent] > 0
        for good in range(count_goods(state)):
            solution.gain[agent, good] = _gain(state, agent, state.value[agent, good])
            solution.divisible[agent, good] = state.divisible[agent, good]


@kernel
def allocation_to_start(state: Division, start: np.ndarray) -> None:
    """Write the allocation as ticks of goods. A part of a cake is the mean over its segments.

    Parts are rounded down, and the last holder of a good gets the ticks that this leaves over.
    """
    for good in range(count_goods(state)):
        given = 0
        last_holder = 0
        for agent in range(count_agents(state)):
            held = 0
            for segment in segments(state, good):
                held += state.held[agent, segment]
            start[agent, good] = held // len(segments(state, good))
            given += start[agent, good]
            if held > 0:
                last_holder = agent
        if given > 0:
            start[last_holder, good] += DEFAULT_TICKS - given


@kernel
def partition_to_start(state: Division, start: np.ndarray) -> None:
    """Write the cutter's maximin partition as [bundle, good], without her divisible goods."""
    for good in range(count_goods(state)):
        if not state.divisible[CUTTER, good]:
            start[state.bundle_of[CUTTER, good], good] = DEFAULT_TICKS


@kernel
def read_segments(state: Division, solution: Solution, start: np.ndarray) -> None:
    """Fill in the values of a solution whose items are the segments, and the allocation as a start.

    A good whose holder cannot divide it must stay in one piece. So its segments are given no value
    to anyone else, which keeps them where they are.
    """
    for agent in range(count_agents(state)):
        solution.has_share[agent] = state.share[agent] > 0
    for good in range(count_goods(state)):
        must_stay = False
        for agent in range(count_agents(state)):
            if (
                state.held[agent, state.first_segment[good]] > 0
                and not state.divisible[agent, good]
            ):
                must_stay = True
        for agent in range(count_agents(state)):
            for segment in segments(state, good):
                start[agent, segment] = state.held[agent, segment]
                if not must_stay:
                    value = state.segment_value[agent, segment]
                    solution.gain[agent, segment] = _gain(state, agent, value)
                    solution.divisible[agent, segment] = state.divisible[agent, good]
                elif start[agent, segment] > 0:
                    whole_gain = _gain(state, agent, state.value[agent, good])
                    solution.gain[agent, segment] = whole_gain / len(segments(state, good))


@kernel
def write_allocation(solution: Solution, state: Division) -> None:
    """Copy the solution's allocation back. Part of a good is that part of each of its segments."""
    items_are_goods = solution.amount.shape[1] == count_goods(state)
    for agent in range(count_agents(state)):
        for good in range(count_goods(state)):
            for segment in segments(state, good):
                item = good if items_are_goods else segment
                state.held[agent, segment] = int(solution.amount[agent, item])


@kernel
def utility(state: Division, agent: int) -> Number:
    """Return her exact utility in value x ticks, provided that she holds no useless piece."""
    worth = 0
    for good in range(count_goods(state)):
        if state.divisible[agent, good]:
            for segment in segments(state, good):
                worth += state.segment_value[agent, segment] * state.held[agent, segment]
        else:
            worth += state.value[agent, good] * state.held[agent, state.first_segment[good]]
    return worth


@kernel
def _gain(state: Division, agent: int, value: Number) -> float:
    """Return what one tick of an item of this value adds to her ratio.

    If her maximin share is 0, 1/n of her total value stands in for it.
    """
    if value == 0:
        return 0.0
    if state.share[agent] > 0:
        worth = to_float(value * state.share_divisor[agent], state.share[agent])
    else:
        worth = to_float(value * count_agents(state), state.total[agent])
    return min(max(worth, _LEAST_WORTH), _MOST_WORTH) / DEFAULT_TICKS
