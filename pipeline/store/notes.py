"""Small notes under a run's `state/`, by which drivers, workers and readers inform each other.

None of them says which rows a run holds: only the footers of its files do.
"""

from dataclasses import dataclass
from urllib.parse import quote, unquote

from pipeline.store.counts import Example
from pipeline.store.location import Location
from pipeline.store.manifest import Manifest, read_manifest

_FIRST_FAILURE = "state/first_failure.json"
_ENDED_EARLY = "state/ended_early"


@dataclass(frozen=True)
class FileSet:
    """A set of the run's table files, kept as a folder with one empty file for each.

    So any process can add a member in one write, without reading the others.
    """

    folder: str

    def add(self, location: Location, file: str) -> None:
        location.write(self._marker(file), b"")

    def remove(self, location: Location, file: str) -> None:
        location.delete(self._marker(file))

    def has(self, location: Location, file: str) -> bool:
        return location.exists(self._marker(file))

    def files(self, location: Location) -> set[str]:
        markers = (entry.base_name for entry in location.visible(self.folder))
        return {unquote(marker.replace("-", "/", 1)) for marker in markers}

    def _marker(self, file: str) -> str:
        """The empty file for a member. That of `results/a.parquet` is `results-a.parquet`."""
        return f"{self.folder}/{quote(file.replace('/', '-', 1), safe='')}"


#: The files that no worker may deliver any more. `pipeline.store.ledger` says why.
WITHDRAWN = FileSet("state/withdrawn")
#: The files in which a reader has found bad pages. Their footers alone would pass for sound.
DAMAGED = FileSet("state/damaged")


def record_first_failure(location: Location, failure: Example | None) -> None:
    """Tell the driver of a failure before its shard has ended. None clears the note."""
    if failure is None:
        location.delete(_FIRST_FAILURE)
    else:
        location.write_json(_FIRST_FAILURE, vars(failure))


def read_first_failure(location: Location) -> Example | None:
    """What `record_first_failure` last stored."""
    return location.read_json(_FIRST_FAILURE, lambda stored: Example(**stored))


def record_early_end(location: Location, missing: int) -> None:
    """Note that a search with `until_found` has its result, and left so many rows out."""
    manifest = read_manifest(location)
    if manifest and not has_ended_early(location, manifest, missing):
        location.write(f"{_ENDED_EARLY}/{manifest.revision}-{missing}", b"")


def has_ended_early(location: Location, manifest: Manifest, missing: int) -> bool:
    """Whether `record_early_end` was called, with no manifest written and no row lost since."""
    return location.exists(f"{_ENDED_EARLY}/{manifest.revision}-{missing}")
