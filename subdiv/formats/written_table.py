"""The table that `write_instance` writes, which is read back with no guessing at all.

A file is such a table only if writing what it holds gives the same bytes again. Its names can
then be anything. A file that someone has edited or saved anew is read like any other table.
"""

import csv
import io
import re
from typing import Any

from subdiv.errors import InputError
from subdiv.formats.limits import MAX_CELLS, MAX_ROWS, check_size
from subdiv.formats.names import check_name, keyword, quoted, tidy
from subdiv.formats.source import Source
from subdiv.model.instance import Instance
from subdiv.text.escaping import shield, unshield
from subdiv.text.numbers import exact

_START = re.compile(rb'"?agent"?(?P<separator>[,\t\n])')
_TOTALS = ("total", "totals", "sum", "grand_total")
_CELL = re.compile(r"(?P<value>[0-9/]+) (?P<mark>div|ind)")


def table_text(instance: Instance, delimiter: str) -> str:
    """Return the text of the CSV or TSV file for an instance."""
    if instance.has_cakes:
        raise InputError("a table cannot hold cakes: use .json or .yaml")
    text = io.StringIO()
    # Quoting every cell keeps a name whole in a spreadsheet that splits on semicolons, and tells
    # a name's outer spaces from those that someone typed.
    names = instance.agents + instance.goods
    is_plain = all(
        name and name == tidy(name) and not re.search("[,;\t|\r]", name) for name in names
    )
    quoting: Any = csv.QUOTE_MINIMAL if is_plain else csv.QUOTE_ALL
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n", quoting=quoting)
    writer.writerow(["agent", *map(shield, instance.goods)])
    rows = zip(instance.agents, instance.values, instance.divisible, strict=True)
    for agent, values, flags in rows:
        # A mark on every cell also keeps a spreadsheet from turning 2/3 into a date.
        marks = ["div" if flag else "ind" for flag in flags]
        cells = [f"{exact(value)} {mark}" for value, mark in zip(values, marks, strict=True)]
        writer.writerow([shield(agent), *cells])
    return text.getvalue()


def read_written(data: bytes) -> Instance | None:
    """Read a table that `table_text` wrote.

    Return None for any other file, and for one past the limits: the general reader explains those.
    """
    start = _START.match(data)
    if not start or data.count(start["separator"]) > MAX_CELLS + MAX_ROWS:
        return None
    delimiter = "\t" if start["separator"] == b"\t" else ","
    try:
        text = data.decode()
        rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True)
        goods = [check_name(unshield(cell)) for cell in next(rows)[1:]]
        agents, values, flags = [], [], []
        for name, *cells in rows:
            agents.append(check_name(unshield(name)))
            check_size(len(agents), len(goods))
            matches = [match for match in map(_CELL.fullmatch, cells) if match]
            if len(matches) != len(goods):
                return None
            values.append([match["value"] for match in matches])
            flags.append([match["mark"] == "div" for match in matches])
        instance = Instance(values, flags, agents=agents, goods=goods)
    except (ValueError, csv.Error):
        return None
    return instance if table_text(instance, delimiter) == text else None


def note_totals(instance: Instance, source: Source) -> None:
    """Point out a last agent or good that is a total. Someone may have typed this very form."""
    if source.keep:
        return
    by_good = list(zip(*instance.values, strict=True))
    sides = [(instance.agents, by_good, "rows"), (instance.goods, instance.values, "columns")]
    for names, crossing, kind in sides:
        is_called_total = len(names) > 1 and keyword(names[-1]) in _TOTALS
        if is_called_total and all(sum(line[:-1]) == line[-1] for line in crossing):
            source.note(
                f"{quoted(names[-1])} is read as a name, though it sums up the others; if it is "
                f"none, use --skip-{kind} {len(names) + 1}"
            )
