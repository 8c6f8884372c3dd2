"""One algorithm written both ways, a distribution and a metric. See docs/own-code.md.

The algorithm is envy-cycle elimination, by Lipton, Markakis, Mossel and Saberi. Each good goes to
an agent whom nobody envies. Where there is none, envy runs in a cycle, and passing the bundles
along it makes everyone on it better off. The result is EF1 when nothing is divisible.
"""

import numpy as np

import subdiv


def cycles_plain(instance: subdiv.Instance, favourite: bool = False) -> list[list[int]]:
    """Envy-cycle elimination, in ordinary Python with exact fractions."""
    agents = range(len(instance.agents))
    goods = range(len(instance.goods))
    bundles: list[list[int]] = [[] for _ in agents]

    def envier_of(other):
        """The first agent who envies `other`, or None."""
        for agent, values in enumerate(instance.values):
            if sum(values[g] for g in bundles[other]) > sum(values[g] for g in bundles[agent]):
                return agent
        return None

    left = list(goods)
    while left:
        enviers = [envier_of(agent) for agent in agents]
        if None in enviers:
            agent = enviers.index(None)
            values = instance.values[agent]
            good = max(left, key=lambda good: values[good]) if favourite else left[0]
            bundles[agent].append(good)
            left.remove(good)
        else:
            before = list(bundles)
            for envied in find_cycle(enviers):
                bundles[enviers[envied]] = before[envied]
    return [[int(good in bundle) for good in goods] for bundle in bundles]


@subdiv.compiled
def cycles_compiled(values: np.ndarray, divisible: np.ndarray, favourite: bool = False):
    """The same over arrays, compiled. With `favourite`, an agent picks her best remaining good."""
    goods = values.shape[1]
    owner = np.full(goods, -1)
    for _ in range(goods):
        enviers = first_enviers(values, owner)
        while -1 not in enviers:
            cycle = find_cycle(enviers)
            for good in range(goods):
                if owner[good] in cycle:
                    owner[good] = enviers[owner[good]]
            enviers = first_enviers(values, owner)
        agent = enviers.index(-1)
        best = -1
        for good in range(goods):
            is_better = best < 0 or (favourite and values[agent, good] > values[agent, best])
            if owner[good] < 0 and is_better:
                best = good
        owner[best] = agent
    return owner


def first_enviers(values, owner):
    """For each agent, the first who envies her, or -1. Helpers need no decorator."""
    agents, goods = values.shape
    enviers = [-1] * agents
    for agent in range(agents):
        worth = np.zeros(agents, values.dtype)  # of each bundle, to this agent
        for good in range(goods):
            if owner[good] >= 0:
                worth[owner[good]] += values[agent, good]
        for other in range(agents):
            if enviers[other] < 0 and worth[other] > worth[agent]:
                enviers[other] = agent
    return enviers


def find_cycle(enviers):
    """A cycle of envy. Everyone is envied, so n steps from an agent to her envier end on one."""
    start = 0
    for _ in range(len(enviers)):
        start = enviers[start]
    cycle = [start]
    while enviers[cycle[-1]] != start:
        cycle.append(enviers[cycle[-1]])
    return cycle


def heirloom(rng: np.random.Generator, agents: int, goods: int, weight: int = 5) -> np.ndarray:
    """Ordinary goods, and one that everybody prizes `weight` times as much."""
    values = rng.integers(1, 100, size=(agents, goods), endpoint=True)
    values[:, 0] *= weight
    return values


def largest_bundle(instance: subdiv.Instance, allocation: subdiv.Allocation) -> int:
    """The most goods that any agent holds, in whole or in part."""
    return max(sum(part > 0 for part in parts) for parts in allocation.shares)
