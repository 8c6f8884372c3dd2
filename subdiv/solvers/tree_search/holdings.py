"""Build an allocation in integers from a search's placement, and hand out what it leaves over.

An allocation is `held`, an array of agent by segment, and `ticks`, the amount that is all of a
segment. Utilities are in value times ticks. Nothing here prunes or gives a verdict: these functions
only choose among allocations that are as good for the question asked.
"""

import math
from typing import NamedTuple

import numpy as np

from subdiv.kernels.arithmetic import ratio_is_less
from subdiv.kernels.decorators import Number, inline_kernel, kernel
from subdiv.kernels.records import Zeros
from subdiv.kernels.tables import Valuations
from subdiv.solvers.tree_search.common import copy, fill

NOBODY = -1


class Reference(NamedTuple):
    """A positive fraction for each agent, such as her maximin share.

    Her *ratio* is her utility over that, and the *poorest* agent has the lowest ratio.
    """

    numerator: np.ndarray  # [n]
    denominator: np.ndarray  # [n] at most n if compiled, so that a utility times it fits int64


@kernel
def give_whole_goods(goods: Valuations, place: np.ndarray, held: np.ndarray, ticks: Number) -> None:
    """Overwrite `held`: each good with an owner goes to her, and any other to nobody."""
    for good in range(len(place)):
        for segment in range(goods.first_segment[good], goods.first_segment[good + 1]):
            for agent in range(len(held)):
                held[agent, segment] = ticks if agent == place[good] else 0


@kernel
def copy_held(target: np.ndarray, source: np.ndarray) -> None:
    for agent in range(len(target)):
        copy(target[agent], source[agent])


@kernel
def in_lowest_terms(held: np.ndarray, ticks: Number) -> Number:
    """Divide `held` by the factor that it has in common with `ticks`, and return the new ticks."""
    common = ticks
    for agent in range(len(held)):
        for segment in range(held.shape[1]):
            if 0 < held[agent, segment] < ticks:
                common = math.gcd(common, held[agent, segment])
    if common > 1:
        for agent in range(len(held)):
            for segment in range(held.shape[1]):
                held[agent, segment] //= common
    return ticks // common


@kernel
def add_up_utilities(goods: Valuations, held: np.ndarray, utility: np.ndarray) -> None:
    """Fill in each agent's utility. Whoever cannot divide a good must hold all of it or none."""
    fill(utility, 0)
    for agent in range(len(held)):
        for good in range(goods.value.shape[1]):
            first = goods.first_segment[good]
            if not goods.divisible[agent, good]:
                utility[agent] += goods.value[agent, good] * held[agent, first]
            for segment in range(first, goods.first_segment[good + 1]):
                utility[agent] += goods.segment_value[agent, segment] * held[agent, segment]


@kernel
def _is_poorer(
    reference: Reference, one: int, her_utility: Number, other: int, his_utility: Number
) -> bool:
    """Whether the first agent, with her utility, has a lower ratio than the other with his."""
    return ratio_is_less(
        her_utility * reference.denominator[one],
        reference.numerator[one],
        his_utility * reference.denominator[other],
        reference.numerator[other],
    )


@kernel
def poorest_of(reference: Reference, weight: np.ndarray, utility: np.ndarray) -> int:
    """The first of the poorest agents among those with a positive weight, or NOBODY."""
    poorest = NOBODY
    for agent in range(len(utility)):
        if weight[agent] > 0:
            poorest = _poorer_of(reference, utility, poorest, agent)
    return poorest


@inline_kernel
def _poorer_of(reference: Reference, utility: np.ndarray, so_far: int, agent: int) -> int:
    if so_far == NOBODY or _is_poorer(reference, agent, utility[agent], so_far, utility[so_far]):
        return agent
    return so_far


