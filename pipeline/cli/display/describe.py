"""An instance, an allocation and its checks as text, by name."""

import shutil
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from decimal import ROUND_DOWN, Context
from fractions import Fraction
from typing import TYPE_CHECKING

from subdiv.checks.notions import NOTION_NAMES
from subdiv.checks.report import Report
from subdiv.checks.violations import Violation
from subdiv.model.allocation import Allocation, Piece
from subdiv.model.instance import Instance
from subdiv.model.maximin import MaximinShare
from subdiv.text.numbers import amount, brief, exact, portion, ratio
from subdiv.text.phrases import counted
from subdiv.text.terminal import printable, shorten, table, width, wrap

if TYPE_CHECKING:
    from subdiv.formats import LoadedInstance
    from subdiv.model.finding import ParetoVerdict
    from subdiv.questions.question import Question

_MOST_AGENTS_SHOWN, _MOST_GOODS_SHOWN = 20, 30
_MOST_NAMES_SHOWN, _LONGEST_NAME = 20, 40
_ANSWERS = {True: "yes", False: "no", None: "open"}
_WHY_OPEN = "it depends on a maximin share that is known only within bounds"


def describe_size(instance: Instance) -> str:
    return f"{counted(len(instance.agents), 'agent')}, {counted(len(instance.goods), 'good')}"


def describe_file(path: str, loaded: "LoadedInstance") -> str:
    """How a file was understood: its size, its form, and the names of its agents and goods."""
    instance = loaded.instance
    rows = [["  read as", loaded.layout]]
    for kind, names in (("agents", instance.agents), ("goods", instance.goods)):
        shown = [_label(name) for name in names[:_MOST_NAMES_SHOWN]]
        if len(names) > len(shown):  # the last is the likeliest to be a total or a footnote
            shown[-1:] = [f"({len(names) - len(shown):,} more)", _label(names[-1])]
        lines = wrap(shown or ["none"], _columns() - len("  read as  "))
        rows += [["" if index else f"  {kind}", line] for index, line in enumerate(lines)]
    return f"{printable(path)}: {describe_size(instance)}\n{table(rows)}"


def describe_instance(instance: Instance) -> str:
    """The exact values, with `div` where the agent can divide. A large table is cut short."""
    goods = range(min(len(instance.goods), _MOST_GOODS_SHOWN))
    rows = [["", *(_label(instance.goods[good]) for good in goods)]]
    for agent, name in enumerate(instance.agents[:_MOST_AGENTS_SHOWN]):
        rows.append([_label(name), *(_value(instance, agent, good) for good in goods)])
    text = table(rows, "<" + ">" * len(goods))
    if (len(rows) - 1, len(goods)) != (len(instance.agents), len(instance.goods)):
        text += f"\n(the top left corner of {describe_size(instance)})"
    return text


def describe_allocation(
    instance: Instance, allocation: Allocation, report: Report, *, witnesses: int = 1
) -> str:
    """Who gets what, and each verdict with up to `witnesses` of the facts that refute it."""
    allocation = allocation._arranged(instance.agents, instance.goods)
    parts = [_bundles(instance, allocation)]
    if report.feasible:
        parts += [_standings(instance, report), _verdicts(report, witnesses)]
    else:
        causes = [f"  {line}" for line in _cite(report.violations, max(witnesses, 10))]
        parts.append("\n".join(["Infeasible, so no fairness notion applies:", *causes]))
    return "\n\n".join(parts)


def describe_pareto(instance: Instance, report: Report, verdict: "ParetoVerdict") -> str:
    """The verdict on Pareto optimality, with the allocation that refutes it and who gains."""
    limit = f" ({verdict.message})" if verdict.message else ""
    if verdict.optimal is None:
        return f"Pareto optimal: undecided{limit}"
    if verdict.witness is None and verdict.exact:
        return "Pareto optimal: yes"
    if verdict.witness is None:
        return f"Pareto optimal: yes, within the solver's tolerance, so not proven{limit}"
    gains = [
        f"{printable(name)} gains {amount(gain)}"
        for agent, name in enumerate(instance.agents)
        if (gain := _utility(instance, verdict.witness, agent) - report.utilities[agent])
    ]
    lines = wrap(["Pareto optimal: no. Nobody loses below", *gains], _columns())
    return "\n".join(lines) + ":\n" + textwrap.indent(_bundles(instance, verdict.witness), "  ")


def describe_answer(question: "Question | None", value: Fraction | None, message: str) -> str:
    """A question's number in full, and whatever a solver says of its answer. It may be empty."""
    lines = []
    if question and question.kind == "exists":
        discards = f", with {counted(int(value), 'good')} discarded and no fewer" if value else ""
        lines.append(f"Answer: yes{discards}")
    elif value is not None:
        lines.append(f"Answer: {_in_full(value)}")
    if message:
        lines.append(f"{'Note' if lines or not question else 'Answer'}: {printable(message)}")
    return "\n".join(lines)


def _in_full(value: Fraction) -> str:
    """The fraction, with a decimal beside it.

    >>> [_in_full(Fraction(text)) for text in ("168", "28/25", "78/79")]
    ['168', '28/25 (1.12)', '78/79 (~0.987341)']
    """
    if value.denominator == 1:
        return exact(value)
    decimal = Context(prec=6, rounding=ROUND_DOWN).divide(value.numerator, value.denominator)
    return f"{exact(value)} ({'' if decimal == value else '~'}{decimal})"


