"""Is a cell a value or text, and which numbers could it mean?

`is_meant_as_value` answers the first question, for the stages that look for names. It also takes
faulty values such as -3, NaN and dates, so that they are refused and not mistaken for names.

`parse_number` answers the second. It takes off a `div` or an `ind`, then a currency or a per cent
sign. What is left must be a dash (which is 0), a fraction or a decimal. A decimal is read twice,
with a decimal point and with a decimal comma, since a single cell may not tell which is meant:

>>> number = parse_number("$1,250 div")
>>> number.by_point, number.by_comma, number.unit, number.mark
(Fraction(1250, 1), Fraction(5, 4), '$', True)
>>> is_meant_as_value("-3"), is_number("-3"), is_text("RM 101")
(True, False, True)

`values` chooses between the two readings, from the rest of the table.
"""

import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from subdiv.errors import InputError
from subdiv.formats.divisibility import split_mark
from subdiv.formats.names import quoted
from subdiv.formats.tables.cells import StoredNumber, UnusableCell
from subdiv.model.numbers import MAX_DIGITS, to_fraction

_LONGEST_NUMBER = 2 * MAX_DIGITS + 100
FRACTION_SIGNS = "¼½¾⅐⅑⅒⅓⅔⅕⅖⅗⅘⅙⅚⅛⅜⅝⅞"

