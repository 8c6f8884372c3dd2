"""Baseline for unequal entitlements: the picking sequence of Chakraborty et al. (2021)."""

from enum import IntEnum

from subdiv.kernels.arithmetic import ratio_is_less
from subdiv.kernels.decorators import kernel
from subdiv.kernels.division import NOBODY, NOTHING, Division, count_agents, favourite, give, note


class Branch(IntEnum):
    TURNS = 0


@kernel
def weighted_picking(state: Division) -> Branch:
    """The agent with the fewest picks for her weight picks next. Costs O(nm).

    An agent leaves once she values nothing that remains. That keeps WEF1, as the turns that she
    gives up could only have brought her worthless goods.
    """
    weight = state.share  # this algorithm is given the weights in place of the shares
    picks = state.bag_worth  # which starts at 0
    while True:
        picker = NOBODY
        for agent in range(count_agents(state)):
            if state.waiting[agent] and (
                picker == NOBODY
                or ratio_is_less(picks[agent], weight[agent], picks[picker], weight[picker])
            ):
                picker = agent
        if picker == NOBODY:
            return Branch.TURNS
        good = favourite(state, picker)
        if good == NOTHING:
            state.waiting[picker] = False
        else:
            give(state, picker, good)
            note(state, picker, "has had the fewest turns for her weight, and picks her favourite")
            picks[picker] += 1
