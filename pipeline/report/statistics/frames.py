"""`Statistics`: the frames that `read_statistics` returns, and that the standard tables print.

All but the overview and the examples are by cell. There a mean has Student's t interval, a rate
has Wilson's, and a quantile is exact, interpolated linearly between ranks.
"""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.report.aggregation.scan import BEST, Tables
from pipeline.report.result_names import QUANTILES, VALUE
from pipeline.report.settings import RunSettings
from pipeline.report.statistics.inference import (
    holm,
    paired_p_value,
    wilson_rate,
    with_mean_interval,
)
from pipeline.report.statistics.pooling import largest_block, pool
from pipeline.store.faults import without_secrets
from pipeline.store.schema import FAILED_STATUSES

_KEYS = ["cell", "algorithm"]
_SPREAD = ["count", "mean", "low", "high", "sd", "min", *QUANTILES, "max"]


@dataclass(frozen=True, eq=False, repr=False)
class Statistics:
    """The frames of a report, as `read_statistics` returns them.

    docs/reports.md explains each column.

    Attributes
    ----------
    overview
        For each number of agents and algorithm, over the cells that those algorithms share.
    summary
        For each cell and algorithm: rows of every status, and the spread of the MMS ratio.
    measures
        For each cell, algorithm and measure (ratio, welfare, own metrics): its spread.
    rates
        For each cell and algorithm: how often each notion holds, with Wilson intervals.
    comparisons
        For each cell, measure and pair of algorithms: their difference on the same instances.
    gaps
        For each cell and algorithm: how far it stays under `best_mms`.
    branches
        For each cell, algorithm and branch: how often it is taken.
    questions
        For each cell and question: yes, no and undecided, and the mean of its values.
    extremes, worst, failures
        Instances with their replay commands: the questions' extreme cases, each algorithm's
        lowest ratios, and the first rows that failed or broke a guarantee.
    damaged_files
        Files that fail a checksum or cannot be decoded. No frame counts any of their rows.

    Examples
    --------
    >>> from pipeline.report import read_statistics
    >>> statistics = read_statistics("outputs/default")
    >>> statistics.rates.query("algorithm == 'ef1m_round_robin'").ef1m.unique().tolist()
    [1.0]
    """

    overview: pd.DataFrame
    summary: pd.DataFrame
    measures: pd.DataFrame
    rates: pd.DataFrame
    comparisons: pd.DataFrame
    gaps: pd.DataFrame
    branches: pd.DataFrame
    questions: pd.DataFrame
    extremes: pd.DataFrame
    worst: pd.DataFrame
    failures: pd.DataFrame
    damaged_files: tuple[str, ...]


def with_answers(counts: pd.DataFrame) -> pd.DataFrame:
    """The counts of questions with `yes` and `no`. A witness that fails its checks is `failed`."""
    return counts.assign(
        yes=counts["ok"] - counts["violations"],
        no=counts["none_exists"],
        failed=counts["failed"] + counts["violations"],
    )


def count_unlimited(
    counts: pd.DataFrame, moments: pd.DataFrame, settings: RunSettings
) -> pd.Series:
    """For each entry of `counts`: the optima and prices that have no value, having no limit."""
    of_values = moments[moments["measure"] == VALUE]
    with_value = counts[_KEYS].merge(of_values, how="left", on=_KEYS)["count"].fillna(0)
    kinds = counts["algorithm"].map(settings.ids.question_kind)
    return (counts["ok"] - with_value.to_numpy(int)).where(kinds.isin(["highest", "price"]), 0)


