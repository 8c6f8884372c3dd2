"""Build Arrow columns from NumPy arrays, with no Python work for each row.

Text columns are *coded*: an index for each row into a short list of names, which Arrow calls a
dictionary array.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from pipeline.store.schema import number_to_text
from subdiv.model.answers import TextColumn

_LONGEST_TEXT = 2000


def text_column(codes: np.ndarray, names: Sequence[str]) -> pa.Array:
    """Return the column in which row i reads `names[codes[i]]`."""
    dictionary = pa.array([_storable(name) for name in names], pa.string())
    return pa.DictionaryArray.from_arrays(
        codes.astype(np.int32, copy=False), dictionary, safe=False
    )


def constant_column(value: Any, kind: pa.DataType, rows: int) -> pa.Array:
    """Return a column with one value in every row. None is null."""
    if value is None:
        return pa.nulls(rows, kind)
    if pa.types.is_dictionary(kind):
        return text_column(np.zeros(rows, np.int32), [value])
    return pa.array(np.full(rows, value), kind)


def sparse_text_column(texts: Mapping[int, str], rows: int) -> pa.Array:
    """Return a column with these texts at these rows, and empty text at the others."""
    code_of = {"": 0}
    codes = np.zeros(rows, np.int32)
    for row, text in texts.items():
        codes[row] = code_of.setdefault(shortened(text), len(code_of))
    return text_column(codes, list(code_of))


def interleaved(arrays: Sequence[np.ndarray], kind: pa.DataType) -> pa.Array:
    """Return the first entry of each array, then the second of each, and so on.

    Masked entries become null.

    >>> interleaved([np.array([1, 2]), np.ma.array([3, 4], mask=[0, 1])], pa.int64()).to_pylist()
    [1, 3, 2, None]
    """
    values = np.stack([np.ma.getdata(array) for array in arrays], axis=1).ravel()
    mask = None
    if any(np.ma.is_masked(array) for array in arrays):
        mask = np.stack([np.ma.getmaskarray(array) for array in arrays], axis=1).ravel()
        if mask.all():
            return pa.nulls(len(mask), kind)
    return pa.array(values, kind, mask=mask)


def interleaved_text(columns: Sequence[TextColumn]) -> pa.Array:
    """Like `interleaved`, for columns of text that each have their own codes."""
    code_of: dict[str, int] = {}
    recoded = []
    for column in columns:
        for name in column.names:
            code_of.setdefault(name, len(code_of))
        new_codes = np.array([code_of[name] for name in column.names], np.int32)
        recoded.append(new_codes[column.codes])
    return text_column(np.stack(recoded, axis=1).ravel(), list(code_of))


def nested_column(array: np.ndarray, present: np.ndarray | None = None) -> pa.Array:
    """Return a nested list for each entry of the first axis, or null where it is not `present`.

    Python's numbers, in an array of objects, are written as text.

    >>> nested_column(np.array([[1, 2], [3, 4]]), present=np.array([False, True])).to_pylist()
    [None, [3, 4]]
    """
    if present is not None:
        positions = pa.array(present.cumsum() - 1, mask=~present)
        return nested_column(array[present]).take(positions)
    if array.dtype == object:
        column = pa.array(list(map(number_to_text, array.flat)), pa.string())
    else:
        column = pa.array(array.ravel())
    for axis in range(array.ndim - 1, 0, -1):  # group into lists, the innermost first
        lists = int(np.prod(array.shape[:axis]))
        offsets = np.arange(lists + 1, dtype=np.int32) * array.shape[axis]
        column = pa.ListArray.from_arrays(offsets, column)
    return column


def assemble(schema: pa.Schema, columns: Mapping[str, Any], rows: int) -> pa.Table:
    """Return a table of `columns`, each an array or one value for all rows. Others are null."""
    arrays = []
    for field in schema:
        column = columns.get(field.name)
        if not isinstance(column, pa.Array):
            column = constant_column(column, field.type, rows)
        arrays.append(column)
    return pa.Table.from_arrays(arrays, schema=schema)


def shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 3] + "..."


def _storable(text: str) -> str:
    """Escape lone surrogates, which a path or an exception may hold and UTF-8 cannot."""
    return text.encode("utf-8", "backslashreplace").decode()
