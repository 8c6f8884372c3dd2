"""One chain of a search: simulated annealing over instances, with a population.

**Problem.** Find an instance of a `Space` that is as bad as possible for an `Objective`, within a
fixed count of evaluations. This is a heuristic, so finding nothing proves nothing.

**Method.** A `Scorer` gives each instance a float that is lower the nearer it is to being bad. Each
step proposes a random move for every member of the population, and accepts it by the Metropolis
rule: always if the score does not rise, and with the chance exp(-rise / temperature) if it does.
The rise is relative, to the score or to its spread. The temperature falls geometrically. There are
three additions to plain annealing:

- *Selection.* About 20 times in a chain, the better half of the population replaces the worse.
- *Refinement.* Values start as small whole numbers, because worst cases are full of ties. For the
  last quarter they are multiplied by 32, so that finer moves can approach a limit.
- *Subgoals.* A scorer may work towards one subgoal at a time, such as "needs one discard". When a
  member meets it, that member is kept as the result, and the chain goes on to a harder subgoal.

**Soundness.** Scores only steer. Whatever a chain returns is judged anew, in exact arithmetic, by
`Objective.assess`. So a wrong score can lose a worst case, but never report a false one. No clock
is read, and a chain's result depends only on its settings and its random generator.

**Example.** With a score of 0.50 and a temperature of 0.1, a move to 0.55 is a rise of 10%, and is
accepted with the chance 1/e. This chain finds that round robin can give one of two agents only half
of her maximin share:

>>> objective = Objective.built_in("lowest_ratio", "round_robin")
>>> chain = Chain(objective, Space(agents=2, goods=3, divisible=0), index=0, evaluations=2000)
>>> found = chain.shrink(objective.assess(chain.run(np.random.default_rng(0))))
>>> found.value, [int(value) for value in found.instance.values[1]]
(Fraction(1, 2), [2, 1, 1])
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from subdiv.errors import InputError
from subdiv.kernels.compiler import compiled
from subdiv.model.batch import Batch
from subdiv.model.instance import Instance
from subdiv.search.methods import Method, countable_problem, methods_for
from subdiv.search.moves import MoveRules, Population, draw_moves, propose, random_population
from subdiv.search.objectives import (
    FOUND,
    MOST_DISCARDS,
    NONE_EXISTS,
    NOTHING,
    Assessment,
    Objective,
    Severity,
)
from subdiv.search.planting import planted_population
from subdiv.search.scores import Scorer, ShareScorer
from subdiv.search.sharpening import sharpen
from subdiv.search.shrinking import MOST_TRIALS, shrink
from subdiv.search.space import Space
from subdiv.search.weighted_count_setup import WeightedCounter

#: This last fraction of a chain works on values that are so many times finer.
_FINE_FRACTION, _FINER = 0.25, 32
_SELECTIONS = 20
#: Each trial of shrinking such an instance would cost the time limit, or a new process.
_NOT_SHRUNK = ("timeout", "crashed")
#: How many simpler instances shrinking may try: by a count, and where each needs a solver's "no".
_TRIALS_BY_COUNT, _TRIALS_WITH_A_NO = 10_000, 300


def anneal(
    scorer: Scorer,
    population: Population,
    rules: MoveRules,
    method: Method,
    rng: np.random.Generator,
) -> Instance:
    """The last instance that met a subgoal, or else the one that had the lowest score."""
    count = method.population
    steps = method.evaluations // count  # the first only scores the start
    selection_interval = max(steps // _SELECTIONS, 1)
    may_refine = not (rules.two_valued or rules.planted)
    no_limits = np.full(count, np.inf)

    moved = population.take(np.arange(count))
    scores = scorer.scores(population, no_limits)
    best, best_score = population.take([0]), np.inf
    temperatures = np.geomspace(method.first_temperature, method.last_temperature, steps)
    for step, temperature in enumerate(temperatures, 1):
        while scores.min() == scorer.met:
            best, best_score = population.take([int(scores.argmin())]), scorer.met
            if not scorer.next_subgoal(best):
                return best.instance(0)
            scores = scorer.scores(population, no_limits)
        if scores.min() < best_score:
            best, best_score = population.take([int(scores.argmin())]), scores.min()
        if step == steps:
            break

        if step % selection_interval == 0:
            better_half_twice = scores.argsort(kind="stable")[np.arange(count) // 2]
            population, scores = population.take(better_half_twice), scores[better_half_twice]
        if may_refine and step == int(steps * (1 - _FINE_FRACTION)):
            population.values[:] *= _FINER
            rules = rules._replace(high=rules.high * _FINER)

        compiled(propose)(population, rules, draw_moves(count, rng), moved)
        # The Metropolis rule, with the rise that is allowed drawn first: an exponential number
        # exceeds x with the chance exp(-x). A count can then stop as soon as it passes its limit.
        limits = scorer.limits(scores, temperature * rng.standard_exponential(count))
        new_scores = scorer.scores(moved, limits)
        is_accepted = new_scores <= limits
        population.overwrite(is_accepted, moved)
        scores[is_accepted] = new_scores[is_accepted]
    return best.instance(0)


@dataclass(frozen=True)
class Chain:
    """One of a search's independent attempts. Its index chooses its start and its method."""

    objective: Objective
    space: Space
    index: int
    #: None for the method's own default.
    evaluations: int | None = None
    #: Instances of whole numbers within the space, which the chains start from in turn.
    starts: Sequence[Instance] = ()

    def method_of(self, index: int) -> Method:
        """The method of any chain of the same search. Each start gets each method in turn."""
        start = self._start_of(index)
        methods = [each for each in self._methods if start is None or _can_start(each, start)]
        turn = index // max(len(self.starts), 1)
        method = methods[turn % len(methods)]
        evaluations = self.evaluations or method.evaluations
        population = min(method.population, evaluations)
        steps = evaluations // population
        return replace(method, evaluations=steps * population, population=population)

    def run(self, rng: np.random.Generator) -> Instance:
        """Anneal, and give the worst instance found. It is neither checked nor shrunk yet."""
        method, start = self.method_of(self.index), self._start_of(self.index)
        space = replace(self.space, zeros=self.space.zeros and method.zeros)
        rules = MoveRules.of(space, method.largest_value, method.most_shared, method.planted)
        if start is not None:
            population = Population.copies_of(start, method.population)
            rules = rules._replace(high=max(rules.high, int(population.values.max())))
        elif method.planted:
            population = planted_population(space, rules, method.population, rng)
        else:
            population = random_population(space, rules, method.population, rng)
        scorer = method.make_scorer()
        found = anneal(scorer, population, rules, method, rng)
        if isinstance(scorer, ShareScorer) and space.has_free_values:
            return sharpen(found, self.space)
        return found

    def shrink(self, found: Assessment) -> Assessment:
        """A simpler instance that is at least as bad, by the same exact check."""
        objective = self.objective
        if found.status in _NOT_SHRUNK:
            return found
        by_count = self._shrink_by_count(found)
        if by_count is not None:
            return by_count

        def badness(instance: Instance) -> tuple[bool, Severity]:
            if not self._has_valid_size(instance):
                return False, Severity(NOTHING)
            assessed = objective.assess(instance)
            return assessed.status == found.status, assessed.severity

        is_a_no = objective.is_question and found.allocation is None
        trials = _TRIALS_WITH_A_NO if is_a_no else MOST_TRIALS
        small = objective.assess(shrink(found.instance, badness, self.space, trials))
        return small if small.severity >= found.severity else found

    def _shrink_by_count(self, found: Assessment) -> Assessment | None:
        """Shrink a "no" for as long as the weighted count of allocations stays 0.

        A solver may take seconds to confirm each "no", and a count takes microseconds. Returns None
        if no count applies, or if the exact check does not bear out the result.
        """
        agents = self.space.agents
        question = self.objective.question(agents)
        is_a_no = (
            self.objective.goal in (NONE_EXISTS, MOST_DISCARDS) and found.severity.kind == FOUND
        )
        if not is_a_no or question is None or question.kind != "exists":
            return None
        if _are_shared(found.instance).any():
            return None
        if countable_problem(question, agents, len(found.instance.goods)) is None:
            return None
        too_few = question.discards if found.value is None else int(found.value) - 1

        @cache
        def counter(goods: int) -> WeightedCounter:
            return WeightedCounter(replace(question, discards=too_few).problem(agents, goods))

        def counts_none(instance: Instance) -> bool:
            if not self._has_valid_size(instance):
                return False
            (count,) = counter(len(instance.goods)).count(Batch.of(instance), limits=np.zeros(1))
            return bool(count == 0)

        if not counts_none(found.instance):
            return None
        shrunk = shrink(found.instance, counts_none, self.space, _TRIALS_BY_COUNT)
        small = self.objective.assess(shrunk)
        return small if small.severity >= found.severity else None

    def _has_valid_size(self, instance: Instance) -> bool:
        """False if it lacks a good that a notion names."""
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


def _can_start(method: Method, start: Instance) -> bool:
    """A given start has no planted shares, and may share more goods than the method allows."""
    if method.planted:
        return False
    return method.most_shared is None or not _are_shared(start)[method.most_shared :].any()


def _are_shared(instance: Instance) -> np.ndarray:
    """For each good, whether two agents can divide it."""
    return np.asarray(np.sum(instance.divisible, axis=0) > 1)
