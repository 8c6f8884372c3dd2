"""Bounds on Nash welfare from weights on the agents, for the tree search of `nash.py`.

Welfare is the sum of log u_i over the served agents i, those with a utility u_i > 0. Give each
agent a weight w_i > 0. Whoever gets an item, it adds to the sum of the w_i * u_i at most its
*price*: the highest weighted value that anyone has for it. Both bounds here rest on that, and so
both are sound for any weights.

The weighted bound, for a node
------------------------------
Welfare is the sum of log(w_i * u_i), less that of log w_i. Below a node, each w_i * u_i is at least
what she owns already, and together they rise by at most the prices of the free and split goods.
Let that total be divided freely. The logarithm is concave, so it is best to raise the lowest
weighted utilities to one level (water-filling). No leaf below the node does better.

If the free goods are too few to serve everyone, the bound is for the leaves that serve as many as
`count_servable` allows. The candidates all own nothing, so they differ only in the constant that
each adds to the welfare, and those with the highest constants are counted.

The weights are chosen once. The tightest at the root are 1 / u_i at the optimum of the
Eisenberg-Gale program, which maximises the welfare as if everyone could divide every good. That
optimum is the equilibrium of a market with equal budgets, whence the words *market* and *price*.

For example, Ann values three goods at 4, 4 and 1, and Bob at 1, 4 and 4. The program halves the
middle good, so both weights are 1/6, and each price is 4/6. If Bob owns the first good, the
weighted utilities are 0 and 1/6, with 8/6 to come. Both rise to 4.5/6, so the product is at most
4.5 * 4.5.

The bounds for a leaf
---------------------
A leaf is the same program, on the segments of the split goods alone. Both are solved by block
coordinate ascent: divide one item in the best way, given all the others, and repeat. Any such
division is feasible, so its welfare is a lower bound. Take its weights 1 / u_i. As log x <= x - 1,
other utilities v_i have a welfare that is higher by at most the sum of v_i / u_i - 1. That is at
most the *duality gap*: the prices of the items, less their weighted values to their present
holders. So both bounds hold however early the ascent stops.

Floats
------
Weights need not be accurate. The sums and logarithms in a bound must be, and `set_up_market`
returns a margin for their rounding errors, which the search allows in every comparison.
"""

import math
from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import Number, inline_kernel, kernel
from subdiv.kernels.records import Zeros
from subdiv.kernels.tables import Valuations
from subdiv.solvers.tree_search.common import (
    SPLIT,
    SearchState,
    Traits,
    copy,
    fill,
    insert_falling,
    quotient,
    spend,
)

_LOG_TWO = 0.6931471805599453
#: A positive value that is a smaller fraction of the agent's total is raised to this, so that
#: nothing underflows. The error margin is then infinite.
_TINY = 1e-60

# When the coordinate ascent stops. The root needs only rough weights.
_LEAF_ROUNDS = 300
_ROOT_ROUNDS = 25
_ROOT_GAP = 1e-3
_LEAST_CHANGE = 1e-14


class Scales(NamedTuple):
    """What each agent's true values were multiplied by to make them integers.

    A scale is `mantissa * 2**exponent`, rounded to 53 bits. A factor that is common to all agents
    is left out. Scales matter only in comparing allocations that serve different agents.
    """

    mantissa: np.ndarray  # [n]
    exponent: np.ndarray  # [n] 0 unless the scale is rounded


class Market(NamedTuple):
    """Values and utilities are floats, and fractions of each agent's total."""

    # Set by `set_up_market`.
    good_value: np.ndarray  # [n, m]
    segment_value: np.ndarray  # [n, s] 0 where she cannot divide it
    log_total: np.ndarray  # [n] the logarithm of her true total
    # Set by `choose_weights`.
    weight: np.ndarray  # [n]
    log_unit: np.ndarray  # [n] the logarithm of her true utility at a weighted utility of 1
    split_value: np.ndarray  # [m] the most weighted value that splitting a good gives
    prices_from: np.ndarray  # [m + 1] the sum of the prices of the goods from each depth on
    # The division that the coordinate ascent improves. An item is a good at the root, and a
    # segment at a leaf.
    owned: np.ndarray  # [n] her utility from whole goods
    part: np.ndarray  # [n, s] what she holds of each item
    utility: np.ndarray  # [n] from both
    # Scratch.
    is_counted: np.ndarray  # [n] flags: the agents whom `count_servable` takes to be served
    height: np.ndarray  # [n] what each has before the lowest are raised to one level
    sorted_agents: np.ndarray  # [n] integers


