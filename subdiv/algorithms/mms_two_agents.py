"""Algorithm 2: two thirds of the maximin share for two agents.

If one good is worth two thirds of a share to either agent, Algorithm 1 serves her, and the other
takes the rest. Otherwise they cut and choose, between two bundles of whole goods.
"""

from enum import IntEnum

from subdiv.algorithms.high_valued import Served, serve_high_valued
from subdiv.kernels.arithmetic import ratio_is_less
from subdiv.kernels.decorators import kernel
from subdiv.kernels.division import (
    TWO_THIRDS,
    Division,
    count_goods,
    evaluate,
    evaluate_goods,
    next_waiting,
    note,
    reaches,
    serve_goods,
)


class Branch(IntEnum):
    ZERO_SHARE = 0
    HIGH_VALUED_WHOLE = 1
    HIGH_VALUED_CUT = 2
    CUT_AND_CHOOSE = 3


@kernel
def mms_two_agents(state: Division) -> Branch:
    """A 2/3-MMS allocation (Theorem 3.5), in O(m) once the shares are known."""
    served = serve_high_valued(state, TWO_THIRDS)
    if served == Served.ZERO_SHARE:
        return Branch.ZERO_SHARE
    if served == Served.WHOLE_GOOD:
        return Branch.HIGH_VALUED_WHOLE
    if served == Served.CUT_GOOD:
        return Branch.HIGH_VALUED_CUT
    cut_and_choose(state)
    return Branch.CUT_AND_CHOOSE


@kernel
def cut_and_choose(state: Division) -> None:
    """Divide the rest between the two waiting agents, neither of whom has a high-valued good.

    One must value the rest at twice her share, and the other at 4/3 of hers.
    """
    goods = count_goods(state)
    chooser = next_waiting(state, 0)
    cutter = next_waiting(state, chooser + 1)
    if _has_less_to_spare(state, cutter, chooser):
        chooser, cutter = cutter, chooser
    split = 0  # the first bundle is the goods before this one
    worth = 0
    while split < goods and not reaches(state, cutter, worth, TWO_THIRDS):
        worth += evaluate(state, cutter, split)
        split += 1
    note(state, cutter, "has more to spare, so forms two bundles without cutting any good")
    if evaluate_goods(state, chooser, 0, split) >= evaluate_goods(state, chooser, split, goods):
        serve_goods(state, chooser, 0, split)
    else:
        serve_goods(state, chooser, split, goods)
    note(state, chooser, "chooses the bundle that she prefers")
    serve_goods(state, cutter, 0, goods)
    note(state, cutter, "takes the other bundle")


@kernel
def _has_less_to_spare(state: Division, agent: int, other: int) -> bool:
    """Whether the rest is a smaller multiple of her share than of the other's."""
    hers = evaluate_goods(state, agent, 0, count_goods(state)) * state.share_divisor[agent]
    others = evaluate_goods(state, other, 0, count_goods(state)) * state.share_divisor[other]
    return ratio_is_less(hers, state.share[agent], others, state.share[other])
