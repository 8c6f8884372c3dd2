"""Where are the header and the column of names of a wide table? It may lack either.

The first of these that applies gives the column of names:

1. The option `agent_column`.
2. A heading such as "Agent", "Name" or "Item" (`_headed_names`). The top row is then the header.
3. Words above the side columns, which show that the top row is a header. The names are then the
   first open column if that is text, or else one of the side columns (`_names_under_header`).
4. The cells alone (`_names_by_cells`). The top row is a header, and the first column holds names,
   if its other cells are text. Text among numbers is refused. An empty *corner*, which is the top
   left cell, makes both of them names.

In this example the corner makes 101 and 102 the goods, and 7 and 9 the agents. With "5" in its
place, there would be three agents and three goods::

    agent,101,102
    7,6,4
    9,7,3

Where numbers are read as values but could be names, or the other way round, a note says so.
"""

import re

from subdiv.formats.categories import is_bid
from subdiv.formats.names import fold, keyword, quoted
from subdiv.formats.tables import headings
from subdiv.formats.tables.cells import Place
from subdiv.formats.tables.headings import Topic, topic_of
from subdiv.formats.tables.layout.lines import LEADING_LINES, Role, TableLayout
from subdiv.formats.tables.layout.side_columns import (
    DATE_AND_TIME,
    EMAIL,
    LONGEST_TIMESTAMP,
    counts_up,
    look_like_identifiers,
)
from subdiv.formats.tables.numbers import is_meant_as_value, is_number, is_text

_SECONDS = re.compile(r"\d:\d\d:(?!00)\d\d")
_CORNER_FIX = "write `agent` in the top left cell"


def find_names(layout: TableLayout) -> None:
    """Set the header and the column of names, and skip other lines that only label the table."""
    has_header, name_column = _locate_names(layout)
    if has_header:
        layout.header = layout.top
        layout.roles[layout.top] = Role.NAMES
    if name_column is not None:
        layout.name_column = name_column
        layout.roles[name_column] = Role.NAMES
        if has_header and layout.body:
            _skip_further_names(layout, name_column)
            _skip_second_header(layout, name_column)


def _locate_names(layout: TableLayout) -> tuple[bool, int | None]:
    """Return whether the top row is a header, and the column of names if there is one."""
    top = layout.top
    columns = layout.open_columns()
    side_columns = [
        column for column in layout.columns if layout.roles.get(column) not in (None, Role.UNWANTED)
    ]
    has_side_heading = any(_is_side_heading(top[column]) for column in side_columns)
    top_has_values = any(is_meant_as_value(top[column]) for column in columns)
    may_be_header = has_side_heading or not top_has_values

    if layout.chosen_column is not None:
        corner = top[layout.chosen_column]
        option = str(layout.source.agent_column)
        is_chosen_by_heading = is_text(corner) and fold(corner) == fold(option)
        is_heading = is_chosen_by_heading or not corner or headings.surely_names_agents(corner)
        return may_be_header or is_heading, layout.chosen_column

    name_column = _headed_names(layout, columns, may_be_header) if columns else None
    if name_column is not None:
        corner = top[name_column]
        others = [top[column] for column in columns if column != name_column]
        are_numbers = others and not has_side_heading and not any(map(is_text, others))
        if are_numbers and keyword(corner) != "agent":
            layout.source.note(
                f"row {top.number} is read as a header of numbered goods; if {quoted(corner)} is "
                f"an agent, add a header and {_CORNER_FIX}"
            )
        return True, name_column
    if has_side_heading or not columns:
        return True, _names_under_header(layout, columns)
    return _names_by_cells(layout, columns)


def _is_side_heading(cell: str) -> bool:
    """Whether the top cell of a side column is its heading, and not its first entry."""
    is_entry = EMAIL.fullmatch(cell) or DATE_AND_TIME.fullmatch(cell[:LONGEST_TIMESTAMP])
    return is_text(cell) and not is_entry


def _headed_names(layout: TableLayout, columns: list[int], may_be_header: bool) -> int | None:
    """Return the column of names that the top row points to, if it points to one.

    That is a column of text under a heading for names, at best with no name twice; else a second
    column of text beside row numbers; else a first column of numbers under such a heading.
    """
    top = layout.top
    first = columns[0]
    headed = [
        column
        for column in dict.fromkeys(columns[:LEADING_LINES] + columns[-1:])
        if headings.surely_names_agents(top[column])
        or (column == first and headings.surely_names_goods(top[column]))
        or (may_be_header and headings.heads_names(top[column]))
    ]
    with_text = [
        column
        for column in headed
        if any(map(is_text, layout.under(column))) and not layout.holds_bids(column)
    ]
    for column in with_text:
        if len(set(layout.under(column))) == len(layout.body):
            return column
    if with_text:
        return with_text[0]

    cells = layout.under(first)
    has_row_numbers = may_be_header and (counts_up(cells) or look_like_identifiers(cells))
    if has_row_numbers and len(columns) > 2 and layout.holds_names(columns[1]):
        return columns[1]

    corner = top[first]
    if first not in headed or fold(corner) in layout.kept:
        return None
    is_sure = headings.surely_names_agents(corner) or keyword(corner) in ("item", "good")
    if is_sure and Role.IDENTIFIER not in layout.roles.values():
        return first
    # Under "room" or "gift", five digits may well be a value.
    if len(cells) > 2 and (counts_up(cells) or look_like_identifiers(cells, digits=7)):
        return first
    return None


