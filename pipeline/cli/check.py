"""`subdiv check`: audit anyone's allocation of an instance."""

import argparse
from pathlib import Path

from pipeline.cli.instance_options import (
    add_instance_arguments,
    allocation_options,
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
    loaded, notes = open_instance(options)
    instance = loaded.instance
    allocation, more_notes = load_allocation(
        options.allocation, instance, **allocation_options(options)
    )
    notes += tell_notes(options.allocation, list(more_notes))
    report = subdiv.check(instance, allocation, notions=notions, **precision(options))
    verdict = None
    if options.pareto and report.feasible:
        verdict = subdiv.is_pareto_optimal(instance, allocation, budget=options.solver_budget)
    if options.json:
        pareto = {} if verdict is None else pareto_json(instance, verdict)
        show(dumps(allocation_json(instance, allocation, report) | pareto | {"notes": notes}))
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
