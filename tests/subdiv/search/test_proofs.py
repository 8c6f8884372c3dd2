import os
import random
import signal
import threading
from collections import Counter
from fractions import Fraction
from itertools import product

import pytest
import z3

import subdiv
from subdiv.engine.registry import ALGORITHMS
from subdiv.notions.catalogue import NOTIONS, find_notion
from subdiv.questions import smt
from subdiv.questions.problem import Problem
from subdiv.search import proof_files, proofs
from subdiv.search.unknown_values import (
    DISCARDED,
    NOBODY,
    Holding,
    UnknownValues,
    divider_patterns,
    value_name,
)
from tests.support import notion_oracle, optima, oracle
from tests.support.commands import subdiv_command

CRUMB = Fraction(1, 1000)


@subdiv.notion
def my_efx(me, mine, theirs):
    return me.value(mine) >= me.value(theirs) - me.worst(theirs)


@subdiv.notion
def my_efm(me, mine, theirs):
    envy = me.value(theirs) - me.value(mine)
    return (envy <= 0) | (~me.can_divide(theirs) & (envy <= me.best(theirs)))


def draw_case(rng, agents, goods):
    """Small values, for ties and zeros, in the order that the formulas assume."""
    columns = [[rng.choice([0, 0, 1, 2, 3]) for _ in range(agents)] for _ in range(goods)]
    dividers = [rng.choice([NOBODY, *(a for a, v in enumerate(one) if v)]) for one in columns]
    ordered = sorted(zip(dividers, columns, strict=True), key=lambda pair: (pair[0], -pair[1][0]))
    dividers, columns = zip(*ordered, strict=True)
    flags = [[divider == agent for divider in dividers] for agent in range(agents)]
    return [list(row) for row in zip(*columns, strict=True)], flags, dividers


def parts_of(holdings, values):
    def part(agent, good):
        holding = holdings[good]
        is_held = holding.holder == agent and any(row[good] for row in values)
        return (holding.part - CRUMB * holding.lacks_crumb) * is_held

    return [[part(agent, good) for good in range(len(holdings))] for agent in range(len(values))]


@pytest.fixture
def can_fail(monkeypatch):
    """Tells whether the formulas let an allocation fail on given values."""
    context = z3.Context()  # which takes longer to make than these cases take to solve
    monkeypatch.setattr(z3, "Context", lambda: context)

    def check(problem, dividers, values, holdings):
        formulas, solver = UnknownValues(problem, dividers), smt.Z3(10**9)
        lines = [formulas.assumptions()]
        for agent, good in product(range(problem.agents), range(problem.goods)):
            lines.append(f"(assert (= {value_name(agent, good)} {values[agent][good]}.0))")
        serves = formulas.serves(holdings)
        solver.add("\n".join([*lines, formulas.take_definitions()]))
        assert solver.is_satisfiable()
        return solver.is_satisfiable(smt.negation(serves))

    return check


def test_the_formulas_fail_exactly_the_allocations_that_the_oracle_fails(can_fail):
    rng, seen = random.Random(0), Counter()
    for name in [*NOTIONS] * 14:
        values, flags, dividers = draw_case(rng, agents := rng.randint(2, 3), 4)
        options = {"weights": tuple(range(1, agents + 1)), "goods": (1, 2, 3), "k": 2}
        given = {key: value for key, value in options.items() if key in NOTIONS[name].parameters}
        holdings = []
        for divider in dividers:
            choices = [*map(Holding, range(agents)), DISCARDED]
            if divider != NOBODY:
                choices += [
                    Holding(divider, Fraction(1, 2)),
                    Holding(divider, lacks_crumb=name != "pmms"),
                ]
            holdings.append(rng.choice(choices))
        problem = subdiv.exists(find_notion({"name": name, **given})).problem(agents, 4)
        pieces = oracle.pieces_of(parts_of(holdings, values))
        passes = notion_oracle.holds(name, values, flags, pieces, **given)
        assert can_fail(problem, dividers, values, holdings) != passes, (
            name,
            values,
            flags,
            holdings,
        )
        seen[passes] += 1
    assert min(seen[True], seen[False]) > 60


def test_a_share_that_helps_an_allocation_is_bounded_from_the_other_side(can_fail):
    @subdiv.notion
    def modest(me, mine):
        return me.value(mine) <= me.mms

    rng, seen = random.Random(1), set()
    for _ in range(25):
        values, flags, dividers = draw_case(rng, 2, 4)
        holdings = [Holding(rng.randrange(2)) for _ in dividers]
        report = subdiv.check(
            subdiv.Instance(values, flags), parts_of(holdings, values), notions=modest
        )
        seen.add(passes := report.notions["modest"])
        assert can_fail(subdiv.exists(modest).problem(2, 4), dividers, values, holdings) != passes
    assert seen == {True, False}


