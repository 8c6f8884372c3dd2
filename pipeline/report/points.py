"""The numbers behind a line figure or a compact table: a result, averaged by some settings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pipeline.report.averages import (
    RANDOM_STREAM,
    averaged_over,
    group_codes,
    largest_block,
    left_out,
    pool,
    unlike,
)
from pipeline.report.caveats import inexact_pareto, missing_rows
from pipeline.report.fitting import (
    RATES,
    is_cost,
    is_value,
    kind_of,
    measure_of,
    names_a_question,
    question_variants,
    shown_parameters,
    shown_settings,
)
from pipeline.report.inference import quantile_interval_levels, wilson_interval
from pipeline.report.labels import Labels, as_text
from pipeline.report.quantiles import exact_quantiles
from pipeline.report.results import OF_NOTION, VALUE
from pipeline.report.roster import as_setting
from pipeline.report.settings import (
    OF_ALGORITHM,
    OF_DISTRIBUTION,
    RunSettings,
    Selection,
    levels,
)
from pipeline.report.specs import NotApplicable, Spec, Statistic
from pipeline.report.statistics import Evidence
from subdiv.errors import InputError

_ANSWERS = ["yes", "no", "undecided", "failed"]
_PAIR = ["cell", "algorithm"]


@dataclass(frozen=True, eq=False)
class Quantity:
    """One statistic of one result, at every point."""

    title: str
    data: pd.DataFrame
    #: The columns of its value and, if it has an interval, of the limits.
    column: str
    limits: tuple[str, ...] = ()
    measure: str = ""
    is_rate: bool = False


@dataclass(frozen=True, eq=False)
class Points:
    #: The spec, with `algorithm` among its settings wherever there are several.
    spec: Spec
    quantities: list[Quantity]
    data: pd.DataFrame
    #: Sentences on what the points average over, and on what a reader could misread.
    pooling: str
    caveat: str

    def caption(self, against: str = "") -> str:
        titles = "; ".join(as_text(quantity.title) for quantity in self.quantities)
        limits = ", with 95% intervals" * any(quantity.limits for quantity in self.quantities)
        comma = "," * bool(against and len(self.quantities) > 1)
        return f"{titles}{comma}{against}{limits}.{self.pooling}{self.caveat}"


def compute_points(evidence: Evidence, spec: Spec, labels: Labels, strict: bool = False) -> Points:
    """Average each result of a checked spec.

    If `strict`, a panel is left out unless its points can be compared like with like.
    """
    settings = evidence.settings
    selection = settings.select(spec.where)
    frames = {result: _rows_shown(evidence, selection, result, spec) for result in spec.y}
    algorithms = set().union(*(frame["algorithm"] for frame in frames.values()))
    spec = _with_algorithm(spec, len(algorithms), settings)
    by = list(dict.fromkeys([*spec.panels, "algorithm", *shown_settings(spec)]))
    fixed = [name for name, values in selection.chosen.items() if len(values) == 1]
    quantities, tables, pooling, caveats = [], [], [], []
    for result, ran in frames.items():
        frame = ran[ran["count"] > 0]
        if spec.x.startswith(OF_DISTRIBUTION):
            frame = frame[frame[spec.x].notna()]
        if frame.empty:
            raise NotApplicable(f"no selected row has a value of {result}")
        others = evidence.other_settings(*by)
        block = _matched(frame, spec, others, selection, strict) if spec.matched else frame
        if block.empty:
            raise NotApplicable(
                f"it needs ratios at two values of {spec.x}, with all else the same"
            )
        data, found = _summarise(evidence, spec, labels, result, block, by)
        quantities += found
        tables.append(data)
        pooling.append(averaged_over(block, [name for name in others if name not in fixed], by))
        caveats += [left_out(frame, block), unlike(block, others, by, _apart(spec))]
        caveats.append(missing_rows(evidence, result, ran, data))
        if result == "pareto_optimal":
            caveats.append(inexact_pareto(evidence, block))
    sentences = [f" Only {selection}." if spec.where else "", *pooling]
    if spec.x.startswith(OF_ALGORITHM) and any(one[spec.x].isna().any() for one in tables):
        sentences.append(" Flat lines are algorithms without that parameter.")
    if any(isinstance(statistic, float) for statistic in spec.statistic):
        sentences.append(" In a quantile, instances weigh equally.")
    joined = ("".join(dict.fromkeys(parts)) for parts in (sentences, caveats))
    return Points(spec, quantities, pd.concat(tables, ignore_index=True), *joined)


def rows_of(evidence: Evidence, selection: Selection, result: str) -> pd.DataFrame:
    """For each selected cell and algorithm: its settings, and `result` with its interval."""
    settings, kind = evidence.settings, kind_of(result, evidence.settings)
    frame = evidence.frames.counts
    frame = frame[
        frame["cell"].isin(selection.cells) & frame["algorithm"].isin(selection.algorithms)
    ]
    frame = frame[frame["rows"] > 0]
    asks = settings.are_questions(frame)
    is_named = "algorithm" in selection.chosen
    if names_a_question(result, settings):
        frame = frame[frame["algorithm"] == result]
    elif is_value(result, settings):
        # The goods that `exists` discards are on no scale with a price or a count.
        has_number = frame["algorithm"].map(settings.roster.asks_for_a_number).astype(bool)
        has_value = frame["algorithm"].map(settings.roster.question).notna()
        frame = frame[has_number if has_number.any() and not is_named else has_value]
    elif kind == "question" and not is_named:
        frame = frame[asks | frame["algorithm"].isin(frame["algorithm"][frame["none_exists"] > 0])]
    elif not (is_named or asks.all() or result in ("undecided", "failed", "seconds")):
        frame = frame[~asks]

    if kind == "measure":
        moments, measure = evidence.frames.moments, measure_of(result, settings)
        moments = moments[moments["measure"] == measure].drop(columns="measure")
        frame = frame[[*_PAIR, "rows"]].merge(moments, on=_PAIR)
    elif kind == "rate":
        passed, count = RATES.get(result, (f"{result}_passed", f"{result}_count"))
        frame = _with_rate(frame[[*_PAIR, "rows"]], frame[passed], frame[count])
    else:
        # A witness that fails its checks answers nothing.
        frame = frame.assign(yes=frame["ok"] - frame["violations"], no=frame["none_exists"])
        frame = frame.assign(failed=frame["failed"] + frame["violations"], count=frame["rows"])
        frame = frame[[*_PAIR, "rows", "count", *_ANSWERS]]
    return settings.cells.merge(frame, on="cell").merge(settings.algorithms, on="algorithm")


def _in_reading_order(data: pd.DataFrame, by: Sequence[str], settings: RunSettings) -> pd.DataFrame:
    def places(column: pd.Series) -> pd.Series:
        order = {level: place for place, level in enumerate(settings.levels(column))}
        return column.map(lambda value: order[None if pd.isna(value) else value])

    return data.sort_values(list(by), key=places, ignore_index=True)


def combinations(data: pd.DataFrame, names: Sequence[str], settings: RunSettings) -> list[tuple]:
    """The combinations of these columns' values that occur, in reading order."""
    if not names:
        return [()]
    found = _in_reading_order(data[list(names)].drop_duplicates(), names, settings)
    return list(map(tuple, found.astype(object).where(found.notna(), None).to_numpy().tolist()))


