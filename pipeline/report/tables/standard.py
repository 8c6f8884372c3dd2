"""The standard tables: the frames of `Statistics` in full, and a few that are derived from them.

A table's CSV file has every column of its frame. Its layout says which of them people see, on the
page and in LaTeX, and how.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from pipeline.report.labels import Labels, as_latex, as_text
from pipeline.report.result_names import PARETO_EXACT, VALUE
from pipeline.report.settings import level_text, short_name
from pipeline.report.specs import NotApplicable, Spec
from pipeline.report.statistics.aggregated_run import AggregatedRun
from pipeline.report.tables.files import ReportTable, latex_numbers, latex_row, latex_table
from subdiv.checks.guarantees import NOTION_NAMES
from subdiv.text.escaping import to_latex
from subdiv.text.numbers import ABSENT, p_value, per_hundred, rounded, whole_number
from subdiv.text.phrases import abridge

#: Past this a browser turns slow. The CSV file has every row.
MOST_PAGE_ROWS = 6000
#: Some thousand printed pages.
MOST_LATEX_ROWS = 40_000
#: A table with more lines than this is a `longtable`, which breaks across pages.
_LINES_ON_A_PAGE = 36
_LONGEST_TEXT = 48
_LONGEST_HEADING = 150
#: How many further notions fit the overview on a printed page.
_NOTIONS_IN_PRINT = 3


@dataclass(frozen=True)
class _Column:
    """A column for people, whose text `show` makes from the frame's columns in `sources`."""

    heading: str
    sources: tuple[str, ...]
    show: Callable[..., str]
    is_text: bool = False
    #: Too wide for a printed page.
    screen_only: bool = False

    def texts(self, frame: pd.DataFrame) -> list[str]:
        values = (frame[name].to_numpy(object, na_value=None) for name in self.sources)
        return list(map(self.show, *values))


class _Layout(NamedTuple):
    title: str
    note: str
    columns: list[_Column]


def _number(heading: str, source: str, show: Callable[[Any], str] = rounded) -> _Column:
    return _Column(heading, (source,), show)


def _text(heading: str, source: str, screen_only: bool = False) -> _Column:
    return _Column(heading, (source,), str, is_text=True, screen_only=screen_only)


def _counts(*sources: str) -> list[_Column]:
    return [_number(source.replace("_", " "), source, whole_number) for source in sources]


def _interval(
    heading: str,
    source: str = "mean",
    low: str = "low",
    high: str = "high",
    show: Callable[[Any], str] = rounded,
) -> _Column:
    def with_interval(value: float, lower: float, upper: float) -> str:
        return show(value) if pd.isna(lower) else f"{show(value)} [{show(lower)}, {show(upper)}]"

    return _Column(heading, (source, low, high), with_interval)


def _rate(heading: str, notion: str) -> _Column:
    return _interval(heading, notion, f"{notion}_low", f"{notion}_high", show=per_hundred)


def _index(value: Any) -> str:
    return level_text("instance", value)


def _yes_or_no(value: Any) -> str:
    if pd.isna(value):
        return ABSENT
    return "yes" if value else "no"


_FINE = partial(rounded, digits=4)
_ALGORITHM = _text("algorithm", "algorithm")
_QUESTION = _text("question", "algorithm")
_MEAN = _interval("mean [95% CI]")
_RATE = _interval("rate [95% CI]", "rate", show=per_hundred)
_QUANTILES = [_number("5%", "q05"), _number("median", "median"), _number("95%", "q95")]
_ANSWERS = ["planned", "yes", "no", "undecided", "unconfirmed", "failed"]
_DISCARDS = ["discarding", "most_discarded", "fewest_unproven"]
_ANSWER_COLUMNS = [
    _QUESTION,
    *_counts(*_ANSWERS),
    _number("lowest ratio", "lowest_ratio", _FINE),
    *_counts(*_DISCARDS),
]
_INSTANCE = [_text("cell", "cell"), _number("instance", "instance", _index)]
_ITS_RATIO = [_number("ratio", "mms_ratio", _FINE), _number("exact", "mms_exact", _yes_or_no)]
_REPLAY = _text("replay", "replay", screen_only=True)

