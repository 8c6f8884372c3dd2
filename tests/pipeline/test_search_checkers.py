"""Every kind of search leaves a checker that confirms what it reported."""

from fractions import Fraction

import pytest

import subdiv
from pipeline import run_search
from tests.support.checkers import edit, needs_z3, run_checker

SMALL = {"agents": 2, "goods": 3, "divisible": 0, "instances": 1, "evaluations": 200, "workers": 0}
NEARLY = Fraction(9, 10)


@pytest.fixture(autouse=True)
def brief_shrinking(monkeypatch):
    """Each trial is an exact check, and a checker need not have the smallest instance."""
    monkeypatch.setattr("subdiv.search.annealing.MOST_TRIALS", 12)


def envy(me, mine, theirs, factor):
    return factor * me.value(theirs) - me.value(mine)


@subdiv.notion
def nearly_ef(me, mine, theirs):
    return envy(me, mine, theirs, NEARLY) <= 0


def within(gap):
    @subdiv.notion
    def close(me, mine, theirs):
        return me.value(theirs) - me.value(mine) <= gap

    return close


def by_turns(instance, first=0):
    return [(first + good) % 2 for good in range(len(instance.goods))]


def failing(instance):
    raise ValueError


def spread(instance, allocation):
    return float(sum(instance.values[0]) * allocation.shares[0][0])


def search(folder, goal, algorithm, **keys):
    return run_search(goal, algorithms=[algorithm], output=folder, quiet=True, **SMALL | keys)


def test_a_search_with_an_own_notion_leaves_its_source(tmp_path):
    search(tmp_path, "none_exists", subdiv.exists(nearly_ef), until_found=True)
    checker = tmp_path / "check.py"
    assert "return envy(me, mine, theirs, NEARLY) <= 0" in checker.read_text()
    assert run_checker(checker).code == 0
    edit(checker, values=[[1, 0], [0, 1]], divisible=[[False] * 2] * 2, goods=["a", "b"])
    assert run_checker(checker).code == 1


@pytest.mark.parametrize(
    ("goal", "algorithm", "keys", "says"),
    [
        ("lowest_ratio", "round_robin", {}, "round_robin was not rerun"),
        ("lowest_ratio", by_turns, {"pareto": "improve"}, "pareto=improve was not rerun"),
        ("violation", by_turns, {"notion": nearly_ef}, "by_turns was rerun"),
        ("none_exists", subdiv.exists(within(1)), {}, "Of these, close: 0."),
        ("highest", by_turns, {"measure": spread}, "Its metric spread is"),
        ("highest", subdiv.price("utilitarian", of=["ef1"]), {"measure": "value"}, "price of EF1"),
        ("most_discards", subdiv.exists("ef", discards=1), {}, "EF"),
        pytest.param("lowest_ratio", "best_mms", {"divisible": 0.5}, "MMS ratio", marks=needs_z3),
    ],
)
def test_each_goal(tmp_path, goal, algorithm, keys, says):
    found = search(tmp_path, goal, algorithm, **keys)
    code, out = run_checker(tmp_path / "check.py")
    assert (code, says in out, "recorded" in out) == (0, True, False)
    assert found.value is None or goal == "most_discards" or f"is {found.value}" in out


def test_each_cell_has_its_own_checker(tmp_path):
    search(tmp_path, "none_exists", subdiv.exists("ef"), agents=[2, 3])
    assert [run_checker(each).code for each in tmp_path.glob("best/*-check.py")] == [0, 0]


def test_a_failure_gets_no_checker_and_says_so(tmp_path):
    found = search(tmp_path, "lowest_ratio", failing)
    assert "There is no check.py: it cannot repeat how failing failed" in found.account
    assert not (tmp_path / "check.py").exists()
