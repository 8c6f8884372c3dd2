"""Which rows of a sheet are the table?

These rows are dropped, in this order, and each kind gets a note:

1. Those that the user skips by number.
2. Comments, which start with "# ", or are a lone cell that starts with "#".
3. The rule under the header of a Markdown table.
4. A first row that gives the numbers of agents and goods.
5. Titles: whatever stands above the header. `_find_start` has the evidence for where that is.
6. Those that the user skips by name.
7. Footnotes: lone texts at the end, after an empty row.

In a text file, the rows that are left must be equally long. In this example, the table is rows 3
to 5::

    Estate of Aunt May
    Year,2024
    agent,house,cash
    Ada,6,4
    Ben,7,3

    Source: the notary
"""

from collections import Counter
from itertools import takewhile

from subdiv.errors import InputError
from subdiv.formats.categories import is_bid
from subdiv.formats.names import fold, quoted
from subdiv.formats.source import Source
from subdiv.formats.tables.cells import Row, Sheet, select
from subdiv.formats.tables.headings import heads_names, surely_names_agents
from subdiv.formats.tables.numbers import is_meant_as_value, is_text

#: The header is looked for among this many rows.
_LEADING_ROWS = 50
#: Names, identifiers and the first value are looked for among this many cells of a row.
_LEADING_CELLS = 12
#: The usual width of the table is taken from this many rows.
_SAMPLE_ROWS = 200


def frame(sheet: Sheet, source: Source, *, is_allocation: bool) -> Sheet:
    """Return the rows of the table itself, of which there is at least one."""
    rows = sheet.rows
    numbered = {row.number: row for row in rows} if source.skip_rows else {}
    unwanted, missing = select(source.skip_rows, numbered, lambda name: _rows_named(name, sheet))
    unwanted_by_number, _ = select(source.skip_rows, numbered, lambda name: [])

    rows = _drop(rows, unwanted_by_number, "asked", source)
    rows = _drop(rows, [row for row in rows if _is_comment(row)], "a comment", source)
    if sheet.delimiter == "|":
        rows = _drop(rows, [row for row in rows[:3] if _is_markdown_rule(row)], "a rule", source)
    if _starts_with_sizes(rows, sheet.delimiter):
        rows = _drop(rows, rows[:1], "the numbers of agents and goods", source)
    rows = _drop(rows, rows[: _find_start(rows)], "a title", source)
    if missing and not is_allocation:  # an allocation need not have the instance's extra rows
        raise InputError(
            f"--skip-rows: there is no row {quoted(missing[0])}. Give the number of a row that is "
            "not empty, or a name that stands in it"
        )
    # A name never skips the header: "Total" may head a column as well as a row.
    body = rows[1:] if _may_be_header(rows[0]) else rows
    unwanted_by_name = sorted(set(body) & set(unwanted), key=lambda row: row.number)
    rows = _drop(rows, unwanted_by_name, "asked", source)
    rows = _drop(rows, _footnotes(rows), "a footnote", source)
    if sheet.delimiter:
        _check_lengths(rows, sheet.delimiter)
    return Sheet(rows, sheet.delimiter)


def _drop(rows: list[Row], dropped: list[Row], why: str, source: Source) -> list[Row]:
    """Return `rows` without `dropped`, and note that. Refuse the file if no row is left."""
    if dropped:
        first = dropped[0]
        more = f" and {len(dropped) - 1} more" if len(dropped) > 1 else ""
        source.note(f"skipped as {why}: row {first.number} ({quoted(first.filled[0])}){more}")
        gone = set(dropped)
        rows = [row for row in rows if row not in gone]
    if not rows:
        raise InputError("there is no table in it")
    return rows


def _rows_named(name: str, sheet: Sheet) -> list[Row]:
    wanted = fold(name)
    return [row for row in sheet.rows if wanted in map(fold, row.cells[:_LEADING_CELLS])]


def _is_comment(row: Row) -> bool:
    first = row[0]
    if not first.startswith("#"):
        return False
    return first[1:2].isspace() or (row.extent == 1 and not is_meant_as_value(first))


def _is_markdown_rule(row: Row) -> bool:
    return all("-" in cell and not cell.strip("-:+") for cell in row.filled)


