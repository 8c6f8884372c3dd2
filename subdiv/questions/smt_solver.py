"""Solve a problem on one instance with the SMT solver z3, over all ways to cut its goods.

`unknown_parts` states the allocations and the notions in linear real arithmetic, which z3 decides
exactly. Existence is then a single check of satisfiability. Three things need more.

**Pareto optimality** speaks of all other allocations, which z3 is not told about. The method is
counterexample-guided refinement. z3 proposes an allocation, and the exact Pareto solver looks for a
rival that dominates it. If there is one, z3 is told to avoid every allocation that is dominated by
some *recut* of that rival, which gives each good to the same agent, or to its dividers in any
parts. That is sound, as only dominated allocations are ruled out. It ends, as the proposal is among
them and there are only finitely many ways to place the goods. `_rule_out_if_dominated` has the
formula.

**A linear optimum** is the most welfare, or the highest alpha where alpha multiplies only known
numbers, as in `alpha * me.total`. z3's optimiser proposes it. Its plain solver must then find an
allocation there, and confirm that none is higher. Strict inequalities can make the optimum a
supremum that no allocation attains. An allocation within `UNATTAINED_GAP` is then found, and that
others come closer still rests on the optimiser alone.

**Alpha times an unknown**, as in `alpha * me.value(theirs)`, is not linear. But for a fixed alpha
it is, and a notion only gets harder as alpha grows, so the method is bisection. Bisection alone
never proves an optimum. So each round first asks whether any allocation beats the best alpha so
far, which is linear too, and a "no" proves that alpha to be the highest. The alphas that are tried
are the simplest fractions in the gap, so that a rational optimum is hit after some rounds. An
irrational one stays undecided, with bounds.

**Example.** Ann values a house and some land at 1 each, and Ben only the land, which both can
divide. If Ann has the house and x of the land, she is alpha-EF up to (1 + x) / (1 - x), and Ben up
to (1 - x) / x. Both are 2 at x = 1/3, and z3 confirms that no allocation is above 2:

>>> import subdiv
>>> subdiv.highest("ef")(subdiv.Instance([[1, 1], [0, 1]], [[0, 1], [0, 1]])).value
Fraction(2, 1)
"""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import NamedTuple

from subdiv.notions.formulas import (
    MINE,
    AllOf,
    BundleShape,
    Comparison,
    Conditions,
    Flag,
    Formula,
    Pair,
    Word,
    leaves_of,
)
from subdiv.notions.judging import Judge
from subdiv.questions.problem import UNATTAINED_GAP, Problem, above_alpha, at_alpha
from subdiv.questions.smt import (
    TRUE,
    Z3,
    GaveUp,
    Real,
    all_of,
    any_of,
    at_least,
    text_of,
    weighted_sum,
)
from subdiv.questions.unknown_parts import UnknownParts
from subdiv.shares import BatchShares
from subdiv.solvers.budget import Budget
from subdiv.solvers.integer_instance import Parts
from subdiv.solvers.pareto import optimal_improvement
from subdiv.solvers.utility_faces import utility_faces
from subdiv.text.numbers import brief

#: How many of z3's resource units a node of the budget buys.
_UNITS_PER_NODE = 50
_MOST_BISECTIONS = 80
#: An allocation that beats an alpha has more digits than that alpha, so this must stop somewhere.
_LONGEST_DENOMINATOR = 10**300
_OWN_VALUE = Word("value", BundleShape(MINE))
_DISAGREEMENT = "z3's optimiser and its solver disagree"


class SmtSolution(NamedTuple):
    parts: Parts
    #: The optimum, in an optimisation that has a limit.
    value: Fraction | None = None
    #: False if allocations only come arbitrarily close to the optimum.
    is_attained: bool = True


