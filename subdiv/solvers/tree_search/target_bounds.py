"""Three bounds, each of which can show that nothing below a node meets every agent's target.

`targets.py` explains the search. At a node, an agent is *short* if the whole goods that she owns do
not meet her target, and her *need* is the difference. The *open* goods are those that are free or
split, and only they can cover the needs. Agents who are not short are left out of every bound.

1. **A Farkas certificate** (`is_refuted_by`), in integers. Take any multiplier y >= 0 for each
   agent. If all needs are covered, then the sum of y x gain is at least the sum of y x need. A
   free good adds to the first sum at most the larger of y x value for its best owner, and of what
   it adds when split, where each segment goes to the divider with the highest y x value. So the
   node is pruned if the open goods add up to less than the weighted needs, or to exactly as much
   while an agent with y > 0 must exceed her target. The multipliers come from the duals of linear
   programs in floats. Bad ones make the bound weak, but never wrong.

2. **A counting bound** (`has_too_few_goods`). An agent needs at least as many goods as it takes to
   cover her need with her favourite open goods. If she can split any of those, the last counts
   only by the part that she needs, as in a fractional knapsack. No good is used twice, so the node
   is pruned if these numbers add up to more than the open goods. A sliver of a cake may hold
   nearly all of its value, so in an instance with cakes an agent who can split counts as 0.

3. **A surrogate relaxation with capped values** (`has_too_little_value`). Measure what an agent
   gains from each good as a fraction of her *shortfall*, the least integer that covers her need,
   and cap it at 1. If she meets her target, these fractions add up to need / shortfall at least:
   either one of them was capped, and is enough alone, or none was. Now add up these constraints
   with multipliers as in 1. The cap makes this stronger where a good is worth more than a need.

Bounds 2 and 3 are sums of floats, with a term for each agent and good. Each step is off by a few
parts in 10**16 of the number of goods in bound 2, and of the sum of the multipliers in bound 3.
They prune only if they fail by `MARGIN`, so a tie is always left to bound 1. That margin is above
the worst possible error as long as agents x goods is below about a million.

For example, let two agents each need 4, and value three whole goods at 10, 1 and 1. Bound 1 with
equal multipliers sees a value of 12 against needs of 8, and bound 2 sees that one good each would
do. Bound 3 counts the goods as 1, 1/4 and 1/4, which is less than the 2 that it takes.
"""

from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import Number, inline_kernel, kernel
from subdiv.kernels.records import Zeros
from subdiv.kernels.tables import Valuations
from subdiv.solvers.tree_search.common import FREE, SPLIT, Traits, can_split, quotient
from subdiv.solvers.tree_search.float_simplex import LARGEST_EXACT
from subdiv.solvers.tree_search.target_task import TargetState, divide_product

#: By how much a comparison in floats must fail, on a scale of 1, before it counts.
MARGIN = 1e-9

MOST_CERTIFICATES = 12
#: Multipliers that cannot be made exact are rounded to integers up to about this size.
_LARGEST_ROUNDED = 2.0**36

# How the multipliers of bound 3 are tuned: the rounds at each node, the step, and their range.
_TUNING_ROUNDS = 3
_TUNING_RATE = 0.15
_LEAST_MULTIPLIER = 1e-3
_MOST_MULTIPLIER = 1e3


class NodeTargets(NamedTuple):
    """The task's targets, rounded up for each agent who can split no good.

    She only ever gets whole goods, and so an integer utility. Her target becomes the least integer
    that meets it, and is no longer strict.
    """

    whole: np.ndarray  # [n]
    numerator: np.ndarray  # [n] over the task's denominator
    is_strict: np.ndarray  # [n] bool
    ceiling: np.ndarray  # [n] the least integer that meets her target
    overshoot: np.ndarray  # [n] floats: the ceiling less the target, from 0 to 1


class TargetNode(NamedTuple):
    """The current node of the tree, and all else that the bounds read."""

    state: TargetState
    traits: Traits
    targets: NodeTargets
    order: np.ndarray  # [m] the valued goods. The first `state.depth` of them are placed
    place: np.ndarray  # [m] of each good
    owned: np.ndarray  # [n] her utility from whole goods
    shortfall: np.ndarray  # [n] her ceiling less what she owns. She is short if this is positive


def blank_node(state: TargetState, traits: Traits, zeros: Zeros) -> TargetNode:
    agents, goods = traits.relative.shape
    targets = NodeTargets(
        whole=zeros.ints(agents),
        numerator=zeros.ints(agents),
        is_strict=zeros.flags(agents),
        ceiling=zeros.ints(agents),
        overshoot=zeros.floats(agents),
    )
    return TargetNode(
        state=state,
        traits=traits,
        targets=targets,
        order=zeros.ints(goods),
        place=zeros.ints(goods),
        owned=zeros.ints(agents),
        shortfall=zeros.ints(agents),
    )


# Bound 1: Farkas certificates.


