"""The linear program with which the tree search for targets sizes the parts of split goods.

It has a variable x >= 0 for each segment of a split good and each agent who can divide it, and a
level t >= 0:

    maximise t, such that
    base + (the value of her parts) >= target + weight * t    for each agent
    the parts add up to 1 at most                             for each segment

The caller chooses the base and the weights. The program is solved in floats, so it only proposes.
Its solution is rounded to ticks, and the utilities are then added up in integers. Its duals become
a certificate, which `target_bounds.py` checks in integers.
"""

import math
from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import Number, inline_kernel, kernel
from subdiv.kernels.records import Zeros
from subdiv.kernels.tables import Valuations
from subdiv.solvers.tree_search.common import Traits, fill, quotient
from subdiv.solvers.tree_search.float_simplex import (
    BOUND,
    OBJECTIVE,
    FloatProgram,
    blank_program,
    has_room,
    maximise,
)
from subdiv.solvers.tree_search.target_task import TargetState, TargetTask

_NO_COLUMN = 0
_FIRST_PART = OBJECTIVE + 1


class PartsProgram(NamedTuple):
    # Filled in by the caller.
    split_goods: np.ndarray  # [m] of which the first `state.split_count` count
    base: np.ndarray  # [n] what she has without any part
    weight: np.ndarray  # [n]
    gets_parts: np.ndarray  # [n] bool: whether she has variables
    # Filled in by `solve_parts`.
    column: np.ndarray  # [n, s] of each part in the tableau, or _NO_COLUMN
    simplex: FloatProgram  # its first n constraints are the agents'


def blank_parts_program(agents: int, goods: int, segments: int, zeros: Zeros) -> PartsProgram:
    return PartsProgram(
        split_goods=zeros.ints(goods),
        base=zeros.ints(agents),
        weight=zeros.ints(agents),
        gets_parts=zeros.flags(agents),
        column=zeros.ints(agents, segments),
        simplex=blank_program(agents + segments, _FIRST_PART + agents * segments, zeros),
    )


@inline_kernel
def add_split_good(split_goods: np.ndarray, state: TargetState, good: int) -> None:
    split_goods[state.split_count] = good
    state.split_count += 1


@kernel
def solve_parts(
    goods: Valuations,
    task: TargetTask,
    traits: Traits,
    state: TargetState,
    program: PartsProgram,
    is_relaxed: bool,
) -> float:
    """Solve the program, and return the determinant of its basis, as `maximise` does.

    If it is relaxed, each good is a single segment, which everyone who values it can divide. A
    program that is too large for the tableau gets no parts, and duals of 0, which prove nothing.
    """
    simplex = program.simplex
    agents = len(program.base)
    split_goods = program.split_goods[: state.split_count]
    constraints = agents
    for good in split_goods:
        constraints += _end_of(goods, good, is_relaxed) - goods.first_segment[good]
    columns = _number_columns(goods, program, split_goods, is_relaxed)
    if not has_room(simplex, constraints, columns):
        fill(simplex.point, -1.0)
        fill(simplex.multipliers, 0.0)
        return math.inf

    tableau = simplex.tableau
    for constraint in range(constraints):
        fill(tableau[constraint][:columns], 0.0)
    for agent in range(agents):
        # Her constraint reads: weight * t - (the value of her parts) <= base - target.
        unit = 1 << traits.bits[agent]
        fraction = quotient(task.numerator[agent], task.denominator[0]) * quotient(1, unit)
        tableau[agent, BOUND] = quotient(program.base[agent] - task.whole[agent], unit) - fraction
        tableau[agent, OBJECTIVE] = quotient(program.weight[agent], unit)
        supply = agents  # the constraint of the current segment
        for good in split_goods:
            for segment in range(goods.first_segment[good], _end_of(goods, good, is_relaxed)):
                column = program.column[agent, segment]
                if column != _NO_COLUMN:
                    value = goods.segment_value[agent, segment]
                    if is_relaxed:
                        value = goods.value[agent, good]
                    tableau[agent, column] = -quotient(value, unit)
                    tableau[supply, column] = 1.0
                tableau[supply, BOUND] = 1.0
                supply += 1
    return maximise(simplex, constraints, columns, state)


@inline_kernel
def _end_of(goods: Valuations, good: int, is_relaxed: bool) -> int:
    """The segment after the last one that stands for this good in the program."""
    if is_relaxed:
        return goods.first_segment[good] + 1
    return goods.first_segment[good + 1]


@inline_kernel
def _number_columns(
    goods: Valuations, program: PartsProgram, split_goods: np.ndarray, is_relaxed: bool
) -> int:
    """Give each part a column, and return the number of columns."""
    columns = _FIRST_PART
    for agent in range(len(program.base)):
        fill(program.column[agent], _NO_COLUMN)
        if not program.gets_parts[agent]:
            continue
        for good in split_goods:
            if goods.divisible[agent, good] or (is_relaxed and goods.value[agent, good] > 0):
                for segment in range(goods.first_segment[good], _end_of(goods, good, is_relaxed)):
                    program.column[agent, segment] = columns
                    columns += 1
    return columns


@kernel
def give_parts(program: PartsProgram, held: np.ndarray, ticks: Number) -> None:
    """Round the solution to ticks, and write it to `held`. No segment gives more than it has."""
    point = program.simplex.point
    for segment in range(held.shape[1]):
        ticks_left = ticks
        for agent in range(len(held)):
            column = program.column[agent, segment]
            if column != _NO_COLUMN and column < len(point):  # or else there was no room for it
                part = min(max(point[column], 0.0), 1.0)
                held[agent, segment] = min(int(part * ticks + 0.5), ticks_left)
                ticks_left -= held[agent, segment]
