"""Keys and values as the command line and Python give them, turned into what a YAML file holds.

The grammar of a value is Hydra's. Where it cannot take what users write (ids with brackets, paths,
formulas), the text is quoted beforehand, or kept as it is.
"""

import math
import numbers
import os
import re
from collections.abc import Collection, Iterable, Mapping, Set
from decimal import Decimal
from fractions import Fraction
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import (
    ChoiceSweep,
    Glob,
    Quote,
    QuotedString,
    RangeSweep,
    Sweep,
)
from hydra.errors import HydraException

from pipeline.config.schema import AXES, KEYS, MAX_CELLS, SIZES
from pipeline.config.sizes import is_formula
from subdiv.errors import InputError
from subdiv.questions.question import QUESTION_KINDS
from subdiv.text.phrases import unknown

#: The keys that may go on after a dot, as in `distribution.low`.
_NESTED = ("distribution", "algorithms", "notions", "cluster", "plugins")
# Hydra's grammar would stumble over accents and `=` in these, and read 007 as a number.
_VERBATIM = ("experiment", "output", "cluster.address", "cluster.temp_dir")
#: The keys that take ids. Hydra would take greedy(threshold=0.3) or exists(efx) for a function.
_WITH_IDS = ("algorithms", "notions", "replace")
#: A name and a bracket, if a named value follows or the name is a kind of question.
_ID_START = rf"\b(?!glob\(|range\()\w+\((?=\s*\w+\s*=)|\b(?:{'|'.join(QUESTION_KINDS)})\("
#: Text in quotes, inside which nothing counts; the start of an id; or any other bracket.
_TOKEN = re.compile(rf"""'[^']*'|"(?:[^"\\]|\\.)*"|(?P<id>{_ID_START})|[()]""")


class UnreadableValue(InputError):
    """Text that Hydra's grammar does not take."""


def read_words(words: Iterable[str]) -> dict[str, Any]:
    """The command line's `key=value` words. Where a key is given twice, the last value counts."""
    overrides = {}
    for word in words:
        key, equals, text = word.partition("=")
        key = key.strip().lstrip("+")
        if not equals or not key:
            raise InputError(f"cannot read {word!r}: write key=value, such as agents=2,3")
        if not is_for_hydra(key):
            require_keys([key], [name for name in KEYS if name != "grids"], "key")
        if not text.strip():
            raise InputError(f"{key} has no value")
        overrides[key] = _read_text(key, text)
    return overrides


