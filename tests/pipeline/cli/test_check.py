import pytest

from subdiv.engine.registry import ALGORITHMS
from tests.support.commands import EXAMPLES, saved, subdiv_command

ESTATE = "agent,house,cash\nAda,6,4 div\nBen,2,8"


def check(tmp_path, shares, *options):
    files = saved(tmp_path, "estate.csv", ESTATE), saved(tmp_path, "shares.csv", shares)
    return subdiv_command("check", *files, *options)


def test_each_failure_names_its_witness_and_the_exit_code_is_still_zero(tmp_path):
    result = check(tmp_path, "agent,house,cash\nAda,1,1/4\nBen,,1/2")
    assert result.code == 0
    for fact in (
        "Ben envies Ada by 2",
        "Ben holds 1/2 of cash but cannot divide it",
        "Ben is 5 short of the proportional share 5",
        "1/4 of cash is discarded",
        "(unallocated)  1/4 of cash",
    ):
        assert fact in result.out


def test_json_violations_use_names(tmp_path):
    document = check(tmp_path, "1,1\n0,0", "--json").json
    assert (document["ef"], document["utilities"]) == (False, ["10", "0"])
    first = document["violations"][0]
    assert [first[key] for key in ("notion", "agent", "other", "amount")] == [
        "ef",
        "Ben",
        "Ada",
        "10",
    ]


@pytest.mark.parametrize("shares", ["1,1\n0,1/2", "0,3/2\n1,0"])
def test_an_infeasible_allocation_gives_exit_code_one_and_no_figures(tmp_path, shares):
    result = check(tmp_path, shares, "--pareto", "--plot", tmp_path / "p.png")
    assert result.code == 1
    assert "the shares of cash add up to 3/2" in result.out
    assert "MMS ratio" not in result.out
    assert not (tmp_path / "p.png").exists()
    document = check(tmp_path, shares, "--json").json
    assert (document["feasible"], document["mms_ratio"], document["ef"]) == (False, None, False)


def test_overlapping_intervals_of_a_cake_are_infeasible(tmp_path):
    text = "intervals: {Grower: {field: [[0, 1/3]]}, Shepherd: {field: [[1/4, 1/2]]}}"
    result = subdiv_command("check", EXAMPLES / "farm.json", saved(tmp_path, "a.yaml", text))
    assert result.code == 1
    assert "Grower and Shepherd both hold [1/4, 1/3] of field" in result.out


def test_pareto_optimality_comes_with_a_better_allocation(tmp_path):
    assert "Pareto optimal: yes" in check(tmp_path, "1,0\n0,1", "--pareto").out
    assert "Ada gains 2, Ben gains 6" in check(tmp_path, "0,1\n1,0", "--pareto").out
    document = check(tmp_path, "0,1\n1,0", "--pareto", "--json").json
    assert document["pareto_optimal"] is False
    assert document["pareto_witness"]["shares"] == [["1", "0"], ["0", "1"]]


def test_an_allocation_of_another_instance_is_bad_input(tmp_path):
    result = check(tmp_path, "agent,boat\nAda,1")
    assert (result.code, result.out) == (2, "")
    assert "shares.csv" in result.err


def test_the_column_of_agents_may_have_a_comma_in_its_heading(tmp_path):
    instance = saved(tmp_path, "i.csv", 'house,"name, first",cash\n6,Ada,4\n2,Ben,8')
    shares = saved(tmp_path, "a.csv", 'house,"name, first",cash\n1,Ada,0\n0,Ben,1')
    result = subdiv_command("check", instance, shares, "--agent-column", "name, first", "--json")
    assert result.json["utilities"] == ["6", "8"]


def test_algorithms_lists_every_id_with_its_guarantee():
    lines = subdiv_command("algorithms").out.splitlines()
    for entry in ALGORITHMS.values():
        assert any(
            line.startswith(f"{entry.id} ") and str(entry.guarantee) in line for line in lines
        )
    assert [row["id"] for row in subdiv_command("algorithms", "--json").json] == list(ALGORITHMS)
