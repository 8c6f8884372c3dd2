"""The folder that a report goes to, from which it removes its own stale files and no others.

The file `.files` lists what the last report wrote. The next one deletes the listed figures and
tables that it does not write again. Those that came from a caller's own `figures` are marked
"keep": they stay until a caller names them again, as a later report may simply not know of them.
"""

import re
from collections.abc import Container, Iterable, Mapping
from pathlib import PurePosixPath

from pipeline.store.faults import without_secrets
from pipeline.store.location import Location
from subdiv.errors import InputError

_LISTING = ".files"
#: Nothing else is ever deleted, whatever the listing says.
_LISTED = re.compile(r"(?P<keep>keep )?(?P<file>(?:figures|tables)/[\w-]+\.(?:csv|tex|pdf|png))")


class ReportFolder:
    def __init__(self, location: Location, prefix: str) -> None:
        """The folder is `prefix` within `location`. One that cannot be written is refused now."""
        self._location = location
        self._prefix = prefix
        if location.info(prefix.rstrip("/")).is_file:
            raise InputError(
                f"{location.show(prefix).rstrip('/')} is a file: name a folder with --output"
            )
        #: The files of this report so far.
        self.written: list[str] = []
        #: The files of earlier reports, each with whether it is marked "keep".
        self._earlier = self._read_listing()
        self._write_listing(self._earlier)

    def address_of(self, name: str) -> str:
        return self._location.show(self._prefix + name)

    def write(self, name: str, content: Iterable[bytes]) -> None:
        self._publish(name, content)
        self.written.append(name)

    def remove_stale_files(self, callers_specs: Container[str]) -> list[str]:
        """Delete stale files and renew the listing. Returns the earlier specs whose files stay."""
        kept = []
        for name in sorted(self._earlier.keys() - self.written):
            if not self._earlier[name] or _spec_of(name) in callers_specs:
                self._location.delete(self._prefix + name)
            elif self._location.exists(self._prefix + name):
                kept.append(name)
        listing = {name: _spec_of(name) in callers_specs for name in self.written}
        self._write_listing(listing | dict.fromkeys(kept, True))
        return sorted(set(map(_spec_of, kept)))

    def _read_listing(self) -> dict[str, bool]:
        if not self._location.exists(self._prefix + _LISTING):
            return {}
        text = self._location.read(self._prefix + _LISTING).decode(errors="replace")
        matches = map(_LISTED.fullmatch, text.splitlines())
        return {match["file"]: bool(match["keep"]) for match in matches if match}

    def _write_listing(self, listing: Mapping[str, bool]) -> None:
        lines = [f"keep {name}\n" if keep else f"{name}\n" for name, keep in listing.items()]
        self._publish(_LISTING, [line.encode() for line in lines])

    def _publish(self, name: str, content: Iterable[bytes]) -> None:
        """Write a file whole or not at all."""
        try:
            with self._location.draft(self._prefix + name) as draft:
                with draft.open("wb") as file:
                    file.writelines(content)
                self._location.publish(draft, self._prefix + name)
        except OSError as error:
            cause = error.strerror or getattr(error.__context__, "strerror", None) or error
            problem = without_secrets(f"cannot write {self.address_of(name)}: {cause}")
            raise OSError(f"{problem}. Choose another folder with --output") from None


def _spec_of(file: str) -> str:
    return PurePosixPath(file).stem
