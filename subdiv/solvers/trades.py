"""Simple trades that harm nobody and help somebody, and so show that an allocation is dominated.

The search for a dominating allocation starts from nothing. Where agents are nearly alike, few
allocations meet everyone's target, and it may never come across one that is a single swap away.
This is local search from the given allocation instead. It tries three neighbourhoods: handing out
what is left over, a trading cycle, and an exchange of a few goods between two agents.

- A trading cycle passes lots round, as in top trading cycles. A breadth-first search finds one.
- For an exchange, each agent offers any of her smallest sets of lots. Sorting all offers of two
  agents by their worth to one of them finds a match without trying every pair.

All values are exact, so a trade that is found is a proof. Finding none proves nothing.
"""

import math
from collections import deque
from collections.abc import Iterator
from itertools import combinations
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from subdiv.kernels.tables import Holdings
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.integer_instance import IntegerInstance

#: In an exchange, an agent offers sets of one size after another, while they fit into this number.
_MOST_OFFERS = 1024


class Lot(NamedTuple):
    """All that one agent holds of one good. Lots change hands whole."""

    holder: int
    good: int
    #: To each agent, in value times ticks. A part is worth 0 to one who cannot divide the good.
    worth: list[int]


#: Each lot that changes hands, and who gets it.
Trade = list[tuple[Lot, int]]
#: Some lots that their holder would give up together.
Offer = tuple[Lot, ...]


def after_a_trade(instance: IntegerInstance, given: Holdings, budget: Budget) -> Holdings | None:
    """An allocation that dominates the given one, or None if the budget finds no simple trade."""
    try:
        budget.spend(given.held.size)
        completed = _with_a_leftover(instance, given)
        if completed is not None:
            return completed
        lots = list(_lots(instance, given))
        trade = _cycle(lots, budget) or _exchange(instance, lots, budget)
    except OutOfNodes:
        return None
    if not trade:
        return None
    held = given.held.copy()
    for lot, receiver in trade:
        for segment in instance.segments[lot.good]:
            held[lot.holder, segment] -= given.held[lot.holder, segment]
            held[receiver, segment] += given.held[lot.holder, segment]
    return Holdings(held, given.ticks)


def after_all_trades(instance: IntegerInstance, given: Holdings, budget: Budget) -> Holdings | None:
    """Trade for as long as the budget finds a trade. None if it finds none at all."""
    last = None
    traded = after_a_trade(instance, given, budget)
    while traded is not None:
        last = traded
        traded = after_a_trade(instance, last, budget)
    return last


def _with_a_leftover(instance: IntegerInstance, given: Holdings) -> Holdings | None:
    """Give what is left of one good to somebody who gains by it, if there is such a good."""
    left = given.ticks - given.held.sum(axis=0)
    for good in instance.goods:
        segments = list(instance.segments[good])
        if not left[segments].any():
            continue
        for agent in instance.valuers[good]:
            hers = given.held[agent]
            before = _worth(instance, agent, good, hers, given.ticks)
            if _worth(instance, agent, good, hers + left, given.ticks) > before:
                held = given.held.copy()
                held[agent, segments] += left[segments]
                return Holdings(held, given.ticks)
    return None


def _worth(instance: IntegerInstance, agent: int, good: int, piece: np.ndarray, ticks: int) -> int:
    """What one good's segments of `piece` are worth to the agent, in value times ticks."""
    segments = instance.segments[good]
    if instance.divisible[agent][good]:
        return sum(instance.worth[agent, good, segment] * piece[segment] for segment in segments)
    if all(piece[segment] == ticks for segment in segments):
        return instance.value[agent][good] * ticks
    return 0


def _lots(instance: IntegerInstance, given: Holdings) -> Iterator[Lot]:
    for holder, piece in enumerate(given.held):
        for good in instance.goods:
            if any(piece[segment] for segment in instance.segments[good]):
                worth = [
                    _worth(instance, agent, good, piece, given.ticks) for agent in instance.agents
                ]
                yield Lot(holder, good, worth)


def _cycle(lots: list[Lot], budget: Budget) -> Trade:
    """A cycle of lots in which each holder likes the next at least as much, and one of them more.

    From each lot in turn, a breadth-first search finds the lots whose holders would swap them for
    it, then those whose holders would swap for one of these, and so on. The cycle closes at the
    first of them that the starting lot's holder strictly prefers.
    """
    budget.spend(len(lots) ** 2)
    # Lots go by their indices. For each, these are the lots whose holders would swap them for it.
    swapped_for = [
        [
            index
            for index, own in enumerate(lots)
            if own.holder != lot.holder and _gain(own, lot) >= 0
        ]
        for lot in lots
    ]
    for start, first in enumerate(lots):
        gets = {start: start}  # for each lot reached, the one that its holder gets in return
        queue = deque([start])
        while queue:
            reached = queue.popleft()
            if lots[reached].holder != first.holder and _gain(first, lots[reached]) > 0:
                trade = [(lots[reached], first.holder)]
                while reached != start:
                    trade.append((lots[gets[reached]], lots[reached].holder))
                    reached = gets[reached]
                return trade
            for index in swapped_for[reached]:
                if index not in gets:
                    gets[index] = reached
                    queue.append(index)
        budget.spend(sum(len(swapped_for[reached]) for reached in gets))
    return []


def _gain(own: Lot, other: Lot) -> int:
    """What the holder of `own` gains if she gives it for the other."""
    return other.worth[own.holder] - own.worth[own.holder]


def _exchange(instance: IntegerInstance, lots: list[Lot], budget: Budget) -> Trade:
    """Two agents each give the other a set of lots, which may be empty."""
    offers = [_offers([lot for lot in lots if lot.holder == agent]) for agent in instance.agents]
    for one, other in combinations(instance.agents, 2):
        budget.spend(sum(map(len, offers[one] + offers[other])))
        trade = _match(one, offers[one], other, offers[other])
        if trade:
            return trade
    return []


def _offers(lots: list[Lot]) -> list[Offer]:
    """The smallest sets of these lots. The empty set and the single lots are always among them."""
    offers: list[Offer] = []
    for size in range(len(lots) + 1):
        if size > 1 and len(offers) + math.comb(len(lots), size) > _MOST_OFFERS:
            break
        offers += combinations(lots, size)
    return offers


class _ValuedOffer(NamedTuple):
    to_her: int
    to_him: int
    is_his: bool
    lots: Offer


def _match(she: int, her_offers: list[Offer], he: int, his_offers: list[Offer]) -> Trade:
    """An offer from each of two agents, whose exchange harms neither and helps one.

    This sweeps all offers by rising worth to her, hers first on a tie. When it comes to one of his,
    those of hers that it has passed are just those that she would give for it. Only the one that
    is worth the most to him need be tried.
    """
    valued = []
    for is_his, offers in ((False, her_offers), (True, his_offers)):
        for lots in offers:
            to_her = sum(lot.worth[she] for lot in lots)
            to_him = sum(lot.worth[he] for lot in lots)
            valued.append(_ValuedOffer(to_her, to_him, is_his, lots))
    hers = _ValuedOffer(to_her=0, to_him=0, is_his=False, lots=())
    for offer in sorted(valued, key=attrgetter("to_her", "is_his")):
        if not offer.is_his:
            if offer.to_him > hers.to_him:
                hers = offer
            continue
        her_gain = offer.to_her - hers.to_her
        his_gain = hers.to_him - offer.to_him
        if his_gain >= 0 and her_gain + his_gain > 0:
            return [(lot, he) for lot in hers.lots] + [(lot, she) for lot in offer.lots]
    return []
