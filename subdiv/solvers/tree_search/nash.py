"""Maximum Nash welfare by depth-first branch and bound.

Problem
-------
An agent is *served* if her utility is positive. Serve as many agents as possible, and then maximise
the product of their utilities. *Welfare* here means the logarithm of that product.

A *divider* of a good can divide it, and values every part of it above 0. So the best division of a
split good serves all its dividers. The search gets each agent's values multiplied by her *scale*,
which makes them integers. Scales cancel unless two allocations serve different agents, and welfare
is measured without them.

Method
------
The goods are placed one by one, in a fixed order. A good goes whole to an agent who values it, or
is split among its dividers if it has two or more. That misses no optimum: a leftover or a worthless
piece could go to someone who values it, and a split includes one divider getting everything. At a
leaf, the best sizes of the parts are a convex program. The best leaf so far is the *incumbent*.
Only a strictly better leaf replaces it.

Pruning
-------
The *cutoff* is a lower bound on the incumbent's welfare, so a leaf that serves as many agents must
reach it to be better. If all products are whole numbers, a better one is greater by at least 1, and
the cutoff is the logarithm of that.

1. Counting. Some agents are served already: they own a good, or can divide a split one. A free
   good serves one more agent at most, or else its dividers. That gives a number k which no leaf
   below the node exceeds. If the incumbent serves more than k, the node is pruned. If it serves
   exactly k, only leaves that serve k can beat it, so the node is pruned when bound 2 or 3 on those
   is below the cutoff. An incumbent that serves fewer prunes nothing.
2. The weighted bound (`nash_prices.py`). Give each agent a positive weight. Whoever gets a good,
   it adds at most its highest weighted value to the sum of the weighted utilities. A product with
   a limited sum is largest when the smallest factors are raised to one level, and that bounds the
   welfare. If not all can be served, it counts the k who make it highest. Any weights are sound.
   Ours come from the root's Eisenberg-Gale relaxation, in which everyone can divide everything.
3. The Lagrangian bound (`nash_lagrangian.py`). Give each segment without an owner a price of 0 or
   more. An agent's *gain* is the most by which the logarithm of her utility can exceed what she
   pays, if she buys as she likes. The bundles of an allocation are disjoint, so they cost at most
   the sum of the prices. Its welfare is therefore at most that sum plus the k highest gains. Any
   prices are sound, and subgradient steps look for good ones. The same bound, with one agent made
   to buy the next good, prunes the child that gives it to her.
4. Transpositions (`transpositions.py`). Two nodes of equal depth that split the same goods, and
   give each agent the same utility from whole goods, can reach the same utilities. So the second is
   skipped, also if it differs by a swap of identical agents. What was pruned below the first could
   not beat the incumbent, which has only improved since. Each new pass empties the table.
5. Equal utilities. If no good can be split and all agents have one scale, a leaf with the
   incumbent's utilities in another order has the same product, and is dropped.
6. Equilibrium. At a tie the caller (`solvers/nash.py`) may end the search, if the incumbent serves
   all who value something. It weights each agent by 1 / her utility, and adds up in fractions the
   most that each good can add. If that is at most the number served, any other utilities are on
   average at most 1 times these. A geometric mean is at most the arithmetic one, so no product is
   higher.

Phases and passes
-----------------
Bound 3 is far tighter than bound 2 when each agent gets few goods, but it is costly, and gains
nothing where agents are identical. So phases without and with it alternate: two short ones, and
then two with the whole budget each. A phase makes one or more *passes* through the tree, each from
the root and with the incumbent so far. The first pass that proves it optimal ends the search.

A phase with bound 3 is an aspiration search. A pass also prunes whatever serves fewer agents than
the root's k, or lies below an *aspiration* just under the root's bound. That may prune the optimum.
So the pass is a proof only if it ends with an incumbent that serves k and whose cutoff is at least
the aspiration, for then the rules above would have pruned all of that too. Otherwise the next pass
aspires lower.

Why floats cannot give a wrong answer
-------------------------------------
Utilities from whole goods, counts and the table's keys are integers. Weights and prices may be off
by any amount, since all are sound. That leaves the rounding in adding up a bound. `error_margin`
exceeds it, and is taken off the cutoff. If values are too far apart for floats, the margin is
infinite, and no bound prunes.

A leaf's welfare lies between that of a division found in floats, and that plus its duality gap.
Floats keep the leaf only if its lower bound beats the incumbent's upper bound by the margin, and
drop it only if its upper bound is below the cutoff or the aspiration. Anything between goes to the
caller, who compares exact fractions. The parts of the answer are proven optimal in integers
(`nash_parts.py`), or else the caller computes them in fractions.

Example
-------
Ann values three indivisible goods at 4, 4 and 1, and Bob at 1, 4 and 4. The relaxation halves the
middle good, so the weights are equal, and the root's bound is a product of 6 * 6. The first leaf
has 4 * 8 = 32, so a better one needs 33. Now try the first good with Bob. He has 1, and the other
goods add at most 4 + 4. Two utilities with a sum of 9 have a product of at most 20.25: pruned.

>>> from subdiv import Instance, max_nash
>>> max_nash(Instance([[4, 4, 1], [1, 4, 4]])).value
Fraction(32, 1)
"""

