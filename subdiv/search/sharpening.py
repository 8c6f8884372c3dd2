"""Lower an instance's best MMS ratio by linear programs, once annealing has brought it below 1.

**Problem.** Annealing only comes close to a worst case, with values such as 97, 103 and 101. Find
the exact values nearby at which the best MMS ratio of any allocation is lowest. No good may have
two dividers, so that only allocations of whole goods matter.

**Method.** Alternating optimisation. Each allocation has a *loser*, the agent with the lowest ratio
in it. Hold fixed each allocation's loser and each agent's maximin partition. The agents' values are
then independent, and each agent's are a linear program, which is solved exactly: maximise her
share, while no bundle with which she loses is worth more than 1. Then find the losers and the
partitions anew, and repeat for as long as the best ratio falls.

**Why it cannot get worse.** Let the best ratio be r. Her present values, divided by r times her
share, are feasible with a share of 1/r. So the optimum is at least that, and with the new values
every allocation still has a loser at a ratio of r or less. Floats choose the losers, so a round is
kept only if it lowers the ratio, and the result is judged exactly, like that of any chain.

**Example.** Two agents who can each divide one of three goods reach the tight bound of 2/3:

>>> import subdiv
>>> near = Instance([[97, 103, 101], [99, 104, 100]], [[0, 0, 1], [0, 1, 0]])
>>> subdiv.best_mms(sharpen(near, Space(2, 3))).value
Fraction(2, 3)
"""

from fractions import Fraction

import numpy as np

from subdiv.model.instance import Instance
from subdiv.questions.walk_tables import members
from subdiv.search.shrinking import in_whole_numbers
from subdiv.search.space import Space
from subdiv.shares import shares_of
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.simplex import Constraint, maximise

_MOST_ALLOCATIONS = 2**19


def sharpen(instance: Instance, space: Space) -> Instance:
    """An instance of the space with a lower best ratio, or else this one."""
    agents, goods = len(instance.agents), len(instance.goods)
    if agents**goods > _MOST_ALLOCATIONS:
        return instance
    bundles = _all_allocations(agents, goods)
    goods_in_sets = members(goods).T
    best, best_ratio = instance, 1.0
    while not space.breach(instance):
        shares = shares_of(instance)
        targets = np.array([[float(share.lower)] for share in shares.of(0)])
        if not targets.all():
            break
        # Sums of whole numbers are exact, so that ties fall alike on every machine.
        worth = np.array(instance.values, float) @ goods_in_sets  # [agent, set]
        ratios = np.take_along_axis(worth / targets, bundles, axis=1)  # [agent, allocation]
        ratio = ratios.min(axis=0).max()
        if ratio > best_ratio - 1e-9:
            break
        best, best_ratio = instance, ratio

        losers = ratios.argmin(axis=0)
        partitions = shares.exact_tables(0).bundle_of[0].tolist()
        values = []
        try:
            for agent in range(agents):
                losing_bundles = np.unique(bundles[agent, losers == agent])
                values.append(_best_values(losing_bundles, partitions[agent], agents))
        except OutOfNodes:
            break
        divisible = np.array(instance.divisible) & np.array(values, bool)
        instance = in_whole_numbers(Instance(values, divisible.tolist()))
    return best


def _all_allocations(agents: int, goods: int) -> np.ndarray:
    """[agent, allocation]: her bundle as a bit mask, in each allocation of all goods."""
    bundles = np.zeros((agents, 1), np.int32)
    for good in range(goods):
        gains = np.eye(agents, dtype=np.int32) << good  # [agent, who gets the good]
        bundles = (bundles[:, :, None] + gains[:, None]).reshape(agents, -1)
    return bundles


def _best_values(losing: np.ndarray, bundle_of: list[int], agents: int) -> list[Fraction]:
    """One agent's values with the highest share, while no losing bundle is worth more than 1.

    `bundle_of` is her partition, with -1 for the goods that she can divide. The unknowns are her
    value for each good, her share, and the divisible value that tops up each bundle.
    """
    goods = range(len(bundle_of))
    is_subset = (losing[:, None] & losing) == losing[:, None]
    maximal = losing[is_subset.sum(axis=1) == 1]  # which imply the constraints of the others
    constraints: list[Constraint] = []
    for bundle in maximal.tolist():
        constraints.append(({good: 1 for good in goods if (bundle >> good) & 1}, 1))
    top_ups = [("top-up", bundle) for bundle in range(agents)]
    for bundle, top_up in enumerate(top_ups):  # each bundle reaches the share
        whole = {good: -1 for good in goods if bundle_of[good] == bundle}
        constraints.append(({"share": 1, top_up: -1, **whole}, 0))
    divisible = {good: -1 for good in goods if bundle_of[good] < 0}
    constraints.append(({**dict.fromkeys(top_ups, 1), **divisible}, 0))
    constraints.append(({"share": 1}, 2))  # which bounds the program even if she never loses
    point = maximise({"share": 1}, constraints, Budget(None)).point or {}
    return [point.get(good, Fraction(0)) for good in goods]
