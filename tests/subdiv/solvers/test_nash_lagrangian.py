"""The Lagrangian phases find the optimum, and among ties the same one as the basic phases."""

from itertools import permutations

import numpy as np
import pytest

import subdiv
from subdiv import Instance
from subdiv.model.answers import ONLY_ROW
from subdiv.model.batch import Batch
from subdiv.solvers.nash import nash_rows
from subdiv.solvers.tree_search import nash, nash_lagrangian
from subdiv.solvers.tree_search.runner import SearchRun
from tests.support import optima


@pytest.fixture
def only_lagrangian(monkeypatch):
    """A function that gives the basic phases no nodes. Compiled code would not see that."""

    def patch():
        monkeypatch.setattr(SearchRun, "_prefers_compiled", lambda run: False)
        monkeypatch.setattr(
            nash, "_nodes_of_phase", lambda work: 10**6 * nash._uses_lagrangian(work.state)
        )

    return patch


def best_product(values):
    """By dynamic programming over the sets of goods that the first agents hold."""
    agents, goods = values.shape
    members = np.arange(2**goods)[:, None] >> np.arange(goods) & 1
    bundles = np.flatnonzero(np.isin(members.sum(axis=1), range(1, goods - agents + 2))).tolist()
    best = {0: 1}
    for agent, worth in enumerate((values @ members.T).tolist()):
        grown = {}
        for held, product in best.items():
            if goods - held.bit_count() >= agents - agent:
                for bundle in (bundle for bundle in bundles if not bundle & held):
                    grown[held | bundle] = max(grown.get(held | bundle, 0), product * worth[bundle])
        best = grown
    return best[2**goods - 1]


@pytest.mark.parametrize("size", [(13, 13), (11, 12), (9, 11)])
def test_large_values_are_decided_exactly_on_a_small_budget(size):
    for values in np.random.default_rng(0).integers(1, 10**6, (2, *size)):
        finding = subdiv.max_nash(Instance(values), budget=20_000)
        assert (finding.exact, finding.value) == (True, best_product(values))


@pytest.mark.parametrize("size", [(10, 15), (10, 30), (20, 25), (30, 30)])
def test_ordinary_sizes_need_no_tolerance(size):
    for values in np.random.default_rng(1).integers(1, 10**6, (5, *size)):
        assert subdiv.max_nash(Instance(values)).exact


@pytest.mark.parametrize("cakes", [False, True])
@pytest.mark.parametrize("knapsack_nodes", [1, 1000])
def test_prices_alone_give_the_same_allocation(cakes, knapsack_nodes, only_lagrangian, monkeypatch):
    """Zeros may leave fewer served than the root hopes, which is left to the basic phases."""
    instances = [optima.small_instance(seed, cakes=cakes, most_goods=6) for seed in range(40)]
    expected = [subdiv.max_nash(instance) for instance in instances]
    only_lagrangian()
    monkeypatch.setattr(nash_lagrangian, "_KNAPSACK_NODES", knapsack_nodes)
    pairs = zip(map(subdiv.max_nash, instances), expected, strict=True)
    searched = [(found, basic) for found, basic in pairs if found.branch == "search"]
    assert len(searched) > 30
    assert all(found == basic for found, basic in searched)


def test_prices_choose_who_goes_without(only_lagrangian):
    only_lagrangian()
    values = [["1/7", "2/7"], [3, 5], ["9/2", 4], ["1/2", 6]]
    finding = subdiv.max_nash(Instance(values))
    assert (finding.branch, finding.value) == ("search", 27)


def test_it_is_proven_that_not_all_can_be_served():
    values = np.random.default_rng(2).integers(1, 10**6, (8, 10))
    values[:3, 2:] = 0  # three agents want only the same two goods
    finding = subdiv.max_nash(Instance(values))
    rivals = max(int(values[one, 0] * values[other, 1]) for one, other in permutations(range(3), 2))
    assert (finding.exact, finding.value) == (True, rivals * best_product(values[3:, 2:]))


def test_prices_run_out_of_nodes_at_the_same_place_compiled_or_not(monkeypatch):
    instance = Instance(np.random.default_rng(3).integers(1, 10**6, (8, 12)))
    batch, budgets = Batch.of(instance), (300, 900, 2900)

    def outcomes():
        return [nash_rows(batch, ONLY_ROW, budget, highs=False).finding() for budget in budgets]

    compiled = outcomes()
    assert {finding.status for finding in compiled} == {"ok", "undecided"}
    monkeypatch.setattr(SearchRun, "_prefers_compiled", lambda run: False)
    assert outcomes() == compiled
