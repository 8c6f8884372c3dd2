"""Is this a long table, with a row for each agent and good? If so, which column holds what?

There are two kinds of evidence, tried in this order:

1. Headings. Three columns are headed like an agent, a good and a value. A wide table may have goods
   called "paper" and "score", so more is needed: the first two headings can mean nothing else, or
   the goods are text, or an agent repeats.
2. Cells. The columns that no heading claims fill the roles that are left, in the order agent,
   good, value, with none to spare. The values must be numbers or bids, and names must repeat
   (see `_holds_entries`). This is a guess, so it gets a note.

No heading of this example is known, but Ada repeats beside a column of text, so it is long::

    Juror,Film,Stars
    Ada,Alien,5
    Ada,Heat,3
    Ben,Alien,2
    Ben,Heat,4

Further columns are skipped, unless that could lose something that matters.
"""

import difflib
from collections import Counter
from collections.abc import Callable, Sequence

from subdiv.formats.categories import is_bid
from subdiv.formats.divisibility import is_flag
from subdiv.formats.names import keyword, quoted
from subdiv.formats.source import GOODS_DOWN
from subdiv.formats.tables import headings
from subdiv.formats.tables.cells import Row
from subdiv.formats.tables.headings import Topic, heads_identifiers, topic_of
from subdiv.formats.tables.layout.lines import LEADING_LINES, LONG, Role, TableLayout, has_repeats
from subdiv.formats.tables.layout.summaries import find_long_summaries
from subdiv.formats.tables.numbers import is_meant_as_value

_NEEDED = (Role.AGENT, Role.GOOD, Role.VALUE)

#: For each role, the tests of a heading, from the best fit to the worst.
_HeadingTests = dict[Role, Sequence[Callable[[str], bool]]]
_INSTANCE_HEADINGS: _HeadingTests = {
    Role.AGENT: (
        lambda heading: keyword(heading) == "agent",
        lambda heading: headings.names_agents(heading) and not heads_identifiers(heading),
        headings.names_agents,
        headings.says_name,
        headings.surely_names_agents,
    ),
    Role.GOOD: (
        lambda heading: keyword(heading) == "good",
        lambda heading: headings.surely_names_goods(heading) and not heads_identifiers(heading),
        headings.surely_names_goods,
        headings.may_name_goods,
    ),
    Role.VALUE: (
        lambda heading: keyword(heading) == "value",
        lambda heading: topic_of(heading) is Topic.VALUE,
    ),
    Role.DIVISIBLE: (
        lambda heading: keyword(heading) == "divisible",
        lambda heading: topic_of(heading) is Topic.DIVISIBLE,
    ),
}
_ALLOCATION_HEADINGS: _HeadingTests = _INSTANCE_HEADINGS | {
    Role.VALUE: (
        lambda heading: keyword(heading) == "share",
        lambda heading: topic_of(heading) is Topic.SHARE,
    ),
}


def find_long_by_headings(layout: TableLayout) -> bool:
    """Give out all roles if the headings show a long table, and return whether they do."""
    fitting = _columns_by_heading(layout, layout.open_columns())
    if any(role not in fitting for role in _NEEDED):
        return False
    column_of = {role: columns[0] for role, columns in fitting.items()}
    agent, good = column_of[Role.AGENT], column_of[Role.GOOD]
    agent_is_sure = headings.surely_names_agents(layout.top[agent])
    is_sure = agent_is_sure and headings.surely_names_goods(layout.top[good])
    if not (is_sure or layout.holds_text(good) or has_repeats(layout.under(agent))):
        return False
    for role, columns in fitting.items():
        if len(columns) == 1:
            continue
        if role is Role.VALUE or not _are_paired(layout, columns[0], columns[1]):
            raise layout.top.error(
                columns[1],
                f"a second column could hold the {role.name.lower()}: leave one out with "
                "--skip-columns",
            )
    _set_roles(layout, column_of, layout.top)
    return True


def find_long_by_cells(layout: TableLayout, columns: list[int]) -> bool:
    """Give out all roles if these columns hold a long table, and return whether they do."""
    headed = {role: fitting[0] for role, fitting in _columns_by_heading(layout, columns).items()}
    unclaimed = [column for column in columns if column not in headed.values()]
    missing = [role for role in _NEEDED if role not in headed]
    if len(unclaimed) == len(missing) and not layout.is_allocation:
        column_of = headed | dict(zip(missing, unclaimed, strict=True))
        agent, good, value = (column_of[role] for role in _NEEDED)
        if _holds_entries(layout, agent, good, value):
            is_unheaded = Role.AGENT in missing and Role.GOOD in missing
            if is_unheaded and _goods_come_first(layout, agent, good):
                column_of |= {Role.AGENT: good, Role.GOOD: agent}
            _accept_guess(layout, column_of)
            return True
    if missing == [Role.VALUE]:
        _refuse_long_without_values(layout, headed[Role.AGENT], headed[Role.GOOD], unclaimed)
    return False


def _columns_by_heading(layout: TableLayout, columns: list[int]) -> dict[Role, list[int]]:
    """Return, for each role that some heading fits, the columns whose headings fit it best."""
    tests_of = _ALLOCATION_HEADINGS if layout.is_allocation else _INSTANCE_HEADINGS
    candidates = [column for column in columns[:LEADING_LINES] if column != layout.chosen_column]
    found = {}
    for role, tests in tests_of.items():
        for test in tests:
            if fitting := [column for column in candidates if test(layout.top[column])]:
                found[role] = fitting
                break
    if layout.chosen_column is not None:
        found[Role.AGENT] = [layout.chosen_column]
    return found


