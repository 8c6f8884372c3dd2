"""Notions as users write and name them, their witnesses, and their mistakes."""

import functools
from fractions import Fraction

import numpy as np
import pytest

import subdiv
from subdiv import InputError
from subdiv.notions.catalogue import find_notion, read_notions

INSTANCE = subdiv.Instance([[6, 3, 1], [6, 3, 1]], agents=["Ann", "Ben"])
ALL_BUT_ONE = [[1, 1, 0], [0, 0, 1]]


@subdiv.notion
def prop1(me, mine):
    return me.value(mine) + me.best(~mine) >= me.total / me.agents


@subdiv.notion(label="near EFX")
def nearly_efx(me, mine, theirs, alpha=1):
    return me.value(mine) >= alpha * (me.value(theirs) - me.worst(theirs))


@subdiv.notion
def my_efm(me, mine, theirs):
    envy = me.value(theirs) - me.value(mine)
    return (envy <= 0) | (~me.can_divide(theirs) & (envy <= me.best(theirs)))


def test_a_witness_says_who_against_whom_and_by_how_much():
    report = subdiv.check(INSTANCE, ALL_BUT_ONE, notions=[prop1, nearly_efx, my_efm])
    assert report.notions == {"prop1": True, "nearly_efx": False, "my_efm": False}
    found = {violation.notion: violation for violation in report.violations}
    witness = found["nearly_efx"]
    assert (witness.agent, witness.other, witness.amount) == (1, 0, 5)
    assert str(witness) == (
        "Ben falls short against Ann by 5, where value(mine) is 1, value(theirs) is 9, "
        "worst(theirs) is 3"
    )
    assert found["my_efm"].amount == found["efm"].amount == 2


def test_an_ef1m_failure_is_explained_by_its_own_rule():
    report = subdiv.check(subdiv.Instance([[2], [2]], divisible=True), [[1], [0]])
    found = {violation.notion: str(violation) for violation in report.violations}
    assert found["efm"].endswith("and sees a divisible good in that bundle")
    assert found["ef1m"].endswith("and finds no indivisible good to remove from that bundle")


def test_an_infeasible_allocation_meets_no_notion():
    assert subdiv.check(INSTANCE, [[1, 1, 1], [1, 1, 1]], notions=prop1).notions == {"prop1": False}


def test_parameters_sweep_and_name_their_columns():
    notions = [
        {"name": nearly_efx, "alpha": ["1/6", 0.2, 1]},
        functools.partial(nearly_efx, alpha=0),
    ]
    assert subdiv.check(INSTANCE, ALL_BUT_ONE, notions=notions).notions == {
        "nearly_efx(alpha=1/6)": True,
        "nearly_efx(alpha=1/5)": False,
        "nearly_efx": False,
        "nearly_efx(alpha=0)": True,
    }
    lists = read_notions({"name": "cap", "most": [1, 2], "goods": [0, 2]})
    assert [each.id for each in lists] == ["cap(goods=[0,2])", "cap(goods=[0,2],most=2)"]
    assert [find_notion(each.id) for each in lists] == list(lists)


def test_quotients_of_whole_numbers_stay_exact():
    @subdiv.notion
    def nearly_all(me, mine, weights=(1, 2)):
        part = weights[me.index] / sum(weights) * (me.agents - 1) / me.agents
        return me.value(mine) >= part * me.total

    instance = subdiv.Instance([[1, 5], [4, 2]])
    assert subdiv.check(instance, [[1, 0], [0, 1]], notions=[nearly_all]).notions["nearly_all"]


def test_a_variable_that_a_notion_reads_is_read_anew():
    least = [1]

    @subdiv.notion
    def enough(me, mine):
        return me.value(mine) >= least[0]

    question = subdiv.exists(enough)
    assert question(INSTANCE).status == "ok"
    least[0] = 5
    assert question(INSTANCE).status == "none_exists"


def test_a_setting_that_a_notion_imports_is_read_anew(monkeypatch):
    @subdiv.notion
    def enough(me, mine):
        from tests.support.notion_oracle import LEAST

        return me.value(mine) >= LEAST

    for least, holds in ((1, True), (2, False)):
        monkeypatch.setattr("tests.support.notion_oracle.LEAST", least, raising=False)
        assert subdiv.check(INSTANCE, ALL_BUT_ONE, notions=enough).notions["enough"] is holds


