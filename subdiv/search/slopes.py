"""Scores that fall as an instance nears a goal. They steer a search, and decide nothing.

A score of 0 means that the slope's present aim is met. It then takes a harder one, if there is any.
"""

from abc import ABC, abstractmethod
from fractions import Fraction

import numpy as np

from subdiv.checks.envy import (
    Views,
    bundle_worth,
    ef1m_envy,
    efm_envy,
    efxm_envy,
    empty_views,
    envy,
    survey,
)
from subdiv.engine.outcome import OK, STATUSES, Outcome
from subdiv.kernels.compiler import compiled
from subdiv.kernels.tables import Holdings, Valuations
from subdiv.search.counting import count_fair, count_reaching
from subdiv.search.space import Walkers
from subdiv.search.targets import ANSWERS, LOWEST_RATIO, MOST_DISCARDS, NONE_EXISTS, Target
from subdiv.shares import BatchShares, Precision
from subdiv.solvers.searches.envy import NOTION_CODES

_NONE_EXISTS = STATUSES.index("none_exists")
_ANSWERS = [STATUSES.index(status) for status in ANSWERS]
#: The score where the count missed an allocation. It repels, as asking the solver is slow.
_MISCOUNTED = 3.0


class Slope(ABC):
    @abstractmethod
    def scores(self, walkers: Walkers, limits: np.ndarray) -> np.ndarray:
        """One for each walker. A score above its limit may be given as any other above it."""

    def aim_higher(self, walker: Walkers) -> bool:
        """Take an aim that this one walker, whose score is 0, misses. False if there is none."""
        return False


class ResultSlope(Slope):
    """Run the algorithm, and see how it did. This serves every target."""

    def __init__(self, target: Target) -> None:
        self._target = target

    def scores(self, walkers: Walkers, limits: np.ndarray) -> np.ndarray:
        target, (_, outcome) = self._target, self._target.run(walkers.batch())
        status, agents = outcome.status, walkers.values.shape[1]
        if target.goal == LOWEST_RATIO:
            scores = _column(outcome, "mms_ratio_upper", np.inf)
        elif target.goal == MOST_DISCARDS:
            scores = 0.5 ** _column(outcome, "discarded_goods", -1)
            scores[(status == _NONE_EXISTS) & target.is_question] = 0
        elif target.goal == NONE_EXISTS:
            scores = np.where(status == _NONE_EXISTS, 0.0, 1.0 + (status != OK))
        else:
            scores = self._room_in_guarantee(outcome, agents)
        return np.where(np.isin(status, _ANSWERS), scores, 0.0)

    def _room_in_guarantee(self, outcome: Outcome, agents: int) -> np.ndarray:
        """Just above 1 at the edge of the nearest part of the guarantee, and 0 beyond it."""
        always = self._target.guarantee
        room = np.full(len(outcome.status), 2.0)
        for guarantee in (always, *(always.stronger or ())[1:]):
            if ratio := guarantee.ratio(agents):
                room = np.minimum(room, _column(outcome, "mms_ratio", np.inf) / float(ratio))
            if "proportional" in guarantee.notion_ids:
                room = np.minimum(room, _column(outcome, "egalitarian", np.inf))
            for notion in set(guarantee.notion_ids) & set(NOTION_CODES):
                room = np.minimum(room, _room_before_envy(outcome, notion))
        is_met = _column(outcome, "guarantee_met", 1) > 0
        return np.where(is_met, np.maximum(room, 1.0), 0.0)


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


class FairSlope(Slope):
    """Count the allocations that answer a question about envy. Only good 0 may be shared."""

    def __init__(self, target: Target, agents: int, discards: int = 0) -> None:
        """It first aims at an instance on which so many discards are too few."""
        self._target, guarantee = target, target.guarantee
        self._notion = NOTION_CODES[guarantee.notion_ids[0]]
        self._most_discards, self._discards = guarantee.discard_limit(agents) or 0, discards

    def scores(self, walkers: Walkers, limits: np.ndarray) -> np.ndarray:
        counts, pareto = np.zeros(len(limits)), self._target.guarantee.pareto_optimal
        values, divisible, _ = walkers
        compiled(count_fair)(
            values, divisible, self._notion, self._discards, pareto, limits, counts
        )
        for row in np.flatnonzero(counts == 0):
            if divisible[row, :, 0].sum() > 1 and not self._solver_agrees(
                walkers.take(np.array([row]))
            ):
                counts[row] = _MISCOUNTED
        return counts

    def aim_higher(self, walker: Walkers) -> bool:
        self._discards += 1
        return self._discards <= self._most_discards

    def _solver_agrees(self, walker: Walkers) -> bool:
        _, outcome = self._target.run(walker.batch())
        discarded = _column(outcome, "discarded_goods", 0)[0]
        return bool(outcome.status[0] == _NONE_EXISTS or discarded > self._discards)


def _column(outcome: Outcome, name: str, missing: float) -> np.ndarray:
    return np.ma.filled(outcome.columns[name].astype(float), missing)


def _room_before_envy(outcome: Outcome, notion: str) -> np.ndarray:
    batch = outcome.batch
    room, views = np.full(len(batch), 2.0), empty_views(batch.values.shape[1], np.dtype(np.int64))
    holdings = Holdings(outcome.held, outcome.ticks)
    compiled(measure_room)(batch.int64_tables, holdings, NOTION_CODES[notion], views, room)
    return room


def measure_room(
    goods: Valuations, batch: Holdings, notion: int, views: Views, room: np.ndarray
) -> None:
    """Lower `room` to the least ratio of what an agent has to what the notion lets her demand."""
    agents = len(views.whole)
    for row in range(len(room)):
        if batch.ticks[row] > 0:
            instance = Valuations(
                goods.value[row],
                goods.divisible[row],
                goods.segment_value[row],
                goods.first_segment,
                goods.ranking[row],
                goods.total[row],
            )
            survey(instance, Holdings(batch.held[row], batch.ticks[row]), views)
            for agent in range(agents):
                has = bundle_worth(views, agent, agent)
                for other in range(agents):
                    by_notion = (
                        envy(views, agent, other),
                        efxm_envy(views, agent, other),
                        efm_envy(views, agent, other),
                        ef1m_envy(views, agent, other),
                    )
                    if other != agent and has + by_notion[notion] > 0:
                        room[row] = min(room[row], has / (has + by_notion[notion]))
