"""The rows and cells of a sheet, and how an option such as `--skip-rows` picks among them.

A cell is a stripped `str`, and an empty cell is "". Two subclasses keep what only a workbook knows
about a cell. Rows are numbered from 1, as the user sees them. Columns are indices from 0, and get
1 added in messages.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from subdiv.errors import InputError

_Line = TypeVar("_Line")
_NUMBER_OR_RANGE = re.compile(r"(?P<first>[0-9]{1,9})(?:-(?P<last>[0-9]{1,9}))?")


class StoredNumber(str):
    """A number that a workbook stores as a number, so that it can be read in one way only."""


class UnusableCell(str):
    """A workbook cell, such as a date, that can serve as a name but never as a value."""

    #: Why it is no value. In a message, this follows the text of the cell.
    cause: str

    @classmethod
    def because(cls, text: str, cause: str) -> "UnusableCell":
        cell = cls(text)
        cell.cause = cause
        return cell


@dataclass(slots=True, eq=False)
class Row:
    """One row of a sheet. Rows compare by identity, so that they can be keys."""

    #: The line of the file or the row of the sheet, counted from 1.
    number: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell]

    @property
    def extent(self) -> int:
        """The number of cells up to the last that is not empty."""
        extent = len(self.cells)
        while extent and not self.cells[extent - 1]:
            extent -= 1
        return extent

    def __getitem__(self, column: int) -> str:
        """Return the cell in a column. Past the end of the row, it is empty."""
        return self.cells[column] if column < len(self.cells) else ""

    def place(self, column: int) -> str:
        return f"row {self.number}, column {column + 1}"

    def error(self, column: int, cause: object) -> InputError:
        return InputError(f"{self.place(column)}: {cause}")


#: A cell, by its row and the index of its column. A plain tuple, as there may be millions.
Place = tuple[Row, int]


@dataclass(frozen=True)
class Sheet:
    """The rows that are not empty. A gap in their numbers shows where empty ones stood."""

    rows: list[Row]
    #: None for a workbook.
    delimiter: str | None = None


def comma_separated(item: str | int) -> list[str]:
    """Split an option's value at its commas."""
    parts = (part.strip() for part in str(item).split(","))
    return [part for part in parts if part]


def select(
    wanted: Iterable[str | int], numbered: Mapping[int, _Line], named: Callable[[str], list[_Line]]
) -> tuple[list[_Line], list[str]]:
    """Return the rows or columns that an option picks, and its items that pick none.

    An item is tried as a number or a range ("2-4") of `numbered`, then as a name, which `named`
    looks up. Only if both fail is it split at its commas, since a name may hold a comma.
    """

    def matches(text: str) -> list[_Line]:
        span = _NUMBER_OR_RANGE.fullmatch(text)
        if not span:
            return named(text)
        first = int(span["first"])
        last = int(span["last"] or first)
        return [line for number, line in numbered.items() if first <= number <= last] or named(text)

    found, missing = [], []
    for item in wanted:
        whole = str(item).strip()
        texts = [whole] if matches(whole) else comma_separated(item)
        for text in texts:
            lines = matches(text)
            found += lines
            if not lines:
                missing.append(text)
    return found, missing
