"""Make an instance of a JSON or YAML document, in this project's form or in that of fairpyx.

1. `_entries` brings the document into one form, a map with the key `values` or `valuations`. A
   document may also be the values alone.
2. `_axes` finds the names: under `agents` and `goods`, else in the keys of the values, else they
   are numbered.
3. The values are read, and then `divisible`, which must agree with their marks.
"""

import difflib
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

from subdiv.errors import InputError
from subdiv.formats.divisibility import combine_mark_and_flag, is_flag, read_flag, split_mark
from subdiv.formats.documents.cakes import check_breakpoints, check_segments, read_density
from subdiv.formats.documents.matrices import (
    children,
    is_list_of_texts,
    map_rows,
    read_matrix,
    read_names,
    read_number,
)
from subdiv.formats.documents.parsing import by_keyword, parse_document
from subdiv.formats.limits import check_size
from subdiv.formats.names import (
    Axes,
    NameIndex,
    describe,
    keyword,
    listed,
    note_gaps,
    quoted,
    tidy,
    unify,
)
from subdiv.formats.source import GOODS_DOWN, LoadedInstance, Source, at
from subdiv.model.cake import Density
from subdiv.model.instance import Instance
from subdiv.model.matrices import numbered

_KEYS = ("values", "valuations", "divisible", "agents", "goods", "items")
_REMARKS = ("title", "name", "description", "comment", "source")
_ALLOCATION_KEYS = ("shares", "intervals")
#: What fairpyx may state and the model lacks. It is ignored, with a note.
_FAIRPYX = {
    "capacities": ("agent_capacities", "item_capacities"),
    "conflicts": ("agent_conflicts", "item_conflicts"),
    "entitlements": ("agent_entitlements",),
}
_FAIRPYX_KEYS = tuple(key for keys in _FAIRPYX.values() for key in keys)


class _Cell(NamedTuple):
    value: Fraction | Density
    #: True for a cake or a `div`, False for an `ind`, and None for a bare number.
    mark: bool | None


#: What a map leaves out. It is told from a written 0 by its identity.
_LEFT_OUT = _Cell(Fraction(0), None)


def load(source: Source) -> LoadedInstance:
    entries = _entries(parse_document(source), source)
    key = "values" if "values" in entries else "valuations"
    axes = _axes(entries, key, source)
    check_segments(read_matrix(entries[key], axes, key, lambda node: node, None))
    cells = read_matrix(entries[key], axes, key, _read_cell, _LEFT_OUT)
    values = [[cell.value for cell in row] for row in cells]
    check_breakpoints(values, axes.goods.names)
    flags = _read_flags(entries.get("divisible"), axes, source)
    _add_marks(flags, cells, axes)
    instance = Instance(
        values,
        [[bool(flag) for flag in row] for row in flags],
        agents=axes.agents.names,
        goods=axes.goods.names,
    )
    note_gaps([[cell is not _LEFT_OUT for cell in row] for row in cells], instance, source)
    is_marked = any(flag is not None for row in flags for flag in row)
    return LoadedInstance(
        instance, "divisible" in entries or is_marked, layout="lists or maps of values by agent"
    )


def _entries(document: Any, source: Source) -> dict[str, Any]:
    """Return the document as a map that has `values` or `valuations`, by agent."""
    if isinstance(document, list):
        if document and isinstance(document[0], dict) and "agent" in by_keyword(document[0]):
            raise InputError(
                "a list of records with an `agent` key is read only as a table: save it as CSV, "
                "or write `values` as a map from agents to goods to values"
            )
        return {"values": _by_agent(document, source)}
    if not isinstance(document, dict):
        raise InputError(f"expected a map with the key `values`, not {describe(document)}")
    if bare := _bare_values(document):
        if source.orientation is None:
            source.note(
                f"there is no key `values`, so the outer keys, such as {quoted(next(iter(bare)))}, "
                f"are read as agents; --orientation {GOODS_DOWN} reads them as goods"
            )
        return {"values": _by_agent(bare, source)}
    if source.orientation == GOODS_DOWN:
        source.note("the orientation is not used: `values` always has a row for each agent")
    return _checked_entries(document, source)


def _checked_entries(document: dict[str, Any], source: Source) -> dict[str, Any]:
    """Return the entries by keyword. Refuse a key that seems misspelt, and note other strays."""
    entries = by_keyword(document)
    for one, other in (("values", "valuations"), ("goods", "items")):
        if one in entries and other in entries:
            raise InputError(f"give `{one}` or `{other}`, not both")
    for kind, keys in _FAIRPYX.items():
        if present := [key for key in keys if key in entries]:
            source.note(f"{kind} are ignored ({', '.join(present)})")
    unknown = [key for key in entries if key not in _KEYS + _REMARKS + _FAIRPYX_KEYS]
    unused = set(_KEYS) - set(entries)
    for key in unknown:
        if close := difflib.get_close_matches(key[:100], unused, n=1, cutoff=0.7):
            raise InputError(f"unknown key {quoted(key)}: did you mean `{close[0]}`?")
    if "values" not in entries and "valuations" not in entries:
        found = f": the keys are {listed(list(document))}" if document else ""
        raise InputError(f"there is no `values` or `valuations`{found}")
    if unknown:
        source.note(f"unknown keys are ignored: {listed(unknown)}")
    return entries


