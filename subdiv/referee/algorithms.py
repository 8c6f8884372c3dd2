"""The argument for a claim about an algorithm: get its allocation, then judge or measure it.

The checker reruns an own algorithm if that needs only the standard library and is sure to repeat
itself. Otherwise it holds the allocation that was stored, and its last line says that it has
checked only that. The strings of code here call functions of parts/outputs.py and parts/optima.py.
"""

import ast
import math
from fractions import Fraction

from subdiv.checks.guarantees import Guarantee
from subdiv.checks.report import build_report
from subdiv.checks.violations import feasibility_violations
from subdiv.model.allocation import Allocation
from subdiv.model.instance import Instance
from subdiv.notions.catalogue import NOTIONS
from subdiv.referee.claims import BrokenGuarantee, CannotCheck, Column, Output, OwnSource
from subdiv.referee.excerpts import (
    NotPortable,
    attributes_in,
    bound_by,
    single_imports,
    statements_of,
)
from subdiv.referee.own_code import OwnCode, from_source, literal
from subdiv.referee.program import Program
from subdiv.shares import shares_of
from subdiv.text.phrases import counted

#: For each column: its name for people, and the code of its figure.
COLUMNS = {
    "mms_ratio": ("MMS ratio", "min(mms_ratios(agents, allocation), default=None)"),
    "discarded_goods": ("number of discarded goods", "discarded(agents, allocation)"),
    "utilitarian": ("utilitarian welfare", "mean_scaled_utility(agents, allocation)[0]"),
    "egalitarian": ("egalitarian welfare", "min(scaled_utilities(agents, allocation))"),
    "nash": ("product of scaled utilities", "product_of_scaled_utilities(agents, allocation)"),
}
_WELFARE = (
    " An agent's scaled utility is her utility over 1/n of her value for everything. Utilitarian, "
    "Nash and egalitarian welfare are the mean, geometric mean and least of these."
)
#: What subdiv's instances and allocations have, and a checker's plain stand-ins lack.
_LACKING = {"evaluate", "cut", "densities", "has_cakes", "intervals", "steps", "branch"}
#: Modules with which a function may give another result on each run.
_UNREPEATABLE = {"random", "secrets", "time", "os", "posix", "uuid", "datetime"}


def argue_violation(program: Program, claim: BrokenGuarantee) -> None:
    """Show that the allocation is infeasible, or fails some promise of the guarantee."""
    allocation = claim.output.allocation
    subject = _get_allocation(program, claim.output)
    if allocation is None or any(feasibility_violations(program.instance, allocation)):
        program.claim = f"{subject} is infeasible."
        program.step("require_infeasible(agents, goods, allocation)")
        return
    program.step("require_feasible(agents, goods, allocation)")
    promises = _promises(program, claim.guarantee, allocation)
    if not promises:
        name = claim.output.algorithm
        raise CannotCheck(f"nothing is promised of {name} that it could violate here")
    at_once = "at once " if len(promises) > 1 else ""
    program.claim = f"{subject} is not {at_once}{' and '.join(promises)}."
    program.set_demands("demands", promises)
    program.step("require_violation(agents, allocation, demands)")


def argue_column(program: Program, claim: Column) -> None:
    """Show that the allocation has the figure that subdiv, or the user's metric, gives it."""
    allocation = claim.output.allocation
    if allocation is None or any(feasibility_violations(program.instance, allocation)):
        raise CannotCheck(f"the allocation is infeasible, so it has no {claim.name}")
    subject = _get_allocation(program, claim.output)
    program.step("require_feasible(agents, goods, allocation)")
    claimed: Fraction | float
    explanation = ""
    if claim.source is not None:
        name = f"metric {claim.name}"
        claimed = float(claim.value)
        try:
            code = _repeatable(claim.source)
        except NotPortable as reason:
            raise CannotCheck(f"the metric {claim.name} cannot be rerun, as it {reason}") from None
        metric = program.add_own(f"The {name}, as its author wrote it.", code)
        figure = f"float({metric}(as_instance(agents, goods), as_given(allocation)))"
    elif claim.name in COLUMNS:
        name, figure = COLUMNS[claim.name]
        claimed = _exact_figure(program.instance, allocation, claim.name)
        if claim.name == "mms_ratio":
            program.show_shares()
        elif claim.name != "discarded_goods":
            explanation = _WELFARE
    else:
        choices = ", ".join(COLUMNS)
        raise CannotCheck(f"a checker cannot recompute {claim.name}. It can recompute {choices}")
    program.claim = f"the {name} of {subject} is {claimed}.{explanation}"
    program.step(f"require_figure({name!r}, {figure}, {literal(claimed)})")