def test_a_parameter_is_never_read_as_something_else():
    @subdiv.notion
    def by_text(me, mine, variant="1"):
        return variant in ("1", "2")

    @subdiv.notion
    def by_array(me, mine, weights=(1, 2)):
        return me.value(mine) >= (me.agents * weights)[me.index]

    notions = {"name": by_text, "variant": ["1", "2"]}
    assert all(subdiv.check(INSTANCE, ALL_BUT_ONE, notions=notions).notions.values())
    with pytest.raises(InputError, match="Index it"):
        subdiv.check(INSTANCE, ALL_BUT_ONE, notions=by_array)
    with pytest.raises(InputError, match="two different notions are named prop1"):
        subdiv.evaluate([INSTANCE], None, [subdiv.exists("prop1")], notions=[prop1])


def test_words_of_the_other_are_the_same_in_blocks(monkeypatch):
    @subdiv.notion
    def odd(me, mine, other):
        enough = other.maximin(~mine, 2) + other.count(mine)
        return other.can_divide(mine) | (me.value(mine) >= enough)

    rng = np.random.default_rng(2)
    values, divisible = rng.integers(0, 9, (40, 3, 5)), rng.random((40, 3, 5)) < 0.2
    at_once = subdiv.evaluate(values, divisible, "round_robin", notions=odd)["odd"]
    monkeypatch.setattr("subdiv.notions.words._MOST_ENTRIES", 2 * values.size)
    in_blocks = subdiv.evaluate(values, divisible, "round_robin", notions=odd)["odd"]
    assert at_once.tolist() == in_blocks.tolist()
    assert 0 < at_once.sum() < len(at_once)


def test_many_goods_give_the_verdicts_of_the_compiled_checks():
    rng = np.random.default_rng(1)
    instance = subdiv.Instance(rng.integers(0, 9, (3, 150)), rng.random((3, 150)) < 0.1)
    for algorithm, holds in (("ef1m_round_robin", True), ("mms_half", False)):
        report = subdiv.check(instance, subdiv.allocate(instance, algorithm), notions="ef1")
        assert report.notions["ef1"] is report.ef1m is holds


def test_all_agents_values_are_on_one_scale():
    instance = subdiv.Instance([["1/3", "1/3", "1/3"], [1, 1, 1]])
    assert subdiv.check(instance, [[1, 0, 0], [0, 1, 1]], notions="eq1").notions == {"eq1": False}


def test_an_open_share_leaves_the_verdict_open_and_never_wrong():
    values = np.random.default_rng(0).integers(900, 1000, (40, 4, 11))
    run = functools.partial(subdiv.evaluate, values, None, "round_robin")
    notions = [{"name": "mms", "alpha": ["1/2", "7/10", "4/5", "9/10", 1]}]
    loose, exact = run(notions=notions, node_budget=0), run(notions=notions)
    pairs = [
        pair for n in read_notions(notions) for pair in zip(loose[n.id], exact[n.id], strict=True)
    ]
    assert all(guess is None or guess == truth for guess, truth in pairs)
    assert {guess for guess, _ in pairs} >= {None, True}


def test_a_guarantee_may_name_any_notion():
    def greedy(instance):
        return ALL_BUT_ONE

    stated = {"function": greedy, "guarantee": {"notions": [prop1, "nearly_efx"]}}
    columns = subdiv.evaluate([INSTANCE], None, [stated], notions=[nearly_efx])
    assert columns["guarantee_met"].tolist() == [False]
    assert columns["message"][0].startswith("not near EFX: Ben falls short against Ann by 5")


@pytest.mark.parametrize("name", ["value", "pareto_exact", "ef1"])
def test_a_metric_keeps_a_name_that_has_gained_a_meaning(name):
    metric = {"name": name, "function": lambda instance, allocation: 7}
    assert subdiv.evaluate([INSTANCE], metrics=[metric])[name].tolist() == [7]


