"""A run's statistics as pandas frames: intervals, tests, settings and replay commands."""

import os
import shlex
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.report.averages import overview
from pipeline.report.inference import holm, mean_interval, paired_p_value, wilson_interval
from pipeline.report.queries import QUANTILES
from pipeline.report.results import VALUE
from pipeline.report.settings import (
    BEST,
    OF_DISTRIBUTION,
    RunSettings,
    Selection,
    settings_frame,
)
from pipeline.report.tallies import Gathered, gather, read_results
from pipeline.store import Run, StorageError, open_run
from pipeline.store.faults import without_secrets
from pipeline.store.schema import FAILED_STATUSES

_PAIR = ["cell", "algorithm"]
_ROW_COUNTS = ["rows", "ok", "failed", "undecided", "none_exists", "violations"]
_ROW_COUNTS += ["no_ratio", "inexact", "big_integers"]
_SPREAD = ["count", "mean", "low", "high", "sd", "min", *QUANTILES, "max"]
_INSTANCE = ["instance", "mms_ratio", "mms_exact", "discarded_goods"]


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


class Evidence:
    """All that tables and figures are made from: the selected rows of a run, tallied.

    Brief evidence serves figures from a spec, and has no `statistics`.
    """

    def __init__(
        self,
        run: Run,
        settings: RunSettings,
        selection: Selection,
        compare: Sequence[str] = (),
        is_brief: bool = False,
    ) -> None:
        self.run, self.settings, self.selection = run, settings, selection
        compare = [compare] if isinstance(compare, str) else compare
        gathered = gather(run, settings, selection, compare, is_brief)
        self.stored, self.histograms = gathered.stored, gathered.histograms
        self.damaged = tuple(path.removeprefix(f"{run.root}/") for path in gathered.damaged_files)
        cells = settings_frame(selection.cells)
        #: The names of the setting columns in each frame.
        self.varied = list(cells.columns[1:])
        address = without_secrets(run.location.address)
        self.frames = Frames(gathered, cells, _planned(run, selection), address, settings)
        self.algorithms = self.frames.algorithms

    @cached_property
    def statistics(self) -> Statistics:
        frames = self.frames
        summary, rates = frames.summary(), frames.rates()
        return Statistics(
            overview=overview(summary, rates, self.settings),
            summary=summary,
            measures=frames.measures(),
            rates=rates,
            comparisons=frames.comparisons(),
            gaps=frames.gaps(),
            branches=frames.branches(),
            questions=frames.questions(),
            extremes=frames.extremes(),
            worst=frames.worst(),
            failures=frames.failures(),
            damaged_files=self.damaged,
        )

    def other_settings(self, *shown: str) -> list[str]:
        """Those that the run varies beside `shown`. A distribution brings its parameters along."""
        return [
            name
            for name in self.varied
            if name not in shown
            and not ("distribution" in shown and name.startswith(OF_DISTRIBUTION))
        ]

    def promised_ratio(self, algorithm: str, agents: int) -> float | None:
        """The MMS ratio that `algorithm` guarantees in every cell with this many agents."""
        entry = self.settings.roster.entry(algorithm)
        ratio = entry.guarantee.ratio(agents) if entry else None
        if ratio is None:
            return None
        cells = self.selection.cells.values()
        return float(ratio) * (1 - max(cell.epsilon for cell in cells if cell.agents == agents))

    def read_again(
        self, cells: Collection[str], measures: Sequence[str], verdicts: Sequence[str] = ()
    ) -> Iterator[pa.Table]:
        """The rows of some cells as the queries see them, in parts of bounded size."""
        for part in chain.from_iterable(self.stored.portions(cells)):
            rows = read_results(self.stored, part, self.settings.results, measures, verdicts)
            if self.stored.damaged:
                raise StorageError("a file changed while it was being read: run the command again")
            yield rows


