"""The practical allocator: the paper's guarantee first, and then local search on the worst ratio.

An agent's ratio is her utility over her maximin share, or over its lower bound if that is inexact.

1. Run the paper's strongest MMS algorithm for so many agents, and hand each wasted piece to someone
   who can use it. That lowers no ratio.
2. Run the local search of `subdiv/polish` from that allocation and three others. It treats a cake
   as if it were even.
3. If there are cakes, trade on from the result, segment by segment.
4. On a single instance, remove all but n - 1 cuts, and move those to exactly where they are best.
5. Floats steer steps 2 and 3. So compare the worst ratio exactly with that of step 1, and return to
   that allocation if it was better. This alone is what keeps the guarantee.
"""

from enum import IntEnum

import numpy as np

from subdiv.algorithms.mms_half import mms_half
from subdiv.algorithms.mms_three_agents import mms_three_agents
from subdiv.algorithms.mms_two_agents import mms_two_agents
from subdiv.algorithms.round_robin import round_robin
from subdiv.kernels.arithmetic import ratio_is_less
from subdiv.kernels.compiler import compiled, pays_to_compile, running_uncompiled
from subdiv.kernels.decorators import Number, allocating_kernel, compiled_as, kernel
from subdiv.kernels.division import (
    NOBODY,
    Division,
    begin,
    count_agents,
    count_goods,
    note,
    segments,
    ticks,
)
from subdiv.polish.exact_cuts import make_cuts_exact
from subdiv.polish.local_search import local_search, trade_budget
from subdiv.polish.solution import Solution, empty_solution
from subdiv.polish.starts import CUT_AND_CHOOSE, GUARANTEED, ROUND_ROBIN, STARTS
from subdiv.polish.translate import (
    allocation_to_start,
    partition_to_start,
    read_goods,
    read_segments,
    utility,
    write_allocation,
)

_UNCOMPILED_SECONDS_PER_TRADE = 6e-6

#: An MMS ratio times the resolution, as numerator and denominator.
_ExactRatio = tuple[Number, Number]


class Branch(IntEnum):
    """How the worst ratio compares with that of step 1."""

    RAISED = 0
    UNCHANGED = 1


@allocating_kernel
def mms_polished(state: Division) -> Branch:
    """A complete, non-wasteful allocation, never below the paper's best algorithm in worst ratio.

    It is deterministic, and compares O(nm + m^2) trades at most.
    """
    agents = count_agents(state)
    goods = count_goods(state)
    starts = np.zeros((STARTS, agents, goods), np.int64)
    partition_to_start(state, starts[CUT_AND_CHOOSE])
    round_robin(state)
    allocation_to_start(state, starts[ROUND_ROBIN])
    _start_over(state)

    _allocate_with_guarantee(state)
    _put_waste_to_use(state)
    allocation_to_start(state, starts[GUARANTEED])
    guaranteed_held = state.held.copy()
    guaranteed_ratio = _worst_ratio(state)

    solution = empty_solution(agents, goods)
    read_goods(state, solution)
    _run_local_search(solution, starts, True)
    write_allocation(solution, state)

    all_segments = len(state.free)
    if all_segments > goods:
        solution = empty_solution(agents, all_segments)
        starts = np.zeros((1, agents, all_segments), np.int64)
        read_segments(state, solution, starts[0])
        _run_local_search(solution, starts, False)
        write_allocation(solution, state)

    make_cuts_exact(state)
    return _keep_the_better(state, guaranteed_held, guaranteed_ratio)


@kernel
def _start_over(state: Division) -> None:
    """Take back all that has been given."""
    for agent in range(count_agents(state)):
        for segment in range(len(state.free)):
            state.held[agent, segment] = 0
    begin(state)
    _forget_steps(state)


def _no_steps_to_forget(state: Division) -> None:
    pass


@compiled_as(_no_steps_to_forget)
def _forget_steps(state: Division) -> None:
    if state.log is not None:
        state.log.clear()


@kernel
def _allocate_with_guarantee(state: Division) -> None:
    if count_agents(state) == 2:
        mms_two_agents(state)
    elif count_agents(state) == 3:
        mms_three_agents(state)
    else:
        mms_half(state)


@kernel
def _put_waste_to_use(state: Division) -> None:
    """Hand each useless piece to a holder who can use it, or the good to someone who values it."""
    for good in range(count_goods(state)):
        receiver = NOBODY
        for agent in range(count_agents(state)):
            is_first_valuer = receiver == NOBODY and state.value[agent, good] > 0
            if is_first_valuer or _holds_useful_piece(state, agent, good):
                receiver = agent
        if receiver == NOBODY:
            continue
        for agent in range(count_agents(state)):
            if agent != receiver and not _holds_useful_piece(state, agent, good):
                for segment in segments(state, good):
                    state.held[receiver, segment] += state.held[agent, segment]
                    state.held[agent, segment] = 0


@kernel
def _holds_useful_piece(state: Division, agent: int, good: int) -> bool:
    """Whether she holds some of a good that she can divide, or all of one that she values."""
    holds_some = False
    holds_all = True
    for segment in segments(state, good):
        holds_some = holds_some or state.held[agent, segment] > 0
        holds_all = holds_all and state.held[agent, segment] == ticks(state)
    if state.divisible[agent, good]:
        return holds_some
    return holds_all and state.value[agent, good] > 0


@kernel
def _worst_ratio(state: Division) -> _ExactRatio:
    """Return the least ratio among the agents with a positive share, or 0 if there are none."""
    worst = (0, 1)
    is_first = True
    for agent in range(count_agents(state)):
        if state.share[agent] > 0:
            ratio = (utility(state, agent) * state.share_divisor[agent], state.share[agent])
            if is_first or _is_below(ratio, worst):
                worst = ratio
                is_first = False
    return worst


@kernel
def _is_below(ratio: _ExactRatio, other: _ExactRatio) -> bool:
    numerator, denominator = ratio
    other_numerator, other_denominator = other
    return ratio_is_less(numerator, denominator, other_numerator, other_denominator)


@kernel
def _keep_the_better(
    state: Division, guaranteed_held: np.ndarray, guaranteed_ratio: _ExactRatio
) -> Branch:
    """Run step 5, and note what each agent ends with."""
    polished_ratio = _worst_ratio(state)
    if _is_below(polished_ratio, guaranteed_ratio):
        for agent in range(count_agents(state)):
            for segment in range(len(state.free)):
                state.held[agent, segment] = guaranteed_held[agent, segment]
    note(state, NOBODY, "moves, swaps and new cuts then raise the worst ratios where they can")
    for agent in range(count_agents(state)):
        note(state, agent, "ends with")
    return Branch.RAISED if _is_below(guaranteed_ratio, polished_ratio) else Branch.UNCHANGED


def _call_local_search(solution: Solution, starts: np.ndarray, explore: bool) -> None:
    local_search(solution, starts, explore)


@compiled_as(_call_local_search)
def _run_local_search(solution: Solution, starts: np.ndarray, explore: bool) -> None:
    """Run the local search from plain Python, and compile it by itself if that pays.

    A solution holds only machine numbers, even where the division holds fractions or big integers.
    """
    agents, items = solution.gain.shape
    expected_seconds = trade_budget(agents, items) * _UNCOMPILED_SECONDS_PER_TRADE
    if pays_to_compile(local_search, expected_seconds=expected_seconds):
        compiled(local_search)(solution, starts, explore)
    else:
        with running_uncompiled(local_search):
            local_search(solution, starts, explore)
