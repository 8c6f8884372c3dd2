"""Algorithm 3, in the polynomial version of Section 3.5: two thirds for three agents.

With no high-valued good, it looks for a reducible bundle (Definition 3.7): one agent takes it, and
the other two cut and choose. By Lemma 3.10 there is one unless all three of these hold:

(i) Each pair of goods is worth more than her maximin share to every agent, or less than two thirds
    of it to every agent.
(ii) Some pair is of the first kind.
(iii) For each agent, her small goods (each at most a third of her share) total under a sixth of it.

Where they do hold, two agents can divide the same large good, and cut it (Lemma 3.11).

Section 3.5 goes to that last branch as soon as the three conditions hold, which is too soon. In the
table below they hold and every share is 152, yet no two agents can divide the same good. Two large
goods make a reducible bundle there, so the code tests each pair against Definition 3.7 itself.

    100 100 100d 100  100  1 1 1 1
    100 100 100  100d 100  1 1 1 1
    100 100 100  100  100d 1 1 1 1

In a sweep, the cut of the last branch is rounded to a whole tick, of Q in a segment. Each half is
worth over 3/4 of a share and the cut good under 2/3, so any Q >= 8 leaves both halves above 2/3.

The goods of the bundle under construction are marked: their `label` is 1. `bag_worth` holds what
that bundle is worth to each agent.
"""

from enum import IntEnum

from subdiv.algorithms.high_valued import Served, serve_high_valued
from subdiv.algorithms.mms_two_agents import cut_and_choose
from subdiv.kernels.decorators import Number, inline_kernel, kernel
from subdiv.kernels.division import (
    NOBODY,
    TWO_THIRDS,
    Division,
    count_goods,
    count_waiting,
    cut,
    evaluate_piece,
    exceeds,
    give,
    give_piece,
    give_rest_to_last_agent,
    note,
    reaches,
    ticks,
)

# Multiples of a share.
SIXTH = (1, 6)
THIRD = (1, 3)
ONE = (1, 1)
FOUR_THIRDS = (4, 3)
FIVE_THIRDS = (5, 3)
TWO = (2, 1)


class Branch(IntEnum):
    HIGH_VALUED = 0
    HIGH_VALUED_THEN_TWO_AGENTS = 1
    REDUCIBLE_PAIR = 2
    ALL_PAIRS_SMALL = 3
    SMALL_GOODS_ADD_UP = 4
    SMALL_GOODS_TRIMMED = 5
    COMMON_DIVISIBLE_GOOD = 6


@kernel
def mms_three_agents(state: Division) -> Branch:
    """A 2/3-MMS allocation (Theorem 3.6), in O(m^2) once the shares are known."""
    if serve_high_valued(state, TWO_THIRDS) != Served.NO_ONE:
        if count_waiting(state) == 0:
            return Branch.HIGH_VALUED
        branch = Branch.HIGH_VALUED_THEN_TWO_AGENTS
    else:
        branch, taker = _find_reducible_bundle(state)
        if taker == NOBODY:
            _share_common_divisible_good(state)
            give_rest_to_last_agent(state)
            return branch
        for good in range(count_goods(state)):
            if state.label[good]:
                give(state, taker, good)
        state.waiting[taker] = False
        note(state, taker, "takes a reducible bundle: enough for her, and leaving enough behind")
    cut_and_choose(state)
    return branch


@kernel
def _find_reducible_bundle(state: Division) -> tuple[Branch, int]:
    """Follow the proof of Lemma 3.10. Return its case, and who can take the marked bundle."""
    for good in range(count_goods(state)):
        state.label[good] = 0
    if _all_pairs_are_small(state):
        return Branch.ALL_PAIRS_SMALL, _mark_fewest_goods(state)
    # Condition (i) is not enough: a pair that passes it may be reducible, and the last branch
    # relies on there being none.
    taker = _mark_reducible_pair(state)
    if taker != NOBODY:
        return Branch.REDUCIBLE_PAIR, taker
    for agent in range(3):
        if _small_goods_add_up(state, agent):
            _mark_large_good_and_small_ones(state, agent)
            taker = _taker(state)
            if taker != NOBODY:
                return Branch.SMALL_GOODS_ADD_UP, taker
            other = 1 if agent == 0 else 0
            _trim(state, other)
            return Branch.SMALL_GOODS_TRIMMED, _taker(state)
    return Branch.COMMON_DIVISIBLE_GOOD, NOBODY


@inline_kernel
def _worth(state: Division, agent: int, good: int) -> Number:
    """Return her worth for a whole good. All are whole, since Algorithm 1 has served no one."""
    return state.value[agent, good] * ticks(state)


@inline_kernel
def _mark(state: Division, good: int, change: int) -> None:
    """Put the good in the bundle (+1) or take it out (-1)."""
    state.label[good] += change
    for agent in range(3):
        state.bag_worth[agent] += change * _worth(state, agent, good)


