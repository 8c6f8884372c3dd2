"""The simplex method in floats. It only proposes: each caller checks the proposal in integers.

It pivots by the rules of the exact method, so both reach the same vertex unless rounding
interferes. It also keeps the determinant of the basis. Where that is small, multiplying by it and
rounding gives the exact vertex and multipliers, which is what settles a tie.
"""

import math
from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import compiled_as, kernel
from subdiv.kernels.records import Zeros
from subdiv.solvers.searches.common import SearchState, fill, spend

#: Floats still tell whole numbers apart, after the errors of some pivots, up to about here.
LARGEST_EXACT = 2.0**46

#: The tableau's column for each constraint's bound, and that of the variable to maximise.
BOUND = 0
OBJECTIVE = 1

_NOISE = 1e-11
_STALLS_BEFORE_BLAND = 12
_MOST_ROWS, _MOST_ENTRIES = 1000, 2**20


class FloatProgram(NamedTuple):
    """Maximise variable 1. Each line holds a bound, and then the coefficients of 1, 2 and so on.

    A line says that its terms add up to the bound at most. No variable is negative.
    """

    tableau: np.ndarray
    lines: np.ndarray
    basic: np.ndarray
    nonbasic: np.ndarray
    point: np.ndarray  # by column
    multipliers: np.ndarray  # by line


def blank_program(rows: int, columns: int, zeros: Zeros) -> FloatProgram:
    """Room for a program of this size, or for less if that would be very large."""
    rows = min(rows, _MOST_ROWS) + 2
    columns = min(columns + 1, _MOST_ENTRIES // rows)
    lines = np.zeros((rows, columns))
    return FloatProgram(
        lines,
        lines,
        zeros.ints(rows),
        zeros.ints(columns),
        zeros.floats(columns),
        zeros.floats(rows),
    )


@kernel
def has_room(program: FloatProgram, rows: int, columns: int) -> bool:
    return rows + 2 <= program.lines.shape[0] and columns + 1 <= program.lines.shape[1]


@kernel
def maximise(program: FloatProgram, rows: int, columns: int, state: SearchState) -> float:
    """Fill in the point and the multipliers, and return the size of the basis's determinant.

    If the lines contradict each other, that is infinite, and the point is -1 throughout.
    """
    lines, basic, nonbasic = program.lines, program.basic, program.nonbasic
    artificial, width, violated = columns, columns + 1, -1
    for column in range(width):
        lines[rows, column] = lines[rows + 1, column] = 0.0
        nonbasic[column] = column
    lines[rows, 1], lines[rows + 1, artificial] = -1.0, 1.0
    for row in range(rows - 1, -1, -1):
        basic[row], lines[row, artificial] = width + row, min(lines[row, 0], 0.0)
        if lines[row, 0] < 0:
            violated = row
    determinant, costs = 1.0, rows
    if violated >= 0:
        determinant = _pivot(program, rows + 2, width, violated, artificial, state)
        determinant *= _optimise(program, rows, rows + 1, width, state)
        if lines[rows + 1, 0] < 0:
            determinant, costs = math.inf, rows + 1
        else:
            determinant *= _drop_artificial(program, rows, width, state)
    if costs == rows:
        determinant *= _optimise(program, rows, costs, width, state)
    fill(program.point[:width], 0.0 if costs == rows else -1.0)
    fill(program.multipliers[:rows], 0.0)
    for row in range(rows):
        if basic[row] < columns and costs == rows:
            program.point[basic[row]] = _within_range(lines[row, 0])
    for column in range(1, width):
        if nonbasic[column] >= width:
            program.multipliers[nonbasic[column] - width] = _within_range(lines[costs, column])
    return determinant if 0.5 < determinant < 1e100 else math.inf


@kernel
def _within_range(number: float) -> float:
    """Whatever rounding has done, callers get a number that they can scale and round."""
    return float(number) if 1e-100 < number < 1e100 else 0.0


@kernel
def _drop_artificial(program: FloatProgram, rows: int, width: int, state: SearchState) -> float:
    determinant, artificial = 1.0, width - 1
    for row in range(rows):
        for column in range(1, width):
            if program.basic[row] == artificial and program.lines[row, column] != 0:
                determinant = _pivot(program, rows + 1, width, row, column, state)
    for column in range(1, width):
        if program.nonbasic[column] == artificial:
            for row in range(rows + 1):
                program.lines[row, column] = 0.0
    return determinant


@kernel
def _optimise(
    program: FloatProgram, rows: int, costs: int, width: int, state: SearchState
) -> float:
    """Pivot until line `costs` has nothing to gain. Returns the product of the pivots."""
    lines, determinant, stalls = program.lines, 1.0, 0
    for _ in range(4 * (rows + width)):
        entering, leaving, step = 0, -1, math.inf
        for column in range(1, width):
            if lines[costs, column] < 0 and (
                entering == 0
                or (
                    lines[costs, column] < lines[costs, entering] * (1 + _NOISE)
                    if stalls < _STALLS_BEFORE_BLAND
                    else program.nonbasic[column] < program.nonbasic[entering]
                )
            ):
                entering = column
        if entering == 0 or state.nodes_left < 0:
            break
        for row in range(rows):
            if lines[row, entering] > 0:
                reach = max(lines[row, 0], 0.0) / lines[row, entering]
                if reach < step * (1 - _NOISE) or (
                    reach <= step * (1 + _NOISE) and program.basic[row] < program.basic[leaving]
                ):
                    leaving, step = row, reach
        if leaving < 0:
            break
        stalls = 0 if step > 0 else stalls + 1
        determinant *= _pivot(program, costs + 1, width, leaving, entering, state)
    return determinant


@kernel
def _pivot(
    program: FloatProgram, height: int, width: int, row: int, column: int, state: SearchState
) -> float:
    pivot = float(program.lines[row, column])
    _eliminate(program.lines, height, width, row, column)
    program.basic[row], program.nonbasic[column] = program.nonbasic[column], program.basic[row]
    spend(state, height * width // 4)
    return abs(pivot)


def _eliminate_by_loop(lines: np.ndarray, height: int, width: int, row: int, column: int) -> None:
    source, pivot = lines[row], lines[row, column]
    source[column] = 1.0
    for index in range(width):
        source[index] /= pivot
    for other in range(height):
        line = lines[other]
        factor = line[column]
        if factor != 0 and other != row:
            line[column] = 0.0
            for index in range(width):
                entry = line[index] - factor * source[index]
                line[index] = 0.0 if abs(entry) < _NOISE * abs(line[index]) else entry


@compiled_as(_eliminate_by_loop)
def _eliminate(lines: np.ndarray, height: int, width: int, row: int, column: int) -> None:
    """An entry that all but cancels is taken to be 0."""
    lines = lines[:height, :width]
    factors = lines[:, column].copy()
    lines[:, column] = 0.0
    lines[row, column] = 1.0
    source = lines[row] / factors[row]
    entries = lines - factors[:, None] * source
    lines[:] = np.where(abs(entries) < _NOISE * abs(lines), 0.0, entries)
    lines[row] = source
