"""Two steps that hold each agent's partition fixed: planting the shares, and a linear program."""

from fractions import Fraction

import numpy as np

from subdiv.kernels.compiler import compiled
from subdiv.model.instance import Instance
from subdiv.search.shrinking import in_whole_numbers
from subdiv.search.space import Rules, Space, Walkers, mend_sums
from subdiv.search.target_count import count_reaching
from subdiv.shares import shares_of
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.simplex import Row, maximise

_DRAWS = 3000
#: Counting a draw's allocations takes about 3^m steps.
_MOST_COUNTED, _MOST_STEPS = 1000, 10**8
_MOST_ALLOCATIONS = 2**19


def planted_walkers(space: Space, rules: Rules, count: int, rng: np.random.Generator) -> Walkers:
    """Walkers in which each agent has a partition whose bundles all sum to `rules.high`.

    An MMS allocation is hardest to find where agents nearly agree on the values, but on no bundle.
    So this draws partitions, two of them the rows and columns of a table, and common values that
    suit them all. It keeps the draws whose partitions differ most and leave the fewest allocations.
    """
    agents, goods = space.agents, space.goods
    bundle_of = rng.integers(agents, size=(_DRAWS, agents, goods))
    bundle_of[:, 0], bundle_of[:, 1] = np.arange(goods) % agents, np.arange(goods) * agents // goods
    bundle_of[:, 2:, :agents] = rng.permuted(
        np.tile(range(agents), (_DRAWS, agents - 2, 1)), axis=2
    )
    bundle_of[:, 2:] = rng.permuted(bundle_of[:, 2:], axis=2)
    holds = (bundle_of[:, :, None] == np.arange(agents)[:, None]).reshape(_DRAWS, -1, goods) * 1.0
    inverse, values = np.linalg.pinv(holds, rtol=1e-9), rng.random((_DRAWS, goods, 1))
    values *= agents / values.sum(axis=1, keepdims=True)
    values += inverse @ (1 - holds @ values)  # the nearest values at which every bundle sums to 1
    is_fit = (abs(holds @ values - 1) < 1e-9).all(axis=(1, 2)) & (values > 1e-6).all(axis=(1, 2))
    differences = np.rint(np.trace(inverse @ holds, axis1=1, axis2=2)) * is_fit  # the rank
    best = np.flatnonzero(differences == differences.max())
    best = best[: min(_MOST_COUNTED, _MOST_STEPS // 3**goods)]
    common = values[best].reshape(-1, 1, goods).clip(min=0).repeat(agents, axis=1)
    counts = np.zeros(len(best))
    compiled(count_reaching)(common, np.ones(common.shape[:2]), counts)
    chosen = np.resize(counts.round(3).argsort(kind="stable"), count)
    whole = np.rint(common[chosen] * rules.high + 1e-6).astype(np.int64).clip(min=rules.low)
    walkers = Walkers(whole, np.zeros(whole.shape, bool), bundle_of[best[chosen]])
    for walker, agent in np.ndindex(count, agents):
        mend_sums(whole[walker, agent], walkers.bundle_of[walker, agent], rules, agents, 0)
    return walkers


def sharpen(instance: Instance, space: Space) -> Instance:
    """Lower a best MMS ratio that is below 1, by linear programs. No good may have two dividers.

    Each allocation has an agent who fares worst in it. With that agent and every partition fixed,
    each agent's values are a linear program: raise her share above all the bundles that she loses
    with. Its solutions are also the small whole numbers that annealing only comes close to.
    """
    agents, goods = len(instance.agents), len(instance.goods)
    if agents**goods > _MOST_ALLOCATIONS:
        return instance
    bundles = np.zeros((agents, 1), np.int32)  # [agent, allocation], as bit masks
    for good in range(goods):
        gains = np.eye(agents, dtype=np.int32) << good
        bundles = (bundles[:, :, None] + gains[:, None]).reshape(agents, -1)
    members = np.arange(1 << goods)[:, None] >> np.arange(goods) & 1
    best, to_beat = instance, 1.0
    while not space.breach(instance):
        shares = shares_of(instance)
        due = np.array([[float(share.lower)] for share in shares.of(0)])
        if not due.all():
            break
        # Sums of whole numbers are exact, so that ties fall alike on every machine.
        worth = np.array(instance.values, float) @ members.T
        ratios = np.take_along_axis(worth / due, bundles, axis=1)
        if (ratio := ratios.min(axis=0).max()) > to_beat - 1e-9:
            break
        best, to_beat, losers = instance, ratio, ratios.argmin(axis=0)
        partitions = shares.exact_tables(0).bundle_of[0].tolist()
        try:
            rows = [
                _best_values(np.unique(bundles[agent, losers == agent]), partitions[agent], agents)
                for agent in range(agents)
            ]
        except OutOfNodes:
            break
        flags = np.array(best.divisible) & np.array(rows, bool)
        instance = in_whole_numbers(Instance(rows, flags.tolist()))
    return best


def _best_values(losing: np.ndarray, bundle_of: list[int], agents: int) -> list[Fraction]:
    """Values with the highest share, while no losing bundle is worth more than 1."""
    goods = range(len(bundle_of))
    largest = losing[((losing[:, None] & losing) == losing[:, None]).sum(axis=1) == 1]
    rows: list[Row] = [({g: 1 for g in goods if mask >> g & 1}, 1) for mask in largest.tolist()]
    for bundle in range(agents):
        whole = {good: -1 for good in goods if bundle_of[good] == bundle}
        rows.append(({"share": 1, ("poured", bundle): -1, **whole}, 0))
    divisible = {good: -1 for good in goods if bundle_of[good] < 0}
    rows.append(({**{("poured", bundle): 1 for bundle in range(agents)}, **divisible}, 0))
    rows.append(({"share": 1}, 2))  # she may never lose
    point = maximise({"share": 1}, rows, Budget(None)).point or {}
    return [point.get(good, Fraction(0)) for good in goods]
