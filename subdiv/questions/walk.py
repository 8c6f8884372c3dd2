"""The walk: backtracking over the allocations of whole goods, for any notions.

**Problem.** Conditions are given on each agent's bundle and on each ordered pair of bundles. Among
the allocations of whole goods that meet them and discard at most so many goods, find one (`FIND`),
count them (`COUNT`), or find the one with the highest alpha (`MAXIMISE_ALPHA`) or the most
utilitarian welfare (`MAXIMISE_WELFARE`). They may also have to be Pareto optimal.

A good that nobody values is no discard. It is left out, unless a notion can tell who has it, as one
that counts goods can. Only then may it also go to any agent, and `COUNT` counts each such choice.
So two agents who both have the values (1, 1, 0) have 2 envy-free allocations.

**Method.** Depth-first backtracking, which is branch and bound in the two optimisations. A set of
goods is a bit mask. Agent 0 takes each subset of the goods in turn, agent 1 each subset of those
that are left, and so on. What the last agent leaves is discarded. Trying one bundle is a *step*,
and a row that runs out of steps is undecided. The conditions come as data (`Clauses`), and what an
agent reads off a set of goods as a table. So this one compiled loop serves every notion.

Fair allocations tend to be balanced. So, except under `COUNT`, a first pass tries only bundles of
about the average size, to find an answer or a good bound early. That loses nothing, since the
second pass tries all bundles.

**Pruning.** A bundle is dropped, with every allocation that extends it, in these cases.

1. *A condition fails* on it alone, or on a pair of it and an earlier bundle. A condition reads only
   its one or two bundles and their complement, so no later choice can mend it.
2. *Alpha bound.* Such a condition fails for every alpha above the best so far. An allocation's
   alpha is the least that any of its conditions allows, so later bundles can only lower it. A
   comparison that fails at an alpha of 0 is taken to fail at every alpha. That holds because
   `problem.pose` refuses any notion that might get easier as alpha grows.
3. *Welfare bound.* The welfare would be below the best so far even if each good that is left went
   to the later agent who values it most, as a fraction of her total. No allocation gives more. This
   is the only use of floats. They prune only by a margin far above their rounding error, and a new
   best is then chosen in exact integers.
4. *Pareto optimality* is asked for, and the bundle holds a good that is worthless to its agent but
   not to everybody, or she and an earlier agent would profit from swapping two goods. Handing over
   that good, or that swap, is a Pareto improvement whatever the later agents take. Each complete
   allocation that survives is then tested in full, by `walk_pareto.is_dominated`. That tries only
   rivals of whole goods, so the walk is asked this only where no good has two dividers. At most one
   holder of a cut good then gains from her part, and she could as well have all of it.

**Example.** Three agents value each of the goods a, b and c at 1, and must not envy each other. If
agent 0 takes {a, b}, agent 1 can take {c} or nothing. She envies agent 0 either way, so rule 1 ends
that branch before agent 2 has a turn. Only the 3! ways to give each agent one good survive:

>>> import subdiv
>>> subdiv.count("ef")(subdiv.Instance([[1, 1, 1]] * 3)).value
Fraction(6, 1)

Below, there are n agents and m goods, and an axis called `set` runs over all 2^m sets of goods.
`walk_runner` prepares the arguments and calls `walk_rows`.
"""

from typing import NamedTuple

import numpy as np

from subdiv.kernels.arithmetic import ratio_is_less, to_float
from subdiv.kernels.decorators import Number, inline_kernel, kernel
from subdiv.kernels.records import Record
from subdiv.questions.walk_pareto import Rival, has_improving_swap, is_dominated

#: The tasks of the walk.
FIND, COUNT, MAXIMISE_ALPHA, MAXIMISE_WELFARE = range(4)

#: The columns of `Clauses.masks`. As three arrays they would slow the walk.
IF_MINE, IF_THEIRS, IF_NEITHER = range(3)

