"""Check the settings that a user gave against the fields of a dataclass.

A field's annotation says what it takes. That is one of `int`, `float`, `bool` and `str`, perhaps
with `| None`, and a value of any other type passes as given. `Annotated` adds one rule: a range, a
list of choices, or a function `(key, value)` that does all the reading in place of the type.

>>> from dataclasses import dataclass
>>> from typing import Annotated
>>> @dataclass
... class Coin:
...     tosses: int = 1
...     heads: Annotated[float, Between(0, 1)] = 0.5
>>> read_settings(Coin, {"tosses": 1e3, "heads": 1}, "key of coin")
{'tosses': 1000, 'heads': 1.0}
>>> read_settings(Coin, {"heads": 2}, "key of coin", prefix="coin.")
Traceback (most recent call last):
subdiv.errors.InputError: coin.heads must be from 0 to 1, not 2

Each value comes out in exactly its declared type, as a cell's id is a hash of its settings, and 1
and 1.0 must give one cell. pydantic is not used, because neither of its modes takes these inputs:
the lax one reads true as 1, and the strict one refuses 1e6 as a whole number.
"""

import math
import numbers
import typing
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any

from subdiv.errors import InputError
from subdiv.text.phrases import unknown


class Between(typing.NamedTuple):
    """The range of a number, both ends included: `Annotated[float, Between(0, 1)]`."""

    low: float
    high: float


@dataclass(frozen=True)
class OneOf:
    """The choices for a text: `Annotated[str, OneOf(("skip", "check"))]`."""

    choices: tuple[str, ...]


@cache
def annotations_of(schema: type) -> dict[str, Any]:
    """The annotation of each field of a dataclass, rule included. Do not change the result."""
    return typing.get_type_hints(schema, include_extras=True)


def split_annotation(annotation: Any) -> tuple[Any, Any]:
    """The type and the rule of an annotation. The rule is None if it has none."""
    if typing.get_origin(annotation) is typing.Annotated:
        kind, rule = typing.get_args(annotation)
        return kind, rule
    return annotation, None


def require_known(names: Iterable[Any], known: Collection[str], what: str) -> None:
    """Refuse the first name that is not known, as an "unknown `what`" with the choices."""
    for name in names:
        if name not in known:
            raise unknown(what, name, known)


def read_settings(
    schema: type, given: Mapping[str, Any], what: str, prefix: str = ""
) -> dict[str, Any]:
    """Check each given value against the field of that name in the dataclass `schema`.

    Messages call a name that is no field an "unknown `what`", and put `prefix` before the others.
    """
    annotations = annotations_of(schema)
    require_known(given, annotations, what)
    return {
        name: read_setting(prefix + name, value, annotations[name]) for name, value in given.items()
    }


def read_setting(
    key: str, value: Any, annotation: Any, limits: tuple[float, float] | None = None
) -> Any:
    """Check one value against an annotation, and return it in the declared type.

    `limits` is for a range that is not known until the call. Messages call the setting `key`.
    """
    kind, is_optional, rule = _unpacked(annotation)
    if value is None and is_optional:
        return None
    if callable(rule):
        return rule(key, value)
    if kind not in _CONVERTERS:
        return value
    description, convert = _CONVERTERS[kind]
    result = convert(value)
    if result is None:
        raise InputError(f"{key} must be {description}, not {value!r}")
    if isinstance(rule, OneOf):
        require_known([result], rule.choices, key)
    if isinstance(rule, Between):
        limits = rule
    if limits:
        low, high = limits
        if not low <= result <= high:
            raise InputError(f"{key} must be from {_spelled(low)} to {_spelled(high)}, not {value}")
    return result


@cache  # planning reads the settings of every cell
def _unpacked(annotation: Any) -> tuple[Any, bool, Any]:
    """An annotation's type without `| None`, whether it had that, and its rule."""
    kind, rule = split_annotation(annotation)
    arguments = typing.get_args(kind)
    if type(None) in arguments:
        return arguments[0], True, rule
    return kind, False, rule


def _spelled(limit: float) -> str:
    """A limit in full, or such as 1e+15 if it is large and that is exact."""
    has_one_digit = len(str(limit).rstrip("0")) == 1
    return f"{limit:.0e}" if limit >= 10**12 and has_one_digit else f"{limit:,}"


def _to_float(value: Any) -> float | None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return None
    try:
        number = float(value)
    except OverflowError:
        return None
    # Adding zero turns -0.0 into 0.0, which would otherwise give its cell another id.
    return number + 0.0 if math.isfinite(number) else None


def _to_int(value: Any) -> int | None:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    number = _to_float(value)
    if number is None or not number.is_integer():
        return None
    return int(Fraction(repr(number)))  # 1e30 means a one and thirty zeros, not the nearest float


def _to_bool(value: Any) -> bool | None:
    return value if isinstance(value, bool) else None


def _to_str(value: Any) -> str | None:
    """YAML reads a name such as 2024 as a number."""
    return str(value) if isinstance(value, str | int) else None


#: For each type, how a message describes it, and a conversion that gives None for a bad value.
_CONVERTERS: dict[Any, tuple[str, Callable[[Any], Any]]] = {
    int: ("a whole number", _to_int),
    float: ("a finite number, written in decimals", _to_float),
    bool: ("true or false", _to_bool),
    str: ("text", _to_str),
}
