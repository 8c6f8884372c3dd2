"""Reads a run's rows in portions of bounded size.

Which rows make a portion depends on the rows alone, never on the files that hold them. With each
portion sorted, every sum is then taken in one order, however the run was sharded.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow.fs import FileSystem

from pipeline.cell import Cell, CellRange
from pipeline.store import DamagedFileError, StorageError, read_parquet
from pipeline.store.schema import coded, read_row_group

#: What is read at once: some whole cells, or a range of one.
Part = list[CellRange]

PORTION_ROWS = 1_000_000
_NO_END = 2**63 - 1
_KEYS = ("cell", "algorithm", "instance")
_TEXT_COLUMNS = ("cell", "algorithm", "status", "branch", "message")


@dataclass(frozen=True)
class _Extent:
    """What one row group holds of one cell."""

    path: str
    row_group: int
    first: int
    last: int
    rows: int


class StoredRows:
    """An index of result files. Cells and algorithms are coded by their place in sorted lists."""

    def __init__(
        self,
        filesystem: FileSystem,
        paths: Sequence[str],
        cells: Mapping[str, Cell],
        algorithms: Collection[str],
        schema: pa.Schema,
    ) -> None:
        """Only the rows of these cells and algorithms count. `schema` has all the run's columns."""
        self._schema = schema
        self._filesystem, self._cells, self._wanted = filesystem, cells, algorithms
        self._extents: dict[str, list[_Extent]] = defaultdict(list)
        self._algorithms: dict[str, set[str]] = defaultdict(set)
        #: Files found damaged so far. Whatever was read from them must be thrown away.
        self.damaged: set[str] = set()
        for path in paths:
            self._index(path)
        self.cells = sorted(self._extents)
        self.algorithms = sorted(set().union(*self._algorithms.values()))

    def portions(self, cells: Collection[str] | None = None) -> Iterator[list[Part]]:
        """Whole cells: several small ones in one part, or a large one in several."""
        small: Part = []
        rows = 0
        for cell in self.cells if cells is None else sorted(cells):
            size = sum(extent.rows for extent in self._extents[cell])
            if rows and rows + size > PORTION_ROWS:
                yield [small]
                small, rows = [], 0
            if size > PORTION_ROWS:
                yield self._split(cell)
            else:
                small.append(CellRange(self._cells[cell], 0, _NO_END))
                rows += size
        if rows:
            yield [small]

    def read(self, part: Part, columns: Sequence[str]) -> pa.Table:
        """The keys and `columns` of a part, in no fixed order. A column a file lacks is null."""
        row_groups = defaultdict(set)
        for indices in part:
            for extent in self._extents[indices.cell.id]:
                if extent.first < indices.stop and extent.last >= indices.start:
                    row_groups[extent.path].add(extent.row_group)
        schema = _coded_schema(self._schema, columns)
        wanted = {indices.cell.id: indices for indices in part}
        bounds = [
            pa.array([getattr(wanted.get(cell), end, 0) for cell in self.cells], pa.int64())
            for end in ("start", "stop")
        ]
        batches = []
        for path, groups in row_groups.items():
            batches += self._from_file(path, partial(self._batches, sorted(groups), bounds, schema))
        return pa.Table.from_batches(batches, schema)

    def _split(self, cell: str) -> list[Part]:
        width = max(PORTION_ROWS // len(self._algorithms[cell]), 1)
        occupied = {
            place
            for extent in self._extents[cell]
            for place in range(extent.first // width, extent.last // width + 1)
        }
        return [
            [CellRange(self._cells[cell], place * width, (place + 1) * width)]
            for place in sorted(occupied)
        ]

    def _index(self, path: str) -> None:
        for group, spans in enumerate(self._from_file(path, _spans)):
            by_cell = defaultdict(list)
            for span in spans.to_pylist():
                if span["algorithm"] not in self._wanted or span["cell"] not in self._cells:
                    continue
                self._algorithms[span["cell"]].add(span["algorithm"])
                by_cell[span["cell"]].append(
                    (span["instance_min"], span["instance_max"], span["instance_count"])
                )
            for cell, found in by_cell.items():
                firsts, lasts, counts = zip(*found, strict=True)
                extent = _Extent(path, group, min(firsts), max(lasts), sum(counts))
                self._extents[cell].append(extent)

    def _batches(
        self, groups: list[int], bounds: list[pa.Array], schema: pa.Schema, file: pq.ParquetFile
    ) -> list[pa.RecordBatch]:
        stored = coded(pa.schema(map(self._schema.field, schema.names)))
        return [
            self._select(batch, bounds, schema)
            for group in groups
            for batch in read_row_group(file, group, stored).to_batches()
        ]

    def _select(
        self, batch: pa.RecordBatch, bounds: list[pa.Array], schema: pa.Schema
    ) -> pa.RecordBatch:
        """The rows within `bounds`, which hold a start and a stop for each cell."""
        columns = dict(zip(batch.schema.names, batch.columns, strict=True))
        columns["cell"] = _codes(columns["cell"], self.cells)
        columns["algorithm"] = _codes(columns["algorithm"], self.algorithms)
        index, (start, stop) = columns["instance"], (end.take(columns["cell"]) for end in bounds)
        wanted = pc.and_(pc.greater_equal(index, start), pc.less(index, stop))
        wanted = pc.and_(wanted, columns["algorithm"].is_valid())
        arrays = [columns[field.name].filter(wanted).cast(field.type) for field in schema]
        return pa.RecordBatch.from_arrays(arrays, schema=schema)

    def _from_file(self, path: str, read: Callable[[pq.ParquetFile], list[Any]]) -> list[Any]:
        """What `read` returns, or nothing if the file is damaged. Any other fault is raised."""
        try:
            return read_parquet(self._filesystem, path, read, read_dictionary=_TEXT_COLUMNS)
        except DamagedFileError:
            self.damaged.add(path)
            return []
        except FileNotFoundError:
            raise StorageError(
                f"{path} was moved while the run was being read: run the command again"
            ) from None


def _spans(file: pq.ParquetFile) -> list[pa.Table]:
    """For each row group: the indices that it holds of each cell and algorithm."""
    extremes = [("instance", "min"), ("instance", "max"), ("instance", "count")]
    found = []
    for group in range(file.num_row_groups):
        keys = file.read_row_group(group, _KEYS, use_threads=False).unify_dictionaries()
        spans = keys.group_by(["cell", "algorithm"], use_threads=False).aggregate(extremes)
        found.append(spans)
    return found


def _codes(names: pa.DictionaryArray, known: Sequence[str]) -> pa.Array:
    return pc.index_in(names.dictionary, pa.array(known, pa.string())).take(names.indices)


def _coded_schema(stored: pa.Schema, columns: Sequence[str]) -> pa.Schema:
    types = dict(zip(stored.names, stored.types, strict=True))
    types |= {"cell": pa.int32(), "algorithm": pa.int32(), "discarded_goods": pa.float64()}
    return pa.schema([(name, types[name]) for name in dict.fromkeys([*_KEYS, *columns])])
