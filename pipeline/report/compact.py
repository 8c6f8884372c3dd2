"""A small table for a paper, chosen by a spec as a line figure is."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

import pandas as pd

from pipeline.report.fitting import shown_settings
from pipeline.report.labels import Labels, as_latex, as_text
from pipeline.report.points import (
    Quantity,
    combinations,
    compute_points,
    with_values,
)
from pipeline.report.specs import Spec
from pipeline.report.statistics import Evidence
from pipeline.report.tables import latex_numbers, latex_row
from subdiv.text.numbers import ABSENT, per_hundred, rounded


@dataclass(frozen=True, eq=False)
class CompactTable:
    name: str
    caption: str
    caveat: str
    data: pd.DataFrame
    latex: str
    #: As text, for the web page.
    headings: list[str]
    rows: list[list[str]]


def build_compact(name: str, evidence: Evidence, labels: Labels, spec: Spec) -> CompactTable:
    labels = labels.overridden(spec.labels)
    points = compute_points(evidence, spec, labels)
    spec, shown = points.spec, shown_settings(points.spec)
    # Each column of numbers has a result, and a value for each setting in `columns`.
    columns = [
        (one, key)
        for one in points.quantities
        for key in combinations(one.data, spec.columns, evidence.settings)
    ]
    titles = [one.title for one, _ in columns]
    heads = [
        ", ".join(labels.level(*pair, shown) for pair in zip(spec.columns, key, strict=True))
        for _, key in columns
    ]
    sides, body = [], []
    for key in combinations(points.data, spec.rows, evidence.settings):
        sides.append([labels.value(*pair, shown) for pair in zip(spec.rows, key, strict=True)])
        found = (with_values(q.data, (*spec.rows, *spec.columns), key + at) for q, at in columns)
        body.append([_entry(one, row) for (one, _), row in zip(columns, found, strict=True)])

    corner = [labels.title(setting) for setting in spec.rows]
    caption = points.caption()
    lines = [
        f"% {' '.join(caption.split())}",
        r"% Needs \usepackage{booktabs}.",
        rf"\begin{{tabular}}{{@{{}}{'l' * len(corner)}{'r' * len(columns)}@{{}}}}",
        r"\toprule",
        *(_spanning(titles, len(corner)) if spec.columns else ()),
        latex_row(list(map(as_latex, [*corner, *(heads if spec.columns else titles)]))),
        r"\midrule",
    ]
    for place, (side, entries) in enumerate(zip(sides, body, strict=True)):
        is_repeat = place > 0 and len(side) > 1 and side[0] == sides[place - 1][0]
        lines += [r"\addlinespace"] * (place > 0 and len(side) > 1 and not is_repeat)
        texts = ["", *side[1:]] if is_repeat else side
        lines.append(latex_row([*map(as_latex, texts), *latex_numbers(entries)]))
    latex = "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])
    headings = [*corner, *(", ".join(filter(None, two)) for two in zip(titles, heads, strict=True))]
    rows = [[*map(as_text, side), *entries] for side, entries in zip(sides, body, strict=True)]
    headings = list(map(as_text, headings))
    return CompactTable(name, caption, points.caveat.strip(), points.data, latex, headings, rows)


def _entry(quantity: Quantity, rows: pd.DataFrame) -> str:
    if rows.empty:
        return ABSENT
    row = rows.iloc[0]
    show: Any = per_hundred if quantity.is_rate else rounded
    text = show(row[quantity.column])
    if row.get("at_least", 0) < row.get("at_most", 0):
        text += f" ({show(row['at_least'])}\N{EN DASH}{show(row['at_most'])})"
    limits = [row[name] for name in quantity.limits]
    return f"{text} [{', '.join(map(show, limits))}]" if pd.notna(limits).any() else text


def _spanning(titles: list[str], indent: int) -> list[str]:
    """A heading over each run of columns with one title, and a rule under it."""
    entries, rules, first = [""] * indent, [], indent + 1
    for title, group in groupby(titles):
        size = len(list(group))
        entries.append(rf"\multicolumn{{{size}}}{{c}}{{{as_latex(title)}}}")
        rules.append(rf"\cmidrule(l){{{first}-{first + size - 1}}}")
        first += size
    return [latex_row(entries), " ".join(rules)]
