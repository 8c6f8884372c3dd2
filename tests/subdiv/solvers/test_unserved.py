"""Leximin where the goods cannot serve everybody."""

from fractions import Fraction
from itertools import permutations, product

import numpy as np
import pytest

import subdiv
from subdiv import Instance
from subdiv.solvers import leximin
from subdiv.solvers.unserved import cheapest_assignment
from tests.support import optima


def levels(values, utilities):
    return sorted(Fraction(u, sum(row) or 1) for u, row in zip(utilities, values, strict=True))


def leximin_levels(values):
    instance = Instance(values)
    return levels(values, optima.utilities(instance, subdiv.allocate(instance, "leximin")))


def test_an_assignment_is_the_cheapest_of_all():
    rng = np.random.default_rng(0)
    for _ in range(200):
        rows = int(rng.integers(1, 6))
        costs = rng.integers(-3, rng.choice([1, 50]), (rows, rng.integers(rows, 7))).tolist()
        totals = {
            columns: sum(row[column] for row, column in zip(costs, columns, strict=True))
            for columns in permutations(range(len(costs[0])), rows)
        }
        assert totals[tuple(cheapest_assignment(costs))] == min(totals.values())


@pytest.mark.parametrize(("high", "kept"), [(3, 1), (1000, 1), (4, 0.5), (1000, 0.4)])
def test_leximin_equals_brute_force(high, kept):
    rng = np.random.default_rng(high)
    for _ in range(12):
        values = (rng.integers(1, high, (5, 4)) * (rng.random((5, 4)) < kept)).tolist()
        reachable = set()
        for owners in product(range(5), repeat=4):
            utilities = [0] * 5
            for good, owner in enumerate(owners):
                utilities[owner] += values[owner][good]
            reachable.add(tuple(utilities))
        best = max(levels(values, utilities) for utilities in reachable)
        assert leximin_levels(values) == best, values


@pytest.mark.parametrize("chance", [0, 0.25])
def test_the_allocation_is_that_of_trying_every_subset(chance, monkeypatch):
    rng = np.random.default_rng(1)
    tables = zip(rng.integers(0, 4, (25, 6, 3)), rng.random((25, 6, 3)) < chance, strict=True)
    instances = [Instance(*table) for table in tables]
    found = [subdiv.allocate(instance, "leximin") for instance in instances]
    monkeypatch.setattr(leximin, "unserved_sets", lambda instance: [frozenset()])
    assert found == [subdiv.allocate(instance, "leximin") for instance in instances]


def test_twice_as_many_agents_as_goods_take_few_nodes():
    instance = Instance(np.random.default_rng(2).integers(1, 1000, (16, 8)))
    allocation = subdiv.allocate(instance, "leximin", solver_budget=5000)
    assert sorted(map(sum, allocation.shares)) == [0] * 8 + [1] * 8
