"""Backtracking over the allocations of whole goods, for any notions.

A set of goods is a bit mask. Each agent in turn takes a subset of the goods that are left, and the
walk goes on only if her bundle meets every condition on it alone, and on its pairs with the bundles
before it. That is sound because a condition reads nothing but its one or two bundles.

The notions come as data (`Clauses`), and each word as a table over all sets of goods. So this one
compiled loop serves every notion. `walk_tables` builds both.

Three further rules prune, each explained where it is applied: a bundle must allow a higher alpha
than the best so far, the welfare must be able to beat the best, and no swap may be a Pareto
improvement. Only the second uses floats, with a margin far above their error.
"""

from typing import NamedTuple

import numpy as np

from subdiv.kernels.arithmetic import ratio_is_less, to_float
from subdiv.kernels.decorators import Number, inline_kernel, kernel

#: What the walk is after.
FIND, COUNT, RAISE_ALPHA, RAISE_WELFARE = range(4)

_FLOAT_MARGIN = 1e-9
#: Exact welfare is compared in digits of this base, so a table's entry times it must fit int64.
DIGIT_BASE = 256
_NO_BUNDLE = -1


class Clauses(NamedTuple):
    """All conditions in conjunctive normal form: a pair must pass some test of each of its clauses.

    A test is that a sum of terms is at least 0, or 1. A term is a factor times a table's entry.
    """

    first_clause: np.ndarray  # [n * n + 1] of each pair, at agent * n + other
    first_test: np.ndarray  # [clauses + 1]
    first_term: np.ndarray  # [tests + 1]
    first_alpha_term: np.ndarray  # [tests]: alpha multiplies the test's terms from this one on
    least: np.ndarray  # [tests]
    # [tests] what the sum is divided by to give room, beside her total. 0 if it is no worth.
    room_divisor: np.ndarray
    factor: np.ndarray  # [terms]
    table: np.ndarray  # [terms]
    # [terms, 3] the goods that count towards the term's set if she, the other, or neither has them
    masks: np.ndarray


class WalkSettings(NamedTuple):
    aim: int
    discards: int
    pareto_optimal: bool
    #: Whether a good that nobody values may go to an agent. It may always be left.
    hands_out_worthless: bool
    #: The most bundles to try on each row.
    steps: int


class Rows(NamedTuple):
    """The instances."""

    # [row, table, set]. The first n tables are the agents' values for the set.
    tables: np.ndarray
    liked: np.ndarray  # [row, n] the set of goods that she values
    # [row, n + 1, set] for RAISE_WELFARE: the most that the agents from this one on can make of it
    welfare_bound: np.ndarray
    size: np.ndarray  # [set] its number of goods


class Found(NamedTuple):
    """The results, by row."""

    allocations: np.ndarray  # how many were recorded. Only under COUNT are they all
    welfare: np.ndarray  # the best, under RAISE_WELFARE
    bundles: np.ndarray  # [row, n] of the first allocation, or of the best
    alpha: np.ndarray  # [row, 2] the best, as a fraction. A denominator of 0 means no limit
    steps_left: np.ndarray  # negative if the row is undecided


class Position(NamedTuple):
    """Where the walk stands, so that it can pause for Ctrl-C and go on."""

    row: np.ndarray  # [1]
    agent: np.ndarray  # [1] whose turn it is, or -1 before a pass
    passes_left: np.ndarray  # [1]
    bundle: np.ndarray  # [n]
    left: np.ndarray  # [n] the goods that the agents before her have left
    welfare: np.ndarray  # [n + 1] of the agents before her
    remainder: np.ndarray  # [n] working space for comparing welfare
    lack: np.ndarray  # [n] what a rival allocation still owes her
    rival_owner: np.ndarray  # [m + 1]


