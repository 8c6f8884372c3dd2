"""The two-phase simplex method in floats. It only proposes: each caller checks in integers.

The problem is to maximise one variable, subject to constraints `a . x <= bound`, with x >= 0. The
tableau is the condensed one, with a column for each nonbasic variable only. If some bound is
negative, phase one adds a single artificial variable and drives it to 0. Phase two then optimises.
The entering variable is the one with the most negative cost (Dantzig's rule). After a run of pivots
that gain nothing it is the one with the lowest number (Bland's rule), which cannot cycle.

`solvers/simplex.py` pivots by the same rules in integers, so both reach the same vertex unless
rounding interferes. Rounding may also make this method stop early, or be plainly wrong. That costs
the caller time but no verdict: a point counts only once it has been rounded and found feasible, and
multipliers only once they have been rounded and found to prove a contradiction.

The product of the pivots is the determinant of the basis. If the constraints are in integers, then
by Cramer's rule so are the point and the multipliers times that determinant. Where it is small,
rounding these products gives them exactly, and that is how floats help to settle a tie.

For example, maximise x with 3x - y <= 0 and x + y <= 1:

>>> from subdiv.kernels.records import PYTHON_ZEROS
>>> program, state = blank_program(2, 3, PYTHON_ZEROS), SearchState()
>>> state.nodes_left = 10
>>> program.tableau[:2, :3] = [[0, 3, -1], [1, 1, 1]]
>>> determinant = maximise(program, 2, 3, state)
>>> round(determinant), [round(number * determinant) for number in program.point[1:3]]
(4, [1, 3])
"""

import math
from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import compiled_as, inline_kernel, kernel
from subdiv.kernels.records import Zeros
from subdiv.solvers.tree_search.common import SearchState, fill, spend

#: Floats still tell whole numbers apart, after the errors of some pivots, up to about here.
LARGEST_EXACT = 2.0**46

#: The tableau's column for each constraint's bound, and that of the variable to maximise.
BOUND = 0
OBJECTIVE = 1

#: Numbers that differ by less than this fraction count as equal.
_NOISE = 1e-11
_STALLS_BEFORE_BLAND = 12
_NOT_FOUND = -1

_MOST_CONSTRAINTS = 1000
_MOST_ENTRIES = 2**20
#: Below the constraints, the tableau has a line of costs for each of the two phases.
_COST_LINES = 2


class FloatProgram(NamedTuple):
    """The working memory for a linear program.

    Variables are numbered: the caller's by the columns that they start in, then the artificial
    one, and then a slack for each constraint.
    """

    # [constraints + 2, columns + 1] floats. The caller writes a line for each constraint: its bound
    # and then its coefficients. Solving overwrites them.
    tableau: np.ndarray
    basic: np.ndarray  # [constraints] the variable that each line gives the value of
    nonbasic: np.ndarray  # [columns + 1] the variable that each column stands for
    point: np.ndarray  # [columns] floats: the value of each variable in the solution
    multipliers: np.ndarray  # [constraints] floats: the duals, which are never negative


