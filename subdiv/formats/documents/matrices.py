"""Read an agent-by-good matrix from a JSON or YAML document.

The matrix has a *row* for each agent. The matrix, and each row, is a list in the order of the
names, or a map keyed by them.
"""

import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any, TypeVar

from subdiv.errors import InputError
from subdiv.formats.names import Axes, NameIndex, check_name, describe, quoted, tidy
from subdiv.formats.source import at
from subdiv.model.matrices import Names, to_names
from subdiv.model.numbers import to_fraction

Entry = TypeVar("Entry")
_ABSENT = object()
_LEADING_ZERO = re.compile(r"\+?0\d+")


def read_matrix(
    node: Any, axes: Axes, key: str, read_cell: Callable[[Any], Entry], missing: Entry
) -> list[list[Entry]]:
    """Read every cell, in the order of the axes. What a map leaves out is `missing`.

    `key` is the name of the matrix, for messages.
    """
    with at(key):
        rows = _arrange(node, axes.agents)
    matrix = []
    for number, (agent, row) in enumerate(zip(axes.agents.names, rows, strict=True), 1):
        place = f"{key}, row {number} ({quoted(agent)})"
        with at(place):
            cells = _arrange({} if row is _ABSENT else row, axes.goods)
        entries = []
        for good, cell in enumerate(cells):
            try:
                entries.append(missing if cell is _ABSENT else read_cell(cell))
            except InputError as error:
                column = f"column {good + 1} ({quoted(axes.goods.names[good])})"
                raise InputError(f"{place}, {column}: {error}") from None
        matrix.append(entries)
    return matrix


def read_names(node: Any, kind: str) -> Names:
    with at(f"{kind}s"):
        if not isinstance(node, list):
            raise InputError(f"expected a list of names, not {describe(node)}")
        for name in node:
            if not isinstance(name, str):
                raise InputError(f"{describe(name)} is not a name")
        return to_names(map(check_name, node), kind)


def read_number(node: Any) -> Fraction:
    if not isinstance(node, str):
        raise InputError(f"{describe(node)} is not a number")
    text = tidy(node)
    if _LEADING_ZERO.fullmatch(text):
        raise InputError(
            f"{quoted(text)} has a leading zero, so it could be octal or the end of a number such "
            "as 1,000: write plain digits"
        )
    return to_fraction(text)


def children(node: Any) -> list[Any]:
    """Return the items of a list or the values of a map. Any other node has none."""
    if isinstance(node, dict):
        return list(node.values())
    return node if isinstance(node, list) else []


def is_list_of_texts(node: Any) -> bool:
    return isinstance(node, list) and all(isinstance(item, str) for item in node)


def map_rows(node: Any, change: Callable[[Any], Any]) -> Any:
    """Return a matrix of the same kind, with each row changed."""
    if isinstance(node, dict):
        return {agent: change(row) for agent, row in node.items()}
    return [change(row) for row in node] if isinstance(node, list) else node


def _arrange(node: Any, known: NameIndex) -> list[Any]:
    """Return an item for each known name, in order, with `_ABSENT` where a map has none."""
    if isinstance(node, list):
        if len(node) != len(known):
            raise InputError(
                f"has {len(node)} entries, expected {len(known)} (one for each {known.kind})"
            )
        return node
    if not isinstance(node, dict):
        raise InputError(f"expected a list, or a map keyed by {known.kind}, not {describe(node)}")
    items = [_ABSENT] * len(known)
    for name, item in node.items():
        index = known.find(name)
        if items[index] is not _ABSENT:
            raise InputError(f"duplicate {known.kind} {quoted(known.names[index])}")
        items[index] = item
    return items
