"""Existence of an allocation without envy, by backtracking with constraint propagation.

Problem
-------
Find a non-wasteful allocation that is EF, EFXM, EFM or EF1M and discards at most so many goods, or
prove that there is none. Each notion says that an agent's utility is at least her value for any
other bundle, less an amount that she *forgives*. Under EF that is nothing. Under EF1M it is her
value for the best good there that she cannot divide. Under EFM and EFXM it is that of the best, or
of the least, good that she values there, but nothing if the bundle has any that she can divide. A
part of a good is worth nothing to an agent who cannot divide it.

A *divider* of a good can divide it, and values every part of it above 0. An allocation is
*non-wasteful* if every piece is worth something to its holder, so only dividers hold parts.

Method
------
Each good has a set of allowed places: whole with an agent who values it, split among its dividers,
or discarded, where dividers may still hold parts. Two kinds of place are left out, and lose
nothing. A good that only one agent values is never discarded, since giving it to her causes no
envy. And if all who value a good can divide it, a split includes one of them getting everything.

The search branches in two: it makes a move, and if that fails, it forbids the move and propagates
again. A move puts one good in one place, or demands that an agent take two or more further whole
goods, whose opposite is at most one. So the two branches cover every case. Only an agent who can
get no parts has her number of goods limited, since only for her does rule 2 count every good that
she takes. Forbidden places are recorded on a trail, and are allowed again on backtracking. Which
move comes first is a heuristic.

Pruning
-------
Rules 1 to 4 are in `envy_propagation.py`, and rule 6 is in `envy_parts.py`.

1. Targets. An agent's target is a utility that she has in every solution below the node. It is at
   least her value for the whole goods of any bundle, less what she forgives there. That difference
   never falls when the bundle gains a good or a part, since what she forgives rises by at most
   what was added. Under EF, it is also 1/n of all that she is sure to see in some bundle. If she
   can get no parts, her utility is a whole number, and that target is rounded up.
2. Counting. Grant each agent all of every good that she might get a part of, and then her best
   allowed goods. That gives the fewest further whole goods with which she can reach her target. No
   good goes whole to two agents, so the node fails if these numbers add up to more than the free
   goods. What is left over is the *slack*. A second count does the same in fractions of goods,
   against all the goods without an owner, since no more than all of a good is handed out. Each
   further good of an agent who can get no parts counts in full there, so she gets no more extra
   goods than either count leaves over. (A *cake* is a good of several *segments*, each even for all
   its dividers. A sliver of one may hold most of its value, so in an instance with cakes the
   second count adds nothing to the first.)
3. Looking ahead. Giving a good to an agent takes one of the slack if she would still need as many
   others, and one for each agent whose new target needs more goods than before. It is forbidden if
   that exceeds the slack, since rule 2 would fail, or if someone's target would exceed what she
   can get with her own number of goods and all the slack. With no slack, every free good is needed
   whole, so none may be split or discarded. A node fails if a good has no place left.
4. Unavoidable envy. If a good must go whole to someone, each agent's target rises to the least
   that any of its allowed owners would cause.
5. Symmetry. Suppose that giving a good to an agent has failed, and that another agent has the same
   values and divisibility, the same allowed goods and limits on their number, and a bundle that
   everybody values and forgives alike. Swapping all that the two receive from here on would turn a
   solution that gives him the good into one that gives it to her. So it is forbidden to him too.
6. Leaves. Once every good has a place, the sizes of the parts are a linear program: no envy
   beyond what is forgiven, no segment handed out twice, and all of a split good handed out. If
   someone values a good and cannot divide it, each divider holds *strictly* less than all of it,
   for only then is it worth nothing to her. A divider who has it whole is another leaf. Under EFM
   and EFXM an agent forgives nothing in a bundle with a part that she can divide, so a pair may
   need two cases: she has no envy, or he has no such part. The leaf fails if all cases do.

Why floats cannot give a wrong verdict
--------------------------------------
Values, targets and counts of whole goods are integers. The count in fractions is a float, but is
allowed an error of 1e-6, far above its rounding. At a leaf, floats only propose: either parts, or
multipliers that add the constraints up to a contradiction. Integers check the proposal. If neither
holds, `advance` returns NEEDS_EXACT and the caller solves the leaf in exact fractions. If the
caller finds no allocation, the search goes on as after any failure.

Example
-------
Ask for EF on three indivisible goods, which Ann values at 4, 3 and 3, and Bob at 3, 3 and 4. Both
targets are 5, so each needs two goods, and the root fails. Now let Ann's values be 6, 2 and 2. She
needs one good and Bob two, so the slack is 0. With either of the last two goods she would need
another, so they are forbidden to her. They go to Bob, and she gets the first.

>>> from subdiv import Instance, find_non_wasteful
>>> find_non_wasteful(Instance([[4, 3, 3], [3, 3, 4]]), "ef").status
'none_exists'
>>> find_non_wasteful(Instance([[6, 2, 2], [3, 3, 4]]), "ef").status
'ok'
"""

