"""The tree search for each share of a batch: cheap bounds, and then bisection between them.

A share is the highest level, or worth of the poorest bundle, over all partitions of the items (her
indivisible goods) into n bundles, with her divisible value to top them up. `bounds.py` gives a
first partition, whose level is the lower bound, and an upper bound. While they differ, choose a
target between them, and have `bin_completion.py` decide whether some partition reaches it.

- If one does, its level is the new lower bound, and local search may raise that further.
- If none does, the upper bound falls to the next possible level below the target. A level is the
  sum of k <= n loads and the divisible value, over k. So it is an integer over k, and with no
  divisible value a multiple of the sizes' greatest common divisor. The share cannot lie between two
  such numbers, and there are finitely many, so the bounds do meet.
- If the nodes allowed for that target run out, nothing is proven and neither bound moves. Later
  targets are chosen below it, if there is room.

So the choice of targets affects the time, and how far a budget goes, but never the truth of a
bound. It is not always the midpoint:

- The first target is the upper bound, which many items can usually reach. With an epsilon, it is
  the midpoint, since the bounds need not meet.
- Then midpoints alternate with the next level above the lower bound. The best partition is often
  optimal by then, and one refutation closes the share.

Take 5 5 4 4 3 3 3 and three bundles. The greedy loads are 11, 8 and 8, and the average is 9. The
first target is 9, and 5 + 4, 5 + 4 and 3 + 3 + 3 reach it.

>>> import subdiv
>>> instance = subdiv.Instance([[5, 5, 4, 4, 3, 3, 3]] * 3)
>>> subdiv.maximin_share(instance, 0, node_budget=0)
MaximinShare(lower=Fraction(8, 1), upper=Fraction(9, 1))
>>> subdiv.maximin_share(instance, 0)
MaximinShare(lower=Fraction(9, 1), upper=Fraction(9, 1))

`find_shares` is a state machine, so that it can pause between any two steps. Where it pauses has no
effect on the results.
"""

from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import allocating_kernel, inline_kernel, kernel
from subdiv.kernels.tables import Shares
from subdiv.shares.bin_completion import (
    PAUSED,
    REACHED,
    REFUTED,
    assign_item_codes,
    record_partition,
    search_target,
    start_target,
)
from subdiv.shares.bounds import improve_partition, partition_greedily, upper_bound
from subdiv.shares.levels import (
    Level,
    common_unit,
    is_below,
    level_above,
    level_below,
    level_of_loads,
)
from subdiv.shares.workspace import STATE_DTYPE, STATE_SIZE, State, Workspace, workspace_in

#: Kernels take epsilon in whole parts of this, rounded down, which only makes it stricter.
EPSILON_PARTS = 2**20

# The values of `State.phase`.
_NEW_SHARE = 0  # the agent's goods have yet to be read
_NEW_PARTITION = 1  # local search may still improve the best partition
_BETWEEN_TARGETS = 2
_SEARCHING_TARGET = 3

# Up to this many items, bin completion costs no more than local search, which is skipped.
_FEW_ITEMS = 12

# A target may use the nodes that are left divided by one of these, unless it is the last to try.
_BUDGET_DIVISOR_FOR_HIGH_TARGET = 4
_BUDGET_DIVISOR_FOR_NEXT_LEVEL = 16


class Agents(NamedTuple):
    """The agents whose shares are wanted, from any instances. Each table is [agents, goods]."""

    value: np.ndarray
    divisible: np.ndarray
    ranking: np.ndarray  # her goods from the most valued

    def take(self, indices: np.ndarray) -> "Agents":
        return Agents(*(table[indices] for table in self))


class Limits(NamedTuple):
    """When the work on a share stops."""

    node_budget: int
    epsilon_parts: int  # epsilon times EPSILON_PARTS


