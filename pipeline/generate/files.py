"""Instances that users bring: files, folders, globs and the datasets of earlier runs.

All files at a path are read once in a process, in the order of their names, and grouped by size.
Each size makes a cell, whose index i is instance i of that size, starting over for each of
`repeats`. With `sample`, the cell keeps the size that was asked for: index i then takes random
agents and goods from the next instance in turn that is large enough.

The public functions are the hooks that `pipeline.generate.registry` describes.
"""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import groupby
from typing import Annotated, Any

import numpy as np

from pipeline.cell import READ_AS, Cell, CellRange
from pipeline.generate.divisibility import GIVEN, require_model
from pipeline.generate.integers import Shape
from pipeline.generate.locating import (
    PARQUET,
    DataFile,
    absolute,
    filesystem_of,
    is_uri,
    list_files,
)
from pipeline.generate.raw_instances import (
    RawInstance,
    complete_arrays,
    complete_raw,
    rounding_notes,
)
from pipeline.generate.readings import readings_by_file, with_reading
from pipeline.generate.saved import SavedInstances, Size, index_saved
from pipeline.generate.streams import draw_rows, split_into_blocks
from pipeline.store.faults import patiently
from pipeline.validation import Between
from subdiv.errors import InputError
from subdiv.formats import load_instance
from subdiv.formats.arrays import read_arrays
from subdiv.formats.reading import ARRAY_SUFFIXES, TABLE_SUFFIXES
from subdiv.formats.source import Source, at
from subdiv.model.batch import Batch
from subdiv.model.numbers import MAX_DIGITS

#: A cell stores these only when they are set, so that it keeps the id that it has without them.
_LAYOUT_OPTIONS = ("orientation", "agent_column", "skip_columns", "skip_rows", "keep")
_READER_OPTIONS = ("encoding", "decimal", "sheet", "category_scores", *_LAYOUT_OPTIONS)
_READ_BYTES = 1 << 20


@dataclass
class FilesParameters:
    """The parameters of the distribution `files`. docs/distributions.md explains each."""

    path: str = ""
    sample: bool = False
    repeats: Annotated[int, Between(1, 10**12)] = 1
    keep_divisibility: bool = True
    cell: str | None = None
    digits: Annotated[int | None, Between(0, MAX_DIGITS)] = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    category_scores: list[float] | None = None
    orientation: str | None = None
    agent_column: str | None = None
    skip_columns: list[str] | None = None
    skip_rows: list[str] | None = None
    keep: list[str] | None = None
    read_as: list[str] | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, list) and any(isinstance(item, list | dict) for item in value):
                raise InputError(f"distribution.{name} takes names or numbers, not {value}")


@dataclass(frozen=True)
class _RawArrays:
    """The instances of NumPy files. Each becomes a `RawInstance` only if it is asked for alone."""

    #: Both have the shape [instances, agents, goods].
    values: np.ndarray
    divisible: np.ndarray | None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, position: int) -> RawInstance:
        flags = None if self.divisible is None else self.divisible[position]
        return replace(RawInstance.of_values(self.values[position]), divisible=flags)


@dataclass(frozen=True)
class _SizeGroup:
    """Instances of one size, from files or from saved runs."""

    size: Size
    instances: list[RawInstance] | _RawArrays | SavedInstances
    #: Whether every one of them says who can divide what.
    has_divisibility: bool
    notes: tuple[str, ...] = ()


def fit(cell: Cell, parameters: FilesParameters) -> list[Cell]:
    """A cell for each size in the files, or the one cell if it samples. Its path is absolute."""
    parameters = replace(parameters, path=absolute(parameters.path))
    if parameters.sample and parameters.repeats > 1:
        raise InputError("distribution.repeats is for whole files: samples follow `instances`")
    only_if_set = (*_LAYOUT_OPTIONS, READ_AS)
    stored = {
        name: value for name, value in cell.parameters.items() if value or name not in only_if_set
    }
    if parameters.digits is None:
        stored.pop("digits", None)
    cell = replace(cell, parameters={**stored, "path": parameters.path})
    sizes = [(cell.agents, cell.goods)]
    if not parameters.sample:
        sizes = sorted({group.size for group in _all_groups(parameters)})
    cells = [replace(cell, agents=agents, goods=goods) for agents, goods in sizes]
    return [_with_model(each, parameters) for each in cells]


def count(cell: Cell, parameters: FilesParameters) -> int | None:
    if parameters.sample:
        return None
    return parameters.repeats * sum(len(group.instances) for group in _groups_of(cell, parameters))


def data_hash(cell: Cell, parameters: FilesParameters) -> str:
    return _content_hash(parameters.path, list_files(parameters.path))


