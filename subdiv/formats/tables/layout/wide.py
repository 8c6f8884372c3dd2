"""Which lines of a wide table are agents, which are goods, and which only describe them?

`find_wide` runs steps 5 to 9 of `layout`. Two of them are decided here.

A line whose name announces a topic (see `headings`) is the first of these that fits:

1. `divisible`: one flag for each good. It must stand among the agents.
2. Values, if a cell has a `div` or an `ind`.
3. Percentages beside amounts, or remarks in words. These are skipped.
4. Among the goods: identifiers, or entitlements, which are refused unless all are equal.
5. Among the agents: quantities of the goods, which are refused unless all are 1.
6. Values. A name such as "Age" or "Price", which no numbers could confirm, raises a doubt.

At the end, a line of values raises a doubt if it is empty, if the column of names cuts it off
from the others, or if its numbers look like identifiers.

In this example "Weight" is skipped, "Age" stays a good with a note, and the cash is divisible::

    agent,Weight,Age,house,cash
    Ada,1,31,6,4
    Ben,1,58,7,3
    divisible,,,no,yes
"""

from collections.abc import Sequence

from subdiv.formats.categories import is_bid
from subdiv.formats.divisibility import has_mark
from subdiv.formats.names import quoted
from subdiv.formats.tables.headings import Topic, topic_of
from subdiv.formats.tables.layout.lines import (
    LEADING_LINES,
    Line,
    Role,
    TableLayout,
    cells_of,
    crossing_place,
    filled_cells_of,
    skip_option,
)
from subdiv.formats.tables.layout.names import find_names
from subdiv.formats.tables.layout.orientation import find_orientation, is_line_of_flags
from subdiv.formats.tables.layout.side_columns import are_identifiers, look_like_identifiers
from subdiv.formats.tables.layout.summaries import find_wide_summaries
from subdiv.formats.tables.numbers import is_text

#: A line with such a heading stays, with a note, unless its cells settle what it is.
_DOUBTFUL = (Topic.DESCRIPTION, Topic.ROW_NUMBER, Topic.QUANTITY, Topic.SHARE, Topic.DIVISIBLE)
_DOUBTFUL_AS_AGENT = (Topic.IDENTIFIER, Topic.ENTITLEMENT, Topic.VALUE)


def find_wide(layout: TableLayout) -> None:
    """Give a role to every line of a wide table that is still open."""
    find_names(layout)
    if not layout.header:
        _include_empty_columns(layout)
    layout.shape = find_orientation(layout)
    _find_describing_lines(layout, layout.open_columns(), layout.open_rows())
    _find_describing_lines(layout, layout.open_rows(), layout.open_columns())
    find_wide_summaries(layout)
    lines: list[Line] = [*layout.open_rows(), *layout.open_columns()]
    for line in lines:
        layout.roles[line] = layout.role_of_values(line)
    if not layout.is_allocation:
        _doubt_odd_values(layout)


def _include_empty_columns(layout: TableLayout) -> None:
    """Count the empty columns inside a table as goods. With no header, nothing shows a gap."""
    first, last = layout.columns[0], layout.columns[-1]
    layout.columns = list(range(first, last + 1))
    following = last + 1
    if layout.delimiter and following < len(layout.top.cells):
        layout.source.note(f"column {following + 1} is empty, so it is not counted as a good")


def _find_describing_lines(
    layout: TableLayout, lines: Sequence[Line], crossing: Sequence[Line]
) -> None:
    """Among lines that would be agents or goods, find those that describe the crossing ones."""
    if not lines or not crossing:
        return
    has_amounts = not _are_percentages(filled_cells_of(crossing[0], lines))
    for line in lines:
        name = layout.name(line)
        if (topic_of(name) or "%" in name) and not layout.is_kept(name):
            role = _describing_role(layout, line, crossing, has_amounts)
            if role is not None:
                layout.roles[line] = role


def _describing_role(
    layout: TableLayout, line: Line, crossing: Sequence[Line], has_amounts: bool
) -> Role | None:
    """Return the role of a line with a telling name, or None if it is left to hold values."""
    name = layout.name(line)
    topic = topic_of(name)
    cells = filled_cells_of(line, crossing)
    is_among_goods = layout.role_of_values(line) is Role.GOOD
    if is_line_of_flags(layout, line, crossing):
        if is_among_goods or layout.lines(Role.DIVISIBLE):
            raise layout.error(
                line,
                "`divisible` takes one flag for each good, which holds for all agents; where "
                "agents differ, mark each value with `div`. If the table runs the other way, "
                "use --orientation",
            )
        return Role.DIVISIBLE
    if any(map(has_mark, cells)):
        return None
    if topic is None and has_amounts and cells and _are_percentages(cells):
        return Role.SUMMARY
    if topic is Topic.REMARK and cells and all(map(_is_remark, cells)):
        return Role.REMARK
    if is_among_goods and are_identifiers(topic, cells):
        return Role.IDENTIFIER
    if is_among_goods and topic is Topic.ENTITLEMENT:
        if len(set(cells)) > 1:
            raise layout.entitlements_error(line)
        return Role.ENTITLEMENT
    if not is_among_goods and topic is Topic.QUANTITY:
        if any(cell != "1" for cell in cells):
            raise layout.error(
                line,
                f"{quoted(name)} counts the goods, but there is one of each here: list each "
                f"copy and use {skip_option(line)}, or use --keep if this is an agent",
            )
        return Role.REMARK
    if topic in _DOUBTFUL or (topic in _DOUBTFUL_AS_AGENT and not is_among_goods):
        layout.doubt(line, f"it may describe the {'agents' if is_among_goods else 'goods'}")
    return None


def _are_percentages(cells: list[str]) -> bool:
    return all(cell.endswith("%") for cell in cells)


def _is_remark(cell: str) -> bool:
    return is_text(cell) and not is_bid(cell)


def _doubt_odd_values(layout: TableLayout) -> None:
    """Point out the lines that stay, though their cells are unlike values."""
    agents = layout.lines(Role.AGENT)
    goods = layout.lines(Role.GOOD)
    _doubt_empty_lines(layout, agents, goods)
    _doubt_empty_lines(layout, goods, agents)

    good_columns = [good for good in goods if isinstance(good, int)]
    if layout.name_column is not None and layout.source.agent_column is None:
        for column in good_columns:
            if column < layout.name_column < good_columns[-1]:
                layout.doubt(column, "the names cut it off from the other values")

    for good in dict.fromkeys(goods[:LEADING_LINES] + goods[-1:]):
        name = layout.name(good)
        cells = cells_of(good, agents)
        if name and not layout.is_kept(name) and look_like_identifiers(cells, digits=6):
            layout.doubt(good, "its numbers look like identifiers")


def _doubt_empty_lines(layout: TableLayout, lines: list[Line], crossing: list[Line]) -> None:
    if not crossing:
        return
    for line in lines:
        places = (crossing_place(line, other) for other in crossing)
        if not any(row[column] for row, column in places):
            layout.doubt(line, "it holds no values")
