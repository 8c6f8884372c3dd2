"""What a worker does with a shard: compute it, write it, and return a few numbers.

Rows never pass through the driver. The worker writes each table of the shard to a draft file, with
the counts of its rows in the footer, and publishes the files only when they are complete. So a
worker that is killed leaves no partial shard. A task may run twice, as after a lost node, and must
then still store each row once.
"""

import contextlib
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from pipeline.generate import data_digest
from pipeline.plugins.supervisor import keep_printed, take_printed
from pipeline.store import schema
from pipeline.store.counts import (
    VIOLATION,
    CountsByPair,
    Example,
    RowCounts,
    add_counts,
    count_rows,
)
from pipeline.store.faults import SWEEP_PATIENCE, StorageError, on_outage
from pipeline.store.location import Location
from pipeline.store.notes import WITHDRAWN, record_first_failure
from pipeline.store.replacement import in_file_name
from pipeline.store.shards import (
    DRAFTS,
    INSTANCES,
    RESULTS,
    TABLES,
    Shard,
    Work,
    footer,
    schema_of,
)
from pipeline.worker import Chunk, Job, NotableRow, compute
from pipeline.worker.warmup import ANNEALING, PARETO_STEP, TIMING, load_loops
from subdiv.errors import InputError
from subdiv.formats.writing import instance_to_json
from subdiv.model.instance import Instance
from subdiv.own.entries import SECONDS

#: Instance files that one shard saves for each cell, algorithm and kind. Replay gives the others.
_MOST_FILES = 100
_MOST_FILES_OF_FAILED_WORK = 3
#: Limits on what the footer holds of an instance and of a message.
_MOST_SHOWN_VALUES = 400
_LONGEST_TEXT = 4000


@dataclass(frozen=True)
class Task:
    """A shard, with all that a worker needs to compute and store it."""

    shard: Shard
    #: One for each part of the shard's work.
    jobs: tuple[Job, ...]
    #: The run's folder or address.
    output: str
    #: For each cell that reads files, by its id: the digest that the driver found for them.
    data_digests: dict[str, str]
    #: The driver has shown no failure yet, so the first is to be recorded at once for it to find.
    must_alert: bool
    #: The task runs outside the driver's process, so prints and warnings go into the receipt.
    is_remote: bool = False


@dataclass(frozen=True)
class Receipt:
    """What the driver learns of a task that has ended."""

    #: How long each job took.
    seconds: tuple[float, ...] = ()
    #: The part of all those seconds that went into shares, algorithms and checks.
    computing_seconds: float = 0.0
    first_failure: Example | None = None
    #: False if `fail_fast` ended the shard, or another driver withdrew it.
    is_stored: bool = True
    #: What the user's own code printed.
    printed: str = ""
    #: The first warning of an outage that the worker waited out.
    outage: str = ""


def run_task(task: Task) -> Receipt:
    """Compute a shard and publish its files. Safe to run twice, also at the same time."""
    outages: list[str] = []
    with contextlib.ExitStack() as stack:
        if task.is_remote:
            keep_printed()
            stack.enter_context(on_outage(outages.append))
        shard = task.shard
        location = _location(task.output)
        _warm_up(task)
        drafts = {}
        for table in shard.tables:
            drafts[table] = stack.enter_context(location.draft(shard.file(table), DRAFTS))
        receipt = _ShardWriter(task, location).fill(drafts)
        if receipt.is_stored:
            for table, draft in drafts.items():
                if not _publish(location, draft, shard.file(table)):
                    return Receipt(is_stored=False)
    return replace(receipt, printed=take_printed(), outage=outages[0] if outages else "")


