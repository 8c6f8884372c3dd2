"""What a search is after, and the exact verdict on how bad an instance is.

An `Objective` is a goal, such as `lowest_ratio`, for one algorithm or question. `run` serves the
annealing, with a batch and floats. `assess` runs one instance with exact cuts and fractions, and is
the only source of what a search reports.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from subdiv.checks.guarantees import NO_GUARANTEE, Guarantee
from subdiv.checks.report import Report, build_report
from subdiv.engine.outcome import Outcome
from subdiv.engine.registry import Algorithm, find_algorithm
from subdiv.engine.study import Study
from subdiv.errors import InputError
from subdiv.model.allocation import Allocation
from subdiv.model.answers import STATUSES
from subdiv.model.batch import Batch
from subdiv.model.instance import Instance
from subdiv.notions.catalogue import Notion
from subdiv.questions.question import Question
from subdiv.solvers.branches import FEWEST_UNPROVEN
from subdiv.text.phrases import unknown

GOALS = {
    "lowest_ratio": "the lowest MMS ratio of an algorithm; of best_mms, for an impossibility",
    "violation": "an instance on which an algorithm breaks its guarantee, or a given notion",
    "most_discards": "the most goods that an algorithm discards, or that a question needs",
    "none_exists": "an instance on which the answer to a question is no",
    "lowest": "the lowest number in a column, such as a question's value or an own metric",
    "highest": "the highest such number",
}
LOWEST_RATIO, VIOLATION, MOST_DISCARDS, NONE_EXISTS, LOWEST, HIGHEST = GOALS
#: An instance meets one of these or not. Under the others, one is worse than another.
YES_OR_NO_GOALS = (VIOLATION, NONE_EXISTS)

#: The standard columns that `lowest` and `highest` take.
MEASURES = (
    "value",
    "mms_ratio",
    "mms_ratio_upper",
    "discarded_goods",
    "utilitarian",
    "nash",
    "egalitarian",
)

#: The statuses of an algorithm that did its job. Any other is worse than all that a goal seeks.
ANSWERS = ("ok", "undecided", "none_exists")
#: The kinds of severity: the instance is not bad, is bad as the goal means it, or causes a failure.
NOTHING, FOUND, FAILURE = range(3)


class Severity(NamedTuple):
    """How bad an instance is. Greater is worse."""

    kind: int
    #: The goal's number, times `sign_of(goal)`.
    amount: Fraction | float = Fraction(0)


@dataclass(frozen=True)
class Assessment:
    """What the algorithm or question does on one instance, with exact cuts."""

    instance: Instance
    severity: Severity
    status: str
    message: str
    allocation: Allocation | None
    report: Report | None
    #: The goal's number, if it has one. It is a float only for `nash` and for an own metric.
    value: Fraction | float | None = None


@dataclass(frozen=True)
class Objective:
    """A goal, and the algorithm or question that it is about. Making one refuses a mismatch."""

    goal: str
    algorithm: str
    #: The algorithm's own, or else one that holds just `notion`.
    guarantee: Guarantee
    #: Makes a study with the run's budgets and Pareto step.
    study_of: Callable[[Batch | Instance], Study] = Study
    #: Gives the unchecked allocations of an own algorithm. None for a built-in.
    allocate_own: Callable[[Study], Outcome] | None = None
    #: True if it runs own code in plain Python, and so gets fewer evaluations by default.
    is_uncompiled: bool = False
    #: What `violation` is to break, in place of the algorithm's guarantee.
    notion: Notion | None = None
    #: The column of `lowest` or `highest`.
    measure: str | None = None
    #: Adds that column to an outcome, if it is an own metric.
    measure_own: Callable[[Study, Outcome], None] | None = None
    #: The user's notions, which the id of a question may name.
    own_notions: Mapping[str, Notion] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        name = self.algorithm
        question = self.entry.question if self.entry else None
        if self.goal not in GOALS:
            raise unknown("goal", self.goal, GOALS)
        if self.goal == VIOLATION and self.guarantee == NO_GUARANTEE:
            raise InputError(
                f"{name} states no guarantee to violate. State one, or name what to break, as in "
                "notion=ef1"
            )
        if self.goal == LOWEST_RATIO and self.is_question:
            raise InputError(
                f"{name} is a question, so it has no ratio to lower. Search for none_exists, for "
                "the lowest value, or for the lowest_ratio of best_mms"
            )
        if self.goal == NONE_EXISTS and self.entry and not self.is_question:
            raise InputError(
                f"none_exists needs a question, such as exists(efx), and {name} always gives an "
                "allocation"
            )
        if self.goal == NONE_EXISTS and question and not question.demands:
            raise InputError(f"{name} always has an answer. Search for its lowest value")
        if self.goal in (LOWEST, HIGHEST) and self.measure is None:
            raise InputError(f"the goal {self.goal} needs a measure")
        if self.measure and self.measure not in MEASURES and not self.measure_own:
            raise unknown("measure", self.measure, MEASURES)
        if self.measure == "value" and not (question or self.measure_own):
            raise InputError(
                f"{name} leaves the column value empty. Name another measure, or ask a question "
                "such as highest(mms)"
            )

    @classmethod
    def built_in(cls, goal: str, algorithm: str, measure: str | None = None) -> "Objective":
        return cls(goal, algorithm, find_algorithm(algorithm).guarantee, measure=measure)

    @cached_property
    def entry(self) -> Algorithm | None:
        """The algorithm's entry in the registry. None for an own algorithm."""
        if self.allocate_own:
            return None
        return find_algorithm(self.algorithm, notions=self.own_notions)

    @property
    def is_question(self) -> bool:
        return self.entry is not None and self.entry.is_question

    @property
    def is_solver(self) -> bool:
        return self.entry is not None and self.entry.kind == "solver"

    def question(self, agents: int) -> Question | None:
        """What it answers in general terms, also for an id such as `exists_mms` or `best_mms`."""
        return self.entry.as_question(agents) if self.entry else None

    def finds_fewest_discards(self, agents: int) -> bool:
        """Whether its allocation shows that none with fewer discards would do."""
        question = self.question(agents)
        return question is not None and question.kind == "exists"

    def check_size(self, agents: int, goods: int) -> None:
        """Refuse a size at which one of its notions cannot be stated."""
        if self.entry and self.entry.supports(agents):
            self.entry.check_size(agents, goods)
        for notion in self.guarantee.notions:
            notion.conditions(agents, goods)

    def run(self, instances: Batch | Instance) -> tuple[Study, Outcome]:
        """Allocate, and fill in the columns that the goal reads."""
        study = self.study_of(instances)
        if self.allocate_own:
            outcome = self.allocate_own(study)
        else:
            outcome = study.allocate(self.entry or self.algorithm)
        # Each missed guarantee gets a sentence, which is slow, so only one goal looks for them.
        checked = Guarantee(max_discarded=None, pareto_optimal=self.guarantee.pareto_optimal)
        if self.goal == VIOLATION and not self.notion:
            checked = self.guarantee
        study.check(outcome, checked)
        if self.notion:
            outcome.add_notions([self.notion], study.shares)
        if self.measure_own:
            self.measure_own(study, outcome)
        return study, outcome

    def are_violated(self, outcome: Outcome) -> np.ndarray:
        """For each row of `run`, whether it surely breaks what the goal `violation` names."""
        holds = outcome.columns[self.notion.id if self.notion else "guarantee_met"]
        return np.asarray(~np.ma.filled(holds, True))

    def assess(self, instance: Instance) -> Assessment:
        """Judge how bad an instance is. No float takes part, unless the measure is one."""
        study, outcome = self.run(instance)
        status = STATUSES[outcome.status[0]]
        message = outcome.messages.get(0, "")
        allocation = outcome.allocation(0) if status == "ok" else None
        report = None if allocation is None else build_report(study.shares, 0, allocation)
        severity = Severity(NOTHING)
        value = None
        if status not in ANSWERS:
            severity = Severity(FAILURE)
        elif self.goal == NONE_EXISTS and status == "none_exists":
            severity = Severity(FOUND)
        elif self.goal == VIOLATION and report and self.are_violated(outcome)[0]:
            severity = Severity(FOUND)
            if self.notion:
                message = "; ".join(report.shortfalls(self.guarantee))
        else:
            value = self._value(instance, outcome, report)
            if value is not None:
                severity = Severity(FOUND, sign_of(self.goal) * value)
        return Assessment(instance, severity, status, message, allocation, report, value)

    def _value(
        self, instance: Instance, outcome: Outcome, report: Report | None
    ) -> Fraction | float | None:
        """The goal's number for the one row of the outcome. None if it has none, or no discard."""
        if self.goal == LOWEST_RATIO and report:
            return ratio_at_most(report)
        if self.goal == MOST_DISCARDS:
            return self._discards(len(instance.agents), outcome, report) or None
        if self.measure is None or np.ma.is_masked(outcome.columns[self.measure]):
            return None
        if self.measure_own or self.measure == "nash":
            return float(outcome.columns[self.measure][0])
        if self.measure == "value":
            return outcome.values[0]
        assert report is not None
        return _exact_column(self.measure, instance, report)

    def _discards(self, agents: int, outcome: Outcome, report: Report | None) -> Fraction:
        """The proven number of discards. After a "no", one more than the question allows."""
        if STATUSES[outcome.status[0]] == "none_exists" and self.is_question:
            return Fraction((self.guarantee.discard_limit(agents) or 0) + 1)
        if report is None or outcome.branch_of(0) == FEWEST_UNPROVEN:
            return Fraction(0)
        return Fraction(report.discarded_goods)


