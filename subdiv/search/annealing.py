"""One chain of annealing: from a seed and a count of evaluations to the worst instance that it saw.

No one method is best on all problems, so a chain's index picks one from those that apply.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from subdiv.engine.registry import find_algorithm
from subdiv.kernels.compiler import compiled
from subdiv.model.instance import Instance
from subdiv.search.partitions import planted_walkers, sharpen
from subdiv.search.shrinking import MOST_TRIALS, shrink
from subdiv.search.slopes import FairSlope, ReachingSlope, ResultSlope, Slope
from subdiv.search.space import CHANGES, DICE_PER_CHANGE, Rules, Space, Walkers, propose
from subdiv.search.targets import (
    LOWEST_RATIO,
    MOST_DISCARDS,
    NONE_EXISTS,
    Assessment,
    Severity,
    Target,
)
from subdiv.solvers.searches.envy import NOTION_CODES

#: The last part of a chain works on values that are this many times finer.
_FINE_PART, _FINER = 0.25, 32
#: How often in a chain the better half of the walkers replaces the worse.
_SELECTIONS = 20
#: Counting takes exponential time, so it stops at these sizes.
_MOST_GOODS_REACHING, _MOST_PLACINGS = 14, 10**8
#: Each trial on such an instance would cost the time limit, or a new process.
_NOT_SHRUNK = ("timeout", "crashed")
_TRIALS_BY_COUNT, _TRIALS_WITH_A_NO = 10_000, 300


@dataclass(frozen=True)
class Method:
    """How one chain searches."""

    slope: Callable[[], Slope]
    #: By default, what takes a second or two.
    evaluations: int
    #: The part by which a score may typically rise in a step, at the start and at the end.
    temperatures: tuple[float, float]
    #: The largest value at the start. A low one makes ties common, as they are in worst cases.
    top: int
    walkers: int = 16
    #: How many goods may have several dividers. None sets no limit.
    most_shared: int | None = None
    #: False keeps values positive. Zeros lower a count of allocations, but seldom to 0.
    zeros: bool = True
    planted: bool = False


@dataclass(frozen=True)
class Chain:
    """One of a search's independent attempts."""

    target: Target
    space: Space
    index: int
    #: None for the method's own default.
    evaluations: int | None = None
    #: Instances of whole numbers within the space, which the chains start from in turn.
    starts: Sequence[Instance] = ()

    @property
    def start(self) -> Instance | None:
        return self.starts[self.index % len(self.starts)] if self.starts else None

    @property
    def method(self) -> Method:
        methods = [each for each in _methods(self.target, self.space) if self._can_start(each)]
        method = methods[self.index // max(len(self.starts), 1) % len(methods)]
        evaluations = self.evaluations or method.evaluations
        walkers = min(method.walkers, evaluations)
        return replace(method, evaluations=evaluations // walkers * walkers, walkers=walkers)

    def run(self, rng: np.random.Generator) -> Instance:
        """The result depends on `rng` and the fields alone."""
        method, start = self.method, self.start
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
        target, agents = self.target, self.space.agents
        if found.status in _NOT_SHRUNK:
            return found

        def badness(instance: Instance) -> tuple[bool, Severity]:
            assessed = target.assess(instance)
            return assessed.status == found.status, assessed.severity

        def has_count_of_zero(instance: Instance) -> bool:
            return not slope.scores(Walkers.copies_of(instance, 1), np.zeros(1))[0]

        # A solver's second method takes seconds over each "no", and a count microseconds.
        if _fair(target, self.space) and np.sum(found.instance.divisible, axis=0).max() <= 1:
            limit = target.guarantee.discard_limit(agents) or 0
            too_few = limit if found.allocation is None else int(found.severity.amount) - 1
            slope = FairSlope(target, agents, too_few)
            small = shrink(found.instance, has_count_of_zero, self.space, _TRIALS_BY_COUNT)
        else:
            is_slow = target.is_question and found.allocation is None
            trials = _TRIALS_WITH_A_NO if is_slow else MOST_TRIALS
            small = shrink(found.instance, badness, self.space, trials)
        return max(target.assess(small), found, key=lambda each: each.severity)

    def _can_start(self, method: Method) -> bool:
        if self.start is None or method.most_shared is None:
            return True
        dividers = np.sum(self.start.divisible, axis=0)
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
        while (least := scores.min()) < lowest or least == 0:
            record, lowest = walkers.take(np.array([scores.argmin()])), least
            if least == 0:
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
        limits = scores * (1 + temperature * rng.standard_exponential(count))
        found = slope.scores(moved, limits)
        accepted = found <= limits
        for table, new in zip((*walkers, scores), (*moved, found), strict=True):
            table[accepted] = new[accepted]
    return record.instance(0)


def _methods(target: Target, space: Space) -> list[Method]:
    """Counting where it applies. It shares one good at most, so other chains run the target."""
    running = _running(target, space)
    if target.allocate_own or not space.may_avoid_sharing:
        return running
    counting = _reaching(target, space) or _fair(target, space)
    if not counting:
        return running
    return [*counting, *counting, *running[:2]] if space.may_share else counting


def _running(target: Target, space: Space) -> list[Method]:
    is_own, size = target.allocate_own is not None, space.agents * space.goods
    is_solver = not is_own and find_algorithm(target.algorithm).kind == "solver"
    if is_solver or target.is_uncompiled:
        cost, walkers = 2 * size**1.5 if is_solver else 20 * size, 16
        if target.is_question and target.guarantee.pareto_optimal and space.may_share:
            cost *= 100  # its search among the cuts of shared goods is not compiled
    else:
        cost, walkers = size * (3 if is_own else 1), 64
    method = partial(
        Method, partial(ResultSlope, target), _evaluations(cost, 60_000), walkers=walkers
    )
    return [
        method((0.03, 0.001), top=12),
        method((0.03, 0.003), top=4),
        method((0.01, 0.001), top=60),
        method((0.1, 0.003), top=24),
    ]


def _reaching(target: Target, space: Space) -> list[Method]:
    agents, goods = space.agents, space.goods
    ratio = target.guarantee.ratio(agents) if target.goal == NONE_EXISTS else None
    is_best_ratio = (target.goal, target.algorithm) == (LOWEST_RATIO, "best_mms")
    if not (ratio or is_best_ratio) or goods > _MOST_GOODS_REACHING:
        return []
    cost = 20 + agents * 3**goods / 8000
    slope = partial(ReachingSlope, ratio)
    free = [
        Method(slope, _evaluations(cost, 30_000), (0.3, 0.03), top, most_shared=0)
        for top in (12, 4, 30)
    ]
    if space.divisible > 0 or not space.has_free_values or not 3 <= agents <= goods / 2:
        return free
    # An aim just below 1 is met less often, but passes over the shallow dips.
    plant = partial(Method, evaluations=_evaluations(cost, 60_000), most_shared=0, planted=True)
    planted = [
        plant(partial(slope, True, aim), temperatures=(0.06, 0.03), top=400)
        for aim in (1.0, 0.985, 0.98)
    ]
    return [*planted * 5, free[0]]


def _fair(target: Target, space: Space) -> list[Method]:
    notions, placings = target.guarantee.notion_ids, (space.agents + 1) ** space.goods
    is_about_envy = target.is_question and notions and notions[0] in NOTION_CODES
    has_goal = target.goal in (NONE_EXISTS, MOST_DISCARDS)
    if not (is_about_envy and has_goal) or placings > _MOST_PLACINGS:
        return []
    method = partial(
        Method,
        partial(FairSlope, target, space.agents),
        _evaluations(20 + placings**0.8 / 60, 30_000),
        (0.1, 0.03),
    )
    shared = int(space.may_share)
    return [
        method(top=30, most_shared=0, zeros=False),
        method(top=30, most_shared=shared, zeros=False),
        method(top=100, most_shared=0, zeros=False),
        method(top=12, most_shared=shared),
    ]


def _evaluations(microseconds: float, most: int) -> int:
    """From a rough cost of one. No clock is read, so that every machine does the same."""
    return int(min(max(1.5e6 / microseconds, 500), most))
