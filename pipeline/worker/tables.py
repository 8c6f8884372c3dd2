"""The Arrow tables of a chunk: results, and the exact instances and allocations behind them."""

import dataclasses
from typing import Any

import numpy as np
import pyarrow as pa

from pipeline.generate import Failure
from pipeline.generate.drafts import names_of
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
from pipeline.worker.evaluation import Evaluation
from pipeline.worker.job import Job
from subdiv.engine.outcome import Outcome
from subdiv.model.allocation import Allocation
from subdiv.model.batch import Batch
from subdiv.model.instance import Instance

#: Findings for each algorithm in a chunk.
MOST_FAULTS, MOST_ANSWERS_OF_NO = 3, 100

_INSTANCES, _ALLOCATIONS = coded(INSTANCES), coded(ALLOCATIONS)

_INT64_MAX = 2**63 - 1


def result_table(job: Job, done: Evaluation, schema: pa.Schema) -> pa.Table:
    """One instance after another, each with its algorithms in the job's order."""
    if not done.outcomes:
        return schema.empty_table()
    outcomes = list(done.outcomes.values())
    rows = len(done.batch) * len(outcomes)
    columns = _settings(job) | key_columns(job, done.first_index, len(done.batch))
    for name in filter(outcomes[0].columns.__contains__, schema.names):
        kind, parts = schema.field(name).type, [outcome.columns[name] for outcome in outcomes]
        if pa.types.is_dictionary(kind):
            columns[name] = interleaved_text([(part.codes, part.names) for part in parts])
        else:
            columns[name] = interleaved(parts, kind)
    columns["fingerprint"] = interleaved([one.fingerprints() for one in outcomes], pa.uint32())
    messages = {
        row * len(outcomes) + place: text
        for place, outcome in enumerate(outcomes)
        for row, text in outcome.messages.items()
    }
    columns["message"] = sparse_text_column(messages, rows)
    return assemble(schema, columns, rows).slice(0, done.length * len(outcomes))


def failure_table(job: Job, index: int, failure: Failure, schema: pa.Schema) -> pa.Table:
    """A row for each algorithm, where there is no instance to run it on."""
    columns = _settings(job) | key_columns(job, index, 1)
    columns |= {"status": failure.status, "message": shortened(failure.message), "branch": ""}
    return assemble(schema, columns, len(job.algorithms))


def key_columns(job: Job, first_index: int, instances: int) -> dict[str, Any]:
    algorithms = len(job.algorithms)
    codes = np.tile(np.arange(algorithms, dtype=np.int32), instances)
    return {
        "cell": job.cell.id,
        "instance": pa.array((first_index + np.arange(instances)).repeat(algorithms)),
        "algorithm": text_column(codes, job.algorithms),
    }


def notable_rows(results: pa.Table) -> list[dict[str, Any]]:
    """Each algorithm's first rows that failed, that missed its guarantee, and that answer no."""
    if not results.num_rows:
        return []
    status = results["status"].chunk(0)
    names, codes = status.dictionary.to_pylist(), status.indices.to_numpy()
    algorithm = results["algorithm"].chunk(0).indices.to_numpy()

    def having(*wanted: str) -> np.ndarray:
        return np.isin(names, wanted)[codes]

    missed = ~results["guarantee_met"].fill_null(True).to_numpy() & having("ok")
    # Each kind and algorithm has its own quota, so that a flood of one cannot hide another.
    quotas = [
        (having(*FAILED_STATUSES), MOST_FAULTS),
        (missed, MOST_FAULTS),
        (having("none_exists"), MOST_ANSWERS_OF_NO),
    ]
    rows = [
        row
        for kind, most in quotas
        for code in np.unique(algorithm[kind])
        for row in np.flatnonzero(kind & (algorithm == code))[:most].tolist()
    ]
    shown = results.select(["instance", "algorithm", "status", "message"])
    return shown.take(sorted(rows)).to_pylist() if rows else []


def _settings(job: Job) -> dict[str, Any]:
    settings = {field.name: getattr(job.cell, field.name) for field in dataclasses.fields(job.cell)}
    return settings | {"parameters": canonical_parameters(job.cell.naming_parameters)}