import math
from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import inline_kernel, kernel, slicing_kernel
from subdiv.kernels.records import Zeros
from subdiv.kernels.tables import Valuations
from subdiv.solvers.tree_search.common import (
    FOUND,
    FREE,
    NEEDS_EXACT,
    PAUSED,
    SPLIT,
    SearchState,
    Traits,
    are_equal,
    blank_traits,
    can_split,
    copy,
    fill,
    insert_falling,
    quotient,
    spend,
)
from subdiv.solvers.tree_search.nash_lagrangian import (
    Lagrangian,
    begin_tuning,
    blank_lagrangian,
    may_own,
    set_up_lagrangian,
    tune_once,
)
from subdiv.solvers.tree_search.nash_parts import size_parts
from subdiv.solvers.tree_search.nash_prices import (
    Market,
    Scales,
    blank_market,
    choose_weights,
    count_servable,
    leaf_bounds,
    logarithm,
    set_up_market,
    weighted_bound,
)
from subdiv.solvers.tree_search.transpositions import (
    Transpositions,
    blank_transpositions,
    find_slot,
    is_stored,
    store,
    with_split,
)

# The values of `NashState.step`: what `advance` does next.
_VISIT = 0  # bound the node that it has just reached
_TUNE = 1  # take a subgradient step on that node's prices
_DESCEND = 2  # go to the node's next child
_BACKTRACK = 3  # go back to its parent
# At these three, `advance` has returned NEEDS_EXACT.
COMPARE_LEAF = 4  # the caller sets `leaf_is_better` if `place` beats `incumbent`
SIZE_PARTS = 5  # `incumbent` is optimal: the caller sizes its parts, and ends the row
OUT_OF_NODES = 6  # every phase has spent its nodes: the caller ends the row

# The values of `NashState.phase`, in order. The basic phases do without the Lagrangian bound.
_SHORT_BASIC = 0
_SHORT_LAGRANGIAN = 1
_LONG_BASIC = 2
_LONG_LAGRANGIAN = 3
_SHORT_BASIC_NODES = 3_000
_SHORT_LAGRANGIAN_NODES = 50_000

_FIRST_WINDOW = 5e-4
#: A phase gives up at this window. Presumably fewer agents can be served than the root's count.
_LAST_WINDOW = 100.0
#: Up to this welfare, a product is below 2**53, so floats multiply whole numbers exactly.
_LARGEST_EXACT_WELFARE = 30


