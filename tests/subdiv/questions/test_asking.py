"""Questions as users write them, the method that answers, and their limits."""

import numpy as np
import pytest

import subdiv
from subdiv import InputError
from subdiv.engine.registry import ALGORITHMS, EXISTENCE_IDS, find_algorithm
from subdiv.notions.catalogue import Notion
from subdiv.questions.question import read_questions
from subdiv.questions.smt import GaveUp
from subdiv.questions.smt_solver import SmtSolver

TWINS = subdiv.Instance([[3, 1, 1], [3, 1, 1]])


@subdiv.notion
def mms(me, mine):
    """A user's notion that has the name of a built-in, and another meaning."""
    return me.count(mine) >= 2


@pytest.mark.parametrize(
    ("question", "text", "mapping"),
    [
        (subdiv.exists("efx", "pareto_optimal"), "exists(efx,pareto_optimal)", None),
        (
            subdiv.exists([{"name": "efx", "alpha": "9/10"}], discards=1),
            "exists(efx(alpha=9/10),discards=1)",
            {"exists": "efx(alpha=9/10)", "discards": 1},
        ),
        (subdiv.highest("pmms"), "highest(pmms)", {"highest": "pmms"}),
        (
            subdiv.highest("egalitarian", subject_to=["ef1", {"name": "cap", "goods": [0, 1]}]),
            "highest(egalitarian,subject_to=[ef1,cap(goods=[0,1])])",
            None,
        ),
        (
            subdiv.price("utilitarian", of="ef1m"),
            "price(utilitarian,of=[ef1m])",
            {"price": "utilitarian", "of": ["ef1m"]},
        ),
        (subdiv.count("ef1m"), "count(ef1m)", {"count": ["ef1m"]}),
    ],
)
def test_an_id_and_a_mapping_name_the_same_question(question, text, mapping):
    assert question.id == text
    assert read_questions(text) == read_questions(mapping or question) == [question]


@pytest.mark.parametrize("name", [*EXISTENCE_IDS, "best_mms"])
def test_an_old_id_and_its_question_agree_and_use_the_tuned_search(name):
    rng = np.random.default_rng(0)
    values, divisible = rng.integers(1, 5, (30, 3, 4)), rng.random((30, 3, 4)) < 0.2
    columns = subdiv.evaluate(values, divisible, [name, ALGORITHMS[name].as_question(3)])
    assert columns["status"][::2].tolist() == columns["status"][1::2].tolist()
    assert set(columns["branch"][1::2]) <= {"search", "max_nash", "confirmed"}
    assert set(columns["guarantee_met"]) <= {True, None}
    if name == "best_mms":
        np.testing.assert_allclose(columns["value"][1::2], columns["mms_ratio"][::2])


def test_a_tuned_no_is_not_final_where_waste_may_help():
    instance = subdiv.Instance([[2, 2, 1], [2, 2, 1], [0, 0, 0]])
    assert subdiv.exists("ef", "non_wasteful")(instance).status == "none_exists"
    assert subdiv.exists("ef")(instance).allocation.shares[2] == (0, 0, 1)


def test_an_own_notion_is_never_taken_for_the_built_in_of_its_name():
    assert subdiv.exists("mms")(TWINS).status == "ok"
    assert subdiv.exists(mms)(TWINS).status == "none_exists"
    assert find_algorithm("exists(mms)", notions={"mms": Notion.of(mms)}).question == subdiv.exists(
        mms
    )


def test_a_question_stands_where_an_algorithm_does():
    assert subdiv.check(TWINS, subdiv.allocate(TWINS, subdiv.exists("efx"))).efxm
    with pytest.raises(subdiv.NoAllocation, match="no allocation meets EQX and EF"):
        subdiv.allocate(TWINS, "exists(eqx,ef)")
    columns = subdiv.evaluate(
        [TWINS], algorithms=[{"highest": "ef"}, "round_robin"], metrics="seconds"
    )
    np.testing.assert_array_equal(columns["value"], [2 / 3, np.nan])


def test_shared_goods_cannot_be_counted():
    shared = subdiv.Instance([[1], [1]], divisible=True)
    with pytest.raises(InputError, match="two agents can divide a good"):
        subdiv.count("ef")(shared)
    columns = subdiv.evaluate([shared, TWINS], algorithms=[subdiv.count("ef")])
    assert columns["status"].tolist() == ["undecided", "none_exists"]
    np.testing.assert_array_equal(columns["value"], [np.nan, 0])