def read_python_values(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Python's values as a YAML file would hold them."""
    require_keys(keys, KEYS, "key")
    overrides = {key: _from_python(key, value) for key, value in keys.items()}
    plugins = overrides.get("plugins")
    if isinstance(plugins, dict) and all(isinstance(each, dict) for each in plugins.values()):
        del overrides["plugins"]  # its entries join those of the experiment file
        entries = {
            f"plugins.{kind}.{name}": entry
            for kind, of_kind in plugins.items()
            for name, entry in of_kind.items()
        }
        return entries | overrides
    return overrides


def require_keys(keys: Iterable[Any], valid: Collection[str], kind: str) -> None:
    """Refuse any key that is not valid, or has a dot where none is allowed."""
    for key in keys:
        head, dot, _ = str(key).partition(".")
        if head not in valid or (dot and head not in _NESTED):
            raise unknown(kind, key, valid)


def is_for_hydra(key: Any) -> bool:
    """Whether this is one of Hydra's own settings, such as `hydra.run.dir`."""
    return str(key).startswith(("hydra.", "hydra/"))


def dotted(config: dict[str, Any], head: str) -> dict[str, Any]:
    """The keys written as `head.NAME`, by NAME."""
    prefix = f"{head}."
    return {key.removeprefix(prefix): v for key, v in config.items() if key.startswith(prefix)}


def is_glob(value: Any) -> bool:
    """Whether this is text such as `glob(mms_*)`."""
    return isinstance(value, str) and value.startswith("glob(")


def is_range(value: Any) -> bool:
    """Whether this is text such as `range(2,5)`."""
    return isinstance(value, str) and value.startswith("range(")


def parse_value(key: str, text: str, choices: Collection[str] | None = None) -> Any:
    """A value as the command line writes it. A sweep gives a list.

    `glob()` picks among `choices`, and is refused where there are none.
    """
    quoted = _with_ids_quoted(text) if key in _WITH_IDS else text
    try:
        # Only this private field holds what a function returns inside a list or a map.
        parsed = _parser().parse_override(f"key={quoted}")._value
    except HydraException:
        raise UnreadableValue(
            f"cannot read {key}={text}. Write a value, a sweep such as 2,3 or [2,3], or "
            "range(start,stop,step). In YAML, quote a range() that stands inside [] or {}"
        ) from None

    def plain(value: Any) -> Any:
        match value:
            case QuotedString():
                return value.text
            case dict():
                return {plain(name): plain(item) for name, item in value.items()}
            case ChoiceSweep():
                return plain(value.list)
            case list():
                items: list[Any] = []
                for item in value:
                    items += plain(item) if isinstance(item, Sweep | Glob) else [plain(item)]
                return items
            case RangeSweep():
                return _expand_range(key, value)
            case Glob() if choices is not None:
                if matches := value.filter(list(choices)):
                    return matches
                raise InputError(f"{key}={text} matches none of: {', '.join(choices)}")
            case Glob() | Sweep():
                raise InputError(f"{key}={text} is no finite list: name the values, or use range()")
        return value

    return plain(parsed)


def _read_text(key: str, text: str) -> Any:
    """The value of one `key=text` on the command line."""
    if key in _VERBATIM or is_for_hydra(key):
        is_quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
        if is_quoted:
            return text[1:-1]
        return None if text == "null" else text
    if is_glob(text.lstrip("[")) or (key in SIZES and is_formula(text)):
        return text  # it is read later, when its choices or the other size are known
    try:
        return parse_value(key, text)
    except UnreadableValue:
        if key in AXES or re.match(r"[\[{'\"]|range\(", text):
            raise
    parts = text.split(",")  # what is left may be paths
    return parts if len(parts) > 1 and all(parts) else text


def _with_ids_quoted(text: str) -> str:
    """Put each outermost id in quotes, from its name up to its closing bracket."""
    parts = []
    start = 0  # of the text that is not yet in `parts`
    depth = 0  # of brackets within an id
    for token in _TOKEN.finditer(text):
        if token["id"] and not depth:
            parts.append(text[start : token.start()])
            start, depth = token.start(), 1
        elif depth and token[0].endswith("("):
            depth += 1
        elif depth and token[0] == ")":
            depth -= 1
            if not depth:
                parts.append(QuotedString(text[start : token.end()], Quote.single).with_quotes())
                start = token.end()
    return "".join(parts) + text[start:]


def _expand_range(key: str, sweep: RangeSweep) -> list[Any]:
    """The values of a range, in exact arithmetic, so that range(0,1,0.1) holds 0.3 itself."""
    ends = (sweep.start, sweep.stop, sweep.step)
    if not sweep.step or any(str(end) in ("inf", "-inf", "nan") for end in ends):
        raise InputError(f"{key}: range() needs finite ends and a step other than 0")
    start, stop, step = (Fraction(str(end)) for end in ends)
    count = math.ceil((stop - start) / step)
    if count <= 0:
        raise InputError(f"{key}: range({sweep.start},{sweep.stop}) is empty; its stop is left out")
    if count > MAX_CELLS:
        raise InputError(f"{key} has {count:,} values, past the limit of {MAX_CELLS:,} cells")
    kind = int if all(isinstance(end, int) for end in ends) else float
    return [kind(start + position * step) for position in range(count)]


def _from_python(key: str, value: Any) -> Any:
    """A Python value as plain numbers, text, lists and maps."""
    match value:
        case np.floating():
            # The nearby decimal: np.linspace(0, 1, 11) must give the same cells as 0.3 and 0.7 do.
            exact = float(str(value))
            short = float(f"{exact:.12g}")
            return short if math.isclose(short, exact, rel_tol=1e-15) else exact
        case np.generic():
            return _from_python(key, value.item())
        case np.ndarray(ndim=0):
            return _from_python(key, value[()])
        case None | bool() | str():
            return value
        case numbers.Integral():
            return int(value)
        case numbers.Real() | Decimal():
            return float(value)
        case os.PathLike():
            return os.fspath(value)
        case Mapping():
            return {_from_python(key, name): _from_python(key, v) for name, v in value.items()}
        case Iterable() if not isinstance(value, bytes):
            items = [_from_python(key, item) for item in islice(value, MAX_CELLS + 1)]
            if len(items) > MAX_CELLS:
                raise InputError(f"{key} has more values than the limit of {MAX_CELLS:,} cells")
            if isinstance(value, Set):  # its own order may differ from one process to the next
                items.sort(key=lambda item: (len(repr(item)), repr(item)))
            return items
    raise InputError(f"{key} cannot be {value!r}: give numbers, text, paths, lists or mappings")


@cache
def _parser() -> OverridesParser:
    return OverridesParser.create()