class NashState(SearchState):
    step: int
    phase: int
    budget: int  # the instance's nodes; `nodes_left` counts those of the current phase
    error_margin: float  # exceeds the rounding errors in a comparison of two welfares
    has_whole_products: bool  # no good can be split, and all agents have the same scale
    # The incumbent.
    incumbent_served: int  # how many agents it serves, or -1 before the first leaf
    incumbent_upper: float  # an upper bound on its welfare
    cutoff: float  # with `error_margin` taken off
    was_compared_exactly: bool  # whether the caller has seen it at COMPARE_LEAF
    # The current leaf.
    leaf_lower: float  # bounds on its welfare
    leaf_upper: float
    leaf_is_better: bool  # the caller's answer to COMPARE_LEAF
    # The aspiration search.
    root_servable: int  # no allocation serves more agents
    root_bound: float  # the root's Lagrangian bound, or minus infinity until it is known
    window: float  # the aspiration is so far under that bound; it doubles with each pass


class NashWork(NamedTuple):
    state: NashState
    traits: Traits
    market: Market
    lagrangian: Lagrangian
    visited: Transpositions
    place: np.ndarray  # [m] of each good at the current node
    owned: np.ndarray  # [n] each agent's utility from whole goods there
    incumbent: np.ndarray  # [m] the place of each good, or FREE throughout before the first leaf
    incumbent_owned: np.ndarray  # [n]
    # The stack, with an entry for each depth on the path to the current node.
    children: np.ndarray  # [m, n + 1] the places to try for the good of that depth
    child_count: np.ndarray  # [m] how many there are
    children_tried: np.ndarray  # [m]
    split_goods: np.ndarray  # [m + 1] the set of goods split so far, from `with_split`
    # Scratch.
    priority: np.ndarray  # [n + 1] floats, by place: the order of children. SPLIT is the last
    utility: np.ndarray  # [n] for `size_parts`


def blank_tasks(rows: int, agents: int) -> Scales:
    """The task is each agent's scale, which is 1 until the caller sets it."""
    return Scales(
        mantissa=np.ones((rows, agents), np.int64), exponent=np.zeros((rows, agents), np.int64)
    )


@slicing_kernel
def task_at(tasks: Scales, row: int) -> Scales:
    return Scales(mantissa=tasks.mantissa[row], exponent=tasks.exponent[row])


def blank_work(agents: int, goods: int, segments: int, zeros: Zeros) -> NashWork:
    return NashWork(
        state=zeros.record(NashState),
        traits=blank_traits(agents, goods, zeros),
        market=blank_market(agents, goods, segments, zeros),
        lagrangian=blank_lagrangian(agents, goods, segments, zeros),
        visited=blank_transpositions(agents, zeros),
        place=zeros.ints(goods),
        owned=zeros.ints(agents),
        incumbent=zeros.ints(goods),
        incumbent_owned=zeros.ints(agents),
        children=zeros.ints(goods, agents + 1),
        child_count=zeros.ints(goods),
        children_tried=zeros.ints(goods),
        split_goods=zeros.ints(goods + 1),
        priority=zeros.floats(agents + 1),
        utility=zeros.ints(agents),
    )


@kernel
def begin(goods: Valuations, scales: Scales, work: NashWork, held: np.ndarray) -> None:
    state = work.state
    state.error_margin = set_up_market(goods, scales, work.traits, work.market)
    state.has_whole_products = _has_whole_products(scales, work.traits)
    _separate_twins_by_scale(scales, work.traits)

    fill(work.incumbent, FREE)
    state.incumbent_served = -1
    state.was_compared_exactly = False
    state.root_bound = -math.inf
    state.window = _FIRST_WINDOW

    state.budget = state.nodes_left
    state.phase = _SHORT_BASIC
    state.nodes_left = _nodes_of_phase(work)
    _start_pass(work)
    choose_weights(goods, work.traits, work.market, work.place, state)


@inline_kernel
def _has_whole_products(scales: Scales, traits: Traits) -> bool:
    is_whole = True
    for dividers in traits.dividers:
        if dividers > 1:
            is_whole = False
    for agent in range(len(scales.mantissa)):
        if scales.mantissa[agent] > 1 or scales.exponent[agent] > 0:
            is_whole = False
    return is_whole


