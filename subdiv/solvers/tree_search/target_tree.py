"""The depth-first traversal of the tree search for targets, which yields one candidate at a time.

`targets.py` explains the search as a whole. The goods are placed in a fixed order. A *candidate* is
a node at which whole goods meet every target, or a leaf whose split goods may cover the rest. If
some allocation meets the targets, then so does one that extends a candidate. Five rules leave out
nodes, and each keeps that true:

- **Dominance.** A good goes only to an agent who values it and is still short of her target, and is
  set aside if there is none. Nobody else needs it, and getting more never hurts.
- **Splitting.** If two or more of those agents can divide the good, one branch splits it. That
  stands for each of them owning it too, as a part may be all or nothing.
- **Symmetry.** Agents are of one *kind* if their values, divisibility and targets are the same. Of
  those who also own equally much, only the first is offered the good: swapping all that two of them
  get from here on turns either subtree into the other.
- **Bounds.** `target_bounds.py` has three, each of which shows that the goods cannot suffice.
- **Dead ends.** A node whose subtree was searched in vain goes into a transposition table. Another
  with the same depth, split goods and utilities from whole goods, up to swaps within a kind, can
  reach the same utilities, and is skipped. A dead end stays one when the targets rise.

The order of the goods and of the branches is a heuristic in floats. It decides which of several
allocations is found, but not whether one is.
"""

import math
from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import Number, inline_kernel, kernel
from subdiv.kernels.records import Zeros
from subdiv.kernels.tables import Valuations
from subdiv.solvers.tree_search.common import (
    DISCARDED,
    FOUND,
    FREE,
    NONE,
    PAUSED,
    SPENT,
    SPLIT,
    Traits,
    can_split,
    copy,
    fill,
    insert_falling,
    quotient,
    spend,
)
from subdiv.solvers.tree_search.float_simplex import LARGEST_EXACT, OBJECTIVE
from subdiv.solvers.tree_search.target_bounds import (
    MARGIN,
    MOST_CERTIFICATES,
    Certificates,
    NodeTargets,
    Surrogate,
    TargetNode,
    add_certificate,
    blank_certificates,
    blank_node,
    blank_surrogate,
    has_too_few_goods,
    has_too_little_value,
    is_refuted_by,
)
from subdiv.solvers.tree_search.target_parts import (
    PartsProgram,
    add_split_good,
    blank_parts_program,
    solve_parts,
)
from subdiv.solvers.tree_search.target_task import REACH, TargetState, TargetTask
from subdiv.solvers.tree_search.transpositions import (
    Transpositions,
    blank_transpositions,
    find_slot,
    is_stored,
    store,
    with_split,
)

#: With fewer placements than this, solving the root's relaxation costs more than it saves.
_FEW_PLACEMENTS = 1000
#: Added to each agent's priority, so that one with a dual of 0 still has a say in the order.
_LEAST_PRIORITY = 0.1
#: A split can serve several agents, so it scores this many times what its best divider would.
_SPLIT_BONUS = 1.3


class TreePlan(NamedTuple):
    """What is worked out once for a tree."""

    kind: np.ndarray  # [n] the first agent who is interchangeable with her, or herself
    duals: np.ndarray  # [n] floats: her multiplier in the root's relaxation
    priority: np.ndarray  # [n] floats: how hard she is to satisfy, from 0.1 to 1.1
    importance: np.ndarray  # [m] floats: a good's highest relative value times priority


class TreeStack(NamedTuple):
    """The stack: an entry for each node from the root to the current one, by depth."""

    branches: np.ndarray  # [m + 1, n + 1] the places to try for the node's good, the best first
    branch_count: np.ndarray  # [m + 1] how many there are; 0 at a leaf or a pruned node
    tried: np.ndarray  # [m + 1] how many of them have been entered
    split_set: np.ndarray  # [m + 1] the goods split so far, as `with_split` encodes them
    # [m + 2, n] floats: the multipliers of the surrogate bound that the node starts from. It leaves
    # its tuned ones in the next entry, for its children.
    multipliers: np.ndarray
    # [n + 1] floats: how promising each place is, while the current node's branches are sorted.
    # SPLIT is -1, and so has the last entry.
    branch_score: np.ndarray


