"""A weighted count of the allocations of whole goods that meet any notions, as annealing's score.

**Problem.** Add up, over the allocations that meet the conditions, 1 + 10 * min(slack, 1/4). The
*slack* is the least margin by which an agent meets a condition, as a fraction of her total. The sum
may stop once it passes a limit. It is in floats and only steers a search, so it may simplify: goods
that nobody values are left out, no good is cut between agents, and a discarded good goes to its
first divider, if it has one, all but a tiny part.

**Method.** Backtracking with forward checking. A set of goods is a bit mask. Agents 0, 1, ... each
take a subset of the goods that are left, and the last takes all the rest. The clauses and tables
are those of `questions.walk`. That walk is exact, for integers of any size, and can pause. This
count runs a million times in a search, so it gives those up, and prunes harder.

Most clauses say only how much an agent's own bundle must be worth to her, given another's bundle.
Under EF1 that is `value(theirs) - best(theirs)`. This amount is her *target*, and it is tabulated
beforehand for every bundle that the other might take. Other clauses are tested pair by pair.

**Pruning.** An agent's target is the highest that any bundle so far gives her, so it can only grow
along a branch. Values are not negative. A branch therefore ends if

1. an agent who has her bundle is below her target, or another clause fails for two such agents;
2. a later agent would stay below her target even with all the goods that are left;
3. the later agents need more goods than are left. One needs a good if she is below her target, and
   two if her best good would not close the gap.

Under Pareto optimality, nobody may take a good that is worthless to her, nor one that she and an
earlier agent would profit from swapping, as either allows a Pareto improvement. That narrows the
goods that each later agent is *allowed*, and a branch also ends if

4. a later agent's allowed goods do not reach her target, or some good is allowed to none of them.

Each complete allocation is then tested in full, by `is_dominated`.

**Example.** Three agents value four goods at (4, 3, 2, 1), and must not envy each other. Once agent
0 has taken the 4, both others have a target of 4. The rest is worth 6, so rule 2 does not apply.
If she takes the 4 and the 3, their target is 7 and the rest is worth 3, so it does. With two agents
and the values (11, 9) and (9, 11), the only envy-free allocation has a slack of (11 - 9) / 20, and
the count is 1 + 10 * 0.1 = 2.

Below, there are n agents and m goods. `weighted_count_setup` prepares the arguments.
"""

from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import allocating_kernel, inline_kernel, kernel
from subdiv.questions.walk import (
    ALL_GOODS,
    NO_BUNDLE,
    Clauses,
    Instances,
    base_sum,
    next_subset,
    valued_goods,
)
from subdiv.questions.walk_pareto import Rival, is_dominated, is_improving_swap

#: An allocation counts 1, and this much more for each unit of slack, up to the most.
WEIGHT_PER_SLACK, MOST_SLACK = 10.0, 0.25
#: The value that a divider forgoes of her discarded goods. Values are whole numbers.
_FORGONE = 1e-3
_UNLIMITED_STEPS = 2**62
#: In place of a slack: a clause fails.
_FAILS = -1.0


class TargetClauses(NamedTuple):
    """Which clauses set a target, and in which table each pair's targets are kept."""

    sets_target: np.ndarray  # [clauses]
    own_factor: np.ndarray  # [comparisons] the factor of her value for her own bundle, or 0
    table_of: np.ndarray  # [agent, other]. Pairs whose clauses are the same have the same table
    # [table] each: one of the pairs that has this table.
    agent_of: np.ndarray
    other_of: np.ndarray
    has_other_clauses: bool


class _State(NamedTuple):
    """The working memory for one instance. At depth d, the agents before d have their bundles."""

    # Filled in before the backtracking.
    target_given: np.ndarray  # [table, set] her target, if the other takes this set
    best_value: np.ndarray  # [agent] her value for her best good
    # [agent, good, later agent] the set of goods that the later agent may not take if she takes
    # this good, as the two would profit from a swap.
    swappable: np.ndarray
    discarded: np.ndarray  # [agent] the set of discarded goods of which she has nearly all
    # The present branch.
    bundle: np.ndarray  # [agent]
    utility: np.ndarray  # [agent]
    left: np.ndarray  # [depth] the set of goods that are left
    target: np.ndarray  # [depth, agent]
    allowed: np.ndarray  # [depth, agent] the set of goods that she may take
    reserved: np.ndarray  # [depth] how many goods the agents after agent d need at least
    slack: np.ndarray  # [depth] the least in the clauses that set no target
    rival: Rival


