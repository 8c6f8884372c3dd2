"""The scores that annealing lowers: its energy functions. They steer a search, and decide nothing.

Where an objective has a number, such as an MMS ratio, that number is the score (`ResultScorer`,
`MeasureScorer`). But "no fair allocation exists" is only true or false, which gives annealing no
direction. The score is then the number of fair allocations, since an instance with few is near one
with none. Each allocation counts a little more the more slack it has, so that a move which makes
one tighter already lowers the score.

An optimum is lowered through a series of such *subgoals*, each a question with the answer "no":

| scorer | its subgoals in turn: no allocation ... |
|---|---|
| `ExistenceScorer` | is fair with 0 discards, with 1 discard, ... |
| `AlphaScorer` | meets an alpha of 1, meets the lowest optimum so far, ... |
| `ShareScorer` | gives everyone her maximin share, gives her the lowest best ratio so far, ... |

For example, two agents who both value four goods at 1 have 6 envy-free allocations, all without
slack, and so a score of 6. If both value the goods at (5, 1, 1, 1), the score is 0.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from fractions import Fraction

import numpy as np

from subdiv.engine.outcome import Outcome
from subdiv.engine.study import Study
from subdiv.kernels.compiler import compiled
from subdiv.model.answers import OK, STATUSES
from subdiv.notions.formulas import COUNTING_WORDS, Conditions
from subdiv.questions.problem import NamedConditions, Problem, at_alpha
from subdiv.search.moves import Population
from subdiv.search.objectives import (
    ANSWERS,
    LOWEST_RATIO,
    MOST_DISCARDS,
    NONE_EXISTS,
    Objective,
    sign_of,
)
from subdiv.search.target_count import count_reaching
from subdiv.search.weighted_count_setup import WeightedCounter
from subdiv.shares import BatchShares, Precision

_NONE_EXISTS = STATUSES.index("none_exists")
_ANSWERS = [STATUSES.index(status) for status in ANSWERS]
#: The score where a count of 0 proved wrong. It repels the chain, as finding that out is slow.
_MISCOUNTED = 3.0
#: The weight of the latest step in the moving average of a measure's spread.
_SPREAD_SMOOTHING = 0.05


class Scorer(ABC):
    """The score of one chain. It may change as the chain goes on."""

    #: The score of an instance that meets the present subgoal. No score is lower.
    met = 0.0

    @abstractmethod
    def scores(self, population: Population, limits: np.ndarray) -> np.ndarray:
        """A score for each member. One above its limit may be given as any other above it."""

    def limits(self, scores: np.ndarray, rises: np.ndarray) -> np.ndarray:
        """The highest scores that are acceptable, if each may rise by this fraction of itself."""
        return np.asarray(scores * (1 + rises))

    def next_subgoal(self, member: Population) -> bool:
        """Take a harder subgoal than the one this member has met. False if there is none."""
        return False


class ResultScorer(Scorer):
    """Run the algorithm, and score how it did. This serves every goal but `lowest` and `highest`.

    An instance on which the algorithm fails is worse than any other, and so meets the goal.
    """

    def __init__(self, objective: Objective) -> None:
        self._objective = objective

    def scores(self, population: Population, limits: np.ndarray) -> np.ndarray:
        goal = self._objective.goal
        study, outcome = self._objective.run(population.batch())
        is_a_no = outcome.status == _NONE_EXISTS
        if goal == LOWEST_RATIO:
            scores = _column(outcome, "mms_ratio_upper", missing=np.inf)
        elif goal == MOST_DISCARDS:
            scores = 0.5 ** _column(outcome, "discarded_goods", missing=-1)
            if self._objective.is_question:
                scores[is_a_no] = self.met
        elif goal == NONE_EXISTS:
            scores = np.where(outcome.status == OK, 1.0, 2.0)  # an undecided row is slow
            scores[is_a_no] = self.met
        else:
            scores = self._violation_scores(study, outcome)
        return np.where(np.isin(outcome.status, _ANSWERS), scores, self.met)

    def _violation_scores(self, study: Study, outcome: Outcome) -> np.ndarray:
        """0 for a violation. Otherwise 1 plus the least slack in the guarantee, and at most 2."""
        rows, agents, goods = study.batch.values.shape
        guarantees = [self._objective.guarantee]
        if self._objective.guarantee.stronger:
            _, stronger = self._objective.guarantee.stronger
            guarantees.append(stronger)
        ratios = list(filter(None, (each.ratio(agents) for each in guarantees)))
        notions = dict.fromkeys(notion for each in guarantees for notion in each.notions)
        demanded = [notion.conditions(agents, goods) for notion in notions]
        # A count of goods mostly has no slack at all, which would hide that of the other parts.
        if ratios or any(map(_reads_values, demanded)):
            demanded = [conditions for conditions in demanded if _reads_values(conditions)]

        scores = np.full(rows, 2.0)
        for ratio in ratios:
            scores = np.minimum(
                scores, _column(outcome, "mms_ratio", missing=np.inf) / float(ratio)
            )
        if demanded:
            for judge in outcome.judges(study.shares):
                for conditions in demanded:
                    slack = judge.slack(conditions) * agents  # as a multiple of total / n
                    scores[judge.rows] = np.minimum(scores[judge.rows], 1 + slack)
        return np.where(self._objective.are_violated(outcome), self.met, np.maximum(scores, 1.0))


class MeasureScorer(Scorer):
    """Run the algorithm, and read the measure's column. Only a failure meets the goal.

    A measure may have any sign and scale. So a rise is taken relative to the typical spread of the
    scores within one step, and not to the score.
    """

    met = -np.inf

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._spread = 0.0

    def scores(self, population: Population, limits: np.ndarray) -> np.ndarray:
        objective = self._objective
        assert objective.measure is not None
        _, outcome = objective.run(population.batch())
        sign = -sign_of(objective.goal)
        scores = sign * _column(outcome, objective.measure, missing=sign * np.inf)
        known = scores[np.isfinite(scores)]
        if len(known):
            spread = np.abs(known - np.median(known)).mean()
            weight = _SPREAD_SMOOTHING if self._spread else 1
            self._spread += (spread - self._spread) * weight
        return np.where(np.isin(outcome.status, _ANSWERS), scores, self.met)

    def limits(self, scores: np.ndarray, rises: np.ndarray) -> np.ndarray:
        return np.asarray(scores + rises * self._spread)


class ShareScorer(Scorer):
    """Count the allocations that give everyone `ratio` times her maximin share.

    Each subgoal has a lower ratio, until the best ratio is below `enough`, if that is given. No
    good may have two dividers.
    """

    def __init__(self, enough: Fraction | None, planted: bool = False, ratio: float = 1.0) -> None:
        self._enough = enough or 0
        self._planted = planted
        self._ratio = ratio

    def scores(self, population: Population, limits: np.ndarray) -> np.ndarray:
        return self._count(population, self._ratio * self._shares(population))

    def next_subgoal(self, member: Population) -> bool:
        """Find this member's best ratio by bisection, and go just below it."""
        shares = self._shares(member)
        reached, missed = 0.0, self._ratio
        for _ in range(30):
            middle = (reached + missed) / 2
            if self._count(member, middle * shares)[0] > 0:
                reached = middle
            else:
                missed = middle
        self._ratio = reached - 1e-8
        return reached > 0 and missed >= self._enough

    def _shares(self, population: Population) -> np.ndarray:
        """[member, agent]. A planted partition has equal bundles, so its share is total / n."""
        if self._planted:
            _, agents, _ = population.values.shape
            return population.values.sum(axis=2) / agents
        shares = BatchShares(population.batch(), Precision(), compile=True).int64_tables
        return shares.lower / shares.lower_divisor

    def _count(self, population: Population, targets: np.ndarray) -> np.ndarray:
        counts = np.zeros(len(targets))
        compiled(count_reaching)(population.values.astype(float), targets, counts)
        return counts


