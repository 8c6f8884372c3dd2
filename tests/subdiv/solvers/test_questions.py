"""`exists_ef`, `exists_proportional`, `exists_mms` and `leximin`, against brute force."""

from collections import Counter
from fractions import Fraction
from functools import cache
from itertools import product

import numpy as np
import pytest

import subdiv
from subdiv import Instance, paper
from subdiv.engine.registry import DEFAULT_ALGORITHMS
from subdiv.engine.study import Study
from subdiv.model.answers import NONE_EXISTS, OK
from subdiv.model.batch import Batch
from subdiv.solvers.budget import Budget
from subdiv.solvers.second_method import confirm_envy_unavoidable
from tests.support import optima, oracle, samples


def answer(instance, name):
    try:
        return subdiv.allocate(instance, name)
    except subdiv.NoAllocation as refusal:
        if refusal.status != "none_exists":
            raise
        return None


def levels(instance, allocation):
    """Each utility over the agent's total, the lowest first."""
    pairs = zip(optima.utilities(instance, allocation), map(sum, instance.values), strict=True)
    return sorted(Fraction(utility, total) for utility, total in pairs if total)


@cache
def every_allocation(agents, goods):
    """Holder by good by allocation: 1 where he owns it. Floats multiply faster than integers."""
    owners = np.array(list(product(range(agents), repeat=goods))).T
    return np.array([owners == holder for holder in range(agents)], float)


def leximin_of(levels_by_allocation):
    """The lexicographically highest of the sorted columns."""
    lowest = levels_by_allocation.min(axis=0, initial=1)
    contenders = levels_by_allocation[:, lowest == lowest.max()]
    return max(np.sort(contenders, axis=0).T.tolist())


def test_they_run_only_when_named():
    assert not {"exists_ef", "exists_proportional", "exists_mms", "leximin"} & {*DEFAULT_ALGORITHMS}


@pytest.mark.parametrize(("agents", "goods"), [(2, 3), (3, 4), (3, 6), (4, 6), (4, 7)])
@pytest.mark.parametrize(("low", "high"), [(0, 3), (1, 1000), (8, 12)])
def test_whole_goods_match_every_allocation(agents, goods, low, high):
    values = np.random.default_rng(goods + high).integers(low, high, (25, agents, goods))
    values[::5, 1] = values[::5, 0]
    study = Study(Batch(values, np.zeros(values.shape, bool)))
    outcomes = {name: study.run(name) for name in ("exists_ef", "exists_proportional", "leximin")}
    owns = every_allocation(agents, goods)
    for row, table in enumerate(values):
        seen = table @ owns  # holder by agent by allocation
        own = seen[range(agents), range(agents)]
        total = table.sum(axis=1, keepdims=True)
        is_wasteful = owns[(table == 0) & table.any(axis=0)].any(axis=0)
        exists = {
            "exists_ef": ((own == seen.max(axis=0)).all(axis=0) & ~is_wasteful).any(),
            "exists_proportional": (own * agents >= total).all(axis=0).any(),
        }
        for name, expected in exists.items():
            assert outcomes[name].status[row] == (OK if expected else NONE_EXISTS), (name, row)
        found = levels(Instance(table), outcomes["leximin"].allocation(row))
        counted = table.any(axis=1)
        assert list(map(float, found)) == leximin_of(own[counted] / total[counted]), row
    for outcome in outcomes.values():
        assert np.ma.filled(outcome.columns["guarantee_met"], True).all()


@pytest.mark.parametrize("cakes", [False, True])
def test_mixed_goods_match_the_optimum_and_the_second_method(cakes):
    checked = Counter()
    for seed in range(40):
        instance = optima.small_instance(seed, cakes=cakes)
        agents = len(instance.agents)
        targets_of = {
            "exists_mms": [subdiv.maximin_share(instance, a).upper for a in range(agents)],
            "exists_proportional": [Fraction(sum(values), agents) for values in instance.values],
        }
        for name, targets in targets_of.items():
            found = answer(instance, name)
            if found is None:
                assert optima.best_ratio(instance, targets) < 1 - 1e-9, (name, seed)
                checked[name, "no"] += 1
            else:
                pairs = zip(optima.utilities(instance, found), targets, strict=True)
                assert all(utility >= target for utility, target in pairs), (name, seed)
                checked[name, "yes"] += 1
        if answer(instance, "exists_ef") is None:
            assert confirm_envy_unavoidable(instance, ("ef", 0), "", Budget(None))[1] == "confirmed"
            checked["exists_ef", "no"] += 1
    # A no to `exists_mms` is rare. The known ones have a test below.
    assert checked["exists_mms", "yes"] >= 35
    assert checked["exists_proportional", "yes"] >= 20
    assert checked["exists_proportional", "no"] >= 5
    assert checked["exists_ef", "no"] >= 5


def test_witnesses_pass_the_oracle_on_values_of_any_size():
    notions = {"exists_ef": "ef", "exists_proportional": "proportional", "leximin": "non_wasteful"}
    checked = Counter()
    for values, divisible in samples.random_instances(3, 25, cakes=True):
        instance = samples.build(values, divisible)
        for name, notion in notions.items():
            found = answer(instance, name)
            if found is None:
                continue
            verdicts = oracle.verdicts(values, divisible, found.intervals)
            assert oracle.is_feasible(found.intervals)
            assert (verdicts[notion], verdicts["non_wasteful"]) == (True, True)
            assert verdicts["discarded_goods"] == 0
            checked[name] += 1
    assert checked["leximin"] == 25
    assert checked["exists_ef"] >= 10
    assert checked["exists_proportional"] >= 10


def test_the_known_instances_without_an_mms_allocation_get_a_no():
    assert answer(paper.example_3_2(), "exists_mms") is None
    assert answer(paper.theorem_3_4(), "exists_mms") is None


def test_no_allocation_on_a_grid_beats_leximin_and_none_dominates_it():
    with_values = 0
    for seed in range(30):
        instance = optima.small_instance(seed, most_goods=3)
        found = subdiv.allocate(instance, "leximin")
        best = levels(instance, found)
        assert all(
            levels(instance, one) <= best for one in optima.allocations_in_ticks(instance, 2)
        )
        assert not optima.is_dominated(instance, found), seed
        if best:
            totals = list(map(sum, instance.values))
            assert float(best[0]) == pytest.approx(optima.best_ratio(instance, totals), abs=1e-7)
            with_values += 1
    assert with_values >= 20


def test_leximin_chooses_who_stays_behind():
    # Either of the first two may be the one at 1/4, but only one choice lifts the other to 3/4.
    instance = Instance(
        [[2, 1, 1, 0], [3, 1, 0, 0], [0, 0, 3, 1]], [[0] * 4, [0] * 4, [0, 0, 0, 1]]
    )
    quarters = [4 * level for level in levels(instance, subdiv.allocate(instance, "leximin"))]
    assert quarters == [1, 3, 4]
    with pytest.raises(subdiv.NoAllocation, match="budget of 1 nodes"):
        subdiv.allocate(instance, "leximin", solver_budget=1)