from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import Number, inline_kernel, kernel, slicing_kernel
from subdiv.kernels.records import Zeros
from subdiv.kernels.tables import Valuations
from subdiv.solvers.tree_search.common import (
    DISCARDED,
    FOUND,
    FREE,
    NEEDS_EXACT,
    NONE,
    PAUSED,
    SPENT,
    SPLIT,
    UNASKED,
    UNSURE,
    Traits,
    are_equal,
    blank_traits,
    copy,
    fill,
    quotient,
    spend,
)
from subdiv.solvers.tree_search.envy_parts import PartsWork, blank_parts, clear_cases, size_parts
from subdiv.solvers.tree_search.envy_propagation import (
    EF,
    EF1M,
    EFM,
    EFXM,
    NOTHING_VALUED,
    EnvyNode,
    EnvyState,
    blank_node,
    forbid,
    forgiven_with,
    propagate,
)

#: The only notions that this search knows.
NOTION_CODES = {"ef": EF, "efxm": EFXM, "efm": EFM, "ef1m": EF1M}
#: In this mode the search sizes no parts, and returns NEEDS_EXACT at every leaf that it reaches.
LIST_PLACEMENTS = 1

#: In place of a move's good: its agent must take two or more further whole goods.
_TWO_OR_MORE = -1
#: A good that may yet be split weakens every count. With up to so many, it pays to decide them
#: first.
_FEW_SPLITTABLE = 8


class EnvyTask(NamedTuple):
    """Numbers for one instance, and arrays of them for a batch."""

    notion: Number  # its code
    max_discarded: Number


class Moves(NamedTuple):
    """For each depth of the path, the move that led there, and what is needed to undo it."""

    good: np.ndarray  # [depths] or _TWO_OR_MORE
    place: np.ndarray  # [depths] of that good, or the agent who must take two or more
    trail_length: np.ndarray  # [depths] before the move
    old_value: np.ndarray  # [depths, n] the entries in `Bundles` of the good's new owner
    old_forgiven: np.ndarray  # [depths, n]


class EnvyWork(NamedTuple):
    state: EnvyState
    traits: Traits
    node: EnvyNode
    moves: Moves
    parts: PartsWork


def blank_tasks(rows: int, agents: int) -> EnvyTask:
    return tasks_for(rows, "ef", max_discarded=0)


def tasks_for(rows: int, notion: str, max_discarded: int) -> EnvyTask:
    """The same question for so many rows."""
    return EnvyTask(
        notion=np.array([NOTION_CODES[notion]] * rows, np.int64),
        max_discarded=np.array([max_discarded] * rows, np.int64),
    )


@slicing_kernel
def task_at(tasks: EnvyTask, row: int) -> EnvyTask:
    return EnvyTask(notion=tasks.notion[row], max_discarded=tasks.max_discarded[row])


def blank_work(agents: int, goods: int, segments: int, zeros: Zeros) -> EnvyWork:
    # A path has the root, a move for each good, and at most one _TWO_OR_MORE for each agent.
    depths = 1 + goods + agents
    moves = Moves(
        good=zeros.ints(depths),
        place=zeros.ints(depths),
        trail_length=zeros.ints(depths),
        old_value=zeros.ints(depths, agents),
        old_forgiven=zeros.ints(depths, agents),
    )
    return EnvyWork(
        state=zeros.record(EnvyState),
        traits=blank_traits(agents, goods, zeros),
        node=blank_node(agents, goods, depths, zeros),
        moves=moves,
        parts=blank_parts(agents, segments, zeros),
    )


@kernel
def begin(goods: Valuations, task: EnvyTask, work: EnvyWork, held: np.ndarray) -> None:
    state, traits, node = work.state, work.traits, work.node
    agents, good_count = goods.value.shape
    state.notion = task.notion
    state.discards_left = task.max_discarded
    state.free_goods = state.valued_goods
    state.depth = 0
    state.trail_length = 0
    state.has_failed = False
    clear_cases(work.parts)

    fill(node.bundles.place, FREE)
    for good in range(good_count):
        dividers, valuers = traits.dividers[good], traits.valuers[good]
        node.allowed[good, SPLIT] = dividers > 1
        node.allowed[good, DISCARDED] = valuers > 1 and state.discards_left > 0
        split_includes_whole = dividers > 1 and dividers == valuers
        for agent in range(agents):
            node.allowed[good, agent] = goods.value[agent, good] > 0 and not split_includes_whole
    for agent in range(agents):
        node.target[0, agent] = 0
        node.fewest_goods[0, agent] = 0
        node.most_goods[0, agent] = good_count
        fill(node.bundles.value[agent], 0)
        fill(node.bundles.forgiven[agent], NOTHING_VALUED)


