"""Raise the lower bound of a share with many bundles, by large neighbourhood search.

The problem is to partition the items (her indivisible goods) into n bundles with as high a level as
can be: the worth of the poorest, once her divisible value has topped it up. Where that is too large
for the tree search, a few bundles at a time are not. Each round pools the items of the poorest
bundle and of some others, and has the tree search partition the pool anew.

With the bundles 3 + 2, 3 + 2 + 2 and 6, the level is 5. Pooling the first two gives 3 + 3 and
2 + 2 + 2, and a level of 6.

This is a heuristic. It proves nothing and leaves the upper bound alone, and a round is kept only if
the exact level of all the bundles does not fall. Its random choices have a fixed seed.
"""

import math
import random
from dataclasses import replace
from fractions import Fraction

from subdiv.shares.bisection import Limits
from subdiv.shares.levels import level_of_loads
from subdiv.shares.open_share import OpenShare
from subdiv.shares.runner import Runner

# The tree search nearly always finds the best partition of this many items within this many nodes.
_MOST_POOLED_ITEMS = 26
_NODES_PER_ROUND = 100_000


def regroup(share: OpenShare, runner: Runner, node_budget: int, epsilon: Fraction) -> None:
    """Run rounds until the bounds are close enough or the budget is spent, and offer the result."""
    members: list[list[int]] = [[] for _ in range(share.bundles)]  # the items of each bundle
    for item, bundle in enumerate(share.partition):
        members[bundle].append(item)
    loads = [_load(share, items) for items in members]
    level = share.lower
    rng = random.Random(0)
    for _ in range(node_budget // _NODES_PER_ROUND):
        if level >= (1 - epsilon) * share.upper:
            break
        chosen = _choose_bundles(members, loads, rng)
        pool = sorted(item for bundle in chosen for item in members[bundle])
        # The chosen bundles keep the divisible value that they get at present.
        shortfalls = [level - loads[bundle] for bundle in chosen if loads[bundle] < level]
        divisible_value = math.ceil(sum(shortfalls))
        groups = _partition_pool(share, pool, divisible_value, replace(runner, bundles=len(chosen)))
        new_members = members.copy()
        new_loads = loads.copy()
        for bundle, items in zip(chosen, groups, strict=True):
            new_members[bundle] = items
            new_loads[bundle] = _load(share, items)
        new_level = Fraction(*level_of_loads(new_loads, share.divisible_value))
        # An equal level is kept too: several bundles may be poorest, and a round mends only one.
        if new_level >= level:
            members = new_members
            loads = new_loads
            level = new_level
    bundle_of = {item: bundle for bundle, items in enumerate(members) for item in items}
    share.offer([bundle_of[item] for item in range(len(share.sizes))])


def _choose_bundles(members: list[list[int]], loads: list[int], rng: random.Random) -> list[int]:
    """Choose the poorest, one of the three richest, and random others while the pool is small."""
    poorest, *others = sorted(range(len(loads)), key=lambda bundle: loads[bundle])
    rich = others.pop(-1 - _random_below(min(3, len(others)), rng))
    chosen = [poorest, rich]
    pooled_items = len(members[poorest]) + len(members[rich])
    while others:
        bundle = others.pop(_random_below(len(others), rng))
        pooled_items += len(members[bundle])
        if pooled_items > _MOST_POOLED_ITEMS:
            break
        chosen.append(bundle)
    return chosen


def _partition_pool(
    share: OpenShare, pool: list[int], divisible_value: int, runner: Runner
) -> list[list[int]]:
    """Return the items of each bundle in the best partition of the pool that the runner finds."""
    sizes = [share.sizes[item] for item in pool]
    found = runner.find_share(sizes, divisible_value, Limits(_NODES_PER_ROUND, epsilon_parts=0))
    groups: list[list[int]] = [[] for _ in range(runner.bundles)]
    for item, group in zip(pool, found.partition, strict=True):
        groups[group].append(item)
    return groups


def _load(share: OpenShare, items: list[int]) -> int:
    return sum(share.sizes[item] for item in items)


def _random_below(limit: int, rng: random.Random) -> int:
    # Only `random()` is promised to give the same numbers in every version of Python.
    return int(rng.random() * limit)
