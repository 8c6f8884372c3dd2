"""`subdiv checker` writes a checker for any instance file and claim."""

import pytest

from tests.support.checkers import edit, run_checker
from tests.support.commands import EXAMPLES, saved, subdiv_command

OWN = """
import subdiv

FACTOR = 2

@subdiv.notion
def twice(me, mine, theirs):
    return me.value(mine) >= FACTOR * me.value(theirs)

def first(instance):
    return [0] * len(instance.goods)

def both(instance):
    return [[1, 1], [1, 1]]
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path, "own.py", OWN)
    saved(tmp_path, "my.csv", "agent,a,b\nAda,3 ind,2 ind\nBen,2 ind,3 ind\n")
    return lambda *words: subdiv_command("checker", "my.csv", *words, "--output", "proof")


def test_the_manual_quotes_the_checkers_output(tmp_path):
    file, question = EXAMPLES / "ef1m_against_pareto.csv", "exists(ef1m,pareto_optimal)"
    assert subdiv_command("checker", file, "none_exists", question, "--output", tmp_path).code == 0
    code, out = run_checker(tmp_path / "check.py")
    assert code == 0
    assert out in " ".join((EXAMPLES.parent / "docs/ef1m-and-pareto.md").read_text().split())


@pytest.mark.parametrize(
    ("words", "code", "says"),
    [
        ("none_exists exists_ef", 1, "refutes the claim"),
        ("value best_mms", 0, "MMS ratio of an allocation of all valued goods is 3/2"),
        ("violation round_robin", 1, "It is non-wasteful and complete"),
        ("utilitarian round_robin", 0, "round_robin was not rerun"),
        ("violation own.py:first --notions ef1", 0, "first was rerun"),
        ("violation own.py:both", 0, "The parts of a add up to 2"),
    ],
)
def test_claims(write, words, code, says):
    assert write(*words.split()).code == 0
    checked = run_checker("proof/check.py")
    assert (checked.code, says in checked.out) == (code, True)


def test_an_own_notion_stands_in_the_checker_as_its_source(write, tmp_path):
    assert write("none_exists", "exists(twice)", "--notions", "own.py:twice").code == 0
    checker = tmp_path / "proof/check.py"
    assert "FACTOR * me.value(theirs)" in checker.read_text()
    assert run_checker(checker).code == 0
    edit(checker, values=[[4, 2], [2, 4]])
    assert run_checker(checker).code == 1


@pytest.mark.parametrize(
    ("words", "why"),
    [
        ("none exists(ef)", "unknown claim"),
        ("none_exists round_robin", "needs a question"),
        ("none_exists exists(ef) --notions efx", "does not name"),
        ("violation own.py:first", "nothing is promised"),
        ("mms_ratio own.py:both", "infeasible"),
    ],
)
def test_bad_input(write, tmp_path, words, why):
    result = write(*words.split())
    assert (result.code, why in result.err, (tmp_path / "proof").exists()) == (2, True, False)


@pytest.mark.parametrize("name", ["check.py", "best.json"])
def test_other_files_are_not_overwritten(write, tmp_path, name):
    (tmp_path / "proof").mkdir()
    other = saved(tmp_path / "proof", name, '{"values": [[1], [1]]}')
    assert write("none_exists", "exists(ef)").code == 2
    assert other.read_text() == '{"values": [[1], [1]]}'
