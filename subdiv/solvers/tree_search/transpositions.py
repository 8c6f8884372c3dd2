"""A transposition table: the nodes that a tree search need not visit again.

Goods are placed in a fixed order, so two nodes of equal depth have the same goods left. If they
also split the same goods, and give each agent the same utility from whole goods, then the same
utilities can be reached below both. A search that cares only about utilities may skip the second.
It may also do so where the two differ only by a swap of agents whom it cannot tell apart.

For example, let one agent value the first three goods at 1, 2 and 3, and another at 2, 3 and 5.
Giving the first two to her and the third to him leaves utilities of 3 and 5. So does the opposite.

The table is a hash table with one entry a slot, where a new entry replaces the old. An entry holds
its node's whole key, so a collision can cost a repeated visit, but never prunes a new node.
"""

from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import inline_kernel, kernel
from subdiv.kernels.records import Zeros
from subdiv.solvers.tree_search.common import SearchState, Traits, are_equal, copy

# Where a key has each part. Entries of an earlier generation match no node, so the table is
# emptied without being written to.
_GENERATION = 0
_DEPTH = 1
_SPLIT_GOODS = 2
_FIRST_UTILITY = 3

_MOST_SLOTS = 2**15
_MOST_UTILITIES = 2**20
_LAST_BIT = 60
_HASH_FACTOR = 1_000_003
_HASH_PRIME = 2**31 - 1


class Transpositions(NamedTuple):
    entries: np.ndarray  # [slots, 3 + n] the keys of the stored nodes
    key: np.ndarray  # [3 + n] that of the node which `find_slot` was last given


def blank_transpositions(agents: int, zeros: Zeros) -> Transpositions:
    slots = min(_MOST_SLOTS, _MOST_UTILITIES // agents)
    key_length = _FIRST_UTILITY + agents
    return Transpositions(entries=zeros.ints(slots, key_length), key=zeros.ints(key_length))


@kernel
def find_slot(
    table: Transpositions, state: SearchState, split: int, owned: np.ndarray, kind: np.ndarray
) -> int:
    """Write the current node's key into `table.key`, and return the slot that it belongs in.

    `split` is the set of split goods, from `with_split`, and `owned` is each agent's utility from
    whole goods. `kind` names for each agent the first who is interchangeable with her.
    """
    key = table.key
    key[_GENERATION] = state.generation
    key[_DEPTH] = state.depth
    key[_SPLIT_GOODS] = split
    # An insertion sort among the agents of each kind, so that swapping two leaves the key as it is.
    utilities = key[_FIRST_UTILITY:]
    for agent in range(len(owned)):
        position = agent
        for other in range(agent - 1, kind[agent] - 1, -1):
            if kind[other] == kind[agent] and utilities[other] > owned[agent]:
                utilities[position] = utilities[other]
                position = other
        utilities[position] = owned[agent]
    hashed = 0
    for index in range(_DEPTH, len(key)):
        low_bits, high_bits = key[index] & 0xFFFFFFFF, key[index] >> 32
        hashed = (hashed * _HASH_FACTOR + low_bits + high_bits) % _HASH_PRIME
    return hashed % len(table.entries)


@inline_kernel
def is_stored(table: Transpositions, slot: int) -> bool:
    """Whether the slot holds the node that `find_slot` was last given."""
    return are_equal(table.entries[slot], table.key)


@inline_kernel
def store(table: Transpositions, slot: int) -> None:
    """Put the node that `find_slot` was last given into its slot."""
    copy(table.entries[slot], table.key)


@inline_kernel
def with_split(traits: Traits, split: int, good: int) -> int:
    """Add a good to a set of split goods, which has a bit for each good that can be split.

    Returns -1 if the set has no bit for the good, or is -1 already. Such a node has no key of its
    own, and must not be stored.
    """
    bit = 0
    for earlier in range(good):
        if traits.dividers[earlier] > 1:
            bit += 1
    if split < 0 or bit > _LAST_BIT:
        return -1
    return split | (1 << bit)