def _bare_values(document: dict[str, Any]) -> dict[str, Any]:
    """Return the rows of a document that is itself a map from agents to values, or else nothing."""
    rows = {}
    for key, row in document.items():
        if keyword(key) in _REMARKS and isinstance(row, str):
            continue
        is_reserved = keyword(key) in _KEYS + _ALLOCATION_KEYS + _FAIRPYX_KEYS
        if is_reserved or not _is_row_of_values(row):
            return {}
        rows[key] = row
    return rows


def _is_row_of_values(node: Any) -> bool:
    """Whether a node starts with a number or a cake. A misspelt `values` starts with a row."""
    if not isinstance(node, list | dict):
        return False
    cells = children(node)
    return not cells or not children(cells[0]) or "heights" in cells[0]


def _by_agent(values: Any, source: Source) -> Any:
    """Return the values with a row for each agent, turned if the user says that goods run down."""
    if source.orientation != GOODS_DOWN:
        return values
    goods = list(values) if isinstance(values, dict) else numbered("good", len(values))
    rows = children(values)
    turned: dict[str, dict[str, Any]] = {}
    for good, row in zip(goods, rows, strict=True):
        if not isinstance(row, dict):
            if not isinstance(row, list) or len(row) != len(children(rows[0])):
                raise InputError(f"{quoted(good)} needs a list with a value for each agent")
            row = dict(zip(numbered("agent", len(row)), row, strict=True))
        for agent, value in row.items():
            turned.setdefault(agent, {})[good] = value
    return turned


def _axes(entries: dict[str, Any], key: str, source: Source) -> Axes:
    values = entries[key]
    rows = children(values)
    if not rows:
        raise InputError(f"`{key}` needs a row for each agent, and at least one")
    check_size(len(rows), len(children(rows[0])))
    if "agents" in entries:
        agents = entries["agents"]
    elif isinstance(values, dict):
        agents = [tidy(name) for name in values]
    else:
        agents = list(numbered("agent", len(rows)))
    goods = entries.get("goods", entries.get("items"))
    if goods is None:
        goods = _goods_of_rows(rows, key, source)
    check_size(len(children(agents)), len(children(goods)))
    return Axes(
        NameIndex(read_names(agents, "agent"), "agent"),
        NameIndex(read_names(goods, "good"), "good"),
    )


def _goods_of_rows(rows: list[Any], key: str, source: Source) -> list[str]:
    """Return the goods that the rows name, in order of first appearance, or else number them."""
    maps = [row for row in rows if isinstance(row, dict)]
    if not maps:
        return list(numbered("good", len(children(rows[0]))))
    if any(isinstance(row, list) for row in rows):
        raise InputError(f"`{key}` mixes maps with plain lists, so it needs a list of `goods`")
    return list(dict.fromkeys(unify(maps, source).values()))


def _read_cell(node: Any) -> _Cell:
    if isinstance(node, dict):
        return _Cell(read_density(node), True)
    if not isinstance(node, str):
        raise InputError(f"{describe(node)} is not a number")
    return _read_marked(node)


@lru_cache(maxsize=4096)
def _read_marked(text: str) -> _Cell:
    number, mark = split_mark(tidy(text))
    if mark is not None and not number:
        raise InputError(f'{quoted(text)} has no number beside it: put quotes around "div, 2/3"')
    return _Cell(read_number(number), mark)


def _add_marks(flags: list[list[bool | None]], cells: list[list[_Cell]], axes: Axes) -> None:
    """Write the marks of the cells into `flags`. Both are agent by good."""
    for agent, her_flags, her_cells in zip(axes.agents.names, flags, cells, strict=True):
        for good, cell in enumerate(her_cells):
            if cell.mark is not None:
                with at(f"agent {quoted(agent)}, good {quoted(axes.goods.names[good])}"):
                    her_flags[good] = combine_mark_and_flag(cell.mark, her_flags[good])


def _read_flags(node: Any, axes: Axes, source: Source) -> list[list[bool | None]]:
    """Read `divisible` as agent by good, with None wherever it says nothing."""
    if not isinstance(node, list | dict):
        with at("divisible"):
            flag = None if node is None else read_flag(node)
        return [[flag] * len(axes.goods) for _ in axes.agents.names]
    if isinstance(node, list) and not any(isinstance(item, list | dict) for item in node):
        source.note("`divisible` is one list, so it is read as the same goods for every agent")
        node = [node] * len(axes.agents)
    with at("divisible"):
        node = map_rows(node, lambda row: _flags_from_names(row, axes.goods))
    return read_matrix(node, axes, "divisible", read_flag, None)


def _flags_from_names(row: Any, goods: NameIndex) -> Any:
    """Turn a list of the goods that an agent can divide into a map of flags. Leave other rows.

    Goods may have names such as "0" and "1", so a list could be either. It is refused if the two
    readings differ.
    """
    if row is None:
        return {}
    if not is_list_of_texts(row):
        return row
    as_names = dict.fromkeys(row, True)
    has_one_for_each = len(row) == len(goods)
    if not all(map(is_flag, row)):
        is_mistyped_flag = has_one_for_each and not any(item in goods for item in row)
        return row if is_mistyped_flag else as_names
    if not all(item in goods for item in row):
        return row
    if not has_one_for_each:
        return as_names
    if len(set(row)) == len(row) and not all(map(read_flag, row)):
        raise InputError(f"{listed(row)} could be flags or names of goods: use true and false")
    return row
