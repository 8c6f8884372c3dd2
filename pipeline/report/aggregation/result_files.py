"""Reads a run's rows in chunks of bounded size.

A *chunk* is several small cells, or a range of the instances of one large cell. It always has all
the rows of an instance, so that algorithms can be compared on it. Which rows make a chunk depends
on the rows alone, never on the files that hold them. With each chunk sorted, every sum is then
taken in one order, and gives the same bits however the run was sharded.

`ResultFiles` first reads the key columns of every file, to learn which row groups hold which
instances. To read a chunk, it then opens only those.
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

Chunk = list[CellRange]

CHUNK_ROWS = 1_000_000
_NO_END = 2**63 - 1
_KEYS = ("cell", "algorithm", "instance")
_TEXT_COLUMNS = ("cell", "algorithm", "status", "branch", "message")


@dataclass(frozen=True)
class _Extent:
    """What one row group holds of one cell: `rows` rows, of the instances `first` to `last`."""

    path: str
    row_group: int
    first: int
    last: int
    rows: int


class ResultFiles:
    """An index of result files, narrowed to some cells and algorithms.

    In the tables that it reads, a cell or an algorithm is a *code*: its place in the sorted list
    `cells` or `algorithms`.
    """

    def __init__(
        self,
        filesystem: FileSystem,
        paths: Sequence[str],
        cells: Mapping[str, Cell],
        algorithms: Collection[str],
        schema: pa.Schema,
    ) -> None:
        """`schema` has all the run's columns, though an older file may lack some."""
        self._filesystem = filesystem
        self._schema = schema
        self._wanted_cells = cells
        self._wanted_algorithms = algorithms
        self._extents: dict[str, list[_Extent]] = defaultdict(list)
        self._algorithms_of: dict[str, set[str]] = defaultdict(set)
        #: Files found damaged so far. Whatever was read from them must be thrown away.
        self.damaged: set[str] = set()
        for path in paths:
            self._add_to_index(path)
        #: Those that have rows.
        self.cells = sorted(self._extents)
        self.algorithms = sorted(set().union(*self._algorithms_of.values()))

    def chunk_groups(self, cells: Collection[str] | None = None) -> Iterator[list[Chunk]]:
        """Groups of chunks that hold whole cells: one chunk of small cells, or all of a large one.

        By default they cover every cell.
        """
        small_cells: Chunk = []
        rows = 0
        for cell in self.cells if cells is None else sorted(cells):
            size = sum(extent.rows for extent in self._extents[cell])
            if rows and rows + size > CHUNK_ROWS:
                yield [small_cells]
                small_cells = []
                rows = 0
            if size > CHUNK_ROWS:
                yield self._split(cell)
            else:
                small_cells.append(CellRange(self._wanted_cells[cell], 0, _NO_END))
                rows += size
        if rows:
            yield [small_cells]

    def read(self, chunk: Chunk, columns: Sequence[str]) -> pa.Table:
        """The keys and `columns` of a chunk, in no fixed order. A column a file lacks is null."""
        row_groups = defaultdict(set)
        for indices in chunk:
            for extent in self._extents[indices.cell.id]:
                if extent.first < indices.stop and extent.last >= indices.start:
                    row_groups[extent.path].add(extent.row_group)
        schema = _schema_with_codes(self._schema, columns)
        keep_chunk = self._filter_for(chunk, schema)
        stored_schema = coded(pa.schema(map(self._schema.field, schema.names)))

        def read_groups(groups: set[int], file: pq.ParquetFile) -> list[pa.RecordBatch]:
            return [
                keep_chunk(batch)
                for group in sorted(groups)
                for batch in read_row_group(file, group, stored_schema).to_batches()
            ]

        batches = []
        for path, groups in row_groups.items():
            batches += self._read_file(path, partial(read_groups, groups))
        return pa.Table.from_batches(batches, schema)

    def _filter_for(
        self, chunk: Chunk, schema: pa.Schema
    ) -> Callable[[pa.RecordBatch], pa.RecordBatch]:
        """A function that keeps the chunk's rows of a stored batch, and casts them to `schema`."""
        ranges = {indices.cell.id: (indices.start, indices.stop) for indices in chunk}
        # The instances to keep, by the cell's code. A cell outside the chunk has the empty range.
        bounds = [ranges.get(cell, (0, 0)) for cell in self.cells]
        starts = pa.array([start for start, _ in bounds], pa.int64())
        stops = pa.array([stop for _, stop in bounds], pa.int64())

        def keep_chunk(batch: pa.RecordBatch) -> pa.RecordBatch:
            columns = dict(zip(batch.schema.names, batch.columns, strict=True))
            columns["cell"] = _codes(columns["cell"], self.cells)
            columns["algorithm"] = _codes(columns["algorithm"], self.algorithms)
            is_in_range = pc.and_(
                pc.greater_equal(columns["instance"], starts.take(columns["cell"])),
                pc.less(columns["instance"], stops.take(columns["cell"])),
            )
            is_wanted = pc.and_(is_in_range, columns["algorithm"].is_valid())
            arrays = [columns[field.name].filter(is_wanted).cast(field.type) for field in schema]
            return pa.RecordBatch.from_arrays(arrays, schema=schema)

        return keep_chunk

    def _split(self, cell: str) -> list[Chunk]:
        """Cut a large cell at multiples of one width, and leave out the ranges without rows."""
        width = max(CHUNK_ROWS // len(self._algorithms_of[cell]), 1)
        occupied: set[int] = set()
        for extent in self._extents[cell]:
            occupied.update(range(extent.first // width, extent.last // width + 1))
        return [
            [CellRange(self._wanted_cells[cell], place * width, (place + 1) * width)]
            for place in sorted(occupied)
        ]

    def _add_to_index(self, path: str) -> None:
        for row_group, spans in enumerate(self._read_file(path, _instance_spans)):
            spans_of = defaultdict(list)
            for span in spans.to_pylist():
                cell, algorithm = span["cell"], span["algorithm"]
                if cell in self._wanted_cells and algorithm in self._wanted_algorithms:
                    self._algorithms_of[cell].add(algorithm)
                    spans_of[cell].append(span)
            for cell, found in spans_of.items():
                first = min(span["instance_min"] for span in found)
                last = max(span["instance_max"] for span in found)
                rows = sum(span["instance_count"] for span in found)
                self._extents[cell].append(_Extent(path, row_group, first, last, rows))

    def _read_file(self, path: str, read: Callable[[pq.ParquetFile], list[Any]]) -> list[Any]:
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


def _instance_spans(file: pq.ParquetFile) -> list[pa.Table]:
    """For each row group: the first, last and number of instances of each cell and algorithm."""
    extremes = [("instance", "min"), ("instance", "max"), ("instance", "count")]
    spans = []
    for group in range(file.num_row_groups):
        keys = file.read_row_group(group, _KEYS, use_threads=False).unify_dictionaries()
        spans.append(keys.group_by(["cell", "algorithm"], use_threads=False).aggregate(extremes))
    return spans


def _codes(names: pa.DictionaryArray, known: Sequence[str]) -> pa.Array:
    """The place of each name in `known`, or null if it is not there."""
    return pc.index_in(names.dictionary, pa.array(known, pa.string())).take(names.indices)


def _schema_with_codes(stored: pa.Schema, columns: Sequence[str]) -> pa.Schema:
    types = dict(zip(stored.names, stored.types, strict=True))
    types |= {"cell": pa.int32(), "algorithm": pa.int32(), "discarded_goods": pa.float64()}
    return pa.schema([(name, types[name]) for name in dict.fromkeys([*_KEYS, *columns])])