def notes(cell: Cell, parameters: FilesParameters) -> tuple[str, ...]:
    groups = _groups_of(cell, parameters)
    said = [note for group in groups for note in group.notes]
    if not isinstance(groups[0].instances, SavedInstances):
        said += rounding_notes(groups[0].instances[0].rounded(parameters.digits), parameters.path)
    if cell.divisibility == GIVEN:
        said.append(
            f"{parameters.path} says who can divide what, so `divisible` is not used; "
            "distribution.keep_divisibility=false draws it anew"
        )
    return tuple(said)


def batches(indices: CellRange, parameters: FilesParameters) -> Iterator[Batch]:
    cell = indices.cell
    groups = _groups_of(cell, parameters)
    total = sum(len(group.instances) for group in groups)
    for block in split_into_blocks(indices, depth=cell.segments):
        arrays = None if parameters.sample else _whole_numbers(groups, block, total)
        if arrays is not None:
            flags = arrays.divisible if parameters.keep_divisibility else None
            yield complete_arrays(arrays.values, flags, block)
            continue
        instances = (_raw_at(groups, index % total) for index in range(block.start, block.stop))
        if parameters.sample:
            picks = draw_rows(block, "sample", _draw_picks).tolist()
            instances = (_sample(*pair, cell.agents) for pair in zip(instances, picks, strict=True))
        if not parameters.keep_divisibility:
            instances = (raw.without_divisibility() for raw in instances)
        yield from complete_raw([raw.rounded(parameters.digits) for raw in instances], block)


def table_files(cell: Cell) -> list[str]:
    """The cell's files that are tables, such as CSV files and spreadsheets."""
    files = list_files(cell.parameters["path"])
    return [file.path for file in files if file.path.lower().endswith(TABLE_SUFFIXES)]


def reader_options(parameters: dict[str, Any]) -> dict[str, Any]:
    """The options that hold for all of a cell's files."""
    given = {name: parameters.get(name) for name in _READER_OPTIONS}
    return {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in given.items()
        if value is not None
    }


def _all_groups(parameters: FilesParameters) -> tuple[_SizeGroup, ...]:
    path = parameters.path
    options = tuple(reader_options(vars(parameters)).items())
    read_as = tuple(map(str, parameters.read_as or ()))
    return _read_groups(path, list_files(path), parameters.cell, options, read_as)


@lru_cache(maxsize=8)
def _read_groups(
    path: str,
    files: tuple[DataFile, ...],
    cell: str | None,
    options: tuple[tuple[str, Any], ...],
    read_as: tuple[str, ...],
) -> tuple[_SizeGroup, ...]:
    """Read all files at a path, and group their instances by size.

    `files` has their sizes and times, so that the cache does not outlast an edit. `cell` picks one
    cell of a saved run.
    """
    saved = [file.path for file in files if file.path.lower().endswith(PARQUET)]
    if cell is not None and not saved:
        raise InputError(f"distribution.cell picks a cell of a saved run, but {path} is none")
    others = [file.path for file in files if not file.path.lower().endswith(PARQUET)]
    readings = readings_by_file(read_as, [file.path for file in files]) if read_as else {}
    loaded: dict[Size, list[_SizeGroup]] = defaultdict(list)
    for name in others:
        try:
            group = _read_file(name, with_reading(dict(options), readings.get(name, ())))
        except InputError as error:
            hint = "\nIf that file is no instance, move it or give a glob that leaves it out."
            raise InputError(f"{error}{'' if name == path else hint}") from None
        loaded[group.size].append(group)
    groups = []
    for of_one_size in loaded.values():
        groups += [_joined(list(alike)) for _, alike in groupby(of_one_size, _storage)]
    indexed = index_saved(filesystem_of(path)[0], saved, cell)
    groups += [_SizeGroup(size, found, has_divisibility=True) for size, found in indexed.items()]
    if not groups:
        raise InputError(f"{path} holds no instances")
    return tuple(sorted(groups, key=lambda group: group.size))


def _read_file(name: str, options: dict[str, Any]) -> _SizeGroup:
    instances: list[RawInstance] | _RawArrays
    if name.lower().endswith(ARRAY_SUFFIXES):
        source = Source.of(name, options)
        with at(name):
            instances = _RawArrays(*read_arrays(source))
        has_flags = instances.divisible is not None
        said = tuple(source.notes)
    else:
        loaded = load_instance(name, **options)
        has_flags = loaded.has_divisibility
        said = loaded.notes
        raw = RawInstance.of_instance(loaded.instance)
        instances = [raw if has_flags else raw.without_divisibility()]
    agents, goods = instances[0].values.shape
    return _SizeGroup(
        (agents, goods), instances, has_flags, tuple(f"{name}: {note}" for note in said)
    )


def _storage(group: _SizeGroup) -> object:
    """Groups can be joined where this is equal."""
    instances = group.instances
    if isinstance(instances, _RawArrays):
        return instances.values.dtype.str, group.has_divisibility
    return None