def walk_rows(
    rows: Rows, clauses: Clauses, rules: WalkSettings, found: Found, at: Position, fuel: int
) -> bool:
    """Walk on for about `fuel` steps. True once every row is done.

    Fair allocations tend to be balanced. So unless it counts, the walk first makes a pass over
    those alone, which finds an answer or a good bound early.
    """
    while at.row[0] < len(rows.tables):
        row = at.row[0]
        if at.agent[0] < 0:
            if at.passes_left[0] == 0:
                at.passes_left[0] = 1 if rules.aim == COUNT else 2
                found.steps_left[row] = rules.steps
            at.agent[0], at.bundle[0], at.welfare[0] = 0, _NO_BUNDLE, 0.0
            at.left[0] = len(rows.size) - 1 if rules.hands_out_worthless else _valued(rows, row)
        before = found.steps_left[row]
        is_settled = _walk(rows, clauses, rules, found, at, row, max(before - fuel, -1))
        fuel -= before - found.steps_left[row]
        if is_settled or found.steps_left[row] < 0:
            at.agent[0], at.passes_left[0] = -1, 1
        if at.agent[0] < 0:
            at.passes_left[0] -= 1
            if at.passes_left[0] == 0:
                at.row[0] += 1
        if fuel <= 0:
            break
    return at.row[0] == len(rows.tables)


@inline_kernel
def _valued(rows: Rows, row: int) -> int:
    goods = 0
    for liked in rows.liked[row]:
        goods |= liked
    return goods


@kernel
def _walk(
    rows: Rows,
    clauses: Clauses,
    rules: WalkSettings,
    found: Found,
    at: Position,
    row: int,
    pause_at: int,
) -> bool:
    """Go on until the pass ends, or the steps fall to `pause_at`. True if the row is settled."""
    tables, size, agents = rows.tables[row], rows.size, len(at.bundle)
    agent, steps, only_balanced = at.agent[0], found.steps_left[row], at.passes_left[0] == 2
    valued, is_settled = _valued(rows, row), False
    while agent >= 0 and steps > pause_at and not is_settled:
        left, is_last = at.left[agent], agent == agents - 1
        # A good that is worthless to her would be better off with somebody who values it.
        choices = left & (rows.liked[row, agent] | ~valued) if rules.pareto_optimal else left
        bundle = at.bundle[agent]
        must_take_all = is_last and rules.discards == 0 and left & ~valued == 0
        if bundle == 0 or (bundle != _NO_BUNDLE and must_take_all):
            agent -= 1
            continue
        bundle = choices if bundle == _NO_BUNDLE else (bundle - 1) & choices  # the next subset
        at.bundle[agent], steps = bundle, steps - 1
        if is_last and size[(left ^ bundle) & valued] > rules.discards:
            continue
        if only_balanced and abs(size[bundle] * (agents - agent) - size[left]) >= agents - agent:
            continue
        if rules.aim == RAISE_WELFARE and not _may_beat_welfare(rows, found, at, row, agent):
            continue
        if not _fits_earlier_bundles(tables, clauses, found, at, row, agent):
            continue
        if rules.pareto_optimal and _swap_improves(tables, at.bundle, agent):
            continue
        if not is_last:
            agent += 1
            at.bundle[agent], at.left[agent] = _NO_BUNDLE, left ^ bundle
            continue
        if rules.pareto_optimal:
            is_beaten, steps = is_dominated(tables, at.bundle, at.lack, at.rival_owner, steps)
            if is_beaten:
                continue
        is_settled = _record(rows, clauses, rules, found, at, row)
    at.agent[0], found.steps_left[row] = agent, steps
    return is_settled


@inline_kernel
def _fits_earlier_bundles(
    tables: np.ndarray, clauses: Clauses, found: Found, at: Position, row: int, agent: int
) -> bool:
    top, bottom = found.alpha[row, 0], found.alpha[row, 1]
    for other in range(agent, -1, -1):
        if not _pair_passes(tables, clauses, at.bundle, agent, other, top, bottom):
            return False
        if other != agent and not _pair_passes(
            tables, clauses, at.bundle, other, agent, top, bottom
        ):
            return False
    return True


