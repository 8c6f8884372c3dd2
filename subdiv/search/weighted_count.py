"""Count the allocations of whole goods that meet any notions, so that annealing has a score.

An allocation weighs a little more the more room it has to spare. The weights are floats, and only
steer a search.

The method is that of `questions.walk`, on the same clauses and tables: each agent in turn takes a
subset of the goods that are left. But a search counts a million times, so this prunes harder. Most
clauses only say how much an agent's own bundle must be worth to her, given another's. That is her
*demand*, and it is tabulated over all bundles. A branch then ends as soon as the goods that are
left cannot meet the demands of the agents who are left. Any other clause is tested pair by pair.
"""

from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import inline_kernel, kernel
from subdiv.questions.walk import Clauses, Rows, is_dominated, plain_sum

#: An allocation weighs 1, and this much more for each unit of room, up to the most.
WEIGHT_PER_ROOM, MOST_ROOM = 10.0, 0.25
#: What a divider leaves of a discarded good. Values are whole numbers.
_CRUMB = 1e-3
_NO_BUNDLE, _NO_LIMIT = -1, 2**62


class Demands(NamedTuple):
    """Which clauses are demands, and where they are tabulated."""

    is_demand: np.ndarray  # [clauses]
    own_factor: np.ndarray  # [tests] that of her value for her own bundle, in a demand
    table: np.ndarray  # [n, n] for each pair. Pairs with the same demands have the same table
    pairs: np.ndarray  # [tables, 2] a pair for each table
    has_other_clauses: bool


class _Work(NamedTuple):
    """The state for one instance. [d] is that before agent d takes her bundle."""

    demand: np.ndarray  # [table, set]
    largest: np.ndarray  # [agent] her value for her best good
    nearly: np.ndarray  # [agent] the discarded goods of which she has all but a crumb
    bundle: np.ndarray  # [agent]
    has: np.ndarray  # [agent] her utility
    left: np.ndarray  # [d] the goods
    need: np.ndarray  # [d, agent] the highest of her demands so far
    allowed: np.ndarray  # [d, agent] the goods that she may still take
    # [agent, good, later agent] the goods that the later one would swap for it, as she would too
    swaps: np.ndarray
    reserved: np.ndarray  # [d] how many goods the agents after agent d need at least
    room: np.ndarray  # [d] the least margin of the clauses that are no demands
    lack: np.ndarray  # [agent] for `is_dominated`
    rival_owner: np.ndarray  # [m + 1] likewise


