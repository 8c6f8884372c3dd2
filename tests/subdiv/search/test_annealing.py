from fractions import Fraction
from itertools import product

import numpy as np
import pytest

import subdiv
from subdiv.kernels.compiler import compiled
from subdiv.search.annealing import Chain
from subdiv.search.counting import count_fair, count_reaching
from subdiv.search.partitions import planted_walkers, sharpen
from subdiv.search.shrinking import shrink
from subdiv.search.space import CHANGES, DICE_PER_CHANGE, Space, propose
from subdiv.search.targets import FOUND, Target, notion_as_guarantee
from subdiv.solvers.searches.envy import NOTION_CODES
from tests.support import oracle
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


def walk(space, rules, walkers, steps):
    rng = np.random.default_rng(0)
    for _ in range(steps):
        moved = walkers.take(np.arange(len(walkers.values)))
        dice = rng.random((len(moved.values), CHANGES, DICE_PER_CHANGE))
        compiled(propose)(walkers, rules, dice, moved)
        yield (walkers := moved)


def run_chain(goal, algorithm, space, evaluations, index=0, seed=0, **fields):
    target = Target.built_in(goal, algorithm)
    found = Chain(target, space, index, evaluations, **fields).run(np.random.default_rng(seed))
    return target.assess(found)


@pytest.mark.parametrize("space", SPACES, ids=range(len(SPACES)))
def test_moves_stay_within_the_space_and_reach_much_of_it(space):
    rules = space.rules(top=5)
    start = space.random_walkers(rules, 2, np.random.default_rng(0))
    seen = [each.instance(0) for each in (start, *walk(space, rules, start, 150))]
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
    rules = space.rules(top=60, planted=True)
    start = planted_walkers(space, rules, 4, np.random.default_rng(0))
    for walkers in (start, *walk(space, rules, start, 300)):
        for bundle in range(3):
            assert ((walkers.values * (walkers.bundle_of == bundle)).sum(axis=2) == 60).all()
        assert (walkers.values >= 0).all()
    assert (walkers.bundle_of != start.bundle_of).any()


def count_of(walkers, notion, discards, pareto=False):
    counts, limits = np.zeros(len(walkers.values)), np.full(len(walkers.values), np.inf)
    arguments = NOTION_CODES[notion], discards, pareto, limits, counts
    compiled(count_fair)(walkers.values, walkers.divisible, *arguments)
    return counts


def hard_walkers(agents, goods, most_shared, count):
    space = Space(agents, goods, divisible=0.5)
    rules = space.rules(top=3, most_shared=most_shared)
    start = space.random_walkers(rules, count, np.random.default_rng(1))
    *_, walkers = walk(space, rules, start, 3)
    return walkers


@pytest.mark.parametrize(("notion", "discards"), [("ef", 0), ("ef", 1), ("efxm", 0), ("efm", 0)])
@pytest.mark.parametrize("most_shared", [0, 1])
def test_a_count_of_fair_allocations_agrees_with_the_solver(notion, discards, most_shared):
    walkers = hard_walkers(3, 4, most_shared, 1500)
    counts = count_of(walkers, notion, discards)
    answers = set()
    for row in [*np.flatnonzero(counts == 0)[:8], *np.argsort(np.where(counts, counts, 99))[:15]]:
        one = walkers.instance(row)
        exists = subdiv.find_non_wasteful(one, notion, max_discarded=discards).status == "ok"
        is_shared = np.sum(one.divisible, axis=0).max() > 1
        assert exists == (counts[row] > 0) or (exists and is_shared), one
        answers.add(exists)
    assert answers == {True, False}


def test_the_count_with_pareto_optimality_is_that_of_brute_force():
    walkers = hard_walkers(2, 4, 0, 12)
    for row, count in enumerate(count_of(walkers, "ef1m", 0, pareto=True)):
        one, passing = walkers.instance(row), 0
        valued = [good for good in range(4) if walkers.values[row, :, good].any()]
        tables = [
            [
                [int((good, agent) in zip(valued, owners, strict=True)) for good in range(4)]
                for agent in range(2)
            ]
            for owners in product(range(2), repeat=len(valued))
        ]
        utilities = (np.array(tables) * walkers.values[row]).sum(axis=2)
        for table, has in zip(tables, utilities, strict=True):
            is_dominated = ((utilities >= has).all(axis=1) & (utilities > has).any(axis=1)).any()
            is_fair = oracle.verdicts(one.values, one.divisible, oracle.pieces_of(table))["ef1m"]
            passing += is_fair and not is_dominated
        assert 0 < passing <= count <= 3.5 * passing + 1e-6


@pytest.mark.parametrize("agents", [2, 3, 4])
def test_the_count_of_allocations_that_reach_floors_is_that_of_brute_force(agents):
    rng = np.random.default_rng(agents)
    values, floors = (
        rng.integers(0, 5, (30, agents, 5)),
        rng.integers(0, 16 // agents + 2, (30, agents)),
    )
    counts = np.zeros(30)
    compiled(count_reaching)(values.astype(float), floors.astype(float), counts)
    holds = np.array(list(product(range(agents), repeat=5)))[:, None] == np.arange(agents)[:, None]
    worth, due = (values[:, None] * holds).sum(axis=3), floors[:, None]
    room = np.where(due > 0, np.minimum(worth / np.maximum(due, 1) - 1, 0.25), 0.25)
    expected = np.where(worth >= due, 1 + 10 * room, 0).prod(axis=2).sum(axis=1)
    assert counts == pytest.approx(expected, rel=1e-6)
    assert 0 < np.count_nonzero(counts) < 30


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
    chain = Chain(Target.built_in("most_discards", "exists_efm_charity"), Space(4, 6), 0, 12_000)
    found = chain.shrink(chain.target.assess(chain.run(np.random.default_rng(0))))
    assert found.severity == (FOUND, 2)
    assert max(map(max, found.instance.values)) < 10


def test_an_indivisible_instance_without_an_mms_allocation_is_found():
    found = run_chain("lowest_ratio", "best_mms", Space(3, 9, divisible=0), None, seed=1)
    assert Fraction(39, 40) <= -found.severity.amount < 1


def test_a_violation_is_found_only_where_there_is_one():
    def search(space):
        target = Target("violation", "round_robin", notion_as_guarantee("ef1m"))
        return target.assess(Chain(target, space, 0, 2000).run(np.random.default_rng(0)))

    assert not search(Space(3, 5)).report.ef1m
    assert search(Space(3, 5, divisible=0)).report.ef1m


def test_a_chain_ends_no_better_off_than_its_start():
    start = instance("100 100 1 1 1 / 100 100 1 1 1 / 100 100 1 1 1")
    found = run_chain("lowest_ratio", "round_robin", Space(3, 5, divisible=0), 64, starts=[start])
    assert (found.instance, found.severity.amount) == (start, Fraction(-1, 3))


def test_linear_programs_turn_a_near_miss_into_the_exact_optimum():
    near = instance("97 103 101d / 99 104d 100")
    sharp = sharpen(near, Space(2, 3))
    assert subdiv.best_mms(near).value > subdiv.best_mms(sharp).value == Fraction(2, 3)


def test_shrinking_keeps_an_instance_bad_and_within_its_space():
    space, target = (
        Space(2, 5, 0, zeros=False, identical=True),
        Target.built_in("lowest_ratio", "round_robin"),
    )
    big = instance("9000 410 400 3 2 / 9000 410 400 3 2")
    small = shrink(big, lambda one: target.assess(one).severity, space)
    assert small == instance("2 1 1 / 2 1 1")
