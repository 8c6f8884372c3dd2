"""Systems of linear inequalities, some of them strict, in exact arithmetic, for the second method.

`is_refuted` proves that a system has no solution, by a Farkas certificate (in Motzkin's form for
strict inequalities). It checks the certificate itself, so a fault in the simplex method cannot make
it say yes. `eliminate` projects a system onto fewer variables, by Fourier-Motzkin elimination.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import product
from typing import Any, NamedTuple

from subdiv.model.numbers import common_denominator
from subdiv.solvers.budget import Budget
from subdiv.solvers.simplex import Constraint, maximise

#: An affine form: the coefficient of each variable. The key `ONE` holds the constant.
Form = Mapping[Any, int | Fraction]
ONE = "one"

_MARGIN = "margin"


class Inequality(NamedTuple):
    """The form is at least 0, or above 0 if strict."""

    form: Form
    is_strict: bool


def is_refuted(weak: Sequence[Form], strict: Sequence[Form], budget: Budget) -> bool:
    """Whether no point x >= 0 makes each `weak` form at least 0 and each `strict` one above 0.

    A linear program maximises the margin by which the strict forms exceed 0, and its duals are
    multipliers for the forms. At any solution, the forms so multiplied would add up to 0 or more,
    and to more than 0 if a strict one takes part. The answer is yes only if that sum has no
    positive coefficient, and so plainly cannot.

    >>> is_refuted([{"x": -1}], [{"x": 1}], Budget(9)), is_refuted([{"x": -1}], [], Budget(9))
    (True, False)
    """
    forms = [_in_integers(form) for form in (*weak, *strict)]
    constraints: list[Constraint] = []
    for index, form in enumerate(forms):
        terms = {name: -coefficient for name, coefficient in form.items() if name != ONE}
        if index >= len(weak):
            terms[_MARGIN] = 1
        constraints.append((terms, form[ONE]))
    constraints.append(({_MARGIN: 1}, 1))  # which keeps the program bounded
    multipliers = maximise({_MARGIN: 1}, constraints, budget).multipliers[: len(forms)]

    total = add(*map(times, forms, multipliers))
    if min(multipliers, default=0) < 0 or max(total.values(), default=0) > 0:
        return False
    return total.get(ONE, 0) < 0 or any(multipliers[len(weak) :])


def eliminate(
    system: list[Inequality], names: Iterable[Any], budget: Budget
) -> list[Inequality] | None:
    """What the other variables satisfy just if these can be chosen to satisfy the system.

    None if that is plainly false. A variable can be chosen just if each of its lower bounds is
    below each of its upper bounds, so each such pair becomes one inequality. No sign is presumed.

    >>> system = [Inequality({"x": 1, "y": -1}, True), Inequality({"y": 2, ONE: -4}, False)]
    >>> eliminate(system, ["y"], Budget(9))
    [Inequality(form={'one': -2, 'x': 1}, is_strict=True)]
    """
    for name in names:
        lower_bounds = [one for one in system if one.form.get(name, 0) > 0]
        upper_bounds = [one for one in system if one.form.get(name, 0) < 0]
        without = [one for one in system if one.form.get(name, 0) == 0]
        for lower, upper in product(lower_bounds, upper_bounds):
            budget.spend()
            form = add(times(lower.form, -upper.form[name]), times(upper.form, lower.form[name]))
            without.append(Inequality(form, lower.is_strict or upper.is_strict))
        simplified = _simplified(without)
        if simplified is None:
            return None
        system = simplified
    return _simplified(system)


def _simplified(system: list[Inequality]) -> list[Inequality] | None:
    """The system in lowest terms, without repeats or constants. None if a constant one is false."""
    distinct = {}
    for form, is_strict in system:
        integers = _in_integers(form)
        common = math.gcd(*integers.values())
        terms = {name: number // common for name, number in integers.items() if number}
        if terms.keys() - {ONE}:
            distinct[frozenset(terms.items()), is_strict] = Inequality(terms, is_strict)
        elif integers[ONE] < 0 or (integers[ONE] == 0 and is_strict):
            return None
    return list(distinct.values())


def add(*forms: Form) -> Form:
    total: dict[Any, int | Fraction] = defaultdict(int)
    for form in forms:
        for name, coefficient in form.items():
            total[name] += coefficient
    return total


def times(form: Form, factor: int | Fraction) -> Form:
    return {name: coefficient * factor for name, coefficient in form.items()}


def _in_integers(form: Form) -> dict[Any, int]:
    """A positive multiple of the form, which has an entry for `ONE`."""
    denominator = common_denominator(map(Fraction, form.values()))
    return {ONE: 0} | {name: int(number * denominator) for name, number in form.items()}
