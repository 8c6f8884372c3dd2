"""Count the allocations that pass, so that "none exists" gets a slope.

Each counts for a little more the more room it has to spare. These numbers only steer a search.
"""

from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import inline_kernel, kernel
from subdiv.solvers.searches.envy import NOTION_CODES

_EF, _EFXM, _EFM, _EF1M = range(len(NOTION_CODES))

#: An allocation counts for 1, and this much more for each unit of room, up to the most.
_PER_ROOM, _MOST_ROOM = 10.0, 0.25
#: A rounding error, and the part of a discarded good that its divider must leave.
_TINY, _CRUMB = 1e-9, 1e-7
_NOTHING_YET = -1.0


def count_reaching(values: np.ndarray, floors: np.ndarray, counts: np.ndarray) -> None:
    """For each instance, the allocations of whole goods in which every agent reaches her floor.

    A dynamic program over sets of goods, as bit masks. It costs O(n 3^m) at most.
    """
    rows, agents, goods = values.shape
    everything = (1 << goods) - 1
    worth, weight = np.zeros(everything + 1), np.zeros((agents, everything + 1))
    ways, size = np.zeros((agents, everything + 1)), np.zeros(everything + 1, np.int64)
    fewest = np.zeros(agents + 1, np.int64)  # goods that the agents from this one on need
    for mask in range(1, everything + 1):
        size[mask] = size[mask >> 1] + (mask & 1)
    for row in range(rows):
        for agent in range(agents - 1, -1, -1):
            least = _weigh(values[row, agent], floors[row, agent], worth, size, weight[agent])
            fewest[agent] = fewest[agent + 1] + least
        counts[row] = _count_splits(weight, size, fewest, ways)


@kernel
def _weigh(
    values: np.ndarray, floor: float, worth: np.ndarray, size: np.ndarray, weight: np.ndarray
) -> int:
    """Fill in the weight of each bundle, 0 below the floor. Returns the fewest goods that do."""
    for good in range(len(values)):
        part = values[good] / floor if floor > 0 else 0.0
        lower, upper = worth[: 1 << good], worth[1 << good : 2 << good]
        for mask in range(len(lower)):
            upper[mask] = lower[mask] + part
    fewest, bar = len(values) + 1, 1 - _TINY if floor > 0 else -1.0
    for mask in range(len(worth)):
        weight[mask] = (
            1 + _PER_ROOM * min(worth[mask] - bar, _MOST_ROOM) if worth[mask] >= bar else 0.0
        )
        fewest = min(fewest, size[mask] if worth[mask] >= bar else fewest)
    return fewest


@kernel
def _count_splits(
    weight: np.ndarray, size: np.ndarray, fewest: np.ndarray, ways: np.ndarray
) -> float:
    """`ways[a, left]` counts how the agents before a can be served so that `left` remains."""
    agents, everything = len(weight), len(size) - 1
    if agents == 1:
        return weight[0, everything]
    for agent in range(agents - 1):
        for left in range(everything + 1):
            ways[agent, left] = weight[0, everything - left] if agent == 1 else 0.0
    ways[0, everything], total = 1.0, 0.0
    for agent in range(min(1, agents - 2), agents - 1):
        hers, last, after = weight[agent], weight[agents - 1], ways[agent + 1]
        for left in range(everything + 1):
            before = ways[agent, left]
            if before == 0 or size[left] < fewest[agent] or hers[left] == 0 or last[left] == 0:
                continue
            # Each subset in turn. Unsigned numbers spare a test for each index.
            goods, step = np.uint64(left), np.uint64(everything + 1 - left)
            taken, splits = goods, 0.0
            for _ in range(1 << size[left]):
                if agent == agents - 2:
                    splits += hers[taken] * last[goods ^ taken]
                else:
                    after[goods ^ taken] += before * hers[taken]
                taken = (taken + step) & goods
            total += before * splits
    return total


class _Tree(NamedTuple):
    """A depth-first search that places one good at each depth. [d] is the state before good d."""

    value: np.ndarray  # [good, agent], as a part of her total
    divisible: np.ndarray  # [good, agent]
    rest: np.ndarray  # [d, agent]: the worth of the goods from d on
    best: np.ndarray  # [d, agent]: the worth of the best of them
    place: np.ndarray  # [d]: an agent, or n for discarded, or n + 1 for shared in full
    discarded: np.ndarray  # [d]
    need: np.ndarray  # [d, agent]: what she must have so as to envy nobody
    open_worth: np.ndarray  # [d, agent]: of goods that she can divide and nobody holds whole
    worth: np.ndarray  # [holder, agent]
    forgiven: np.ndarray  # [holder, agent]
    before: np.ndarray  # [d, 2, agent]: the holder's row of those two, to go back to
    part: np.ndarray  # [agent]: of good 0, if it is shared
    rival_place: np.ndarray  # [d]: in the search for a Pareto improvement
    rival_lack: np.ndarray  # [d, agent]


