"""A finished table, and the forms that it is written in: CSV, and LaTeX in the booktabs style."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from subdiv.text.escaping import shield, to_latex
from subdiv.text.numbers import ABSENT

_CSV_LINES_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class ReportTable:
    name: str
    title: str
    #: What it shows, and the part of that which warns of something.
    note: str
    caveat: str
    #: All its numbers, for the CSV file.
    data: pd.DataFrame
    latex: str
    #: As text, for the web page, which may get only the first rows.
    headings: list[str]
    rows: Sequence[Sequence[str]]
    #: The places, from 1, of the columns that the page aligns to the left.
    text_columns: Sequence[int] = ()
    is_standard: bool = False

    @property
    def size(self) -> int:
        return len(self.data)


def to_csv(frame: pd.DataFrame) -> Iterator[bytes]:
    """CSV, a few lines at a time, in which no text can run as a spreadsheet formula."""
    for first in range(0, len(frame), _CSV_LINES_AT_ONCE):
        part = frame.iloc[first : first + _CSV_LINES_AT_ONCE].copy()
        for name in part.select_dtypes(exclude=["number", "bool", "boolean"]):
            values = [shield(one) if isinstance(one, str) else one for one in part[name].tolist()]
            part[name] = pd.Series(values, index=part.index, dtype=object)
        text = part.to_csv(
            index=False, header=first == 0, float_format="%.12g", lineterminator="\n"
        )
        yield text.encode()


def latex_table(
    comments: list[str], alignment: str, head: list[str], body: list[str], is_long: bool = False
) -> str:
    """A `tabular` of these lines, or a `longtable`, which repeats its head on every page."""
    environment = "longtable" if is_long else "tabular"
    lines = [f"% {comment}" for comment in comments]
    lines += [rf"\begin{{{environment}}}{{@{{}}{alignment}@{{}}}}", r"\toprule", *head, r"\midrule"]
    if is_long:
        lines.append(r"\endhead")
    lines += [*body, r"\bottomrule", rf"\end{{{environment}}}"]
    return "\n".join(lines) + "\n"


def latex_row(entries: Sequence[str]) -> str:
    return " & ".join(entries) + r" \\"


def latex_numbers(texts: list[str]) -> list[str]:
    """Escape numbers that we formatted. They are joined for speed, as a table may have millions."""
    joined = re.sub(r"[-<>]", r"$\g<0>$", "\n".join(texts))
    return joined.replace("e$-$", "e-").replace(ABSENT, "--").split("\n")


def latex_document(tables: Sequence[ReportTable]) -> str:
    """A document that inputs these tables' files. It may serve as an appendix."""
    lines = [
        r"\documentclass{article}",
        r"\usepackage[landscape,margin=15mm,includefoot]{geometry}",
        r"\usepackage{booktabs,longtable}",
        r"\setlength{\parindent}{0pt}",
        r"\setlength{\LTleft}{0pt}",
        r"\setlength{\tabcolsep}{4pt}",
        r"\begin{document}",
    ]
    for table in tables:
        lines += [
            rf"\section*{{{to_latex(table.title)}}}",
            to_latex(table.note) + r"\par\medskip",
            rf"{{\footnotesize\input{{{table.name}.tex}}}}\clearpage",
        ]
    lines.append(r"\end{document}")
    return "\n".join(lines) + "\n"
