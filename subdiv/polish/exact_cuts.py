"""The last pass of `mms_polished` on a single instance: few cuts, each exactly where it is best.

The local search cuts at whole ticks and only ever looks at two agents. So it may leave more cuts
than needed, and ratios (utility over maximin share) that are nearly but not quite equal. This pass
mends both in exact fractions, and never lowers the worst ratio.

It works on the sharing graph, which joins each agent to the segments of which she holds a part but
not all. A good that is not a cake is one segment.

1. Cancel the cycles. Around a cycle, each agent passes some of one segment to the next agent, in
   amounts that leave all but the last indifferent. Everything is linear, so in one of the two
   directions the last does not lose either. Go that way until some part is gone, which removes an
   edge. In the end the graph is a forest, which has at most n - 1 cuts.
2. Equalise each tree. One way to cut its segments gives all its agents the same ratio, if parts may
   be negative. That ratio is at least their worst, since in a tree no change of the cuts makes
   everyone lose. Move towards it in a straight line, on which each ratio moves steadily to the
   common one. If a part vanishes on the way, stop there: the tree has split, so start again.

With the values 1d 0 / 8d 9d / 0 1d, the middle agent shares a good with each of the others, and the
shares are 1/3, 17/3 and 1/3. At a common ratio t, the outer agents take t/3 of their goods and
leave her 17 - 17t/3. That must be 17t/3, so t = 3/2.

>>> import subdiv
>>> instance = subdiv.Instance([[1, 0], [8, 9], [0, 1]], divisible=True)
>>> subdiv.allocate(instance, "mms_polished")
Allocation([['1/2', '0'], ['1/2', '1/2'], ['0', '1/2']])
"""

from fractions import Fraction

import numpy as np

from subdiv.kernels.decorators import compiled_as
from subdiv.kernels.division import NOTHING, Division, ticks
from subdiv.polish.translate import utility

#: An agent and a segment: an edge of the sharing graph, and an index into `Division.held`.
Edge = tuple[int, int]
#: A number of ticks for each of some edges.
Amounts = dict[Edge, Fraction]


def _keep_whole_ticks(state: Division) -> None:
    pass


@compiled_as(_keep_whole_ticks)
def make_cuts_exact(state: Division) -> None:
    """Run both steps, if this division is one that may be cut exactly."""
    if state.log is None:
        return
    while cycle := _find_cycle(_sharing_graph(state)):
        _cancel_cycle(state, cycle)
    has_split = True
    while has_split:
        has_split = False
        for tree in _trees(_sharing_graph(state)):
            has_split = _equalise(state, tree)
            if has_split:
                break


def _sharing_graph(state: Division) -> np.ndarray:
    """Return, for each agent and segment, whether there is an edge."""
    return (state.held > 0) & (state.held < ticks(state))


def _find_cycle(graph: np.ndarray) -> list[Edge]:
    """Return a cycle's agents, each with the segment that she shares with the next, or else []."""
    core = _without_leaves(graph)
    if not core.any():
        return []
    # With no leaves, a walk never has to turn back, and so must meet itself.
    agents: list[int] = []
    segments: list[int] = []
    agent = int(np.flatnonzero(core.any(axis=1))[0])
    segment = NOTHING
    while agent not in agents:
        segment = _first_other(core[agent], segment)
        if segment in segments:
            start = segments.index(segment) + 1
            return [*zip(agents[start:], segments[start:], strict=True), (agent, segment)]
        agents.append(agent)
        segments.append(segment)
        agent = _first_other(core[:, segment], agent)
    start = agents.index(agent)
    return list(zip(agents[start:], segments[start:], strict=True))


def _without_leaves(graph: np.ndarray) -> np.ndarray:
    """Remove the edges of agents and segments that have only one, until there are no such."""
    while True:
        is_inner_segment = graph.sum(axis=0) > 1
        is_inner_agent = graph.sum(axis=1) > 1
        smaller = graph & is_inner_segment & is_inner_agent[:, None]
        if np.array_equal(smaller, graph):
            return graph
        graph = smaller


