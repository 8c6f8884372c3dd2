"""One pass over a run's rows, which leaves a few small tables for each cell and algorithm.

Each chunk is sorted and handed to DuckDB, which runs the queries of `sql.py` on one thread. A cell
that spans several chunks has its answers merged, and its quantiles found in two further passes.
The tables, each keyed by `cell` and `algorithm`, are:

counts              the rows of each sort; `X_passed` and `X_count` for each verdict X
moments             by `measure`: count, mean, squares (of deviations from the mean), min and max
quantiles           by `measure`: the `QUANTILES`
branches            by `branch`: count
pairs               by `other` and `measure`: the moments of the difference, wins, ties and losses
gaps                the moments of the best MMS ratio less the algorithm's, and `near_best`
fractions_of_best   the moments of the algorithm's MMS ratio over the best
first_examples      by `kind`: the first example row of each cell
examples            by `kind`: the first few example rows among all cells with one number of agents

A brief scan gives only the first two.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.report.aggregation import sql
from pipeline.report.aggregation.quantiles import exact_quantiles
from pipeline.report.aggregation.result_files import Chunk, ResultFiles
from pipeline.report.result_names import QUANTILES, STANDARD_MEASURES, VALUE, ResultNames
from pipeline.report.settings import RunSettings, Selection
from pipeline.store import Run
from pipeline.store.shards import RESULTS
from subdiv.errors import InputError

#: The solver against which gaps are measured.
BEST = "best_mms"

Tables = dict[str, pd.DataFrame]

_KEYS = ("cell", "algorithm", "other", "measure", "branch", "bin")
_ROW_ORDER = [(key, "ascending") for key in ("cell", "algorithm", "instance")]
#: A larger number counts as missing, as NaN does: its square would not fit a float.
_LARGEST = 1e140
_DUCKDB_CONFIG: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "enable_external_access": False,
    # A second thread would add floats in an order of its own.
    "threads": 1,
    "temp_directory": "",
}


class Cohort(NamedTuple):
    """The cells with one number of agents in which exactly these algorithms have an MMS ratio.

    A figure pools all the cells of a cohort or none. So one histogram for each cohort is enough,
    where one for each cell would take too much memory.
    """

    agents: int
    algorithms: frozenset[str]


@dataclass(frozen=True)
class Scan:
    tables: Tables
    #: By algorithm and bin: the fraction of a cell's ratios in that bin, summed over the cohort.
    histograms: dict[Cohort, pd.Series]
    #: The sound files, for whoever needs the rows again.
    files: ResultFiles
    damaged_paths: list[str]


def scan_run(
    run: Run, settings: RunSettings, selection: Selection, compare: Sequence[str], is_brief: bool
) -> Scan:
    """Scan the selected rows. No row of a damaged file counts."""
    compared = _compared_measures(compare, settings.results)
    agents = {cell_id: cell.agents for cell_id, cell in selection.cells.items()}
    paths = set(run.result_files())
    damaged = set(run.damaged_files())
    while True:
        files = ResultFiles(
            run.filesystem,
            sorted(paths - damaged),
            selection.cells,
            set(selection.algorithms),
            run.schema_of(RESULTS),
        )
        if not files.damaged:
            tables, histograms = _Scanner(files, settings, compared, is_brief).scan(agents)
            if not files.damaged:
                return Scan(tables, histograms, files, sorted(damaged))
        # Damage inside a file shows only once it is read. Start again without all of that file.
        damaged |= files.damaged


def read_rows(
    files: ResultFiles,
    chunk: Chunk,
    results: ResultNames,
    measures: Sequence[str],
    verdicts: Sequence[str] = (),
    details: Sequence[str] = (),
) -> pa.Table:
    """A chunk as the queries see it. This decides which rows count towards a mean or a rate.

    Measures and verdicts become numbered columns, which are null unless the status is ok. There are
    two exceptions: a "no" takes `seconds` too, and a count of 0 is a "no" with a `value`.
    """
    stored_verdicts = [results.verdicts[name] for name in verdicts]
    table = files.read(chunk, ["status", *details, *stored_verdicts, *measures])
    is_ok = pc.equal(table["status"], "ok")
    columns = {name: table[name] for name in ("cell", "algorithm", "instance", "status", *details)}
    for number, name in enumerate(stored_verdicts):
        columns[sql.verdict_column(number)] = _null_unless(is_ok, table[name])
    for number, name in enumerate(measures):
        counts = pc.less_equal(pc.abs(table[name]), _LARGEST)
        is_for_any_status = name == "seconds" or (name == VALUE and results.has_values)
        if not is_for_any_status:
            counts = pc.and_(is_ok, counts)
        columns[sql.measure_column(number)] = _null_unless(counts, table[name])
    return pa.table(columns)


def _compared_measures(compare: Sequence[str], results: ResultNames) -> list[str]:
    """The measures on which algorithms are compared in pairs: the ratio, these, and the metrics."""
    choices = [*STANDARD_MEASURES, *results.metrics]
    for name in compare:
        if name not in choices:
            raise InputError(f"cannot compare on {name!r}. Choose from: {', '.join(choices)}")
    return list(dict.fromkeys(["mms_ratio", *compare, *results.metrics]))


class _Scanner:
    """Runs the queries over the chunks of some files."""

    def __init__(
        self, files: ResultFiles, settings: RunSettings, compared: Sequence[str], is_brief: bool
    ) -> None:
        self._files = files
        self._results = settings.results
        self._is_brief = is_brief
        measures = settings.results.measures
        #: For each table, the statements whose answers make it up.
        self._queries = {
            "counts": [sql.counts(len(settings.results.verdicts))],
            "moments": [sql.moments(number) for number in range(len(measures))],
        }
        if is_brief:
            return
        algorithms = files.algorithms
        competing = [
            code for code, name in enumerate(algorithms) if not settings.ids.is_question(name)
        ]
        best = algorithms.index(BEST) if BEST in algorithms else -1
        value = measures.index(VALUE) if settings.results.has_values else None
        self._queries |= {
            "branches": [sql.BRANCHES],
            "histogram": [sql.HISTOGRAM],
            "examples": [sql.examples(value)],
            "pairs": [sql.pairs(measures.index(name), competing) for name in compared],
            "gaps": [sql.gaps(best, competing)],
            "fractions_of_best": [sql.fractions_of_best(best, competing)],
        }

    def scan(self, agents: dict[str, int]) -> tuple[Tables, dict[Cohort, pd.Series]]:
        """The tables and histograms of all cells. `agents` has each cell's number of agents."""
        answers = []
        histograms: dict[Cohort, pd.Series] = {}
        # A run without rows is scanned as one empty chunk, so that its tables have their columns.
        empty_chunk: Chunk = []
        for chunks in list(self._files.chunk_groups()) or [[empty_chunk]]:
            tables = self._scan_whole_cells(chunks)
            if not self._is_brief:
                _add_to_histograms(histograms, tables.pop("histogram"), agents)
                examples = tables["examples"]
                tables["first_examples"] = _lowest(examples, ["cell", "algorithm", "kind"], 1)
                tables["examples"] = _few_for_each_size(examples, agents)
            answers.append(tables)
        tables = _concatenate(answers)
        if not self._is_brief:
            tables["examples"] = _few_for_each_size(tables["examples"], agents)
        return tables, histograms

    def _scan_whole_cells(self, chunks: list[Chunk]) -> Tables:
        """The finished tables of the cells that these chunks hold."""
        if len(chunks) == 1:
            queries = dict(self._queries)
            if not self._is_brief:
                numbers = range(len(self._results.measures))
                queries["quantiles"] = [sql.quantiles(number) for number in numbers]
            tables = self._run_queries(chunks[0], queries)
        else:
            tables = _concatenate([self._run_queries(chunk, self._queries) for chunk in chunks])
            for name in tables.keys() - {"examples"}:
                tables[name] = _merge_chunks(tables[name])
            if not self._is_brief:
                tables["quantiles"] = self._quantiles_of_large_cell(chunks)
        return {name: self._with_names(table) for name, table in tables.items()}

    def _run_queries(self, chunk: Chunk, queries: dict[str, list[str]]) -> Tables:
        results = self._results
        rows = read_rows(
            self._files, chunk, results, results.measures, list(results.verdicts), sql.DETAILS
        )
        rows = rows.sort_by(_ROW_ORDER).combine_chunks()
        tables = {}
        with duckdb.connect(config=_DUCKDB_CONFIG) as database:
            # In a notebook without ipywidgets the bar is off already, and setting it would raise.
            if database.execute("SELECT current_setting('enable_progress_bar')").fetchall()[0][0]:
                database.execute("SET enable_progress_bar = false")
            database.register("rows", rows)
            for name, statements in queries.items():
                answers = [_fetch(database, statement) for statement in statements]
                tables[name] = pd.concat(answers, ignore_index=True)
        return tables

    def _quantiles_of_large_cell(self, chunks: list[Chunk]) -> pd.DataFrame:
        """What `sql.quantiles` would give, if the cell fitted into one chunk."""
        measures = self._results.measures

        def read_parts() -> Iterator[tuple[tuple[int, int, int], np.ndarray]]:
            for chunk in chunks:
                rows = read_rows(self._files, chunk, self._results, measures).drop_columns("status")
                for algorithm in pc.unique(rows["algorithm"]).to_pylist():
                    its_rows = rows.filter(pc.equal(rows["algorithm"], algorithm))
                    cell = its_rows["cell"][0].as_py()
                    for measure in range(len(measures)):
                        numbers = its_rows[sql.measure_column(measure)].drop_null()
                        if len(numbers):
                            yield (cell, algorithm, measure), numbers.to_numpy()

        found = exact_quantiles(read_parts, lambda _: list(QUANTILES.values()))
        types: dict[str, type] = {"cell": int, "algorithm": int, "measure": int}
        types |= dict.fromkeys(QUANTILES, float)
        records = [(*key, *values) for key, values in found.items()]
        return pd.DataFrame(records, columns=list(types)).astype(types)

    def _with_names(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with names in place of the codes and numbers that the queries use."""
        names_of = {
            "cell": self._files.cells,
            "algorithm": self._files.algorithms,
            "other": self._files.algorithms,
            "measure": self._results.measures,
        }
        decoded = {
            key: pd.Index(names, dtype=str).take(table[key].to_numpy(int))
            for key, names in names_of.items()
            if key in table
        }
        headings = {
            f"{sql.verdict_column(number)}_{suffix}": f"{verdict}_{suffix}"
            for number, verdict in enumerate(self._results.verdicts)
            for suffix in ("passed", "count")
        }
        return table.assign(**decoded).rename(columns=headings)


def _null_unless(condition: pa.ChunkedArray, column: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.if_else(condition, column, pa.scalar(None, column.type))


def _fetch(database: duckdb.DuckDBPyConnection, statement: str) -> pd.DataFrame:
    try:
        table = database.sql(statement).to_arrow_table()
    except (RuntimeError, duckdb.Error) as error:
        if "interrupted" in str(error).lower():  # how DuckDB passes Ctrl-C on
            raise KeyboardInterrupt from None
        raise
    return table.to_pandas(types_mapper={pa.bool_(): pd.BooleanDtype()}.get)


def _concatenate(answers: list[Tables]) -> Tables:
    return {
        name: pd.concat([tables[name] for tables in answers], ignore_index=True)
        for name in answers[0]
    }


def _merge_chunks(table: pd.DataFrame) -> pd.DataFrame:
    """Merge the answers that several chunks gave for one key, as if they came from one chunk.

    Counts add up. The mean is the mean of the chunks' means, weighted by their counts. The sum of
    squares is that within the chunks plus that between them, as in an analysis of variance.
    """
    keys = [key for key in _KEYS if key in table]
    merged = table.groupby(keys).sum()
    if "mean" in table:
        groups = [table[key] for key in keys]
        weight = table["count"] / table["count"].groupby(groups).transform("sum")
        # Offsets from the least mean are averaged, so that equal means stay exactly as they are.
        least = table["mean"].groupby(groups).transform("min")
        mean = least + (weight * (table["mean"] - least)).groupby(groups).transform("sum")
        squares = table["squares"] + table["count"] * (table["mean"] - mean) ** 2
        merged["mean"] = mean.groupby(groups).first()
        merged["squares"] = squares.groupby(groups).sum()
        merged["min"] = table["min"].groupby(groups).min()
        merged["max"] = table["max"].groupby(groups).max()
    return merged.reset_index()


def _lowest(examples: pd.DataFrame, by: list[str], count: int) -> pd.DataFrame:
    """The `count` examples of the lowest rank in each group."""
    return examples.sort_values(["rank", "instance", "cell"]).groupby(by).head(count)


def _few_for_each_size(examples: pd.DataFrame, agents: dict[str, int]) -> pd.DataFrame:
    examples = examples.assign(agents=examples["cell"].map(agents))
    kept = _lowest(examples, ["agents", "algorithm", "kind"], sql.MOST_EXAMPLES)
    return kept.drop(columns="agents")


def _add_to_histograms(
    histograms: dict[Cohort, pd.Series], bins: pd.DataFrame, agents: dict[str, int]
) -> None:
    """Add the bins of some whole cells to their cohorts. Each cell weighs the same."""
    bins = bins.sort_values(["cell", "algorithm", "bin"])
    totals = bins.groupby(["cell", "algorithm"])["count"].transform("sum")
    bins["fraction"] = bins["count"] / totals
    present = bins[["cell", "algorithm"]].drop_duplicates().astype(object)
    cells_of = defaultdict(list)
    for cell, algorithms in present.groupby("cell")["algorithm"]:
        cells_of[Cohort(agents[cell], frozenset(algorithms))].append(cell)
    for cohort, cells in cells_of.items():
        added = bins[bins["cell"].isin(cells)].groupby(["algorithm", "bin"])["fraction"].sum()
        if cohort in histograms:
            added = histograms[cohort].add(added, fill_value=0.0)
        histograms[cohort] = added
