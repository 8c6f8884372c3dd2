"""Turn whatever a user calls a number into an exact fraction."""

import math
import numbers
import re
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

import numpy as np

from subdiv.errors import InputError

MAX_DIGITS = 1000

_DECIMAL = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE](?P<exponent>[+-]?\d+))?"
_NUMBER = re.compile(rf"{_DECIMAL}|[+-]?\d+/\d+", re.ASCII)


#: Building a `Fraction` is slow, and most instances repeat a few small whole numbers.
whole_fraction = lru_cache(maxsize=1 << 14)(Fraction)


def to_fraction(number: object) -> Fraction:
    """Read a non-negative number exactly. A float means the decimal that it prints as.

    >>> to_fraction(0.6), to_fraction("2/3")
    (Fraction(3, 5), Fraction(2, 3))
    """
    if isinstance(number, Fraction) and type(number.numerator) is type(number.denominator) is int:
        fraction = number
    elif isinstance(number, Fraction):  # built from NumPy integers, which would wrap
        fraction = Fraction(int(number.numerator), int(number.denominator))
    elif isinstance(number, numbers.Integral | np.bool_):
        fraction = Fraction(int(number))
    elif isinstance(number, str | Decimal | numbers.Real):
        fraction = _parse(str(number))
    else:
        raise InputError(f"{_brief(number)} is not a number")
    if fraction.numerator < 0:
        raise InputError(f"{_brief(number)} is negative")
    return fraction


def to_count(number: object, name: str) -> int:
    """A number of nodes or goods, which may be written as 1e6."""
    with suppress(InputError):
        if not isinstance(number, bool | str) and (count := to_fraction(number)).denominator == 1:
            return count.numerator
    raise InputError(f"{name} must be a whole number, at least 0, not {_brief(number)}")


def optional_count(number: object, name: str) -> int | None:
    return None if number is None else to_count(number, name)


def common_denominator(fractions: Iterable[Fraction]) -> int:
    """The least positive integer that makes every fraction whole."""
    return math.lcm(*{fraction.denominator for fraction in fractions})


def _parse(text: str) -> Fraction:
    """Read an integer, a decimal or "a/b". Limits on length keep "1e999999999" from hanging."""
    if len(text) <= MAX_DIGITS and text.isascii() and text.isdigit():
        return Fraction(int(text))
    parts = [part.strip() for part in text.split("/", 2)]
    text = "/".join(parts)
    is_short = all(len(part) <= MAX_DIGITS + 1 for part in parts)  # with a sign or a point
    match = _NUMBER.fullmatch(text) if is_short else None
    has_long_integer = any(len(part) > MAX_DIGITS and part.isdigit() for part in parts)
    exponent = int(match["exponent"] or 0) if match else 0
    if not is_short or has_long_integer or abs(exponent) > MAX_DIGITS:
        raise InputError(f"{_brief(text)} has more digits than the limit of {MAX_DIGITS}")
    if not match:
        raise InputError(f"{_brief(text)} is not a finite number")
    try:
        return Fraction(text)
    except ZeroDivisionError:
        raise InputError(f"{_brief(text)} divides by zero") from None


def _brief(value: object) -> str:
    try:
        text = repr(value) if isinstance(value, str) else str(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "the number"
    return text if len(text) <= 40 else text[:37] + "..."
