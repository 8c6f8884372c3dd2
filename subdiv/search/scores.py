"""Scores that fall as an instance nears a goal. They steer a search, and decide nothing.

A score of `met` means that the slope's present aim is met. It then takes a harder one, if it can.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from fractions import Fraction

import numpy as np

from subdiv.engine.outcome import OK, STATUSES, Outcome
from subdiv.engine.study import Study
from subdiv.kernels.compiler import compiled
from subdiv.notions.formulas import COUNTING_WORDS, Conditions
from subdiv.questions.problem import Problem, at_alpha
from subdiv.search.objectives import (
    ANSWERS,
    LOWEST_RATIO,
    MOST_DISCARDS,
    NONE_EXISTS,
    Objective,
    sign_of,
)
from subdiv.search.space import Walkers
from subdiv.search.target_count import count_reaching
from subdiv.search.weighted_count_setup import Weigher
from subdiv.shares import BatchShares, Precision

_NONE_EXISTS = STATUSES.index("none_exists")
_ANSWERS = [STATUSES.index(status) for status in ANSWERS]
#: The score where the count missed an allocation. It repels, as asking the question is slow.
_MISCOUNTED = 3.0
#: How much the latest step counts in the typical spread of a measure.
_SPREAD_MEMORY = 0.05


class Slope(ABC):
    met = 0.0

    @abstractmethod
    def scores(self, walkers: Walkers, limits: np.ndarray) -> np.ndarray:
        """One for each walker. A score above its limit may be given as any other above it."""

    def limits(self, scores: np.ndarray, rises: np.ndarray) -> np.ndarray:
        """The highest scores that a step may lead to. Each rise is a part of the score."""
        return np.asarray(scores * (1 + rises))

    def aim_higher(self, walker: Walkers) -> bool:
        """This one walker has met the aim. Take one that it misses, or else return False."""
        return False


class ResultSlope(Slope):
    """Run the algorithm, and see how it did. This serves every goal but `lowest` and `highest`."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective

    def scores(self, walkers: Walkers, limits: np.ndarray) -> np.ndarray:
        objective, (study, outcome) = self._objective, self._objective.run(walkers.batch())
        status = outcome.status
        if objective.goal == LOWEST_RATIO:
            scores = _column(outcome, "mms_ratio_upper", np.inf)
        elif objective.goal == MOST_DISCARDS:
            scores = 0.5 ** _column(outcome, "discarded_goods", -1)
            scores[(status == _NONE_EXISTS) & objective.is_question] = 0
        elif objective.goal == NONE_EXISTS:
            scores = np.where(status == _NONE_EXISTS, 0.0, 1.0 + (status != OK))
        else:
            scores = self._room_in_guarantee(study, outcome)
        return np.where(np.isin(status, _ANSWERS), scores, 0.0)

    def _room_in_guarantee(self, study: Study, outcome: Outcome) -> np.ndarray:
        """Just above 1 at the edge of the nearest part of the guarantee, and 0 beyond it."""
        always, (rows, agents, goods) = self._objective.guarantee, study.batch.values.shape
        guarantees = [always, always.stronger[1]] if always.stronger else [always]
        ratios = [ratio for each in guarantees if (ratio := each.ratio(agents))]
        notions = dict.fromkeys(notion for each in guarantees for notion in each.notions)
        demanded = [notion.conditions(agents, goods) for notion in notions]
        # A count of goods mostly has no room at all, which would hide that in the other parts.
        if ratios or any(map(_reads_worth, demanded)):
            demanded = list(filter(_reads_worth, demanded))
        room = np.full(rows, 2.0)
        for ratio in ratios:
            room = np.minimum(room, _column(outcome, "mms_ratio", np.inf) / float(ratio))
        for judge in outcome.judges(study.shares) if demanded else ():
            for conditions in demanded:
                in_shares = judge.room(conditions) * agents
                room[judge.rows] = np.minimum(room[judge.rows], 1 + in_shares)
        return np.where(self._objective.are_violated(outcome), 0.0, np.maximum(room, 1.0))


class MeasureSlope(Slope):
    """Run the algorithm, and read a column of any sign and scale."""

    met = -np.inf

    def __init__(self, objective: Objective) -> None:
        self._objective, self._spread = objective, 0.0

    def scores(self, walkers: Walkers, limits: np.ndarray) -> np.ndarray:
        objective, (_, outcome) = self._objective, self._objective.run(walkers.batch())
        assert objective.measure is not None
        sign = -sign_of(objective.goal)
        scores = sign * _column(outcome, objective.measure, sign * np.inf)
        if len(known := scores[np.isfinite(scores)]):
            spread = np.abs(known - np.median(known)).mean()
            self._spread += (spread - self._spread) * (_SPREAD_MEMORY if self._spread else 1)
        return np.where(np.isin(outcome.status, _ANSWERS), scores, self.met)

    def limits(self, scores: np.ndarray, rises: np.ndarray) -> np.ndarray:
        """Each rise is a part of the typical spread among the instances of one step."""
        return np.asarray(scores + rises * self._spread)


