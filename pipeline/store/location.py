"""A folder on a disk or in an object store, with writes that appear whole or not at all.

A file is first written as a hidden *draft*. On a disk, the draft is flushed and then renamed, which
replaces the target in one step. For an object store the draft is a local file, and it is uploaded
only once it is finished. So a reader sees the old content or the new, and never a part of either.

Each request is safe to repeat, and `pipeline.store.faults.patiently` repeats it through an outage.
"""

import contextlib
import copy
import errno
import io
import json
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs

from pipeline.store.faults import (
    READER_PATIENCE,
    DamagedFileError,
    StorageError,
    describe_failure,
    patiently,
    read_parquet,
    without_secrets,
)
from pipeline.store.filesystems import delete_tree, fetch, file_info, listing, move_file, open_uri
from subdiv.errors import InputError

#: For each refusal of a disk, its cause and the start of the remedy.
_CAUSES = {
    errno.ENOSPC: "the disk is full. Free some space",
    errno.EDQUOT: "the disk quota is used up. Free some space",
    errno.EFBIG: "the limit on file size is reached. Raise it",
    errno.ENOTDIR: "a part of that path is a file. Choose another output=",
    errno.EROFS: "the file system is read-only. Choose another output= or make it writable",
    errno.EACCES: "permission is denied. Choose another output= or make it writable",
    errno.EPERM: "permission is denied. Choose another output= or make it writable",
}
_UPLOAD_BLOCK_BYTES = 1 << 23
_FILES_AT_ONCE = 256

_Result = TypeVar("_Result")


