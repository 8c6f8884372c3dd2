"""Which columns only accompany the table, as those that a web form adds do?

The first of these that fits makes a column a *side column*:

1. Email addresses, by its cells.
2. Timestamps, by its cells or by the heading "Timestamp". Dates with no time need a heading such
   as "Date", since a spreadsheet may have made them of fractions.
3. Identifiers: a heading such as "Student ID"; numbers that count up under one such as "No."; or
   codes that are no numbers under one such as "Phone".
4. Remarks: a heading such as "Notes", over cells with no values, anywhere but in the first column.

This example has four, and the goods are the house and the cash::

    Timestamp,Email,Name,Student ID,house,cash,Comments
    2/5/2031 9:01:44,ada@example.org,Ada,71,6,4,
    2/5/2031 9:07:02,ben@example.org,Ben,9,7,3,no hurry

They are skipped, though `names` may take one for the agents' names if nothing else gives them.
The later steps also use this file's tests for identifiers.
"""

import re

from subdiv.formats.divisibility import has_mark
from subdiv.formats.names import keyword
from subdiv.formats.tables.headings import Topic, surely_names_agents, topic_of
from subdiv.formats.tables.layout.lines import Role, TableLayout, has_repeats
from subdiv.formats.tables.numbers import is_meant_as_value, is_number, is_text, parse_number

EMAIL = re.compile(r"[^@\s]+@[^@\s.]+\.[^@\s]+")
_DAY = r"\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}"
_DATE = re.compile(rf"{_DAY}(?!\d).*")
#: A date in digits, or anything with a year in it, followed by a time.
DATE_AND_TIME = re.compile(rf"{_DAY}\D.*\d[:.]\d\d.*|.*(?<!\d)[12]\d{{3}}\D.*\d:\d\d.*")
#: That pattern is slow on long texts.
LONGEST_TIMESTAMP = 60
#: A telephone number, or a code such as AB-12.
_CODE = re.compile(r"\+?[\d ()-]{7,}|[A-Za-z]{1,4}-?\d+")


def find_side_columns(layout: TableLayout) -> None:
    if not layout.body:
        return
    columns = layout.open_columns()
    may_be_header = sum(map(is_text, layout.top.cells)) > 1
    for column in columns:
        heading = layout.top[column]
        if column == layout.chosen_column or layout.is_kept(heading):
            continue
        if not (may_be_header or surely_names_agents(heading)):
            heading = ""  # it is more likely the first agent's name
        if role := _side_role(layout, column, heading, is_first=column == columns[0]):
            layout.roles[column] = role


def _side_role(layout: TableLayout, column: int, heading: str, is_first: bool) -> Role | None:
    topic = topic_of(heading)
    if topic is None and layout.body[0][column].isdigit():
        return None  # a quick way out for most columns of a large table
    cells = layout.under(column)
    if cells and all(map(EMAIL.fullmatch, cells)):
        return Role.EMAIL
    if cells and all(_is_timestamp(cell, topic) for cell in cells):
        return Role.TIMESTAMP
    if keyword(heading) == "timestamp" and not any(map(_is_short_or_marked, cells)):
        return Role.TIMESTAMP  # in a form of its own, such as seconds since 1970
    if are_identifiers(topic, cells, is_first):
        return Role.IDENTIFIER
    if topic in (Topic.DESCRIPTION, Topic.ROW_NUMBER) and cells and all(map(_is_code, cells)):
        return Role.IDENTIFIER
    if not cells and heading:
        # Only the last word counts here: "Address book" may be a good that nobody wants.
        topic = topic_of(heading.split()[-1])
    is_remark = topic in (Topic.REMARK, Topic.TIME) and not is_first
    if is_remark and not any(map(is_meant_as_value, cells)) and not layout.holds_bids(column):
        return Role.REMARK
    return None


def _is_timestamp(cell: str, topic: Topic | None) -> bool:
    if len(cell) >= LONGEST_TIMESTAMP:
        return False
    return bool(DATE_AND_TIME.fullmatch(cell) or (topic is Topic.TIME and _DATE.fullmatch(cell)))


def _is_short_or_marked(cell: str) -> bool:
    return len(cell) <= 4 or has_mark(cell)


def _is_code(cell: str) -> bool:
    return bool(_CODE.fullmatch(cell)) and not is_number(cell)


def are_identifiers(topic: Topic | None, cells: list[str], is_first: bool = False) -> bool:
    """Whether the topic of a heading says that these are identifiers, and the cells agree."""
    if topic is Topic.IDENTIFIER:
        return bool(cells) and not any(map(_is_surely_value, cells))
    if topic is Topic.ROW_NUMBER:
        # Further right, values such as 1, 2, 3 could count up by chance.
        return (counts_up(cells) or cells == ["1"]) and (is_first or len(cells) > 3)
    return False


def _is_surely_value(cell: str) -> bool:
    """Whether a cell is a number with a `div`, an `ind` or a unit."""
    return is_number(cell) and (has_mark(cell) or bool(parse_number(cell).unit))


def counts_up(cells: list[str]) -> bool:
    """Whether two or more cells read 0, 1, 2 and so on, or 1, 2, 3."""
    if len(cells) < 2 or cells[0] not in ("0", "1"):
        return False
    return all(cell == str(number) for number, cell in enumerate(cells, int(cells[0])))


def look_like_identifiers(cells: list[str], digits: int = 5) -> bool:
    """Whether cells are distinct whole numbers of one length that are unlike estimates of worth.

    Either they are consecutive, or they have at least `digits` digits and are mostly not round.

    >>> look_like_identifiers(["103", "101", "102"]), look_like_identifiers(["40817", "40263"])
    (True, True)
    >>> look_like_identifiers(["35000", "28000"])
    False
    """
    if len(cells) < 2 or has_repeats(cells):
        return False
    length = len(cells[0])
    are_alike = all(cell.isascii() and cell.isdigit() and len(cell) == length for cell in cells)
    if not are_alike or length >= 30:
        return False
    are_consecutive = int(max(cells)) - int(min(cells)) < len(cells)
    if are_consecutive and len(cells) > 2 and length > 2:
        return True
    are_round = 2 * sum(cell.endswith(("0", "99")) for cell in cells) > len(cells)
    return length >= digits and not are_round