def with_values(data: pd.DataFrame, settings: Sequence[str], values: tuple) -> pd.DataFrame:
    for name, value in zip(settings, values, strict=True):
        data = data[data[name].isna() if value is None else data[name] == value]
    return data


def _with_rate(frame: pd.DataFrame, passed: pd.Series, count: pd.Series) -> pd.DataFrame:
    low, high = wilson_interval(passed, count)
    return frame.assign(count=count, mean=passed / count.where(count > 0), low=low, high=high)


def _rows_shown(evidence: Evidence, selection: Selection, result: str, spec: Spec) -> pd.DataFrame:
    """`rows_of`, with the shown parameters taken out of the ids, so that variants join up."""
    settings = evidence.settings
    if keys := shown_parameters(spec, OF_NOTION):
        parts = []
        for name, notion in settings.results.variants(result, keys).items():
            values = {OF_NOTION + key: as_setting(notion.parameters[key]) for key in keys}
            parts.append(rows_of(evidence, selection, name).assign(**values))
    elif names_a_question(result, settings):
        variants = question_variants(result, spec, settings)
        parts = [rows_of(evidence, selection, name) for name in variants]
    else:
        parts = [rows_of(evidence, selection, result)]
    frame = pd.concat(parts, ignore_index=True)
    shown = shown_parameters(spec, OF_ALGORITHM)
    ids = {name: settings.roster.without(name, shown) for name in set(frame["algorithm"])}
    return frame.assign(stored_id=frame["algorithm"], algorithm=frame["algorithm"].map(ids))


