"""A bound on the logarithm of a Nash product that knows that goods go whole.

The market of `nash_prices` lets everyone divide everything, which is far too hopeful when each
agent gets only a few goods. This is the Lagrangian relaxation of "each segment is handed out
once". Put a price on each segment, and let each agent buy what she likes, whatever the others buy.
Her *gain* is the most by which the logarithm of her utility can exceed what she pays.

The bound is the sum of the prices and the gains. It is sound at any prices that are not negative:
no bundle of an allocation beats its holder's gain, and together they cost at most all the prices.
If only k agents are served, the k highest gains count. So the way in which prices are tuned, by
Polyak's subgradient method, affects only the speed.

A gain is a knapsack problem, solved by branch and bound on Dantzig's greedy relaxation.
"""

import math
from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import inline_kernel, kernel
from subdiv.kernels.records import Zeros
from subdiv.kernels.tables import Valuations
from subdiv.solvers.searches.common import (
    FREE,
    SPLIT,
    SearchState,
    Traits,
    can_split,
    copy,
    fill,
    insert_falling,
    quotient,
    spend,
)
from subdiv.solvers.searches.nash_prices import Market, logarithm

_LOWEST_PRICE = 1e-9
#: Goods times segments. The prices of a larger instance are not kept, and it has no such bound.
_LARGEST_TABLE = 10**6

_MOST_BRANCHES = 1000

#: The entries of `figures`: a node's lowest bound so far, and how far under it the root aims.
BOUND, _AIM = range(2)
#: The entries of `counts`: the rounds at this node, and those since the bound last fell.
_ROUNDS, _STALLS = range(2)
#: The root halves its aim whenever the bound has stalled, and stops below the last aim.
_FIRST_AIM, _LAST_AIM, _MOST_STALLS, _ROOT_ROUNDS = 0.05, 2e-4, 12, 300
#: Any other node starts from its parent's prices, and aims past the bar that would cut it.
_NODE_ROUNDS, _OVERSHOOT = 6, 1.5
#: The part of their last direction that the prices keep, which damps their zigzag.
_MOMENTUM = 0.75

#: What the knapsack's branches have decided about an offer.
_OPEN, _BOUGHT, _REFUSED = range(3)


class Offers(NamedTuple):
    """What one agent can still buy, the best value for money first: [s] each.

    An offer is a segment of a good that she can split, or else a whole good, which is listed under
    its first segment.
    """

    segment: np.ndarray
    is_whole: np.ndarray
    decision: np.ndarray
    path: np.ndarray  # the offers that the knapsack has branched on
    value: np.ndarray  # floats from here on
    price: np.ndarray
    part: np.ndarray  # what the relaxation of the branch at hand buys
    best_part: np.ndarray  # what the best bundle holds


class Lagrangian(NamedTuple):
    """Values are parts of each agent's total, as in `Market`."""

    offers: Offers
    counts: np.ndarray
    good_of: np.ndarray  # [s]
    ranking: np.ndarray  # [n, s] the segments by value for money, as last sorted
    by_gain: np.ndarray  # [n] the agents, the highest gain first
    value: np.ndarray  # [n, s] floats from here on: of the offer listed under each segment, or 0
    prices: np.ndarray  # [m, s] the best found for the node at each depth
    trial: np.ndarray  # [s] the prices being tried
    good_price: np.ndarray  # [m] their sum for each good
    for_money: np.ndarray  # [s] one agent's value over the price
    direction: np.ndarray  # [s] in which the prices last moved
    excess: np.ndarray  # [s] demand less supply at the trial prices
    gain: np.ndarray  # [n] at the trial prices
    bought: np.ndarray  # [n, s] the part of each offer behind those gains
    to_match: np.ndarray  # [n] at the best prices: her gain, or the last one that counts if higher
    figures: np.ndarray


def blank_lagrangian(agents: int, goods: int, segments: int, zeros: Zeros) -> Lagrangian:
    depths = goods if goods * segments <= _LARGEST_TABLE else 0
    return Lagrangian(
        offers=Offers._make([*zeros.ints(4, segments), *zeros.floats(4, segments)]),
        counts=zeros.ints(2),
        good_of=zeros.ints(segments),
        ranking=zeros.ints(agents, segments),
        by_gain=zeros.ints(agents),
        value=zeros.floats(agents, segments),
        prices=zeros.floats(depths, segments),
        trial=zeros.floats(segments),
        good_price=zeros.floats(goods),
        for_money=zeros.floats(segments),
        direction=zeros.floats(segments),
        excess=zeros.floats(segments),
        gain=zeros.floats(agents),
        bought=zeros.floats(agents, segments),
        to_match=zeros.floats(agents),
        figures=zeros.floats(2),
    )


