"""A bad instance for people: as a table in text or LaTeX, and in words."""

from subdiv.checks.notions import NOTION_NAMES
from subdiv.model.instance import Instance
from subdiv.search.targets import (
    FAILURE,
    LOWEST_RATIO,
    MOST_DISCARDS,
    NONE_EXISTS,
    Assessment,
    Target,
    ratio_at_most,
)
from subdiv.solvers.non_wasteful import find_non_wasteful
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


def headline(target: Target, found: Assessment) -> str:
    """One sentence on what is bad, for an instance that is."""
    name, amount = target.algorithm, found.severity.amount
    size = f"{counted(len(found.instance.agents), 'agent')} and "
    size += counted(len(found.instance.goods), "good")
    if found.severity.kind == FAILURE:
        return f"{name} fails on an instance of {size} ({found.status}): {found.message}."
    if target.goal == LOWEST_RATIO:
        assert found.report is not None
        ratio = "at most " * (not found.report.mms_exact) + numbers.brief(-amount)
        ratio += f" ({float(-amount):.4f})" * ("/" in ratio)
        if name == "best_mms" and not target.allocate_own:
            return f"No allocation has an MMS ratio above {ratio} on an instance of {size}."
        return f"{name} has an MMS ratio of {ratio} on an instance of {size}."
    if target.goal == MOST_DISCARDS:
        goods = "at least " * (found.allocation is None) + counted(int(amount), "good")
        if not target.is_question:
            return f"{name} discards {goods} on an instance of {size}."
        notion = NOTION_NAMES[target.guarantee.notion_ids[0]]
        return f"A non-wasteful {notion} allocation must discard {goods} on an instance of {size}."
    if target.goal == NONE_EXISTS:
        return f"The answer to {name} is no on an instance of {size}."
    return f"{name} gives an allocation that falls short on an instance of {size}: {found.message}."


def account(target: Target, found: Assessment) -> str:
    """The instance, what the target does with it, and what the verdict rests on."""
    parts = [headline(target, found), plain_table(found.instance)]
    if found.allocation is not None:
        parts.append(_allocation_table(target, found))
    if found.severity.kind != FAILURE:
        parts.append(" ".join(_reasons(target, found)))
    return "\n\n".join(parts)


def _allocation_table(target: Target, found: Assessment) -> str:
    instance, report = found.instance, found.report
    assert report is not None
    assert found.allocation is not None
    rows = [["", f"gets from {target.algorithm}", "worth", "maximin share", "ratio"]]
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


def _reasons(target: Target, found: Assessment) -> list[str]:
    report, instance, reasons = found.report, found.instance, []
    if target.goal == LOWEST_RATIO and report is not None:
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
    if target.goal == MOST_DISCARDS and report is not None:
        left = (str(each) for each in report.violations if each.notion == "discarded_goods")
        reasons.append(f"Here {' and '.join(left)}.")
        if target.is_question:
            notion, fewer = target.guarantee.notion_ids[0], report.discarded_goods - 1
            finding = find_non_wasteful(instance, notion, max_discarded=fewer)
            reasons.append(f"With fewer: {finding.message}.")
    elif found.message and (found.allocation is None or target.goal == LOWEST_RATIO):
        reasons.append(f"{target.algorithm} says: {found.message}.")
    if found.allocation is None and target.allocate_own:
        return [*reasons, "This is your function's own answer, which nothing has checked."]
    return [*reasons, "This was checked again in exact arithmetic."]
