"""One chain of annealing: from a seed and a count of evaluations to the worst instance seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from subdiv.errors import InputError
from subdiv.kernels.compiler import compiled
from subdiv.model.batch import Batch
from subdiv.model.instance import Instance
from subdiv.search.methods import Method, methods_for, problem_to_weigh
from subdiv.search.objectives import (
    FOUND,
    MOST_DISCARDS,
    NONE_EXISTS,
    NOTHING,
    Assessment,
    Objective,
    Severity,
)
from subdiv.search.partitions import planted_walkers, sharpen
from subdiv.search.scores import ReachingSlope, Slope
from subdiv.search.shrinking import MOST_TRIALS, shrink
from subdiv.search.space import CHANGES, DICE_PER_CHANGE, Rules, Space, Walkers, propose
from subdiv.search.weighted_count_setup import Weigher

#: The last part of a chain works on values that are this many times finer.
_FINE_PART, _FINER = 0.25, 32
#: How often in a chain the better half of the walkers replaces the worse.
_SELECTIONS = 20
#: Each trial on such an instance would cost the time limit, or a new process.
_NOT_SHRUNK = ("timeout", "crashed")
_TRIALS_BY_WEIGHT, _TRIALS_WITH_A_NO = 10_000, 300


@dataclass(frozen=True)
class Chain:
    """One of a search's independent attempts."""

    objective: Objective
    space: Space
    index: int
    #: None for the method's own default.
    evaluations: int | None = None
    #: Instances of whole numbers within the space, which the chains start from in turn.
    starts: Sequence[Instance] = ()

    def method_of(self, index: int) -> Method:
        """That of any chain of the same search."""
        start = self._start_of(index)
        methods = [each for each in self._methods if _can_start(each, start)]
        method = methods[index // max(len(self.starts), 1) % len(methods)]
        evaluations = self.evaluations or method.evaluations
        walkers = min(method.walkers, evaluations)
        return replace(method, evaluations=evaluations // walkers * walkers, walkers=walkers)

    def run(self, rng: np.random.Generator) -> Instance:
        """The result depends on `rng` and the fields alone."""
        method, start = self.method_of(self.index), self._start_of(self.index)
        space = replace(self.space, zeros=self.space.zeros and method.zeros)
        rules = space.rules(method.top, method.most_shared, method.planted)
        if start:
            walkers = Walkers.copies_of(start, method.walkers)
            rules = rules._replace(high=max(rules.high, int(walkers.values.max())))
        elif method.planted:
            walkers = planted_walkers(space, rules, method.walkers, rng)
        else:
            walkers = space.random_walkers(rules, method.walkers, rng)
        slope = method.slope()
        found = anneal(slope, walkers, rules, method, rng)
        if isinstance(slope, ReachingSlope) and space.has_free_values:
            found = sharpen(found, self.space)
        return found

    def shrink(self, found: Assessment) -> Assessment:
        """A simpler instance that is at least as bad, by the same exact check."""
        objective = self.objective
        if found.status in _NOT_SHRUNK:
            return found

        def badness(instance: Instance) -> tuple[bool, Severity]:
            if not self._fits(instance):
                return False, Severity(NOTHING)
            assessed = objective.assess(instance)
            return assessed.status == found.status, assessed.severity

        if small := self._shrink_by_weight(found):
            return small
        is_slow = objective.is_question and found.allocation is None
        trials = _TRIALS_WITH_A_NO if is_slow else MOST_TRIALS
        small = objective.assess(shrink(found.instance, badness, self.space, trials))
        return max(small, found, key=lambda each: each.severity)

    def _shrink_by_weight(self, found: Assessment) -> Assessment | None:
        """A solver may take seconds to confirm each "no", and a weight takes microseconds.

        None if that does not apply, or if the exact check does not bear out its result.
        """
        objective, agents, goods = self.objective, self.space.agents, len(found.instance.goods)
        question = objective.question(agents)
        is_shared = np.sum(found.instance.divisible, axis=0).max() > 1
        has_goal = objective.goal in (NONE_EXISTS, MOST_DISCARDS) and found.severity.kind == FOUND
        if is_shared or not (has_goal and question and question.kind == "exists"):
            return None
        if not problem_to_weigh(question, agents, goods):
            return None
        too_few = question.discards if found.value is None else int(found.value) - 1

        @cache
        def weigher(goods: int) -> Weigher:
            return Weigher(replace(question, discards=too_few).problem(agents, goods))

        def is_weightless(instance: Instance) -> bool:
            if not self._fits(instance):
                return False
            return not weigher(len(instance.goods)).weights(Batch.of(instance), np.zeros(1))[0]

        if not is_weightless(found.instance):
            return None
        small = objective.assess(
            shrink(found.instance, is_weightless, self.space, _TRIALS_BY_WEIGHT)
        )
        return small if small.severity >= found.severity else None

    def _fits(self, instance: Instance) -> bool:
        """A notion may name a good, which a smaller instance lacks."""
        try:
            self.objective.check_size(len(instance.agents), len(instance.goods))
        except InputError:
            return False
        return True

    def _start_of(self, index: int) -> Instance | None:
        return self.starts[index % len(self.starts)] if self.starts else None

    @cached_property
    def _methods(self) -> list[Method]:
        return methods_for(self.objective, self.space)


def _can_start(method: Method, start: Instance | None) -> bool:
    if start is None or method.most_shared is None:
        return True
    dividers = np.sum(start.divisible, axis=0)
    return not method.planted and not (dividers[method.most_shared :] > 1).any()


def anneal(
    slope: Slope, walkers: Walkers, rules: Rules, method: Method, rng: np.random.Generator
) -> Instance:
    """The last walker that met an aim of the slope, or else the one with the lowest score."""
    count, steps = method.walkers, method.evaluations // method.walkers
    moved, unlimited = walkers.take(np.arange(count)), np.full(count, np.inf)
    scores = slope.scores(walkers, unlimited)
    record, lowest = walkers.take(np.arange(1)), np.inf
    for step, temperature in enumerate(np.geomspace(*method.temperatures, steps), 1):
        while (least := scores.min()) < lowest or least == slope.met:
            record, lowest = walkers.take(np.array([scores.argmin()])), least
            if least == slope.met:
                if not slope.aim_higher(record):
                    return record.instance(0)
                scores = slope.scores(walkers, unlimited)
        if step == steps:
            break
        if step % max(steps // _SELECTIONS, 1) == 0:
            better = scores.argsort(kind="stable")[np.arange(count) // 2]
            walkers, scores = walkers.take(better), scores[better]
        if step == int(steps * (1 - _FINE_PART)) and not (rules.two_valued or rules.planted):
            walkers.values[:] *= _FINER
            rules = rules._replace(high=rules.high * _FINER)
        compiled(propose)(walkers, rules, rng.random((count, CHANGES, DICE_PER_CHANGE)), moved)
        limits = slope.limits(scores, temperature * rng.standard_exponential(count))
        found = slope.scores(moved, limits)
        accepted = found <= limits
        for table, new in zip((*walkers, scores), (*moved, found), strict=True):
            table[accepted] = new[accepted]
    return record.instance(0)
