"""The numbers and titles of the points that a spec asks for, be they lines or a pivot table.

Each result is taken over the matched cells of each point:

| statistic      | weights             | 95% interval                                       |
|----------------|---------------------|----------------------------------------------------|
| mean           | cells are equal     | Student's t in each cell, combined by `pool`       |
| rate           | cells are equal     | Wilson's in each cell, combined by `pool`          |
| rate of yes    | cells are equal     | the same, widened by the rows that are undecided   |
| quantile       | instances are equal | order statistics, at the effective sample size     |
| min, max       |                     | none                                               |
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pipeline.report.aggregation.quantiles import exact_quantiles
from pipeline.report.aggregation.sql import measure_column
from pipeline.report.labels import Labels, as_text
from pipeline.report.result_names import NOTION_PREFIX, VALUE, ResultKind
from pipeline.report.settings import ALGORITHM_PREFIX, RunSettings
from pipeline.report.specs import NotApplicable, Spec, Statistic
from pipeline.report.statistics import captions
from pipeline.report.statistics.aggregated_run import AggregatedRun
from pipeline.report.statistics.cell_selection import (
    ANSWERS,
    MatchedCells,
    cell_results,
    with_rate,
)
from pipeline.report.statistics.inference import quantile_interval_levels
from pipeline.report.statistics.pooling import effective_sizes, group_codes, pool
from subdiv.errors import InputError

_STATISTIC_WORDS = {"mean": "mean", "min": "lowest", "max": "highest"}


@dataclass(frozen=True, eq=False)
class Quantity:
    """One statistic of one result, at every point: what one y axis shows."""

    title: str
    data: pd.DataFrame
    #: The column of its value, and the two of its interval if that is to be shown.
    column: str
    interval: tuple[str, ...]
    result: str
    is_rate: bool = False
    #: Whether it is the difference of two means of the result.
    is_difference: bool = False


@dataclass(frozen=True, eq=False)
class Averages:
    #: The spec, with `algorithm` among its settings wherever there are several.
    spec: Spec
    quantities: list[Quantity]
    #: The data of all the quantities together, for a CSV file.
    data: pd.DataFrame
    #: Sentences on the filter, on what the points average over, and on what could be misread.
    only: str
    pooling: str
    caveat: str

    def caption(self, against: str = "") -> str:
        """`against` says what the x axis has."""
        text = "; ".join(as_text(quantity.title) for quantity in self.quantities)
        if against and len(self.quantities) > 1:
            text += ","
        if against:
            text += f" against {against}"
        if any(quantity.interval for quantity in self.quantities):
            text += ", with 95% intervals"
        return f"{text}.{self.only}{self.pooling}{self.caveat}"


def compute_averages(run: AggregatedRun, spec: Spec, labels: Labels) -> Averages:
    """Take every statistic of every result of a resolved spec."""
    results_of = {result: cell_results(run, spec, result) for result in spec.y}
    algorithms = {name for results in results_of.values() for name in results["algorithm"]}
    spec = _place_algorithms(spec, len(algorithms), run.settings)
    quantities, tables, pooling, caveats = [], [], [], []
    for result, results in results_of.items():
        cells = MatchedCells(run, spec, results)
        if cells.candidates.empty:
            raise NotApplicable(f"no selected row has a value of {result}")
        if cells.block.empty:
            raise NotApplicable(
                f"it needs ratios at two values of {spec.x}, with all else the same"
            )
        data, its_quantities = _summarise(run, spec, labels, result, cells)
        tables.append(data)
        quantities += its_quantities
        pooling.append(captions.averaged_over(cells))
        caveats.append(captions.left_out(cells))
        caveats.append(captions.unlike_contexts(cells))
        caveats.append(captions.missing_rows(run, result, results, cells))
        if result == "pareto_optimal":
            caveats.append(captions.inexact_pareto(run, cells.block))

    all_data = pd.concat(tables, ignore_index=True)
    if spec.x.startswith(ALGORITHM_PREFIX) and all_data[spec.x].isna().any():
        pooling.append(" Flat lines are algorithms without that parameter.")
    if spec.quantile_levels:
        pooling.append(" In a quantile, instances weigh equally.")
    only = f" Only {run.settings.select(spec.where)}." if spec.where else ""
    return Averages(spec, quantities, all_data, only, _each_once(pooling), _each_once(caveats))


def _each_once(sentences: list[str]) -> str:
    return "".join(dict.fromkeys(sentences))


def _place_algorithms(spec: Spec, algorithms: int, settings: RunSettings) -> Spec:
    """Give `algorithm` a place if the spec does not, as algorithms are never averaged together."""
    if "algorithm" in spec.shown_settings:
        return spec
    are_named_by_y = all(settings.results.is_question(result) for result in spec.y)
    if spec.kind == "table":
        is_needed = not spec.rows or (algorithms > 1 and not are_named_by_y)
        return replace(spec, rows=(*spec.rows, "algorithm")) if is_needed else spec
    if are_named_by_y:
        return spec
    if not spec.lines:
        return replace(spec, lines=("algorithm",))
    if algorithms == 1:
        return spec
    if spec.panels and len(spec.lines) == 1:
        return replace(spec, lines=("algorithm", *spec.lines))
    return replace(spec, panels=("algorithm", *spec.panels))


def _summarise(
    run: AggregatedRun, spec: Spec, labels: Labels, result: str, cells: MatchedCells
) -> tuple[pd.DataFrame, list[Quantity]]:
    """The data of one result, and a quantity for each statistic of it."""
    kind = run.settings.results.kind_of(result)
    algorithms = set(cells.block["stored_id"])
    if kind is ResultKind.MEASURE:
        titles = _statistic_titles(spec, labels, result, algorithms)
        data = _measure_statistics(run, spec, result, cells)
        data = data.drop(columns=[name for name in ("min", "max") if name not in titles])
        if "mean" not in titles:
            data = data.drop(columns=["mean", "low", "high"])
    else:
        titles = {"mean": f"{_result_title(spec, labels, result, algorithms)} (%)"}
        data = _rate_of_yes(cells) if kind is ResultKind.ANSWER else cells.pooled()
    data.insert(len(cells.by), "measure", result)
    data = run.settings.sorted_by(data, cells.by)

    quantities = []
    for column, title in titles.items():
        low, high = ("low", "high") if column == "mean" else (f"{column}_low", f"{column}_high")
        interval = (low, high) if spec.intervals and low in data else ()
        is_rate = kind is not ResultKind.MEASURE
        quantities.append(Quantity(title, data, column, interval, result, is_rate))
    return data, quantities


def _measure_statistics(
    run: AggregatedRun, spec: Spec, measure: str, cells: MatchedCells
) -> pd.DataFrame:
    """At each point: the mean, both extremes, and the quantiles that the spec asks for."""
    data = cells.pooled()
    data["max"] = cells.block["max"].groupby(group_codes(cells.block, cells.by)).max()
    if spec.quantile_levels:
        data = data.join(_quantiles(run, measure, cells, spec.quantile_levels))
    return data


def _rate_of_yes(cells: MatchedCells) -> pd.DataFrame:
    """At each point, the rate of yes among the rows that are decided.

    `at_least` is the rate if all undecided and failed rows are no, and `at_most` if all are yes.
    The interval runs from the lower end of the former's to the upper end of the latter's.
    """
    block = cells.block
    if_all_no = pool(with_rate(block, block["yes"], block["rows"]), cells.by)
    if_all_yes = pool(with_rate(block, block["rows"] - block["no"], block["rows"]), cells.by)
    yes = if_all_no["mean"]
    decided = yes + (1 - if_all_yes["mean"])
    totals = block[ANSWERS].groupby(group_codes(block, cells.by)).sum()
    # Where every row is decided, `decided` is 1 but for rounding, which must not enter the rate.
    are_all_decided = totals["yes"] + totals["no"] == if_all_no["count"]
    rate = yes.where(are_all_decided, yes / decided.where(decided > 0))
    data = if_all_no.assign(
        mean=rate, high=if_all_yes["high"], at_least=yes, at_most=if_all_yes["mean"]
    )
    return data.join(totals)


def _quantiles(
    run: AggregatedRun, measure: str, cells: MatchedCells, levels: list[float]
) -> pd.DataFrame:
    """Exact quantiles of all the rows of each point, with their intervals. This reads the rows."""
    block, files = cells.block, run.files
    # point_of[cell, algorithm], by their codes: the point that those rows belong to, or -1.
    point_of = np.full((len(files.cells), len(files.algorithms)), -1)
    cell_codes = pd.Index(files.cells).get_indexer(block["cell"])
    algorithm_codes = pd.Index(files.algorithms).get_indexer(block["stored_id"])
    point_of[cell_codes, algorithm_codes] = group_codes(block, cells.by)

    def read_parts() -> Iterator[tuple[int, np.ndarray]]:
        column = run.settings.results.column_of(measure)
        for rows in run.read_again(set(block["cell"]), [column]):
            points = point_of[rows["cell"].to_numpy(), rows["algorithm"].to_numpy()]
            numbers = pd.Series(rows[measure_column(0)].to_numpy())[points >= 0].dropna()
            for point, part in numbers.groupby(points[numbers.index]):
                yield point, part.to_numpy()

    # The ends of an interval are quantiles too. So each point has a level for each of its columns.
    levels_of: dict[int, dict[str, float]] = {}
    for point, size in effective_sizes(block, cells.by).items():
        levels_of[point] = {}
        for level in levels:
            name = _quantile_column(level)
            low, high = quantile_interval_levels(level, round(size))
            levels_of[point] |= {name: level, f"{name}_low": low, f"{name}_high": high}
    asked = pd.DataFrame.from_dict(levels_of, orient="index")
    # An end that does not exist has the level NaN. It is looked up as level 0, and then blanked.
    found = exact_quantiles(read_parts, lambda point: asked.loc[point].fillna(0.0).tolist())
    return pd.DataFrame.from_dict(found, orient="index", columns=asked.columns).mask(asked.isna())


def _statistic_titles(
    spec: Spec, labels: Labels, measure: str, algorithms: set[str]
) -> dict[str, str]:
    """The title of each statistic that the spec asks of a measure, by its column."""
    results = labels.settings.results
    is_worse_if_higher = results.is_worse_if_higher(measure, algorithms)
    titles = {}
    for statistic in spec.statistic:
        column, word = _column_and_word(statistic, is_worse_if_higher)
        # "Highest highest alpha" and "5% quantile MMS ratio" would read badly.
        if results.is_value(measure) or word.endswith("quantile"):
            titles[column] = f"{_result_title(spec, labels, measure, algorithms)}, {word}"
        else:
            titles[column] = f"{word.capitalize()} {labels.name(measure)}"
    return titles


def _result_title(spec: Spec, labels: Labels, result: str, algorithms: set[str]) -> str:
    """A result's label, without the parameters that the spec shows."""
    settings = labels.settings
    if keys := spec.shown_parameters(NOTION_PREFIX):
        return labels.notion(settings.results.notion_variants(result, keys)[result], keys)
    if result == VALUE and settings.results.has_values:
        return labels.values_of(algorithms)
    if settings.ids.question(result):
        joined = settings.ids.without_parameters(result, spec.shown_parameters(ALGORITHM_PREFIX))
        return labels.algorithm(joined, spec.shown_settings)
    return labels.title(result)


def _column_and_word(statistic: Statistic, is_worse_if_higher: bool | None) -> tuple[str, str]:
    """The column of a measure's statistic, and its name for people."""
    if isinstance(statistic, float):
        word = "median" if statistic == 0.5 else f"{100 * statistic:g}% quantile"
        return _quantile_column(statistic), word
    if statistic != "worst":
        return statistic, _STATISTIC_WORDS[statistic]
    if is_worse_if_higher is None:
        raise InputError(
            "the worst value is high for one question and low for another: use min or max"
        )
    column = "max" if is_worse_if_higher else "min"
    return column, "worst"


def _quantile_column(level: float) -> str:
    """The name of a quantile's column.

    >>> [_quantile_column(level) for level in (0.05, 0.1, 0.5, 0.999)]
    ['q05', 'q10', 'median', 'q999']
    """
    if level == 0.5:
        return "median"
    decimals = f"{level:.12f}".removeprefix("0.").rstrip("0")
    return "q" + decimals.ljust(2, "0")
