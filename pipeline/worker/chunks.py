"""Work through a job in short chunks, each of which is computed and turned into tables at once.

An instance may take microseconds or minutes, so the size of a chunk follows the time that the last
one took. Where chunks are cut changes no row.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pyarrow as pa

from pipeline.generate import Failure, attempt
from pipeline.store.schema import coded
from pipeline.worker.job import Chunk, Job, NotableRow
from pipeline.worker.outcomes import outcomes_of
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

#: A chunk is at most this many times as large as the last: a few cheap instances prove little.
_FASTEST_GROWTH = 4


class Pacer:
    """Chooses the `size` of the next chunk, so that it takes about `TARGET_SECONDS`."""

    def __init__(self, seconds_each: float | None = None) -> None:
        self.size = max(1, int(TARGET_SECONDS / seconds_each)) if seconds_each else 1

    def record(self, instances: int, seconds: float) -> None:
        """Learn from a chunk that has ended. The size grows by steps, but drops at once."""
        fitting = int(instances * TARGET_SECONDS / max(seconds, 1e-9))
        largest = max(self.size, instances * _FASTEST_GROWTH)
        self.size = max(1, min(fitting, largest))


def compute(job: Job) -> Iterator[Chunk]:
    """Yield the job's rows, in the order of their instances."""
    for chunk in _chunks(job):
        yield chunk
        has_failure = any(row.status != "none_exists" for row in chunk.notable_rows)
        if job.fail_fast and has_failure:
            return


def _chunks(job: Job) -> Iterator[Chunk]:
    schema = coded(job.results_schema)
    pacer = Pacer(job.seconds_each)
    index = job.instances.start
    for drawn, search_seconds in _drawn(job):
        if isinstance(drawn, Failure):
            yield _failed_chunk(job, index, drawn, schema)
            index += 1
            continue
        done = 0
        while done < len(drawn):
            began = time.perf_counter()
            chunk = _chunk(job, drawn[done : done + pacer.size], index, schema)
            length = chunk.stop - chunk.start  # own code may have stopped short of `pacer.size`
            pacer.record(length, time.perf_counter() - began)
            if done == 0:
                chunk = replace(chunk, computing_seconds=chunk.computing_seconds + search_seconds)
            yield chunk
            done += length
            index += length


def _drawn(job: Job) -> Iterator[tuple[Batch | Failure, float]]:
    """Yield the job's instances, each batch with the seconds that a search took to find it.

    A worst-case search runs algorithms to make its instances, so that time is not overhead.
    """
    is_search = job.cell.distribution == "search"
    began = time.perf_counter()
    for drawn in attempt(job.instances, job.plugins, job.time_limit):
        seconds = time.perf_counter() - began
        yield drawn, seconds if is_search else 0.0
        began = time.perf_counter()


def _chunk(job: Job, batch: Batch, start: int, schema: pa.Schema) -> Chunk:
    began = time.perf_counter()
    done = outcomes_of(job, batch, start, patience=TARGET_SECONDS)
    computing_seconds = time.perf_counter() - began
    results = result_table(job, done, schema)
    notable = tuple(
        _notable(row, batch.instance(row["instance"] - start)) for row in notable_rows(results)
    )
    instances = instance_table(job, done) if job.save_instances else None
    allocations = allocation_table(job, done) if job.save_instances else None
    stop = start + done.length
    return Chunk(start, stop, results, instances, allocations, notable, computing_seconds)


def _failed_chunk(job: Job, index: int, failure: Failure, schema: pa.Schema) -> Chunk:
    """Return the rows of one instance that a user's distribution failed to give."""
    results = failure_table(job, index, failure, schema)
    notable = tuple(_notable(row, None) for row in notable_rows(results))
    instances, allocations = blank_tables(job, index) if job.save_instances else (None, None)
    return Chunk(index, index + 1, results, instances, allocations, notable, 0.0)


def _notable(row: dict[str, Any], instance: Instance | None) -> NotableRow:
    return NotableRow(row["instance"], row["algorithm"], row["status"], row["message"], instance)
