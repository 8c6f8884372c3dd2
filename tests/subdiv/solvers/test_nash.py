import math
import random
from fractions import Fraction

import numpy as np
import pytest

import subdiv
from subdiv import Instance, paper
from subdiv.solvers.budget import Budget
from subdiv.solvers.market import nash_division
from tests.support import optima


@pytest.mark.parametrize("cakes", [False, True])
def test_welfare_matches_brute_force(cakes):
    with_welfare = 0
    for seed in range(45):
        instance = optima.small_instance(seed, cakes=cakes)
        finding = subdiv.max_nash(instance)
        positive = [u for u in optima.utilities(instance, finding.allocation) if u]
        served, product = optima.best_nash(instance)
        assert (finding.status, finding.branch, len(positive)) == ("ok", "search", served)
        assert finding.value == (math.prod(positive) if positive else 0)
        if served:
            assert product * (1 - 1e-9) <= finding.value <= product * (1 + 1e-3), seed
            with_welfare += 1
        assert subdiv.is_pareto_optimal(instance, finding.allocation)
    assert with_welfare >= 35


def test_the_market_meets_the_conditions_of_an_optimum():
    """The product is concave in logarithms, so it is enough that each item goes to a top bidder."""
    for seed in range(150):
        rng = random.Random(seed)
        top = rng.choice([1, 3, 10**6])
        pairs = [(a, (i,)) for a in range(rng.randint(1, 5)) for i in range(rng.randint(1, 7))]
        worth = {pair: rng.randint(1, top) for pair in pairs if rng.random() < 0.8}
        parts = nash_division(worth, Budget(None))
        has = {a: sum(x * worth[p] for p, x in parts.items() if p[0] == a) for a, _ in worth}
        for item in {item for _, item in worth}:
            bids = {a: value / has[a] for (a, i), value in worth.items() if i == item}
            held = {a: part for (a, i), part in parts.items() if i == item}
            assert (sum(held.values()), min(held.values()) > 0) == (1, True)
            assert {bids[agent] for agent in held} == {max(bids.values())}


def test_with_zero_welfare_the_count_comes_before_the_product():
    shared = Instance([[100], [1], [1]], [[0], [1], [1]])
    assert subdiv.max_nash(shared).allocation.shares == ((0,), *[(Fraction(1, 2),)] * 2)
    assert subdiv.max_nash(Instance([["1/3"], ["1/2"], [0]])).value == Fraction(1, 2)
    assert subdiv.max_nash(Instance([[], []])).value == 0


@pytest.mark.parametrize("method", ["search", "integer_program"])
def test_one_part_in_a_million_decides(method, without_search):
    if method == "integer_program":
        without_search()
    for part, bundle in ((1 - Fraction(1, 10**6), 1), (1 + Fraction(1, 10**6), 2)):
        finding = subdiv.max_nash(Instance([[1, part, part], [0, 1, 1]], [[0, 1, 1], [0, 0, 0]]))
        assert (finding.branch, sum(finding.allocation.shares[0])) == (method, bundle)


def test_highs_agrees_with_the_search(without_search):
    instances = [optima.small_instance(seed, cakes=seed % 2, most_goods=6) for seed in range(16)]
    expected = [subdiv.max_nash(instance).value for instance in instances]
    without_search()
    findings = [subdiv.max_nash(instance) for instance in instances]
    decided = [(f.value, e) for f, e in zip(findings, expected, strict=True) if f.status == "ok"]
    assert len(decided) > 10
    assert all(value == exact for value, exact in decided)


def test_huge_values_stay_exact():
    huge = 10**400
    assert subdiv.max_nash(Instance([[huge + 1, huge], [huge, huge]])).value == (huge + 1) * huge


def test_who_goes_without_depends_on_true_values_and_not_on_scaled_ones():
    for values, owner in ((["2/7", "1/3"], 1), (["2/5", "1/3"], 0), (["1e-30", "3e-31"], 0)):
        finding = subdiv.max_nash(Instance([[value] for value in values]))
        assert (finding.allocation.shares[owner], finding.value) == ((1,), Fraction(values[owner]))


def test_many_ties_do_not_spend_the_budget():
    even = subdiv.max_nash(Instance([[1] * 22] * 5), budget=20_000)
    assert (even.branch, even.value) == ("search", 5**2 * 4**3)
    row = list(range(101, 115))
    alike = Instance(
        [row] * 4, [[agent < 3 or good > 9 for good in range(14)] for agent in range(4)]
    )
    finding = subdiv.max_nash(alike, budget=20_000)
    assert (finding.branch, finding.value) == ("search", Fraction(sum(row), 4) ** 4)


@pytest.mark.parametrize(("high", "chance"), [(12, 0), (1000, 0), (1000, 0.2)])
def test_narrowing_the_program_by_prices_keeps_the_optimum(high, chance, without_search):
    rng = np.random.default_rng(high)
    tables = zip(rng.integers(1, high, (3, 5, 13)), rng.random((3, 5, 13)) < chance, strict=True)
    instances = [Instance(*table) for table in tables]
    expected = [("integer_program", subdiv.max_nash(instance).value) for instance in instances]
    without_search()
    assert [(f.branch, f.value) for f in map(subdiv.max_nash, instances)] == expected


@pytest.mark.parametrize(
    ("instance", "budget", "reason"),
    [
        (paper.example_3_2(), 2, "budget of 2 nodes ran out, and HiGHS was not asked, as it needs"),
        (
            Instance([[3, 1], [2, 2], [1, 3]]),
            None,
            "HiGHS was not asked, as the search had not yet",
        ),
    ],
)
def test_an_undecided_answer_says_what_was_tried(instance, budget, reason, without_search):
    without_search()
    finding = subdiv.max_nash(instance, budget=budget)
    assert (finding.status, reason in finding.message) == ("undecided", True)