# Full-width forms, odd spaces, dashes and slashes, and fraction signs.
# Not NFKC, which would join 10² into 102 and 1½ into 11/2.
_TO_ASCII = str.maketrans(
    {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\u2044\u2215", "/")
    | {"\u2019": "'"}
    | {
        sign: " " + unicodedata.normalize("NFKC", sign).replace("\u2044", "/")
        for sign in FRACTION_SIGNS
    }
)
_UNITS = "%$€£¥₹₩₪"
_CURRENCY_SIGN = re.compile("[a-z]{0,3}[$£¥฿֏\u20a0-\u20c0]|[$][a-z]{1,3}")
#: A name such as "RM 101" or "Fr 10" can begin with one of these.
_CURRENCIES_OR_NAMES = re.compile("r|rm|fr|cad|php|pen|ft|cop|ron|try|mad|sar|rp|euro|s/|ars|tl")
_CURRENCIES = re.compile(
    f"{_CURRENCIES_OR_NAMES.pattern}|eur|usd|gbp|chf|sfr|jpy|cny|rmb|inr|rs|krw|aud|nzd|sgd|hkd|"
    "twd|brl|mxn|clp|zar|ngn|sek|nok|dkk|isk|kr|pln|zł|zl|czk|kč|huf|lei|bgn|rub|uah|ils|aed|egp|"
    "thb|vnd|đ|idr|myr|pkr|kes|ksh|euros|dollars?|pounds|yen|yuan|reais|元|円|원|"
    "лв|грн|руб|р"  # noqa: RUF001
)
#: These do have a third decimal.
_FINE_CURRENCIES = {"kwd", "bhd", "omr", "jod", "tnd", "btc", "₿"}
_SAME_CURRENCY = {
    **dict.fromkeys(("eur", "euro", "euros"), "€"),
    **dict.fromkeys(("usd", "us$", "dollar", "dollars"), "$"),
    **dict.fromkeys(("gbp", "pounds"), "£"),
    **dict.fromkeys(("inr", "rs"), "₹"),
    **dict.fromkeys(("rub", "руб"), "₽"),  # noqa: RUF001
    **dict.fromkeys(("pln", "zl"), "zł"),
}
# What may be a unit, before or after a number. `_unit` decides whether it is one.
_PREFIX = re.compile(r"[^\d\s+\-(.,\u2014]{1,8}(?:(?<=[^\W\d])\.)?")
_SUFFIX = re.compile(r"(?<=[\d\s\-\u2014])[^\d\s.,)\-\u2014]{1,8}\.?$")
_DASH = re.compile("[-\u2014]{1,3}")
#: The dash of a whole amount, as in "12,-".
_NO_CENTS = re.compile(r"(?<=\d[.,])[-\u2014]{1,2}$")
#: The pattern of a decimal, for each decimal separator.
_DECIMALS = {
    point: re.compile(
        rf"""
        \+? (?=[{point}]?\d)
        (?P<whole>
            \d*
            | [1-9]\d{{0,2}} (?P<gap>[{group} ']) \d{{3}} (?:(?P=gap)\d{{3}})*  # 1,200,000
            | (?P<lakhs> [1-9]\d? (?:[{group}]\d\d)+ [{group}]\d{{3}})          # 12,00,000
        )
        (?: [{point}] (?P<decimals>\d*) )?
        (?P<exponent> [eE][+-]?\d+ )?
        """,
        re.ASCII | re.VERBOSE,
    )
    for point, group in [(".", ","), (",", ".")]
}
_FRACTION = re.compile(r"\+?(?:(?P<whole>\d+) +(?=[1-9]))?(?P<fraction>\d+ */ *\d+)", re.ASCII)
#: -5, and the accountants' (5) and 5-.
_NEGATIVE = re.compile(rf"- ?[{_UNITS}]?[.,]?\d.*|\([{_UNITS}]?\d[\d.,]*\)|\d[\d.,]*-")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_DATE = re.compile(
    rf"\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}|\d\d?[-. ]+{_MONTH}(?:[- ]\d+)?|{_MONTH}[-.]\d+",
    re.IGNORECASE,
)
#: What programs and people write where a value is missing.
_NO_VALUE = re.compile(
    r"[+-]?(?:nan|inf|infinity|∞)|n/?a|null|none|#[A-Z/0]+[!?]|#N/A|[-?\u2014]", re.IGNORECASE
)
#: Digits among signs and punctuation, whether or not they make a number.
_DIGITS_ONLY = re.compile(rf"[-+({_UNITS} .,]*\d[-+(){_UNITS}\d .,/']*(?:e[+-]?\d+)?", re.I)

DATE_CAUSE = "is a date: spreadsheets turn 2/3 into one, so write `ind 2/3` or `div 2/3`"


@dataclass(frozen=True)
class WrittenNumber:
    """The readings of a cell, of which there is at least one."""

    #: Its value with a decimal point, and with a decimal comma. None where it has none.
    by_point: Fraction | None
    by_comma: Fraction | None
    #: True for `div`, False for `ind`, and None for neither.
    mark: bool | None = None
    #: "%", a currency in one spelling, or "".
    unit: str = ""
    is_dash: bool = False

    @property
    def is_ambiguous(self) -> bool:
        if self.by_point is None or self.by_comma is None:
            return False
        return self.by_point != self.by_comma

    def value_with(self, separator: str) -> Fraction | None:
        """Return the value if `separator`, a point or a comma, is the decimal separator."""
        return self.by_point if separator == "." else self.by_comma


def parse_number(cell: str) -> WrittenNumber:
    """Return every reading of a cell, or refuse one that has none."""
    if isinstance(cell, UnusableCell):
        raise InputError(f"{quoted(cell)} {cell.cause}")
    if len(cell) > _LONGEST_NUMBER:
        raise InputError(f"{quoted(cell)} is longer than the limit of {MAX_DIGITS:,} digits")
    return _parse_text(str(cell), isinstance(cell, StoredNumber))


def is_number(cell: str) -> bool:
    """Whether a cell holds a sound value."""
    try:
        parse_number(cell)
    except InputError:
        return False
    return True


def is_meant_as_value(cell: str) -> bool:
    """Whether a cell holds a value, or a faulty one such as -3 or NaN, and so is not a name."""
    if isinstance(cell, StoredNumber | UnusableCell) or (cell.isascii() and cell.isdigit()):
        return True
    text, mark = split_mark(_to_ascii(cell[:_LONGEST_NUMBER]))
    if not text:
        return mark is not None
    if any(pattern.fullmatch(text) for pattern in (_DIGITS_ONLY, _NO_VALUE, _DATE, _DASH)):
        return True
    number, unit = _split_unit(text)
    if not unit:
        return False
    if number.isdigit() and text.endswith(number) and text[0].isalpha():  # "EUR 5" or "RM 101"
        word = text.removesuffix(number).strip().casefold()
        return not _CURRENCIES_OR_NAMES.fullmatch(word)
    return bool(_DIGITS_ONLY.fullmatch(number) or _DASH.fullmatch(number))


def is_text(cell: str) -> bool:
    """Whether a cell could be a name: it is neither empty nor meant as a value."""
    return bool(cell) and not is_meant_as_value(cell)


def is_money(unit: str) -> bool:
    """Whether a unit is a currency with no third decimal."""
    return unit not in ("", "%") and unit not in _FINE_CURRENCIES


def names_currency(heading: str) -> bool:
    """Whether a heading ends in a currency, as "House (EUR)" and "House in €" do."""
    ending = re.search(r"[(\[ ]([^\s(\[)\]]{1,4})[)\]]?$", heading[-10:])
    if not ending:
        return False
    word = ending[1]
    return is_money(_unit(word)) and not _CURRENCIES_OR_NAMES.fullmatch(word.casefold())


@lru_cache(maxsize=4096)
def _parse_text(cell: str, is_stored: bool) -> WrittenNumber:
    text, mark = split_mark(_to_ascii(cell))
    if not text:
        raise InputError(
            f"{quoted(cell)} has no number beside it: in a comma-separated file, write "
            '`div 2/3` without the comma, or put quotes around "div, 2/3"'
        )
    text, unit = _split_unit(text)
    if _DASH.fullmatch(text):  # how accountants write 0
        return WrittenNumber(Fraction(0), Fraction(0), mark, unit, is_dash=True)
    text = _NO_CENTS.sub("00", text)
    if _NEGATIVE.fullmatch(text) and text.strip("-0.,"):
        raise InputError(f"{quoted(cell)} is negative")
    text = text.removeprefix("-")  # a zero that was rounded from below

    by_point: Fraction | None
    by_comma: Fraction | None
    if is_stored:
        by_point = by_comma = to_fraction(text)
    elif fraction := _FRACTION.fullmatch(text):
        by_point = by_comma = _read_fraction(fraction)
    else:
        by_point = _read_decimal(text, ".")
        by_comma = _read_decimal(text, ",")
    if by_point is None and by_comma is None:
        cause = DATE_CAUSE if _DATE.fullmatch(text) else "is not a finite number"
        raise InputError(f"{quoted(cell)} {cause}")
    if unit == "%":
        by_point = None if by_point is None else by_point / 100
        by_comma = None if by_comma is None else by_comma / 100
    return WrittenNumber(by_point, by_comma, mark, unit)


def _to_ascii(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(_TO_ASCII).strip()


def _split_unit(text: str) -> tuple[str, str]:
    """Return the number without a per cent sign or a currency before or after it, and that unit."""
    unit = ""
    if suffix := _SUFFIX.search(text):
        after = _unit(suffix[0])
        if after not in ("", "r"):  # the rand's R only stands in front
            text = text[: suffix.start()].rstrip()
            unit = after
    prefix = _PREFIX.match(text)
    if prefix and unit != "%":
        before = _unit(prefix[0])
        number = text[prefix.end() :]
        is_name = before == "r" and number.isdigit()  # R2 is a name, and R 2 is two rand
        if before and not is_name:
            text = number.lstrip()
            unit = unit or before
    return text, unit


def _unit(token: str) -> str:
    """Return the unit that a token stands for, in one spelling, or "" if it is none."""
    word = token.casefold().removesuffix(".")
    is_unit = word == "%" or _CURRENCIES.fullmatch(word) or word in _FINE_CURRENCIES
    return _SAME_CURRENCY.get(word, word) if is_unit or _CURRENCY_SIGN.fullmatch(word) else ""


def _read_fraction(match: re.Match[str]) -> Fraction:
    """Read "2/3" or "1 1/2". Refuse "1 500/3", whose space may only group digits."""
    fraction = to_fraction(match["fraction"])
    if not match["whole"]:
        return fraction
    if fraction >= 1:
        raise InputError(f"{quoted(match[0])} could be one fraction or a mixed number")
    return to_fraction(match["whole"]) + fraction


def _read_decimal(text: str, separator: str) -> Fraction | None:
    """Read a decimal with this decimal separator, or return None if it is none."""
    match = _DECIMALS[separator].fullmatch(text)
    if not match:
        return None
    # Nobody groups digits before an exponent, or in lakhs with a decimal comma.
    if (match["gap"] and match["exponent"]) or (match["lakhs"] and separator == ","):
        return None
    whole = re.sub(r"\D", "", match["whole"])
    decimals = f".{match['decimals']}" if match["decimals"] else ""
    return to_fraction(whole + decimals + (match["exponent"] or ""))