class FrameBuilder:
    """Turns the tables of a scan into `Statistics`, with one method for each frame."""

    def __init__(
        self, tables: Tables, cells: pd.DataFrame, settings: RunSettings, address: str
    ) -> None:
        """`cells` has the settings that frames start with. `address` goes into replay commands."""
        self._tables = tables
        self._cells = cells
        self._settings = settings
        self._address = address
        self._counts = tables["counts"]
        self._algorithms = settings.sorted_algorithms(self._counts["algorithm"])
        self._spreads = tables["moments"].merge(
            tables["quantiles"], how="left", on=[*_KEYS, "measure"]
        )

    def build(self, damaged_files: tuple[str, ...]) -> Statistics:
        summary = self._summary()
        rates = self._rates()
        return Statistics(
            overview=self._overview(summary, rates),
            summary=summary,
            measures=self._measures(),
            rates=rates,
            comparisons=self._comparisons(),
            gaps=self._gaps(),
            branches=self._branches(),
            questions=self._questions(),
            extremes=self._extremes(),
            worst=self._worst(),
            failures=self._examples(self._tables["examples"], ["violation", *FAILED_STATUSES]),
            damaged_files=damaged_files,
        )

    def _overview(self, summary: pd.DataFrame, rates: pd.DataFrame) -> pd.DataFrame:
        """For each n, averages over a complete block of algorithms and cells, as `pool` takes."""
        by = ["agents", "algorithm"]
        notions = self._settings.results.all_notions
        ran = summary[~self._settings.are_questions(summary) & (summary["rows"] > 0)]
        blocks = [largest_block(part, by, over=["cell"]) for _, part in ran.groupby("agents")]
        block = (pd.concat(blocks) if blocks else ran).join(rates[notions])

        # A cell in which some algorithm lacks a ratio counts for nobody's mean ratio. An algorithm
        # that has no ratio in any cell does not take them all away.
        has_some_ratio = block.groupby(by)["count"].transform("sum") > 0
        incomplete = block.loc[has_some_ratio & (block["count"] == 0), "cell"]
        ratios = pool(block[~block["cell"].isin(incomplete)], by)
        ratios = ratios[[*by, "cells", "mean", "low", "high"]]
        ratios = ratios.rename(columns={"cells": "mean_cells"})

        counted = ["rows", "failed", "undecided", "violations", "no_ratio", "inexact"]
        totals = block.groupby(by).agg(dict.fromkeys(counted, "sum") | {"min": "min"})
        frame = pool(block, by, also=notions)[[*by, "cells", *notions]]
        frame = frame.merge(totals.reset_index(), on=by).merge(ratios, how="left", on=by)
        frame["mean_cells"] = frame["mean_cells"].fillna(0).astype(int)
        columns = [*by, "cells", *counted, "mean_cells", "mean", "low", "high", "min", *notions]
        return self._settings.sorted_by(frame[columns], by)

    def _summary(self) -> pd.DataFrame:
        ratios = self._spreads[self._spreads["measure"] == "mms_ratio"]
        frame = self._counts.merge(ratios, how="left", on=_KEYS)
        frame["count"] = frame["count"].fillna(0).astype(int)
        frame["worst_instance"] = self._first_example(frame, "lowest_ratio")
        counted = ["planned", "rows", "ok", "failed", "undecided", "none_exists", "violations"]
        counted += ["no_ratio", "inexact", "big_integers"]
        return self._by_cell(frame, [*counted, *_SPREAD, "worst_instance"])

    def _measures(self) -> pd.DataFrame:
        frame = self._spreads.merge(self._counts[[*_KEYS, "rows"]], on=_KEYS)
        if self._settings.results.has_values:
            has_value = frame["algorithm"].map(self._settings.ids.question).notna()
            frame = frame[has_value | (frame["measure"] != VALUE)]
        frame["missing"] = frame["rows"] - frame["count"]
        return self._by_cell(frame, ["measure", "missing", *_SPREAD])

    def _rates(self) -> pd.DataFrame:
        counts = self._counts.assign(
            discards_passed=self._counts["discarding"], discards_count=self._counts["ok"]
        )
        columns: dict[str, np.ndarray | pd.Series] = {}
        for name in (*self._settings.results.verdicts, "discards"):
            count = counts[f"{name}_count"]
            rate, low, high = wilson_rate(counts[f"{name}_passed"], count)
            columns |= {name: rate, f"{name}_low": low, f"{name}_high": high}
            columns[f"{name}_count"] = count
        frame = counts[[*_KEYS, "rows", "ok"]].join(pd.DataFrame(columns))
        return self._by_cell(frame, ["rows", "ok", *columns])

    def _comparisons(self) -> pd.DataFrame:
        """Paired t-tests. Holm's family is all the selected comparisons of one measure."""
        frame = with_mean_interval(self._tables["pairs"])
        frame["p"] = paired_p_value(frame["count"], frame["mean"], frame["sd"])
        frame["p_holm"] = frame.groupby("measure")["p"].transform(holm)
        rows = self._rows_of(frame["cell"], frame["algorithm"])
        others_rows = self._rows_of(frame["cell"], frame["other"])
        frame["unpaired"] = np.maximum(rows, others_rows) - frame["count"]
        columns = ["other", "measure", "count", "unpaired", "mean", "low", "high", "sd"]
        return self._by_cell(frame, [*columns, "wins", "ties", "losses", "p", "p_holm"])

    def _gaps(self) -> pd.DataFrame:
        """`share` is the mean of each instance's quotient, and not the quotient of two means."""
        names = {"mean": "share", "low": "share_low", "high": "share_high", "min": "share_min"}
        fractions = with_mean_interval(self._tables["fractions_of_best"])
        fractions = fractions[[*_KEYS, *names]].rename(columns=names)
        frame = with_mean_interval(self._tables["gaps"]).merge(fractions, on=_KEYS)
        frame["near_best"] = frame["near_best"] / frame["count"]
        # Only the instances that the solver was given count, as it often gets the first few alone.
        frame["unpaired"] = self._rows_of(frame["cell"], [BEST] * len(frame)) - frame["count"]
        columns = ["count", "unpaired", "mean", "low", "high", "max", "near_best", *names.values()]
        return self._by_cell(frame, columns)

    def _branches(self) -> pd.DataFrame:
        frame = self._tables["branches"].merge(self._counts[[*_KEYS, "ok"]], on=_KEYS)
        frame["rate"], frame["low"], frame["high"] = wilson_rate(frame["count"], frame["ok"])
        return self._by_cell(frame, ["branch", "count", "rate", "low", "high"])

    def _questions(self) -> pd.DataFrame:
        counts = self._counts[self._settings.are_questions(self._counts)]
        frame = with_answers(counts.reset_index(drop=True))
        frame["first_no"] = self._first_example(frame, "none_exists")
        frame["lowest_ratio"] = self._spread_of(frame, "mms_ratio")["min"]
        frame["most_discarded"] = self._spread_of(frame, "discarded_goods")["max"].astype("Int64")
        columns = ["planned", "rows", "yes", "no", "undecided", "unconfirmed", "failed"]
        columns += ["lowest_ratio", "discarding", "most_discarded", "fewest_unproven", "first_no"]
        if self._settings.results.has_values:
            values = self._spread_of(frame, VALUE)
            values = values[["count", "mean", "low", "high", "min", "median", "max"]]
            values["count"] = values["count"].fillna(0).astype(int)
            values = values.add_prefix("value_")
            values["unlimited"] = count_unlimited(frame, self._spreads, self._settings)
            frame = frame.join(values)
            columns += [*values.columns, "not_attained"]
        return self._by_cell(frame, columns)

    def _extremes(self) -> pd.DataFrame:
        """The examples of questions, with extreme ratios and values only where they are asked."""
        examples = self._tables["examples"]
        examples = examples[self._settings.are_questions(examples)]
        on_values = ["unlimited", "highest_value", "lowest_value"]
        ids = self._settings.ids
        asks_for_ratio = examples["algorithm"].map(ids.asks_for_a_ratio).astype(bool)
        asks_for_number = examples["algorithm"].map(ids.asks_for_a_number).astype(bool)
        is_relevant = asks_for_ratio | (examples["kind"] != "lowest_ratio")
        is_relevant &= asks_for_number | ~examples["kind"].isin(on_values)
        kinds = ["none_exists", "unconfirmed", "undecided", "lowest_ratio", "most_discarded"]
        further = [VALUE] if self._settings.results.has_values else []
        return self._examples(examples[is_relevant], kinds + on_values, further)

    def _worst(self) -> pd.DataFrame:
        examples = self._tables["examples"]
        examples = examples[~self._settings.are_questions(examples)]
        return self._examples(examples, ["lowest_ratio"]).drop(columns=["kind", "message"])

    def _examples(
        self, examples: pd.DataFrame, kinds: list[str], further: Sequence[str] = ()
    ) -> pd.DataFrame:
        """The examples of these kinds, with their cells' settings and their replay commands."""
        frame = examples[examples["kind"].isin(kinds)].merge(self._cells, on="cell")
        frame = frame.astype({"discarded_goods": "Int64"})
        messages = [without_secrets(message) for message in frame["message"]]
        commands = [
            f"subdiv replay {shlex.quote(self._address)} --cell {cell} --instance {instance}"
            for cell, instance in zip(frame["cell"], frame["instance"], strict=True)
        ]
        # Without a type, an empty column would be one of floats.
        frame["message"] = pd.Series(messages, frame.index, dtype=str)
        frame["replay"] = pd.Series(commands, frame.index, dtype=str)
        orders = {"algorithm": self._algorithms, "kind": kinds}
        frame = _sorted(frame, ["algorithm", "agents", "kind", "rank", "instance", "cell"], orders)
        columns = ["algorithm", "kind", "instance", "mms_ratio", "mms_exact", "discarded_goods"]
        return frame[[*self._cells, *columns, *further, "message", "replay"]]

    def _first_example(self, frame: pd.DataFrame, kind: str) -> pd.Series:
        """For each entry of the frame, the instance of its first example of this kind."""
        firsts = self._tables["first_examples"].astype({"instance": "Int64"})
        return frame[_KEYS].merge(firsts[firsts["kind"] == kind], how="left", on=_KEYS)["instance"]

    def _spread_of(self, frame: pd.DataFrame, measure: str) -> pd.DataFrame:
        """For each entry of the frame, the statistics of one measure."""
        spreads = self._spreads[self._spreads["measure"] == measure]
        return frame[_KEYS].merge(spreads, how="left", on=_KEYS)

    def _rows_of(self, cells: pd.Series, algorithms: Sequence[str]) -> np.ndarray:
        """How many rows each of these cells has of the algorithm at the same place."""
        rows = self._counts.set_index(_KEYS)["rows"]
        return rows.reindex(pd.MultiIndex.from_arrays([cells, algorithms])).to_numpy()

    def _by_cell(self, frame: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
        """A finished frame in reading order: the cell, its settings, the algorithm, `columns`."""
        frame = frame[[*_KEYS, *columns]]
        orders = {
            "cell": list(self._cells["cell"]),
            "measure": self._settings.results.measures,
            "algorithm": self._algorithms,
            "other": self._algorithms,
        }
        frame = _sorted(frame, [key for key in (*orders, "branch") if key in frame], orders)
        frame = frame.merge(self._cells, how="left", on="cell")
        return frame[[*self._cells, "algorithm", *columns]]


def _sorted(frame: pd.DataFrame, by: list[str], orders: dict[str, list[str]]) -> pd.DataFrame:
    """Sort by some columns: each in its order in `orders`, or else ascending."""

    def places(column: pd.Series) -> pd.Series:
        if column.name not in orders:
            return column
        return pd.Series(pd.Index(orders[column.name]).get_indexer(column))

    return frame.reset_index(drop=True).sort_values(by, key=places, ignore_index=True)
