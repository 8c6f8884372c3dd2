"""One file being read: its bytes, its text, the reader's options and what was assumed."""

import io
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from subdiv.errors import InputError
from subdiv.formats.decoding import decode
from subdiv.formats.limits import MAX_FILE_BYTES, MAX_ROWS, check_count
from subdiv.model.instance import Instance

AGENTS_DOWN = "agents-down"
GOODS_DOWN = "goods-down"

_ORIENTATIONS = {
    **dict.fromkeys((AGENTS_DOWN, "goods-across", "items-across"), AGENTS_DOWN),
    **dict.fromkeys((GOODS_DOWN, "items-down", "agents-across"), GOODS_DOWN),
}
_DECIMAL_SEPARATORS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}


@dataclass(frozen=True)
class LoadedInstance:
    """An instance with what its file did and did not say, as `load_instance` returns it.

    Attributes
    ----------
    instance : Instance
    has_divisibility : bool
        False when the file is silent on divisibility, so that every good came out indivisible.
    notes : tuple of str
        Whatever the reader assumed or left out, one sentence each.
    layout : str
        The form in which the file was read, in words.

    Examples
    --------
    >>> LoadedInstance(Instance([[6, 4]]), has_divisibility=False).notes
    ()
    """

    instance: Instance
    has_divisibility: bool
    notes: tuple[str, ...] = ()
    layout: str = ""


@dataclass
class Source:
    """A file with the options of `load_instance`, and the notes taken while it is read."""

    path: Path
    encoding: str | None = None
    #: "." or ",", whichever way the user spelt it.
    decimal: str | None = None
    sheet: str | int | None = None
    category_scores: str | Sequence[object] | Mapping[str, object] | None = None
    #: AGENTS_DOWN or GOODS_DOWN, likewise.
    orientation: str | None = None
    agent_column: str | int | None = None
    skip_columns: Sequence[str | int] = ()
    skip_rows: Sequence[str | int] = ()
    keep: Sequence[str | int] = ()
    notes: list[str] = field(default_factory=list, init=False)
    encoding_is_assumed: bool = field(default=False, init=False)

    @classmethod
    def of(cls, path: object, options: dict[str, Any]) -> "Source":
        """Make a source from what a user passed, and refuse an unknown option."""
        known = [option.name for option in fields(cls) if option.init and option.name != "path"]
        if unknown := set(options) - set(known):
            raise InputError(f"unknown option {min(unknown)!r}. Choose from: {', '.join(known)}")
        return cls(to_path(path), **options)

    def __post_init__(self) -> None:
        if self.decimal is not None:
            if str(self.decimal).lower() not in _DECIMAL_SEPARATORS:
                raise InputError(f"decimal must be 'point' or 'comma', not {self.decimal!r}")
            self.decimal = _DECIMAL_SEPARATORS[self.decimal.lower()]
        if self.orientation is not None:
            given = self.orientation
            self.orientation = _ORIENTATIONS.get(re.sub("[_ ]", "-", str(given).lower()))
            if self.orientation is None:
                raise InputError(
                    f"orientation must be '{AGENTS_DOWN}' or '{GOODS_DOWN}', not {given!r}"
                )
        self.skip_columns = _as_tuple(self.skip_columns)
        self.skip_rows = _as_tuple(self.skip_rows)
        self.keep = _as_tuple(self.keep)

    @property
    def has_layout(self) -> bool:
        """Whether an option turns the table, picks its column of names or skips some of it."""
        is_chosen = self.orientation == GOODS_DOWN or self.agent_column is not None
        return is_chosen or bool(self.skip_columns or self.skip_rows)

    def note(self, sentence: str) -> None:
        """Tell the user, once, of something that was assumed or left out."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    def read_bytes(self) -> bytes:
        try:
            with self.path.open("rb") as file:
                data = file.read(MAX_FILE_BYTES + 1)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read it: {getattr(error, 'strerror', error)}") from None
        if len(data) > MAX_FILE_BYTES:
            raise InputError(f"the file is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
        return data

    def read_text(self) -> str:
        """Return the decoded text, with every line ending as a line feed."""
        data = self.read_bytes()
        if data.startswith(b"PK\x03\x04"):
            raise InputError("this is a zip archive, not text: if a workbook, name it .xlsx")
        text, guessed = decode(data, self.encoding)
        if guessed:
            self.encoding_is_assumed = True
            self.note(
                f"not UTF-8, so read as {guessed}, which is a guess; if names look wrong, set the "
                "encoding (such as --encoding cp1250)"
            )
        text = text.rstrip("\x1a")  # how DOS marks the end of a file
        if "\0" in text:
            raise InputError("this is not a text file: it holds NUL bytes")
        if not text.strip():
            raise InputError("the file is empty")
        return text.replace("\r\n", "\n").replace("\r", "\n")

    def read_lines(self) -> Iterator[tuple[int, str]]:
        """Yield the lines that are not blank, stripped and numbered from 1."""
        text = self.read_text()
        check_count(text.count("\n"), MAX_ROWS, "rows")
        for number, line in enumerate(io.StringIO(text), 1):
            if stripped := line.strip():
                yield number, stripped


def _as_tuple(option: Any) -> tuple[str | int, ...]:
    """Return the items of an option, which may be given as None, as one item or as several."""
    if option is None:
        return ()
    if isinstance(option, str) or not isinstance(option, Iterable):
        return (option,)
    return tuple(option)


def to_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {type(path).__name__}")
    return Path(path)


@contextmanager
def at(place: object) -> Iterator[None]:
    """Put `place` in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