@inline_kernel
def _separate_twins_by_scale(scales: Scales, traits: Traits) -> None:
    """Keep as twins only agents whose true values are equal, and not just their scaled ones.

    Otherwise it matters which of the two is served.
    """
    for agent in range(len(traits.twin)):
        twin = traits.twin[agent]
        is_rounded = scales.exponent[agent] > 0 or scales.exponent[twin] > 0
        if is_rounded or scales.mantissa[agent] != scales.mantissa[twin]:
            traits.twin[agent] = agent


@kernel
def advance(goods: Valuations, scales: Scales, work: NashWork, held: np.ndarray) -> int:
    state = work.state
    while True:
        if state.step == _DESCEND:
            _descend(goods, work)
        elif state.step == _BACKTRACK and state.depth > 0:
            _backtrack(goods, work)
        elif state.step == _BACKTRACK:
            if _pass_is_proof(state):
                return _finish(goods, work, held)
            _lower_aspiration(work)
        elif state.step == COMPARE_LEAF:  # the caller has answered
            if state.leaf_is_better:
                _make_incumbent(work, state.incumbent_served)
            state.was_compared_exactly = True
            state.step = _BACKTRACK
        # The two steps that remain cost nodes.
        elif state.nodes_left <= 0:
            if not _start_next_phase(goods, work):
                state.step = OUT_OF_NODES
                return NEEDS_EXACT
        elif state.nodes_to_pause <= 0:
            return PAUSED
        elif state.step == _TUNE:
            state.step = _tune(goods, work)
        else:
            state.step = _visit(goods, work)
            if state.step == COMPARE_LEAF:
                state.leaf_is_better = False
                return NEEDS_EXACT


@inline_kernel
def _finish(goods: Valuations, work: NashWork, held: np.ndarray) -> int:
    """Turn the optimal placement into an allocation, or ask the caller to."""
    work.state.step = SIZE_PARTS
    if size_parts(goods, work.traits, work.market, work.incumbent, work.utility, held, work.state):
        return FOUND
    return NEEDS_EXACT


# Moving through the tree.


@inline_kernel
def _descend(goods: Valuations, work: NashWork) -> None:
    """Go to the node's next child, if it has one left."""
    state = work.state
    depth = state.depth
    if work.children_tried[depth] == work.child_count[depth]:
        state.step = _BACKTRACK
        return
    good = work.traits.order[depth]
    place = work.children[depth, work.children_tried[depth]]
    work.children_tried[depth] += 1
    work.place[good] = place
    if place == SPLIT:
        work.split_goods[depth + 1] = with_split(work.traits, work.split_goods[depth], good)
    else:
        work.split_goods[depth + 1] = work.split_goods[depth]
        work.owned[place] += goods.value[place, good]
    state.depth = depth + 1
    state.step = _VISIT


@inline_kernel
def _backtrack(goods: Valuations, work: NashWork) -> None:
    state = work.state
    state.depth -= 1
    good = work.traits.order[state.depth]
    place = work.place[good]
    if place != SPLIT:
        work.owned[place] -= goods.value[place, good]
    work.place[good] = FREE
    state.step = _DESCEND


@kernel
def _list_children(goods: Valuations, work: NashWork) -> None:
    """List the places for the node's next good, the most promising first.

    The order is a heuristic, but it decides which of several optima is found.
    """
    traits, market = work.traits, work.market
    depth = work.state.depth
    good = traits.order[depth]
    children = work.children[depth]
    count = 0
    if traits.dividers[good] > 1:
        work.priority[SPLIT] = market.split_value[good]
        children[0] = SPLIT
        count = 1
    for agent in range(len(goods.value)):
        if goods.value[agent, good] > 0 and not can_split(goods, traits, agent, good):
            # Roughly what the good adds to the logarithm of her weighted utility. That ends
            # near 1 for everyone, and an agent who has nothing yet is preferred a little.
            added = market.weight[agent] * market.good_value[agent, good]
            owned = market.weight[agent] * quotient(work.owned[agent], goods.total[agent])
            expected = 1.0 if owned > 0 else 0.9
            work.priority[agent] = added / max(owned + added / 2, expected)
            insert_falling(children, count, agent, work.priority)
            count += 1
    work.child_count[depth] = count
    work.children_tried[depth] = 0