def count_weighted(
    instances: Instances,
    divisible: np.ndarray,
    clauses: Clauses,
    targets: TargetClauses,
    discard_sets: np.ndarray,
    pareto_optimal: bool,
    limits: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Fill in each row's weighted count, or any partial count that is above the row's limit.

    `divisible` is [row, agent], with the set of goods that she can divide. `discard_sets` lists
    each set of goods that may be discarded.
    """
    size = instances.size
    state = _new_state(len(targets.table_of), size[ALL_GOODS], len(targets.agent_of))
    for row in range(len(counts)):
        tables = instances.tables[row]
        valued = valued_goods(instances, row)
        _tabulate_targets(tables, clauses, targets, state)
        _set_first_targets(tables, targets, state)
        if pareto_optimal:
            _tabulate_swaps(tables, instances.valued_by[row], state)
        count = 0.0
        for discarded in discard_sets:
            if count <= limits[row] and (discarded & valued) == discarded:
                _discard(discarded, valued, divisible[row], state)
                limit = limits[row] - count
                count += _backtrack(tables, size, clauses, targets, pareto_optimal, state, limit)
        counts[row] = count


@allocating_kernel
def _new_state(agents: int, goods: int, tables: int) -> _State:
    depths, all_goods = agents + 1, (1 << goods) - 1
    return _State(
        target_given=np.zeros((tables, 1 << goods)),
        best_value=np.zeros(agents),
        swappable=np.zeros((agents, goods, agents), np.int64),
        discarded=np.zeros(agents, np.int64),
        bundle=np.zeros(agents, np.int64),
        utility=np.zeros(agents),
        left=np.zeros(depths, np.int64),
        target=np.zeros((depths, agents)),
        allowed=np.full((depths, agents), all_goods),
        reserved=np.zeros(depths, np.int64),
        slack=np.full(depths, MOST_SLACK),
        rival=Rival(np.zeros(agents, np.int64), np.zeros(goods + 1, np.int64)),
    )


@kernel
def _tabulate_targets(
    tables: np.ndarray, clauses: Clauses, targets: TargetClauses, state: _State
) -> None:
    """Fill in `target_given`. For an agent paired with herself, the set is her own bundle."""
    agents = len(state.bundle)
    for table in range(len(targets.agent_of)):
        agent, other = targets.agent_of[table], targets.other_of[table]
        pair = agent * agents + other
        first, stop = clauses.first_clause[pair], clauses.first_clause[pair + 1]
        if first == stop:
            continue
        target_given = state.target_given[table]
        for goods in range(len(target_given)):
            mine, theirs = (goods, 0) if agent == other else (0, goods)
            highest = 0.0
            for clause in range(first, stop):
                if targets.sets_target[clause]:
                    target = _target_of(tables, clauses, targets, clause, agent, mine, theirs)
                    highest = max(highest, target)
            target_given[goods] = highest


@inline_kernel
def _target_of(
    tables: np.ndarray,
    clauses: Clauses,
    targets: TargetClauses,
    clause: int,
    agent: int,
    mine: int,
    theirs: int,
) -> float:
    """The least utility with which she meets some comparison of the clause. It may be infinite."""
    least = np.inf
    for comparison in range(clauses.first_comparison[clause], clauses.first_comparison[clause + 1]):
        missing = clauses.least[comparison] - base_sum(tables, clauses, comparison, mine, theirs)
        if targets.own_factor[comparison] > 0:
            least = min(least, tables[agent, mine] + missing / targets.own_factor[comparison])
        elif missing <= 0:
            least = 0.0
    return least


@kernel
def _set_first_targets(tables: np.ndarray, targets: TargetClauses, state: _State) -> None:
    """At depth 0, her target is the least of any bundle that meets her own conditions."""
    agents, goods, _ = state.swappable.shape
    for agent in range(agents):
        target_given = state.target_given[targets.table_of[agent, agent]]
        least = np.inf
        for bundle in range(len(target_given)):
            if tables[agent, bundle] >= target_given[bundle]:
                least = min(least, target_given[bundle])
        state.target[0, agent] = least
        state.best_value[agent] = 0
        for good in range(goods):
            state.best_value[agent] = max(state.best_value[agent], tables[agent, 1 << good])


@kernel
def _tabulate_swaps(tables: np.ndarray, valued_by: np.ndarray, state: _State) -> None:
    """Fill in `swappable`, and allow each agent only the goods that she values."""
    agents, goods, _ = state.swappable.shape
    for agent in range(agents):
        state.allowed[0, agent] = valued_by[agent]
        for good in range(goods):
            for later in range(agent + 1, agents):
                swappable = 0
                for other_good in range(goods):
                    improves = is_improving_swap(tables, agent, later, 1 << good, 1 << other_good)
                    swappable |= int(improves) << other_good
                state.swappable[agent, good, later] = swappable


@inline_kernel
def _discard(discarded: int, valued: int, divisible: np.ndarray, state: _State) -> None:
    """Take these goods out, and give nearly all of each to its first divider."""
    state.left[0] = valued ^ discarded
    for agent in range(len(divisible)):
        state.discarded[agent] = discarded & divisible[agent]
        discarded ^= state.discarded[agent]


@kernel
def _backtrack(
    tables: np.ndarray,
    size: np.ndarray,
    clauses: Clauses,
    targets: TargetClauses,
    pareto_optimal: bool,
    state: _State,
    limit: float,
) -> float:
    """The weighted count of the allocations of `state.left[0]`, until it passes the limit."""
    agents = len(state.bundle)
    count = 0.0
    agent = 0
    state.bundle[agent] = NO_BUNDLE
    while agent >= 0 and count <= limit:
        left, previous = state.left[agent], state.bundle[agent]
        choices = left & state.allowed[agent, agent]
        is_last = agent == agents - 1
        # The last agent has only one try, with all that is left.
        if previous == 0 or (is_last and (previous != NO_BUNDLE or choices != left)):
            agent -= 1
            continue
        bundle = next_subset(previous, choices)
        if not is_last:
            bundle = _skip_hopeless(tables, size, state, agent, choices, bundle)
        state.bundle[agent] = bundle

        if not _may_reach_targets(tables, size, targets, state, agent):
            continue
        if targets.has_other_clauses:
            state.slack[agent + 1] = _slack_in_other_clauses(tables, clauses, targets, state, agent)
            if state.slack[agent + 1] == _FAILS:
                continue
        if pareto_optimal and not _may_avoid_swaps(tables, size, state, agent):
            continue

        if not is_last:
            agent += 1
            state.bundle[agent] = NO_BUNDLE
            state.left[agent] = left ^ bundle
            continue
        if pareto_optimal:
            has_rival, _ = is_dominated(tables, state.bundle, state.rival, _UNLIMITED_STEPS)
            if has_rival:
                continue
        count += 1 + WEIGHT_PER_SLACK * _final_slack(tables, state)
    return count


@inline_kernel
def _skip_hopeless(
    tables: np.ndarray, size: np.ndarray, state: _State, agent: int, choices: int, bundle: int
) -> int:
    """The first subset from `bundle` on that is neither too poor nor too large, or else 0.

    Most subsets fail rule 1 or 3 in one of these two ways, which this short loop sees at once.
    """
    most_goods = size[state.left[agent]] - state.reserved[agent]
    value, discarded, target = tables[agent], state.discarded[agent], state.target[agent, agent]
    while bundle and ((size[bundle] > most_goods) | (value[bundle | discarded] < target)):
        bundle = (bundle - 1) & choices
    return bundle


@inline_kernel
def _may_reach_targets(
    tables: np.ndarray, size: np.ndarray, targets: TargetClauses, state: _State, agent: int
) -> bool:
    """Raise everybody's target by her new bundle, and apply rules 1 to 3."""
    bundle, discarded = state.bundle[agent], state.discarded[agent]
    utility = tables[agent, bundle | discarded] - (_FORGONE if discarded else 0.0)
    if utility < state.target[agent, agent]:
        return False
    state.utility[agent] = utility
    rest = state.left[agent] ^ bundle
    goods_needed = 0
    state.reserved[agent + 1] = 0
    for other in range(len(state.bundle)):
        # The others see no worth in her part of a discarded good, as they cannot divide it.
        seen = bundle | discarded if other == agent else bundle
        new_target = state.target_given[targets.table_of[other, agent], seen]
        target = max(state.target[agent, other], new_target)
        state.target[agent + 1, other] = target
        if other <= agent:
            if state.utility[other] < target:
                return False
            continue
        gap = target - tables[other, state.discarded[other]]
        fewest_goods = int(gap > 0) + int(gap > state.best_value[other])
        goods_needed += fewest_goods
        if gap > tables[other, rest] or goods_needed > size[rest]:
            return False
        if other > agent + 1:
            state.reserved[agent + 1] += fewest_goods
    return True


@inline_kernel
def _may_avoid_swaps(tables: np.ndarray, size: np.ndarray, state: _State, agent: int) -> bool:
    """Narrow the later agents' allowed goods by her new bundle, and apply rule 4."""
    rest = state.left[agent] ^ state.bundle[agent]
    allowed_to_any = 0
    for later in range(agent + 1, len(state.bundle)):
        allowed = state.allowed[agent, later] & rest
        hers = state.bundle[agent]
        while hers:
            lowest = hers & -hers
            good = size[lowest - 1]  # its index is the number of goods below it
            allowed &= ~state.swappable[agent, good, later]
            hers ^= lowest
        if tables[later, allowed] < state.target[agent + 1, later]:
            return False
        state.allowed[agent + 1, later] = allowed
        allowed_to_any |= allowed
    return allowed_to_any == rest


@kernel
def _slack_in_other_clauses(
    tables: np.ndarray, clauses: Clauses, targets: TargetClauses, state: _State, agent: int
) -> float:
    """The least slack in the clauses that set no target, with her new bundle. Or `_FAILS`."""
    slack = state.slack[agent]
    for earlier in range(agent):
        slack = min(slack, _slack_of_pair(tables, clauses, targets, state, earlier, agent))
        if slack == _FAILS:
            break
        slack = min(slack, _slack_of_pair(tables, clauses, targets, state, agent, earlier))
        if slack == _FAILS:
            break
    return slack


@inline_kernel
def _slack_of_pair(
    tables: np.ndarray,
    clauses: Clauses,
    targets: TargetClauses,
    state: _State,
    agent: int,
    other: int,
) -> float:
    """A clause has the most slack of any of its comparisons, and the pair the least of a clause."""
    pair = agent * len(state.bundle) + other
    total = max(tables[agent, ALL_GOODS], 1)
    mine, theirs = state.bundle[agent] | state.discarded[agent], state.bundle[other]
    least = MOST_SLACK
    for clause in range(clauses.first_clause[pair], clauses.first_clause[pair + 1]):
        if targets.sets_target[clause]:
            continue
        most = _FAILS
        first, stop = clauses.first_comparison[clause], clauses.first_comparison[clause + 1]
        for comparison in range(first, stop):
            margin = base_sum(tables, clauses, comparison, mine, theirs)
            if margin < clauses.least[comparison]:
                continue
            # A count of goods is mostly tight, which would hide all other slack.
            multiplier = clauses.multiplier[comparison]
            slack = margin / total / multiplier if multiplier else MOST_SLACK
            most = max(most, slack)
        if most == _FAILS:
            return _FAILS
        least = min(least, most)
    return least


@inline_kernel
def _final_slack(tables: np.ndarray, state: _State) -> float:
    """The slack of a complete allocation. A target of 0 is met anyhow, and does not count."""
    agents = len(state.bundle)
    slack = state.slack[agents]
    for agent in range(agents):
        target = state.target[agents, agent]
        if target > 0:
            slack = min(slack, (state.utility[agent] - target) / tables[agent, ALL_GOODS])
    return slack
