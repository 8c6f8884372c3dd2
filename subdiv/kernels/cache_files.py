"""The files of the kernel cache: where they are, and how they stay sound on a shared disk.

An entry is one file, whose name says all that its machine code depends on. It is renamed into
place whole and carries a checksum. So processes on any number of nodes may write at once, and
locks only spare them double work. Importing this module does not load numba.
"""

import contextlib
import hashlib
import os
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_ENTRY, _DRAFT, _LOCK = ".subdiv-kernel", ".subdiv-draft", ".subdiv-lock"
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_UNUSED_SECONDS = 60 * 24 * 3600
# Whoever holds a lock for longer has been suspended, or has died on a disk that keeps its locks.
_LOCK_SECONDS = 300

_refusals: list[str] = []


def preferred_folder() -> Path | None:
    """`SUBDIV_CACHE_DIR`, or `subdiv` among the user's caches. None for a user without a home."""
    if chosen := os.environ.get("SUBDIV_CACHE_DIR"):
        return Path(os.path.expanduser(chosen)).absolute()
    caches = os.environ.get("XDG_CACHE_HOME", "")
    if not os.path.isabs(caches):
        caches = os.path.expanduser("~/Library/Caches" if sys.platform == "darwin" else "~/.cache")
    return Path(caches, "subdiv") if os.path.isabs(caches) else None


@cache
def cache_folder() -> Path:
    """The first folder that can be written to: the preferred one, or else a temporary one."""
    for folder in _candidates():
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _is_trusted(folder) and os.access(folder, os.W_OK):
                return folder
    return Path(tempfile.mkdtemp(prefix="subdiv-kernels-"))


def has_entry(prefix: str) -> bool:
    """Whether the name of some entry starts like this."""
    return any(any(folder.glob(f"{prefix}*{_ENTRY}")) for folder in _readable_folders())


def read_entry(name: str) -> bytes | None:
    """None if the entry is missing or damaged."""
    for folder in _readable_folders():
        file = folder / (name + _ENTRY)
        try:
            stored = file.read_bytes()
        except OSError:
            continue
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(content).digest() == checksum:
            with contextlib.suppress(OSError):
                os.utime(file)  # which marks it as in use
            return content
    return None


def write_entry(name: str, content: bytes) -> None:
    """A disk that is full costs only time: the entry then goes to the next folder, or nowhere."""
    for folder in dict.fromkeys([cache_folder(), _temporary_folder()]):
        draft = folder / (uuid.uuid4().hex + _DRAFT)
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _is_trusted(folder):
                _delete_unused(folder)
                draft.write_bytes(hashlib.sha256(content).digest() + content)
                draft.replace(folder / (name + _ENTRY))
                return
        except OSError as error:
            _refusals.append(f"{folder}: {error.strerror}")
            with contextlib.suppress(OSError):
                draft.unlink()


def refusals() -> list[str]:
    """The folder and the cause, for each time that this process could not write an entry."""
    return list(_refusals)


@contextlib.contextmanager
def building_entry(name: str) -> Iterator[None]:
    """Wait for any other process that is building this entry, if the disk has locks."""
    import filelock

    file = cache_folder() / (name + _LOCK)
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):  # a timeout is an OSError
            stack.enter_context(filelock.FileLock(file, timeout=_LOCK_SECONDS))
        yield


def _temporary_folder() -> Path:
    return Path(tempfile.gettempdir(), f"subdiv-kernels-{os.getuid()}")


def _candidates() -> list[Path]:
    return [folder for folder in (preferred_folder(), _temporary_folder()) if folder]


def _readable_folders() -> list[Path]:
    """The preferred folder is read even where it cannot be written, as in an image."""
    return [f for f in dict.fromkeys([*_candidates(), cache_folder()]) if _is_trusted(f)]


def _is_trusted(folder: Path) -> bool:
    """The cache holds machine code, so nothing is loaded from a folder that another user planted.

    Whoever names a folder in `SUBDIV_CACHE_DIR` vouches for it.
    """
    is_preferred = folder == preferred_folder()
    try:
        owner = folder.stat(follow_symlinks=is_preferred).st_uid
    except OSError:
        return False
    return owner == os.getuid() or (is_preferred and bool(os.environ.get("SUBDIV_CACHE_DIR")))


def _delete_unused(folder: Path) -> None:
    """Each upgrade and each edit leaves entries behind, and home folders have quotas."""
    for file in folder.iterdir():
        with contextlib.suppress(OSError):
            is_ours = file.suffix in (_ENTRY, _DRAFT, _LOCK)
            if is_ours and time.time() - file.stat().st_mtime > _UNUSED_SECONDS:
                file.unlink()