# Pruning. The numbers are those of the rules at the top.


@inline_kernel
def _visit(goods: Valuations, work: NashWork) -> int:
    """Apply rules 1, 2 and 4 to a new node, and return the next step."""
    state = work.state
    spend(state, 4 * goods.value.size)
    servable = count_servable(goods, work.traits, work.market, work.place, work.owned, state)
    if state.depth == 0:
        state.root_servable = servable
    bound = weighted_bound(goods, work.traits, work.market, work.place, work.owned, state)
    if bound < _threshold(state, servable) or _is_transposition(work):
        return _BACKTRACK
    if state.depth == state.valued_goods:
        return _visit_leaf(goods, work, servable)
    if _uses_lagrangian(state):
        begin_tuning(goods, work.lagrangian, work.owned, state.depth)
        return _TUNE
    _list_children(goods, work)
    return _DESCEND


@kernel
def _threshold(state: NashState, servable: int) -> float:
    """The bound below which a node is pruned, if it can serve at most so many agents."""
    if servable < state.incumbent_served:
        return math.inf
    threshold = state.cutoff if servable == state.incumbent_served else -math.inf
    if not _uses_lagrangian(state):
        return threshold
    if servable < state.root_servable:
        return math.inf
    return max(threshold, _aspiration(state))


@inline_kernel
def _is_transposition(work: NashWork) -> bool:
    """Whether this pass has visited an equivalent node. If not, remember this one."""
    split_goods = work.split_goods[work.state.depth]
    if split_goods < 0:  # the set has no key
        return False
    slot = find_slot(work.visited, work.state, split_goods, work.owned, work.traits.twin)
    if is_stored(work.visited, slot):
        return True
    store(work.visited, slot)
    return False


@inline_kernel
def _tune(goods: Valuations, work: NashWork) -> int:
    """Take one subgradient step, and return the next step. After the last, apply rule 3."""
    state, lagrangian = work.state, work.lagrangian
    served = state.root_servable  # `_visit` has pruned the nodes that serve fewer
    threshold = _threshold(state, served)
    is_first = state.root_bound == -math.inf
    if tune_once(goods, work.traits, lagrangian, work.place, served, threshold, is_first, state):
        return _TUNE
    if lagrangian.tuning.bound < threshold:
        return _BACKTRACK
    if is_first:
        state.root_bound = lagrangian.tuning.bound
    _list_children(goods, work)
    _prune_children(goods, work, _threshold(state, served))
    return _DESCEND


@inline_kernel
def _prune_children(goods: Valuations, work: NashWork, threshold: float) -> None:
    """Drop the owners for the next good that the node's prices rule out."""
    state, traits = work.state, work.traits
    good = traits.order[state.depth]
    children = work.children[state.depth]
    kept = 0
    for child in children[: work.child_count[state.depth]]:
        if child == SPLIT or may_own(
            goods, traits, work.lagrangian, work.place, child, good, threshold, state
        ):
            children[kept] = child
            kept += 1
    work.child_count[state.depth] = kept


# Leaves.


@inline_kernel
def _visit_leaf(goods: Valuations, work: NashWork, served: int) -> int:
    """Keep a leaf that is clearly the best so far, or drop one that clearly is not.

    Returns the next step, which is COMPARE_LEAF if floats cannot tell.
    """
    state = work.state
    if state.incumbent_served >= 0 and are_equal(work.place, work.incumbent):
        return _BACKTRACK  # an earlier pass found it
    threshold = _threshold(state, served)
    lower, upper = leaf_bounds(goods, work.traits, work.market, work.place, threshold, state)
    if upper < threshold:
        return _BACKTRACK
    state.leaf_lower = lower
    state.leaf_upper = upper
    if served > state.incumbent_served or lower > state.incumbent_upper + state.error_margin:
        _make_incumbent(work, served)
        return _BACKTRACK
    # Rule 5. It waits for an incumbent's second tie, so that the caller tries rule 6 at the first.
    may_skip_tie = state.has_whole_products and state.was_compared_exactly
    if may_skip_tie and _is_permutation(work.owned, work.incumbent_owned):
        return _BACKTRACK
    return COMPARE_LEAF