@inline_kernel
def open_lagrangian(goods: Valuations, traits: Traits, market: Market, dual: Lagrangian) -> None:
    """List the offers, and start from the market's prices, which are the top bids."""
    for good in range(len(dual.good_price)):
        start, stop = goods.first_segment[good], goods.first_segment[good + 1]
        for segment in range(start, stop):
            dual.good_of[segment], top_bid = good, _LOWEST_PRICE
            for agent in range(len(dual.gain)):
                dual.ranking[agent, segment] = segment
                whole = market.whole[agent, good]
                if can_split(goods, traits, agent, good):
                    worth = dual.value[agent, segment] = market.worth[agent, segment]
                else:
                    dual.value[agent, segment] = whole if segment == start else 0.0
                    worth = whole / (stop - start)
                top_bid = max(top_bid, market.weight[agent] * worth)
            dual.prices[0, segment] = top_bid


@inline_kernel
def begin_tuning(
    goods: Valuations, market: Market, dual: Lagrangian, owned: np.ndarray, depth: int
) -> None:
    """At a node where the agents own this much in whole goods."""
    for agent in range(len(owned)):
        market.owned[agent] = quotient(owned[agent], max(goods.total[agent], 1))
    copy(dual.trial, dual.prices[max(depth - 1, 0)])
    fill(dual.direction, 0.0)
    fill(dual.counts, 0)
    dual.figures[BOUND], dual.figures[_AIM] = math.inf, _FIRST_AIM


@inline_kernel
def tune_once(
    goods: Valuations,
    traits: Traits,
    market: Market,
    dual: Lagrangian,
    place: np.ndarray,
    served: int,
    bar: float,
    is_first: bool,
    state: SearchState,
) -> bool:
    """Try the trial prices and move them. Returns whether another round is worth while.

    The root's first tuning has no `bar` in reach, and gets many more rounds.
    """
    figures, counts = dual.figures, dual.counts
    bound = _bound_at_trial(goods, traits, market, dual, place, served, state)
    counts[_ROUNDS] += 1
    counts[_STALLS] += 1
    if bound < figures[BOUND]:
        figures[BOUND], counts[_STALLS] = bound, 0
        _keep_trial(dual, state.depth, served)
    if bound < bar:
        return False
    if not is_first:
        return counts[_ROUNDS] < _NODE_ROUNDS and _move_prices(dual, _OVERSHOOT * (bound - bar))
    if counts[_STALLS] == _MOST_STALLS:
        figures[_AIM], counts[_STALLS] = figures[_AIM] / 2, 0
    if counts[_ROUNDS] == _ROOT_ROUNDS or figures[_AIM] < _LAST_AIM:
        return False
    return _move_prices(dual, bound - figures[BOUND] + figures[_AIM])


@inline_kernel
def _bound_at_trial(
    goods: Valuations,
    traits: Traits,
    market: Market,
    dual: Lagrangian,
    place: np.ndarray,
    served: int,
    state: SearchState,
) -> float:
    """The bound on all that serve so many agents below a node. It also sets `excess`."""
    agents, segments = dual.value.shape
    all_prices = _add_up_prices(dual, place)
    for agent in range(agents):
        count = _list_offers(goods, traits, dual, place, agent, -1)
        gain = _best_gain(dual.offers, count, market.owned[agent], -math.inf, state)
        dual.gain[agent] = gain + market.log_total[agent]
        insert_falling(dual.by_gain, agent, agent, dual.gain)
        fill(dual.bought[agent], 0.0)
        for offer in range(count):
            dual.bought[agent, dual.offers.segment[offer]] = dual.offers.best_part[offer]
    # The search's margin covers the logarithms. This covers the rounding of n + 1 sums of prices.
    bound = all_prices * (1 + 1e-15 * (agents + 1) * (segments + 10))
    for agent in dual.by_gain[:served]:
        bound += dual.gain[agent]
    for segment in range(segments):
        good, demand = dual.good_of[segment], 0.0
        for agent in dual.by_gain[:served]:
            if can_split(goods, traits, agent, good):
                demand += dual.bought[agent, segment]
            else:
                demand += dual.bought[agent, goods.first_segment[good]]
        is_settled = place[good] >= 0 or (demand < 1 and dual.trial[segment] <= _LOWEST_PRICE)
        dual.excess[segment] = 0.0 if is_settled else demand - 1
    return bound


@inline_kernel
def _keep_trial(dual: Lagrangian, depth: int, served: int) -> None:
    """Make the trial prices those of the node at this depth."""
    copy(dual.prices[depth], dual.trial)
    last_gain = dual.gain[dual.by_gain[served - 1]]
    for agent in range(len(dual.gain)):
        dual.to_match[agent] = max(dual.gain[agent], last_gain)


@kernel
def _move_prices(dual: Lagrangian, fall: float) -> bool:
    """Raise the prices of what is in excess demand, as far as should lower the bound by `fall`.

    Returns False if supply meets demand, and so no prices are better.
    """
    imbalance = length = 0.0
    for segment in range(len(dual.trial)):
        excess = dual.excess[segment]
        dual.direction[segment] = excess + _MOMENTUM * dual.direction[segment]
        imbalance += excess * excess
        length += dual.direction[segment] * dual.direction[segment]
    if imbalance < 1e-12:
        return False
    step = fall / max(length, imbalance)
    for segment in range(len(dual.trial)):
        moved = dual.trial[segment] + step * dual.direction[segment]
        dual.trial[segment] = max(moved, _LOWEST_PRICE)
    return True


