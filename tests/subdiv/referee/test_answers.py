"""Checkers of a question's answer confirm what is true, and fail on what is false."""

import ast
import sys
from dataclasses import replace
from fractions import Fraction

import pytest

import subdiv
from subdiv.referee import CannotCheck, NoneExists, Value, answers, checker_text, write_checker
from tests.support.checkers import edit, needs_z3, run_as_referee, run_checker, table

HEADLINE = "2d 2d 3 2 3 2 / 0 0 2d 3 2d 3 / 0 1 0 1 1 1 / 3 3 0 2d 0 2d"
THEOREM = "7 2d 6 / 7 6 2d"
#: Both can divide the second good, which is too small to make up for the first.
SHARED = "5 2d / 5 2d"
EF1M_PARETO = NoneExists(subdiv.exists("ef1m", "pareto_optimal"))


@pytest.mark.parametrize(("zero", "fair"), [("0", 404), ("1", 544)])
def test_no_ef1m_allocation_of_the_known_instance_is_pareto_optimal(tmp_path, zero, fair):
    checker = write_checker(tmp_path, table(HEADLINE.replace("0", zero)), EF1M_PARETO)
    code, out = run_as_referee(checker, "--all")
    assert code == 0
    assert f"4,096. Of these, EF1M: {fair}. Of these, dominated: {fair}." in out
    assert "Whole goods suffice" in out
    assert out.count("is dominated by the one in which") == fair


def test_a_large_instance_gives_goods_only_to_those_who_value_them(tmp_path):
    rows = [f"{row} 0 0 0" for row in HEADLINE.split(" / ")]
    rows += [f"0 0 0 0 0 0 {own}" for own in ("1 0 0", "0 1 0", "0 0 1")]
    checker = write_checker(tmp_path, table(" / ".join(rows)), EF1M_PARETO)
    assert run_checker(checker).code == 0
    edit(checker, divisible=[[False] * 9] * 7)
    assert run_checker(checker).code == 1


def test_a_checker_has_only_the_standard_library_and_what_its_claim_needs():
    text = checker_text(table(HEADLINE), EF1M_PARETO)
    nodes = list(ast.walk(ast.parse(text, feature_version=(3, 9))))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {node.names[0].name for node in nodes if isinstance(node, ast.Import)}
    assert modules <= sys.stdlib_module_names
    assert "def ef1m(" in text
    assert not any(word in text for word in ("maximin", "efx", "Term", "subprocess"))


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"values": [[1] * 6] * 4}, "refutes the claim"),
        ({"divisible": [[False] * 6] * 4}, "refutes the claim"),
        ({"divisible": [[True] * 6] * 4}, "whole goods prove nothing"),
        ({"values": [[-1] * 6] * 4}, "negative"),
        ({"values": [[1] * 6] * 3}, "for each agent and good"),
    ],
)
def test_a_checker_fails_after_its_instance_is_edited(tmp_path, change, why):
    checker = write_checker(tmp_path, table(HEADLINE), EF1M_PARETO)
    edit(checker, **change)
    code, out = run_checker(checker)
    assert (code, why in out) == (1, True)


@pytest.mark.parametrize(
    ("question", "true_of", "false_of"),
    [
        (subdiv.exists("efm", "non_wasteful"), THEOREM, "7 2 6 / 7 6 2"),
        (subdiv.exists("ef", "proportional", discards=1), "4 2 1 / 4 2 1", "4 2 2 / 4 2 1"),
        (subdiv.exists({"name": "mms", "alpha": "7/10"}), "2d 2 2 / 2 2d 2", "2 2 2 / 2 2d 2"),
        pytest.param(subdiv.exists("ef"), SHARED, "2 2d / 2 2d", marks=needs_z3),
        pytest.param(
            subdiv.exists("proportional", discards=1), "5 2d / 5 2", "5 2d / 2 2", marks=needs_z3
        ),
        pytest.param(subdiv.exists("ef", "pareto_optimal"), SHARED, "1 2d / 1 2d", marks=needs_z3),
    ],
    ids=str,
)
def test_none_exists(tmp_path, question, true_of, false_of):
    for rows, code in (true_of, 0), (false_of, 1):
        assert run_checker(write_checker(tmp_path, table(rows), NoneExists(question))).code == code


@pytest.mark.parametrize("most_enumerated", [1000, 100, pytest.param(0, marks=needs_z3)])
def test_a_good_that_nobody_values_may_be_handed_out(tmp_path, monkeypatch, most_enumerated):
    monkeypatch.setattr(answers, "MOST_ENUMERATED", most_enumerated)
    question = subdiv.exists("balanced", "pareto_optimal")
    for rows, claim, code in (
        ("1 1 1 0 0 / 0 0 0 1 0", NoneExists(question), 1),
        ("1 1 1 0 0 / 0 0 0 1 0", Value(question), 0),
        ("1 1 1 1 0 / 0 0 0 0 0", NoneExists(question), 0),
    ):
        assert run_checker(write_checker(tmp_path, table(rows), claim)).code == code


