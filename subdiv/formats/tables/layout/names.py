"""The lines that label a table: its header, its names, and side columns such as identifiers."""

import re

from subdiv.formats.names import fold, keyword, quoted
from subdiv.formats.tables import headings
from subdiv.formats.tables.cells import Place, Row
from subdiv.formats.tables.headings import Topic, topic_of
from subdiv.formats.tables.layout.lines import LEADING_COLUMNS, Role, TableLayout, has_repeats
from subdiv.formats.tables.numbers import has_mark, is_meant_as_value, is_number, is_text, spell

EMAIL = re.compile(r"[^@\s]+@[^@\s.]+\.[^@\s]+")
_DAY = r"\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}"
_DATE = re.compile(rf"{_DAY}(?!\d).*")
_DATE_AND_TIME = re.compile(rf"{_DAY}\D.*\d[:.]\d\d.*|.*(?<!\d)[12]\d{{3}}\D.*\d:\d\d.*")
_CODE = re.compile(r"\+?[\d ()-]{7,}|[A-Za-z]{1,4}-?\d+")
_SECONDS = re.compile(r"\d:\d\d:(?!00)\d\d")
_CORNER_FIX = "write `agent` in the top left cell"


def find_side_columns(layout: TableLayout, chosen: int | None) -> None:
    columns = layout.open_columns()
    may_be_header = sum(map(is_text, layout.top.cells)) > 1
    for column in columns:
        heading = layout.top[column]
        if column == chosen or not layout.body or layout.is_kept(heading):
            continue
        is_heading = may_be_header or headings.surely_names_agents(heading)
        if role := _side_role(layout, column, heading if is_heading else "", column == columns[0]):
            layout.roles[column] = role


def _side_role(layout: TableLayout, column: int, heading: str, is_first: bool) -> Role | None:
    topic = topic_of(heading)
    if topic is None and layout.body[0][column].isdigit():
        return None  # most columns of a large table
    cells = layout.under(column)
    if cells and all(map(EMAIL.fullmatch, cells)):
        return Role.EMAIL
    if cells and all(_is_timestamp(cell, topic) for cell in cells):
        return Role.TIMESTAMP
    if keyword(heading) == "timestamp" and all(len(c) > 4 and not has_mark(c) for c in cells):
        return Role.TIMESTAMP
    is_coded = topic in (Topic.DESCRIPTION, Topic.ROW_NUMBER) and all(map(_is_code, cells))
    if are_identifiers(topic, cells, is_first) or (cells and is_coded):
        return Role.IDENTIFIER
    if not cells and heading:  # "Address book" may be a good that nobody wants
        topic = topic_of(heading.split()[-1])
    is_remark = topic in (Topic.REMARK, Topic.TIME) and not is_first
    if is_remark and not any(map(is_meant_as_value, cells)) and not layout.holds_bids(column):
        return Role.REMARK
    return None


def _is_timestamp(cell: str, topic: Topic | None) -> bool:
    """A bare date counts only under a heading such as "Date": it may be a fraction gone wrong."""
    is_date = topic is Topic.TIME and _DATE.fullmatch(cell)
    return len(cell) < 60 and bool(is_date or _DATE_AND_TIME.fullmatch(cell))


def _is_code(cell: str) -> bool:
    return bool(_CODE.fullmatch(cell)) and not is_number(cell)


def _counts_up(cells: list[str]) -> bool:
    counts = ([str(start + step) for step in range(len(cells))] for start in (0, 1))
    return len(cells) > 1 and cells in counts


def are_identifiers(topic: Topic | None, cells: list[str], is_first: bool = False) -> bool:
    if topic is Topic.IDENTIFIER:
        is_value = (is_number(cell) and (has_mark(cell) or spell(cell).unit) for cell in cells)
        return bool(cells) and not any(is_value)
    is_numbered = _counts_up(cells) or cells == ["1"]
    return topic is Topic.ROW_NUMBER and is_numbered and (is_first or len(cells) > 3)


def look_like_identifiers(cells: list[str], digits: int = 5) -> bool:
    """Distinct numbers of one length: in a run, or long and not round as estimates of worth are."""
    is_whole = all(cell.isascii() and cell.isdigit() and len(cell) < 30 for cell in cells)
    if not is_whole or len(cells) < 2 or has_repeats(cells) or len(set(map(len, cells))) > 1:
        return False
    if len(cells) > 2 and int(max(cells)) - int(min(cells)) < len(cells) and len(cells[0]) > 2:
        return True
    is_round = 2 * sum(cell.endswith(("0", "99")) for cell in cells) > len(cells)
    return len(cells[0]) >= digits and not is_round


def find_names(layout: TableLayout, chosen: int | None) -> tuple[Row | None, int | None]:
    """The header and the column of names, where the table has them."""
    top, columns = layout.top, layout.open_columns()
    side = [c for c in layout.columns if layout.roles.get(c) not in (None, Role.UNWANTED)]
    is_header = any(
        is_text(top[c]) and not (EMAIL.fullmatch(top[c]) or _DATE_AND_TIME.fullmatch(top[c][:60]))
        for c in side
    )
    is_worded = not any(is_meant_as_value(top[column]) for column in columns)
    if chosen is not None:
        is_named = fold(top[chosen]) == fold(str(layout.source.agent_column))
        is_header |= is_named and is_text(top[chosen])
        is_header |= not top[chosen] or headings.surely_names_agents(top[chosen])
        return top if is_header or is_worded else None, chosen
    column = _headed_names(layout, columns, is_header or is_worded)
    if column is None and (is_header or not columns):
        return top, _side_names(layout, columns, side)
    if column is None:
        return _unheaded_names(layout, columns)
    others = [top[other] for other in columns if other != column]
    if keyword(top[column]) != "agent" and not (is_header or any(map(is_text, others))) and others:
        layout.source.note(
            f"row {top.number} is read as a header of numbered goods; if {quoted(top[column])} is "
            f"an agent, add a header and {_CORNER_FIX}"
        )
    return top, column