class _ShardWriter:
    """Computes the rows of one task, and writes them to its draft files."""

    def __init__(self, task: Task, location: Location):
        self._task = task
        self._location = location
        self._writers: dict[str, schema.TableWriter] = {}
        self._rows = 0
        self._counts: CountsByPair = {}
        #: The notable rows so far, by cell, algorithm and kind.
        self._notable: Counter[tuple[str, str, str]] = Counter()
        self._kernel_seconds = 0.0
        self._first_failure: Example | None = None

    def fill(self, drafts: dict[str, Path]) -> Receipt:
        """Write each table to its draft. The receipt says whether they are to be published."""
        task = self._task
        seconds = []
        with self._open(drafts):
            for work, job in zip(task.shard.work, task.jobs, strict=True):
                _require_data(job, task.data_digests.get(job.cell.id))
                started = time.perf_counter()
                for chunk in _chunks(job):
                    self._store(work, job, chunk)
                    if job.fail_fast and self._first_failure:
                        return Receipt(first_failure=self._first_failure, is_stored=False)
                seconds.append(time.perf_counter() - started)
            if self._rows != task.shard.rows:
                raise RuntimeError(f"computed {self._rows} rows instead of {task.shard.rows}")
            for table, writer in self._writers.items():
                writer.add_metadata(footer(task.shard, table, self._counts))
        return Receipt(tuple(seconds), self._kernel_seconds, self._first_failure)

    @contextlib.contextmanager
    def _open(self, drafts: dict[str, Path]) -> Iterator[None]:
        with self._location.explaining_errors(), contextlib.ExitStack() as stack:
            for table, draft in drafts.items():
                sink = stack.enter_context(pa.OSFile(str(draft), "wb"))
                columns = schema_of(table, self._task.jobs[0].results_schema)
                self._writers[table] = stack.enter_context(schema.TableWriter(sink, columns))
            yield

    def _store(self, work: Work, job: Job, chunk: Chunk) -> None:
        self._kernel_seconds += chunk.computing_seconds
        cell = work.instances.cell.id
        for table in {table for table, _ in work.outputs}:
            rows = _wanted_rows(getattr(chunk, table), work, table)
            self._writers[table].write(rows)
            self._rows += rows.num_rows
            if table == RESULTS:
                for algorithm, counts in count_rows(rows, job.notions, job.metrics):
                    add_counts(self._counts, {(cell, algorithm): counts})
        for row in chunk.notable_rows:
            if (RESULTS, row.algorithm) in work.outputs:
                self._keep(cell, row)

    def _keep(self, cell: str, row: NotableRow) -> None:
        """Save a notable row's instance and list it in the footer, up to the limit for its kind."""
        kind = VIOLATION if row.status == "ok" else row.status
        self._notable[cell, row.algorithm, kind] += 1
        most = _MOST_FILES_OF_FAILED_WORK if kind in schema.FAILED_STATUSES else _MOST_FILES
        if self._notable[cell, row.algorithm, kind] > most:
            return
        example = Example(cell, int(row.index), row.algorithm, kind, row.message[:_LONGEST_TEXT])
        if row.instance is not None:
            file = f"findings/{kind}-{in_file_name(row.algorithm)}-{cell}-{row.index}.json"
            self._location.write(file, instance_to_json(row.instance).encode())
            example = replace(example, instance=_as_text(row.instance), file=file)
        add_counts(self._counts, {(cell, row.algorithm): RowCounts(examples=[example])})
        if example.is_failure and not self._first_failure:
            self._first_failure = example
            if self._task.must_alert:
                # All workers write this one name. If that fails, the receipt still tells.
                with contextlib.suppress(StorageError):
                    record_first_failure(self._location.impatient(), example)


def _require_data(job: Job, digest: str | None) -> None:
    """Refuse to go on if a cell's files differ from those that the driver has planned for."""
    if digest and digest != data_digest(job.cell):
        raise InputError(
            f"the data in {job.cell.parameters['path']} has changed since the sweep began, or a "
            "worker sees other files there"
        )


def _chunks(job: Job) -> Iterator[Chunk]:
    try:
        yield from compute(job)
    except StorageError:
        raise
    except OSError as error:  # which would otherwise pass for a fault of the run folder
        raise RuntimeError(f"cannot compute {job.cell.id}: {error}") from error


def _warm_up(task: Task) -> None:
    """Pay a new worker's one-off costs first, or the scheduler would take them for a cell's."""
    needs: set[str] = set()
    for job in task.jobs:
        needs.update(job.algorithms)
        if job.cell.pareto != "skip":
            needs.add(PARETO_STEP)
        if SECONDS in job.metrics:
            needs.add(TIMING)
        if job.cell.distribution == "search":
            needs.add(ANNEALING)
    load_loops(needs)
    pa.array([0])  # Arrow's first conversion imports pandas


def _wanted_rows(rows: pa.Table, work: Work, table: str) -> pa.Table:
    """Keep the rows that this table lacks.

    An algorithm may have run only for its allocations, while its results are stored already.
    """
    names = work.algorithms(table)
    if table == INSTANCES or len(names) == len(work.algorithms(*TABLES)):
        return rows
    return rows.filter(pc.is_in(rows["algorithm"].cast(pa.string()), pa.array(names)))


def _publish(location: Location, draft: Path, file: str) -> bool:
    """Publish a draft, and return False if its shard has been withdrawn.

    This worker's driver may be dead, and another may have withdrawn the shard to compute its rows
    anew. That can happen at any moment, so the mark is read both before and after. See
    `pipeline.store.ledger`.
    """
    if WITHDRAWN.has(location, file):
        return False
    if not location.exists(file):
        location.publish(draft, file)
    if WITHDRAWN.has(location, file):
        location.delete(file)
        return False
    return True


@cache
def _location(output: str) -> Location:
    return Location(output, SWEEP_PATIENCE)


def _as_text(instance: Instance) -> str:
    """Write a line for each agent, with d where she can divide. Return "" if that is too long."""
    if sum(map(len, instance.values)) > _MOST_SHOWN_VALUES:
        return ""
    table = [
        [f"{value}d" if flag else f"{value} " for value, flag in zip(values, flags, strict=True)]
        for values, flags in zip(instance.values, instance.divisible, strict=True)
    ]
    width = max((len(entry) for entries in table for entry in entries), default=0)
    lines = [" ".join(entry.rjust(width) for entry in entries).rstrip() for entries in table]
    if instance.has_cakes:
        lines.append("(Some are cakes, whose densities are in the file.)")
    text = "\n".join(lines)
    return text if len(text) <= _LONGEST_TEXT else ""