def _with_algorithm(spec: Spec, algorithms: int, settings: RunSettings) -> Spec:
    """Algorithms are never averaged together, so several need a place of their own."""
    if "algorithm" in shown_settings(spec):
        return spec
    is_named_by_y = all(names_a_question(result, settings) for result in spec.y)
    if spec.kind == "table":
        is_needed = not spec.rows or (algorithms > 1 and not is_named_by_y)
        return replace(spec, rows=(*spec.rows, "algorithm")) if is_needed else spec
    if is_named_by_y:
        return spec
    if not spec.lines:
        return replace(spec, lines=("algorithm",))
    if algorithms == 1:
        return spec
    if spec.panels and len(spec.lines) == 1:
        return replace(spec, lines=("algorithm", *spec.lines))
    return replace(spec, panels=("algorithm", *spec.panels))


def _apart(spec: Spec) -> list[str]:
    """The settings whose values are not compared with each other, and are matched one by one."""
    if spec.kind == "table":
        return [name for name in shown_settings(spec) if name == "agents"]
    return list(spec.panels)


def _matched(
    frame: pd.DataFrame, spec: Spec, others: list[str], selection: Selection, strict: bool
) -> pd.DataFrame:
    """For each panel, the rows whose other settings all of its points have in common."""
    sides = list(dict.fromkeys(["algorithm", *shown_settings(spec)]))
    # Only an algorithm or a number along x may go missing, and not if it was asked for by name.
    needed = [
        name
        for name in sides
        if name in selection.chosen
        or (name != "algorithm" and (name != spec.x or frame[name].map(type).eq(str).any()))
    ]
    blocks = []
    for _, panel in frame.groupby(group_codes(frame, _apart(spec))):
        is_trend = bool(spec.x) and (strict or len(levels(panel[spec.x])) > 1)
        block = largest_block(panel, sides, [spec.x] * is_trend, over=others)
        if not strict and (
            block.empty or any(levels(block[n]) != levels(panel[n]) for n in needed)
        ):
            point = group_codes(panel, sides)
            shared = point.groupby(group_codes(panel, others)).transform("nunique") > point.max()
            block = panel[shared] if shared.any() else panel
        blocks.append(block)
    return pd.concat(blocks)


def _summarise(
    evidence: Evidence, spec: Spec, labels: Labels, result: str, block: pd.DataFrame, by: list[str]
) -> tuple[pd.DataFrame, list[Quantity]]:
    settings = evidence.settings
    kind = kind_of(result, settings)
    data = _pool_answers(block, by) if kind == "question" else pool(block, by)
    title = _title(result, spec, labels, set(block["stored_id"]))
    described = {"mean": f"{title} (%)"}
    if kind == "measure":
        data["max"] = block["max"].groupby(group_codes(block, by)).max()
        more_is_worse = is_cost(result, set(block["stored_id"]), settings)
        described = {}
        for statistic in spec.statistic:
            column, word = _describe(statistic, more_is_worse)
            # "Highest highest alpha" would read badly.
            if is_value(result, settings) or word.endswith("quantile"):
                described[column] = f"{title}, {word}"
            else:
                described[column] = f"{word.capitalize()} {labels.name(result)}"
        if quantiles := [statistic for statistic in spec.statistic if isinstance(statistic, float)]:
            data = data.join(_quantiles(evidence, result, block, by, quantiles))
        unasked = [name for name in ("mean", "min", "max") if name not in described]
        data = data.drop(columns=unasked + ["low", "high"] * ("mean" in unasked))
    data.insert(len(by), "measure", result)
    data = _in_reading_order(data, by, evidence.settings)
    quantities = []
    for column, title in described.items():
        limits = ("low", "high") if column == "mean" else (f"{column}_low", f"{column}_high")
        shown = limits if spec.intervals and limits[0] in data else ()
        quantities.append(Quantity(title, data, column, shown, result, kind != "measure"))
    return data, quantities


