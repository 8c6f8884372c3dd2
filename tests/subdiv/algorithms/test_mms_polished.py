from fractions import Fraction

import numpy as np
import pytest

import subdiv
from subdiv.engine.registry import ALGORITHMS
from subdiv.engine.study import Study
from subdiv.model.batch import Batch
from subdiv.model.segments import common_edges, to_ticks
from tests.support import samples


def strongest_mms_algorithm(agents):
    return {2: "mms_two_agents", 3: "mms_three_agents"}.get(agents, "mms_half")


def ratio(instance, algorithm):
    return subdiv.check(instance, subdiv.allocate(instance, algorithm)).mms_ratio


@pytest.mark.parametrize("cakes", [False, True])
def test_it_is_never_below_the_guaranteed_algorithm(cakes):
    checked = 0
    for values, divisible in samples.random_instances(11, 80, cakes=cakes):
        instance = samples.build(values, divisible)
        guaranteed = ratio(instance, strongest_mms_algorithm(len(values)))
        if guaranteed is not None:
            assert ratio(instance, "mms_polished") >= guaranteed
            checked += 1
    assert checked >= 40


@pytest.mark.parametrize(("agents", "goods"), [(2, 3), (3, 5), (4, 7), (5, 12)])
def test_it_is_never_below_it_in_whole_ticks_nor_below_round_robin(agents, goods):
    rng = np.random.default_rng(agents)
    size = (2000, agents, goods)
    study = Study(Batch(rng.integers(80, 101, size), rng.random(size) < 0.4))
    polished = study.run("mms_polished").columns
    assert polished["guarantee_met"].all()
    guaranteed = study.run(strongest_mms_algorithm(agents)).columns["mms_ratio"]
    assert (polished["mms_ratio"] >= guaranteed).all()
    turns = study.run("round_robin").columns["mms_ratio"]
    assert (polished["mms_ratio"] >= turns).all()
    assert polished["mms_ratio"].mean() > turns.mean()


@pytest.mark.parametrize(
    ("text", "best"),
    [
        (".6 .6 .6 .6d .6d / .6d .6d .6 .6 .6 / .6d .6 .6d .6 .6", Fraction(9, 10)),
        ("2 2 2d / 2 2d 2", Fraction(2, 3)),
        ("17d 2 / 17d 2", 1),
        # A chain of two shared goods: at ratio t the outer agents take t/3 each of theirs, and
        # the middle one, whose share is 17/3, is left with 17 - 17t/3.
        ("1d 0 / 8d 9d / 0 1d", Fraction(3, 2)),
    ],
)
def test_single_instances_get_exact_cuts(text, best):
    assert ratio(samples.instance(text), "mms_polished") == best


@pytest.mark.parametrize("segments", [1, 3])
def test_single_instances_get_few_cuts_and_no_less_than_in_whole_ticks(segments):
    rng = np.random.default_rng(segments)
    cakes = rng.integers(5, 9, (12, 4, 4, segments))
    batch = Batch(cakes.sum(axis=3), rng.random((12, 4, 4)) < 0.9, cakes)
    for instance in map(batch.instance, range(len(batch))):
        allocation = subdiv.allocate(instance, "mms_polished")
        report = subdiv.check(instance, allocation)
        assert report.meets(ALGORITHMS["mms_polished"].guarantee)
        held, _ = to_ticks(allocation, common_edges(instance))
        assert ((held > 0).sum(axis=0) - 1).sum() <= 3
        in_ticks = Study(Batch.of(instance)).run("mms_polished").allocation(0)
        assert report.mms_ratio >= subdiv.check(instance, in_ticks).mms_ratio


@pytest.mark.parametrize(("agents", "distinct_rows"), [(2, 2), (4, 1)])
def test_it_gives_full_shares_where_cut_and_choose_would(agents, distinct_rows):
    """Two agents who agree on what is divisible, or any number who agree on everything."""
    rng = np.random.default_rng(agents)
    size = (3000, agents, 12)
    values = rng.integers(1, 1001, (3000, 1, 12)) + rng.integers(0, 20, (3000, distinct_rows, 12))
    divisible = rng.random((3000, 1, 12)) < 0.1
    batch = Batch(np.broadcast_to(values, size), np.broadcast_to(divisible, size))
    columns = Study(batch).run("mms_polished").columns
    assert columns["guarantee_met"].all()
    assert columns["mms_ratio"].min() > 1 - 1e-5  # rounding may cost a few ticks


def test_cakes_go_to_those_who_prize_each_part():
    left, right = subdiv.Density([9, 1], ["1/2"]), subdiv.Density([1, 9], ["1/2"])
    assert ratio(subdiv.Instance([[right], [left]]), "mms_polished") == Fraction(9, 5)


def test_with_more_agents_than_goods_nobody_gets_two():
    shares = subdiv.allocate(samples.instance("3 2 / 3 2 / 3 2"), "mms_polished").shares
    assert sorted(map(sum, shares)) == [0, 1, 1]


def test_an_agent_with_a_zero_share_gets_what_the_others_can_spare():
    instance = samples.instance("5 5 5 0 0 0 / 1 0 0 9 1 1 / 0 0 0 0 1 1")
    assert subdiv.check(instance, subdiv.allocate(instance, "mms_polished")).utilities[2] > 0


def test_a_large_instance_is_balanced_too():
    rng = np.random.default_rng(0)
    instance = subdiv.Instance(rng.integers(1, 1001, (6, 50)), rng.random((6, 50)) < 0.2)
    report = subdiv.check(instance, subdiv.allocate(instance, "mms_polished"))
    assert report.non_wasteful
    assert report.mms_ratio > ratio(instance, "round_robin")
