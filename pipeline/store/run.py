"""Open a stored run for reading. It takes no lease, and is safe while a sweep adds to the run.

A `Run` lists the folder once, and from then on reads only the files that were sound at that time.
So it gives no row twice, and its answers agree with each other.
"""

import os
import shlex
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pipeline.store.faults import DamagedFileError
from pipeline.store.inventory import Inventory, take_inventory
from pipeline.store.location import Location
from pipeline.store.manifest import MANIFEST, REPORT_KEYS, Manifest, read_manifest
from pipeline.store.schema import read_row_group, results_schema
from pipeline.store.shards import INSTANCES, RESULTS, TABLES, Work, schema_of
from subdiv.errors import InputError
from subdiv.text.phrases import unknown

#: A column, an operator such as "<" or "in", and a value.
Condition = tuple[str, str, Any]

#: The config keys that do not say which result rows a sweep asks for.
_HOW_TO_RUN = ("output", "workers", "cluster", "fail_fast", "save_instances", *REPORT_KEYS)


class Run:
    """A run as it stood when its files were first listed. Paths are on `filesystem`."""

    def __init__(self, location: Location, manifest: Manifest):
        self.location = location
        self.manifest = manifest
        self.filesystem = location.filesystem
        self.root = location.root
        self.cells = manifest.cells
        self.planned = manifest.planned
        self.config = manifest.config
        self.versions = manifest.versions
        self.metrics = tuple(manifest.metrics)
        self.notions = manifest.notions
        self.questions = manifest.questions

    @cached_property
    def inventory(self) -> Inventory:
        """What its files hold, by their footers."""
        return take_inventory(self.location, self.cells)

    @property
    def algorithms(self) -> list[str]:
        """The ids that its plan has rows for."""
        named = (name for planned in self.planned.values() for name in planned.algorithms)
        return list(dict.fromkeys(named))

    def earlier_configs(self) -> list[dict[str, Any]]:
        """The configs of the sweeps that asked for other rows than the latest, the oldest first."""
        configs = [sweep["config"] for sweep in self.manifest.history]
        distinct = {_rows_asked(config): config for config in configs}
        distinct.pop(_rows_asked(self.config), None)
        return list(distinct.values())

    def result_files(self) -> list[str]:
        """The sound files of results, which together hold each finished row once."""
        return list(map(self.location.path, self._files(RESULTS)))

    def instance_files(self) -> list[str]:
        """The sound files of saved instances."""
        return list(map(self.location.path, self._files(INSTANCES)))

    def damaged_files(self) -> list[str]:
        """The files in its tables that must not be read."""
        return list(map(self.location.path, sorted(self.inventory.damaged)))

    def files_with(self, cell: str, index: int, table: str = RESULTS) -> list[str]:
        """The sound files of `table` that hold rows of this instance."""
        files = self._files(table, _overlapping(cell, index, index + 1))
        return list(map(self.location.path, files))

    def rows_of(
        self, cell: str, index: int, table: str = RESULTS, count: int = 1
    ) -> list[dict[str, Any]]:
        """The rows that `table` has of `count` instances from `index` on, in no fixed order."""
        stop = index + count
        where = [("cell", "=", cell), ("instance", ">=", index), ("instance", "<", stop)]
        return self.read(table, None, where, _overlapping(cell, index, stop)).to_pylist()

    def schema_of(self, table: str) -> pa.Schema:
        """The columns of one of its tables, as `read` gives them. Older files may lack some."""
        return schema_of(table, results_schema(self.metrics, self.notions))

    def columns_in(self, file: str) -> list[str]:
        """The names of the columns that one of its files has, by that file's name in the run."""
        return self.location.read_parquet(file, lambda opened: opened.schema_arrow.names)

    def read(
        self,
        table: str,
        columns: Sequence[str] | None = None,
        where: Sequence[Condition] = (),
        may_match: Callable[[Work], bool] = lambda _: True,
    ) -> pa.Table:
        """Read some rows and columns of a table, with only one row group of the rest in memory.

        Parameters
        ----------
        table
            "results", "instances" or "allocations".
        columns
            Their names, or None for all.
        where
            Conditions that every row must meet.
        may_match
            A file is opened only if some of its work passes this test.

        Returns
        -------
        pyarrow.Table
            The rows, in no fixed order.
        """
        empty = self.schema_of(table).empty_table()
        names = list(empty.schema.names if columns is None else columns)
        tested = list(dict.fromkeys(column for column, _, _ in where))
        for name in (*names, *tested):
            if name not in empty.schema.names:
                raise unknown("column", name, empty.schema.names)
        test = _expression(where, empty)
        to_test = empty.select(tested).schema
        to_read = empty.select(list(dict.fromkeys(names + tested))).schema

        def select(file: pq.ParquetFile) -> list[pa.Table]:
            """The wanted rows of each row group. One with no match is read only to test it."""
            found = []
            for group in range(file.num_row_groups):
                if test is None:
                    found.append(read_row_group(file, group, to_read))
                elif read_row_group(file, group, to_test).filter(test).num_rows:
                    found.append(read_row_group(file, group, to_read).filter(test))
            return [rows.select(names) for rows in found]

        parts = [empty.select(names)]
        for file in self._files(table, may_match):
            try:
                parts += self.location.read_parquet(file, select)
            except DamagedFileError as error:
                raise DamagedFileError(
                    f"{error}. Run `subdiv status {shlex.quote(self.location.label)} --verify`, "
                    "and the next sweep redoes its rows"
                ) from None
        return pa.concat_tables(parts)

    def _files(self, table: str, is_wanted: Callable[[Work], bool] = lambda _: True) -> list[str]:
        """The names of the sound files of `table` that hold some wanted work."""
        return sorted(
            file
            for file, shard in self.inventory.sound.items()
            if file.startswith(f"{table}/") and any(map(is_wanted, shard.work))
        )