@kernel
def hand_out_leftovers(
    goods: Valuations,
    order: np.ndarray,
    reference: Reference,
    held: np.ndarray,
    ticks: Number,
    utility: np.ndarray,
) -> None:
    """Give the rest of each good in `order` to the poorest who can use it, and fill in `utility`.

    Anyone who values a good can use all of it, but only a divider can use less.
    """
    add_up_utilities(goods, held, utility)
    for good in order:
        segments = range(goods.first_segment[good], goods.first_segment[good + 1])
        is_all_left = True
        for segment in segments:
            if _ticks_left(held, ticks, segment) != ticks:
                is_all_left = False
        taker = NOBODY
        for agent in range(len(held)):
            if goods.divisible[agent, good] or (is_all_left and goods.value[agent, good] > 0):
                taker = _poorer_of(reference, utility, taker, agent)
        if taker == NOBODY:
            continue
        for segment in segments:
            rest = _ticks_left(held, ticks, segment)
            held[taker, segment] += rest
            utility[taker] += goods.segment_value[taker, segment] * rest
        if not goods.divisible[taker, good]:
            utility[taker] += goods.value[taker, good] * ticks


@kernel
def _ticks_left(held: np.ndarray, ticks: Number, segment: int) -> Number:
    for agent in range(len(held)):
        ticks -= held[agent, segment]
    return ticks


class Redeal(NamedTuple):
    """The working memory of `complete_and_even_out`, which compares two allocations."""

    held: np.ndarray  # [n, s] the allocation in which the spare goods are dealt again
    utility: np.ndarray  # [n] in that allocation
    kept_utility: np.ndarray  # [n] in the one where they stay with their holders
    unranked: np.ndarray  # [n] 1 until her ratio in the first has been compared
    kept_unranked: np.ndarray  # [n] the same for the second


def blank_redeal(agents: int, segments: int, zeros: Zeros) -> Redeal:
    return Redeal(
        held=zeros.ints(agents, segments),
        utility=zeros.ints(agents),
        kept_utility=zeros.ints(agents),
        unranked=zeros.ints(agents),
        kept_unranked=zeros.ints(agents),
    )


@kernel
def complete_and_even_out(
    goods: Valuations,
    order: np.ndarray,
    reference: Reference,
    weight: np.ndarray,
    held: np.ndarray,
    ticks: Number,
    redeal: Redeal,
) -> None:
    """Complete an allocation, without lowering the lowest ratio among the agents with a weight.

    That ratio says nothing of the others, who may be treated very unevenly. So this also tries to
    take back the goods that their holders can spare, and to hand them out as leftovers. Of the two
    allocations it keeps the better in the leximin order of ratios. Some agent must have a weight.
    """
    copy_held(redeal.held, held)
    _take_back_spare_goods(goods, order, reference, weight, redeal.held, ticks, redeal.utility)
    hand_out_leftovers(goods, order, reference, redeal.held, ticks, redeal.utility)
    hand_out_leftovers(goods, order, reference, held, ticks, redeal.kept_utility)
    if _is_redeal_better(reference, redeal):
        copy_held(held, redeal.held)


@inline_kernel
def _take_back_spare_goods(
    goods: Valuations,
    order: np.ndarray,
    reference: Reference,
    weight: np.ndarray,
    held: np.ndarray,
    ticks: Number,
    utility: np.ndarray,
) -> None:
    """Take whole goods from each agent, from the end of `order`, while the lowest ratio stays."""
    add_up_utilities(goods, held, utility)
    poorest = poorest_of(reference, weight, utility)
    least_utility = utility[poorest]
    for agent in range(len(held)):
        for index in range(len(order) - 1, -1, -1):
            good = order[index]
            piece = held[agent][goods.first_segment[good] : goods.first_segment[good + 1]]
            is_all_hers = True
            for amount in piece:
                if amount != ticks:
                    is_all_hers = False
            if not is_all_hers:
                continue
            without = utility[agent] - goods.value[agent, good] * ticks
            if weight[agent] == 0 or not _is_poorer(
                reference, agent, without, poorest, least_utility
            ):
                utility[agent] = without
                fill(piece, 0)


@inline_kernel
def _is_redeal_better(reference: Reference, redeal: Redeal) -> bool:
    """Compare the two allocations' ratios from the lowest upwards, until they differ."""
    fill(redeal.unranked, 1)
    fill(redeal.kept_unranked, 1)
    for _ in range(len(redeal.utility)):
        new = poorest_of(reference, redeal.unranked, redeal.utility)
        old = poorest_of(reference, redeal.kept_unranked, redeal.kept_utility)
        if _is_poorer(reference, new, redeal.utility[new], old, redeal.kept_utility[old]):
            return False
        if _is_poorer(reference, old, redeal.kept_utility[old], new, redeal.utility[new]):
            return True
        redeal.unranked[new] = 0
        redeal.kept_unranked[old] = 0
    return False
