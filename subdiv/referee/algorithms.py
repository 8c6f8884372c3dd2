"""The argument for a claim about an algorithm: get its allocation, then judge or measure it."""

import ast
import math
from fractions import Fraction

from subdiv.checks.report import Report, build_report
from subdiv.checks.violations import feasibility_violations
from subdiv.model.allocation import Allocation
from subdiv.notions.catalogue import NOTIONS
from subdiv.referee.claims import BrokenGuarantee, CannotCheck, Column, Output, OwnSource
from subdiv.referee.excerpts import NotPortable, attributes_in, bound_by, statements_of
from subdiv.referee.own_code import OwnCode, from_source, literal
from subdiv.referee.program import Program
from subdiv.shares import shares_of
from subdiv.text.phrases import counted

#: For each column: its name for people, and the code of its figure.
COLUMNS = {
    "mms_ratio": ("MMS ratio", "min(mms_ratios(agents, allocation), default=None)"),
    "discarded_goods": ("number of discarded goods", "discarded(agents, allocation)"),
    "utilitarian": ("utilitarian welfare", "mean_level(agents, allocation)[0]"),
    "egalitarian": ("egalitarian welfare", "min(levels(agents, allocation))"),
    "nash": ("product of levels", "product_of_levels(agents, allocation)[0]"),
}
#: What subdiv's instances and allocations have, and a checker's plain stand-ins lack.
_LACKING = {"evaluate", "cut", "densities", "has_cakes", "intervals", "steps", "branch"}
_UNREPEATABLE = {"random", "secrets", "time", "os", "uuid", "datetime"}


def argue_violation(program: Program, claim: BrokenGuarantee) -> None:
    instance, output = program.instance, claim.output
    subject = _get_allocation(program, output)
    if output.allocation is None or any(feasibility_violations(instance, output.allocation)):
        program.claim = f"{subject} is infeasible."
        program.step("require_infeasible(agents, goods, allocation)")
        return
    program.step("require_feasible(agents, goods, allocation)")
    guarantee, agents = (
        claim.guarantee.on(instance.values, instance.divisible),
        len(instance.agents),
    )
    notions = guarantee.notions
    if ratio := guarantee.ratio(agents):
        notions = (NOTIONS["mms"].with_values({"alpha": ratio}), *notions)
    promises = program.demands(notions)
    if (limit := guarantee.discard_limit(agents)) is not None:
        label = f"complete but for {counted(limit, 'good')}" if limit else "complete"
        promises[label] = f"discarding_at_most({limit})"
    if guarantee.pareto_optimal and (rival := _dominating(program, output.allocation)):
        program.set_allocation("rival", rival)
        program.say("Its rival is the allocation in which")
        program.step("require_feasible(agents, goods, rival)")
        promises["Pareto optimal"] = "undominated_by(rival)"
    if not promises:
        raise CannotCheck(f"nothing is promised of {output.algorithm} that it could violate here")
    listed = " and ".join(promises)
    program.claim = f"{subject} is not {'at once ' if len(promises) > 1 else ''}{listed}."
    program.set_demands("demands", promises)
    program.step("require_violation(agents, allocation, demands)")


def argue_column(program: Program, claim: Column) -> None:
    allocation = claim.output.allocation
    if allocation is None or any(feasibility_violations(program.instance, allocation)):
        raise CannotCheck(f"the allocation is infeasible, so it has no {claim.name}")
    subject = _get_allocation(program, claim.output)
    program.step("require_feasible(agents, goods, allocation)")
    claimed: Fraction | float
    if claim.source is not None:
        name, claimed = f"metric {claim.name}", float(claim.value)
        try:
            code = _repeatable(claim.source)
        except NotPortable as reason:
            raise CannotCheck(f"the metric {claim.name} cannot be rerun, as it {reason}") from None
        metric = program.add_own(f"The {name}, as its author wrote it.", code)
        figure = f"float({metric}(as_instance(agents, goods), as_given(allocation)))"
    elif claim.name in COLUMNS:
        (name, figure), instance = COLUMNS[claim.name], program.instance
        report = build_report(shares_of(instance), 0, allocation)
        claimed = _exact_figure(program, report, claim.name)
        if claim.name == "mms_ratio":
            program.show_shares()
    else:
        choices = ", ".join(COLUMNS)
        raise CannotCheck(f"a checker cannot recompute {claim.name}. It can recompute {choices}")
    program.claim = f"the {name} of {subject} is {claimed}."
    if claim.name in ("utilitarian", "egalitarian", "nash") and claim.source is None:
        program.claim += (
            " An agent's level is her utility over 1/n of her value for everything. Utilitarian, "
            "Nash and egalitarian welfare are the mean, geometric mean and least of the levels."
        )
    program.step(f"require_figure({name!r}, {figure}, {literal(claimed)})")


