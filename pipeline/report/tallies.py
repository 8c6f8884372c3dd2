"""Runs the queries over every portion of a run with DuckDB, and merges what they return."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.report import queries
from pipeline.report.quantiles import exact_quantiles
from pipeline.report.queries import EXAMPLES
from pipeline.report.results import VALUE, Results
from pipeline.report.rows import Part, StoredRows
from pipeline.report.settings import BEST, RunSettings, Selection
from pipeline.store import Run
from pipeline.store.shards import RESULTS
from subdiv.errors import InputError

#: The number of agents and the algorithms with a ratio. Cells that agree on both always pool.
Cohort = tuple[int, frozenset[str]]
Totals = dict[str, pd.DataFrame]

_KEYS = ("cell", "algorithm", "other", "measure", "branch", "bin")
_ORDER = [(key, "ascending") for key in ("cell", "algorithm", "instance")]
#: A larger number counts as missing, as NaN does: its square would not fit a float.
_LARGEST = 1e140
_SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "enable_external_access": False,
    # A second thread would add floats in an order of its own.
    "threads": 1,
    "temp_directory": "",
}


@dataclass(frozen=True)
class Gathered:
    tallies: Totals
    #: For each cohort, the sum over its cells of the share of ratios, by algorithm and bin.
    histograms: dict[Cohort, pd.Series]
    stored: StoredRows
    damaged_files: list[str]


def gather(
    run: Run, settings: RunSettings, selection: Selection, compare: Sequence[str], is_brief: bool
) -> Gathered:
    """One pass over the sound files. A brief one takes only the counts and the moments."""
    paths, damaged = set(run.result_files()), set(run.damaged_files())
    while True:
        stored = StoredRows(
            run.filesystem,
            sorted(paths - damaged),
            selection.cells,
            set(selection.algorithms),
            run.schema_of(RESULTS),
        )
        if not stored.damaged:
            gathered = _tally(run, settings, stored, compare, is_brief, sorted(damaged))
            if not stored.damaged:
                return gathered
        # Damage inside a file shows only once it is read. Start again without all of that file.
        damaged |= stored.damaged


def _tally(
    run: Run,
    settings: RunSettings,
    stored: StoredRows,
    compare: Sequence[str],
    is_brief: bool,
    damaged: list[str],
) -> Gathered:
    measures, metrics = settings.results.measures, settings.results.metrics
    choices = [*queries.MEASURES, *metrics]
    for name in compare:
        if name not in choices:
            raise InputError(f"cannot compare on {name!r}. Choose from: {', '.join(choices)}")
    compared = list(dict.fromkeys(["mms_ratio", *compare, *metrics]))
    names = {"cell": stored.cells, "algorithm": stored.algorithms, "measure": measures}
    names["other"] = stored.algorithms
    agents = {name: cell.agents for name, cell in run.cells.items()}

    parts = defaultdict(list)
    histograms: dict[Cohort, pd.Series] = {}
    for portion in Tallier(stored, settings, compared, is_brief).portions():
        named = {name: _with_names(frame, names) for name, frame in portion.items()}
        if not is_brief:
            _fold_histogram(named.pop("histogram"), agents, histograms)
            named["notable"] = _first(named["notable"], ["cell", "algorithm", "kind"], EXAMPLES)
            named["firsts"] = _first(named["notable"], ["cell", "algorithm", "kind"], 1)
            named["notable"] = _few_for_each_size(named["notable"], agents)
        for name, frame in named.items():
            parts[name].append(frame)
    tallies = {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items()}
    if not is_brief:
        tallies["notable"] = _few_for_each_size(tallies["notable"], agents)
    tallies["counts"] = tallies["counts"].rename(
        columns={
            f"v{code}_{part}": f"{name}_{part}"
            for code, name in enumerate(settings.results.verdicts)
            for part in ("passed", "count")
        }
    )
    return Gathered(tallies, histograms, stored, damaged)


def _with_names(frame: pd.DataFrame, names: dict[str, list[str]]) -> pd.DataFrame:
    return frame.assign(
        **{
            key: pd.Index(known, dtype=str).take(frame[key].to_numpy(int))
            for key, known in names.items()
            if key in frame
        }
    )


def _first(notable: pd.DataFrame, by: list[str], count: int) -> pd.DataFrame:
    return notable.sort_values(["rank", "instance", "cell"]).groupby(by).head(count)


def _few_for_each_size(notable: pd.DataFrame, agents: dict[str, int]) -> pd.DataFrame:
    sized = notable.assign(size=notable["cell"].map(agents))
    return _first(sized, ["size", "algorithm", "kind"], EXAMPLES).drop(columns="size")


def _fold_histogram(
    bins: pd.DataFrame, agents: dict[str, int], histograms: dict[Cohort, pd.Series]
) -> None:
    bins = bins.sort_values(["cell", "algorithm", "bin"])
    bins["share"] = bins["count"] / bins.groupby(["cell", "algorithm"])["count"].transform("sum")
    present = bins[["cell", "algorithm"]].drop_duplicates().astype(object)
    cells = defaultdict(list)
    for cell, algorithms in present.groupby("cell")["algorithm"]:
        cells[agents[cell], frozenset(algorithms)].append(cell)
    for cohort, members in cells.items():
        shares = bins[bins["cell"].isin(members)].groupby(["algorithm", "bin"])["share"].sum()
        known = histograms.get(cohort)
        histograms[cohort] = shares if known is None else known.add(shares, fill_value=0.0)


class Tallier:
    """Reduces rows to tables keyed by the codes of cells, algorithms and measures."""

    def __init__(
        self, stored: StoredRows, settings: RunSettings, compared: Sequence[str], is_brief: bool
    ) -> None:
        self._stored, self._is_brief = stored, is_brief
        self._results = results = settings.results
        self._measures = measures = results.measures
        is_question = settings.roster.is_question
        rivals = [code for code, name in enumerate(stored.algorithms) if not is_question(name)]
        value = measures.index(VALUE) if results.has_values else None
        best = stored.algorithms.index(BEST) if BEST in stored.algorithms else -1
        self._queries = {
            "counts": [queries.counts(len(results.verdicts))],
            "branches": [queries.BRANCHES],
            "histogram": [queries.HISTOGRAM],
            "notable": [queries.notable(value)],
            "moments": [queries.moments(code) for code in range(len(measures))],
            "pairs": [queries.pairs(measures.index(name), rivals) for name in compared],
            "gaps": [queries.gaps(best, rivals)],
        }
        if is_brief:
            self._queries = {name: self._queries[name] for name in ("counts", "moments")}

    def portions(self) -> Iterator[Totals]:
        """Finished tallies for a few cells at a time. A run without rows gives empty ones."""
        for parts in list(self._stored.portions()) or [[[]]]:
            yield self._whole(parts[0]) if len(parts) == 1 else self._in_parts(parts)

    def _whole(self, part: Part) -> Totals:
        quantiles = [queries.quantiles(code) for code in range(len(self._measures))]
        return self._ask(part, self._queries | ({} if self._is_brief else {"quantiles": quantiles}))

    def _in_parts(self, parts: list[Part]) -> Totals:
        answers = defaultdict(list)
        for part in parts:
            for name, frame in self._ask(part, self._queries).items():
                answers[name].append(frame)
        tallies = {name: pd.concat(frames, ignore_index=True) for name, frames in answers.items()}
        merged = {name: _merge(frame) for name, frame in tallies.items() if name != "notable"}
        return tallies | merged | ({} if self._is_brief else {"quantiles": self._quantiles(parts)})

    def _ask(self, part: Part, questions: dict[str, list[str]]) -> Totals:
        results = self._results
        rows = read_results(
            self._stored, part, results, self._measures, list(results.verdicts), queries.DETAILS
        )
        rows = rows.sort_by(_ORDER).combine_chunks()
        with duckdb.connect(config=_SETTINGS) as database:
            # In a notebook without ipywidgets the bar is off already, and setting it would raise.
            if database.execute("SELECT current_setting('enable_progress_bar')").fetchall()[0][0]:
                database.execute("SET enable_progress_bar = false")
            database.register("rows", rows)
            return {
                name: pd.concat([_fetch(database, sql) for sql in statements], ignore_index=True)
                for name, statements in questions.items()
            }

    def _quantiles(self, parts: list[Part]) -> pd.DataFrame:
        cell = self._stored.cells.index(parts[0][0].cell.id)

        def read_parts() -> Iterator[tuple[tuple[int, int, int], np.ndarray]]:
            for part in parts:
                rows = read_results(self._stored, part, self._results, self._measures)
                rows = rows.drop_columns("status")
                for algorithm in pc.unique(rows["algorithm"]).to_pylist():
                    own = rows.filter(pc.equal(rows["algorithm"], algorithm))
                    for code in range(len(self._measures)):
                        if len(numbers := own[f"m{code}"].drop_null()):
                            yield (cell, algorithm, code), numbers.to_numpy()

        found = exact_quantiles(read_parts, lambda _: list(queries.QUANTILES.values()))
        types = dict.fromkeys(("cell", "algorithm", "measure"), int)
        types |= dict.fromkeys(queries.QUANTILES, float)  # type: ignore[arg-type]
        records = [(*key, *values) for key, values in found.items()]
        return pd.DataFrame(records, columns=list(types)).astype(types)


def read_results(
    stored: StoredRows,
    part: Part,
    results: Results,
    measures: Sequence[str],
    verdicts: Sequence[str] = (),
    details: Sequence[str] = (),
) -> pa.Table:
    """The table `rows` that the queries read."""
    flags = [results.verdicts[name] for name in verdicts]
    table = stored.read(part, ["status", *details, *flags, *measures])
    ok = pc.equal(table["status"], "ok")
    columns = {name: table[name] for name in ("cell", "algorithm", "instance", "status", *details)}
    columns |= {f"v{code}": _only(ok, table[name]) for code, name in enumerate(flags)}
    for code, name in enumerate(measures):
        usable = pc.less_equal(pc.abs(table[name]), _LARGEST)
        # A "no" takes time too, and often the most. A count of 0 is a "no" with a value.
        is_of_any_row = name == "seconds" or (name == VALUE and results.has_values)
        columns[f"m{code}"] = _only(usable if is_of_any_row else pc.and_(ok, usable), table[name])
    return pa.table(columns)


def _only(wanted: pa.ChunkedArray, column: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.if_else(wanted, column, pa.scalar(None, column.type))


def _fetch(database: duckdb.DuckDBPyConnection, sql: str) -> pd.DataFrame:
    try:
        table = database.sql(sql).to_arrow_table()
    except (RuntimeError, duckdb.Error) as error:
        if "interrupted" in str(error).lower():  # how DuckDB passes Ctrl-C on
            raise KeyboardInterrupt from None
        raise
    return table.to_pandas(types_mapper={pa.bool_(): pd.BooleanDtype()}.get)


def _merge(parts: pd.DataFrame) -> pd.DataFrame:
    """One row for each key: counts add up, and moments combine as if taken at once."""
    keys = [key for key in _KEYS if key in parts]
    merged = parts.groupby(keys).sum()
    if "mean" in parts:
        groups = [parts[key] for key in keys]
        weight = parts["count"] / parts["count"].groupby(groups).transform("sum")
        least = parts["mean"].groupby(groups).transform("min")
        mean = least + (weight * (parts["mean"] - least)).groupby(groups).transform("sum")
        squares = parts["squares"] + parts["count"] * (parts["mean"] - mean) ** 2
        merged["mean"] = mean.groupby(groups).first()
        merged["squares"] = squares.groupby(groups).sum()
        merged["min"] = parts["min"].groupby(groups).min()
        merged["max"] = parts["max"].groupby(groups).max()
    return merged.reset_index()
