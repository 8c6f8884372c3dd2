"""Read an agent-by-good matrix from lists, arrays, dicts or a DataFrame."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from subdiv.errors import InputError

Cell = TypeVar("Cell")
Names = tuple[str, ...]

_ROW_TYPES = {list, tuple}
_TRUE = {"1", "true", "yes", "y", "t", "div", "divisible", "d"}
_FALSE = {"0", "false", "no", "n", "f", "ind", "indivisible", "i"}


@dataclass(frozen=True)
class Matrix:
    """Raw cells, with the names that the input carried. A cell missing from a dict is 0."""

    rows: list[list[Any]]
    agents: Names | None = None
    goods: Names | None = None

    def convert(
        self, read: Callable[[Any], Cell], what: str, agents: Names, goods: Names
    ) -> tuple[tuple[Cell, ...], ...]:
        """Read each cell, laid out as `agents` by `goods`, and say where a bad one is."""
        rows = _arrange(self.rows, self.agents, agents, None, f"{what}: agent")
        converted = []
        for agent, row in zip(agents, rows, strict=True):
            if row is None:
                row = [0] * len(goods)
            else:
                row = _arrange(row, self.goods, goods, 0, f"{what} of {agent!r}: good")
            cells: list[Cell] = []
            for good, cell in zip(goods, row, strict=True):
                try:
                    cells.append(read(cell))
                except InputError as error:
                    raise InputError(f"{what}[{agent!r}][{good!r}]: {error}") from None
            converted.append(tuple(cells))
        return tuple(converted)


def to_matrix(table: Any, what: str) -> Matrix:
    """Take the cells and any names out of a table. `what` names the table in errors."""
    if hasattr(table, "columns") and hasattr(table, "index"):  # a DataFrame, without importing it
        columns = [list(table.iloc[:, good].to_numpy()) for good in range(table.shape[1])]
        cells = [[column[agent] for column in columns] for agent in range(len(table))]
        return Matrix(cells, _labels(table.index, "agent"), _labels(table.columns, "good"))
    agents = to_names(table, "agent") if isinstance(table, Mapping) else None
    rows = list(table.values()) if isinstance(table, Mapping) else _as_list(table, what)
    rows = [_from_series(row) for row in rows]
    if not any(isinstance(row, Mapping) for row in rows):
        return Matrix([_as_list(row, f"each row of {what}") for row in rows], agents)
    if not all(isinstance(row, Mapping) for row in rows):
        raise InputError(f"{what} mixes rows keyed by good with plain lists")
    named = [dict(zip(to_names(row, "good"), row.values(), strict=True)) for row in rows]
    goods = tuple(dict.fromkeys(good for row in named for good in row))
    return Matrix([[row.get(good, 0) for good in goods] for row in named], agents, goods)


def whole_number_array(table: Any) -> np.ndarray | None:
    """An unnamed table of int64 numbers that are not negative, or None for any other table.

    Such tables are the common case, and need none of the cell-by-cell reading.
    """
    is_nested_list = type(table) in _ROW_TYPES and _ROW_TYPES.issuperset(map(type, table))
    if is_nested_list:
        try:
            table = np.array(table)
        except ValueError:  # ragged, which the general reader explains
            return None
    if type(table) is not np.ndarray or table.ndim != 2 or not table.size:
        return None
    if table.dtype.kind not in "biu":
        return None
    # The user's own array is copied. A uint64 that is too large turns negative, and is left out.
    whole = table.astype(np.int64, copy=not is_nested_list)
    return whole if whole.item(whole.argmin()) >= 0 else None


def from_bundles(table: Any, goods: Names) -> Any:
    """Turn rows that list goods by name into dicts. Any other table comes back as it is."""
    if not isinstance(table, Mapping | list | tuple):
        return table
    rows = list(table.values() if isinstance(table, Mapping) else table)
    if not all(isinstance(row, list | tuple | Set) for row in rows):
        return table
    names = [name for row in rows for name in row]
    if not all(isinstance(name, str) for name in names):
        return table
    # Texts such as "1" and "no" may be cells, so rows of full length need a name that is not.
    have_full_length = all(len(row) == len(goods) and not isinstance(row, Set) for row in rows)
    if have_full_length and all(map(_could_be_cell, names)):
        return table
    if names and set(names).isdisjoint(goods):
        return table
    bundles = [dict.fromkeys(to_names(list(row), "good"), 1) for row in rows]
    return dict(zip(table, bundles, strict=True)) if isinstance(table, Mapping) else bundles


def is_single(item: object) -> bool:
    """Whether this is one cell, and not a row or a table of them."""
    is_text = isinstance(item, str | bytes)
    return is_text or not isinstance(item, Iterable) or getattr(item, "ndim", 1) == 0


def to_names(labels: Iterable[object], kind: str) -> Names:
    if is_single(labels) or isinstance(labels, set | frozenset):  # whose order varies by run
        raise InputError(f"the {kind}s must be a list of names")
    names = tuple(str(label) for label in labels)
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"the {kind} name {name!r} occurs {count} times")
    return names


@lru_cache(maxsize=64)
def numbered(kind: str, count: int) -> Names:
    return tuple(f"{kind} {number}" for number in range(1, count + 1))


def to_flag(flag: object) -> bool:
    """Read yes or no strictly, so that the text "false" or a chance of 0.3 is not taken as yes."""
    if isinstance(flag, str):
        word = flag.strip().lower()
        if word in _TRUE or word in _FALSE:
            return word in _TRUE
    elif isinstance(flag, int | float | np.number | np.bool_) and flag in (0, 1):
        return bool(flag)
    raise InputError(f"{flag!r} is neither true nor false")


def _as_list(items: Any, what: str) -> list[Any]:
    if is_single(items) or isinstance(items, Set):
        raise InputError(f"{what} must be a list, an array or a dict, not {type(items).__name__}")
    return list(np.asarray(items) if isinstance(items, np.matrix) else items)


def _from_series(row: Any) -> Any:
    """A pandas Series is keyed by its labels, if it has any."""
    is_series = hasattr(row, "iloc") and row.ndim == 1
    goods = _labels(row.index, "good") if is_series else None
    return row if goods is None else dict(zip(goods, row.to_numpy(), strict=True))


def _could_be_cell(text: str) -> bool:
    return text.strip().lower() in _TRUE | _FALSE or not text.strip("0123456789+-./eE ")


def _labels(index: Any, kind: str) -> Names | None:
    """A DataFrame's default labels 0, 1, 2, ... are positions, not names."""
    return None if list(index) == list(range(len(index))) else to_names(index, kind)


def _arrange(
    items: Sequence[Any], names: Names | None, wanted: Names, missing: Any, what: str
) -> Sequence[Any]:
    """Put named items into the order of `wanted`, with `missing` for the names that they lack."""
    if names is None or names == wanted:
        if len(items) != len(wanted):
            raise InputError(f"{what}s number {len(items)}, expected {len(wanted)}")
        return items
    if unknown := set(names) - set(wanted):
        raise InputError(f"{what} {min(unknown)!r} is not in the instance")
    by_name = dict(zip(names, items, strict=True))
    return [by_name.get(name, missing) for name in wanted]
