"""Build formulas of linear real arithmetic as SMT-LIB text, and run z3 on them within a budget.

Text is far quicker to build than z3's Python objects, and another solver can read it. A condition
is a string, and a number is a string or a known `Fraction`. The builders fold whatever is known:

>>> all_of([TRUE, at_least(weighted_sum([(2, "x"), (3, Fraction(1))]), 0)])
'(>= (+ (* 2.0 x) 3.0) 0.0)'
>>> any_of(["p", at_least(Fraction(1), 0)])
'true'
"""

import threading
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from subdiv.notions.formulas import AllOf, Comparison, Flag, Formula, Sum, Word

#: A known number, or the text of an unknown one.
Real = Fraction | str
TRUE, FALSE = "true", "false"

#: z3 takes its limit as 32 bits.
_LONGEST_CHECK = 2**32 - 1


class CannotEncode(Exception):
    """A formula has no linear form here. The message names the cause."""


class GaveUp(Exception):
    """z3 stopped without an answer. The message names the limit."""


def text_of(number: Real | int) -> str:
    """A number in SMT-LIB, which has no negative or fractional literals.

    >>> text_of(Fraction(-2, 3)), text_of(4), text_of("x")
    ('(- (/ 2.0 3.0))', '4.0', 'x')
    """
    if isinstance(number, str):
        return number
    if number < 0:
        return f"(- {text_of(-number)})"
    top, bottom = map(Decimal, number.as_integer_ratio())  # as `str` stops at 4,300 digits
    return f"{top}.0" if bottom == 1 else f"(/ {top}.0 {bottom}.0)"


def all_of(conditions: Iterable[str]) -> str:
    return _joined("and", conditions, neutral=TRUE, decisive=FALSE)


def any_of(conditions: Iterable[str]) -> str:
    return _joined("or", conditions, neutral=FALSE, decisive=TRUE)


def _joined(operator: str, conditions: Iterable[str], *, neutral: str, decisive: str) -> str:
    """A `neutral` part is dropped, and a `decisive` one is the result."""
    parts = [part for part in conditions if part != neutral]
    if decisive in parts:
        return decisive
    if len(parts) <= 1:
        return parts[0] if parts else neutral
    return f"({operator} {' '.join(parts)})"


def negation(condition: str) -> str:
    return {TRUE: FALSE, FALSE: TRUE}.get(condition, f"(not {condition})")


def choice(condition: str, if_true: Real, if_false: Real) -> Real:
    """If-then-else."""
    if condition == FALSE:
        return if_false
    if condition == TRUE or if_true == if_false:
        return if_true
    return f"(ite {condition} {text_of(if_true)} {text_of(if_false)})"


def one_if(condition: str) -> Real:
    """1 if the condition holds, and otherwise 0."""
    return choice(condition, Fraction(1), Fraction(0))


def total(numbers: Iterable[Real]) -> Real:
    return weighted_sum((1, number) for number in numbers)


def weighted_sum(terms: Iterable[tuple[Fraction | int, Real]]) -> Real:
    """The sum of factor times number. It is a Fraction if every number is known."""
    known = Fraction(0)
    parts = []
    for factor, number in terms:
        if not isinstance(number, str):
            known += factor * number
        elif factor:
            parts.append(number if factor == 1 else f"(* {text_of(factor)} {number})")
    if not parts:
        return known
    if known:
        parts.append(text_of(known))
    return parts[0] if len(parts) == 1 else f"(+ {' '.join(parts)})"


def at_least(number: Real, bound: Fraction | int, *, strictly: bool = False) -> str:
    """The condition `number >= bound`, or `number > bound` if `strictly`."""
    if isinstance(number, str):
        relation = ">" if strictly else ">="
        return f"({relation} {number} {text_of(bound)})"
    holds = number > bound if strictly else number >= bound
    return TRUE if holds else FALSE


def formula_text(
    formula: Formula, number_of: Callable[[Word], Real], is_positive: Callable[[Word], str]
) -> str:
    """A notion's formula for one pair, given the terms of its words and flags.

    An unknown alpha is the variable `alpha`.
    """

    def sum_of(terms: Sum) -> Real:
        return weighted_sum(
            (factor, number_of(word) if word else Fraction(1)) for factor, word in terms
        )

    if isinstance(formula, Flag):
        condition = is_positive(formula.word)
        return condition if formula.is_positive else negation(condition)
    if isinstance(formula, Comparison):
        alpha_factor = sum_of(formula.alpha_terms)
        if isinstance(alpha_factor, str):
            raise CannotEncode("alpha times an unknown is not linear")
        number = weighted_sum([(1, sum_of(formula.terms)), (alpha_factor, "alpha")])
        return at_least(number, 0, strictly=formula.is_strict)
    parts = [formula_text(part, number_of, is_positive) for part in formula.parts]
    return all_of(parts) if isinstance(formula, AllOf) else any_of(parts)


