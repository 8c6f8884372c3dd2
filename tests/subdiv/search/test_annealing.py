from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import product

import numpy as np
import pytest

import subdiv
from subdiv.engine.study import Study
from subdiv.kernels.compiler import compiled
from subdiv.notions.catalogue import NOTIONS, find_notion
from subdiv.search.annealing import Chain
from subdiv.search.descriptions import describe, headline
from subdiv.search.moves import MoveRules, Population, draw_moves, propose, random_population
from subdiv.search.objectives import FOUND, NOTHING, Objective, notion_as_guarantee
from subdiv.search.planting import planted_population
from subdiv.search.scores import ExistenceScorer
from subdiv.search.sharpening import sharpen
from subdiv.search.shrinking import shrink
from subdiv.search.space import Space
from subdiv.search.target_count import count_reaching
from tests.support.samples import instance

SPACES = [
    Space(3, 4),
    Space(3, 4, divisible=0, zeros=False),
    Space(3, 4, divisible=1),
    Space(3, 4, divisible=1, divisibility="conflicting"),
    Space(3, 4, divisibility="objective", identical=True),
    Space(3, 4, divisibility="by_type", levels=(0, 1)),
    Space(3, 4, divisibility="conflicting", identical=True, levels=(2, 7)),
]


def after_moves(rules, population, steps):
    rng = np.random.default_rng(0)
    for _ in range(steps):
        moved = population.take(np.arange(len(population.values)))
        compiled(propose)(population, rules, draw_moves(len(moved.values), rng), moved)
        population = moved
        yield population


def against(algorithm, notion, **settings):
    guarantee, study_of = notion_as_guarantee(notion), partial(Study, **settings)
    return Objective("violation", algorithm, guarantee, study_of, notion=notion)


def run_chain(goal, algorithm, space, evaluations, index=0, seed=0, measure=None, **fields):
    objective = Objective.built_in(goal, algorithm, measure)
    found = Chain(objective, space, index, evaluations, **fields).run(np.random.default_rng(seed))
    return objective.assess(found)


@pytest.mark.parametrize("space", SPACES, ids=range(len(SPACES)))
def test_moves_stay_within_the_space_and_reach_much_of_it(space):
    rules = MoveRules.of(space, largest=5)
    start = random_population(space, rules, 2, np.random.default_rng(0))
    seen = [each.instance(0) for each in (start, *after_moves(rules, start, 150))]
    assert {space.breach(each) for each in seen} == {None}
    assert len({each.values for each in seen}) > 12
    is_fixed = space.divisible == 0 or (space.divisible == 1 and space.may_share)
    assert is_fixed or len({each.divisible for each in seen}) > 8


@pytest.mark.parametrize(
    ("space", "table", "cause"),
    [
        (SPACES[1], "1 1d / 1 1", "divisible good"),
        (SPACES[1], "1 0 / 1 1", "value of 0"),
        (SPACES[2], "1d 1d / 1d 1", "indivisible"),
        (SPACES[3], "1d 1 / 1 1", "without a divider"),
        (SPACES[3], "1d 1d / 1d 1", "not conflicting"),
        (SPACES[4], "1 2 / 2 1", "not identical"),
        (SPACES[4], "1d 2 / 1 2", "not objective"),
        (SPACES[5], "1 2 / 1 1 / 1 1", "other than 0 and 1"),
        (SPACES[5], "1d 1 / 1d 1 / 1 1", "not by_type"),
    ],
)
def test_an_instance_outside_the_space_is_told(space, table, cause):
    assert cause in space.breach(instance(table))


def test_planted_shares_survive_every_move():
    space = Space(3, 7, divisible=0)
    rules = MoveRules.of(space, largest=60, planted=True)
    start = planted_population(space, rules, 4, np.random.default_rng(0))
    for population in (start, *after_moves(rules, start, 300)):
        for bundle in range(3):
            assert ((population.values * (population.bundle_of == bundle)).sum(axis=2) == 60).all()
        assert (population.values >= 0).all()
    assert (population.bundle_of != start.bundle_of).any()