@pytest.mark.parametrize(("notion", "says"), [("ef1", "EF1: 2."), ("balanced", "balanced: 8.")])
def test_a_count_places_worthless_goods_only_if_a_notion_sees_them(tmp_path, notion, says):
    checker = write_checker(tmp_path, table("1 1 0 / 1 1 0"), Value(subdiv.count(notion)))
    code, out = run_checker(checker)
    assert (code, says in out) == (0, True)


@needs_z3
def test_a_solver_confirms_the_known_instance_with_a_quantifier(tmp_path, monkeypatch):
    monkeypatch.setattr(answers, "MOST_ENUMERATED", 0)
    checker = write_checker(tmp_path, table(HEADLINE), EF1M_PARETO)
    assert run_as_referee(checker).code == 0
    assert "(forall" in (tmp_path / "best.smt2").read_text()


@pytest.mark.parametrize(
    ("question", "rows", "value"),
    [
        (subdiv.exists("efm", "non_wasteful", discards=1), THEOREM, 1),
        (subdiv.count("efx", "pareto_optimal"), "1 1 1 / 1 1 1", 6),
        (subdiv.highest("mms"), "2d 2 2 / 2 2d 2", "2/3"),
        (subdiv.highest("pmms", subject_to=["pareto_optimal"]), "3 2 2 / 1 1 4", "5/3"),
        (subdiv.highest("utilitarian", subject_to=["ef1"]), "4 4 3 / 6 6 0", "25/22"),
        (subdiv.price("utilitarian", of=["ef1"]), "4 4 3 / 6 6 0", "28/25"),
        pytest.param(subdiv.highest("ef"), SHARED, "2/5", marks=needs_z3),
        pytest.param(subdiv.highest("egalitarian"), "1 2d / 1 2d", 1, marks=needs_z3),
    ],
    ids=str,
)
def test_only_the_true_value_is_confirmed(tmp_path, question, rows, value):
    instance = table(rows)
    finding = question(instance)
    step = 1 if question.kind in ("exists", "count") else Fraction(1, 1000)
    for error, code in (0, 0), (step, 1), (-step, 1):
        claim = Value(question, replace(finding, value=Fraction(value) + error))
        assert run_checker(write_checker(tmp_path, instance, claim)).code == code


@needs_z3
def test_an_optimum_that_is_not_attained_is_claimed_only_within_bounds(tmp_path):
    @subdiv.notion
    def not_all(me, mine):
        return me.value(mine) < me.total

    claim = Value(subdiv.highest("utilitarian", subject_to=[not_all], discards=1))
    code, out = run_checker(write_checker(tmp_path, table("1d"), claim))
    assert (code, "is at most 1, and within 1e-09 of that" in out) == (0, True)


@pytest.mark.parametrize("answer", [None, "unknown", "unsat"])
def test_only_a_solvers_refutation_counts(tmp_path, answer):
    """A solver that calls everything unsatisfiable fails the control."""
    checker = write_checker(tmp_path, table(SHARED), NoneExists(subdiv.exists("ef")))
    checker.write_text(checker.read_text().replace("os.path.dirname(sys.executable)", '"none"'))
    if answer:
        (tmp_path / "cvc5").write_text(f"#!/bin/sh\necho {answer}\n")
        (tmp_path / "cvc5").chmod(0o755)
    code, out = run_as_referee(checker, solvers=tmp_path)
    assert (code, "NOT CHECKED" in out) == (2, True)
    assert (tmp_path / "best.smt2").read_text().endswith("(check-sat)\n")
    write_checker(tmp_path, table(THEOREM), NoneExists(subdiv.exists("ef")))
    assert not (tmp_path / "best.smt2").exists()


@pytest.mark.parametrize(
    ("instance", "claim", "why"),
    [
        (subdiv.Instance([[subdiv.Density([1, 2], ["1/2"])]] * 2), EF1M_PARETO, "cakes"),
        (table(SHARED), NoneExists(subdiv.exists("pmms")), "maximin share of an unknown"),
        (table("1 0 / 0 1"), Value(subdiv.highest("ef")), "no limit"),
        (table(SHARED), Value(subdiv.exists("ef"), subdiv.Finding("undecided")), "undecided"),
    ],
)
def test_what_cannot_be_checked_is_refused(tmp_path, instance, claim, why):
    with pytest.raises(CannotCheck, match=why):
        write_checker(tmp_path, instance, claim)
    assert not list(tmp_path.iterdir())
