"""Start a chain from instances with planted maximin shares, for a search among indivisible goods.

**Problem.** Instances without an MMS allocation are rare, and hard to reach from random values.
Such an allocation is hardest to find where the shares are as high as can be, and the agents nearly
agree on the values, but on no bundle.

**Method.** A planted solution: each agent gets a partition of the goods into n bundles, and values
under which all of them have the same sum. That sum is then her maximin share, since no partition
can beat total / n, and the moves keep it so. To start with, all agents have the same values:

1. Draw many sets of partitions. Those of agents 0 and 1 are always the columns and the rows of a
   table of the goods, so that they cross as much as they can.
2. Project random values onto the linear equations "every bundle of every partition sums to 1".
   Drop a draw if they have no solution, or if a value is then not positive.
3. Keep the draws whose equations have the highest rank, as their partitions differ most. Of those,
   take the ones with the lowest count of MMS allocations.

This is a heuristic. It bears only on where a chain starts.

**Example.** In this table of nine goods, every row and every column sums to 15. An agent with the
rows as her partition and one with the columns both have a share of 15, and no bundle in common.

    2 7 6
    9 5 1
    4 3 8
"""

import numpy as np

from subdiv.kernels.compiler import compiled
from subdiv.search.moves import MoveRules, Population, restore_sums
from subdiv.search.space import Space
from subdiv.search.target_count import count_reaching

_DRAWS = 3000
#: Counting the allocations of one draw takes about 3^m steps.
_MOST_COUNTED, _MOST_STEPS = 1000, 10**8


def planted_population(
    space: Space, rules: MoveRules, count: int, rng: np.random.Generator
) -> Population:
    """Instances in which each agent has a partition whose bundles all sum to `rules.high`."""
    agents, goods = space.agents, space.goods
    bundle_of = _draw_partitions(agents, goods, rng)
    values, rank = _fit_values(bundle_of, rng)
    candidates = np.flatnonzero(rank == rank.max())[: min(_MOST_COUNTED, _MOST_STEPS // 3**goods)]
    common = values[candidates, None, :].clip(min=0).repeat(agents, axis=1)
    counts = np.zeros(len(candidates))
    compiled(count_reaching)(common, np.ones((len(candidates), agents)), counts)
    # The rounding here and the 1e-6 below make ties fall alike on every machine.
    chosen = np.resize(counts.round(3).argsort(kind="stable"), count)  # repeated if too few
    whole = np.rint(common[chosen] * rules.high + 1e-6).astype(np.int64).clip(min=rules.low)
    population = Population(whole, np.zeros(whole.shape, bool), bundle_of[candidates[chosen]])
    for member, agent in np.ndindex(count, agents):
        restore_sums(whole[member, agent], population.bundle_of[member, agent], rules, agents, 0)
    return population


def _draw_partitions(agents: int, goods: int, rng: np.random.Generator) -> np.ndarray:
    """[draw, agent, good]: the good's bundle in her partition. No bundle is empty."""
    bundle_of = rng.integers(agents, size=(_DRAWS, agents, goods))
    bundle_of[:, 0] = np.arange(goods) % agents
    bundle_of[:, 1] = np.arange(goods) * agents // goods
    one_in_each_bundle = np.tile(range(agents), (_DRAWS, agents - 2, 1))
    bundle_of[:, 2:, :agents] = rng.permuted(one_in_each_bundle, axis=2)
    bundle_of[:, 2:] = rng.permuted(bundle_of[:, 2:], axis=2)
    return bundle_of


def _fit_values(bundle_of: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """[draw, good] values that suit all partitions, and each draw's rank, or 0 if none suit."""
    draws, agents, goods = bundle_of.shape
    # [draw, bundle of any partition, good]: 1 if the bundle has the good.
    is_member = bundle_of[:, :, None] == np.arange(agents)[:, None]
    equations = is_member.reshape(draws, -1, goods).astype(float)
    inverse = np.linalg.pinv(equations, rtol=1e-9)
    values = rng.random((draws, goods, 1))
    values *= agents / values.sum(axis=1, keepdims=True)
    values += inverse @ (1 - equations @ values)
    is_solved = (abs(equations @ values - 1) < 1e-9).all(axis=(1, 2))
    is_positive = (values > 1e-6).all(axis=(1, 2))
    rank = np.rint(np.trace(inverse @ equations, axis1=1, axis2=2))  # of a projection
    return values[:, :, 0], np.where(is_solved & is_positive, rank, 0)
