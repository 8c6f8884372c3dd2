"""Which lines are totals or averages of the others?

There are two kinds of evidence: a *heading* that can only name a statistic, and *arithmetic* that
agrees up to rounding. A line is skipped if it has both. With one, it stays and the user is told.

1. A line with the heading of a statistic is compared with that statistic of the other lines, or of
   the block before it. "Max", "Min" and "Media" are also names, so they count as headings only in a
   run of summaries that ends the table.
2. Of the other lines, the first and the last two are compared with the sum of the rest. One that
   agrees and has no name at all is skipped.
3. In a wide table, a last row and a last column that both add up and have the same name are
   skipped, whatever the language. So is a "Total" once the user skips lines that it may cover.
4. In a long table, so is a "Total" with no name in the other column.
5. Otherwise a line with a `div` or an `ind` is never skipped.

In this example "Total" is skipped. Max has the highest value of each good, but stays an agent::

    agent,house,cash,Total
    Ada,6,4,10
    Ben,7,3,10
    Max,7,4,11
"""

import statistics
from collections.abc import Callable, Sequence
from enum import Enum
from fractions import Fraction
from itertools import takewhile

from subdiv.formats.divisibility import has_mark
from subdiv.formats.limits import check_denominators
from subdiv.formats.names import fold, keyword, quoted
from subdiv.formats.tables.cells import Row
from subdiv.formats.tables.headings import Statistic, statistic_of
from subdiv.formats.tables.layout.lines import Line, Role, TableLayout
from subdiv.formats.tables.numbers import is_number, parse_number

_FORMULAS: dict[str, Callable[[list[Fraction]], Fraction]] = {
    "sum": lambda numbers: sum(numbers, Fraction(0)),
    "mean": statistics.mean,
    "median": statistics.median,
    "max": max,
    "min": min,
}


class _Evidence(Enum):
    """What speaks for a line being a summary, in the words of its note."""

    BOTH = "it is called a total or an average, and its numbers agree"
    HEADING = "it is called a total or an average"
    ARITHMETIC = "it sums up the others"


def find_wide_summaries(layout: TableLayout) -> None:
    """Skip or doubt the summaries among the open rows and columns of a wide table."""
    for line, evidence in _evidence_in_wide(layout).items():
        name = layout.name(line)
        if layout.is_kept(name):
            continue
        # A total also covers what the user skips, and then cannot add up.
        skipped = layout.source.skip_rows if isinstance(line, Row) else layout.source.skip_columns
        covers_skipped = skipped and statistic_of(name) == Statistic("sum", is_sure=True)
        if (evidence is _Evidence.BOTH or covers_skipped) and not layout.has_marks(line):
            layout.roles[line] = Role.SUMMARY
        else:
            layout.doubt(line, evidence.value)


def _evidence_in_wide(layout: TableLayout) -> dict[Line, _Evidence]:
    rows, columns = layout.open_rows(), layout.open_columns()
    row_names = [layout.name(row) for row in rows]
    column_names = [layout.name(column) for column in columns]
    found: dict[Line, _Evidence] = {}
    if layout.name_column is not None:
        lines = _ParallelLines(
            row_names, column_names, lambda row, column: rows[row][columns[column]]
        )
        found |= {rows[index]: evidence for index, evidence in lines.evidence().items()}
    if layout.header:
        lines = _ParallelLines(
            column_names, row_names, lambda column, row: rows[row][columns[column]]
        )
        found |= {columns[index]: evidence for index, evidence in lines.evidence().items()}
    if rows and columns and row_names[-1] == column_names[-1]:
        margins: list[Line] = [rows[-1], columns[-1]]
        if all(found.get(line) is _Evidence.ARITHMETIC for line in margins):
            found |= dict.fromkeys(margins, _Evidence.BOTH)
    return found


def find_long_summaries(layout: TableLayout, own: int, other: int, value: int) -> None:
    """Skip or doubt the summaries among the names in the column `own` of a long table.

    The table is weighed as if it were wide, with a line for each of those names, and a crossing
    line for each name in the column `other`.
    """
    rows = layout.body if layout.header else layout.rows
    if not any(map(statistic_of, {row[own] for row in rows})):
        return
    cells = {(fold(row[own]), fold(row[other])): row[value] for row in rows}
    names = list(dict.fromkeys(name for name, _ in cells))
    crossing = list(dict.fromkeys(name for _, name in cells))

    def cell(line: int, crossing_line: int) -> str:
        return cells.get((names[line], crossing[crossing_line]), "")

    lines = _ParallelLines(names, crossing, cell)
    for index, evidence in lines.evidence().items():
        its_rows = [row for row in rows if fold(row[own]) == names[index]]
        name = its_rows[0][own]
        if layout.is_kept(name):
            continue
        is_marked = any(has_mark(row[value]) for row in its_rows)
        lacks_other_name = not its_rows[0][other]
        if (evidence is _Evidence.BOTH and not is_marked) or lacks_other_name:
            layout.roles |= dict.fromkeys(its_rows, Role.SUMMARY)
        else:
            layout.source.note(
                f"{quoted(name)} is read as a name, though {evidence.value}; if it is none, use "
                "--skip-rows with it"
            )


