"""What goes wrong with storage, and how it is told apart.

A sweep sets a damaged file aside and computes missing rows again, so an outage must never pass for
either. Every request therefore ends in one of four ways:

- it succeeds, perhaps after `patiently` has waited out an outage;
- `FileNotFoundError`: the storage answered that there is no such file;
- `DamagedFileError`: the file arrived whole, and its content is bad;
- `StorageError`: the storage refused or stayed away, and nothing is known about the file.

A storage's messages may quote a URI, so they all pass through `without_secrets`.
"""

import contextlib
import errno
import os
import random
import re
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs

from pipeline.store.filesystems import fetch
from subdiv.errors import InputError
from subdiv.text.terminal import tell

#: Seconds of outage to wait out. A sweep has work to lose, so it waits longer than a reader.
READER_PATIENCE = 60.0
SWEEP_PATIENCE = 600.0
#: An environment variable that replaces both.
PATIENCE_VARIABLE = "SUBDIV_STORAGE_PATIENCE"

_FIRST_PAUSE = 0.5
_LONGEST_PAUSE = 15.0
_SECONDS_BETWEEN_WARNINGS = 30.0
#: The errors of a mounted file system that waiting may mend.
_TRANSIENT_CODES = {
    errno.EAGAIN,
    errno.EBUSY,
    errno.ECONNABORTED,
    errno.ECONNREFUSED,
    errno.ECONNRESET,
    errno.EHOSTDOWN,
    errno.EHOSTUNREACH,
    errno.EIO,
    errno.ENETDOWN,
    errno.ENETUNREACH,
    errno.ENOTCONN,
    errno.ESTALE,
    errno.ETIMEDOUT,
}
#: How S3, GCS and Azure refuse a request for good. Arrow passes on only their words.
_REFUSAL = re.compile(
    r"ACCESS_DENIED|INVALID_ACCESS_KEY_ID|SIGNATURE_DOES_NOT_MATCH|NO_SUCH_BUCKET|ExpiredToken"
    r"|PERMISSION_DENIED|UNAUTHENTICATED|Authentication ?Failed|Authorization\w*(Failure|Mismatch)"
    r"|INVALID_ARGUMENT|HTTP status (301|400|401|403)|Bucket '[^']*' not found|Not a regular file"
)
#: Failures of GCS that are no `OSError`. Arrow calls a file closed if its download cannot start.
_GCS_FAILURE = re.compile(r"google::cloud::Status\(|^I/O operation on closed file")
_GCS_DETAILS = re.compile(r" error_info=\{.*\}(?=\))", re.DOTALL)
#: The `user:password@` of a URI.
_PASSWORD = re.compile(r"(?<=://)[^\s@/:]*:[^\s@]*@")
_SECRET_KEY = r"(?:sig|[\w.-]*(?:signature|secret|token|password|credential|key)(?:_?id)?)"
#: A secret `key=value` in a URI's query, with the `&` after it or, if last, the mark before it.
_TOKENS = re.compile(
    rf"(?i)(?<=[?&]){_SECRET_KEY}=[^&\s'\"]*&|[?&]{_SECRET_KEY}=[^&\s'\"]*(?![^\s'\"])"
)

_Result = TypeVar("_Result")


class StorageError(OSError):
    """The storage failed or refused. This says nothing about the files that it holds."""


class DamagedFileError(OSError):
    """A file arrived whole, and its content fails a checksum or cannot be decoded."""


def without_secrets(text: str) -> str:
    """Remove the passwords and tokens of any URI in `text`.

    Parameters
    ----------
    text
        A URI, or a message that may quote one.

    Returns
    -------
    str
        What may be shown and stored.

    Examples
    --------
    >>> without_secrets("abfs://box/run?sp=rw&sig=c2VjcmV0")
    'abfs://box/run?sp=rw'
    """
    if "://" not in text:
        return text
    text = _PASSWORD.sub("", text)
    while _TOKENS.search(text):
        text = _TOKENS.sub("", text)
    return text


def describe_failure(error: Exception) -> str:
    """The storage's own words for a message, without secrets or the GCS client's bookkeeping."""
    return without_secrets(_GCS_DETAILS.sub("", str(error))).rstrip(". ")


