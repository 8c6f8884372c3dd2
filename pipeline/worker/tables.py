"""Build the Arrow tables of a chunk: results, and the exact instances and allocations behind them.

`pipeline.store.schema` defines their columns. In the tables of results and of allocations, one
instance follows another, each with a row for each algorithm in the job's order. All tables must
cover the same instances, and nothing that is saved is rounded: a number that int64 cannot hold is
written as text.
"""

import dataclasses
from typing import Any

import numpy as np
import pyarrow as pa

from pipeline.generate import Failure
from pipeline.generate.raw_instances import names_of
from pipeline.store.schema import (
    ALLOCATIONS,
    FAILED_STATUSES,
    INSTANCES,
    canonical_parameters,
    coded,
    number_to_text,
)
from pipeline.worker.columns import (
    assemble,
    interleaved,
    interleaved_text,
    nested_column,
    shortened,
    sparse_text_column,
    text_column,
)
from pipeline.worker.job import Job
from pipeline.worker.outcomes import BatchOutcomes
from subdiv.engine.outcome import Outcome
from subdiv.model.allocation import Allocation
from subdiv.model.batch import Batch
from subdiv.model.instance import Instance

#: How many notable rows of each kind an algorithm may have in one chunk.
_MOST_FAULTS = 3
_MOST_ANSWERS_OF_NO = 100

_INSTANCES = coded(INSTANCES)
_ALLOCATIONS = coded(ALLOCATIONS)

_INT64_MAX = 2**63 - 1


def result_table(job: Job, done: BatchOutcomes, schema: pa.Schema) -> pa.Table:
    """Return the rows of results of the instances that are done."""
    if not done.outcomes:
        return schema.empty_table()
    outcomes = list(done.outcomes.values())
    rows = len(done.batch) * len(outcomes)
    columns = _settings(job) | key_columns(job, done.first_index, len(done.batch))
    for field in schema:
        if field.name not in outcomes[0].columns:
            continue
        by_algorithm = [outcome.columns[field.name] for outcome in outcomes]
        if pa.types.is_dictionary(field.type):
            columns[field.name] = interleaved_text(by_algorithm)
        else:
            columns[field.name] = interleaved(by_algorithm, field.type)
    columns["fingerprint"] = interleaved([one.fingerprints() for one in outcomes], pa.uint32())
    messages = {
        row * len(outcomes) + place: text
        for place, outcome in enumerate(outcomes)
        for row, text in outcome.messages.items()
    }
    columns["message"] = sparse_text_column(messages, rows)
    return assemble(schema, columns, rows).slice(0, done.length * len(outcomes))


def failure_table(job: Job, index: int, failure: Failure, schema: pa.Schema) -> pa.Table:
    """Return a failed row for each algorithm, where there is no instance to run it on."""
    columns = _settings(job) | key_columns(job, index, 1)
    columns |= {"status": failure.status, "message": shortened(failure.message), "branch": ""}
    return assemble(schema, columns, len(job.algorithms))


def key_columns(job: Job, first_index: int, instances: int) -> dict[str, Any]:
    """Return the columns that say whose row it is: the cell, the instance and the algorithm."""
    algorithms = len(job.algorithms)
    codes = np.tile(np.arange(algorithms, dtype=np.int32), instances)
    return {
        "cell": job.cell.id,
        "instance": pa.array((first_index + np.arange(instances)).repeat(algorithms)),
        "algorithm": text_column(codes, job.algorithms),
    }


def notable_rows(results: pa.Table) -> list[dict[str, Any]]:
    """Return each algorithm's first rows that failed, that missed its guarantee, or that say no."""
    if not results.num_rows:
        return []
    status = results["status"].chunk(0)
    status_names = status.dictionary.to_pylist()
    status_codes = status.indices.to_numpy()
    algorithm_codes = results["algorithm"].chunk(0).indices.to_numpy()

    def having(*statuses: str) -> np.ndarray:
        return np.isin(status_names, statuses)[status_codes]

    missed = ~results["guarantee_met"].fill_null(True).to_numpy() & having("ok")
    # Each kind and algorithm has its own quota, so that a flood of one cannot hide another.
    quotas = [
        (having(*FAILED_STATUSES), _MOST_FAULTS),
        (missed, _MOST_FAULTS),
        (having("none_exists"), _MOST_ANSWERS_OF_NO),
    ]
    rows = []
    for is_of_kind, most in quotas:
        for code in np.unique(algorithm_codes[is_of_kind]):
            rows += np.flatnonzero(is_of_kind & (algorithm_codes == code))[:most].tolist()
    shown = results.select(["instance", "algorithm", "status", "message"])
    return shown.take(sorted(rows)).to_pylist() if rows else []


def _settings(job: Job) -> dict[str, Any]:
    """Return the columns that repeat the cell's settings in every row."""
    settings = {field.name: getattr(job.cell, field.name) for field in dataclasses.fields(job.cell)}
    return settings | {"parameters": canonical_parameters(job.cell.naming_parameters)}


