"""The allocations that the local search starts from, and the two that are made here.

Each start suits other instances:

GUARANTEED      the paper's best algorithm for so many agents, which has a proven ratio
ROUND_ROBIN     even, where there are many goods
CUT_AND_CHOOSE  for agents who are much alike: one agent's maximin partition then serves them all
MAX_WELFARE     for agents who differ much: efficient but unfair, which trades then mend

A start is an array [agent, item] of ticks, complete and non-wasteful. `mms_polished` makes the
first two. The functions here read only the values in the `Solution`, not its allocation.
"""

import numpy as np

from subdiv.kernels.decorators import inline_kernel, kernel
from subdiv.kernels.division import DEFAULT_TICKS, NOBODY
from subdiv.polish.solution import Solution, is_of_use

#: The index of each start in the array of all of them.
GUARANTEED, ROUND_ROBIN, CUT_AND_CHOOSE, MAX_WELFARE = range(4)
STARTS = 4

#: The agent whose maximin partition the others choose from.
CUTTER = 0


@kernel
def maximise_welfare(solution: Solution, amount: np.ndarray) -> None:
    """Fill an empty start: each item goes whole to the agent whose ratio it raises most."""
    for item in range(amount.shape[1]):
        keenest = _keenest_agent(solution, item)
        if keenest != NOBODY:
            amount[keenest, item] = DEFAULT_TICKS


@kernel
def cut_and_choose(solution: Solution, amount: np.ndarray) -> None:
    """Have the others choose from the cutter's maximin partition, the last agent first.

    On entry, `amount` is [bundle, item], and holds only the goods that the cutter cannot divide.
    """
    agents, items = amount.shape
    _top_up_bundles(solution, amount)
    for chooser in range(agents - 1, CUTTER, -1):
        # The bundles up to her own index are still to be had. She swaps her choice into that place.
        chosen = 0
        most_worth = -1.0
        for bundle in range(chooser + 1):
            worth = _worth(solution, chooser, amount[bundle])
            if worth > most_worth:
                chosen = bundle
                most_worth = worth
        for item in range(items):
            chosen_amount = amount[chosen, item]
            amount[chosen, item] = amount[chooser, item]
            amount[chooser, item] = chosen_amount
    for item in range(items):
        _pass_on_waste(solution, amount, item)


@inline_kernel
def _top_up_bundles(solution: Solution, amount: np.ndarray) -> None:
    """Bring each bundle up to the cutter's share with her divisible goods.

    The last bundle gets all that is left of them.
    """
    last_bundle = len(amount) - 1
    bundle = 0
    shortfall = 1.0 - _worth(solution, CUTTER, amount[bundle])
    for item in range(amount.shape[1]):
        if not solution.divisible[CUTTER, item]:
            continue
        gain = solution.gain[CUTTER, item]
        left = DEFAULT_TICKS
        while left > 0:
            part = left
            if bundle < last_bundle:
                needed = max(shortfall, 0.0) / gain
                part = int(min(needed, float(left)))
            amount[bundle, item] = part
            shortfall -= gain * part
            left -= part
            if left > 0:
                bundle += 1
                shortfall = 1.0 - _worth(solution, CUTTER, amount[bundle])


@inline_kernel
def _pass_on_waste(solution: Solution, amount: np.ndarray, item: int) -> None:
    """Give the useless parts of an item to a holder who can use hers, or else to the keenest."""
    receiver = _keenest_agent(solution, item)
    wasted = 0
    for agent in range(len(amount)):
        if is_of_use(solution, agent, item, amount[agent, item]):
            receiver = agent
        else:
            wasted += amount[agent, item]
            amount[agent, item] = 0
    if receiver != NOBODY:
        amount[receiver, item] += wasted


@kernel
def _worth(solution: Solution, agent: int, bundle: np.ndarray) -> float:
    """Return what a bundle of ticks is worth to her, as a multiple of her share."""
    worth = 0.0
    for item in range(len(bundle)):
        if is_of_use(solution, agent, item, bundle[item]):
            worth += solution.gain[agent, item] * bundle[item]
    return worth


@inline_kernel
def _keenest_agent(solution: Solution, item: int) -> int:
    """Return the first agent whose ratio the item raises most, or NOBODY if none values it."""
    keenest = NOBODY
    most_gain = 0.0
    for agent in range(len(solution.gain)):
        if solution.gain[agent, item] > most_gain:
            keenest = agent
            most_gain = solution.gain[agent, item]
    return keenest
