"""Find the worst rows of a run. Their floats only pick candidates for an exact check."""

import math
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
#: The columns that tell rows apart, and that order those which are equally bad.
_IDENTITY = ("cell", "instance", "algorithm")
_COLUMNS = (*_IDENTITY, "agents", "goods", "status")
#: The column that holds a goal's number, where the user names none.
COLUMN_OF_GOAL = {LOWEST_RATIO: "mms_ratio_upper", MOST_DISCARDS: "discarded_goods"}


def worst_rows(
    run: Run, parameters: Mapping[str, Any], where: Sequence[Condition], count: int | None
) -> list[Row]:
    """Up to `count` rows, the worst first for the search that has these parameters.

    Each gains a `badness`, which is infinite for a failure, and None if nothing is bad.
    """
    goal = parameters["goal"]
    named = parameters.get("measure") or parameters.get("notion")
    column = named or COLUMN_OF_GOAL.get(goal, "guarantee_met")
    rows = run.read(RESULTS, [*_COLUMNS, column], where)
    rows = rows.append_column("badness", _badness(rows, goal, column))
    order = [("badness", "descending"), *((name, "ascending") for name in _IDENTITY)]
    return list(rows.sort_by(order)[:count].to_pylist())


def _badness(rows: pa.Table, goal: str, column: str) -> pa.ChunkedArray:
    status = rows["status"].cast(pa.string())
    number = rows[column].cast(pa.float64())  # which is 0 for a verdict of False
    is_a_no = pc.equal(status, "none_exists")
    not_bad = pa.scalar(None, pa.float64())
    if goal in (LOWEST_RATIO, LOWEST, HIGHEST):
        badness = pc.multiply(number, sign_of(goal))
    elif goal == MOST_DISCARDS:
        discarded = pc.if_else(pc.greater(number, 0), number, not_bad)
        badness = pc.if_else(is_a_no, rows["goods"].cast(pa.float64()), discarded)
    elif goal == NONE_EXISTS:
        badness = pc.if_else(is_a_no, 1.0, not_bad)
    else:
        badness = pc.if_else(pc.equal(number, 0), 1.0, not_bad)
    return pc.if_else(pc.is_in(status, pa.array(ANSWERS)), badness, math.inf)


def instance_of(run: Run, row: Row) -> Instance:
    """A row's instance: the saved one, or else the one that replay confirms."""
    cell, index = row["cell"], row["instance"]
    draft = find_saved(run.filesystem, run.files_with(cell, index, INSTANCES), cell, index)
    if draft:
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
    """The instances that the key `start` names: an instance, its file, or a run's worst rows.

    `sizes` has the values of `agents` and `goods`, as far as the user set them.
    """
    # A size such as "2n" depends on the other one, and so restricts nothing here.
    sizes = {key: values for key, values in sizes.items() if str not in map(type, values)}
    if not isinstance(source, Instance | str | os.PathLike):
        raise InputError(f"start must be an instance, its file or a run, not {source!r}")
    if not isinstance(source, Instance) and _is_run(source):
        return _worst_instances(open_run(source), parameters, sizes)
    start = source if isinstance(source, Instance) else read_instance(source)
    for key, values in sizes.items():
        size = len(getattr(start, key))
        if size not in values:
            raise InputError(f"the start has {size} {key}, not {values[0]}. Leave out {key}=")
    return [start]


def _worst_instances(
    run: Run, parameters: Mapping[str, Any], sizes: Mapping[str, list[Any]]
) -> list[Instance]:
    """Those of the size of the very worst. If the run has the algorithm, only its rows count."""
    algorithm = parameters["algorithm"]
    where: list[Condition] = [(key, "in", values) for key, values in sizes.items()]
    if any(algorithm in planned.algorithms for planned in run.planned.values()):
        where.append(("algorithm", "=", algorithm))
    worst = worst_rows(run, parameters, where, 1)
    if not worst:
        which = "row of that size" if sizes else "row"
        raise InputError(f"{run.location.label} has no {which} to start from")
    where += [(key, "=", worst[0][key]) for key in ("agents", "goods")]
    rows = worst_rows(run, parameters, where, STARTS)
    one_for_each_instance = {(row["cell"], row["instance"]): row for row in rows}
    return [instance_of(run, row) for row in one_for_each_instance.values()]


def _is_run(source: Any) -> bool:
    location = Location(source)
    return not location.info().is_file and location.exists(MANIFEST)
