"""The check.py that goes with the worst instance of a search."""

from fractions import Fraction
from pathlib import PurePosixPath

from pipeline.cell import Cell
from pipeline.plugins import Plugins
from pipeline.search.rows import COLUMN_OF_GOAL
from subdiv.model.allocation import Allocation
from subdiv.model.finding import Finding
from subdiv.own.ids import split_id
from subdiv.referee import (
    BrokenGuarantee,
    CannotCheck,
    Claim,
    Column,
    NoneExists,
    Output,
    OwnSource,
    Value,
    checker_text,
    solver_files,
)
from subdiv.search.objectives import FOUND, NONE_EXISTS, VIOLATION, Assessment, Objective


class Checker:
    """The checker of one instance, or the reason why it has none."""

    def __init__(
        self, cell: Cell, objective: Objective, found: Assessment, plugins: Plugins
    ) -> None:
        self._instance = found.instance
        self._text = ""
        #: A sentence for best.txt.
        self.note = "To check this without subdiv, run check.py."
        try:
            self._claim = _claim(objective, found, plugins, is_improved=cell.pareto == "improve")
            self._text = checker_text(found.instance, self._claim)
        except CannotCheck as reason:
            self.note = f"There is no check.py: {reason}."
        except Exception as error:  # which must not cost the search its result
            self.note = f"There is no check.py, as writing it failed: {error!r}"

    def text_for(self, stem: str) -> str:
        """The program that reads `stem`.json, or nothing."""
        if stem == "best" or not self._text:
            return self._text
        return checker_text(self._instance, self._claim, data=f"{PurePosixPath(stem).name}.json")


def checker_files(stem: str, checker: Checker | None) -> dict[str, str]:
    """The texts of the files beside `stem`.json. Those that are empty are to be deleted."""
    name = "check.py" if stem == "best" else f"{stem}-check.py"
    stale = dict.fromkeys(solver_files(stem), "")
    return stale | {name: checker.text_for(stem) if checker else ""}


def output_of(algorithm: str, allocation: Allocation | None, plugins: Plugins) -> Output:
    """An algorithm's allocation for a checker, with its source if it is an own one to rerun."""
    own = plugins.own_algorithm(algorithm)
    if own is None:
        return Output(algorithm, allocation)
    _, parameters = split_id(algorithm)
    return Output(algorithm, allocation, OwnSource(*own.as_text), parameters, own.is_compiled)


def _claim(
    objective: Objective, found: Assessment, plugins: Plugins, *, is_improved: bool
) -> Claim:
    """What the checker is to confirm. Raises `CannotCheck` if it can confirm nothing.

    `is_improved` tells that the allocation went through `pareto=improve`.
    """
    output = output_of(objective.algorithm, found.allocation, plugins)
    guarantee = objective.guarantee
    if found.status == "infeasible":
        return BrokenGuarantee(output, guarantee)
    if found.severity.kind != FOUND:
        raise CannotCheck(f"it cannot repeat how {objective.algorithm} failed ({found.status})")

    question = objective.question(len(found.instance.agents))
    if found.status == "none_exists" or objective.goal == NONE_EXISTS:
        if question is None:
            raise CannotCheck(f"it is not known what {objective.algorithm} says does not exist")
        return NoneExists(question)
    column = COLUMN_OF_GOAL.get(objective.goal) or objective.measure
    if question is not None and not objective.measure_own:  # the number may be the question's own
        is_best_ratio = objective.algorithm == "best_mms" and str(column).startswith("mms_ratio")
        is_fewest = question.kind == "exists" and column == "discarded_goods" and not is_improved
        if column == "value" or is_best_ratio or is_fewest:
            return Value(question, None if is_improved else _finding(found))

    if is_improved:  # so a rerun would give another allocation
        output = Output(f"{objective.algorithm} with pareto=improve", found.allocation)
        if objective.notion is None:
            guarantee = guarantee.after_pareto_improvement()
    if objective.goal == VIOLATION:
        return BrokenGuarantee(output, guarantee)
    assert column is not None
    if objective.measure_own:
        return Column(output, column, found.value, OwnSource(*plugins.metrics[column].as_text))
    return Column(output, column.removesuffix("_upper"))


def _finding(found: Assessment) -> Finding | None:
    """The question's answer. None if it must be asked again, for inexact shares or a remark."""
    if found.message or found.value is None or not (found.report and found.report.mms_exact):
        return None
    return Finding("ok", found.allocation, value=Fraction(found.value))