def _fraction(text: str) -> Fraction:
    """Read z3's "-2/3". `Decimal` takes any number of digits, and `int` does not."""
    top, _, bottom = text.partition("/")
    return Fraction(int(Decimal(top)), int(Decimal(bottom or 1)))


class Supremum(NamedTuple):
    #: None if there is no upper bound.
    value: Fraction | None
    is_attained: bool


class Z3:
    """One solver, fed with text. Its budget is in resource units, which count steps, not seconds.

    Each has a context of its own, so that no answer depends on what was solved before. A check
    that passes the budget raises `GaveUp`.
    """

    def __init__(self, budget: int, **options: Any) -> None:
        import z3  # late, as it is slow to load

        self._z3 = z3
        self._context = z3.Context()
        self._parser = z3.ParserContext(self._context)
        self._solver = z3.SimpleSolver(self._context)
        for name, value in options.items():
            self._solver.set(name, value)
        self._model: Any = None
        self.budget = budget
        self.spent = 0

    def add(self, text: str) -> None:
        """Add declarations, definitions and assertions, for good."""
        self._solver.add(self._parser.from_string(text))

    def is_satisfiable(self, condition: str = TRUE) -> bool:
        """Whether all that was added can hold along with `condition`, which is not kept."""
        if condition == TRUE:
            return self._check(self._solver)
        self._solver.push()
        try:
            self.add(f"(assert {condition})")
            return self._check(self._solver)
        finally:
            self._solver.pop()

    def supremum(self, variable: str) -> Supremum | None:
        """The variable's least upper bound. None if nothing satisfies what was added."""
        optimizer = self._z3.Optimize(ctx=self._context)
        optimizer.add(self._solver.assertions())
        goal = optimizer.maximize(self._z3.Real(variable, self._context))
        if not self._check(optimizer):
            return None
        # z3 gives it as infinite * infinity + finite + infinitesimal * epsilon.
        coefficients = [_fraction(each.as_string()) for each in goal.upper_values()]
        infinite, finite, infinitesimal = coefficients
        if infinite:
            return Supremum(None, is_attained=False)
        return Supremum(finite, is_attained=infinitesimal == 0)

    def number(self, variable: str) -> Fraction:
        """A real variable's value in the last solution."""
        value = self._model.eval(self._z3.Real(variable, self._context), model_completion=True)
        return _fraction(value.as_string())

    def truth(self, condition: str) -> bool:
        """Whether a condition holds in the last solution."""
        (parsed,) = self._parser.from_string(f"(assert {condition})")
        return bool(self._z3.is_true(self._model.eval(parsed, model_completion=True)))

    def _check(self, solver: Any) -> bool:
        """Whether a solver or optimiser finds a solution, which is then kept."""
        answer = self._z3.unknown
        if self.spent < self.budget:
            solver.set("rlimit", min(self.budget - self.spent, _LONGEST_CHECK))
            answer = self._wait_for(solver)
            # Past 2^32 the count comes as a float. It covers the whole context.
            self.spent = int(solver.statistics().get_key_value("rlimit count"))
        if answer == self._z3.sat:
            self._model = solver.model()
        elif answer != self._z3.unsat:
            raise GaveUp(f"z3 gave up within its budget of {self.budget:,} resource units")
        return bool(answer == self._z3.sat)

    def _wait_for(self, solver: Any) -> Any:
        """Solve in a thread, so that Ctrl-C reaches Python.

        Left to itself, z3 takes the signal and reports it just as it reports a spent budget.
        """
        solver.set("ctrl_c", False)
        results: list[Any] = []
        is_done = threading.Event()

        def solve() -> None:
            try:
                results.append(solver.check())
            except Exception as error:
                results.append(error)
            finally:
                is_done.set()

        thread = threading.Thread(target=solve, daemon=True)
        try:
            thread.start()
            while not is_done.wait(0.1):
                pass
        finally:
            while thread.is_alive() and not is_done.is_set():
                self._context.interrupt()
                is_done.wait(0.01)
        if isinstance(results[0], Exception):
            raise results[0]
        return results[0]
