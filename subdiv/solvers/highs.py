"""Mixed-integer programs on HiGHS, for what the exact tree searches cannot finish.

`IntegerProgram` has the variables and constraints that make an allocation, and the caller adds its
own objective. HiGHS works in floats, so it only proposes which goods go whole to whom. The parts
and the score of each proposal are then worked out exactly. If that score falls short of HiGHS's
bound, a no-good cut excludes the proposal, and HiGHS is asked again.

So floats decide one thing alone: that nothing is better by more than `TOLERANCE`. That bound is
trusted, and not proven. A single run can miss the optimum by far more than the tolerance, so its
bound stands only if a second run, without presolve and with as many nodes again, finds nothing
better. Such an answer is never marked as exact.

An *obstacle* is a text that says why HiGHS gave no answer. It is empty if there was none.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from subdiv.model.answers import Note
from subdiv.solvers.branches import INTEGER_PROGRAM
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.integer_instance import IntegerInstance, Placement, Rational
from subdiv.solvers.tree_search.common import SPLIT

#: An optimum is accepted when HiGHS bounds the objective within this of its exact score.
TOLERANCE = 1e-8
#: HiGHS gets one node of its own for so many of the budget.
NODE_COST = 20
#: Past this many variables, the work before the first node is no longer bounded.
MAX_SIZE = 10_000

#: Beside a larger coefficient, HiGHS's own tolerances would hide a real difference.
_MAX_COEFFICIENT = 10**7
_MAX_PROPOSALS = 30
#: The budget for making all the proposals of one run exact.
_EXACT_NODES = 1_000_000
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
#: The coefficient of each variable, which goes by its column in HiGHS.
Terms = Mapping[int, float]


class Scored(NamedTuple, Generic[Result]):
    """A proposal that has been made exact."""

    score: Any  # exact, and rising with the objective; this decides between proposals
    objective: float  # on the program's scale, to compare with HiGHS's bound
    result: Result


#: Makes a proposed placement exact, or returns None if it does not meet the constraints after all.
Scorer = Callable[[Placement, Budget], Scored[Result] | None]


class Unsuited(Exception):
    """HiGHS cannot be asked. The message says why."""

    @property
    def obstacle(self) -> str:
        return f"HiGHS was not asked, as {self}"


def require_nodes(nodes: int) -> None:
    """Raise `Unsuited` if the budget does not pay for one node of HiGHS."""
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
    columns = np.array(list(terms), np.int32)
    coefficients = np.array(list(terms.values()), float)
    highs.addRow(low, high, len(terms), columns, coefficients)


def run_highs(highs: Any) -> None:
    if highs.run().name == "kError":
        # HiGHS has one pool of threads a process, which the caller's own use may have sized.
        highs.setOptionValue("threads", 0)
        highs.run()


class IntegerProgram:
    """An allocation as a program: each good has one place, and a split good is all handed out.

    `nodes` is the budget, and `choices` narrows the places of each good. Raises `Unsuited`.
    """

    def __init__(
        self, instance: IntegerInstance, nodes: int, choices: Mapping[int, list[int]] | None = None
    ) -> None:
        choices = choices or {good: instance.choices(good) for good in instance.goods}
        splittable = [good for good, places in choices.items() if SPLIT in places]
        slots = instance.slots(splittable)
        size = sum(map(len, choices.values())) + len(slots)
        if size > MAX_SIZE:
            raise Unsuited(f"it would need {size:,} variables, and gets {MAX_SIZE:,} at most")
        require_nodes(nodes)
        import highspy

        self.instance = instance
        self._highspy = highspy
        self._highs = new_highs()
        self._nodes = nodes // NODE_COST
        self._nodes_left = self._nodes
        self._has_excluded = False
        #: The binary variable for each good and place.
        self.placed = {
            (good, place): self.binary() for good, places in choices.items() for place in places
        }
        #: The variable for the part in each slot.
        self.parts = {slot: self.variable(0, 1) for slot in slots}
        for good, places in choices.items():
            self.require({self.placed[good, place]: 1 for place in places}, 1, 1)
            if SPLIT not in places:
                continue
            for segment in instance.segments[good]:
                parts = {self.parts[agent, good, segment]: 1 for agent in instance.dividers[good]}
                self.require(parts | {self.placed[good, SPLIT]: -1}, 0, 0)

    def variable(self, low: float, high: float, gain: float = 0) -> int:
        """Add a variable with this range and this coefficient in the objective."""
        self._highs.addCol(gain, low, high, 0, np.empty(0, np.int32), np.empty(0))
        return int(self._highs.getNumCol()) - 1

    def binary(self) -> int:
        column = self.variable(0, 1)
        self._highs.changeColIntegrality(column, self._highspy.HighsVarType.kInteger)
        return column

    def require(self, terms: Terms, low: float, high: float = math.inf) -> None:
        add_constraint(self._highs, terms, low, high)

    def relative(self, agent: int, good: int) -> float:
        """Her value for the good, over her total."""
        return self.instance.value[agent][good] / self.instance.total[agent]

    def utility(self, agent: int, unit: Rational) -> dict[int, float]:
        """The terms of an agent's utility, measured in `unit`. Raises `Unsuited`."""
        instance = self.instance
        if max(instance.value[agent]) > _MAX_COEFFICIENT * unit:
            raise Unsuited("the values are too far apart for floats")
        terms = {}
        for (good, place), column in self.placed.items():
            if place == agent:
                terms[column] = float(instance.value[agent][good] / unit)
        for (holder, good, segment), column in self.parts.items():
            if holder == agent:
                terms[column] = float(instance.worth[agent, good, segment] / unit)
        return terms

    def optimise(self, score: Scorer[Result], best: Scored[Result]) -> tuple[Result, str]:
        """The best of `best` and the proposals, and the obstacle that stopped HiGHS, if any.

        With no obstacle, the result is optimal within the tolerance.
        """
        if not self.placed:
            return best.result, ""
        best, obstacle = self._improve(score, best)
        if not obstacle:
            # HiGHS now and then cuts off the optimum, but on other instances along another path.
            self._highs.clearSolver()
            self._highs.setOptionValue("presolve", "off")
            self._highs.setOptionValue("random_seed", 1)
            self._nodes_left = self._nodes
            best, obstacle = self._improve(score, best)
        return best.result, obstacle

    def propose(self, score: Scorer[Result], best: Scored[Result]) -> Result:
        """The better of `best` and what HiGHS finds at its first node."""
        self._nodes_left = 1
        best, _ = self._improve(score, best)
        return best.result

    def _improve(self, score: Scorer[Result], best: Scored[Result]) -> tuple[Scored[Result], str]:
        """One run: take proposals until the best meets HiGHS's bound, or an obstacle comes up."""
        exact_budget = Budget(_EXACT_NODES)
        for _ in range(_MAX_PROPOSALS):
            placement, bound = self._solve()
            try:
                scored = None if placement is None else score(placement, exact_budget)
            except OutOfNodes:
                return best, f"HiGHS's proposals took over {_EXACT_NODES:,} nodes to make exact"
            if scored is not None and scored.score > best.score:
                best = scored
            if bound <= best.objective + TOLERANCE:
                # With nothing excluded, a bound below a known allocation is a numerical slip.
                if self._has_excluded or bound >= best.objective - TOLERANCE:
                    return best, ""
                return best, _IMPRECISE
            if self._nodes_left <= 0:
                return best, f"HiGHS could not finish within its own limit of {self._nodes:,} nodes"
            if placement is None:
                return best, _IMPRECISE
            # It is worth less than floats made it seem, and has been dealt with exactly.
            self._exclude(placement)
        return best, f"HiGHS reached its limit of {_MAX_PROPOSALS} proposals"

    def _exclude(self, placement: Placement) -> None:
        """Require that some good has another place."""
        chosen = {self.placed[good, place]: 1 for good, place in placement.items()}
        self.require(chosen, 0, len(placement) - 1)
        self._has_excluded = True

    def _solve(self) -> tuple[Placement | None, float]:
        """Call HiGHS. Returns its best placement, if any, and its upper bound on the objective."""
        highs = self._highs
        highs.setOptionValue("mip_max_nodes", min(self._nodes_left, 2**31 - 1))
        run_highs(highs)
        status = highs.getModelStatus()
        info = highs.getInfo()
        self._nodes_left -= max(info.mip_node_count, 1)
        if status == self._highspy.HighsModelStatus.kInfeasible:
            return None, -math.inf
        solution = highs.getSolution()
        if not solution.value_valid:
            return None, math.inf
        values = solution.col_value
        placement = {
            good: place for (good, place), column in self.placed.items() if values[column] > 0.5
        }
        if status == self._highspy.HighsModelStatus.kOptimal:
            return placement, info.mip_dual_bound
        return placement, math.inf


def highs_note(obstacle: str, spent: Budget | None) -> Note:
    """The note for a row that was left to HiGHS. `spent` is the search's budget, if one ran."""
    message = obstacle or f"HiGHS found nothing better by more than {TOLERANCE:g}"
    if spent is not None:
        message = f"{spent.spent_message()}, and {message}"
    if obstacle:
        return Note("", message)
    return Note(INTEGER_PROGRAM, message, is_within_tolerance=True)
