"""The tree search for targets, where its pruning is most at risk: at ties, and among twins."""

import random
from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from subdiv.model.batch import Batch
from subdiv.solvers.budget import Budget
from subdiv.solvers.integer_instance import IntegerInstance
from subdiv.solvers.mms import Targets, reach_rows
from subdiv.solvers.searches import target_task
from subdiv.solvers.searches.common import FOUND, NONE
from subdiv.solvers.targets_exact import Demand, raise_level, reach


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
            expected += [FOUND, NONE]
    batch = Batch(np.array(tables), np.zeros(np.shape(tables), bool))
    asked = Targets(np.array(targets), np.ones(np.shape(targets), int))
    assert reach_rows(batch, np.arange(len(batch)), asked, "", None).verdicts.tolist() == expected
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
