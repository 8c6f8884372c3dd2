"""`subdiv check`: audit anyone's allocation of an instance."""

import argparse
from pathlib import Path
from typing import Any

from pipeline.cli.instance_options import (
    add_instance_arguments,
    check_plot_option,
    open_instance,
    precision,
    tell_notes,
)
from pipeline.cli.main import DONE, FAILED
from pipeline.cli.notion_options import add_notion_argument, open_notions
from subdiv.text.terminal import show, tell

_WITNESSES_SHOWN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--pareto",
        action="store_true",
        help="also decide Pareto optimality, with a better allocation if there is one",
    )
    add_notion_argument(parser)
    add_instance_arguments(parser)
    parser.add_argument(
        "allocation",
        metavar="ALLOCATION",
        help="the output of `solve --json`, or a table of shares",
    )
    parser.add_argument("--allocation-sheet", metavar="NAME", help="the sheet with the shares")
    parser.epilog = "Exit codes: 0 feasible, whatever the verdicts; 1 infeasible; 2 bad input."


def run(options: argparse.Namespace) -> int:
    import subdiv
    from pipeline.cli.display.as_json import allocation_json, dumps, pareto_json
    from pipeline.cli.display.describe import describe_allocation, describe_file, describe_pareto
    from subdiv.formats.allocations import load_allocation

    notions = open_notions(options.notions).listed
    check_plot_option(options)
    loaded, notes = open_instance(options)
    instance = loaded.instance
    allocation, more_notes = load_allocation(
        options.allocation, instance, **_allocation_options(options)
    )
    tell_notes(options.allocation, more_notes)
    notes += more_notes
    report = subdiv.check(instance, allocation, notions=notions, **precision(options))
    verdict = None
    if options.pareto and report.feasible:
        verdict = subdiv.is_pareto_optimal(instance, allocation, budget=options.solver_budget)
    if options.json:
        document = allocation_json(instance, allocation, report)
        if verdict is not None:
            document |= pareto_json(instance, verdict)
        show(dumps(document | {"notes": notes}))
    else:
        show(describe_file(options.file, loaded) + "\n")
        show(describe_allocation(instance, allocation, report, witnesses=_WITNESSES_SHOWN))
        if verdict is not None:
            show("\n" + describe_pareto(instance, report, verdict))
    if options.plot is not None and not report.feasible:
        tell("warning", f"the allocation is infeasible, so {options.plot} was not drawn")
    elif options.plot is not None:
        from pipeline.cli.display.plot import plot_allocation

        plot_allocation(instance, allocation, report, options.plot, Path(options.allocation).name)
        tell("note", f"drew {options.plot}")
    return DONE if report.feasible else FAILED


def _allocation_options(options: argparse.Namespace) -> dict[str, Any]:
    """The reading options that hold for the allocation's file too.

    A row or column that is given by name is taken over. One that is given by number is not, as
    numbers count within the instance's file.
    """
    agent_column = (options.agent_column or "").strip()
    return {
        "encoding": options.encoding,
        "decimal": options.decimal,
        "orientation": options.orientation,
        "sheet": options.allocation_sheet,
        "agent_column": agent_column if agent_column and not _is_number(agent_column) else None,
        "skip_columns": _names_among(options.skip_columns),
        "skip_rows": _names_among(options.skip_rows),
    }


def _names_among(lists: list[str]) -> list[str]:
    items = (item.strip() for text in lists for item in text.split(","))
    return [item for item in items if not _is_number(item)]


def _is_number(item: str) -> bool:
    """Whether it is a number, or a range such as 2-4."""
    return item.replace("-", "").isdigit()
