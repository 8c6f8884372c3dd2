"""Simple trades that harm nobody and help somebody, and so show that an allocation is dominated.

The search for a dominating allocation starts from nothing. Where agents are nearly alike, few
allocations meet everyone's floor, and it may never come across one that is a single swap away.
This is local search from the given allocation instead. It tries three neighbourhoods: handing out
what is left over, a trading cycle, and an exchange of a few goods between two agents.

All values are exact, so a trade that is found is a proof. Finding none proves nothing.
"""

import math
from collections import deque
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from subdiv.kernels.tables import Holdings
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.integer_instance import IntegerInstance

#: The sets of her lots that an agent may offer in an exchange, the smallest first.
_MOST_OFFERS = 1024


class Lot(NamedTuple):
    """All that one agent holds of one good. Lots change hands whole."""

    holder: int
    good: int
    #: To each agent, in value times ticks. A part is worth 0 to one who cannot divide the good.
    worth: list[int]


#: Each lot that changes hands, and who gets it.
Trade = list[tuple[Lot, int]]


def after_a_trade(instance: IntegerInstance, given: Holdings, budget: Budget) -> Holdings | None:
    """An allocation that dominates the given one, or None if the budget finds no simple trade."""
    try:
        budget.spend(given.held.size)
        if (completed := _with_a_leftover(instance, given)) is not None:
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
    while traded := after_a_trade(instance, last or given, budget):
        last = traded
    return last


def _with_a_leftover(instance: IntegerInstance, given: Holdings) -> Holdings | None:
    """Give what is left of one good to somebody who gains by it."""
    left = given.ticks - given.held.sum(axis=0)
    for good in instance.goods:
        segments = list(instance.segments[good])
        for agent in instance.valuers[good] if left[segments].any() else ():
            hers = given.held[agent]
            before = _worth(instance, agent, good, hers, given.ticks)
            if _worth(instance, agent, good, hers + left, given.ticks) > before:
                held = given.held.copy()
                held[agent, segments] += left[segments]
                return Holdings(held, given.ticks)
    return None


def _worth(instance: IntegerInstance, agent: int, good: int, piece: np.ndarray, ticks: int) -> int:
    """`piece` has an amount for every segment, of which only this good's count."""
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
                worth = [_worth(instance, a, good, piece, given.ticks) for a in instance.agents]
                yield Lot(holder, good, worth)


def _cycle(lots: list[Lot], budget: Budget) -> Trade:
    """A cycle of lots in which each holder likes the next at least as much, and one of them more.

    For each lot, a breadth-first search goes back through all that lead to it. A cycle closes at
    the first of these that its holder prefers.
    """
    budget.spend(len(lots) ** 2)
    takers = [
        [
            index
            for index, own in enumerate(lots)
            if _gain(own, lot) >= 0 and own.holder != lot.holder
        ]
        for lot in lots
    ]
    for start, first in enumerate(lots):
        wants, queue = {start: start}, deque([start])
        while queue:
            reached = queue.popleft()
            if lots[reached].holder != first.holder and _gain(first, lots[reached]) > 0:
                trade = [(lots[reached], first.holder)]
                while reached != start:
                    trade.append((lots[wants[reached]], lots[reached].holder))
                    reached = wants[reached]
                return trade
            for taker in takers[reached]:
                if taker not in wants:
                    wants[taker] = reached
                    queue.append(taker)
        budget.spend(sum(len(takers[reached]) for reached in wants))
    return []


def _gain(own: Lot, other: Lot) -> int:
    """Of the holder of `own`, if she gives it for the other."""
    return other.worth[own.holder] - own.worth[own.holder]


def _exchange(instance: IntegerInstance, lots: list[Lot], budget: Budget) -> Trade:
    """Two agents each give the other a set of lots, which may be empty."""
    offers = [_offers([lot for lot in lots if lot.holder == agent]) for agent in instance.agents]
    for one, other in combinations(instance.agents, 2):
        budget.spend(sum(map(len, offers[one] + offers[other])))
        if trade := _match(one, offers[one], other, offers[other]):
            return trade
    return []


def _offers(lots: list[Lot]) -> list[tuple[Lot, ...]]:
    offers: list[tuple[Lot, ...]] = []
    for size in range(len(lots) + 1):
        if size > 1 and len(offers) + math.comb(len(lots), size) > _MOST_OFFERS:
            break
        offers += combinations(lots, size)
    return offers


def _match(
    one: int, her_offers: list[tuple[Lot, ...]], other: int, his_offers: list[tuple[Lot, ...]]
) -> Trade:
    """Sweep all offers by rising worth to her, and pair each of his with the best of hers so far.

    Hers so far are those that she would give for it, and the best is worth the most to him.
    """
    swept = [
        (
            sum(lot.worth[one] for lot in offer),
            is_his,
            sum(lot.worth[other] for lot in offer),
            offer,
        )
        for is_his, offers in enumerate((her_offers, his_offers))
        for offer in offers
    ]
    given: tuple[Lot, ...] = ()
    her_loss = his_gain = 0
    for to_her, is_his, to_him, offer in sorted(swept, key=lambda entry: entry[:2]):
        if not is_his and to_him > his_gain:
            given, her_loss, his_gain = offer, to_her, to_him
        if is_his and his_gain >= to_him and (to_her > her_loss or his_gain > to_him):
            return [(lot, other) for lot in given] + [(lot, one) for lot in offer]
    return []