@inline_kernel
def _pair_passes(
    tables: np.ndarray,
    clauses: Clauses,
    bundle: np.ndarray,
    agent: int,
    other: int,
    top: Number,
    bottom: Number,
) -> bool:
    """Whether the pair meets its clauses, and if `bottom` > 0, for an alpha above top / bottom."""
    pair, mine, theirs = agent * len(bundle) + other, bundle[agent], bundle[other]
    for clause in range(clauses.first_clause[pair], clauses.first_clause[pair + 1]):
        passes = False
        for test in range(clauses.first_test[clause], clauses.first_test[clause + 1]):
            spare = plain_sum(tables, clauses, test, mine, theirs)
            passes = spare >= clauses.least[test]
            if passes and bottom > 0:
                fall = _fall_per_alpha(tables, clauses, test, mine, theirs)
                passes = fall <= 0 or ratio_is_less(top, bottom, spare, fall)
            if passes:
                break
        if not passes:
            return False
    return True


@inline_kernel
def plain_sum(tables: np.ndarray, clauses: Clauses, test: int, mine: int, theirs: int) -> Number:
    start, stop = clauses.first_term[test], clauses.first_alpha_term[test]
    return _sum(tables, clauses, start, stop, mine, theirs)


@inline_kernel
def _fall_per_alpha(
    tables: np.ndarray, clauses: Clauses, test: int, mine: int, theirs: int
) -> Number:
    start, stop = clauses.first_alpha_term[test], clauses.first_term[test + 1]
    return -_sum(tables, clauses, start, stop, mine, theirs)


@inline_kernel
def _sum(
    tables: np.ndarray, clauses: Clauses, start: int, stop: int, mine: int, theirs: int
) -> Number:
    total, masks, rest = 0, clauses.masks, ~(mine | theirs)
    for term in range(start, stop):
        goods = (mine & masks[term, 0]) | (theirs & masks[term, 1]) | (rest & masks[term, 2])
        total += clauses.factor[term] * tables[clauses.table[term], goods]
    return total


@kernel
def _record(
    rows: Rows, clauses: Clauses, rules: WalkSettings, found: Found, at: Position, row: int
) -> bool:
    """Take note of an allocation that meets everything. True if that settles the row."""
    tables, is_first = rows.tables[row], found.allocations[row] == 0
    is_best = is_first
    if rules.aim == RAISE_ALPHA:
        top, bottom = _highest_alpha(tables, clauses, at.bundle)
        is_best = is_first or _is_below(found.alpha[row, 0], found.alpha[row, 1], top, bottom)
        if is_best:
            found.alpha[row, 0], found.alpha[row, 1] = top, bottom
    elif rules.aim == RAISE_WELFARE:
        is_best = is_first or _has_more_welfare(tables, at, found.bundles[row])
        if is_best:
            found.welfare[row] = at.welfare[-1]
    if is_best:
        for agent in range(len(at.bundle)):
            found.bundles[row, agent] = at.bundle[agent]
    found.allocations[row] += 1
    return rules.aim == FIND or (rules.aim == RAISE_ALPHA and found.alpha[row, 1] == 0)