def instance_table(job: Job, done: BatchOutcomes) -> pa.Table:
    """Return what `save_instances=true` stores of each instance."""
    batch = done.batch[: done.length]
    columns = _instance_keys(job, done.first_index, len(batch))
    columns |= {"generated": True, "divisible": nested_column(batch.divisible)}
    columns |= _from_arrays(batch) if batch.is_plain else _from_instances(batch)
    return assemble(_INSTANCES, columns, len(batch))


def allocation_table(job: Job, done: BatchOutcomes) -> pa.Table:
    """Return what `save_instances=true` stores of each allocation: ticks, or else intervals."""
    if not done.outcomes:
        return _ALLOCATIONS.empty_table()
    outcomes = list(done.outcomes.values())
    rows = len(done.batch) * len(outcomes)
    in_ticks = np.stack([_is_in_ticks(outcome) for outcome in outcomes], axis=1).ravel()  # [rows]
    columns = key_columns(job, done.first_index, len(done.batch))
    if in_ticks.any():
        _, agents, goods = done.batch.values.shape
        held = np.stack([outcome.held for outcome in outcomes], axis=1)
        ticks = np.stack([outcome.ticks for outcome in outcomes], axis=1)
        columns["held"] = nested_column(held.reshape(rows, agents, goods), in_ticks)
        columns["ticks"] = pa.array(ticks.ravel(), mask=~in_ticks)
    if not in_ticks.all():
        intervals: list[Any] = [None] * rows
        for row in np.flatnonzero(~in_ticks).tolist():
            instance, algorithm = divmod(row, len(outcomes))
            intervals[row] = _intervals(outcomes[algorithm].allocation(instance))
        columns["intervals"] = _column(intervals, ALLOCATIONS, "intervals")
    return assemble(_ALLOCATIONS, columns, rows).slice(0, done.length * len(outcomes))


def blank_tables(job: Job, index: int) -> tuple[pa.Table, pa.Table]:
    """Return the saved instance and allocations, all null, where generating the instance failed."""
    instance = assemble(_INSTANCES, _instance_keys(job, index, 1) | {"generated": False}, 1)
    return instance, assemble(_ALLOCATIONS, key_columns(job, index, 1), len(job.algorithms))


def _instance_keys(job: Job, first_index: int, count: int) -> dict[str, Any]:
    cell = job.cell
    indices = pa.array(first_index + np.arange(count))
    return {"cell": cell.id, "instance": indices, "agents": cell.agents, "goods": cell.goods}


def _from_arrays(batch: Batch) -> dict[str, pa.Array]:
    """Return the values of a plain batch: as int64 where they fit, and elsewhere as text."""
    fits = batch.values.max(axis=(1, 2), initial=0) <= _INT64_MAX
    columns = {}
    for name, array in ("values", batch.values), ("segment_values", batch.segment_values):
        if array is None:
            continue
        if fits.all():
            columns[name] = nested_column(array.astype(np.int64, copy=False))
        else:
            small = array.copy()
            small[~fits] = 0
            columns[name] = nested_column(small.astype(np.int64), fits)
            columns[f"exact_{name}"] = nested_column(array, ~fits)
    return columns


def _from_instances(batch: Batch) -> dict[str, pa.Array]:
    """Return the values, densities and names of any batch, one instance at a time."""
    rows = [_instance_row(batch.instance(row)) for row in range(len(batch))]
    return {name: _column([row[name] for row in rows], INSTANCES, name) for name in rows[0]}


def _instance_row(instance: Instance) -> dict[str, Any]:
    values = instance.values
    fits = all(value.denominator == 1 and value <= _INT64_MAX for own in values for value in own)
    densities = [
        {
            "agent": agent,
            "good": good,
            "heights": list(map(number_to_text, density.heights)),
            "breakpoints": list(map(number_to_text, density.breakpoints)),
        }
        for agent, own in enumerate(instance.densities)
        for good, density in enumerate(own)
        if density
    ]
    agents, goods = names_of(instance) or (None, None)
    return {
        "values": [list(map(int, own)) for own in values] if fits else None,
        "exact_values": None if fits else [list(map(number_to_text, own)) for own in values],
        "densities": densities or None,
        "agent_names": agents,
        "good_names": goods,
    }


def _is_in_ticks(outcome: Outcome) -> np.ndarray:
    """Mark the allocations that ticks describe in full. Of a cake they would not say which part."""
    has_cakes = any(len(ends) != 2 for ends in outcome.batch.edges)
    return (outcome.ticks > 0) & (not has_cakes)


def _intervals(allocation: Allocation | None) -> list[dict[str, Any]] | None:
    if allocation is None:
        return None
    return [
        {"agent": agent, "good": good, "start": number_to_text(start), "stop": number_to_text(stop)}
        for agent, pieces in enumerate(allocation.intervals)
        for good, piece in enumerate(pieces)
        for start, stop in piece
    ]


def _column(values: list[Any], schema: pa.Schema, name: str) -> pa.Array:
    return pa.array(values, schema.field(name).type)
