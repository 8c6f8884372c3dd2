"""Linear programming in exact integers, for what floats and int64 leave open."""

import math
from collections.abc import Hashable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from subdiv.solvers.budget import Budget

#: The sum of coefficient times variable is at most the bound. Variables are any hashable names.
Constraint = tuple[Mapping[Any, int], int | Fraction]

Row = Constraint

_BOUND, _DENOMINATOR = -2, -1
_STALLS_BEFORE_BLAND = 12


class Optimum(NamedTuple):
    #: The positive variables at an optimum, or None if the rows contradict each other.
    point: dict[Any, Fraction] | None
    #: One for each row, up to a common factor: they prove the optimum, or the contradiction.
    multipliers: list[int]


def maximise(objective: Mapping[Any, int], rows: Sequence[Constraint], budget: Budget) -> Optimum:
    """Optimise over non-negative variables. The rows must bound the objective.

    >>> rows = [({"x": 2, "y": 1}, 1), ({"x": 1, "y": 3}, 1)]
    >>> maximise({"x": 1, "y": 1}, rows, Budget(10))
    Optimum(point={'x': Fraction(2, 5), 'y': Fraction(1, 5)}, multipliers=[2, 1])
    """
    tableau = _ExactTableau(objective, rows, budget)
    if not tableau.make_feasible():
        return Optimum(None, tableau.multipliers())
    tableau.optimise()
    return Optimum(tableau.point(), tableau.multipliers())


class _ExactTableau:
    """Each line reads `denominator * basic + coefficients . nonbasic = bound`; objectives last.

    Variables are numbered: the caller's, one that absorbs infeasibility, then the slacks.
    """

    def __init__(
        self, objective: Mapping[Any, int], rows: Sequence[Constraint], budget: Budget
    ) -> None:
        self.budget = budget
        self.names: list[Hashable] = list(
            dict.fromkeys([*objective, *(name for terms, _ in rows for name in terms)])
        )
        self.artificial = len(self.names)
        self.nonbasic = list(range(self.artificial + 1))
        self.basic = [self.artificial + 1 + index for index in range(len(rows))]
        budget.spend(len(rows) * len(self.names))
        column = {name: index for index, name in enumerate(self.names)}
        self.lines = []
        for terms, bound in [*rows, ({name: -c for name, c in objective.items()}, 0)]:
            line = [0] * len(self.nonbasic) + [bound.numerator, bound.denominator]
            for name, coefficient in terms.items():
                line[column[name]] = coefficient * bound.denominator
            self.lines.append(line)

    def make_feasible(self) -> bool:
        violated = [row for row in range(len(self.basic)) if self.lines[row][_BOUND] < 0]
        if not violated:
            return True
        for row in violated:
            self.lines[row][self.artificial] = self.lines[row][_BOUND]
        self.lines.append([0] * self.artificial + [1, 0, 1])
        self._pivot(violated[0], self.artificial)
        self.optimise()
        if self.lines[-1][_BOUND] < 0:
            return False
        self.lines.pop()
        if self.artificial in self.basic:
            row = self.basic.index(self.artificial)
            self._pivot(row, next(c for c, entry in enumerate(self.lines[row]) if entry))
        column = self.nonbasic.index(self.artificial)
        for line in self.lines:
            line[column] = 0
        return True

    def optimise(self) -> None:
        stalls = 0
        while True:
            costs = self.lines[-1]
            improving = [column for column in range(len(self.nonbasic)) if costs[column] < 0]
            if not improving:
                return
            rule = costs if stalls < _STALLS_BEFORE_BLAND else self.nonbasic
            column = min(improving, key=rule.__getitem__)
            row = self._tightest_row(column)
            stalls = 0 if self.lines[row][_BOUND] else stalls + 1
            self._pivot(row, column)

    def _tightest_row(self, column: int) -> int:
        best, *others = (row for row in range(len(self.basic)) if self.lines[row][column] > 0)
        for row in others:
            line, tightest = self.lines[row], self.lines[best]
            gap = line[_BOUND] * tightest[column] - tightest[_BOUND] * line[column]
            if gap < 0 or (gap == 0 and self.basic[row] < self.basic[best]):
                best = row
        return best

    def _pivot(self, row: int, column: int) -> None:
        pivot = self.lines[row]
        pivot[column], pivot[_DENOMINATOR] = pivot[_DENOMINATOR], pivot[column]
        if pivot[_DENOMINATOR] < 0:
            pivot = self.lines[row] = [-entry for entry in pivot]
        scale, subtrahend, changed = pivot[_DENOMINATOR], [*pivot[:_DENOMINATOR], 0], 0
        for index, line in enumerate(self.lines):
            factor = line[column]
            if factor and index != row:
                line[column] = 0
                line = [scale * a - factor * b for a, b in zip(line, subtrahend, strict=True)]
                common = math.gcd(*line)
                self.lines[index] = [entry // common for entry in line] if common > 1 else line
                changed += len(line)
        self.basic[row], self.nonbasic[column] = self.nonbasic[column], self.basic[row]
        self.budget.spend(changed)

    def point(self) -> dict[Any, Fraction]:
        return {
            self.names[variable]: Fraction(line[_BOUND], line[_DENOMINATOR])
            for variable, line in zip(self.basic, self.lines, strict=False)
            if variable < self.artificial and line[_BOUND]
        }

    def multipliers(self) -> list[int]:
        multipliers = [0] * len(self.basic)
        for variable, cost in zip(self.nonbasic, self.lines[-1], strict=False):
            if variable > self.artificial:
                multipliers[variable - self.artificial - 1] = cost
        return multipliers
