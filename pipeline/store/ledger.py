"""Shards that were handed out and may still arrive, even after their driver has died.

A driver records each shard before it submits it. The next driver either repeats that shard under
the same name, so that a straggler can only deliver the same file, or withdraws it for good.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, unquote

from pipeline.cell import Cell
from pipeline.store.counts import Example
from pipeline.store.lease import Lease
from pipeline.store.location import Location
from pipeline.store.shards import ForeignShardError, Shard

_PENDING, _FIRST_FAILURE = "state/pending", "state/first_failure.json"
_RECORDS_IN_A_FOLDER = 100


class Ledger:
    """The shards that the holder of a lease has handed out.

    No name is written twice, as GCS allows one write a second to a name. Each record is a new file,
    and now and then a new folder takes over the shards that are still open.
    """

    def __init__(self, lease: Lease) -> None:
        self._lease, self._location = lease, lease.location
        self._open: dict[str, Shard] = {}
        self._folders = self._records = 0

    def take_over(self, repeats: Iterable[Shard]) -> None:
        """Adopt these shards of earlier drivers, and forget the rest of their records."""
        earlier = self._location.entries(_PENDING)
        self.record(repeats)
        for entry in earlier:
            delete = self._location.delete if entry.is_file else self._location.delete_folder
            delete(f"{_PENDING}/{entry.base_name}")

    def record(self, shards: Iterable[Shard]) -> None:
        """Call this before the shards are submitted. Raises if the lease is lost."""
        new = {shard.name: shard for shard in shards if shard.name not in self._open}
        self._open |= new
        if self._records < _RECORDS_IN_A_FOLDER:
            self._write(new.values())
        else:
            self.compact()

    def settle(self, shard: Shard) -> None:
        """Note that a shard is stored."""
        del self._open[shard.name]

    def compact(self) -> None:
        """Keep the open shards alone."""
        old = self._folder
        self._folders, self._records = self._folders + 1, 0
        self._write(self._open.values())
        self._location.delete_folder(old)

    @property
    def _folder(self) -> str:
        return f"{_PENDING}/{self._lease.driver}-{self._folders:06}"

    def _write(self, shards: Iterable[Shard]) -> None:
        if stored := [shard.to_json() for shard in shards]:
            self._location.write_json(f"{self._folder}/{self._records:03}.json", stored)
            self._records += 1
        # In this order: a successor either has revoked the lease by now, or will read the record.
        self._lease.confirm()


def read_pending(location: Location, cells: Mapping[str, Cell]) -> list[Shard]:
    """The shards that earlier drivers may have left in flight. One of unknown cells has no work."""

    def shard_of(stored: dict[str, Any]) -> Shard:
        try:
            return Shard.from_json(stored, cells)
        except ForeignShardError:
            return Shard(stored["name"], ())

    def read(location: Location, name: str) -> list[Shard]:
        return location.read_json(name, lambda stored: list(map(shard_of, stored))) or []

    pending: dict[str, Shard] = {}
    for shards in location.read_each(read, list(location.table_files(_PENDING))):
        for shard in shards:
            pending.setdefault(shard.name, shard)
    return list(pending.values())


@dataclass(frozen=True)
class FileSet:
    """A set of the run's table files, kept as one empty file for each."""

    folder: str

    def add(self, location: Location, file: str) -> None:
        location.write(self._name(file), b"")

    def remove(self, location: Location, file: str) -> None:
        location.delete(self._name(file))

    def has(self, location: Location, file: str) -> bool:
        return location.exists(self._name(file))

    def files(self, location: Location) -> set[str]:
        names = (entry.base_name for entry in location.visible(self.folder))
        return {unquote(name.replace("-", "/", 1)) for name in names}

    def _name(self, file: str) -> str:
        return f"{self.folder}/{quote(file.replace('/', '-', 1), safe='')}"


#: Files that no worker may deliver any more, and files in which a reader has found bad pages.
WITHDRAWN, DAMAGED = FileSet("state/withdrawn"), FileSet("state/damaged")


def withdraw(location: Location, file: str) -> None:
    """Bar a file for good. This marks and then deletes; a worker publishes and then looks."""
    WITHDRAWN.add(location, file)
    location.delete(file)


def record_first_failure(location: Location, failure: Example | None) -> None:
    """Tell the driver of a failure at once. It would otherwise learn of it at the shard's end."""
    if failure is None:
        location.delete(_FIRST_FAILURE)
    else:
        location.write_json(_FIRST_FAILURE, vars(failure))


def read_first_failure(location: Location) -> Example | None:
    """What `record_first_failure` last stored."""
    return location.read_json(_FIRST_FAILURE, lambda stored: Example(**stored))