@kernel
def advance(goods: Valuations, task: EnvyTask, work: EnvyWork, held: np.ndarray) -> int:
    state = work.state
    while True:
        while state.has_failed:
            if state.depth == 0:
                return NONE
            _backtrack(work)
        if state.nodes_left <= 0:
            return SPENT
        if state.nodes_to_pause <= 0:
            return PAUSED
        spend(state, goods.value.size)

        is_amid_leaf = work.parts.state.cases > 0
        if not is_amid_leaf and not propagate(goods, work.traits, work.node, state):
            state.has_failed = True
        elif state.free_goods > 0:
            good, place = _choose_move(goods, work)
            _make_move(goods, work, good, place)
        elif state.mode == LIST_PLACEMENTS:
            state.has_failed = True
            return NEEDS_EXACT
        else:
            verdict = size_parts(goods, work.traits, work.node.bundles, work.parts, held, state)
            if verdict == FOUND:
                return FOUND
            state.has_failed = verdict != UNASKED
            if verdict == UNSURE:
                return NEEDS_EXACT


# Making and undoing moves.


@kernel
def _make_move(goods: Valuations, work: EnvyWork, good: int, place: int) -> None:
    """Go down to the child that this move leads to."""
    state, node, moves = work.state, work.node, work.moves
    state.depth += 1
    depth = state.depth
    copy(node.target[depth], node.target[depth - 1])
    copy(node.fewest_goods[depth], node.fewest_goods[depth - 1])
    copy(node.most_goods[depth], node.most_goods[depth - 1])
    moves.good[depth] = good
    moves.place[depth] = place
    moves.trail_length[depth] = state.trail_length
    if good == _TWO_OR_MORE:
        node.fewest_goods[depth, place] = 2
        return

    node.bundles.place[good] = place
    state.free_goods -= 1
    if place >= 0:
        _add_to_bundle(goods, work, good, place)
    elif place == DISCARDED:
        state.discards_left -= 1
        if state.discards_left == 0:
            for other in range(len(node.bundles.place)):
                forbid(node, state, other, DISCARDED)


@inline_kernel
def _add_to_bundle(goods: Valuations, work: EnvyWork, good: int, owner: int) -> None:
    """Update how each agent sees the owner's bundle, and raise the targets (rule 1)."""
    state, node, bundles = work.state, work.node, work.node.bundles
    depth = state.depth
    node.fewest_goods[depth, owner] = max(node.fewest_goods[depth, owner] - 1, 0)
    node.most_goods[depth, owner] -= 1
    copy(work.moves.old_value[depth], bundles.value[owner])
    copy(work.moves.old_forgiven[depth], bundles.forgiven[owner])
    for agent in range(len(goods.value)):
        value, divisible = goods.value[agent, good], goods.divisible[agent, good]
        forgiven = forgiven_with(state.notion, bundles.forgiven[owner, agent], value, divisible)
        bundles.forgiven[owner, agent] = forgiven
        bundles.value[owner, agent] += value
        to_match = bundles.value[owner, agent] - max(forgiven, 0)
        node.target[depth, agent] = max(node.target[depth, agent], to_match)


@kernel
def _backtrack(work: EnvyWork) -> None:
    """Undo the last move, which has failed, and forbid it at the parent."""
    state, node, moves = work.state, work.node, work.moves
    child = state.depth
    good, place = moves.good[child], moves.place[child]
    while state.trail_length > moves.trail_length[child]:
        state.trail_length -= 1
        entry = state.trail_length
        node.allowed[node.trail_good[entry], node.trail_place[entry]] = True
    state.depth = child - 1
    if good == _TWO_OR_MORE:
        node.most_goods[state.depth, place] = 1
        state.has_failed = False
        return

    node.bundles.place[good] = FREE
    state.free_goods += 1
    if place == DISCARDED:
        state.discards_left += 1
    if place >= 0:
        copy(node.bundles.value[place], moves.old_value[child])
        copy(node.bundles.forgiven[place], moves.old_forgiven[child])
        for other in range(len(work.traits.twin)):
            if other != place and _are_interchangeable(work, place, other):
                forbid(node, state, good, other)
    forbid(node, state, good, place)
    state.has_failed = _count_places(node, good) == 0


