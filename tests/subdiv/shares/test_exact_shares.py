import itertools
import random
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

from subdiv.shares import compute_shares, runner
from tests.support.shares import (
    Case,
    bounds_of,
    random_cases,
    shares_of,
    true_share,
    uniform_case,
)


def same_tables(first, second):
    return all(a.tolist() == b.tolist() for a, b in zip(first, second, strict=True))


def random_batch(seed, shape, high=1000):
    rng = np.random.default_rng(seed)
    value = rng.integers(0, high, shape)
    return value, (rng.random(shape) < 0.05) & (value > 0), np.argsort(-value, kind="stable")


def can_reach(case, target):
    """A second opinion for more items: the least shortfall of every subset, bundle by bundle."""
    # Each subset is a bit mask. `bundle` and `others` list all pairs of disjoint subsets.
    load = bundle = others = np.zeros(1, np.int64)
    for item, size in enumerate(case.items):
        load = np.concatenate([load, load + size * target.denominator])
        bundle = np.concatenate([bundle, bundle + 2**item, bundle])
        others = np.concatenate([others, others, others + 2**item])
    shortfall = np.maximum(target.numerator - load, 0)
    least = shortfall
    for _ in range(case.bundles - 1):
        with_one_more = np.full(len(load), np.iinfo(np.int64).max)
        np.minimum.at(with_one_more, bundle + others, shortfall[bundle] + least[others])
        least = with_one_more
    return least[-1] <= case.divisible_value * target.denominator


def test_shares_equal_brute_force():
    for case in random_cases(0, 800, most_items=8):
        share = true_share(case)
        assert bounds_of(case) == (share, share), case


def test_shares_with_many_duplicates_equal_brute_force():
    rng = random.Random(1)
    for _ in range(100):
        values = [rng.randint(2, 14) for _ in range(3)]
        items = rng.choices(values, k=rng.randint(10, 15))
        case = Case(items, rng.choice([0, 0, 1, 3, 7]), rng.randint(4, 6))
        share = true_share(case)
        assert bounds_of(case) == (share, share), case


