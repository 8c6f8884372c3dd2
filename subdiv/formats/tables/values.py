"""What are the value cells of a table worth? They are read together, as they explain each other.

If all are words, they are scored as bids (see `subdiv.formats.categories`). Otherwise each must be
a number, and their units must agree. An empty cell is 0.

`1,250` and `1.250` can be read in two ways. The first of these gives the decimal separator:

1. The `decimal` option.
2. The other numbers, if some can be read with one separator only, as 2,5 and 0.125 can. If they
   show both separators, nothing decides.
3. A currency in the cells or the header, since money has no third decimal.
4. The comma as a delimiter, since such a file has decimal points.

Otherwise the number is refused. In this example, 2,5 shows that 1.250 is 1250::

    agent;house;cash
    Ada;1.250;2,5
"""

import re
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from subdiv.errors import InputError
from subdiv.formats.categories import score_words
from subdiv.formats.names import fold, quoted
from subdiv.formats.source import Source
from subdiv.formats.tables.cells import Place, Row
from subdiv.formats.tables.numbers import (
    FRACTION_SIGNS,
    WrittenNumber,
    is_money,
    is_number,
    is_text,
    parse_number,
)

#: Three digits with a zero in front: the end of a split 1,000, or an identifier such as 007.
SPLIT_THOUSANDS = re.compile(r"0\d\d(?!\d)")
_SEPARATOR_NAMES = {".": "point", ",": "comma"}


class MarkedValue(NamedTuple):
    value: Fraction
    #: True for `div`, False for `ind`, and None for neither.
    mark: bool | None = None


class _NumberCell(NamedTuple):
    """The first cell that has a certain text, with its readings."""

    row: Row
    column: int
    number: WrittenNumber

    @property
    def text(self) -> str:
        return self.row[self.column]

    @property
    def separator(self) -> str:
        """The comma or the point between the digits of an ambiguous number."""
        return "," if re.search(r"\d[,\uff0c]\d", self.text) else "."

    def cite(self) -> str:
        return f"{quoted(self.text)} ({self.row.place(self.column)})"

    def error(self, cause: str) -> InputError:
        return self.row.error(self.column, f"{quoted(self.text)} {cause}")


class TableValues:
    """The values of the cells at some places of a table, looked up as `values[cell]`.

    Each distinct text is read once, since a large table repeats a few. The type of a cell is part
    of its key, as a workbook's stored 1.250 is certain and the same text is not.
    """

    def __init__(
        self,
        places: Iterable[Place],
        delimiter: str | None,
        source: Source,
        header_has_currency: bool = False,
    ) -> None:
        self._source = source
        self._values: dict[tuple[str, type], MarkedValue] = {("", str): MarkedValue(Fraction(0))}
        first_places: dict[tuple[str, type], Place] = {}
        for row, column in places:
            text = row[column]
            first_places.setdefault((text, type(text)), (row, column))
        first_empty = first_places.pop(("", str), None)
        #: The first empty cell, and the first of each kind of dash.
        self._blanks = [first_empty] if first_empty else []

        texts = [text for text, _ in first_places]
        scores = score_words(texts, source) if all(map(is_text, texts)) else {}
        if scores:
            for text in texts:
                self._values[text, type(text)] = MarkedValue(scores[fold(text)])
            return

        cells = [_parse(row, column, delimiter, source) for row, column in first_places.values()]
        _check_units(cells)
        separator = source.decimal or _infer_separator(
            cells, delimiter, header_has_currency, source
        )
        for key, cell in zip(first_places, cells, strict=True):
            self._values[key] = MarkedValue(_choose_value(cell, separator), cell.number.mark)
        self._blanks += [(cell.row, cell.column) for cell in cells if cell.number.is_dash]

    def __getitem__(self, cell: str) -> MarkedValue:
        return self._values[cell, type(cell)]

    def note_blanks(self) -> None:
        """Note the first empty cell or dash, if there is one."""
        if self._blanks:
            row, column = min(self._blanks, key=_reading_order)
            self._source.note(f"an empty cell or a dash is read as 0, first in {row.place(column)}")


def _reading_order(place: Place) -> tuple[int, int]:
    row, column = place
    return row.number, column


