"""The check.py that goes with the worst instance of a search."""

from fractions import Fraction
from pathlib import PurePosixPath

from pipeline.cell import Cell
from pipeline.plugins import Plugins
from pipeline.store.location import Location
from subdiv.model.allocation import Allocation
from subdiv.model.finding import Finding
from subdiv.own.ids import split_id
from subdiv.referee import (
    CannotCheck,
    Claim,
    Column,
    NoneExists,
    Output,
    Source,
    Value,
    Violation,
    checker_text,
)
from subdiv.search.targets import (
    FOUND,
    LOWEST_RATIO,
    MOST_DISCARDS,
    NONE_EXISTS,
    VIOLATION,
    Assessment,
    Target,
)

_COLUMN_OF_GOAL = {LOWEST_RATIO: "mms_ratio", MOST_DISCARDS: "discarded_goods"}


def checker_name(stem: str) -> str:
    """The checker of the instance in `stem`.json."""
    return "check.py" if stem == "best" else f"{stem}-check.py"


def write_check(
    location: Location,
    stem: str,
    cell: Cell,
    target: Target,
    found: Assessment,
    plugins: Plugins,
) -> str:
    """Write the checker of `stem`.json. Returns how to run it, or why there is none."""
    name, data = checker_name(stem), f"{PurePosixPath(stem).name}.json"
    try:
        claim = _claim(target, found, plugins, is_improved=cell.pareto == "improve")
        text = checker_text(found.instance, claim, data=data)
    except CannotCheck as reason:
        location.delete(name)  # an earlier instance's must not pass for this one's
        return f"There is no checker: {reason}."
    location.write(name, text.encode())
    return f"To check this without subdiv: python {location.show(name)}"


def output_of(algorithm: str, allocation: Allocation | None, plugins: Plugins) -> Output:
    own = plugins.own_algorithm(algorithm)
    if own is None:
        return Output(algorithm, allocation)
    return Output(algorithm, allocation, Source(*own.as_text), split_id(algorithm)[1])


def _claim(target: Target, found: Assessment, plugins: Plugins, *, is_improved: bool) -> Claim:
    output, guarantee = output_of(target.algorithm, found.allocation, plugins), target.guarantee
    if found.status == "infeasible":
        return Violation(output, guarantee)
    if found.severity.kind != FOUND:
        raise CannotCheck(f"it cannot repeat how {target.algorithm} failed ({found.status})")

    question = target.question(len(found.instance.agents))
    if found.status == "none_exists" or target.goal == NONE_EXISTS:
        if question is None:
            raise CannotCheck(f"it is not known what {target.algorithm} says does not exist")
        return NoneExists(question)
    column = _COLUMN_OF_GOAL.get(target.goal) or target.measure
    if question is not None and not target.measure_own:
        is_best_ratio = target.algorithm == "best_mms" and str(column).startswith("mms_ratio")
        is_fewest = question.kind == "exists" and column == "discarded_goods" and not is_improved
        if column == "value" or is_best_ratio or is_fewest:
            return Value(question, None if is_improved else _finding(found))

    if is_improved:  # so a rerun would give another allocation
        output = Output(f"{target.algorithm} with pareto=improve", found.allocation)
        if target.notion is None:
            guarantee = guarantee.after_pareto_improvement()
    if target.goal == VIOLATION:
        return Violation(output, guarantee)
    assert column is not None
    if target.measure_own:
        return Column(output, column, found.value, Source(*plugins.metrics[column].as_text))
    return Column(output, column.removesuffix("_upper"))


def _finding(found: Assessment) -> Finding | None:
    """None if the question must be asked again: its shares were inexact, or it has a remark."""
    if found.message or found.value is None or not (found.report and found.report.mms_exact):
        return None
    return Finding("ok", found.allocation, value=Fraction(found.value))
