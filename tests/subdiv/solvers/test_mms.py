import random
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

import subdiv
from subdiv import Instance, paper
from subdiv.engine.registry import ALGORITHMS
from subdiv.model.answers import ONLY_ROW
from subdiv.shares import shares_of
from subdiv.solvers.budget import Budget
from subdiv.solvers.mms import Targets, mms_rows, share_bounds
from subdiv.solvers.second_method import confirm_targets_unreachable
from tests.support import optima

METHODS = ["search", "integer_program"]
TWO_THIRDS = Fraction(2, 3)
FEIGE_SAPIR_TAUBER = [
    [1, 16, 23, 26, 4, 10, 12, 19, 9],
    [1, 16, 22, 26, 4, 9, 13, 20, 9],
    [1, 15, 23, 25, 4, 10, 13, 20, 9],
]


def with_ratio(instance, ratio, bounds=None):
    shares = shares_of(instance)
    return mms_rows(shares.batch, ONLY_ROW, bounds or share_bounds(shares), ratio, None).finding()


def drawn(seed, agents, goods, low=1, high=1000, chance=0.3):
    rng = random.Random(seed)
    return Instance(
        [[rng.randint(low, high) for _ in range(goods)] for _ in range(agents)],
        [[rng.random() < chance for _ in range(goods)] for _ in range(agents)],
    )


@pytest.mark.parametrize("cakes", [False, True])
def test_best_ratio_matches_brute_force(cakes):
    with_a_ratio = 0
    for seed in range(60):
        instance = optima.small_instance(seed, cakes=cakes, most_goods=5)
        finding = subdiv.best_mms(instance)
        report = subdiv.check(instance, finding.allocation)
        assert (finding.status, finding.branch, finding.value) == ("ok", "search", report.mms_ratio)
        assert (report.feasible, report.non_wasteful, report.discarded_goods) == (True, True, 0)
        if finding.value is not None:
            expected = optima.best_ratio(instance, [share.upper for share in report.mms])
            assert float(finding.value) == pytest.approx(expected, abs=1e-7), seed
            with_a_ratio += 1
    assert with_a_ratio >= 40


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("instance", "ratio"),
    [
        (paper.example_3_2(), Fraction(9, 10)),
        (paper.theorem_3_4(), TWO_THIRDS),
        (Instance(FEIGE_SAPIR_TAUBER), Fraction(39, 40)),
        (Instance([[9, 1], [1, 9]]), 9),
        (Instance([[3, 4]]), 1),
        (Instance([[2 * 10**400] * 3] * 2, paper.theorem_3_4().divisible), TWO_THIRDS),
    ],
)
def test_known_ratios_come_out_exactly(instance, ratio, method):
    finding = subdiv.best_mms(instance, method=method)
    assert (finding.status, finding.branch, finding.value) == ("ok", method, ratio)


@pytest.mark.parametrize("low", [1, 10**6 - 2])
def test_both_methods_agree_even_at_one_part_in_a_million(low):
    for seed in range(8):
        instance = drawn(seed, 3, 6, low, 10**6)
        search, program = (subdiv.best_mms(instance, method=method) for method in METHODS)
        assert (search.status, program.status, search.value) == ("ok", "ok", program.value)


def test_the_search_separates_values_that_floats_cannot():
    huge = 10**30
    instance = Instance([[huge + 1, huge], [huge, huge + 1]])
    assert subdiv.best_mms(instance).value == Fraction(huge + 1, huge)


def test_highs_is_not_asked_about_values_too_far_apart():
    instance = Instance([[10**20, 1], [1, 10**20]])
    assert subdiv.best_mms(instance, method="integer_program").status == "undecided"
    assert subdiv.best_mms(instance).value == 10**20


@pytest.mark.parametrize("epsilon", [0, "3/10"])
def test_no_algorithm_beats_it_over_exact_or_inexact_shares(epsilon):
    for seed in range(4):
        instance = drawn(seed, 3, 7)
        ratios = {
            name: subdiv.check(
                instance, subdiv.allocate(instance, name, epsilon=epsilon), epsilon=epsilon
            ).mms_ratio
            for name, entry in ALGORITHMS.items()
            if entry.supports(3) and not entry.is_question
        }
        assert ratios["best_mms"] == max(ratios.values())


def test_leftovers_go_to_an_agent_whose_share_is_zero():
    # Two agents get one large good each, which holds the ratio at 1 whoever has the small one.
    instance = Instance([[9, 9, 9, 9, 0], [9, 9, 9, 9, 0], [9, 9, 9, 9, 1], [0, 0, 0, 0, 5]])
    finding = subdiv.best_mms(instance)
    assert (finding.value, finding.allocation.shares[3]) == (1, (0, 0, 0, 0, 1))


