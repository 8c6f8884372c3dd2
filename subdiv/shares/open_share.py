"""One share in plain Python numbers, for the methods that take over where the tree search stops.

A share is open while its bounds differ. Each method changes an `OpenShare` in place, in two ways:

- It offers a partition. The lower bound is always the level of the best partition, measured here
  in exact arithmetic, so no heuristic can make it wrong.
- It lowers `upper`, for which it needs a proof.

`levels.py` defines item, size, load, level and divisible value.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from subdiv.shares.levels import level_above, level_below, level_of_loads


@dataclass
class OpenShare:
    """One agent's items and divisible value, the best partition known and a proven upper bound.

    >>> share = OpenShare([3, 3, 2, 2, 2], 0, 2, partition=[0, 0, 0, 0, 0], upper=Fraction(6))
    >>> share.offer(share.complete_greedily({}))
    >>> share.partition, share.lower
    ([0, 1, 0, 1, 0], Fraction(5, 1))
    """

    sizes: list[int]  # of the items, from the largest
    divisible_value: int
    bundles: int
    partition: list[int]  # each item's bundle
    upper: Fraction

    @property
    def lower(self) -> Fraction:
        return self.level_of(self.partition)

    @property
    def unit(self) -> int:
        return math.gcd(*self.sizes) or 1

    def is_within(self, epsilon: Fraction) -> bool:
        """Whether the bounds are close enough. With an epsilon of 0, whether they are equal."""
        return self.lower >= (1 - epsilon) * self.upper

    def level_of(self, partition: Sequence[int]) -> Fraction:
        loads = [0] * self.bundles
        for size, bundle in zip(self.sizes, partition, strict=True):
            loads[bundle] += size
        return Fraction(*level_of_loads(loads, self.divisible_value))

    def offer(self, partition: list[int]) -> None:
        """Keep this partition if it beats the best one."""
        if self.level_of(partition) > self.lower:
            self.partition = partition

    def level_above(self, number: Fraction) -> Fraction:
        """Return the least value strictly above a number that the share can have."""
        return Fraction(*level_above(self, number.as_integer_ratio()))

    def level_below(self, number: Fraction) -> Fraction:
        """Return the greatest value strictly below a number that the share can have."""
        return Fraction(*level_below(self, number.as_integer_ratio()))

    def complete_greedily(self, placed: dict[int, int]) -> list[int]:
        """Extend the bundles of some items to a partition of all, by the LPT rule.

        Each item that is not placed, from the largest, joins the bundle with the least load.
        """
        loads = [0] * self.bundles
        for item, bundle in placed.items():
            loads[bundle] += self.sizes[item]
        heap = sorted((load, bundle) for bundle, load in enumerate(loads))
        partition = []
        for item, size in enumerate(self.sizes):
            if item in placed:
                partition.append(placed[item])
            else:
                load, poorest = heap[0]
                heapq.heapreplace(heap, (load + size, poorest))
                partition.append(poorest)
        return partition
