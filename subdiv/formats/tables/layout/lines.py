"""The lines of a table, which are its rows and columns, and the role of each."""

from collections.abc import Iterable, Sequence
from enum import Enum
from typing import cast

from subdiv.errors import InputError
from subdiv.formats.categories import is_bid
from subdiv.formats.names import NameIndex, fold, quoted
from subdiv.formats.source import AGENTS_DOWN, Source
from subdiv.formats.tables.cells import Place, Row, Sheet, alternatives
from subdiv.formats.tables.numbers import has_mark, is_text

#: A row, or the index of a column.
Line = Row | int


class Role(Enum):
    #: In a wide table, the values of one agent or good. In a long one, the column of their names.
    AGENT = "agent"
    GOOD = "good"
    #: The header, and the column of names of a wide table.
    NAMES = "names"
    DIVISIBLE = "divisible"
    #: A long table's rows, and its column of numbers.
    ENTRY = "entry"
    VALUE = "value"
    # The rest are skipped, with these words in the note.
    UNWANTED = "as asked"
    IDENTIFIER = "as identifiers"
    TIMESTAMP = "as timestamps"
    EMAIL = "as email addresses"
    REMARK = "as neither names nor values"
    ENTITLEMENT = "as entitlements, which are equal"
    SUMMARY = "as totals or averages"


LONG = "long"

#: Headings of names and of long tables are looked for this far from the left.
LEADING_COLUMNS = 50


class TableLayout:
    """The role of each line of a table. A line with no role yet is open."""

    def __init__(
        self, sheet: Sheet, source: Source, known: tuple[NameIndex, NameIndex] | None
    ) -> None:
        self.source, self.delimiter = source, sheet.delimiter
        #: For a table of shares, the agents and the goods of its instance.
        self.known = known
        self.rows = sheet.rows
        self.top, *self.body = sheet.rows
        self.columns = sorted({c for row in sheet.rows for c, cell in enumerate(row.cells) if cell})
        self.roles: dict[Line, Role] = {}
        #: AGENTS_DOWN, GOODS_DOWN or LONG.
        self.shape = AGENTS_DOWN
        self.header: Row | None = None
        self.name_column: int | None = None
        self._doubted: set[Line] = set()
        self.kept = {fold(name) for item in source.keep for name in alternatives(item)}

    def lines(self, role: Role) -> list[Line]:
        lines: list[Line] = [*self.rows, *self.columns]
        return [line for line in lines if self.roles.get(line) is role]

    def name_place(self, line: Line) -> Place | None:
        """Where the heading or name of a line stands, if it has one."""
        if isinstance(line, Row):
            return None if self.name_column is None else (line, self.name_column)
        return (self.header, line) if self.header else None

    def name(self, line: Line) -> str:
        place = self.name_place(line)
        return place[0][place[1]] if place else ""

    def cite(self, line: Line) -> str:
        where = f"row {line.number}" if isinstance(line, Row) else f"column {line + 1}"
        return f"{where} ({quoted(name)})" if (name := self.name(line)) else where

    def open_columns(self) -> list[int]:
        return [column for column in self.columns if column not in self.roles]

    def open_rows(self) -> list[Row]:
        return [row for row in self.rows if row not in self.roles]

    def under(self, column: int) -> list[str]:
        """The cells of a column below the top row, without the empty ones."""
        return [cell for row in self.body if (cell := row[column])]

    def holds_text(self, column: int) -> bool:
        cells = self.under(column)
        return bool(cells) and all(map(is_text, cells))

    def holds_bids(self, column: int) -> bool:
        """Whether it is one of several columns of yes, maybe and no."""
        cells = self.under(column)
        return bool(cells) and all(map(is_bid, cells)) and sum(map(is_bid, self.body[0].cells)) > 1

    def has_marks(self, line: Line) -> bool:
        """Whether a `div` or an `ind` shows that a line of a wide table holds values."""
        crossing: Sequence[Line] = self.open_columns() if isinstance(line, Row) else self.body
        return any(map(has_mark, cells_of(line, crossing)))

    def is_kept(self, name: str) -> bool:
        """Whether the user, or the instance of an allocation, says that this is a name."""
        return fold(name) in self.kept or any(name in names for names in self.known or ())

    def role_of_values(self, line: Line) -> Role:
        """What a line of a wide table is, if it holds values."""
        return Role.AGENT if isinstance(line, Row) == (self.shape == AGENTS_DOWN) else Role.GOOD

    def doubt(self, line: Line, reason: str) -> None:
        """Note why a line may hold no values. Only the first reason is given."""
        if line in self._doubted:
            return
        self._doubted.add(line)
        kind = "an agent" if self.role_of_values(line) is Role.AGENT else "a good"
        self.source.note(
            f"{self.cite(line)} is read as {kind}, though {reason}; if it is none, use "
            f"{skip_option(line)}"
        )

    def refuse_entitlements(self, line: Line) -> InputError:
        hint = "" if self.shape == LONG else ", or --keep if this is a good"
        return self.error(
            line,
            f"{quoted(self.name(line))} gives the agents unequal entitlements, but here all agents "
            f"have equal entitlements. Use {skip_option(line)} to divide equally{hint}",
        )

    def error(self, line: Line, cause: str) -> InputError:
        row, column = self.name_place(line) or meeting(line, self.top)
        return row.error(column, cause)


def meeting(one: Line, other: Line) -> Place:
    """The place where a row and a column meet, given in either order."""
    return (one, other) if isinstance(one, Row) else (other, one)  # type: ignore[return-value]


def cells_of(line: Line, crossing: Iterable[Line]) -> list[str]:
    """The cells in which a row meets these columns, or a column these rows."""
    if isinstance(line, Row):
        return [line[column] for column in cast(Iterable[int], crossing)]
    return [row[line] for row in cast(Iterable[Row], crossing)]


def skip_option(line: Line) -> str:
    return f"--skip-rows {line.number}" if isinstance(line, Row) else f"--skip-columns {line + 1}"


def has_repeats(items: Sequence[object]) -> bool:
    return len(set(items)) < len(items)
