import random
from fractions import Fraction

import numpy as np
import pytest

from subdiv.shares import compute_shares
from subdiv.shares.open_share import OpenShare
from subdiv.shares.two_bundles import split_by_meeting, split_by_subset_sums
from tests.support.shares import Case, bounds_of, random_cases, true_share, uniform_case


@pytest.mark.parametrize("high", [3, 1000, 10**6, 10**9, 10**12])
@pytest.mark.parametrize("items", [1000, 1001])
def test_a_thousand_goods_split_evenly(high, items):
    case = uniform_case(0, 2, items, high)
    assert bounds_of(case, object if high > 10**9 else np.int64) == (sum(case.items) // 2,) * 2


def test_an_even_split_that_does_not_exist_is_refuted():
    tens = [10 * size for size in uniform_case(1, 2, 999, 100).items]
    tens[0] += 10 * (1 - sum(tens) // 10 % 2)
    share = (sum(tens) - 10) // 2 + 1
    assert bounds_of(Case([*tens, 1], 0, 2)) == (share, share)


def test_nearly_equal_goods_in_odd_number():
    rng = random.Random(2)
    items = sorted(10**6 + rng.randint(0, 100) for _ in range(1001))
    assert bounds_of(Case(items, 0, 2)) == (sum(items[501:]),) * 2


def test_subset_sums_equal_brute_force():
    cases = [case for case in random_cases(3, 200) if any(case.items)]
    assert len(cases) > 150
    for case in cases:
        sizes = sorted(filter(None, case.items), reverse=True)
        bounds = OpenShare(sizes, case.divisible_value, 2, [0] * len(sizes), Fraction(10**9))
        split_by_subset_sums(bounds, node_budget=10**7)
        assert bounds.lower == bounds.upper == true_share(case._replace(bundles=2))


def test_subset_sums_keep_to_the_budget():
    bounds = OpenShare([10**6 + 1, 10**6], 0, 2, [0, 0], Fraction(10**6))
    split_by_subset_sums(bounds, node_budget=10)
    assert (bounds.lower, bounds.upper) == (0, 10**6)


@pytest.mark.parametrize("unit", [1, 2**55, 10**30])
def test_meeting_equals_brute_force(unit):
    cases = [case for case in random_cases(4, 200) if case.items]
    assert len(cases) > 150
    for case in cases:
        sizes = sorted((size * unit + 1 for size in case.items), reverse=True)
        case = Case(sizes, case.divisible_value * unit, 2)
        bounds = OpenShare(sizes, case.divisible_value, 2, [0] * len(sizes), Fraction(10**50))
        split_by_meeting(bounds, node_budget=10**7)
        assert bounds.lower == bounds.upper == true_share(case)


def test_a_share_of_large_values_is_the_best_of_all_subsets():
    case = uniform_case(0, 2, 23, 2**48)
    sums = np.zeros(1, np.int64)
    for size in case.items[1:]:
        sums = np.concatenate([sums, sums + size])
    share = np.minimum(sums, sum(case.items) - sums).max()
    assert bounds_of(case) == (share, share)


@pytest.mark.parametrize(
    ("items", "bits", "divisible_value"),
    [(25, 48, 0), (30, 30, 0), (32, 48, 7), (40, 48, 0), (26, 90, 0)],
)
def test_a_planted_split_is_found(items, bits, divisible_value):
    """All sizes are even but the last, which leaves the bundles 1 apart."""
    sizes = [2 * size for size in uniform_case(items, 2, items - 1, 2 ** (bits - 1)).items]
    sizes.append(abs(sum(sizes[::2]) - sum(sizes[1::2])) + 1)
    share = Fraction(sum(sizes) + divisible_value, 2) if divisible_value else sum(sizes) // 2
    dtype = np.int64 if bits < 55 else object
    assert bounds_of(Case(sizes, divisible_value, 2), dtype) == (share, share)


def test_a_share_does_not_depend_on_the_rest_of_its_batch():
    rng = np.random.default_rng(0)
    value = rng.integers(1, [[[2**48], [1000]], [[1000], [2**48]]], (2, 2, 25))

    def shares(table):
        return compute_shares(table, table < 0, np.argsort(-table, kind="stable"))

    together = shares(value)
    for row, agent in np.ndindex(2, 2):
        alone = shares(value[row, [agent, agent]][None])
        for one, other in zip(together, alone, strict=True):
            assert np.array_equal(one[row, agent], other[0, 0])


def test_meeting_keeps_to_the_budget():
    lower, upper = bounds_of(uniform_case(0, 2, 40, 2**48), node_budget=200_000)
    assert lower < upper
