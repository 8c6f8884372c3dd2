"""A brute force for maximin shares, and ways to call the product on one agent's values."""

import math
import random
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from subdiv.shares import compute_shares

RANGES = [(0, 1), (0, 3), (1, 8), (1, 30), (10, 15), (20, 50), (1, 1000), (1, 10**6)]


class Case(NamedTuple):
    """Indivisible values, the value of one divisible good, and the number of agents."""

    items: list
    divisible_value: int
    bundles: int


def random_cases(seed, count, most_items=9, most_bundles=5):
    rng = random.Random(seed)
    for _ in range(count):
        low, high = rng.choice(RANGES)
        unit = rng.choice([1, 1, 6])
        items = [rng.randint(low, high) * unit for _ in range(rng.randint(0, most_items))]
        divisible_value = rng.choice(
            [0, 0, rng.randint(1, 4), rng.randint(1, high), rng.randint(1, 4 * high)]
        )
        yield Case(items, divisible_value, rng.randint(1, most_bundles))


def uniform_case(seed, bundles, items, high=1000, divisible_value=0):
    rng = random.Random(seed)
    return Case([rng.randint(1, high) for _ in range(items)], divisible_value, bundles)


def best_level(partitions, divisible_value, bundles):
    """The highest level among some lists of loads, each in rising order."""
    scale = math.lcm(*range(1, bundles + 1))  # so that every average is an integer

    def scaled_level(loads):
        sums = enumerate(accumulate(loads), start=1)
        return min((divisible_value + total) * scale // poorest for poorest, total in sums)

    return Fraction(max(map(scaled_level, partitions)), scale)


def level_of(case, partition):
    loads = [0] * case.bundles
    for size, bundle in zip(case.items, partition, strict=True):
        assert 0 <= bundle < case.bundles
        loads[bundle] += size
    return best_level([sorted(loads)], case.divisible_value, case.bundles)


def true_share(case):
    """Try every partition, up to the order of its bundles."""
    reachable = {(0,) * case.bundles}
    for size in sorted(case.items, reverse=True):
        reachable = {
            tuple(sorted((*loads[:at], loads[at] + size, *loads[at + 1 :])))
            for loads in reachable
            for at in map(loads.index, set(loads))
        }
    return best_level(reachable, case.divisible_value, case.bundles)


def shares_of(case, dtype=np.int64, **options):
    """The first agent has the case's values, and the others value nothing."""
    value = np.zeros((1, case.bundles, len(case.items) + 1), dtype)
    value[0, 0] = [*case.items, case.divisible_value]
    divisible = np.zeros(value.shape, bool)
    divisible[0, 0, -1] = case.divisible_value > 0
    return compute_shares(value, divisible, np.argsort(-value, kind="stable"), **options)


def bounds_of(case, dtype=np.int64, **options):
    """The bounds as fractions, after checking all that holds of any answer."""
    lower, lower_divisor, upper, upper_divisor, bundle_of = (
        table[0].tolist()[0] for table in shares_of(case, dtype, **options)
    )
    bounds = Fraction(lower, lower_divisor), Fraction(upper, upper_divisor)
    assert 1 <= lower_divisor <= case.bundles
    assert 1 <= upper_divisor <= case.bundles
    assert (bundle_of[-1] == -1) == (case.divisible_value > 0)
    assert level_of(case, bundle_of[:-1]) == bounds[0] <= bounds[1]
    assert (bounds[0] == bounds[1]) == ((lower, lower_divisor) == (upper, upper_divisor))
    return bounds
