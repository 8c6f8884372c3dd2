"""What all tree searches use: places, verdicts, their state, and the traits of an instance."""

from typing import NamedTuple

import numpy as np

from subdiv.kernels.arithmetic import to_float
from subdiv.kernels.decorators import Number, compiled_as, inline_kernel, kernel
from subdiv.kernels.records import Record, Zeros
from subdiv.kernels.tables import Valuations

# The place of a good is the index of its owner, or one of these.
SPLIT = -1  # the agents who can divide it each hold a part
DISCARDED = -2  # all or some of it is left over
FREE = -3  # not placed yet

# The verdicts on an instance.
UNASKED = 0  # none yet
FOUND = 1
NONE = 2  # it is proven that no allocation is as asked
SPENT = 3  # the budget of nodes ran out
UNSURE = 4  # 64 bits do not suffice, so the caller must start over in exact fractions

# Why `advance` returns without a verdict. After both, it can go on where it stopped.
PAUSED = 5  # to let Python handle signals
NEEDS_EXACT = 6  # the caller must decide something at this node in exact fractions

#: A node or a pivot counts once more for each so many numbers that it touches.
_NUMBERS_PER_NODE = 500
#: An agent's values are scaled down until her total has at most so many bits.
_FLOAT_BITS = 40


class SearchState(Record):
    """The numbers that every search keeps. Each search extends this with its own."""

    # Set by the runner.
    mode: int  # which variant of the search to run; its values are the search's own
    row: int  # the position of the current instance in the run
    has_begun: bool  # whether `begin` has been called for that instance
    nodes_left: int  # of the instance's budget
    nodes_to_pause: int  # until `advance` must return PAUSED
    most_ticks: int  # the finest resolution at which the instance's numbers cannot overflow
    valued_goods: int  # how many goods somebody values; only those are placed
    # Set by the search.
    depth: int  # of the current node
    ticks: int  # the resolution of the allocation in `held`, or 0 if there is none
    generation: int  # raising it empties the transposition table


@inline_kernel
def spend(state: SearchState, numbers: int) -> None:
    """Count a step that touches so many numbers against the budget."""
    nodes = 1 + numbers // _NUMBERS_PER_NODE
    state.nodes_left -= nodes
    state.nodes_to_pause -= nodes


class Traits(NamedTuple):
    """What follows from an instance alone."""

    dividers: np.ndarray  # [m] how many agents can divide each good
    valuers: np.ndarray  # [m] how many agents value it
    order: np.ndarray  # [m] the valued goods, by falling importance
    twin: np.ndarray  # [n] the first agent with the same values and divisibility, or herself
    bits: np.ndarray  # [n] her values are divided by 2**bits before they become floats
    relative: np.ndarray  # [n, m] floats: each value over the agent's total
    importance: np.ndarray  # [m] floats: the largest relative value of each good


def blank_traits(agents: int, goods: int, zeros: Zeros) -> Traits:
    return Traits(
        dividers=zeros.ints(goods),
        valuers=zeros.ints(goods),
        order=zeros.ints(goods),
        twin=zeros.ints(agents),
        bits=zeros.ints(agents),
        relative=zeros.floats(agents, goods),
        importance=zeros.floats(goods),
    )


@kernel
def find_traits(goods: Valuations, traits: Traits) -> int:
    """Fill in the traits, and return the number of goods that somebody values."""
    agents, count = goods.value.shape
    valued_goods = 0
    for good in range(count):
        dividers = valuers = 0
        importance = 0.0
        for agent in range(agents):
            relative = quotient(goods.value[agent, good], max(goods.total[agent], 1))
            traits.relative[agent, good] = relative
            importance = max(importance, relative)
            if goods.divisible[agent, good]:
                dividers += 1
            if goods.value[agent, good] > 0:
                valuers += 1
        traits.dividers[good] = dividers
        traits.valuers[good] = valuers
        traits.importance[good] = importance
        if valuers > 0:
            insert_falling(traits.order, valued_goods, good, traits.importance)
            valued_goods += 1
    for agent in range(agents):
        twin = 0
        while not _are_twins(goods, twin, agent):
            twin += 1
        traits.twin[agent] = twin
        bits = 0
        while goods.total[agent] >> bits >> _FLOAT_BITS > 0:
            bits += 1
        traits.bits[agent] = bits
    return valued_goods


@inline_kernel
def _are_twins(goods: Valuations, one: int, other: int) -> bool:
    if not are_equal(goods.value[one], goods.value[other]):
        return False
    # Only divisible goods have segment values, so this also compares the divisibility.
    return are_equal(goods.segment_value[one], goods.segment_value[other])


@inline_kernel
def can_split(goods: Valuations, traits: Traits, agent: int, good: int) -> bool:
    """Whether she and somebody else can divide the good."""
    return traits.dividers[good] > 1 and goods.divisible[agent, good]


@kernel
def insert_falling(items: np.ndarray, count: int, item: int, keys: np.ndarray) -> None:
    """One step of a stable insertion sort: add `item` to `items[:count]`, by falling `keys`."""
    while count > 0 and keys[items[count - 1]] < keys[item]:
        items[count] = items[count - 1]
        count -= 1
    items[count] = item


@inline_kernel
def are_equal(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two arrays of the same length have the same entries."""
    index = 0
    while index < len(one) and one[index] == other[index]:
        index += 1
    return index == len(one)


def _divide(numerator: Number, denominator: Number) -> float:
    return float(numerator) / float(denominator)


@compiled_as(_divide)
def quotient(numerator: Number, denominator: Number) -> float:
    """A float with the same bits whether compiled or not, so that both visit the same nodes."""
    try:
        return _divide(numerator, denominator)
    except OverflowError:
        return to_float(numerator, denominator)


# Assigning to a slice is the fastest way in plain Python, but slow to compile.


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