def open_run(path_or_uri: str | os.PathLike[str] | Location) -> Run:
    """Open a run by its folder or URI. Raises `InputError` if there is none."""
    location = path_or_uri if isinstance(path_or_uri, Location) else Location(path_or_uri)
    if location.info().is_file:
        raise InputError(f"{location.label} is a file: name the folder of a run")
    manifest = read_manifest(location)
    if manifest is None:
        parent, _, name = location.label.rstrip("/").rpartition("/")
        if location.is_local and name in TABLES and Location(parent or ".").exists(MANIFEST):
            raise InputError(f"{location.label} is only a part of a run: name {parent or '.'}")
        problem = f"has no {MANIFEST}" if location.exists() else "does not exist"
        raise InputError(
            f"{location.label} {problem}: name the output folder of a sweep, "
            "such as outputs/default"
        )
    return Run(location, manifest)


def _rows_asked(config: dict[str, Any]) -> str:
    return repr({key: value for key, value in config.items() if key not in _HOW_TO_RUN})


def _overlapping(cell: str, start: int, stop: int) -> Callable[[Work], bool]:
    """A test of whether some work has any instance of this cell from `start` up to `stop`."""

    def overlaps(work: Work) -> bool:
        held = work.instances
        return held.cell.id == cell and held.start < stop and start < held.stop

    return overlaps


def _expression(where: Sequence[Condition], empty: pa.Table) -> pc.Expression | None:
    """The conditions as one filter, or None if there are none.

    Each is first tried on an `empty` table, so that a bad condition cannot pass for a bad file.
    """
    for condition in where:
        try:
            empty.filter(pq.filters_to_expression([condition]))
        except (pa.ArrowException, TypeError, ValueError) as error:
            kind = empty.schema.field(condition[0]).type
            raise InputError(f"cannot filter a column of {kind} by {condition}: {error}") from None
    return pq.filters_to_expression(list(where)) if where else None