def _starts_with_sizes(rows: list[Row], delimiter: str | None) -> bool:
    """Whether the first row counts the rows and columns of the rest, as programs often write."""
    top, *body = rows
    if delimiter is None or len(top.filled) != 2 or len({len(row.cells) for row in body}) != 1:
        return False
    width = len(body[0].cells)
    # In a spreadsheet with two goods, such a row is an agent's. So it must be shorter than the
    # others, except in the space-separated files that programs write.
    if delimiter != " " and len(top.cells) >= width:
        return False
    return sorted(top.filled) == sorted([str(len(body)), str(width)])


def _find_start(rows: list[Row]) -> int:
    """Return the index of the table's first row. The rows above it are titles.

    The candidates are the rows that are as wide as most rows with values. The start is:

    1. A candidate that begins with a word such as "agent", if no row of values is above it.
    2. Else one of the leading candidates that are in words. See `_choose_header`.
    3. Else the table has no header in words, and only a lone text is safely a title: any other
       row could be an agent's.
    """
    width = _usual_width(rows[:_SAMPLE_ROWS])
    candidates = [
        row for row in rows[:_LEADING_ROWS] if row.extent >= width and len(row.filled) > 1
    ]
    for row in candidates:
        cells = row.filled
        if surely_names_agents(cells[0]) and (row is candidates[0] or all(map(is_text, cells))):
            return rows.index(row)
        if all(map(is_meant_as_value, cells[1:])) or is_bid(cells[-1]):
            break
    worded = list(takewhile(_is_worded, candidates))
    if worded:
        return rows.index(_choose_header(worded, rows))
    if not candidates:
        return 0
    return len(list(takewhile(_is_lone_text, rows)))


def _usual_width(rows: list[Row]) -> int:
    """Return the commonest extent of the rows that have a value, and the larger one in a tie."""
    counts = Counter(
        row.extent for row in rows if any(map(is_meant_as_value, row.filled[:_LEADING_CELLS]))
    )
    return max(counts, key=lambda extent: (counts[extent], extent), default=0)


def _choose_header(worded: list[Row], rows: list[Row]) -> Row:
    """Choose the header among several full rows of words: the first, unless the last stands out."""
    first, last = worded[0], worded[-1]
    if first is last:
        return first
    if not first[0] and heads_names(last[0]):
        return last  # the rows above group its columns
    above = rows[rows.index(last) - 1]
    stands_out = _has_gap(above, last) or not last[0]
    return last if stands_out and all(map(is_text, last.filled)) else first


def _is_worded(row: Row) -> bool:
    """Whether all cells after the first are text, and not bids such as yes and no."""
    return all(map(is_text, row.filled[1:])) and not is_bid(row.filled[-1])


def _is_lone_text(row: Row) -> bool:
    return len(row.filled) == 1 and is_text(row.filled[0])


def _has_gap(above: Row, below: Row) -> bool:
    """Whether an empty or a dropped row stood between two rows."""
    return below.number > above.number + 1


def _may_be_header(row: Row) -> bool:
    first, *rest = row.filled
    return not row[0] or surely_names_agents(first) or not any(map(is_meant_as_value, rest))


def _footnotes(rows: list[Row]) -> list[Row]:
    """Return the lone texts at the end that follow a gap. Without one, they name agents."""
    lone_texts = list(takewhile(_is_lone_text, reversed(rows)))
    if len(lone_texts) == len(rows):
        return []
    for index in range(len(rows) - len(lone_texts), len(rows)):
        if _has_gap(rows[index - 1], rows[index]):
            return rows[index:]
    return []


def _check_lengths(rows: list[Row], delimiter: str) -> None:
    """Refuse a row that is filled past the end of the first row, or that stops before it."""
    first = rows[0]
    width = first.extent
    for row in rows[1:]:
        hint = "; names with spaces in them need quotes" if delimiter == " " else ""
        if row.extent > len(first.cells):
            column, length = len(first.cells), row.extent
            if delimiter == ",":
                hint = "; a cell with a comma in it needs quotes"
        elif len(row.cells) < width:
            column = length = len(row.cells)
        else:
            continue
        raise row.error(
            column, f"ragged row: it has {length} cells, but row {first.number} has {width}{hint}"
        )
