"""Count the allocations in which every agent reaches a floor, such as a part of her share.

This is the case of `weighing` in which no agent looks at another's bundle. A dynamic program then
takes the place of backtracking. The numbers only steer a search.
"""

import numpy as np

from subdiv.kernels.decorators import kernel
from subdiv.search.weighted_count import MOST_ROOM, WEIGHT_PER_ROOM

#: A rounding error.
_TINY = 1e-9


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
            1 + WEIGHT_PER_ROOM * min(worth[mask] - bar, MOST_ROOM) if worth[mask] >= bar else 0.0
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
