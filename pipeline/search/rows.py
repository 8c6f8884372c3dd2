"""Find the worst rows of a run. Their floats only pick candidates for an exact check."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from pipeline.generate.saved import find_saved
from pipeline.store import Run, open_run
from pipeline.store.location import Location
from pipeline.store.manifest import MANIFEST
from pipeline.store.run import Condition
from pipeline.store.shards import INSTANCES, RESULTS
from pipeline.worker.replay import replay, stored_rows
from subdiv.errors import InputError
from subdiv.formats import read_instance
from subdiv.model.instance import Instance
from subdiv.search.objectives import (
    ANSWERS,
    HIGHEST,
    LOWEST,
    LOWEST_RATIO,
    MOST_DISCARDS,
    NONE_EXISTS,
    sign_of,
)

Row = dict[str, Any]

#: How many instances of a run, or of a folder, the chains start from.
STARTS = 8
_COLUMNS = ("cell", "instance", "algorithm", "agents", "goods", "status")
COLUMN_OF_GOAL = {LOWEST_RATIO: "mms_ratio_upper", MOST_DISCARDS: "discarded_goods"}


def worst_rows(
    run: Run, parameters: Mapping[str, Any], where: Sequence[Condition], count: int | None
) -> list[Row]:
    """The worst first, with a `badness`: infinite for a failure, and None if nothing is bad.

    `parameters` are those of a search.
    """
    goal = parameters["goal"]
    named = parameters.get("measure") or parameters.get("notion")
    column = named or COLUMN_OF_GOAL.get(goal, "guarantee_met")
    rows = run.read(RESULTS, [*_COLUMNS, column], where)
    status, figure = rows["status"].cast(pa.string()), rows[column].cast(pa.float64())
    is_none, nothing = pc.equal(status, "none_exists"), pa.scalar(None, pa.float64())
    if goal in (LOWEST_RATIO, LOWEST, HIGHEST):
        badness = pc.multiply(figure, sign_of(goal))
    elif goal == MOST_DISCARDS:
        discarded = pc.if_else(pc.greater(figure, 0), figure, nothing)
        badness = pc.if_else(is_none, rows["goods"].cast(pa.float64()), discarded)
    else:
        badness = pc.if_else(is_none if goal == NONE_EXISTS else pc.equal(figure, 0), 1.0, nothing)
    badness = pc.if_else(pc.is_in(status, pa.array(ANSWERS)), badness, float("inf"))
    order = [("badness", "descending"), *((name, "ascending") for name in _COLUMNS[:3])]
    return list(rows.append_column("badness", badness).sort_by(order)[:count].to_pylist())


def instance_of(run: Run, row: Row) -> Instance:
    """The saved instance, or else the one that replay confirms."""
    cell, index = row["cell"], row["instance"]
    if draft := find_saved(run.filesystem, run.files_with(cell, index, INSTANCES), cell, index):
        return draft.batch().instance(0)
    replayed = replay(run, run.cells[cell], stored_rows(run, run.cells[cell], index)[:1])
    if replayed.instance is None:
        raise InputError(
            f"cannot rebuild instance {index} of {cell}: {'; '.join(replayed.problems)}"
        )
    return replayed.instance


def read_starts_from(
    source: Any, parameters: Mapping[str, Any], sizes: Mapping[str, list[Any]]
) -> list[Instance]:
    """An instance or its file, or the worst rows of a run. `sizes` are those that the user set."""
    sizes = {key: values for key, values in sizes.items() if str not in map(type, values)}
    if not isinstance(source, Instance | str | os.PathLike):
        raise InputError(f"start must be an instance, its file or a run, not {source!r}")
    if isinstance(source, Instance) or not _is_run(source):
        start = source if isinstance(source, Instance) else read_instance(source)
        for key, values in sizes.items():
            if (size := len(getattr(start, key))) not in values:
                raise InputError(f"the start has {size} {key}, not {values[0]}. Leave out {key}=")
        return [start]
    run, algorithm = open_run(source), parameters["algorithm"]
    where: list[Condition] = [(key, "in", values) for key, values in sizes.items()]
    if any(algorithm in planned.algorithms for planned in run.planned.values()):
        where.append(("algorithm", "=", algorithm))
    if not (worst := worst_rows(run, parameters, where, 1)):
        raise InputError(
            f"{run.location.label} has no row{' of that size' * bool(sizes)} to start from"
        )
    where += [(key, "=", worst[0][key]) for key in ("agents", "goods")]
    rows = worst_rows(run, parameters, where, STARTS)
    return [instance_of(run, row) for row in {(r["cell"], r["instance"]): r for r in rows}.values()]


def _is_run(source: Any) -> bool:
    location = Location(source)
    return not location.info().is_file and location.exists(MANIFEST)