def _are_paired(layout: TableLayout, one: int, other: int) -> bool:
    """Whether two columns name the same things, as a number and a title do."""
    return _determines(layout, one, other) and _determines(layout, other, one)


def _determines(layout: TableLayout, one: int, other: int) -> bool:
    """Whether rows that agree in one column also agree in the other."""
    pairs = {(row[one], row[other]) for row in layout.body}
    return len(pairs) == len({row[one] for row in layout.body})


def _is_value_or_bid(cell: str) -> bool:
    return is_meant_as_value(cell) or is_bid(cell)


def _holds_entries(layout: TableLayout, agent: int, good: int, value: int) -> bool:
    """Whether the cells of three columns are agents, goods and values.

    A wide table with two goods has three columns too, and a name or a value may occur twice in it.
    So the more of the names are numbers, the more they must repeat.
    """
    values = layout.under(value)
    if not values or not all(map(_is_value_or_bid, values)):
        return False
    agents = layout.under(agent)
    goods = layout.under(good)
    agents_are_text = layout.holds_text(agent)
    goods_are_text = layout.holds_text(good)
    if agents_are_text and goods_are_text:
        return has_repeats([layout.top[agent], *agents])  # the top row may be an entry
    if has_repeats([(row[agent], row[good]) for row in layout.body]):
        return False
    if not (agents_are_text or goods_are_text or headings.names_agents(layout.top[agent])):
        return False
    if goods_are_text or headings.may_name_goods(layout.top[good]):
        return has_repeats(agents) and has_repeats(goods) and len(agents) > 3
    return _all_repeat(agents) and _all_repeat(goods)


def _all_repeat(names: list[str]) -> bool:
    return all(count > 1 for count in Counter(names).values())


def _goods_come_first(layout: TableLayout, first: int, second: int) -> bool:
    """Whether the goods are in the first of two columns, by the option or by their labels."""
    if layout.source.orientation:
        return layout.source.orientation == GOODS_DOWN
    left, right = layout.under(first), layout.under(second)
    says_so = headings.are_good_labels(left) or headings.are_agent_labels(right)
    says_not = headings.are_agent_labels(left) or headings.are_good_labels(right)
    return says_so and not says_not


def _accept_guess(layout: TableLayout, column_of: dict[Role, int]) -> None:
    """Read the table as long, with a note, unless its values are ranks."""
    value_heading = layout.top[column_of[Role.VALUE]]
    if topic_of(value_heading) is Topic.RANK and not layout.is_kept(value_heading):
        raise layout.top.error(
            column_of[Role.VALUE],
            "ranks are no values, as the least is the best: give scores instead",
        )
    header = None if _is_value_or_bid(value_heading) else layout.top
    _set_roles(layout, column_of, header)
    agents, goods, values = (layout.cite(column_of[role]) for role in _NEEDED)
    layout.source.note(
        f"read as a long table, with agents in {agents}, goods in {goods} and values in {values}; "
        "--agent-column chooses another"
    )


def _refuse_long_without_values(
    layout: TableLayout, agent: int, good: int, unclaimed: list[int]
) -> None:
    """Refuse a table that is long by its agents and goods, but has no heading for its values."""
    has_goods = headings.surely_names_goods(layout.top[good]) and layout.holds_text(good)
    if not has_goods or heads_identifiers(layout.top[agent]):
        return
    if len(unclaimed) < 2 or has_repeats(layout.under(agent)):
        heading = "share" if layout.is_allocation else "value"
        raise layout.top.error(
            good,
            f"a long table needs a column `{heading}`; if this table is wide, use "
            f"--skip-columns {good + 1}",
        )


def _set_roles(layout: TableLayout, column_of: dict[Role, int], header: Row | None) -> None:
    layout.shape = LONG
    layout.header = header
    for role, column in column_of.items():
        layout.roles[column] = role
    for row in layout.rows:
        layout.roles[row] = Role.NAMES if row is header else Role.ENTRY
    for column in layout.open_columns():
        _check_extra_column(layout, column, column_of)
        layout.roles[column] = Role.REMARK
    agent, good, value = (column_of[role] for role in _NEEDED)
    find_long_summaries(layout, agent, good, value)
    find_long_summaries(layout, good, agent, value)


def _check_extra_column(layout: TableLayout, column: int, column_of: dict[Role, int]) -> None:
    """Refuse to skip a column that may hold half of a split number, entitlements or flags."""
    heading = layout.top[column]
    cells = layout.under(column)
    if not heading and column > min(column_of.values()):  # further left, it numbers the rows
        row = next(row for row in layout.body if row[column])
        raise row.error(column, "the cell stands under no heading")

    if topic_of(heading) is Topic.ENTITLEMENT and len(set(cells)) > 1 and not layout.is_allocation:
        # A "weight" that goes with the good is in kilograms.
        is_per_agent = _determines(layout, column_of[Role.AGENT], column)
        is_per_good = _determines(layout, column_of[Role.GOOD], column)
        if is_per_agent and not is_per_good:
            raise layout.entitlements_error(column)

    is_misspelt = difflib.get_close_matches(keyword(heading), ["divisible"], cutoff=0.7)
    holds_flags = heading and cells and all(map(is_flag, cells)) and not heads_identifiers(heading)
    if Role.DIVISIBLE not in column_of and (is_misspelt or holds_flags):
        raise layout.top.error(
            column,
            f"unknown heading {quoted(heading)}: call it `divisible`, or leave it out with "
            f"--skip-columns {column + 1}",
        )
