"""An instance for each branch of each algorithm, and for each flaw of the paper's pseudocode."""

from fractions import Fraction

import pytest

import subdiv
from subdiv.engine.registry import ALGORITHMS
from subdiv.engine.study import Study
from subdiv.model.batch import Batch
from tests.support import oracle, samples

NO_COMMON_GOOD = (
    "100 100 100d 100 100 1 1 1 1 / 100 100 100 100d 100 1 1 1 1 / 100 100 100 100 100d 1 1 1 1"
)
EXAMPLE_3_2 = ".6 .6 .6 .6d .6d / .6d .6d .6 .6 .6 / .6d .6 .6d .6 .6"


def rows(*texts):
    return " / ".join(text.strip() for text in texts)


CASES = [
    ("mms_two_agents", "zero_share", "1 0 / 1 1"),
    ("mms_two_agents", "high_valued_whole", "5 1 / 5 1"),
    ("mms_two_agents", "high_valued_cut", "9d 3 / 9d 3"),
    ("mms_two_agents", "cut_and_choose", "1 1 1 1 / 1 1 1 1"),
    ("mms_three_agents", "high_valued", "1 1 1 / 1 1 1 / 1 1 1"),
    ("mms_three_agents", "high_valued_then_two_agents", rows(*["9 1 1 1 1"] * 3)),
    ("mms_three_agents", "reducible_pair", NO_COMMON_GOOD),
    ("mms_three_agents", "all_pairs_small", rows(*["1 " * 12] * 3)),
    ("mms_three_agents", "small_goods_add_up", rows(*["55d " * 5 + "5d " * 5] * 3)),
    (
        "mms_three_agents",
        "small_goods_trimmed",
        rows(
            "55d 55d " + "1d " * 12 + "11d " * 16 + "2d",
            *["55d 55d " + "11d " * 12 + "3d " * 16 + "10d"] * 2,
        ),
    ),
    ("mms_three_agents", "common_divisible_good", EXAMPLE_3_2),
    ("mms_half", "one_agent", "1 2d"),
    ("mms_half", "high_valued", "1d / 1d / 1d"),
    ("mms_half", "high_valued_then_bags", rows(*["9 " + "1 " * 6] * 3)),
    ("mms_half", "bags", rows(*["1 " * 7] * 2)),
    ("efxm_charity", "envy_free_partition", "1 1 / 1 2"),
    ("efxm_charity", "all_indivisible", "2 1 / 2 1"),
    ("efxm_charity", "common_divisible_good", "5d 2 / 7d 1"),
    ("efxm_charity", "discard_good", "3 2 2d / 1 1 1"),
    ("efxm_charity", "discard_piece", "5d 2 / 7 1"),
    ("ef1m_round_robin", "no_picks", "1d / 1d / 1"),
    ("ef1m_round_robin", "single_picks", "2d 1 / 2 1"),
    ("ef1m_round_robin", "path", "2 1 / 1d 2"),
    ("ef1m_round_robin", "cycle", "2 1d / 1d 2"),
    ("envy_cycle", "picks", "2 1 / 2 1"),
    ("envy_cycle", "picks_and_cycles", "4 3 3 1 / 9 2 2 1"),
    ("mms_three_quarters", "zero_shares", "1 / 1"),
    ("mms_three_quarters", "reductions", "3 3 2 2 2 / 3 3 2 2 2"),
    ("mms_three_quarters", "reductions_then_bags", rows(*["9 " + "1 " * 9] * 2)),
    ("mms_three_quarters", "bags", rows(*["1 " * 10] * 2)),
    ("efm_mixed", "whole_goods", "2 1d / 2 1"),
    ("efm_mixed", "slices", "2 3d / 2 3d"),
    ("efm_mixed", "slices_and_cycles", "1 3d / 5 3d"),
]


@pytest.mark.parametrize(("algorithm", "branch", "text"), CASES, ids=[c[1] for c in CASES])
def test_branch_is_taken_and_keeps_the_guarantee(algorithm, branch, text):
    instance = samples.instance(text)
    guarantee = ALGORITHMS[algorithm].guarantee.on(instance.values, instance.divisible)
    allocation = subdiv.allocate(instance, algorithm)
    assert allocation.branch == branch
    found = oracle.verdicts(*samples.parse(text), allocation.intervals)
    assert found["mms_ratio"] is None or found["mms_ratio"] >= (guarantee.mms or 0)
    assert all(found[notion.id] for notion in guarantee.notions)
    outcome = Study(Batch.of(instance)).run(algorithm)
    assert outcome.branch.names[outcome.branch.codes[0]] == branch
    assert outcome.columns["guarantee_met"][0]


