"""A small table for a paper: the averages of a line figure, by the spec's `rows` and `columns`."""

from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple

import pandas as pd

from pipeline.report.labels import Labels, as_latex, as_text
from pipeline.report.settings import at_levels
from pipeline.report.specs import Spec
from pipeline.report.statistics.aggregated_run import AggregatedRun
from pipeline.report.statistics.averages import Averages, Quantity, compute_averages
from pipeline.report.tables.files import ReportTable, latex_numbers, latex_row, latex_table
from subdiv.text.numbers import ABSENT, per_hundred, rounded


class _Column(NamedTuple):
    """A column of numbers: one quantity at one combination of the settings in `columns`."""

    quantity: Quantity
    levels: tuple
    #: The label of those levels. It is empty if the spec has no `columns`.
    label: str


class _Row(NamedTuple):
    #: One for each setting in `rows`.
    labels: list[str]
    numbers: list[str]


def build_pivot_table(run: AggregatedRun, spec: Spec, labels: Labels) -> ReportTable:
    averages = compute_averages(run, spec, labels)
    columns = _columns(averages, labels)
    rows = _rows(averages, columns, labels)
    corner = [labels.title(setting) for setting in averages.spec.rows]
    caption = averages.caption()
    latex = latex_table(
        comments=[" ".join(caption.split()), r"Needs \usepackage{booktabs}."],
        alignment="l" * len(corner) + "r" * len(columns),
        head=_latex_head(corner, columns, has_two_lines=bool(spec.columns)),
        body=_latex_body(rows),
    )
    headings = list(corner)
    for column in columns:
        title = column.quantity.title
        headings.append(f"{title}, {column.label}" if column.label else title)
    return ReportTable(
        name=spec.name,
        title=spec.name,
        note=caption,
        caveat=averages.caveat.strip(),
        data=averages.data,
        latex=latex,
        headings=list(map(as_text, headings)),
        rows=[[*map(as_text, row.labels), *row.numbers] for row in rows],
    )


def _columns(averages: Averages, labels: Labels) -> list[_Column]:
    spec = averages.spec
    columns = []
    for quantity in averages.quantities:
        for levels in labels.settings.combinations(quantity.data, spec.columns):
            label = labels.combination(spec.columns, levels, spec.shown_settings)
            columns.append(_Column(quantity, levels, label))
    return columns


def _rows(averages: Averages, columns: list[_Column], labels: Labels) -> list[_Row]:
    spec = averages.spec
    rows = []
    for levels in labels.settings.combinations(averages.data, spec.rows):
        names = [
            labels.value(setting, level, spec.shown_settings)
            for setting, level in zip(spec.rows, levels, strict=True)
        ]
        numbers = []
        for column in columns:
            found = at_levels(
                column.quantity.data, spec.rows + spec.columns, levels + column.levels
            )
            numbers.append(ABSENT if found.empty else _number(column.quantity, found.iloc[0]))
        rows.append(_Row(names, numbers))
    return rows


def _number(quantity: Quantity, point: pd.Series) -> str:
    """The value, then the range that undecided rows leave, then the interval."""
    show: Callable[[float], str] = per_hundred if quantity.is_rate else rounded
    text = show(point[quantity.column])
    if "at_least" in point and point["at_least"] < point["at_most"]:
        text += f" ({show(point['at_least'])}\N{EN DASH}{show(point['at_most'])})"
    ends = [point[name] for name in quantity.interval]
    if pd.notna(ends).any():
        text += f" [{', '.join(map(show, ends))}]"
    return text


def _latex_head(corner: list[str], columns: list[_Column], has_two_lines: bool) -> list[str]:
    """With two lines, each quantity's title spans its columns, and has a rule under it."""
    titles = [column.quantity.title for column in columns]
    if not has_two_lines:
        return [latex_row([as_latex(label) for label in corner + titles])]
    spans = [""] * len(corner)
    rules = []
    first = len(corner) + 1
    for title, group in groupby(titles):
        width = len(list(group))
        spans.append(rf"\multicolumn{{{width}}}{{c}}{{{as_latex(title)}}}")
        rules.append(rf"\cmidrule(l){{{first}-{first + width - 1}}}")
        first += width
    below = corner + [column.label for column in columns]
    return [latex_row(spans), " ".join(rules), latex_row([as_latex(label) for label in below])]


def _latex_body(rows: list[_Row]) -> list[str]:
    """With several settings in `rows`, the first forms groups, and is named once for each."""
    lines: list[str] = []
    group = None
    for row in rows:
        first, *others = row.labels
        if others and first == group:
            first = ""
        elif others:
            if lines:
                lines.append(r"\addlinespace")
            group = first
        lines.append(latex_row([*map(as_latex, [first, *others]), *latex_numbers(row.numbers)]))
    return lines