@kernel
def _highest_alpha(
    tables: np.ndarray, clauses: Clauses, bundle: np.ndarray
) -> tuple[Number, Number]:
    """A clause allows what its kindest test allows, and the allocation what every clause does."""
    agents, top, bottom = len(bundle), 1, 0
    for pair in range(agents * agents):
        mine, theirs = bundle[pair // agents], bundle[pair % agents]
        for clause in range(clauses.first_clause[pair], clauses.first_clause[pair + 1]):
            most_top, most_bottom = 0, 1
            for test in range(clauses.first_test[clause], clauses.first_test[clause + 1]):
                spare = plain_sum(tables, clauses, test, mine, theirs)
                fall = max(_fall_per_alpha(tables, clauses, test, mine, theirs), 0)
                if spare >= clauses.least[test] and _is_below(most_top, most_bottom, spare, fall):
                    most_top, most_bottom = spare, fall
            if _is_below(most_top, most_bottom, top, bottom):
                top, bottom = most_top, most_bottom
    return top, bottom


@inline_kernel
def _is_below(top: Number, bottom: Number, other_top: Number, other_bottom: Number) -> bool:
    """Compare two alphas. One with a denominator of 0 is infinite."""
    if bottom == 0 or other_bottom == 0:
        return bottom > 0
    return ratio_is_less(top, bottom, other_top, other_bottom)


@inline_kernel
def _may_beat_welfare(rows: Rows, found: Found, at: Position, row: int, agent: int) -> bool:
    """At best, each good that is left goes to the later agent to whom it means most."""
    tables, bundle = rows.tables[row], at.bundle[agent]
    so_far = at.welfare[agent] + to_float(tables[agent, bundle], max(tables[agent, -1], 1))
    at.welfare[agent + 1] = so_far
    if found.allocations[row] == 0:
        return True
    at_most = so_far + rows.welfare_bound[row, agent + 1, at.left[agent] ^ bundle]
    return at_most >= found.welfare[row] - _FLOAT_MARGIN


@kernel
def _has_more_welfare(tables: np.ndarray, at: Position, best: np.ndarray) -> bool:
    """Whether the sum of gain / total over the agents is positive, by long division.

    After each digit, the sum times a power of the base lies between `whole` and `whole + n`. A sum
    that is not 0 is at least 1 over the product of the totals, so it shows within their digits.
    """
    agents, whole, digits = len(best), 0, 1
    for agent in range(agents):
        total = max(tables[agent, -1], 1)
        gain = tables[agent, at.bundle[agent]] - tables[agent, best[agent]]
        whole, at.remainder[agent] = whole + gain // total, gain % total
        while total > 0:
            total, digits = total // DIGIT_BASE, digits + 1
    for _ in range(digits):
        if whole > 0 or whole <= -agents:
            break
        whole *= DIGIT_BASE
        for agent in range(agents):
            total, shifted = max(tables[agent, -1], 1), at.remainder[agent] * DIGIT_BASE
            whole, at.remainder[agent] = whole + shifted // total, shifted % total
    return whole > 0


@inline_kernel
def _swap_improves(tables: np.ndarray, bundle: np.ndarray, agent: int) -> bool:
    """Whether she and an earlier agent can swap two goods, so that one gains and neither loses."""
    for other in range(agent):
        hers = bundle[agent]
        while hers > 0:
            given, his = hers & -hers, bundle[other]  # the lowest good of the set
            hers ^= given
            while his > 0:
                taken = his & -his
                his ^= taken
                gain = tables[agent, taken] - tables[agent, given]
                other_gain = tables[other, given] - tables[other, taken]
                if min(gain, other_gain) >= 0 and max(gain, other_gain) > 0:
                    return True
    return False


@kernel
def is_dominated(
    tables: np.ndarray, bundle: np.ndarray, lack: np.ndarray, rival_owner: np.ndarray, steps: int
) -> tuple[bool, int]:
    """Search for an allocation that harms nobody and helps somebody. Also gives the steps left.

    Whole goods suffice: with one divider at most, only one holder of a cut good gains from it, and
    she could as well have it all. If the steps run out, the answer is True and means nothing.
    """
    agents, goods, everything = len(bundle), len(rival_owner) - 1, tables.shape[1] - 1
    for agent in range(agents):
        lack[agent] = tables[agent, bundle[agent]]
    good, rival_owner[0] = 0, -1
    while 0 <= good < goods and steps >= 0:
        owner = rival_owner[good]
        if owner >= 0:
            lack[owner] += tables[owner, 1 << good]
        owner += 1
        if owner == agents:
            good -= 1
            continue
        rival_owner[good], steps = owner, steps - 1
        lack[owner] -= tables[owner, 1 << good]
        later, spare_goods, somebody_gains = (
            everything & ~((2 << good) - 1),
            goods - good - 1,
            False,
        )
        for agent in range(agents):
            somebody_gains = somebody_gains or lack[agent] < 0
            if lack[agent] > tables[agent, later]:
                spare_goods = -1
            elif lack[agent] > 0:
                spare_goods -= 1
        if spare_goods >= 0 and (good + 1 < goods or somebody_gains):
            good += 1
            rival_owner[good] = -1
    return (good == goods and goods > 0) or steps < 0, steps