class _CountScorer(Scorer):
    """Count the allocations that solve the subgoal's problem, for any notions.

    The count cuts no good between agents, so it can be 0 although an allocation exists. A 0 is
    therefore confirmed by asking the question itself. After `most_miscounts` such questions were
    asked in vain, no more are, and instances with a count of 0 are rejected.
    """

    def __init__(self, objective: Objective, subgoal: Problem, most_miscounts: int) -> None:
        self._objective = objective
        self._counter = WeightedCounter(subgoal)
        self._miscounts_left = most_miscounts

    def scores(self, population: Population, limits: np.ndarray) -> np.ndarray:
        scores = self._counter.count(population.batch(), limits)
        if scores.all():
            return scores
        suspects = np.flatnonzero(scores == 0)
        scores[suspects] = _MISCOUNTED if self._miscounts_left else np.inf
        for suspect in suspects[: self._miscounts_left]:
            if self._meets_subgoal(population.take([suspect])):
                scores[suspect] = self.met
                break
            self._miscounts_left -= 1
        return scores

    @abstractmethod
    def _meets_subgoal(self, member: Population) -> bool:
        """Ask the question itself about this one member."""


class ExistenceScorer(_CountScorer):
    """Seek an instance that needs a discard, then two, and so on up to the question's limit."""

    def __init__(self, objective: Objective, problem: Problem, most_miscounts: int) -> None:
        self._most_discards = problem.discards
        discards = 0 if objective.finds_fewest_discards(problem.agents) else problem.discards
        self._subgoal = replace(problem, raised=None, is_utilitarian=False, discards=discards)
        super().__init__(objective, self._subgoal, most_miscounts)

    def next_subgoal(self, member: Population) -> bool:
        if self._subgoal.discards == self._most_discards:
            return False
        self._subgoal = replace(self._subgoal, discards=self._subgoal.discards + 1)
        self._counter = WeightedCounter(self._subgoal)
        return True

    def _meets_subgoal(self, member: Population) -> bool:
        _, outcome = self._objective.run(member.batch())
        discarded = _column(outcome, "discarded_goods", missing=0)[0]
        return bool(outcome.status[0] == _NONE_EXISTS or discarded > self._subgoal.discards)


