"""Branch and bound for utility targets: is there an allocation that gives each agent her target?

**The problem.** Each agent has a rational target, and must get at least that much, or more than
that if it is *strict*. The existence of an MMS or proportional allocation is this question. The
best MMS ratio, Pareto optimality and leximin are sequences of it, in which each target rises in
proportion to the agent's *weight*. Values are integers, and add up over goods.

A *divider* of a good can divide it, and values every part of it above 0. To anyone else a part is
worthless. A *segment* is a stretch of a good that is even for all its dividers. An ordinary good
has one, and a *cake* has several. Parts are counted in *ticks*, the equal slices of a segment.

**The tree** (`target_tree.py`). The goods are placed in a fixed order, depth first. A good goes
whole to one agent, or is split among its dividers if it has two or more. The *open* goods are the
split ones and those not yet placed. An agent is *short* while her whole goods do not meet her
target, and her *need* is the difference. If she can split no good, her utility is an integer. So
her target is first replaced by the least integer that meets it, and is then no longer strict: "more
than 5" becomes "at least 6".

A node at which nobody is short is a *candidate*. So is a leaf, unless it is proven that its split
goods cannot cover the needs. A linear program sizes their parts (`target_parts.py`).

**Why nothing is missed.** If some allocation meets the targets, each rule keeps one such in reach.

1. *Dominance.* A good goes only to a short agent who values it, or is set aside if there is none.
   Nobody else needs it, and getting more never hurts. If two or more short agents can divide it,
   they get no branches of their own: the split covers those, as a part may be all of the good.
2. *Symmetry.* Of agents with the same values, divisibility, target, strictness and weight, who own
   equally much, only the first is offered the good. Swapping all that two of them get from here on
   turns either subtree into the other.
3. *Dead ends.* What can be reached below a node depends only on its depth, its split goods and each
   agent's utility from whole goods. A node that agrees in these with one that was searched in vain,
   up to swaps as in 2, is skipped. The table compares whole keys, so a collision prunes nothing.
   Its entries stay true when the targets rise, and it is emptied when they change in any other way.
4. *Farkas certificates.* For any multipliers y >= 0 on the short agents, covering the needs makes
   the sum of y x gain at least the sum of y x need. Each open good adds to the first sum no more
   than in its best place, where each segment of a split good goes to the highest y x value. If even
   that falls short, or just ties while an agent with y > 0 has a strict target, the node is pruned.
   The multipliers are the duals of the root's relaxation, in which everyone can divide everything,
   and of the programs at recent leaves. A leaf's own duals are how its program rejects it. A small
   tree skips the relaxation, and uses 1 over each agent's total value instead.
5. *Counting.* A short agent needs at least as many open goods as it takes of her favourite ones. If
   she can split some, the last counts only by the part that she needs. (A sliver of a cake may hold
   most of its value, so with cakes such an agent counts as 0.) The parts of a good add up to 1 at
   most, so the node is pruned if these numbers add up to more than there are open goods.
6. *Surrogate relaxation.* As 4, with other multipliers, but what an agent gains from any one good
   is capped at the least integer that covers her need. If the cap ever bites, that good covers her
   need alone. So the capped gains cover it whenever the true ones do. A split good adds at most
   what it would if each divider had all of it, and at most its best uncapped value unless a cake.

Rules 4 to 6 are in `target_bounds.py`.

**Why floats cannot give a wrong verdict.**

- They choose the order of goods and branches, which no rule depends on.
- They propose multipliers. But rule 4 holds for any, and is checked in integers.
- Rules 5 and 6 are sums of floats, but prune only if they fail by 1e-9. Their rounding errors are
  at most about 1e-16 x agents x goods, far less for up to a million values. Ties are left to 4.
- They propose parts. But these are rounded to ticks, and a candidate is *confirmed* only if the
  utilities then pass in integers.
- Multipliers and ticks stay within `most_ticks`, a limit under which no product overflows int64.

A candidate that rounding fails to confirm is *unsettled*: it may or may not meet the targets. While
there is one, the search says neither "none" nor "optimal". If it finds no other answer, it ends
UNSURE, and its caller starts over in the mode PROPOSE.

**The modes** differ in what they do with a candidate.

- REACH returns the first that is confirmed.
- DOMINATE does the same once for each agent, with her target alone strict. With an allocation's
  utilities as the targets, that finds one that dominates it, or proves it Pareto optimal.
- RAISE maximises the *level*, the least utility over weight. As in Dinkelbach's method, it asks to
  beat the best level so far: each target is weight x level, and strict. It gives a candidate its
  best parts, raises the level to what that reaches, and restarts. If a candidate was unsettled,
  the restart also forgets the dead ends, so that it comes up again if it still matters. When the
  tree holds no candidate, nothing beats the last allocation.
- PROPOSE hands each candidate's placement to `solvers/targets_exact.py`, which decides it in exact
  fractions, and may raise the targets. If they are too fine for int64, the search gets their
  fractional parts rounded down, and a target so lowered becomes strict. So the same agents are
  short as under the exact targets, and rules 4 to 6 only prune less. Rules 2 and 3 swap only agents
  whose exact targets are equal. This mode alone serves values beyond int64.

**An example.** Ann values three whole goods at 6, 3 and 1, and Bob at 5, 4 and 1. Ask for 7 and 5.
The tree is small and both totals are 10, so the multipliers are equal: call them 1. The goods add
at most 6 + 4 + 1 = 11, which is less than 7 + 5, so rule 4 ends the search at the root. For 6 and 5
it is just enough. Ann gets the first good and is no longer short, so by rule 1 the others can only
go to Bob, and that meets his target.

>>> from subdiv.model.batch import Batch
>>> from subdiv.solvers.budget import Budget
>>> from subdiv.solvers.integer_instance import IntegerInstance
>>> from subdiv.solvers.targets_exact import reach
>>> values = np.array([[[6, 3, 1], [5, 4, 1]]])
>>> instance = IntegerInstance(Batch(values, np.zeros(values.shape, bool)), row=0)
>>> print(reach(instance, [7, 5], Budget(nodes=1)))
None
>>> instance.utilities(reach(instance, [6, 5], Budget(nodes=4)))
[6, 5]
"""

