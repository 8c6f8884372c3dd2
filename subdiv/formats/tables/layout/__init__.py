"""What is the role of each row and column of a table? All guessing about its shape is here.

A *line* is a row or a column, and it is *open* until it has a role (see `lines`). A *wide* table
has a line for each agent and for each good. A *long* one has a row for each pair of them.

The steps run in this order, and each looks only at the lines that are still open:

1. Here: the columns that the user skips.
2. `long`: is it a long table, by its headings? If so, that ends the steps.
3. `side_columns`: which columns hold identifiers, timestamps, email addresses or remarks?
4. `long`: is it a long table, by its cells? If so, that ends the steps.
5. `names`: where are the header and the column of names?
6. `orientation`: do the agents run down or across?
7. `wide`: which lines describe the agents or the goods, as `divisible` and entitlements do?
8. `summaries`: which lines are totals or averages? A long table is asked that too.
9. `wide`: the lines that are left hold values. Do some of them look as if they did not?

Every line that is skipped gets a note, and so does every doubt about one that stays.
"""

from collections.abc import Iterable

from subdiv.errors import InputError
from subdiv.formats.names import Axes, fold, listed, quoted
from subdiv.formats.source import Source
from subdiv.formats.tables.cells import Sheet, select
from subdiv.formats.tables.layout.lines import Role, TableLayout
from subdiv.formats.tables.layout.long import find_long_by_cells, find_long_by_headings
from subdiv.formats.tables.layout.side_columns import find_side_columns
from subdiv.formats.tables.layout.wide import find_wide
from subdiv.text.phrases import some_of

#: The roles of the lines that are skipped, with the words of their note.
_SKIPPED_AS = {
    Role.UNWANTED: "asked",
    Role.IDENTIFIER: "identifiers",
    Role.TIMESTAMP: "timestamps",
    Role.EMAIL: "email addresses",
    Role.REMARK: "neither names nor values",
    Role.ENTITLEMENT: "entitlements, which are equal",
    Role.SUMMARY: "totals or averages",
}


def find_layout(sheet: Sheet, source: Source, instance_names: Axes | None) -> TableLayout:
    """Give every line a role. `sheet` holds the table alone, with no titles or footnotes."""
    layout = TableLayout(sheet, source, instance_names)
    _apply_options(layout)
    if not find_long_by_headings(layout):
        columns = layout.open_columns()
        find_side_columns(layout)
        if len(columns) != 3:  # with only three, a long table needs even a column "Paper ID"
            columns = layout.open_columns()
        if not find_long_by_cells(layout, columns):
            find_wide(layout)
    for role, words in _SKIPPED_AS.items():
        if lines := layout.lines(role):
            source.note(f"skipped as {words}: {some_of(map(layout.cite, lines))}")
    return layout


def _apply_options(layout: TableLayout) -> None:
    """Find the columns that `skip_columns` and `agent_column` mean."""
    source = layout.source
    for column in _select_columns(layout, source.skip_columns, "--skip-columns"):
        layout.roles[column] = Role.UNWANTED
    if not layout.open_columns():
        raise InputError("every column is skipped")
    if source.agent_column is not None:
        columns = _select_columns(layout, [source.agent_column], "--agent-column")
        if len(columns) > 1:
            raise InputError(f"--agent-column {quoted(source.agent_column)} fits several columns")
        layout.chosen_column = columns[0] if columns else None


def _select_columns(layout: TableLayout, wanted: Iterable[str | int], option: str) -> list[int]:
    numbered = {column + 1: column for column in range(layout.columns[-1] + 1)}

    def headed(name: str) -> list[int]:
        return [column for column in layout.columns if fold(layout.top[column]) == fold(name)]

    columns, missing = select(wanted, numbered, headed)
    if missing and not layout.is_allocation:  # which need not have the instance's extra columns
        raise InputError(
            f"{option}: there is no column {quoted(missing[0])}. Give a number from 1 to "
            f"{len(numbered)}, or one of the headings {listed(layout.top.filled, 12)}"
        )
    return columns