def read_statistics(
    run: str | os.PathLike[str],
    *,
    compare: Sequence[str] = (),
    where: Mapping[str, Any] | None = None,
) -> Statistics:
    """Aggregate a run, finished or not, in bounded memory. Nothing is written.

    Parameters
    ----------
    run
        The folder or URI of a sweep.
    compare
        Further measures, such as "nash", on which algorithms are compared in pairs. They always
        are on the MMS ratio and on your own metrics.
    where
        Keep only the cells and algorithms with these values of these settings.

    Returns
    -------
    Statistics

    Examples
    --------
    >>> statistics = read_statistics("outputs/default", where={"agents": 3})
    >>> statistics.overview[["agents", "algorithm"]].values.tolist()[0]
    [3, 'mms_three_agents']
    """
    opened = open_run(run)
    settings = RunSettings.of(opened)
    return Evidence(opened, settings, settings.select(where), compare).statistics


def _planned(run: Run, selection: Selection) -> pd.DataFrame:
    records = [
        (cell, algorithm, instances)
        for cell in selection.cells
        for algorithm, instances in run.planned[cell].by_algorithm.items()
        if algorithm in selection.algorithms
    ]
    types = {"cell": str, "algorithm": str, "planned": int}
    return pd.DataFrame(records, columns=list(types)).astype(types)


