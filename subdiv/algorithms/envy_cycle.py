"""Baseline: envy-cycle elimination, which hands out every good whole, blind to divisibility.

From Lipton, Markakis, Mossel and Saberi, "On Approximately Fair Allocations of Indivisible Goods".

Each good goes to an agent whom nobody envies, so that any new envy ends if that good is taken away.
When everyone is envied, bundles move along a cycle of envy until someone is not. The source allows
any order of the goods. Here the agent who is next picks her favourite.

The result is always EF1 in whole goods, but EF1M does not forgive a good that the envious agent can
divide. It can be wasteful.
"""

from enum import IntEnum

from subdiv.algorithms.envy_graph import (
    EnvyGraph,
    add_whole_good,
    empty_graph,
    mark_envied,
    rotate_bundles,
)
from subdiv.kernels.decorators import allocating_kernel, inline_kernel
from subdiv.kernels.division import (
    NOBODY,
    NOTHING,
    Division,
    count_agents,
    count_goods,
    favourite,
    give,
    is_whole,
    note,
)


class Branch(IntEnum):
    PICKS = 0
    PICKS_AND_CYCLES = 1


@allocating_kernel
def envy_cycle(state: Division) -> Branch:
    """A complete allocation that is EF1, and so EF1M if nothing is divisible.

    Each good costs O(n^2). There are at most nm rotations, each of O(n^2 + nm).
    """
    graph = empty_graph(state)
    branch = Branch.PICKS
    for first_left in range(count_goods(state)):
        while is_whole(state, first_left):
            while mark_envied(graph) == 0:
                rotate_bundles(state, graph)
                branch = Branch.PICKS_AND_CYCLES
            _serve_unenvied(state, graph, first_left)
    return branch


@inline_kernel
def _serve_unenvied(state: Division, graph: EnvyGraph, first_left: int) -> None:
    """Give one good to an agent whom nobody envies, if possible to one who has a use for it."""
    first_unenvied = NOBODY
    for agent in range(count_agents(state)):
        if graph.admirer[agent] == NOBODY:
            good = favourite(state, agent)
            if good != NOTHING:
                give(state, agent, good)
                add_whole_good(state, graph, agent, good)
                note(state, agent, "is envied by nobody, and picks her favourite remaining good")
                return
            if first_unenvied == NOBODY:
                first_unenvied = agent
    give(state, first_unenvied, first_left)
    add_whole_good(state, graph, first_unenvied, first_left)
    note(state, first_unenvied, "is envied by nobody, and takes a good that only the envied value")
