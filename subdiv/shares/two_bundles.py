"""Three classic methods for a maximin share between two agents: two-way number partitioning.

The items (her indivisible goods) go into two bundles, and her divisible value tops up the poorer.
However much of that she has, the result is best when the poorer bundle is as rich as can be. So the
problem is to find the largest subset sum that is at most half the total size.

differencing        a heuristic for many large sizes. It only offers a partition
subset sums         exact, by dynamic programming, in about items x total size steps
meet in the middle  exact, in about 2^(items / 2) steps, whatever the sizes

Neither exact method prunes anything: each accounts for every subset. So its partition is optimal,
and it sets the upper bound to the lower. `compute.py` says when each method runs.
"""

import heapq
import math
from collections.abc import Callable
from itertools import pairwise
from statistics import median_low

import numpy as np

from subdiv.shares.open_share import OpenShare

# Differencing stops at this many numbers, where the tree search does far better.
_NUMBERS_TO_SEARCH = 32

# Shifting this many bits takes about as long as one node of the tree search.
_BITS_PER_NODE = 100
# Listing one subset's sum takes about as long as this many nodes.
_NODES_PER_SUM = 2
# These hold whatever the budget, so that the tables fit in memory.
_MOST_BITS = 2**30
_MOST_SUMS = 2**24

#: With fewer items, the tree search takes milliseconds, just as meeting in the middle does.
FEWEST_ITEMS_TO_MEET = 23


def split_by_differencing(share: OpenShare, split_few: Callable[[list[int]], list[int]]) -> None:
    """Offer the partition of Karmarkar and Karp's largest differencing method.

    Decide that the two largest numbers go to opposite sides, without saying which. They then act
    as one number, their difference: 8 7 6 5 4 becomes 6 5 4 1, and then 4 1 1. Once few numbers
    are left, `split_few` gets them from the largest, and returns the side of each.
    """
    if len(share.sizes) <= _NUMBERS_TO_SEARCH:
        return
    # Each number is negated, to put the largest first, and stands with an item on its side.
    heap = [(-size, item) for item, size in enumerate(share.sizes)]
    opposites = []
    while len(heap) > _NUMBERS_TO_SEARCH:
        minus_larger, kept = heapq.heappop(heap)
        minus_smaller, dropped = heapq.heappop(heap)
        heapq.heappush(heap, (minus_larger - minus_smaller, kept))
        opposites.append((kept, dropped))
    heap.sort()
    sides = split_few([-negated for negated, _ in heap])
    partition = [0] * len(share.sizes)
    for (_, item), side in zip(heap, sides, strict=True):
        partition[item] = side
    for kept, dropped in reversed(opposites):
        partition[dropped] = 1 - partition[kept]
    share.offer(partition)


def split_by_subset_sums(share: OpenShare, node_budget: int) -> None:
    """Close the share by the dynamic program for subset sum, if the budget pays for that.

    The sums that the first k items can make are those of the first k - 1, with and without the
    size of the next. Each such set is kept as the bits of one integer.

    >>> share = OpenShare([8, 7, 6, 5, 4], 0, 2, partition=[0, 0, 0, 0, 0], upper=30)
    >>> split_by_subset_sums(share, node_budget=100)
    >>> share.partition, share.upper
    ([1, 1, 0, 0, 0], Fraction(15, 1))
    """
    unit = share.unit
    sizes = [size // unit for size in share.sizes]
    half = sum(sizes) // 2
    bits = len(sizes) * max(half, sizes[0])
    if bits > min(node_budget * _BITS_PER_NODE, _MOST_BITS):
        return
    up_to_half = (1 << (half + 1)) - 1
    sums = [1]  # bit s of sums[k] tells whether some of the first k items add up to s
    for size in sizes:
        sums.append((sums[-1] | (sums[-1] << size)) & up_to_half)
    wanted = sums[-1].bit_length() - 1
    partition = [0] * len(sizes)
    for item in reversed(range(len(sizes))):
        if not _has_bit(sums[item], wanted):  # the items before this one cannot make it alone
            partition[item] = 1
            wanted -= sizes[item]
    share.offer(partition)
    share.upper = share.lower


def split_by_meeting(share: OpenShare, node_budget: int) -> None:
    """Close the share by meeting in the middle (Horowitz and Sahni), if the budget pays for that.

    List the subset sums of the larger half of the items, and those of the smaller half. Every
    subset is a pair of one from each list, so it is enough to pair each sum of the first list with
    the largest of the second that keeps them within half the total.

    For 9 7 5 4, half the total is 12. The larger items make 0, 7, 9 and 16, and the smaller 0, 4, 5
    and 9. The pairs are 0 + 9, 7 + 5 and 9 + 0, and the second is the best.

    >>> share = OpenShare([9, 7, 5, 4], 0, 2, partition=[0, 0, 0, 0], upper=25)
    >>> split_by_meeting(share, node_budget=100)
    >>> share.partition, share.upper
    ([0, 1, 1, 0], Fraction(12, 1))
    """
    sizes = share.sizes
    if not _can_afford_to_meet(len(sizes), node_budget):
        return
    middle = len(sizes) // 2
    half = sum(sizes) // 2
    dtype = np.int64 if half < 2**62 else object
    large_sums = _subset_sums(sizes[:middle], dtype)
    small_sums = _subset_sums(sizes[middle:], dtype)
    rooms = np.sort(half - large_sums[large_sums <= half])
    fillers = np.sort(small_sums)
    # The empty set fits any room, so every room finds a filler.
    best_filler = fillers[np.searchsorted(fillers, rooms, side="right") - 1]
    best = np.argmin(rooms - best_filler)
    large_subset = int(np.argmax(large_sums == half - rooms[best]))
    small_subset = int(np.argmax(small_sums == best_filler[best]))
    poorer = large_subset | (small_subset << middle)
    is_in_poorer = [_has_bit(poorer, item) for item in range(len(sizes))]
    # The largest item goes to bundle 0, as it does in the tree search.
    share.offer([int(side != is_in_poorer[0]) for side in is_in_poorer])
    share.upper = share.lower


def is_meeting_quicker(sizes: list[int], divisible_value: int, node_budget: int) -> bool:
    """Guess whether meeting in the middle will beat the tree search. A wrong guess costs only time.

    The tree search ends early only at an even split, and otherwise visits nearly every subset. An
    even split is unlikely if the sizes lie further apart than 2^items times the unevenness that
    would still do, which is their common divisor or the divisible value.
    """
    if len(sizes) < FEWEST_ITEMS_TO_MEET or not _can_afford_to_meet(len(sizes), node_budget):
        return False
    gaps = [larger - smaller for larger, smaller in pairwise(sizes)]
    harmless_unevenness = max(math.gcd(*sizes), divisible_value)
    return min(gaps) > 0 and median_low(gaps) > harmless_unevenness * 2 ** len(sizes)


def _can_afford_to_meet(items: int, node_budget: int) -> bool:
    sums = 2 ** (items // 2) + 2 ** (items - items // 2)
    return sums <= min(node_budget // _NODES_PER_SUM, _MOST_SUMS)


def _subset_sums(sizes: list[int], dtype: type) -> np.ndarray:
    """List every subset's sum. Item i is in a subset if bit i of the subset's index is set."""
    sums: np.ndarray = np.zeros(2 ** len(sizes), dtype)
    for item, size in enumerate(sizes):
        sums[2**item : 2 ** (item + 1)] = sums[: 2**item] + size
    return sums


def _has_bit(number: int, bit: int) -> bool:
    return (number >> bit) & 1 == 1
