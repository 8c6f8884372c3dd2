"""Put other people's text on a terminal, where it must stay text and line up."""

import sys
import unicodedata
from collections.abc import Sequence
from typing import TextIO

# Controls, bidirectional and other format characters, lone surrogates and line separators.
_ACTIVE = {"Cc", "Cf", "Cs", "Zl", "Zp"}
_JOINERS = "\u200c\u200d"  # part of ordinary spelling in Persian and in emoji


def printable(text: str) -> str:
    r"""Spell out the characters that a terminal would act on.

    >>> print(printable("Ada\x1b[2J\u202e"))
    Ada\x1b[2J\u202e
    """
    if text.isprintable():
        return text
    return "".join(map(_printable_character, text))


def _printable_character(char: str) -> str:
    if unicodedata.category(char) in _ACTIVE and char not in _JOINERS:
        return ascii(char).strip("'")
    return char


def width(text: str) -> int:
    """The columns that printable text fills: two for a wide character, none for an accent."""
    return len(text) if text.isascii() else sum(map(_char_width, text))


def shorten(text: str, most: int) -> str:
    """Cut the text's end so that it fills at most so many columns."""
    if width(text) <= most:
        return text
    kept = text[:most]
    while width(kept) > most - 3:
        kept = kept[:-1]
    return kept + "..."


def table(rows: Sequence[Sequence[str]], align: str = "") -> str:
    """Line up the cells. `align` has a "<" or ">" for each column, and the rest go left."""
    cells = [[_encodable(printable(cell), sys.stdout) for cell in row] for row in rows]
    widths = [max(map(width, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        padded = []
        for cell, size, side in zip(row, widths, align.ljust(len(row)), strict=False):
            gap = " " * (size - width(cell))
            padded.append(gap + cell if side == ">" else cell + gap)
        lines.append("  ".join(padded).rstrip())
    return "\n".join(lines)


def wrap(items: Sequence[str], most: int) -> list[str]:
    """Join the items with commas, into lines that break only between items."""
    lines: list[str] = []
    for item in items:
        if lines and width(lines[-1]) + width(item) + 3 <= most:
            lines[-1] += f", {item}"
        else:
            lines.append(item)
    return [f"{line}," for line in lines[:-1]] + lines[-1:]


def show(text: str, stream: TextIO | None = None) -> None:
    """Print, even where the stream's encoding lacks a letter of some name."""
    stream = stream or sys.stdout
    print(_encodable(text, stream), file=stream)


def say(text: str) -> None:
    """Print at once, as a log file is read while the sweep runs."""
    show("\n".join(map(printable, text.split("\n"))))
    sys.stdout.flush()


def tell(kind: str, message: str) -> None:
    """A note or warning, on standard error so that standard output holds only the result."""
    show(f"subdiv: {kind}: {printable(message)}", sys.stderr)


def _encodable(text: str, stream: TextIO) -> str:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _char_width(char: str) -> int:
    if unicodedata.category(char) in ("Mn", "Me", "Cf"):
        return 0
    return 2 if unicodedata.east_asian_width(char) in "WF" else 1