#: Exact welfare is compared in digits of this base, so a table's entry times it must fit int64.
DIGIT_BASE = 256
#: In place of a bundle: the agent has not tried any yet.
NO_BUNDLE = -1
#: The last set in a table is that of all goods.
ALL_GOODS = -1
#: Welfare is a sum of some tens of fractions up to 1, whose rounding error is below 10^-12.
_FLOAT_MARGIN = 1e-9


class Clauses(NamedTuple):
    """The conditions in conjunctive normal form. `walk_clauses` builds them.

    A pair of agents must meet all of its clauses. A clause holds if any of its comparisons does. A
    comparison says that `base + alpha * (a further sum) >= least`, where both are sums of terms. A
    term is a whole factor times the entry of a table for some set of goods.

    The nested lists are stored flat. For example, the comparisons of clause c are those from
    `first_comparison[c]` up to `first_comparison[c + 1]`. The conditions on an agent's own bundle
    belong to the pair of her with herself.
    """

    first_clause: np.ndarray  # [n * n + 1] of each pair, at agent * n + other
    first_comparison: np.ndarray  # [clauses + 1]
    first_term: np.ndarray  # [comparisons + 1]
    first_alpha_term: np.ndarray  # [comparisons] alpha multiplies its terms from this one on
    least: np.ndarray  # [comparisons] 0, or 1 if it is strict, as the sums are whole numbers
    # [comparisons] what its factors were multiplied by to be whole, or 0 if it only counts goods.
    # Only `search.weighted_count` reads this.
    multiplier: np.ndarray
    factor: np.ndarray  # [terms]
    table: np.ndarray  # [terms] an index into `Instances.tables`
    # [terms, 3] the goods that are in the term's set if the agent holds them (`IF_MINE`), if the
    # other of the pair does (`IF_THEIRS`), and if neither does (`IF_NEITHER`).
    masks: np.ndarray


class Settings(NamedTuple):
    task: int
    #: The most valued goods that may be left over.
    discards: int
    pareto_optimal: bool
    #: Whether a good that nobody values may go to an agent. It may always be left over.
    hands_out_worthless: bool
    #: The budget of each row.
    steps: int


class Instances(NamedTuple):
    """The instances to walk, as tables over the sets of goods. `walk_tables` builds them."""

    # [row, table, set] whole numbers. The first n tables are the agents' values for the set.
    tables: np.ndarray
    valued_by: np.ndarray  # [row, n] the set of goods that the agent values
    # [row, n + 1, set] under MAXIMISE_WELFARE: the most welfare that the agents from this one on
    # can get from the set.
    welfare_bound: np.ndarray
    size: np.ndarray  # [set] its number of goods


class Results(NamedTuple):
    """What the walk has found so far. All start as 0."""

    allocations: np.ndarray  # [row] how many it has met. Only under COUNT are those all
    bundles: np.ndarray  # [row, n] of the first allocation, or of the best
    welfare: np.ndarray  # [row] the best, as a float: the sum of utility / total over the agents
    # [row] each: the best alpha, as a fraction. A bottom of 0 means that no allocation was found
    # yet, or else that alpha has no limit.
    alpha_top: np.ndarray
    alpha_bottom: np.ndarray
    steps_left: np.ndarray  # [row] negative if the budget ran out


class Position(Record):
    """Where the walk stands between two calls. It pauses so that Python can notice Ctrl-C."""

    row: int
    has_begun_row: bool
    is_balanced_pass: bool
    #: Whose turn it is, or -1 once the pass has ended.
    agent: int


class WalkStack(NamedTuple):
    """The choices that lead to the present node of the tree, and working space."""

    bundle: np.ndarray  # [n] the one that the agent is trying
    left: np.ndarray  # [n] the goods that the agents before her have left
    welfare: np.ndarray  # [n + 1] that of the agents before her, as a float
    remainder: np.ndarray  # [n] for the long division in `_has_more_welfare`
    rival: Rival