def test_highs_takes_over_from_a_spent_search():
    instance = drawn(0, 4, 9)
    finding = subdiv.best_mms(instance, budget=40)
    assert (finding.status, finding.branch) == ("ok", "integer_program")
    assert "1e-08" in finding.message
    assert finding.value == subdiv.best_mms(instance, method="search").value


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_a_spent_budget_is_undecided(method):
    instance = Instance(FEIGE_SAPIR_TAUBER)
    finding = subdiv.best_mms(instance, budget=3, method=method)
    assert finding.status == "undecided"
    assert subdiv.check(instance, finding.allocation).mms_ratio == finding.value


def test_the_node_limit_of_highs_is_undecided():
    instance = drawn(1, 4, 14, 10**5, 2 * 10**5, chance=0)
    identical = Instance([instance.values[0]] * 4)
    assert subdiv.best_mms(identical, budget=20, method="integer_program").status == "undecided"


def test_a_ratio_is_reached_exactly_up_to_the_best_as_the_second_method_confirms():
    with_a_ratio = 0
    for seed in range(60):
        instance = optima.small_instance(seed, cakes=seed % 2)
        best = subdiv.best_mms(instance).value
        if best is None:
            continue
        assert subdiv.check(instance, with_ratio(instance, best).allocation).mms_ratio == best
        beyond = best + Fraction(1, 10**30)
        assert with_ratio(instance, beyond).status == "none_exists"
        targets = [beyond * share.lower for share in shares_of(instance).of(0)]
        ruling = confirm_targets_unreachable(instance, targets, "", Budget(None))
        assert ruling.branch == "confirmed"
        with_a_ratio += 1
    assert with_a_ratio >= 40


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("exists_mms", [[3], [5]]),
        ("exists_two_thirds_mms", [[3], [5]]),
        ("exists_proportional", [[0], [0]]),
    ],
)
def test_targets_of_zero_are_met_without_a_budget(name, values):
    instance = Instance(values)
    assert subdiv.allocate(instance, name, solver_budget=0) == subdiv.allocate(instance, name)


def test_inexact_shares_give_no_verdict_that_depends_on_them():
    instance, ones = Instance([[3, 3, 2, 2, 2]] * 2), np.ones((1, 2), int)
    loose = Targets(5 * ones, ones), Targets(7 * ones, ones)
    statuses = [
        with_ratio(instance, r, loose).status for r in (TWO_THIRDS, Fraction(1), Fraction(2))
    ]
    assert statuses == ["ok", "undecided", "none_exists"]


def test_only_a_no_to_the_open_question_waits_for_the_second_method():
    instance, ones = paper.theorem_3_4(), np.ones((1, 2), int)
    assert with_ratio(instance, Fraction(1)).branch == "search"
    overstated = Targets(10**6 * ones, ones)
    finding = with_ratio(instance, TWO_THIRDS, (overstated, overstated))
    assert (finding.status, finding.branch) == ("none_exists", "confirmed")


def test_cuts_too_fine_for_int64_are_finished_in_fractions():
    instances = [drawn(seed, 4, 6, high=10**7, chance=0.7) for seed in range(6)]
    findings = [subdiv.best_mms(instance) for instance in instances]
    assert any(finding.value.denominator > 2**63 for finding in findings)
    for instance, finding in zip(instances[:2], findings, strict=False):
        assert finding.value == subdiv.best_mms(instance, method="integer_program").value


@pytest.mark.parametrize(
    "options", [{"method": "guess"}, {"budget": -1}, {"budget": 1.5}, {"shares": []}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(subdiv.InputError):
        subdiv.best_mms(paper.theorem_3_4(), **options)


def test_small_instances_never_load_highs():
    code = (
        "import sys, subdiv; subdiv.best_mms(subdiv.Instance([[1, 2], [2, 1]]));"
        "assert 'highspy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_an_optimum_that_one_run_of_highs_cuts_off_is_found():
    values = [
        [342, 862, 136, 351, 515, 868],
        [862, 61, 167, 953, 319, 981],
        [871, 474, 242, 760, 21, 827],
    ]
    divisible = [[0, 0, 0, 0, 0, 1], [0, 1, 1, 0, 1, 0], [1, 0, 0, 0, 1, 0]]
    instance = subdiv.Instance(values, divisible)
    search, program = (subdiv.best_mms(instance, method=method) for method in METHODS)
    assert (program.status, program.value) == ("ok", search.value)
