"""A shard: the work of one task, stored as one file in each table that it adds to.

Each file's footer lists exactly the rows that the file holds, and the two are published together.
So the files alone tell what a run has finished: deleting one makes its rows missing, and the next
sweep computes them again. `read_footer` accepts a file only if the list fits its number of rows.
"""

import contextlib
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa

from pipeline.cell import Cell, CellRange
from pipeline.store import schema
from pipeline.store.counts import CountsByPair, RowCounts
from pipeline.store.faults import DamagedFileError
from pipeline.store.location import Location

RESULTS = "results"
INSTANCES = "instances"
ALLOCATIONS = "allocations"
#: In the order of publication: a result never appears before the rest of its shard.
TABLES = (INSTANCES, ALLOCATIONS, RESULTS)
#: Files grow here, since polars reads every file in a table's folder, hidden ones too.
DRAFTS = "state/drafts"

_FOOTER_KEY = "subdiv.shard"
_COUNTS_KEY = "tallies"

#: A table and an algorithm, which is empty for the instances table.
Output = tuple[str, str]
#: The first index of a range, and one past its last.
Span = tuple[int, int]


class Series(NamedTuple):
    """Rows that differ only in their instance index. The instances table has no algorithm."""

    table: str
    cell: str
    algorithm: str = ""


class Work(NamedTuple):
    """Some instances, with the rows to store for each."""

    instances: CellRange
    outputs: tuple[Output, ...]

    def algorithms(self, *tables: str) -> tuple[str, ...]:
        """The algorithms that it has rows of, in any of these tables."""
        named = (name for table, name in self.outputs if name and table in tables)
        return tuple(dict.fromkeys(named))


class ForeignShardError(LookupError):
    """A shard names a cell that its run does not have."""


@dataclass(frozen=True)
class Shard:
    """The work of one task. Its name is that of its file in each table."""

    name: str
    work: tuple[Work, ...]

    @property
    def tables(self) -> list[str]:
        """The tables that it adds to, in the order of publication."""
        used = {table for work in self.work for table, _ in work.outputs}
        return [table for table in TABLES if table in used]

    @property
    def rows(self) -> int:
        """The number of its rows, over all tables."""
        return sum(len(instances) * len(outputs) for instances, outputs in self.work)

    def file(self, table: str) -> str:
        """The name of its file in `table`, within the run."""
        return f"{table}/{self.name}.parquet"

    def only(self, is_wanted: Callable[[str, str], bool]) -> "Shard":
        """The part of this shard whose table and algorithm pass a test."""
        parts = (
            Work(instances, tuple(output for output in outputs if is_wanted(*output)))
            for instances, outputs in self.work
        )
        return Shard(self.name, tuple(work for work in parts if work.outputs))

    def spans(self) -> Iterator[tuple[Series, Span]]:
        """The indices that it covers of each series."""
        for instances, outputs in self.work:
            for table, algorithm in outputs:
                yield Series(table, instances.cell.id, algorithm), (instances.start, instances.stop)

    def to_json(self) -> dict[str, Any]:
        """The form that footers and the ledger store."""
        pieces = [
            {"cell": each.cell.id, "start": each.start, "stop": each.stop, "outputs": outputs}
            for each, outputs in self.work
        ]
        return {"name": self.name, "pieces": pieces}

    @classmethod
    def from_json(cls, stored: dict[str, Any], cells: Mapping[str, Cell]) -> "Shard":
        """The inverse of `to_json`, given the run's cells by their ids."""
        if any(piece["cell"] not in cells for piece in stored["pieces"]):
            raise ForeignShardError(stored["name"])
        work = (
            Work(
                CellRange(cells[piece["cell"]], piece["start"], piece["stop"]),
                tuple(map(tuple, piece["outputs"])),
            )
            for piece in stored["pieces"]
        )
        return cls(stored["name"], tuple(work))


def schema_of(table: str, results: pa.Schema) -> pa.Schema:
    """The columns of a table, in a run with these columns of results."""
    return {INSTANCES: schema.INSTANCES, ALLOCATIONS: schema.ALLOCATIONS, RESULTS: results}[table]


def footer(shard: Shard, table: str, counts: CountsByPair) -> dict[str, str]:
    """The metadata of the shard's file in `table`. Only a file of results gets the counts."""
    stored = shard.only(lambda other, _: other == table).to_json()
    stored[_COUNTS_KEY] = []
    if table == RESULTS:
        stored[_COUNTS_KEY] = [[*pair, each.to_json()] for pair, each in counts.items()]
    return {_FOOTER_KEY: json.dumps(stored)}


class Footer(NamedTuple):
    """What one file says of itself."""

    #: The part of its shard that is in the file's table.
    shard: Shard
    counts: CountsByPair


def read_footer(location: Location, file: str, cells: Mapping[str, Cell]) -> Footer:
    """What a file holds. Raises `DamagedFileError` if it is not a whole shard of its table."""
    metadata = location.read_parquet(file, lambda opened: opened.metadata)
    with contextlib.suppress(KeyError, TypeError, ValueError):
        stored = json.loads(metadata.metadata[_FOOTER_KEY.encode()])
        shard = Shard.from_json(stored, cells)
        counts = {
            (cell, algorithm): RowCounts.from_json(each)
            for cell, algorithm, each in stored[_COUNTS_KEY]
        }
        table = file.partition("/")[0]
        if metadata.num_rows == shard.rows and shard.tables == [table]:
            return Footer(shard, counts)
    raise DamagedFileError(f"{location.show(file)} is not a whole shard")
