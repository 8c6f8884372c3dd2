"""A bound on Nash welfare by Lagrangian relaxation, for the tree search of `nash.py`.

Welfare is the sum of the logarithms of the positive utilities. The bound of `nash_prices.py` lets
everyone divide everything, which is far too hopeful when each agent gets only a few goods. This one
keeps goods whole, and relaxes instead that each segment is handed out only once.

The bound
---------
Put a price of 0 or more on each segment that has no owner yet. Let each agent add to what she owns
whatever she likes, regardless of the others: any part of a good that she may split, and any other
free good whole. Her *gain* is the most by which the logarithm of her utility can exceed what she
pays. Now take a leaf below the node that serves k agents. Each of them could have bought her
bundle, so her logarithm is at most her gain plus its price. The bundles are disjoint, so

    welfare <= the sum of all prices + the sum of the k highest gains.

To bound the child in which one agent owns the next good, make her buy it, and count her among the k
(`may_own`). The prices and the others' gains stay as they are.

A gain is a knapsack problem with a concave objective. It is solved by branch and bound on Dantzig's
greedy relaxation, in which she may cut goods. If that takes too long, the relaxation itself stands
in for the gain. That is higher, so the bound still holds.

The prices
----------
The bound is sound at any prices, so their choice affects only the speed. They are tuned by the
subgradient method with Polyak's step size: a segment that is bought more than once gets dearer, and
one that is left gets cheaper. The root takes many steps. Every other node starts from its parent's
prices, and takes a few.

Floats
------
The search's error margin covers the rounding of the logarithms. Prices may be much larger than
those, so the bound adds an allowance of its own, in proportion to their sum.

Example
-------
Ann values three indivisible goods at 4, 4 and 1, and Bob at 1, 4 and 4. Take the prices 1/2, log 2
and 1/2. Ann does best with the first good, with or without the second, for a gain of log 4 - 1/2.
Bob gains as much with the last. The bound is 1 + log 2 + 2 (log 4 - 1/2) = log 32, which proves
that 8 * 4 is optimal. If goods could be cut, 6 * 6 would be possible.
"""