def find_shares_in_memory(
    value: np.ndarray,
    divisible: np.ndarray,
    ranking: np.ndarray,
    node_budget: int,
    epsilon_parts: int,
    nodes_until_pause: int,
    bundles: int,
    memory: np.ndarray,
    bounds: np.ndarray,
    bundle_of: np.ndarray,
) -> bool:
    """The compiled entry to `find_shares`.

    It takes only arrays and integers. Passing a named tuple or a record from Python takes as long
    as computing a small share.
    """
    state = memory[:STATE_SIZE].view(STATE_DTYPE)[0]
    state.nodes_until_pause = nodes_until_pause
    agents = Agents(value, divisible, ranking)
    work = workspace_in(state, memory, bundles, value.shape[1])
    shares = shares_in(bounds, bundle_of)
    return find_shares(agents, Limits(node_budget, epsilon_parts), state, work, shares)


@allocating_kernel
def shares_in(bounds: np.ndarray, bundle_of: np.ndarray) -> Shares:
    """View one [4, agents] array as the bounds of `Shares`."""
    return Shares(
        lower=bounds[0],
        lower_divisor=bounds[1],
        upper=bounds[2],
        upper_divisor=bounds[3],
        bundle_of=bundle_of,
    )


@kernel
def find_shares(
    agents: Agents, limits: Limits, state: State, work: Workspace, shares: Shares
) -> bool:
    """Fill in `shares` until it is time to pause. Return whether all are done."""
    while state.agent < len(agents.value) and state.nodes_until_pause > 0:
        if state.phase == _NEW_SHARE:
            _read_items(agents, state, work)
            _set_cheap_bounds(state, work)
            state.nodes_left = limits.node_budget
            state.targets_tried = 0
            state.phase = _NEW_PARTITION
        elif state.phase == _SEARCHING_TARGET:
            _continue_target(state, work)
        elif state.nodes_left <= 0 or _are_bounds_close_enough(state, limits.epsilon_parts):
            _store_share(agents, state, work, shares)
            state.agent += 1
            state.phase = _NEW_SHARE
        elif state.phase == _NEW_PARTITION and state.items > _FEW_ITEMS:
            _run_local_search(state, work)
        else:
            _begin_target(state, work, limits)
    return state.agent == len(agents.value)


@inline_kernel
def _read_items(agents: Agents, state: State, work: Workspace) -> None:
    """Turn the current agent's goods into items and divisible value."""
    agent = state.agent
    goods = agents.value.shape[1]
    items = 0
    divisible_value = 0
    for rank in range(goods):
        good = agents.ranking[agent, rank]
        value = agents.value[agent, good]
        if agents.divisible[agent, good]:
            divisible_value += value
        elif value > 0:
            work.size[items] = value
            items += 1
    work.suffix_sum[items] = 0
    for item in range(items - 1, -1, -1):
        work.suffix_sum[item] = work.suffix_sum[item + 1] + work.size[item]
    state.items = items
    state.divisible_value = divisible_value
    state.unit = common_unit(work.size, items)
    state.nodes_until_pause -= goods + state.bundles


@inline_kernel
def _set_cheap_bounds(state: State, work: Workspace) -> None:
    partition_greedily(state, work)
    _update_lower_bound(state, work)
    upper = upper_bound(state, work.size, work.suffix_sum)
    state.upper, state.upper_divisor = upper
    state.highest_target, state.highest_target_divisor = upper


@inline_kernel
def _update_lower_bound(state: State, work: Workspace) -> None:
    state.lower, state.lower_divisor = level_of_loads(work.load, state.divisible_value)


@inline_kernel
def _are_bounds_close_enough(state: State, epsilon_parts: int) -> bool:
    """Whether lower >= (1 - epsilon) x upper."""
    lower = state.lower
    needed = state.upper
    if epsilon_parts > 0:  # otherwise there may be no room in 64 bits to multiply
        lower *= EPSILON_PARTS
        needed *= EPSILON_PARTS - epsilon_parts
    return not is_below((lower, state.lower_divisor), (needed, state.upper_divisor))


