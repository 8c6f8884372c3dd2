"""An allocation and its checks as JSON. Fractions are exact strings, and `check` reads it back."""

import json
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from subdiv.checks.guarantees import NOTION_NAMES
from subdiv.checks.report import Report
from subdiv.checks.violations import Violation
from subdiv.model.allocation import Allocation, Piece
from subdiv.model.instance import Instance
from subdiv.text.numbers import exact

if TYPE_CHECKING:
    from subdiv.model.finding import ParetoVerdict


def allocation_json(instance: Instance, allocation: Allocation, report: Report) -> dict[str, Any]:
    """Who holds what, and the verdicts. If that is infeasible, what it is worth is null."""
    utilities = ratios = None
    if report.feasible:
        utilities = [exact(utility) for utility in report.utilities]
        ratios = [optional_fraction(ratio) for ratio in report.ratios]
    return {
        "agents": list(instance.agents),
        "goods": list(instance.goods),
        **_bundles(instance, allocation),
        "mms": [exact(share.lower) for share in report.mms],
        "mms_upper": [exact(share.upper) for share in report.mms],
        "mms_exact": report.mms_exact,
        "utilities": utilities,
        "ratios": ratios,
        "mms_ratio": optional_fraction(report.mms_ratio),
        "utilitarian": report.utilitarian,
        "nash": report.nash,
        "egalitarian": report.egalitarian,
        "feasible": report.feasible,
        **{notion: getattr(report, notion) for notion in NOTION_NAMES},
        "notions": report.notions,
        "discarded_goods": report.discarded_goods,
        "violations": [_violation(instance, violation) for violation in report.violations],
    }


def pareto_json(instance: Instance, verdict: "ParetoVerdict") -> dict[str, Any]:
    return {
        "pareto_optimal": verdict.optimal,
        "pareto_exact": verdict.exact,
        "pareto_message": verdict.message,
        "pareto_witness": None if verdict.witness is None else _bundles(instance, verdict.witness),
    }


def steps_json(instance: Instance, allocation: Allocation) -> list[dict[str, Any]]:
    return [
        {
            "agent": _name(instance.agents, step.agent),
            "reason": step.reason,
            "pieces": {instance.goods[good]: exact(part) for good, part in step.pieces.items()},
        }
        for step in allocation.steps
    ]


def optional_fraction(value: Fraction | None) -> str | None:
    return None if value is None else exact(value)


def dumps(document: dict[str, Any]) -> str:
    """JSON in pure ASCII, with a line for each key, and for each item of a nested list."""
    lines = []
    for key, entry in document.items():
        if entry and isinstance(entry, list) and isinstance(entry[0], list | dict):
            items = [f"    {json.dumps(item, allow_nan=False)}" for item in entry]
            text = "[\n" + ",\n".join(items) + "\n  ]"
        else:
            text = json.dumps(entry, allow_nan=False)
        lines.append(f'  "{key}": {text}')
    return "{\n" + ",\n".join(lines) + "\n}"


def _bundles(instance: Instance, allocation: Allocation) -> dict[str, Any]:
    """Each agent's part of each good, and where there are cakes, its intervals too."""
    allocation = allocation._arranged(instance.agents, instance.goods)
    bundles: dict[str, Any] = {"shares": [list(map(exact, parts)) for parts in allocation.shares]}
    if instance.has_cakes:
        bundles["intervals"] = [list(map(_piece, pieces)) for pieces in allocation.intervals]
    return bundles


def _piece(piece: Piece) -> list[list[str]]:
    return [[exact(start), exact(stop)] for start, stop in piece]


def _violation(instance: Instance, violation: Violation) -> dict[str, Any]:
    return {
        "notion": violation.notion,
        "agent": _name(instance.agents, violation.agent),
        "other": _name(instance.agents, violation.other),
        "good": _name(instance.goods, violation.good),
        "amount": exact(violation.amount),
        "message": str(violation),
    }


def _name(names: tuple[str, ...], index: int | None) -> str | None:
    return None if index is None else names[index]
