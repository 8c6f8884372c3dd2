"""The ids of notions and questions, such as ``exists(efx(alpha=9/10),pareto_optimal)``.

An id reads like a Python call, in which a quotient is an exact fraction. It is never evaluated.
"""

import ast
import json
import numbers
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from subdiv.errors import InputError
from subdiv.model.numbers import to_fraction

#: A float with more significant digits is a rounded quotient, such as 2/3, and not a decimal.
_MOST_FLOAT_DIGITS = 9
#: What `ast` raises for a text that is no literal, and `Fraction` for 1/0.
_UNREADABLE = (SyntaxError, ValueError, TypeError, ZeroDivisionError, RecursionError, MemoryError)


class Call(NamedTuple):
    """An id in its parts. A bare name is a call with no arguments."""

    name: str
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]


def write_id(name: str, arguments: Iterable[Any], keywords: Mapping[str, Any]) -> str:
    """The id of a call. Its keywords are sorted, and have values that `to_parameter` gives.

    >>> write_id("weighted_ef", [], {"weights": (1, 2), "alpha": Fraction(9, 10)})
    'weighted_ef(alpha=9/10,weights=[1,2])'
    """
    parts = [str(argument) for argument in arguments]
    parts += [f"{key}={to_text(keywords[key])}" for key in sorted(keywords)]
    return f"{name}({','.join(parts)})" if parts else name


def to_text(value: Any) -> str:
    """A parameter's value as it stands in an id."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(to_text, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else str(value)


def read_id(text: str) -> Call:
    """The inverse of `write_id`.

    >>> read_id("efx(alpha=9/10)")
    Call(name='efx', arguments=(), keywords={'alpha': Fraction(9, 10)})
    """
    with suppress(*_UNREADABLE):
        call = _read_node(ast.parse(text.strip(), mode="eval").body)
        if isinstance(call, Call):
            return call
    raise InputError(f"cannot read {text!r}: write it as name, or as name(key=9/10,other=[1,2])")


def _read_node(node: ast.expr) -> Any:
    """A `Call`, a tuple, a `Fraction` or a literal. Anything else raises `ValueError`."""
    match node:
        case ast.Name(id=name):
            return Call(name, (), {})
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=keywords):
            values = {each.arg: _read_node(each.value) for each in keywords if each.arg}
            if len(values) == len(keywords):  # so none is repeated, or given with **
                return Call(name, tuple(map(_read_node, arguments)), values)
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return tuple(map(_read_node, items))
        case ast.BinOp(left=left, op=ast.Div(), right=right):
            top, bottom = _read_node(left), _read_node(right)
            if isinstance(top, int) and isinstance(bottom, int):
                return Fraction(top, bottom)
        case _:
            return ast.literal_eval(node)
    raise ValueError


def to_parameter(name: str, value: Any) -> Any:
    """A parameter's value in its one form: an int, a Fraction, text, a flag, None or a tuple.

    >>> to_parameter("alpha", "9/10"), to_parameter("alpha", 0.9), to_parameter("weights", [1, 2.0])
    (Fraction(9, 10), Fraction(9, 10), (1, 2))
    """
    if hasattr(value, "tolist"):  # a NumPy array or scalar
        value = value.tolist()
    if isinstance(value, Call) and not value.arguments and not value.keywords:
        value = value.name
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, list | tuple | range) and not isinstance(value, Call):
        return tuple(to_parameter(name, item) for item in value)
    if isinstance(value, float) and _significant_digits(value) > _MOST_FLOAT_DIGITS:
        guess = Fraction(value).limit_denominator(10**6)
        raise InputError(f"{name} is {value}, a rounded float. Give it exactly, as in '{guess}'")
    if isinstance(value, str | Decimal | numbers.Real):
        with suppress(InputError):
            return _signed_number(str(value))
    if isinstance(value, str):
        return value
    raise InputError(f"{name} is {value!r}; use a finite number, text, a flag or a list")


def to_default(name: str, value: Any) -> Any:
    """A parameter's default in its one form. Text stays text unless it is a quotient.

    That exception reads back a `Fraction` that a run has stored as text.
    """
    if isinstance(value, str) and not re.fullmatch(r"-?[0-9]+/[0-9]+", value):
        return value
    return to_parameter(name, value)


def to_value(name: str, value: Any, default: Any) -> Any:
    """A value that a user gives, in its one form. Text stays text if the default is text."""
    if isinstance(default, str) and isinstance(value, list | tuple) and not isinstance(value, Call):
        return tuple(to_value(name, item, default) for item in value)
    if isinstance(default, str) and isinstance(value, str):
        return value
    return to_parameter(name, value)


def _significant_digits(number: float) -> int:
    return len(Decimal(repr(number)).normalize().as_tuple().digits)


def _signed_number(text: str) -> int | Fraction:
    """Unlike a good's value, a parameter may be negative."""
    number = -to_fraction(text[1:]) if text.startswith("-") else to_fraction(text)
    return number.numerator if number.denominator == 1 else number