def _joined(groups: list[_SizeGroup]) -> _SizeGroup:
    """One group with the instances of several, which have one size and one `_storage`."""
    parts: list[Any] = [group.instances for group in groups]
    if len(groups) == 1:
        return groups[0]
    has_flags = all(group.has_divisibility for group in groups)
    instances: list[RawInstance] | _RawArrays
    if isinstance(parts[0], _RawArrays):
        flags = np.concatenate([part.divisible for part in parts]) if has_flags else None
        instances = _RawArrays(np.concatenate([part.values for part in parts]), flags)
    else:
        instances = [raw for part in parts for raw in part]
    said = tuple(note for group in groups for note in group.notes)
    return _SizeGroup(groups[0].size, instances, has_flags, said)


@lru_cache(maxsize=8)
def _content_hash(path: str, files: tuple[DataFile, ...]) -> str:
    """A digest of the files' suffixes and contents. Their names do not enter."""
    filesystem = filesystem_of(path)[0]

    def extended(digest: Any, name: str) -> Any:
        digest = digest.copy()  # so that a failed attempt leaves no trace
        with filesystem.open_input_file(name) as stream:
            while block := stream.read(_READ_BYTES):
                digest.update(block)
        return digest

    digest = hashlib.sha256()
    for file in files:
        digest.update(f"{file.path.rpartition('.')[2]} {file.size}\n".encode())
        read = partial(extended, digest, file.path)
        digest = patiently(read, f"read {file.path}", is_local=not is_uri(path))
    return digest.hexdigest()


def _groups_of(cell: Cell, parameters: FilesParameters) -> list[_SizeGroup]:
    """The groups that the cell uses: of its size, or at least as large if it samples."""
    everything = _all_groups(parameters)

    def fits(agents: int, goods: int) -> bool:
        if parameters.sample:
            return agents >= cell.agents and goods >= cell.goods
        return (agents, goods) == (cell.agents, cell.goods)

    groups = [group for group in everything if fits(*group.size)]
    if not groups:
        largest = sorted({group.size for group in everything}, key=lambda size: -math.prod(size))[
            :5
        ]
        raise InputError(
            f"nothing at {parameters.path} has {cell.agents} agents and {cell.goods} goods to "
            f"give. The largest sizes there: {', '.join(f'{n} x {m}' for n, m in largest)}"
        )
    return groups


def _with_model(cell: Cell, parameters: FilesParameters) -> Cell:
    """The cell, marked as `GIVEN` if all its instances say who can divide what, and keep that."""
    is_given = all(group.has_divisibility for group in _groups_of(cell, parameters))
    if is_given and parameters.keep_divisibility:
        return replace(cell, divisible=0.0, divisibility=GIVEN)
    require_model(cell)
    return cell


def _locate(groups: list[_SizeGroup], position: int) -> tuple[_SizeGroup, int]:
    """The group that holds this position of all their instances, and the position within it."""
    for group in groups:
        if position < len(group.instances):
            break
        position -= len(group.instances)
    return group, position


def _raw_at(groups: list[_SizeGroup], position: int) -> RawInstance:
    group, position = _locate(groups, position)
    return group.instances[position]


def _whole_numbers(groups: list[_SizeGroup], block: CellRange, total: int) -> _RawArrays | None:
    """The block's instances at once, if they all lie in one array of whole numbers."""
    group, first = _locate(groups, block.start % total)
    arrays = group.instances
    if not isinstance(arrays, _RawArrays) or arrays.values.dtype != np.int64:
        return None
    if len(groups) > 1 and first + len(block) > len(arrays):
        return None
    rows = np.arange(first, first + len(block)) % len(arrays)
    flags = None if arrays.divisible is None else arrays.divisible[rows]
    return _RawArrays(np.ascontiguousarray(arrays.values[rows]), flags)


def _draw_picks(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """For each instance, a number in [0, 1) for each agent and each good to be chosen."""
    count, agents, goods = shape
    return rng.random((count, agents + goods))


def _sample(raw: RawInstance, picks: list[float], agents: int) -> RawInstance:
    all_agents, all_goods = raw.values.shape
    return raw.part(_choose(all_agents, picks[:agents]), _choose(all_goods, picks[agents:]))


def _choose(population: int, picks: list[float]) -> list[int]:
    """Distinct numbers below `population`, one for each pick.

    This is the start of a Fisher-Yates shuffle. Only the moved items are stored, so its cost does
    not grow with the population.
    """
    moved: dict[int, int] = {}
    chosen = []
    for front, pick in enumerate(picks):
        place = front + int(pick * (population - front))
        chosen.append(moved.get(place, place))
        moved[place] = moved.get(front, front)
    return chosen
