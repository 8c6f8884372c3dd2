"""What are the cells of a text file? Find its delimiter, and split it.

The first of these that applies gives the delimiter:

1. A first line such as `sep=;`.
2. A tab, for a .tsv file that is one column of numbers with decimal commas.
3. A space, if no tab, semicolon, `|` or comma occurs, and spaces stand before numbers.
4. The only one of those four that occurs. If none does, that of the suffix.
5. The first of the four, in that order, that splits values off in at least half as many rows as
   the best of them does. If none splits off a value, the most frequent.

In this example, both the semicolon and the comma split a value off in two rows. The semicolon
comes first, so Ada's values are 3/2 and 2::

    agent;house;cash
    Ada;1,5;2
    Ben;3;0,5

Two repairs follow the split. Where spaces are the delimiter, the words of a name are joined again.
Where commas are, so is a `div, 2/3` that was typed without quotes.
"""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, takewhile

from subdiv.errors import InputError
from subdiv.formats.divisibility import has_mark, split_mark
from subdiv.formats.limits import MAX_CELLS, MAX_GOODS, MAX_ROWS, check_count
from subdiv.formats.names import tidy
from subdiv.formats.source import Source
from subdiv.formats.tables.cells import Row, Sheet
from subdiv.formats.tables.numbers import is_meant_as_value, is_number, is_text

# A comma comes last, as it also turns up inside cells: "div, 2/3" and 1,5.
_DELIMITERS = "\t;|,"
_DECLARED = re.compile(r'"?sep=(?P<delimiter>[^"\n])"?[,; ]*(?=\n)', re.IGNORECASE)
_SPACED_NUMBERS = re.compile(r"\d +\d")
_PADDING_SPACES = re.compile(r"^ +| +$| (?= )", re.MULTILINE)
_WIDEST_ROW = 2 * MAX_GOODS

# The delimiter is chosen on the start of the file.
_SAMPLE_CHARACTERS = 2**22
_SAMPLE_LINES = 500
_SAMPLE_ROWS = 100
_SAMPLE_CELLS = 50

_MARK = r"(?:div|ind)[a-z]*"
#: A quick test on the whole text, which spares most files the search for lone marks.
_MAYBE_LONE_MARK = re.compile(rf"(?<![^,\n]) *{_MARK} *(?![^,\n])", re.IGNORECASE)
# In `40,div, 3` the spacing ties the mark to the 3. In `40, div, 3` and `40,div,3` it does not.
_NOT_TIED_TO_NEXT = re.compile(rf", +{_MARK} *,|(?<![^,\n]){_MARK} *,(?! )", re.IGNORECASE)


def read_delimited(source: Source) -> Sheet:
    text = source.read_text()
    if declared := _DECLARED.match(text):
        delimiter = declared["delimiter"]
        text = text[declared.end() :]  # its line feed stays, so that rows keep their numbers
    else:
        delimiter = _find_delimiter(text[:_SAMPLE_CHARACTERS], source.path.suffix.lower())
    check_count(text.count("\n"), MAX_ROWS, "rows")
    if delimiter == " ":
        text = _PADDING_SPACES.sub("", text)
        source.note("cells are read as separated by spaces")
    check_count(text.count(delimiter), MAX_CELLS + MAX_ROWS, "cells")
    rows = []
    for row in _split(text, delimiter):
        check_count(len(row.cells), _WIDEST_ROW, f"columns in row {row.number}")
        rows.append(row)
    if delimiter == " ":
        rows = [_join_words(row) for row in rows]
    elif delimiter == "," and _MAYBE_LONE_MARK.search(text):
        rows = _join_lone_marks(rows, text, source)
    return Sheet(rows, delimiter)


def _split(text: str, delimiter: str) -> Iterator[Row]:
    """Yield the rows that are not empty, each numbered by the line on which it starts."""
    # The strict reader, which catches an unclosed quote, takes no space after a closing one.
    text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    number = 1
    try:
        for cells in reader:
            row = Row(number, [tidy(cell) for cell in cells])
            number = reader.line_num + 1
            if any(row.cells):
                yield row
    except csv.Error as error:
        if "limit" in str(error):
            raise InputError(f"row {number}: a cell is too long: {error}") from None
        raise InputError(f"row {number}: a quoted cell is not closed properly") from None


