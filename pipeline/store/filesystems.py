"""Requests to Arrow's file systems, made to answer on an object store as they do on a disk.

Each function is one attempt, and is safe to repeat if its answer was lost. None guesses: where
Arrow would report a failed request as a missing folder or as a short file, these raise, so that
`pipeline.store.faults.patiently` tries again. Each function says which habit of Arrow it mends.
"""

import errno
from pathlib import PurePosixPath

import pyarrow as pa
from pyarrow import fs

#: Left to itself, Arrow repeats a request to GCS for 15 minutes, silently and deaf to signals.
_GCS_RETRY_OPTION = "retry_limit_seconds"
_GCS_RETRY_SECONDS = 1
_READS_OF_A_CHANGING_FILE = 3


def open_uri(uri: str) -> tuple[fs.FileSystem, str]:
    """The file system of a URI, and the path on it. A retry limit in the URI is kept."""
    base, _, query = uri.partition("?")
    if base.startswith(("gs://", "gcs://")) and _GCS_RETRY_OPTION not in query:
        uri = f"{base}?{_GCS_RETRY_OPTION}={_GCS_RETRY_SECONDS}&{query}".rstrip("&")
    return fs.FileSystem.from_uri(uri)


def file_info(filesystem: fs.FileSystem, path: str) -> fs.FileInfo:
    """The type and size of an entry."""
    info = filesystem.get_file_info(path)
    is_bucket = "/" not in path
    if not _is_gcs(filesystem) or info.is_file or is_bucket:
        return info
    # Arrow tells a folder from nothing by a listing. If that fails, pyarrow 18 says that there is a
    # folder and pyarrow 26 that there is none. Our own listing raises.
    is_folder = bool(listing(filesystem, path, recursive=True))
    return fs.FileInfo(path, fs.FileType.Directory if is_folder else fs.FileType.NotFound)


def is_there(filesystem: fs.FileSystem, path: str) -> bool:
    """Whether there is a file or folder at this path."""
    return file_info(filesystem, path).type != fs.FileType.NotFound


def listing(filesystem: fs.FileSystem, folder: str, recursive: bool) -> list[fs.FileInfo]:
    """The files and subfolders of a folder. A missing folder holds nothing."""
    if not _is_gcs(filesystem):
        selector = fs.FileSelector(folder, allow_not_found=True, recursive=recursive)
        return filesystem.get_file_info(selector)
    # Arrow lists only the subfolders that have a marker. The others show in the paths of files.
    selector = fs.FileSelector(folder, allow_not_found=True, recursive=True)
    found = {info.path: info for info in filesystem.get_file_info(selector)}
    parents = {str(parent) for path in found for parent in PurePosixPath(path).parents}
    for path in parents - found.keys():
        if path.startswith(f"{folder}/"):
            found[path] = fs.FileInfo(path, fs.FileType.Directory)
    return [info for path, info in found.items() if recursive or path.rpartition("/")[0] == folder]


def fetch(filesystem: fs.FileSystem, path: str) -> bytes:
    """The whole content of one version of a file. A transfer that breaks off is an error.

    Arrow asks an object store for the size first, and for that many bytes later. If the file is
    replaced in between, what arrives is the start of the new one. So a read counts only if the
    file has the same version afterwards.
    """
    if isinstance(filesystem, fs.LocalFileSystem):
        with filesystem.open_input_file(path) as source:
            return _read_whole(source)
    if _is_gcs(filesystem):  # where a stream is a single request
        with filesystem.open_input_stream(path, compression=None) as source:
            return source.read()
    for _ in range(_READS_OF_A_CHANGING_FILE):
        with filesystem.open_input_file(path) as source:
            version = _version_of(source)
            try:
                content = _read_whole(source)
            except OSError:
                if _present_version(filesystem, path) == version:
                    raise
                continue
        if _present_version(filesystem, path) == version:
            return content
    raise OSError(errno.EAGAIN, f"{path} was replaced each time that it was read")


def move_file(filesystem: fs.FileSystem, path: str, target: str) -> None:
    """Rename a file. This may be repeated if the answer to an attempt was lost."""
    try:
        filesystem.move(path, target)
    except OSError:  # S3 and GCS give a missing source no error of its own
        if is_there(filesystem, path):
            raise
        if not is_there(filesystem, target):
            raise FileNotFoundError(f"{path} is gone") from None


def delete_tree(filesystem: fs.FileSystem, folder: str) -> None:
    """Delete a folder with all that it holds, if it is there."""
    try:
        filesystem.delete_dir(folder)
    except OSError:  # on GCS, Arrow fails at the very end, for want of a marker to delete
        if is_there(filesystem, folder):
            raise


def _is_gcs(filesystem: fs.FileSystem) -> bool:
    """Whether this is GCS. The test is by name, since a build of Arrow may lack the class."""
    return type(filesystem).__name__ == "GcsFileSystem"


def _read_whole(source: pa.NativeFile) -> bytes:
    size, content = source.size(), source.read()
    if len(content) != size:
        raise OSError(errno.EIO, f"only {len(content):,} of {size:,} bytes arrived")
    return content


def _version_of(source: pa.NativeFile) -> tuple[int, bytes | None]:
    return source.size(), source.metadata().get("ETag")


def _present_version(filesystem: fs.FileSystem, path: str) -> tuple[int, bytes | None]:
    with filesystem.open_input_file(path) as source:
        return _version_of(source)
