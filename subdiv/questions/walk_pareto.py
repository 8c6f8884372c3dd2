"""Decide whether an allocation of whole goods is Pareto dominated, for the `walk`.

**Problem.** Given each agent's bundle, is there a *rival*: an allocation that harms nobody and
helps somebody? Only rivals of whole goods are tried. That suffices where no good has two dividers:
at most one holder of a cut good then gains from her part, and she could as well have all of it.

**Method.** Backtracking with forward checking. Goods 0, 1, ... go to each agent in turn. An agent's
*shortfall* is her present utility less what the rival has given her so far. Every good is handed
out, since an extra good harms nobody.

**Pruning.** A rival must bring every shortfall down to 0 or less. So a branch ends if

1. some agent's shortfall exceeds her value for all the goods that are left, or
2. more agents have a shortfall than goods are left, as each of them needs one more good at least.

**Example.** Agent 0 values two goods at (1, 2) and holds the first. Agent 1 values them at (2, 1)
and holds the second. Both shortfalls start at 1. Giving good 1 to agent 1 after good 0 to agent 0
helps nobody. Good 0 to agent 1 and good 1 to agent 0 leaves both shortfalls at -1, which is a
rival. Below, the sets are in the order {}, {0}, {1}, {0, 1}, and the search takes 5 steps.

>>> values = np.array([[0, 1, 2, 3], [0, 2, 1, 3]])
>>> rival = Rival(shortfall=np.zeros(2, int), owner=np.zeros(3, int))
>>> is_dominated(values, np.array([0b01, 0b10]), rival, steps=100)
(True, 95)

In this file a set of goods is a bit mask, and `values[agent, set]` is her value for that set.
"""

from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import inline_kernel, kernel

_NOBODY_YET = -1


class Rival(NamedTuple):
    """The working space of `is_dominated`, for n agents and m goods."""

    shortfall: np.ndarray  # [n] negative once she has gained
    owner: np.ndarray  # [m + 1] of each good so far. The last entry is spare


@kernel
def is_dominated(
    values: np.ndarray, bundle: np.ndarray, rival: Rival, steps: int
) -> tuple[bool, int]:
    """Whether the allocation has a rival, and how many of the steps are left.

    If the steps run out, they are negative, and the answer is True but means nothing.
    """
    shortfall, owner = rival.shortfall, rival.owner
    agents, goods = len(bundle), len(owner) - 1
    for agent in range(agents):
        shortfall[agent] = values[agent, bundle[agent]]
    good = 0
    owner[good] = _NOBODY_YET
    while 0 <= good < goods and steps >= 0:
        previous = owner[good]
        if previous != _NOBODY_YET:  # take the good back
            shortfall[previous] += values[previous, 1 << good]
        agent = previous + 1
        if agent == agents:
            good -= 1
            continue
        owner[good] = agent
        shortfall[agent] -= values[agent, 1 << good]
        steps -= 1
        if _may_become_rival(values, shortfall, good + 1, goods):
            good += 1
            owner[good] = _NOBODY_YET
    has_rival = goods > 0 and good == goods
    return has_rival or steps < 0, steps


@inline_kernel
def _may_become_rival(values: np.ndarray, shortfall: np.ndarray, placed: int, goods: int) -> bool:
    """Apply both rules once the first `placed` goods have owners. In the end, one must gain."""
    left = (1 << goods) - (1 << placed)
    spare_goods = goods - placed
    somebody_gains = False
    for agent in range(len(shortfall)):
        if shortfall[agent] > values[agent, left]:
            return False
        if shortfall[agent] > 0:
            spare_goods -= 1
        elif shortfall[agent] < 0:
            somebody_gains = True
    return spare_goods >= 0 and (placed < goods or somebody_gains)


@inline_kernel
def has_improving_swap(values: np.ndarray, bundle: np.ndarray, agent: int) -> bool:
    """Whether she and some earlier agent can swap one good each for a Pareto improvement."""
    for other in range(agent):
        hers = bundle[agent]
        while hers > 0:
            given = hers & -hers  # the lowest good of the set
            hers ^= given
            theirs = bundle[other]
            while theirs > 0:
                taken = theirs & -theirs
                theirs ^= taken
                if is_improving_swap(values, agent, other, given, taken):
                    return True
    return False


@inline_kernel
def is_improving_swap(values: np.ndarray, agent: int, other: int, given: int, taken: int) -> bool:
    """Whether one gains and neither loses if she gives the other one set, and takes another."""
    gain = values[agent, taken] - values[agent, given]
    other_gain = values[other, given] - values[other, taken]
    return (min(gain, other_gain) >= 0) & (max(gain, other_gain) > 0)
