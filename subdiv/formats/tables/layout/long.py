"""Recognise a long table, which has a row for each agent and good, and find its columns."""

import difflib
from collections import Counter
from collections.abc import Callable, Sequence

from subdiv.formats.categories import is_bid
from subdiv.formats.divisibility import is_flag
from subdiv.formats.names import keyword, quoted
from subdiv.formats.source import GOODS_DOWN
from subdiv.formats.tables import headings
from subdiv.formats.tables.cells import Row
from subdiv.formats.tables.headings import Topic, topic_of
from subdiv.formats.tables.layout.lines import LEADING_COLUMNS, LONG, Role, TableLayout, has_repeats
from subdiv.formats.tables.layout.summaries import find_long_summaries
from subdiv.formats.tables.numbers import is_meant_as_value


def find_long_by_headings(layout: TableLayout, chosen: int | None) -> bool:
    found = _long_headings(layout, layout.open_columns()[:LEADING_COLUMNS], chosen)
    if not (found[Role.AGENT] and found[Role.GOOD] and found[Role.VALUE]):
        return False
    agent, good = found[Role.AGENT][0], found[Role.GOOD][0]
    # "Paper" and "score" could also be two goods of a wide table.
    is_sure = headings.surely_names_goods(layout.top[good])
    is_sure &= headings.surely_names_agents(layout.top[agent])
    if not (is_sure or layout.holds_text(good) or has_repeats(layout.under(agent))):
        return False
    for role, columns in found.items():
        if len(columns) > 1 and not (role is not Role.VALUE and _are_paired(layout, *columns[:2])):
            raise layout.top.error(
                columns[1],
                f"a second column could hold the {role.value}: leave one out with --skip-columns",
            )
    _set_long(layout, {role: columns[0] for role, columns in found.items() if columns}, layout.top)
    return True


def _long_headings(
    layout: TableLayout, columns: list[int], chosen: int | None
) -> dict[Role, list[int]]:
    """For each role of a long table, the columns whose headings fit it best."""
    topic, word = (Topic.SHARE, "share") if layout.known else (Topic.VALUE, "value")
    tests: dict[Role, Sequence[Callable[[str], bool]]] = {
        Role.AGENT: (
            lambda heading: keyword(heading) == "agent",
            lambda heading: (
                headings.names_agents(heading) and not headings.heads_identifiers(heading)
            ),
            headings.names_agents,
            headings.says_name,
            headings.surely_names_agents,
        ),
        Role.GOOD: (
            lambda heading: keyword(heading) == "good",
            lambda heading: (
                headings.surely_names_goods(heading) and not headings.heads_identifiers(heading)
            ),
            headings.surely_names_goods,
            lambda heading: headings.names_goods(heading, or_agents=True),
        ),
        Role.VALUE: (lambda text: keyword(text) == word, lambda text: topic_of(text) is topic),
        Role.DIVISIBLE: (
            lambda heading: keyword(heading) == "divisible",
            lambda heading: topic_of(heading) is Topic.DIVISIBLE,
        ),
    }
    found = {}
    for role, ranked in tests.items():
        fitting = ([c for c in columns if c != chosen and test(layout.top[c])] for test in ranked)
        found[role] = next(filter(None, fitting), [])
    return found if chosen is None else found | {Role.AGENT: [chosen]}


def _are_paired(layout: TableLayout, one: int, other: int) -> bool:
    """Whether two columns name the same things, as a number and a title do."""
    return _decides(layout, one, other) and _decides(layout, other, one)


def _decides(layout: TableLayout, one: int, other: int) -> bool:
    """Whether rows that agree in one column also agree in the other."""
    pairs = {(row[one], row[other]) for row in layout.body}
    return len(pairs) == len(dict(pairs))


