"""What `subdiv status` says: how far a run has come, and what failed in it.

It takes no lease, writes nothing, and reads the footers of files but no rows.
"""

import shlex
from collections.abc import Iterator

from pipeline.driver import summary
from pipeline.driver.backlog import missing_rows
from pipeline.store import Run
from pipeline.store.lease import holders
from pipeline.store.manifest import CONFIG, MANIFEST
from pipeline.store.notes import has_ended_early, read_first_failure
from pipeline.store.replacement import read_replacements
from subdiv.text.numbers import byte_size, percent
from subdiv.text.phrases import counted

_MOST_LISTED = 10


def describe_status(run: Run, all_cells: bool = False) -> Iterator[str]:
    """The lines of `subdiv status`."""
    inventory, location = run.inventory, run.location
    missing = {
        key: missing_rows({key: planned}, inventory.coverage)
        for key, planned in run.planned.items()
    }
    drivers = [holder for holder in holders(location) if holder.seems_alive()]
    replacing = sorted(read_replacements(location))
    is_complete = not any(missing.values()) and not replacing
    has_ended = not is_complete and has_ended_early(location, run.manifest, sum(missing.values()))
    if drivers:
        state = f"running ({drivers[0]})"
    elif is_complete:
        state = "complete"
    elif has_ended:
        state = "ended at its first hit (until_found)"
    else:
        state = "incomplete, and no sweep is running"
    yield f"{location.label}: {state}."
    yield from _describe_progress(run, missing, all_cells)

    asked = [name for name in run.config.get("algorithms") or () if isinstance(name, str)]
    if totals := summary.by_algorithm(inventory.counts, asked + run.algorithms):
        yield f"\n{summary.summary_table(totals, run.manifest)}\n"
        yield from summary.describe_outcome(totals, location, run.manifest)
    first = None if summary.failures_in(inventory.counts) else read_first_failure(location)
    if first:
        yield f"In an unfinished shard, {summary.describe_example(first, location)}"
    for file, reason in inventory.damaged.items():
        yield f"Damaged: {location.show(file)} {reason}."
    if replacing:
        yield f"The rows of {', '.join(replacing)} are being replaced."
    if drivers:
        return
    if has_ended and not inventory.damaged:
        yield "For the other rows, run the same search without until_found."
    elif not is_complete or inventory.damaged:
        yield from _describe_resuming(run)


def has_trouble(run: Run) -> bool:
    """Whether the run holds a violation, a failed row or a damaged file."""
    return bool(summary.failures_in(run.inventory.counts) or run.inventory.damaged)


def _describe_progress(run: Run, missing: dict[str, int], all_cells: bool) -> Iterator[str]:
    """The rows that are stored, in all and by cell. `missing` has the rows that each cell lacks."""
    total = sum(planned.rows for planned in run.planned.values())
    done = total - sum(missing.values())
    unfinished = [key for key, rows in missing.items() if rows]
    yield (
        f"{done:,} of {counted(total, 'row')} ({percent(done, total)}), "
        f"{len(missing) - len(unfinished):,} of {counted(len(missing), 'cell')} complete, "
        f"{byte_size(run.inventory.size)}."
    )
    listed = list(missing) if all_cells else unfinished[:_MOST_LISTED]
    if listed:
        figures = {key: _figures(run.planned[key].rows, missing[key]) for key in listed}
        yield "\n" + summary.cell_table(run.cells, ["rows", "planned", "done"], figures)
    if len(unfinished) > len(listed):
        yield f"... and {len(unfinished) - len(listed):,} more unfinished. --cells lists all."


def _figures(planned: int, missing: int) -> list[str]:
    return [f"{planned - missing:,}", f"{planned:,}", percent(planned - missing, planned)]


def _describe_resuming(run: Run) -> Iterator[str]:
    advice = "To resume, run the same sweep again"
    if run.location.is_local:
        advice += f", or: subdiv sweep {shlex.quote(f'experiment={run.location.show(CONFIG)}')}"
    yield advice
    if run.earlier_configs():
        yield f"That repeats the latest sweep. {MANIFEST} has the earlier ones, under history."
