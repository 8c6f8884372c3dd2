"""Whether linear inequalities, some strict, contradict each other, with the proof checked."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import product
from typing import Any, NamedTuple

from subdiv.model.numbers import common_denominator
from subdiv.solvers.budget import Budget
from subdiv.solvers.simplex import Constraint, maximise

#: The coefficient of each non-negative variable. The key `ONE` holds the constant.
Form = Mapping[Any, int | Fraction]
ONE = "one"

_MARGIN = "margin"


def is_refuted(weak: Sequence[Form], strict: Sequence[Form], budget: Budget) -> bool:
    """Whether no point makes each `weak` form at least 0 and each `strict` one above 0.

    The simplex method only suggests multipliers. The answer is yes only if the forms, so
    multiplied, add up to something that is plainly never positive.

    >>> is_refuted([{"x": -1}], [{"x": 1}], Budget(9)), is_refuted([{"x": -1}], [], Budget(9))
    (True, False)
    """
    forms = [_whole(form) for form in (*weak, *strict)]
    rows: list[Constraint] = [
        (
            {x: -c for x, c in form.items() if x != ONE} | {_MARGIN: int(index >= len(weak))},
            form[ONE],
        )
        for index, form in enumerate(forms)
    ]
    multipliers = maximise({_MARGIN: 1}, [*rows, ({_MARGIN: 1}, 1)], budget).multipliers[:-1]
    total = add(*map(times, forms, multipliers))
    if min(multipliers, default=0) < 0 or max(total.values(), default=0) > 0:
        return False
    return total.get(ONE, 0) < 0 or any(multipliers[len(weak) :])


class Inequality(NamedTuple):
    """The form is at least 0, or above 0 if strict."""

    form: Form
    is_strict: bool


def eliminate(
    system: list[Inequality], names: Iterable[Any], budget: Budget
) -> list[Inequality] | None:
    """What the other variables satisfy just if these can be chosen to satisfy the system.

    None if that is plainly false. This is Fourier-Motzkin elimination, with no sign presumed.

    >>> system = [Inequality({"x": 1, "y": -1}, True), Inequality({"y": 2, ONE: -4}, False)]
    >>> eliminate(system, ["y"], Budget(9))
    [Inequality(form={'one': -2, 'x': 1}, is_strict=True)]
    """
    for name in [*names, None]:  # the last round only tidies up
        below = [one for one in system if one.form.get(name, 0) > 0]
        above = [one for one in system if one.form.get(name, 0) < 0]
        system = [one for one in system if not one.form.get(name, 0)]
        for low, high in product(below, above):
            budget.spend()
            form = add(times(low.form, -high.form[name]), times(high.form, low.form[name]))
            system.append(Inequality(form, low.is_strict or high.is_strict))
        tidied = {}
        for form, is_strict in system:
            whole = _whole(form)
            common = math.gcd(*whole.values()) or 1
            terms = {x: c // common for x, c in whole.items() if c}
            if terms.keys() - {ONE}:
                tidied[frozenset(terms.items()), is_strict] = Inequality(terms, is_strict)
            elif whole[ONE] < 0 or (whole[ONE] == 0 and is_strict):
                return None
        system = list(tidied.values())
    return system


def add(*forms: Form) -> Form:
    total: dict[Any, int | Fraction] = defaultdict(int)
    for form in forms:
        for name, coefficient in form.items():
            total[name] += coefficient
    return total


def times(form: Form, factor: int | Fraction) -> Form:
    return {name: coefficient * factor for name, coefficient in form.items()}


def _whole(form: Form) -> dict[Any, int]:
    unit = common_denominator(map(Fraction, form.values()))
    return {ONE: 0} | {name: int(coefficient * unit) for name, coefficient in form.items()}