#: Every standard table, by name and in reading order.
LAYOUTS = {
    "overview": _Layout(
        "Overview",
        "The MMS ratio, and how often each notion holds (%). For each n, all algorithms are on the "
        "same cells, which weigh equally. An algorithm that ran on few of them is in the tables by "
        "cell, and so are the notions that a printed page has no room for.",
        [
            _ALGORITHM,
            *_counts("cells", "rows", "failed", "no_ratio", "inexact"),
            _MEAN,
            _number("worst", "min"),
            *(_number(NOTION_NAMES[name], name, per_hundred) for name in NOTION_NAMES),
        ],
    ),
    "failures": _Layout(
        "Failures",
        "The first rows of each kind that failed or broke a guarantee, by algorithm and n.",
        [_ALGORITHM, _text("kind", "kind"), *_INSTANCE, _text("message", "message"), _REPLAY],
    ),
    "question_totals": _Layout(
        "Questions",
        "Yes has a checked witness. Unconfirmed counts the undecided where the search said no and "
        "the second method could not confirm it. The last four columns describe the witnesses: "
        "their lowest ratio, how many discard a good, the most goods discarded, and how many are "
        "not proven to discard the fewest.",
        _ANSWER_COLUMNS,
    ),
    "questions": _Layout(
        "Questions by cell",
        "The same counts for each cell, with the first instance whose answer is no.",
        [*_ANSWER_COLUMNS, _number("first no", "first_no", _index)],
    ),
    "values": _Layout(
        "Values of the questions by cell",
        "The price, the optimum or the number of allocations, and for existence the fewest goods "
        "discarded. Count is the number of values. The next columns count the rows that have none. "
        "Not attained counts the values that allocations only come arbitrarily close to.",
        [
            _QUESTION,
            _number("count", "value_count", whole_number),
            *_counts("no", "unlimited", "undecided", "failed"),
            _interval("mean [95% CI]", "value_mean", "value_low", "value_high", show=_FINE),
            *(_number(name, f"value_{name}", _FINE) for name in ("min", "median", "max")),
            *_counts("not_attained"),
        ],
    ),
    "extremes": _Layout(
        "Extreme cases of the questions",
        "By question and n: the first instances answered no (none_exists) or undecided, and the "
        "witnesses with the lowest ratio, the most goods discarded, and the extreme values.",
        [
            _QUESTION,
            _text("kind", "kind"),
            *_INSTANCE,
            *_ITS_RATIO,
            *_counts("discarded_goods"),
            _REPLAY,
        ],
    ),
    "worst": _Layout(
        "Worst instances",
        "The lowest MMS ratios of each algorithm, by n.",
        [_ALGORITHM, *_INSTANCE, *_ITS_RATIO, _REPLAY],
    ),
    "gaps": _Layout(
        "Gap to the best ratio",
        "The ratio of best_mms less the algorithm's, on the same instances. Unpaired instances "
        "lack a ratio on one side, as where the solver was undecided. Near best is within 0.01%.",
        [
            _ALGORITHM,
            *_counts("count", "unpaired"),
            _interval("mean gap [95% CI]"),
            _number("largest", "max"),
            _interval("% of best [95% CI]", "share", "share_low", "share_high", show=per_hundred),
            _number("near best (%)", "near_best", per_hundred),
        ],
    ),
    "summary": _Layout(
        "MMS ratio by cell",
        "Count is the number of ratios. The next columns count the rows that have none, and those "
        "with inexact shares, whose ratio is a lower bound.",
        [
            _ALGORITHM,
            *_counts("count", "failed", "no_ratio"),
            _Column(
                "no answer", ("undecided", "none_exists"), lambda *rows: whole_number(sum(rows))
            ),
            *_counts("inexact"),
            _MEAN,
            _number("min", "min", _FINE),
            *_QUANTILES,
        ],
    ),
    "rates": _Layout(
        "Fairness by cell",
        "How often each notion holds (%), with 95% Wilson intervals, among the rows with an "
        "allocation.",
        [_ALGORITHM, *_counts("rows", "ok")]
        + [_rate(NOTION_NAMES[name], name) for name in NOTION_NAMES],
    ),
    "notions": _Layout(
        "Further notions by cell",
        "How often each notion holds (%), with 95% Wilson intervals. Open counts the allocations "
        "that are left out, as their verdict depends on an inexact maximin share.",
        [
            _ALGORITHM,
            _text("notion", "notion"),
            *_counts("count", "open"),
            _RATE,
        ],
    ),
    "pareto": _Layout(
        "Pareto optimality by cell",
        "The rate (%) is among the allocations for which the check was made and decided. A verdict "
        "is exact, or else it rests on a solver's tolerance and counts as optimal. A run from an "
        "earlier release may not say which.",
        [
            _ALGORITHM,
            *_counts("rows", "ok"),
            _number("decided", "pareto_optimal_count", whole_number),
            _number("exact", "exact", whole_number),
            _number("within tolerance", "within_tolerance", whole_number),
            _rate("Pareto optimal [95% CI]", "pareto_optimal"),
        ],
    ),
    "comparisons": _Layout(
        "Paired comparisons",
        "The first algorithm less the second, on the same instances of one cell. The p-value of "
        "the paired t-test is Holm-adjusted over all comparisons of that measure in this table.",
        [
            _ALGORITHM,
            _text("against", "other"),
            _text("measure", "measure"),
            _interval("difference [95% CI]"),
            *_counts("wins", "ties", "losses", "unpaired"),
            _number("p", "p_holm", p_value),
        ],
    ),
    "measures": _Layout(
        "All measures by cell",
        "Welfare is 1 when everyone has her proportional share. Missing counts rows with no value.",
        [
            _ALGORITHM,
            _text("measure", "measure"),
            *_counts("count", "missing"),
            _MEAN,
            _number("min", "min"),
            *_QUANTILES,
            _number("max", "max"),
        ],
    ),
    "branches": _Layout(
        "Branches by cell",
        "How often each branch is taken (%), with 95% Wilson intervals.",
        [
            _ALGORITHM,
            _text("branch", "branch"),
            *_counts("count"),
            _RATE,
        ],
    ),
}