def instance_table(job: Job, done: Evaluation) -> pa.Table:
    """What `save_instances=true` stores of each instance."""
    batch = done.batch[: done.length]
    columns = _instance_keys(job, done.first_index, len(batch))
    columns |= {"generated": True, "divisible": nested_column(batch.divisible)}
    columns |= _from_arrays(batch) if batch.is_plain else _from_instances(batch)
    return assemble(_INSTANCES, columns, len(batch))


def allocation_table(job: Job, done: Evaluation) -> pa.Table:
    """What `save_instances=true` stores of each allocation."""
    if not done.outcomes:
        return _ALLOCATIONS.empty_table()
    outcomes, count = list(done.outcomes.values()), len(done.batch)
    on_grid = np.stack([_on_grid(outcome, done.batch) for outcome in outcomes], axis=1)
    columns = key_columns(job, done.first_index, count)
    if on_grid.any():
        held = np.stack([outcome.held for outcome in outcomes], axis=1)
        columns["held"] = nested_column(
            held.reshape(on_grid.size, *held.shape[2:]), on_grid.ravel()
        )
        ticks = np.stack([outcome.ticks for outcome in outcomes], axis=1)
        columns["ticks"] = pa.array(ticks.ravel(), mask=~on_grid.ravel())
    if not on_grid.all():
        intervals: list[Any] = [None] * on_grid.size
        for row, column in np.argwhere(~on_grid).tolist():
            intervals[row * len(outcomes) + column] = _intervals(outcomes[column].allocation(row))
        columns["intervals"] = _column(intervals, ALLOCATIONS, "intervals")
    return assemble(_ALLOCATIONS, columns, on_grid.size).slice(0, done.length * len(outcomes))


def blank_tables(job: Job, index: int) -> tuple[pa.Table, pa.Table]:
    """Rows for an instance that could not be generated, so that all tables cover the same range."""
    instance = assemble(_INSTANCES, _instance_keys(job, index, 1) | {"generated": False}, 1)
    return instance, assemble(_ALLOCATIONS, key_columns(job, index, 1), len(job.algorithms))


def _instance_keys(job: Job, first_index: int, count: int) -> dict[str, Any]:
    cell, indices = job.cell, pa.array(first_index + np.arange(count))
    return {"cell": cell.id, "instance": indices, "agents": cell.agents, "goods": cell.goods}


def _from_arrays(batch: Batch) -> dict[str, pa.Array]:
    fits = batch.values.max(axis=(1, 2), initial=0) <= _INT64_MAX
    columns = {}
    for name, array in ("values", batch.values), ("segment_values", batch.segment_values):
        if array is not None and fits.all():
            columns[name] = nested_column(array.astype(np.int64, copy=False))
        elif array is not None:
            small = array.copy()
            small[~fits] = 0
            columns[name] = nested_column(small.astype(np.int64), fits)
            columns[f"exact_{name}"] = nested_column(array, ~fits)
    return columns


def _from_instances(batch: Batch) -> dict[str, pa.Array]:
    rows = [_instance_row(batch.instance(row)) for row in range(len(batch))]
    return {name: _column([row[name] for row in rows], INSTANCES, name) for name in rows[0]}


def _instance_row(instance: Instance) -> dict[str, Any]:
    values = instance.values
    fits = all(value.denominator == 1 and value <= _INT64_MAX for row in values for value in row)
    densities = [
        {
            "agent": agent,
            "good": good,
            "heights": list(map(number_to_text, density.heights)),
            "breakpoints": list(map(number_to_text, density.breakpoints)),
        }
        for agent, row in enumerate(instance.densities)
        for good, density in enumerate(row)
        if density
    ]
    agents, goods = names_of(instance) or (None, None)
    return {
        "values": [list(map(int, row)) for row in values] if fits else None,
        "exact_values": None if fits else [list(map(number_to_text, row)) for row in values],
        "densities": densities or None,
        "agent_names": agents,
        "good_names": goods,
    }


def _on_grid(outcome: Outcome, batch: Batch) -> np.ndarray:
    """Where whole ticks say all there is to say. Of a cake, they would not say which part."""
    return (outcome.ticks > 0) & all(len(ends) == 2 for ends in batch.edges)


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
