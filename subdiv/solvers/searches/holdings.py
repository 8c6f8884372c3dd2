"""Build and finish an allocation in ticks: `held` is agent by segment, as in `Holdings`."""

import math

import numpy as np

from subdiv.kernels.arithmetic import ratio_is_less
from subdiv.kernels.decorators import Number, kernel
from subdiv.kernels.tables import Valuations
from subdiv.solvers.searches.common import copy, fill


@kernel
def give_whole_goods(goods: Valuations, place: np.ndarray, held: np.ndarray, ticks: Number) -> None:
    """Each good goes to its owner, and any other is held by nobody."""
    for good in range(len(place)):
        for segment in range(goods.first_segment[good], goods.first_segment[good + 1]):
            for agent in range(len(held)):
                held[agent, segment] = ticks if agent == place[good] else 0


@kernel
def in_lowest_terms(held: np.ndarray, ticks: Number) -> Number:
    """Divide out the common factor, and return the ticks that are left in a segment."""
    common = ticks
    for agent in range(len(held)):
        for segment in range(held.shape[1]):
            if common > 1 and 0 < held[agent, segment] < ticks:
                common = math.gcd(common, held[agent, segment])
    for agent in range(len(held) if common > 1 else 0):
        for segment in range(held.shape[1]):
            held[agent, segment] //= common
    return ticks // common


@kernel
def add_up_utilities(goods: Valuations, held: np.ndarray, utility: np.ndarray) -> None:
    """In value times ticks. Whoever cannot divide a good holds all of it or none."""
    fill(utility, 0)
    for agent in range(len(held)):
        for good in range(goods.value.shape[1]):
            first = goods.first_segment[good]
            if not goods.divisible[agent, good]:
                utility[agent] += goods.value[agent, good] * held[agent, first]
            for segment in range(first, goods.first_segment[good + 1]):
                utility[agent] += goods.segment_value[agent, segment] * held[agent, segment]


@kernel
def stands_lower(scale: np.ndarray, one: int, mine: Number, other: int, hers: Number) -> bool:
    """An agent's standing is her utility times `scale[0]` over `scale[1]`."""
    return ratio_is_less(
        mine * scale[0, one], scale[1, one], hers * scale[0, other], scale[1, other]
    )


@kernel
def hand_out_leftovers(
    goods: Valuations,
    order: np.ndarray,
    scale: np.ndarray,
    held: np.ndarray,
    ticks: Number,
    utility: np.ndarray,
) -> None:
    """Give the rest of each good to whoever stands lowest among those who can use it."""
    add_up_utilities(goods, held, utility)
    for good in order:
        segments = range(goods.first_segment[good], goods.first_segment[good + 1])
        is_untouched, lowest = True, -1
        for segment in segments:
            is_untouched = is_untouched and _rest(held, ticks, segment) == ticks
        for agent in range(len(held)):
            can_use = goods.value[agent, good] > 0 if is_untouched else goods.divisible[agent, good]
            if can_use and (
                lowest < 0 or stands_lower(scale, agent, utility[agent], lowest, utility[lowest])
            ):
                lowest = agent
        if lowest >= 0:
            for segment in segments:
                rest = _rest(held, ticks, segment)
                held[lowest, segment] += rest
                utility[lowest] += goods.segment_value[lowest, segment] * rest
            if not goods.divisible[lowest, good]:
                utility[lowest] += goods.value[lowest, good] * ticks


@kernel
def _rest(held: np.ndarray, ticks: Number, segment: int) -> Number:
    for agent in range(len(held)):
        ticks -= held[agent, segment]
    return ticks


@kernel
def lowest_of(scale: np.ndarray, counted: np.ndarray, utility: np.ndarray) -> int:
    """The agent who stands lowest among those whose entry in `counted` is positive, or -1."""
    lowest = -1
    for agent in range(len(utility)):
        if counted[agent] > 0 and (
            lowest < 0 or stands_lower(scale, agent, utility[agent], lowest, utility[lowest])
        ):
            lowest = agent
    return lowest


@kernel
def deal_spare_goods(
    goods: Valuations,
    order: np.ndarray,
    scale: np.ndarray,
    counted: np.ndarray,
    held: np.ndarray,
    ticks: Number,
    dealt: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Complete an allocation, keeping the lowest standing of the counted agents.

    That standing ignores the better off, so also try dealing what they can spare to the poorest.
    `dealt` is scratch of the size of `held`, and `scratch` has four lines of agents.
    """
    utility, dealt_utility, waiting, dealt_waiting = scratch[0], scratch[1], scratch[2], scratch[3]
    add_up_utilities(goods, held, utility)
    lowest = lowest_of(scale, counted, utility)
    least = utility[lowest]
    for agent in range(len(held)):
        copy(dealt[agent], held[agent])
        for index in range(len(order) - 1, -1, -1):
            good = order[index]
            start, stop = goods.first_segment[good], goods.first_segment[good + 1]
            without, is_hers = utility[agent] - goods.value[agent, good] * ticks, True
            for segment in range(start, stop):
                is_hers = is_hers and held[agent, segment] == ticks
            if is_hers and not (
                counted[agent] > 0 and stands_lower(scale, agent, without, lowest, least)
            ):
                utility[agent] = without
                fill(dealt[agent][start:stop], 0)
    hand_out_leftovers(goods, order, scale, held, ticks, utility)
    hand_out_leftovers(goods, order, scale, dealt, ticks, dealt_utility)
    fill(waiting, 1)
    fill(dealt_waiting, 1)
    for _ in range(len(held)):  # compare the two from the poorest upwards
        one, other = (
            lowest_of(scale, waiting, utility),
            lowest_of(scale, dealt_waiting, dealt_utility),
        )
        waiting[one] = dealt_waiting[other] = 0
        if stands_lower(scale, other, dealt_utility[other], one, utility[one]):
            return
        if stands_lower(scale, one, utility[one], other, dealt_utility[other]):
            for agent in range(len(held)):
                copy(held[agent], dealt[agent])
            return
