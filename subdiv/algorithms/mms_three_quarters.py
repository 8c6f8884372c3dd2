"""Baseline: three quarters of the maximin share, with every good whole, blind to divisibility.

From Akrami, Garg, Sharma and Taki, "Simplification and Improvement of MMS Approximation" (arXiv
2303.16788). The shares here are those that the agents would have if nothing were divisible. The
`mms_ratio` column is over the true share, which may be far larger.

Agents first reserve turns in a picking order, and `label` holds the agent of each turn. Turn t is
worth at least her t-th best good to an agent, so all agents rank the turns alike. A turn is open
while nobody has reserved it, and k agents are still waiting.

1. Reductions. The first of the sets of open turns {1}, {k, k + 1}, {2k - 1, 2k, 2k + 1} and
   {1, 2k + 1} that is worth 3/4 of her share to someone goes to her. This repeats while it can.
2. Bag filling. Each bag starts as the open turns {1, 2k}, and takes later ones until it is worth
   3/4 of her share to someone.
3. Agents pick in their turns. The source leaves the other goods open: here they go by round robin.

The source recomputes the shares after each reduction, and rescales the values by a maximin
partition before step 2. The code keeps the first shares and values, which saves those NP-hard steps
and keeps the theorem: no reduction lowers a share, and rescaling only lowers values, so a bag that
an agent refuses here she refuses there too. She may settle for less than she would there.
"""

from enum import IntEnum

from subdiv.algorithms.round_robin import round_robin
from subdiv.kernels.decorators import inline_kernel, kernel
from subdiv.kernels.division import (
    NOBODY,
    NOTHING,
    Division,
    count_agents,
    count_goods,
    count_waiting,
    favourite,
    give,
    note,
    reaches,
    ticks,
)

THREE_QUARTERS = (3, 4)
#: Pads a reduction's ranks to three. Ranks count the open turns from 1.
NO_RANK = 0


class Branch(IntEnum):
    ZERO_SHARES = 0
    REDUCTIONS = 1
    REDUCTIONS_THEN_BAGS = 2
    BAGS = 3


@kernel
def mms_three_quarters(state: Division) -> Branch:
    """A non-wasteful allocation, 3/4-MMS if nothing is divisible, in O(nm + n^2) given the shares.

    The goods that no reserved turn takes go round by round robin.
    """
    for turn in range(count_goods(state)):
        state.label[turn] = NOBODY
    for agent in range(count_agents(state)):
        state.waiting[agent] = state.share[agent] > 0
    branch = Branch.ZERO_SHARES
    while count_waiting(state) > 0 and _reduce(state):
        branch = Branch.REDUCTIONS
    if count_waiting(state) > 0:
        branch = Branch.REDUCTIONS_THEN_BAGS if branch == Branch.REDUCTIONS else Branch.BAGS
    while count_waiting(state) > 0:
        _fill_bag(state)
    _pick_in_reserved_turns(state)
    round_robin(state)
    return branch


@kernel
def _reduce(state: Division) -> bool:
    """Apply the first of the four reductions that serves someone, and say whether one did.

    The order matters: the fourth is valid only where the others do not apply.
    """
    k = count_waiting(state)
    for ranks in (
        (1, NO_RANK, NO_RANK),
        (k, k + 1, NO_RANK),
        (2 * k - 1, 2 * k, 2 * k + 1),
        (1, 2 * k + 1, NO_RANK),
    ):
        first, second, third = ranks
        turns = _open_turn(state, first), _open_turn(state, second), _open_turn(state, third)
        _empty_bag(state)
        for turn in turns:
            _add_to_bag(state, turn)
        taker = _first_content(state)
        if taker != NOBODY:
            for turn in turns:
                if turn != NOTHING:
                    state.label[turn] = taker
            state.waiting[taker] = False
            note(state, taker, "reserves up to three turns, worth 3/4 of her share in whole goods")
            return True
    return False


@kernel
def _fill_bag(state: Division) -> None:
    """With k agents waiting, start from the open turns 1 and 2k, and add later ones as needed."""
    first, second = _open_turn(state, 1), _open_turn(state, 2 * count_waiting(state))
    _empty_bag(state)
    _add_to_bag(state, first)
    for last in range(second, count_goods(state)):
        if state.label[last] == NOBODY:
            _add_to_bag(state, last)
            taker = _first_content(state)
            if taker != NOBODY:
                state.label[first] = taker
                for turn in range(second, last + 1):
                    if state.label[turn] == NOBODY:
                        state.label[turn] = taker
                state.waiting[taker] = False
                note(state, taker, "reserves a bag of turns, worth 3/4 of her share in whole goods")
                return
    raise AssertionError("Akrami et al. prove that there are enough goods for every bag")


@kernel
def _open_turn(state: Division, rank: int) -> int:
    """The turn of this rank among those that nobody has reserved, or NOTHING."""
    turn = NOTHING
    while rank > 0:
        turn += 1
        if turn == count_goods(state):
            return NOTHING
        if state.label[turn] == NOBODY:
            rank -= 1
    return turn


@inline_kernel
def _empty_bag(state: Division) -> None:
    for agent in range(count_agents(state)):
        state.bag_worth[agent] = 0


@inline_kernel
def _add_to_bag(state: Division, turn: int) -> None:
    if turn != NOTHING:
        for agent in range(count_agents(state)):
            state.bag_worth[agent] += state.value[agent, state.ranking[agent, turn]] * ticks(state)


@inline_kernel
def _first_content(state: Division) -> int:
    """Return the first waiting agent who values the bag at 3/4 of her share, or NOBODY."""
    for agent in range(count_agents(state)):
        if state.waiting[agent] and reaches(state, agent, state.bag_worth[agent], THREE_QUARTERS):
            return agent
    return NOBODY


@kernel
def _pick_in_reserved_turns(state: Division) -> None:
    for turn in range(count_goods(state)):
        agent = state.label[turn]
        if agent != NOBODY and favourite(state, agent) != NOTHING:
            give(state, agent, favourite(state, agent))
            note(state, agent, "picks her favourite remaining good in a turn that she reserved")
