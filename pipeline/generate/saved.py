"""Read back the instances that a run stored with `save_instances=true`.

How a run's rows were cut into shards depends on timing, and the order of its instances must not.
So the files' key columns are first indexed as stretches of consecutive instances, and those are
sorted by cell and index. Values are read only when asked for, one row group at a time.
"""

import bisect
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate, pairwise
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.generate.integers import map_entries
from pipeline.generate.raw_instances import RawInstance
from pipeline.store.faults import DamagedFileError, read_parquet
from pipeline.store.schema import FORMAT_VERSION, INSTANCES, number_from_text, stored_format_version
from subdiv.errors import InputError
from subdiv.model.cake import Density
from subdiv.text.phrases import unknown

Size = tuple[int, int]

_KEYS = ["cell", "agents", "goods", "instance", "generated"]


class _Stretch(NamedTuple):
    """Consecutive rows of one row group that hold consecutive instances of one cell."""

    cell: str
    #: The index of its first instance.
    first: int
    length: int
    #: Where that instance is.
    path: str
    row_group: int
    row: int


class SavedInstances:
    """The instances of one size, by cell and then index, however the shards were cut."""

    def __init__(self, filesystem: Any, stretches: list[_Stretch]) -> None:
        self._filesystem = filesystem
        self._stretches = list(_without_overlap(sorted(stretches)))
        self._starts = [0, *accumulate(stretch.length for stretch in self._stretches)]
        #: The path and number of the row group that was read last, and its columns.
        self._loaded = ("", -1)
        self._columns: dict[str, pa.Array] = {}

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, position: int) -> RawInstance:
        number = bisect.bisect_right(self._starts, position) - 1
        stretch = self._stretches[number]
        if self._loaded != (stretch.path, stretch.row_group):
            read = methodcaller("read_row_group", stretch.row_group)
            table = _read(self._filesystem, stretch.path, read)
            self._columns = {name: table[name].combine_chunks() for name in INSTANCES.names}
            self._loaded = stretch.path, stretch.row_group
        with _decoding(stretch.path):
            return _decode(self._columns, stretch.row + position - self._starts[number])


def index_saved(
    filesystem: Any, paths: Sequence[str], cell: str | None = None
) -> dict[Size, SavedInstances]:
    """What these files hold of each size, or of one cell. Only the key columns are read."""
    by_size: dict[Size, list[_Stretch]] = defaultdict(list)
    cells = set()
    for path in paths:
        for size, stretch in _stretches(filesystem, path):
            cells.add(stretch.cell)
            if cell in (None, stretch.cell):
                by_size[size].append(stretch)
    if cell is not None and not by_size:
        raise unknown("saved cell", cell, sorted(cells))
    return {size: SavedInstances(filesystem, found) for size, found in by_size.items()}


def find_saved(filesystem: Any, paths: Sequence[str], cell: str, index: int) -> RawInstance | None:
    """The instance of this cell and index, if these files have it."""
    for path in paths:
        for _, stretch in _stretches(filesystem, path):
            if stretch.cell == cell and 0 <= index - stretch.first < stretch.length:
                return SavedInstances(filesystem, [stretch])[index - stretch.first]
    return None


def _stretches(filesystem: Any, path: str) -> Iterator[tuple[Size, _Stretch]]:
    """A file's stretches, each with its size. Instances that were not generated are left out."""

    def keys_of(file: pq.ParquetFile) -> list[pa.Table]:
        return [file.read_row_group(n, columns=_KEYS) for n in range(file.num_row_groups)]

    tables = _read(filesystem, path, keys_of)
    with _decoding(path):
        for row_group, table in enumerate(tables):
            if not table.num_rows:
                continue
            cells = table["cell"].combine_chunks().dictionary_encode()
            agents, goods, index, generated = (
                table[name].to_numpy() for name in ("agents", "goods", "instance", "generated")
            )
            # Within a stretch all of these are constant, as its indices rise with its rows.
            offsets = index - np.arange(len(index))
            keys = np.stack([cells.indices, agents, goods, generated, offsets])
            changes = (np.flatnonzero(np.diff(keys).any(axis=0)) + 1).tolist()
            for row, stop in pairwise([0, *changes, len(index)]):
                if generated[row]:
                    cell, first = cells[row].as_py(), int(index[row])
                    stretch = _Stretch(cell, first, stop - row, path, row_group, row)
                    yield (int(agents[row]), int(goods[row])), stretch


