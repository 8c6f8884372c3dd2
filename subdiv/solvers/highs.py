"""Integer programs on HiGHS, for what the exact searches cannot finish.

HiGHS only proposes which goods go whole to whom. The parts and the score of each proposal are
then worked out exactly, so floats decide one thing alone: that nothing better exists.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from subdiv.solvers.answers import INTEGER_PROGRAM, Note
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.integer_instance import IntegerInstance, Placement, Rational
from subdiv.solvers.searches.common import SPLIT

#: An optimum is accepted when HiGHS bounds the objective within this of its exact score.
TOLERANCE = 1e-8
#: HiGHS gets one node of its own for so many of the budget.
NODE_COST = 20
#: Past this many variables, the work before the first node is no longer bounded.
MAX_SIZE = 10_000

_MAX_COEFFICIENT = 10**7
_MAX_PROPOSALS = 30
_IMPRECISE = "HiGHS ran into the limits of floating point"
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "random_seed": 0,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": TOLERANCE / 10,
    "mip_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}

Result = TypeVar("Result")
Terms = Mapping[int, float]


class Scored(NamedTuple, Generic[Result]):
    #: Exact, and rising with the objective.
    score: Any
    objective: float
    result: Result


class Unsuited(Exception):
    """HiGHS cannot be asked. The message says why."""

    @property
    def obstacle(self) -> str:
        return f"HiGHS was not asked, as {self}"


def require_nodes(nodes: int) -> None:
    if nodes < NODE_COST:
        raise Unsuited(f"it needs a budget of {NODE_COST} nodes or more")


def new_highs() -> Any:
    """An empty program to maximise."""
    import highspy

    highs = highspy.Highs()
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    return highs


def add_constraint(highs: Any, terms: Terms, low: float, high: float) -> None:
    columns, coefficients = np.array(list(terms), np.int32), np.array(list(terms.values()), float)
    highs.addRow(low, high, len(terms), columns, coefficients)


def run_highs(highs: Any) -> None:
    if highs.run().name == "kError":
        # HiGHS has one pool of threads a process, which the caller's own use may have sized.
        highs.setOptionValue("threads", 0)
        highs.run()


class IntegerProgram:
    """A binary for each good and place, and a fraction for each slot of a good that may be split.

    `choices` narrows the places of each good.
    """

    def __init__(
        self, instance: IntegerInstance, nodes: int, choices: Mapping[int, list[int]] | None = None
    ) -> None:
        choices = choices or {good: instance.choices(good) for good in instance.goods}
        splittable = [good for good, places in choices.items() if SPLIT in places]
        slots = instance.slots(splittable)
        if (size := sum(map(len, choices.values())) + len(slots)) > MAX_SIZE:
            raise Unsuited(f"it would need {size:,} variables, and gets {MAX_SIZE:,} at most")
        require_nodes(nodes)
        import highspy

        self.instance = instance
        self.nodes = self.nodes_left = nodes // NODE_COST
        self.has_excluded = False
        self.highspy, self.highs = highspy, new_highs()
        self.placed = {(good, p): self.binary() for good, places in choices.items() for p in places}
        self.parts = {slot: self.variable(0, 1) for slot in slots}
        for good, places in choices.items():
            self.require({self.placed[good, place]: 1 for place in places}, 1, 1)
            for segment in instance.segments[good] if SPLIT in places else ():
                parts = {self.parts[agent, good, segment]: 1 for agent in instance.dividers[good]}
                self.require(parts | {self.placed[good, SPLIT]: -1}, 0, 0)

    def variable(self, low: float, high: float, gain: float = 0) -> int:
        self.highs.addCol(gain, low, high, 0, np.empty(0, np.int32), np.empty(0))
        return int(self.highs.getNumCol()) - 1

    def binary(self) -> int:
        column = self.variable(0, 1)
        self.highs.changeColIntegrality(column, self.highspy.HighsVarType.kInteger)
        return column

    def require(self, terms: Terms, low: float, high: float = math.inf) -> None:
        add_constraint(self.highs, terms, low, high)

    def relative(self, agent: int, good: int) -> float:
        return self.instance.value[agent][good] / self.instance.total[agent]

    def utility(self, agent: int, unit: Rational) -> dict[int, float]:
        """The terms of an agent's utility, measured in `unit`."""
        instance = self.instance
        if max(instance.value[agent]) > _MAX_COEFFICIENT * unit:
            raise Unsuited("the values are too far apart for floats")
        values = {c: instance.value[agent][g] for (g, p), c in self.placed.items() if p == agent}
        values |= {c: instance.worth[slot] for slot, c in self.parts.items() if slot[0] == agent}
        return {column: float(value / unit) for column, value in values.items()}

    def optimise(
        self, score: Callable[[Placement, Budget], Scored[Result] | None], best: Scored[Result]
    ) -> tuple[Result, str]:
        """The best of `best` and the proposals, and the obstacle that stopped HiGHS, if any.

        With no obstacle, the result is optimal within the tolerance.
        """
        if not self.placed:
            return best.result, ""
        best, obstacle = self._improve(score, best)
        if not obstacle:
            # HiGHS now and then cuts off the optimum, but on other instances along another path.
            self.highs.clearSolver()
            self.highs.setOptionValue("presolve", "off")
            self.highs.setOptionValue("random_seed", 1)
            self.nodes_left = self.nodes
            best, obstacle = self._improve(score, best)
        return best.result, obstacle

    def propose(
        self, score: Callable[[Placement, Budget], Scored[Result] | None], best: Scored[Result]
    ) -> Result:
        """The better of `best` and what HiGHS finds at its first node."""
        self.nodes_left = 1
        return self._improve(score, best)[0].result

    def _improve(
        self, score: Callable[[Placement, Budget], Scored[Result] | None], best: Scored[Result]
    ) -> tuple[Scored[Result], str]:
        recovery = Budget(100 * MAX_SIZE)
        for _ in range(_MAX_PROPOSALS):
            placement, bound = self._solve()
            try:
                scored = None if placement is None else score(placement, recovery)
            except OutOfNodes:
                return best, f"HiGHS's proposals took over {recovery.nodes:,} nodes to make exact"
            if scored and scored.score > best.score:
                best = scored
            if bound <= best.objective + TOLERANCE:
                # With nothing excluded, a bound below a known allocation is a numerical slip.
                if self.has_excluded or bound >= best.objective - TOLERANCE:
                    return best, ""
                return best, _IMPRECISE
            if self.nodes_left <= 0:
                return best, f"HiGHS could not finish within its own limit of {self.nodes:,} nodes"
            if placement is None:
                return best, _IMPRECISE
            # It is worth less than floats made it seem, and has been dealt with exactly.
            self.require(
                {self.placed[pair]: 1 for pair in placement.items()}, 0, len(placement) - 1
            )
            self.has_excluded = True
        return best, f"HiGHS reached its limit of {_MAX_PROPOSALS} proposals"

    def _solve(self) -> tuple[Placement | None, float]:
        highs, statuses = self.highs, self.highspy.HighsModelStatus
        highs.setOptionValue("mip_max_nodes", min(self.nodes_left, 2**31 - 1))
        run_highs(highs)
        status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
        self.nodes_left -= max(info.mip_node_count, 1)
        if status == statuses.kInfeasible:
            return None, -math.inf
        bound = info.mip_dual_bound if status == statuses.kOptimal else math.inf
        if not solution.value_valid:
            return None, math.inf
        values = solution.col_value
        return {
            g: place for (g, place), column in self.placed.items() if values[column] > 0.5
        }, bound


def highs_note(obstacle: str, spent: Budget | None) -> Note:
    """The note for a row that was left to HiGHS. `spent` is the search's budget, if one ran."""
    message = obstacle or f"HiGHS found nothing better by more than {TOLERANCE:g}"
    if spent:
        message = f"{spent.spent_message()}, and {message}"
    if obstacle:
        return Note("", message)
    return Note(INTEGER_PROGRAM, message, is_within_tolerance=True)


add_row = add_constraint
