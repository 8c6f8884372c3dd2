"""Find the totals and averages among the lines of a table.

It takes a heading that means nothing else and the arithmetic together. Where only one of the two
speaks for a summary, the line stays in the table and the user is told.
"""

import statistics
from collections.abc import Callable, Sequence
from enum import Enum
from fractions import Fraction
from itertools import takewhile

from subdiv.formats.limits import check_denominators
from subdiv.formats.names import fold, keyword, quoted
from subdiv.formats.tables.cells import Row
from subdiv.formats.tables.headings import statistic_of
from subdiv.formats.tables.layout.lines import Line, Role, TableLayout
from subdiv.formats.tables.numbers import has_mark, is_number, spell

_FORMULAS: dict[str, Callable[[list[Fraction]], Fraction]] = {
    "sum": lambda numbers: sum(numbers, Fraction(0)),
    "mean": statistics.mean,
    "median": statistics.median,
    "max": max,
    "min": min,
}


class SummaryEvidence(Enum):
    """What speaks for a line being no agent or good, in the words of its note."""

    BOTH = "it is called a total or an average, and its numbers agree"
    HEADING = "it is called a total or an average"
    ARITHMETIC = "it sums up the others"


def find_wide_summaries(layout: TableLayout) -> None:
    rows, columns, name = layout.open_rows(), layout.open_columns(), layout.name
    row_names, column_names = [*map(name, rows)], [*map(name, columns)]
    found: dict[Line, SummaryEvidence] = {}
    if layout.name_column is not None:
        by_row = _weigh(row_names, column_names, lambda r, c: rows[r][columns[c]])
        found |= {rows[index]: evidence for index, evidence in by_row.items()}
    if layout.header:
        by_column = _weigh(column_names, row_names, lambda c, r: rows[r][columns[c]])
        found |= {columns[index]: evidence for index, evidence in by_column.items()}
    # A last row and a last column that both add up under one name are margins, in any language.
    last: list[Line] = [*rows[-1:], *columns[-1:]]
    add_up = [found.get(line) for line in last] == [SummaryEvidence.ARITHMETIC] * 2
    if add_up and row_names[-1] == column_names[-1]:
        found |= dict.fromkeys(last, SummaryEvidence.BOTH)
    for line, evidence in found.items():
        if layout.is_kept(name(line)):
            continue
        is_row = isinstance(line, Row)
        # A total also covers what the user skips, and then cannot add up.
        skipped = layout.source.skip_rows if is_row else layout.source.skip_columns
        is_partial = skipped and statistic_of(name(line)) == ("sum", True)
        if layout.has_marks(line) or not (evidence is SummaryEvidence.BOTH or is_partial):
            layout.doubt(line, evidence.value)
        else:
            layout.roles[line] = Role.SUMMARY


def find_long_summaries(layout: TableLayout, own: int, other: int, value: int) -> None:
    """Find them among the names in the column `own`."""
    rows = layout.body if layout.header else layout.rows
    if not any(map(statistic_of, {row[own] for row in rows})):
        return
    cells = {(fold(row[own]), fold(row[other])): row[value] for row in rows}
    names, crossing = (list(dict.fromkeys(side)) for side in zip(*cells, strict=True))
    found = _weigh(names, crossing, lambda n, c: cells.get((names[n], crossing[c]), ""))
    for index, evidence in found.items():
        lines = [row for row in rows if fold(row[own]) == names[index]]
        if layout.is_kept(name := lines[0][own]):
            continue
        is_marked = any(has_mark(row[value]) for row in lines)
        if (evidence is SummaryEvidence.BOTH and not is_marked) or not lines[0][other]:
            layout.roles |= dict.fromkeys(lines, Role.SUMMARY)
        else:
            layout.source.note(
                f"{quoted(name)} is read as a name, though {evidence.value}; if it is none, use "
                "--skip-rows with it"
            )


