"""A bad instance for people: as a table in text or LaTeX, and in words."""

from dataclasses import replace
from fractions import Fraction

from subdiv.model.instance import Instance
from subdiv.search.objectives import (
    FAILURE,
    LOWEST_RATIO,
    MOST_DISCARDS,
    NONE_EXISTS,
    VIOLATION,
    Assessment,
    Objective,
    ratio_at_most,
)
from subdiv.text import numbers
from subdiv.text.phrases import counted
from subdiv.text.terminal import table


def plain_table(instance: Instance) -> str:
    """
    >>> print(plain_table(Instance([[2, 10], [3, 1]], [[0, 1], [0, 0]])))
             good 1  good 2
    agent 1      2      10d
    agent 2      3       1
    (d: she can divide it)
    """
    rows = [["", *instance.goods]]
    for name, values, flags in zip(
        instance.agents, instance.values, instance.divisible, strict=True
    ):
        cells = zip(values, flags, strict=True)
        rows.append([name, *(numbers.exact(v) + ("d" if flag else " ") for v, flag in cells)])
    legend = "\n(d: she can divide it)" * any(map(any, instance.divisible))
    return table(rows, "<" + ">" * len(instance.goods)) + legend


def latex_table(instance: Instance) -> str:
    """In the style of Bei, Liu and Lu. It needs the package booktabs."""
    goods = len(instance.goods)
    lines = [
        rf"\begin{{tabular}}{{@{{}}c|*{{{goods}}}{{l}}@{{}}}}",
        r"\toprule",
        "".join(f"& $g_{{{good + 1}}}$ " for good in range(goods)) + r"\\",
        r"\midrule",
    ]
    for agent, row in enumerate(zip(instance.values, instance.divisible, strict=True), 1):
        pairs = zip(*row, strict=True)
        cells = (f"& {'div' if flag else 'ind'}, ${numbers.exact(v)}$ " for v, flag in pairs)
        lines.append(f"Agent~${agent}$ {''.join(cells)}" + r"\\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def headline(objective: Objective, found: Assessment) -> str:
    """One sentence on what is bad, for an instance that is."""
    name, (agents, goods) = (
        objective.algorithm,
        map(len, (found.instance.agents, found.instance.goods)),
    )
    where = f"on an instance of {counted(agents, 'agent')} and {counted(goods, 'good')}"
    question = objective.question(agents)
    if found.severity.kind == FAILURE:
        return f"{name} fails {where} ({found.status}): {found.message}."
    if objective.goal == NONE_EXISTS:
        if question and question.kind != "exists":
            return f"No allocation is {question.demands}, as {name} asks, {where}."
        return f"The answer to {name} is no {where}."
    if found.value is None:
        return f"{name} gives an allocation that falls short {where}: {found.message}."
    number = _in_full(found.value)
    if objective.goal == LOWEST_RATIO:
        if question:
            return f"No allocation has an MMS ratio above {number} {where}."
        assert found.report is not None
        bound = "" if found.report.mms_exact else "at most "
        return f"{name} has an MMS ratio of {bound}{number} {where}."
    if objective.goal == MOST_DISCARDS:
        discarded = counted(int(found.value), "good")
        if found.allocation is None:
            discarded = f"at least {discarded}"
        if question and question.kind == "exists":
            return f"An allocation that is {question.demands} must discard {discarded} {where}."
        return f"{name} discards {discarded} {where}."
    return f"{name} has {objective.measure} = {number} {where}."


def _in_full(number: Fraction | float) -> str:
    """
    >>> _in_full(Fraction(8, 7)), _in_full(Fraction(2)), _in_full(0.1 + 0.2)
    ('8/7 (1.1429)', '2', '0.3')
    """
    if isinstance(number, float):
        return f"{number:.10g}"
    text = numbers.brief(number)
    return f"{text} ({float(number):.4f})" if "/" in text else text


def account(objective: Objective, found: Assessment) -> str:
    """The instance, what the objective does with it, and what the verdict rests on."""
    parts = [headline(objective, found), plain_table(found.instance)]
    if found.allocation is not None:
        parts.append(_allocation_table(objective, found))
    if found.severity.kind != FAILURE:
        parts.append(" ".join(_reasons(objective, found)))
    return "\n\n".join(parts)


def _allocation_table(objective: Objective, found: Assessment) -> str:
    instance, report = found.instance, found.report
    assert report is not None
    assert found.allocation is not None
    gets = "gets" if objective.is_question else f"gets from {objective.algorithm}"
    rows = [["", gets, "worth", "maximin share", "ratio"]]
    for agent, parts in enumerate(found.allocation.shares):
        held = (
            good if part == 1 else f"{numbers.portion(part)} of {good}"
            for good, part in zip(instance.goods, parts, strict=True)
            if part
        )
        share, utility = report.mms[agent], report.utilities[agent]
        rows.append(
            [
                instance.agents[agent],
                ", ".join(held) or "nothing",
                numbers.brief(utility),
                "at least " * (not share.exact) + numbers.brief(share.lower),
                numbers.brief(utility / share.lower) if share.lower else numbers.ABSENT,
            ]
        )
    return table(rows, "<<>>>")


def _reasons(objective: Objective, found: Assessment) -> list[str]:
    report, instance, reasons = found.report, found.instance, []
    if objective.goal == LOWEST_RATIO and report is not None:
        agent = next(
            agent
            for agent, share in enumerate(report.mms)
            if share.lower and report.utilities[agent] / share.lower == ratio_at_most(report)
        )
        has, due = map(numbers.brief, (report.utilities[agent], report.mms[agent].lower))
        reasons.append(
            f"{instance.agents[agent].capitalize()} gets {has}, but could split the goods into "
            f"{counted(len(instance.agents), 'bundle')} that are each worth {due} to her."
        )
    if objective.goal == MOST_DISCARDS and report is not None:
        left = (str(each) for each in report.violations if each.notion == "discarded_goods")
        reasons.append(f"Here {' and '.join(left)}.")
        question = objective.question(len(instance.agents))
        if question and question.kind == "exists":
            finding = replace(question, discards=report.discarded_goods - 1)(instance)
            reasons.append(f"With fewer: {finding.message}.")
    elif found.message and objective.goal != VIOLATION:
        reasons.append(f"{objective.algorithm} says: {found.message}.")
    if found.allocation is None and objective.allocate_own:
        return [*reasons, "This is your function's own answer, which nothing has checked."]
    if isinstance(found.value, float):
        return [
            *reasons,
            f"This was run again with exact cuts, but {objective.measure} is a float.",
        ]
    if objective.measure in ("mms_ratio", "mms_ratio_upper") and report and not report.mms_exact:
        reasons.append("A maximin share is known only within bounds, and so is the true ratio.")
    return [*reasons, "This was checked again in exact arithmetic."]
