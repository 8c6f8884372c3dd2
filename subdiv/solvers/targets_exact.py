"""Reach utility targets, and raise them as far as they go, in exact fractions.

This is `tree_search/targets.py` in its mode PROPOSE. That tree search prunes as always,
and hands over each placement that it cannot refute. An exact linear program then sizes the parts of
the split goods, and so decides the placement. Nothing is left unsettled, and values may have any
size, but each placement costs far more than in the compiled modes.

The search needs targets whose common denominator fits int64. Finer ones are rounded down and made
strict. Whatever meets the true target also meets that one, so the search may propose too much, but
never too little. No integer lies between the two, so whole goods that meet one also meet the other.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from subdiv.kernels.records import copy_memory
from subdiv.solvers.budget import Budget
from subdiv.solvers.integer_instance import (
    IntegerInstance,
    Parts,
    Placement,
    Rational,
    Slot,
    split_goods,
)
from subdiv.solvers.simplex import Constraint, maximise
from subdiv.solvers.tree_search.common import SPLIT
from subdiv.solvers.tree_search.runner import SearchRun, exact_requests_of
from subdiv.solvers.tree_search.target_task import PROPOSE, TargetTask, blank_tasks

#: The name of the linear programs' one variable that is not a part.
_LEVEL = "level"
#: The most that the search takes as a denominator or a weight.
_LARGEST_INTEGER = 2**61


class Demand(NamedTuple):
    """Targets that can rise together: at level t, an agent needs `target + t * weight`.

    >>> demand = Demand(targets=[1, 0], weights=[1, 2])
    >>> demand.level_of([4, 4]), demand.at_level(2).targets
    (Fraction(2, 1), [3, 4])
    """

    targets: Sequence[Rational]
    weights: Sequence[Rational]

    @classmethod
    def for_one(cls, targets: Sequence[Rational], gainer: int) -> "Demand":
        """The demand in which only this agent's target rises."""
        return cls(targets, [int(agent == gainer) for agent in range(len(targets))])

    def level_of(self, utilities: Sequence[Rational]) -> Fraction:
        """The highest level at which these utilities satisfy all agents who have a weight."""
        return min(
            Fraction(utility - target, weight)
            for utility, target, weight in zip(utilities, self.targets, self.weights, strict=True)
            if weight
        )

    def at_level(self, level: Rational) -> "Demand":
        """The same demand, with this level as its new level 0."""
        pairs = zip(self.targets, self.weights, strict=True)
        return Demand([target + level * weight for target, weight in pairs], self.weights)

    def whole_weights(self) -> list[int]:
        """The weights times their least common denominator."""
        denominator = math.lcm(*(weight.denominator for weight in self.weights))
        return [int(weight * denominator) for weight in self.weights]


def reach(instance: IntegerInstance, targets: Sequence[Rational], budget: Budget) -> Parts | None:
    """An allocation that gives each agent her target, or None if there is none."""
    if not any(targets):
        return {}
    demand = Demand(targets, weights=targets)
    for run in _proposals(instance, _tasks(instance, demand, is_strict=False), budget):
        parts = highest_in_placement(instance, _proposed_placement(run), demand, budget)
        if parts is not None:
            return parts
    return None


def raise_level(instance: IntegerInstance, demand: Demand, budget: Budget) -> Iterator[Parts]:
    """Yield allocations at ever higher levels above 0. It is proven that none beats the last."""
    for run in _proposals(instance, _tasks(instance, demand, is_strict=True), budget):
        parts = highest_in_placement(instance, _proposed_placement(run), demand, budget)
        if parts is None:
            continue
        level = demand.level_of(instance.utilities(parts))
        if level > 0:
            yield parts
            demand = demand.at_level(level)
            copy_memory(run.tasks, _tasks(instance, demand, is_strict=True))
            run.work.state.has_new_targets = True


def _proposals(instance: IntegerInstance, tasks: TargetTask, budget: Budget) -> Iterator[SearchRun]:
    return exact_requests_of("targets", instance.batch, instance.row, tasks, PROPOSE, budget)


def _proposed_placement(run: SearchRun) -> Placement:
    """The split goods come first, in the search's order, which decides between equal optima."""
    work = run.work
    split = work.tree.program.split_goods[: work.state.split_count].tolist()
    owners = {good: place for good, place in enumerate(work.trial.placement.tolist()) if place >= 0}
    return dict.fromkeys(split, SPLIT) | owners