def _promises(program: Program, guarantee: Guarantee, allocation: Allocation) -> dict[str, str]:
    """Return the code of a demand for each part of the guarantee, by its label."""
    instance = program.instance
    agents = len(instance.agents)
    guarantee = guarantee.on(instance.values, instance.divisible)
    notions = guarantee.notions
    if ratio := guarantee.ratio(agents):
        notions = (NOTIONS["mms"].with_values({"alpha": ratio}), *notions)
    promises = program.demands(notions)

    limit = guarantee.discard_limit(agents)
    if limit is not None:
        label = f"complete but for {counted(limit, 'good')}" if limit else "complete"
        promises[label] = f"discarding_at_most({limit})"

    # To refute Pareto optimality takes only one better allocation, which the checker verifies.
    rival = _dominating(instance, allocation) if guarantee.pareto_optimal else None
    if rival is not None:
        program.set_allocation("rival", rival)
        program.say("Its rival is the allocation in which")
        program.step("require_feasible(agents, goods, rival)")
        promises["Pareto optimal"] = "undominated_by(rival)"
    return promises


def _exact_figure(instance: Instance, allocation: Allocation, column: str) -> Fraction | int:
    """Compute the figure that is claimed. The columns of results hold it only as a float."""
    report = build_report(shares_of(instance), 0, allocation)
    if column == "discarded_goods":
        return report.discarded_goods
    if column == "mms_ratio":
        if report.mms_ratio is None or not report.mms_exact:
            raise CannotCheck("the maximin shares are all 0, or known only within bounds")
        return report.mms_ratio
    pairs = zip(report.utilities, map(sum, instance.values), strict=True)
    scaled = [utility * len(instance.agents) / total for utility, total in pairs if total]
    if not scaled:
        raise CannotCheck("nobody values anything, so there is no welfare")
    if column == "utilitarian":
        return sum(scaled, Fraction(0)) / len(scaled)
    return min(scaled) if column == "egalitarian" else math.prod(scaled)


def _get_allocation(program: Program, output: Output) -> str:
    """Add the steps that set `allocation`. Returns what the claim may call it."""
    name = output.algorithm
    reason = "is a part of subdiv"  # why it is not rerun
    if output.source is not None:
        try:
            if output.is_compiled:
                raise NotPortable("needs NumPy")
            code = _repeatable(output.source)
            keywords = "".join(
                f", {key}={literal(value)}" for key, value in output.parameters.items()
            )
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
    program.set_allocation("allocation", output.allocation)
    program.say(f"In the allocation that was stored for {name},")
    program.caveats.append(
        f"Only the stored allocation was checked. The algorithm {name} was not rerun, as it "
        f"{reason}."
    )
    return f"the allocation that was stored for {name}"


def _repeatable(source: OwnSource) -> OwnCode:
    """Return a function's code, or raise `NotPortable` if a checker might get another result."""
    code = from_source(source)
    if lacking := sorted(attributes_in(code.text) & _LACKING):
        raise NotPortable(f"uses subdiv's `{lacking[0]}`")
    for node in ast.walk(ast.parse(code.text)):
        if isinstance(node, ast.arg) and node.arg == "rng":
            raise NotPortable("draws random numbers")
        if isinstance(node, ast.Import | ast.ImportFrom):
            for imported in single_imports(node):
                if imported.package in _UNREPEATABLE:
                    raise NotPortable(f"uses the module {imported.package}")
    return code


def _quoted(source: OwnSource) -> str:
    """Return the function's own text, without its helpers, to show in a comment."""
    found = [each for each in statements_of(source.text) if source.function in bound_by(each.node)]
    return "\n".join(each.text() for each in found)


def _dominating(instance: Instance, allocation: Allocation) -> Allocation | None:
    """Find an allocation that Pareto dominates this one, if the solver finds any."""
    from subdiv.solvers.pareto import is_pareto_optimal  # late, as it loads the solvers

    return is_pareto_optimal(instance, allocation).witness