class Tree(NamedTuple):
    """All that the traversal keeps.

    Each call that passes a large named tuple is slow to compile, so most kernels take only a part.
    """

    node: TargetNode
    plan: TreePlan
    path: TreeStack
    certificates: Certificates
    surrogate: Surrogate
    dead_ends: Transpositions
    program: PartsProgram


def blank_tree(state: TargetState, traits: Traits, segments: int, zeros: Zeros) -> Tree:
    agents, goods = traits.relative.shape
    plan = TreePlan(
        kind=zeros.ints(agents),
        duals=zeros.floats(agents),
        priority=zeros.floats(agents),
        importance=zeros.floats(goods),
    )
    path = TreeStack(
        branches=zeros.ints(goods + 1, agents + 1),
        branch_count=zeros.ints(goods + 1),
        tried=zeros.ints(goods + 1),
        split_set=zeros.ints(goods + 1),
        multipliers=zeros.floats(goods + 2, agents),
        branch_score=zeros.floats(agents + 1),
    )
    return Tree(
        node=blank_node(state, traits, zeros),
        plan=plan,
        path=path,
        certificates=blank_certificates(agents, goods, zeros),
        surrogate=blank_surrogate(agents, zeros),
        dead_ends=blank_transpositions(agents, zeros),
        program=blank_parts_program(agents, goods, segments, zeros),
    )


# Setting up a tree.


@kernel
def start_tree(goods: Valuations, task: TargetTask, tree: Tree) -> None:
    """Forget any earlier tree, plan one for this task, and go to its root."""
    node = tree.node
    plan = tree.plan
    state = node.state
    traits = node.traits
    _find_kinds(task, traits.twin, plan.kind)
    fill(plan.duals, 0.0)
    determinant = math.inf
    if not _has_few_placements(traits):
        determinant = _solve_relaxation(goods, task, traits, state, tree.program, plan.duals)
    _find_priorities(goods.total, traits.bits, plan)
    _order_goods(traits, plan, node.order)
    forget_dead_ends(state)
    state.certificates_made = 0
    add_certificate(goods, node, tree.certificates, plan.duals, determinant)
    restart(goods, task, node, tree.path)


@inline_kernel
def forget_dead_ends(state: TargetState) -> None:
    state.generation += 1


@kernel
def restart(goods: Valuations, task: TargetTask, node: TargetNode, path: TreeStack) -> None:
    """Go back to the root, with the task's current targets.

    The dead ends are kept. So no target may have fallen since `start_tree`, and those of one kind
    must still be equal.
    """
    _load_targets(goods, task, node.traits, node.targets)
    fill(node.owned, 0)
    fill(node.place, FREE)
    fill(path.multipliers[0], 1.0)
    path.split_set[0] = 0
    node.state.depth = 0
    node.state.is_node_new = True


@inline_kernel
def _load_targets(
    goods: Valuations, task: TargetTask, traits: Traits, targets: NodeTargets
) -> None:
    """Copy the task's targets, rounded up to an integer for each agent who can split no good."""
    for agent in range(len(task.whole)):
        whole = task.whole[agent]
        numerator = task.numerator[agent]
        is_strict = task.strict[agent] == 1
        ceiling = whole
        if numerator > 0 or is_strict:
            ceiling += 1
        can_split_any = False
        for good in range(len(traits.dividers)):
            can_split_any = can_split_any or can_split(goods, traits, agent, good)
        if not can_split_any:
            whole = ceiling
            numerator = 0
            is_strict = False
        targets.whole[agent] = whole
        targets.numerator[agent] = numerator
        targets.is_strict[agent] = is_strict
        targets.ceiling[agent] = ceiling
        targets.overshoot[agent] = float(ceiling - whole) - quotient(numerator, task.denominator[0])