def _tasks(instance: IntegerInstance, demand: Demand, *, is_strict: bool) -> TargetTask:
    """The search's input, as a batch of one. If strict, it is to exceed level 0."""
    tasks = blank_tasks(1, len(instance.agents), object)
    denominator = math.lcm(*(target.denominator for target in demand.targets))
    denominator = min(denominator, _LARGEST_INTEGER)
    tasks.denominator[0, 0] = denominator
    # In this mode the weights only steer the search, so they may be scaled down and rounded up.
    weights = demand.whole_weights()
    divisor = 1
    if instance.batch.most_ticks[instance.row] > 0:
        divisor += max(weights) // _LARGEST_INTEGER
    labels: dict[tuple[int, int, int], int] = {}
    for agent, target in enumerate(demand.targets):
        # In integers, as this is the hottest step of leximin, and Fractions are slow.
        rounded, rounded_off = divmod(target.numerator * denominator, target.denominator)
        cap = (instance.total[agent] + 1) * denominator
        if rounded >= cap:  # such a target stays out of reach when capped, and cannot overflow
            rounded = cap
            rounded_off = 0
        tasks.whole[0, agent], tasks.numerator[0, agent] = divmod(rounded, denominator)
        if rounded_off or (is_strict and weights[agent]):
            tasks.strict[0, agent] = 1
        tasks.weight[0, agent] = (weights[agent] + divisor - 1) // divisor
        true_demand = target.numerator, target.denominator, weights[agent]
        tasks.label[0, agent] = labels.setdefault(true_demand, agent)
    return tasks


# The linear programs for one placement. Each slot of a split good is a variable.


def highest_in_placement(
    instance: IntegerInstance, placement: Placement, demand: Demand, budget: Budget
) -> Parts | None:
    """The allocation with this placement and the highest level, or None if none reaches 0."""
    worth = split_worth(instance, placement)
    constraints = target_constraints(worth, demand.targets, instance.owned(placement))
    if not worth:
        is_met = all(bound >= 0 for _, bound in constraints)
        return instance.parts(placement, {}) if is_met else None
    for (terms, _), weight in zip(constraints, demand.whole_weights(), strict=True):
        terms[_LEVEL] = weight
    point = maximise({_LEVEL: 1}, [*constraints, *supply_constraints(worth)], budget).point
    if point is None:
        return None
    point.pop(_LEVEL, None)
    # Most parts are whole segments, and an int is much faster to compute with than a Fraction.
    pieces = {slot: 1 if part == 1 else part for slot, part in point.items()}
    return instance.parts(placement, pieces)


def most_welfare_in_placement(
    instance: IntegerInstance, placement: Placement, targets: Sequence[Rational], budget: Budget
) -> Parts | None:
    """The allocation with this placement that meets the targets and has the most welfare, if any.

    Welfare is the sum of the utilities, each over the agent's total.
    """
    worth = split_worth(instance, placement)
    constraints = target_constraints(worth, targets, instance.owned(placement))
    common_total = math.lcm(*(total for total in instance.total if total))
    welfare = {
        (agent, good, segment): value * (common_total // instance.total[agent])
        for (agent, good, segment), value in worth.items()
    }
    point = maximise(welfare, [*constraints, *supply_constraints(worth)], budget).point
    return None if point is None else instance.parts(placement, dict(point))


def split_worth(instance: IntegerInstance, placement: Placement) -> dict[Slot, int]:
    """The value of each segment of a split good to each of its dividers."""
    return {slot: instance.worth[slot] for slot in instance.slots(split_goods(placement))}


def target_constraints(
    worth: Mapping[Slot, int], targets: Sequence[Rational], owned: Sequence[int]
) -> list[tuple[dict[object, int], Rational]]:
    """For each agent, the constraint that her parts and what she owns add up to her target."""
    terms: list[dict[object, int]] = [{} for _ in owned]
    for slot, value in worth.items():
        agent, _, _ = slot
        terms[agent][slot] = -value
    return [(terms[agent], owned[agent] - target) for agent, target in enumerate(targets)]


def supply_constraints(slots: Iterable[Slot]) -> list[Constraint]:
    """For each segment, the constraint that its parts add up to 1 at most."""
    terms_of: dict[int, dict[Slot, int]] = defaultdict(dict)
    for slot in slots:
        _, _, segment = slot
        terms_of[segment][slot] = 1
    return [(terms, 1) for terms in terms_of.values()]