def build_standard_table(run: AggregatedRun, spec: Spec, labels: Labels) -> ReportTable:
    layout = LAYOUTS[spec.name]
    derive = _DERIVED_FRAMES.get(spec.name)
    frame = derive(run) if derive else getattr(run.statistics, spec.name)
    if frame.empty:
        raise NotApplicable("it has no rows")
    # The settings that its rows are grouped by.
    settings = ["agents"]
    if "instance" in frame:
        frame = run.settings.sorted_by(frame, ["agents", "algorithm"])
    elif "cell" in frame:
        settings = run.varied
    columns = list(layout.columns)
    if spec.name == "overview":
        columns += _further_notion_columns(labels)
    if spec.name == "extremes" and VALUE in frame:
        columns.insert(columns.index(_REPLAY), _number("value", VALUE, _FINE))

    on_page = [_setting_column(name) for name in settings] + columns
    first_rows = frame.head(MOST_PAGE_ROWS)
    return ReportTable(
        name=spec.name,
        title=layout.title,
        note=layout.note,
        caveat="",
        data=frame,
        latex=_latex(spec.name, frame, settings, columns, labels),
        headings=[column.heading for column in on_page],
        rows=list(zip(*(column.texts(first_rows) for column in on_page), strict=True)),
        text_columns=[place for place, column in enumerate(on_page, start=1) if column.is_text],
        is_standard=True,
    )


def _setting_column(name: str) -> _Column:
    return _Column(short_name(name), (name,), partial(level_text, name), is_text=True)


def _further_notion_columns(labels: Labels) -> list[_Column]:
    columns = []
    for place, name in enumerate(labels.settings.results.notions):
        heading = as_text(labels.name(name))
        columns.append(
            _Column(heading, (name,), per_hundred, screen_only=place >= _NOTIONS_IN_PRINT)
        )
    return columns


def _question_totals(run: AggregatedRun) -> pd.DataFrame:
    """The frame `questions`, added up for each number of agents."""
    by = ["agents", "algorithm"]
    totals = dict.fromkeys([*_ANSWERS, *_DISCARDS], "sum")
    totals |= {"lowest_ratio": "min", "most_discarded": "max"}
    frame = run.statistics.questions.groupby(by, as_index=False).agg(totals)
    return run.settings.sorted_by(frame, by)


def _values(run: AggregatedRun) -> pd.DataFrame:
    """The frame `questions`, without those whose value is missing or always 0."""

    def has_a_value_to_show(algorithm: str) -> bool:
        question = run.settings.ids.question(algorithm)
        return question is not None and (question.kind != "exists" or question.discards > 0)

    frame = run.statistics.questions
    return frame[frame["algorithm"].map(has_a_value_to_show).astype(bool)]


