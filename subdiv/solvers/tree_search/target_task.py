"""The input of the tree search for targets, and the numbers that it keeps as it runs.

`targets.py` explains the search. Shapes are given for one instance of n agents. In a batch, each
array gains a leading axis.
"""

from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import Number, compiled_as, kernel, slicing_kernel
from subdiv.solvers.tree_search.common import SearchState
from subdiv.solvers.tree_search.holdings import Reference

# The modes. The first three need an instance that fits int64.
RAISE = 0  # find the highest level at which each agent can get her weight times that level
REACH = 1  # find an allocation that meets the targets
DOMINATE = 2  # find one that meets them, and exceeds somebody's
PROPOSE = 3  # hand each placement that may meet them to the caller, as NEEDS_EXACT


class TargetTask(NamedTuple):
    """What is asked of one instance. An agent's target is `whole + numerator / denominator`.

    A single number is an array of length 1, so that the search can change it.
    """

    whole: np.ndarray  # [n] at most her total value plus 1
    numerator: np.ndarray  # [n] less than the denominator
    denominator: np.ndarray  # [1] common to all agents
    strict: np.ndarray  # [n] 1 if she needs more than her target, 0 if the target itself will do
    weight: np.ndarray  # [n] by how much her target rises with the level
    # [n] a label. A caller who has rounded the targets or weights gives different labels to agents
    # whose true ones differ, so that the search does not take them to be interchangeable.
    label: np.ndarray
    reference: Reference  # decides who is the poorest, and so gets a leftover
    # Set by RAISE: the level before the last raise, where exact fractions go on if they have to.
    earlier_level_numerator: np.ndarray  # [1]
    earlier_level_denominator: np.ndarray  # [1]


class TargetState(SearchState):
    is_node_new: bool  # whether the current node has yet to be counted and bounded
    certificates_made: int  # for this tree, including those that have been overwritten
    # The candidates that int64 could neither confirm nor refute. While there are any, an exhausted
    # tree proves nothing.
    unsettled: int
    gainer: int  # in DOMINATE, the agent who must exceed her target
    has_new_targets: bool  # whether the task's were raised: by RAISE, or by the caller of PROPOSE
    split_count: int  # how many goods the program for the parts splits
    has_parts: bool  # whether that program was solved for the current node
    vertex_ticks: int  # if so, a guess at the resolution on which its solution lies exactly


def blank_tasks(rows: int, agents: int, dtype: np.dtype | type = np.int64) -> TargetTask:
    """Tasks that are all zeros."""
    return TargetTask(
        whole=np.zeros((rows, agents), dtype),
        numerator=np.zeros((rows, agents), dtype),
        denominator=np.zeros((rows, 1), dtype),
        strict=np.zeros((rows, agents), dtype),
        weight=np.zeros((rows, agents), dtype),
        label=np.zeros((rows, agents), dtype),
        reference=Reference(np.zeros((rows, agents), dtype), np.zeros((rows, agents), dtype)),
        earlier_level_numerator=np.zeros((rows, 1), dtype),
        earlier_level_denominator=np.zeros((rows, 1), dtype),
    )


def tasks_to_reach(
    numerators: np.ndarray, denominator: np.ndarray, total: np.ndarray
) -> TargetTask:
    """Tasks for REACH or DOMINATE, with the targets `numerators[row] / denominator[row]`.

    Leftovers go to the agent with the least fraction of her `total` value.
    """
    denominator = denominator[:, None]
    # A target above her total stays out of reach when it is capped, and cannot overflow.
    whole = np.minimum(numerators // denominator, total + 1)
    numerator = numerators % denominator
    return blank_tasks(*total.shape)._replace(
        whole=whole,
        numerator=numerator,
        denominator=denominator,
        weight=whole + np.sign(numerator),  # these only steer the order of the search
        reference=Reference(np.maximum(total, 1), np.ones(total.shape, np.int64)),
    )


def tasks_to_raise(weights: np.ndarray, reference: Reference) -> TargetTask:
    """Tasks for RAISE. In each row, the positive weights must be in proportion to the reference."""
    blank = blank_tasks(*weights.shape)
    return blank._replace(weight=weights, strict=np.sign(weights), reference=reference)


@slicing_kernel
def task_at(tasks: TargetTask, row: int) -> TargetTask:
    return TargetTask(
        whole=tasks.whole[row],
        numerator=tasks.numerator[row],
        denominator=tasks.denominator[row],
        strict=tasks.strict[row],
        weight=tasks.weight[row],
        label=tasks.label[row],
        reference=Reference(tasks.reference.numerator[row], tasks.reference.denominator[row]),
        earlier_level_numerator=tasks.earlier_level_numerator[row],
        earlier_level_denominator=tasks.earlier_level_denominator[row],
    )


@kernel
def set_level(task: TargetTask, numerator: Number, denominator: Number) -> None:
    """Make each agent's target her weight times `numerator / denominator`."""
    task.denominator[0] = denominator
    for agent in range(len(task.weight)):
        whole, remainder = divide_product(numerator, task.weight[agent], denominator)
        task.whole[agent] = whole
        task.numerator[agent] = remainder


def _divide_product_by_bits(one: int, other: int, divisor: int) -> tuple[int, int]:
    """Multiply by doubling and adding, and reduce after each step so that nothing overflows."""
    if max(one, other) < 2**31:
        return one * other // divisor, one * other % divisor
    quotient_of_one = one // divisor
    remainder_of_one = one % divisor
    quotient = remainder = 0
    for bit in range(62, -1, -1):
        quotient *= 2
        remainder *= 2
        if remainder >= divisor:
            quotient += 1
            remainder -= divisor
        if (other >> bit) & 1:
            quotient += quotient_of_one
            remainder += remainder_of_one
        if remainder >= divisor:
            quotient += 1
            remainder -= divisor
    return quotient, remainder


@compiled_as(_divide_product_by_bits)
def divide_product(one: Number, other: Number, divisor: Number) -> tuple[Number, Number]:
    """`divmod` of a product that need not fit int64. The divisor and the quotient fit 62 bits."""
    return divmod(int(one) * int(other), int(divisor))
