"""What the searches have in common: their state, an instance's traits, and a memory of nodes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from subdiv.kernels.arithmetic import to_float
from subdiv.kernels.decorators import Number, compiled_as, inline_kernel, kernel
from subdiv.kernels.tables import Valuations

#: A good's place is its owner, or one of these. Dividers each hold a part of a `SPLIT` good.
#: A `DISCARDED` one is left over in whole or in part.
SPLIT, DISCARDED, FREE = -1, -2, -3

#: How a row ends. `UNSURE` leaves it to exact fractions.
UNASKED, FOUND, NONE, SPENT, UNSURE = range(5)
#: Why a search returns before its row has ended. Both leave it ready to go on.
PAUSED, CLOSE_CALL = 5, 6

#: The entries of every search's `state`. `LEFT` counts down the row's nodes, and `FUEL` those until
#: the next pause. `VALUED` counts the goods that somebody values. `OPTION` is set by the caller.
ROW, STARTED, LEFT, FUEL, OPTION, MOST_TICKS, TICKS, VALUED, DEPTH, STAMP, OWN_STATE = range(11)
STATE_SIZE = OWN_STATE + 10

#: A node or pivot counts once more for each so many numbers that it touches.
_NUMBERS_PER_NODE = 500
_REMEMBERED = 2**15
_FLOAT_BITS = 40

#: Makes an array of zeros of the given shape.
Blank = Callable[..., np.ndarray]


class Traits(NamedTuple):
    """What follows from an instance alone."""

    dividers: np.ndarray  # [m] how many
    valuers: np.ndarray  # [m] how many
    order: np.ndarray  # [m] the valued goods, the most important first
    twin: np.ndarray  # [n] the first agent whom nothing tells apart from her
    bits: np.ndarray  # [n] her values are divided by 2**bits to become floats
    relative: np.ndarray  # [n, m] floats: each value over her total
    importance: np.ndarray  # [m] floats


def blank_traits(agents: int, goods: int, ints: Blank, floats: Blank) -> Traits:
    by_good, by_agent = ints(3, goods), ints(2, agents)
    return Traits._make([*by_good, *by_agent, floats(agents, goods), floats(goods)])


@kernel
def find_traits(goods: Valuations, traits: Traits) -> int:
    """Fill in the traits, and return the number of goods that somebody values."""
    agents, count = goods.value.shape
    valued = 0
    for good in range(count):
        dividers, valuers, importance = 0, 0, 0.0
        for agent in range(agents):
            relative = quotient(goods.value[agent, good], max(goods.total[agent], 1))
            traits.relative[agent, good], importance = relative, max(importance, relative)
            dividers += 1 if goods.divisible[agent, good] else 0
            valuers += 1 if goods.value[agent, good] > 0 else 0
        traits.dividers[good], traits.valuers[good] = dividers, valuers
        traits.importance[good] = importance
        if valuers > 0:
            insert_falling(traits.order, valued, good, traits.importance)
            valued += 1
    for agent in range(agents):
        twin, bits = 0, 0
        while not _are_alike(goods, twin, agent):
            twin += 1
        while goods.total[agent] >> bits >> _FLOAT_BITS > 0:
            bits += 1
        traits.twin[agent], traits.bits[agent] = twin, bits
    return valued


@inline_kernel
def _are_alike(goods: Valuations, one: int, other: int) -> bool:
    # Only divisible goods have segment values, so these also compare the divisibility.
    return rows_match(goods.value, one, other) and rows_match(goods.segment_value, one, other)


@kernel
def rows_match(table: np.ndarray, one: int, other: int) -> bool:
    column = 0
    while column < table.shape[1] and table[one, column] == table[other, column]:
        column += 1
    return column == table.shape[1]


@kernel
def insert_falling(items: np.ndarray, count: int, item: int, keys: np.ndarray) -> None:
    """Add an item to the first `count`, which are in order of falling keys, behind its equals."""
    while count > 0 and keys[items[count - 1]] < keys[item]:
        items[count] = items[count - 1]
        count -= 1
    items[count] = item


@inline_kernel
def can_split(goods: Valuations, traits: Traits, agent: int, good: int) -> bool:
    """Whether she and somebody else can divide it."""
    return traits.dividers[good] > 1 and goods.divisible[agent, good]


@inline_kernel
def spend(state: np.ndarray, numbers: int) -> None:
    nodes = 1 + numbers // _NUMBERS_PER_NODE
    state[LEFT] -= nodes
    state[FUEL] -= nodes


def _divide(numerator: Number, denominator: Number) -> float:
    return float(numerator) / float(denominator)


@compiled_as(_divide)
def quotient(numerator: Number, denominator: Number) -> float:
    """A float that has the same bits whether compiled or not, so that both steer alike."""
    try:
        return _divide(numerator, denominator)
    except OverflowError:
        return to_float(numerator, denominator)


def _fill_by_loop(array: np.ndarray, value: Number) -> None:
    for index in range(len(array)):
        array[index] = value


@compiled_as(_fill_by_loop)
def fill(array: np.ndarray, value: Number) -> None:
    array[:] = value


def _copy_by_loop(target: np.ndarray, source: np.ndarray) -> None:
    for index in range(len(target)):
        target[index] = source[index]


@compiled_as(_copy_by_loop)
def copy(target: np.ndarray, source: np.ndarray) -> None:
    target[:] = source


def blank_memory(agents: int, ints: Blank) -> np.ndarray:
    """Each line is a stamp, a depth, the split goods and the utilities. The last is scratch."""
    return ints(min(_REMEMBERED, 2**20 // agents) + 1, agents + 3)


@kernel
def line_of_node(
    memory: np.ndarray, stamp: int, depth: int, split: int, held: np.ndarray, kind: np.ndarray
) -> int:
    """The line of `memory` for this node, whose key is left in the last line.

    Agents of one `kind` may swap what they hold. `split` has a bit for each split good.
    """
    key = memory[-1]
    key[0], key[1], key[2] = stamp, depth, split
    for agent in range(len(held)):
        at = agent
        for other in range(agent - 1, kind[agent] - 1, -1):
            if kind[other] == kind[agent] and key[3 + other] > held[agent]:
                key[3 + at], at = key[3 + other], other
        key[3 + at] = held[agent]
    mixed = 0
    for index in range(1, len(key)):
        mixed = (mixed * 1_000_003 + (key[index] & 0xFFFFFFFF) + (key[index] >> 32)) % 2147483647
    return mixed % (len(memory) - 1)


@inline_kernel
def with_split(traits: Traits, split: int, good: int) -> int:
    """`split` with this good's bit, or -1 once the goods that can be split outnumber the bits."""
    bit = 0
    for earlier in range(good):
        bit += 1 if traits.dividers[earlier] > 1 else 0
    return -1 if split < 0 or bit > 60 else split | 1 << bit
