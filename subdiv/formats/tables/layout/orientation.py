"""Do the agents of a wide table run down, or across?

The first of these that applies decides:

1. For an allocation, the side on which its names fit those of the instance better.
2. The option `orientation`, or `agent_column`, which means down.
3. Across, if there is evidence for that and none for down. Evidence is
   - a top left cell that can only head agents ("Heir"), or only goods ("Furniture");
   - names that are all labels, such as "Agent 1" or "Item 1";
   - a line of `divisible` flags, which stands among the agents.
4. Down.

Everyday goods such as "house" and "piano" are only a hint. They never turn a table, but in the
header they keep it from being turned. A note names the other orientation, unless the agents run
down with something for that and nothing against it. Here the top left cell turns the table::

    Item,Ada,Ben
    house,6,7
    cash,4,3
"""

from collections.abc import Sequence

from subdiv.errors import InputError
from subdiv.formats.divisibility import is_flag
from subdiv.formats.names import Axes, keyword, quoted
from subdiv.formats.source import AGENTS_DOWN, GOODS_DOWN
from subdiv.formats.tables import headings
from subdiv.formats.tables.headings import Topic, topic_of
from subdiv.formats.tables.layout.lines import LEADING_LINES, Line, TableLayout, filled_cells_of
from subdiv.formats.tables.layout.side_columns import EMAIL
from subdiv.formats.tables.numbers import is_number


def find_orientation(layout: TableLayout) -> str:
    """Return AGENTS_DOWN or GOODS_DOWN."""
    down = [layout.name(row) for row in layout.open_rows()]
    across = [layout.name(column) for column in layout.open_columns()]
    if layout.instance_names is not None:
        fit_down = _agents_minus_goods(down, layout.instance_names)
        fit_across = _agents_minus_goods(across, layout.instance_names)
        if fit_down != fit_across:
            return AGENTS_DOWN if fit_down > fit_across else GOODS_DOWN

    given = layout.source.orientation
    has_chosen_column = layout.chosen_column is not None
    if given == GOODS_DOWN and has_chosen_column and not layout.is_allocation:
        raise InputError("--agent-column is for agents that run down, not for goods-down")
    if given or has_chosen_column:
        return given or AGENTS_DOWN

    shape, is_clear = _weigh_evidence(layout, down, across)
    if not is_clear and not layout.is_allocation:
        layout.source.note(_orientation_note(shape, down, across))
    return shape


def _agents_minus_goods(names: list[str], known: Axes) -> int:
    agents = sum(name in known.agents for name in names)
    goods = sum(name in known.goods for name in names)
    return agents - goods


def _weigh_evidence(layout: TableLayout, down: list[str], across: list[str]) -> tuple[str, bool]:
    """Return the orientation, and whether it is clear enough to need no note."""
    rows, columns = layout.open_rows(), layout.open_columns()
    corner = "" if layout.name_column is None else layout.name(layout.name_column)
    for_down = (
        headings.names_agents(corner)
        or headings.are_agent_labels(down)
        or headings.are_good_labels(across)
        or _has_line_of_flags(layout, rows, columns)
    )
    for_across = (
        headings.names_goods(corner)
        or headings.are_good_labels(down)
        or headings.are_agent_labels(across)
        or _has_line_of_flags(layout, columns, rows)
    )
    hints_down = headings.resemble_goods(across) and not headings.resemble_goods(down)
    hints_across = headings.resemble_goods(down) and not headings.resemble_goods(across)

    if for_across and not for_down and not hints_down:
        return GOODS_DOWN, False
    if for_across or hints_across:
        return AGENTS_DOWN, False
    are_people = headings.says_name(corner) or any(map(EMAIL.fullmatch, down[:1]))
    # A table that lacks the names of one side has its note from `names`, or needs none.
    lacks_names = not any(down) or not any(across)
    return AGENTS_DOWN, for_down or hints_down or are_people or lacks_names


def _has_line_of_flags(
    layout: TableLayout, lines: Sequence[Line], crossing: Sequence[Line]
) -> bool:
    outer = [*lines[:LEADING_LINES], *lines[-1:]]
    return any(is_line_of_flags(layout, line, crossing) for line in outer)


def is_line_of_flags(layout: TableLayout, line: Line, crossing: Sequence[Line]) -> bool:
    """Whether a line is called `divisible` or the like, and its cells could not be values."""
    name = layout.name(line)
    if topic_of(name) is not Topic.DIVISIBLE or layout.is_kept(name):
        return False
    cells = filled_cells_of(line, crossing)
    if not all(map(is_number, cells)):
        return True
    return keyword(name) != "div" and all(map(is_flag, cells))  # Div is also a name


def _orientation_note(shape: str, down: list[str], across: list[str]) -> str:
    if shape == AGENTS_DOWN:
        return (
            f"agents{_such_as(down)} are read down and goods{_such_as(across)} across; "
            f"--orientation {GOODS_DOWN} turns the table"
        )
    return (
        f"agents{_such_as(across)} are read across and goods{_such_as(down)} down; "
        f"--orientation {AGENTS_DOWN} turns the table"
    )


def _such_as(names: list[str]) -> str:
    for name in names:
        if name and not topic_of(name):
            return f", such as {quoted(name)},"
    return ""
