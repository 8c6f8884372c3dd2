"""What a search is after, and the exact verdict on how bad an instance is."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from subdiv.checks.notions import NO_GUARANTEE, NOTION_NAMES, Guarantee
from subdiv.checks.report import Report, build_report
from subdiv.engine.outcome import STATUSES, Outcome
from subdiv.engine.registry import find_algorithm
from subdiv.engine.study import Study
from subdiv.errors import InputError
from subdiv.model.allocation import Allocation
from subdiv.model.batch import Batch
from subdiv.model.instance import Instance
from subdiv.notions.catalogue import NOTIONS
from subdiv.text.phrases import unknown

GOALS = {
    "lowest_ratio": "the lowest MMS ratio of an algorithm; of best_mms, for an impossibility",
    "violation": "an instance on which an algorithm breaks its guarantee, or a given notion",
    "most_discards": "the most goods that an algorithm discards, or that a question needs",
    "none_exists": "an instance on which the answer to a question is no",
}
LOWEST_RATIO, VIOLATION, MOST_DISCARDS, NONE_EXISTS = GOALS

#: The statuses of an algorithm that did its job. Any other is worse than all that a goal seeks.
ANSWERS = ("ok", "undecided", "none_exists")
NOTHING, FOUND, FAILURE = range(3)


class Severity(NamedTuple):
    """How bad an instance is. Greater is worse."""

    kind: int
    #: Minus the ratio, or the number of goods discarded.
    amount: Fraction = Fraction(0)


@dataclass(frozen=True)
class Assessment:
    """What the target does on one instance, with exact cuts."""

    instance: Instance
    severity: Severity
    status: str
    message: str
    allocation: Allocation | None
    report: Report | None


@dataclass(frozen=True)
class Target:
    """A goal, and the algorithm that it is aimed at."""

    goal: str
    algorithm: str
    #: The algorithm's own, or the notion that a search for a violation holds against it.
    guarantee: Guarantee
    #: Makes a study with the run's budgets and Pareto step.
    study_of: Callable[[Batch | Instance], Study] = Study
    #: Gives the unchecked allocations of an own algorithm. None for a built-in.
    allocate_own: Callable[[Study], Outcome] | None = None
    #: True for an own algorithm in plain Python, which gets fewer evaluations by default.
    is_uncompiled: bool = False

    def __post_init__(self) -> None:
        if self.goal not in GOALS:
            raise unknown("goal", self.goal, GOALS)
        if self.goal == VIOLATION and self.guarantee == NO_GUARANTEE:
            raise InputError(
                f"{self.algorithm} states no guarantee to violate. State one, or name what to "
                f"break with notion=, one of: {', '.join(NOTION_NAMES)}"
            )
        if self.goal == LOWEST_RATIO and self.is_question:
            raise InputError(
                f"{self.algorithm} answers yes or no, so it has no ratio to lower. Search for "
                "none_exists, or for the lowest_ratio of best_mms"
            )
        if self.goal == NONE_EXISTS and not (self.is_question or self.allocate_own):
            raise InputError(
                f"none_exists needs a question, such as exists_complete_efm, and {self.algorithm} "
                "always gives an allocation"
            )

    @classmethod
    def built_in(cls, goal: str, algorithm: str) -> "Target":
        return cls(goal, algorithm, find_algorithm(algorithm).guarantee)

    @property
    def is_question(self) -> bool:
        return not self.allocate_own and find_algorithm(self.algorithm).is_question

    def run(self, instances: Batch | Instance) -> tuple[Study, Outcome]:
        """Allocate and check."""
        study = self.study_of(instances)
        outcome = self.allocate_own(study) if self.allocate_own else study.allocate(self.algorithm)
        # Each missed guarantee gets a sentence, which is slow, so only this goal looks for them.
        bare = Guarantee(max_discarded=None, pareto_optimal=self.guarantee.pareto_optimal)
        return study, study.check(outcome, self.guarantee if self.goal == VIOLATION else bare)

    def assess(self, instance: Instance) -> Assessment:
        """No float takes part in this."""
        study, outcome = self.run(instance)
        status, severity = STATUSES[outcome.status[0]], Severity(NOTHING)
        allocation = outcome.allocation(0) if status == "ok" else None
        report = None if allocation is None else build_report(study.shares, 0, allocation)
        is_unproven = outcome.branch.names[outcome.branch.codes[0]].endswith("unproven")
        if status not in ANSWERS:
            severity = Severity(FAILURE)
        elif status == "none_exists" and self.goal == NONE_EXISTS:
            severity = Severity(FOUND)
        elif status == "none_exists" and self.goal == MOST_DISCARDS and self.is_question:
            allowed = self.guarantee.discard_limit(len(instance.agents)) or 0
            severity = Severity(FOUND, Fraction(allowed + 1))
        elif report is None:
            pass
        elif self.goal == LOWEST_RATIO and (ratio := ratio_at_most(report)) is not None:
            severity = Severity(FOUND, -ratio)
        elif self.goal == MOST_DISCARDS and report.discarded_goods and not is_unproven:
            severity = Severity(FOUND, Fraction(report.discarded_goods))
        elif self.goal == VIOLATION and not outcome.columns["guarantee_met"][0]:
            severity = Severity(FOUND)
        message = outcome.messages.get(0, "")
        return Assessment(instance, severity, status, message, allocation, report)


def ratio_at_most(report: Report) -> Fraction | None:
    """The MMS ratio over the shares' lower bounds, so that a bad case is never overstated."""
    pairs = zip(report.utilities, report.mms, strict=True)
    return min((utility / share.lower for utility, share in pairs if share.lower), default=None)


def notion_as_guarantee(notion: str) -> Guarantee:
    if notion not in NOTION_NAMES:
        raise unknown("notion", notion, NOTION_NAMES)
    return Guarantee(notions=(NOTIONS[notion],), max_discarded=None)
