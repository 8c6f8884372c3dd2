"""Move an algorithm's rows out of a run's tables, so that a sweep can compute them anew.

A kill at any step leaves every row in the tables or in `replaced/`, and none twice in the tables:

1. A note in `state/` lists the rows that are owed. Any later sweep finishes what it describes.
2. File by file, the algorithm's rows are copied to `replaced/`, and then the file is replaced in
   one step by one without them.
3. Only when none is left does the driver write the manifest with the new code, and compute.
"""

import contextlib
import dataclasses
import re
from collections.abc import Collection
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pipeline.store.faults import DamagedFileError
from pipeline.store.lease import Lease
from pipeline.store.ledger import DAMAGED, withdraw
from pipeline.store.location import Location
from pipeline.store.manifest import MANIFEST, Planned, write_manifest
from pipeline.store.run import Run
from pipeline.store.schema import TableWriter
from pipeline.store.shards import DRAFTS, Series, Shard, footer, read_footer
from subdiv.own.ids import file_name_of

_NOTE = "state/replacing.json"
#: An id whose brackets start with a named value. A question's start with what it asks about.
_VARIANT = re.compile(r"(\w+)\(\w+=")


@dataclass(frozen=True)
class Replacement:
    """The replacement of one algorithm's rows, from its start until the new ones are stored."""

    #: Of the manifest that describes the old rows. Under any later one, they are all set aside.
    revision: int
    #: For each series of old rows, one past its highest index.
    owed: dict[Series, int]


def family_of(algorithm: str) -> str:
    """The name that an algorithm shares with its variants. A question has none, and stands alone.

    >>> family_of("greedy(threshold=1)"), family_of("exists(efx,discards=1)")
    ('greedy', 'exists(efx,discards=1)')
    """
    variant = _VARIANT.match(algorithm)
    return variant[1] if variant else algorithm


def in_file_name(algorithm: str) -> str:
    """An id as part of a file's name. A hyphen ends the name that its variants share."""
    name, bracket, rest = algorithm.partition("(")
    return f"{name}-{file_name_of(bracket + rest).lstrip('_')}" if bracket else name


def folder_of(family: str, revision: int) -> str:
    """Where the old rows go. A sweep that takes up a killed one's work gets the same folder."""
    return f"replaced/{in_file_name(family)}-{revision}"


def read_replacements(location: Location) -> dict[str, Replacement]:
    """The unfinished replacements, by the name of their algorithm."""

    def build(stored: list) -> dict[str, Replacement]:
        return {
            family: Replacement(int(revision), {Series(*key): int(end) for *key, end in owed})
            for family, revision, owed in stored
        }

    return location.read_json(_NOTE, build) or {}


def write_replacements(location: Location, replacements: dict[str, Replacement]) -> None:
    """Store what `read_replacements` is to give."""
    stored = [
        [family, each.revision, [[*series, end] for series, end in each.owed.items()]]
        for family, each in replacements.items()
    ]
    if stored:
        location.write_json(_NOTE, stored)
    else:
        location.delete(_NOTE)


def set_aside(lease: Lease, run: Run, families: Collection[str]) -> None:
    """Move these algorithms' rows and findings to folders that each open as a run.

    Parameters
    ----------
    lease
        The caller's lease on the run. No shard with these algorithms may be pending.
    run
        The run, with the manifest that describes the old rows.
    families
        Ids of questions, and names of algorithms, which stand for all their variants.

    Raises
    ------
    DamagedFileError
        For a file with bad pages. The next inventory lists it as damaged.
    """
    location = run.location
    folders = {family: folder_of(family, run.manifest.revision) for family in families}
    for family, folder in folders.items():
        _write_old_manifest(run, family, folder)
    for file, shard in run.inventory.sound.items():
        if any(family_of(series.algorithm) in folders for series, _ in shard.spans()):
            lease.confirm()
            try:
                _split(run, file, shard, folders)
            except DamagedFileError:
                DAMAGED.add(location, file)
                raise
    for entry in location.visible("findings"):
        # Such a name is KIND-ALGORITHM-CELL-INDEX.json.
        name, after_kind = f"findings/{entry.base_name}", entry.base_name.partition("-")[2]
        for family, folder in folders.items():
            if after_kind.startswith(f"{in_file_name(family)}-"):
                location.move(name, f"{folder}/{name}")
                break


def _write_old_manifest(run: Run, family: str, folder: str) -> None:
    planned = {
        key: Planned(counts)
        for key, each in run.planned.items()
        if (counts := {a: n for a, n in each.by_algorithm.items() if family_of(a) == family})
    }
    cells = {key: run.cells[key] for key in planned}
    questions = {key: label for key, label in run.questions.items() if key == family}
    old = dataclasses.replace(run.manifest, cells=cells, planned=planned, questions=questions)
    write_manifest(run.location, old, f"{folder}/{MANIFEST}")


def _split(run: Run, file: str, shard: Shard, folders: dict[str, str]) -> None:
    location, (table,) = run.location, shard.tables
    homes: dict[str, set[str]] = {}
    for series, _ in shard.spans():
        folder = folders.get(family_of(series.algorithm))
        homes.setdefault(f"{folder}/{file}" if folder else file, set()).add(series.algorithm)
    _, by_pair = read_footer(location, file, run.cells)
    present = run.columns_in(file)
    columns = pa.schema([field for field in run.schema_of(table) if field.name in present])
    with contextlib.ExitStack() as drafting:
        drafts = {name: drafting.enter_context(location.draft(name, DRAFTS)) for name in homes}
        with location.explaining_errors(), contextlib.ExitStack() as writing:
            writers = {}
            for name, algorithms in homes.items():
                part = shard.only(lambda _, algorithm: algorithm in algorithms)  # noqa: B023
                totals = {key: counts for key, counts in by_pair.items() if key[1] in algorithms}
                metadata = footer(part, table, totals)
                writers[name] = writing.enter_context(
                    TableWriter(str(drafts[name]), columns, metadata)
                )
            _copy_rows(location, file, [(homes[name], writers[name]) for name in homes])
        for name in sorted(homes, key=lambda name: name == file):  # the original goes last
            location.publish(drafts[name], name)
    if file not in homes:
        withdraw(location, file)


def _copy_rows(location: Location, file: str, targets: list[tuple[set[str], TableWriter]]) -> None:
    """Reading and writing stay apart, so that a full disk cannot pass for a damaged file."""
    for group in range(location.read_parquet(file, lambda opened: opened.num_row_groups)):

        def read(opened: pq.ParquetFile, group: int = group) -> pa.Table:
            return opened.read_row_group(group)

        rows = location.read_parquet(file, read)
        for algorithms, writer in targets:
            writer.write(rows.filter(pc.is_in(rows["algorithm"], pa.array(sorted(algorithms)))))
