"""Tables: the columns that people see of each frame, and the CSV and LaTeX files."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from pipeline.report.averages import by_size_and_algorithm, rate_of
from pipeline.report.labels import Labels, as_latex, as_text
from pipeline.report.results import PARETO_EXACT, VALUE
from pipeline.report.settings import setting_name, setting_value
from pipeline.report.statistics import Evidence
from subdiv.checks.notions import NOTION_NAMES
from subdiv.text.escaping import shield, to_latex
from subdiv.text.numbers import ABSENT, p_value, per_hundred, rounded, whole_number
from subdiv.text.phrases import abridge

#: A table with more lines than this is a `longtable`, which breaks across pages.
_LINES_ON_A_PAGE = 36
#: Some thousand pages. The CSV file has every row.
MOST_LATEX_ROWS = 40_000
_LONGEST_TEXT, _LONGEST_HEADING = 48, 150
_CSV_LINES = 20_000
#: How many further notions fit the overview on a printed page.
_NOTIONS_IN_PRINT = 3


@dataclass(frozen=True)
class TableColumn:
    heading: str
    sources: tuple[str, ...]
    show: Callable[..., str]
    is_text: bool = False
    #: Too wide for a printed page.
    screen_only: bool = False

    def texts(self, frame: pd.DataFrame) -> list[str]:
        values = (frame[name].to_numpy(object, na_value=None) for name in self.sources)
        return list(map(self.show, *values))


@dataclass(frozen=True)
class ReportTable:
    name: str
    title: str
    note: str
    frame: pd.DataFrame
    #: The settings that its rows are grouped by.
    settings: list[str]
    columns: list[TableColumn]


def _column(heading: str, source: str, show: Callable[[Any], str] = rounded) -> TableColumn:
    return TableColumn(heading, (source,), show)


def _text(heading: str, source: str, screen_only: bool = False) -> TableColumn:
    return TableColumn(heading, (source,), str, is_text=True, screen_only=screen_only)


def _counts(*sources: str) -> list[TableColumn]:
    return [_column(source.replace("_", " "), source, whole_number) for source in sources]


def _interval(heading: str, *sources: str, show: Callable[[Any], str] = rounded) -> TableColumn:
    def with_limits(value: float, low: float, high: float) -> str:
        return show(value) if pd.isna(low) else f"{show(value)} [{show(low)}, {show(high)}]"

    return TableColumn(heading, sources or ("mean", "low", "high"), with_limits)


def _rate(heading: str, notion: str) -> TableColumn:
    return _interval(heading, notion, f"{notion}_low", f"{notion}_high", show=per_hundred)


def _index(value: Any) -> str:
    return ABSENT if pd.isna(value) else setting_value("instance", value)


_FINE = partial(rounded, digits=4)
_ALGORITHM, _QUESTION = _text("algorithm", "algorithm"), _text("question", "algorithm")
_MEAN = _interval("mean [95% CI]")
_QUANTILES = [_column("5%", "q05"), _column("median", "median"), _column("95%", "q95")]
_ANSWERS = ["planned", "yes", "no", "undecided", "unconfirmed", "failed"]
_DISCARDS = ["discarding", "most_discarded", "fewest_unproven"]
_ANSWER_COLUMNS = [
    _QUESTION,
    *_counts(*_ANSWERS),
    _column("lowest ratio", "lowest_ratio", _FINE),
    *_counts(*_DISCARDS),
]
_INSTANCE = [
    _text("cell", "cell"),
    _column("instance", "instance", _index),
    _column("ratio", "mms_ratio", _FINE),
    _column("exact", "mms_exact", lambda exact: ABSENT if pd.isna(exact) else ("no", "yes")[exact]),
]
_REPLAY = _text("replay", "replay", screen_only=True)

#: For each table: its title, its note and its columns.
_LAYOUTS = {
    "overview": (
        "Overview",
        "The MMS ratio, and how often each notion holds (%). For each n, all algorithms are on the "
        "same cells, which weigh equally. An algorithm that ran on few of them is in the tables by "
        "cell, and so are the notions that a printed page has no room for.",
        [
            _ALGORITHM,
            *_counts("cells", "rows", "failed", "no_ratio", "inexact"),
            _MEAN,
            _column("worst", "min"),
            *(_column(NOTION_NAMES[name], name, per_hundred) for name in NOTION_NAMES),
        ],
    ),
    "failures": (
        "Failures",
        "The first rows of each kind that failed or broke a guarantee, by algorithm and n.",
        [_ALGORITHM, _text("kind", "kind"), *_INSTANCE[:2], _text("message", "message"), _REPLAY],
    ),
    "question_totals": (
        "Questions",
        "Yes has a checked witness. Unconfirmed counts the undecided where the search said no and "
        "the second method could not confirm it. The last four columns describe the witnesses: "
        "their lowest ratio, how many discard a good, the most goods discarded, and how many are "
        "not proven to discard the fewest.",
        _ANSWER_COLUMNS,
    ),
    "questions": (
        "Questions by cell",
        "The same counts for each cell, with the first instance whose answer is no.",
        [*_ANSWER_COLUMNS, _column("first no", "first_no", _index)],
    ),
    "values": (
        "Values of the questions by cell",
        "The price, the optimum or the number of allocations, and for existence the fewest goods "
        "discarded. Count is the number of values. The next columns count the rows that have none. "
        "Not attained counts the values that allocations only come arbitrarily close to.",
        [
            _QUESTION,
            _column("count", "value_count", whole_number),
            *_counts("no", "unlimited", "undecided", "failed"),
            _interval("mean [95% CI]", "value_mean", "value_low", "value_high", show=_FINE),
            *(_column(name, f"value_{name}", _FINE) for name in ("min", "median", "max")),
            *_counts("not_attained"),
        ],
    ),
    "extremes": (
        "Extreme cases of the questions",
        "By question and n: the first instances answered no (none_exists) or undecided, and the "
        "witnesses with the lowest ratio, the most goods discarded, and the extreme values.",
        [_QUESTION, _text("kind", "kind"), *_INSTANCE, *_counts("discarded_goods"), _REPLAY],
    ),
    "worst": (
        "Worst instances",
        "The lowest MMS ratios of each algorithm, by n.",
        [_ALGORITHM, *_INSTANCE, _REPLAY],
    ),
    "gaps": (
        "Gap to the best ratio",
        "The ratio of best_mms less the algorithm's, on the same instances. Unpaired instances "
        "lack a ratio on one side, as where the solver was undecided. Near best is within 0.01%.",
        [
            _ALGORITHM,
            *_counts("count", "unpaired"),
            _interval("mean gap [95% CI]"),
            _column("largest", "max"),
            _interval("% of best [95% CI]", "share", "share_low", "share_high", show=per_hundred),
            _column("near best (%)", "near_best", per_hundred),
        ],
    ),
    "summary": (
        "MMS ratio by cell",
        "Count is the number of ratios. The next columns count the rows that have none, and those "
        "with inexact shares, whose ratio is a lower bound.",
        [
            _ALGORITHM,
            *_counts("count", "failed", "no_ratio"),
            TableColumn(
                "no answer", ("undecided", "none_exists"), lambda *rows: whole_number(sum(rows))
            ),
            *_counts("inexact"),
            _MEAN,
            _column("min", "min", _FINE),
            *_QUANTILES,
        ],
    ),
    "rates": (
        "Fairness by cell",
        "How often each notion holds (%), with 95% Wilson intervals, among the rows with an "
        "allocation.",
        [_ALGORITHM, *_counts("rows", "ok")]
        + [_rate(NOTION_NAMES[name], name) for name in NOTION_NAMES],
    ),
    "notions": (
        "Further notions by cell",
        "How often each notion holds (%), with 95% Wilson intervals. Open counts the allocations "
        "that are left out, as their verdict depends on an inexact maximin share.",
        [
            _ALGORITHM,
            _text("notion", "notion"),
            *_counts("count", "open"),
            _interval("rate [95% CI]", "rate", "low", "high", show=per_hundred),
        ],
    ),
    "pareto": (
        "Pareto optimality by cell",
        "The rate (%) is among the allocations for which the check was made and decided. A verdict "
        "is exact, or else it rests on a solver's tolerance and counts as optimal. A run from an "
        "earlier release may not say which.",
        [
            _ALGORITHM,
            *_counts("rows", "ok"),
            _column("decided", "pareto_optimal_count", whole_number),
            _column("exact", "exact", whole_number),
            _column("within tolerance", "within_tolerance", whole_number),
            _rate("Pareto optimal [95% CI]", "pareto_optimal"),
        ],
    ),
    "comparisons": (
        "Paired comparisons",
        "The first algorithm less the second, on the same instances of one cell. The p-value of "
        "the paired t-test is Holm-adjusted over all comparisons of that measure in the run.",
        [
            _ALGORITHM,
            _text("against", "other"),
            _text("measure", "measure"),
            _interval("difference [95% CI]"),
            *_counts("wins", "ties", "losses", "unpaired"),
            _column("p", "p_holm", p_value),
        ],
    ),
    "measures": (
        "All measures by cell",
        "Welfare is 1 when everyone has her proportional share. Missing counts rows with no value.",
        [
            _ALGORITHM,
            _text("measure", "measure"),
            *_counts("count", "missing"),
            _MEAN,
            _column("min", "min"),
            *_QUANTILES,
            _column("max", "max"),
        ],
    ),
    "branches": (
        "Branches by cell",
        "How often each branch is taken (%), with 95% Wilson intervals.",
        [
            _ALGORITHM,
            _text("branch", "branch"),
            *_counts("count"),
            _interval("rate [95% CI]", "rate", "low", "high", show=per_hundred),
        ],
    ),
}


def build_tables(evidence: Evidence, labels: Labels) -> list[ReportTable]:
    """Every table that has rows, in reading order."""
    statistics = evidence.statistics
    frames = vars(statistics) | {
        "question_totals": _question_totals(evidence),
        "values": _values(evidence),
        "notions": _further_notions(evidence),
        "pareto": _pareto(evidence),
    }
    tables = []
    for name, (title, note, columns) in _LAYOUTS.items():
        frame = frames[name]
        is_by_cell = "cell" in frame and "instance" not in frame
        settings = evidence.varied if is_by_cell else ["agents"]
        if "instance" in frame:
            frame = by_size_and_algorithm(frame, evidence.algorithms)
        if name == "overview":
            columns = columns + _notion_columns(labels)
        if name == "extremes" and VALUE in frame:
            columns = [*columns[:-1], _column("value", VALUE, _FINE), columns[-1]]
        if len(frame):
            tables.append(ReportTable(name, title, note, frame, settings, columns))
    return tables


def _question_totals(evidence: Evidence) -> pd.DataFrame:
    totals = dict.fromkeys([*_ANSWERS, *_DISCARDS], "sum")
    totals |= {"lowest_ratio": "min", "most_discarded": "max"}
    groups = evidence.statistics.questions.groupby(["agents", "algorithm"], as_index=False)
    return by_size_and_algorithm(groups.agg(totals), evidence.algorithms)


def _notion_columns(labels: Labels) -> list[TableColumn]:
    return [
        TableColumn(
            as_text(labels.name(name)), (name,), per_hundred, screen_only=place >= _NOTIONS_IN_PRINT
        )
        for place, name in enumerate(labels.settings.results.notions)
    ]


def _values(evidence: Evidence) -> pd.DataFrame:
    frame, roster = evidence.statistics.questions, evidence.settings.roster
    questions = frame["algorithm"].map(roster.question)
    is_telling = [bool(one and (one.kind != "exists" or one.discards)) for one in questions]
    return frame.loc[is_telling]


def _further_notions(evidence: Evidence) -> pd.DataFrame:
    """A row for each notion, as their columns would not fit a page."""
    rates, parts = evidence.statistics.rates, []
    for name in evidence.settings.results.notions:
        part = rate_of(rates, name)
        part.insert(part.columns.get_loc("rate"), "notion", name)
        parts.append(part.assign(open=rates["ok"] - part["count"]))
    return pd.concat(parts).sort_index(kind="stable") if parts else pd.DataFrame()


def _pareto(evidence: Evidence) -> pd.DataFrame:
    rates = evidence.statistics.rates
    parts = [f"pareto_optimal{part}" for part in ("", "_low", "_high", "_count")]
    frame = rates.loc[:, :"ok"].join(rates[parts]).assign(exact=None, within_tolerance=None)
    if PARETO_EXACT in evidence.settings.results.verdicts:
        counts = rates[["cell", "algorithm"]].merge(evidence.frames.counts)
        known = counts["pareto_exact_count"].astype("Int64")
        frame["exact"] = counts["pareto_exact_passed"].astype("Int64").where(known > 0)
        frame["within_tolerance"] = known - frame["exact"]
    return frame[frame["cell"].isin(frame["cell"][frame["pareto_optimal_count"] > 0])]


def to_csv(frame: pd.DataFrame) -> Iterator[bytes]:
    """CSV, a few lines at a time, in which no text can run as a spreadsheet formula."""
    for first in range(0, len(frame), _CSV_LINES):
        part = frame.iloc[first : first + _CSV_LINES].copy()
        for name in part.select_dtypes(exclude=["number", "bool", "boolean"]):
            values = [shield(v) if isinstance(v, str) else v for v in part[name].tolist()]
            part[name] = pd.Series(values, index=part.index, dtype=object)
        text = part.to_csv(index=False, header=not first, float_format="%.12g", lineterminator="\n")
        yield text.encode()


def table_source(table: ReportTable, labels: Labels) -> str:
    columns = [column for column in table.columns if not column.screen_only]
    alignment = "".join("l" if column.is_text else "r" for column in columns)
    head = [r"\toprule", latex_row([to_latex(column.heading) for column in columns]), r"\midrule"]
    body = _latex_body(replace(table, frame=table.frame.head(MOST_LATEX_ROWS)), columns, labels)
    if (rest := len(table.frame) - MOST_LATEX_ROWS) > 0:
        body.append(_across(columns, f"{rest:,} more rows are in {table.name}.csv."))
    if len(body) <= _LINES_ON_A_PAGE:
        kind, packages = "tabular", "booktabs"
    else:
        kind, packages = "longtable", "booktabs,longtable"
        head.append(r"\endhead")
    lines = [
        f"% {table.title}. Needs \\usepackage{{{packages}}}.",
        rf"\begin{{{kind}}}{{@{{}}{alignment}@{{}}}}",
        *head,
        *body,
        r"\bottomrule",
        rf"\end{{{kind}}}",
    ]
    return "\n".join(lines) + "\n"


def document_source(sections: Sequence[tuple[str, str, str]]) -> str:
    """A document that sets tables, given by name, title and note. It may serve as an appendix."""
    lines = [
        r"\documentclass{article}",
        r"\usepackage[landscape,margin=15mm,includefoot]{geometry}",
        r"\usepackage{booktabs,longtable}",
        r"\setlength{\parindent}{0pt}",
        r"\setlength{\LTleft}{0pt}",
        r"\setlength{\tabcolsep}{4pt}",
        r"\begin{document}",
    ]
    for name, title, note in sections:
        lines += [
            rf"\section*{{{to_latex(title)}}}",
            to_latex(note) + r"\par\medskip",
            rf"{{\footnotesize\input{{{name}.tex}}}}\clearpage",
        ]
    return "\n".join([*lines, r"\end{document}", ""])


def _latex_body(table: ReportTable, columns: list[TableColumn], labels: Labels) -> list[str]:
    """The rows, under a heading for each group of settings, which saves a column for each."""
    texts = [_escaped(column, column.texts(table.frame), labels) for column in columns]
    groups = zip(*(table.frame[name].fillna(ABSENT) for name in table.settings), strict=True)
    lines: list[str] = []
    previous = None
    for group, *entries in zip(groups, *texts, strict=True):
        if group != previous:
            heading = abridge(_heading(table.settings, group), _LONGEST_HEADING)
            lines.append((r"\addlinespace" if lines else "") + _across(columns, heading))
            previous = group
        lines.append(latex_row(entries))
    return lines


def _across(columns: list[TableColumn], text: str) -> str:
    return rf"\multicolumn{{{len(columns)}}}{{@{{}}l}}{{\itshape {to_latex(text)}}} \\*"


def _escaped(column: TableColumn, texts: list[str], labels: Labels) -> list[str]:
    if not column.is_text:
        return latex_numbers(texts)
    if column.sources in (("algorithm",), ("other",)):
        known = {text: as_latex(labels.algorithm(text)) for text in set(texts)}
    elif column.sources == ("notion",):
        known = {text: as_latex(labels.name(text)) for text in set(texts)}
    else:
        known = {text: to_latex(abridge(text, _LONGEST_TEXT)) for text in set(texts)}
    return [known[text] for text in texts]


def latex_numbers(texts: list[str]) -> list[str]:
    """These are our own numbers, so few characters need care."""
    joined = re.sub(r"[-<>]", r"$\g<0>$", "\n".join(texts))
    return joined.replace("e$-$", "e-").replace(ABSENT, "--").split("\n")


def _heading(names: list[str], values: tuple) -> str:
    return ", ".join(
        value if name == "distribution" else f"{setting_name(name)} = {setting_value(name, value)}"
        for name, value in zip(names, values, strict=True)
        if value != ABSENT
    )


def latex_row(entries: Sequence[str]) -> str:
    return " & ".join(entries) + r" \\"