@inline_kernel
def _is_permutation(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two arrays of the same length have each entry equally often."""
    for entry in one:
        surplus = 0
        for index in range(len(one)):
            if one[index] == entry:
                surplus += 1
            if other[index] == entry:
                surplus -= 1
        if surplus != 0:
            return False
    return True


@kernel
def _make_incumbent(work: NashWork, served: int) -> None:
    """Make the current leaf the incumbent, and set the cutoff."""
    state = work.state
    copy(work.incumbent, work.place)
    copy(work.incumbent_owned, work.owned)
    state.incumbent_served = served
    state.incumbent_upper = state.leaf_upper
    state.was_compared_exactly = False
    to_beat = state.leaf_lower
    is_small = state.leaf_upper < _LARGEST_EXACT_WELFARE
    if state.has_whole_products and is_small and _floats_suffice(state):
        product = 1.0
        for owned in work.owned:
            product *= float(max(owned, 1))
        to_beat = logarithm(product + 1)
    state.cutoff = to_beat - state.error_margin


@inline_kernel
def _floats_suffice(state: NashState) -> bool:
    """False if the values are so far apart that no bound can prune."""
    return state.error_margin < 1


# Phases and passes.


@kernel
def _start_pass(work: NashWork) -> None:
    """Go to the root, with an empty transposition table."""
    state = work.state
    state.step = _VISIT
    state.depth = 0
    state.generation += 1
    fill(work.place, FREE)
    fill(work.owned, 0)
    work.split_goods[0] = 0


@inline_kernel
def _pass_is_proof(state: NashState) -> bool:
    """Whether the pass that has just ended pruned nothing that beats the incumbent."""
    if not _uses_lagrangian(state):
        return True
    return state.incumbent_served == state.root_servable and state.cutoff >= _aspiration(state)


@kernel
def _aspiration(state: NashState) -> float:
    return state.root_bound - state.window


@inline_kernel
def _lower_aspiration(work: NashWork) -> None:
    """Start a pass with twice the window, or end the phase if that is too wide."""
    state = work.state
    state.window *= 2
    if state.window > _LAST_WINDOW:
        state.nodes_left = 0
    _start_pass(work)


@inline_kernel
def _start_next_phase(goods: Valuations, work: NashWork) -> bool:
    """Start the next phase that has any nodes. Returns False if there is none."""
    state = work.state
    while state.nodes_left <= 0:
        if state.phase == _LONG_LAGRANGIAN:
            return False
        state.phase += 1
        state.nodes_left = _nodes_of_phase(work)
    if state.phase == _SHORT_LAGRANGIAN:
        set_up_lagrangian(goods, work.traits, work.market, work.lagrangian)
    _start_pass(work)
    return True


@kernel
def _nodes_of_phase(work: NashWork) -> int:
    """The nodes that the current phase may spend, which are 0 if it is skipped."""
    state = work.state
    short_nodes = _SHORT_BASIC_NODES
    if _uses_lagrangian(state):
        has_room_for_prices = len(work.lagrangian.prices) > 0
        if not (has_room_for_prices and _floats_suffice(state)):
            return 0
        short_nodes = _SHORT_LAGRANGIAN_NODES
    if state.phase in (_SHORT_BASIC, _SHORT_LAGRANGIAN):
        return min(state.budget, short_nodes)
    # A long phase is pointless if the short one had the whole budget.
    return state.budget if state.budget > short_nodes else 0


@kernel
def _uses_lagrangian(state: NashState) -> bool:
    return state.phase in (_SHORT_LAGRANGIAN, _LONG_LAGRANGIAN)