import math
from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import inline_kernel, kernel
from subdiv.kernels.records import Record, Zeros
from subdiv.kernels.tables import Valuations
from subdiv.solvers.tree_search.common import (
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
from subdiv.solvers.tree_search.nash_prices import Market, logarithm

#: Prices stay positive, since values are divided by them.
_LOWEST_PRICE = 1e-9
#: The most goods times segments for which prices are kept. So an instance with more than about
#: 1,000 goods has no such bound.
_LARGEST_TABLE = 10**6
#: The most nodes for one knapsack problem.
_KNAPSACK_NODES = 1000

# Polyak's step needs a value to aim at. The first tuning of the root aims a little under its best
# bound so far, and halves that distance whenever the bound has stalled.
_FIRST_AIM = 0.05
_LAST_AIM = 2e-4
_MOST_STALLS = 12
_ROOT_STEPS = 300
# Any other tuning aims past the threshold that would prune the node.
_OVERSHOOT = 1.5
_NODE_STEPS = 6
#: The fraction of their last direction that the prices keep, which damps their zigzag.
_MOMENTUM = 0.75

# What the knapsack's branches have decided about an offer.
_UNDECIDED = 0
_BOUGHT = 1
_REFUSED = 2

_NO_GOOD = -1


class Knapsack(NamedTuple):
    """The offers to one agent, by falling value over price. Each array has room for s of them.

    An offer is a segment of a good that she may split, or else a whole good, which is listed under
    its first segment.
    """

    segment: np.ndarray  # under which the offer is listed
    is_whole: np.ndarray  # flags: whether she must buy all of it or none
    value: np.ndarray  # floats
    price: np.ndarray  # floats
    decision: np.ndarray  # _UNDECIDED, _BOUGHT or _REFUSED
    path: np.ndarray  # the offers that have been branched on, in order
    part: np.ndarray  # floats: what the relaxation of the current branch buys of each
    best_part: np.ndarray  # floats: what the best bundle so far holds of each


class Tuning(Record):
    """The progress of the subgradient method at the current node."""

    bound: float  # the lowest so far
    steps: int
    stalls: int  # the steps since the bound last fell
    aim: float  # how far under `bound` the root's first tuning aims


class Lagrangian(NamedTuple):
    """Floats, unless noted. Values and utilities are fractions of each agent's total."""

    tuning: Tuning
    knapsack: Knapsack
    # Of the instance.
    good_of: np.ndarray  # [s] integers: the good that each segment belongs to
    offer_value: np.ndarray  # [n, s] of the offer that is listed under each segment, or 0
    log_total: np.ndarray  # [n] the logarithm of her true total
    # Of the current node.
    owned: np.ndarray  # [n] her utility from whole goods
    prices: np.ndarray  # [m, s] the best found, for the node at each depth of the path
    displaced_gain: np.ndarray  # [n] at those: the gain that leaves the bound if hers is forced in
    direction: np.ndarray  # [s] in which the prices last moved
    # Of the prices being tried.
    trial_price: np.ndarray  # [s]
    good_price: np.ndarray  # [m] the sum over each good's segments
    gain: np.ndarray  # [n]
    by_gain: np.ndarray  # [n] integers: the agents, the highest gain first
    bought: np.ndarray  # [n, s] the part of each offer that she buys for that gain
    excess_demand: np.ndarray  # [s] what is bought less what there is: minus the subgradient
    ranking: np.ndarray  # [n, s] integers: the segments by falling value over price
    value_per_price: np.ndarray  # [s] scratch for sorting one agent's ranking


def blank_lagrangian(agents: int, goods: int, segments: int, zeros: Zeros) -> Lagrangian:
    depths = goods if goods * segments <= _LARGEST_TABLE else 0
    knapsack = Knapsack(
        segment=zeros.ints(segments),
        is_whole=zeros.flags(segments),
        value=zeros.floats(segments),
        price=zeros.floats(segments),
        decision=zeros.ints(segments),
        path=zeros.ints(segments),
        part=zeros.floats(segments),
        best_part=zeros.floats(segments),
    )
    return Lagrangian(
        tuning=zeros.record(Tuning),
        knapsack=knapsack,
        good_of=zeros.ints(segments),
        offer_value=zeros.floats(agents, segments),
        log_total=zeros.floats(agents),
        owned=zeros.floats(agents),
        prices=zeros.floats(depths, segments),
        displaced_gain=zeros.floats(agents),
        direction=zeros.floats(segments),
        trial_price=zeros.floats(segments),
        good_price=zeros.floats(goods),
        gain=zeros.floats(agents),
        by_gain=zeros.ints(agents),
        bought=zeros.floats(agents, segments),
        excess_demand=zeros.floats(segments),
        ranking=zeros.ints(agents, segments),
        value_per_price=zeros.floats(segments),
    )


@inline_kernel
def set_up_lagrangian(goods: Valuations, traits: Traits, market: Market, dual: Lagrangian) -> None:
    """Fill in the offers' values, and start the root from the market's prices."""
    copy(dual.log_total, market.log_total)
    for good in range(len(dual.good_price)):
        start, stop = goods.first_segment[good], goods.first_segment[good + 1]
        for segment in range(start, stop):
            dual.good_of[segment] = good
            price = _LOWEST_PRICE
            for agent in range(len(dual.gain)):
                dual.ranking[agent, segment] = segment
                if can_split(goods, traits, agent, good):
                    segment_value = market.segment_value[agent, segment]
                    dual.offer_value[agent, segment] = segment_value
                else:
                    good_value = market.good_value[agent, good]
                    segment_value = good_value / (stop - start)
                    dual.offer_value[agent, segment] = good_value if segment == start else 0.0
                price = max(price, market.weight[agent] * segment_value)
            dual.prices[0, segment] = price


# The subgradient method.


@inline_kernel
def begin_tuning(goods: Valuations, dual: Lagrangian, owned: np.ndarray, depth: int) -> None:
    """Start on a node at which the agents have the utilities `owned` from whole goods."""
    for agent in range(len(owned)):
        dual.owned[agent] = quotient(owned[agent], max(goods.total[agent], 1))
    copy(dual.trial_price, dual.prices[max(depth - 1, 0)])
    fill(dual.direction, 0.0)
    tuning = dual.tuning
    tuning.bound = math.inf
    tuning.steps = 0
    tuning.stalls = 0
    tuning.aim = _FIRST_AIM


@inline_kernel
def tune_once(
    goods: Valuations,
    traits: Traits,
    dual: Lagrangian,
    place: np.ndarray,
    served: int,
    threshold: float,
    is_first: bool,
    state: SearchState,
) -> bool:
    """Bound the leaves that serve `served` agents at the trial prices, and then move the prices.

    Returns whether another step is worth while. The node's best bound is in `dual.tuning.bound`.
    `is_first` marks the first tuning of the root, which has no threshold within reach.
    """
    tuning = dual.tuning
    bound = _bound_at_trial_prices(goods, traits, dual, place, served, state)
    tuning.steps += 1
    tuning.stalls += 1
    if bound < tuning.bound:
        tuning.bound = bound
        tuning.stalls = 0
        _keep_trial_prices(dual, state.depth, served)
    if bound < threshold:
        return False

    if is_first:
        if tuning.stalls == _MOST_STALLS:
            tuning.aim /= 2
            tuning.stalls = 0
        if tuning.steps == _ROOT_STEPS or tuning.aim < _LAST_AIM:
            return False
        decrease = bound - tuning.bound + tuning.aim
    else:
        if tuning.steps == _NODE_STEPS:
            return False
        decrease = _OVERSHOOT * (bound - threshold)
    _find_excess_demand(goods, traits, dual, place, served)
    return _move_prices(dual, decrease)


@inline_kernel
def _keep_trial_prices(dual: Lagrangian, depth: int, served: int) -> None:
    """Make the trial prices those of the node at this depth."""
    copy(dual.prices[depth], dual.trial_price)
    # An agent who is among those counted displaces her own gain, and any other the lowest.
    lowest_counted = dual.gain[dual.by_gain[served - 1]]
    for agent in range(len(dual.gain)):
        dual.displaced_gain[agent] = max(dual.gain[agent], lowest_counted)


@inline_kernel
def _find_excess_demand(
    goods: Valuations, traits: Traits, dual: Lagrangian, place: np.ndarray, served: int
) -> None:
    """Set `excess_demand` from what the counted agents buy. It is 0 where a price cannot move."""
    for segment in range(len(dual.trial_price)):
        good = dual.good_of[segment]
        demand = 0.0
        for agent in dual.by_gain[:served]:
            if can_split(goods, traits, agent, good):
                demand += dual.bought[agent, segment]
            else:
                demand += dual.bought[agent, goods.first_segment[good]]
        has_owner = place[good] >= 0
        cannot_fall = demand < 1 and dual.trial_price[segment] <= _LOWEST_PRICE
        dual.excess_demand[segment] = 0.0 if has_owner or cannot_fall else demand - 1


@kernel
def _move_prices(dual: Lagrangian, decrease: float) -> bool:
    """Move the trial prices as far as would lower the bound by `decrease`, if it were linear.

    Returns False if supply meets demand, and so no prices are better.
    """
    squared_excess = squared_length = 0.0
    for segment in range(len(dual.trial_price)):
        excess = dual.excess_demand[segment]
        direction = excess + _MOMENTUM * dual.direction[segment]
        dual.direction[segment] = direction
        squared_excess += excess * excess
        squared_length += direction * direction
    if squared_excess < 1e-12:
        return False
    step = decrease / max(squared_length, squared_excess)
    for segment in range(len(dual.trial_price)):
        moved = dual.trial_price[segment] + step * dual.direction[segment]
        dual.trial_price[segment] = max(moved, _LOWEST_PRICE)
    return True


# The bound at given prices.


@inline_kernel
def _bound_at_trial_prices(
    goods: Valuations,
    traits: Traits,
    dual: Lagrangian,
    place: np.ndarray,
    served: int,
    state: SearchState,
) -> float:
    """Find each agent's gain and what she buys for it, and return the bound."""
    knapsack = dual.knapsack
    agents, segments = dual.offer_value.shape
    all_prices = _add_up_prices(dual, place)
    for agent in range(agents):
        offers = _list_offers(goods, traits, dual, place, agent, _NO_GOOD)
        gain = _best_gain(knapsack, offers, dual.owned[agent], -math.inf, state)
        dual.gain[agent] = gain + dual.log_total[agent]
        insert_falling(dual.by_gain, agent, agent, dual.gain)
        fill(dual.bought[agent], 0.0)
        for offer in range(offers):
            dual.bought[agent, knapsack.segment[offer]] = knapsack.best_part[offer]
    # Allow for the rounding of n + 1 sums of prices: this one, and what each agent pays.
    bound = all_prices * (1 + 1e-15 * (agents + 1) * (segments + 10))
    for agent in dual.by_gain[:served]:
        bound += dual.gain[agent]
    return bound


@inline_kernel
def may_own(
    goods: Valuations,
    traits: Traits,
    dual: Lagrangian,
    place: np.ndarray,
    agent: int,
    good: int,
    threshold: float,
    state: SearchState,
) -> bool:
    """Whether the tuned node's bound stays above the threshold if she must buy this good whole."""
    copy(dual.trial_price, dual.prices[state.depth])
    _add_up_prices(dual, place)
    offers = _list_offers(goods, traits, dual, place, agent, good)
    # Her new gain takes the place of the displaced one, and may fall short of it by the slack.
    slack = dual.tuning.bound - threshold
    least_gain = dual.displaced_gain[agent] - slack
    # The knapsack's gain is in fractions of her total, and leaves out the price of this good.
    needed = least_gain - dual.log_total[agent] + dual.good_price[good]
    owned = dual.owned[agent] + dual.offer_value[agent, goods.first_segment[good]]
    return _best_gain(dual.knapsack, offers, owned, needed, state) > needed


@kernel
def _add_up_prices(dual: Lagrangian, place: np.ndarray) -> float:
    """Fill in `good_price`, and return the price of all that has no owner yet."""
    fill(dual.good_price, 0.0)
    total = 0.0
    for segment in range(len(dual.trial_price)):
        good = dual.good_of[segment]
        dual.good_price[good] += dual.trial_price[segment]
        if place[good] < 0:
            total += dual.trial_price[segment]
    return total


# One agent's knapsack problem.


@kernel
def _list_offers(
    goods: Valuations,
    traits: Traits,
    dual: Lagrangian,
    place: np.ndarray,
    agent: int,
    except_good: int,
) -> int:
    """Fill in the knapsack with what she may buy at the trial prices, and count the offers."""
    knapsack, ranking = dual.knapsack, dual.ranking[agent]
    # Prices move little, so an insertion sort of her last ranking has little to do.
    for rank in range(len(ranking)):
        segment = ranking[rank]
        good = dual.good_of[segment]
        if can_split(goods, traits, agent, good):
            price = dual.trial_price[segment]
        else:
            price = dual.good_price[good]
        dual.value_per_price[segment] = dual.offer_value[agent, segment] / price
        insert_falling(ranking, rank, segment, dual.value_per_price)

    offers = 0
    for segment in ranking:
        good = dual.good_of[segment]
        splits = can_split(goods, traits, agent, good)
        is_for_sale = place[good] == FREE or (place[good] == SPLIT and splits)
        if is_for_sale and good != except_good and dual.offer_value[agent, segment] > 0:
            knapsack.segment[offers] = segment
            knapsack.is_whole[offers] = not splits
            knapsack.value[offers] = dual.offer_value[agent, segment]
            knapsack.price[offers] = dual.trial_price[segment] if splits else dual.good_price[good]
            knapsack.decision[offers] = _UNDECIDED
            offers += 1
    return offers


@kernel
def _best_gain(
    knapsack: Knapsack, offers: int, owned: float, best: float, state: SearchState
) -> float:
    """Her gain, or `best` if that is higher. A long search ends with an upper bound instead.

    It branches on the whole good that the relaxation cuts: first she buys it, then she does not.
    """
    decision, path = knapsack.decision, knapsack.path
    depth = nodes = 0
    while True:
        gain, cut_offer = _relaxed_gain(knapsack, offers, owned, depth)
        nodes += 1
        if gain > best and cut_offer >= 0:
            if nodes <= _KNAPSACK_NODES:
                decision[cut_offer] = _BOUGHT
                path[depth] = cut_offer
                depth += 1
                continue
            # Give up: undo all decisions, and take the relaxation of the whole problem.
            fill(decision[:offers], _UNDECIDED)
            depth = 0
            gain, _ = _relaxed_gain(knapsack, offers, owned, depth)
        if gain > best:
            best = gain
            copy(knapsack.best_part[:offers], knapsack.part[:offers])
        # Go back to the last offer that was bought, and refuse it.
        while depth > 0 and decision[path[depth - 1]] == _REFUSED:
            depth -= 1
            decision[path[depth]] = _UNDECIDED
        if depth == 0:
            spend(state, (offers + 30) * (nodes + 4))
            return best
        decision[path[depth - 1]] = _REFUSED


@kernel
def _relaxed_gain(knapsack: Knapsack, offers: int, owned: float, depth: int) -> tuple[float, int]:
    """Her gain if she could cut every undecided offer, and the whole good that she cuts, or -1.

    At a utility u, a little more of an offer pays as long as value / u exceeds its price. So she
    buys in order of value over price, until her utility has reached that ratio.
    """
    value, price = knapsack.value, knapsack.price
    utility = owned
    paid = 0.0
    fill(knapsack.part[:offers], 0.0)
    for offer in knapsack.path[:depth]:
        if knapsack.decision[offer] == _BOUGHT:
            knapsack.part[offer] = 1.0
            utility += value[offer]
            paid += price[offer]
    cut_offer = -1
    for offer in range(offers):
        if knapsack.decision[offer] != _UNDECIDED:
            continue
        part = min(1 / price[offer] - utility / value[offer], 1.0)
        if part <= 0:
            break
        knapsack.part[offer] = part
        utility += part * value[offer]
        paid += part * price[offer]
        if part < 1:
            if knapsack.is_whole[offer]:
                cut_offer = offer
            break
    if utility <= 0:
        return -math.inf, -1
    return logarithm(utility) - paid, cut_offer
