"""The ways to search for a objective. None is best on all problems, so the chains take turns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

from subdiv.notions.catalogue import NOTIONS
from subdiv.questions.problem import Problem
from subdiv.questions.question import Question
from subdiv.questions.tuned import tuned_solver
from subdiv.questions.walk_tables import CannotWalk, walk_for
from subdiv.search.objectives import (
    LOWEST,
    LOWEST_RATIO,
    MOST_DISCARDS,
    NONE_EXISTS,
    VIOLATION,
    Objective,
)
from subdiv.search.scores import (
    AlphaSlope,
    ExistenceSlope,
    MeasureSlope,
    ReachingSlope,
    ResultSlope,
    Slope,
)
from subdiv.search.space import Space

#: Counting takes exponential time, so it stops at these sizes.
_MOST_GOODS_REACHING, _MOST_PLACINGS = 14, 10**8
#: A chain is to take about this long. All costs are rough figures in microseconds.
_CHAIN_COST = 1.5e6


@dataclass(frozen=True)
class Method:
    """How one chain searches."""

    slope: Callable[[], Slope]
    #: By default, what takes a second or two.
    evaluations: int
    #: By how much a score may typically rise in a step, at the start and at the end.
    temperatures: tuple[float, float]
    #: The largest value at the start. A low one makes ties common, as they are in worst cases.
    top: int
    walkers: int = 16
    #: How many goods may have several dividers. None sets no limit.
    most_shared: int | None = None
    #: False keeps values positive. Zeros lower a count of allocations, but seldom to 0.
    zeros: bool = True
    planted: bool = False


def methods_for(objective: Objective, space: Space) -> list[Method]:
    """Counting where it applies. It shares one good at most, so other chains run the objective."""
    running, question = _running(objective, space), objective.question(space.agents)
    if question is None:
        return running
    if not space.may_avoid_sharing:
        weighing = _weighing(objective, question, space)
        return [*running, *(each for each in weighing if each.most_shared)]
    counting = _reaching(objective, question, space)
    if not counting and objective.measure:
        # A count of allocations finds no alpha of 1 or more, so these only join in.
        return [*running, *_weighing(objective, question, space)]
    counting = counting or _weighing(objective, question, space)
    if not counting:
        return running
    if not space.may_share:
        return counting
    first, sharing = counting, [each for each in running if each.most_shared is None]
    if _asks_z3(objective, space, may_share=True):  # a chain that shares then costs as much as four
        first = [each for each in counting if each.most_shared == 0] * 6
    return [*first, *counting, *sharing[:2]]


def problem_to_weigh(question: Question, agents: int, goods: int) -> Problem | None:
    """None if it is too large."""
    if (agents + 1) ** goods > _MOST_PLACINGS:
        return None
    problem = question.problem(agents, goods)
    try:
        walk_for(problem)
    except CannotWalk:
        return None
    return problem


def _running(objective: Objective, space: Space) -> list[Method]:
    cost = _cost_of_running(objective, space, space.may_share)
    is_fast = not (
        objective.is_uncompiled or (objective.entry and objective.entry.kind == "solver")
    )
    method = partial(Method, evaluations=_evaluations(cost, 60_000), walkers=64 if is_fast else 16)
    if _asks_z3(objective, space, space.may_share):
        method = partial(Method, evaluations=max(int(3 * _CHAIN_COST / cost), 40), walkers=4)
    if objective.measure:
        method = partial(method, partial(MeasureSlope, objective))
        methods = [
            method(temperatures=(0.3, 0.003), top=60),
            method(temperatures=(0.3, 0.01), top=12),
            method(temperatures=(1.0, 0.003), top=300),
            method(temperatures=(0.3, 0.03), top=4),
        ]
    else:
        method = partial(method, partial(ResultSlope, objective))
        methods = [
            method(temperatures=(0.03, 0.001), top=12),
            method(temperatures=(0.03, 0.003), top=4),
            method(temperatures=(0.01, 0.001), top=60),
            method(temperatures=(0.1, 0.003), top=24),
        ]
    if objective.goal == VIOLATION:
        # An agent who values next to nothing has no room, and yet is far from any violation.
        return [*methods, *(replace(each, zeros=False) for each in methods[::2])]
    cost_unshared = _cost_of_running(objective, space, False)
    if (
        objective.entry
        and objective.entry.question
        and cost_unshared < cost
        and space.may_avoid_sharing
    ):
        more = _evaluations(cost_unshared, 60_000)
        unshared = [replace(each, most_shared=0, evaluations=more, walkers=16) for each in methods]
        return [*unshared, *methods[:2]]
    return methods


def _cost_of_running(objective: Objective, space: Space, may_share: bool) -> float:
    entry, size = objective.entry, space.agents * space.goods
    cost: float = size if entry else 3 * size
    if entry and entry.kind == "solver":
        cost = 2 * size**1.5
    if objective.is_uncompiled:
        cost = max(cost, 20 * size)
    if _asks_z3(objective, space, may_share):
        return cost + size * (3000 if objective.guarantee.pareto_optimal else 1000)
    if entry and entry.question and not tuned_solver(entry.question):
        return cost + 100 + _cost_of_weighing(entry.question, space)
    if objective.is_question and objective.guarantee.pareto_optimal and may_share:
        return cost * 100  # its search among the cuts of shared goods is not compiled
    return cost


def _asks_z3(objective: Objective, space: Space, may_share: bool) -> bool:
    question = objective.entry and objective.entry.question
    if not question or tuned_solver(question):
        return False
    return may_share or (question.discards > 0 and space.divisible > 0)


def _cost_of_weighing(question: Question, space: Space) -> float:
    agents, goods = space.agents, min(space.goods, 30)
    cost = 20 + min((agents + 1) ** goods, _MOST_PLACINGS) ** 0.8 / 60
    if any(word.name == "maximin" for word in question.problem(agents, space.goods).words):
        cost += agents * 2**goods
    return float(cost)


def _reaching(objective: Objective, question: Question, space: Space) -> list[Method]:
    """For a question about nothing but maximin shares, which can then be planted and sharpened."""
    agents, goods = space.agents, space.goods
    notions = [each for each in question.all_notions if each != NOTIONS["non_wasteful"]]
    is_about_shares = [replace(each, values=()) for each in notions] == [NOTIONS["mms"]]
    if not is_about_shares or question.pareto_optimal or goods > _MOST_GOODS_REACHING:
        return []
    ratio = None
    if question.kind == "exists" and objective.goal == NONE_EXISTS:
        ratio = Fraction(notions[0].parameters["alpha"])
        if ratio > 1:
            return []
    elif question.objective != notions[0] or not _lowers_optimum(objective):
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


def _weighing(objective: Objective, question: Question, space: Space) -> list[Method]:
    problem = problem_to_weigh(question, space.agents, space.goods)
    if problem is None or not objective.is_question:
        return []
    slope: type[ExistenceSlope | AlphaSlope]
    if objective.goal == NONE_EXISTS or (objective.goal, question.kind) == (
        MOST_DISCARDS,
        "exists",
    ):
        slope = ExistenceSlope
    elif question.kind == "highest" and problem.raised and _lowers_optimum(objective):
        slope = AlphaSlope
    else:
        return []
    most_miscounts = max(int(_CHAIN_COST / _cost_of_running(objective, space, space.may_share)), 20)
    method = partial(
        Method,
        partial(slope, objective, problem, min(most_miscounts, 1000)),
        _evaluations(_cost_of_weighing(question, space), 30_000),
        (0.1, 0.03),
    )
    shared = int(space.may_share)
    return [
        method(top=30, most_shared=0, zeros=False),
        method(top=30, most_shared=shared, zeros=False),
        method(top=100, most_shared=0, zeros=False),
        method(top=12, most_shared=shared),
    ]


def _lowers_optimum(objective: Objective) -> bool:
    is_value = objective.measure == "value" and not objective.measure_own
    return objective.goal == LOWEST_RATIO or (objective.goal == LOWEST and is_value)


def _evaluations(cost: float, most: int) -> int:
    """From the cost of one. No clock is read, so that every machine does the same."""
    return int(min(max(_CHAIN_COST / cost, 500), most))