def find_long_by_cells(layout: TableLayout, columns: list[int] | None, chosen: int | None) -> bool:
    """Three columns in which agents repeat are a long table, whatever their headings."""
    columns = columns or layout.open_columns()
    found = {
        r: c[0] for r, c in _long_headings(layout, columns[:LEADING_COLUMNS], chosen).items() if c
    }
    rest = [column for column in columns if column not in found.values()]
    missing = [role for role in (Role.AGENT, Role.GOOD, Role.VALUE) if role not in found]
    guessed = found | dict(zip(missing, rest, strict=False))
    if len(rest) == len(missing) and not layout.known and _holds_entries(layout, guessed):
        agent, good, value = (guessed[role] for role in (Role.AGENT, Role.GOOD, Role.VALUE))
        if topic_of(layout.top[value]) is Topic.RANK and not layout.is_kept(layout.top[value]):
            raise layout.top.error(
                value, "ranks are no values, as the least is the best: give scores instead"
            )
        if (
            Role.GOOD in missing
            and Role.AGENT in missing
            and _goods_come_first(layout, agent, good)
        ):
            agent, good = good, agent
        is_entry = is_meant_as_value(layout.top[value]) or is_bid(layout.top[value])
        _set_long(
            layout, guessed | {Role.AGENT: agent, Role.GOOD: good}, None if is_entry else layout.top
        )
        cited = [layout.cite(column) for column in (agent, good, value)]
        layout.source.note(
            "read as a long table, with agents in {}, goods in {} and values in {}; "
            "--agent-column chooses another".format(*cited)
        )
        return True
    if missing == [Role.VALUE]:
        agent, good = found[Role.AGENT], found[Role.GOOD]
        is_sure = headings.surely_names_goods(layout.top[good]) and layout.holds_text(good)
        is_sure &= not headings.heads_identifiers(layout.top[agent])
        if is_sure and (len(rest) < 2 or has_repeats(layout.under(agent))):
            raise layout.top.error(
                good,
                f"a long table needs a column `{'share' if layout.known else 'value'}`; if this "
                f"table is wide, use --skip-columns {good + 1}",
            )
    return False


def _holds_entries(layout: TableLayout, columns: dict[Role, int]) -> bool:
    agent, good = columns[Role.AGENT], columns[Role.GOOD]
    agents, goods, values = map(layout.under, (agent, good, columns[Role.VALUE]))
    if not values or not all(is_meant_as_value(cell) or is_bid(cell) for cell in values):
        return False
    if layout.holds_text(agent) and layout.holds_text(good):
        return has_repeats([layout.top[agent], *agents])
    if has_repeats([(row[agent], row[good]) for row in layout.body]):
        return False
    # With numbers for names, a wide table with a name or a value twice must not pass for this.
    is_headed = headings.names_agents(layout.top[agent])
    is_named = layout.holds_text(agent) or layout.holds_text(good) or is_headed
    if headings.names_goods(layout.top[good], or_agents=True) or layout.holds_text(good):
        return is_named and has_repeats(agents) and has_repeats(goods) and len(agents) > 3
    return is_named and min(*Counter(agents).values(), *Counter(goods).values(), 2) > 1


def _goods_come_first(layout: TableLayout, first: int, second: int) -> bool:
    if layout.source.orientation:
        return layout.source.orientation == GOODS_DOWN
    sides = [headings.labelled_side(layout.under(column)) for column in (first, second)]
    return sides[0] < sides[1]


def _set_long(layout: TableLayout, columns: dict[Role, int], header: Row | None) -> None:
    layout.shape, layout.header = LONG, header
    layout.roles |= {column: role for role, column in columns.items()}
    layout.roles |= dict.fromkeys(layout.rows, Role.ENTRY)
    if header:
        layout.roles[header] = Role.NAMES
    for column in layout.open_columns():
        _check_extra_column(layout, column, columns)
        layout.roles[column] = Role.REMARK
    agent, good, value = (columns[role] for role in (Role.AGENT, Role.GOOD, Role.VALUE))
    find_long_summaries(layout, agent, good, value)
    find_long_summaries(layout, good, agent, value)


def _check_extra_column(layout: TableLayout, column: int, columns: dict[Role, int]) -> None:
    """It is ignored, unless it may hold divisibility, entitlements or half of a split number."""
    heading, cells = layout.top[column], layout.under(column)
    if not heading and column > min(columns.values()):  # further left, it numbers the rows
        row = next(row for row in layout.body if row[column])
        raise row.error(column, "the cell stands under no heading")
    if topic_of(heading) is Topic.ENTITLEMENT and len(set(cells)) > 1 and not layout.known:
        agent, good = (_decides(layout, columns[role], column) for role in (Role.AGENT, Role.GOOD))
        if agent and not good:
            raise layout.refuse_entitlements(column)
    is_close = difflib.get_close_matches(keyword(heading), ["divisible"], cutoff=0.7)
    holds_flags = (
        heading and cells and all(map(is_flag, cells)) and not headings.heads_identifiers(heading)
    )
    if Role.DIVISIBLE not in columns and (is_close or holds_flags):
        raise layout.top.error(
            column,
            f"unknown heading {quoted(heading)}: call it `divisible`, or leave it out with "
            f"--skip-columns {column + 1}",
        )
