"""Compute the maximin shares of a batch of instances: which method runs when.

Each agent's share is a problem of its own, which `levels.py` states. Every method can only offer a
better partition or prove a lower upper bound, so the bounds hold wherever the work stops. A share
is open while its bounds are further apart than `epsilon` allows, and only open shares go on:

1. The tree search: cheap bounds (`bounds.py`), then bisection between them (`bisection.py`), with
   bin completion to decide each target (`bin_completion.py`). It closes nearly every share.
2. With many goods, step 1 stops early and these follow. Each may use up to the whole budget.
   a. For two bundles, differencing and then subset sums (`two_bundles.py`).
   b. For few different sizes, a linear relaxation (`scheme.narrow_few_sizes`).
   c. The tree search again, from the start.
   d. For more than two bundles, large neighbourhood search (`regrouping.py`).
3. For two bundles, meeting in the middle (`two_bundles.py`). Where the tree search looks hopeless,
   this follows the cheap bounds at once.
4. With a positive epsilon, the approximation scheme (`scheme.py`), which ignores the budget.

Steps 2 and 3 need a budget above `_FIRST_TRY_NODES`.

The order of the methods, their constants and the way that nodes are counted all decide results:
which shares stay open under a budget, and which of several best partitions is returned. Some
algorithms start from that partition. So a change to any of them needs a new version of the shares
in `subdiv/engine/versions.py`.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import partial

import numpy as np

from subdiv.kernels.tables import Shares
from subdiv.shares.bisection import EPSILON_PARTS, Agents, Limits
from subdiv.shares.open_share import OpenShare
from subdiv.shares.regrouping import regroup
from subdiv.shares.runner import Runner, put_shares
from subdiv.shares.scheme import narrow, narrow_few_sizes
from subdiv.shares.two_bundles import (
    FEWEST_ITEMS_TO_MEET,
    is_meeting_quicker,
    split_by_differencing,
    split_by_meeting,
    split_by_subset_sums,
)

#: Nodes of the tree search for each share.
DEFAULT_NODE_BUDGET = 10_000_000
# A larger budget would not fit in 64 bits, and this one never runs out.
_LARGEST_BUDGET = 2**62

# With this many goods or more, other methods get their turn after this many nodes.
_MANY_GOODS = 33
_FIRST_TRY_NODES = 100_000


def compute_shares(
    value: np.ndarray,
    divisible: np.ndarray,
    ranking: np.ndarray,
    *,
    node_budget: int | None = None,
    epsilon: Fraction = Fraction(0),
    compile: bool = True,
) -> Shares:
    """Return proven bounds on every agent's maximin share, and a partition that reaches the lower.

    The tables are [instances, agents, goods], as in `Valuations`. `value` holds Python integers of
    any size, or int64 if its products cannot overflow (see `runner.py`), as a `Batch` makes sure.

    With a positive `epsilon`, lower >= (1 - epsilon) * upper whatever the budget. Without
    `compile`, numba is loaded only if the work proves costly. The results are the same either way.

    >>> value = np.array([[[5, 4, 2], [5, 4, 2]]])
    >>> divisible = np.array([[[False, False, False], [False, False, True]]])
    >>> shares = compute_shares(value, divisible, np.argsort(-value), compile=False)
    >>> shares.lower.tolist(), shares.lower_divisor.tolist()
    ([[5, 11]], [[1, 2]])
    """
    instances, bundles, goods = value.shape
    flat = (instances * bundles, goods)
    agents = Agents(value.reshape(flat), divisible.reshape(flat), ranking.reshape(flat))
    budget = DEFAULT_NODE_BUDGET if node_budget is None else min(int(node_budget), _LARGEST_BUDGET)
    limits = Limits(budget, epsilon.numerator * EPSILON_PARTS // epsilon.denominator)
    runner = Runner(bundles, compile_at_once=compile and value.dtype != object)

    may_meet = bundles == 2 and budget > _FIRST_TRY_NODES
    if may_meet and not epsilon:
        shares = _search_unless_meeting_is_quicker(agents, runner, limits)
    else:
        shares = _search(agents, runner, limits, epsilon)
    if may_meet:
        meet = partial(split_by_meeting, node_budget=budget)
        _improve_open_shares(agents, shares, bundles, epsilon, meet)
    if epsilon:
        _improve_open_shares(agents, shares, bundles, epsilon, partial(narrow, epsilon=epsilon))

    return Shares(
        shares.lower.reshape(instances, bundles),
        shares.lower_divisor.reshape(instances, bundles),
        shares.upper.reshape(instances, bundles),
        shares.upper_divisor.reshape(instances, bundles),
        shares.bundle_of.reshape(value.shape),
    )


def _search_unless_meeting_is_quicker(agents: Agents, runner: Runner, limits: Limits) -> Shares:
    """Run `_search`, but give only cheap bounds to those whose shares are best left to step 3."""
    skipped = _agents_to_meet_at_once(agents, limits.node_budget)
    if not skipped:
        return _search(agents, runner, limits, Fraction(0))
    shares = runner.find_shares(agents, limits._replace(node_budget=0))
    searched = np.delete(np.arange(len(agents.value)), skipped)
    if len(searched) > 0:
        put_shares(shares, searched, _search(agents.take(searched), runner, limits, Fraction(0)))
    return shares


def _agents_to_meet_at_once(agents: Agents, node_budget: int) -> list[int]:
    if agents.value.shape[1] < FEWEST_ITEMS_TO_MEET:
        return []
    # Smaller values cannot lie far enough apart, and this test is much the quicker.
    has_large_values = agents.value.max(axis=1) > 2**FEWEST_ITEMS_TO_MEET
    found = []
    for agent in np.flatnonzero(has_large_values).tolist():
        sizes = agents.value[agent, _items(agents, agent)].tolist()
        if is_meeting_quicker(sizes, _divisible_value(agents, agent), node_budget):
            found.append(agent)
    return found


def _search(agents: Agents, runner: Runner, limits: Limits, epsilon: Fraction) -> Shares:
    """Run steps 1 and 2."""
    if agents.value.shape[1] < _MANY_GOODS or limits.node_budget <= _FIRST_TRY_NODES:
        return runner.find_shares(agents, limits)
    shares = runner.find_shares(agents, limits._replace(node_budget=_FIRST_TRY_NODES))
    method = partial(_try_methods_for_many_goods, runner=runner, limits=limits, epsilon=epsilon)
    _improve_open_shares(agents, shares, runner.bundles, epsilon, method)
    return shares


def _try_methods_for_many_goods(
    share: OpenShare, runner: Runner, limits: Limits, epsilon: Fraction
) -> None:
    """Run step 2 on one share, until its bounds are close enough."""
    if share.bundles == 2:
        quick = Limits(limits.node_budget // 4, epsilon_parts=0)
        split_by_differencing(share, lambda sizes: runner.find_share(sizes, 0, quick).partition)
        if not share.is_within(epsilon):
            split_by_subset_sums(share, limits.node_budget)
    if not share.is_within(epsilon):
        narrow_few_sizes(share)
    if not share.is_within(epsilon):
        searched = runner.find_share(share.sizes, share.divisible_value, limits)
        share.offer(searched.partition)
        share.upper = min(share.upper, searched.upper)
    if share.bundles > 2 and not share.is_within(epsilon):
        regroup(share, runner, limits.node_budget, epsilon)


def _improve_open_shares(
    agents: Agents,
    shares: Shares,
    bundles: int,
    epsilon: Fraction,
    method: Callable[[OpenShare], None],
) -> None:
    """Run a method on each open share, and write its new bounds and partition into `shares`."""
    # Equal bounds are always stored with the same divisor.
    is_inexact = (shares.lower != shares.upper) | (shares.lower_divisor != shares.upper_divisor)
    for agent in np.flatnonzero(is_inexact).tolist():
        lower = Fraction(int(shares.lower[agent]), int(shares.lower_divisor[agent]))
        upper = Fraction(int(shares.upper[agent]), int(shares.upper_divisor[agent]))
        if lower >= (1 - epsilon) * upper:
            continue
        items = _items(agents, agent)
        share = OpenShare(
            sizes=agents.value[agent, items].tolist(),
            divisible_value=_divisible_value(agents, agent),
            bundles=bundles,
            partition=shares.bundle_of[agent, items].tolist(),
            upper=upper,
        )
        method(share)
        shares.lower[agent], shares.lower_divisor[agent] = share.lower.as_integer_ratio()
        shares.upper[agent], shares.upper_divisor[agent] = share.upper.as_integer_ratio()
        shares.bundle_of[agent, items] = share.partition


def _items(agents: Agents, agent: int) -> np.ndarray:
    """Return the goods that she values and cannot divide, from the largest."""
    ranking = agents.ranking[agent]
    is_item = (agents.value[agent, ranking] > 0) & ~agents.divisible[agent, ranking]
    return ranking[is_item]


def _divisible_value(agents: Agents, agent: int) -> int:
    return sum(agents.value[agent, agents.divisible[agent]].tolist())