@inline_kernel
def _find_kinds(task: TargetTask, twin: np.ndarray, kind: np.ndarray) -> None:
    """Agents are of one kind if they have the same values, and the same targets at every level."""
    for agent in range(len(kind)):
        for other in range(agent + 1):
            if (
                twin[other] == twin[agent]
                and task.whole[other] == task.whole[agent]
                and task.numerator[other] == task.numerator[agent]
                and task.strict[other] == task.strict[agent]
                and task.weight[other] == task.weight[agent]
                and task.label[other] == task.label[agent]
            ):
                kind[agent] = other
                break


@inline_kernel
def _has_few_placements(traits: Traits) -> bool:
    placements = 1
    for good in range(len(traits.valuers)):
        places = max(traits.valuers[good], 1)
        if traits.dividers[good] > 1:
            places -= traits.dividers[good] - 1  # one split stands for all of them
        placements = min(placements * places, _FEW_PLACEMENTS)
    return placements < _FEW_PLACEMENTS


@inline_kernel
def _solve_relaxation(
    goods: Valuations,
    task: TargetTask,
    traits: Traits,
    state: TargetState,
    program: PartsProgram,
    duals: np.ndarray,
) -> float:
    """Find the agents' duals if all could divide every good. Returns the basis's determinant."""
    state.split_count = 0
    for good in range(len(traits.valuers)):
        if traits.valuers[good] > 0:
            add_split_good(program.split_goods, state, good)
    for agent in range(len(program.base)):
        # The targets of REACH may be out of reach. So give them to the agents for free, and ask
        # how many times over they can be met on top of that.
        program.base[agent] = task.whole[agent] + 1 if state.mode == REACH else 0
        program.weight[agent] = task.weight[agent]
        program.gets_parts[agent] = True
    determinant = solve_parts(goods, task, traits, state, program, True)
    copy(duals, program.simplex.multipliers[: len(duals)])
    return determinant


@inline_kernel
def _find_priorities(totals: np.ndarray, bits: np.ndarray, plan: TreePlan) -> None:
    """An agent's priority rises with her dual times her total. With no duals, all count alike."""
    largest = 0.0
    for agent in range(len(plan.duals)):
        total = quotient(totals[agent], 1 << bits[agent])
        largest = max(largest, plan.duals[agent] * total)
    for agent in range(len(plan.duals)):
        total = quotient(totals[agent], 1 << bits[agent])
        if largest > 0:
            priority = plan.duals[agent] * total / largest
        else:
            plan.duals[agent] = 1 / max(total, 1.0)
            priority = plan.duals[agent] * total
        # Keep ten digits, so that rounding errors do not set equal agents apart.
        plan.priority[agent] = _LEAST_PRIORITY + int(priority * 1e10 + 0.5) / 1e10


@inline_kernel
def _order_goods(traits: Traits, plan: TreePlan, order: np.ndarray) -> None:
    """Sort the valued goods by falling importance."""
    count = 0
    for good in range(len(order)):
        if traits.valuers[good] > 0:
            importance = 0.0
            for agent in range(len(plan.priority)):
                relative = traits.relative[agent, good]
                importance = max(importance, plan.priority[agent] * relative)
            plan.importance[good] = importance
            insert_falling(order, count, good, plan.importance)
            count += 1


# Traversing it.


