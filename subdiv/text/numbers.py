"""Numbers for reading. A fraction that is not exact starts with "~" and is never rounded up."""

import math
from decimal import ROUND_DOWN, Context, Decimal
from fractions import Fraction

#: What a table shows in place of a number that is missing.
ABSENT = "\N{EN DASH}"

_LONGEST_INTEGER = 10**18
_LONGEST_TERM = 10**4


def exact(value: Fraction) -> str:
    """The fraction in full. `Decimal` prints integers past Python's limit of 4,300 digits."""
    top = str(Decimal(value.numerator))
    return top if value.denominator == 1 else f"{top}/{Decimal(value.denominator)}"


def amount(value: Fraction) -> str:
    """A value or a utility, as briefly as is exact, or else to six digits.

    >>> [amount(Fraction(text)) for text in ("1200", "3/5", "2/3", "1000001/7")]
    ['1200', '0.6', '2/3', '~142857']
    """
    if value.denominator == 1 and abs(value) < _LONGEST_INTEGER:
        return str(value)
    if Fraction(_cut(value, 12)) == value:
        return _plain(_cut(value, 12))
    if abs(value) < 10 and value.denominator < 100:
        return str(value)
    digits_before_point = _cut(value, 1).adjusted() + 1
    return "~" + _plain(_cut(value, max(6, min(digits_before_point, 12))))


def brief(value: Fraction) -> str:
    """A figure in a sentence: the fraction where that is short, and else as `amount` has it."""
    is_short = value.denominator < _LONGEST_TERM and value.numerator < _LONGEST_INTEGER
    return str(value) if is_short else amount(value)


def ratio(value: Fraction) -> str:
    """A ratio as a decimal, with the fraction beside it where that is short and adds something.

    >>> [ratio(Fraction(text)) for text in ("1", "9/10", "2/3", "99999/100000")]
    ['1', '0.9', '0.666 (2/3)', '~0.999']
    """
    if value >= _LONGEST_INTEGER:
        return amount(value)
    thousandths = int(value * 1000)
    text = f"{thousandths // 1000}.{thousandths % 1000:03}"
    if thousandths == value * 1000:
        return text.rstrip("0").rstrip(".")
    return f"{text} ({value})" if value.denominator <= 12 else f"~{text}"


def portion(part: Fraction) -> str:
    """A part of a good.

    >>> [portion(Fraction(text)) for text in ("2/3", "1/20", "72/97", "300001/720720")]
    ['2/3', '1/20', '72/97 (~74.2%)', '~41.62%']
    """
    if part.denominator <= 20:
        return exact(part)
    is_short = part.denominator < _LONGEST_TERM
    percent = _cut(part * 100, 3 if is_short else 4)
    text = f"{_plain(percent)}%"
    if percent != part * 100:
        text = "~" + text
    return f"{exact(part)} ({text})" if is_short else text


def rounded(value: float | None, digits: int = 3) -> str:
    """A float in a table.

    >>> rounded(2 / 3), rounded(1e-7), rounded(None) == ABSENT
    ('0.667', '1.0e-07', True)
    """
    if value is None or math.isnan(value):
        return ABSENT
    is_ordinary = value == 0 or 10**-digits / 2 <= abs(value) < 1e6
    return f"{value:.{digits}f}" if is_ordinary else f"{value:.1e}"


def whole_number(value: float | None) -> str:
    return ABSENT if value is None or math.isnan(value) else f"{int(value):,}"


def p_value(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.001 else rounded(value)


def per_hundred(rate: float | None, digits: int = 1) -> str:
    """A rate that reads 0 only for never, and 100 only for always."""
    if rate is None or math.isnan(rate):
        return ABSENT
    if rate in (0, 1):
        return f"{100 * rate:.0f}"
    least = 10**-digits
    if 100 * rate < least:
        return f"<{least:.{digits}f}"
    if 100 * rate > 100 - least:
        return f">{100 - least:.{digits}f}"
    return f"{100 * rate:.{digits}f}"


def percent(part: int, whole: int) -> str:
    return f"{per_hundred(part / whole)}%" if whole else "-"


def byte_size(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.0f} PB"


def _cut(value: Fraction, digits: int) -> Decimal:
    """The value to so many significant digits, rounded towards zero."""
    context = Context(prec=digits, rounding=ROUND_DOWN)
    return context.normalize(context.divide(value.numerator, value.denominator))


def _plain(number: Decimal) -> str:
    return f"{number:f}" if -7 < number.adjusted() < 18 else f"{number:e}"