class SmtSolver:
    """One problem on one row of a batch.

    Where it cannot decide, making it or `solve` raises `CannotEncode`, `GaveUp` or `OutOfNodes`.
    """

    def __init__(self, problem: Problem, shares: BatchShares, row: int, budget: Budget) -> None:
        self._problem, self._budget = problem, budget
        self._shares, self._row = shares, row
        #: What each agent's values were multiplied by in `instance`. z3 has the values themselves.
        self._scales = shares.batch.scales(row)
        self._unknowns = UnknownParts(shares, row, problem)
        self.instance = self._unknowns.instance
        constraints = [
            self._unknowns.conditions_text(name, conditions)
            for name, conditions in problem.constraints
        ]
        self._z3 = Z3(budget.search_left * _UNITS_PER_NODE)
        self._require(all_of(constraints))

    def solve(self) -> SmtSolution | None:
        """An allocation that meets the constraints, the best if so asked. None if there is none."""
        if self._problem.is_utilitarian:
            return self._maximise_welfare()
        if self._problem.raised:
            return self._maximise_alpha()
        parts = self._find(TRUE)
        return None if parts is None else SmtSolution(parts)

    def _require(self, condition: str) -> None:
        """Assert the condition for good, after any definitions that z3 has not seen yet."""
        self._z3.add(f"{self._unknowns.take_text()}\n(assert {condition})")

    def _find(self, condition: str) -> Parts | None:
        """An allocation that meets the constraints, and this condition too."""
        self._require(TRUE)  # which hands over the condition's definitions
        while self._z3.is_satisfiable(condition):
            parts = self._unknowns.parts_in(self._z3)
            if not self._rule_out_if_dominated(parts):
                return parts
        return None

    def _maximise_welfare(self) -> SmtSolution | None:
        instance = self.instance
        valuers = [agent for agent in instance.agents if instance.total[agent]]
        welfare = weighted_sum(
            (instance.proportion(agent, self._scales[agent]) / len(valuers), self._utility(agent))
            for agent in valuers
        )
        self._z3.add("(declare-const welfare Real)")
        self._require(f"(= welfare {text_of(welfare)})")
        return self._maximise("welfare")

    def _maximise_alpha(self) -> SmtSolution | None:
        assert self._problem.raised
        name, conditions = self._problem.raised
        if _alpha_multiplies_unknown(conditions):
            return self._bisect_alpha()
        self._z3.add("(declare-const alpha Real) (assert (>= alpha 0.0))")
        self._require(self._unknowns.conditions_text(name, conditions))
        return self._maximise("alpha")

    def _maximise(self, variable: str) -> SmtSolution | None:
        """Take the optimiser's optimum once it is confirmed, and is not dominated."""
        while True:
            supremum = self._z3.supremum(variable)
            if supremum is None:
                return None
            value, is_attained = supremum
            if (
                value is None
            ):  # only alpha can have no limit, and bisection finds an allocation then
                return self._bisect_alpha()
            within_reach = value if is_attained else value - UNATTAINED_GAP
            if not self._z3.is_satisfiable(at_least(variable, within_reach)):
                raise GaveUp(_DISAGREEMENT)
            parts = self._unknowns.parts_in(self._z3)
            if self._rule_out_if_dominated(parts):
                continue
            if self._z3.is_satisfiable(at_least(variable, value, strictly=is_attained)):
                raise GaveUp(_DISAGREEMENT)
            if self._problem.pareto_optimal and not is_attained:  # closer ones may be dominated
                raise GaveUp(f"the optimum is within {float(UNATTAINED_GAP):g} of {brief(value)}")
            return SmtSolution(parts, value, is_attained)

    def _bisect_alpha(self) -> SmtSolution | None:
        """Narrow the gap between the alpha that `best` has `reached` and one that all `missed`."""
        assert self._problem.raised
        name, conditions = self._problem.raised

        def find(demand: Conditions) -> Parts | None:
            return self._find(self._unknowns.conditions_text(name, demand))

        best = find(at_alpha(conditions, Fraction(0)))
        if best is None:
            return None
        missed = None
        for turn in range(_MOST_BISECTIONS):
            reached = self._alpha_of(best, conditions)
            if reached is not None and reached.denominator < _LONGEST_DENOMINATOR:
                better = find(above_alpha(conditions, reached))
                if better is None:
                    return SmtSolution(best, reached)
                best = better
                reached = self._alpha_of(best, conditions)
            if reached is None:  # it meets every alpha
                return SmtSolution(best)
            trial = _next_trial(reached, missed, turn)
            better = find(at_alpha(conditions, trial))
            if better is None:
                missed = trial
            else:
                best = better
        bounds = f"at least {_in_decimals(reached or Fraction(0), ROUND_FLOOR)}"
        if missed is not None:
            bounds += f" and below {_in_decimals(missed, ROUND_CEILING)}"
        raise GaveUp(f"the highest alpha is {bounds}, and may be irrational or not attained")

    def _alpha_of(self, parts: Parts, conditions: Conditions) -> Fraction | None:
        """The highest alpha of an allocation that meets an alpha of 0, or None for no limit."""
        judge = Judge.of_one(self._shares, self._row, self.instance.to_holdings(parts))
        alphas = [_highest_alpha(judge, formula, pair) for pair, formula in conditions.by_pair()]
        alpha = min(alphas, default=math.inf)
        return alpha if isinstance(alpha, Fraction) else None

    def _utility(self, agent: int) -> Real:
        return self._unknowns.number_of(_OWN_VALUE, (agent, agent))

    def _rule_out_if_dominated(self, parts: Parts) -> bool:
        """If Pareto optimality is asked for and this allocation lacks it, refine and return True.

        The utilities u that some recut of the rival reaches or exceeds form a polyhedron, with
        faces `weights . u <= most` and no negative weight. An allocation is dominated by a recut
        just if its u lies in the polyhedron, and stays there when some agent's utility grows a
        little. So z3 must put u beyond some face, or else give every agent a face that is tight and
        in which she has a weight.
        """
        if not self._problem.pareto_optimal:
            return False
        instance = self.instance
        rival = optimal_improvement(instance, instance.utilities(parts), self._budget)
        if rival is None:
            return False
        beyond_a_face = []
        tight_faces: list[list[str]] = [[] for _ in instance.agents]
        for weights, most in utility_faces(instance, rival, self._budget):
            agents = [agent for agent in instance.agents if weights[agent]]
            welfare = weighted_sum(
                (weights[agent] * self._scales[agent], self._utility(agent)) for agent in agents
            )
            beyond_a_face.append(at_least(welfare, most, strictly=True))
            for agent in agents:
                tight_faces[agent].append(at_least(welfare, most))
        nobody_can_gain = all_of(any_of(faces) for faces in tight_faces)
        self._require(any_of([*beyond_a_face, nobody_can_gain]))
        return True