def blank_market(agents: int, goods: int, segments: int, zeros: Zeros) -> Market:
    return Market(
        good_value=zeros.floats(agents, goods),
        segment_value=zeros.floats(agents, segments),
        log_total=zeros.floats(agents),
        weight=zeros.floats(agents),
        log_unit=zeros.floats(agents),
        split_value=zeros.floats(goods),
        prices_from=zeros.floats(goods + 1),
        owned=zeros.floats(agents),
        part=zeros.floats(agents, segments),
        utility=zeros.floats(agents),
        is_counted=zeros.flags(agents),
        height=zeros.floats(agents),
        sorted_agents=zeros.ints(agents),
    )


@kernel
def logarithm(number: float) -> float:
    """The natural logarithm, within a few units in the last place.

    Unlike `math.log`, it has the same bits on every machine, so that all visit the same nodes. It
    sums the series of log x = 2 artanh((x - 1) / (x + 1)), for an x within a factor sqrt(2) of 1.
    """
    fraction, exponent = math.frexp(number)
    if fraction < 0.7071:
        fraction *= 2
        exponent -= 1
    ratio = (fraction - 1) / (fraction + 1)
    series = 0.0
    for odd in range(21, 0, -2):
        series = series * ratio * ratio + 1 / odd
    return 2 * ratio * series + exponent * _LOG_TWO


@inline_kernel
def set_up_market(goods: Valuations, scales: Scales, traits: Traits, market: Market) -> float:
    """Fill in the values, and return a margin for the rounding errors in comparing two welfares."""
    agents, segments = market.segment_value.shape
    has_tiny_value = False
    most_bits = 0
    for agent in range(agents):
        total = max(goods.total[agent], 1)
        # A total or a scale may be too large for a float, so powers of 2 are kept apart.
        bits = traits.bits[agent]
        leading = quotient(total, 1 << bits) / scales.mantissa[agent]
        market.log_total[agent] = logarithm(leading) + (bits - scales.exponent[agent]) * _LOG_TWO
        most_bits = max(most_bits, bits + scales.exponent[agent])
        for good in range(goods.value.shape[1]):
            value = _fraction_of_total(goods.value[agent, good], total)
            market.good_value[agent, good] = value
            has_tiny_value = has_tiny_value or value == _TINY
        for segment in range(segments):
            value = _fraction_of_total(goods.segment_value[agent, segment], total)
            market.segment_value[agent, segment] = value
            has_tiny_value = has_tiny_value or value == _TINY
    if has_tiny_value:
        return math.inf
    # A welfare has a few terms for each agent, each from a sum over the segments and agents. No
    # term is much larger than 200 + most_bits, and one operation errs by 1.1e-16 of its result.
    return 1e-15 * agents * (segments + agents + 10) * (200 + most_bits)


@inline_kernel
def _fraction_of_total(value: Number, total: Number) -> float:
    return max(quotient(value, total), _TINY) if value > 0 else 0.0


# The weighted bound.


@inline_kernel
def choose_weights(
    goods: Valuations, traits: Traits, market: Market, place: np.ndarray, state: SearchState
) -> None:
    """Solve the Eisenberg-Gale relaxation at the root, and set the weights and prices from it."""
    _ascend(goods, traits, market, place, True, -math.inf, state)
    agents, weight = len(goods.value), market.weight
    for agent in range(agents):
        weight[agent] = 1 / max(market.utility[agent], _TINY)
        market.log_unit[agent] = market.log_total[agent] - logarithm(weight[agent])
    market.prices_from[state.valued_goods] = 0.0
    for depth in range(state.valued_goods - 1, -1, -1):
        good = traits.order[depth]
        split_value = 0.0
        for segment in range(goods.first_segment[good], goods.first_segment[good + 1]):
            segment_price = 0.0
            for agent in range(agents):
                weighted = weight[agent] * market.segment_value[agent, segment]
                segment_price = max(segment_price, weighted)
            split_value += segment_price
        market.split_value[good] = split_value
        price = split_value
        for agent in range(agents):
            price = max(price, weight[agent] * market.good_value[agent, good])
        market.prices_from[depth] = market.prices_from[depth + 1] + price