class AlphaScorer(_CountScorer):
    """Seek an instance whose highest alpha is below 1, and then below the lowest so far."""

    def __init__(self, objective: Objective, problem: Problem, most_miscounts: int) -> None:
        self._problem = problem
        self._alpha = Fraction(1)
        super().__init__(objective, self._subgoal(), most_miscounts)

    def next_subgoal(self, member: Population) -> bool:
        self._alpha = self._highest_alpha(member)
        self._counter = WeightedCounter(self._subgoal())
        return self._alpha > 0

    def _meets_subgoal(self, member: Population) -> bool:
        return self._highest_alpha(member) < self._alpha

    def _highest_alpha(self, member: Population) -> Fraction:
        """Where the question has no value, this gives the present alpha, which is no progress."""
        _, outcome = self._objective.run(member.batch())
        return outcome.values.get(0, self._alpha)

    def _subgoal(self) -> Problem:
        """The problem of meeting the present alpha."""
        assert self._problem.raised is not None
        name, conditions = self._problem.raised
        fixed = NamedConditions(name, at_alpha(conditions, self._alpha))
        return replace(self._problem, constraints=(*self._problem.constraints, fixed), raised=None)


def _column(outcome: Outcome, name: str, *, missing: float) -> np.ndarray:
    """A column of the results as floats, with `missing` where it is null."""
    return np.ma.filled(outcome.columns[name].astype(float), missing)


def _reads_values(conditions: Conditions) -> bool:
    return any(word.name not in COUNTING_WORDS for word in conditions.words)
