"""The practical allocator: the paper's guarantee first, then local search on the worst ratios."""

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
from subdiv.polish.board import Board, empty_board
from subdiv.polish.exact_cuts import make_cuts_exact
from subdiv.polish.search import fuel_for, search
from subdiv.polish.starts import GUARANTEED, PARTITION, STARTS, TURNS
from subdiv.polish.translate import (
    board_to_division,
    goods_to_board,
    partition_to_start,
    segments_to_board,
    utility,
)

_UNCOMPILED_SECONDS_PER_TRADE = 6e-6


class Branch(IntEnum):
    """How the worst ratio compares with that of the guaranteed allocation, once mended."""

    RAISED = 0
    UNCHANGED = 1


@allocating_kernel
def mms_polished(state: Division) -> Branch:
    """A complete, non-wasteful allocation, never below the paper's best algorithm in worst ratio.

    Deterministic. The search weighs O(nm + m^2) trades at most.
    """
    agents, goods, items = count_agents(state), count_goods(state), len(state.free)
    board, starts = empty_board(agents, goods), np.zeros((STARTS, agents, goods), np.int64)
    partition_to_start(state, starts[PARTITION])
    round_robin(state)
    goods_to_board(state, board, starts[TURNS])
    _start_over(state)
    _allocate_with_guarantee(state)
    _put_waste_to_use(state)
    goods_to_board(state, board, starts[GUARANTEED])
    guaranteed, floor = state.held.copy(), _worst_ratio(state)
    _search(board, starts, True)
    board_to_division(board, state)
    if items > goods:
        board, starts = empty_board(agents, items), np.zeros((1, agents, items), np.int64)
        segments_to_board(state, board, starts[0])
        _search(board, starts, False)
        board_to_division(board, state)
    make_cuts_exact(state)
    return _keep_the_better(state, guaranteed, floor)


@kernel
def _start_over(state: Division) -> None:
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
        heir = NOBODY
        for agent in range(count_agents(state)):
            if _uses(state, agent, good) or (heir == NOBODY and state.value[agent, good] > 0):
                heir = agent
        for agent in range(count_agents(state)):
            if heir != NOBODY and agent != heir and not _uses(state, agent, good):
                for segment in segments(state, good):
                    state.held[heir, segment] += state.held[agent, segment]
                    state.held[agent, segment] = 0


@kernel
def _uses(state: Division, agent: int, good: int) -> bool:
    holds_some, holds_all = False, True
    for segment in segments(state, good):
        holds_some = holds_some or state.held[agent, segment] > 0
        holds_all = holds_all and state.held[agent, segment] == ticks(state)
    if state.divisible[agent, good]:
        return holds_some
    return holds_all and state.value[agent, good] > 0


@kernel
def _worst_ratio(state: Division) -> tuple[Number, Number]:
    """As numerator and denominator, times the ticks. 0 if no share is positive."""
    worst, found = (0, 1), False
    for agent in range(count_agents(state)):
        got, due = utility(state, agent) * state.share_divisor[agent], state.share[agent]
        if due > 0 and (not found or ratio_is_less(got, due, worst[0], worst[1])):
            worst, found = (got, due), True
    return worst


@kernel
def _keep_the_better(
    state: Division, guaranteed: np.ndarray, floor: tuple[Number, Number]
) -> Branch:
    worst = _worst_ratio(state)
    if ratio_is_less(worst[0], worst[1], floor[0], floor[1]):
        for agent in range(count_agents(state)):
            for segment in range(guaranteed.shape[1]):
                state.held[agent, segment] = guaranteed[agent, segment]
    note(state, NOBODY, "moves, swaps and new cuts then raise the worst ratios where they can")
    for agent in range(count_agents(state)):
        note(state, agent, "ends with")
    raised = ratio_is_less(floor[0], floor[1], worst[0], worst[1])
    return Branch.RAISED if raised else Branch.UNCHANGED


def _search_in_place(board: Board, starts: np.ndarray, explore: bool) -> None:
    search(board, starts, explore)


@compiled_as(_search_in_place)
def _search(board: Board, starts: np.ndarray, explore: bool) -> None:
    """The board holds machine numbers on every path, so a large one can always be compiled."""
    expected_seconds = fuel_for(*board.gain.shape) * _UNCOMPILED_SECONDS_PER_TRADE
    if pays_to_compile(search, expected_seconds=expected_seconds):
        compiled(search)(board, starts, explore)
    else:
        with running_uncompiled(search):
            search(board, starts, explore)
