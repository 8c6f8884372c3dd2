"""The ledger: shards that were handed out and may still arrive, even after their driver has died.

A worker can outlive its driver. If the next driver computed the same rows under a new name, such a
*straggler* would double them. So every file that may still arrive is either wanted under that very
name, or barred:

1. A driver records each shard before it submits it, and then confirms its lease. A successor
   revokes the lease first and reads the ledger afterwards. So either the successor sees the record,
   or the driver sees that it was revoked and does not submit.
2. The successor may *repeat* an unfinished shard under the same name. A straggler can then deliver
   only the same rows in the same file.
3. Otherwise it *withdraws* the shard's files: it marks each name, and then deletes the file. A
   worker publishes its file, and then looks for the mark and deletes the file if it finds one. In
   whichever order these four steps happen, the file ends up deleted. Should the worker die between
   its two, the inventory sees the mark and leaves the file out.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from pipeline.cell import Cell
from pipeline.store.lease import Lease
from pipeline.store.location import Location
from pipeline.store.notes import WITHDRAWN
from pipeline.store.shards import ForeignShardError, Shard

_PENDING = "state/pending"
_RECORDS_IN_A_FOLDER = 100


class Ledger:
    """The shards that the holder of a lease has handed out.

    No name is written twice, as GCS allows one write a second to a name. Each record is a new file,
    and now and then a new folder takes over the shards that are still open.
    """

    def __init__(self, lease: Lease) -> None:
        self._lease = lease
        self._location = lease.location
        #: The shards that were recorded and are not yet stored, by their names.
        self._open: dict[str, Shard] = {}
        self._folder_number = 0
        self._records_in_folder = 0

    def take_over(self, repeats: Iterable[Shard]) -> None:
        """Adopt these shards of earlier drivers, and delete all other records.

        Each other shard must be stored or withdrawn by now. The new record is written before any
        old one is deleted, so a kill in between forgets nothing.
        """
        earlier = self._location.entries(_PENDING)
        self._open = {shard.name: shard for shard in repeats}
        self._begin_folder()
        for entry in earlier:
            delete = self._location.delete if entry.is_file else self._location.delete_folder
            delete(f"{_PENDING}/{entry.base_name}")

    def record(self, shards: Iterable[Shard]) -> None:
        """Record shards, before they are submitted. Raises `StorageError` if the lease is lost."""
        new = {shard.name: shard for shard in shards if shard.name not in self._open}
        self._open |= new
        if self._records_in_folder < _RECORDS_IN_A_FOLDER:
            self._write(new.values())
        else:
            self.compact()

    def settle(self, shard: Shard) -> None:
        """Note that a shard is stored. Its record stays until the next `compact`, harmlessly."""
        del self._open[shard.name]

    def compact(self) -> None:
        """Record the open shards in a new folder, and then delete the old one."""
        old = self._folder
        self._begin_folder()
        self._location.delete_folder(old)

    @property
    def _folder(self) -> str:
        return f"{_PENDING}/{self._lease.driver}-{self._folder_number:06}"

    def _begin_folder(self) -> None:
        self._folder_number += 1
        self._records_in_folder = 0
        self._write(self._open.values())

    def _write(self, shards: Iterable[Shard]) -> None:
        record = [shard.to_json() for shard in shards]
        if record:
            self._location.write_json(f"{self._folder}/{self._records_in_folder:03}.json", record)
            self._records_in_folder += 1
        self._lease.confirm()  # only after the write: see step 1 above


def read_pending(location: Location, cells: Mapping[str, Cell]) -> list[Shard]:
    """The shards that earlier drivers may have left in flight.

    A shard that names a cell outside `cells` keeps only its name, which is enough to withdraw it.
    """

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


def withdraw(location: Location, file: str) -> None:
    """Bar a file for good. The mark must come before the deletion: see step 3 above."""
    WITHDRAWN.add(location, file)
    location.delete(file)