@kernel
def next_candidate(goods: Valuations, task: TargetTask, tree: Tree) -> int:
    """Go on until `tree.node` is a candidate (FOUND) or none is left (NONE), or SPENT or PAUSED.

    To call this again after FOUND is to say that the candidate led nowhere.
    """
    node = tree.node
    state = node.state
    path = tree.path
    while True:
        depth = state.depth
        if state.is_node_new:
            if state.nodes_left <= 0:
                return SPENT
            if state.nodes_to_pause <= 0:
                return PAUSED
            spend(state, goods.value.size)
            state.is_node_new = False
            state.has_parts = False
            path.branch_count[depth] = 0
            path.tried[depth] = 0
            if not _update_shortfalls(node.targets.ceiling, node.owned, node.shortfall):
                return FOUND
            if _is_pruned(goods, tree, task.denominator[0]):
                continue
            if depth < state.valued_goods:
                _list_branches(goods, node, tree.plan, path)
            elif not _are_parts_refuted(goods, task, node, tree.program, tree.certificates):
                return FOUND
        elif path.tried[depth] < path.branch_count[depth]:
            _enter_next_child(goods, node, path)
        else:
            # A node without branches is not worth a slot, and a set of -1 is no key.
            split_set = path.split_set[depth]
            if path.branch_count[depth] > 0 and split_set >= 0:
                slot = find_slot(tree.dead_ends, state, split_set, node.owned, tree.plan.kind)
                store(tree.dead_ends, slot)
            if depth == 0:
                return NONE
            _return_to_parent(goods, node)


@inline_kernel
def _update_shortfalls(ceiling: np.ndarray, owned: np.ndarray, shortfall: np.ndarray) -> bool:
    """Work out each agent's shortfall, and return whether anyone is short."""
    is_anyone_short = False
    for agent in range(len(owned)):
        shortfall[agent] = ceiling[agent] - owned[agent]
        if shortfall[agent] > 0:
            is_anyone_short = True
    return is_anyone_short


@inline_kernel
def _enter_next_child(goods: Valuations, node: TargetNode, path: TreeStack) -> None:
    depth = node.state.depth
    good = node.order[depth]
    place = path.branches[depth, path.tried[depth]]
    path.tried[depth] += 1
    node.place[good] = place
    path.split_set[depth + 1] = path.split_set[depth]
    if place == SPLIT:
        path.split_set[depth + 1] = with_split(node.traits, path.split_set[depth], good)
    elif place != DISCARDED:
        node.owned[place] += goods.value[place, good]
    node.state.depth = depth + 1
    node.state.is_node_new = True


@inline_kernel
def _return_to_parent(goods: Valuations, node: TargetNode) -> None:
    node.state.depth -= 1
    good = node.order[node.state.depth]
    owner = node.place[good]
    if owner >= 0:
        node.owned[owner] -= goods.value[owner, good]
    node.place[good] = FREE


@inline_kernel
def _is_pruned(goods: Valuations, tree: Tree, denominator: Number) -> bool:
    """Try the bounds and the dead ends, the cheapest first."""
    node = tree.node
    path = tree.path
    depth = node.state.depth
    for index in range(min(node.state.certificates_made, MOST_CERTIFICATES)):
        if is_refuted_by(node, tree.certificates, index, denominator):
            return True
    if has_too_few_goods(goods, node):
        return True
    slot = find_slot(tree.dead_ends, node.state, path.split_set[depth], node.owned, tree.plan.kind)
    if is_stored(tree.dead_ends, slot):
        return True
    multipliers = path.multipliers[depth + 1]
    copy(multipliers, path.multipliers[depth])
    return has_too_little_value(goods, node, tree.surrogate, multipliers)


