"""Baseline: EFM for agents who agree on which goods are divisible.

From Bei, Li, Liu, Liu and Lu, "Fair Division of Mixed Divisible and Indivisible Goods" (arXiv
1911.07048). Their cake is here the goods that everyone who values them can divide. All other goods
stay whole. A slice is the same part of each segment of the cake, so that equal slices are equal to
everyone.

1. Hand out the whole goods by round robin, which is EF1.
2. Find the largest addable set: agents whom nobody envies, and whose bundles nobody outside the set
   values as much as her own. Give them equal slices, until the cake ends or an outsider becomes
   indifferent to one of them. So nobody ever envies a bundle that holds a slice.
3. If that set is empty, pass bundles along a cycle of the envy graph. Go back to step 2.

The result can be wasteful. The resolution starts at 1, and is multiplied as each slice requires.
`label` says which goods are cake, and `bag_worth` holds each agent's value for all of the cake.
"""

import math
from enum import IntEnum

from subdiv.algorithms.envy_graph import (
    EnvyGraph,
    add_whole_good,
    empty_graph,
    mark_envied,
    rotate_bundles,
)
from subdiv.algorithms.round_robin import round_robin
from subdiv.kernels.arithmetic import ratio_is_less
from subdiv.kernels.decorators import Number, allocating_kernel, inline_kernel, kernel
from subdiv.kernels.division import (
    NOBODY,
    NOTHING,
    Division,
    count_agents,
    count_goods,
    give_slice,
    note,
    refine_ticks,
    segments,
    ticks,
    use_ticks,
)

WHOLE, CAKE = 0, 1


class Branch(IntEnum):
    WHOLE_GOODS = 0
    SLICES = 1
    SLICES_AND_CYCLES = 2


@allocating_kernel
def efm_mixed(state: Division) -> Branch:
    """A complete allocation that is EFM if the agents agree on divisibility.

    Each of the O(n^3) rounds costs O(n^3 + nm) at most.
    """
    use_ticks(state, 1)
    graph = empty_graph(state)
    cake_segment = _label_cake(state)
    _pick_whole_goods(state, graph)
    if cake_segment == NOTHING:
        return Branch.WHOLE_GOODS
    branch = Branch.SLICES
    while state.free[cake_segment] > 0:
        takers = _mark_all_but_addable(graph)
        if takers == 0:
            rotate_bundles(state, graph)
            branch = Branch.SLICES_AND_CYCLES
        else:
            length, divisor = _longest_slice(state, graph, state.free[cake_segment], takers)
            _refine_resolution(state, graph, divisor)
            _give_slices(state, graph, length)
    return branch


@kernel
def _label_cake(state: Division) -> int:
    """Label the goods, and return one segment of the cake, or NOTHING.

    All segments of the cake shrink alike, so that one tells how much is left.
    """
    cake_segment = NOTHING
    for good in range(count_goods(state)):
        valuers = dividers = 0
        for agent in range(count_agents(state)):
            if state.value[agent, good] > 0:
                valuers += 1
            if state.divisible[agent, good]:
                dividers += 1
        state.label[good] = CAKE if valuers > 0 and dividers == valuers else WHOLE
        if state.label[good] == CAKE:
            cake_segment = state.first_segment[good]
            for agent in range(count_agents(state)):
                state.bag_worth[agent] += state.value[agent, good]
    return cake_segment


@kernel
def _pick_whole_goods(state: Division, graph: EnvyGraph) -> None:
    """Run round robin with the cake out of reach, and enter the bundles in the graph."""
    _set_cake_free(state, 0)
    round_robin(state)
    _set_cake_free(state, ticks(state))
    for good in range(count_goods(state)):
        for holder in range(count_agents(state)):
            if state.held[holder, state.first_segment[good]] > 0:
                add_whole_good(state, graph, holder, good)


@inline_kernel
def _set_cake_free(state: Division, length: Number) -> None:
    for good in range(count_goods(state)):
        if state.label[good] == CAKE:
            for segment in segments(state, good):
                state.free[segment] = length


@kernel
def _mark_all_but_addable(graph: EnvyGraph) -> int:
    """Leave the largest addable set without admirers, and return its size.

    Nobody envies its members, and nobody outside it is indifferent to one. An indifferent admirer
    was marked before the agent whom she admires, so each cycle of admirers has some envy on it.
    """
    agents = len(graph.admirer)
    addable = mark_envied(graph)
    before = -1
    while addable != before:
        before = addable
        for agent in range(agents):
            for holder in range(agents):
                is_outsider = graph.admirer[agent] != NOBODY
                is_indifferent = graph.worth[agent, holder] == graph.worth[agent, agent]
                if is_outsider and is_indifferent and graph.admirer[holder] == NOBODY:
                    graph.admirer[holder] = agent
                    addable -= 1
    return addable


@kernel
def _longest_slice(
    state: Division, graph: EnvyGraph, left: Number, takers: int
) -> tuple[Number, Number]:
    """Return the ticks of each taker's slice in step 2, as a numerator and a divisor."""
    length, divisor = left, takers
    for outsider in range(count_agents(state)):
        if graph.admirer[outsider] != NOBODY and state.bag_worth[outsider] > 0:
            for taker in range(count_agents(state)):
                if graph.admirer[taker] == NOBODY:
                    lead = graph.worth[outsider, outsider] - graph.worth[outsider, taker]
                    if ratio_is_less(lead, state.bag_worth[outsider], length, divisor):
                        length, divisor = lead, state.bag_worth[outsider]
    common = math.gcd(length, divisor)
    return length // common, divisor // common


@kernel
def _refine_resolution(state: Division, graph: EnvyGraph, factor: Number) -> None:
    """Split each tick into `factor`, in the division and in the graph."""
    factor = refine_ticks(state, factor)
    for holder in range(count_agents(state)):
        for agent in range(count_agents(state)):
            graph.worth[agent, holder] *= factor


@kernel
def _give_slices(state: Division, graph: EnvyGraph, length: Number) -> None:
    if ticks(state) == 0:  # the resolution has outgrown int64, and the caller starts over
        return
    for taker in range(count_agents(state)):
        if graph.admirer[taker] == NOBODY:
            for good in range(count_goods(state)):
                if state.label[good] == CAKE:
                    give_slice(state, taker, good, length)
            for agent in range(count_agents(state)):
                graph.worth[agent, taker] += state.bag_worth[agent] * length
            note(state, taker, "gets a slice of the divisible goods that makes nobody envy her")