class Frames:
    """Each public method builds the frame of that name in `Statistics`."""

    def __init__(
        self,
        gathered: Gathered,
        cells: pd.DataFrame,
        planned: pd.DataFrame,
        location: str,
        settings: RunSettings,
    ) -> None:
        self._tallies, self._measures = gathered.tallies, settings.results.measures
        self._cells, self._settings, self._location = cells, settings, location
        counts = planned.merge(self._tallies["counts"], how="outer", on=_PAIR)
        self.counts = counts.set_index(_PAIR).fillna(0).astype(int).reset_index()
        self.algorithms = settings.in_order(self.counts["algorithm"])
        self.moments = _with_interval(self._tallies["moments"])

    @cached_property
    def _spreads(self) -> pd.DataFrame:
        return self.moments.merge(self._tallies["quantiles"], how="left", on=[*_PAIR, "measure"])

    def summary(self) -> pd.DataFrame:
        ratios = self._spreads[self._spreads["measure"] == "mms_ratio"]
        frame = self.counts.merge(ratios, how="left", on=_PAIR)
        frame["count"] = frame["count"].fillna(0).astype(int)
        frame["worst_instance"] = self._first(frame, "lowest_ratio")
        return self._finish(frame, ["planned", *_ROW_COUNTS, *_SPREAD, "worst_instance"])

    def measures(self) -> pd.DataFrame:
        frame = self._spreads.merge(self.counts[[*_PAIR, "rows"]], on=_PAIR)
        if self._settings.results.has_values:
            has_value = frame["algorithm"].map(self._settings.roster.question).notna()
            frame = frame[has_value | (frame["measure"] != VALUE)]
        frame["missing"] = frame["rows"] - frame["count"]
        return self._finish(frame, ["measure", "missing", *_SPREAD])

    def rates(self) -> pd.DataFrame:
        frame = self.counts.assign(
            discards_passed=self.counts["discarding"], discards_count=self.counts["ok"]
        )
        columns = {}
        for notion in (*self._settings.results.verdicts, "discards"):
            passed, count = frame[f"{notion}_passed"], frame[f"{notion}_count"]
            low, high = wilson_interval(passed, count)
            columns[notion] = passed / count.where(count > 0)
            columns |= {f"{notion}_low": low, f"{notion}_high": high, f"{notion}_count": count}
        frame = frame[[*_PAIR, "rows", "ok"]].join(pd.DataFrame(columns))
        return self._finish(frame, ["rows", "ok", *columns])

    def open_verdicts(self) -> int:
        """How many verdicts on allocations are missing, as they depend on an inexact share."""
        counts, notions = self.counts, self._settings.results.notions
        return sum(int((counts["ok"] - counts[f"{name}_count"]).sum()) for name in notions)

    def comparisons(self) -> pd.DataFrame:
        frame = _with_interval(self._tallies["pairs"])
        frame["p"] = paired_p_value(frame["count"], frame["mean"], frame["sd"])
        frame["p_holm"] = frame.groupby("measure")["p"].transform(holm)
        rows = self.counts.set_index(_PAIR)["rows"]
        sides = [
            rows.reindex(pd.MultiIndex.from_frame(frame[["cell", side]])).to_numpy()
            for side in ("algorithm", "other")
        ]
        frame["unpaired"] = np.maximum(*sides) - frame["count"]
        columns = ["other", "measure", "count", "unpaired", "mean", "low", "high", "sd"]
        return self._finish(frame, [*columns, "wins", "ties", "losses", "p", "p_holm"])

    def gaps(self) -> pd.DataFrame:
        both = _with_interval(self._tallies["gaps"])
        difference, share = (both[both["measure"] == code] for code in self._measures[:2])
        shares = {"mean": "share", "low": "share_low", "high": "share_high", "min": "share_min"}
        frame = difference.merge(share[[*_PAIR, *shares]].rename(columns=shares), on=_PAIR)
        frame["near_best"] = frame["near_best"] / frame["count"]
        best = self.counts[self.counts["algorithm"] == BEST].set_index("cell")
        frame["unpaired"] = best["rows"].reindex(frame["cell"]).to_numpy() - frame["count"]
        columns = ["count", "unpaired", "mean", "low", "high", "max", "near_best", *shares.values()]
        return self._finish(frame, columns)

    def branches(self) -> pd.DataFrame:
        frame = self._tallies["branches"].merge(self.counts[[*_PAIR, "ok"]], on=_PAIR)
        frame["rate"] = frame["count"] / frame["ok"]
        frame["low"], frame["high"] = wilson_interval(frame["count"], frame["ok"])
        return self._finish(frame, ["branch", "count", "rate", "low", "high"], then=["branch"])

    def questions(self) -> pd.DataFrame:
        frame = self._of_questions(self.counts).reset_index(drop=True)
        # A witness that fails its checks answers nothing.
        frame["yes"] = frame["ok"] - frame["violations"]
        frame["failed"] = frame["failed"] + frame["violations"]
        frame["no"] = frame["none_exists"]
        frame["first_no"] = self._first(frame, "none_exists")
        frame["lowest_ratio"] = self._lookup(frame, "mms_ratio", "min")
        frame["most_discarded"] = self._lookup(frame, "discarded_goods", "max").astype("Int64")
        columns = ["planned", "rows", "yes", "no", "undecided", "unconfirmed", "failed"]
        columns += ["lowest_ratio", "discarding", "most_discarded", "fewest_unproven", "first_no"]
        if self._settings.results.has_values:
            values = self._values(frame)
            frame, columns = frame.assign(**values), [*columns, *values, "not_attained"]
        return self._finish(frame, columns)

    def _values(self, questions: pd.DataFrame) -> dict[str, pd.Series]:
        statistics = ("count", "mean", "low", "high", "min", "median", "max")
        columns = {f"value_{name}": self._lookup(questions, VALUE, name) for name in statistics}
        columns["value_count"] = columns["value_count"].fillna(0).astype(int)
        return columns | {"unlimited": self.unlimited(questions)}

    def unlimited(self, counts: pd.DataFrame) -> pd.Series:
        """For rows of `counts`: how many optima and prices have no value, as they have no limit."""
        kinds = {}
        for name in set(counts["algorithm"]):
            question = self._settings.roster.question(name)
            kinds[name] = question and question.kind
        moments = self.moments[self.moments["measure"] == VALUE]
        with_value = counts[_PAIR].merge(moments, how="left", on=_PAIR)["count"].fillna(0)
        can_be = counts["algorithm"].map(kinds).isin(["highest", "price"])
        return (counts["ok"] - with_value.to_numpy(int)).where(can_be, 0)

    def extremes(self) -> pd.DataFrame:
        of_values = ["unlimited", "highest_value", "lowest_value"]
        kinds = ["none_exists", "unconfirmed", "undecided", "lowest_ratio", "most_discarded"]
        notable, roster = self._of_questions(self._tallies["notable"]), self._settings.roster
        on_ratios = notable["algorithm"].map(roster.asks_for_a_ratio).astype(bool)
        on_numbers = notable["algorithm"].map(roster.asks_for_a_number).astype(bool)
        is_telling = on_ratios | (notable["kind"] != "lowest_ratio")
        is_telling &= on_numbers | ~notable["kind"].isin(of_values)
        further = [VALUE] if self._settings.results.has_values else []
        return self._examples(notable[is_telling], kinds + of_values, further)

    def worst(self) -> pd.DataFrame:
        notable = self._tallies["notable"]
        rivals = notable.drop(self._of_questions(notable).index)
        return self._examples(rivals, ["lowest_ratio"]).drop(columns=["kind", "message"])

    def failures(self) -> pd.DataFrame:
        return self._examples(self._tallies["notable"], ["violation", *FAILED_STATUSES])

    def _of_questions(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame[self._settings.are_questions(frame)]

    def _examples(
        self, notable: pd.DataFrame, kinds: list[str], further: Sequence[str] = ()
    ) -> pd.DataFrame:
        frame = notable[notable["kind"].isin(kinds)].merge(self._cells, on="cell")
        frame = frame.astype({"discarded_goods": "Int64"})
        frame["message"] = [without_secrets(message) for message in frame["message"]]
        frame["replay"] = [
            f"subdiv replay {shlex.quote(self._location)} --cell {cell} --instance {instance}"
            for cell, instance in zip(frame["cell"], frame["instance"], strict=True)
        ]
        orders = {"algorithm": self.algorithms, "kind": kinds}
        frame = _sorted(frame, ["algorithm", "agents", "kind", "rank", "instance", "cell"], orders)
        return frame[[*self._cells, "algorithm", "kind", *_INSTANCE, *further, "message", "replay"]]

    def _first(self, frame: pd.DataFrame, kind: str) -> pd.Series:
        firsts = self._tallies["firsts"].astype({"instance": "Int64"})
        return frame[_PAIR].merge(firsts[firsts["kind"] == kind], how="left", on=_PAIR)["instance"]

    def _lookup(self, frame: pd.DataFrame, measure: str, statistic: str) -> pd.Series:
        spreads = self._spreads[self._spreads["measure"] == measure]
        return frame[_PAIR].merge(spreads, how="left", on=_PAIR)[statistic]

    def _finish(
        self, frame: pd.DataFrame, columns: list[str], then: Sequence[str] = ()
    ) -> pd.DataFrame:
        """The settings first, then `columns`, with the rows in reading order."""
        orders = {
            "cell": list(self._cells["cell"]),
            "measure": self._measures,
            "algorithm": self.algorithms,
            "other": self.algorithms,
        }
        frame = frame[[*_PAIR, *columns]]
        frame = _sorted(frame, [*(key for key in orders if key in frame), *then], orders)
        frame = frame.merge(self._cells, how="left", on="cell")
        return frame[[*self._cells, "algorithm", *columns]]


def _with_interval(moments: pd.DataFrame) -> pd.DataFrame:
    count = moments["count"]
    # Rounding must not push the mean of equal numbers past them.
    mean = moments["mean"].clip(moments["min"], moments["max"])
    squares = moments["squares"].mask(moments["min"] == moments["max"], 0.0)
    deviation = np.sqrt(squares / (count - 1).where(count > 1))
    low, high = mean_interval(count, mean, deviation)
    return moments.assign(mean=mean, sd=deviation, low=low, high=high)


def _sorted(frame: pd.DataFrame, by: list[str], orders: dict[str, list[str]]) -> pd.DataFrame:
    def places(column: pd.Series) -> pd.Series:
        order = orders.get(column.name)
        return column if order is None else pd.Series(pd.Index(order).get_indexer(column))

    return frame.reset_index(drop=True).sort_values(by, key=places, ignore_index=True)