def test_a_spent_budget_is_undecided_and_names_each_limit():
    instance = subdiv.Instance(np.random.default_rng(1).integers(1, 99, (4, 9)))
    finding = subdiv.highest("efx")(instance, budget=2)
    assert (finding.status, finding.allocation, finding.value) == ("undecided", None, None)
    assert "200 steps; z3 gave up within its budget of 100 resource units" in finding.message


@pytest.mark.parametrize(
    ("undecided_at", "value", "message"), [(0, 2, ""), (1, None, "1 discarded may be enough")]
)
def test_a_no_also_rules_out_fewer_discards(monkeypatch, undecided_at, value, message):
    solve = SmtSolver.solve

    def solve_or_give_up(solver):
        if solver._problem.discards == undecided_at:
            raise GaveUp("a spent budget")
        return solve(solver)

    monkeypatch.setattr(SmtSolver, "solve", solve_or_give_up)
    instance = subdiv.Instance([[1] * 4] * 2, divisible=True)
    finding = subdiv.exists("cap", discards=3)(instance)
    assert (finding.status, finding.value, finding.message) == ("ok", value, message)


def test_too_many_goods_for_the_walk_go_to_z3():
    instance = subdiv.Instance(np.random.default_rng(2).integers(1, 99, (2, 22)))
    finding = subdiv.exists("ef1", "balanced")(instance)
    assert (finding.status, finding.branch) == ("ok", "z3")


def test_an_inexact_share_decides_nothing():
    values = np.random.default_rng(0).integers(900, 1000, (10, 4, 9))
    question = subdiv.exists("mms", "ef1")
    loose, exact = (subdiv.evaluate(values, None, [question], node_budget=b) for b in (0, None))
    is_open = loose["status"] == "undecided"
    assert is_open.tolist() == (~loose["mms_exact"]).tolist()
    assert is_open.any()
    assert "undecided" not in exact["status"]


@subdiv.notion
def easier(me, mine, theirs, alpha=1):
    return alpha * me.value(mine) >= me.value(theirs)


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda: subdiv.allocate(TWINS, {"exists": "ef", "discards": []}), "a whole number"),
        (lambda: subdiv.allocate(TWINS, "exists"), "needs its notions"),
        (lambda: subdiv.exists(), "at least one notion"),
        (lambda: subdiv.exists("efx", discards=-1), "discards must be a whole number"),
        (lambda: subdiv.exists({"name": "efx", "alpha": [0, 1]}), "one value here"),
        (lambda: subdiv.exists(mms, "mms"), "two different notions"),
        (lambda: subdiv.highest("balanced"), "has no such parameter"),
        (lambda: subdiv.highest("nash"), "unknown welfare"),
        (lambda: subdiv.highest("efx(alpha=1/2)"), "do not give it one"),
        (lambda: subdiv.highest(easier)(TWINS), "gets harder as alpha grows"),
        (lambda: subdiv.price("efx", of="ef1"), "unknown welfare"),
        (lambda: subdiv.exists("efx")([[1, 2]]), "Instance"),
        (lambda: read_questions({"exists": "efx", "of": "ef1"}), "unknown key"),
        (lambda: read_questions({"exists": "efx", "count": "ef1"}), "exactly one of the keys"),
        (
            lambda: subdiv.evaluate(
                [TWINS], None, ["count(ef)"], metrics={"name": "value", "function": lambda i, a: 1}
            ),
            "rename that metric",
        ),
    ],
)
def test_a_question_that_cannot_be_meant_is_refused(ask, cause):
    with pytest.raises(InputError, match=cause):
        ask()


def test_a_pareto_verdict_says_what_it_rests_on():
    values = np.random.default_rng(3).integers(1, 1000, (12, 4, 9))
    exact = subdiv.evaluate(values, None, ["max_welfare", "max_nash"], pareto="check")
    assert set(exact["pareto_exact"]) == set(exact["pareto_optimal"]) == {True}
    assert set(subdiv.evaluate(values)["pareto_exact"]) == {None}
    rows = subdiv.evaluate(
        values, None, ["round_robin", "max_nash"], pareto="check", solver_budget=20
    )
    doubtful = [row for row, is_exact in enumerate(rows["pareto_exact"]) if not is_exact]
    assert {rows["pareto_exact"][row] for row in doubtful} >= {False}
    assert all("20 nodes" in rows["message"][row] for row in doubtful)