class _ParallelLines:
    """All rows of a table, or all columns, each known by its index in `names`.

    `crossing_names` are those of the lines that run the other way, and `cell(line, crossing line)`
    is where two cross. Most comparisons fail at their first cell, so the cells are not copied.
    """

    def __init__(
        self, names: Sequence[str], crossing_names: Sequence[str], cell: Callable[[int, int], str]
    ) -> None:
        self._names = names
        self._cell = cell
        self._lines = range(len(names))
        #: The statistic that a line is named after, for those that are.
        self._statistics: dict[int, Statistic] = {}
        for line, name in enumerate(names):
            if statistic := statistic_of(name):
                self._statistics[line] = statistic
        # Where two summaries cross, the cell could be either's. So those do not count.
        plain = [index for index, name in enumerate(crossing_names) if not statistic_of(name)]
        self._crossing = plain or range(len(crossing_names))

    def evidence(self) -> dict[int, _Evidence]:
        """Return the evidence for each line that may sum up the others."""
        found = self._evidence_for_named()
        found |= self._evidence_for_sums([line for line in self._lines if line not in found])
        # A `div` or an `ind` outweighs one kind of evidence, and then not even a note is needed.
        return {
            line: evidence
            for line, evidence in found.items()
            if evidence is _Evidence.BOTH or not any(map(has_mark, self._cells(line)))
        }

    def _evidence_for_named(self) -> dict[int, _Evidence]:
        """Weigh the lines that are named after a statistic."""
        found = {line: _Evidence.HEADING for line in self._statistics if self._is_sure(line)}
        agreeing = [line for line in self._statistics if self._fits_its_name(line)]
        for line in agreeing:
            has_company = line - 1 in agreeing or line + 1 in agreeing
            ends_table = all(later in agreeing for later in self._lines[line:])
            if self._is_sure(line) or (has_company and ends_table):
                found[line] = _Evidence.BOTH
            else:
                found[line] = _Evidence.ARITHMETIC
        return found

    def _evidence_for_sums(self, lines: list[int]) -> dict[int, _Evidence]:
        """Test whether the first of these lines, or one of the last two, is a sum of the others."""
        if len(self._crossing) < 2:  # a single number is too often a sum by chance
            return {}
        found = {}
        for line in dict.fromkeys(lines[:1] + lines[-2:]):
            terms = lines[1:] if line == lines[0] else lines[: lines.index(line)]
            if self._agrees_strictly(line, "sum", terms):
                found[line] = _Evidence.ARITHMETIC if self._names[line] else _Evidence.BOTH
        return found

    def _is_sure(self, line: int) -> bool:
        """Whether the name of a line can only be that of a statistic."""
        return line in self._statistics and self._statistics[line].is_sure

    def _fits_its_name(self, line: int) -> bool:
        """Whether a line is the statistic that it is named after, of some likely set of lines."""
        others = [other for other in self._lines if other != line]
        unsure = [other for other in others if not self._is_sure(other)]
        unnamed = [other for other in others if other not in self._statistics]
        before = reversed(range(line))
        block = list(takewhile(lambda other: other not in self._statistics, before))
        term_sets = (unsure, others, unnamed, block)
        kind = self._statistics[line].kind
        if self._is_sure(line) and keyword(self._names[line]) != "mean":  # which is also a name
            return any(self._agrees(line, kind, terms, is_loose=True) for terms in term_sets)
        return any(self._agrees_strictly(line, kind, terms) for terms in term_sets)

    def _agrees_strictly(self, line: int, kind: str, terms: list[int]) -> bool:
        """Whether a line is a statistic of the lines `terms`, and not for some trivial reason."""
        if len(terms) < 2 or not any(map(is_number, self._cells(line))):
            return False
        if not self._agrees(line, kind, terms, is_loose=False):
            return False
        # Agents with the same values are each other's mean, least and greatest.
        return all(self._cells(line) != self._cells(term) for term in terms)

    def _agrees(self, line: int, kind: str, terms: list[int], is_loose: bool) -> bool:
        for crossing in self._crossing:
            cells = [self._cell(term, crossing) for term in terms]
            if not _is_statistic(self._cell(line, crossing), cells, kind, is_loose):
                return False
        return True

    def _cells(self, line: int) -> list[str]:
        return [self._cell(line, crossing) for crossing in self._crossing]


def _is_statistic(result: str, cells: list[str], kind: str, is_loose: bool) -> bool:
    """Whether the cell `result` is a statistic of `cells`, with either decimal separator.

    A loose comparison also passes an empty or faulty result, and one rounded to a whole number.
    """
    filled = [cell for cell in cells if cell]
    if not result:
        return is_loose or not filled
    if not all(map(is_number, (result, *filled))):
        return is_loose  # a faulty value is reported where it stands
    for separator in ".,":
        shown = parse_number(result).value_with(separator)
        values = [parse_number(cell).value_with(separator) or Fraction(0) for cell in filled]
        check_denominators(values, "the values")
        if shown is None:
            continue
        tolerance = _rounding_error(shown)
        if kind == "sum":
            tolerance += sum(map(_rounding_error, values))
        if is_loose:
            tolerance = max(tolerance, Fraction(1, 2))
        # A spreadsheet leaves empty cells out of a mean, and a person may count them as 0.
        zeros = [Fraction(0)] * (len(cells) - len(filled))
        for numbers in (values, values + zeros):
            if numbers and abs(shown - _FORMULAS[kind](numbers)) <= tolerance:
                return True
    return False


def _rounding_error(value: Fraction) -> Fraction:
    """Return how far a decimal may lie from the number that it was rounded from.

    That is half a unit of its last decimal, or of the ninth. Other numbers count as exact.

    >>> [str(_rounding_error(Fraction(text))) for text in ("4.67", "5", "1/3")]
    ['1/200', '0', '0']
    """
    is_decimal = 10**20 % value.denominator == 0
    if value.denominator == 1 or not is_decimal:
        return Fraction(0)
    decimals = 1
    while decimals < 9 and 10**decimals % value.denominator != 0:
        decimals += 1
    return Fraction(1, 2 * 10**decimals)
