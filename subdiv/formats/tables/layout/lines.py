"""The record that the steps of `layout` fill in: the lines of a table, and the role of each.

Most rules hold for rows and columns alike, so both are *lines*: a row is its `Row`, and a column
its index. The lines that run the other way are the *crossing* lines.
"""

from collections.abc import Iterable, Sequence
from enum import Enum, auto
from typing import cast

from subdiv.errors import InputError
from subdiv.formats.categories import is_bid
from subdiv.formats.divisibility import has_mark
from subdiv.formats.names import Axes, fold, quoted
from subdiv.formats.source import AGENTS_DOWN, Source
from subdiv.formats.tables.cells import Place, Row, Sheet, comma_separated
from subdiv.formats.tables.numbers import is_text

Line = Row | int

#: The third shape of a table, beside AGENTS_DOWN and GOODS_DOWN.
LONG = "long"
#: Telling headings are looked for among this many lines from the edge. There may be 100,000.
LEADING_LINES = 50


class Role(Enum):
    #: In a wide table, the values of one agent or good. In a long one, the column of their names.
    AGENT = auto()
    GOOD = auto()
    #: The header, and the column of names of a wide table.
    NAMES = auto()
    DIVISIBLE = auto()
    #: A long table's rows, and its column of numbers.
    ENTRY = auto()
    VALUE = auto()
    # Lines with the other roles are skipped.
    UNWANTED = auto()
    IDENTIFIER = auto()
    TIMESTAMP = auto()
    EMAIL = auto()
    REMARK = auto()
    ENTITLEMENT = auto()
    SUMMARY = auto()


class TableLayout:
    """What is known so far of a table's shape. A line with no role yet is *open*."""

    def __init__(self, sheet: Sheet, source: Source, instance_names: Axes | None) -> None:
        self.source = source
        self.delimiter = sheet.delimiter
        #: For the table of an allocation, the agents and the goods of its instance.
        self.instance_names = instance_names
        self.rows = sheet.rows
        #: The first row, whether or not it proves to be a header, and the rows below it.
        self.top = sheet.rows[0]
        self.body = sheet.rows[1:]
        #: The columns that are not empty.
        self.columns = sorted(
            {column for row in sheet.rows for column, cell in enumerate(row.cells) if cell}
        )
        #: The column that the option `agent_column` picks.
        self.chosen_column: int | None = None
        #: The folded names of the option `keep`. Each item counts whole, and split at its commas.
        self.kept = {
            fold(name) for item in source.keep for name in [str(item), *comma_separated(item)]
        }

        self.roles: dict[Line, Role] = {}
        #: AGENTS_DOWN, GOODS_DOWN or LONG.
        self.shape = AGENTS_DOWN
        self.header: Row | None = None
        self.name_column: int | None = None
        self._doubted: set[Line] = set()

    @property
    def is_allocation(self) -> bool:
        return self.instance_names is not None

    def lines(self, role: Role) -> list[Line]:
        """Return the lines that have this role, rows first."""
        lines: list[Line] = [*self.rows, *self.columns]
        return [line for line in lines if self.roles.get(line) is role]

    def open_columns(self) -> list[int]:
        return [column for column in self.columns if column not in self.roles]

    def open_rows(self) -> list[Row]:
        return [row for row in self.rows if row not in self.roles]

    def name_place(self, line: Line) -> Place | None:
        """Return where the name of a row or the heading of a column stands, if it has one."""
        if isinstance(line, Row):
            return None if self.name_column is None else (line, self.name_column)
        return (self.header, line) if self.header else None

    def name(self, line: Line) -> str:
        """Return the name of a row or the heading of a column, or "" if it has none."""
        place = self.name_place(line)
        if place is None:
            return ""
        row, column = place
        return row[column]

    def under(self, column: int) -> list[str]:
        """Return the cells of a column below the top row, without the empty ones."""
        cells = (row[column] for row in self.body)
        return [cell for cell in cells if cell]

    def holds_text(self, column: int) -> bool:
        """Whether a column has text below the top row, and nothing else."""
        cells = self.under(column)
        return bool(cells) and all(map(is_text, cells))

    def holds_bids(self, column: int) -> bool:
        """Whether a column is one of several that hold yes, maybe and no."""
        cells = self.under(column)
        return bool(cells) and all(map(is_bid, cells)) and sum(map(is_bid, self.body[0].cells)) > 1

    def holds_names(self, column: int) -> bool:
        return self.holds_text(column) and not self.holds_bids(column)

    def has_marks(self, line: Line) -> bool:
        """Whether a `div` or an `ind` shows that a line of a wide table holds values."""
        crossing: Sequence[Line] = self.open_columns() if isinstance(line, Row) else self.body
        return any(map(has_mark, cells_of(line, crossing)))

    def is_kept(self, name: str) -> bool:
        """Whether the user, or the instance of an allocation, says that this is a name."""
        known = self.instance_names
        if known is not None and (name in known.agents or name in known.goods):
            return True
        return fold(name) in self.kept

    def role_of_values(self, line: Line) -> Role:
        """Return what a line of a wide table is, if it holds values."""
        rows_are_agents = self.shape == AGENTS_DOWN
        return Role.AGENT if isinstance(line, Row) == rows_are_agents else Role.GOOD

    def cite(self, line: Line) -> str:
        """Refer to a line in a message, as in "column 4 ('Total')"."""
        where = f"row {line.number}" if isinstance(line, Row) else f"column {line + 1}"
        name = self.name(line)
        return f"{where} ({quoted(name)})" if name else where

    def doubt(self, line: Line, reason: str) -> None:
        """Note why a line that stays may hold no values. Only its first reason is given."""
        if line in self._doubted:
            return
        self._doubted.add(line)
        kind = "an agent" if self.role_of_values(line) is Role.AGENT else "a good"
        self.source.note(
            f"{self.cite(line)} is read as {kind}, though {reason}; if it is none, use "
            f"{skip_option(line)}"
        )

    def error(self, line: Line, cause: str) -> InputError:
        """Return an error that points at the name of a line."""
        row, column = self.name_place(line) or crossing_place(line, self.top)
        return row.error(column, cause)

    def entitlements_error(self, line: Line) -> InputError:
        hint = "" if self.shape == LONG else ", or --keep if this is a good"
        return self.error(
            line,
            f"{quoted(self.name(line))} gives the agents unequal entitlements, but here all agents "
            f"have equal entitlements. Use {skip_option(line)} to divide equally{hint}",
        )


def crossing_place(one: Line, other: Line) -> Place:
    """Return the place where a row and a column cross, given in either order."""
    return (one, other) if isinstance(one, Row) else (other, one)  # type: ignore[return-value]


def cells_of(line: Line, crossing: Iterable[Line]) -> list[str]:
    """Return the cells in which a row crosses these columns, or a column these rows."""
    if isinstance(line, Row):
        return [line[column] for column in cast(Iterable[int], crossing)]
    return [row[line] for row in cast(Iterable[Row], crossing)]


def filled_cells_of(line: Line, crossing: Iterable[Line]) -> list[str]:
    return [cell for cell in cells_of(line, crossing) if cell]


def skip_option(line: Line) -> str:
    """Return the command-line option that skips a line."""
    return f"--skip-rows {line.number}" if isinstance(line, Row) else f"--skip-columns {line + 1}"


def has_repeats(items: Sequence[object]) -> bool:
    return len(set(items)) < len(items)
