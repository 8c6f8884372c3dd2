"""A shard: the work of one task, stored as one file in each table that it adds to.

Each file's footer says which rows it holds, so the files alone tell what a run has finished.
"""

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

RESULTS, INSTANCES, ALLOCATIONS = "results", "instances", "allocations"
#: In the order of publication: a result never appears before the rest of its shard.
TABLES = (INSTANCES, ALLOCATIONS, RESULTS)
#: Files grow here, since polars reads every file in a table's folder, hidden ones too.
DRAFTS = "state/drafts"

_FOOTER_KEY = "subdiv.shard"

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
        """Those with rows in any of these tables."""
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
        used = {table for work in self.work for table, _ in work.outputs}
        return [table for table in TABLES if table in used]

    @property
    def rows(self) -> int:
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


def footer(shard: Shard, table: str, by_pair: CountsByPair) -> dict[str, str]:
    """The metadata of the shard's file in `table`."""
    totals = [[*key, counts.to_json()] for key, counts in by_pair.items() if table == RESULTS]
    own = shard.only(lambda other, _: other == table)
    return {_FOOTER_KEY: json.dumps(own.to_json() | {"tallies": totals})}


def read_footer(
    location: Location, file: str, cells: Mapping[str, Cell]
) -> tuple[Shard, CountsByPair]:
    """What a file holds. Raises `DamagedFileError` if it is not a whole shard of its table."""
    metadata = location.read_parquet(file, lambda opened: opened.metadata)
    try:
        stored = json.loads(metadata.metadata[_FOOTER_KEY.encode()])
        shard = Shard.from_json(stored, cells)
        by_pair = {(cell, name): RowCounts.from_json(t) for cell, name, t in stored["tallies"]}
        if metadata.num_rows == shard.rows and shard.tables == [file.partition("/")[0]]:
            return shard, by_pair
    except (KeyError, TypeError, ValueError):
        pass
    raise DamagedFileError(f"{location.show(file)} is not a whole shard")