def _exact_figure(program: Program, report: Report, column: str) -> Fraction | int:
    """The figure that is claimed. The columns of results hold it only as a float."""
    if column == "discarded_goods":
        return report.discarded_goods
    if column == "mms_ratio":
        if report.mms_ratio is None or not report.mms_exact:
            raise CannotCheck("the maximin shares are all 0, or known only within bounds")
        return report.mms_ratio
    totals = map(sum, program.instance.values)
    pairs = zip(report.utilities, totals, strict=True)
    levels = [utility * len(report.utilities) / total for utility, total in pairs if total]
    if not levels:
        raise CannotCheck("nobody values anything, so there is no welfare")
    if column == "utilitarian":
        return sum(levels, Fraction(0)) / len(levels)
    return min(levels) if column == "egalitarian" else math.prod(levels)


def _get_allocation(program: Program, output: Output) -> str:
    """Add the steps that set `allocation`. Returns what the claim may call it."""
    name, reason = output.algorithm, "is a part of subdiv"
    if output.source is not None:
        try:
            if output.is_compiled:
                raise NotPortable("needs NumPy")
            code = _repeatable(output.source)
            keywords = "".join(f", {k}={literal(v)}" for k, v in output.parameters.items())
        except NotPortable as error:
            reason = str(error)
            program.add_comment(f"The algorithm {name}, which is not run:", _quoted(output.source))
        else:
            function = program.add_own(f"The algorithm {name}, as its author wrote it.", code)
            program.step(f"result = {function}(as_instance(agents, goods){keywords})")
            program.step("allocation = as_allocation(result, agents, goods)")
            program.say(f"The algorithm {name} was rerun. In its allocation,")
            return f"the allocation that {name} gives"
    if output.allocation is None:
        raise CannotCheck(f"no allocation was stored, and {name} cannot be rerun, as it {reason}")
    program.set_allocation("allocation", output.allocation.shares)
    program.say(f"In the allocation that was stored for {name},")
    program.caveats.append(
        f"Only the stored allocation was checked. The algorithm {name} was not rerun, as it "
        f"{reason}."
    )
    return f"the allocation that was stored for {name}"


def _repeatable(source: OwnSource) -> OwnCode:
    """The code of a function that gives the same on a checker's stand-ins as it did in subdiv."""
    code = from_source(source)
    if lacking := sorted(attributes_in(code.text) & _LACKING):
        raise NotPortable(f"uses subdiv's `{lacking[0]}`")
    for node in ast.walk(ast.parse(code.text)):
        if isinstance(node, ast.arg) and node.arg == "rng":
            raise NotPortable("draws random numbers")
        if isinstance(node, ast.Import | ast.ImportFrom):
            modules = {getattr(node, "module", None), *(alias.name for alias in node.names)}
            if unrepeatable := sorted(_UNREPEATABLE.intersection(modules)):
                raise NotPortable(f"uses the module {unrepeatable[0]}")
    return code


def _quoted(source: OwnSource) -> str:
    found = [each for each in statements_of(source.text) if source.function in bound_by(each.node)]
    return "\n".join(each.text() for each in found)


def _dominating(
    program: Program, allocation: Allocation
) -> tuple[tuple[Fraction, ...], ...] | None:
    from subdiv.solvers.pareto import is_pareto_optimal  # late, as it loads the solvers

    witness = is_pareto_optimal(program.instance, allocation).witness
    return None if witness is None else witness.shares
