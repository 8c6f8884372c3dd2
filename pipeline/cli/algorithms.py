"""`subdiv algorithms`: list the algorithms with their guarantees, the questions and the notions."""

import argparse
import inspect
import json
import textwrap

from pipeline.cli.main import DONE
from subdiv.engine.registry import ALGORITHMS, DEFAULT_ALGORITHMS, Algorithm
from subdiv.notions.catalogue import NOTIONS
from subdiv.notions.ids import to_text
from subdiv.text.terminal import show, table

_METHOD_WIDTH = 67
_QUESTIONS_HEADING = "Questions (write one with any notions, and give it as an algorithm)"
_NOTIONS_HEADING = "Notions (for questions and --notions; set parameters as in 'efx(alpha=9/10)')"
_QUESTIONS = [
    ["exists(efx,pareto_optimal)", "is there an allocation that meets all of these?"],
    ["exists(efm,non_wasteful,discards=1)", "the same, if one good may be left over"],
    ["highest(pmms)", "the largest alpha for which an allocation meets it"],
    ["highest(utilitarian,subject_to=[prop1])", "the most welfare; or egalitarian"],
    ["price(utilitarian,of=[ef1m])", "the most welfare, over the most that is fair"],
    ["count(ef1m)", "how many allocations meet it, if no good is shared"],
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the algorithms as a JSON list")


def run(options: argparse.Namespace) -> int:
    if options.json:
        show(json.dumps([_record(entry) for entry in ALGORITHMS.values()], indent=2))
        return DONE
    sections = _algorithm_sections()
    sections[_QUESTIONS_HEADING] = _QUESTIONS
    sections[_NOTIONS_HEADING] = _notion_rows()
    show("\n\n".join(f"{heading}\n\n{table(rows)}" for heading, rows in sections.items()))
    return DONE


def _algorithm_sections() -> dict[str, list[list[str]]]:
    """The lines of each table of algorithms, by its heading."""
    sections: dict[str, list[list[str]]] = {}
    for entry in ALGORITHMS.values():
        header = ["id", "agents", "guarantee, method and source"]
        rows = sections.setdefault(_heading(entry), [header])
        rows.append([entry.id, str(entry.agents or "any"), str(entry.guarantee)])
        method = textwrap.wrap(f"{entry.summary} ({entry.source})", _METHOD_WIDTH)
        if entry.weights is not None:
            method.append(f"weights are equal, or as in '{entry.id}(weights=[1,2])'")
        rows += [["", "", f"  {line}"] for line in method]
    return sections


def _notion_rows() -> list[list[str]]:
    rows = [["id", "name and parameters, definition and source"]]
    for notion in NOTIONS.values():
        defaults = ", ".join(f"{key}={to_text(value)}" for key, value in notion.defaults)
        rows.append([notion.id, f"{notion.title} ({defaults})" if defaults else notion.title])
        definition = textwrap.wrap(inspect.getdoc(notion.function) or "", _METHOD_WIDTH + 8)
        rows += [["", f"  {line}"] for line in definition]
    return rows


def _heading(entry: Algorithm) -> str:
    if entry.kind == "solver":
        return "Exact solvers (these take exponential time, and may end undecided)"
    if entry.only_when_named:
        return "Classic algorithms (a sweep runs these only when `algorithms` names them)"
    return "Algorithms (a sweep runs these by default)"


def _record(entry: Algorithm) -> dict[str, object]:
    return {
        "id": entry.id,
        "kind": entry.kind,
        "agents": entry.agents,
        "guarantee": str(entry.guarantee),
        "summary": entry.summary,
        "source": entry.source,
        "default": entry.id in DEFAULT_ALGORITHMS,
    }
