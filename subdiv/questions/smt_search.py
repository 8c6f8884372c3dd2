"""Solve a problem on one instance with z3, over all ways to cut its goods.

Pareto optimality says "for all other allocations", which z3 is not told. When it proposes a
dominated allocation, it learns a condition that rules out all that are dominated for the same
reason, and tries again (counterexample-guided refinement).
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
from subdiv.solvers.pareto import improve_fully
from subdiv.solvers.utility_faces import utility_faces
from subdiv.text.numbers import brief

_UNITS_PER_NODE = 50
_MOST_BISECTIONS = 80
#: An allocation that beats an alpha has more digits than that alpha, so this must stop somewhere.
_LONGEST_DENOMINATOR = 10**300
_OWN_VALUE = Word("value", BundleShape(MINE))


class Solution(NamedTuple):
    parts: Parts
    #: The optimum, in an optimisation that has a limit.
    value: Fraction | None = None
    #: False if allocations only come arbitrarily close to the optimum.
    is_attained: bool = True


class SmtSearch:
    """`solve` raises `CannotEncode`, `GaveUp` or `OutOfNodes` where it cannot decide."""

    def __init__(self, problem: Problem, shares: BatchShares, row: int, budget: Budget) -> None:
        self._problem, self._shares, self._row, self._budget = problem, shares, row, budget
        self._model = UnknownParts(shares, row, problem)
        self.instance = self._model.instance
        demands = [self._model.conditions_text(*constraint) for constraint in problem.constraints]
        self._z3 = Z3(budget.search_left * _UNITS_PER_NODE)
        self._require(all_of(demands))

    def solve(self) -> Solution | None:
        """None if no allocation meets the constraints."""
        if self._problem.is_utilitarian:
            return self._maximise_welfare()
        if self._problem.raised:
            return self._maximise_alpha(*self._problem.raised)
        parts = self._find(TRUE)
        return None if parts is None else Solution(parts)

    def _require(self, condition: str) -> None:
        self._z3.add(f"{self._model.take_text()}\n(assert {condition})")

    def _find(self, condition: str) -> Parts | None:
        """An allocation that meets the constraints, and this condition too."""
        self._require(TRUE)  # which hands over the condition's definitions
        while self._z3.is_satisfiable(condition):
            parts = self._model.parts_in(self._z3)
            if not self._rule_out_if_dominated(parts):
                return parts
        return None

    def _maximise_welfare(self) -> Solution | None:
        instance, scales = self.instance, self._shares.batch.scales(self._row)
        counted = [agent for agent in instance.agents if instance.total[agent]]
        welfare = weighted_sum(
            (instance.proportion(agent, scales[agent]) / len(counted), self._utility(agent))
            for agent in counted
        )
        self._z3.add("(declare-const welfare Real)")
        self._require(f"(= welfare {text_of(welfare)})")
        return self._maximise("welfare")

    def _maximise_alpha(self, name: str, conditions: Conditions) -> Solution | None:
        if any(_multiplies_unknown(formula) for formula in conditions.formulas):
            return self._bisect_alpha(name, conditions)
        self._z3.add("(declare-const alpha Real) (assert (>= alpha 0.0))")
        self._require(self._model.conditions_text(name, conditions))
        return self._maximise("alpha")

    def _maximise(self, variable: str) -> Solution | None:
        """z3's optimiser proposes an optimum, and its plain solver confirms that it is one."""
        while optimum := self._z3.supremum(variable):
            value, is_attained = optimum
            if value is None:  # only alpha can have no limit, and then an allocation shows it
                assert self._problem.raised
                return self._bisect_alpha(*self._problem.raised)
            if not self._z3.is_satisfiable(
                at_least(variable, value if is_attained else value - UNATTAINED_GAP)
            ):
                raise GaveUp("z3's optimiser and its solver disagree")
            parts = self._model.parts_in(self._z3)
            if self._rule_out_if_dominated(parts):
                continue
            if self._z3.is_satisfiable(at_least(variable, value, strictly=is_attained)):
                raise GaveUp("z3's optimiser and its solver disagree")
            if self._problem.pareto_optimal and not is_attained:  # closer ones may be dominated
                raise GaveUp(f"the optimum is within {float(UNATTAINED_GAP):g} of {brief(value)}")
            return Solution(parts, value, is_attained)
        return None

    def _bisect_alpha(self, name: str, conditions: Conditions) -> Solution | None:
        """Alpha times an unknown is not linear, so ask about one alpha at a time.

        Each round first asks whether the best allocation so far can be beaten at all, which proves
        an optimum. It then tries the simplest fraction: by turns in the middle of the gap, which
        narrows it, and in nearly all of it, which hits a rational optimum in the end.
        """

        def find(demand: Conditions) -> Parts | None:
            return self._find(self._model.conditions_text(name, demand))

        best, missed = find(at_alpha(conditions, Fraction(0))), None
        if best is None:
            return None
        for turn in range(_MOST_BISECTIONS):
            reached = self._alpha_of(best, conditions)
            if reached is not None and reached.denominator < _LONGEST_DENOMINATOR:
                if (better := find(above_alpha(conditions, reached))) is None:
                    return Solution(best, reached)
                best, reached = better, self._alpha_of(better, conditions)
            if reached is None:
                return Solution(best)
            ceiling = 3 * reached + 2 if missed is None else missed
            margin = (ceiling - reached) / (10**9 if turn % 2 else 4)
            trial = _simplest_between(reached + margin, ceiling - margin)
            if (better := find(at_alpha(conditions, trial))) is None:
                missed = trial
            else:
                best = better
        bounds = f"at least {_in_decimals(reached or Fraction(0), ROUND_FLOOR)}"
        if missed is not None:
            bounds += f" and below {_in_decimals(missed, ROUND_CEILING)}"
        raise GaveUp(f"the highest alpha is {bounds}, and may be irrational or not attained")

    def _alpha_of(self, parts: Parts, conditions: Conditions) -> Fraction | None:
        """The highest alpha that this allocation meets, or None for no limit."""
        judge = Judge.of_one(self._shares, self._row, self.instance.to_holdings(parts))
        each = (_highest_alpha(judge, formula, pair) for pair, formula in conditions.by_pair())
        alpha = min(each, default=math.inf)
        return alpha if isinstance(alpha, Fraction) else None

    def _utility(self, agent: int) -> Real:
        return self._model.number_of(_OWN_VALUE, (agent, agent))

    def _rule_out_if_dominated(self, parts: Parts) -> bool:
        """Rule out all that a rival dominates, however that rival cuts the goods that it cuts.

        The utilities that such rivals reach or exceed form a polyhedron. An allocation escapes them
        if it lies beyond one of its faces, or if each agent is held back by a face that it lies on.
        There are finitely many such polyhedra, so the refinement ends.
        """
        if not self._problem.pareto_optimal:
            return False
        instance, better = self.instance, list[Parts]()
        improve_fully(instance, instance.utilities(parts), self._budget, better)
        if not better:
            return False
        scales, beyond = self._shares.batch.scales(self._row), []
        held_back: list[list[str]] = [[] for _ in instance.agents]
        for weights, most in utility_faces(instance, better[-1], self._budget):
            agents = [agent for agent in instance.agents if weights[agent]]
            level = weighted_sum((weights[a] * scales[a], self._utility(a)) for a in agents)
            beyond.append(at_least(level, most, strictly=True))
            for agent in agents:
                held_back[agent].append(at_least(level, most))
        self._require(any_of([*beyond, all_of(map(any_of, held_back))]))
        return True