def describe_steps(instance: Instance, allocation: Allocation) -> str:
    lines = []
    digits = len(str(len(allocation.steps)))
    for number, step in enumerate(allocation.steps, 1):
        if step.agent is None:
            sentence = step.reason[:1].upper() + step.reason[1:]
        else:
            sentence = f"{printable(instance.agents[step.agent])} {step.reason}"
        pieces = [
            ("gives up " if share < 0 else "") + _portion_of(abs(share), instance.goods[good])
            for good, share in step.pieces.items()
        ]
        ending = ":" if pieces else " nothing." if sentence.endswith(" with") else "."
        lines.append(f"{number:>{digits}}. {sentence}{ending}")
        lines += [" " * (digits + 4) + line for line in wrap(pieces, _columns() - digits - 4)]
    return "\n".join(lines)


def _utility(instance: Instance, allocation: Allocation, agent: int) -> Fraction:
    pieces = enumerate(allocation.intervals[agent])
    worths = (instance.evaluate(agent, good, *part) for good, piece in pieces for part in piece)
    return sum(worths, Fraction(0))


def _value(instance: Instance, agent: int, good: int) -> str:
    if density := instance.densities[agent][good]:
        heights, points = (" ".join(map(exact, n)) for n in (density.heights, density.breakpoints))
        return f"cake({heights} | {points})"
    return exact(instance.values[agent][good]) + " div" * instance.divisible[agent][good]


def _bundles(instance: Instance, allocation: Allocation) -> str:
    is_cake = [any(column) for column in zip(*instance.densities, strict=True)]
    bundles = [
        (
            _label(name),
            [
                _piece_of(pieces[good], title)
                if is_cake[good]
                else _portion_of(shares[good], title)
                for good, title in enumerate(instance.goods)
                if shares[good]
            ],
        )
        for name, shares, pieces in zip(
            instance.agents, allocation.shares, allocation.intervals, strict=True
        )
    ]
    columns = zip(*allocation.shares, strict=True)
    left = [1 - sum(filter(None, column), Fraction(0)) for column in columns]
    rests = defaultdict(list)
    for good, share in enumerate(left):
        if share > 0:
            is_valued = any(row[good] for row in instance.values)
            label = "(unallocated)" if is_valued else "(valued by nobody)"
            rests[label].append(_portion_of(share, instance.goods[good]))
    bundles += rests.items()
    room = _columns() - max(width(name) for name, _ in bundles) - 2
    return table(
        [
            ["" if index else name, line]
            for name, items in bundles
            for index, line in enumerate(wrap(items or ["nothing"], room))
        ]
    )


def _portion_of(share: Fraction, good: str) -> str:
    return printable(good) if share == 1 else f"{portion(share)} of {printable(good)}"


def _piece_of(piece: Piece, good: str) -> str:
    if piece == ((0, 1),):
        return printable(good)
    parts = " and ".join(f"[{brief(start)}, {brief(stop)}]" for start, stop in piece)
    return f"{parts} of {printable(good)}"


def _standings(instance: Instance, report: Report) -> str:
    rows = [["agent", "utility", "maximin share", "ratio"]]
    for name, utility, share in zip(instance.agents, report.utilities, report.mms, strict=True):
        bounds = amount(share.lower) + ("" if share.exact else f" to {amount(share.upper)}")
        rows.append([_label(name), amount(utility), bounds, _ratio_range(utility, share)])
    lines = [table(rows, "<>>>"), ""]
    if report.mms_ratio is None:
        lines.append("MMS ratio: none, as every maximin share is 0")
    else:
        lines.append(
            f"MMS ratio: {'' if report.mms_exact else 'at least '}{ratio(report.mms_ratio)}"
        )
    if not report.mms_exact:
        lines.append(
            "Some shares are known only within these proven bounds. "
            "A smaller epsilon or a larger node budget narrows them."
        )
    return "\n".join(lines)


def _ratio_range(utility: Fraction, share: MaximinShare) -> str:
    if not share.upper:
        return "-"
    low = ratio(utility / share.upper)
    if share.exact:
        return low
    return f"{low} to {ratio(utility / share.lower)}" if share.lower else f"at least {low}"


def _verdicts(report: Report, witnesses: int) -> str:
    found = defaultdict(list)
    for violation in report.violations:
        found[violation.notion].append(violation)
    verdicts = [(name, getattr(report, notion), notion) for notion, name in NOTION_NAMES.items()]
    verdicts.append(("complete", not report.discarded_goods, "discarded_goods"))
    verdicts += [
        (report._labels[notion], holds, notion)
        for notion, holds in report.notions.items()
        if notion not in NOTION_NAMES
    ]
    rows = []
    for name, holds, notion in verdicts:
        first, *others = _cite(found[notion], witnesses) or [_WHY_OPEN if holds is None else ""]
        rows += [[name, _ANSWERS[holds], first], *(["", "", line] for line in others)]
    return table(rows)


def _cite(violations: Sequence[Violation], most: int) -> list[str]:
    lines = [printable(str(violation)) for violation in violations[:most]]
    if len(violations) > most:
        lines[-1] += f" (and {len(violations) - most:,} more)"
    return lines


def _label(name: str) -> str:
    return shorten(printable(name), _LONGEST_NAME)


def _columns() -> int:
    return max(shutil.get_terminal_size((100, 24)).columns, 60)
