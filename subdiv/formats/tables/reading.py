"""Read the names and the numbers of a table, once each row and column has its role."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass

from subdiv.errors import InputError
from subdiv.formats.categories import is_bid
from subdiv.formats.divisibility import agree, read_flag
from subdiv.formats.limits import check_size
from subdiv.formats.names import NameIndex, check_name, note_gaps, quoted, unify
from subdiv.formats.source import AGENTS_DOWN, GOODS_DOWN, LoadedInstance, Source, at
from subdiv.formats.tables.cells import Place, Row, Sheet
from subdiv.formats.tables.delimited import read_delimited
from subdiv.formats.tables.framing import frame
from subdiv.formats.tables.layout import (
    LONG,
    Line,
    Role,
    TableLayout,
    cells_of,
    find_layout,
    meeting,
    skip_option,
)
from subdiv.formats.tables.numbers import (
    SPLIT_THOUSANDS,
    Marked,
    TableNumbers,
    is_number,
    names_currency,
    note_blanks,
)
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
class Entries:
    """What a wide or a long table says, in one form for instances and allocations alike."""

    #: Agent by good, with None where a long table has no row.
    cells: list[list[Marked | None]]
    agents: Names | None
    goods: Names | None
    shape: str


def load(source: Source) -> LoadedInstance:
    if not source.has_layout and (instance := read_written(source.read_bytes())):
        note_totals(instance, source)
        return LoadedInstance(instance, bool(instance.goods), layout=_SHAPES[AGENTS_DOWN])
    table = read_table(source)
    instance = Instance(
        [[cell[0] if cell else 0 for cell in row] for row in table.cells],
        [[bool(cell and cell[1]) for cell in row] for row in table.cells],
        agents=table.agents,
        goods=table.goods,
    )
    note_gaps([[bool(cell) for cell in row] for row in table.cells], instance, source)
    is_marked = any(cell and cell[1] is not None for row in table.cells for cell in row)
    return LoadedInstance(instance, is_marked, layout=_SHAPES[table.shape])


def read_sheet(source: Source) -> tuple[Sheet, str | None]:
    """The cells, and the name of their sheet if they come from a workbook."""
    if source.path.suffix.lower() != ".xlsx":
        return read_delimited(source), None
    from subdiv.formats.tables.workbook import read_workbook  # openpyxl is slow to import

    return read_workbook(source)


def read_table(source: Source, names: tuple[NameIndex, NameIndex] | None = None) -> Entries:
    """For a table of shares, `names` are the agents and the goods of its instance."""
    sheet, title = read_sheet(source)
    with at(f"sheet {quoted(title)}") if title else nullcontext():
        sheet = frame(sheet, source, of_shares=names is not None)
        layout = find_layout(sheet, source, names)
        return _read_long(layout, sheet) if layout.shape == LONG else _read_wide(layout, sheet)


def _read_wide(layout: TableLayout, sheet: Sheet) -> Entries:
    agents, goods = layout.lines(Role.AGENT), layout.lines(Role.GOOD)
    if not agents or (layout.shape == GOODS_DOWN and not goods):
        raise InputError("there is a header but no row of values")
    check_size(len(agents), len(goods))
    good_names, agent_names = _names(layout, goods, "good"), _names(layout, agents, "agent")
    rows, columns = (agents, goods) if layout.shape == AGENTS_DOWN else (goods, agents)
    numbers = _numbers(rows, columns, layout, sheet)
    cells: list[list[Marked | None]] = [
        [numbers[cell] for cell in cells_of(agent, goods)] for agent in agents
    ]
    for flags in layout.lines(Role.DIVISIBLE):
        for entries in cells:
            entries[:] = (
                entry and _flagged(entry, meeting(flags, good))
                for entry, good in zip(entries, goods, strict=True)
            )
    return Entries(cells, agent_names, good_names, layout.shape)


def _names(layout: TableLayout, lines: list[Line], kind: str) -> Names | None:
    places = [layout.name_place(line) for line in lines]
    first: dict[str, Place] = {}
    for row, column in filter(None, places):
        name = _read_name(row, column, kind)
        if name in first:
            earlier = first[name][0].place(first[name][1])
            raise row.error(column, f"duplicate {kind} name {quoted(name)}, also in {earlier}")
        first[name] = row, column
    return tuple(first) if all(places) else None


def _read_long(layout: TableLayout, sheet: Sheet) -> Entries:
    body = [row for row in layout.rows if layout.roles[row] is Role.ENTRY]
    if not body:
        raise InputError("there is a header but no row of values")
    at_column = {layout.roles[column]: column for column in layout.columns}
    agent_column, good_column, value_column = map(
        at_column.__getitem__, (Role.AGENT, Role.GOOD, Role.VALUE)
    )
    pairs = [
        (_read_name(row, agent_column, "agent"), _read_name(row, good_column, "good"))
        for row in body
    ]
    agent_names = _unify_column(pairs, layout.source)
    good_names = _unify_column([(good, agent_names[agent]) for agent, good in pairs], layout.source)
    agents, goods = (
        {name: index for index, name in enumerate(dict.fromkeys(names.values()))}
        for names in (agent_names, good_names)
    )
    check_size(len(agents), len(goods))
    numbers = _numbers(body, [value_column], layout, sheet)
    cells: list[list[Marked | None]] = [[None] * len(goods) for _ in agents]
    first_rows: dict[tuple[int, int], int] = {}
    for row, (agent, good) in zip(body, pairs, strict=True):
        pair = agents[agent_names[agent]], goods[good_names[good]]
        if (earlier := first_rows.setdefault(pair, row.number)) != row.number:
            cause = f"duplicate entry for {quoted(agent)} and {quoted(good)}, also in row {earlier}"
            raise row.error(good_column, cause)
        entry = numbers[row[value_column]]
        if Role.DIVISIBLE in at_column:
            entry = _flagged(entry, (row, at_column[Role.DIVISIBLE]))
        cells[pair[0]][pair[1]] = entry
    return Entries(cells, tuple(agents), tuple(goods), LONG)


def _unify_column(pairs: list[tuple[str, str]], source: Source) -> dict[str, str]:
    """Unify the first names of the pairs. Two spellings beside one second name are two names."""
    groups = defaultdict(list)
    for name, other in pairs:
        groups[other].append(name)
    in_order = [[name] for name in dict.fromkeys(name for name, _ in pairs)]
    return unify([*in_order, *groups.values()], source)


def _numbers(
    rows: Sequence[Line], columns: Sequence[Line], layout: TableLayout, sheet: Sheet
) -> TableNumbers:
    places = (meeting(row, column) for row in rows for column in columns)
    header = layout.header.cells[:50] if layout.header else []
    are_bids = (is_bid(cell) for row in rows for cell in cells_of(row, columns))
    if len(header) > 1 and all(map(is_bid, header[1:])) and all(are_bids):
        raise InputError("a table of bids needs a header with the names of the goods")
    is_money = any(map(names_currency, header))
    try:
        numbers = TableNumbers(places, sheet, layout.source, is_money)
    except InputError as error:
        worded = [
            line
            for lines, crossing in ((columns, rows), (rows, columns))
            for line in (lines if len(crossing) > 1 and layout.shape != LONG else ())
            if not any(map(_is_plain_value, cells_of(line, crossing)))
        ]
        if len(worded) != 1:
            raise
        hint = f"if {layout.cite(worded[0])} holds no values, use {skip_option(worded[0])}"
        raise InputError(f"{error}; {hint}") from None
    if not layout.known:  # in an allocation, an empty cell is the usual way to write 0
        note_blanks(numbers, layout.source)
    return numbers


def _is_plain_value(cell: str) -> bool:
    """False for words, and for an identifier such as 007."""
    return not cell or (is_number(cell) and not SPLIT_THOUSANDS.match(cell))


def _flagged(entry: Marked, flag: Place) -> Marked:
    row, column = flag
    try:
        return (entry[0], agree(entry[1], read_flag(row[column]))) if row[column] else entry
    except InputError as error:
        raise row.error(column, error) from None


def _read_name(row: Row, column: int, kind: str) -> str:
    if not row[column]:
        raise row.error(column, f"the {kind} has no name")
    with at(row.place(column)):
        return check_name(unshield(row[column]))
