import random
from fractions import Fraction

import numpy as np
import pytest

import subdiv
from subdiv import Allocation, Density, Instance, paper
from subdiv.engine.study import Study
from subdiv.model.batch import Batch
from tests.support import optima
from tests.support.optima import assert_dominates


@pytest.fixture(params=["search", "integer_program"])
def method(request, without_search):
    if request.param == "integer_program":
        without_search()
    return request.param


@pytest.mark.parametrize("cakes", [False, True])
def test_verdicts_and_improvements_match_brute_force(method, cakes):
    verdicts = set()
    for seed in range(30 if method == "search" else 12):
        instance = optima.small_instance(seed, cakes=cakes)
        name = random.Random(seed).choice(["mms_half", "ef1m_round_robin", "equal_split"])
        allocation = subdiv.allocate(instance, name)
        verdict = subdiv.is_pareto_optimal(instance, allocation)
        improved = subdiv.pareto_improve(instance, allocation)
        assert verdict.optimal is not optima.is_dominated(instance, allocation), seed
        assert improved.status == "ok"
        verdicts.add(verdict.optimal)
        if verdict:
            assert (verdict.witness, improved.allocation) == (None, allocation)
        else:
            assert_dominates(instance, verdict.witness, allocation)
            assert_dominates(instance, improved.allocation, allocation)
            assert not optima.is_dominated(instance, improved.allocation), seed
    assert verdicts == {True, False}


@pytest.mark.parametrize("name", ["round_robin", "equal_split"])
def test_a_batch_is_improved_as_each_of_its_instances_is(name):
    rng = np.random.default_rng(0)
    batch = Batch(rng.integers(0, 30, (12, 3, 5)), rng.random((12, 3, 5)) < 0.3)
    before, after = (Study(batch, pareto=mode).run(name) for mode in ("check", "improve"))
    for row in range(len(batch)):
        given = before.allocation(row)
        assert after.allocation(row) == subdiv.pareto_improve(batch.instance(row), given).allocation
        assert (after.allocation(row) == given) == before.columns["pareto_optimal"][row]


def test_one_part_in_a_million_decides(method):
    million, halves = 10**6, Allocation([["1/2"] * 2] * 2)
    close = Instance([[million + 1, million], [million, million]], divisible=True)
    assert_dominates(close, subdiv.is_pareto_optimal(close, halves).witness, halves)
    verdict = subdiv.is_pareto_optimal(Instance([[million + 1, million]] * 2, True), halves)
    assert (verdict.optimal, verdict.exact) == (True, method == "search")
    whole = Instance([[million, million + 1], [million, million]])
    assert not subdiv.is_pareto_optimal(whole, Allocation([[1, 0], [0, 1]]))
    # The swap gains a lot for one agent, and loses one part in a million for the other.
    lopsided = Instance([[million + 1, million], [million, 1]])
    assert subdiv.is_pareto_optimal(lopsided, Allocation([[1, 0], [0, 1]]))


def test_the_search_sees_a_gain_that_floats_cannot():
    instance = Instance([[10**40, 10**40 + 1], [1, 1]])
    assert not subdiv.is_pareto_optimal(instance, Allocation([[1, 0], [0, 1]]))


def test_it_matters_which_half_of_a_cake_an_agent_holds():
    instance = Instance([[Density([3, 1], ["1/2"])], [Density([1, 3], ["1/2"])]])
    left, right = [(0, "1/2")], [("1/2", 1)]
    assert subdiv.is_pareto_optimal(instance, Allocation.from_intervals([[left], [right]]))
    assert not subdiv.is_pareto_optimal(instance, Allocation.from_intervals([[right], [left]]))


def test_an_improvement_keeps_the_ratio_but_may_break_envy_notions():
    instance = Instance([[1], [1]], [[1], [0]])
    halves = subdiv.allocate(instance, "equal_split")
    before = subdiv.check(instance, halves)
    after = subdiv.check(instance, subdiv.pareto_improve(instance, halves).allocation)
    assert (before.ef, after.ef) == (True, False)
    assert after.mms_ratio > before.mms_ratio


def test_an_improvement_spreads_the_gain():
    instance = Instance([[1], [1]], divisible=True)
    improved = subdiv.pareto_improve(instance, Allocation([[0], [0]])).allocation
    assert improved.shares == ((Fraction(1, 2),), (Fraction(1, 2),))


def test_a_spent_budget_is_no_verdict():
    instance = paper.example_3_2()
    allocation = subdiv.allocate(instance, "round_robin")
    verdict = subdiv.is_pareto_optimal(instance, allocation, budget=0)
    assert (verdict.optimal, verdict.witness) == (None, None)
    with pytest.raises(ValueError, match="undecided"):
        bool(verdict)
    finding = subdiv.pareto_improve(instance, allocation, budget=0)
    assert (finding.status, finding.allocation) == ("undecided", allocation)


@pytest.mark.parametrize(
    ("allocation", "cause"),
    [
        (Allocation([[1, 0], ["1/2", 1]]), "infeasible: .*good 1"),
        (Allocation([[2, 0], [0, 1]]), "infeasible: .*good 1"),
        (Allocation([[1, 0]]), "expected 2"),
        ("everything", "must be a list"),
    ],
)
def test_bad_allocations_are_refused(allocation, cause):
    for solver in (subdiv.is_pareto_optimal, subdiv.pareto_improve):
        with pytest.raises(subdiv.InputError, match=cause):
            solver(paper.example_4_6(), allocation)


def test_a_table_of_shares_will_do():
    assert subdiv.is_pareto_optimal(paper.example_4_6(), [[1, 0], [0, 1]])
