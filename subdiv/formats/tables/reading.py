"""Run the stages of the table reader, and gather the names and values, agent by good.

Nothing is guessed here: `layout` has given each row and column its role. What is left is to read
the cells where they cross, and to refuse a missing or repeated name.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass

from subdiv.errors import InputError
from subdiv.formats.categories import is_bid
from subdiv.formats.divisibility import combine_mark_and_flag, read_flag
from subdiv.formats.limits import check_size
from subdiv.formats.names import Axes, check_name, note_gaps, quoted, unify
from subdiv.formats.source import AGENTS_DOWN, GOODS_DOWN, LoadedInstance, Source, at
from subdiv.formats.tables.cells import Place, Row, Sheet
from subdiv.formats.tables.delimited import read_delimited
from subdiv.formats.tables.framing import frame
from subdiv.formats.tables.layout import find_layout
from subdiv.formats.tables.layout.lines import (
    LEADING_LINES,
    LONG,
    Line,
    Role,
    TableLayout,
    cells_of,
    crossing_place,
    skip_option,
)
from subdiv.formats.tables.numbers import is_number, names_currency
from subdiv.formats.tables.values import SPLIT_THOUSANDS, MarkedValue, TableValues
from subdiv.formats.written_table import note_totals, read_written
from subdiv.model.instance import Instance
from subdiv.model.matrices import Names
from subdiv.text.escaping import unshield

_SHAPES = {
    AGENTS_DOWN: f"a table with agents down and goods across (--orientation {GOODS_DOWN} turns it)",
    GOODS_DOWN: f"a table with goods down and agents across (--orientation {AGENTS_DOWN} turns it)",
    LONG: "a long table, with a row for each agent and good",
}


@dataclass(frozen=True)
class Table:
    """What a wide or a long table says, in one form for instances and allocations alike."""

    #: Agent by good, with None where a long table has no row.
    entries: Sequence[Sequence[MarkedValue | None]]
    #: None if the table does not name them.
    agents: Names | None
    goods: Names | None
    #: AGENTS_DOWN, GOODS_DOWN or LONG.
    shape: str

    @property
    def has_marks(self) -> bool:
        """Whether any entry is said to be divisible or indivisible."""
        return any(entry and entry.mark is not None for row in self.entries for entry in row)


def load(source: Source) -> LoadedInstance:
    written = None if source.has_layout else read_written(source.read_bytes())
    if written is not None:
        note_totals(written, source)
        return LoadedInstance(written, bool(written.goods), layout=_SHAPES[AGENTS_DOWN])
    table = read_table(source)
    instance = Instance(
        [[entry.value if entry else 0 for entry in row] for row in table.entries],
        [[bool(entry and entry.mark) for entry in row] for row in table.entries],
        agents=table.agents,
        goods=table.goods,
    )
    note_gaps([[entry is not None for entry in row] for row in table.entries], instance, source)
    return LoadedInstance(instance, table.has_marks, layout=_SHAPES[table.shape])


def read_sheet(source: Source) -> tuple[Sheet, str | None]:
    """Return the cells, and the name of their sheet if they come from a workbook."""
    if source.path.suffix.lower() != ".xlsx":
        return read_delimited(source), None
    from subdiv.formats.tables.workbook import read_workbook  # openpyxl is slow to import

    return read_workbook(source)


def read_table(source: Source, instance_names: Axes | None = None) -> Table:
    """Read the table of an instance or, given the names of its instance, of an allocation."""
    sheet, title = read_sheet(source)
    with at(f"sheet {quoted(title)}") if title else nullcontext():
        sheet = frame(sheet, source, is_allocation=instance_names is not None)
        layout = find_layout(sheet, source, instance_names)
        return _read_long(layout) if layout.shape == LONG else _read_wide(layout)


def _read_wide(layout: TableLayout) -> Table:
    agents = layout.lines(Role.AGENT)
    goods = layout.lines(Role.GOOD)
    if not agents or (layout.shape == GOODS_DOWN and not goods):
        raise InputError("there is a header but no row of values")
    check_size(len(agents), len(goods))
    good_names = _names_of_lines(layout, goods, "good")
    agent_names = _names_of_lines(layout, agents, "agent")
    if layout.shape == AGENTS_DOWN:
        values = _read_values(layout, rows=agents, columns=goods)
    else:
        values = _read_values(layout, rows=goods, columns=agents)
    entries = [[values[cell] for cell in cells_of(agent, goods)] for agent in agents]
    for flag_line in layout.lines(Role.DIVISIBLE):
        flags = [crossing_place(flag_line, good) for good in goods]
        entries = [list(map(_with_flag, of_agent, flags)) for of_agent in entries]
    return Table(entries, agent_names, good_names, layout.shape)


def _names_of_lines(layout: TableLayout, lines: list[Line], kind: str) -> Names | None:
    """Return the names of the agents or the goods of a wide table, or None if it has none."""
    first_places: dict[str, str] = {}
    for line in lines:
        place = layout.name_place(line)
        if place is None:
            return None
        row, column = place
        name = _read_name(row, column, kind)
        if name in first_places:
            cause = f"duplicate {kind} name {quoted(name)}, also in {first_places[name]}"
            raise row.error(column, cause)
        first_places[name] = row.place(column)
    return tuple(first_places)


def _read_long(layout: TableLayout) -> Table:
    rows = [row for row in layout.rows if layout.roles[row] is Role.ENTRY]
    if not rows:
        raise InputError("there is a header but no row of values")
    column_of = {role: line for line, role in layout.roles.items() if isinstance(line, int)}
    agent_column = column_of[Role.AGENT]
    good_column = column_of[Role.GOOD]
    value_column = column_of[Role.VALUE]

    written_agents, written_goods = [], []
    for row in rows:
        written_agents.append(_read_name(row, agent_column, "agent"))
        written_goods.append(_read_name(row, good_column, "good"))
    agent_of_row = _unify_column(written_agents, written_goods, layout.source)
    good_of_row = _unify_column(written_goods, agent_of_row, layout.source)
    agents = tuple(dict.fromkeys(agent_of_row))
    goods = tuple(dict.fromkeys(good_of_row))
    check_size(len(agents), len(goods))

    values = _read_values(layout, rows, [value_column])
    given: dict[tuple[str, str], MarkedValue] = {}
    first_rows: dict[tuple[str, str], Row] = {}
    for row, pair in zip(rows, zip(agent_of_row, good_of_row, strict=True), strict=True):
        first = first_rows.setdefault(pair, row)
        if first is not row:
            agent = quoted(unshield(row[agent_column]))
            good = quoted(unshield(row[good_column]))
            cause = f"duplicate entry for {agent} and {good}, also in row {first.number}"
            raise row.error(good_column, cause)
        given[pair] = values[row[value_column]]
        if Role.DIVISIBLE in column_of:
            given[pair] = _with_flag(given[pair], (row, column_of[Role.DIVISIBLE]))
    entries = [[given.get((agent, good)) for good in goods] for agent in agents]
    return Table(entries, agents, goods, LONG)


def _unify_column(names: list[str], beside: list[str], source: Source) -> list[str]:
    """Respell a column of a long table, so that "House" and "house" are one name.

    They stay two names if both stand beside the same name of the other column.
    """
    groups = defaultdict(list)
    for name, other in zip(names, beside, strict=True):
        groups[other].append(name)
    # These come first, so that the spelling that wins is the first in the file.
    singles = [[name] for name in dict.fromkeys(names)]
    unified = unify([*singles, *groups.values()], source)
    return [unified[name] for name in names]


def _read_values(layout: TableLayout, rows: Sequence[Line], columns: Sequence[Line]) -> TableValues:
    """Read the cells in which these rows and columns cross."""
    header = layout.header.cells[:LEADING_LINES] if layout.header else []
    cells = (cell for row in rows for cell in cells_of(row, columns))
    if len(header) > 1 and all(map(is_bid, header[1:])) and all(map(is_bid, cells)):
        raise InputError("a table of bids needs a header with the names of the goods")
    places = (crossing_place(row, column) for row in rows for column in columns)
    has_currency = any(map(names_currency, header))
    try:
        values = TableValues(places, layout.delimiter, layout.source, has_currency)
    except InputError as error:
        suspects = _lines_without_values(columns, rows) + _lines_without_values(rows, columns)
        if layout.shape == LONG or len(suspects) != 1:
            raise
        hint = f"if {layout.cite(suspects[0])} holds no values, use {skip_option(suspects[0])}"
        raise InputError(f"{error}; {hint}") from None
    if not layout.is_allocation:  # there, an empty cell is the usual way to write 0
        values.note_blanks()
    return values


def _lines_without_values(lines: Sequence[Line], crossing: Sequence[Line]) -> list[Line]:
    if len(crossing) < 2:  # one faulty cell says nothing about its line
        return []
    return [line for line in lines if not any(map(_is_plain_value, cells_of(line, crossing)))]


def _is_plain_value(cell: str) -> bool:
    """Whether a cell is empty or a number, and not a word or an identifier such as 007."""
    return not cell or (is_number(cell) and not SPLIT_THOUSANDS.match(cell))


def _with_flag(entry: MarkedValue, flag_place: Place) -> MarkedValue:
    """Mark an entry by its cell of the line `divisible`, unless that is empty."""
    row, column = flag_place
    if not row[column]:
        return entry
    try:
        return MarkedValue(entry.value, combine_mark_and_flag(entry.mark, read_flag(row[column])))
    except InputError as error:
        raise row.error(column, error) from None


def _read_name(row: Row, column: int, kind: str) -> str:
    if not row[column]:
        raise row.error(column, f"the {kind} has no name")
    with at(row.place(column)):
        return check_name(unshield(row[column]))