def weigh_rows(
    rows: Rows,
    divisible: np.ndarray,
    clauses: Clauses,
    demands: Demands,
    discard_sets: np.ndarray,
    pareto_optimal: bool,
    limits: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Add up each row's weight, until it is above its limit.

    `divisible` is row by agent, with the set of goods that she can divide. `discard_sets` lists
    each set of goods that may be discarded.
    """
    agents, sets = rows.liked.shape[1], len(rows.size)
    goods = rows.size[sets - 1]
    work = _Work(
        np.zeros((len(demands.pairs), sets)),
        np.zeros(agents),
        np.zeros(agents, np.int64),
        np.zeros(agents, np.int64),
        np.zeros(agents),
        np.zeros(agents + 1, np.int64),
        np.zeros((agents + 1, agents)),
        np.full((agents + 1, agents), sets - 1),
        np.zeros((agents, goods, agents), np.int64),
        np.zeros(agents + 1, np.int64),
        np.full(agents + 1, MOST_ROOM),
        np.zeros(agents, np.int64),
        np.zeros(goods + 1, np.int64),
    )
    for row in range(len(weights)):
        tables, liked, valued, weight = rows.tables[row], rows.liked[row], 0, 0.0
        _tabulate_demands(tables, clauses, demands, work)
        for agent in range(agents):
            valued |= liked[agent]
        if pareto_optimal:
            _tabulate_swaps(tables, liked, work)
        for discarded in discard_sets:
            if weight <= limits[row] and discarded & valued == discarded:
                _discard(discarded, valued, divisible[row], work)
                spare = limits[row] - weight
                weight += _weigh(tables, rows.size, clauses, demands, pareto_optimal, work, spare)
        weights[row] = weight


@kernel
def _tabulate_demands(tables: np.ndarray, clauses: Clauses, demands: Demands, work: _Work) -> None:
    """An agent paired with herself has a demand for each bundle of her own."""
    agents = len(work.bundle)
    for place in range(len(demands.pairs)):
        agent, other = demands.pairs[place, 0], demands.pairs[place, 1]
        pair, demand = agent * agents + other, work.demand[place]
        if clauses.first_clause[pair] == clauses.first_clause[pair + 1]:
            continue
        for goods in range(len(demand)):
            mine, theirs = (goods, 0) if agent == other else (0, goods)
            most = 0.0
            for clause in range(clauses.first_clause[pair], clauses.first_clause[pair + 1]):
                if not demands.is_demand[clause]:
                    continue
                least = np.inf
                for test in range(clauses.first_test[clause], clauses.first_test[clause + 1]):
                    short = clauses.least[test] - plain_sum(tables, clauses, test, mine, theirs)
                    if demands.own_factor[test] > 0:
                        least = min(least, tables[agent, mine] + short / demands.own_factor[test])
                    elif short <= 0:
                        least = 0.0
                most = max(most, least)
            demand[goods] = most
    for agent in range(agents):
        own, least = work.demand[demands.table[agent, agent]], np.inf
        for goods in range(len(own)):
            if tables[agent, goods] >= own[goods]:
                least = min(least, own[goods])
        work.need[0, agent], work.largest[agent] = least, 0
        for good in range(len(work.rival_owner) - 1):
            work.largest[agent] = max(work.largest[agent], tables[agent, 1 << good])


@kernel
def _tabulate_swaps(tables: np.ndarray, liked: np.ndarray, work: _Work) -> None:
    """Nobody may hold a good that is worthless to her, or one whose swap is an improvement."""
    agents, goods, _ = work.swaps.shape
    for agent in range(agents):
        work.allowed[0, agent] = liked[agent]
        for good in range(goods):
            for later in range(agent + 1, agents):
                swaps = 0
                for other in range(goods):
                    gain = tables[agent, 1 << other] - tables[agent, 1 << good]
                    later_gain = tables[later, 1 << good] - tables[later, 1 << other]
                    is_better = (min(gain, later_gain) >= 0) & (max(gain, later_gain) > 0)
                    swaps |= int(is_better) << other
                work.swaps[agent, good, later] = swaps


@inline_kernel
def _discard(discarded: int, valued: int, divisible: np.ndarray, work: _Work) -> None:
    """A divider gets all but a crumb of each. Those who cannot divide it see no worth in that."""
    work.left[0] = valued ^ discarded
    for agent in range(len(divisible)):
        work.nearly[agent] = discarded & divisible[agent]
        discarded ^= work.nearly[agent]


@kernel
def _weigh(
    tables: np.ndarray,
    size: np.ndarray,
    clauses: Clauses,
    demands: Demands,
    pareto_optimal: bool,
    work: _Work,
    limit: float,
) -> float:
    agents, agent, weight = len(work.bundle), 0, 0.0
    work.bundle[0] = _NO_BUNDLE
    while agent >= 0 and weight <= limit:
        left, is_last = work.left[agent], agent == agents - 1
        choices, bundle = left & work.allowed[agent, agent], work.bundle[agent]
        if bundle == 0 or (is_last and (bundle != _NO_BUNDLE or choices != left)):
            agent -= 1
            continue
        bundle = choices if bundle == _NO_BUNDLE else (bundle - 1) & choices  # the next subset
        if not is_last:
            bundle = _skip_misfits(tables, size, work, agent, choices, bundle)
        work.bundle[agent] = bundle
        if not _may_meet_demands(tables, size, demands, work, agent):
            continue
        if demands.has_other_clauses:
            work.room[agent + 1] = _room_in_other_clauses(tables, clauses, demands, work, agent)
            if work.room[agent + 1] < 0:
                continue
        if pareto_optimal and not _may_avoid_swaps(tables, size, work, agent):
            continue
        if not is_last:
            agent += 1
            work.bundle[agent], work.left[agent] = _NO_BUNDLE, left ^ bundle
            continue
        if (
            pareto_optimal
            and is_dominated(tables, work.bundle, work.lack, work.rival_owner, _NO_LIMIT)[0]
        ):
            continue
        weight += 1 + WEIGHT_PER_ROOM * _room(tables, work)
    return weight


@inline_kernel
def _skip_misfits(
    tables: np.ndarray, size: np.ndarray, work: _Work, agent: int, choices: int, bundle: int
) -> int:
    """Most subsets have too many goods or too little worth, which this short loop sees at once."""
    most = size[work.left[agent]] - work.reserved[agent]
    worth, nearly, need = tables[agent], work.nearly[agent], work.need[agent, agent]
    while bundle and ((size[bundle] > most) | (worth[bundle | nearly] < need)):
        bundle = (bundle - 1) & choices
    return bundle


@inline_kernel
def _may_meet_demands(
    tables: np.ndarray, size: np.ndarray, demands: Demands, work: _Work, agent: int
) -> bool:
    """Raise the needs by her bundle. Each later agent must still find enough goods, and worth."""
    bundle, nearly = work.bundle[agent], work.nearly[agent]
    has = tables[agent, bundle | nearly] - (_CRUMB if nearly else 0.0)
    if has < work.need[agent, agent]:
        return False
    work.has[agent], rest = has, work.left[agent] ^ bundle
    wanted, work.reserved[agent + 1] = 0, 0
    for other in range(len(work.bundle)):
        seen = bundle | nearly if other == agent else bundle
        need = max(work.need[agent, other], work.demand[demands.table[other, agent], seen])
        work.need[agent + 1, other] = need
        if other <= agent:
            if work.has[other] < need:
                return False
        else:
            lack = need - tables[other, work.nearly[other]]
            fewest = (lack > 0) + (lack > work.largest[other])
            wanted += fewest
            if wanted > size[rest] or lack > tables[other, rest]:
                return False
            if other > agent + 1:
                work.reserved[agent + 1] += fewest
    return True


@inline_kernel
def _may_avoid_swaps(tables: np.ndarray, size: np.ndarray, work: _Work, agent: int) -> bool:
    """Narrow what the later agents may take. That must meet their needs, and leave no good over."""
    rest, placeable = work.left[agent] ^ work.bundle[agent], 0
    for later in range(agent + 1, len(work.bundle)):
        allowed, hers = work.allowed[agent, later] & rest, work.bundle[agent]
        while hers:
            lowest = hers & -hers
            allowed &= ~work.swaps[agent, size[lowest - 1], later]
            hers ^= lowest
        if tables[later, allowed] < work.need[agent + 1, later]:
            return False
        work.allowed[agent + 1, later] = allowed
        placeable |= allowed
    return placeable == rest


@kernel
def _room_in_other_clauses(
    tables: np.ndarray, clauses: Clauses, demands: Demands, work: _Work, last: int
) -> float:
    """The least margin, as a part of its agent's total, once `last` has a bundle. Or else -1."""
    agents, room = len(work.bundle), work.room[last]
    for turn in range(2 * last):
        agent, other = (last, turn // 2) if turn % 2 else (turn // 2, last)
        pair, total = agent * agents + other, max(tables[agent, -1], 1)
        mine, theirs = work.bundle[agent] | work.nearly[agent], work.bundle[other]
        for clause in range(clauses.first_clause[pair], clauses.first_clause[pair + 1]):
            if demands.is_demand[clause]:
                continue
            widest = -1.0
            for test in range(clauses.first_test[clause], clauses.first_test[clause + 1]):
                spare = plain_sum(tables, clauses, test, mine, theirs)
                if spare >= clauses.least[test]:
                    divisor = clauses.room_divisor[test]
                    widest = max(widest, spare / total / divisor if divisor else MOST_ROOM)
            if widest < 0:
                return widest
            room = min(room, widest)
    return room


@inline_kernel
def _room(tables: np.ndarray, work: _Work) -> float:
    agents = len(work.bundle)
    room = work.room[agents]
    for agent in range(agents):
        if work.need[agents, agent] > 0:
            room = min(room, (work.has[agent] - work.need[agents, agent]) / tables[agent, -1])
    return room
