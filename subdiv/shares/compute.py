"""The maximin shares of a batch of instances."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from subdiv.kernels.tables import Shares
from subdiv.shares.bracket import Bracket
from subdiv.shares.many_goods import regroup, split_by_differencing, split_by_subset_sums
from subdiv.shares.meet_in_the_middle import (
    FEWEST_ITEMS,
    beats_the_search,
    is_affordable,
    split_by_meeting,
)
from subdiv.shares.runner import Runner
from subdiv.shares.scheme import narrow, narrow_few_values
from subdiv.shares.search import EPSILON_PARTS, Agents, Limits

#: Search nodes for each share.
DEFAULT_NODE_BUDGET = 10_000_000

# With many goods, other methods get their turn after this many nodes.
_FIRST_TRY = 100_000
_MANY_GOODS = 33
_ENDLESS = 2**62


def compute_shares(
    value: np.ndarray,
    divisible: np.ndarray,
    ranking: np.ndarray,
    *,
    node_budget: int | None = None,
    epsilon: Fraction = Fraction(0),
    compile: bool = True,
) -> Shares:
    """Proven bounds on every agent's maximin share, and a partition that reaches the lower one.

    The tables are [instances, agents, goods], as in `Valuations`; `value` is int64 or object. With
    a positive `epsilon`, lower >= (1 - epsilon) * upper whatever the budget. Without `compile`,
    numba is loaded only if the work proves costly. The results are the same either way.

    >>> value = np.array([[[5, 4, 2], [5, 4, 2]]])
    >>> divisible = np.array([[[False, False, False], [False, False, True]]])
    >>> shares = compute_shares(value, divisible, np.argsort(-value), compile=False)
    >>> shares.lower.tolist(), shares.lower_divisor.tolist()
    ([[5, 11]], [[1, 2]])
    """
    instances, bundles, goods = value.shape
    rows = (instances * bundles, goods)
    agents = Agents(value.reshape(rows), divisible.reshape(rows), ranking.reshape(rows))
    budget = DEFAULT_NODE_BUDGET if node_budget is None else min(int(node_budget), _ENDLESS)
    limits = Limits(budget, epsilon.numerator * EPSILON_PARTS // epsilon.denominator)
    runner = Runner(bundles, compile_at_once=compile and value.dtype != object)
    may_meet = bundles == 2 and budget > _FIRST_TRY
    if may_meet and not epsilon and (skipped := _rows_to_meet_at_once(agents, budget)):
        shares = runner.search(agents, limits._replace(node_budget=0))
        if len(searched := np.delete(np.arange(len(agents.value)), skipped)):
            found = _search(agents.take(searched), runner, limits, epsilon)
            for table, part in zip(shares, found, strict=True):
                table[searched] = part
    else:
        shares = _search(agents, runner, limits, epsilon)
    if may_meet:
        for bracket in _open_brackets(agents, shares, bundles, epsilon):
            if is_affordable(len(bracket.sizes), budget):
                split_by_meeting(bracket)
    if epsilon:
        for bracket in _open_brackets(agents, shares, bundles, epsilon):
            narrow(bracket, epsilon)
    bounds = [table.reshape(instances, bundles) for table in shares[:4]]
    return Shares._make([*bounds, shares.bundle_of.reshape(value.shape)])


def _rows_to_meet_at_once(agents: Agents, budget: int) -> list[int]:
    """Of two bundles: the rows on which the search would only spend its budget."""
    if agents.value.shape[1] < FEWEST_ITEMS:
        return []
    rows = []
    for row in np.flatnonzero(agents.value.max(axis=1) > 2**FEWEST_ITEMS).tolist():
        items, water = _items_and_water(agents, row)
        if beats_the_search(agents.value[row, items].tolist(), water, budget):
            rows.append(row)
    return rows


def _search(agents: Agents, runner: Runner, limits: Limits, epsilon: Fraction) -> Shares:
    if agents.value.shape[1] < _MANY_GOODS or limits.node_budget <= _FIRST_TRY:
        return runner.search(agents, limits)
    shares = runner.search(agents, limits._replace(node_budget=_FIRST_TRY))
    for bracket in _open_brackets(agents, shares, runner.bundles, epsilon):
        _try_harder(bracket, runner, limits, epsilon)
    return shares


def _try_harder(bracket: Bracket, runner: Runner, limits: Limits, epsilon: Fraction) -> None:
    """Methods for special cases, the search and regrouping. Each may use up to the budget."""
    if bracket.bundles == 2:
        quick = Limits(limits.node_budget // 4, 0)
        split_by_differencing(bracket, lambda sizes: runner.bracket(sizes, 0, quick).partition)
        if not bracket.is_within(epsilon):
            split_by_subset_sums(bracket, limits.node_budget)
    if not bracket.is_within(epsilon):
        narrow_few_values(bracket)
    if not bracket.is_within(epsilon):
        searched = runner.bracket(bracket.sizes, bracket.water, limits)
        bracket.offer(searched.partition)
        bracket.upper = min(bracket.upper, searched.upper)
    if bracket.bundles > 2 and not bracket.is_within(epsilon):
        regroup(bracket, runner, limits.node_budget, epsilon)


def _open_brackets(
    agents: Agents, shares: Shares, bundles: int, epsilon: Fraction
) -> Iterator[Bracket]:
    """Lend out each share whose bounds are too far apart, and store what has become of it."""
    is_open = (shares.lower != shares.upper) | (shares.lower_divisor != shares.upper_divisor)
    for row in np.flatnonzero(is_open).tolist():
        upper = Fraction(int(shares.upper[row]), int(shares.upper_divisor[row]))
        if int(shares.lower[row]) >= (1 - epsilon) * upper * int(shares.lower_divisor[row]):
            continue
        items, water = _items_and_water(agents, row)
        partition = shares.bundle_of[row, items].tolist()
        bracket = Bracket(agents.value[row, items].tolist(), water, bundles, partition, upper)
        yield bracket
        shares.lower[row], shares.lower_divisor[row] = bracket.lower.as_integer_ratio()
        shares.upper[row], shares.upper_divisor[row] = bracket.upper.as_integer_ratio()
        shares.bundle_of[row, items] = bracket.partition


def _items_and_water(agents: Agents, row: int) -> tuple[np.ndarray, int]:
    """The goods that she values and cannot divide, the best first, and the worth of the others."""
    value, divisible, ranking = (table[row] for table in agents)
    return ranking[(value[ranking] > 0) & ~divisible[ranking]], sum(value[divisible].tolist())
