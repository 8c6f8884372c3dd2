"""Work through a job in short chunks. Where they are cut changes no row."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pyarrow as pa

from pipeline.generate import Failure, attempt
from pipeline.store.schema import coded
from pipeline.worker.evaluation import evaluate
from pipeline.worker.job import Chunk, Job, NotableRow
from pipeline.worker.tables import (
    allocation_table,
    blank_tables,
    failure_table,
    instance_table,
    notable_rows,
    result_table,
)
from subdiv.model.batch import Batch
from subdiv.model.instance import Instance

#: A chunk should end this soon, whatever its instances cost.
TARGET_SECONDS = 0.2

_FASTEST_GROWTH = 4


class Pacer:
    """How many instances to take next. It grows by steps: a few cheap instances prove little."""

    def __init__(self, seconds_each: float | None = None) -> None:
        self.size = max(1, int(TARGET_SECONDS / seconds_each)) if seconds_each else 1

    def record(self, instances: int, seconds: float) -> None:
        fitting = int(instances * TARGET_SECONDS / max(seconds, 1e-9))
        self.size = max(1, min(fitting, max(self.size, instances * _FASTEST_GROWTH)))


def compute(job: Job) -> Iterator[Chunk]:
    """The job's rows in the order of their instances."""
    for chunk in _chunks(job):
        yield chunk
        if job.fail_fast and any(found.status != "none_exists" for found in chunk.findings):
            return


def _chunks(job: Job) -> Iterator[Chunk]:
    schema, index = coded(job.results_schema), job.instances.start
    pacer = Pacer(job.seconds_each)
    for item, seconds_in_algorithm in _drawn(job):
        if isinstance(item, Failure):
            yield _failed_chunk(job, index, item, schema)
            index += 1
            continue
        first = index
        while (offset := index - first) < len(item):
            began = time.perf_counter()
            chunk = _chunk(job, item[offset : offset + pacer.size], index, schema)
            pacer.record(chunk.stop - index, time.perf_counter() - began)
            index = chunk.stop
            yield replace(chunk, kernel_seconds=chunk.kernel_seconds + seconds_in_algorithm)
            seconds_in_algorithm = 0.0


def _drawn(job: Job) -> Iterator[tuple[Batch | Failure, float]]:
    """The instances, each batch with the seconds for which a search ran algorithms to find it."""
    began = time.perf_counter()
    for item in attempt(job.instances, job.plugins, job.time_limit):
        yield item, time.perf_counter() - began if job.cell.distribution == "search" else 0.0
        began = time.perf_counter()


def _chunk(job: Job, batch: Batch, start: int, schema: pa.Schema) -> Chunk:
    began = time.perf_counter()
    done = evaluate(job, batch, start, TARGET_SECONDS)
    kernel_seconds = time.perf_counter() - began
    results = result_table(job, done, schema)
    findings = tuple(
        _finding(row, batch.instance(row["instance"] - start)) for row in notable_rows(results)
    )
    instances = instance_table(job, done) if job.save_instances else None
    allocations = allocation_table(job, done) if job.save_instances else None
    stop = start + done.length
    return Chunk(start, stop, results, instances, allocations, findings, kernel_seconds)


def _failed_chunk(job: Job, index: int, failure: Failure, schema: pa.Schema) -> Chunk:
    results = failure_table(job, index, failure, schema)
    findings = tuple(_finding(row, None) for row in notable_rows(results))
    instances, allocations = blank_tables(job, index) if job.save_instances else (None, None)
    return Chunk(index, index + 1, results, instances, allocations, findings, 0.0)


def _finding(row: dict[str, Any], instance: Instance | None) -> NotableRow:
    return NotableRow(row["instance"], row["algorithm"], row["status"], row["message"], instance)
