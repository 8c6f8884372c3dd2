"""A node of the envy search (`envy.py`), and the constraint propagation that narrows it.

A node has placed some goods, and allows each free good a set of places. A *solution* is an
allocation below the node that satisfies the notion. Propagation derives what holds in every
solution, and so it removes none.

Targets
-------
An agent's target is a lower bound on her utility in every solution. She must match her value for
each bundle, less what she forgives there. Under all four notions, that amount never falls as the
bundle grows: a whole good adds its value, and raises what she forgives by no more than that, and a
part adds 0 or more, and never raises what she forgives. So the whole goods placed so far give a
valid target. Under EF, her own bundle is also at least the average of all n, as she values them.

Counting goods
--------------
`best_with[agent, k]` bounds her utility with k further whole goods: what she owns, all of every
good that she might get a part of, and the best k of the other goods that are allowed to her. The
least k that reaches her target is the number that she *needs*. No good goes whole to two agents, so
the *slack*, the free goods less the sum of the needs, cannot be negative. And no agent gets more
than her need plus the slack, which bounds her utility from above.

That count grants a divisible good to each of its dividers. A second one does not: it adds up how
much of the goods, in fractions of a good, each agent needs if she takes her best ones first. That
cannot exceed the number of goods without an owner. This is the only use of floats. Each term is at
most the number of goods, and the sum is allowed an error far above its rounding.

Looking ahead
-------------
Suppose that a free good goes to a certain agent. She uses up one of the slack, unless it can be one
of the goods that she needs. So does each other agent whose new target is out of reach with the
number that she needs now. The move is forbidden if that exceeds the slack, or if a new target
exceeds the agent's upper bound. If the good must go whole to someone, each target rises to the
least that its remaining owners would cause. Then the goods are counted again. Bounds that are out
of date in the meantime are only too generous.

For example, ask for EF where Ann values three goods at 6, 2 and 2, and Bob at 3, 3 and 4. Both
targets are 5. She needs one good and he two, so the slack is 0. A good worth 2 cannot be the one
that she needs, so the last two goods are forbidden to her.
"""

from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import Number, inline_kernel, kernel
from subdiv.kernels.records import Zeros
from subdiv.kernels.tables import Valuations
from subdiv.solvers.tree_search.common import (
    DISCARDED,
    FREE,
    SPLIT,
    SearchState,
    Traits,
    quotient,
    spend,
)

# The codes of the notions.
EF = 0
EFXM = 1
EFM = 2
EF1M = 3

#: In `Bundles.forgiven`: no good in the bundle has set the amount yet, so it counts as 0. Under EFM
#: and EFXM a true 0 is final: the bundle holds a good that she can divide.
NOTHING_VALUED = -1

#: Looking ahead costs n times as much as counting, and seldom forbids a move at a larger slack.
_MOST_SLACK_TO_LOOK_AHEAD = 6
#: The error allowed in the count in fractions of goods.
_ROUNDING = 1e-6


class EnvyState(SearchState):
    notion: int  # its code
    discards_left: int  # how many more goods may be discarded
    free_goods: int  # how many valued goods have no place yet
    slack: int  # the free goods less those that the agents need, when last counted
    trail_length: int  # the entries in use of `EnvyNode.trail_good` and `EnvyNode.trail_place`
    has_failed: bool  # the current node has no solution, so the search must backtrack


class Bundles(NamedTuple):
    """The goods placed so far. The tables count whole goods only."""

    place: np.ndarray  # [m]
    value: np.ndarray  # [holder, agent] what the holder's bundle is worth to the agent
    forgiven: np.ndarray  # [holder, agent] how much envy of it she forgives, or NOTHING_VALUED


class Counts(NamedTuple):
    """What `_count_goods` has found for each agent. "Goods" are further whole goods."""

    choices: np.ndarray  # [n] the most goods that she may take
    best_with: np.ndarray  # [n, m + 1] her highest utility with k goods, for k up to `choices`
    needed: np.ndarray  # [n] the fewest goods with which she can reach her target
    best_with_needed: np.ndarray  # [n] her highest utility with so many
    best_possible: np.ndarray  # [n] her highest utility if she also takes all the slack


class EnvyNode(NamedTuple):
    """The current node. Backtracking restores `bundles` and `allowed`; the limits are a stack."""

    bundles: Bundles
    allowed: np.ndarray  # [m, n + 2] flags, by good and place. DISCARDED and SPLIT are the last two
    trail_good: np.ndarray  # [m (n + 2)] the entries of `allowed` that were forbidden, in order
    trail_place: np.ndarray  # [m (n + 2)]
    # Limits on each agent, for each depth of the path.
    target: np.ndarray  # [depths, n]
    # How many further whole goods she must and may take. Only a branch narrows these, and only for
    # an agent who can get no parts, so that `best_with` counts every good that she takes.
    fewest_goods: np.ndarray  # [depths, n]
    most_goods: np.ndarray  # [depths, n]
    counts: Counts
    least_target: np.ndarray  # [n] scratch: the least that any place of one good would cause


