"""`AggregatedRun`: the selected rows of a run, scanned once. All figures and tables start here."""

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import pandas as pd
import pyarrow as pa

from pipeline.report.aggregation.scan import read_rows, scan_run
from pipeline.report.settings import DISTRIBUTION_PREFIX, RunSettings, Selection, cells_frame
from pipeline.report.statistics.frames import FrameBuilder, Statistics
from pipeline.report.statistics.inference import with_mean_interval
from pipeline.store import Run, StorageError, open_run
from pipeline.store.faults import without_secrets


class AggregatedRun:
    """The sums of each selected cell and algorithm.

    With `is_brief` it has only `counts` and `moments`, and no `statistics` or `histograms`. That
    is faster, and is all that a user's figure needs.
    """

    def __init__(
        self,
        stored: Run,
        settings: RunSettings,
        selection: Selection,
        compare: Sequence[str] = (),
        is_brief: bool = False,
    ) -> None:
        self.stored = stored
        self.settings = settings
        self.selection = selection
        compare = [compare] if isinstance(compare, str) else compare
        self._scan = scan_run(stored, settings, selection, compare, is_brief)
        self.files = self._scan.files
        self.histograms = self._scan.histograms
        self.damaged_files = tuple(
            path.removeprefix(f"{stored.root}/") for path in self._scan.damaged_paths
        )
        self._cells = cells_frame(selection.cells)
        #: The settings that the frames of `statistics` have a column for.
        self.varied = list(self._cells.columns[1:])
        #: For each planned cell and algorithm: `planned`, and the scan's counts of rows.
        self.counts = self._counts_with_planned()
        #: For each cell, algorithm and measure: the scan's moments, with `sd`, `low` and `high`.
        self.moments = with_mean_interval(self._scan.tables["moments"])
        self.algorithms = settings.sorted_algorithms(self.counts["algorithm"])

    @cached_property
    def statistics(self) -> Statistics:
        tables = self._scan.tables | {"counts": self.counts, "moments": self.moments}
        address = without_secrets(self.stored.location.address)
        return FrameBuilder(tables, self._cells, self.settings, address).build(self.damaged_files)

    def other_settings(self, *shown: str) -> list[str]:
        """The `varied` settings that are not shown. A distribution shows its parameters too."""
        others = [name for name in self.varied if name not in shown]
        if "distribution" in shown:
            return [name for name in others if not name.startswith(DISTRIBUTION_PREFIX)]
        return others

    def open_verdicts(self) -> int:
        """How many verdicts on allocations are missing, as they depend on an inexact share."""
        return sum(
            int((self.counts["ok"] - self.counts[f"{notion}_count"]).sum())
            for notion in self.settings.results.notions
        )

    def read_again(
        self, cells: Collection[str], measures: Sequence[str], verdicts: Sequence[str] = ()
    ) -> Iterator[pa.Table]:
        """The rows of some cells, one chunk at a time, as `read_rows` gives them."""
        for chunks in self.files.chunk_groups(cells):
            for chunk in chunks:
                rows = read_rows(self.files, chunk, self.settings.results, measures, verdicts)
                if self.files.damaged:
                    raise StorageError(
                        "a file changed while it was being read: run the command again"
                    )
                yield rows

    def _counts_with_planned(self) -> pd.DataFrame:
        records = [
            (cell, algorithm, instances)
            for cell in self.selection.cells
            for algorithm, instances in self.stored.planned[cell].by_algorithm.items()
            if algorithm in self.selection.algorithms
        ]
        types = {"cell": str, "algorithm": str, "planned": int}
        planned = pd.DataFrame(records, columns=list(types)).astype(types)
        keys = ["cell", "algorithm"]
        counts = planned.merge(self._scan.tables["counts"], how="outer", on=keys)
        return counts.set_index(keys).fillna(0).astype(int).reset_index()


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
    return AggregatedRun(opened, settings, settings.select(where), compare).statistics
