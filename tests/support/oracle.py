"""The paper's definitions by brute force, in Fractions. Imports nothing from the product.

An instance is `values` and `divisible`, agent by good. A value may be a pair (heights, inner
breakpoints), which is a cake. An allocation is `pieces[agent][good]`, a list of intervals.
"""

import math
from fractions import Fraction
from itertools import pairwise, product


def pieces_of(shares):
    """Intervals for plain shares. On even goods it does not matter where they lie."""
    return [[[(0, share)] if share else [] for share in row] for row in shares]


def whole_value(value):
    return piece_value(value, True, [(0, 1)])


def piece_value(value, can_divide, piece):
    heights, breakpoints = value if isinstance(value, tuple) else ([value], [])
    if not can_divide and length(piece) != 1:
        return Fraction(0)
    steps = list(zip(pairwise([0, *breakpoints, 1]), heights, strict=True))
    overlaps = (h * max(0, min(b, y) - max(a, x)) for a, b in piece for (x, y), h in steps)
    return sum(overlaps, Fraction(0))


def length(piece):
    return sum(stop - start for start, stop in piece)


def maximin_share(values, divisible, bundles):
    """Try every placement of the indivisible goods, and pour the rest in from the bottom."""
    fractions = [Fraction(whole_value(value)) for value in values]
    scale = math.lcm(*(worth.denominator for worth in fractions))  # integers are far quicker
    worths = [int(worth * scale) for worth in fractions]
    pool = sum(worth for worth, flag in zip(worths, divisible, strict=True) if flag)
    placements = {(0,) * bundles}
    for worth, flag in zip(worths, divisible, strict=True):
        if not flag:
            placements = {
                tuple(sorted((*loads[:at], loads[at] + worth, *loads[at + 1 :])))
                for loads, at in product(placements, range(bundles))
            }
    return max(_water_level(loads, pool) for loads in placements) / scale


def _water_level(loads, pool):
    level = loads[0]
    for flooded, next_load in enumerate(loads[1:], start=1):
        if (next_load - level) * flooded > pool:
            return level + Fraction(pool) / flooded
        pool -= (next_load - level) * flooded
        level = next_load
    return level + Fraction(pool) / len(loads)


def verdicts(values, divisible, pieces):
    """Every check's result, under the name that the product gives it."""
    agents, goods = range(len(values)), range(len(values[0]))
    splits = [[divisible[i][g] and whole_value(values[i][g]) > 0 for g in goods] for i in agents]

    def seen(i, j):
        """What i makes of each good of which j holds something."""
        return {g: piece_value(values[i][g], splits[i][g], p) for g, p in enumerate(pieces[j]) if p}

    own = [sum(seen(i, i).values(), Fraction(0)) for i in agents]
    result = dict.fromkeys(("ef", "efxm", "efm", "ef1m"), True)
    for i, j in product(agents, agents):
        bundle = seen(i, j)
        envy_free = own[i] >= sum(bundle.values())
        without = {g: own[i] >= sum(bundle.values()) - worth for g, worth in bundle.items()}
        all_indivisible = bool(bundle) and not any(splits[i][g] for g in bundle)
        removable = [g for g in bundle if not splits[i][g] and bundle[g] > 0]
        result["ef"] &= envy_free
        result["efm"] &= any(without.values()) if all_indivisible else envy_free
        result["efxm"] &= all(without[g] for g in removable) if all_indivisible else envy_free
        result["ef1m"] &= any(without[g] for g in removable) if removable else envy_free
    totals = [sum(map(whole_value, row), Fraction(0)) for row in values]
    shares = [maximin_share(values[i], splits[i], len(agents)) for i in agents]
    valued = [g for g in goods if any(whole_value(row[g]) for row in values)]
    return result | {
        "utilities": tuple(own),
        "mms_ratio": min((own[i] / shares[i] for i in agents if shares[i]), default=None),
        "non_wasteful": all(worth > 0 for i in agents for worth in seen(i, i).values()),
        "proportional": all(own[i] * len(agents) >= totals[i] for i in agents),
        "discarded_goods": sum(sum(length(row[g]) for row in pieces) < 1 for g in valued),
        "levels": [own[i] * len(agents) / totals[i] for i in agents if totals[i]],
    }


def is_feasible(pieces):
    for column in zip(*pieces, strict=True):
        intervals = sorted(interval for piece in column for interval in piece)
        ends = [0, *(end for interval in intervals for end in interval), 1]
        if ends != sorted(ends):
            return False
    return True
