"""The two ways in which a file says that an agent can divide a good.

A *mark* is a `div` or an `ind` beside a value. A *flag* is a yes or a no that stands apart from the
value, under `divisible`. Both are read as True for divisible, and are None where they are absent.
"""

import re

from subdiv.errors import InputError
from subdiv.formats.names import describe, fold
from subdiv.model.matrices import to_flag

# The one group matches if the mark is a `div`.
_MARK = r"[(\[]?(?<![a-z])(?:(div)(?:isible)?|ind(?:iv(?:isible)?)?)(?![a-z])[)\]]?"
_BEFORE = re.compile(rf"{_MARK}\s*[,;:]?", re.IGNORECASE)
_AFTER = re.compile(rf"{_MARK}\Z", re.IGNORECASE)

# A spreadsheet writes TRUE and FALSE in its language, a float column 1.0, and a person "ja".
_MORE_FLAGS = {
    **dict.fromkeys(("1.0", "1,0", "on", "wahr", "vrai", "verdadero", "vero", "waar"), True),
    **dict.fromkeys(("0.0", "0,0", "off", "falsch", "faux", "falso", "onwaar"), False),
    **dict.fromkeys(("ja", "oui", "sí", "si", "sì", "sim", "tak", "да", "是"), True),
    **dict.fromkeys(("nein", "nee", "non", "não", "nie", "нет", "否"), False),
}


def split_mark(text: str) -> tuple[str, bool | None]:
    """Split a cell into its number and its mark.

    >>> split_mark("div, 2/3"), split_mark("40 IND"), split_mark("7")
    (('2/3', True), ('40', False), ('7', None))
    """
    if match := _BEFORE.match(text):
        return text[match.end() :].strip(), bool(match[1])
    if match := _AFTER.search(text):
        return text[: match.start()].rstrip().rstrip(",;:").rstrip(), bool(match[1])
    return text, None


def has_mark(text: str) -> bool:
    _, mark = split_mark(text)
    return mark is not None


def read_flag(flag: object) -> bool:
    """Read a yes or a no in any of its spellings, and refuse anything else."""
    if isinstance(flag, bool):
        return flag
    word = fold(str(flag))
    try:
        return _MORE_FLAGS[word] if word in _MORE_FLAGS else to_flag(word)
    except InputError:
        raise InputError(f"{describe(flag)} is neither yes nor no") from None


def is_flag(cell: object) -> bool:
    try:
        read_flag(cell)
    except InputError:
        return False
    return True


def combine_mark_and_flag(mark: bool | None, flag: bool | None) -> bool | None:
    """Return whichever of the two is given, and refuse them if they disagree."""
    if mark is None:
        return flag
    if flag is not None and flag != mark:
        marked = "divisible" if mark else "indivisible"
        raise InputError(f"the value makes the good {marked}, but `divisible` does not")
    return mark