def patiently(
    action: Callable[[], _Result], what: str, is_local: bool, patience: float = READER_PATIENCE
) -> _Result:
    """Repeat a request with growing pauses for as long as its storage is unavailable.

    Parameters
    ----------
    action
        Makes the request. It must be safe to repeat.
    what
        Completes "cannot ..." in messages, such as "read s3://bucket/run".
    is_local
        Whether the storage is a mounted file system, where most errors are final.
    patience
        Seconds after which to give up. With 0, there is one attempt.

    Returns
    -------
    object
        What `action` returns.

    Raises
    ------
    StorageError
        If the outage lasts. Errors that waiting cannot mend pass through at once.
    """
    began, pause = time.monotonic(), _FIRST_PAUSE
    while True:
        try:
            return action()
        except (OSError, pa.ArrowException, ValueError) as error:
            if not _is_transient(error, is_local):
                raise
            cause = f"cannot {without_secrets(what)}: {describe_failure(error)}"
        waited = time.monotonic() - began
        left = _chosen_patience(patience) - waited
        if left <= 0:
            raise StorageError(
                f"{cause}. Gave up after {waited:.0f} s. Nothing stored is lost: "
                "run the command again once the storage is back"
            )
        _warner.warn(f"{cause}. Retrying for up to {left:.0f} s")
        time.sleep(min(left, pause * random.SystemRandom().uniform(1, 1.5)))
        pause = min(2 * pause, _LONGEST_PAUSE)


def read_parquet(
    filesystem: fs.FileSystem,
    path: str,
    read: Callable[[pq.ParquetFile], _Result],
    patience: float = READER_PATIENCE,
    **options: Any,
) -> _Result:
    """Read from a Parquet file with its checksums verified, and tell damage from an outage.

    Arrow raises the same errors for both. So after any error, the file is fetched whole and read
    again from memory, where only its content can be at fault.

    Parameters
    ----------
    filesystem, path
        Where the file is.
    read
        Takes the open file and returns what is wanted of it. It may be called twice, so it must
        change nothing outside itself, and it must not return a lazy iterator.
    patience
        Seconds of outage to wait out.
    **options
        For `pyarrow.parquet.ParquetFile`.

    Returns
    -------
    object
        What `read` returns.

    Raises
    ------
    DamagedFileError
        If the content is at fault. No other error means damage.
    FileNotFoundError
        If the storage answers that there is no such file.
    StorageError
        If the storage stays unavailable, or refuses.
    """
    options["page_checksum_verification"] = True
    with (
        contextlib.suppress(OSError, pa.ArrowException, ValueError),
        filesystem.open_input_file(path) as source,
    ):
        return read(pq.ParquetFile(source, **options))
    is_local = isinstance(filesystem, fs.LocalFileSystem)
    try:
        content = patiently(lambda: fetch(filesystem, path), f"read {path}", is_local, patience)
    except (FileNotFoundError, MemoryError, StorageError):
        raise
    except (OSError, pa.ArrowException) as error:
        raise StorageError(f"cannot read {path}: {describe_failure(error)}") from None
    try:
        return read(pq.ParquetFile(pa.BufferReader(content), **options))
    except MemoryError:
        raise
    except (OSError, pa.ArrowException, UnicodeError) as error:
        raise DamagedFileError(f"{path} is damaged: {str(error).strip().rstrip('.')}") from None


@contextlib.contextmanager
def on_outage(listener: Callable[[str], None]) -> Iterator[None]:
    """Send the warnings of this process about outages to `listener`, not to standard error."""
    before = _warner.listener
    _warner.listener = listener
    _warner.quiet_until = 0.0
    try:
        yield
    finally:
        _warner.listener = before


class _Warner:
    """Warns of outages now and then, since many requests may be waiting for the same one."""

    def __init__(self) -> None:
        self.listener: Callable[[str], None] = lambda text: tell("warning", text)
        self.quiet_until = 0.0

    def warn(self, text: str) -> None:
        if time.monotonic() >= self.quiet_until:
            self.quiet_until = time.monotonic() + _SECONDS_BETWEEN_WARNINGS
            self.listener(text)


_warner = _Warner()


def _is_transient(error: Exception, is_local: bool) -> bool:
    """Whether waiting may mend an error.

    On a disk, only a few known errors pass. From an object store, all but the known refusals do.
    """
    if isinstance(error, StorageError | DamagedFileError | FileNotFoundError | PermissionError):
        return False
    if is_local:
        return isinstance(error, OSError) and error.errno in _TRANSIENT_CODES
    is_from_storage = isinstance(error, OSError) or bool(_GCS_FAILURE.search(str(error)))
    return is_from_storage and not _REFUSAL.search(str(error))


def _chosen_patience(patience: float) -> float:
    """The user's number of seconds in place of ours, unless only one attempt is wanted."""
    text = os.environ.get(PATIENCE_VARIABLE)
    if not text or not patience:
        return patience
    if not re.fullmatch(r"\d+(\.\d+)?", text):
        raise InputError(f"{PATIENCE_VARIABLE} must be a number of seconds, not {text!r}")
    return float(text)
