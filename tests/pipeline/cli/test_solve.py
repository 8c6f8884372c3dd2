import subprocess
import sys
from fractions import Fraction

import pytest

from subdiv import api
from subdiv.checks.guarantees import NOTION_NAMES
from subdiv.engine.registry import ALGORITHMS
from subdiv.engine.study import Study
from subdiv.errors import NoAllocation
from subdiv.kernels.compiler import announce_compilation
from tests.support.commands import EXAMPLES, saved, subdiv_command

EXAMPLE_FILES = ["inheritance.csv", "room_slots.yaml", "compute.tsv", "farm.json"]
# Each can divide one good, and not the same one: both shares are 1, and the best ratio is 2/3.
TIGHT = "agent,x,y,z\nAda,2/3,2/3 div,2/3\nBen,2/3,2/3,2/3 div"
LOPSIDED = "agent,x,y,z,w\nAda,3,3,3,1\nBen,1,1,1,1"


def solve(tmp_path, text, *options):
    return subdiv_command("solve", saved(tmp_path, "instance.csv", text), *options)


def test_the_text_says_who_gets_what_by_name(tmp_path):
    text = "agent,house,cash\nAda,6,6 div\nBen,9,3 div"
    result = solve(tmp_path, text, "--algorithm", "max_welfare", "--explain")
    lines = [" ".join(line.split()) for line in result.out.splitlines()]
    assert (result.code, result.err) == (0, "")
    assert {"Ada cash", "Ben house", "Ada 6 6 1", "Ben 9 3 3", "MMS ratio: 1", "EF yes"} < set(
        lines
    )
    assert "1. Ben values this good most, as a fraction of her total:" in lines


def test_the_json_holds_exact_fractions_and_every_verdict(tmp_path):
    document = solve(tmp_path, TIGHT, "--json", "--explain").json
    assert (document["agents"], document["goods"]) == (["Ada", "Ben"], ["x", "y", "z"])
    assert document["mms"] == document["mms_upper"] == ["1", "1"]
    assert (document["mms_ratio"], document["mms_exact"]) == ("2/3", True)
    assert [sum(map(Fraction, good)) for good in zip(*document["shares"], strict=True)] == [1, 1, 1]
    assert all(isinstance(document[notion], bool) for notion in NOTION_NAMES)
    assert (document["algorithm"], document["guarantee_met"]) == ("mms_polished", True)
    assert {step["agent"] for step in document["steps"]} >= {"Ada", "Ben"}


@pytest.mark.parametrize("name", EXAMPLE_FILES)
def test_check_confirms_what_solve_wrote(tmp_path, name):
    solved = subdiv_command("solve", EXAMPLES / name, "--json")
    answer = saved(tmp_path, "answer.json", solved.out)
    checked = subdiv_command("check", EXAMPLES / name, answer, "--json")
    assert (solved.code, checked.code) == (0, 0)
    assert checked.json.items() <= solved.json.items()
    assert Fraction(solved.json["mms_ratio"]) >= 1
    assert ("intervals" in solved.json) == (name == "farm.json")


@pytest.mark.parametrize("algorithm", [a.id for a in ALGORITHMS.values() if a.supports(2)])
def test_every_algorithm_can_be_chosen_and_explained(tmp_path, algorithm):
    result = solve(tmp_path, TIGHT, "--algorithm", algorithm, "--explain")
    assert (result.code, result.err) == (0, "")
    assert f"\n{algorithm}: " in result.out


@pytest.mark.parametrize(
    "text", ["0,0\n0,0", "5", "agent\nAda\nBen", "1\n2\n3", "1e999,1e-999 div\n1/3,7e999 div"]
)
def test_degenerate_instances_are_solved_and_drawn(tmp_path, text):
    assert solve(tmp_path, text, "--explain", "--plot", tmp_path / "out.svg").code == 0
    assert solve(tmp_path, text, "--json").json["feasible"]


def test_inexact_shares_are_shown_as_bounds(tmp_path):
    text = "\n".join(["310,290,270,230,190,170,131"] * 3)
    document = solve(tmp_path, text, "--json", "--epsilon", "1/2").json
    assert not document["mms_exact"]
    assert Fraction(document["mms"][0]) < Fraction(document["mms_upper"][0])
    out = solve(tmp_path, text, "--epsilon", "1/2").out
    assert f"{document['mms'][0]} to " in out
    assert "MMS ratio: at least" in out


def test_the_default_goes_on_to_the_exact_solver_under_two_thirds(tmp_path):
    """One of the few instances of the open-questions experiment where the local search stalls."""
    text = (
        "902,935,994 div,976,881,858 div,851\n"
        "870,989,968,891 div,977,914,887 div\n"
        "901,938 div,893,1000,960 div,858,946\n"
        "952 div,866 div,962,892,985,917,868"
    )
    polished = solve(tmp_path, text, "--json", "--algorithm", "mms_polished")
    result = solve(tmp_path, text, "--json")
    assert (polished.json["algorithm"], result.json["algorithm"]) == ("mms_polished", "best_mms")
    assert (
        Fraction(polished.json["mms_ratio"]) < Fraction(2, 3) < Fraction(result.json["mms_ratio"])
    )
    assert "under 2/3, so going on to best_mms" in result.err