def blank_program(constraints: int, columns: int, zeros: Zeros) -> FloatProgram:
    """Room for a program of this size, or for less if that would be very large."""
    height = min(constraints, _MOST_CONSTRAINTS) + _COST_LINES
    width = min(columns + 1, _MOST_ENTRIES // height)
    tableau = np.zeros((height, width))
    return FloatProgram(
        tableau=tableau,
        basic=zeros.ints(height),
        nonbasic=zeros.ints(width),
        point=zeros.floats(width),
        multipliers=zeros.floats(height),
    )


@kernel
def has_room(program: FloatProgram, constraints: int, columns: int) -> bool:
    height, width = program.tableau.shape
    return constraints + _COST_LINES <= height and columns + 1 <= width


@kernel
def maximise(program: FloatProgram, constraints: int, columns: int, state: SearchState) -> float:
    """Fill in the point and the multipliers, and return the size of the basis's determinant.

    `columns` counts that of the bounds too. If the constraints seem to contradict each other, the
    point is -1 throughout, and the multipliers are phase one's, which would prove it. The
    determinant is then infinite, as it is wherever it is of no use. Pivots count as nodes.
    """
    tableau = program.tableau
    width = columns + 1
    artificial = columns
    costs = constraints
    phase_one_costs = constraints + 1
    for column in range(width):
        tableau[costs, column] = 0.0
        tableau[phase_one_costs, column] = 0.0
        program.nonbasic[column] = column
    tableau[costs, OBJECTIVE] = -1.0
    tableau[phase_one_costs, artificial] = 1.0
    # With the artificial variable at 1, each violated constraint holds with equality.
    first_violated = _NOT_FOUND
    for line in range(constraints):
        program.basic[line] = width + line
        tableau[line, artificial] = min(tableau[line, BOUND], 0.0)
        if tableau[line, BOUND] < 0 and first_violated == _NOT_FOUND:
            first_violated = line

    determinant = 1.0
    if first_violated != _NOT_FOUND:
        determinant = _pivot(program, phase_one_costs + 1, width, first_violated, artificial, state)
        determinant *= _optimise(program, constraints, phase_one_costs, width, state)
        if tableau[phase_one_costs, BOUND] < 0:
            fill(program.point[:width], -1.0)
            _read_multipliers(program, constraints, phase_one_costs, width)
            return math.inf
        determinant *= _drop_artificial(program, constraints, width, state)
    determinant *= _optimise(program, constraints, costs, width, state)

    fill(program.point[:width], 0.0)
    for line in range(constraints):
        if program.basic[line] < artificial:
            program.point[program.basic[line]] = _within_range(tableau[line, BOUND])
    _read_multipliers(program, constraints, costs, width)
    return determinant if 0.5 < determinant < 1e100 else math.inf


@kernel
def _read_multipliers(program: FloatProgram, constraints: int, costs: int, width: int) -> None:
    """A constraint's multiplier is the cost of its slack, which is 0 while that is basic."""
    fill(program.multipliers[:constraints], 0.0)
    for column in range(OBJECTIVE, width):
        constraint = program.nonbasic[column] - width
        if constraint >= 0:
            program.multipliers[constraint] = _within_range(program.tableau[costs, column])


@kernel
def _within_range(number: float) -> float:
    """Replace by 0 what is negative, not a number, or too extreme to be scaled and rounded."""
    return float(number) if 1e-100 < number < 1e100 else 0.0


@kernel
def _drop_artificial(
    program: FloatProgram, constraints: int, width: int, state: SearchState
) -> float:
    """Take the artificial variable out of the basis, and clear its column so that it stays out.

    Returns the size of the pivot, or 1 if none was needed.
    """
    artificial = width - 1
    height = constraints + 1
    pivot = 1.0
    for line in range(constraints):
        for column in range(OBJECTIVE, width):
            if program.basic[line] == artificial and program.tableau[line, column] != 0:
                pivot = _pivot(program, height, width, line, column, state)
    for column in range(OBJECTIVE, width):
        if program.nonbasic[column] == artificial:
            for line in range(height):
                program.tableau[line, column] = 0.0
    return pivot


@kernel
def _optimise(
    program: FloatProgram, constraints: int, costs: int, width: int, state: SearchState
) -> float:
    """Pivot until the line `costs` shows nothing to gain, and return the product of the pivots.

    Rounding could make even Bland's rule cycle, so the number of pivots is limited too.
    """
    product = 1.0
    stalls = 0
    for _ in range(4 * (constraints + width)):
        column = _entering_column(program, costs, width, stalls >= _STALLS_BEFORE_BLAND)
        if column == _NOT_FOUND or state.nodes_left < 0:
            break
        line, increase = _leaving_line(program, constraints, column)
        if line == _NOT_FOUND:
            break
        stalls = 0 if increase > 0 else stalls + 1
        product *= _pivot(program, costs + 1, width, line, column, state)
    return product


@inline_kernel
def _entering_column(program: FloatProgram, costs: int, width: int, is_bland: bool) -> int:
    """A column with a negative cost, chosen by Bland's rule or by Dantzig's."""
    cost = program.tableau[costs]
    best = _NOT_FOUND
    for column in range(OBJECTIVE, width):
        if cost[column] < 0:
            if best == _NOT_FOUND:
                is_better = True
            elif is_bland:
                is_better = program.nonbasic[column] < program.nonbasic[best]
            else:
                is_better = cost[column] < cost[best] * (1 + _NOISE)
            if is_better:
                best = column
    return best


@inline_kernel
def _leaving_line(program: FloatProgram, constraints: int, column: int) -> tuple[int, float]:
    """The ratio test: the line that first stops the column's variable, and at what value.

    Ties go to the basic variable with the lowest number.
    """
    tableau = program.tableau
    best = _NOT_FOUND
    least = math.inf
    for line in range(constraints):
        if tableau[line, column] > 0:
            ratio = max(tableau[line, BOUND], 0.0) / tableau[line, column]
            is_tied = best != _NOT_FOUND and ratio <= least * (1 + _NOISE)
            if ratio < least * (1 - _NOISE) or (
                is_tied and program.basic[line] < program.basic[best]
            ):
                best = line
                least = ratio
    return best, least


@kernel
def _pivot(
    program: FloatProgram, height: int, width: int, line: int, column: int, state: SearchState
) -> float:
    """Swap a basic and a nonbasic variable, and return the size of the pivot."""
    pivot = float(program.tableau[line, column])
    _eliminate(program.tableau, height, width, line, column)
    program.basic[line], program.nonbasic[column] = program.nonbasic[column], program.basic[line]
    spend(state, height * width // 4)
    return abs(pivot)


def _eliminate_by_loop(
    tableau: np.ndarray, height: int, width: int, line: int, column: int
) -> None:
    source = tableau[line]
    pivot = source[column]
    source[column] = 1.0
    for index in range(width):
        source[index] /= pivot
    for other in range(height):
        entries = tableau[other]
        factor = entries[column]
        if factor != 0 and other != line:
            entries[column] = 0.0
            for index in range(width):
                entry = entries[index] - factor * source[index]
                entries[index] = 0.0 if abs(entry) < _NOISE * abs(entries[index]) else entry


@compiled_as(_eliminate_by_loop)
def _eliminate(tableau: np.ndarray, height: int, width: int, line: int, column: int) -> None:
    """The arithmetic of a pivot, in which an entry that all but cancels becomes 0.

    This version and the compiled one must give the same bits, so that both visit the same nodes.
    """
    tableau = tableau[:height, :width]
    factors = tableau[:, column].copy()
    tableau[:, column] = 0.0
    tableau[line, column] = 1.0
    source = tableau[line] / factors[line]
    entries = tableau - factors[:, None] * source
    tableau[:] = np.where(abs(entries) < _NOISE * abs(tableau), 0.0, entries)
    tableau[line] = source