def test_whole_goods_find_every_pareto_improvement_that_cuts_do(can_fail):
    rng, seen = random.Random(2), set()
    for _ in range(40):
        values, flags, dividers = draw_case(rng, 2, 3)
        holdings = [Holding(rng.randrange(2)) for _ in dividers]
        allocation = subdiv.Allocation(parts_of(holdings, values))
        seen.add(is_dominated := optima.is_dominated(subdiv.Instance(values, flags), allocation))
        assert (
            can_fail(Problem(2, 3, (), pareto_optimal=True), dividers, values, holdings)
            == is_dominated
        )
    assert seen == {True, False}


@pytest.mark.parametrize(("agents", "goods"), [(2, 5), (3, 4), (4, 2)])
def test_the_patterns_cover_every_choice_of_dividers_once(agents, goods):
    def shape(dividers):
        return tuple(sorted(dividers.count(agent) for agent in range(agents)))

    every = {shape(each) for each in product(range(NOBODY, agents), repeat=goods)}
    assert sorted(map(shape, divider_patterns(Problem(agents, goods, ())))) == sorted(every)


def test_no_symmetry_is_assumed_that_a_notion_breaks():
    @subdiv.notion
    def second_divides_nothing(me, mine):
        return (me.index == 0) | ~me.can_divide(mine | ~mine)

    @subdiv.notion
    def first_good_is_best(me, mine):
        everything = mine | ~mine
        return (me.index == 1) | (me.value(everything.among([0])) >= me.best(everything))

    assert subdiv.prove(subdiv.exists(second_divides_nothing), 2, 1).status == "refuted"
    proof = subdiv.prove(subdiv.exists(first_good_is_best), 2, 2, divisible=0)
    assert (proof.status, "exactly 2 goods" in proof.covers) == ("refuted", True)


def test_patterns_that_are_too_many_to_list_are_tried_one_by_one():
    proof = subdiv.prove("exists(cap(most=0,goods=[0]))", 2, 20, budget=0)
    assert (proof.status, proof.patterns) == ("undecided", 3**20)


def test_a_notion_that_counts_goods_may_use_worthless_ones():
    @subdiv.notion
    def nonempty(me, mine):
        return me.count(mine) >= 1

    proof = subdiv.prove(subdiv.exists(nonempty), 2, 2)
    assert (proof.status, "exactly 2 goods" in proof.covers) == ("proven", True)
    assert subdiv.prove(subdiv.exists(nonempty), 2, 1).status == "refuted"


def test_own_notions_are_proven_and_refuted():
    proof = subdiv.prove(subdiv.exists(my_efx), agents=3, goods=5, divisible=0)
    assert (proof.status, proof.patterns, "nothing divisible" in proof.covers) == (
        "proven",
        1,
        True,
    )
    found = subdiv.prove(subdiv.exists(my_efm, "non_wasteful"), agents=2, goods=3).counterexample
    assert subdiv.find_non_wasteful(found, "efm").status == "none_exists"


def test_a_counterexample_keeps_the_scale_that_its_notions_need():
    @subdiv.notion
    def small_total(me, mine):
        return (me.total == 0) | (3 * me.total >= 1)

    question = subdiv.exists(small_total)
    assert question(subdiv.prove(question, 2, 2).counterexample).status == "none_exists"


def test_an_exported_proof_is_unsatisfiable_and_its_control_is_not(tmp_path):
    subdiv.prove("exists_efm_charity", 2, 3, export=tmp_path)
    files = sorted(tmp_path.iterdir())
    assert len(files) == 12
    for file in files:
        solver = z3.Solver()
        solver.from_file(str(file))
        assert solver.check() == (z3.sat if "control" in file.name else z3.unsat)
    with pytest.raises(subdiv.InputError, match="holds a result already"):
        subdiv.prove("exists_efm_charity", 2, 3, export=tmp_path)


def test_cvc5_repeats_a_proof_and_refuses_a_vacuous_or_a_broken_one(monkeypatch):
    assert "cvc5" in subdiv.prove("exists(ef1)", 2, 3, divisible=0, check=True).trusts
    assumptions = "(declare-const x Real) (assert (> x 0.0))"
    broken = proof_files.PatternProof((), assumptions, ["(assert (< x 1.0))"])
    vacuous = proof_files.PatternProof((), f"{assumptions} (assert false)", broken.steps)
    for proof, cause in ((broken, "the proof of pattern 1"), (vacuous, "the control of pattern 1")):
        with pytest.raises(proof_files.NotConfirmed, match=cause):
            proof_files.check_with_cvc5([proof])
    monkeypatch.setattr(proof_files, "find_spec", lambda name: None)
    with pytest.raises(subdiv.InputError, match="pip install cvc5"):
        subdiv.prove("exists(ef1)", 2, 3, check=True)