def _without_overlap(stretches: list[_Stretch]) -> Iterator[_Stretch]:
    """Trim sorted stretches so that an instance counts once, though it was saved twice."""
    reached: dict[str, int] = {}
    for stretch in stretches:
        seen = max(reached.get(stretch.cell, 0) - stretch.first, 0)
        if seen < stretch.length:
            reached[stretch.cell] = stretch.first + stretch.length
            yield stretch._replace(
                first=stretch.first + seen, length=stretch.length - seen, row=stretch.row + seen
            )


@contextmanager
def _decoding(path: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, ValueError, TypeError, IndexError) as error:
        raise InputError(f"{path}: cannot read saved instances: {error}") from None


def _read(filesystem: Any, path: str, read: Callable[[pq.ParquetFile], Any]) -> Any:
    """What `read` takes from a file of saved instances. An outage is waited out."""

    def checked(file: pq.ParquetFile) -> Any:
        if stored_format_version(file.metadata) > FORMAT_VERSION:
            raise InputError("a newer release of subdiv wrote this file: upgrade subdiv")
        if missing := [name for name in INSTANCES.names if name not in file.schema_arrow.names]:
            raise InputError(
                f"it has no column {missing[0]!r}. A run stores its instances under instances/, "
                "when it is swept with save_instances=true"
            )
        return read(file)

    try:
        with _decoding(path):
            return read_parquet(filesystem, path, checked)
    except (DamagedFileError, FileNotFoundError) as error:
        cause = str(error).replace(path, "the file")
        raise InputError(f"{path}: cannot read saved instances: {cause}") from None


def _decode(columns: dict[str, pa.Array], row: int) -> RawInstance:
    """The instance in one row of the columns of `pipeline.store.schema.INSTANCES`."""
    shape = columns["agents"][row].as_py(), columns["goods"][row].as_py()
    divisible = _array(columns["divisible"][row], bool).reshape(shape)
    agents, goods = columns["agent_names"][row].as_py(), columns["good_names"][row].as_py()
    names = None if agents is None else (tuple(agents), tuple(goods))
    if columns["values"][row].is_valid:
        values = _array(columns["values"][row], np.int64).reshape(shape)
        if values.min(initial=0) < 0:
            raise ValueError("a value is negative")
    else:
        values = _numbers(columns["exact_values"][row]).reshape(shape)
    segments = None
    if values.size and columns["segment_values"][row].is_valid:
        segments = _array(columns["segment_values"][row], np.int64).reshape(*shape, -1)
    elif columns["exact_segment_values"][row].is_valid:
        exact = _numbers(columns["exact_segment_values"][row])
        segments = map_entries(int, exact).reshape(*shape, -1)
        values = map_entries(int, values)
    if densities := columns["densities"][row].as_py():
        values = values.astype(object)
        for entry in densities:
            heights = map(number_from_text, entry["heights"])
            breakpoints = map(number_from_text, entry["breakpoints"])
            values[entry["agent"], entry["good"]] = Density(heights, breakpoints)
    if segments is not None:
        _check_segments(values, divisible, segments)
    return RawInstance(values, divisible, names, segments)


def _check_segments(values: np.ndarray, divisible: np.ndarray, segments: np.ndarray) -> None:
    if ((segments.sum(axis=2) != values) | (segments.min(axis=2) <= 0))[divisible].any():
        raise ValueError("a cake's segments are not positive, or do not add up to its value")


def _numbers(nested: pa.ListScalar) -> np.ndarray:
    return map_entries(number_from_text, _array(nested, object))


def _array(nested: pa.ListScalar, dtype: type) -> np.ndarray:
    """The entries of nested lists, in one flat array."""
    if not nested.is_valid:
        raise ValueError("a row has no values or no flags")
    flat = nested.values
    while pa.types.is_list(flat.type):
        flat = flat.flatten()
    if flat.null_count:
        raise ValueError("a row has a gap")
    return flat.to_numpy(zero_copy_only=False).astype(dtype, casting="safe")