class Certificates(NamedTuple):
    """Some sets of multipliers, each with the most that the goods add to its weighted sum.

    None of this depends on the node or the targets, so a certificate serves the whole tree.
    """

    multipliers: np.ndarray  # [certificates, n]
    free_value: np.ndarray  # [certificates, m + 1] of all goods that are free at each depth
    split_value: np.ndarray  # [certificates, m] of each good if it is split


def blank_certificates(agents: int, goods: int, zeros: Zeros) -> Certificates:
    return Certificates(
        multipliers=zeros.ints(MOST_CERTIFICATES, agents),
        free_value=zeros.ints(MOST_CERTIFICATES, goods + 1),
        split_value=zeros.ints(MOST_CERTIFICATES, goods),
    )


@kernel
def add_certificate(
    goods: Valuations,
    node: TargetNode,
    certificates: Certificates,
    duals: np.ndarray,
    determinant: float,
) -> int:
    """Store a certificate with multipliers in proportion to `duals`, and return its index.

    The first is the root's, and stays. Once there is no more room, each replaces the oldest other.
    """
    state = node.state
    index = 0
    if state.certificates_made > 0:
        index = 1 + (state.certificates_made - 1) % (MOST_CERTIFICATES - 1)
    state.certificates_made += 1
    multipliers = certificates.multipliers[index]
    _round_duals(state, node.traits.bits, duals, determinant, multipliers)

    free_value = certificates.free_value[index]
    free_value[state.valued_goods] = 0
    for depth in range(state.valued_goods - 1, -1, -1):
        good = node.order[depth]
        if_split = 0
        for segment in range(goods.first_segment[good], goods.first_segment[good + 1]):
            best = 0
            for agent in range(len(multipliers)):
                best = max(best, multipliers[agent] * goods.segment_value[agent, segment])
            if_split += best
        certificates.split_value[index, good] = if_split
        if_free = if_split
        for agent in range(len(multipliers)):
            if_free = max(if_free, multipliers[agent] * goods.value[agent, good])
        free_value[depth] = free_value[depth + 1] + if_free
    return index


@inline_kernel
def _round_duals(
    state: TargetState,
    bits: np.ndarray,
    duals: np.ndarray,
    determinant: float,
    multipliers: np.ndarray,
) -> None:
    """Scale the duals to integers that are at most `most_ticks`, so that no sum overflows.

    Duals times the determinant of their basis are integers, by Cramer's rule. Where these are small
    enough they are recovered exactly, and only then can the certificate refute a tie.
    """
    largest = 1e-100
    most_bits = 0
    for agent in range(len(multipliers)):
        largest = max(largest, duals[agent])
        most_bits = max(most_bits, bits[agent])
    limit = min(float(state.most_ticks), LARGEST_EXACT)
    if most_bits == 0 and determinant * largest < limit:
        scale = determinant
    else:
        scale = min(limit, _LARGEST_ROUNDED) / largest
    for agent in range(len(multipliers)):
        # The shift undoes the scaling of her values to floats. It is 0 if the instance fits int64.
        multipliers[agent] = int(duals[agent] * scale + 0.5) << (most_bits - bits[agent])


@kernel
def is_refuted_by(
    node: TargetNode, certificates: Certificates, index: int, denominator: Number
) -> bool:
    """Whether this certificate proves that the open goods cannot cover the needs."""
    targets = node.targets
    multipliers = certificates.multipliers[index]
    surplus = certificates.free_value[index, node.state.depth]
    for good in node.order[: node.state.depth]:
        if node.place[good] == SPLIT:
            surplus += certificates.split_value[index, good]

    # Take off the needs' whole parts. Their fractions will take off less than `multiplier_sum`.
    multiplier_sum = 0
    for agent in range(len(multipliers)):
        if node.shortfall[agent] > 0:
            surplus -= multipliers[agent] * (targets.whole[agent] - node.owned[agent])
            multiplier_sum += multipliers[agent]
    if surplus < 0:
        return True
    if surplus >= multiplier_sum:
        return False

    # Take off the fractions. The true surplus is then `surplus - remainder / denominator`.
    remainder = 0
    is_strict = False
    for agent in range(len(multipliers)):
        if node.shortfall[agent] > 0 and multipliers[agent] > 0:
            whole, rest = divide_product(multipliers[agent], targets.numerator[agent], denominator)
            remainder += rest
            surplus -= whole + remainder // denominator
            remainder %= denominator
            if targets.is_strict[agent]:
                is_strict = True
    return surplus < 0 or (surplus == 0 and (remainder > 0 or is_strict))


# Bound 2: counting goods.


