"""`subdiv solve`: divide the goods of one instance file."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipeline.cli.instance_options import (
    add_instance_arguments,
    check_plot_option,
    open_instance,
    precision,
)
from pipeline.cli.main import DONE, FAILED
from pipeline.cli.notion_options import add_notion_argument, open_notions
from subdiv.engine.registry import ALGORITHMS, Algorithm, find_algorithm
from subdiv.errors import NoAllocation
from subdiv.notions.catalogue import read_notions
from subdiv.text.terminal import printable, show, tell

if TYPE_CHECKING:
    from subdiv.api import Solved
    from subdiv.formats import LoadedInstance
    from subdiv.model.instance import Instance
    from subdiv.notions.catalogue import Notion


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--algorithm",
        metavar="ID",
        help=f"one of {', '.join(ALGORITHMS)}, or a question such as 'exists(efx,pareto_optimal)' "
        "(default: mms_polished, then best_mms if that ends under 2/3)",
    )
    parser.add_argument("--explain", action="store_true", help="tell the steps taken")
    parser.add_argument(
        "--pareto",
        action="store_true",
        help="improve the allocation until it is Pareto optimal, which may bring envy",
    )
    add_notion_argument(parser)
    add_instance_arguments(parser)


def run(options: argparse.Namespace) -> int:
    from subdiv.api import solve
    from subdiv.engine.study import Study

    named = open_notions(options.notions)
    chosen = None
    if options.algorithm is not None:
        chosen = find_algorithm(options.algorithm, notions=named.own)
    check_plot_option(options)
    loaded, notes = open_instance(options)
    instance = loaded.instance
    notions = _notions_to_check(instance, named.listed, chosen)

    def tell_and_note(kind: str, sentence: str) -> None:
        notes.append(sentence)
        tell(kind, sentence)

    study = Study(
        instance,
        solver_budget=options.solver_budget,
        notions=notions,
        **precision(options),
    )
    try:
        solution = solve(study, chosen, pareto=options.pareto, say=tell_and_note)
    except NoAllocation as answer:
        assert chosen is not None, "the default algorithm always gives an allocation"
        _show_no_allocation(loaded, chosen, answer, notes, options)
        return DONE
    if options.json:
        show(_json(instance, solution, notes, options))
    else:
        show(_text(loaded, chosen or find_algorithm(solution.algorithm), solution, options))
    for shortfall in solution.shortfalls:
        tell("error", f"a guarantee was broken: {shortfall}")
    if options.plot is not None:
        from pipeline.cli.display.plot import plot_allocation

        title = f"{Path(options.file).name}: {solution.algorithm}"
        plot_allocation(instance, solution.allocation, solution.report, options.plot, title)
        tell("note", f"drew {options.plot}")
    return FAILED if solution.shortfalls else DONE


def _notions_to_check(
    instance: "Instance", listed: "tuple[Notion, ...]", chosen: Algorithm | None
) -> "tuple[Notion, ...]":
    """Those of `--notions` and of the question. Whatever does not fit the size is refused now."""
    agents, goods = len(instance.agents), len(instance.goods)
    notions = list(listed)
    if chosen:
        chosen.check_size(agents, goods)
        if chosen.question:
            notions += chosen.question.notions
    for notion in notions:
        notion.conditions(agents, goods)
    return read_notions(notions)


def _heading(loaded: "LoadedInstance", entry: Algorithm, options: argparse.Namespace) -> str:
    from pipeline.cli.display.describe import describe_file

    title = printable(f"{entry.id}: {entry.summary}")
    return f"{describe_file(options.file, loaded)}\n\n{title}"


def _text(
    loaded: "LoadedInstance", entry: Algorithm, solution: "Solved", options: argparse.Namespace
) -> str:
    from pipeline.cli.display.describe import (
        describe_allocation,
        describe_answer,
        describe_pareto,
        describe_steps,
    )

    instance, allocation = loaded.instance, solution.allocation
    parts = [_heading(loaded, entry, options)]
    if answer := describe_answer(entry.question, solution.value, solution.message):
        parts.append(answer)
    if options.explain:
        branch = f" (branch: {allocation.branch})" if allocation.branch else ""
        steps = describe_steps(instance, allocation)
        parts.append(f"Steps{branch}:\n{steps or 'None to tell: the allocation was found whole.'}")
    parts.append(describe_allocation(instance, allocation, solution.report))
    if solution.pareto is not None:
        parts.append(describe_pareto(instance, solution.report, solution.pareto))
    return "\n\n".join(parts)


def _json(
    instance: "Instance", solution: "Solved", notes: list[str], options: argparse.Namespace
) -> str:
    from pipeline.cli.display.as_json import (
        allocation_json,
        dumps,
        optional_fraction,
        pareto_json,
        steps_json,
    )

    document: dict[str, Any] = {
        "status": "ok",
        "algorithm": solution.algorithm,
        "branch": solution.allocation.branch,
        "value": optional_fraction(solution.value),
        "message": solution.message,
        **allocation_json(instance, solution.allocation, solution.report),
        "guarantee_met": not solution.shortfalls,
    }
    if solution.pareto is not None:
        document |= pareto_json(instance, solution.pareto)
    if options.explain:
        document["steps"] = steps_json(instance, solution.allocation)
    return dumps(document | {"notes": notes})


def _show_no_allocation(
    loaded: "LoadedInstance",
    entry: Algorithm,
    answer: NoAllocation,
    notes: list[str],
    options: argparse.Namespace,
) -> None:
    """Show a solver's "none exists" or "undecided". Either is an answer, and no failure."""
    from pipeline.cli.display.as_json import dumps

    if options.json:
        is_count = entry.question is not None and entry.question.kind == "count"
        document = {
            "status": answer.status,
            "algorithm": entry.id,
            "value": "0" if is_count and answer.status == "none_exists" else None,
            "message": str(answer),
            "agents": list(loaded.instance.agents),
            "goods": list(loaded.instance.goods),
            "shares": None,
            "notes": notes,
        }
        show(dumps(document))
    else:
        verdict = "No such allocation exists" if answer.status == "none_exists" else "Undecided"
        show(f"{_heading(loaded, entry, options)}\n\n{verdict}: {printable(str(answer))}")
        # A question may also be undecided because no method can take it.
        if answer.status == "undecided" and (not entry.question or "budget" in str(answer)):
            show("A larger --solver-budget may settle it.")
    if options.plot is not None:
        tell("warning", f"there is no allocation, so {options.plot} was not drawn")
