from fractions import Fraction

import numpy as np
import pytest

from subdiv.shares import compute_shares
from subdiv.shares.bracket import Bracket
from subdiv.shares.meet_in_the_middle import split_by_meeting
from tests.support.shares import Case, bounds_of, random_cases, true_share, uniform_case


@pytest.mark.parametrize("unit", [1, 2**55, 10**30])
def test_meeting_equals_brute_force(unit):
    for case in random_cases(4, 200):
        sizes = sorted((size * unit + 1 for size in case.items), reverse=True)
        if sizes:
            case = Case(sizes, case.water * unit, 2)
            bracket = Bracket(sizes, case.water, 2, [0] * len(sizes), Fraction(10**50))
            split_by_meeting(bracket)
            assert bracket.lower == bracket.upper == true_share(case)


def test_a_share_of_large_values_is_the_best_of_all_subsets():
    case = uniform_case(0, 2, 23, 2**48)
    sums = np.zeros(1, np.int64)
    for size in case.items[1:]:
        sums = np.concatenate([sums, sums + size])
    share = np.minimum(sums, sum(case.items) - sums).max()
    assert bounds_of(case) == (share, share)


@pytest.mark.parametrize(
    ("items", "bits", "water"), [(25, 48, 0), (30, 30, 0), (32, 48, 7), (40, 48, 0), (26, 90, 0)]
)
def test_a_planted_split_is_found(items, bits, water):
    """All sizes are even but the last, which leaves the bundles 1 apart."""
    sizes = [2 * size for size in uniform_case(items, 2, items - 1, 2 ** (bits - 1)).items]
    sizes.append(abs(sum(sizes[::2]) - sum(sizes[1::2])) + 1)
    share = Fraction(sum(sizes) + water, 2) if water else sum(sizes) // 2
    dtype = np.int64 if bits < 55 else object
    assert bounds_of(Case(sizes, water, 2), dtype) == (share, share)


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