import math
from typing import NamedTuple

import numpy as np

from subdiv.kernels.arithmetic import ratio_is_less
from subdiv.kernels.decorators import Number, inline_kernel, kernel
from subdiv.kernels.records import Zeros
from subdiv.kernels.tables import Valuations
from subdiv.solvers.tree_search.common import (
    DISCARDED,
    FOUND,
    FREE,
    NEEDS_EXACT,
    NONE,
    SPENT,
    SPLIT,
    UNSURE,
    Traits,
    blank_traits,
    copy,
    fill,
    quotient,
)
from subdiv.solvers.tree_search.float_simplex import LARGEST_EXACT
from subdiv.solvers.tree_search.holdings import (
    NOBODY,
    Redeal,
    add_up_utilities,
    blank_redeal,
    complete_and_even_out,
    copy_held,
    give_whole_goods,
    hand_out_leftovers,
    in_lowest_terms,
    poorest_of,
)
from subdiv.solvers.tree_search.target_bounds import MARGIN, TargetNode
from subdiv.solvers.tree_search.target_parts import (
    PartsProgram,
    add_split_good,
    give_parts,
    solve_parts,
)
from subdiv.solvers.tree_search.target_task import (
    DOMINATE,
    PROPOSE,
    RAISE,
    REACH,
    TargetState,
    TargetTask,
    blank_tasks,
    set_level,
    task_at,
)
from subdiv.solvers.tree_search.target_tree import (
    Tree,
    blank_tree,
    forget_dead_ends,
    next_candidate,
    restart,
    start_tree,
)

