"""Turn the optimal placement of the Nash search into an exact allocation, without fractions.

Floats give the parts of the split goods approximately. The exact parts are rational, so this
guesses their common denominator, rounds to it, and checks the result in integers.

The check is the optimality condition of the convex program (Karush-Kuhn-Tucker): every split
segment is handed out in full, and only to agents for whom its value over their utility is highest.
Then no transfer raises the sum of the logarithms, and as that sum is concave, the parts are
optimal. A wrong guess only fails the check, and the caller then uses exact fractions.

For example, Ann owns a good worth 1 to her, and splits with Bob a good that she values at 2 and he
at 1. The guess is 2 * 1 * lcm(1, 2) = 4 ticks, of which she gets 1. Their utilities are 3/2 and
3/4, so value over utility is 4/3 for both.
"""

import math

import numpy as np

from subdiv.kernels.arithmetic import ratio_is_less
from subdiv.kernels.decorators import Number, inline_kernel
from subdiv.kernels.tables import Valuations
from subdiv.solvers.tree_search.common import SPLIT, SearchState, Traits
from subdiv.solvers.tree_search.float_simplex import LARGEST_EXACT
from subdiv.solvers.tree_search.holdings import add_up_utilities, give_whole_goods, in_lowest_terms
from subdiv.solvers.tree_search.nash_prices import Market, leaf_bounds

#: The guess allows for groups of up to so many agents, which keeps their lcm small.
_LARGEST_GROUP = 20


@inline_kernel
def size_parts(
    goods: Valuations,
    traits: Traits,
    market: Market,
    place: np.ndarray,
    utility: np.ndarray,
    held: np.ndarray,
    state: SearchState,
) -> bool:
    """Write a placement's best allocation into `held` and `state.ticks`, or return False.

    `utility` is scratch, with an integer for each agent.
    """
    leaf_bounds(goods, traits, market, place, -math.inf, state)
    ticks = _guess_ticks(goods, market.part, min(state.most_ticks, int(LARGEST_EXACT)))
    if ticks == 0:
        return False
    give_whole_goods(goods, place, held, ticks)
    for segment in range(held.shape[1]):
        _round_parts(market.part[:, segment], held[:, segment], ticks)
    add_up_utilities(goods, held, utility)
    for good in range(len(place)):
        if place[good] != SPLIT:
            continue
        for segment in range(goods.first_segment[good], goods.first_segment[good + 1]):
            if not _is_held_optimally(goods.segment_value[:, segment], held[:, segment], utility):
                return False
    state.ticks = in_lowest_terms(held, ticks)
    return True


@inline_kernel
def _guess_ticks(goods: Valuations, part: np.ndarray, most_ticks: Number) -> Number:
    """A likely common denominator of the exact parts, or 0 if it would exceed `most_ticks`.

    Agents who hold parts of one segment have utilities in the ratio of their values for it. Solving
    these equations divides by those values, and by the size of each group of agents so linked.
    """
    agents, segments = part.shape
    ticks = 1
    most_linked = 1
    for segment in range(segments):
        holders = 0
        for agent in range(agents):
            if part[agent, segment] > 0:
                holders += 1
        if holders < 2:
            continue
        most_linked += holders - 1
        for agent in range(agents):
            if part[agent, segment] > 0:
                if goods.segment_value[agent, segment] > most_ticks // ticks:
                    return 0
                ticks *= goods.segment_value[agent, segment]
    lcm_of_sizes = 1
    for size in range(2, min(most_linked, agents, _LARGEST_GROUP) + 1):
        lcm_of_sizes *= size // math.gcd(lcm_of_sizes, size)
    if ticks <= most_ticks // lcm_of_sizes:
        ticks *= lcm_of_sizes
    return ticks


@inline_kernel
def _round_parts(part: np.ndarray, held: np.ndarray, ticks: Number) -> None:
    """Round one segment's parts to ticks. Its last holder gets whatever the rounding leaves."""
    rest = ticks
    last_holder = -1
    for agent in range(len(part)):
        if part[agent] > 0:
            held[agent] = min(int(part[agent] * ticks + 0.5), rest)
            rest -= held[agent]
            last_holder = agent
    if last_holder >= 0:
        held[last_holder] += rest


@inline_kernel
def _is_held_optimally(value: np.ndarray, held: np.ndarray, utility: np.ndarray) -> bool:
    """Whether one segment is held, and only by those whose value over utility is highest."""
    is_held = False
    for holder in range(len(held)):
        if held[holder] == 0:
            continue
        is_held = True
        for other in range(len(held)):
            if value[other] == 0:
                continue
            if utility[other] == 0:
                return False
            if ratio_is_less(value[holder], utility[holder], value[other], utility[other]):
                return False
    return is_held
