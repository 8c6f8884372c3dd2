"""`subdiv replay`: show the instance and allocations behind stored rows."""

import argparse
from typing import TYPE_CHECKING

from pipeline.cli.main import DONE, FAILED
from subdiv.text.terminal import printable, show, tell

if TYPE_CHECKING:
    from pipeline.cell import Cell
    from pipeline.plugins import Plugins
    from pipeline.store import Run
    from pipeline.worker.replay import ReplayedRow
    from subdiv.model.instance import Instance
    from subdiv.notions.catalogue import Notion

_ORIGINS = {"generator": "generated again", "saved": "read from the run's saved instances"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run_folder", metavar="RUN", help="the folder or URI of a run")
    parser.add_argument(
        "--cell", help="the row's `cell`, or the start of it; not needed if the run has only one"
    )
    parser.add_argument(
        "--instance", type=int, required=True, metavar="INDEX", help="the row's `instance`, from 0"
    )
    parser.add_argument("--algorithm", metavar="ID", help="only this algorithm's row")
    parser.add_argument(
        "--save", metavar="FILE", help="write the instance to a .json, .yaml, .csv or .tsv file"
    )
    parser.epilog = (
        "Exits with 1 if a stored fingerprint is not confirmed. Rows of a user's own algorithm, "
        "notion or distribution are replayed by running the Python code that is stored in the run."
    )


def run(options: argparse.Namespace) -> int:
    from pipeline.cli.display.describe import describe_instance
    from pipeline.plugins import Plugins
    from pipeline.store import open_run
    from pipeline.worker.replay import find_cell, replay, stored_rows
    from subdiv.formats import write_instance

    stored = open_run(options.run_folder)
    cell = find_cell(stored, options.cell)
    rows = stored_rows(stored, cell, options.instance, options.algorithm)
    if rows[0]["fingerprint"] is None:
        tell("error", f"this row has no instance, as it failed in {rows[0]['message']}")
        return FAILED
    result = replay(stored, cell, rows)
    for problem in result.problems:
        tell("warning", problem)
    if result.instance is None:
        tell(
            "error",
            f"cannot rebuild instance {options.instance} of {cell.id}, which was not saved. "
            "The run's manifest.json lists the versions that made it",
        )
        return FAILED
    if options.save:
        write_instance(result.instance, options.save)
    show(f"Instance {options.instance} of {cell.id}, {_ORIGINS[result.origin]}\n")
    show(describe_instance(result.instance))
    plugins = Plugins.from_dict(stored.manifest.plugins or {})
    for row in result.rows:
        show("\n" + _describe_row(row, result.instance, cell, stored, plugins))
    confirmed = sum(row.confirmed for row in result.rows)
    show(f"\nFingerprints confirmed: {confirmed} of {len(result.rows)}.")
    if options.save:
        show(f"Saved the instance as {printable(options.save)}.")
    return DONE if result.confirmed else FAILED


def _describe_row(
    row: "ReplayedRow", instance: "Instance", cell: "Cell", run: "Run", plugins: "Plugins"
) -> str:
    """One row's stored facts, then its allocation, which is checked afresh."""
    import subdiv
    from pipeline.cli.display.describe import describe_allocation, describe_answer

    stored = row.stored
    facts = [f"status {stored['status']}"]
    if stored["branch"]:
        facts.append(f"branch {stored['branch']}")
    if stored["guarantee_met"] is False:
        facts.append("guarantee NOT met")
    facts.append("fingerprint confirmed" if row.confirmed else "fingerprint DIFFERS")
    lines = [printable(f"== {stored['algorithm']}: {', '.join(facts)}")]
    lines += map(printable, stored["message"].splitlines())
    if row.value is not None and row.allocation is not None:
        lines.append(describe_answer(plugins.question(stored["algorithm"]), row.value, ""))
    if not row.confirmed:
        saved = "Below is the saved allocation." if row.allocation else "No allocation was saved."
        lines.append(f"The algorithm gives another result today. {saved}")
    if row.allocation is not None:
        notions = _notions_to_show(stored["algorithm"], run, plugins)
        report = subdiv.check(
            instance,
            row.allocation,
            notions=notions,
            epsilon=cell.epsilon,
            node_budget=cell.node_budget,
        )
        lines.append(describe_allocation(instance, row.allocation, report))
    return "\n".join(lines)


def _notions_to_show(algorithm: str, run: "Run", plugins: "Plugins") -> "list[Notion]":
    """The notions that have a column, and those that the algorithm or the question promises."""
    return [*map(plugins.notion, run.notions), *plugins.algorithm(algorithm).guarantee.notions]
