import math
import random
from collections import Counter
from fractions import Fraction

import pytest

import subdiv
from subdiv.engine.study import Study
from subdiv.model.batch import Batch
from tests.support import oracle, samples

VERDICTS = ("ef", "efxm", "efm", "ef1m", "non_wasteful", "proportional")


@pytest.mark.parametrize("cakes", [False, True], ids=["even", "cakes"])
def test_the_library_and_the_sweep_agree_with_the_oracle(cakes):
    rng, seen = random.Random(1), Counter()
    for values, divisible in samples.random_instances(2, 250, cakes=cakes):
        pieces = samples.random_pieces(rng, len(values), len(values[0]))
        expected = oracle.verdicts(values, divisible, pieces)
        instance, levels = samples.build(values, divisible), expected.pop("levels")
        allocation = subdiv.Allocation.from_intervals(pieces)
        report = subdiv.check(instance, allocation)
        assert {name: getattr(report, name) for name in expected} == expected
        failed = {name for name in VERDICTS if not expected[name]}
        assert {v.notion for v in report.violations} - {"discarded_goods"} == failed
        columns = Study(Batch.of(instance)).judge([allocation]).columns
        assert all(columns[name][0] == expected[name] for name in (*VERDICTS, "discarded_goods"))
        if expected["mms_ratio"] is not None:
            assert columns["mms_ratio"][0] == pytest.approx(expected["mms_ratio"], rel=1e-12)
        if levels:
            welfare = sum(levels) / len(levels), math.prod(levels) ** (1 / len(levels)), min(levels)
            for name, figure in zip(("utilitarian", "nash", "egalitarian"), welfare, strict=True):
                assert columns[name][0] == pytest.approx(figure) == getattr(report, name)
        seen.update((name, expected[name]) for name in VERDICTS)
    assert len(seen) == 2 * len(VERDICTS)
    assert min(seen.values()) > 20


@pytest.mark.parametrize(
    ("text", "shares", "strongest", "witness"),
    [
        ("2 1 / 2 1", [[1, 0], [0, 1]], "efxm", "agent 2 envies agent 1 by 1"),
        (
            "3 1 2 / 3 1 2",
            [[1, 1, 0], [0, 0, 1]],
            "efm",
            "agent 2 envies agent 1 by 1, even without an indivisible good worth 1",
        ),
        (
            "3 1 2 / 3 1d 2",
            [[1, 1, 0], [0, 0, 1]],
            "ef1m",
            "agent 2 envies agent 1 by 2, and sees a divisible good in that bundle",
        ),
        (
            "3 3 2 / 3 3 2",
            [[1, 1, 0], [0, 0, 1]],
            None,
            "agent 2 envies agent 1 by 1, even without an indivisible good worth 3",
        ),
    ],
)
def test_each_envy_notion_rejects_what_the_next_accepts(text, shares, strongest, witness):
    report = subdiv.check(samples.instance(text), shares)
    notions = ["ef", "efxm", "efm", "ef1m", None]
    place = notions.index(strongest)
    assert [getattr(report, notion) for notion in notions[:4]] == [i >= place for i in range(4)]
    [violation] = [v for v in report.violations if v.notion == notions[place - 1]]
    assert (str(violation), violation.agent, violation.other) == (witness, 1, 0)


def test_a_difference_far_below_float_precision_is_envy():
    report = subdiv.check(subdiv.Instance([[10**40 + 1, 10**40]] * 2), [[1, 0], [0, 1]])
    assert not report.ef
    assert report.violations[0].amount == 1


def test_waste_and_discarding_name_the_good():
    report = subdiv.check(samples.instance("1 0 1 0 / 1d 1 1 0"), [["1/2", 1, 0, 0], [0] * 4])
    assert [str(v) for v in report.violations if v.good is not None] == [
        "1/2 of good 1 is discarded",
        "agent 1 holds 1/2 of good 1 but cannot divide it",
        "agent 1 holds good 2 but does not value it",
        "good 3 is discarded",
    ]
    assert report.discarded_goods == 2


@pytest.mark.parametrize(
    ("allocation", "witness"),
    [
        (subdiv.Allocation([["2/3"], ["2/3"]]), "the shares of good 1 add up to 4/3"),
        (subdiv.Allocation([[10**30], [0]]), "the shares of good 1 add up to 1e+30"),
        (
            subdiv.Allocation.from_intervals([[[(0, "1/2")]], [[("1/4", "3/4")]]]),
            "agent 1 and agent 2 both hold [1/4, 1/2] of good 1",
        ),
    ],
)
def test_an_infeasible_allocation_satisfies_nothing(allocation, witness):
    instance = samples.instance("1d / 1d")
    report = subdiv.check(instance, allocation)
    assert not report.feasible
    assert not any(getattr(report, notion) for notion in VERDICTS)
    assert [str(violation) for violation in report.violations] == [witness]
    outcome = Study(Batch.of(instance)).judge([allocation])
    assert outcome.columns["status"].names[outcome.status[0]] == "infeasible"
    assert (outcome.messages, outcome.columns["guarantee_met"][0]) == ({0: witness}, False)


def test_an_agent_with_a_zero_share_is_left_out_of_the_ratio():
    report = subdiv.check(samples.instance("1 0 / 1 1"), [[0, 0], [1, 1]])
    assert (report.ratios, report.mms_ratio) == ((None, 2), 2)
    assert subdiv.check(samples.instance("1 / 1"), [[1], [0]]).mms_ratio is None


def test_inexact_shares_never_overstate_the_ratio():
    instance = subdiv.Instance([[31, 29, 23, 19, 17, 13, 11, 10, 47]] * 3)
    allocation = subdiv.allocate(instance, "round_robin")
    rough, exact = (subdiv.check(instance, allocation, node_budget=b) for b in (0, None))
    assert (rough.mms_exact, exact.mms_exact) == (False, True)
    assert rough.mms_ratio <= exact.mms_ratio
    columns = Study(Batch.of(instance), node_budget=0).run("round_robin").columns
    assert not columns["mms_exact"][0]
    assert columns["mms_ratio"][0] <= float(exact.mms_ratio) <= columns["mms_ratio_upper"][0]


def test_a_bare_share_of_a_cake_is_refused():
    instance = subdiv.Instance([[subdiv.Density([1, 2], [Fraction(1, 2)])], [1]], True)
    with pytest.raises(subdiv.InputError, match="give intervals"):
        subdiv.check(instance, [["1/2"], ["1/2"]])
    assert subdiv.check(instance, [[1], [0]]).utilities == (Fraction(3, 2), 0)


def test_a_report_without_the_fields_that_came_later_still_prints():
    report = subdiv.check(subdiv.Instance([[2, 1], [1, 2]]), [[1, 0], [0, 1]])
    shown = repr(report), report._repr_html_()
    for name in ("notions", "_labels", "_subject"):
        del vars(report)[name]
    assert (repr(report), report._repr_html_()) == shown