__all__ = ["advance", "begin", "blank_tasks", "blank_work", "task_at"]

#: After more unsettled candidates than this, the search gives up and ends UNSURE.
_MOST_UNSETTLED = 40
#: Two agents whose leads differ by less than this fraction count as tied for a leftover.
_TIE = 1e-13


class Trial(NamedTuple):
    """An allocation that is being made from a candidate."""

    placement: np.ndarray  # [m] the candidate's places, once its leftovers have been placed too
    held: np.ndarray  # [n, s] ticks
    utility: np.ndarray  # [n] in the allocation that was last added up


class TargetWork(NamedTuple):
    state: TargetState
    traits: Traits
    tree: Tree
    trial: Trial
    redeal: Redeal


def blank_work(agents: int, goods: int, segments: int, zeros: Zeros) -> TargetWork:
    state = zeros.record(TargetState)
    traits = blank_traits(agents, goods, zeros)
    return TargetWork(
        state=state,
        traits=traits,
        tree=blank_tree(state, traits, segments, zeros),
        trial=Trial(zeros.ints(goods), zeros.ints(agents, segments), zeros.ints(agents)),
        redeal=blank_redeal(agents, segments, zeros),
    )


@kernel
def begin(goods: Valuations, task: TargetTask, work: TargetWork, held: np.ndarray) -> None:
    state = work.state
    state.unsettled = 0
    state.has_new_targets = False
    state.ticks = 1
    if state.mode == RAISE:
        order = work.traits.order[: state.valued_goods]
        _start_greedily(goods, task, order, work.trial, held, state.ticks)
        if not _has_weights(task.weight):
            return
    elif state.mode == DOMINATE:
        _choose_gainer(task, state, 0)
    start_tree(goods, task, work.tree)


@kernel
def advance(goods: Valuations, task: TargetTask, work: TargetWork, held: np.ndarray) -> int:
    """Take one candidate after another, and deal with each as the mode says."""
    state = work.state
    tree = work.tree
    node = tree.node
    trial = work.trial
    order = work.traits.order[: state.valued_goods]
    if state.mode == RAISE and not _has_weights(task.weight):
        return FOUND
    while state.unsettled <= _MOST_UNSETTLED:
        if state.has_new_targets:
            state.has_new_targets = False
            restart(goods, task, node, tree.path)
        event = next_candidate(goods, task, tree)

        # A candidate.
        if event == FOUND and state.mode in (REACH, DOMINATE):
            if _take_if_met(goods, task, state, node.place, tree.program, trial, held):
                hand_out_leftovers(goods, order, task.reference, held, state.ticks, trial.utility)
                state.ticks = in_lowest_terms(held, state.ticks)
                return FOUND
            state.unsettled += 1
        elif event == FOUND:
            _place_leftovers(goods, task, node, trial, tree.program.split_goods)
            if state.mode == PROPOSE:
                return NEEDS_EXACT
            if not _take_if_higher(goods, task, work.traits, state, tree.program, trial, held):
                state.unsettled += 1
        # The end of the tree, or of the budget, or a pause.
        elif event == NONE and state.mode == DOMINATE and state.gainer + 1 < len(held):
            _choose_gainer(task, state, state.gainer + 1)
            start_tree(goods, task, tree)
        elif event in (NONE, SPENT) and state.unsettled > 0:
            return UNSURE
        elif event == NONE and state.mode == RAISE:  # so nothing beats the allocation in `held`
            complete_and_even_out(
                goods, order, task.reference, task.weight, held, state.ticks, work.redeal
            )
            state.ticks = in_lowest_terms(held, state.ticks)
            return FOUND
        else:
            return event
    return UNSURE


@kernel
def _fill_trial(
    goods: Valuations,
    place: np.ndarray,
    program: PartsProgram,
    has_parts: bool,
    ticks: Number,
    trial: Trial,
) -> None:
    """Give out the whole goods, and the program's parts if it has any, and add up the utilities."""
    give_whole_goods(goods, place, trial.held, ticks)
    if has_parts:
        give_parts(program, trial.held, ticks)
    add_up_utilities(goods, trial.held, trial.utility)