def _title(result: str, spec: Spec, labels: Labels, algorithms: set[str]) -> str:
    """A result's name, without the parameters that the spec shows."""
    settings = labels.settings
    if keys := shown_parameters(spec, OF_NOTION):
        return labels.notion(settings.results.variants(result, keys)[result], keys)
    if result == VALUE and settings.results.has_values:
        return labels.values_of(algorithms)
    if settings.roster.question(result):
        stem = settings.roster.without(result, shown_parameters(spec, OF_ALGORITHM))
        return labels.algorithm(stem, shown_settings(spec))
    return labels.title(result)


def _describe(statistic: Statistic, more_is_worse: bool | None) -> tuple[str, str]:
    """The column of a measure's statistic, and its name for people."""
    if isinstance(statistic, float):
        word = "median" if statistic == 0.5 else f"{100 * statistic:g}% quantile"
        return _quantile_column(statistic), word
    if statistic != "worst":
        return statistic, {"mean": "mean", "min": "lowest", "max": "highest"}[statistic]
    if more_is_worse is None:
        raise InputError(
            "the worst value is high for one question and low for another: use min or max"
        )
    return "max" if more_is_worse else "min", "worst"


def _quantile_column(level: float) -> str:
    return "median" if level == 0.5 else "q" + f"{level:.12f}"[2:].rstrip("0").ljust(2, "0")


def _pool_answers(block: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """The rate of yes among the decided, between what it is if all others are no, and if yes."""
    possible = block["rows"] - block["no"]
    least, most = (pool(_with_rate(block, n, block["rows"]), by) for n in (block["yes"], possible))
    decided = least["mean"] + (1 - most["mean"])
    totals = block[_ANSWERS].groupby(group_codes(block, by)).sum()
    is_settled = totals["yes"] + totals["no"] == least["count"]
    rate = least["mean"].where(is_settled, least["mean"] / decided.where(decided > 0))
    bounds = {"at_least": least["mean"], "at_most": most["mean"]}
    return least.assign(mean=rate, high=most["high"], **bounds).join(totals)


def _quantiles(
    evidence: Evidence, result: str, block: pd.DataFrame, by: list[str], wanted: list[float]
) -> pd.DataFrame:
    """Exact quantiles of all the rows of each point, with their intervals."""
    stored, points = evidence.stored, group_codes(block, by)
    point_of = np.full((len(stored.cells), len(stored.algorithms)), -1)
    cells = pd.Index(stored.cells).get_indexer(block["cell"])
    point_of[cells, pd.Index(stored.algorithms).get_indexer(block["stored_id"])] = points

    def read_parts() -> Iterator[tuple[int, np.ndarray]]:
        measure = measure_of(result, evidence.settings)
        for rows in evidence.read_again(set(block["cell"]), [measure]):
            point = point_of[rows["cell"].to_numpy(), rows["algorithm"].to_numpy()]
            numbers = pd.Series(rows["m0"].to_numpy())[point >= 0].dropna()
            for key, part in numbers.groupby(point[numbers.index]):
                yield key, part.to_numpy()

    # Cells of one random stream share their values, so they add no independent instances.
    streams = block["count"].groupby([points, group_codes(block, RANDOM_STREAM)])
    total = block["count"].groupby(points).sum().astype(float)
    sizes = total**2 / (streams.sum().astype(float) ** 2 / streams.max()).groupby(level=0).sum()
    asked = {
        point: np.array([(q, *quantile_interval_levels(q, round(size))) for q in wanted]).ravel()
        for point, size in sizes.items()
    }
    found = exact_quantiles(read_parts, lambda point: np.nan_to_num(asked[point]).tolist())
    names = [_quantile_column(q) + part for q in wanted for part in ("", "_low", "_high")]
    rows = {point: np.where(np.isnan(asked[point]), np.nan, found[point]) for point in asked}
    return pd.DataFrame.from_dict(rows, orient="index", columns=names)