def _first_other(is_neighbour: np.ndarray, previous: int) -> int:
    return next(node for node in np.flatnonzero(is_neighbour).tolist() if node != previous)


def _cancel_cycle(state: Division, cycle: list[Edge]) -> None:
    """Pass parts around the cycle, in the direction that harms nobody, until one is gone."""
    value = state.segment_value
    last_agent, last_segment = cycle[-1]
    # The first agent receives one tick, and each passes on what is worth as much to her.
    change: Amounts = {}
    received = last_segment
    amount = Fraction(1)
    for agent, passed in cycle:
        change[agent, received] = amount
        amount *= Fraction(value[agent, received], value[agent, passed])
        change[agent, passed] = -amount
        received = passed
    # But the last agent passes on just that one tick. She loses if `amount` is less.
    change[last_agent, last_segment] = Fraction(-1)
    if amount < 1:
        change = {edge: -step for edge, step in change.items()}
    _apply(state, change, min(_times_until_gone(state, change)))


def _trees(forest: np.ndarray) -> list[list[Edge]]:
    """List each tree's agents from its root, each with the segment that links her to her parent."""
    trees = []
    seen: set[int] = set()
    for root in np.flatnonzero(forest.any(axis=1)).tolist():
        if root in seen:
            continue
        tree = [(root, NOTHING)]
        for agent, link in tree:  # which grows on the way
            seen.add(agent)
            for segment in np.flatnonzero(forest[agent]).tolist():
                if segment != link:
                    sharers = np.flatnonzero(forest[:, segment]).tolist()
                    tree += [(child, segment) for child in sharers if child != agent]
        trees.append(tree)
    return trees


def _equalise(state: Division, tree: list[Edge]) -> bool:
    """Move the tree's agents towards equal ratios. Return whether it split on the way."""
    if any(state.share[agent] == 0 for agent, _ in tree):  # she has no ratio
        return False
    # The root's shortfall is linear in the common ratio, so two trials tell where it is 0.
    shortfall_at_0, _ = _cut_for_ratio(state, tree, Fraction(0))
    shortfall_at_1, _ = _cut_for_ratio(state, tree, Fraction(1))
    _, amounts = _cut_for_ratio(state, tree, shortfall_at_0 / (shortfall_at_0 - shortfall_at_1))
    change = {edge: amount - state.held[edge] for edge, amount in amounts.items()}
    times = min([Fraction(1), *_times_until_gone(state, change)])
    _apply(state, change, times)
    return times < 1


def _cut_for_ratio(state: Division, tree: list[Edge], ratio: Fraction) -> tuple[Fraction, Amounts]:
    """Give all but the root exactly this ratio. Return her shortfall, and the ticks of each edge.

    From the leaves up, each agent gets what her children have left of the segments that she shares
    with them, and takes what she still needs from the one that she shares with her parent.
    """
    value = state.segment_value
    amounts: Amounts = {}
    left: dict[int, Fraction] = {}  # of each segment that a child has taken from
    for agent, link in reversed(tree):
        target = ratio * state.share[agent] * ticks(state) / state.share_divisor[agent]
        shortfall = target - utility(state, agent)
        for segment, amount in left.items():
            if segment != link and state.held[agent, segment] > 0:
                amounts[agent, segment] = amount
                shortfall -= value[agent, segment] * (amount - state.held[agent, segment])
        if link != NOTHING:
            amounts[agent, link] = state.held[agent, link] + shortfall / value[agent, link]
            left[link] = left.get(link, Fraction(ticks(state))) - amounts[agent, link]
    return shortfall, amounts


def _times_until_gone(state: Division, change: Amounts) -> list[Fraction]:
    """Return, for each part that a change shrinks, the multiple of the change that uses it up."""
    return [state.held[edge] / -step for edge, step in change.items() if step < 0]


def _apply(state: Division, change: Amounts, times: Fraction) -> None:
    for edge, step in change.items():
        state.held[edge] += times * step