def walk_rows(
    instances: Instances,
    clauses: Clauses,
    settings: Settings,
    results: Results,
    position: Position,
    path: WalkStack,
    steps_to_pause: int,
) -> bool:
    """Walk on from `position` for about `steps_to_pause` steps. True once every row is done."""
    rows = len(instances.tables)
    while position.row < rows and steps_to_pause > 0:
        row = position.row
        if not position.has_begun_row:
            position.has_begun_row = True
            position.is_balanced_pass = settings.task != COUNT
            results.steps_left[row] = settings.steps
            _begin_pass(instances, settings, position, path)

        steps_before = results.steps_left[row]
        pause_at = max(steps_before - steps_to_pause, -1)
        is_settled = _walk(instances, clauses, settings, results, position, path, pause_at)
        steps_to_pause -= steps_before - results.steps_left[row]

        has_pass_ended = position.agent < 0
        is_exhausted = has_pass_ended and not position.is_balanced_pass
        if is_settled or is_exhausted or results.steps_left[row] < 0:
            position.row += 1
            position.has_begun_row = False
        elif has_pass_ended:
            position.is_balanced_pass = False
            _begin_pass(instances, settings, position, path)
    return position.row == rows


@inline_kernel
def _begin_pass(
    instances: Instances, settings: Settings, position: Position, path: WalkStack
) -> None:
    position.agent = 0
    path.bundle[0] = NO_BUNDLE
    path.welfare[0] = 0.0
    if settings.hands_out_worthless:
        path.left[0] = len(instances.size) - 1
    else:
        path.left[0] = valued_goods(instances, position.row)


@inline_kernel
def valued_goods(instances: Instances, row: int) -> int:
    """The set of goods that somebody values."""
    goods = 0
    for hers in instances.valued_by[row]:
        goods |= hers
    return goods


@inline_kernel
def next_subset(subset: int, goods: int) -> int:
    """The subsets of `goods` in falling order: all of them after `NO_BUNDLE`, and 0 last."""
    if subset == NO_BUNDLE:
        return goods
    return (subset - 1) & goods


@kernel
def _walk(
    instances: Instances,
    clauses: Clauses,
    settings: Settings,
    results: Results,
    position: Position,
    path: WalkStack,
    pause_at: int,
) -> bool:
    """Backtrack until the pass ends, or the row's steps fall to `pause_at`.

    Returns True, and stops early, if it finds an allocation that settles the row.
    """
    row, agent = position.row, position.agent
    only_balanced = position.is_balanced_pass
    tables, size = instances.tables[row], instances.size
    agents = len(path.bundle)
    valued = valued_goods(instances, row)
    steps = results.steps_left[row]
    is_settled = False
    while agent >= 0 and steps > pause_at and not is_settled:
        left = path.left[agent]
        is_last = agent == agents - 1
        previous = path.bundle[agent]
        must_take_all = is_last and settings.discards == 0 and (left & ~valued) == 0
        if previous == 0 or (must_take_all and previous != NO_BUNDLE):  # she has tried them all
            agent -= 1
            continue

        choices = left
        if settings.pareto_optimal:  # rule 4
            choices &= instances.valued_by[row, agent] | ~valued
        bundle = next_subset(previous, choices)
        path.bundle[agent] = bundle
        steps -= 1

        if is_last and size[(left ^ bundle) & valued] > settings.discards:
            continue
        if only_balanced and not _is_balanced(size[bundle], size[left], agents - agent):
            continue
        if settings.task == MAXIMISE_WELFARE:  # rule 3
            path.welfare[agent + 1] = path.welfare[agent] + _welfare_of(tables, agent, bundle)
            at_most = (
                path.welfare[agent + 1] + instances.welfare_bound[row, agent + 1, left ^ bundle]
            )
            if results.allocations[row] > 0 and at_most < results.welfare[row] - _FLOAT_MARGIN:
                continue
        best_top, best_bottom = results.alpha_top[row], results.alpha_bottom[row]
        if not _fits_earlier_bundles(tables, clauses, path.bundle, agent, best_top, best_bottom):
            continue  # rules 1 and 2
        if settings.pareto_optimal and has_improving_swap(tables, path.bundle, agent):
            continue  # rule 4

        if not is_last:
            agent += 1
            path.bundle[agent] = NO_BUNDLE
            path.left[agent] = left ^ bundle
            continue
        if settings.pareto_optimal:
            may_be_dominated, steps = is_dominated(tables, path.bundle, path.rival, steps)
            if may_be_dominated:
                continue
        is_settled = _record(tables, clauses, settings.task, results, path, row)
    position.agent = agent
    results.steps_left[row] = steps
    return is_settled