def _parse(row: Row, column: int, delimiter: str | None, source: Source) -> _NumberCell:
    """Parse a cell. Refuse it also if the delimiter or a guessed encoding may have changed it."""
    text = row[column]
    try:
        if delimiter in (",", " ") and SPLIT_THOUSANDS.match(text):
            raise InputError(
                f"{quoted(text)} looks like the end of a number such as "
                f"1{delimiter}{text[:3]} that has come apart: write plain digits"
            )
        if source.encoding_is_assumed and not text.isascii():
            is_garbled = text[0].isdigit() and not is_number(text)
            if is_garbled or any(sign in text for sign in FRACTION_SIGNS):
                raise InputError(f"{quoted(text)} depends on the code page: set the encoding")
        return _NumberCell(row, column, parse_number(text))
    except InputError as error:
        raise row.error(column, error) from None


def _check_units(cells: list[_NumberCell]) -> None:
    """Refuse two different units, and a plain number above 1 beside a percentage.

    Beside 40%, a plain 60 may have lost its sign. A plain 0 or 1 is what it says.
    """
    examples = {cell.number.unit: cell for cell in cells if cell.number.unit}
    for cell in cells:
        number = cell.number
        for unit, example in examples.items():
            if number.unit:
                clashes = unit != number.unit
            else:
                clashes = unit == "%" and max(number.by_point or 0, number.by_comma or 0) > 1
            if clashes:
                raise cell.error(f"and {example.cite()} are in different units")


def _infer_separator(
    cells: list[_NumberCell], delimiter: str | None, header_has_currency: bool, source: Source
) -> str | None:
    """Return the decimal separator, with a note. Return None if none is needed or none is found."""
    ambiguous = [cell for cell in cells if cell.number.is_ambiguous]
    if not ambiguous:
        return None
    proofs: dict[str, _NumberCell] = {}  # for each separator, the first cell that needs it
    for cell in cells:
        if cell.number.by_point is None:
            proofs.setdefault(",", cell)
        elif cell.number.by_comma is None:
            proofs.setdefault(".", cell)
    if len(proofs) == 2:
        return None

    has_money = header_has_currency or any(is_money(cell.number.unit) for cell in cells)
    written = {cell.separator for cell in ambiguous}
    points_in_csv = delimiter == "," and written == {"."}
    if proofs:
        separator, proof = proofs.popitem()
        if separator == "." == ambiguous[0].separator and not has_money:
            return separator  # 1.250 beside 0.5 is plain enough to need no note
        reason = f"as {proof.cite()} has a decimal {_SEPARATOR_NAMES[separator]}"
    elif has_money and len(written) == 1 and not (points_in_csv and _are_fine_prices(cells)):
        separator = "." if written == {","} else ","
        reason = "as money has no third decimal"
    elif points_in_csv:
        separator = "."
        reason = "as a comma-separated file has decimal points"
    else:
        return None
    example = ambiguous[0]
    value = example.number.value_with(separator)
    source.note(f"{example.cite()} is read as {_show(value)}, {reason}")
    return separator


def _are_fine_prices(cells: list[_NumberCell]) -> bool:
    """Whether every amount but 0 is like $3.499 or £1.250.

    Such prices exist. If all amounts are like that, a wrong reading only changes their scale.
    """
    return all(
        cell.number.unit in ("$", "£") and (cell.number.is_ambiguous or cell.number.by_point == 0)
        for cell in cells
    )


def _choose_value(cell: _NumberCell, separator: str | None) -> Fraction:
    """Return the reading with `separator`, or without one, the only reading."""
    number = cell.number
    if separator is None:
        if number.is_ambiguous:
            raise cell.error(
                f"is ambiguous: {_show(number.by_point)} with --decimal point, "
                f"{_show(number.by_comma)} with --decimal comma"
            )
        separator = "," if number.by_point is None else "."
    value = number.value_with(separator)
    if value is None:
        raise cell.error(f"is not a number with a decimal {_SEPARATOR_NAMES[separator]}")
    return value


def _show(value: Fraction | None) -> str:
    return f"{float(value or 0):.9g}"