@pytest.mark.parametrize("agents", [2, 3, 4])
def test_the_count_of_allocations_that_reach_targets_is_that_of_brute_force(agents):
    rng = np.random.default_rng(agents)
    values, targets = (
        rng.integers(0, 5, (30, agents, 5)),
        rng.integers(0, 16 // agents + 2, (30, agents)),
    )
    counts = np.zeros(30)
    compiled(count_reaching)(values.astype(float), targets.astype(float), counts)
    holds = np.array(list(product(range(agents), repeat=5)))[:, None] == np.arange(agents)[:, None]
    worth, target = (values[:, None] * holds).sum(axis=3), targets[:, None]
    slack = np.where(target > 0, np.minimum(worth / np.maximum(target, 1) - 1, 0.25), 0.25)
    expected = np.where(worth >= target, 1 + 10 * slack, 0).prod(axis=2).sum(axis=1)
    assert counts == pytest.approx(expected, rel=1e-6)
    assert 0 < np.count_nonzero(counts) < 30


def test_no_impossibility_is_claimed_from_inexact_shares():
    one = instance("7 1 5 4 5 / 3 3 1 7 4")
    exact = Objective.built_in("lowest_ratio", "best_mms")
    assert headline(exact, exact.assess(one)).startswith("No allocation has an MMS ratio above 5/4")
    loose = replace(exact, study_of=partial(Study, epsilon="1/2"))
    found = loose.assess(one)
    assert found.value < Fraction(5, 4)
    assert headline(loose, found).startswith("best_mms has an MMS ratio of at most")
    assert "another allocation may do better" in describe(loose, found)


def test_a_chain_depends_on_its_seed_alone():
    first, again, other = (
        run_chain("lowest_ratio", "round_robin", Space(3, 5), 256, seed=seed).instance
        for seed in (1, 1, 2)
    )
    assert first == again != other


@pytest.mark.parametrize(
    ("algorithm", "space", "ratio"),
    [
        ("best_mms", Space(3, 5), Fraction(2, 3)),
        ("round_robin", Space(3, 6, divisible=0), Fraction(1, 3)),
        ("mms_half", Space(3, 6), Fraction(1, 2)),
    ],
)
def test_tight_ratios_are_found(algorithm, space, ratio):
    assert run_chain("lowest_ratio", algorithm, space, 8000).severity == (FOUND, -ratio)


def test_two_discards_are_found_and_shrunk():
    chain = Chain(Objective.built_in("most_discards", "exists_efm_charity"), Space(4, 6), 0, 12_000)
    found = chain.shrink(chain.objective.assess(chain.run(np.random.default_rng(0))))
    assert found.severity == (FOUND, 2)
    assert max(map(max, found.instance.values)) < 10


def test_an_indivisible_instance_without_an_mms_allocation_is_found():
    found = run_chain("lowest_ratio", "best_mms", Space(3, 9, divisible=0), None, seed=1)
    assert Fraction(39, 40) <= -found.severity.amount < 1


def test_a_violation_is_found_only_where_there_is_one():
    def search(space):
        objective = against("round_robin", NOTIONS["ef1m"])
        return objective.assess(Chain(objective, space, 0, 2000).run(np.random.default_rng(0)))

    assert not search(Space(3, 5)).report.ef1m
    assert search(Space(3, 5, divisible=0)).report.ef1m


def test_a_notion_is_held_against_an_allocation_after_its_pareto_improvement_too():
    objective = against("round_robin", find_notion("efx(alpha=9/10)"), pareto="improve")
    found = objective.assess(instance("9 9 1 / 9 9 1"))
    assert found.severity.kind == NOTHING
    found = objective.assess(instance("9 2 1 / 9 2 1"))
    assert (found.severity.kind, found.message[:13]) == (FOUND, "not 9/10-EFX:")


def test_a_verdict_that_an_inexact_share_leaves_open_is_no_violation():
    one, notion = instance("3 3 2 2 2 / 3 3 2 2 2"), NOTIONS["mms"]  # 5, of a share of 5 to 6
    assert against("round_robin", notion).assess(one).severity.kind == FOUND
    objective = against("round_robin", notion, epsilon="1/2")
    assert np.ma.is_masked(objective.run(one)[1].columns[notion.id])
    assert objective.assess(one).severity.kind == NOTHING


@pytest.mark.parametrize(
    ("table", "is_hit"), [("3d 1 / 3d 1", False), ("3 1 / 3 1", True), ("3d 1 / 3 1", True)]
)
def test_no_allocation_of_whole_goods_is_a_hit_only_if_no_cut_helps(table, is_hit):
    objective = Objective.built_in("none_exists", "exists(ef)")
    scorer = ExistenceScorer(objective, objective.question(2).problem(2, 2), most_miscounts=5)
    (score,) = scorer.scores(Population.copies_of(instance(table), 1), np.full(1, np.inf))
    assert (score == scorer.met) == is_hit


def test_the_price_of_ef1_for_two_agents_nears_its_supremum():
    question, space = "price(utilitarian,of=[ef1])", Space(2, 3, divisible=0)
    found = run_chain("highest", question, space, 2400, measure="value")
    assert 1.1 < found.value < Fraction(8, 7)
    assert found.value == subdiv.price("utilitarian", of=["ef1"])(found.instance).value


def test_the_highest_alpha_is_lowered_by_counting():
    space = Space(2, 3, divisible=0, zeros=False)
    found = run_chain("lowest", "highest(ef)", space, 800, index=4, measure="value")
    assert 0 < found.value < Fraction(1, 20)


@pytest.mark.parametrize(
    "measure", ["mms_ratio", "mms_ratio_upper", "discarded_goods", "utilitarian", "egalitarian"]
)
def test_an_exact_measure_is_what_its_column_rounds(measure):
    one, objective = (
        instance("7d 2 1 / 3 5d 3 / 0 0 0"),
        Objective.built_in("lowest", "mms_half", measure),
    )
    found = objective.assess(one)
    assert isinstance(found.value, Fraction)
    assert float(found.value) == pytest.approx(objective.run(one)[1].columns[measure][0])
    assert found.severity == (FOUND, -found.value)


def test_shrinking_keeps_the_goods_that_a_notion_names():
    chain = Chain(
        Objective.built_in("none_exists", "exists(cap(most=0,goods=[2]))"), Space(2, 5), 0
    )
    small = chain.shrink(chain.objective.assess(instance("5 6 7 8 9 / 9 8 7 6 5")))
    assert (small.status, len(small.instance.goods)) == ("none_exists", 3)


def test_a_chain_ends_no_better_off_than_its_start():
    start = instance("100 100 1 1 1 / 100 100 1 1 1 / 100 100 1 1 1")
    found = run_chain("lowest_ratio", "round_robin", Space(3, 5, divisible=0), 64, starts=[start])
    assert (found.instance, found.severity.amount) == (start, Fraction(-1, 3))


def test_linear_programs_turn_a_near_miss_into_the_exact_optimum():
    near = instance("97 103 101d / 99 104d 100")
    sharp = sharpen(near, Space(2, 3))
    assert subdiv.best_mms(near).value > subdiv.best_mms(sharp).value == Fraction(2, 3)


def test_shrinking_keeps_an_instance_bad_and_within_its_space():
    space, objective = (
        Space(2, 5, 0, zeros=False, identical=True),
        Objective.built_in("lowest_ratio", "round_robin"),
    )
    big = instance("9000 410 400 3 2 / 9000 410 400 3 2")
    small = shrink(big, lambda one: objective.assess(one).severity, space)
    assert small == instance("2 1 1 / 2 1 1")
