"""z3 on unknown parts, against the tuned solvers and against cases worked by hand."""

import random
from collections import Counter
from fractions import Fraction

import pytest

import subdiv
from subdiv.model.answers import Answers
from subdiv.model.batch import Batch
from subdiv.solvers.ef1m_pareto import search_fair_and_optimal


@subdiv.notion
def my_ef1m(me, mine, theirs):
    return me.value(mine) + me.best(theirs) >= me.value(theirs)


@subdiv.notion
def my_efm(me, mine, theirs):
    envy = me.value(theirs) - me.value(mine)
    return (envy <= 0) | (~me.can_divide(theirs) & (envy <= me.best(theirs)))


@subdiv.notion
def my_efxm(me, mine, theirs):
    envy = me.value(theirs) - me.value(mine)
    return ~((envy > 0) & (me.can_divide(theirs) | (envy > me.worst(theirs))))


@subdiv.notion
def my_ef(me, mine, theirs):
    return me.value(mine) >= me.value(theirs)


@subdiv.notion
def my_mms(me, mine, alpha=1):
    return me.value(mine) >= alpha * me.mms


COPIES = {"ef": my_ef, "efxm": my_efxm, "efm": my_efm, "ef1m": my_ef1m}


def draw_instance(rng, most_goods=4):
    """Half are changes to the instance of Theorem 4.4, near which the answer may be no."""
    agents, goods = rng.randint(2, 3), rng.randint(2, most_goods)
    values = [[rng.choice([0, 2, 3, 4, "9/2"]) for _ in range(goods)] for _ in range(agents)]
    divisible = [[rng.random() < 0.4 for _ in range(goods)] for _ in range(agents)]
    if rng.random() < 0.5:
        values = [[20, 10, 20, 1], [20, 20, 10, 1]]
        divisible = [[0, 1, 0, 1], [0, 0, 1, rng.random() < 0.7]]
        values[rng.randrange(2)][rng.randrange(4)] += rng.choice([1, 2, 9])
    elif rng.random() < 0.3:
        cake = subdiv.Density([rng.randint(1, 4), rng.randint(1, 4)], ["1/3"])
        values[0][0], divisible[0][0] = cake, True
    return subdiv.Instance(values, divisible)


@pytest.mark.parametrize("name", COPIES)
def test_own_copies_give_the_tuned_solvers_answers(name):
    rng, seen = random.Random(name), Counter()
    for _ in range(50):
        instance, discards = draw_instance(rng), rng.randint(0, 2)
        tuned = subdiv.find_non_wasteful(instance, name, max_discarded=discards)
        own = subdiv.exists(COPIES[name], "non_wasteful", discards=discards)(instance)
        assert (own.status, own.value) == (tuned.status, tuned.value), instance
        if own.status == "ok":
            report = subdiv.check(instance, own.allocation)
            assert getattr(report, name)
            assert (report.non_wasteful, report.discarded_goods) == (True, own.value)
        seen[own.branch, own.value] += 1
    assert seen["z3", 0]
    assert name == "ef1m" or seen["z3", 1] + seen["walk", 1]
    assert name == "ef1m" or seen["z3", None]


@pytest.mark.parametrize("name", ["ef", "efm", "ef1m"])
def test_pareto_optimality_with_shared_goods(name):
    rng, seen = random.Random(name), Counter()
    for _ in range(30):
        instance = draw_instance(rng, 3)
        answers = Answers.empty(Batch.of(instance))
        search_fair_and_optimal(answers, 0, name, None)
        own = subdiv.exists(COPIES[name], "pareto_optimal")(instance)
        assert own.status == answers.finding().status, instance
        assert own.status != "ok" or subdiv.is_pareto_optimal(instance, own.allocation)
        seen[own.branch, own.status] += 1
    assert seen["z3", "ok"]
    assert name == "ef1m" or seen["z3", "none_exists"]


def test_the_highest_alpha_of_an_own_mms_is_the_best_ratio():
    rng, branches = random.Random(0), set()
    for _ in range(30):
        instance = draw_instance(rng)
        own, tuned = subdiv.highest(my_mms)(instance), subdiv.highest("mms")(instance)
        assert own.value == tuned.value == subdiv.best_mms(instance).value
        branches |= {own.branch, tuned.branch}
    assert branches == {"walk", "z3", "search"}


def test_the_most_welfare_has_a_price_of_one():
    rng = random.Random(1)
    for _ in range(25):
        question = subdiv.price("utilitarian", of=[{"name": "ef", "alpha": 0}])
        assert question(draw_instance(rng)).value == 1


def test_the_walk_says_no_only_where_nothing_can_be_cut():
    shared, alone = (subdiv.Instance([[2], [2]], [[True], [flag]]) for flag in (True, False))
    assert subdiv.exists(my_ef)(shared).allocation == subdiv.Allocation([["1/2"], ["1/2"]])
    assert subdiv.exists(my_ef)(alone).status == "none_exists"


def test_an_optimum_that_is_not_attained_says_so():
    # The divider may have any part short of all, which is worthless to the other.
    instance = subdiv.Instance([[2], [2]], [[True], [False]])
    finding = subdiv.highest("utilitarian", subject_to=["ef"], discards=1)(instance)
    assert (finding.status, finding.value, finding.branch) == ("ok", 1, "z3_not_attained")
    assert "arbitrarily close" in finding.message
    assert 1 - Fraction(1, 10**8) < finding.allocation.shares[0][0] < 1


def test_alpha_times_an_unknown_part_is_exact_or_bounded():
    # The first has the house and x of the land: (1 + x) / (1 - x) = (1 - x) / x at x = 1/3.
    rational = subdiv.highest("ef")(subdiv.Instance([[1, 1], [0, 1]], [[0, 1], [0, 1]]))
    assert (rational.status, rational.value) == ("ok", 2)
    # She also envies a third: (1 + x) / 4 = (1 - x) / x at an alpha of (sqrt(41) - 3) / 8.
    instance = subdiv.Instance([[1, 1, 4], [0, 1, 0], [0, 0, 1]], [[0, 1, 0]] * 3)
    irrational = subdiv.highest("ef")(instance)
    assert irrational.status == "undecided"
    assert "at least 0.425390529679 and below 0.425390529680" in irrational.message


def test_what_z3_cannot_encode_is_named():
    finding = subdiv.exists("pmms")(subdiv.Instance([[2], [2]], divisible=True))
    assert finding.status == "undecided"
    assert finding.message.startswith("z3 cannot encode pmms, as maximin(mine | theirs, 2) is")
