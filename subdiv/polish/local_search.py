"""Raise the worst MMS ratio of an allocation, by iterated local search from several starts.

An agent's ratio is her utility over her maximin share. Allocations rank by their worst ratio, and
then by the sum of the ratios. Finding the best is NP-hard, and this is a heuristic:

1. From each start, pairs of agents trade while that helps the poorer of the two (`trades.py`). That
   ends in a local optimum. Keep the best one.
2. Perturb the best allocation by handing over a few random items, trade again, and keep the result
   if it ranks higher. Do so 2n + 6 times.
3. Trade once more from the best, this time for even the smallest gains.
4. Give each agent whose share is 0 an item that another can spare.

Step 2 is there for local optima like this one. Two agents with the same values hold 7 + 7 and
3 + 3 + 3 + 3. No move or swap helps the poorer, but giving two goods for one would.

Nothing here is proven, and nothing needs to be: a solution is always a true allocation, and
`mms_polished` compares the result exactly with the one that has a guarantee.

The result is the same on every machine, compiled or not. Work is counted in trades compared and not
in seconds, the random numbers have a fixed seed, and the floats see only +, -, x and /.
"""

import numpy as np

from subdiv.kernels.decorators import kernel
from subdiv.kernels.division import NOBODY, NOTHING
from subdiv.polish.solution import (
    ZERO_SHARE_RATIO,
    Solution,
    can_take,
    set_allocation,
    transfer,
    worst_off,
)
from subdiv.polish.starts import CUT_AND_CHOOSE, MAX_WELFARE, cut_and_choose, maximise_welfare
from subdiv.polish.trades import trade_until_stable

# The least rise in a ratio for which a trade is made. Ratios along a chain of shared goods become
# equal only in the limit, so small rises are left to step 3.
_COARSE_RISE = 3e-3
_FINE_RISE = 1e-6
# Ratios that are closer than this count as equal.
_TIE = 1e-9

_MOVES_IN_A_PERTURBATION = 4
# The Lehmer generator MINSTD, whose products fit in 64 bits.
_MODULUS = 2**31 - 1
_MULTIPLIER = 48271

#: The worst ratio and the sum of the ratios.
_Rank = tuple[float, float]


@kernel
def trade_budget(agents: int, items: int) -> int:
    """Return how many trades may be compared for one start, for all of step 2, or for step 3.

    Small instances reach a local optimum long before that.
    """
    return 20_000 + 100 * agents * items + min(20 * items * items, 20_000_000)


@kernel
def local_search(solution: Solution, starts: np.ndarray, explore: bool) -> None:
    """Improve on the allocations in `starts`, and leave the result in `solution`.

    `starts` is [start, agent, item] in ticks, as `starts.py` lists them, and is overwritten.
    Without `explore`, it needs only one start, and steps 1 and 2 are left out.
    """
    _, agents, items = starts.shape
    budget = trade_budget(agents, items)
    best = starts[0]  # the first start is not needed again once it has been tried
    if explore:
        cut_and_choose(solution, starts[CUT_AND_CHOOSE])
        maximise_welfare(solution, starts[MAX_WELFARE])
        best_rank = (-1.0, 0.0)
        for start in range(len(starts)):
            set_allocation(solution, starts[start], False)
            trade_until_stable(solution, _COARSE_RISE, budget - _cost_of_setting(best))
            best_rank = _keep_if_better(solution, best, best_rank)
        if agents > 1 and items > 0:
            _perturb_and_trade(solution, best, best_rank, budget)
    set_allocation(solution, best, False)
    trade_until_stable(solution, _FINE_RISE, budget - _cost_of_setting(best))
    _provide_for_zero_shares(solution)


@kernel
def _perturb_and_trade(solution: Solution, best: np.ndarray, best_rank: _Rank, budget: int) -> None:
    """Run step 2, and update `best`."""
    random = 1
    for _ in range(2 * len(best) + 6):
        if budget <= 0:
            return
        set_allocation(solution, best, True)
        random = _perturb(solution, random)
        budget = trade_until_stable(solution, _COARSE_RISE, budget - _cost_of_setting(best))
        best_rank = _keep_if_better(solution, best, best_rank)


@kernel
def _cost_of_setting(amount: np.ndarray) -> int:
    """Return how many trades could be compared in the time that `set_allocation` takes."""
    return amount.size // 4


@kernel
def _keep_if_better(solution: Solution, best: np.ndarray, best_rank: _Rank) -> _Rank:
    """Copy the solution to `best` if it ranks higher. Return the rank of `best`."""
    worst = solution.ratio[worst_off(solution)]
    total = 0.0
    for ratio in solution.ratio:
        total += ratio
    best_worst, best_total = best_rank
    is_better = worst > best_worst + _TIE or (worst >= best_worst - _TIE and total > best_total)
    if not is_better:
        return best_rank
    agents, items = best.shape
    for agent in range(agents):
        for item in range(items):
            best[agent, item] = solution.amount[agent, item]
    return worst, total


@kernel
def _perturb(solution: Solution, random: int) -> int:
    """Hand a random item to a random agent, and then a few to whoever is worst off.

    `random` is the generator's state, and its next state is returned.
    """
    agents, items = solution.gain.shape
    for move in range(_MOVES_IN_A_PERTURBATION):
        random = random * _MULTIPLIER % _MODULUS
        item = random % items
        taker = (random // items) % agents if move == 0 else worst_off(solution)
        if solution.gain[taker, item] > 0:
            for holder in range(agents):
                if holder != taker and solution.amount[holder, item] > 0:
                    transfer(solution, taker, holder, item, solution.amount[holder, item])
    return random


@kernel
def _provide_for_zero_shares(solution: Solution) -> None:
    """Give each agent whose share is 0 the best item whose holder stays above the worst ratio."""
    agents, items = solution.gain.shape
    worst_ratio = solution.ratio[worst_off(solution)]
    if worst_ratio >= ZERO_SHARE_RATIO:  # every share is 0, and trades have evened things out
        return
    for taker in range(agents):
        if solution.has_share[taker]:
            continue
        giver = NOBODY
        gift = NOTHING
        best_gain = 0.0
        for holder in range(agents):
            if not solution.has_share[holder]:
                continue
            for item in range(items):
                amount = solution.amount[holder, item]
                ratio_without = solution.ratio[holder] - solution.gain[holder, item] * amount
                can_spare = ratio_without > worst_ratio + _TIE
                gain = solution.gain[taker, item] * amount
                if can_spare and gain > best_gain and can_take(solution, taker, holder, item):
                    giver = holder
                    gift = item
                    best_gain = gain
        if giver != NOBODY:
            transfer(solution, taker, giver, gift, solution.amount[giver, gift])
