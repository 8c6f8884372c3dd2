"""An instance, an allocation and its checks as text, by name."""

import shutil
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from decimal import ROUND_DOWN, Context
from fractions import Fraction
from typing import TYPE_CHECKING

from subdiv.checks.guarantees import NOTION_NAMES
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

_MOST_AGENTS_SHOWN = 20
_MOST_GOODS_SHOWN = 30
_MOST_NAMES_SHOWN = 20
_LONGEST_NAME = 40
_ANSWERS = {True: "yes", False: "no", None: "open"}
_WHY_OPEN = "it depends on a maximin share that is known only within bounds"


def _size(instance: Instance) -> str:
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
        rows += _under_heading(f"  {kind}", lines)
    return f"{printable(path)}: {_size(instance)}\n{table(rows)}"


def describe_instance(instance: Instance) -> str:
    """The exact values, with `div` where the agent can divide. A large table is cut short."""
    goods = range(min(len(instance.goods), _MOST_GOODS_SHOWN))
    rows = [["", *(_label(instance.goods[good]) for good in goods)]]
    for agent, name in enumerate(instance.agents[:_MOST_AGENTS_SHOWN]):
        rows.append([_label(name), *(_value(instance, agent, good) for good in goods)])
    text = table(rows, "<" + ">" * len(goods))
    if len(instance.agents) > _MOST_AGENTS_SHOWN or len(instance.goods) > _MOST_GOODS_SHOWN:
        text += f"\n(the top left corner of {_size(instance)})"
    return text


def describe_allocation(
    instance: Instance, allocation: Allocation, report: Report, *, witnesses: int = 1
) -> str:
    """Who gets what, and each verdict with up to `witnesses` of the facts that refute it."""
    allocation = allocation._arranged(instance.agents, instance.goods)
    parts = [_bundles(instance, allocation)]
    if report.feasible:
        parts += [_utilities_and_ratios(instance, report), _verdicts(report, witnesses)]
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
    gains = []
    for agent, name in enumerate(instance.agents):
        gain = _utility(instance, verdict.witness, agent) - report.utilities[agent]
        if gain:
            gains.append(f"{printable(name)} gains {amount(gain)}")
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
        is_the_answer = question is not None and not lines
        heading = "Answer" if is_the_answer else "Note"
        lines.append(f"{heading}: {printable(message)}")
    return "\n".join(lines)


def _in_full(value: Fraction) -> str:
    """The fraction, with a decimal beside it.

    >>> [_in_full(Fraction(text)) for text in ("168", "28/25", "78/79")]
    ['168', '28/25 (1.12)', '78/79 (~0.987341)']
    """
    if value.denominator == 1:
        return exact(value)
    decimal = Context(prec=6, rounding=ROUND_DOWN).divide(value.numerator, value.denominator)
    about = "" if decimal == value else "~"
    return f"{exact(value)} ({about}{decimal})"


def describe_steps(instance: Instance, allocation: Allocation) -> str:
    """The algorithm's steps as a numbered list, each with the pieces that changed hands."""
    lines = []
    digits = len(str(len(allocation.steps)))
    for number, step in enumerate(allocation.steps, 1):
        if step.agent is None:
            sentence = step.reason[:1].upper() + step.reason[1:]
        else:
            sentence = f"{printable(instance.agents[step.agent])} {step.reason}"
        pieces = []
        for good, part in step.pieces.items():
            text = _part_of(abs(part), instance.goods[good])
            pieces.append(f"gives up {text}" if part < 0 else text)
        if pieces:
            ending = ":"
        elif sentence.endswith(" with"):  # as in "ends with"
            ending = " nothing."
        else:
            ending = "."
        lines.append(f"{number:>{digits}}. {sentence}{ending}")
        lines += [" " * (digits + 4) + line for line in wrap(pieces, _columns() - digits - 4)]
    return "\n".join(lines)


def _utility(instance: Instance, allocation: Allocation, agent: int) -> Fraction:
    utility = Fraction(0)
    for good, piece in enumerate(allocation.intervals[agent]):
        for start, stop in piece:
            utility += instance.evaluate(agent, good, start, stop)
    return utility


def _value(instance: Instance, agent: int, good: int) -> str:
    if density := instance.densities[agent][good]:
        heights = " ".join(map(exact, density.heights))
        breakpoints = " ".join(map(exact, density.breakpoints))
        return f"cake({heights} | {breakpoints})"
    value = exact(instance.values[agent][good])
    return f"{value} div" if instance.divisible[agent][good] else value