def _in_decimals(number: Fraction, rounding: str) -> Decimal:
    return Context(prec=12, rounding=rounding).divide(number.numerator, number.denominator)


def _multiplies_unknown(formula: Formula) -> bool:
    if isinstance(formula, Comparison):
        return any(word and not word.bundle.is_fixed for _, word in formula.alpha_terms)
    return not isinstance(formula, Flag) and any(map(_multiplies_unknown, formula.parts))


def _highest_alpha(judge: Judge, formula: Formula, pair: Pair) -> Fraction | float:
    """Infinite if every alpha will do, and minus infinite if none will."""
    if isinstance(formula, Flag):
        is_positive = judge.word(formula.word).low.at(0, pair) > 0
        return math.inf if is_positive == formula.is_positive else -math.inf
    if isinstance(formula, Comparison):
        spare, slope = (
            judge.sum(each).at(0, pair) for each in (formula.terms, formula.alpha_terms)
        )
        if spare < 0 or (spare == 0 and formula.is_strict):
            return -math.inf
        return spare / -slope if slope < 0 else math.inf
    alphas = [_highest_alpha(judge, part, pair) for part in formula.parts]
    if isinstance(formula, AllOf):
        return min(alphas, default=math.inf)
    return max(alphas, default=-math.inf)


def _simplest_between(low: Fraction, high: Fraction) -> Fraction:
    """The fraction of least denominator from `low` to `high`, by continued fractions.

    >>> _simplest_between(Fraction(5, 8), Fraction(7, 10))
    Fraction(2, 3)
    """
    whole = math.ceil(low)
    if whole <= high:
        return Fraction(whole)
    return whole - 1 + 1 / _simplest_between(1 / (high - whole + 1), 1 / (low - whole + 1))