@inline_kernel
def _is_balanced(goods_taken: int, goods_left: int, agents_left: int) -> bool:
    """Whether she takes `goods_left / agents_left` goods, rounded up or down."""
    return abs(goods_taken * agents_left - goods_left) < agents_left


@inline_kernel
def _welfare_of(tables: np.ndarray, agent: int, bundle: int) -> float:
    return to_float(tables[agent, bundle], _total(tables, agent))


@inline_kernel
def _total(tables: np.ndarray, agent: int) -> Number:
    """Her value for all goods, or 1 if that is 0, so that it can divide."""
    return max(tables[agent, ALL_GOODS], 1)


@inline_kernel
def _fits_earlier_bundles(
    tables: np.ndarray,
    clauses: Clauses,
    bundle: np.ndarray,
    agent: int,
    top: Number,
    bottom: Number,
) -> bool:
    """Whether her bundle passes on its own, and with each earlier bundle in both directions."""
    for other in range(agent, -1, -1):
        if not _pair_passes(tables, clauses, bundle, agent, other, top, bottom):
            return False
        if other != agent and not _pair_passes(tables, clauses, bundle, other, agent, top, bottom):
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
    """Whether the pair meets its clauses for some alpha above top / bottom.

    With a `bottom` of 0 there is no alpha to beat, and the clauses must hold at an alpha of 0.
    """
    pair = agent * len(bundle) + other
    mine, theirs = bundle[agent], bundle[other]
    for clause in range(clauses.first_clause[pair], clauses.first_clause[pair + 1]):
        passes = False
        first, stop = clauses.first_comparison[clause], clauses.first_comparison[clause + 1]
        for comparison in range(first, stop):
            base = base_sum(tables, clauses, comparison, mine, theirs)
            passes = base >= clauses.least[comparison]
            if passes and bottom > 0:
                loss = _loss_per_alpha(tables, clauses, comparison, mine, theirs)
                passes = loss <= 0 or ratio_is_less(top, bottom, base, loss)
            if passes:
                break
        if not passes:
            return False
    return True


@inline_kernel
def base_sum(
    tables: np.ndarray, clauses: Clauses, comparison: int, mine: int, theirs: int
) -> Number:
    """The comparison's sum at an alpha of 0, for these two bundles."""
    first, stop = clauses.first_term[comparison], clauses.first_alpha_term[comparison]
    return _sum_of_terms(tables, clauses, first, stop, mine, theirs)


@inline_kernel
def _loss_per_alpha(
    tables: np.ndarray, clauses: Clauses, comparison: int, mine: int, theirs: int
) -> Number:
    """By how much the sum falls if alpha grows by 1. So it holds up to an alpha of base / loss."""
    first, stop = clauses.first_alpha_term[comparison], clauses.first_term[comparison + 1]
    return -_sum_of_terms(tables, clauses, first, stop, mine, theirs)


@inline_kernel
def _sum_of_terms(
    tables: np.ndarray, clauses: Clauses, first: int, stop: int, mine: int, theirs: int
) -> Number:
    neither = ~(mine | theirs)
    total = 0
    for term in range(first, stop):
        goods = (
            (mine & clauses.masks[term, IF_MINE])
            | (theirs & clauses.masks[term, IF_THEIRS])
            | (neither & clauses.masks[term, IF_NEITHER])
        )
        total += clauses.factor[term] * tables[clauses.table[term], goods]
    return total