MISTAKES = {
    "True if me.value(mine) > 1 else False": "cannot stand in `if`",
    "me.value(mine) > 1 and me.count(mine) > 1": "Join conditions with &",
    "not me.can_divide(mine)": "Join conditions with &",
    "0 <= me.value(mine) <= 1": "a chain",
    "max(me.value(mine), me.total) > 1": "`max`",
    "me.value(mine) * me.value(theirs) >= 1": "a product of two values",
    "me.value(mine) / me.total >= 1": "only a constant can divide",
    "me.value(mine) >= 2 / 3 * me.total": r"a float.*Fraction\(2, 3\)",
    "me.value(mine) >= np.float64(0.5) * me.total": r"Fraction\(1, 2\)",
    "me.value(mine) >= 1 | me.total >= 1": "in brackets",
    "me.can_divide(mine) == False": "negate one with ~",
    "~(me.index == 0) | me.can_divide(mine)": "Write `not`",
    "np.maximum(me.total, 1) >= 1": "NumPy's functions do not work",
    "me.count(mine.among([False, True])) <= 1": "not by flags",
    "me.can_divide(mine) * me.total >= 1": "a condition is not a number",
    "len(mine) <= 2": "cannot look inside a bundle",
    "me.value >= 1": "TypeError",
    "me.utility(mine) >= 1": "no word 'utility'. Choose from: agents, best",
    "me.value(me) >= 1": "expected a bundle",
    "me.best(mine, -1) >= 1": "k must be a whole number",
    "me.value(mine) >= [1][me.index]": "with 2 agents, IndexError",
}


@pytest.mark.parametrize(("line", "cause"), MISTAKES.items())
def test_a_mistake_is_refused_with_its_line_before_any_work(line, cause, tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(f"@subdiv.notion\ndef wrong(me, mine, theirs):\n    return {line}\n")
    names = {"subdiv": subdiv, "np": np}
    exec(compile(file.read_text(), str(file), "exec"), names)
    calls = []
    with pytest.raises(InputError, match=cause) as refusal:
        subdiv.evaluate(
            [INSTANCE], None, [lambda instance: calls.append(instance)], notions=[names["wrong"]]
        )
    assert "(mine.py, line 3)" in str(refusal.value)
    assert str(refusal.value).endswith(line)
    assert not calls


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda instance, allocation: True, r"a notion takes \(me, mine\)"),
        (lambda me: True, r"a notion takes \(me, mine\)"),
        (lambda me, mine, *more: True, r"a notion takes \(me, mine\)"),
        (lambda me, mine, alpha: True, "give alpha a default"),
        (lambda me, mine, alpha=0.9: True, r"Fraction\(9, 10\)"),
    ],
)
def test_a_wrong_signature_is_refused_at_once(function, cause):
    with pytest.raises(InputError, match=cause):
        subdiv.notion(function)


@pytest.mark.parametrize(
    ("notions", "cause"),
    [
        ("efxx", "Did you mean efx"),
        ({"name": "efx", "beta": 1}, "unknown parameter of efx"),
        ({"name": "efx", "alpha": 2 / 3}, "a rounded float. Give it exactly, as in '2/3'"),
        ({"name": "efx", "alpha": -1}, "at least 0"),
        ({"name": "efk", "k": Fraction(1, 2)}, "a whole number"),
        ({"name": "weighted_ef", "weights": [1, 2, 3]}, "3 weights for 2 agents"),
        ({"name": "weighted_ef", "weights": [1, 0]}, "positive"),
        ({"name": "cap", "goods": [3]}, "names good 3, but there are 3 goods"),
        ({"alpha": 1}, "has no name"),
        ("efx(alpha=", "cannot read"),
        ("efx(alpha={[1]})", "cannot read"),
        ("pareto_optimal", "only in a question"),
        (len, "a name or a function"),
        (lambda me, mine: True, "put @subdiv.notion above"),
        ({"function": prop1, "name": "ef"}, "cannot be named ef"),
        ([prop1, "prop1"], "two different notions are named prop1"),
        (subdiv.notion(lambda me, mine: True), "cannot be named <lambda>"),
        ({"function": subdiv.notion(lambda me, mine: me.total), "name": "a"}, "not a value"),
        ({"function": subdiv.notion(lambda me, mine: None), "name": "a"}, "not None"),
    ],
)
def test_a_notion_that_cannot_be_meant_is_refused(notions, cause):
    with pytest.raises(InputError, match=cause):
        subdiv.check(INSTANCE, ALL_BUT_ONE, notions=notions)


def test_a_notion_is_no_metric_and_takes_no_column_of_another():
    with pytest.raises(InputError, match=r"Give it in notions="):
        subdiv.evaluate([INSTANCE], metrics=[prop1])
    with pytest.raises(InputError, match="two columns are named nash"):
        subdiv.evaluate([INSTANCE], notions=[{"function": prop1, "name": "nash"}])
