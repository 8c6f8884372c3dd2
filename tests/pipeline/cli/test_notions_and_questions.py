import pytest

from pipeline.cli.display.describe import describe_pareto
from subdiv.model.finding import ParetoVerdict
from subdiv.notions.catalogue import NOTIONS
from tests.support.commands import saved, subdiv_command

# The welfare optimum gives Ben x and y, and Ada envies him even without one of them.
UNEVEN = "agent,x,y,z\nAda,4,4,3\nBen,6,6,0"
OWN = """
import subdiv

print("loading")

@subdiv.notion(label="half envy")
def half(me, mine, theirs, alpha=1):
    return 2 * me.value(mine) >= alpha * me.value(theirs)

@subdiv.notion
def slip(me, mine):
    return me.value(mine) >= 1 and me.count(mine) <= 2
"""


def solve(tmp_path, text, *options):
    return subdiv_command("solve", saved(tmp_path, "instance.csv", text), *options)


def lines_of(result):
    return [" ".join(line.split()) for line in result.out.splitlines()]


def test_check_gives_further_verdicts_with_witnesses(tmp_path):
    files = saved(tmp_path, "i.csv", UNEVEN), saved(tmp_path, "a.csv", "0,0,1\n1,1,0")
    options = "--notions", "efx(alpha=0.75),cap(goods=[0,1],most=1)", "--notions", "ef1,ef"
    document = subdiv_command("check", *files, *options, "--json").json
    assert document["notions"] == {
        "efx(alpha=3/4)": True,
        "cap(goods=[0,1])": False,
        "ef1": False,
        "ef": False,
    }
    [witness] = [one for one in document["violations"] if one["notion"] == "ef1"]
    assert (witness["agent"], witness["other"], witness["amount"]) == ("Ada", "Ben", "1")
    lines = lines_of(subdiv_command("check", *files, *options))
    assert "3/4-EFX yes" in lines
    assert any(line.startswith("EF1 no Ada falls short against Ben by 1,") for line in lines)
    assert sum(line.startswith("EF no") for line in lines) == 1


def test_a_verdict_that_depends_on_an_inexact_share_is_open(tmp_path):
    instance = saved(tmp_path, "i.csv", "\n".join(["310,290,270,230,190,170,131"] * 3))
    shares = saved(tmp_path, "a.csv", "1,0,0,0,1,0,0\n0,1,0,1,0,0,0\n0,0,1,0,0,1,1")
    command = "check", instance, shares, "--notions", "mms", "--epsilon", "1/2"
    assert subdiv_command(*command, "--json").json["notions"] == {"mms": None}
    assert any(
        line.startswith("MMS open it depends") for line in lines_of(subdiv_command(*command))
    )


@pytest.mark.parametrize(
    ("question", "status", "value", "line"),
    [
        ("price(utilitarian, of=[ef1])", "ok", "28/25", "Answer: 28/25 (1.12)"),
        ("highest(ef)", "ok", "1", "Answer: 1"),
        ("count(ef1)", "ok", "4", "Answer: 4"),
        ("exists(ef1)", "ok", "0", "Answer: yes"),
        ("exists(cap,discards=2)", "ok", "1", "Answer: yes, with 1 good discarded and no fewer"),
        ("count(cap)", "none_exists", "0", "No such allocation exists: no allocation meets"),
        ("exists(cap)", "none_exists", None, "No such allocation exists: no allocation meets"),
    ],
)
def test_a_question_shows_its_exact_value(tmp_path, question, status, value, line):
    document = solve(tmp_path, UNEVEN, "--algorithm", question, "--json").json
    assert (document["status"], document["value"]) == (status, value)
    assert document["algorithm"] == question.replace(" ", "")
    assert f"\n{line}" in solve(tmp_path, UNEVEN, "--algorithm", question).out


def test_a_question_that_no_budget_would_settle_gives_its_reason_alone(tmp_path):
    result = solve(tmp_path, "1 div,1\n1 div,1", "--algorithm", "count(ef1)")
    assert (result.code, "too many to count" in result.out) == (0, True)
    assert "--solver-budget" not in result.out


def test_own_notions_are_checked_and_asked_about(tmp_path):
    own = saved(tmp_path, "my notions.py", OWN)
    options = "--notions", f"{own}:half(alpha=3)", "--algorithm", "highest(half)"
    document = solve(tmp_path, UNEVEN, *options, "--json").json
    assert (document["value"], document["notions"]) == ("2", {"half(alpha=3)": False})
    assert "highest alpha for half envy" in solve(tmp_path, UNEVEN, *options).out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--notions", "efxx"], "Did you mean efx?"),
        (["--notions", "{own}"], "FILE.py:FUNCTION"),
        (["--notions", "{own}:slip"], "line 12"),
        (["--notions", "{own}:half,other.py:half"], "have one name"),
        (["--algorithm", "exists(half)"], "unknown notion: 'half'"),
        (["--algorithm", "weighted_picking(weights=[1,2,3])"], "3 weights for 2 agents"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(tmp_path, options, message):
    own = saved(tmp_path, "own.py", OWN)
    result = solve(tmp_path, UNEVEN, *(option.format(own=own) for option in options))
    assert (result.code, result.out) == (2, "")
    assert message in result.err


def test_a_pareto_verdict_that_rests_on_a_tolerance_says_so():
    verdict = ParetoVerdict(True, exact=False, message="HiGHS found nothing better")
    text = describe_pareto(None, None, verdict)
    assert "not proven (HiGHS found nothing better)" in text


def test_algorithms_lists_every_notion_and_questions_that_run(tmp_path):
    sections = subdiv_command("algorithms").out.split("\n\n")
    for notion in NOTIONS.values():
        assert f"\n{notion.id} " in sections[-1]
    assert "EFk (k=2, alpha=1)" in sections[-1]
    assert "Conitzer" in sections[-1]
    for line in sections[-3].splitlines():
        assert solve(tmp_path, UNEVEN, "--algorithm", line.split()[0]).code == 0