def sign_of(goal: str) -> int:
    """1 if a higher number is worse, and -1 if a lower one is."""
    return -1 if goal in (LOWEST_RATIO, LOWEST) else 1


def ratio_at_most(report: Report) -> Fraction | None:
    """The MMS ratio over the shares' lower bounds, so that a bad case is never overstated."""
    pairs = zip(report.utilities, report.mms, strict=True)
    return min((utility / share.lower for utility, share in pairs if share.lower), default=None)


def notion_as_guarantee(notion: Notion) -> Guarantee:
    """A guarantee of this notion and of nothing else, not even of a complete allocation."""
    return Guarantee(notions=(notion,), max_discarded=None)


def _exact_column(name: str, instance: Instance, report: Report) -> Fraction | None:
    """The exact number that this column of the results rounds."""
    if name == "mms_ratio":
        return report.mms_ratio
    if name == "mms_ratio_upper":
        return ratio_at_most(report)
    if name == "discarded_goods":
        return Fraction(report.discarded_goods)
    pairs = zip(report.utilities, instance.values, strict=True)
    agents = len(instance.agents)
    scaled = [utility * agents / sum(values) for utility, values in pairs if any(values)]
    if name == "utilitarian":
        return sum(scaled, Fraction(0)) / len(scaled)
    assert name == "egalitarian", name
    return min(scaled)
