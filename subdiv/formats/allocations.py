"""Read an allocation of a known instance, from a table or a document.

A file gives `shares` (the part of each good that each agent holds), `intervals` (where those parts
lie in a cake), or bundles of whole goods. Bundles are first turned into shares. Each form is then
read as a matrix keyed by the file's own names, and so comes out in the order of the instance.
"""

import os
import re
import warnings
from decimal import Decimal
from fractions import Fraction
from typing import Any

from subdiv.errors import InputError
from subdiv.formats.documents.matrices import (
    children,
    is_list_of_texts,
    map_rows,
    read_matrix,
    read_names,
    read_number,
)
from subdiv.formats.documents.parsing import by_keyword, parse_document
from subdiv.formats.limits import MAX_SHARE_DIGITS, check_denominators
from subdiv.formats.names import Axes, NameIndex, describe, listed, quoted
from subdiv.formats.reading import DOCUMENT_SUFFIXES, TABLE_SUFFIXES, known_suffix
from subdiv.formats.source import Source, at
from subdiv.formats.tables.reading import read_table
from subdiv.model.allocation import Allocation
from subdiv.model.instance import Instance, require_instance
from subdiv.model.matrices import Names
from subdiv.text.numbers import exact

#: What one agent holds of one good: a list of [start, stop] intervals.
_Piece = list[list[Fraction]]

_NOTHING = Fraction(0)
_LONG_INTEGER = rf"([1-9][0-9]{{0,{MAX_SHARE_DIGITS - 1}}})"
_LONG_FRACTION = re.compile(f"{_LONG_INTEGER}/{_LONG_INTEGER}")


def read_allocation(path: str | os.PathLike[str], instance: Instance, **options: Any) -> Allocation:
    """Read an allocation, and warn of whatever was assumed or left out.

    Parameters
    ----------
    path : str or path
        A table, or a JSON or YAML document, of shares, intervals or bundles.
    instance : Instance
        Names are matched to it, and what the file leaves out is not held.
    **options
        Those of `subdiv.formats.load_instance`.

    Returns
    -------
    Allocation
        In the order of `instance`. Whether the shares add up is for `check` to say.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> estate = Instance({"Ada": {"house": 6, "cash": 4}, "Ben": {"cash": 9}})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "division.yaml")
    ...     _ = path.write_text("Ben: [cash]\\nAda: [house]")
    ...     read_allocation(path, estate) == Allocation([[1, 0], [0, 1]])
    True
    """
    allocation, notes = load_allocation(path, instance, **options)
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return allocation


def load_allocation(
    path: str | os.PathLike[str], instance: Instance, **options: Any
) -> tuple[Allocation, tuple[str, ...]]:
    """Read an allocation as `read_allocation` does, and return it with its notes."""
    source = Source.of(path, options)
    require_instance(instance)
    axes = Axes(NameIndex(instance.agents, "agent"), NameIndex(instance.goods, "good"))
    with at(source.path):
        if known_suffix(source.path, DOCUMENT_SUFFIXES + TABLE_SUFFIXES) in TABLE_SUFFIXES:
            allocation = _from_table(source, axes)
        else:
            allocation = _from_document(parse_document(source), axes)
    return allocation, tuple(source.notes)


def _from_table(source: Source, axes: Axes) -> Allocation:
    table = read_table(source, axes)
    if table.has_marks:
        raise InputError("`div` and `ind` mark values, not shares: is this the instance file?")
    rows = [[entry.value if entry else _NOTHING for entry in row] for row in table.entries]
    keyed = _keyed(rows, table.agents, table.goods)
    return _from_shares(read_matrix(keyed, axes, "shares", lambda part: part, _NOTHING), axes)


def _from_document(document: Any, axes: Axes) -> Allocation:
    entries = _entries(document, axes)
    agents = read_names(entries["agents"], "agent") if "agents" in entries else None
    goods = read_names(entries["goods"], "good") if "goods" in entries else None
    shares = []
    if "shares" in entries:
        keyed = _keyed(entries["shares"], agents, goods)
        shares = read_matrix(keyed, axes, "shares", _read_part, _NOTHING)
    if "intervals" not in entries:
        return _from_shares(shares, axes)
    keyed = _keyed(entries["intervals"], agents, goods)
    no_piece: _Piece = []
    allocation = _from_pieces(read_matrix(keyed, axes, "intervals", _read_piece, no_piece), axes)
    if "shares" in entries:
        _check_lengths(allocation, shares, axes)
    return allocation


