from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
import z3

import subdiv
from subdiv.checks.notions import Guarantee
from subdiv.engine.registry import ALGORITHMS
from subdiv.notions.catalogue import NOTIONS
from subdiv.search import proofs
from subdiv.search.formulas import NOBODY, Formulas, divider_patterns
from tests.support import optima, oracle
from tests.support.commands import subdiv_command

ALL_BUT_A_CRUMB = Fraction(999, 1000)


def cases(seed, count, agents, goods):
    """Small values, for ties and zeros, that meet the formulas' assumptions."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        values = rng.integers(0, 4, (agents, goods)) * (rng.random(goods) < 0.9)
        dividers = [
            int(d) if d >= 0 and values[d, good] else NOBODY
            for good, d in enumerate(rng.integers(-1, agents, goods))
        ]
        order = sorted(range(goods), key=lambda good: (dividers[good], -values[0, good]))
        dividers = [dividers[good] for good in order]
        flags = [[divider == agent for divider in dividers] for agent in range(agents)]
        yield values[:, order].tolist(), flags, dividers


def pinned(values, context):
    return [
        (z3.Real(f"v{agent}_{good}", context), z3.RealVal(str(value), context))
        for agent, row in enumerate(values)
        for good, value in enumerate(row)
    ]


def holds(formula, pins):
    return z3.is_true(z3.simplify(z3.substitute(formula, *pins)))


def parts_of(owners, values, flags):
    def part(agent, good):
        if owners[good] == NOBODY:
            return ALL_BUT_A_CRUMB * flags[agent][good]
        return int(owners[good] == agent and any(row[good] for row in values))

    return [[part(agent, good) for good in range(len(owners))] for agent in range(len(values))]


@pytest.mark.parametrize("notion", ["ef", "efxm", "efm", "ef1m", "non_wasteful", "proportional"])
def test_a_formula_fails_exactly_the_allocations_that_the_oracle_fails(notion):
    seen, context = set(), z3.Context()
    places = range(0 if notion == "proportional" else NOBODY, 2)
    for values, flags, dividers in cases(0, 8, 2, 3):
        formulas = Formulas(Guarantee(notions=(NOTIONS[notion],)), 2, dividers, context)
        pins = pinned(values, context)
        assert all(holds(assumption, pins) for assumption in formulas.assumptions())
        for owners in product(places, repeat=3):
            pieces = oracle.pieces_of(parts_of(owners, values, flags))
            passes = oracle.verdicts(values, flags, pieces)[notion]
            assert holds(formulas.fails(owners), pins) != passes, (values, flags, owners)
            seen.add(passes)
    assert seen == {True, False}


def test_whole_goods_find_every_pareto_improvement_that_cuts_do():
    seen, context = set(), z3.Context()
    for values, flags, dividers in cases(1, 8, 2, 3):
        formulas = Formulas(Guarantee(pareto_optimal=True), 2, dividers, context)
        instance = subdiv.Instance(values, flags)
        for owners in product(range(2), repeat=3):
            allocation = subdiv.Allocation(parts_of(owners, values, flags))
            is_dominated = optima.is_dominated(instance, allocation)
            assert holds(formulas.fails(owners), pinned(values, context)) == is_dominated
            seen.add(is_dominated)
    assert seen == {True, False}


def test_the_assumptions_admit_each_instance_once_its_shares_are_one_and_no_lower():
    for values, flags, dividers in cases(2, 10, 3, 4):
        context = z3.Context()
        solver = z3.SimpleSolver(context)
        solver.add(*Formulas(Guarantee(mms=Fraction(1)), 3, dividers, context).assumptions())
        shares = [oracle.maximin_share(*row, 3) for row in zip(values, flags, strict=True)]
        solver.add([z3.Bool(f"has_share{a}", context) == bool(s) for a, s in enumerate(shares)])
        for scale, answer in (1, z3.sat), (ALL_BUT_A_CRUMB, z3.unsat if any(shares) else z3.sat):
            rows = zip(values, shares, strict=True)
            scaled = [[Fraction(v) * scale / (share or 1) for v in row] for row, share in rows]
            assert solver.check([name == v for name, v in pinned(scaled, context)]) == answer


@pytest.mark.parametrize(("agents", "goods"), [(2, 5), (3, 4), (4, 2)])
def test_the_patterns_cover_every_choice_of_dividers_once(agents, goods):
    def shape(dividers):
        return tuple(sorted(dividers.count(agent) for agent in range(agents)))

    every = {shape(each) for each in product(range(NOBODY, agents), repeat=goods)}
    assert sorted(map(shape, divider_patterns(agents, goods))) == sorted(every)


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
    found, notion = proof.counterexample, ALGORITHMS[question].guarantee.notion_ids[0]
    assert proof.status == "refuted"
    for owners in product(range(2), repeat=3):
        pieces = oracle.pieces_of(parts_of(owners, found.values, found.divisible))
        verdicts = oracle.verdicts(found.values, found.divisible, pieces)
        assert not (verdicts[notion] and verdicts["non_wasteful"])


def test_a_full_maximin_share_is_refuted():
    found = subdiv.prove("exists_mms", 2, 3).counterexample
    shares = [
        oracle.maximin_share(*row, 2) for row in zip(found.values, found.divisible, strict=True)
    ]
    assert optima.best_ratio(found, shares) < 1


def test_a_solver_that_contradicts_the_formulas_stops_the_proof(monkeypatch):
    question = "exists_two_thirds_mms"
    raised = replace(ALGORITHMS[question], guarantee=Guarantee(mms=Fraction(667, 1000)))
    monkeypatch.setitem(ALGORITHMS, question, raised)
    with pytest.raises(RuntimeError, match="disagree"):  # the solver still answers for 2/3
        subdiv.prove(question, 2, 3)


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


def test_a_missing_z3_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(proofs, "find_spec", lambda name: None)
    with pytest.raises(subdiv.InputError, match="pip install z3-solver"):
        subdiv.prove("exists_complete_efm", 2, 3)