@kernel
def _taker(state: Division) -> int:
    """The first agent for whom the marked bundle is reducible (Definition 3.7), or NOBODY.

    It must be worth 2/3 of her share. The other goods must be worth 4/3 of a share to both other
    agents, and two shares to one of them.
    """
    for agent in range(3):
        both_keep_enough = True
        one_keeps_plenty = False
        for other in range(3):
            if other != agent:
                rest = state.total[other] * ticks(state) - state.bag_worth[other]
                if not reaches(state, other, rest, FOUR_THIRDS):
                    both_keep_enough = False
                if reaches(state, other, rest, TWO):
                    one_keeps_plenty = True
        leaves_enough = both_keep_enough and one_keeps_plenty
        if leaves_enough and reaches(state, agent, state.bag_worth[agent], TWO_THIRDS):
            return agent
    return NOBODY


@kernel
def _all_pairs_are_small(state: Division) -> bool:
    """Whether condition (i) holds and condition (ii) does not."""
    for agent in range(3):
        best, second = state.ranking[agent, 0], state.ranking[agent, 1]
        pair = _worth(state, agent, best) + _worth(state, agent, second)
        if reaches(state, agent, pair, TWO_THIRDS):
            return False
    return True


@kernel
def _mark_fewest_goods(state: Division) -> int:
    """Find who reaches her share with the fewest goods, and mark all but the least of them."""
    taker = NOBODY
    fewest = count_goods(state) + 1
    for agent in range(3):
        size = 0
        worth = 0
        while size < count_goods(state) and not reaches(state, agent, worth, ONE):
            worth += _worth(state, agent, state.ranking[agent, size])
            size += 1
        if size < fewest:
            taker = agent
            fewest = size
    for place in range(fewest - 1):
        state.label[state.ranking[taker, place]] = 1
    return taker


@kernel
def _mark_reducible_pair(state: Division) -> int:
    """Mark the first two goods that make a reducible bundle, and return its taker, or NOBODY."""
    for first in range(count_goods(state)):
        _mark(state, first, 1)
        for second in range(first + 1, count_goods(state)):
            _mark(state, second, 1)
            taker = _taker(state)
            if taker != NOBODY:
                return taker
            _mark(state, second, -1)
        _mark(state, first, -1)
    return NOBODY


@inline_kernel
def _is_small(state: Division, agent: int, good: int) -> bool:
    return not exceeds(state, agent, _worth(state, agent, good), THIRD)


@kernel
def _small_goods_add_up(state: Division, agent: int) -> bool:
    """Whether she breaks condition (iii)."""
    worth = 0
    for good in range(count_goods(state)):
        if _is_small(state, agent, good):
            worth += _worth(state, agent, good)
    return reaches(state, agent, worth, SIXTH)


@kernel
def _mark_large_good_and_small_ones(state: Division, agent: int) -> None:
    """Mark her best good, and then her small goods until the bundle is worth 2/3 of her share."""
    _mark(state, state.ranking[agent, 0], 1)
    for good in range(count_goods(state)):
        if reaches(state, agent, state.bag_worth[agent], TWO_THIRDS):
            return
        if _is_small(state, agent, good):
            _mark(state, good, 1)


@kernel
def _trim(state: Division, agent: int) -> None:
    """Take goods out of the bundle until it is worth at most 5/3 of her share."""
    for good in range(count_goods(state)):
        if state.label[good] and exceeds(state, agent, state.bag_worth[agent], FIVE_THIRDS):
            _mark(state, good, -1)


@kernel
def _share_common_divisible_good(state: Division) -> None:
    """Two agents cut and choose on three large goods, the middle one divisible (Lemma 3.11)."""
    middle, cutter, chooser = _find_common_divisible_good(state)
    # All agents agree by now on which goods are large, and any two of those exceed a share.
    left, right = state.ranking[0, 0], state.ranking[0, 1]
    if middle == left:
        left = state.ranking[0, 2]
    elif middle == right:
        right = state.ranking[0, 2]
    lead = _worth(state, cutter, right) - _worth(state, cutter, left)
    length = cut(state, cutter, middle, _worth(state, cutter, middle) + lead, 2)
    note(state, cutter, "halves a line of three large goods, within a common divisible one")
    piece = evaluate_piece(state, chooser, middle, length)
    left_part = _worth(state, chooser, left) + piece
    right_part = _worth(state, chooser, right) + _worth(state, chooser, middle) - piece
    first, second = (chooser, cutter) if left_part >= right_part else (cutter, chooser)
    give(state, first, left)
    give_piece(state, first, middle, length)
    give(state, second, middle)
    give(state, second, right)
    state.waiting[cutter] = state.waiting[chooser] = False
    note(state, chooser, "chooses the part that she prefers")
    note(state, cutter, "takes the other part")


@kernel
def _find_common_divisible_good(state: Division) -> tuple[int, int, int]:
    """Return a large good and two agents who can both divide it."""
    for good in range(count_goods(state)):
        if not _is_small(state, 0, good):
            for agent in range(3):
                for other in range(agent + 1, 3):
                    if state.divisible[agent, good] and state.divisible[other, good]:
                        return good, agent, other
    raise AssertionError("Lemma 3.11 promises a common divisible good")
