"""Split items evenly between two bundles by meeting in the middle (Horowitz and Sahni's method).

Whatever the water, the level is highest when the poorer bundle is as rich as can be. So the share
is given by the largest subset sum that is at most half the total. List the subset sums of each half
of the items, and pair each sum of one with the largest of the other that still fits. Every subset
is one such pair, so the result is exact. It takes about 2^(items / 2) steps, whatever the values.
"""

import math
from itertools import pairwise
from statistics import median_low

import numpy as np

from subdiv.shares.bracket import Bracket

#: With fewer items, the search closes a share in milliseconds too.
FEWEST_ITEMS = 23

_NODES_PER_SUM = 2
#: Whatever the budget, so that the lists fit in memory.
_MOST_SUMS = 2**24


def is_affordable(items: int, node_budget: int) -> bool:
    sums = 2 ** (items // 2) + 2 ** (items - items // 2)
    return sums <= min(node_budget // _NODES_PER_SUM, _MOST_SUMS)


def beats_the_search(sizes: list[int], water: int, node_budget: int) -> bool:
    """Whether these falling sizes are so far apart that an even split is unlikely to exist.

    The search ends early only at an even split. Otherwise it must visit nearly every subset.
    """
    if len(sizes) < FEWEST_ITEMS or not is_affordable(len(sizes), node_budget):
        return False
    gaps = [larger - smaller for larger, smaller in pairwise(sizes)]
    return min(gaps) > 0 and median_low(gaps) > max(math.gcd(*sizes), water) << len(sizes)


def split_by_meeting(bracket: Bracket) -> None:
    """Close the bracket. The largest item is in the first bundle, as the search has it."""
    sizes, middle = bracket.sizes, len(bracket.sizes) // 2
    half = sum(sizes) // 2
    dtype = np.int64 if half < 2**62 else object
    large, small = _subset_sums(sizes[:middle], dtype), _subset_sums(sizes[middle:], dtype)
    rooms, fillers = np.sort(half - large[large <= half]), np.sort(small)
    # The empty set fits any room, so every room finds a filler.
    best_filler = fillers[np.searchsorted(fillers, rooms, side="right") - 1]
    best = np.argmin(rooms - best_filler)
    large_items = int(np.argmax(large == half - rooms[best]))
    small_items = int(np.argmax(small == best_filler[best]))
    poorer = large_items | small_items << middle
    is_in_poorer = [poorer >> item & 1 for item in range(len(sizes))]
    bracket.offer([side ^ is_in_poorer[0] for side in is_in_poorer])
    bracket.upper = bracket.lower


def _subset_sums(sizes: list[int], dtype: type) -> np.ndarray:
    """The sum at each index is that of the items whose bits are set in the index."""
    sums: np.ndarray = np.zeros(2 ** len(sizes), dtype)
    for item, size in enumerate(sizes):
        sums[2**item : 2 ** (item + 1)] = sums[: 2**item] + size
    return sums