def _bundles(instance: Instance, allocation: Allocation) -> str:
    """A table of what each agent holds, and then of what is left over."""
    is_cake = [any(of_good) for of_good in zip(*instance.densities, strict=True)]
    bundles = []
    for name, parts, pieces in zip(
        instance.agents, allocation.shares, allocation.intervals, strict=True
    ):
        items = []
        for good, title in enumerate(instance.goods):
            if parts[good] and is_cake[good]:
                items.append(_piece_of(pieces[good], title))
            elif parts[good]:
                items.append(_part_of(parts[good], title))
        bundles.append((_label(name), items or ["nothing"]))
    bundles += _leftovers(instance, allocation).items()
    room = _columns() - max(width(name) for name, _ in bundles) - 2
    rows = []
    for name, items in bundles:
        rows += _under_heading(name, wrap(items, room))
    return table(rows)


def _leftovers(instance: Instance, allocation: Allocation) -> dict[str, list[str]]:
    """The parts of goods that nobody holds, under a heading that says whether anyone minds."""
    leftovers = defaultdict(list)
    for good, parts in enumerate(zip(*allocation.shares, strict=True)):
        left = 1 - sum((part for part in parts if part), Fraction(0))
        if left > 0:
            is_valued = any(values[good] for values in instance.values)
            heading = "(unallocated)" if is_valued else "(valued by nobody)"
            leftovers[heading].append(_part_of(left, instance.goods[good]))
    return leftovers


def _under_heading(heading: str, lines: list[str]) -> list[list[str]]:
    """Rows of a table with these lines on the right, and the heading beside the first."""
    return [[heading if place == 0 else "", line] for place, line in enumerate(lines)]


def _part_of(part: Fraction, good: str) -> str:
    return printable(good) if part == 1 else f"{portion(part)} of {printable(good)}"


def _piece_of(piece: Piece, good: str) -> str:
    if piece == ((0, 1),):
        return printable(good)
    parts = " and ".join(f"[{brief(start)}, {brief(stop)}]" for start, stop in piece)
    return f"{parts} of {printable(good)}"


def _utilities_and_ratios(instance: Instance, report: Report) -> str:
    rows = [["agent", "utility", "maximin share", "ratio"]]
    for name, utility, share in zip(instance.agents, report.utilities, report.mms, strict=True):
        bounds = amount(share.lower)
        if not share.exact:
            bounds += f" to {amount(share.upper)}"
        rows.append([_label(name), amount(utility), bounds, _ratio_range(utility, share)])
    lines = [table(rows, "<>>>"), ""]
    if report.mms_ratio is None:
        lines.append("MMS ratio: none, as every maximin share is 0")
    elif report.mms_exact:
        lines.append(f"MMS ratio: {ratio(report.mms_ratio)}")
    else:
        lines.append(f"MMS ratio: at least {ratio(report.mms_ratio)}")
    if not report.mms_exact:
        lines.append(
            "Some shares are known only within these proven bounds. "
            "A smaller epsilon or a larger node budget narrows them."
        )
    return "\n".join(lines)


def _ratio_range(utility: Fraction, share: MaximinShare) -> str:
    """Her ratio, or the range of it that the bounds on her maximin share allow."""
    if not share.upper:
        return "-"
    low = ratio(utility / share.upper)
    if share.exact:
        return low
    return f"{low} to {ratio(utility / share.lower)}" if share.lower else f"at least {low}"


def _verdicts(report: Report, witnesses: int) -> str:
    """A table of the standard notions, completeness and the further notions, with witnesses."""
    violations_of = defaultdict(list)
    for violation in report.violations:
        violations_of[violation.notion].append(violation)

    def rows_of(label: str, holds: bool | None, notion: str) -> list[list[str]]:
        reasons = _cite(violations_of[notion], witnesses)
        if not reasons:
            reasons = [_WHY_OPEN if holds is None else ""]
        first, *others = reasons
        return [[label, _ANSWERS[holds], first]] + [["", "", reason] for reason in others]

    rows = []
    for notion, label in NOTION_NAMES.items():
        rows += rows_of(label, getattr(report, notion), notion)
    rows += rows_of("complete", not report.discarded_goods, "discarded_goods")
    for notion, holds in report.notions.items():
        if notion not in NOTION_NAMES:
            rows += rows_of(report._labels[notion], holds, notion)
    return table(rows)


def _cite(violations: Sequence[Violation], most: int) -> list[str]:
    lines = [printable(str(violation)) for violation in violations[:most]]
    if len(violations) > most:
        lines[-1] += f" (and {len(violations) - most:,} more)"
    return lines


def _label(name: str) -> str:
    return shorten(printable(name), _LONGEST_NAME)


def _columns() -> int:
    """The width of the terminal."""
    return max(shutil.get_terminal_size((100, 24)).columns, 60)