class Location:
    """A folder whose every request waits out an outage of its storage.

    Names given to the methods are relative to the folder, with forward slashes.

    Parameters
    ----------
    path_or_uri
        A path, or a URI that Arrow can open.
    patience
        Seconds of outage after which a request raises `StorageError`.

    Attributes
    ----------
    label : str
        The folder as it may be shown and stored.
    address : str
        The folder as another process can open it. It may hold credentials.
    kind : str
        Arrow's name for the storage, such as "local", "s3", "gcs" or "abfs".
    """

    def __init__(self, path_or_uri: str | os.PathLike[str], patience: float = READER_PATIENCE):
        text = os.fspath(path_or_uri)
        self.label = without_secrets(text)
        self.patience = patience
        if re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", text):
            # Only for S3 does this make a request: the one for the bucket's region.
            is_offline = not text.startswith("s3")
            try:
                self.filesystem, root = patiently(
                    lambda: open_uri(text), f"open {text}", is_offline, patience
                )
            except StorageError:
                raise
            except (pa.ArrowException, OSError, ValueError, ImportError) as error:
                raise InputError(without_secrets(f"cannot open {text}: {error}")) from None
            self.address = text
        else:
            self.filesystem = fs.LocalFileSystem()
            self.address = root = Path(os.path.realpath(os.path.expanduser(text))).as_posix()
        self.root: str = root.rstrip("/")
        self.kind: str = self.filesystem.type_name
        self.is_local = isinstance(self.filesystem, fs.LocalFileSystem)

    def impatient(self) -> "Location":
        """The same folder with one attempt a request, for clean-ups and background threads."""
        twin = copy.copy(self)
        twin.patience = 0
        return twin

    def path(self, name: str) -> str:
        """The path of an entry on `filesystem`."""
        return f"{self.root}/{name}" if name else self.root

    def show(self, name: str) -> str:
        """The name of an entry as the user would type it."""
        if "://" not in self.label:
            return f"{self.label.rstrip('/')}/{name}"
        base, mark, query = self.label.partition("?")
        return f"{base.rstrip('/')}/{name}{mark}{query}"

    def info(self, name: str = "") -> fs.FileInfo:
        """The type and size of an entry."""
        return self._reading(lambda: file_info(self.filesystem, self.path(name)))

    def exists(self, name: str = "") -> bool:
        """Whether there is a file or folder of this name."""
        return self.info(name).type != fs.FileType.NotFound

    def entries(self, folder: str = "", recursive: bool = False) -> list[fs.FileInfo]:
        """What a folder holds, sorted by path. A missing folder holds nothing."""
        found = self._reading(lambda: listing(self.filesystem, self.path(folder), recursive))
        return sorted(found, key=lambda entry: entry.path)

    def visible(self, folder: str) -> list[fs.FileInfo]:
        """The files of a folder that are not hidden."""
        files = (entry for entry in self.entries(folder) if entry.is_file)
        return [entry for entry in files if not entry.base_name.startswith((".", "_"))]

    def table_files(self, table: str) -> dict[str, int]:
        """The names and sizes of the files that a Parquet reader would open, in subfolders too."""
        files = (entry for entry in self.entries(table, recursive=True) if entry.is_file)
        sizes = {entry.path.removeprefix(f"{self.root}/"): entry.size for entry in files}
        return {name: size for name, size in sizes.items() if not re.search(r"/[._]", name)}

    def read(self, name: str) -> bytes:
        """The content of a file."""
        return self._reading(lambda: fetch(self.filesystem, self.path(name)))

    def read_json(self, name: str, build: Callable[[Any], Any] = lambda stored: stored) -> Any:
        """What `build` makes of a JSON file, or None if the file is gone or garbled."""
        try:
            content = self.read(name)
        except FileNotFoundError:
            return None
        try:
            return build(json.loads(content))
        except (KeyError, TypeError, ValueError):
            return None

    def read_parquet(
        self, name: str, read: Callable[[pq.ParquetFile], _Result], **options: Any
    ) -> _Result:
        """`pipeline.store.faults.read_parquet` for a file of this folder."""
        return read_parquet(self.filesystem, self.path(name), read, self.patience, **options)

    def read_each(
        self, read: Callable[["Location", str], _Result], names: Sequence[str]
    ) -> Iterator[_Result]:
        """Yield `read(self, name)` for each name in turn, with several requests under way."""
        impatient = self.impatient()
        pool = ThreadPoolExecutor(2 if self.is_local else 16)
        try:
            for first in range(0, len(names), _FILES_AT_ONCE):
                some = names[first : first + _FILES_AT_ONCE]
                attempts = [pool.submit(read, impatient, name) for name in some]
                for name, attempt in zip(some, attempts, strict=True):
                    # Outages are waited out in this thread, where Ctrl-C can end the wait.
                    has_failed = isinstance(attempt.exception(), StorageError)
                    yield read(self, name) if has_failed else attempt.result()
        finally:
            pool.shutdown(cancel_futures=True)

    def write(self, name: str, content: bytes) -> None:
        """Create or replace a file."""

        def attempt() -> None:
            with self.draft(name) as draft:
                draft.write_bytes(content)
                _rename(draft, Path(self.path(name)))

        if self.is_local:
            self._changing(attempt)
        else:
            self._upload(lambda: io.BytesIO(content), name)

    def write_json(self, name: str, content: Any) -> None:
        """Create or replace a JSON file."""
        self.write(name, json.dumps(content, separators=(",", ":")).encode())

    def delete(self, name: str) -> None:
        """Delete a file, if it is there."""

        def attempt() -> None:
            with contextlib.suppress(FileNotFoundError):
                self.filesystem.delete_file(self.path(name))

        self._changing(attempt)

    def delete_folder(self, name: str) -> None:
        """Delete a folder with all that it holds, if it is there."""
        if self.exists(name):
            self._changing(lambda: delete_tree(self.filesystem, self.path(name)))

    def move(self, name: str, target: str) -> None:
        """Rename a file. An object store copies it and then deletes it."""
        self.make_folder(target.rpartition("/")[0])
        self._changing(lambda: move_file(self.filesystem, self.path(name), self.path(target)))

    def make_folder(self, name: str) -> None:
        """Create a folder and those above it. Object stores need none."""
        if self.is_local:
            self._changing(lambda: os.makedirs(self.path(name), exist_ok=True))

    @contextlib.contextmanager
    def draft(self, name: str, folder: str | None = None) -> Iterator[Path]:
        """A hidden local file to fill and then `publish` as `name`. It is removed on leaving.

        On a disk it lies in `folder`, or else beside `name`.
        """
        beside, _, base = name.rpartition("/")
        folder = folder or beside
        self.make_folder(folder)
        # Arrow completes an upload even after an exception, so object stores get finished files.
        parent = self.path(folder) if self.is_local else tempfile.gettempdir()
        draft = Path(parent, f".{base[:200]}.{secrets.token_hex(4)}.tmp")
        try:
            with self.explaining_errors():
                draft.touch()
            yield draft
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()

    def publish(self, draft: Path, name: str) -> None:
        """Create or replace a file with the content of a draft."""
        if not self.is_local:
            self._upload(lambda: draft.open("rb"), name)
            return
        self.make_folder(name.rpartition("/")[0])
        # One attempt only: after a failed fsync, a second can succeed although the data is lost.
        with self.explaining_errors():
            _rename(draft, Path(self.path(name)))

    def delete_drafts(self, folder: str) -> None:
        """Delete the drafts that killed processes have left in a folder."""
        if not self.is_local:
            return
        for entry in self.entries(folder):
            if entry.base_name.startswith(".") and entry.base_name.endswith(".tmp"):
                self.delete(f"{folder}/{entry.base_name}")

    @contextlib.contextmanager
    def explaining_errors(self) -> Iterator[None]:
        """Turn a failed write into a `StorageError` that names the cause and the fix."""
        try:
            yield
        except (DamagedFileError, StorageError):
            raise
        except OSError as error:
            raise self._write_error(error) from None

    def _write_error(self, error: Exception) -> StorageError:
        cause = _CAUSES.get(getattr(error, "errno", 0)) or f"{describe_failure(error)}. Mend that"
        return StorageError(
            f"cannot write to {self.label}: {cause}, then run the command again. "
            "Finished rows are kept."
        )

    def _upload(self, open_source: Callable[[], BinaryIO], name: str) -> None:
        """Send a file from a thread, where no signal can end the transfer midway.

        Arrow would store the part that was sent, perhaps in place of the manifest or of sound rows.
        """

        def send() -> None:
            with (
                open_source() as source,
                self.filesystem.open_output_stream(self.path(name), compression=None) as sink,
            ):
                shutil.copyfileobj(source, sink, _UPLOAD_BLOCK_BYTES)

        with ThreadPoolExecutor(1) as thread:
            self._changing(lambda: thread.submit(send).result())

    def _changing(self, action: Callable[[], object]) -> None:
        """Make a request that writes, through any outage. Any failure is a `StorageError`."""
        try:
            patiently(action, f"write to {self.label}", self.is_local, self.patience)
        except (MemoryError, StorageError):
            raise
        except (OSError, pa.ArrowException) as error:
            raise self._write_error(error) from None

    def _reading(self, action: Callable[[], _Result]) -> _Result:
        """Make a request that reads, through any outage. A missing file keeps its own error."""
        try:
            return patiently(action, f"read {self.label}", self.is_local, self.patience)
        except (FileNotFoundError, MemoryError, StorageError):
            raise
        except (OSError, pa.ArrowException) as error:
            raise StorageError(f"cannot read {self.label}: {describe_failure(error)}") from None


def _rename(draft: Path, target: Path) -> None:
    """Put a draft in place, so that it outlasts a power cut where the system allows."""
    with draft.open("r+b") as file:
        os.fsync(file.fileno())
    try:
        os.replace(draft, target)
    except OSError as error:
        if error.errno != errno.EXDEV or draft.parent == target.parent:
            raise
        # The target's folder is a link to another disk.
        _rename(Path(shutil.copy(draft, target.parent)), target)
    with contextlib.suppress(OSError):
        handle = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