def _further_notions(run: AggregatedRun) -> pd.DataFrame:
    """The rates of the notions beyond the standard ones, one below the other, to fit a page."""
    rates = run.statistics.rates
    parts = []
    for name in run.settings.results.notions:
        part = rates[["cell", *run.varied, "algorithm"]].assign(notion=name, rate=rates[name])
        for suffix in ("low", "high", "count"):
            part[suffix] = rates[f"{name}_{suffix}"]
        part["open"] = rates["ok"] - part["count"]
        parts.append(part)
    return pd.concat(parts).sort_index(kind="stable") if parts else pd.DataFrame()


def _pareto(run: AggregatedRun) -> pd.DataFrame:
    """The rate of Pareto optimality where it was checked, and how many verdicts are exact."""
    rates = run.statistics.rates
    of_rate = [f"pareto_optimal{suffix}" for suffix in ("", "_low", "_high", "_count")]
    frame = rates[["cell", *run.varied, "algorithm", "rows", "ok", *of_rate]]
    frame = frame.assign(exact=None, within_tolerance=None)
    if PARETO_EXACT in run.settings.results.verdicts:
        counts = rates[["cell", "algorithm"]].merge(run.counts)
        known = counts[f"{PARETO_EXACT}_count"].astype("Int64")
        frame["exact"] = counts[f"{PARETO_EXACT}_passed"].astype("Int64").where(known > 0)
        frame["within_tolerance"] = known - frame["exact"]
    checked_cells = frame.loc[frame["pareto_optimal_count"] > 0, "cell"]
    return frame[frame["cell"].isin(checked_cells)]


#: Each other table prints the frame of its name in `Statistics`.
_DERIVED_FRAMES = {
    "question_totals": _question_totals,
    "values": _values,
    "notions": _further_notions,
    "pareto": _pareto,
}


def _latex(
    name: str, frame: pd.DataFrame, settings: list[str], columns: list[_Column], labels: Labels
) -> str:
    columns = [column for column in columns if not column.screen_only]
    body = _latex_body(frame.head(MOST_LATEX_ROWS), settings, columns, labels)
    if len(frame) > MOST_LATEX_ROWS:
        rest = f"{len(frame) - MOST_LATEX_ROWS:,} more rows are in {name}.csv."
        body.append(_line_across(len(columns), rest))
    is_long = len(body) > _LINES_ON_A_PAGE
    packages = "booktabs,longtable" if is_long else "booktabs"
    return latex_table(
        comments=[rf"{LAYOUTS[name].title}. Needs \usepackage{{{packages}}}."],
        alignment="".join("l" if column.is_text else "r" for column in columns),
        head=[latex_row([to_latex(column.heading) for column in columns])],
        body=body,
        is_long=is_long,
    )


def _latex_body(
    frame: pd.DataFrame, settings: list[str], columns: list[_Column], labels: Labels
) -> list[str]:
    """The rows, under a heading for each combination of settings, which saves their columns."""
    groups = zip(*(frame[name].fillna(ABSENT) for name in settings), strict=True)
    rows = zip(*(_latex_texts(column, frame, labels) for column in columns), strict=True)
    lines: list[str] = []
    previous = None
    for group, row in zip(groups, rows, strict=True):
        if group != previous:
            space = r"\addlinespace" if lines else ""
            lines.append(space + _line_across(len(columns), _group_heading(settings, group)))
            previous = group
        lines.append(latex_row(row))
    return lines


def _latex_texts(column: _Column, frame: pd.DataFrame, labels: Labels) -> list[str]:
    """A column's entries in LaTeX, where algorithms and notions go by their labels."""
    texts = column.texts(frame)
    if not column.is_text:
        return latex_numbers(texts)
    if column.sources in (("algorithm",), ("other",)):
        escaped = {text: as_latex(labels.algorithm(text)) for text in set(texts)}
    elif column.sources == ("notion",):
        escaped = {text: as_latex(labels.name(text)) for text in set(texts)}
    else:
        escaped = {text: to_latex(abridge(text, _LONGEST_TEXT)) for text in set(texts)}
    return [escaped[text] for text in texts]


def _group_heading(settings: list[str], levels: tuple) -> str:
    parts = []
    for name, level in zip(settings, levels, strict=True):
        if name == "distribution":
            parts.append(level)
        elif level != ABSENT:
            parts.append(f"{short_name(name)} = {level_text(name, level)}")
    return abridge(", ".join(parts), _LONGEST_HEADING)


def _line_across(columns: int, text: str) -> str:
    """A line of text across all columns, which no page break parts from the next line."""
    return rf"\multicolumn{{{columns}}}{{@{{}}l}}{{\itshape {to_latex(text)}}} \\*"
