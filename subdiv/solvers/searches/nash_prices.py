"""Bounds on the logarithm of a Nash product, in floats.

Whatever positive weights the agents have, a product is at most that of equal weighted parts. The
best weights are the inverse utilities in the market that maximises the product.
"""

import math
from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import inline_kernel, kernel
from subdiv.kernels.records import Zeros
from subdiv.kernels.tables import Valuations
from subdiv.solvers.searches.common import (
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
#: Smaller relative values are raised to this, and then floats prune nothing.
_TINY = 1e-60
_MOST_ROUNDS, _RELAXED_ROUNDS = 300, 25


class Market(NamedTuple):
    """Floats, but for `queue`. Values and utilities are parts of each agent's total."""

    whole: np.ndarray  # [n, m] the value of each good
    worth: np.ndarray  # [n, s] of each segment, 0 where she cannot divide it
    part: np.ndarray  # [n, s] what she holds of each split segment
    from_depth: np.ndarray  # [m + 1] the most weighted value of the goods from there
    if_split: np.ndarray  # [m]
    log_total: np.ndarray  # [n]
    weight: np.ndarray  # [n]
    offset: np.ndarray  # [n] turns the logarithm of a weighted utility into that of the true one
    owned: np.ndarray  # [n]
    utility: np.ndarray  # [n]
    keys: np.ndarray  # [n]
    queue: np.ndarray  # [n]


def blank_market(agents: int, goods: int, segments: int, zeros: Zeros) -> Market:
    tables = (
        zeros.floats(agents, goods),
        *zeros.floats(2, agents, segments),
        zeros.floats(goods + 1),
        zeros.floats(goods),
    )
    return Market._make([*tables, *zeros.floats(6, agents), zeros.ints(agents)])


@kernel
def logarithm(number: float) -> float:
    """Within a few units in the last place, and with the same bits on every machine."""
    fraction, exponent = math.frexp(number)
    if fraction < 0.7071:
        fraction, exponent = 2 * fraction, exponent - 1
    ratio, series = (fraction - 1) / (fraction + 1), 0.0
    for odd in range(21, 0, -2):
        series = series * ratio * ratio + 1 / odd
    return 2 * ratio * series + exponent * _LOG_TWO


@inline_kernel
def open_market(goods: Valuations, scales: np.ndarray, traits: Traits, market: Market) -> float:
    """Fill in the values. Returns a margin that covers the rounding errors of any bound.

    A bound adds n logarithms, each of a sum of at most s terms, to n logarithms of totals.
    """
    (agents, segments), is_tiny, bits = market.worth.shape, False, 0
    for agent in range(agents):
        total = max(goods.total[agent], 1)
        shrunk = quotient(total, 1 << traits.bits[agent])
        shift = traits.bits[agent] - scales[1, agent]
        market.log_total[agent] = logarithm(shrunk / scales[0, agent]) + shift * _LOG_TWO
        bits = max(bits, traits.bits[agent] + scales[1, agent])
        for good in range(len(market.if_split)):
            value = max(traits.relative[agent, good], _TINY) if goods.value[agent, good] else 0.0
            market.whole[agent, good], is_tiny = value, is_tiny or value == _TINY
        for segment in range(segments):
            worth = goods.segment_value[agent, segment]
            value = max(quotient(worth, total), _TINY) if worth else 0.0
            market.worth[agent, segment], is_tiny = value, is_tiny or value == _TINY
    return math.inf if is_tiny else 1e-15 * agents * (segments + agents + 10) * (200 + bits)


@kernel
def clear_market(
    goods: Valuations,
    traits: Traits,
    market: Market,
    place: np.ndarray,
    is_relaxed: bool,
    bar: float,
    state: SearchState,
) -> tuple[float, float]:
    """Bounds on the best welfare of a placement, by splitting one segment anew at a time.

    It stops once the upper bound is below `bar`. If relaxed, everyone can divide every good.
    """
    agents, part, utility = len(goods.value), market.part, market.utility
    worth = market.whole if is_relaxed else market.worth
    fill(market.owned, 0.0)
    for agent in range(agents):
        fill(part[agent], 0.0)
    for good in range(len(place)):
        if place[good] >= 0:
            market.owned[place[good]] += market.whole[place[good], good]
    copy(utility, market.owned)
    low = high = 0.0
    for _ in range(_RELAXED_ROUNDS if is_relaxed else _MOST_ROUNDS):
        spend(state, 4 * part.size)
        change = 0.0
        for good in range(len(place)):
            for item in _items(goods, traits, place, good, is_relaxed):
                change = max(change, _split_anew(market, worth, item))
        low = gap = 0.0
        for agent in range(agents):  # from scratch, so that no error builds up
            utility[agent] = market.owned[agent]
            for item in range(worth.shape[1]):
                utility[agent] += part[agent, item] * worth[agent, item]
            if utility[agent] > 0:
                low += logarithm(utility[agent]) + market.log_total[agent]
        # At weights 1 / utility, the bound adds what the top bids exceed the holders' by.
        for good in range(len(place)):
            for item in _items(goods, traits, place, good, is_relaxed):
                top = 0.0
                for agent in range(agents):
                    if worth[agent, item] > 0:
                        bid = (
                            worth[agent, item] / utility[agent] if utility[agent] > 0 else math.inf
                        )
                        top = max(top, bid)
                        gap -= part[agent, item] * bid if utility[agent] > 0 else 0.0
                gap += top
        low, high = -math.inf if gap == math.inf else low, low + max(gap, 0.0)
        if high < bar or change < 1e-14 or (is_relaxed and gap < 1e-3):
            break
    return low, high


@inline_kernel
def _items(
    goods: Valuations, traits: Traits, place: np.ndarray, good: int, is_relaxed: bool
) -> range:
    if is_relaxed:
        return range(good, good + min(traits.valuers[good], 1))
    start = goods.first_segment[good]
    return range(start, goods.first_segment[good + 1] if place[good] == SPLIT else start)


@inline_kernel
def _split_anew(market: Market, worth: np.ndarray, item: int) -> float:
    """Pour one item into those who have least in units of it. Returns the largest change."""
    part, utility, queue, keys, count = market.part, market.utility, market.queue, market.keys, 0
    for agent in range(len(utility)):
        if worth[agent, item] > 0:
            utility[agent] = max(utility[agent] - part[agent, item] * worth[agent, item], 0.0)
            keys[agent] = -utility[agent] / worth[agent, item]
            insert_falling(queue, count, agent, keys)
            count += 1
    lowest, volume, filled, level = keys[queue[0]], 1.0, 0, 1.0
    while filled < count and lowest - keys[queue[filled]] < level:
        volume, filled = volume + (lowest - keys[queue[filled]]), filled + 1
        level = volume / filled
    change = 0.0
    for agent in queue[:count]:
        poured = max(level - (lowest - keys[agent]), 0.0)
        change = max(change, abs(poured - part[agent, item]))
        part[agent, item] = poured
        utility[agent] += poured * worth[agent, item]
    return change


@inline_kernel
def weigh_goods(goods: Valuations, traits: Traits, market: Market, order: np.ndarray) -> None:
    """Take the weights from the utilities of the market that has just cleared."""
    agents, weight = len(goods.value), market.weight
    for agent in range(agents):
        weight[agent] = 1 / max(market.utility[agent], _TINY)
        market.offset[agent] = market.log_total[agent] - logarithm(weight[agent])
    market.from_depth[len(order)] = 0.0
    for depth in range(len(order) - 1, -1, -1):
        good, most = order[depth], 0.0
        for segment in range(goods.first_segment[good], goods.first_segment[good + 1]):
            top = 0.0
            for agent in range(agents):
                top = max(top, weight[agent] * market.worth[agent, segment])
            most += top
        market.if_split[good] = most
        for agent in range(agents):
            most = max(most, weight[agent] * market.whole[agent, good])
        market.from_depth[depth] = market.from_depth[depth + 1] + most


@inline_kernel
def poured_bound(
    goods: Valuations,
    traits: Traits,
    market: Market,
    place: np.ndarray,
    owned: np.ndarray,
    state: SearchState,
) -> tuple[int, float]:
    """The most agents that can be served below a node, and the best welfare of so many.

    The weighted value that is left is poured into the agents with the lowest weighted utility.
    """
    agents, depth, queue, keys = len(owned), state.depth, market.queue, market.keys
    placed, rest = traits.order[:depth], traits.order[depth : state.valued_goods]
    supply, bound, served, waiting = market.from_depth[depth], 0.0, 0, 0
    for good in placed:
        supply += market.if_split[good] if place[good] == SPLIT else 0.0
    for agent in range(agents):
        is_served, has_hope = owned[agent] > 0, False
        for good in placed[: 0 if is_served else depth]:
            is_served = is_served or (place[good] == SPLIT and goods.divisible[agent, good])
        for good in rest[: 0 if is_served else len(rest)]:
            has_hope = has_hope or goods.value[agent, good] > 0
        keys[agent] = 1.0 if is_served else 0.0
        if has_hope:
            insert_falling(queue, waiting, agent, market.offset)
            waiting += 1
    room = len(rest)
    for good in rest[: len(rest) if room < waiting else 0]:
        splitters = 0
        for agent in queue[:waiting]:
            splitters += 1 if goods.divisible[agent, good] else 0
        room += max(splitters - 1, 0)
    for agent in queue[: min(waiting, room)]:
        keys[agent] = 1.0
    for agent in range(agents):
        if keys[agent] > 0:
            keys[agent] = -market.weight[agent] * quotient(owned[agent], goods.total[agent])
            insert_falling(queue, served, agent, keys)
            bound, served = bound + market.offset[agent], served + 1
    filled = 0
    while filled < served and -keys[queue[filled]] * filled <= supply:
        supply, filled = supply - keys[queue[filled]], filled + 1
    for agent in queue[filled:served]:
        bound += logarithm(-keys[agent])
    return served, bound + filled * logarithm(max(supply, _TINY**2) / max(filled, 1))
