"""The tree search for targets, where its pruning is most at risk: at ties, and among twins."""

import random
from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from subdiv import Density, Instance, is_pareto_optimal
from subdiv.model.answers import NONE_EXISTS, OK, ONLY_ROW
from subdiv.model.batch import Batch
from subdiv.solvers.budget import Budget
from subdiv.solvers.integer_instance import IntegerInstance
from subdiv.solvers.mms import Targets, best_ratio_rows, proportional_targets, reach_rows
from subdiv.solvers.pareto import dominating_rows, optimal_improvement
from subdiv.solvers.targets_exact import Demand, highest_in_placement, raise_level, reach
from subdiv.solvers.tree_search import target_task


def whole_goods(values):
    values = np.array([values], object)
    return IntegerInstance(Batch(values, np.zeros(values.shape, bool)), 0)


def all_utilities(values):
    """The utilities of every allocation of whole goods."""
    reached = {(0,) * len(values)}
    for good in zip(*values, strict=True):
        reached = {
            (*before[:agent], before[agent] + value, *before[agent + 1 :])
            for before, (agent, value) in product(reached, enumerate(good))
        }
    return reached


def with_twins(rng, agents, goods, unit):
    """Small multiples of `unit`, give or take 1, among agents who are often identical."""
    values = []
    for _ in range(agents):
        fresh = [rng.randint(0, 4) * unit + rng.randint(0, 1) for _ in range(goods)]
        values.append(rng.choice([fresh, *values]))
    return values


def test_targets_on_the_frontier_are_met_and_none_beyond_it():
    rng = random.Random(0)
    tables, targets, expected = [], [], []
    for _ in range(40):
        values = with_twins(rng, agents=3, goods=7, unit=rng.choice([1, 10**9]))
        reachable = sorted(all_utilities(values))
        for point in rng.sample(reachable, min(len(reachable), 5)):
            most = max(
                first
                for first, second, third in reachable
                if second >= point[1] and third >= point[2]
            )
            tables += [values, values]
            targets += [(most, *point[1:]), (most + 1, *point[1:])]
            expected += [OK, NONE_EXISTS]
    batch = Batch(np.array(tables), np.zeros(np.shape(tables), bool))
    asked = Targets(np.array(targets), np.ones(np.shape(targets), int))
    assert reach_rows(batch, np.arange(len(batch)), asked, "", None).status.tolist() == expected
    assert len(expected) > 300


@pytest.mark.parametrize("unit", [1, 10**9, 10**30])
def test_the_highest_level_is_found_among_twins_with_nearly_equal_weights(unit):
    rng = random.Random(unit)
    for _ in range(12):
        values = with_twins(rng, agents=3, goods=5, unit=unit)
        weights = [1 + Fraction(rng.randint(0, 1), 10**25) for _ in values]
        instance, demand = whole_goods(values), Demand([0] * len(values), weights)
        found = raise_level(instance, demand, Budget(None))
        levels = [0, *(demand.level_of(instance.utilities(parts)) for parts in found)]
        assert levels == sorted(set(levels))
        assert levels[-1] == max(map(demand.level_of, all_utilities(values))), values


def drawn_with_parts(rng, high):
    """Three agents, often identical, who can divide many of the goods. Some goods are cakes."""
    agents = []
    for _ in range(3):
        divisible = [rng.random() < 0.6 for _ in range(4)]
        values = [rng.randint(1, high) for _ in divisible]
        if divisible[0] and rng.random() < 0.4:
            values[0] = Density(rng.sample([1, 9 * high], 2), ["1/2"])
        agents.append(rng.choice([(values, divisible)] * 3 + agents))
    return Instance(*zip(*agents, strict=True))


def highest_level(instance, demand):
    """By a linear program for every placement, so with no pruning and no floats."""
    levels = []
    for places in product(*map(instance.choices, instance.goods)):
        placement = dict(zip(instance.goods, places, strict=True))
        parts = highest_in_placement(instance, placement, demand, Budget(None))
        levels.append(demand.level_of(instance.utilities(parts)))
    return max(levels)


@pytest.mark.parametrize("high", [3, 30, 10**8])
def test_with_split_goods_every_mode_stops_exactly_at_the_highest_level(high):
    rng = random.Random(high)
    for _ in range(25):
        batch = Batch.of(drawn_with_parts(rng, high))
        instance = IntegerInstance(batch, 0)
        demand = Demand([0] * 3, instance.total)
        level = highest_level(instance, demand)
        totals = Targets(np.array([instance.total]), np.ones((1, 3), int))

        best = best_ratio_rows(batch, ONLY_ROW, totals, None)
        assert demand.level_of(best.utilities(0)) == level
        at_level = reach_rows(batch, ONLY_ROW, totals.times(level), "", None)
        assert demand.level_of(at_level.utilities(0)) == level
        assert next(raise_level(instance, demand.at_level(level), Budget(None)), None) is None

        dominating = dominating_rows(best, ONLY_ROW, None)
        improvement = optimal_improvement(instance, best.utilities(0), Budget(None))
        assert dominating.status[0] == (NONE_EXISTS if improvement is None else OK)
        assert improvement is None or dominating.utilities(0) != best.utilities(0)


def test_nodes_that_split_different_goods_are_told_apart():
    instance = Instance([[2, 2, 2], [3, 1, 2], [1, 3, 3]], [[0, 0, 1], [1, 1, 1], [1, 1, 0]])
    batch = Batch.of(instance)
    targets = proportional_targets(batch)
    best = best_ratio_rows(batch, ONLY_ROW, targets, None)
    assert targets.least_ratio(0, best.utilities(0)) == Fraction(45, 43)


def test_twins_with_different_targets_are_not_swapped():
    # Only the last agent can gain, and only if the largest good goes to the second of the twins.
    instance = Instance([[5, 2, 1, 1], [5, 2, 1, 1], [0, 0, 2, 1]])
    assert not is_pareto_optimal(instance, [[0, 1, 1, 0], [1, 0, 0, 0], [0, 0, 0, 1]])


@pytest.mark.parametrize(
    ("values", "targets"),
    [
        pytest.param([[3, 2, 2], [3, 2, 2]], [4, 4], id="a certificate"),
        pytest.param([[10, 10, 10], [10, 10, 10]], [11, 11], id="counting"),
        pytest.param([[10, 1, 1], [10, 1, 1]], [4, 4], id="the surrogate relaxation"),
    ],
)
def test_each_bound_ends_a_search_at_the_root(values, targets):
    assert reach(whole_goods(values), targets, Budget(nodes=1)) is None


def test_a_wide_product_is_divided_without_leaving_int64():
    rng = random.Random(0)
    for _ in range(300):
        divisor = rng.randrange(1, 2 ** rng.randint(1, 62))
        one, other = rng.randrange(2 ** rng.randint(1, 62)), rng.randrange(divisor)
        for pair in ((one, other), (other, one)):
            with np.errstate(over="raise"):
                found = target_task._divide_product_by_bits(*map(np.int64, (*pair, divisor)))
            assert found == divmod(one * other, divisor)