def _names_under_header(layout: TableLayout, columns: list[int]) -> int | None:
    """Return the first open column if it is text, or else the side column that names best."""
    if columns and layout.holds_names(columns[0]):
        return columns[0]

    def columns_of(role: Role) -> list[int]:
        return [column for column in layout.columns if layout.roles.get(column) is role]

    identifiers = columns_of(Role.IDENTIFIER)
    # "Student ID" says whose identifiers these are, and "ID" does not.
    owned = [column for column in identifiers if headings.heads_names(layout.top[column])]
    emails = [
        column for column in columns_of(Role.EMAIL) if len(layout.under(column)) == len(layout.body)
    ]
    # Dates and times without seconds are more likely time slots than a form's timestamps.
    slots = [
        column
        for column in columns_of(Role.TIMESTAMP)
        if keyword(layout.top[column]) != "timestamp"
        and not any(map(_SECONDS.search, layout.under(column)))
    ]
    best_first = owned + emails + identifiers + slots
    return best_first[0] if best_first else None


def _names_by_cells(layout: TableLayout, columns: list[int]) -> tuple[bool, int | None]:
    """Locate the names as `_locate_names` does, where no heading tells: names are text."""
    top = layout.top
    left, *others = columns
    corner = top[left]
    across = [top[column] for column in others]
    down = [row[left] for row in layout.body]
    if not corner:
        if any(map(is_text, across + down)) or (counts_up(across) and counts_up(down)):
            return True, left
        raise top.error(left, f"the cell is empty: write 0 or, if names are numbers, {_CORNER_FIX}")

    header_fix = f"if this row is a header, {_CORNER_FIX}"
    if len(columns) in (3, 4):
        header_fix += "; a long table needs the header agent,good,value"
    names_fix = f"if this column holds names, use --agent-column {left + 1}"
    has_header = _are_names([(top, column) for column in others], header_fix)
    has_names = _are_names([(row, left) for row in layout.body], names_fix)
    if is_text(corner) and not has_header and not has_names:
        if down and any(across):
            raise top.error(
                left, f"{quoted(corner)} is not a number; if names are numbers, {_CORNER_FIX}"
            )
        if across:
            has_names = True  # of the only agent
        else:
            has_header = True  # of the only good

    if has_names and not has_header:
        layout.source.note(
            f"no header, so row {top.number} holds the values of {quoted(corner)}; if it names "
            f"the goods, {_CORNER_FIX}"
        )
    elif has_header and not has_names:
        layout.source.note(
            f"column {left + 1} is read as the values of {quoted(corner)}; if it numbers the "
            f"agents, use --agent-column {left + 1}"
        )
    elif corner == "0" and len(columns) > 2 and counts_up([corner, *across]):
        layout.source.note(
            f"row {top.number} is read as values; if it only numbers the goods, use --skip-rows "
            f"{top.number}"
        )
    return has_header, (left if has_names else None)


def _are_names(places: list[Place], fix: str) -> bool:
    """Whether the cells are text. Text among values could be a name or a slip, so is refused."""
    texts = [(row, column) for row, column in places if is_text(row[column])]
    if texts and any(is_meant_as_value(row[column]) for row, column in places):
        row, column = texts[0]
        raise row.error(column, f"{quoted(row[column])} is text among numbers; {fix}")
    return bool(texts)


def _skip_further_names(layout: TableLayout, name_column: int) -> None:
    """Skip row numbers to the left of the names, and other columns of names such as surnames."""
    columns = layout.open_columns()
    for column in columns[:LEADING_LINES]:
        heading = layout.top[column]
        if layout.is_kept(heading):
            continue
        cells = layout.under(column)
        # If the names come last, the values stand to their left.
        is_before_values = column < name_column and (name_column < columns[-1] or not heading)
        if is_before_values and (counts_up(cells) or look_like_identifiers(cells)):
            layout.roles[column] = Role.IDENTIFIER
            continue
        is_label = headings.heads_names(heading) or (cells and topic_of(heading) is Topic.REMARK)
        if is_label and all(map(is_text, cells)) and not layout.holds_bids(column):
            layout.roles[column] = Role.REMARK


def _skip_second_header(layout: TableLayout, name_column: int) -> None:
    """Skip a row right under the header with no name and no value. It gives units or the like."""
    row = layout.body[0]
    if not row[name_column] and not any(is_number(cell) or is_bid(cell) for cell in row.filled):
        layout.roles[row] = Role.REMARK
