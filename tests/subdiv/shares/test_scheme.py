import math
import random
from dataclasses import replace
from fractions import Fraction

import pytest

from subdiv.errors import InputError
from subdiv.shares import dynamic_program, scheme
from subdiv.shares.dynamic_program import DynamicProgram
from subdiv.shares.open_share import OpenShare
from subdiv.shares.relaxation import Prices, Relaxation
from subdiv.shares.rounding import LOSS, round_up
from subdiv.shares.scheme import narrow, narrow_few_sizes
from tests.support.shares import Case, bounds_of, level_of, random_cases, true_share, uniform_case

EPSILONS = [Fraction(9, 10), Fraction(1, 3), Fraction(1, 20), Fraction(1, 1000)]


def blank_share(case):
    """No partition to speak of, and no upper bound but the total."""
    sizes = sorted(filter(None, case.items), reverse=True)
    total = Fraction(sum(sizes) + case.divisible_value)
    return OpenShare(sizes, case.divisible_value, case.bundles, [0] * len(sizes), total)


def positive_shares(seed, count):
    cases = random_cases(seed, count, most_items=9, most_bundles=4)
    shares = [(case, true_share(case)) for case in cases]
    positive = [(case, share) for case, share in shares if share > 0]
    assert len(positive) > count / 2
    return positive


@pytest.mark.parametrize("epsilon", EPSILONS)
@pytest.mark.parametrize("relax", [False, True])
def test_the_scheme_by_itself_brackets_the_share(epsilon, relax, monkeypatch):
    if not relax:  # the dynamic program then does all the work
        monkeypatch.setattr(scheme, "_ATTEMPTS", ())
    for case in random_cases(epsilon.denominator, 150, most_items=8, most_bundles=4):
        bounds = blank_share(case)
        narrow(bounds, epsilon)
        lower = level_of(case._replace(items=bounds.sizes), bounds.partition)
        assert (1 - epsilon) * bounds.upper <= lower <= true_share(case) <= bounds.upper, case


@pytest.mark.parametrize("epsilon", EPSILONS)
def test_the_dynamic_program_reaches_the_share_and_loses_no_more_than_promised(epsilon):
    refuted = 0
    for case, share in positive_shares(1, 120):
        bounds = blank_share(case)
        for target in (share, share * (1 + epsilon / 2), share * (1 + 2 * epsilon)):
            rounded = round_up(bounds, target, epsilon)
            bundles = DynamicProgram(rounded, Prices.by_size(rounded)).solve()
            if bundles is None:
                assert target > share, case
                refuted += 1
            else:
                partition = bounds.complete_greedily(rounded.place(bundles))
                assert bounds.level_of(partition) >= (1 - LOSS * epsilon) * target, case
    assert refuted


@pytest.mark.parametrize("most_steps", [None, 7])
def test_prices_never_refute_or_hide_a_reachable_target(most_steps):
    for case, share in positive_shares(2, 150):
        rounded = round_up(blank_share(case), share, Fraction(1, 10), most_steps)
        prices, _ = Relaxation(rounded).solve(rounded.counts, rounded.bundles)
        assert prices.surplus(rounded.counts, rounded.divisible_value, rounded.bundles) >= 0, case
        assert DynamicProgram(rounded, prices).solve() is not None, case


@pytest.mark.parametrize("epsilon", [Fraction(1, 2), Fraction(1, 20)])
def test_the_rounded_problem_does_not_grow_with_the_values_or_the_goods(epsilon):
    bounds = blank_share(uniform_case(0, 2000, 5000, high=10**30))
    rounded = round_up(bounds, bounds.upper / 2000, epsilon)
    assert len(rounded.sizes) <= 3 / epsilon * math.log(4 / epsilon)
    assert rounded.target <= 64 / epsilon**2


def test_few_values_are_bracketed_and_mostly_closed():
    cases = [(case, share) for case, share in positive_shares(3, 200) if share < 1000]
    closed = 0
    for case, share in cases:
        bounds = blank_share(case)
        bounds.offer(bounds.complete_greedily({}))
        narrow_few_sizes(bounds)
        assert bounds.lower <= share <= bounds.upper, case
        closed += bounds.lower == bounds.upper
    assert closed > 0.9 * len(cases)


@pytest.mark.parametrize("epsilon", [Fraction(1, 10), Fraction(1, 100), Fraction(1, 10**9)])
@pytest.mark.parametrize("budget", [0, None])
def test_epsilon_holds_whatever_the_budget(epsilon, budget):
    for case in random_cases(4, 100, most_items=8, most_bundles=3):
        lower, upper = bounds_of(case, epsilon=epsilon, node_budget=budget)
        assert (1 - epsilon) * upper <= lower <= true_share(case) <= upper, case


@pytest.mark.parametrize(("bundles", "items"), [(20, 50), (100, 250), (100, 1000)])
@pytest.mark.parametrize("values", [range(1, 1001), range(300, 700), (200, 330, 510)])
@pytest.mark.parametrize("budget", [0, None])
def test_awkward_sizes_end(bundles, items, values, budget):
    case = Case(random.Random(0).choices(values, k=items), 0, bundles)
    lower, upper = bounds_of(case, epsilon=Fraction(1, 20), node_budget=budget)
    assert lower >= Fraction(19, 20) * upper


def test_the_scheme_takes_huge_values():
    case = Case([10**40 * size + 1 for size in (3, 3, 2, 2, 2)], 0, 2)
    lower, upper = bounds_of(case, object, epsilon=Fraction(1, 20), node_budget=0)
    assert lower == true_share(case) <= upper


def test_a_hopeless_epsilon_is_refused_with_the_ways_on(monkeypatch):
    monkeypatch.setattr(dynamic_program, "MOST_WORK", 1000)
    with pytest.raises(InputError, match=r"epsilon is too small.*Raise epsilon"):
        bounds_of(uniform_case(0, 4, 14, high=10**6), epsilon=Fraction(1, 10**6), node_budget=0)


def test_the_relaxation_converges_with_many_classes():
    bounds = blank_share(uniform_case(0, 100, 218))
    rounded = round_up(bounds, bounds.upper / 100 + 3, Fraction(1, 100), 8192)
    rounded = replace(rounded, divisible_value=10**6)  # so that no refutation ends it early
    prices, mix = Relaxation(rounded).solve(rounded.counts, 100)
    proven = -prices.surplus(rounded.counts, 0, 100) / prices.of_shortfall
    reached = sum(copies * rounded.shortfall(bundle) for copies, bundle in mix)
    assert reached == pytest.approx(proven, rel=1e-3)  # the counts are perturbed a little


def test_the_greedy_start_reaches_half_the_share():
    """The number of rounds rests on this."""
    for case, share in positive_shares(5, 300):
        bounds = blank_share(case)
        assert 2 * bounds.level_of(bounds.complete_greedily({})) >= share, case