@pytest.mark.parametrize("algorithm", sorted({case[0] for case in CASES}))
def test_the_cases_cover_every_branch(algorithm):
    covered = {branch for name, branch, _ in CASES if name == algorithm}
    assert covered == set(ALGORITHMS[algorithm].branches)


def shares(text, algorithm):
    allocation = subdiv.allocate(samples.instance(text), algorithm)
    return [[str(share) for share in row] for row in allocation.shares]


def test_algorithm_1_serves_the_shortest_claim_and_goes_on_with_the_same_good():
    # The shares are 4, 3 and 1, so the claims are 1/6, 1/4 and the whole good.
    assert shares("12d 0 0 / 6d 3 0 / 9 1 1", "mms_half") == [
        ["1/6", "0", "0"],
        ["1/4", "0", "0"],
        ["7/12", "1", "1"],
    ]


def test_algorithm_1_cuts_a_cake_from_the_left():
    cake = subdiv.Density([1, 3], ["1/2"])
    allocation = subdiv.allocate(subdiv.Instance([[cake], [cake]]), "mms_two_agents")
    point = Fraction(5, 9)
    assert allocation.intervals == ((((0, point),),), (((point, 1),),))


def test_algorithm_2_lets_the_agent_with_less_to_spare_choose():
    # The first agent's total is 5/2 of her share, and the second's twice hers.
    steps = subdiv.allocate(samples.instance("1 1 1 1 1 / 1 1 1 1 1d"), "mms_two_agents").steps
    assert [(step.agent, sorted(step.pieces)) for step in steps] == [
        (0, []),
        (1, [2, 3, 4]),
        (0, [0, 1]),
    ]


def test_algorithm_3_needs_no_common_good_where_a_pair_is_reducible():
    instance = samples.instance(NO_COMMON_GOOD)
    assert [subdiv.maximin_share(instance, agent).lower for agent in range(3)] == [152] * 3
    assert subdiv.allocate(instance, "mms_three_agents").branch == "reducible_pair"


def test_algorithm_3_cuts_the_common_good_at_the_middle_of_the_line():
    assert [row[0] for row in shares(EXAMPLE_3_2, "mms_three_agents")] == ["0", "1/2", "1/2"]


def test_algorithm_4_leaves_nothing_over():
    assert shares(rows(*["1 " * 7] * 2), "mms_half")[1] == ["0"] * 2 + ["1"] * 5


def test_algorithm_5_gives_an_indifferent_chooser_the_poorer_bundle():
    assert shares("1 2d / 1 1", "efxm_charity") == [["0", "1"], ["1", "0"]]


def test_algorithm_6_admits_no_agent_who_values_nothing():
    assert shares("0 / 2", "ef1m_round_robin") == [["0"], ["1"]]


def test_algorithm_6_ignores_an_edge_to_an_agent_who_has_picked():
    assert shares("3 1d / 1 3", "ef1m_round_robin") == [["1", "0"], ["0", "1"]]


def test_algorithm_6_splits_each_segment_of_a_shared_cake():
    instance = subdiv.Instance([[subdiv.Density([1, 5], ["1/3"])], [subdiv.Density([4, 1], [0.5])]])
    report = subdiv.check(instance, subdiv.allocate(instance, "ef1m_round_robin"))
    assert list(report.utilities) == [row[0] / 2 for row in instance.values]


def test_naive_cut_and_choose_leaves_the_chooser_nothing():
    instance = samples.instance("1d 1d / 1 1")
    report = subdiv.check(instance, subdiv.allocate(instance, "naive_cut_and_choose"))
    assert report.utilities == (1, 0)


@pytest.mark.parametrize("algorithm", [n for n, e in ALGORITHMS.items() if e.kind == "kernel"])
def test_the_steps_add_up_to_the_allocation(algorithm):
    agents = ALGORITHMS[algorithm].agents
    for values, divisible in samples.random_instances(3, 15, agents, cakes=True):
        allocation = subdiv.allocate(samples.build(values, divisible), algorithm)
        told = {}
        for step in allocation.steps:
            if step.agent is None:  # a fresh start
                told.clear()
            for good, share in step.pieces.items():
                told[step.agent, good] = told.get((step.agent, good), 0) + share
        held = enumerate(allocation.shares)
        assert told == {(a, g): share for a, row in held for g, share in enumerate(row) if share}
