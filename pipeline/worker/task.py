"""What a worker does with a shard: compute it, write it, and return a few numbers."""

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
from pipeline.store.faults import SWEEP_PATIENCE, StorageError, on_outage
from pipeline.store.ledger import WITHDRAWN, record_first_failure
from pipeline.store.location import Location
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
from pipeline.store.tally import VIOLATION, Example, Tallies, Tally, add_tallies, tally_rows
from pipeline.worker import Chunk, Job, NotableRow, compute
from pipeline.worker.warmup import ANNEALING, PARETO_STEP, TIMING, load_kernels
from subdiv.errors import InputError
from subdiv.formats.writing import instance_to_json
from subdiv.model.instance import Instance
from subdiv.own.entries import SECONDS

#: Instance files that one shard saves for each cell, algorithm and kind. Replay gives the others.
MOST_FILES, _MOST_FILES_OF_FAILED_WORK = 100, 3
_MOST_SHOWN_VALUES, _LONGEST_TEXT = 400, 4000


@dataclass(frozen=True)
class Task:
    """A shard, with all that a worker needs to compute and store it."""

    shard: Shard
    #: One for each part of the shard's work.
    jobs: tuple[Job, ...]
    output: str
    #: For each cell that reads files, by its id: the digest that the driver found for them.
    data_digests: dict[str, str]
    #: The driver has yet to show a failure.
    must_alert: bool
    #: The task runs in another process than the driver, which is to show what it has to say.
    is_remote: bool = False


@dataclass(frozen=True)
class Receipt:
    """What the driver learns of a task that has ended."""

    #: For each job.
    seconds: tuple[float, ...] = ()
    #: The part of all those seconds that went into shares, algorithms and checks.
    kernel_seconds: float = 0.0
    first_failure: Example | None = None
    #: False if `fail_fast` ended the shard, or another driver withdrew it.
    is_stored: bool = True
    #: By the user's own code.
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
        shard, location = task.shard, _location(task.output)
        _warm_up(task)
        drafts = {
            table: stack.enter_context(location.draft(shard.file(table), DRAFTS))
            for table in shard.tables
        }
        receipt = _ShardWriter(task, location).fill(drafts)
        if receipt.is_stored and not all(
            _publish(location, draft, shard.file(table)) for table, draft in drafts.items()
        ):
            return Receipt(is_stored=False)
    return replace(receipt, printed=take_printed(), outage=outages[0] if outages else "")


class _ShardWriter:
    def __init__(self, task: Task, location: Location):
        self._task, self._location = task, location
        self._writers: dict[str, schema.TableWriter] = {}
        self._rows = 0
        self._tallies: Tallies = {}
        self._notable: Counter[tuple[str, str, str]] = Counter()
        self._kernel_seconds = 0.0
        self._first_failure: Example | None = None

    def fill(self, drafts: dict[str, Path]) -> Receipt:
        task, seconds = self._task, []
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
                writer.add_metadata(footer(task.shard, table, self._tallies))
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
        self._kernel_seconds += chunk.kernel_seconds
        cell = work.instances.cell.id
        for table in {table for table, _ in work.outputs}:
            rows = _wanted_rows(getattr(chunk, table), work, table)
            self._writers[table].write(rows)
            self._rows += rows.num_rows
            if table == RESULTS:
                for algorithm, tally in tally_rows(rows, job.notions, job.metrics):
                    add_tallies(self._tallies, {(cell, algorithm): tally})
        for row in chunk.findings:
            if (RESULTS, row.algorithm) in work.outputs:
                self._keep(cell, row)

    def _keep(self, cell: str, row: NotableRow) -> None:
        """Save the row's instance and list it in the footer, unless enough of its kind are."""
        kind = VIOLATION if row.status == "ok" else row.status
        self._notable[cell, row.algorithm, kind] += 1
        most = _MOST_FILES_OF_FAILED_WORK if kind in schema.FAILED_STATUSES else MOST_FILES
        if self._notable[cell, row.algorithm, kind] > most:
            return
        example = Example(cell, int(row.index), row.algorithm, kind, row.message[:_LONGEST_TEXT])
        if row.instance is not None:
            file = f"findings/{kind}-{in_file_name(row.algorithm)}-{cell}-{row.index}.json"
            self._location.write(file, instance_to_json(row.instance).encode())
            example = replace(example, instance=_as_text(row.instance), file=file)
        add_tallies(self._tallies, {(cell, row.algorithm): Tally(examples=[example])})
        if example.is_failure and not self._first_failure:
            self._first_failure = example
            if self._task.must_alert:
                # All workers write this one name. If that fails, the receipt still tells.
                with contextlib.suppress(StorageError):
                    record_first_failure(self._location.impatient(), example)


def _require_data(job: Job, digest: str | None) -> None:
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
    """Pay a new worker's one-off costs now, or the scheduler would take them for a cell's."""
    steps = {PARETO_STEP for job in task.jobs if job.cell.pareto != "skip"}
    steps |= {TIMING for job in task.jobs if SECONDS in job.metrics}
    steps |= {ANNEALING for job in task.jobs if job.cell.distribution == "search"}
    load_kernels({name for job in task.jobs for name in job.algorithms} | steps)
    pa.array([0])  # Arrow's first conversion imports pandas


def _wanted_rows(rows: pa.Table, work: Work, table: str) -> pa.Table:
    """An algorithm may run only for its allocations, its results being stored already."""
    names = work.algorithms(table)
    if table == INSTANCES or len(names) == len(work.algorithms(*TABLES)):
        return rows
    return rows.filter(pc.is_in(rows["algorithm"].cast(pa.string()), pa.array(names)))


def _publish(location: Location, draft: Path, file: str) -> bool:
    """See `pipeline.store.ledger`: this worker's driver may be dead, and another at work."""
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
    """A line for each agent, with d after each good that she can divide. Empty if too large."""
    if sum(map(len, instance.values)) > _MOST_SHOWN_VALUES:
        return ""
    rows = [
        [f"{value}{'d' if can else ' '}" for value, can in zip(values, flags, strict=True)]
        for values, flags in zip(instance.values, instance.divisible, strict=True)
    ]
    width = max((len(entry) for row in rows for entry in row), default=0)
    text = "\n".join(" ".join(entry.rjust(width) for entry in row).rstrip() for row in rows)
    text += "\n(Some are cakes, whose densities are in the file.)" * instance.has_cakes
    return text if len(text) <= _LONGEST_TEXT else ""
