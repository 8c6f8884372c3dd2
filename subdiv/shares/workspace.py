"""The memory of the tree search for one share.

Compiled code cannot be interrupted, so the search returns to Python every few million nodes and is
called again. It therefore keeps nothing in local variables or on the call stack: all is here.

There are n bundles and m goods. `levels.py` defines item, size, unit, load, level and divisible
value. `bisection.py` and `bin_completion.py` explain the methods that use this memory.
"""

import sys
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import allocating_kernel
from subdiv.kernels.records import COMPILED_ZEROS, Record
from subdiv.shares.levels import Vector

# Slots in the table of failures, for few goods and for more. Both are primes.
_FEW_GOODS = 16
_FEW_SLOTS = 509
_MANY_SLOTS = 32749


class State(Record):
    """The single numbers. Each level is a numerator, with its divisor in the next field."""

    # Progress through the batch.
    agent: int  # whose share is being computed, counted through all instances
    phase: int  # what `bisection.find_shares` does next for that share
    nodes_until_pause: int
    memory_used: int  # while `workspace_in` lays out the vectors

    # The problem.
    bundles: int
    items: int
    unit: int
    divisible_value: int

    # The bisection.
    lower: int  # the level of the best partition found
    lower_divisor: int
    upper: int  # proven: no partition has a higher level
    upper_divisor: int
    highest_target: int  # at most `upper`. Targets above it were refuted or given up
    highest_target_divisor: int
    targets_tried: int
    nodes_left: int  # of this share's budget
    nodes_left_for_target: int

    # Bin completion for one target.
    target: int
    target_divisor: int
    target_remainder: int  # how far the target is above a multiple of the unit, times its divisor
    bundle: int  # the one that is being filled
    depth: int  # the number of picks on the path
    stamp: int  # tells this target's entries in `Failures` from those of all earlier ones
    first_coded_item: int  # a pool has a key if it holds none of the items before this one


#: Compiled code keeps the state in the first numbers of its memory, laid out as this type.
STATE_DTYPE = np.asarray(COMPILED_ZEROS.record(State)).dtype
STATE_SIZE = STATE_DTYPE.itemsize // np.dtype(np.int64).itemsize


class Pools(NamedTuple):
    """For each bundle on the path, its pool: the items that the earlier bundles have left.

    The pools lie one after another in the first three vectors, each from its largest item down.
    An index into those is a position. Each pool ends with a spare position, of size 0.

    Every amount here and in `Picks` is multiplied by the target's divisor, to make it an integer.
    """

    item: Vector  # [position]
    size: Vector  # [position]
    suffix_sum: Vector  # [position] the sum of the sizes from here to the end of the pool
    start: Vector  # [n + 1] the first position of each bundle's pool
    divisible_value: Vector  # [n] what the earlier bundles have left
    first_pick: Vector  # [n] where each bundle begins in `Picks`


class Picks(NamedTuple):
    """The path of bin completion: [m + 1] entries, one for each item that is placed, in order."""

    position: Vector  # of the item, in the pool of its bundle
    gap: Vector  # how far the bundle is below the target with this item. Negative if above
    most_excess: Vector  # how far above the target the bundle may end
    most_shortfall: Vector  # how far below
    next_position: Vector  # of the next item to try after this one


class Failures(NamedTuple):
    """A hash table of pools that cannot fill the bundles that are left."""

    item_code: Vector  # [m] a pool's key is the sum of its items' codes
    pool_key: Vector  # [n] of each pool on the path, or 0 if it has none
    key: Vector  # [slot] of the pool that failed
    stamp: Vector  # [slot] `State.stamp` plus the bundle whose pool it was
    divisible_value: Vector  # [slot] with which it failed


class Workspace(NamedTuple):
    """The vectors."""

    size: Vector  # [m] of each item
    suffix_sum: Vector  # [m + 1] the sum of the sizes of this item and all later ones
    partition: Vector  # [m] each item's bundle in the best partition found
    load: Vector  # [n] of each bundle of that partition
    heap: Vector  # [n] the bundles as a binary heap by load, while the greedy partition is made
    pools: Pools
    picks: Picks
    failures: Failures


@allocating_kernel
def workspace_in(state: State, memory: Vector, bundles: int, goods: int) -> Workspace:
    """Cut `memory`, which holds `memory_size` numbers that start as 0, into the named vectors.

    Each array that is passed to compiled code slows the call down, so it gets this one and cuts it
    again at each call. The vectors are views there. Slices of a list are copies, so plain Python
    calls this once and keeps the result.
    """
    # Each bundle on the path has taken an item, so there are at most m + 1 pools.
    positions = min(bundles, goods + 1) * (goods + 1) + 1
    slots = _FEW_SLOTS if goods <= _FEW_GOODS else _MANY_SLOTS
    state.bundles = bundles
    state.memory_used = STATE_SIZE
    return Workspace(
        size=_take(state, memory, goods),
        suffix_sum=_take(state, memory, goods + 1),
        partition=_take(state, memory, goods),
        load=_take(state, memory, bundles),
        heap=_take(state, memory, bundles),
        pools=Pools(
            item=_take(state, memory, positions),
            size=_take(state, memory, positions),
            suffix_sum=_take(state, memory, positions),
            start=_take(state, memory, bundles + 1),
            divisible_value=_take(state, memory, bundles),
            first_pick=_take(state, memory, bundles),
        ),
        picks=Picks(
            position=_take(state, memory, goods + 1),
            gap=_take(state, memory, goods + 1),
            most_excess=_take(state, memory, goods + 1),
            most_shortfall=_take(state, memory, goods + 1),
            next_position=_take(state, memory, goods + 1),
        ),
        failures=Failures(
            item_code=_take(state, memory, goods),
            pool_key=_take(state, memory, bundles),
            key=_take(state, memory, slots),
            stamp=_take(state, memory, slots),
            divisible_value=_take(state, memory, slots),
        ),
    )


@lru_cache
def memory_size(bundles: int, goods: int) -> int:
    """Count the numbers that a workspace needs, by laying one out in a range, which is free."""
    state = State()
    workspace_in(state, range(sys.maxsize), bundles, goods)
    return state.memory_used


@allocating_kernel
def _take(state: State, memory: Vector, length: int) -> Vector:
    start = state.memory_used
    state.memory_used += length
    return memory[start : start + length]
