"""Parts of messages: counted nouns, shortened lists, and the choices after a wrong name."""

import difflib
from collections.abc import Iterable

from subdiv.errors import InputError


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among the choices, with the nearest as a hint."""
    choices = list(choices)
    close = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {close[0]}?" if close else ""
    valid = f"Choose from: {', '.join(choices)}" if choices else "There are none."
    return InputError(f"unknown {kind}: {name!r}.{hint} {valid}")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some_of(items: Iterable[object], most: int = 6) -> str:
    """List the first few items, and count the rest."""
    names = list(map(str, items))
    listed = ", ".join(names[:most])
    if len(names) <= most:
        return listed
    return f"{listed} and {len(names) - most:,} more"


def abridge(text: str, most: int) -> str:
    """Cut out the middle, since names that share a stem tend to differ at the end.

    >>> abridge("round_robin_variant_2", 12)
    'round_…ant_2'
    """
    if len(text) <= most:
        return text
    return text[: most // 2] + "\N{HORIZONTAL ELLIPSIS}" + text[-((most - 1) // 2) :]