@inline_kernel
def _run_local_search(state: State, work: Workspace) -> None:
    """Make one pass over the best partition. After one that changes nothing, go on to targets."""
    has_changed, nodes = improve_partition(state, work)
    state.nodes_until_pause -= nodes
    state.nodes_left -= nodes
    _update_lower_bound(state, work)
    if not has_changed:
        state.phase = _BETWEEN_TARGETS


@inline_kernel
def _begin_target(state: State, work: Workspace, limits: Limits) -> None:
    """Choose the next target and how many nodes it may use, and prepare bin completion for it."""
    if state.targets_tried == 0:
        assign_item_codes(state, work)
    next_level = level_above(state, (state.lower, state.lower_divisor))
    high_target = _high_target(state, limits)
    if not is_below(next_level, high_target):  # nothing else is left to try
        state.target, state.target_divisor = next_level
        state.nodes_left_for_target = state.nodes_left
    elif state.targets_tried > 0 and state.targets_tried % 2 == 0:
        state.target, state.target_divisor = next_level
        state.nodes_left_for_target = state.nodes_left // _BUDGET_DIVISOR_FOR_NEXT_LEVEL + 1
    else:
        state.target, state.target_divisor = high_target
        state.nodes_left_for_target = state.nodes_left // _BUDGET_DIVISOR_FOR_HIGH_TARGET + 1
    start_target(state, work)
    state.targets_tried += 1
    state.phase = _SEARCHING_TARGET


@kernel
def _high_target(state: State, limits: Limits) -> Level:
    """Return the upper bound at first, and later a possible level near the midpoint."""
    if state.targets_tried == 0 and limits.epsilon_parts == 0:
        return state.highest_target, state.highest_target_divisor
    low = state.lower // state.lower_divisor
    high = state.highest_target // state.highest_target_divisor
    step = state.unit if state.divisible_value == 0 else 1
    return (low + high) // (2 * step) * step, 1


@inline_kernel
def _continue_target(state: State, work: Workspace) -> None:
    """Run bin completion until the next pause at most. If it ends, update the bounds."""
    outcome, nodes = search_target(
        state, work, min(state.nodes_left_for_target, state.nodes_until_pause)
    )
    state.nodes_until_pause -= nodes
    state.nodes_left -= nodes
    state.nodes_left_for_target -= nodes
    if outcome == PAUSED and state.nodes_left_for_target > 0:
        return
    if outcome == REACHED:
        record_partition(state, work)
        _update_lower_bound(state, work)
        state.phase = _NEW_PARTITION
        return
    just_below = level_below(state, (state.target, state.target_divisor))
    if outcome == REFUTED:
        state.upper, state.upper_divisor = just_below
        state.highest_target, state.highest_target_divisor = just_below
    elif is_below((state.lower, state.lower_divisor), just_below):  # given up, with room below
        state.highest_target, state.highest_target_divisor = just_below
    state.phase = _BETWEEN_TARGETS


@inline_kernel
def _store_share(agents: Agents, state: State, work: Workspace, shares: Shares) -> None:
    """Write the current agent's bounds and partition. Equal bounds get the same divisor."""
    agent = state.agent
    lower = (state.lower, state.lower_divisor)
    upper = (state.upper, state.upper_divisor)
    if not is_below(lower, upper):
        upper = lower
    shares.lower[agent], shares.lower_divisor[agent] = lower
    shares.upper[agent], shares.upper_divisor[agent] = upper
    item = 0
    for rank in range(agents.value.shape[1]):
        good = agents.ranking[agent, rank]
        if agents.divisible[agent, good]:
            shares.bundle_of[agent, good] = -1
        elif item < state.items:
            shares.bundle_of[agent, good] = work.partition[item]
            item += 1
        else:  # worthless goods come last, and join the first bundle
            shares.bundle_of[agent, good] = 0