@kernel
def _record(
    tables: np.ndarray, clauses: Clauses, task: int, results: Results, path: WalkStack, row: int
) -> bool:
    """Count an allocation that meets everything, and keep it if it is the first or the best.

    Returns True if that settles the row: one was all that was asked, or alpha has no limit.
    """
    is_best = results.allocations[row] == 0
    results.allocations[row] += 1
    if task == MAXIMISE_ALPHA:
        top, bottom = _highest_alpha(tables, clauses, path.bundle)
        if not is_best:
            is_best = _is_below(results.alpha_top[row], results.alpha_bottom[row], top, bottom)
        if is_best:
            results.alpha_top[row] = top
            results.alpha_bottom[row] = bottom
    elif task == MAXIMISE_WELFARE:
        if not is_best:
            is_best = _has_more_welfare(tables, path.bundle, results.bundles[row], path.remainder)
        if is_best:
            results.welfare[row] = path.welfare[len(path.bundle)]
    if is_best:
        for agent in range(len(path.bundle)):
            results.bundles[row, agent] = path.bundle[agent]
    return task == FIND or (task == MAXIMISE_ALPHA and results.alpha_bottom[row] == 0)


@kernel
def _highest_alpha(
    tables: np.ndarray, clauses: Clauses, bundle: np.ndarray
) -> tuple[Number, Number]:
    """The highest alpha that an allocation meets, as a top and a bottom.

    A clause allows the most that any of its comparisons allows, and the allocation the least that
    any clause allows.
    """
    agents = len(bundle)
    top, bottom = 1, 0  # no limit
    for pair in range(agents * agents):
        mine, theirs = bundle[pair // agents], bundle[pair % agents]
        for clause in range(clauses.first_clause[pair], clauses.first_clause[pair + 1]):
            clause_top, clause_bottom = 0, 1
            first, stop = clauses.first_comparison[clause], clauses.first_comparison[clause + 1]
            for comparison in range(first, stop):
                base = base_sum(tables, clauses, comparison, mine, theirs)
                loss = max(_loss_per_alpha(tables, clauses, comparison, mine, theirs), 0)
                holds = base >= clauses.least[comparison]
                if holds and _is_below(clause_top, clause_bottom, base, loss):
                    clause_top, clause_bottom = base, loss
            if _is_below(clause_top, clause_bottom, top, bottom):
                top, bottom = clause_top, clause_bottom
    return top, bottom


@inline_kernel
def _is_below(top: Number, bottom: Number, other_top: Number, other_bottom: Number) -> bool:
    """Whether one alpha is less than another. One with a bottom of 0 is infinite."""
    if bottom == 0 or other_bottom == 0:
        return bottom > 0
    return ratio_is_less(top, bottom, other_top, other_bottom)


@kernel
def _has_more_welfare(
    tables: np.ndarray, bundle: np.ndarray, best: np.ndarray, remainder: np.ndarray
) -> bool:
    """Whether the bundles have strictly more welfare than the `best` ones, decided exactly.

    The difference is the sum of gain / total over the agents. A common denominator would not fit
    int64, so all n quotients are expanded digit by digit, by long division. After each digit, the
    sum times a power of the base is at least `whole` and below `whole + n`. Its sign is known once
    that range excludes 0. A sum that is not 0 is at least 1 over the product of the totals, so it
    shows within one digit more than the totals have together.
    """
    agents = len(best)
    whole = 0
    digits = 1
    for agent in range(agents):
        total = _total(tables, agent)
        gain = tables[agent, bundle[agent]] - tables[agent, best[agent]]
        whole += gain // total
        remainder[agent] = gain % total
        while total > 0:
            total //= DIGIT_BASE
            digits += 1
    for _ in range(digits):
        if whole > 0 or whole <= -agents:
            break
        whole *= DIGIT_BASE
        for agent in range(agents):
            shifted = remainder[agent] * DIGIT_BASE
            whole += shifted // _total(tables, agent)
            remainder[agent] = shifted % _total(tables, agent)
    return whole > 0