@pytest.mark.parametrize("seed", range(8))
def test_no_partition_of_twelve_items_beats_the_share(seed):
    case = uniform_case(seed, 4 + seed % 2, 12, high=60, divisible_value=seed // 4 * 5)
    lower, upper = bounds_of(case)
    assert lower == upper
    assert can_reach(case, lower)
    assert not can_reach(case, lower + Fraction(1, 25))


@pytest.mark.parametrize("divisible_value", [0, 1, 37])
def test_planted_partitions_are_found(divisible_value):
    rng = random.Random(divisible_value)
    for _ in range(30):
        worths = [1000 - divisible_value, *[1000] * 7]
        cuts = [[0, *sorted(rng.sample(range(1, worth), 2)), worth] for worth in worths]
        items = [b - a for points in cuts for a, b in itertools.pairwise(points)]
        assert bounds_of(Case(items, divisible_value, 8)) == (1000, 1000)


@pytest.mark.parametrize(
    ("case", "share"),
    [
        (Case([1, 16, 23, 26, 4, 10, 12, 19, 9], 0, 3), 40),  # Feige, Sapir and Tauber
        (Case([100] * 4 + [1] * 4, 100, 3), 152),
        (Case([], 10, 3), Fraction(10, 3)),
        (Case([5, 7], 0, 3), 0),
        (Case([7, 6, 4, 4, 3], 0, 2), 11),  # the example of bin_completion.py
        (Case([7, 6, 4, 4, 3], 1, 2), 12),
        (Case([5, 7], 1, 4), Fraction(1, 2)),
        (Case([0, 3, 4], 2, 1), 9),
        (Case([7] * 301, 3, 100), 21 + Fraction(3, 99)),
    ],
)
def test_known_shares(case, share):
    assert bounds_of(case) == (share, share)


@pytest.mark.parametrize("shape", [(0, 3, 4), (2, 3, 0), (0, 1, 0)])
@pytest.mark.parametrize("compile", [True, False])
def test_empty_batches_and_no_goods(shape, compile):
    shares = compute_shares(*random_batch(0, shape), compile=compile)
    assert shares.bundle_of.shape == shape
    assert shares.lower.shape == shape[:2]
    assert not shares.upper.any()


@pytest.mark.parametrize("budget", [0, 1, 5, 40])
def test_a_spent_budget_leaves_proven_bounds(budget):
    inexact = 0
    for case in random_cases(budget, 300, most_items=9, most_bundles=3):
        lower, upper = bounds_of(case, node_budget=budget)
        assert lower <= true_share(case) <= upper, case
        inexact += lower < upper
    assert inexact


def test_bounds_hold_whenever_the_budget_ends():
    for seed in range(12):
        case = uniform_case(seed, 7, 22, divisible_value=seed % 2 * 9)
        share, upper = bounds_of(case, node_budget=10**30)
        assert share == upper
        for budget in (30, 300, 3000, 30000):
            lower, upper = bounds_of(case, node_budget=budget)
            assert lower <= share <= upper


@pytest.mark.parametrize("budget", [None, 50, 5000])
def test_the_order_of_goods_changes_no_bound(budget):
    for seed in range(20):
        case = uniform_case(seed, 6, 20, high=200, divisible_value=seed % 2 * 20)
        shuffled = case._replace(items=random.Random(seed).sample(case.items, 20))
        assert bounds_of(case, node_budget=budget) == bounds_of(shuffled, node_budget=budget)


@pytest.mark.parametrize("options", [{}, {"node_budget": 200}, {"epsilon": Fraction(1, 100)}])
def test_compiled_and_uncompiled_results_are_identical(options):
    value, divisible, ranking = random_batch(0, (8, 5, 16))
    compiled = compute_shares(value, divisible, ranking, **options)
    for dtype in (np.int64, object):
        plain = compute_shares(value.astype(dtype), divisible, ranking, compile=False, **options)
        assert plain.lower.dtype == plain.upper_divisor.dtype == dtype
        assert same_tables(compiled, plain)


def test_neither_pauses_nor_other_rows_change_a_result(monkeypatch):
    batch = random_batch(1, (6, 7, 20))
    whole = compute_shares(*batch, node_budget=3000)
    monkeypatch.setattr(runner, "_NODES_PER_CALL", 37)
    for row in range(6):
        alone = compute_shares(*(table[row : row + 1] for table in batch), node_budget=3000)
        assert same_tables(alone, [table[row : row + 1] for table in whole])


def test_costly_rows_are_compiled_where_they_fit(monkeypatch):
    value, divisible, ranking = random_batch(2, (1, 6, 17))
    expected = compute_shares(value, divisible, ranking)
    # From far inside 64 bits, through the very edge, to far outside.
    edge = [(2**62 - 1) // (6 * int(row.sum())) for row in value[0]]
    factors = [1, 10**6, edge[2], edge[3] + 1, edge[4] * 4, 10**30]
    scaled = value[0].astype(object) * np.array(factors, object)[:, None]
    agents = runner.Agents(scaled, divisible[0], ranking[0])
    monkeypatch.setattr(runner, "_NODES_PER_UNCOMPILED_CALL", 20)
    steps = itertools.count()
    monkeypatch.setattr(runner, "pays_to_compile", lambda *_, **__: next(steps) >= 2)
    found = runner.Runner(6, compile_at_once=False).find_shares(agents, runner.Limits(10**7, 0))
    assert next(steps) == 3
    for agent, factor in enumerate(factors):
        share = Fraction(int(expected.lower[0, agent]), int(expected.lower_divisor[0, agent]))
        assert Fraction(found.lower[agent], found.lower_divisor[agent]) == share * factor
        assert found.upper[agent] == found.lower[agent]


def test_huge_values_that_differ_in_their_last_digit():
    for case in random_cases(3, 60, most_items=7):
        huge = case._replace(items=[10**40 + size for size in case.items])
        assert bounds_of(huge, object) == (true_share(huge),) * 2


def test_read_only_and_strided_tables():
    batch = random_batch(4, (6, 3, 8))
    views = [np.asfortranarray(table)[::2] for table in batch]
    for view in views:
        view.flags.writeable = False
    assert same_tables(compute_shares(*views), [table[::2] for table in compute_shares(*batch)])


def test_a_small_instance_does_not_load_numba():
    code = (
        "import sys; from tests.support.shares import *;"
        "shares_of(uniform_case(0, 4, 12), compile=False); sys.exit('numba' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=__file__.rsplit("tests", 1)[0])


@pytest.mark.parametrize(("bundles", "items"), [(10, 25), (10, 30), (10, 50), (100, 1000)])
@pytest.mark.parametrize("divisible_value", [0, 3, 503])
def test_larger_instances_close_in_the_default_budget(bundles, items, divisible_value):
    for seed in range(10):
        lower, upper = bounds_of(
            uniform_case(seed, bundles, items, divisible_value=divisible_value)
        )
        assert lower == upper


@pytest.mark.parametrize("values", [(0, 1, 2), (3, 10), (11, 17, 23, 37, 41)])
@pytest.mark.parametrize(("bundles", "items"), [(146, 176), (60, 200), (26, 23)])
def test_ratings_on_a_short_scale_close(values, bundles, items):
    for seed in range(3):
        lower, upper = bounds_of(Case(random.Random(seed).choices(values, k=items), 0, bundles))
        assert lower == upper


@pytest.mark.parametrize("divisible_value", [0, 12345])
def test_the_hardest_instances_end_with_close_bounds(divisible_value):
    lower, upper = bounds_of(uniform_case(0, 20, 60, high=10**6, divisible_value=divisible_value))
    assert Fraction(997, 1000) * upper < lower < upper


def test_a_single_hard_instance_gets_the_same_bounds_as_in_a_batch():
    case = uniform_case(1, 12, 36, high=10**6, divisible_value=777)
    compiled = shares_of(case, node_budget=300_000)
    assert compiled.lower[0, 0] != compiled.upper[0, 0]
    assert same_tables(compiled, shares_of(case, object, node_budget=300_000, compile=False))