def _find_delimiter(text: str, suffix: str) -> str:
    present = [delimiter for delimiter in _DELIMITERS if delimiter in text]
    if suffix == ".tsv" and present == [","] and _is_column_of_numbers(text):
        return "\t"
    if _is_space_separated(text):
        return " "
    if not present:
        return "\t" if suffix == ".tsv" else ","
    if len(present) == 1:
        return present[0]
    counts = {delimiter: _count_rows_with_values(text, delimiter) for delimiter in present}
    best = max(counts.values())
    if best == 0:
        return max(present, key=text.count)
    good_enough = [delimiter for delimiter in present if 2 * counts[delimiter] >= best]
    # A character that occurs once, in a table of several rows, is only part of a name.
    return next(delimiter for delimiter in good_enough if best == 1 or text.count(delimiter) > 1)


def _is_column_of_numbers(text: str) -> bool:
    """Whether each line is one number, but for the first, which may be a heading."""
    lines = (line.strip() for line in io.StringIO(text) if line.strip())
    return all(map(is_number, islice(lines, 1, _SAMPLE_ROWS)))


def _is_space_separated(text: str) -> bool:
    lines = [line.strip() for line in text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]]
    lines = [line for line in lines if line and not line.startswith("# ")]
    if not lines or any(delimiter in line for line in lines for delimiter in _DELIMITERS):
        return False
    if any(map(_SPACED_NUMBERS.search, lines)):
        return True
    # With a single good, the lines are like "agent house" and "Ada 5".
    last_word = lines[-1].split()[-1]
    return " " in lines[0] and is_text(lines[-1]) and is_number(last_word)


def _count_rows_with_values(text: str, delimiter: str) -> int:
    """Count the rows that this delimiter splits into several cells, with a value among them."""
    count = 0
    with suppress(InputError):  # with the wrong delimiter, quotes may seem misplaced
        for row in islice(_split(text, delimiter), _SAMPLE_ROWS):
            cells = row.filled[:_SAMPLE_CELLS]
            # A tab that only pads a comma or a semicolon leaves that at the edge of a cell.
            if delimiter == "\t" and any(cell != cell.strip(",;") for cell in cells):
                continue
            if len(cells) > 1 and any(map(is_meant_as_value, cells)):
                count += 1
    return count


def _join_words(row: Row) -> Row:
    """Join the words of a name before the first value, and make one cell of a comment."""
    if row[0] == "#":
        return Row(row.number, [" ".join(row.cells)])
    words = list(takewhile(is_text, row.cells))
    if len(words) in (0, len(row.cells)):  # there is no name, or the row is a header
        return row
    return Row(row.number, [" ".join(words), *row.cells[len(words) :]])


def _join_lone_marks(rows: list[Row], text: str, source: Source) -> list[Row]:
    """Join each cell that is only `div` or `ind` to its number, if it is clear which that is.

    All marks go with the next cell, or all with the previous one. If both ways work, the spacing
    may decide. Otherwise the rows stay as they are, for a later stage to read or to refuse.
    """
    marked = (index for index, row in enumerate(rows) if any(map(_is_lone_mark, row.cells)))
    first = next(marked, None)
    if first is None:
        return rows
    with_next = _join_marks_of_table(rows, first, offset=1)
    with_previous = _join_marks_of_table(rows, first, offset=-1)
    if with_next and with_previous and _NOT_TIED_TO_NEXT.search(text):
        return rows
    joined = with_next or with_previous
    if not joined:
        return rows
    where = "after" if with_next else "before"
    source.note(f"a lone `div` or `ind` marks the number {where} it (row {rows[first].number})")
    return joined


def _is_lone_mark(cell: str) -> bool:
    number, _ = split_mark(cell)
    return bool(cell) and not number


def _join_marks_of_table(rows: list[Row], first: int, offset: int) -> list[Row] | None:
    """Join the marks in every row. Return None unless the rows from `first` on come out even."""
    table = []
    for row in rows:
        joined = _join_marks_of_row(row, offset)
        if joined is None:
            return None
        table.append(joined)
    # The row above tells a split cell from a column of flags, or from an agent called Div.
    # Titles and comments do not count.
    above = [row for row in table[:first] if row.extent > 1 and not row[0].startswith("#")]
    extents = {row.extent for row in above[-1:] + table[first:] if not row[0].startswith("# ")}
    return table if len(extents) == 1 else None


def _join_marks_of_row(row: Row, offset: int) -> Row | None:
    """Join each lone mark to the cell at `offset` from it. Return None if that is no bare value."""
    cells = list(row.cells)
    mark_columns = {column for column, cell in enumerate(cells) if _is_lone_mark(cell)}
    for column in mark_columns:
        neighbour = column + offset
        if neighbour < 0 or not is_meant_as_value(row[neighbour]) or has_mark(row[neighbour]):
            return None
        cells[neighbour] = f"{row[column]} {row[neighbour]}"
    kept = [cell for column, cell in enumerate(cells) if column not in mark_columns]
    return Row(row.number, kept)