def _headed_names(layout: TableLayout, columns: list[int], is_header: bool) -> int | None:
    """The column whose heading says that it holds names, or a second one beside row numbers."""
    top = layout.top
    if not columns:
        return None
    headed = [
        column
        for column in dict.fromkeys(columns[:LEADING_COLUMNS] + columns[-1:])
        if headings.surely_names_agents(top[column])
        or (column == columns[0] and headings.surely_names_goods(top[column]))
        or (is_header and headings.heads_names(top[column]))
    ]
    texts = [column for column in headed if any(map(is_text, layout.under(column)))]
    if texts := [column for column in texts if not layout.holds_bids(column)]:
        distinct = (c for c in texts if len(set(layout.under(c))) == len(layout.body))
        return next(distinct, texts[0])
    first = layout.under(columns[0])
    are_numbered = _counts_up(first) or look_like_identifiers(first)
    if (
        is_header
        and are_numbered
        and len(columns) > 2
        and layout.holds_text(columns[1])
        and not layout.holds_bids(columns[1])
    ):
        return columns[1]
    if columns[0] not in headed or fold(top[columns[0]]) in layout.kept:
        return None
    corner = top[columns[0]]
    is_sure = headings.surely_names_agents(corner) or keyword(corner) in ("item", "good")
    if is_sure and Role.IDENTIFIER not in layout.roles.values():
        return columns[0]
    # Under "room" or "gift", five digits may well be a value.
    are_numbered = _counts_up(first) or look_like_identifiers(first, digits=7)
    return columns[0] if are_numbered and len(first) > 2 else None


def _side_names(layout: TableLayout, columns: list[int], side: list[int]) -> int | None:
    """Under a header with side columns: the first text, or else the side column that serves."""
    if columns and layout.holds_text(columns[0]) and not layout.holds_bids(columns[0]):
        return columns[0]
    ids, emails, times = (
        [column for column in side if layout.roles[column] is role]
        for role in (Role.IDENTIFIER, Role.EMAIL, Role.TIMESTAMP)
    )
    emails = [column for column in emails if len(layout.under(column)) == len(layout.body)]
    # Dates and times without seconds are more likely slots to share out than a form's stamps.
    slots = [
        column
        for column in times
        if keyword(layout.top[column]) != "timestamp"
        and not any(map(_SECONDS.search, layout.under(column)))
    ]
    whose = [column for column in ids if headings.heads_names(layout.top[column])]
    return next(iter(whose + emails + ids + slots), None)


def _unheaded_names(layout: TableLayout, columns: list[int]) -> tuple[Row | None, int | None]:
    """With no telling heading, names are text and values are numbers."""
    top, left = layout.top, columns[0]
    corner = top[left]
    across = [(top, column) for column in columns[1:]]
    down = [(row, left) for row in layout.body]
    if not corner:
        labels = [[row[column] for row, column in places] for places in (across, down)]
        if not (any(map(is_text, labels[0] + labels[1])) or all(map(_counts_up, labels))):
            raise top.error(
                left, f"the cell is empty: write 0 or, if names are numbers, {_CORNER_FIX}"
            )
        return top, left
    long_fix = "; a long table needs the header agent,good,value" * (len(across) in (2, 3))
    has_header = _are_names(across, f"if this row is a header, {_CORNER_FIX}{long_fix}")
    has_names = _are_names(down, f"if this column holds names, use --agent-column {left + 1}")
    if not (has_header or has_names) and is_text(corner):
        if across and down and any(row[column] for row, column in across):
            raise top.error(
                left, f"{quoted(corner)} is not a number; if names are numbers, {_CORNER_FIX}"
            )
        has_header, has_names = not across, bool(across)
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
    elif corner == "0" and len(across) > 1 and _counts_up([top[c] for c in columns]):
        layout.source.note(
            f"row {top.number} is read as values; if it only numbers the goods, use --skip-rows "
            f"{top.number}"
        )
    return top if has_header else None, left if has_names else None


def find_further_names(layout: TableLayout, name_column: int) -> None:
    """Numbers to the left of the names, and other columns of names, are not values."""
    columns = layout.open_columns()
    for column in columns[:LEADING_COLUMNS] if layout.header else ():
        heading, cells = layout.top[column], layout.under(column)
        if layout.is_kept(heading):
            continue
        is_numbered = _counts_up(cells) or look_like_identifiers(cells)
        if column < name_column and is_numbered and (name_column < columns[-1] or not heading):
            layout.roles[column] = Role.IDENTIFIER
        elif headings.heads_names(heading) or (cells and topic_of(heading) is Topic.REMARK):
            is_words = all(map(is_text, cells)) and not layout.holds_bids(column)
            if is_words and layout.body:
                layout.roles[column] = Role.REMARK


def _are_names(places: list[Place], fix: str) -> bool:
    """Whether the cells are all text. Text among values could be a name or a slip."""
    texts = [(row, column) for row, column in places if is_text(row[column])]
    if texts and any(is_meant_as_value(row[column]) for row, column in places):
        row, column = texts[0]
        raise row.error(column, f"{quoted(row[column])} is text among numbers; {fix}")
    return bool(texts)
