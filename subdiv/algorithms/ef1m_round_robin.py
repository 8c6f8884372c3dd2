"""Algorithm 6, with the split of S2: EF1M and non-wasteful for any number of agents.

The goods that several agents can divide (the paper's S2) are split equally among them. The others
(S1) go whole, by a round robin whose order is chosen anew in each round.

Each round builds the priority graph, the paper's G_k. Its nodes are the agents who have yet to
pick, which `waiting` marks. An agent's one edge leads to whoever can divide her favourite good.
A cycle or a path of this graph picks at once, so that nobody takes a good before its divider has
had her turn.

The printed algorithm drops agents who value nothing left only after a pick, so on `0 / 2` its first
pick is wasteful. The code also drops them beforehand, and counts an edge only while the agent that
it points to has yet to pick in the round.

`label` holds the one agent who can divide each good of S1, or NOBODY.
"""

import math
from enum import IntEnum

from subdiv.kernels.decorators import inline_kernel, kernel
from subdiv.kernels.division import (
    NOBODY,
    NOTHING,
    Division,
    count_agents,
    count_goods,
    favourite,
    give,
    give_slice,
    most_ticks,
    note,
    ticks,
    use_ticks,
)


class Branch(IntEnum):
    """The most involved group that picked at once. An edge to herself leaves her alone."""

    NO_PICKS = 0
    SINGLE_PICKS = 1
    PATH = 2
    CYCLE = 3


@kernel
def ef1m_round_robin(state: Division) -> Branch:
    """An EF1M and non-wasteful allocation (Theorem 4.7), in O(nm) once the goods are ranked."""
    _split_shared_goods(state)
    _label_dividers(state)
    branch = Branch.NO_PICKS
    while _start_round(state):
        for agent in range(count_agents(state)):
            while state.waiting[agent] and favourite(state, agent) != NOTHING:
                group = _pick_together(state, agent)
                if group > branch:
                    branch = group
    return branch


@kernel
def _split_shared_goods(state: Division) -> None:
    """Split each good that several agents can divide (S2) equally among them."""
    # The least common multiple of the numbers of dividers, unless it grows too large on the way.
    resolution = 1
    for good in range(count_goods(state)):
        dividers = _count_dividers(state, good)
        if dividers > 1 and resolution <= most_ticks(state):
            resolution *= dividers // math.gcd(resolution, dividers)
    use_ticks(state, resolution)
    for good in range(count_goods(state)):
        dividers = _count_dividers(state, good)
        for agent in range(count_agents(state)):
            if dividers > 1 and state.divisible[agent, good]:
                give_slice(state, agent, good, ticks(state) // dividers)
    if resolution > 1:
        for agent in range(count_agents(state)):
            note(state, agent, "gets an equal part of each good that she and others can divide")


@inline_kernel
def _label_dividers(state: Division) -> None:
    """Label each good with its divider. Those with several are gone, and their labels unused."""
    for good in range(count_goods(state)):
        state.label[good] = NOBODY
        for agent in range(count_agents(state)):
            if state.divisible[agent, good]:
                state.label[good] = agent


@inline_kernel
def _count_dividers(state: Division, good: int) -> int:
    count = 0
    for agent in range(count_agents(state)):
        if state.divisible[agent, good]:
            count += 1
    return count


@inline_kernel
def _start_round(state: Division) -> bool:
    """Admit the agents who value a remaining good, and say whether there is one."""
    anyone = False
    for agent in range(count_agents(state)):
        state.waiting[agent] = favourite(state, agent) != NOTHING
        anyone = anyone or state.waiting[agent]
    return anyone


@inline_kernel
def _priority_edge(state: Division, agent: int) -> int:
    """Where her edge in the priority graph leads, or NOBODY if she has none."""
    divider = state.label[favourite(state, agent)]
    return divider if divider != NOBODY and state.waiting[divider] else NOBODY


@inline_kernel
def _pick_together(state: Division, start: int) -> Branch:
    """Follow the edges from `start`. The path, or the cycle that it runs into, picks at once."""
    agent = start
    group = Branch.CYCLE
    for _ in range(count_agents(state)):  # after n steps a walk can only be on a cycle
        following = _priority_edge(state, agent)
        if following == agent:
            break
        if following == NOBODY:
            agent = start
            group = Branch.PATH
            break
        agent = following
    size = 0
    while agent != NOBODY:
        state.waiting[agent] = False
        following = _priority_edge(state, agent)
        give(state, agent, favourite(state, agent))
        note(state, agent, "picks her favourite remaining good")
        agent = following
        size += 1
    return group if size > 1 else Branch.SINGLE_PICKS
