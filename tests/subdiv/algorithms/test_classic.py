"""The classic algorithms on the instances that their theorems cover, and on those beyond."""

import dataclasses
import random
from fractions import Fraction

import numpy as np
import pytest

import subdiv
from subdiv.checks.guarantees import InstanceClass
from subdiv.engine.registry import ALGORITHMS
from subdiv.engine.study import Study
from subdiv.model.batch import Batch
from tests.support import oracle, samples
from tests.support.commands import subdiv_command


def all_whole(values):
    return [[False] * len(row) for row in values]


def as_whole_goods(values):
    return [[oracle.whole_value(value) for value in row] for row in values]


def test_envy_cycle_is_ef1_in_whole_goods_whatever_is_divisible():
    for values, divisible in samples.random_instances(1, 40, cakes=True):
        found = subdiv.allocate(samples.build(values, divisible), "envy_cycle")
        whole = as_whole_goods(values)
        assert found.shares == subdiv.allocate(subdiv.Instance(whole), "envy_cycle").shares
        verdicts = oracle.verdicts(whole, all_whole(whole), found.intervals)
        assert (verdicts["ef1m"], verdicts["discarded_goods"]) == (True, 0)


@pytest.mark.parametrize("agents", [2, 3, 4])
def test_envy_cycle_stays_ef1_through_its_rotations(agents):
    """Few instances need one, so the compiled code finds them for the oracle."""
    rng = np.random.default_rng(agents)
    values = rng.integers(0, 20, (5000, 1, 7)) + rng.integers(0, 9, (5000, agents, 7))
    outcome = Study(Batch(values, np.zeros(values.shape, bool))).run("envy_cycle")
    assert outcome.columns["guarantee_met"].all()
    rotated = np.flatnonzero(outcome.branch.codes)
    assert len(rotated) >= 8
    for row in rotated[:8]:
        table = values[row].tolist()
        assert oracle.verdicts(table, all_whole(table), outcome.allocation(row).intervals)["ef1m"]


def test_envy_cycle_wastes_a_good_that_only_the_envied_value():
    found = subdiv.allocate(samples.instance("2 1 / 1 0"), "envy_cycle")
    assert found.shares == ((1, 0), (0, 1))


def reserved_utilities(values, allocation):
    """What each agent has before round robin hands out the rest, which would hide a shortfall."""
    utilities = [0] * len(values)
    for step in allocation.steps:
        if "turn that she reserved" in step.reason:
            utilities[step.agent] += sum(values[step.agent][good] for good in step.pieces)
    return utilities


def instances_of_many_small_goods(count):
    """Values close together, where the reductions stop early and bags are tight."""
    rng = random.Random(2)
    for _ in range(count):
        agents = rng.randint(2, 3)
        goods, low = rng.randint(2 * agents, 3 * agents + 3), rng.randint(0, 4)
        values = [[rng.randint(low, 6) for _ in range(goods)] for _ in range(agents)]
        yield [values[0]] * agents if rng.random() < 0.5 else values, all_whole(values)


def test_reserved_turns_give_three_quarters_of_the_share_in_whole_goods():
    branches = set()
    mixed = samples.random_instances(3, 80, cakes=True)
    for values, divisible in (*mixed, *instances_of_many_small_goods(60)):
        found = subdiv.allocate(samples.build(values, divisible), "mms_three_quarters")
        whole = as_whole_goods(values)
        assert found.shares == subdiv.allocate(subdiv.Instance(whole), "mms_three_quarters").shares
        for row, utility in zip(whole, reserved_utilities(whole, found), strict=True):
            assert 4 * utility >= 3 * oracle.maximin_share(row, [False] * len(row), len(whole))
        branches.add(found.branch)
    assert len(branches) == 4


@pytest.mark.parametrize(
    ("row", "goods"),
    [
        ("9 3 3 3", [0]),
        ("3 3 2 2 2", [1, 2]),
        ("4 3 3 3 3 2", [2, 3, 4]),
        ("8 3 2 2 2 2 2 2 1", [0, 4]),
        ("5 5 2 2 2 2 2 2 2", [0, 3, 4]),
    ],
    ids=["rule 1", "rule 2", "rule 3", "rule 4", "bag"],
)
def test_the_first_of_two_equal_agents_reserves_by_each_rule(row, goods):
    steps = subdiv.allocate(samples.instance(f"{row} / {row}"), "mms_three_quarters").steps
    picks = [step for step in steps if "turn that she reserved" in step.reason]
    assert [turn for turn, step in enumerate(picks) if step.agent == 0] == goods