def blank_node(agents: int, goods: int, depths: int, zeros: Zeros) -> EnvyNode:
    places = agents + 2
    bundles = Bundles(
        place=zeros.ints(goods),
        value=zeros.ints(agents, agents),
        forgiven=zeros.ints(agents, agents),
    )
    counts = Counts(
        choices=zeros.ints(agents),
        best_with=zeros.ints(agents, goods + 1),
        needed=zeros.ints(agents),
        best_with_needed=zeros.ints(agents),
        best_possible=zeros.ints(agents),
    )
    return EnvyNode(
        bundles=bundles,
        allowed=zeros.flags(goods, places),
        trail_good=zeros.ints(goods * places),
        trail_place=zeros.ints(goods * places),
        target=zeros.ints(depths, agents),
        fewest_goods=zeros.ints(depths, agents),
        most_goods=zeros.ints(depths, agents),
        counts=counts,
        least_target=zeros.ints(agents),
    )


@inline_kernel
def forgiven_with(notion: int, before: Number, value: Number, divisible: bool) -> Number:
    """The envy of a bundle that an agent forgives, once it gains a whole good.

    `before` is what she forgave until then. `value` and `divisible` are how she sees the good.
    """
    if notion == EF or value == 0:
        return before
    if notion == EF1M:  # her best good among those that she cannot divide
        return before if divisible else max(value, before)
    if divisible or before == 0:  # nothing, once the bundle has a good that she can divide
        return 0
    if notion == EFM or before == NOTHING_VALUED:  # her best good
        return max(value, before)
    return min(value, before)  # under EFXM, her least


@inline_kernel
def forbid(node: EnvyNode, state: EnvyState, good: int, place: int) -> None:
    """Rule out a place for a good, until the search backtracks from the current node."""
    if node.allowed[good, place]:
        node.allowed[good, place] = False
        node.trail_good[state.trail_length] = good
        node.trail_place[state.trail_length] = place
        state.trail_length += 1


@kernel
def propagate(goods: Valuations, traits: Traits, node: EnvyNode, state: EnvyState) -> bool:
    """Narrow the node, and fill in its counts. Returns False if it has no solution."""
    while _count_goods(goods, traits, node, state):
        if state.slack > _MOST_SLACK_TO_LOOK_AHEAD or state.free_goods == 0:
            return True
        should_recount = False
        for good in traits.order[: state.valued_goods]:
            if node.bundles.place[good] != FREE:
                continue
            has_place, may_raise_need = _look_ahead(goods, node, state, good)
            if not has_place:
                return False
            should_recount = should_recount or may_raise_need
        if not should_recount:
            return True
        spend(state, goods.value.size)
    return False


# Counting goods.


@inline_kernel
def _count_goods(goods: Valuations, traits: Traits, node: EnvyNode, state: EnvyState) -> bool:
    """Fill in `node.counts` and `state.slack`. Returns False if the goods cannot go round."""
    counts, target = node.counts, node.target[state.depth]
    slack = state.free_goods
    fractional_slack = 0.0
    for good in traits.order[: state.valued_goods]:
        if node.bundles.place[good] < 0:
            fractional_slack += 1.0

    for agent in range(len(target)):
        _list_best_utilities(goods, node, state, agent)
        best_with, choices = counts.best_with[agent], counts.choices[agent]
        needed = node.fewest_goods[state.depth, agent]
        while needed <= choices and best_with[needed] < target[agent]:
            needed += 1
        if needed > choices:
            return False
        counts.needed[agent] = needed
        slack -= needed
        if _may_get_parts(node, agent):
            fractional_slack -= max(needed, _fractional_need(goods, node, agent, target[agent]))
        else:
            fractional_slack -= needed
    if slack < 0 or fractional_slack < -_ROUNDING:
        return False

    for agent in range(len(target)):
        needed, best_with = counts.needed[agent], counts.best_with[agent]
        # Without parts, each further good of hers counts in full against both kinds of slack.
        further = slack
        if not _may_get_parts(node, agent):
            further = min(slack, int(fractional_slack + _ROUNDING))
        counts.best_with_needed[agent] = best_with[needed]
        counts.best_possible[agent] = best_with[min(needed + further, counts.choices[agent])]
    state.slack = slack
    return True