def _weigh(
    headings: Sequence[str], crossing: Sequence[str], cell: Callable[[int, int], str]
) -> dict[int, SummaryEvidence]:
    """The evidence for each line that may sum up the others.

    `headings` are those of the lines, `crossing` those of the lines that run the other way, and
    `cell(line, crossing line)` is where two meet.
    """
    named = {line: kind for line, text in enumerate(headings) if (kind := statistic_of(text))}
    everywhere = range(len(crossing))
    places = [place for place in everywhere if not statistic_of(crossing[place])] or everywhere

    def cells(line: int) -> list[str]:
        return [cell(line, place) for place in places]

    def holds(line: int, statistic: str, parts: list[int], is_loose: bool = False) -> bool:
        if not is_loose and (len(parts) < 2 or not any(map(is_number, cells(line)))):
            return False
        is_right = all(
            _is_statistic(cell(line, p), [cell(q, p) for q in parts], statistic, is_loose)
            for p in places
        )
        # Agents with the same values are each other's mean, least and greatest.
        return is_right and (is_loose or all(cells(line) != cells(part) for part in parts))

    agreeing = []
    for line, (statistic, is_sure) in named.items():
        is_loose = is_sure and keyword(headings[line]) != "mean"  # which is also a name
        if any(holds(line, statistic, p, is_loose) for p in _parts(line, len(headings), named)):
            agreeing.append(line)
    found = {line: SummaryEvidence.HEADING for line, (_, is_sure) in named.items() if is_sure}
    for line in agreeing:
        # "Max" may be a name, but not among several summaries that end the table.
        has_company = line - 1 in agreeing or line + 1 in agreeing
        is_at_end = all(later in agreeing for later in range(line, len(headings)))
        is_sure = named[line][1] or (has_company and is_at_end)
        found[line] = SummaryEvidence.BOTH if is_sure else SummaryEvidence.ARITHMETIC
    rest = [line for line in range(len(headings)) if line not in found]
    for line in dict.fromkeys(rest[:1] + rest[-2:]):
        parts = [other for other in rest if other < line] if line != rest[0] else rest[1:]
        if len(places) > 1 and holds(line, "sum", parts):
            found[line] = SummaryEvidence.ARITHMETIC if headings[line] else SummaryEvidence.BOTH
    return {
        line: evidence
        for line, evidence in found.items()
        if evidence is SummaryEvidence.BOTH or not any(map(has_mark, cells(line)))
    }


def _parts(line: int, count: int, named: dict[int, tuple[str, bool]]) -> list[list[int]]:
    """The sets of lines that a summary may cover: all the others, or the block before it."""
    others = [other for other in range(count) if other != line]
    unsure = [other for other in others if other not in named or not named[other][1]]
    unnamed = [other for other in others if other not in named]
    block = list(takewhile(lambda other: other not in named, reversed(range(line))))
    return [unsure, others, unnamed, block]


def _is_statistic(result: str, cells: list[str], statistic: str, is_loose: bool) -> bool:
    """A loose comparison passes an empty or faulty result, and one rounded to a whole number."""
    filled = [cell for cell in cells if cell]
    if not result:
        return is_loose or not filled
    if not all(map(is_number, (result, *filled))):
        return is_loose  # a faulty value is reported where it stands
    for mark in ".,":
        shown = spell(result).under(mark)
        values = [spell(cell).under(mark) or Fraction(0) for cell in filled]
        check_denominators(values, "the values")
        if shown is None:
            continue
        rounded = [shown, *values] if statistic == "sum" else [shown]
        slack = max(sum(map(_rounding, rounded)), Fraction(is_loose, 2))
        # A spreadsheet leaves empty cells out of a mean, and a person may count them as 0.
        for numbers in (values, values + [Fraction(0)] * (len(cells) - len(filled))):
            if numbers and abs(shown - _FORMULAS[statistic](numbers)) <= slack:
                return True
    return False


def _rounding(value: Fraction) -> Fraction:
    """How far a decimal may lie from the number that it was rounded from."""
    if value.denominator == 1 or 10**20 % value.denominator:
        return Fraction(0)
    decimals = next((n for n in range(1, 9) if 10**n % value.denominator == 0), 9)
    return Fraction(1, 2 * 10**decimals)