def pigeons(count):
    """Unsatisfiable, and far too hard for z3 to tell."""
    names = [[f"p{bird}_{hole}" for hole in range(count)] for bird in range(count + 1)]
    lines = [f"(declare-const {name} Bool)" for bird in names for name in bird]
    lines += [f"(assert {smt.any_of(bird)})" for bird in names]
    for hole in zip(*names, strict=True):
        lines += [f"(assert (not (and {a} {b})))" for a, b in product(hole, hole) if a < b]
    return "\n".join(lines)


def test_ctrl_c_is_never_taken_for_a_spent_budget():
    solver = smt.Z3(2**40)
    solver.add(pigeons(15))
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):  # noqa: PT012 - the signal may come at any time
            timer.start()
            solver.is_satisfiable()
    finally:
        signal.signal(signal.SIGINT, previous)


def test_a_count_that_comes_as_a_float_still_sets_the_next_limit(monkeypatch):
    monkeypatch.setattr(z3.Statistics, "get_key_value", lambda *_: 2.0**33)
    solver = smt.Z3(2**33 + 10**6)
    assert solver.is_satisfiable()
    assert (solver.is_satisfiable(), solver.spent) == (True, 2**33)


@pytest.mark.parametrize(
    "question", ["exists_ef1m_pareto", "exists_efxm_charity", "exists_two_thirds_mms"]
)
def test_true_claims_are_proven(question):
    proof = subdiv.prove(question, 2, 3)
    assert (proof.status, proof.patterns_proven, proof.counterexample) == ("proven", 6, None)
    assert "at most one agent who can divide each good" in str(proof)
    assert "trusts z3" in str(proof)


@pytest.mark.parametrize(
    ("question", "discards"),
    [("exists_complete_efm", None), ("exists_complete_efxm", None), ("exists_efm_charity", 0)],
)
def test_false_claims_are_refuted(question, discards):
    proof = subdiv.prove(question, 2, 3, discards=discards)
    found, notion = proof.counterexample, ALGORITHMS[question].guarantee.notions[0].id
    assert proof.status == "refuted"
    for owners in product(range(2), repeat=3):
        pieces = oracle.pieces_of(parts_of(list(map(Holding, owners)), found.values))
        verdicts = oracle.verdicts(found.values, found.divisible, pieces)
        assert not (verdicts[notion] and verdicts["non_wasteful"])


def test_a_full_maximin_share_is_refuted():
    found = subdiv.prove("exists_mms", 2, 3).counterexample
    shares = [
        oracle.maximin_share(*row, 2) for row in zip(found.values, found.divisible, strict=True)
    ]
    assert optima.best_ratio(found, shares) < 1


def test_a_solver_that_contradicts_the_formulas_stops_the_proof(monkeypatch):
    all_to_one = subdiv.Finding("ok", subdiv.Allocation([[1, 1, 1], [0, 0, 0]]))
    monkeypatch.setattr(proofs._Attempt, "answer", lambda *_: all_to_one)
    with pytest.raises(RuntimeError, match="disagree"):
        subdiv.prove("exists_two_thirds_mms", 2, 3)


def test_the_budget_is_a_count():
    first, second = (subdiv.prove("exists_ef1m_pareto", 2, 4, budget=20_000) for _ in range(2))
    assert (first.status, first) == ("undecided", second)


def test_the_command_prints_json():
    answer = subdiv_command("prove", "exists_complete_efm", "agents=2", "goods=3", "--json").json
    assert answer["status"] == "refuted"
    assert subdiv.find_non_wasteful(subdiv.Instance(**answer["counterexample"])).allocation is None


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("best_mms agents=2 goods=3", "unknown question"),
        ("efx agents=2 goods=3", "takes a question: exists(efx)"),
        ("highest(efx) agents=2 goods=3", "of the kind exists"),
        ("exists(efxx) agents=2 goods=3", "Did you mean efx"),
        ("exists(efx) agents=2 goods=3 divisible=1", "can only be 0"),
        ("exists_complete_efm agents=2", "give the size"),
        ("exists_complete_efm agents=2,3 goods=3", "one whole number"),
        ("exists_complete_efm agents=1 goods=3", "at least 2 agents"),
        ("exists_complete_efm agents=2 goods=3 discards=1", "applies only to"),
        ("exists_ef1m_pareto agents=9 goods=1e9", "beyond a proof"),
    ],
)
def test_bad_input_names_its_cause(words, cause):
    code, _, message = subdiv_command("prove", *words.split())
    assert (code, cause in message) == (2, True)
