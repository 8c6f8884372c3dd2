"""Before any work: what the sweep covers, what it reuses and what it has to compute."""

import shutil
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from pipeline.config import Experiment
from pipeline.driver.backlog import Backlog, missing_rows
from pipeline.driver.plan import Plan, describe_skips
from pipeline.driver.summary import cell_table
from pipeline.generate import notes_on
from pipeline.store.inventory import Coverage
from pipeline.store.location import Location
from pipeline.store.replacement import family_of, folder_of
from pipeline.store.shards import ALLOCATIONS, INSTANCES, RESULTS, Work
from subdiv.text.numbers import byte_size
from subdiv.text.phrases import counted, some_of

_MOST_LISTED_CELLS = 200
_MOST_LISTED_FILES = 10
_MOST_NOTES = 5
#: Bytes on disk for a row of each table, and for each value in it, with values up to 1,000.
_BYTES_A_ROW = {RESULTS: 50, INSTANCES: 10, ALLOCATIONS: 10}
_BYTES_A_VALUE = {RESULTS: 0.0, INSTANCES: 3.5, ALLOCATIONS: 1.2}


def describe_plan(experiment: Experiment, plan: Plan) -> Iterator[str]:
    """The size of the sweep, and what it skips or changes."""
    yield (
        f"Experiment {experiment.name}: {counted(len(plan.cells), 'cell')}, "
        f"{counted(plan.instances, 'instance')}, {counted(len(plan.algorithms), 'algorithm')}, "
        f"{counted(plan.rows, 'row')}."
    )
    yield from (f"  Skipped: {skip}." for skip in describe_skips(plan, experiment.plugins))
    for distribution, sizes in plan.resized.items():
        shown = some_of(f"{agents} x {goods}" for agents, goods in sorted(sizes))
        yield f"  {distribution} sets some sizes itself (agents x goods): {shown}."
    if plan.exhausted:
        yield f"  Covered in full, with fewer instances: {counted(len(plan.exhausted), 'cell')}."
    notes = notes_on(plan.cells.values(), experiment.plugins)
    yield from (f"  Note: {note}" for note in notes[:_MOST_NOTES])
    if len(notes) > _MOST_NOTES:
        yield f"  ... and {counted(len(notes) - _MOST_NOTES, 'more note')} on the data files."


def describe_reuse(asked: Plan, backlog: Backlog, location: Location) -> Iterator[str]:
    """What becomes of the stored rows, and why each of the others is missing."""
    if backlog.run is None:
        return
    coverage = backlog.kept
    reused = asked.rows - missing_rows(asked.planned, coverage)
    yield f"Reusing {reused:,} of these rows from {location.label}."
    for name in backlog.to_set_aside:
        if rows := _result_rows(backlog.inventory.coverage, name):
            folder = location.show(folder_of(name, backlog.run.manifest.revision))
            yield f"  Replacing {name}: its old rows ({rows:,}) go to {folder}."
    if beyond := backlog.plan.rows - asked.rows:
        yield f"  That covers {counted(beyond, 'row')} outside this sweep's cells or instances."
    if backlog.dropped_rows:
        yield (
            f"  Set aside for good: {counted(backlog.dropped_rows, 'row')} with parameters, sizes, "
            "data or a distribution that this sweep cannot run."
        )
    for file, reason in list(backlog.inventory.damaged.items())[:_MOST_LISTED_FILES]:
        yield f"  {file} {reason}: it goes to damaged/, and any rows that it leaves are redone."
    for reason, rows in _reasons(backlog).items():
        yield f"  To compute: {counted(rows, 'row')} {reason}."
    older = _result_rows(coverage) - reused
    if older > 0:
        yield (
            f"  {counted(older, 'older row')} outside this sweep's cells, algorithms or "
            "instances will stay in the run."
        )
    if backlog.mixes_columns and backlog.work:
        yield (
            "  The run's older files have no column `value`. Read its rows with open_run, as "
            "pandas would leave that column out."
        )
    before, now = backlog.manifest.versions, backlog.manifest.history[-1]["versions"]
    changed = [
        f"{package} {before[package]} to {version}"
        for package, version in now.items()
        if before.get(package, version) != version
    ]
    if changed and backlog.work:
        yield f"  Changed since the run began: {', '.join(changed)}. The manifest keeps both."


def describe_dry_run(backlog: Backlog) -> Iterator[str]:
    """A table of the cells, and the size of the work."""
    plan = backlog.plan
    figures = {
        key: [f"{count:,}" for count in (each.instances, len(each.algorithms), each.rows)]
        for key, each in list(plan.planned.items())[:_MOST_LISTED_CELLS]
    }
    yield cell_table(plan.cells, ["instances", "algorithms", "rows"], figures)
    if len(plan.cells) > _MOST_LISTED_CELLS:
        yield f"... and {counted(len(plan.cells) - _MOST_LISTED_CELLS, 'more cell')}"
    missing = sum(len(work.instances) * len(work.algorithms(RESULTS)) for work in backlog.work)
    yield (
        f"Dry run: {counted(missing, 'row')} to compute, at an estimated size of "
        f"{byte_size(_estimated_bytes(backlog))}. Nothing was written."
    )


def warn_of_space(backlog: Backlog, location: Location) -> Iterator[str]:
    """A warning if the disk looks too small."""
    if location.is_local:
        root = Path(location.root or "/")
        existing = next(folder for folder in (root, *root.parents) if folder.exists())
        free = shutil.disk_usage(existing).free
        needed = _estimated_bytes(backlog)
        if needed > free:
            yield f"Warning: this needs about {byte_size(needed)}, and {byte_size(free)} is free."


def _estimated_bytes(backlog: Backlog) -> float:
    total = 0.0
    for instances, outputs in backlog.work:
        values = instances.cell.agents * instances.cell.goods * instances.cell.segments
        for table, _ in outputs:
            total += len(instances) * (_BYTES_A_ROW[table] + _BYTES_A_VALUE[table] * values)
    return total


def _result_rows(coverage: Coverage, family: str | None = None) -> int:
    """How many rows of results are covered: of one family of algorithms, or of all."""
    return sum(
        coverage.count(series)
        for series in coverage
        if series.table == RESULTS and family in (None, family_of(series.algorithm))
    )


def _reasons(backlog: Backlog) -> Counter[str]:
    """How many rows are to be computed for each reason, which is the end of a sentence."""
    reasons: Counter[str] = Counter()
    for work in backlog.work:
        for output_table, algorithm in work.outputs:
            if output_table == RESULTS:
                reasons.update(_why_missing(backlog, work, algorithm))
            else:
                reasons[f"of {output_table}/, for save_instances"] += len(work.instances)
    return Counter({reason: rows for reason, rows in reasons.items() if rows})


def _why_missing(backlog: Backlog, work: Work, algorithm: str) -> dict[str, int]:
    """The same for one algorithm's results in some work."""
    instances = work.instances
    if family_of(algorithm) in backlog.to_recompute:
        return {f"of {family_of(algorithm)}, for replace": len(instances)}
    before = backlog.run.planned.get(instances.cell.id) if backlog.run else None
    if before is None:
        return {"in new cells": len(instances)}
    if algorithm not in before.by_algorithm:
        return {f"of the added algorithm {algorithm}": len(instances)}
    # The index up to which an earlier sweep had planned this range.
    edge = min(max(before.by_algorithm[algorithm], instances.start), instances.stop)
    return {
        "left unfinished, or lost with a file": edge - instances.start,
        "of further instances": instances.stop - edge,
    }