def _alpha_multiplies_unknown(conditions: Conditions) -> bool:
    for leaf in leaves_of(AllOf(conditions.formulas)):
        if isinstance(leaf, Comparison):
            words = [term.word for term in leaf.alpha_terms if term.word]
            if not all(word.bundle.is_fixed for word in words):
                return True
    return False


def _highest_alpha(judge: Judge, formula: Formula, pair: Pair) -> Fraction | float:
    """Up to which alpha a pair meets a formula: infinity for all, and minus infinity for none."""
    if isinstance(formula, Flag):
        is_positive = judge.word(formula.word).low.at(0, pair) > 0
        return math.inf if is_positive == formula.is_positive else -math.inf
    if isinstance(formula, Comparison):
        base = judge.sum(formula.terms).at(0, pair)
        loss_per_alpha = -judge.sum(formula.alpha_terms).at(0, pair)
        if base < 0 or (base == 0 and formula.is_strict):
            return -math.inf
        return base / loss_per_alpha if loss_per_alpha > 0 else math.inf
    alphas = [_highest_alpha(judge, part, pair) for part in formula.parts]
    if isinstance(formula, AllOf):
        return min(alphas, default=math.inf)
    return max(alphas, default=-math.inf)


def _next_trial(reached: Fraction, missed: Fraction | None, turn: int) -> Fraction:
    """The simplest fraction in the middle half of the gap, or on odd turns in nearly all of it.

    The first narrows the gap. The second hits a rational optimum once the gap has no simpler
    fraction. While no alpha has been missed, the trials grow geometrically.
    """
    ceiling = 3 * reached + 2 if missed is None else missed
    margin = (ceiling - reached) / (10**9 if turn % 2 else 4)
    return _simplest_between(reached + margin, ceiling - margin)


def _simplest_between(low: Fraction, high: Fraction) -> Fraction:
    """The fraction of least denominator from `low` to `high`, by continued fractions.

    >>> _simplest_between(Fraction(5, 8), Fraction(7, 10))
    Fraction(2, 3)
    """
    if math.ceil(low) <= high:
        return Fraction(math.ceil(low))
    whole = math.floor(low)
    return whole + 1 / _simplest_between(1 / (high - whole), 1 / (low - whole))


def _in_decimals(number: Fraction, rounding: str) -> Decimal:
    return Context(prec=12, rounding=rounding).divide(number.numerator, number.denominator)