def _entries(document: Any, axes: Axes) -> dict[str, Any]:
    """Return the document as a map that has `shares` or `intervals`, and no bundles.

    A document may also be the shares or the bundles alone.
    """
    if not isinstance(document, list | dict):
        raise InputError(f"expected a map with the key `shares`, not {describe(document)}")
    if isinstance(document, list) or all(key in axes.agents for key in document):
        return {"shares": _bundles_to_shares(document, axes.goods)}
    entries = by_keyword(document)
    if "shares" not in entries and "intervals" not in entries:
        if entries.get("status") in ("none_exists", "undecided"):
            raise InputError(f"it holds no allocation: the status is {entries['status']}")
        raise InputError(
            f"there is no `shares` or `intervals`, and the keys ({listed(list(document))}) are "
            "not all agents of the instance"
        )
    # Under `shares`, lists are bundles only if they name a good that is not like a number.
    lists = [row for row in children(entries.get("shares")) if isinstance(row, list)]
    if any(item in axes.goods and not _is_numeral(item) for row in lists for item in row):
        entries["shares"] = _bundles_to_shares(entries["shares"], axes.goods)
    return entries


def _keyed(node: Any, agents: Names | None, goods: Names | None) -> Any:
    """Key plain lists by the file's own names, so that its order need not be the instance's."""
    node = map_rows(node, lambda row: _zip_names(goods, row, "goods"))
    return _zip_names(agents, node, "agents")


def _zip_names(names: Names | None, items: Any, what: str) -> Any:
    if names is None or not isinstance(items, list):
        return items
    if len(names) != len(items):
        raise InputError(f"a list has {len(items)} entries, but there are {len(names)} {what}")
    return dict(zip(names, items, strict=True))


def _bundles_to_shares(node: Any, goods: NameIndex) -> Any:
    """Turn each row that lists whole goods, as fairpyx writes it, into a map of shares."""
    shares = map_rows(node, lambda row: _bundle_to_shares(row, goods))
    # In [[0, 1], []] the first row is likelier to hold positions of goods than shares.
    has_empty_bundle = len(goods) > 0 and [] in children(node)
    if has_empty_bundle and any(isinstance(row, list) for row in children(shares)):
        raise InputError("some rows list goods and others numbers: name the goods, or give shares")
    return shares


def _bundle_to_shares(row: Any, goods: NameIndex) -> Any:
    """Turn one bundle into a map, and leave any other row. Goods may be named like numbers."""
    if row is None:
        return {}
    if not is_list_of_texts(row):
        return row
    are_distinct = len(set(row)) == len(row)
    if all(map(_is_numeral, row)):
        if not all(item in goods for item in row):
            return row
        if len(row) == len(goods):
            if are_distinct and len(row) > 1:
                raise InputError(f"{listed(row)} could be shares or names of goods: use a map")
            return row
    if not are_distinct:
        raise InputError(f"a bundle lists a good twice: {listed(row)}")
    return dict.fromkeys(row, "1")


def _is_numeral(text: str) -> bool:
    """Whether a text starts as a number does."""
    return text.strip().startswith(tuple("0123456789+-."))


def _read_part(node: Any) -> Fraction:
    """Read a part of a good, or an end of an interval. It may have more digits than a value."""
    match = _LONG_FRACTION.fullmatch(node) if isinstance(node, str) else None
    if not match:
        return read_number(node)
    top, bottom = (int(Decimal(term)) for term in match.groups())  # `int` stops at 4,300 digits
    return Fraction(top, bottom)


def _read_piece(node: Any) -> _Piece:
    if not isinstance(node, list) or not all(isinstance(pair, list) for pair in node):
        raise InputError('a piece is a list of [start, stop] pairs, such as [[0, "1/3"]]')
    return [[_read_part(end) for end in pair] for pair in node]


def _from_shares(shares: list[list[Fraction]], axes: Axes) -> Allocation:
    for good, parts in zip(axes.goods.names, zip(*shares, strict=True), strict=True):
        check_denominators(parts, f"the shares of {quoted(good)}", MAX_SHARE_DIGITS)
    return Allocation(shares)


def _from_pieces(pieces: list[list[_Piece]], axes: Axes) -> Allocation:
    for good, of_good in zip(axes.goods.names, zip(*pieces, strict=True), strict=True):
        ends = (end for piece in of_good for interval in piece for end in interval)
        check_denominators(ends, f"the intervals of {quoted(good)}", MAX_SHARE_DIGITS)
    # With names for keys, an error names its agent and good.
    return Allocation.from_intervals(_keyed(pieces, axes.agents.names, axes.goods.names))


def _check_lengths(allocation: Allocation, shares: list[list[Fraction]], axes: Axes) -> None:
    """Refuse `shares` that differ from the lengths of the intervals."""
    for agent, parts, lengths in zip(axes.agents.names, shares, allocation.shares, strict=True):
        for good, part, length in zip(axes.goods.names, parts, lengths, strict=True):
            if part != length:
                raise InputError(
                    f"{quoted(agent)} has a share of {exact(part)} of {quoted(good)}, but "
                    f"intervals of length {exact(length)}: correct one, or remove `shares`"
                )