@inline_kernel
def _list_best_utilities(goods: Valuations, node: EnvyNode, state: EnvyState, agent: int) -> None:
    """Fill in her `best_with` and `choices`. Under EF, also raise her target to the average."""
    place, allowed, best_with = node.bundles.place, node.allowed, node.counts.best_with[agent]
    from_parts = 0
    surely_seen = goods.total[agent]  # a lower bound on her value for all n bundles together
    choices = 0
    best_with[0] = 0
    for good in goods.ranking[agent]:
        value = goods.value[agent, good]
        if place[good] >= 0 or value == 0:
            continue
        is_free, divides = place[good] == FREE, goods.divisible[agent, good]
        may_split = allowed[good, SPLIT] if is_free else place[good] == SPLIT
        may_discard = allowed[good, DISCARDED] if is_free else place[good] == DISCARDED
        # The parts of a good that she cannot divide are worth nothing to her.
        if may_discard or (may_split and not divides):
            surely_seen -= value
        if divides and (may_split or may_discard):
            from_parts += value
        elif is_free and allowed[good, agent]:
            best_with[choices + 1] = best_with[choices] + value
            choices += 1

    choices = min(choices, node.most_goods[state.depth, agent])
    node.counts.choices[agent] = choices
    base = node.bundles.value[agent, agent] + from_parts
    for count in range(choices + 1):
        best_with[count] += base
    if state.notion == EF:
        agents = len(goods.value)
        average = surely_seen // agents
        if from_parts == 0:  # her utility is a whole number, so round up
            average = (surely_seen + agents - 1) // agents
        node.target[state.depth, agent] = max(node.target[state.depth, agent], average)


@inline_kernel
def _may_get_parts(node: EnvyNode, agent: int) -> bool:
    return node.counts.best_with[agent, 0] > node.bundles.value[agent, agent]


@inline_kernel
def _fractional_need(goods: Valuations, node: EnvyNode, agent: int, target: Number) -> float:
    """A lower bound on the goods, counted in fractions, that she must add to reach her target."""
    has_cakes = goods.segment_value.size > goods.value.size
    if has_cakes:
        return 0.0  # a sliver of a cake may hold nearly all its value
    lacking = target - node.bundles.value[agent, agent]
    needed = 0.0
    for good in goods.ranking[agent]:
        place, value = node.bundles.place[good], goods.value[agent, good]
        if lacking <= 0 or value == 0:
            break
        if place == FREE or (place < 0 and goods.divisible[agent, good]):
            needed += quotient(min(lacking, value), value)
            lacking -= value
    return needed


# Looking ahead.


@inline_kernel
def _look_ahead(
    goods: Valuations, node: EnvyNode, state: EnvyState, good: int
) -> tuple[bool, bool]:
    """Forbid the places of one free good that the counts rule out, and raise the targets.

    Returns whether it has a place left, and whether some agent may now need more goods.
    """
    agents, target, least_target = len(goods.value), node.target[state.depth], node.least_target
    if state.slack == 0:
        forbid(node, state, good, SPLIT)
        forbid(node, state, good, DISCARDED)
    # A good that is split or discarded need not raise any target.
    has_place = node.allowed[good, SPLIT] or node.allowed[good, DISCARDED]
    for agent in range(agents):
        least_target[agent] = 0 if has_place else goods.total[agent]

    may_raise_need = False
    for owner in range(agents):
        if not node.allowed[good, owner]:
            continue
        is_possible, is_within_needs = _try_move(goods, node, state, good, owner)
        if is_possible:
            has_place = True
            for agent in range(agents):
                new_target = _target_after(goods, node.bundles, state.notion, good, owner, agent)
                least_target[agent] = min(least_target[agent], new_target)
        else:
            forbid(node, state, good, owner)
            may_raise_need = may_raise_need or is_within_needs
    if not has_place:
        return False, False

    for agent in range(agents):
        if least_target[agent] > target[agent]:
            target[agent] = least_target[agent]
            if target[agent] > node.counts.best_with_needed[agent]:
                may_raise_need = True
    return True, may_raise_need


@inline_kernel
def _try_move(
    goods: Valuations, node: EnvyNode, state: EnvyState, good: int, owner: int
) -> tuple[bool, bool]:
    """Whether the counts allow giving the good to this owner, and whether it used up no slack.

    In the second case her count may rely on this good, so forbidding it calls for a recount.
    """
    counts = node.counts
    needed = counts.needed[owner]
    is_needed = needed > 0 and (
        counts.best_with[owner, needed - 1] + goods.value[owner, good]
        >= node.target[state.depth, owner]
    )
    slack_used = 0 if is_needed else 1
    if needed + slack_used > node.most_goods[state.depth, owner]:
        return False, slack_used == 0
    for agent in range(len(goods.value)):
        if agent == owner:
            continue
        new_target = _target_after(goods, node.bundles, state.notion, good, owner, agent)
        if new_target > counts.best_with_needed[agent]:
            slack_used += 1
        if new_target > counts.best_possible[agent]:
            return False, slack_used == 0
    return slack_used <= state.slack, slack_used == 0


@inline_kernel
def _target_after(
    goods: Valuations, bundles: Bundles, notion: int, good: int, owner: int, agent: int
) -> Number:
    """The utility that an agent must have on account of the owner's bundle, once he has the good.

    This also holds for the owner himself, who has at least that bundle.
    """
    value = goods.value[agent, good]
    if notion == EF:
        return bundles.value[owner, agent] + value
    divisible = goods.divisible[agent, good]
    forgiven = forgiven_with(notion, bundles.forgiven[owner, agent], value, divisible)
    return bundles.value[owner, agent] + value - max(forgiven, 0)