@inline_kernel
def has_too_few_goods(goods: Valuations, node: TargetNode) -> bool:
    """Whether the open goods run out even if each agent is served from her favourites."""
    has_cakes = goods.segment_value.size > goods.value.size
    spare_goods = MARGIN
    for good in node.order[: node.state.valued_goods]:
        if node.place[good] in (FREE, SPLIT):
            spare_goods += 1.0
    for agent in range(len(node.shortfall)):
        uncovered = node.shortfall[agent]
        if uncovered <= 0:
            continue
        taken = 0.0
        last_value = 1
        can_split_any = False
        for good in goods.ranking[agent]:
            is_splitter = can_split(goods, node.traits, agent, good)
            if node.place[good] == FREE or (node.place[good] == SPLIT and is_splitter):
                can_split_any = can_split_any or is_splitter
                if uncovered > 0:
                    last_value = goods.value[agent, good]
                    uncovered -= last_value
                    taken += 1
        if uncovered > 0:  # all of them together are worth an integer below her ceiling
            return True
        if not can_split_any:
            spare_goods -= taken
        elif not has_cakes:
            unneeded = quotient(-uncovered, last_value)
            unneeded += node.targets.overshoot[agent] * quotient(1, last_value)
            spare_goods -= taken - unneeded
    return spare_goods < 0


# Bound 3: the surrogate relaxation.


class Surrogate(NamedTuple):
    """The working memory of bound 3. All are floats, and 0 for an agent who is not short."""

    scale: np.ndarray  # [n] turns a relative value into a fraction of her shortfall
    required: np.ndarray  # [n] her need over her shortfall
    received: np.ndarray  # [n] the capped fractions of the goods that the bound counted for her


def blank_surrogate(agents: int, zeros: Zeros) -> Surrogate:
    return Surrogate(zeros.floats(agents), zeros.floats(agents), zeros.floats(agents))


@inline_kernel
def has_too_little_value(
    goods: Valuations, node: TargetNode, surrogate: Surrogate, multipliers: np.ndarray
) -> bool:
    """Whether the capped values of the open goods fall short, under multipliers that this tunes.

    Any positive multipliers give a sound bound. Each round raises those of the agents who received
    too little, and lowers the others (multiplicative weights).
    """
    agents = len(node.shortfall)
    for agent in range(agents):
        shortfall = node.shortfall[agent]
        surrogate.scale[agent] = 0.0
        surrogate.required[agent] = 0.0
        if shortfall > 0:
            surrogate.scale[agent] = quotient(goods.total[agent], shortfall)
            surrogate.required[agent] = 1 - node.targets.overshoot[agent] * quotient(1, shortfall)
            if surrogate.scale[agent] > 1e100:  # a relative value that matters may have underflowed
                return False
    for _ in range(_TUNING_ROUNDS):
        if _capped_surplus(goods, node, surrogate, multipliers) < 0:
            return True
        for agent in range(agents):
            if node.shortfall[agent] > 0:
                missing = max(surrogate.required[agent] - surrogate.received[agent], -1.0)
                tuned = multipliers[agent] * (1 + _TUNING_RATE * missing)
                multipliers[agent] = min(max(tuned, _LEAST_MULTIPLIER), _MOST_MULTIPLIER)
    return False


@inline_kernel
def _capped_surplus(
    goods: Valuations, node: TargetNode, surrogate: Surrogate, multipliers: np.ndarray
) -> float:
    """The most that the open goods add to the weighted sum, plus the margin, less what it takes.

    This also fills in `surrogate.received`.
    """
    surplus = 0.0
    for agent in range(len(multipliers)):
        surrogate.received[agent] = 0.0
        surplus += multipliers[agent] * (MARGIN - surrogate.required[agent])
    for good in node.order[: node.state.valued_goods]:
        if node.place[good] in (FREE, SPLIT):
            most, receiver = _most_added(goods, node, surrogate, multipliers, good)
            surplus += most
            surrogate.received[receiver] += most / multipliers[receiver]
    return surplus


@inline_kernel
def _most_added(
    goods: Valuations, node: TargetNode, surrogate: Surrogate, multipliers: np.ndarray, good: int
) -> tuple[float, int]:
    """The most that one open good adds to the weighted sum, and the agent who is credited with it.

    Split, it adds no more than if each divider had all of it. If it has one segment, its value is
    in proportion to the part, so it also adds no more than its best uncapped value to a divider.
    """
    is_free = node.place[good] == FREE
    if_whole = if_split = best_uncapped = 0.0
    best_owner = best_splitter = 0
    for agent in range(len(multipliers)):
        fraction = node.traits.relative[agent, good] * surrogate.scale[agent]
        capped = multipliers[agent] * min(fraction, 1.0)
        if is_free and capped > if_whole:
            if_whole = capped
            best_owner = agent
        if can_split(goods, node.traits, agent, good):
            if_split += capped
            if multipliers[agent] * fraction > best_uncapped:
                best_uncapped = multipliers[agent] * fraction
                best_splitter = agent
    if goods.first_segment[good + 1] - goods.first_segment[good] == 1:
        if_split = min(if_split, best_uncapped)
    if if_split > if_whole:
        return if_split, best_splitter
    return if_whole, best_owner