@inline_kernel
def count_servable(
    goods: Valuations,
    traits: Traits,
    market: Market,
    place: np.ndarray,
    owned: np.ndarray,
    state: SearchState,
) -> int:
    """An upper bound on the agents served below a node, which is exact at a leaf.

    It marks so many in `market.is_counted`: all who are served already, and the best candidates.
    """
    placed_goods = traits.order[: state.depth]
    free_goods = traits.order[state.depth : state.valued_goods]
    candidates = market.sorted_agents
    served = candidate_count = 0
    for agent in range(len(owned)):
        is_served = owned[agent] > 0 or _divides_a_split_good(goods, place, placed_goods, agent)
        market.is_counted[agent] = is_served
        if is_served:
            served += 1
        elif _values_any(goods, free_goods, agent):
            insert_falling(candidates, candidate_count, agent, market.log_unit)
            candidate_count += 1
    # A free good serves one candidate, or all who can divide it.
    capacity = len(free_goods)
    if capacity < candidate_count:
        for good in free_goods:
            dividers = 0
            for agent in candidates[:candidate_count]:
                if goods.divisible[agent, good]:
                    dividers += 1
            capacity += max(dividers - 1, 0)
    newly_served = min(candidate_count, capacity)
    for agent in candidates[:newly_served]:
        market.is_counted[agent] = True
    return served + newly_served


@inline_kernel
def _divides_a_split_good(
    goods: Valuations, place: np.ndarray, among: np.ndarray, agent: int
) -> bool:
    divides = False
    for good in among:
        divides = divides or (place[good] == SPLIT and goods.divisible[agent, good])
    return divides


@inline_kernel
def _values_any(goods: Valuations, among: np.ndarray, agent: int) -> bool:
    values = False
    for good in among:
        values = values or goods.value[agent, good] > 0
    return values


@inline_kernel
def weighted_bound(
    goods: Valuations,
    traits: Traits,
    market: Market,
    place: np.ndarray,
    owned: np.ndarray,
    state: SearchState,
) -> float:
    """Bound the welfare of the leaves below a node that serve as many as `count_servable` said."""
    height = market.height
    supply = market.prices_from[state.depth]
    for good in traits.order[: state.depth]:
        if place[good] == SPLIT:
            supply += market.split_value[good]
    bound = 0.0
    count = 0
    for agent in range(len(owned)):
        if market.is_counted[agent]:
            height[agent] = market.weight[agent] * quotient(owned[agent], goods.total[agent])
            insert_falling(market.sorted_agents, count, agent, height)
            count += 1
            bound += market.log_unit[agent]
    lowest_first = market.sorted_agents[:count][::-1]
    # The `raised` lowest agents pool what they own with the rest, and each gets an equal part.
    raised = 0
    while raised < count and height[lowest_first[raised]] * raised <= supply:
        supply += height[lowest_first[raised]]
        raised += 1
    for agent in lowest_first[raised:]:
        bound += logarithm(height[agent])
    level = max(supply, _TINY**2) / max(raised, 1)
    return bound + raised * logarithm(level)


# The Eisenberg-Gale program.


@inline_kernel
def leaf_bounds(
    goods: Valuations,
    traits: Traits,
    market: Market,
    place: np.ndarray,
    threshold: float,
    state: SearchState,
) -> tuple[float, float]:
    """A lower and an upper bound on a leaf's welfare. The division is left in `market.part`.

    It stops early once the upper bound is below the threshold.
    """
    return _ascend(goods, traits, market, place, False, threshold, state)