@inline_kernel
def may_hold(
    goods: Valuations,
    traits: Traits,
    market: Market,
    dual: Lagrangian,
    place: np.ndarray,
    agent: int,
    good: int,
    bar: float,
    state: SearchState,
) -> bool:
    """Whether the node's bound stays above the bar if she must buy this good whole."""
    copy(dual.trial, dual.prices[state.depth])
    _add_up_prices(dual, place)
    count = _list_offers(goods, traits, dual, place, agent, good)
    slack = dual.figures[BOUND] - bar
    needed = dual.to_match[agent] - slack - market.log_total[agent] + dual.good_price[good]
    owned = market.owned[agent] + market.whole[agent, good]
    return _best_gain(dual.offers, count, owned, needed, state) > needed


@kernel
def _add_up_prices(dual: Lagrangian, place: np.ndarray) -> float:
    """Fill in `good_price`, and return the price of all that has no owner yet."""
    fill(dual.good_price, 0.0)
    total = 0.0
    for segment in range(len(dual.trial)):
        good = dual.good_of[segment]
        dual.good_price[good] += dual.trial[segment]
        if place[good] < 0:
            total += dual.trial[segment]
    return total


@kernel
def _list_offers(
    goods: Valuations, traits: Traits, dual: Lagrangian, place: np.ndarray, agent: int, but: int
) -> int:
    """Fill in her offers at the trial prices, `but` for one good, and return their number."""
    offers, ranking, count = dual.offers, dual.ranking[agent], 0
    # Prices move little, so an insertion sort of the last ranking has little to do.
    for rank in range(len(ranking)):
        segment = ranking[rank]
        good = dual.good_of[segment]
        if can_split(goods, traits, agent, good):
            price = dual.trial[segment]
        else:
            price = dual.good_price[good]
        dual.for_money[segment] = dual.value[agent, segment] / price
        insert_falling(ranking, rank, segment, dual.for_money)
    for segment in ranking:
        good = dual.good_of[segment]
        splits = can_split(goods, traits, agent, good)
        is_for_sale = place[good] == FREE or (place[good] == SPLIT and splits)
        if is_for_sale and good != but and dual.value[agent, segment] > 0:
            offers.segment[count], offers.value[count] = segment, dual.value[agent, segment]
            offers.price[count] = dual.trial[segment] if splits else dual.good_price[good]
            offers.is_whole[count], offers.decision[count] = 0 if splits else 1, _OPEN
            count += 1
    return count


@kernel
def _best_gain(offers: Offers, count: int, owned: float, best: float, state: SearchState) -> float:
    """Her gain, or `best` if that is higher. A long search ends with an upper bound instead."""
    depth = branches = 0
    while True:
        gain, cut_offer = _relaxed_gain(offers, count, owned, depth)
        branches += 1
        if gain > best and cut_offer >= 0 and branches <= _MOST_BRANCHES:
            offers.path[depth], offers.decision[cut_offer] = cut_offer, _BOUGHT
            depth += 1
            continue
        if gain > best and cut_offer >= 0:
            fill(offers.decision[:count], _OPEN)  # give up, and relax the whole problem
            depth = 0
            gain, cut_offer = _relaxed_gain(offers, count, owned, depth)
        if gain > best:
            best = gain
            copy(offers.best_part[:count], offers.part[:count])
        while depth > 0 and offers.decision[offers.path[depth - 1]] == _REFUSED:
            depth -= 1
            offers.decision[offers.path[depth]] = _OPEN
        if depth == 0:
            spend(state, (count + 30) * (branches + 4))
            return best
        offers.decision[offers.path[depth - 1]] = _REFUSED


@kernel
def _relaxed_gain(offers: Offers, count: int, owned: float, depth: int) -> tuple[float, int]:
    """Her gain if she could cut every open offer, and the whole good that she would cut, or -1.

    The logarithm is concave, so she buys in order until her utility is the value for money.
    """
    utility, paid, cut_offer = owned, 0.0, -1
    fill(offers.part[:count], 0.0)
    for offer in offers.path[:depth]:
        if offers.decision[offer] == _BOUGHT:
            offers.part[offer] = 1.0
            utility, paid = utility + offers.value[offer], paid + offers.price[offer]
    for offer in range(count):
        if offers.decision[offer] == _OPEN:
            part = min(1 / offers.price[offer] - utility / offers.value[offer], 1.0)
            if part <= 0:
                break
            offers.part[offer] = part
            utility, paid = utility + part * offers.value[offer], paid + part * offers.price[offer]
            if part < 1:
                cut_offer = offer if offers.is_whole[offer] == 1 else -1
                break
    if utility <= 0:
        return -math.inf, -1
    return logarithm(utility) - paid, cut_offer
