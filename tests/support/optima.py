"""Optima by brute force, for the solvers' tests. It shares no code with them.

Every good goes to one agent or to all its dividers, and floats settle how those share it. That is
accurate enough on the small values that `small_instance` draws.
"""

import math
import random
from fractions import Fraction
from itertools import pairwise, product

import numpy as np
from scipy.optimize import linprog

from subdiv import Allocation, Density, Instance
from tests.support import oracle


def small_instance(seed, *, cakes=False, most_goods=4):
    rng = random.Random(seed)
    agents, goods = rng.choice([1, 2, 2, 3, 3, 3]), rng.choice([0, 1, 2, 3, 3, *[most_goods] * 4])
    pool = rng.choice([[0, 1, 2], [1], [4, 5, 6], range(20), range(1, 20)])
    chance = rng.choice([0, 0.3, 0.5, 0.8])
    values = [[rng.choice(pool) for _ in range(goods)] for _ in range(agents)]
    if rng.random() < 0.2:
        values = [list(values[0]) for _ in range(agents)]
    divisible = [[rng.random() < chance for _ in range(goods)] for _ in range(agents)]
    for agent, good in product(range(agents), range(goods)):
        if cakes and divisible[agent][good] and rng.random() < 0.6:
            heights = rng.randint(1, 9), rng.randint(1, 9)
            values[agent][good] = Density(heights, [rng.choice(["1/3", "1/2"])])
    return Instance(values, divisible)


def utilities(instance, allocation):
    return [
        sum(instance.evaluate(agent, good, *i) for good, piece in enumerate(row) for i in piece)
        for agent, row in enumerate(allocation.intervals)
    ]


def assert_dominates(instance, better, worse):
    assert oracle.is_feasible(better.intervals)
    after, before = utilities(instance, better), utilities(instance, worse)
    assert after != before
    assert all(new >= old for new, old in zip(after, before, strict=True))


def _cases(instance):
    """What each agent owns, and the agent-by-stretch values of what dividers share."""
    agents, goods = range(len(instance.agents)), range(len(instance.goods))
    dividers = [[a for a in agents if instance.divisible[a][good]] for good in goods]
    options = [
        [None, *(a for a in agents if a not in some)] if len(some) > 1 else agents
        for some in dividers
    ]
    values = np.array(instance.values, float)
    stretches = [_stretch_values(instance, good, dividers[good]) for good in goods]
    for owners in product(*options):
        owned, shared = np.zeros(len(agents)), []
        for good, owner in enumerate(owners):
            if owner is None:
                shared += stretches[good]
            else:
                owned[owner] += values[owner, good]
        yield owned, np.array(shared, float).reshape(-1, len(agents)).T


def _stretch_values(instance, good, dividers):
    """For each stretch on which the good is even, its value to each agent who can divide it."""
    cakes = [densities[good] for densities in instance.densities if densities[good]]
    points = sorted({0, 1}.union(*(cake.breakpoints for cake in cakes)))
    return [
        [
            float(instance.evaluate(agent, good, *ends)) if agent in dividers else 0.0
            for agent in range(len(instance.agents))
        ]
        for ends in pairwise(points)
    ]


def _largest(owned, shared, targets, weights):
    """The largest sum of levels t >= 0 at which all utilities reach `targets + weights @ t`."""
    agents, stretches = shared.shape
    gains = np.einsum("ab,as->abs", np.eye(agents), shared).reshape(agents, -1)
    supply = np.tile(np.eye(stretches), agents)
    levels = weights.shape[1]
    constraints = np.block([[-gains, weights], [supply, np.zeros((stretches, levels))]])
    costs = [0] * (agents * stretches) + [-1] * levels
    result = linprog(costs, constraints, [*(owned - targets), *[1] * stretches])
    return -result.fun if result.status == 0 else -math.inf


def best_ratio(instance, shares):
    shares = np.array(shares, float)

    def ceiling(case):
        """The ratio if each divider had all of every shared good."""
        owned, shared = case
        return min((owned + shared.sum(axis=1))[shares > 0] / shares[shares > 0])

    best = 0
    for case in sorted(_cases(instance), key=ceiling, reverse=True):
        if ceiling(case) <= best:
            break
        owned, shared = case
        found = _largest(owned, shared, 0, shares[:, None]) if shared.size else ceiling(case)
        best = max(best, found)
    return best


def is_dominated(instance, allocation):
    targets = np.array(utilities(instance, allocation), float)
    for owned, shared in _cases(instance):
        most_gains = owned + shared.sum(axis=1) - targets
        if most_gains.min() < -1e-9:
            continue
        if shared.size:
            gain = _largest(owned, shared, targets - 1e-12, np.eye(len(targets)))
        else:
            gain = most_gains.sum()
        if gain > 1e-6:
            return True
    return False


def best_nash(instance):
    """The agents served and their product, by proportional response, so from just below."""
    best = 0, 0
    for owned, shared in _cases(instance):
        ceiling = owned + shared.sum(axis=1)
        served = ceiling > 0
        if (served.sum(), ceiling[served].prod()) <= best:
            continue
        bids, gains = shared, shared * 0
        rounds = 400 if shared.size else 0
        for _ in range(rounds):
            gains = shared * bids / bids.sum(axis=0)
            bids = gains / np.where(served, owned + gains.sum(axis=1), 1)[:, None]
        best = max(best, (served.sum(), (owned + gains.sum(axis=1))[served].prod()))
    return best


def allocations_in_ticks(instance, steps):
    """Every non-wasteful allocation in multiples of 1/steps, complete or not."""
    agents = range(len(instance.agents))

    def columns(good):
        usable = [
            range(steps + 1) if row[good] else [0, steps] if values[good] else [0]
            for row, values in zip(instance.divisible, instance.values, strict=True)
        ]
        return [column for column in product(*usable) if sum(column) <= steps]

    for table in product(*map(columns, range(len(instance.goods)))):
        yield Allocation([[Fraction(column[agent], steps) for column in table] for agent in agents])
