"""The envy graph that `envy_cycle` and `efm_mixed` share, and the rotation along its cycles."""

from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import allocating_kernel, inline_kernel, kernel
from subdiv.kernels.division import NOBODY, Division, count_agents, note, ticks


class EnvyGraph(NamedTuple):
    worth: np.ndarray  # [agent, holder] what the holder's bundle is worth to the agent
    # [holder] one agent who envies the holder, or NOBODY. In `efm_mixed` she may be indifferent.
    admirer: np.ndarray


@allocating_kernel
def empty_graph(state: Division) -> EnvyGraph:
    """The graph while every bundle is empty."""
    agents = count_agents(state)
    return EnvyGraph(np.zeros((agents, agents), state.value.dtype), np.zeros(agents, np.int64))


@inline_kernel
def add_whole_good(state: Division, graph: EnvyGraph, holder: int, good: int) -> None:
    """Record that the holder has received all of the good."""
    for agent in range(count_agents(state)):
        graph.worth[agent, holder] += state.value[agent, good] * ticks(state)


@kernel
def mark_envied(graph: EnvyGraph) -> int:
    """Make each agent's admirer the first who envies her. Return how many have none."""
    agents = len(graph.admirer)
    unenvied = 0
    for holder in range(agents):
        graph.admirer[holder] = NOBODY
        for agent in range(agents):
            if graph.worth[agent, holder] > graph.worth[agent, agent]:
                graph.admirer[holder] = agent
                break
        if graph.admirer[holder] == NOBODY:
            unenvied += 1
    return unenvied


@kernel
def rotate_bundles(state: Division, graph: EnvyGraph) -> None:
    """Pass each bundle on a cycle to its admirer. Every agent must have one."""
    first = 0
    for _ in range(count_agents(state)):  # after n steps a walk can only be on a cycle
        first = graph.admirer[first]
    taker = graph.admirer[first]
    while taker != first:
        _swap_bundles(state, graph, first, taker)
        taker = graph.admirer[taker]
    note(state, NOBODY, "bundles move along a cycle of envy, which leaves nobody worse off")
    for agent in range(count_agents(state)):
        note(state, agent, "now holds this bundle")


@inline_kernel
def _swap_bundles(state: Division, graph: EnvyGraph, one: int, other: int) -> None:
    held, worth = state.held, graph.worth
    for segment in range(len(state.free)):
        held[one, segment], held[other, segment] = held[other, segment], held[one, segment]
    for agent in range(count_agents(state)):
        worth[agent, one], worth[agent, other] = worth[agent, other], worth[agent, one]
