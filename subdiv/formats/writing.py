"""Write an instance so that reading it back gives the same instance, exactly.

The text goes to a draft beside the target, which then replaces the target. JSON can hold any
instance. A draft in another format is read back first, and refused if anything changed.
"""

import json
import os
import re
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

from subdiv.errors import InputError
from subdiv.formats.reading import load_instance
from subdiv.formats.source import at, to_path
from subdiv.formats.written_table import table_text
from subdiv.model.cake import Density
from subdiv.model.instance import Instance, require_instance
from subdiv.text.numbers import exact

_LARGEST_EXACT_FLOAT = 2**53
#: These entries get a line for each agent.
_MATRIX_KEYS = ("values", "divisible")
# Raw, these would act on a terminal, break a YAML line or fail to encode.
_UNPRINTABLE = re.compile("[\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufeff\ufffe\uffff]")


def write_instance(instance: Instance, path: str | os.PathLike[str]) -> None:
    """Save an instance so that it reads back exactly. The file appears whole or not at all.

    Parameters
    ----------
    instance : Instance
    path : str or path
        Ends in .json, .yaml, .csv or .tsv. Only JSON and YAML can hold cakes.

    Returns
    -------
    None

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_instance(Instance([[6, "2/3"]], [[0, 1]]), f"{folder}/one.csv")
    ...     pathlib.Path(folder, "one.csv").read_text().splitlines()
    ['agent,good 1,good 2', 'agent 1,6 ind,2/3 div']
    """
    require_instance(instance)
    target = to_path(path)
    suffix = target.suffix.lower()
    with at(target):
        if suffix not in _WRITERS:
            raise InputError(f"cannot write this kind of file: use {', '.join(_WRITERS)}")
        text = _WRITERS[suffix](instance)
        draft = target.with_name(f".{target.stem[:40]}.{os.urandom(4).hex()}{suffix}")
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            try:
                draft.write_bytes(text.encode("utf-8", "replace"))
                if suffix != ".json":
                    _check_reads_back(instance, draft)
                draft.replace(target)
            finally:
                draft.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"cannot write it: {error.strerror}") from None


def instance_to_json(instance: Instance) -> str:
    """Return the text of the JSON file for an instance."""
    blocks = []
    for key, entry in _document(instance).items():
        if key in _MATRIX_KEYS:
            lines = ",\n".join(f"    {_inline(of_agent)}" for of_agent in entry)
            blocks.append(f'  "{key}": [\n{lines}\n  ]')
        else:
            blocks.append(f'  "{key}": {_inline(entry)}')
    return "{\n" + ",\n".join(blocks) + "\n}\n"


def _to_yaml(instance: Instance) -> str:
    lines = []
    for key, entry in _document(instance).items():
        if key in _MATRIX_KEYS:
            lines.append(f"{key}:")
            lines += [f"  - {_inline(of_agent)}" for of_agent in entry]
        else:
            lines.append(f"{key}: {_inline(entry)}")
    return "\n".join(lines) + "\n"


def _document(instance: Instance) -> dict[str, Any]:
    values = []
    for numbers, densities in zip(instance.values, instance.densities, strict=True):
        pairs = zip(numbers, densities, strict=True)
        values.append([_cake(density) if density else _number(value) for value, density in pairs])
    return {
        "agents": instance.agents,
        "goods": instance.goods,
        "values": values,
        "divisible": instance.divisible,
    }


def _cake(density: Density) -> dict[str, list[int | str]]:
    return {
        "heights": [_number(height) for height in density.heights],
        "breakpoints": [_number(point) for point in density.breakpoints],
    }


def _number(value: Fraction) -> int | str:
    """Write a value as text if a float could round it, as other programs read JSON so."""
    return int(value) if value.denominator == 1 and value <= _LARGEST_EXACT_FLOAT else exact(value)


def _inline(entry: Any) -> str:
    """Write an entry on one line, as JSON that is also valid YAML."""
    text = json.dumps(entry, ensure_ascii=False)
    return _UNPRINTABLE.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


def _check_reads_back(instance: Instance, draft: Path) -> None:
    try:
        is_same = load_instance(draft).instance == instance
    except InputError:
        is_same = False
    if not is_same:
        raise InputError("these names or values would not read back unchanged: use .json")


_WRITERS: dict[str, Callable[[Instance], str]] = {
    ".json": instance_to_json,
    ".yaml": _to_yaml,
    ".yml": _to_yaml,
    ".csv": partial(table_text, delimiter=","),
    ".tsv": partial(table_text, delimiter="\t"),
}
