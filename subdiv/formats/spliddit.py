"""Read Spliddit's `.instance`: the sizes, a row of values for each agent, then multiplicities.

A good with multiplicity k becomes k goods. So this example has two agents and three goods::

    2 2
    600 200
    100 450
    1 2
"""

import re

from subdiv.errors import InputError
from subdiv.formats.limits import MAX_AGENTS, MAX_GOODS, check_count, check_size
from subdiv.formats.names import quoted
from subdiv.formats.source import LoadedInstance, Source
from subdiv.formats.tables.cells import Row
from subdiv.formats.tables.values import TableValues
from subdiv.model.instance import Instance


def load(source: Source) -> LoadedInstance:
    sizes, *rows = _rows(source)
    if len(sizes.cells) != 2:
        raise sizes.error(0, "expected two numbers: how many agents and how many goods")
    agents = _count(sizes, 0)
    goods = _count(sizes, 1)
    check_size(agents, goods)
    if len(rows) != agents + 1:
        raise InputError(
            f"row {sizes.number} announces {agents} agents, so {agents} rows of values and one of "
            f"multiplicities must follow, but {len(rows)} rows do"
        )
    for row in rows:
        if len(row.cells) != goods:
            cause = f"ragged row: it has {len(row.cells)} numbers for {goods} goods"
            raise row.error(min(goods, len(row.cells)), cause)
    *body, multiplicities = rows
    copies = [_count(multiplicities, good) for good in range(goods)]
    check_size(agents, sum(copies))
    if max(copies) > 1:
        source.note("a good with multiplicity k becomes k goods, each worth the listed value")
    places = ((row, good) for row in body for good in range(goods))
    values = TableValues(places, delimiter=None, source=source)
    values.note_blanks()
    column_of = _name_copies(copies)
    entries = [[values[row[column]] for column in column_of.values()] for row in body]
    if any(entry.mark is not None for row in entries for entry in row):
        raise InputError("a Spliddit file holds no `div` or `ind` marks: use a table for those")
    instance = Instance([[entry.value for entry in row] for row in entries], goods=column_of)
    return LoadedInstance(instance, has_divisibility=False, layout="a Spliddit instance")


def _name_copies(copies: list[int]) -> dict[str, int]:
    """Name every copy of every good, and return the column that holds the values of each."""
    column_of = {}
    for column, count in enumerate(copies):
        if count == 1:
            column_of[f"good {column + 1}"] = column
        else:
            for copy in range(1, count + 1):
                column_of[f"good {column + 1} (copy {copy})"] = column
    return column_of


def _rows(source: Source) -> list[Row]:
    rows: list[Row] = []
    for number, line in source.read_lines():
        check_count(len(rows) - 1, MAX_AGENTS, "agents")  # the first row gives the sizes
        cells = line.split(maxsplit=MAX_GOODS)
        check_count(len(cells), MAX_GOODS, "goods")
        rows.append(Row(number, cells))
    return rows


def _count(row: Row, column: int) -> int:
    if not re.fullmatch(r"0*[1-9][0-9]{0,17}", row[column]):
        raise row.error(column, f"{quoted(row[column])} is not a whole number from 1 up")
    return int(row[column])