@kernel
def _ascend(
    goods: Valuations,
    traits: Traits,
    market: Market,
    place: np.ndarray,
    is_root: bool,
    threshold: float,
    state: SearchState,
) -> tuple[float, float]:
    """Run the coordinate ascent from an empty division, and return bounds on the optimum."""
    value = market.good_value if is_root else market.segment_value
    for agent in range(len(value)):
        fill(market.part[agent], 0.0)
    fill(market.owned, 0.0)
    for good in range(len(place)):
        if place[good] >= 0:
            market.owned[place[good]] += market.good_value[place[good], good]
    copy(market.utility, market.owned)

    welfare = gap = 0.0
    for _ in range(_ROOT_ROUNDS if is_root else _LEAF_ROUNDS):
        spend(state, 4 * market.part.size)
        change = 0.0
        for good in range(len(place)):
            for item in _items_of(goods, traits, place, good, is_root):
                change = max(change, _divide_item(market, value, item))
        welfare = _recompute_welfare(market, value)
        gap = _duality_gap(goods, traits, market, place, value, is_root)
        if welfare + gap < threshold or change < _LEAST_CHANGE or (is_root and gap < _ROOT_GAP):
            break
    if gap == math.inf:  # the welfare lacks the term of a divider who has nothing yet
        return -math.inf, math.inf
    return welfare, welfare + gap


@inline_kernel
def _items_of(
    goods: Valuations, traits: Traits, place: np.ndarray, good: int, is_root: bool
) -> range:
    """The items to divide: at the root each valued good, and at a leaf each split segment."""
    if is_root and traits.valuers[good] > 0:
        return range(good, good + 1)
    if place[good] == SPLIT:
        return range(goods.first_segment[good], goods.first_segment[good + 1])
    return range(0)


@inline_kernel
def _divide_item(market: Market, value: np.ndarray, item: int) -> float:
    """Divide one item anew in the best way, and return the largest change in a part.

    An agent's height is her utility without the item, in units of her value for it. The best
    division raises the lowest heights to one level.
    """
    part, utility, height = market.part, market.utility, market.height
    count = 0
    for agent in range(len(utility)):
        if value[agent, item] > 0:
            utility[agent] = max(utility[agent] - part[agent, item] * value[agent, item], 0.0)
            height[agent] = utility[agent] / value[agent, item]
            insert_falling(market.sorted_agents, count, agent, height)
            count += 1
    lowest_first = market.sorted_agents[:count][::-1]
    # Measure from the lowest height, or else a large one would swallow the item in rounding.
    lowest = height[lowest_first[0]]
    supply = level = 1.0
    raised = 0
    while raised < count and height[lowest_first[raised]] - lowest < level:
        supply += height[lowest_first[raised]] - lowest
        raised += 1
        level = supply / raised
    change = 0.0
    for agent in lowest_first:
        new_part = max(level - (height[agent] - lowest), 0.0)
        change = max(change, abs(new_part - part[agent, item]))
        part[agent, item] = new_part
        utility[agent] += new_part * value[agent, item]
    return change


@inline_kernel
def _recompute_welfare(market: Market, value: np.ndarray) -> float:
    """Add up the utilities from scratch, so that no error builds up, and return their welfare."""
    utility = market.utility
    welfare = 0.0
    for agent in range(len(utility)):
        utility[agent] = market.owned[agent]
        for item in range(value.shape[1]):
            utility[agent] += market.part[agent, item] * value[agent, item]
        if utility[agent] > 0:
            welfare += logarithm(utility[agent]) + market.log_total[agent]
    return welfare


@inline_kernel
def _duality_gap(
    goods: Valuations,
    traits: Traits,
    market: Market,
    place: np.ndarray,
    value: np.ndarray,
    is_root: bool,
) -> float:
    """The most by which another division can beat the welfare of the present one."""
    gap = 0.0
    for good in range(len(place)):
        for item in _items_of(goods, traits, place, good, is_root):
            price = 0.0
            for agent in range(len(value)):
                if value[agent, item] == 0:
                    continue
                if market.utility[agent] == 0:
                    return math.inf
                weighted = value[agent, item] / market.utility[agent]
                price = max(price, weighted)
                gap -= market.part[agent, item] * weighted
            gap += price
    return max(gap, 0.0)