class ReachingSlope(Slope):
    """Count the allocations that give everyone a part of her share. No good has two dividers."""

    def __init__(self, enough: Fraction | None, planted: bool = False, aim: float = 1.0) -> None:
        """It aims ever lower from `aim`, until the best ratio is below `enough`."""
        self._enough, self._planted, self._aim = enough or 0, planted, aim

    def scores(self, walkers: Walkers, limits: np.ndarray) -> np.ndarray:
        return self._count(walkers.values, self._aim * self._shares(walkers))

    def aim_higher(self, walker: Walkers) -> bool:
        shares, reached, missed = self._shares(walker), 0.0, self._aim
        for _ in range(30):
            middle = (reached + missed) / 2
            is_reached = self._count(walker.values, middle * shares)[0] > 0
            reached, missed = (middle, missed) if is_reached else (reached, middle)
        self._aim = reached - 1e-8
        return reached > 0 and missed >= self._enough

    def _shares(self, walkers: Walkers) -> np.ndarray:
        if self._planted:
            return walkers.values.sum(axis=2) / walkers.values.shape[1]
        shares = BatchShares(walkers.batch(), Precision(), compile=True).int64_tables
        return shares.lower / shares.lower_divisor

    def _count(self, values: np.ndarray, floors: np.ndarray) -> np.ndarray:
        counts = np.zeros(len(values))
        compiled(count_reaching)(values.astype(float), floors, counts)
        return counts


class _WeightSlope(Slope):
    """Weigh the allocations that meet an aim of a question.

    That sees whole goods only. So where it finds none, the question itself is asked.
    """

    def __init__(self, objective: Objective, aim: Problem, most_miscounts: int) -> None:
        self._objective, self._weigher, self._miscounts_left = (
            objective,
            Weigher(aim),
            most_miscounts,
        )

    def scores(self, walkers: Walkers, limits: np.ndarray) -> np.ndarray:
        weights = self._weigher.weights(walkers.batch(), limits)
        if weights.all():
            return weights
        weightless = np.flatnonzero(weights == 0)
        weights[weightless] = _MISCOUNTED if self._miscounts_left else np.inf
        for row in weightless[: self._miscounts_left]:
            if self._confirms(walkers.take(np.array([row]))):
                weights[row] = self.met
                break
            self._miscounts_left -= 1
        return weights

    @abstractmethod
    def _confirms(self, walker: Walkers) -> bool:
        """Whether this one walker meets the aim."""


class ExistenceSlope(_WeightSlope):
    """Aim at an instance that needs a discard, then at one that needs two, up to the limit."""

    def __init__(self, objective: Objective, problem: Problem, most_miscounts: int) -> None:
        self._most_discards = problem.discards
        first = 0 if objective.finds_fewest_discards(problem.agents) else problem.discards
        self._aim = replace(problem, raised=None, is_utilitarian=False, discards=first)
        super().__init__(objective, self._aim, most_miscounts)

    def aim_higher(self, walker: Walkers) -> bool:
        if self._aim.discards == self._most_discards:
            return False
        self._aim = replace(self._aim, discards=self._aim.discards + 1)
        self._weigher = Weigher(self._aim)
        return True

    def _confirms(self, walker: Walkers) -> bool:
        _, outcome = self._objective.run(walker.batch())
        discarded = _column(outcome, "discarded_goods", 0)[0]
        return bool(outcome.status[0] == _NONE_EXISTS or discarded > self._aim.discards)


class AlphaSlope(_WeightSlope):
    """Aim at an instance whose highest alpha is below 1, and then below the lowest so far."""

    def __init__(self, objective: Objective, problem: Problem, most_miscounts: int) -> None:
        self._problem, self._alpha = problem, Fraction(1)
        super().__init__(objective, self._aim(), most_miscounts)

    def aim_higher(self, walker: Walkers) -> bool:
        self._alpha = self._highest_alpha(walker)
        self._weigher = Weigher(self._aim())
        return self._alpha > 0

    def _confirms(self, walker: Walkers) -> bool:
        return self._highest_alpha(walker) < self._alpha

    def _highest_alpha(self, walker: Walkers) -> Fraction:
        return self._objective.run(walker.batch())[1].values.get(0, self._alpha)

    def _aim(self) -> Problem:
        assert self._problem.raised is not None
        name, conditions = self._problem.raised
        constraints = (*self._problem.constraints, (name, at_alpha(conditions, self._alpha)))
        return replace(self._problem, constraints=constraints, raised=None)


def _column(outcome: Outcome, name: str, missing: float) -> np.ndarray:
    return np.ma.filled(outcome.columns[name].astype(float), missing)


def _reads_worth(conditions: Conditions) -> bool:
    return any(word.name not in COUNTING_WORDS for word in conditions.words)
