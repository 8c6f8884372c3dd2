"""A weighted count of the allocations in which every agent reaches a fixed target.

**Problem.** Each agent has a target, such as her maximin share. A bundle's *weight* for her is 0
below it, and otherwise 1 + 10 * min(utility / target - 1, 1/4). Add up, over all allocations of
whole goods, the product of the agents' weights. The sum is 0 just if no allocation reaches all the
targets. It is in floats, and only steers a search.

**Method.** Dynamic programming over subsets, in O(n 3^m) steps for n agents and m goods. A set of
goods is a bit mask. No agent looks at another's bundle, so all that later agents need to know is
which goods are left. `ways[a, left]` is the weighted number of ways in which the agents before `a`
can leave just those goods. Agent `a` then takes each subset of them, and the last agent takes the
rest. `weighted_count` could count the same allocations, but would visit each one.

**Pruning.** A set of goods that are left is skipped if it has fewer goods than the remaining agents
need together, or if all of it does not reach the target of the next agent or of the last. Values
are not negative, so no subset would do better.

**Example.** Two agents value three goods at (2, 1, 1), and have a target of 2. One must take the
first good and the other the rest, each exactly at her target and so with a weight of 1:

>>> counts = np.zeros(1)
>>> count_reaching(np.array([[[2.0, 1, 1], [2.0, 1, 1]]]), np.array([[2.0, 2.0]]), counts)
>>> counts.round(3).tolist()
[2.0]
"""

import numpy as np

from subdiv.kernels.decorators import kernel
from subdiv.search.weighted_count import MOST_SLACK, WEIGHT_PER_SLACK

#: A bundle reaches a target from this fraction of it on, which allows for rounding errors.
_ENOUGH = 1 - 1e-9


def count_reaching(values: np.ndarray, targets: np.ndarray, counts: np.ndarray) -> None:
    """Fill in `counts[row]`, given `values[row, agent, good]` and `targets[row, agent]`."""
    rows, agents, goods = values.shape
    sets = 1 << goods
    size = np.zeros(sets, np.int64)  # [set] its number of goods
    for bundle in range(1, sets):
        size[bundle] = size[bundle >> 1] + (bundle & 1)
    ratio = np.zeros(sets)  # [set] one agent's value for it, over her target
    weight = np.zeros((agents, sets))
    ways = np.zeros((agents, sets))
    goods_needed = np.zeros(agents + 1, np.int64)  # [agent] by her and all later agents together
    for row in range(rows):
        for agent in range(agents - 1, -1, -1):
            hers = values[row, agent]
            fewest = _tabulate_weights(hers, targets[row, agent], size, ratio, weight[agent])
            goods_needed[agent] = goods_needed[agent + 1] + fewest
        counts[row] = _sum_over_allocations(weight, size, goods_needed, ways)


@kernel
def _tabulate_weights(
    values: np.ndarray, target: float, size: np.ndarray, ratio: np.ndarray, weight: np.ndarray
) -> int:
    """Fill in one agent's weight for each set. Returns the fewest goods that reach her target."""
    if target <= 0:
        for bundle in range(len(weight)):
            weight[bundle] = 1 + WEIGHT_PER_SLACK * MOST_SLACK
        return 0
    for good in range(len(values)):
        without, with_it = ratio[: 1 << good], ratio[1 << good : 2 << good]
        gain = values[good] / target
        for bundle in range(len(without)):
            with_it[bundle] = without[bundle] + gain
    too_many = len(values) + 1
    fewest = too_many
    for bundle in range(len(ratio)):
        slack = ratio[bundle] - _ENOUGH
        weight[bundle] = 1 + WEIGHT_PER_SLACK * min(slack, MOST_SLACK) if slack >= 0 else 0.0
        fewest = min(fewest, size[bundle] if slack >= 0 else too_many)
    return fewest


@kernel
def _sum_over_allocations(
    weight: np.ndarray, size: np.ndarray, goods_needed: np.ndarray, ways: np.ndarray
) -> float:
    """The dynamic program. The last two agents are summed directly, and need no table."""
    agents, sets = weight.shape
    all_goods = sets - 1
    if agents == 1:
        return weight[0, all_goods]
    for agent in range(agents - 1):
        for left in range(sets):
            ways[agent, left] = 0.0
    if agents == 2:
        first_agent = 0
        ways[0, all_goods] = 1.0
    else:  # there is only one way for agent 0 to leave each set
        first_agent = 1
        for left in range(sets):
            ways[1, left] = weight[0, all_goods ^ left]

    total = 0.0
    last_weight = weight[agents - 1]
    for agent in range(first_agent, agents - 1):
        her_weight, ways_after = weight[agent], ways[agent + 1]
        for left in range(sets):
            before = ways[agent, left]
            if before == 0 or size[left] < goods_needed[agent]:
                continue
            if her_weight[left] == 0 or last_weight[left] == 0:
                continue
            # `(taken - goods) & goods` is the next subset of `goods`, in cyclic order. The numbers
            # are unsigned, which spares compiled code a test for a negative index.
            goods, minus_goods = np.uint64(left), np.uint64(sets - left)
            taken = goods
            last_two = 0.0
            for _ in range(1 << size[left]):
                if agent == agents - 2:
                    last_two += her_weight[taken] * last_weight[goods ^ taken]
                else:
                    ways_after[goods ^ taken] += before * her_weight[taken]
                taken = (taken + minus_goods) & goods
            total += before * last_two
    return total
