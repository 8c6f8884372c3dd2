"""Which lines of a wide table are agents, which are goods, and which are neither."""

from collections.abc import Sequence

from subdiv.errors import InputError
from subdiv.formats.categories import is_bid
from subdiv.formats.divisibility import is_flag
from subdiv.formats.names import keyword, quoted
from subdiv.formats.source import AGENTS_DOWN, GOODS_DOWN
from subdiv.formats.tables import headings
from subdiv.formats.tables.headings import Topic, topic_of
from subdiv.formats.tables.layout.lines import (
    LEADING_COLUMNS,
    Line,
    Role,
    TableLayout,
    cells_of,
    skip_option,
)
from subdiv.formats.tables.layout.names import (
    EMAIL,
    are_identifiers,
    find_further_names,
    find_names,
    look_like_identifiers,
)
from subdiv.formats.tables.layout.summaries import find_wide_summaries
from subdiv.formats.tables.numbers import has_mark, is_number, is_text

#: A line with such a heading stays, with a note, unless its cells settle what it is.
_DOUBTFUL = (Topic.DESCRIPTION, Topic.ROW_NUMBER, Topic.QUANTITY, Topic.SHARE, Topic.DIVISIBLE)
_DOUBTFUL_AS_AGENT = (Topic.IDENTIFIER, Topic.ENTITLEMENT, Topic.VALUE)


def find_wide(layout: TableLayout, chosen: int | None) -> None:
    layout.header, layout.name_column = find_names(layout, chosen)
    if layout.header:
        layout.roles[layout.header] = Role.NAMES
    if layout.name_column is not None:
        layout.roles[layout.name_column] = Role.NAMES
        find_further_names(layout, layout.name_column)
        _find_second_header(layout, layout.name_column)
    if not layout.header:  # nothing then says that an empty column is a gap and not a good
        layout.columns = list(range(layout.columns[0], layout.columns[-1] + 1))
        if layout.delimiter and len(layout.top.cells) > len(layout.columns) + layout.columns[0]:
            empty = layout.columns[-1] + 2
            layout.source.note(f"column {empty} is empty, so it is not counted as a good")
    layout.shape = _find_orientation(layout, chosen)
    _find_described(layout, layout.open_columns(), layout.open_rows())
    _find_described(layout, layout.open_rows(), layout.open_columns())
    find_wide_summaries(layout)
    lines: list[Line] = [*layout.open_rows(), *layout.open_columns()]
    layout.roles |= {line: layout.role_of_values(line) for line in lines}
    if not layout.known:
        _question_values(layout)


def _find_second_header(layout: TableLayout, name_column: int) -> None:
    """A row with no name and no value under the header gives units or explanations."""
    for row in layout.body[:1] if layout.header else ():
        if not row[name_column] and not any(is_number(c) or is_bid(c) for c in row.filled):
            layout.roles[row] = Role.REMARK


def _find_orientation(layout: TableLayout, chosen: int | None) -> str:
    source = layout.source
    down = [layout.name(row) for row in layout.open_rows()]
    across = [layout.name(column) for column in layout.open_columns()]
    if layout.known:
        agents, goods = layout.known
        fit = sum((name in agents) - (name in goods) for name in down)
        fit -= sum((name in agents) - (name in goods) for name in across)
        if fit:
            return AGENTS_DOWN if fit > 0 else GOODS_DOWN
    if source.orientation == GOODS_DOWN and chosen is not None and not layout.known:
        raise InputError("--agent-column is for agents that run down, not for goods-down")
    if source.orientation or chosen is not None:
        return source.orientation or AGENTS_DOWN
    corner = "" if layout.name_column is None else layout.name(layout.name_column)
    # Each sign is 1 if it has the agents down, -1 if across, and 0 if it says nothing.
    evidence = {
        headings.names_agents(corner) - headings.names_goods(corner),
        headings.labelled_side(down),
        -headings.labelled_side(across),
        _has_flags(layout, layout.open_rows(), layout.open_columns()),
        -_has_flags(layout, layout.open_columns(), layout.open_rows()),
    }
    hint = headings.resemble_goods(across) - headings.resemble_goods(down)
    if -1 in evidence and 1 not in evidence and hint <= 0:
        shape, is_clear = GOODS_DOWN, False
    else:
        are_people = headings.says_name(corner) or any(map(EMAIL.fullmatch, down[:1]))
        is_told = 1 in evidence or hint > 0 or are_people or not (any(down) and any(across))
        shape, is_clear = AGENTS_DOWN, is_told and -1 not in evidence and hint >= 0
    if not is_clear and not layout.known:
        agents_and_goods = (down, across) if shape == AGENTS_DOWN else (across, down)
        _note_orientation(layout, shape, *agents_and_goods)
    return shape