@inline_kernel
def _list_branches(goods: Valuations, node: TargetNode, plan: TreePlan, path: TreeStack) -> None:
    """List the places in which the next good could help, the most promising first."""
    depth = node.state.depth
    good = node.order[depth]
    branches = path.branches[depth]
    scores = path.branch_score
    short_dividers = 0
    for agent in range(len(node.owned)):
        if node.shortfall[agent] > 0 and goods.divisible[agent, good]:
            short_dividers += 1

    count = 0
    is_split_listed = False
    for agent in range(len(node.owned)):
        useful_value = min(goods.value[agent, good], node.shortfall[agent])
        if useful_value <= 0 or _has_earlier_equal(plan.kind, node.owned, agent):
            continue
        score = plan.priority[agent] * quotient(useful_value, goods.total[agent])
        if short_dividers < 2 or not goods.divisible[agent, good]:
            branches[count] = agent
            scores[agent] = score
            count += 1
        elif is_split_listed:
            scores[SPLIT] = max(scores[SPLIT], score * _SPLIT_BONUS)
        else:
            branches[count] = SPLIT
            scores[SPLIT] = score * _SPLIT_BONUS
            count += 1
            is_split_listed = True
    for index in range(count):
        insert_falling(branches, index, branches[index], scores)
    if count == 0:
        branches[0] = DISCARDED
        count = 1
    path.branch_count[depth] = count


@inline_kernel
def _has_earlier_equal(kind: np.ndarray, owned: np.ndarray, agent: int) -> bool:
    """Whether an earlier agent is of her kind, and owns exactly as much."""
    for other in range(kind[agent], agent):
        if kind[other] == kind[agent] and owned[other] == owned[agent]:
            return True
    return False


@inline_kernel
def _are_parts_refuted(
    goods: Valuations,
    task: TargetTask,
    node: TargetNode,
    program: PartsProgram,
    certificates: Certificates,
) -> bool:
    """At a leaf, whether a certificate proves that the split goods cannot cover the needs.

    A linear program seeks the widest margin by which all short agents can exceed their targets. If
    floats see none, its duals become a certificate, which later nodes are tried against too.

    A margin of exactly 0 is enough unless somebody's target is strict. If only some are, the duals
    may rest on the others alone. So a second program then seeks a margin just for the strict.
    """
    state = node.state
    state.split_count = 0
    for good in node.order[: state.valued_goods]:
        if node.place[good] == SPLIT:
            add_split_good(program.split_goods, state, good)
    short_agents = strict_agents = 0
    for agent in range(len(node.owned)):
        if node.shortfall[agent] > 0:
            short_agents += 1
            if node.targets.is_strict[agent]:
                strict_agents += 1

    for is_for_strict in (False, True):
        if is_for_strict and strict_agents in (0, short_agents):
            break
        determinant = _maximise_margin(goods, task, node, program, is_for_strict)
        if program.simplex.point[OBJECTIVE] > 1 + MARGIN:
            break
        duals = program.simplex.multipliers
        index = add_certificate(goods, node, certificates, duals, determinant)
        if is_refuted_by(node, certificates, index, task.denominator[0]):
            return True
    return False


@inline_kernel
def _maximise_margin(
    goods: Valuations,
    task: TargetTask,
    node: TargetNode,
    program: PartsProgram,
    is_for_strict: bool,
) -> float:
    """Size the parts for the widest margin, as a fraction of each agent's total value.

    The program's level is that margin plus 1, as it cannot be negative. Returns the determinant.
    """
    weighted_agents = largest_weight = 0
    for agent in range(len(node.owned)):
        is_short = node.shortfall[agent] > 0
        weight = 0
        if is_short and (node.targets.is_strict[agent] or not is_for_strict):
            weight = goods.total[agent]
        program.base[agent] = node.owned[agent] + weight
        program.weight[agent] = weight
        program.gets_parts[agent] = is_short
        if weight > 0:
            weighted_agents += 1
            largest_weight = max(largest_weight, weight)
    state = node.state
    determinant = solve_parts(goods, task, node.traits, state, program, False)

    # The parts are multiples of 1 / determinant. A lone weight is a factor that they do not need.
    ticks = determinant
    if weighted_agents == 1:
        ticks /= quotient(largest_weight, 1)
    state.has_parts = True
    state.vertex_ticks = max(int(ticks + 0.5), 1) if ticks < LARGEST_EXACT else 1
    return determinant