@inline_kernel
def _are_interchangeable(work: EnvyWork, one: int, other: int) -> bool:
    """Whether two agents are identical, and stand alike at the current node (rule 5).

    Their targets need no comparing, since those only follow from the rest.
    """
    node, bundles, depth = work.node, work.node.bundles, work.state.depth
    if work.traits.twin[one] != work.traits.twin[other]:
        return False
    for good in range(len(bundles.place)):
        if bundles.place[good] == FREE and node.allowed[good, one] != node.allowed[good, other]:
            return False
    return (
        node.fewest_goods[depth, one] == node.fewest_goods[depth, other]
        and node.most_goods[depth, one] == node.most_goods[depth, other]
        and are_equal(bundles.value[one], bundles.value[other])
        and are_equal(bundles.forgiven[one], bundles.forgiven[other])
    )


@inline_kernel
def _count_places(node: EnvyNode, good: int) -> int:
    places = 0
    for is_allowed in node.allowed[good]:
        if is_allowed:
            places += 1
    return places


# Choosing a move. Each function returns a good and a place, or FREE for the place if it has none.


@kernel
def _choose_move(goods: Valuations, work: EnvyWork) -> tuple[int, int]:
    """Choose the move to branch on. The choice decides which of several allocations is found.

    Few allocations are EF, so there it pays to fail early. The other notions usually have many, and
    a greedy choice soon finds one.
    """
    if work.state.notion == EF:
        good, place = _forced_move(work)
        if place == FREE:
            good, place = _early_split(work)
        if place == FREE:
            good, place = _move_for_neediest(goods, work)
        if place != FREE:
            return good, place
    return _greedy_move(goods, work)


@inline_kernel
def _forced_move(work: EnvyWork) -> tuple[int, int]:
    """The move for a good that has only one place left."""
    node = work.node
    for good in work.traits.order[: work.state.valued_goods]:
        if node.bundles.place[good] == FREE and _count_places(node, good) == 1:
            place = DISCARDED  # the lowest of all places
            while not node.allowed[good, place]:
                place += 1
            return good, place
    return 0, FREE


@inline_kernel
def _early_split(work: EnvyWork) -> tuple[int, int]:
    """Split the most important good that may be split, if there are only a few of them."""
    node = work.node
    splittable = first = 0
    for good in work.traits.order[: work.state.valued_goods]:
        if node.bundles.place[good] == FREE and node.allowed[good, SPLIT]:
            if splittable == 0:
                first = good
            splittable += 1
    if 0 < splittable <= _FEW_SPLITTABLE:
        return first, SPLIT
    return 0, FREE


@inline_kernel
def _move_for_neediest(goods: Valuations, work: EnvyWork) -> tuple[int, int]:
    """Give her best good to the agent whose fewest goods only just reach her target.

    But first settle whether an agent with nothing, for whom one good may do, takes more than one.
    If she does not, her best good caps every other bundle, which forbids many moves.
    """
    node, counts = work.node, work.node.counts
    neediest = FREE
    highest_need = -1.0
    for agent in range(len(goods.value)):
        needed = counts.needed[agent]
        if needed == 0:
            continue
        base = counts.best_with[agent, 0]
        with_needed = counts.best_with_needed[agent]
        # Only an agent who can get no parts may have limits on her number of goods.
        if needed == 1 and base == 0 and counts.best_possible[agent] > with_needed:
            return _TWO_OR_MORE, agent
        need = quotient(node.target[work.state.depth, agent] - base, with_needed - base)
        if need > highest_need:
            neediest = agent
            highest_need = need
    if neediest != FREE:
        for good in goods.ranking[neediest]:
            if node.bundles.place[good] == FREE and node.allowed[good, neediest]:
                return good, neediest
    return 0, FREE


@inline_kernel
def _greedy_move(goods: Valuations, work: EnvyWork) -> tuple[int, int]:
    """Split the most important free good, or else give it away, or else discard it.

    It goes to the agent whose utility exceeds her value for it by least, relative to her total.
    """
    node, traits = work.node, work.traits
    rank = 0
    while node.bundles.place[traits.order[rank]] != FREE:
        rank += 1
    good = traits.order[rank]
    if node.allowed[good, SPLIT]:
        return good, SPLIT
    # If no agent may take it, discarding is allowed, since a good with no place has failed its
    # node: in `_backtrack`, or in the look-ahead, which once begun runs all the way down a path.
    place = DISCARDED
    least_excess = 2.0  # above any excess
    for agent in range(len(goods.value)):
        if node.allowed[good, agent]:
            utility = quotient(node.bundles.value[agent, agent], goods.total[agent])
            excess = utility - traits.relative[agent, good]
            if excess < least_excess:
                place = agent
                least_excess = excess
    return good, place