@pytest.mark.parametrize("outcome", ["is undecided", "does no better"])
def test_the_first_allocation_stays_if_the_solver_brings_nothing(tmp_path, monkeypatch, outcome):
    allocate = Study.allocate

    def unhelpful(study, algorithm):
        if algorithm.id == "best_mms" and outcome == "is undecided":
            raise NoAllocation("undecided", "out of nodes")
        return allocate(study, "max_welfare")

    monkeypatch.setattr(api, "DEFAULT_ALGORITHM", "max_welfare")
    monkeypatch.setattr(Study, "allocate", unhelpful)
    result = solve(tmp_path, LOPSIDED, "--json")
    assert (result.code, result.json["algorithm"]) == (0, "max_welfare")
    assert f"best_mms {outcome}" in result.err


def test_a_compilation_is_announced_apart_from_the_result(tmp_path, monkeypatch):
    allocate = Study.allocate

    def compiling(*arguments, **options):
        announce_compilation("one loop")
        return allocate(*arguments, **options)

    monkeypatch.setattr(Study, "allocate", compiling)
    result = solve(tmp_path, TIGHT, "--json")
    assert (result.json["status"], result.err.count("Compiling one loop")) == ("ok", 1)


def test_a_broken_guarantee_gives_exit_code_one(tmp_path, monkeypatch):
    monkeypatch.setattr(Study, "allocate", lambda study, _: study.judge([[[1] * 3, [0] * 3]]))
    result = solve(tmp_path, TIGHT, "--json", "--algorithm", "mms_half")
    assert (result.code, result.json["guarantee_met"]) == (1, False)
    assert "a guarantee was broken: not 1/2-MMS: Ben" in result.err


def test_none_exists_and_undecided_are_answers(tmp_path):
    text, plot = "agent,x,y,z\nAda,7,2 div,6\nBen,7,6,2 div", tmp_path / "p.png"
    result = solve(tmp_path, text, "--algorithm", "exists_complete_efm", "--json", "--plot", plot)
    assert (result.code, result.json["status"], result.json["shares"]) == (0, "none_exists", None)
    assert not plot.exists()
    result = solve(tmp_path, text, "--algorithm", "exists_complete_efm", "--solver-budget", "0")
    assert result.code == 0
    assert "Undecided: " in result.out


def test_a_pareto_improvement_says_which_notions_it_lost(tmp_path):
    text = "agent,x\nAda,1 div\nBen,1"
    result = solve(tmp_path, text, "--algorithm", "equal_split", "--pareto", "--json")
    assert (result.code, result.json["shares"]) == (0, [["1"], ["0"]])
    assert (result.json["pareto_optimal"], result.json["ef"]) == (True, False)
    assert "warning: the Pareto improvement lost EF," in result.err


def test_reader_options_and_notes_reach_the_user(tmp_path):
    assert solve(tmp_path, "1,250;2").code == 2
    result = solve(tmp_path, "1,250;2", "--decimal", "comma", "--json")
    assert result.json["utilities"] == ["13/4"]
    assert "every good is indivisible" in result.err
    assert "every good is indivisible" in result.json["notes"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--algorithm", "mms_hlaf"], "Did you mean mms_half?"),
        (["--algorithm", "mms_three_agents"], "needs exactly 3 agents"),
        (["--epsilon", "1"], "epsilon must be"),
        (["--decimal", "semicolon"], "decimal must be"),
        (["--plot", "out.docx"], "must end in one of .png"),
    ],
)
def test_bad_options_give_exit_code_two_and_no_output(tmp_path, options, message):
    result = solve(tmp_path, TIGHT, "--json", *options)
    assert (result.code, result.out) == (2, "")
    assert message in result.err


@pytest.mark.parametrize("mode", ["--explain", "--json"])
def test_names_cannot_act_on_the_terminal(tmp_path, mode):
    text = 'Title\x1b[2J\nagent,\u202ex,"y\nz"\n\x1b]0;A\x07,1,2\nB\x9b,1,2'
    result = solve(tmp_path, text, mode)
    assert result.code == 0
    assert (result.out + result.err).replace("\n", "").isprintable()


def test_a_small_solve_loads_nothing_heavy():
    code = (
        "import sys; from pipeline.cli.main import main; "
        f"main(['solve', {str(EXAMPLES / 'inheritance.csv')!r}]); "
        "print({'numba', 'ray', 'pandas', 'matplotlib', 'highspy', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("\nset()\n")


def test_solve_and_check_show_how_they_read_a_file_and_take_corrections(tmp_path):
    path = saved(tmp_path, "estate.csv", "Estate,Ada,Ben,Notary\nx,6,2,4\ny,1,5,4")
    assert "  agents   x, y\n" in subdiv_command("solve", path).out
    options = "--orientation", "goods-down", "--skip-columns", "Notary"
    division = saved(tmp_path, "division.csv", "Estate,Ada,Ben,Notary\nx,1,0,ok\ny,0,1,ok")
    for result in (
        subdiv_command("solve", path, *options),
        subdiv_command("check", path, division, *options),
    ):
        form, agents, goods = result.out.splitlines()[1:4]
        assert "goods down and agents across (--orientation agents-down turns it)" in form
        assert (result.code, agents, goods) == (0, "  agents   Ada, Ben", "  goods    x, y")