# REACH and DOMINATE.


@kernel
def _choose_gainer(task: TargetTask, state: TargetState, gainer: int) -> None:
    """Make this agent's target strict, and nobody else's."""
    state.gainer = gainer
    fill(task.strict, 0)
    fill(task.weight, 0)
    task.strict[gainer] = 1
    task.weight[gainer] = 1


@inline_kernel
def _take_if_met(
    goods: Valuations,
    task: TargetTask,
    state: TargetState,
    place: np.ndarray,
    program: PartsProgram,
    trial: Trial,
    held: np.ndarray,
) -> bool:
    """If the candidate can be rounded to ticks so that it meets the targets, put it into `held`.

    This tries the resolution on which its parts should be exact, and then the finest that is safe.
    """
    denominator = task.denominator[0]
    finest = max(min(state.most_ticks, int(LARGEST_EXACT)) // denominator, 1)
    exact = min(state.vertex_ticks, finest) if state.has_parts else 1
    for factor in (exact, finest):
        ticks = factor * denominator
        _fill_trial(goods, place, program, state.has_parts, ticks, trial)
        is_met = True
        for agent in range(len(held)):
            target = task.whole[agent] * ticks + task.numerator[agent] * factor
            if trial.utility[agent] < target + task.strict[agent]:
                is_met = False
        if is_met:
            copy_held(held, trial.held)
            state.ticks = ticks
            return True
    return False


# RAISE. The best allocation so far is in `held`, and the targets are to beat its level.


@inline_kernel
def _start_greedily(
    goods: Valuations,
    task: TargetTask,
    order: np.ndarray,
    trial: Trial,
    held: np.ndarray,
    ticks: Number,
) -> None:
    """Give each good to the poorest agent who values it, and set the targets to that level."""
    fill(trial.placement, FREE)
    give_whole_goods(goods, trial.placement, held, ticks)
    hand_out_leftovers(goods, order, task.reference, held, ticks, trial.utility)
    if _has_weights(task.weight):
        numerator, denominator = _level_of(task, trial.utility, ticks)
        task.earlier_level_numerator[0] = numerator
        task.earlier_level_denominator[0] = denominator
        set_level(task, numerator, denominator)


@kernel
def _has_weights(weights: np.ndarray) -> bool:
    """If no agent has a weight, there is no level, and any allocation will do."""
    largest = 0
    for weight in weights:
        largest = max(largest, weight)
    return largest > 0


@kernel
def _level_of(task: TargetTask, utility: np.ndarray, ticks: Number) -> tuple[Number, Number]:
    """The least utility over weight, as a numerator and a denominator.

    The positive weights are in proportion to the references, so the poorest agent has the least.
    """
    poorest = poorest_of(task.reference, task.weight, utility)
    return utility[poorest], task.weight[poorest] * ticks


@inline_kernel
def _take_if_higher(
    goods: Valuations,
    task: TargetTask,
    traits: Traits,
    state: TargetState,
    program: PartsProgram,
    trial: Trial,
    held: np.ndarray,
) -> bool:
    """If the trial's placement can be shown to beat the level, keep it and raise the targets."""
    add_up_utilities(goods, held, trial.utility)
    old_numerator, old_denominator = _level_of(task, trial.utility, state.ticks)
    has_parts = state.split_count > 0
    ticks = 1
    is_vertex = True
    if has_parts:
        _fill_trial(goods, trial.placement, program, False, ticks, trial)
        ticks, is_vertex = _maximise_level(goods, task, traits, state, program, trial.utility)
    _fill_trial(goods, trial.placement, program, has_parts, ticks, trial)
    numerator, denominator = _level_of(task, trial.utility, ticks)
    if not ratio_is_less(old_numerator, old_denominator, numerator, denominator):
        return False
    if not is_vertex:
        # Rounded parts could creep towards one optimum in very many tiny gains.
        old_level = quotient(old_numerator, old_denominator)
        if quotient(numerator, denominator) <= old_level * (1 + MARGIN):
            return False

    copy_held(held, trial.held)
    state.ticks = ticks
    task.earlier_level_numerator[0] = old_numerator
    task.earlier_level_denominator[0] = old_denominator
    set_level(task, numerator, denominator)
    state.has_new_targets = True
    if state.unsettled > 0:
        # The restart comes back to any unsettled candidate that still matters, provided that the
        # nodes above it do not pass for dead ends.
        forget_dead_ends(state)
        state.unsettled = 0
    return True


@inline_kernel
def _maximise_level(
    goods: Valuations,
    task: TargetTask,
    traits: Traits,
    state: TargetState,
    program: PartsProgram,
    owned: np.ndarray,
) -> tuple[Number, bool]:
    """Solve the program for the parts that give the highest level.

    Returns the ticks to round them to, and whether the program's vertex should lie on those.
    """
    largest_weight = 1
    for agent in range(len(owned)):
        program.base[agent] = owned[agent]
        program.weight[agent] = task.weight[agent]
        program.gets_parts[agent] = True
        largest_weight = max(largest_weight, task.weight[agent])
    determinant = solve_parts(goods, task, traits, state, program, False)
    # A weight times the ticks becomes the denominator of the targets, which must fit 62 bits.
    finest = max(min(state.most_ticks, int(LARGEST_EXACT), 2**61 // largest_weight), 1)
    if determinant < finest:
        return int(determinant + 0.5), True
    return finest, False


# RAISE and PROPOSE.


@inline_kernel
def _place_leftovers(
    goods: Valuations, task: TargetTask, node: TargetNode, trial: Trial, split_goods: np.ndarray
) -> None:
    """Extend the candidate to the trial's placement, and list its split goods.

    This lets the level rise further in one go. Each good that the candidate leaves over goes to the
    agent who is least ahead. Then each good with two dividers is split, unless its owner cannot
    divide it. That costs an owner nothing, as her part may be all of the good.
    """
    state = node.state
    placement = trial.placement
    owned = trial.utility
    copy(owned, node.owned)
    for good in range(len(placement)):
        place = node.place[good]
        if place in (FREE, DISCARDED):
            taker = _least_ahead(goods, task, owned, good)
            if taker != NOBODY:
                place = taker
                owned[taker] += goods.value[taker, good]
        if node.traits.dividers[good] > 1 and (place < 0 or goods.divisible[place, good]):
            place = SPLIT
        placement[good] = place

    # The order of the split goods decides between equally good parts: first the candidate's own.
    state.split_count = 0
    for good in node.order[: state.depth]:
        if placement[good] == SPLIT and node.place[good] != DISCARDED:
            add_split_good(split_goods, state, good)
    for good in range(len(placement)):
        if placement[good] == SPLIT and node.place[good] in (FREE, DISCARDED):
            add_split_good(split_goods, state, good)


@inline_kernel
def _least_ahead(goods: Valuations, task: TargetTask, owned: np.ndarray, good: int) -> int:
    """Of the weighted agents who value the good, the one whose lead over her target is the least.

    A lead is measured in levels. Ties go to the first agent, and NOBODY means that there is none.
    """
    chosen = NOBODY
    least = math.inf
    for agent in range(len(owned)):
        weight = task.weight[agent]
        if weight > 0 and goods.value[agent, good] > 0:
            fraction = quotient(task.numerator[agent], task.denominator[0])
            lead = quotient(owned[agent] - task.whole[agent], weight)
            lead -= fraction * quotient(1, weight)
            if chosen == NOBODY or lead < least - _TIE * abs(least):
                chosen = agent
                least = lead
    return chosen