@pytest.mark.parametrize("agents", [2, 3, 4, 8])
def test_three_quarters_is_tight_as_the_agents_grow(agents):
    row = [2 * agents - 1 - good // 2 for good in range(2 * agents)] + [agents] * (agents - 1)
    instance = subdiv.Instance([row] * agents)
    report = subdiv.check(instance, subdiv.allocate(instance, "mms_three_quarters"))
    assert report.mms_ratio == Fraction(3 * agents - 1, 4 * agents - 2)


@pytest.mark.parametrize("epsilon", [0, "1/4"])
def test_bags_never_run_out_among_many_agents(epsilon):
    rng = np.random.default_rng(4)
    for goods in range(12, 22):
        values = rng.integers(rng.integers(1, 9, (100, 1, 1)), 12, (100, 1, goods)).repeat(
            6, axis=1
        )
        study = Study(Batch(values, np.zeros(values.shape, bool)), epsilon=epsilon)
        assert study.run("mms_three_quarters").columns["guarantee_met"].all()


@pytest.mark.parametrize("cakes", [False, True], ids=["even", "cakes"])
def test_efm_mixed_is_efm_and_complete_where_agents_agree(cakes):
    branches, rng = set(), random.Random(5)
    for values, divisible in samples.random_instances(5, 100, cakes=cakes):
        agreed = [rng.random() < 0.3 for _ in divisible[0]]
        values = [
            [
                value if flag else oracle.whole_value(value)
                for value, flag in zip(row, agreed, strict=True)
            ]
            for row in values
        ]
        divisible = [agreed] * len(values)
        found = subdiv.allocate(samples.build(values, divisible), "efm_mixed")
        assert oracle.is_feasible(found.intervals)
        verdicts = oracle.verdicts(values, divisible, found.intervals)
        assert (verdicts["efm"], verdicts["discarded_goods"]) == (True, 0)
        branches.add(found.branch)
    assert len(branches) == 3


def test_efm_mixed_cuts_only_what_all_who_value_it_can_divide():
    found = subdiv.allocate(samples.instance("1d 1d / 1 1d / 1d 0"), "efm_mixed")
    assert [row[0] for row in found.shares] == [1, 0, 0]
    assert 0 < found.shares[1][1] < 1


def test_efm_mixed_starts_over_where_its_resolution_outgrows_int64():
    values = np.random.default_rng(6).integers(1, 10**4, (12, 4, 8))
    divisible = np.broadcast_to(np.arange(8) < 4, values.shape)
    batch = Batch(values, divisible)
    outcome = Study(batch).run("efm_mixed")
    assert batch.most_ticks.all()
    assert set(outcome.columns["big_integers"]) == {False, True}
    for row in range(len(batch)):
        found = outcome.allocation(row)
        assert found == subdiv.allocate(batch.instance(row), "efm_mixed")
        assert oracle.verdicts(values[row].tolist(), divisible[row], found.intervals)["efm"]


@pytest.mark.parametrize(
    ("text", "indivisible", "agreed"),
    [
        ("1 1 / 1 1", True, True),
        ("0d 1 / 1 1", True, True),
        ("1d 1 / 1d 1", False, True),
        ("1d 1 / 0 1", False, True),
        ("1d 1 / 1 1", False, False),
        ("1d 1 / 0d 1 / 1 1", False, False),
    ],
)
def test_a_zero_value_has_no_say_in_a_condition(text, indivisible, agreed):
    instance = samples.instance(text)
    for tables in (instance, Batch.of(instance)):
        found = [
            bool(condition.holds(tables.values, tables.divisible)) for condition in InstanceClass
        ]
        assert found == [indivisible, agreed]


# The second agent gets nothing, on a row where nothing is divisible, where all agree, and neither.
ROWS = ["2 2 / 2 2", "2d 2 / 2d 2", "2d 2 / 2 2"]


@pytest.mark.parametrize(
    ("algorithm", "met", "reason"),
    [
        ("envy_cycle", [False, True, True], "not EF1M"),
        ("mms_three_quarters", [False, True, True], "not 3/4-MMS"),
        ("efm_mixed", [False, False, True], "not EFM"),
    ],
)
def test_a_row_is_held_to_the_theorem_exactly_where_it_applies(algorithm, met, reason):
    instances, guarantee = list(map(samples.instance, ROWS)), ALGORITHMS[algorithm].guarantee
    study = Study(*Batch.stack(instances))
    greedy, partial = subdiv.Allocation([[1, 1], [0, 0]]), subdiv.Allocation([[1, 0], [0, 0]])
    outcome = study.judge([greedy] * 3, guarantee)
    assert outcome.columns["guarantee_met"].tolist() == met
    assert [reason in outcome.messages.get(row, "") for row in range(3)] == [not m for m in met]
    assert [subdiv.check(instance, greedy).meets(guarantee) for instance in instances] == met
    incomplete = study.judge([partial, None, partial], guarantee)
    assert incomplete.columns["guarantee_met"].tolist() == [False, None, False]


def test_a_pareto_improvement_keeps_only_the_ratio_of_a_limited_theorem():
    kept = ALGORITHMS["mms_three_quarters"].guarantee.after_pareto_improvement()
    assert str(kept) == "3/4-MMS if nothing is divisible"
    assert str(ALGORITHMS["efm_mixed"].guarantee.after_pareto_improvement()) == "none"


@pytest.mark.parametrize(("text", "code"), [("2 2 / 2 2", 1), ("2d 2 / 2 2", 0)])
def test_solve_fails_only_where_a_limited_theorem_applies(monkeypatch, tmp_path, text, code):
    boast = dataclasses.replace(
        ALGORITHMS["max_welfare"], guarantee=ALGORITHMS["envy_cycle"].guarantee
    )
    monkeypatch.setitem(ALGORITHMS, "max_welfare", boast)
    file = tmp_path / "goods.json"
    subdiv.write_instance(samples.instance(text), file)
    assert subdiv_command("solve", file, "--algorithm", "max_welfare").code == code


@pytest.mark.parametrize(
    ("algorithm", "text"),
    [("envy_cycle", "1d / 1d"), ("mms_three_quarters", "1d / 1d"), ("efm_mixed", "1d / 1d / 1")],
)
def test_beyond_its_condition_each_can_leave_an_agent_with_none_of_her_share(algorithm, text):
    found = subdiv.allocate(samples.instance(text), algorithm)
    verdicts = oracle.verdicts(*samples.parse(text), found.intervals)
    assert (verdicts["mms_ratio"], verdicts["ef1m"]) == (0, False)
