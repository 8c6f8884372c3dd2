"""An allocation as the local search holds it, and the one step that changes it.

An item is a good, or one segment of a good while cakes are fine-tuned. It is DEFAULT_TICKS ticks
long, and each agent holds a whole number of them, so a solution is always an exact allocation. An
agent's ratio, her utility over her maximin share, is kept as a float: it only steers the search.

Every solution is complete and non-wasteful. An agent holds only items that she values, and part of
one only if she can divide it. Callers of `transfer` keep it so.
"""

from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import allocating_kernel, inline_kernel, kernel
from subdiv.kernels.division import DEFAULT_TICKS

#: An agent whose share is 0 has no MMS ratio. Hers starts from this, to put her above all others.
ZERO_SHARE_RATIO = 1e6


class Solution(NamedTuple):
    """The values of n agents for k items, an allocation of those, and working space."""

    gain: np.ndarray  # [n, k] how much one tick raises her ratio; 0 if it is of no use to her
    divisible: np.ndarray  # [n, k] bool
    has_share: np.ndarray  # [n] bool: her maximin share is positive

    amount: np.ndarray  # [n, k] ticks held
    ratio: np.ndarray  # [n]
    is_stable: np.ndarray  # [n, n] bool: these two are known to have no trade left

    # [k + 1] Lists of items, for the two agents whose trades are being compared. See `trades.py`.
    to_take: np.ndarray
    to_give_back: np.ndarray
    to_cut: np.ndarray


@allocating_kernel
def empty_solution(agents: int, items: int) -> Solution:
    return Solution(
        gain=np.zeros((agents, items), np.float64),
        divisible=np.zeros((agents, items), np.bool_),
        has_share=np.zeros(agents, np.bool_),
        amount=np.zeros((agents, items), np.int64),
        ratio=np.zeros(agents, np.float64),
        is_stable=np.zeros((agents, agents), np.bool_),
        to_take=np.zeros(items + 1, np.int64),
        to_give_back=np.zeros(items + 1, np.int64),
        to_cut=np.zeros(items + 1, np.int64),
    )


@kernel
def set_allocation(solution: Solution, amount: np.ndarray, is_stable: bool) -> None:
    """Copy an allocation into the solution, and say whether it is known to have no trade left."""
    agents, items = amount.shape
    for agent in range(agents):
        ratio = 0.0 if solution.has_share[agent] else ZERO_SHARE_RATIO
        for item in range(items):
            solution.amount[agent, item] = amount[agent, item]
            ratio += solution.gain[agent, item] * amount[agent, item]
        solution.ratio[agent] = ratio
        for other in range(agents):
            solution.is_stable[agent, other] = is_stable


@kernel
def transfer(solution: Solution, taker: int, holder: int, item: int, amount: int) -> None:
    """Move ticks from the holder to the taker, or the other way if the amount is negative."""
    solution.amount[taker, item] += amount
    solution.amount[holder, item] -= amount
    solution.ratio[taker] += solution.gain[taker, item] * amount
    solution.ratio[holder] -= solution.gain[holder, item] * amount
    for other in range(len(solution.ratio)):
        solution.is_stable[taker, other] = solution.is_stable[other, taker] = False
        solution.is_stable[holder, other] = solution.is_stable[other, holder] = False


@inline_kernel
def is_of_use(solution: Solution, agent: int, item: int, amount: int) -> bool:
    """Whether so many ticks of the item, by themselves, are worth anything to her."""
    if amount == 0 or solution.gain[agent, item] == 0:
        return False
    return amount == DEFAULT_TICKS or solution.divisible[agent, item]


@inline_kernel
def can_take(solution: Solution, taker: int, holder: int, item: int) -> bool:
    """Whether the holder has some of the item, and that would be of use to the taker."""
    return is_of_use(solution, taker, item, solution.amount[holder, item])


@inline_kernel
def worst_off(solution: Solution) -> int:
    """Return the first agent with the lowest ratio."""
    worst = 0
    for agent in range(1, len(solution.ratio)):
        if solution.ratio[agent] < solution.ratio[worst]:
            worst = agent
    return worst
