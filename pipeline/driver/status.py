"""How far a run has come, and what failed in it. Reads only, and no rows."""

import shlex
from collections.abc import Iterator

from pipeline.driver import summary
from pipeline.driver.backlog import missing_rows
from pipeline.store import Run
from pipeline.store.lease import holders
from pipeline.store.ledger import read_first_failure
from pipeline.store.manifest import CONFIG, MANIFEST
from pipeline.store.replacement import read_replacements
from subdiv.text.numbers import byte_size, percent
from subdiv.text.phrases import counted

_MOST_LISTED = 10


def describe_status(run: Run, all_cells: bool = False) -> Iterator[str]:
    """The lines of `subdiv status`."""
    inventory, location = run.inventory, run.location
    missing = {key: missing_rows({key: p}, inventory.coverage) for key, p in run.planned.items()}
    total = sum(planned.rows for planned in run.planned.values())
    done = total - sum(missing.values())
    unfinished = [key for key, rows in missing.items() if rows]
    drivers = [holder for holder in holders(location) if holder.seems_alive()]
    replacing = sorted(read_replacements(location))
    state = "incomplete, and no sweep is running" if unfinished or replacing else "complete"
    yield f"{location.label}: {f'running ({drivers[0]})' if drivers else state}."
    yield (
        f"{done:,} of {counted(total, 'row')} ({percent(done, total)}), "
        f"{len(missing) - len(unfinished):,} of {counted(len(missing), 'cell')} complete, "
        f"{byte_size(inventory.size)}."
    )
    listed = list(missing) if all_cells else unfinished[:_MOST_LISTED]
    if listed:
        figures = {key: _progress(run.planned[key].rows, missing[key]) for key in listed}
        yield "\n" + summary.cell_table(run.cells, ["rows", "planned", "done"], figures)
    if len(unfinished) > len(listed):
        yield f"... and {len(unfinished) - len(listed):,} more unfinished. --cells lists all."
    asked = [name for name in run.config.get("algorithms") or () if isinstance(name, str)]
    if totals := summary.by_algorithm(inventory.counts, asked + run.algorithms):
        yield f"\n{summary.summary_table(totals, run.manifest)}\n"
        yield from summary.describe_outcome(totals, location, run.manifest)
    if not summary.failures_in(inventory.counts) and (first := read_first_failure(location)):
        yield f"In an unfinished shard, {summary.describe_example(first, location)}"
    for file, reason in inventory.damaged.items():
        yield f"Damaged: {location.show(file)} {reason}."
    if replacing:
        yield f"The rows of {', '.join(replacing)} are being replaced."
    if (unfinished or replacing or inventory.damaged) and not drivers:
        stored = f", or: subdiv sweep {shlex.quote(f'experiment={location.show(CONFIG)}')}"
        yield f"To resume, run the same sweep again{stored * location.is_local}"
        if run.earlier_configs():
            yield f"That repeats the latest sweep. {MANIFEST} has the earlier ones, under history."


def has_trouble(run: Run) -> bool:
    """Whether the run holds a violation, a failed row or a damaged file."""
    return bool(summary.failures_in(run.inventory.counts) or run.inventory.damaged)


def _progress(planned: int, missing: int) -> list[str]:
    return [f"{planned - missing:,}", f"{planned:,}", percent(planned - missing, planned)]
