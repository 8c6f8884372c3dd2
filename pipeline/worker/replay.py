"""Rebuild the instance and allocations behind stored rows, and confirm their fingerprints.

A run need not save its instances, since the generator gives them again. But today's generator, data
or algorithms may differ from those of the run. A row's fingerprint covers its instance and its
allocation, so one that matches shows that both are the right ones. A generated instance is handed
out only if some stored row confirms it. Otherwise the saved instance is used, if there is one.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from pipeline.cell import Cell, CellRange, distinctions
from pipeline.generate import generate
from pipeline.generate.saved import find_saved
from pipeline.plugins import Plugins
from pipeline.store.run import Run
from pipeline.store.schema import number_from_text
from pipeline.store.shards import ALLOCATIONS, INSTANCES
from pipeline.worker.job import Job
from pipeline.worker.outcomes import outcomes_of
from subdiv.engine.outcome import Outcome
from subdiv.errors import InputError
from subdiv.model.allocation import Allocation
from subdiv.model.answers import NONE_EXISTS
from subdiv.model.batch import Batch
from subdiv.model.instance import Instance
from subdiv.text.phrases import unknown
from subdiv.text.terminal import printable

Row = dict[str, Any]

_MOST_CELLS_LISTED = 20


@dataclass(frozen=True)
class ReplayedRow:
    """A stored row, and what its algorithm gives today."""

    stored: Row
    #: Whether today's result has the stored fingerprint, and is the same answer to a question.
    confirmed: bool
    #: Today's if confirmed, and otherwise the saved one. None if there is neither.
    allocation: Allocation | None
    #: A question's number, exactly. None unless the row is confirmed.
    value: Fraction | None = None


@dataclass(frozen=True)
class Replay:
    """One instance of a run, with some of its rows."""

    #: None if nothing shows what the instance was. `problems` then says why.
    instance: Instance | None
    #: "generator" or "saved".
    origin: str
    rows: tuple[ReplayedRow, ...]
    problems: tuple[str, ...] = ()

    @property
    def confirmed(self) -> bool:
        return self.instance is not None and all(row.confirmed for row in self.rows)


def find_cell(run: Run, name: str | None) -> Cell:
    """Return the cell with this id, or the only one whose id starts with it."""
    if name in run.cells:
        return run.cells[name]
    matches = [cell_id for cell_id in run.cells if cell_id.startswith(name or "")]
    if len(matches) == 1:
        return run.cells[matches[0]]
    choices = matches or list(run.cells)
    settings = distinctions({cell_id: run.cells[cell_id] for cell_id in choices})
    lines = [f"{cell_id}  {printable(settings[cell_id])}" for cell_id in choices]
    listed = "".join(f"\n  {line.rstrip()}" for line in lines[:_MOST_CELLS_LISTED])
    if len(choices) > _MOST_CELLS_LISTED:
        listed += f"\n  and {len(choices) - _MOST_CELLS_LISTED} more: see `subdiv status --cells`"
    problem = f"{len(matches)} cells fit" if matches else f"this run has no cell {name!r}"
    raise InputError(f"{problem}. Give --cell one of:{listed}")


def stored_rows(run: Run, cell: Cell, index: int, algorithm: str | None = None) -> list[Row]:
    """Return an instance's rows of results in the plan's order, or only that of one algorithm."""
    planned = run.planned[cell.id]
    if algorithm is not None and algorithm not in planned.algorithms:
        without_spaces = algorithm.replace(" ", "")
        if without_spaces not in planned.algorithms:
            raise unknown("algorithm of this cell", algorithm, planned.algorithms)
        algorithm = without_spaces
    if not 0 <= index < planned.instances:
        raise InputError(f"{cell.id} has instances 0 to {planned.instances - 1}, not {index}")
    rows = {row["algorithm"]: row for row in run.rows_of(cell.id, index)}
    wanted = [
        rows[name] for name in planned.algorithms if name in rows and algorithm in (None, name)
    ]
    if not wanted:
        raise InputError(f"instance {index} of {cell.id} has no such row yet: resume the sweep")
    return wanted


def replay(run: Run, cell: Cell, rows: list[Row]) -> Replay:
    """Try the generator, and then the saved instance, until one gives the stored fingerprints."""
    index = rows[0]["instance"]
    plugins = Plugins.from_dict(run.manifest.plugins or {})
    time_limit = run.config.get("time_limit") or Job.time_limit
    job = Job(CellRange(cell, index, index + 1), (), plugins=plugins, time_limit=time_limit)
    problems: list[str] = []
    for origin, batch in _candidates(run, job, problems):
        replayed = _compare(job, batch, rows)
        confirmed = any(row.confirmed for row in replayed)
        if confirmed or origin == "saved" or _others_confirm(run, job, batch):
            filled = tuple(_with_saved_allocation(run, job, row) for row in replayed)
            return Replay(batch.instance(0), origin, filled, tuple(problems))
        problems.append(
            "today's generator and algorithms give none of the stored fingerprints: "
            "the code, the data or NumPy's random streams have changed"
        )
    unconfirmed = tuple(ReplayedRow(row, False, None) for row in rows)
    return Replay(None, "generator", unconfirmed, tuple(problems))


def _candidates(run: Run, job: Job, problems: list[str]) -> Iterator[tuple[str, Batch]]:
    """Yield the generated instance and then the saved one, each after its origin, if they exist."""
    index = job.instances.start
    try:
        (generated,) = generate(job.cell, index, index + 1, job.plugins, job.time_limit)
    except InputError as error:
        problems.append(f"the generator gives no instance: {error}")
    else:
        yield "generator", generated
    files = run.files_with(job.cell.id, index, INSTANCES)
    if draft := find_saved(run.filesystem, files, job.cell.id, index):
        yield "saved", draft.batch()


def _compare(job: Job, batch: Batch, rows: list[Row]) -> list[ReplayedRow]:
    """Run the algorithms of these rows on the one instance in `batch`, and compare the results."""
    job = replace(job, algorithms=tuple(row["algorithm"] for row in rows))
    outcomes = outcomes_of(job, batch, job.instances.start).outcomes
    replayed = []
    for row in rows:
        outcome = outcomes[row["algorithm"]]
        if _confirms(outcome, row):
            replayed.append(ReplayedRow(row, True, outcome.allocation(0), outcome.values.get(0)))
        else:
            replayed.append(ReplayedRow(row, False, None))
    return replayed


def _confirms(outcome: Outcome, row: Row) -> bool:
    if int(outcome.fingerprints()[0]) != row["fingerprint"]:
        return False
    # A fingerprint covers neither whether a "no" was left undecided, nor a question's number.
    if row["status"] == "none_exists" and outcome.status[0] != NONE_EXISTS:
        return False
    if 0 in outcome.values and row["value"] is not None:
        return math.isclose(outcome.columns["value"][0], row["value"], rel_tol=1e-12)
    return True


def _others_confirm(run: Run, job: Job, batch: Batch) -> bool:
    """Whether another row shows that the instance is right, so that only a result differs."""
    rows = stored_rows(run, job.cell, job.instances.start)
    # A call that failed then may succeed now. Its fingerprint is that of the bare instance.
    if int(Outcome.empty(batch).fingerprints()[0]) in [row["fingerprint"] for row in rows]:
        return True
    return any(_compare(job, batch, [row])[0].confirmed for row in rows)


def _with_saved_allocation(run: Run, job: Job, row: ReplayedRow) -> ReplayedRow:
    """Give a row that is not confirmed the allocation that the run has saved for it, if any."""
    if not row.confirmed:
        for saved in run.rows_of(job.cell.id, job.instances.start, ALLOCATIONS):
            if saved["algorithm"] == row.stored["algorithm"]:
                return replace(row, allocation=read_allocation_row(saved, job.cell))
    return row


def read_allocation_row(row: Row, cell: Cell) -> Allocation | None:
    """Read the allocation in a row of the table of allocations. None if it has none."""
    if row["held"] is not None:
        return Allocation([[Fraction(part, row["ticks"]) for part in held] for held in row["held"]])
    if row["intervals"] is None:
        return None
    pieces: list[list[list[Any]]] = [[[] for _ in range(cell.goods)] for _ in range(cell.agents)]
    for interval in row["intervals"]:
        ends = number_from_text(interval["start"]), number_from_text(interval["stop"])
        pieces[interval["agent"]][interval["good"]].append(ends)
    return Allocation.from_intervals(pieces)