def count_fair(
    values: np.ndarray,
    divisible: np.ndarray,
    notion: int,
    discards: int,
    pareto: bool,
    limits: np.ndarray,
    counts: np.ndarray,
) -> None:
    """For each instance, the non-wasteful allocations that satisfy a notion, up to its limit.

    Only good 0 may have several dividers. If it has, just one way to cut it is tried for each
    placing of the others, so a count of 0 may be wrong.
    """
    rows, agents, goods = values.shape
    tables = np.zeros((6, goods + 1, agents))
    tree = _Tree(
        tables[0],
        np.zeros((goods + 1, agents), np.bool_),
        tables[1],
        tables[2],
        np.zeros(goods + 1, np.int64),
        np.zeros(goods + 1, np.int64),
        tables[3],
        tables[4],
        np.zeros((agents, agents)),
        np.zeros((agents, agents)),
        np.zeros((goods, 2, agents)),
        np.zeros(agents),
        np.zeros(goods + 1, np.int64),
        tables[5],
    )
    for row in range(rows):
        valued = _plant_tree(tree, values[row], divisible[row])
        counts[row] = _walk(tree, valued, notion, discards, pareto, limits[row])


@kernel
def _plant_tree(tree: _Tree, values: np.ndarray, divisible: np.ndarray) -> int:
    """Copy in the goods that somebody values, and count them. Large ones go first, to prune."""
    agents, goods = values.shape
    totals, valued, sizes = tree.part, 0, tree.rival_lack[:, 0]
    for agent in range(agents):
        totals[agent] = 0
        for good in range(goods):
            totals[agent] += values[agent, good]
    for good in range(goods):
        size, dividers = 0.0, 0
        for agent in range(agents):
            size += values[agent, good] / max(totals[agent], 1)
            dividers += divisible[agent, good] and values[agent, good] > 0
        if size > 0:
            size, depth = size + agents * (dividers > 1), valued
            while depth > 0 and sizes[depth - 1] < size:
                sizes[depth], tree.place[depth] = sizes[depth - 1], tree.place[depth - 1]
                depth -= 1
            sizes[depth], tree.place[depth], valued = size, good, valued + 1
    for agent in range(agents):
        tree.rest[valued, agent] = tree.best[valued, agent] = 0
        for depth in range(valued - 1, -1, -1):
            value = values[agent, tree.place[depth]] / max(totals[agent], 1)
            tree.value[depth, agent] = value
            tree.divisible[depth, agent] = divisible[agent, tree.place[depth]] and value > 0
            tree.rest[depth, agent] = tree.rest[depth + 1, agent] + value
            tree.best[depth, agent] = max(tree.best[depth + 1, agent], value)
        for holder in range(agents):
            tree.worth[holder, agent], tree.forgiven[holder, agent] = 0, _NOTHING_YET
    return valued


@kernel
def _walk(tree: _Tree, goods: int, notion: int, discards: int, pareto: bool, limit: float) -> float:
    agents, dividers, count, depth = len(tree.worth), 0, 0.0, 0
    if goods == 0:
        return np.inf
    for agent in range(agents):
        dividers += tree.divisible[0, agent]
    tree.place[0] = -1
    while depth >= 0 and count <= limit:
        place = tree.place[depth]
        if 0 <= place < agents:
            for agent in range(agents):
                tree.worth[place, agent] = tree.before[depth, 0, agent]
                tree.forgiven[place, agent] = tree.before[depth, 1, agent]
        place += 1
        while place < agents and tree.value[depth, place] == 0:
            place += 1
        if place == agents and tree.discarded[depth] == discards:
            place += 1
        if place > agents + (depth == 0 and dividers > 1):
            depth -= 1
            continue
        _put(tree, depth, place, notion)
        if _is_hopeless(tree, depth + 1, goods) or (pareto and _swap_improves(tree, depth)):
            continue
        if depth + 1 < goods:
            depth += 1
            tree.place[depth] = -1
            continue
        is_cut = dividers > 1 and tree.place[0] >= agents
        room = _room(tree, goods, notion, is_cut)
        if room >= 0 and not (pareto and _is_dominated(tree, goods, dividers > 1)):
            count += 1 + _PER_ROOM * room
    return count


@inline_kernel
def _put(tree: _Tree, depth: int, place: int, notion: int) -> None:
    agents = len(tree.worth)
    tree.place[depth], tree.discarded[depth + 1] = place, tree.discarded[depth] + (place == agents)
    for agent in range(agents):
        value, can_divide = tree.value[depth, agent], tree.divisible[depth, agent]
        need, open_worth = tree.need[depth, agent], tree.open_worth[depth, agent]
        if place >= agents:
            open_worth += value * can_divide
        else:
            worth, forgiven = tree.worth[place, agent], tree.forgiven[place, agent]
            tree.before[depth, 0, agent], tree.before[depth, 1, agent] = worth, forgiven
            if value > 0:
                worth, forgiven = worth + value, _forgiven(notion, forgiven, value, can_divide)
                tree.worth[place, agent], tree.forgiven[place, agent] = worth, forgiven
                if agent != place:
                    need = max(need, worth - max(forgiven, 0.0))
        tree.need[depth + 1, agent], tree.open_worth[depth + 1, agent] = need, open_worth


