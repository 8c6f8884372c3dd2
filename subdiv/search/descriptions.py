"""Describe a bad instance for people: as a table in text or LaTeX, and in words."""

from dataclasses import replace
from fractions import Fraction

from subdiv.checks.report import Report
from subdiv.model.instance import Instance
from subdiv.search.objectives import (
    FAILURE,
    LOWEST_RATIO,
    MOST_DISCARDS,
    NONE_EXISTS,
    VIOLATION,
    Assessment,
    Objective,
)
from subdiv.text import numbers
from subdiv.text.phrases import counted
from subdiv.text.terminal import table


def plain_table(instance: Instance) -> str:
    """The instance as a table for the terminal.

    >>> print(plain_table(Instance([[2, 10], [3, 1]], [[0, 1], [0, 0]])))
             good 1  good 2
    agent 1      2      10d
    agent 2      3       1
    (d: she can divide it)
    """
    lines = [["", *instance.goods]]
    for agent, name in enumerate(instance.agents):
        pairs = zip(instance.values[agent], instance.divisible[agent], strict=True)
        cells = [numbers.exact(value) + ("d" if can_divide else " ") for value, can_divide in pairs]
        lines.append([name, *cells])
    text = table(lines, "<" + ">" * len(instance.goods))
    if any(any(flags) for flags in instance.divisible):
        text += "\n(d: she can divide it)"
    return text


def latex_table(instance: Instance) -> str:
    """The instance as a table in the style of Bei, Liu and Lu. It needs the package booktabs."""
    goods = len(instance.goods)
    lines = [
        rf"\begin{{tabular}}{{@{{}}c|*{{{goods}}}{{l}}@{{}}}}",
        r"\toprule",
        "".join(f"& $g_{{{good + 1}}}$ " for good in range(goods)) + r"\\",
        r"\midrule",
    ]
    for agent in range(len(instance.agents)):
        line = f"Agent~${agent + 1}$ "
        for value, can_divide in zip(
            instance.values[agent], instance.divisible[agent], strict=True
        ):
            kind = "div" if can_divide else "ind"
            line += f"& {kind}, ${numbers.exact(value)}$ "
        lines.append(line + r"\\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def headline(objective: Objective, found: Assessment) -> str:
    """One sentence on what is bad about an instance that was found."""
    name = objective.algorithm
    agents, goods = len(found.instance.agents), len(found.instance.goods)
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
        assert found.report is not None
        if not found.report.mms_exact:  # and so not even best_mms need have the best ratio
            return f"{name} has an MMS ratio of at most {number} {where}."
        if question:
            return f"No allocation has an MMS ratio above {number} {where}."
        return f"{name} has an MMS ratio of {number} {where}."
    if objective.goal == MOST_DISCARDS:
        discarded = counted(int(found.value), "good")
        if found.allocation is None:
            discarded = f"at least {discarded}"
        if question and question.kind == "exists":
            return f"An allocation that is {question.demands} must discard {discarded} {where}."
        return f"{name} discards {discarded} {where}."
    return f"{name} has {objective.measure} = {number} {where}."


def describe(objective: Objective, found: Assessment) -> str:
    """The headline, the instance, its allocation, and what the verdict rests on."""
    paragraphs = [headline(objective, found), plain_table(found.instance)]
    if found.allocation is not None:
        paragraphs.append(_allocation_table(objective, found))
    if found.severity.kind != FAILURE:
        paragraphs.append(" ".join([*_reasons(objective, found), *_caveats(objective, found)]))
    return "\n\n".join(paragraphs)


def _in_full(number: Fraction | float) -> str:
    """A number in its exact form, with decimals beside a fraction.

    >>> _in_full(Fraction(8, 7)), _in_full(Fraction(2)), _in_full(0.1 + 0.2)
    ('8/7 (1.1429)', '2', '0.3')
    """
    if isinstance(number, float):
        return f"{number:.10g}"
    text = numbers.brief(number)
    return f"{text} ({float(number):.4f})" if "/" in text else text


def _allocation_table(objective: Objective, found: Assessment) -> str:
    instance, report = found.instance, found.report
    assert report is not None
    assert found.allocation is not None
    gets = "gets" if objective.is_question else f"gets from {objective.algorithm}"
    lines = [["", gets, "worth", "maximin share", "ratio"]]
    for agent, parts in enumerate(found.allocation.shares):
        held = [
            good if part == 1 else f"{numbers.portion(part)} of {good}"
            for good, part in zip(instance.goods, parts, strict=True)
            if part
        ]
        share, utility = report.mms[agent], report.utilities[agent]
        share_text = numbers.brief(share.lower)
        if not share.exact:
            share_text = f"at least {share_text}"
        ratio = numbers.brief(utility / share.lower) if share.lower else numbers.ABSENT
        bundle = ", ".join(held) or "nothing"
        lines.append([instance.agents[agent], bundle, numbers.brief(utility), share_text, ratio])
    return table(lines, "<<>>>")


def _reasons(objective: Objective, found: Assessment) -> list[str]:
    """Sentences on why the instance is bad."""
    report, instance = found.report, found.instance
    if objective.goal == MOST_DISCARDS and report is not None:
        left = [str(each) for each in report.violations if each.notion == "discarded_goods"]
        reasons = [f"Here {' and '.join(left)}."]
        question = objective.question(len(instance.agents))
        if question and question.kind == "exists":
            finding = replace(question, discards=report.discarded_goods - 1)(instance)
            reasons.append(f"With fewer: {finding.message}.")
        return reasons
    reasons = []
    if objective.goal == LOWEST_RATIO and report is not None:
        reasons.append(_worst_off(instance, report))
    if found.message and objective.goal != VIOLATION:  # whose headline has the message
        reasons.append(f"{objective.algorithm} says: {found.message}.")
    return reasons


def _worst_off(instance: Instance, report: Report) -> str:
    """A sentence on the first agent with the lowest MMS ratio."""
    with_share = [agent for agent, share in enumerate(report.mms) if share.lower]
    agent = min(with_share, key=lambda each: report.utilities[each] / report.mms[each].lower)
    utility, share = numbers.brief(report.utilities[agent]), numbers.brief(report.mms[agent].lower)
    return (
        f"{instance.agents[agent].capitalize()} gets {utility}, but could split the goods into "
        f"{counted(len(instance.agents), 'bundle')} that are each worth {share} to her."
    )


def _caveats(objective: Objective, found: Assessment) -> list[str]:
    """Sentences on how far the verdict has been checked."""
    if found.allocation is None and objective.allocate_own:
        return ["This is your function's own answer, which nothing has checked."]
    if isinstance(found.value, float):
        return [f"This was run again with exact cuts, but {objective.measure} is a float."]
    caveats = []
    reads_ratio = objective.measure in ("mms_ratio", "mms_ratio_upper")
    if found.report and not found.report.mms_exact:
        if reads_ratio:
            caveats.append("A maximin share is known only within bounds, and so is the true ratio.")
        elif objective.goal == LOWEST_RATIO and objective.question(len(found.instance.agents)):
            caveats.append(
                "A maximin share is known only within bounds, so another allocation may do better."
            )
    return [*caveats, "This was checked again in exact arithmetic."]
