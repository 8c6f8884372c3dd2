"""The points of the map: a seeded sample of instances, each at its two largest singular values.

An instance is read from the run if it was saved, and otherwise generated again.
"""

import math
import zlib
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pipeline.cell import Cell
from pipeline.generate import DISTRIBUTIONS, data_digest, generate, instance_limit, prepare
from pipeline.plugins import Plugins
from pipeline.report.settings import RunSettings
from pipeline.store import DamagedFileError, Run, open_run, read_parquet
from pipeline.store.faults import without_secrets
from pipeline.store.location import Location
from pipeline.store.manifest import MANIFEST
from pipeline.store.schema import number_from_text
from subdiv.errors import InputError

#: The distributions of real instances, and of those that a worst-case search found.
REAL, SEARCHED = "files", "search"
#: An instance with more values is not placed.
MOST_VALUES = 250_000
#: A sample of large instances is cut down to this many values in all.
_MOST_VALUES_SAMPLED = 5_000_000

#: The numbers of agents and goods.
Size = tuple[int, int]
#: For each cell's id, the indices of some of its instances.
Sample = dict[str, list[int]]
#: The singular values of instances, by their cell's id and their index.
_Positions = dict[tuple[str, int], np.ndarray]


def singular_values(values: np.ndarray) -> np.ndarray:
    """The two largest of `values[agent, good]`, once each agent's values add up to 1.

    An agent who values nothing counts as valuing all goods alike.

    >>> singular_values(np.array([[7, 0], [0, 2]])).tolist()
    [1.0, 1.0]
    """
    if values.dtype == object:  # exact numbers may lie beyond a float's range until they are scaled
        scaled = []
        for hers in values.tolist():
            total = sum(hers) or 1
            scaled.append([Fraction(value) / total for value in hers])
        values = np.array(scaled)
    table = values.astype(float)
    table[~table.any(axis=1)] = 1
    found = np.linalg.svd(table / table.sum(axis=1, keepdims=True), compute_uv=False)
    # The last digits depend on the linear algebra library.
    return found[:2].round(6)


def cells_by_size(cells: Mapping[str, Cell]) -> dict[Size, dict[str, Cell]]:
    """The cells whose instances have two singular values, and are not too large to be placed."""
    found: dict[Size, dict[str, Cell]] = defaultdict(dict)
    for cell_id, cell in cells.items():
        if min(cell.agents, cell.goods) > 1 and cell.agents * cell.goods <= MOST_VALUES:
            found[cell.agents, cell.goods][cell_id] = cell
    return dict(found)