@inline_kernel
def _forgiven(notion: int, before: float, value: float, can_divide: bool) -> float:
    """The envy that an agent forgives a bundle, once it gains a good that she values."""
    if notion == _EF1M:
        return before if can_divide else max(before, value)
    if notion == _EF or can_divide or before == 0:
        return 0.0
    return min(before, value) if notion == _EFXM and before > 0 else max(before, value)


@inline_kernel
def _is_hopeless(tree: _Tree, depth: int, goods: int) -> bool:
    """What an agent needs only grows, so the goods that are left must make up for it."""
    spare = goods - depth
    for agent in range(len(tree.worth)):
        has = tree.worth[agent, agent] + tree.open_worth[depth, agent]
        lack = tree.need[depth, agent] - has - _TINY
        if lack > tree.rest[depth, agent]:
            return True
        spare -= (lack > 0) + (lack > tree.best[depth, agent])
    return spare < 0


@inline_kernel
def _swap_improves(tree: _Tree, depth: int) -> bool:
    agents, one = len(tree.worth), tree.place[depth]
    for earlier in range(depth):
        other = tree.place[earlier]
        if one < agents and other < agents:
            gain = tree.value[earlier, one] - tree.value[depth, one]
            other_gain = tree.value[depth, other] - tree.value[earlier, other]
            if min(gain, other_gain) >= 0 and gain + other_gain > 0:
                return True
    return False


@kernel
def _room(tree: _Tree, goods: int, notion: int, is_cut: bool) -> float:
    """The least that an agent has beyond her need. Negative if the allocation fails."""
    room = _MOST_ROOM
    for agent in range(len(tree.worth)):
        tree.part[agent] = 0
        if tree.need[goods, agent] > _TINY and not (is_cut and tree.divisible[0, agent]):
            nearly = tree.open_worth[goods, agent]  # she can have all but a crumb of this
            spare = tree.worth[agent, agent] + nearly - tree.need[goods, agent]
            room = min(room, spare + (-_TINY if nearly > 0 else _TINY))
    return min(room, _cut_shared_good(tree, goods, notion) / 4) if is_cut and room >= 0 else room


@kernel
def _cut_shared_good(tree: _Tree, goods: int, notion: int) -> float:
    """Raise each divider's part until none envies. Returns what that leaves of the good."""
    agents, left, dividers = len(tree.worth), 1.0, 0
    is_complete = tree.place[0] > agents
    for _ in range(2 * agents):
        is_settled, left, dividers = True, 1 + _TINY, 0
        for agent in range(agents):
            if tree.divisible[0, agent]:
                value, need = tree.value[0, agent], tree.need[goods, agent]
                for holder in range(agents):
                    holds = tree.part[holder] > 0 or (is_complete and tree.divisible[0, holder])
                    if holds and holder != agent:
                        forgiven = max(tree.forgiven[holder, agent], 0.0) * (notion == _EF1M)
                        seen = tree.worth[holder, agent] + tree.part[holder] * value
                        need = max(need, seen - forgiven)
                nearly = max(tree.open_worth[goods, agent] - value - _CRUMB, 0.0)
                has = tree.worth[agent, agent] + nearly
                if (need - has) / value > tree.part[agent] + _TINY:
                    tree.part[agent], is_settled = (need - has) / value, False
                if tree.part[agent] > 1 - _TINY:  # the others would then see it
                    return -1.0
                left, dividers = left - tree.part[agent], dividers + 1
        if is_settled:
            for agent in range(agents):
                tree.part[agent] += tree.divisible[0, agent] * (left - _TINY) / dividers
            return left
    return -1.0


@kernel
def _is_dominated(tree: _Tree, goods: int, is_shared: bool) -> bool:
    """Whether another allocation harms nobody and helps somebody. It may cut a shared good 0."""
    agents, place, lack, depth = len(tree.worth), tree.rival_place, tree.rival_lack, 0
    for agent in range(agents):
        lack[0, agent] = tree.worth[agent, agent] + tree.part[agent] * tree.value[0, agent]
    place[0] = -1
    while depth >= 0:
        place[depth] += 1
        if place[depth] >= agents + (depth == 0 and is_shared):
            depth -= 1
            continue
        is_cut, spare, needed, gain = place[0] == agents, goods - depth - 1, 0.0, 0.0
        for agent in range(agents):
            short = lack[depth, agent] - tree.value[depth, agent] * (place[depth] == agent)
            lack[depth + 1, agent], gain = short, gain + max(-short, 0.0)
            if is_cut and tree.divisible[0, agent]:
                needed += max(short - tree.rest[depth + 1, agent], 0.0) / tree.value[0, agent]
            elif short > _TINY:
                spare -= 1 if short <= tree.rest[depth + 1, agent] + _TINY else goods
        if spare < 0 or needed > 1 + _TINY:
            continue
        if depth + 1 < goods:
            depth += 1
            place[depth] = -1
        elif gain > _TINY or (is_cut and needed < 1 - _TINY):
            return True
    return False
