import random

import numpy as np
import pytest

import subdiv
from subdiv import Allocation, Instance
from subdiv.kernels.tables import Holdings
from subdiv.model.batch import Batch
from subdiv.model.segments import to_allocation, to_ticks
from subdiv.solvers.budget import Budget
from subdiv.solvers.integer_instance import IntegerInstance
from subdiv.solvers.trades import after_a_trade
from tests.support import optima
from tests.support.optima import assert_dominates

BILLION = 10**9


def held_by(owners, agents):
    return Allocation([[int(owner == agent) for owner in owners] for agent in range(agents)])


def finds_a_trade(instance, allocation):
    batch = Batch.of(instance)
    given = Holdings(*to_ticks(allocation, batch.edges))
    traded = after_a_trade(IntegerInstance(batch, 0), given, Budget(None))
    if traded:
        assert_dominates(instance, to_allocation(*traded, batch.edges), allocation)
    return traded is not None


@pytest.mark.parametrize("cakes", [False, True])
def test_every_trade_dominates_even_from_a_wasteful_allocation(cakes):
    found = []
    for seed in range(150):
        instance, rng = optima.small_instance(seed, cakes=cakes, most_goods=5), random.Random(seed)
        quarters = np.zeros((len(instance.agents), len(instance.goods)), int)
        for good in range(len(instance.goods)):
            for piece in rng.choice([[4], [4], [4], [2, 2], [1, 3], [1, 1, 2], [3], []]):
                quarters[rng.randrange(len(quarters)), good] += piece
        found.append(finds_a_trade(instance, Allocation((quarters / 4).tolist())))
    assert 40 < sum(found) < 140


@pytest.mark.parametrize(("agents", "goods"), [(2, 6), (4, 4)])
def test_trades_miss_nothing_between_two_agents_or_with_one_good_each(agents, goods):
    verdicts = set()
    for seed in range(25):
        rng = np.random.default_rng(seed)
        instance = Instance(rng.integers(1, 6, (agents, goods)))
        allocation = held_by(rng.permutation(goods) % agents, agents)
        verdicts.add(is_dominated := optima.is_dominated(instance, allocation))
        assert finds_a_trade(instance, allocation) is is_dominated, seed
    assert verdicts == {True, False}


def test_a_cycle_is_found_where_no_two_agents_can_trade():
    instance = Instance([[2, 3, 1], [1, 2, 2], [2, 1, 2]])
    assert finds_a_trade(instance, held_by([0, 1, 2], 3))


@pytest.mark.parametrize("agents", [3, 4])
def test_one_swap_is_found_among_agents_who_are_nearly_alike(agents):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        values = rng.integers(BILLION // 2, BILLION, 20) + rng.integers(0, 3, (agents, 20))
        values[:, 1] = values[:, 0]
        values[0, 1] += 1
        instance, allocation = Instance(values), held_by(np.arange(20) % agents, agents)
        verdict = subdiv.is_pareto_optimal(instance, allocation)
        assert (verdict.optimal, verdict.exact) == (False, True)
        assert_dominates(instance, verdict.witness, allocation)


def test_a_swap_that_gains_less_than_the_tolerance_of_highs_is_not_missed():
    rows = [[1, 1, 2, 2, 1, 1], [1, 3, 1, 4, 1, 1], [3, 2, 2, 4, 1, 1], [3, 4, 1, 1, 1, 1]]
    values = np.array(rows) * BILLION
    values[3, 4] += 1
    instance, allocation = Instance(values), held_by([2, 3, 0, 1, 2, 3], 4)
    assert subdiv.is_pareto_optimal(instance, allocation, budget=20).optimal is False
    improved = subdiv.pareto_improve(instance, allocation, budget=20)
    assert_dominates(instance, improved.allocation, allocation)