def choose_sample(
    cells: Mapping[str, Cell], instances: Mapping[str, int], total: int, seed: int
) -> Sample:
    """About `total` instances, evenly from each distribution, and within that from each cell.

    `instances` says how many each cell has.
    """
    cells_of = defaultdict(list)
    for cell_id in sorted(cells):
        cell = cells[cell_id]
        cells_of[cell.distribution].append(cell_id)
        total = min(total, _MOST_VALUES_SAMPLED // (cell.agents * cell.goods))
    sample = {}
    for distribution, cell_ids in cells_of.items():
        rng = np.random.default_rng([seed, zlib.crc32(distribution.encode())])
        wanted = math.ceil(total / len(cells_of))
        # Small cells go first, and leave what they cannot supply to the others.
        ordered = sorted(rng.permutation(cell_ids).tolist(), key=lambda key: instances[key])
        for place, cell_id in enumerate(ordered):
            available = instances[cell_id]
            count = min(available, math.ceil(wanted / (len(ordered) - place)))
            wanted -= count
            if distribution in (REAL, "exhaustive"):
                indices = sorted(rng.choice(available, count, replace=False).tolist())
            else:  # instances are independent, and neighbours are much cheaper to generate
                first = int(rng.integers(available - count + 1))
                indices = list(range(first, first + count))
            if indices:
                sample[cell_id] = indices
    return sample


def place_sample(
    run: Run, sample: Sample, plugins: Plugins | None
) -> tuple[pd.DataFrame, list[str]]:
    """The position of each instance that is saved or can be generated, and why others cannot.

    Without `plugins`, none of the user's code runs.
    """
    positions: _Positions = {}
    for path in run.instance_files():
        with suppress(DamagedFileError):  # the generator gives the same instances
            positions |= read_parquet(run.filesystem, path, partial(_place_saved, sample))
    problems = []
    for cell_id, indices in sample.items():
        unsaved = [index for index in indices if (cell_id, index) not in positions]
        if not unsaved:
            continue
        try:
            _require_generator(run, run.cells[cell_id], plugins)
            positions |= _place_generated(run.cells[cell_id], unsaved, plugins)
        except InputError as error:
            problems.append(without_secrets(str(error)))
    return _as_frame(positions, run.cells), list(dict.fromkeys(problems))


def place_source(path: str, most: int, seed: int) -> pd.DataFrame:
    """The positions of up to `most` instances of each size, from another run or from files."""
    location = Location(path)
    if location.info().is_file or not location.exists(MANIFEST):
        return _place_files(path, most, seed)
    run = open_run(path)
    instances = {cell_id: planned.instances for cell_id, planned in run.planned.items()}
    sample: Sample = {}
    for cells in cells_by_size(run.cells).values():
        sample |= choose_sample(cells, instances, most, seed)
    frame, problems = place_sample(run, sample, RunSettings.of(run).plugins)
    if frame.empty and problems:
        raise InputError(problems[0])
    return frame


def is_sampled(cells: pa.ChunkedArray, indices: pa.ChunkedArray, sample: Mapping) -> np.ndarray:
    """For each row, whether `sample` has its index under its cell."""
    found = np.zeros(len(cells), bool)
    numbers = indices.to_numpy()
    for cell in set(pc.unique(cells).to_pylist()) & set(sample):
        rows = np.flatnonzero(pc.equal(cells, cell).to_numpy())
        found[rows] = np.isin(numbers[rows], sample[cell])
    return found


def _place_files(path: str, most: int, seed: int) -> pd.DataFrame:
    """Read the path as `distribution=files` would, which gives a cell for each size."""
    cells = {cell.id: cell for cell in prepare(Cell(REAL, 2, 2, {"path": path}))}
    instances = {cell_id: instance_limit(cell) or 0 for cell_id, cell in cells.items()}
    positions: _Positions = {}
    for of_size in cells_by_size(cells).values():
        for cell_id, indices in choose_sample(of_size, instances, most, seed).items():
            positions |= _place_generated(cells[cell_id], indices, None)
    return _as_frame(positions, cells).assign(cell="")


def _require_generator(run: Run, cell: Cell, plugins: Plugins | None) -> None:
    """Refuse a generator that is costly, is the user's code, or no longer gives the run's rows."""
    name = cell.distribution
    not_saved = InputError(f"the instances of {name} were not saved with save_instances=true")
    if name in (run.manifest.plugins or {}).get("distributions", ()):
        if plugins is None:
            raise not_saved
        return
    if name == SEARCHED or name not in DISTRIBUTIONS:
        raise not_saved
    record = run.manifest.code.get(f"distribution {name}", {})
    if record.get("version", "1") != str(DISTRIBUTIONS[name].version):
        raise InputError(f"the distribution {name} has changed since the sweep")
    if digest := data_digest(cell):
        from pipeline.driver.compatibility import data_key  # slow to import

        if record.get(data_key(cell), digest) != digest:
            raise InputError(
                f"the files at {cell.parameters.get('path')} have changed since the sweep"
            )


def _place_generated(cell: Cell, indices: list[int], plugins: Plugins | None) -> _Positions:
    positions = {}
    breaks = np.flatnonzero(np.diff(indices) > 1) + 1
    for consecutive in np.split(indices, breaks):
        batches = generate(cell, int(consecutive[0]), int(consecutive[-1]) + 1, plugins)
        tables = (values for batch in batches for values in batch.values)
        for index, values in zip(consecutive.tolist(), tables, strict=True):
            positions[cell.id, index] = singular_values(values)
    return positions


def _place_saved(sample: Sample, file: pq.ParquetFile) -> _Positions:
    positions = {}
    for group in range(file.num_row_groups):
        keys = file.read_row_group(group, ["cell", "instance", "generated"], use_threads=False)
        wanted = np.flatnonzero(is_sampled(keys["cell"], keys["instance"], sample))
        wanted = wanted[keys["generated"].to_numpy()[wanted]]
        if not len(wanted):
            continue
        columns = ["cell", "instance", "values", "exact_values"]
        for saved in file.read_row_group(group, columns).take(wanted).to_pylist():
            if saved["exact_values"]:
                exact = [list(map(number_from_text, hers)) for hers in saved["exact_values"]]
                values = np.array(exact, object)
            else:
                values = np.array(saved["values"])
            positions[saved["cell"], saved["instance"]] = singular_values(values)
    return positions


def _as_frame(positions: _Positions, cells: Mapping[str, Cell]) -> pd.DataFrame:
    records = []
    for cell_id, index in sorted(positions):
        cell = cells[cell_id]
        largest, second = positions[cell_id, index]
        records.append(
            (cell_id, cell.distribution, cell.agents, cell.goods, index, largest, second)
        )
    columns = ["cell", "distribution", "agents", "goods", "instance", "sigma_1", "sigma_2"]
    return pd.DataFrame(records, columns=columns)
