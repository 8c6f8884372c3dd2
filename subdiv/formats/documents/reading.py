"""An instance from a JSON or YAML document, in this project's form or in that of fairpyx."""

import difflib
from fractions import Fraction
from functools import lru_cache
from typing import Any

from subdiv.errors import InputError
from subdiv.formats.divisibility import agree, read_flag, split_mark
from subdiv.formats.documents.cakes import check_breakpoints, check_segments, read_density
from subdiv.formats.documents.matrices import Axes, map_rows, read_names, read_number, rows_of
from subdiv.formats.documents.parsing import by_keyword, parse_document
from subdiv.formats.limits import check_size
from subdiv.formats.names import (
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

Value = tuple[Fraction | Density, bool | None]

_KEYS = ("values", "valuations", "divisible", "agents", "goods", "items")
_REMARKS = ("title", "name", "description", "comment", "source")
_ALLOCATION_KEYS = ("shares", "intervals")
_FAIRPYX = {
    "capacities": ("agent_capacities", "item_capacities"),
    "conflicts": ("agent_conflicts", "item_conflicts"),
    "entitlements": ("agent_entitlements",),
}
_WORTHLESS: Value = Fraction(0), None


def load(source: Source) -> LoadedInstance:
    entries = _entries(parse_document(source), source)
    key = "values" if "values" in entries else "valuations"
    axes = _axes(entries, key, source)
    check_segments(axes.read(entries[key], key, lambda node: node, None))
    cells = axes.read(entries[key], key, _read_value, _WORTHLESS)
    check_breakpoints([[value for value, _ in row] for row in cells], axes.goods.names)
    flags = _read_flags(entries.get("divisible"), axes, source)
    for agent, row, given in zip(axes.agents.names, cells, flags, strict=True):
        for good, (_, mark) in enumerate(row):
            if mark is not None:
                with at(f"agent {quoted(agent)}, good {quoted(axes.goods.names[good])}"):
                    given[good] = agree(mark, given[good])
    instance = Instance(
        [[value for value, _ in row] for row in cells],
        [[bool(flag) for flag in row] for row in flags],
        agents=axes.agents.names,
        goods=axes.goods.names,
    )
    note_gaps([[cell is not _WORTHLESS for cell in row] for row in cells], instance, source)
    is_marked = any(flag is not None for row in flags for flag in row)
    return LoadedInstance(
        instance, "divisible" in entries or is_marked, layout="lists or maps of values by agent"
    )


def _entries(document: Any, source: Source) -> dict[str, Any]:
    if isinstance(document, list):
        if document and isinstance(document[0], dict) and "agent" in by_keyword(document[0]):
            raise InputError(
                "a list of records with an `agent` key is read only as a table: save it as CSV, "
                "or write `values` as a map from agents to goods to values"
            )
        return {"values": _oriented(document, source)}
    if not isinstance(document, dict):
        raise InputError(f"expected a map with the key `values`, not {describe(document)}")
    if bare := _bare_values(document):
        if source.orientation is None:
            source.note(
                f"there is no key `values`, so the outer keys, such as {quoted(next(iter(bare)))}, "
                f"are read as agents; --orientation {GOODS_DOWN} reads them as goods"
            )
        return {"values": _oriented(bare, source)}
    if source.orientation == GOODS_DOWN:
        source.note("the orientation is not used: `values` always has a row for each agent")
    entries = by_keyword(document)
    for one, other in (("values", "valuations"), ("goods", "items")):
        if one in entries and other in entries:
            raise InputError(f"give `{one}` or `{other}`, not both")
    unknown = [key for key in entries if key not in _KEYS + _REMARKS]
    for kind, keys in _FAIRPYX.items():
        if present := [key for key in keys if key in unknown]:
            source.note(f"{kind} are ignored ({', '.join(present)})")
            unknown = [key for key in unknown if key not in keys]
    for key in unknown:
        if close := difflib.get_close_matches(key[:100], set(_KEYS) - set(entries), 1, 0.7):
            raise InputError(f"unknown key {quoted(key)}: did you mean `{close[0]}`?")
    if "values" not in entries and "valuations" not in entries:
        found = f": the keys are {listed(list(document))}" if document else ""
        raise InputError(f"there is no `values` or `valuations`{found}")
    if unknown:
        source.note(f"unknown keys are ignored: {listed(unknown)}")
    return entries


def _bare_values(document: dict[str, Any]) -> dict[str, Any]:
    """The rows of a document that is itself a map from agents to values, or else nothing."""
    known = {*_KEYS, *_ALLOCATION_KEYS, *(key for keys in _FAIRPYX.values() for key in keys)}
    rows = {
        key: row
        for key, row in document.items()
        if not (keyword(key) in _REMARKS and isinstance(row, str))
    }
    if any(keyword(key) in known or not isinstance(row, list | dict) for key, row in rows.items()):
        return {}
    # Under a misspelt `values` stand whole rows, and not numbers or cakes.
    firsts = (cell for row in rows.values() for cell in rows_of(row)[:1])
    are_values = (not rows_of(c) or "heights" in c for c in firsts)
    return rows if all(are_values) else {}


def _oriented(values: Any, source: Source) -> Any:
    """The rows by agent, from rows by good if the user says that they are."""
    if source.orientation != GOODS_DOWN:
        return values
    goods = list(values) if isinstance(values, dict) else numbered("good", len(values))
    turned: dict[str, dict[str, Any]] = {}
    for good, row in zip(goods, rows_of(values), strict=True):
        if not isinstance(row, dict):
            if not isinstance(row, list) or len(row) != len(rows_of(rows_of(values)[0])):
                raise InputError(f"{quoted(good)} needs a list with a value for each agent")
            row = dict(zip(numbered("agent", len(row)), row, strict=True))
        for agent, value in row.items():
            turned.setdefault(agent, {})[good] = value
    return turned


def _axes(entries: dict[str, Any], key: str, source: Source) -> Axes:
    values, rows = entries[key], rows_of(entries[key])
    if not rows:
        raise InputError(f"`{key}` needs a row for each agent, and at least one")
    check_size(len(rows), len(rows_of(rows[0])))
    agents, goods = entries.get("agents"), entries.get("goods", entries.get("items"))
    if agents is None:
        keyed = isinstance(values, dict)
        agents = [tidy(name) for name in values] if keyed else [*numbered("agent", len(rows))]
    if goods is None and any(isinstance(row, dict) for row in rows):
        if any(isinstance(row, list) for row in rows):
            raise InputError(f"`{key}` mixes maps with plain lists, so it needs a list of `goods`")
        spellings = unify((row for row in rows if isinstance(row, dict)), source)
        goods = list(dict.fromkeys(spellings.values()))
    if goods is None:
        goods = [*numbered("good", len(rows_of(rows[0])))]
    check_size(len(rows_of(agents)), len(rows_of(goods)))
    return Axes(
        NameIndex(read_names(agents, "agent"), "agent"),
        NameIndex(read_names(goods, "good"), "good"),
    )


def _read_value(node: Any) -> Value:
    if isinstance(node, dict):
        return read_density(node), True
    return _read_marked(node) if isinstance(node, str) else (read_number(node), None)


@lru_cache(maxsize=4096)
def _read_marked(text: str) -> Value:
    number, mark = split_mark(tidy(text))
    if mark is not None and not number:
        raise InputError(f'{quoted(text)} has no number beside it: put quotes around "div, 2/3"')
    return read_number(number), mark


def _read_flags(node: Any, axes: Axes, source: Source) -> list[list[bool | None]]:
    if not isinstance(node, list | dict):
        with at("divisible"):
            flag = None if node is None else read_flag(node)
        return [[flag] * len(axes.goods) for _ in axes.agents.names]
    if isinstance(node, list) and not any(isinstance(item, list | dict) for item in node):
        source.note("`divisible` is one list, so it is read as the same goods for every agent")
        node = [node] * len(axes.agents)
    with at("divisible"):
        node = map_rows(node, lambda row: _flags_from_names([] if row is None else row, axes.goods))
    return axes.read(node, "divisible", read_flag, None)


def _flags_from_names(row: Any, goods: NameIndex) -> Any:
    """A row may list the goods that the agent can divide, in place of a flag for each good."""
    if not isinstance(row, list) or not all(isinstance(item, str) for item in row):
        return row
    are_names = all(item in goods for item in row)
    try:
        flags = [read_flag(item) for item in row]
    except InputError:
        is_mistyped_flag = len(row) == len(goods) and not any(item in goods for item in row)
        return row if is_mistyped_flag else dict.fromkeys(row, True)
    if not are_names:
        return row
    if len(row) != len(goods):
        return dict.fromkeys(row, True)
    if len(set(row)) == len(row) and not all(flags):
        raise InputError(f"{listed(row)} could be flags or names of goods: use true and false")
    return row
