"""Floors for the agents' utilities, in exact fractions: reaching them, and raising them.

The floor search proposes placements. Linear programs then say how the dividers split the rest.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from subdiv.solvers.budget import Budget
from subdiv.solvers.integer_instance import (
    IntegerInstance,
    Parts,
    Placement,
    Rational,
    Slot,
    split_goods,
)
from subdiv.solvers.searches import floors as search
from subdiv.solvers.searches.common import SPLIT
from subdiv.solvers.searches.floor_bounds import KIND, PART, SLOPE, STRICT, TASK_LINES, UNIT, WHOLE
from subdiv.solvers.searches.runner import SearchRun, exact_requests_of
from subdiv.solvers.simplex import Constraint, maximise

_STEP = "step"
_LARGEST_UNIT = 2**61


class Demand(NamedTuple):
    """Each agent needs her floor. To raise a demand by a step adds step times slope to each."""

    floors: Sequence[Rational]
    slopes: Sequence[Rational]

    def step(self, utilities: Sequence[Rational]) -> Fraction:
        """How far these utilities let the demand be raised."""
        rows = zip(utilities, self.floors, self.slopes, strict=True)
        return min(Fraction(utility - floor, slope) for utility, floor, slope in rows if slope)

    def raised(self, step: Rational) -> "Demand":
        pairs = zip(self.floors, self.slopes, strict=True)
        return Demand([floor + step * slope for floor, slope in pairs], self.slopes)

    def whole_slopes(self) -> list[int]:
        unit = math.lcm(*(slope.denominator for slope in self.slopes))
        return [int(slope * unit) for slope in self.slopes]


def climb(instance: IntegerInstance, demand: Demand, budget: Budget) -> Iterator[Parts]:
    """Allocations that raise the demand further and further. None follows the last, provably."""
    for run in _proposals(instance, demand, True, budget):
        parts = raise_in_placement(instance, _proposed(run), demand, budget)
        if parts is not None and (step := demand.step(instance.utilities(parts))) > 0:
            yield parts
            demand = demand.raised(step)
            run.tasks[0], run.work.state.stage = _task(instance, demand, True), search.AIM


def reach(instance: IntegerInstance, floors: Sequence[Rational], budget: Budget) -> Parts | None:
    """An allocation that gives each agent her floor, or None if there is none."""
    if not any(floors):
        return {}
    demand = Demand(floors, floors)
    for run in _proposals(instance, demand, False, budget):
        if (parts := raise_in_placement(instance, _proposed(run), demand, budget)) is not None:
            return parts
    return None


def _proposals(
    instance: IntegerInstance, demand: Demand, is_strict: bool, budget: Budget
) -> Iterator[SearchRun]:
    task = _task(instance, demand, is_strict)
    return exact_requests_of(
        "floors", instance.batch, instance.row, task[None], search.PROPOSE, budget
    )


def _proposed(run: SearchRun) -> Placement:
    listed = run.work.listed[: run.work.state.listed].tolist()
    owners = {good: place for good, place in enumerate(run.work.proposal.tolist()) if place >= 0}
    return dict.fromkeys(listed, SPLIT) | owners


def _task(instance: IntegerInstance, demand: Demand, is_strict: bool) -> np.ndarray:
    """Floors that are too fine are rounded down, so that the search only proposes more."""
    task = np.zeros((TASK_LINES, len(instance.agents)), object)
    unit = task[UNIT, 0] = min(math.lcm(*(f.denominator for f in demand.floors)), _LARGEST_UNIT)
    slopes, kinds = demand.whole_slopes(), list(zip(*demand, strict=True))
    fits = instance.batch.most_ticks[instance.row] > 0
    shrink = max(slopes) // _LARGEST_UNIT + 1 if fits else 1
    for agent, (floor, slope) in enumerate(zip(demand.floors, slopes, strict=True)):
        ticks, rest = divmod(min(floor, instance.total[agent] + 1) * unit, 1)
        task[WHOLE, agent], task[PART, agent] = divmod(ticks, unit)
        task[STRICT, agent] = int(bool(rest or (is_strict and slope)))
        task[SLOPE, agent], task[KIND, agent] = -(-slope // shrink), kinds.index(kinds[agent])
    return task


def raise_in_placement(
    instance: IntegerInstance, placement: Placement, demand: Demand, budget: Budget
) -> Parts | None:
    """The parts that raise the demand furthest, or None if its floors are out of reach."""
    worth = split_worth(instance, placement)
    rows = target_constraints(worth, demand.floors, instance.owned(placement))
    if not worth:
        return instance.parts(placement, {}) if all(bound >= 0 for _, bound in rows) else None
    for (terms, _), slope in zip(rows, demand.whole_slopes(), strict=True):
        terms[_STEP] = slope
    point = maximise({_STEP: 1}, [*rows, *supply_constraints(worth)], budget).point
    if point is None:
        return None
    pieces = {slot: 1 if x == 1 else x for slot, x in point.items() if slot != _STEP}
    return instance.parts(placement, pieces)


def most_welfare_in_placement(
    instance: IntegerInstance, placement: Placement, floors: Sequence[Rational], budget: Budget
) -> Parts | None:
    """The parts with the most normalised welfare that keep all the floors."""
    worth = split_worth(instance, placement)
    rows = [
        *target_constraints(worth, floors, instance.owned(placement)),
        *supply_constraints(worth),
    ]
    unit = math.lcm(*(total or 1 for total in instance.total))
    welfare = {slot: value * (unit // instance.total[slot[0]]) for slot, value in worth.items()}
    point = maximise(welfare, rows, budget).point
    return None if point is None else instance.parts(placement, dict(point))


def split_worth(instance: IntegerInstance, placement: Placement) -> dict[Slot, int]:
    return {slot: instance.worth[slot] for slot in instance.slots(split_goods(placement))}


def target_constraints(
    worth: Mapping[Slot, int], floors: Sequence[Rational], owned: Sequence[int]
) -> list[tuple[dict[object, int], Rational]]:
    rows: list[tuple[dict[object, int], Rational]] = [
        ({}, has - floor) for has, floor in zip(owned, floors, strict=True)
    ]
    for slot, value in worth.items():
        rows[slot[0]][0][slot] = -value
    return rows


def supply_constraints(slots: Iterable[Slot]) -> list[Constraint]:
    """No segment is handed out more than once."""
    claims: dict[int, dict[Slot, int]] = defaultdict(dict)
    for slot in slots:
        claims[slot[2]][slot] = 1
    return [(terms, 1) for terms in claims.values()]
