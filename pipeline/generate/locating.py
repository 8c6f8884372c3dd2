"""Find the data files behind a path, folder, glob or URI.

A folder stands for the instance files in and below it, and a run for the instances that it saved.
Runs further down are left out: the sweep's own output may be among them, and its data would then
change as it ran.
"""

import glob
import os
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
from pyarrow import fs

from pipeline.store.faults import StorageError, patiently, without_secrets
from pipeline.store.filesystems import file_info, is_there, listing
from pipeline.store.location import Location
from subdiv.errors import InputError
from subdiv.formats import INSTANCE_SUFFIXES
from subdiv.formats.reading import ARRAY_SUFFIXES

PARQUET = ".parquet"

_SUFFIXES = (*INSTANCE_SUFFIXES, PARQUET)


class DataFile(NamedTuple):
    path: str
    #: With the path, these tell a cache that the file has changed.
    size: int
    modified: int | None


def is_uri(path: str) -> bool:
    return "://" in path


def absolute(path: str) -> str:
    """`path` as it reads from any working folder, such as a worker's."""
    if not path:
        raise InputError(
            "distribution=files needs distribution.path: a file, a folder, a glob or a saved run"
        )
    if is_uri(path):
        if without_secrets(path) != path:
            raise InputError(
                "distribution.path is stored in every row, so it must not hold a password or a "
                "token: give the store's credentials in the environment"
            )
        return path
    return os.path.abspath(os.path.expanduser(path))


def located(path: str, config_folder: Path | None) -> str:
    """Where the data is: from the working folder, or else from the user's config folder."""
    here = absolute(path)
    if is_uri(here) or config_folder is None or _exists(here):
        return here
    there = absolute(str(config_folder / os.path.expanduser(path)))
    return there if _exists(there) else here


def _exists(path: str) -> bool:
    pattern = _as_pattern(path)
    return bool(_matches(pattern)) if pattern else os.path.exists(path)


def filesystem_of(path: str) -> tuple[Any, str]:
    """The Arrow file system of a path or URI, and the path on it."""
    if not is_uri(path):
        return fs.LocalFileSystem(), path
    location = Location(path)  # which waits out an outage
    return location.filesystem, location.root


def list_files(path: str) -> tuple[DataFile, ...]:
    """The data files at a path, sorted. A folder or glob leaves out what is not data."""
    filesystem, root = filesystem_of(path)
    pattern = None if is_uri(path) else _as_pattern(path)
    matches = _matches(pattern) if pattern else [root]

    def find() -> dict[str, fs.FileInfo]:
        found: dict[str, fs.FileInfo] = {}
        for match in (file_info(filesystem, each) for each in matches):
            if match.type == fs.FileType.Directory:
                found |= {info.path: info for info in _data_in(filesystem, match.path)}
            elif match.is_file and (not pattern or _is_data(match.base_name)):
                found[match.path] = match
            elif not pattern:
                raise InputError(f"distribution.path: there is no file or folder {path}")
        return found

    try:
        found = patiently(find, f"list {path}", is_local=not is_uri(path))
    except StorageError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"cannot list {path}: {error}") from None
    # Beside other instance files, arrays are more likely a project's results or caches.
    others = {
        name: info for name, info in found.items() if not name.lower().endswith(ARRAY_SUFFIXES)
    }
    found = others or found
    if not found:
        raise InputError(
            f"no instance files at {path}: looked for {', '.join(_SUFFIXES)}, but not in any runs "
            "below it. For saved runs, name one, or give a glob such as 'outputs/*'"
        )
    if is_uri(path) and not all(name.endswith(PARQUET) for name in found):
        raise InputError(f"only saved runs can be read from a URI: copy {path} to a folder")
    return tuple(DataFile(name, found[name].size, found[name].mtime_ns) for name in sorted(found))


def _as_pattern(path: str) -> str | None:
    """The glob that `path` is, if any. The part of it that exists is taken as written."""
    whole = Path(path)
    existing = next(part for part in (whole, *whole.parents) if os.path.exists(part))
    rest = str(whole.relative_to(existing))
    return os.path.join(glob.escape(str(existing)), rest) if glob.has_magic(rest) else None


def _matches(pattern: str) -> list[str]:
    """What a glob matches. Like a folder, `**` does not lead into runs."""
    matches = glob.glob(pattern, recursive=True)
    if "**" not in pattern:
        return matches
    depth = len(Path(pattern[: pattern.index("**")]).parts)
    is_run = cache(lambda folder: _is_run(fs.LocalFileSystem(), str(folder)))

    def is_in_a_run(match: Path) -> bool:
        return any(len(each.parts) > depth and is_run(each) for each in (match, *match.parents))

    return [match for match in matches if not is_in_a_run(Path(match))]


def _is_run(filesystem: Any, folder: str) -> bool:
    def has(name: str) -> bool:
        return is_there(filesystem, f"{folder}/{name}")

    # A run that has only just started has nothing but a lease.
    return (has("results") and has("config.yaml")) or has("state/leases")


def _data_in(filesystem: Any, folder: str) -> list[fs.FileInfo]:
    """The data files in and below a folder, or the saved instances if it is a run."""
    folder = folder.rstrip("/")
    is_run = _is_run(filesystem, folder)
    root = f"{folder}/instances" if is_run else folder or "/"
    listed = listing(filesystem, root, recursive=True)
    folders = [info.path for info in listed if not info.is_file]
    runs = tuple(f"{each}/" for each in folders if _is_run(filesystem, each))
    files = [
        info
        for info in listed
        if info.is_file and _is_data(info.path[len(root) :]) and not info.path.startswith(runs)
    ]
    if is_run and not files:
        raise InputError(f"the run {folder} saved no instances: sweep it with save_instances=true")
    return files


def _is_data(relative: str) -> bool:
    # Beside hidden files, Excel leaves locks (~$name) and macOS a folder in archives (__MACOSX).
    hidden = any(part.startswith((".", "~$", "__")) for part in Path(relative).parts)
    return not hidden and relative.lower().endswith(_SUFFIXES)