def _has_flags(layout: TableLayout, lines: Sequence[Line], crossing: Sequence[Line]) -> bool:
    outer = [*lines[:LEADING_COLUMNS], *lines[-1:]]
    return any(_is_line_of_flags(layout, line, crossing) for line in outer)


def _is_line_of_flags(layout: TableLayout, line: Line, crossing: Sequence[Line]) -> bool:
    name = layout.name(line)
    if topic_of(name) is not Topic.DIVISIBLE or layout.is_kept(name):
        return False
    cells = list(filter(None, cells_of(line, crossing)))
    if all(map(is_number, cells)):
        return keyword(name) != "div" and all(map(is_flag, cells))  # Div is also a name
    return True


def _note_orientation(layout: TableLayout, shape: str, agents: list[str], goods: list[str]) -> None:
    sides = ("down", "across") if shape == AGENTS_DOWN else ("across", "down")
    examples = [
        next((f", such as {quoted(n)}," for n in names if n and not topic_of(n)), "")
        for names in (agents, goods)
    ]
    layout.source.note(
        f"agents{examples[0]} are read {sides[0]} and goods{examples[1]} {sides[1]}; "
        f"--orientation {GOODS_DOWN if shape == AGENTS_DOWN else AGENTS_DOWN} turns the table"
    )


def _find_described(layout: TableLayout, lines: Sequence[Line], crossing: Sequence[Line]) -> None:
    """Among lines that would be agents or goods, find those that only describe the others."""
    if not (lines and crossing):
        return
    has_amounts = not all(cell.endswith("%") for cell in filter(None, cells_of(crossing[0], lines)))
    for line in lines:
        name = layout.name(line)
        topic = topic_of(name)
        if not (topic or "%" in name) or layout.is_kept(name):
            continue
        cells = list(filter(None, cells_of(line, crossing)))
        is_good = layout.role_of_values(line) is Role.GOOD
        if _is_line_of_flags(layout, line, crossing):
            if is_good or layout.lines(Role.DIVISIBLE):
                raise layout.error(
                    line,
                    "`divisible` takes one flag for each good, which holds for all agents; where "
                    "agents differ, mark each value with `div`. If the table runs the other way, "
                    "use --orientation",
                )
            layout.roles[line] = Role.DIVISIBLE
        elif any(map(has_mark, cells)):
            continue
        elif cells and not topic and has_amounts and all(cell.endswith("%") for cell in cells):
            layout.roles[line] = Role.SUMMARY  # percentages cannot be values beside amounts
        elif topic is Topic.REMARK and cells and all(is_text(c) and not is_bid(c) for c in cells):
            layout.roles[line] = Role.REMARK
        elif is_good and are_identifiers(topic, cells):
            layout.roles[line] = Role.IDENTIFIER
        elif is_good and topic is Topic.ENTITLEMENT:
            if len(set(cells)) > 1:
                raise layout.refuse_entitlements(line)
            layout.roles[line] = Role.ENTITLEMENT
        elif not is_good and topic is Topic.QUANTITY:
            if set(cells) - {"1"}:
                raise layout.error(
                    line,
                    f"{quoted(name)} counts the goods, but there is one of each here: list each "
                    f"copy and use {skip_option(line)}, or use --keep if this is an agent",
                )
            layout.roles[line] = Role.REMARK
        elif topic in _DOUBTFUL or (topic in _DOUBTFUL_AS_AGENT and not is_good):
            layout.doubt(line, f"it may describe the {'agents' if is_good else 'goods'}")


def _question_values(layout: TableLayout) -> None:
    """Point out the lines that stay, though their cells are unlike values."""
    agents, goods = layout.lines(Role.AGENT), layout.lines(Role.GOOD)
    for lines, crossing in ((agents, goods), (goods, agents)):
        for line in lines if crossing else ():
            if not (cells_of(line, crossing[:1])[0] or any(cells_of(line, crossing))):
                layout.doubt(line, "it holds no values")
    columns = [good for good in goods if isinstance(good, int)]
    if layout.name_column and layout.source.agent_column is None and columns:
        for column in (c for c in columns if c < layout.name_column < columns[-1]):
            layout.doubt(column, "the names cut it off from the other values")
    for good in dict.fromkeys(goods[:LEADING_COLUMNS] + goods[-1:]):
        name, cells = layout.name(good), cells_of(good, agents)
        if name and not layout.is_kept(name) and look_like_identifiers(cells, digits=6):
            layout.doubt(good, "its numbers look like identifiers")
