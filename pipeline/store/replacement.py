"""Move an algorithm's rows out of a run's tables, so that a sweep can compute them anew.

A kill at any step leaves every old row in the tables or in `replaced/`, none twice in the tables,
and no old row there beside a new one:

1. A note in `state/` lists the rows that are *owed*: those that must be computed again. It also
   has the manifest's revision. While the manifest keeps that revision, any sweep takes up step 2.
2. File by file, the algorithm's rows are copied to `replaced/`, and then the file is replaced in
   one step by one without them. Repeating this writes the same copy again.
3. Only when none is left does the driver write the manifest with the new code, and compute.
4. Once the owed rows are stored, the driver deletes the note.

An algorithm is replaced with all its variants, which together are its *family*.
"""

import contextlib
import dataclasses
import re
from collections.abc import Collection
from dataclasses import dataclass
from operator import methodcaller

import pyarrow as pa
import pyarrow.compute as pc

from pipeline.store.faults import DamagedFileError
from pipeline.store.lease import Lease
from pipeline.store.ledger import withdraw
from pipeline.store.location import Location
from pipeline.store.manifest import MANIFEST, Planned, write_manifest
from pipeline.store.notes import DAMAGED
from pipeline.store.run import Run
from pipeline.store.schema import TableWriter
from pipeline.store.shards import DRAFTS, Footer, Series, Shard, footer, read_footer
from subdiv.own.ids import file_name_of

_NOTE = "state/replacing.json"
#: An id whose brackets start with a named value. A question's start with what it asks about.
_VARIANT = re.compile(r"(\w+)\(\w+=")


@dataclass(frozen=True)
class Replacement:
    """The replacement of one algorithm's rows, from its start until the new ones are stored."""

    #: That of the manifest of the old rows. Once there is a later one, they are all set aside.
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
    """An id as part of a file's name. A hyphen follows the name that its variants share."""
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
    _move_findings(location, folders)


def _move_findings(location: Location, folders: dict[str, str]) -> None:
    for entry in location.visible("findings"):
        name = f"findings/{entry.base_name}"
        after_kind = entry.base_name.partition("-")[2]  # of KIND-ALGORITHM-CELL-INDEX.json
        for family, folder in folders.items():
            if after_kind.startswith(f"{in_file_name(family)}-"):
                location.move(name, f"{folder}/{name}")
                break


def _write_old_manifest(run: Run, family: str, folder: str) -> None:
    """Write the manifest with which the folder of a family's old rows opens as a run."""
    planned = {}
    for key, of_cell in run.planned.items():
        counts = {name: n for name, n in of_cell.by_algorithm.items() if family_of(name) == family}
        if counts:
            planned[key] = Planned(counts)
    cells = {key: run.cells[key] for key in planned}
    questions = {key: label for key, label in run.questions.items() if key == family}
    old = dataclasses.replace(run.manifest, cells=cells, planned=planned, questions=questions)
    write_manifest(run.location, old, f"{folder}/{MANIFEST}")


def _split(run: Run, file: str, shard: Shard, folders: dict[str, str]) -> None:
    """Move each family's rows from a file to its folder, and leave the other rows in place."""
    location = run.location
    # The algorithms of each file that is to be written. The rows that stay keep the name `file`.
    targets: dict[str, set[str]] = {}
    for series, _ in shard.spans():
        folder = folders.get(family_of(series.algorithm))
        targets.setdefault(f"{folder}/{file}" if folder else file, set()).add(series.algorithm)
    stored = read_footer(location, file, run.cells)
    (table,) = shard.tables
    present = run.columns_in(file)
    columns = pa.schema([field for field in run.schema_of(table) if field.name in present])

    with contextlib.ExitStack() as drafting:
        drafts = {name: drafting.enter_context(location.draft(name, DRAFTS)) for name in targets}
        with location.explaining_errors(), contextlib.ExitStack() as writing:
            writers = []
            for name, algorithms in targets.items():
                writer = TableWriter(str(drafts[name]), columns, _footer_for(stored, algorithms))
                writers.append((algorithms, writing.enter_context(writer)))
            _copy_rows(location, file, writers)
        # The copies must be safe before the original loses their rows.
        for name in sorted(targets, key=lambda name: name == file):
            location.publish(drafts[name], name)
    if file not in targets:
        withdraw(location, file)  # or a straggler could deliver the old rows again


def _footer_for(whole: Footer, algorithms: set[str]) -> dict[str, str]:
    """The metadata of a file that has only these algorithms' rows of another."""
    part = whole.shard.only(lambda _, algorithm: algorithm in algorithms)
    counts = {(cell, name): of for (cell, name), of in whole.counts.items() if name in algorithms}
    (table,) = part.tables
    return footer(part, table, counts)


def _copy_rows(location: Location, file: str, targets: list[tuple[set[str], TableWriter]]) -> None:
    """Give each writer its algorithms' rows of a file, one row group at a time.

    Reading and writing stay apart, so that a full disk cannot pass for a damaged file.
    """
    for group in range(location.read_parquet(file, lambda opened: opened.num_row_groups)):
        rows = location.read_parquet(file, methodcaller("read_row_group", group))
        for algorithms, writer in targets:
            writer.write(rows.filter(pc.is_in(rows["algorithm"], pa.array(sorted(algorithms)))))
