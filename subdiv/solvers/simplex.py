"""The two-phase simplex method in exact integers, for what floats and int64 leave open.

The problem is to maximise a linear objective, subject to constraints `a . x <= bound`, with x >= 0.
If some bound is negative, phase one adds a single artificial variable and tries to drive it to 0.
If it cannot, the constraints contradict each other. Otherwise phase two optimises.

The entering variable is the one with the most negative cost (Dantzig's rule). After a run of pivots
that gain nothing it is the one with the lowest number (Bland's rule), which cannot cycle. Each line
of the tableau is kept in integers over a denominator of its own, which is faster than fractions.

`tree_search/float_simplex.py` pivots by the same rules, so that a row gets the same allocation from
either. Change both or neither.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from subdiv.solvers.budget import Budget

#: Terms and a bound: the sum of coefficient times variable is at most the bound. A variable is any
#: hashable name.
Constraint = tuple[Mapping[Any, int], int | Fraction]

# A line of the tableau has a coefficient for each column, and then these two.
_BOUND = -2
_DENOMINATOR = -1

_STALLS_BEFORE_BLAND = 12


class Optimum(NamedTuple):
    #: The positive variables at an optimum, or None if the constraints contradict each other.
    point: dict[Any, Fraction] | None
    #: The duals, up to a common factor. They prove the optimum, or the contradiction (Farkas).
    multipliers: list[int]


def maximise(
    objective: Mapping[Any, int], constraints: Sequence[Constraint], budget: Budget
) -> Optimum:
    """Optimise over non-negative variables. The constraints must bound the objective.

    Twice the first constraint here, plus the second, gives 5x + 5y <= 3:

    >>> constraints = [({"x": 2, "y": 1}, 1), ({"x": 1, "y": 3}, 1)]
    >>> maximise({"x": 1, "y": 1}, constraints, Budget(10))
    Optimum(point={'x': Fraction(2, 5), 'y': Fraction(1, 5)}, multipliers=[2, 1])
    """
    tableau = _Tableau(objective, constraints, budget)
    if not tableau.make_feasible():
        return Optimum(None, tableau.multipliers())
    tableau.optimise()
    return Optimum(tableau.point(), tableau.multipliers())


class _Tableau:
    """A condensed tableau: a line for each basic variable, and a column for each nonbasic one.

    A line reads `denominator * basic + coefficients . nonbasic = bound`. After those come the costs
    of the objective, and in phase one those of that phase. The last line is the one to optimise.
    Variables are numbered: the caller's, the artificial one, and then a slack for each constraint.
    """

    def __init__(
        self, objective: Mapping[Any, int], constraints: Sequence[Constraint], budget: Budget
    ) -> None:
        self.budget = budget
        mentioned = [*objective, *(name for terms, _ in constraints for name in terms)]
        self.names: list[Hashable] = list(dict.fromkeys(mentioned))
        self.artificial = len(self.names)
        self.first_slack = self.artificial + 1
        self.nonbasic = list(range(self.first_slack))
        self.basic = list(range(self.first_slack, self.first_slack + len(constraints)))
        budget.spend(len(constraints) * len(self.names))

        column_of = {name: column for column, name in enumerate(self.names)}
        costs = {name: -gain for name, gain in objective.items()}
        self.lines = []
        for terms, bound in [*constraints, (costs, 0)]:
            line = [0] * len(self.nonbasic) + [bound.numerator, bound.denominator]
            for name, coefficient in terms.items():
                line[column_of[name]] = coefficient * bound.denominator
            self.lines.append(line)

    def make_feasible(self) -> bool:
        """Phase one: reach a vertex that meets all constraints, or return False if none does."""
        violated = [index for index in range(len(self.basic)) if self.lines[index][_BOUND] < 0]
        if not violated:
            return True
        # With the artificial variable at 1, each violated constraint holds with equality.
        for index in violated:
            self.lines[index][self.artificial] = self.lines[index][_BOUND]
        costs = [0] * len(self.lines[0])
        costs[self.artificial] = 1
        costs[_DENOMINATOR] = 1
        self.lines.append(costs)
        self._pivot(violated[0], self.artificial)
        self.optimise()
        if self.lines[-1][_BOUND] < 0:
            return False

        # Take the artificial variable out of the basis, and clear its column so that it stays out.
        self.lines.pop()
        if self.artificial in self.basic:
            index = self.basic.index(self.artificial)
            column = next(column for column, entry in enumerate(self.lines[index]) if entry)
            self._pivot(index, column)
        column = self.nonbasic.index(self.artificial)
        for line in self.lines:
            line[column] = 0
        return True

    def optimise(self) -> None:
        """Pivot until the last line shows nothing to gain."""
        stalls = 0
        while True:
            costs = self.lines[-1]
            improving = [column for column in range(len(self.nonbasic)) if costs[column] < 0]
            if not improving:
                return
            if stalls < _STALLS_BEFORE_BLAND:
                column = min(improving, key=costs.__getitem__)
            else:
                column = min(improving, key=self.nonbasic.__getitem__)
            index = self._leaving_line(column)
            stalls = 0 if self.lines[index][_BOUND] else stalls + 1
            self._pivot(index, column)

    def _leaving_line(self, column: int) -> int:
        """The ratio test: the line that first stops the column's variable from rising.

        Ties go to the basic variable with the lowest number.
        """
        limiting = [index for index in range(len(self.basic)) if self.lines[index][column] > 0]
        best = limiting[0]
        for index in limiting[1:]:
            line = self.lines[index]
            tightest = self.lines[best]
            gap = line[_BOUND] * tightest[column] - tightest[_BOUND] * line[column]
            if gap < 0 or (gap == 0 and self.basic[index] < self.basic[best]):
                best = index
        return best

    def _pivot(self, index: int, column: int) -> None:
        """Swap the basic variable of a line with the nonbasic one of a column."""
        pivot = self.lines[index]
        pivot[column], pivot[_DENOMINATOR] = pivot[_DENOMINATOR], pivot[column]
        if pivot[_DENOMINATOR] < 0:
            pivot = [-entry for entry in pivot]
            self.lines[index] = pivot
        scale = pivot[_DENOMINATOR]
        subtrahend = [*pivot[:_DENOMINATOR], 0]  # another line's denominator is only scaled
        entries_changed = 0
        for other, line in enumerate(self.lines):
            factor = line[column]
            if factor and other != index:
                line[column] = 0
                pairs = zip(line, subtrahend, strict=True)
                line = [scale * entry - factor * taken for entry, taken in pairs]
                common = math.gcd(*line)
                self.lines[other] = [entry // common for entry in line] if common > 1 else line
                entries_changed += len(line)
        self.basic[index], self.nonbasic[column] = self.nonbasic[column], self.basic[index]
        self.budget.spend(entries_changed)

    def point(self) -> dict[Any, Fraction]:
        return {
            self.names[variable]: Fraction(line[_BOUND], line[_DENOMINATOR])
            for variable, line in zip(self.basic, self.lines, strict=False)
            if variable < self.artificial and line[_BOUND]
        }

    def multipliers(self) -> list[int]:
        """A constraint's multiplier is the cost of its slack, which is 0 while that is basic."""
        multipliers = [0] * len(self.basic)
        for variable, cost in zip(self.nonbasic, self.lines[-1], strict=False):
            if variable >= self.first_slack:
                multipliers[variable - self.first_slack] = cost
        return multipliers
