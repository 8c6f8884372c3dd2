"""Choose how each chain of a search anneals: a portfolio of methods, which the chains take in turn.

No one setting is best on all problems. There are three families:

- *Direct* methods run the algorithm on each instance, and serve every objective.
- *Share* methods count the allocations that reach a ratio of the maximin shares.
- *Count* methods count the allocations that meet any other notions.

Counting is far quicker than solving a question, and gives a yes or no a direction. But it cuts no
good between agents, so its chains share one good at most. Where goods may be shared, some direct
chains therefore join in. A method that is listed twice gets twice the chains.

The numbers here are heuristic, and bear only on how often a search succeeds. But they
decide each chain's result, so a change needs a new version of the distribution `search`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

from subdiv.notions.catalogue import NOTIONS
from subdiv.questions.problem import Problem
from subdiv.questions.question import Question
from subdiv.questions.tuned import tuned_solver
from subdiv.questions.walk_clauses import CannotWalk
from subdiv.questions.walk_runner import walk_for
from subdiv.search.objectives import (
    LOWEST,
    LOWEST_RATIO,
    MOST_DISCARDS,
    NONE_EXISTS,
    VIOLATION,
    Objective,
)
from subdiv.search.scores import (
    AlphaScorer,
    ExistenceScorer,
    MeasureScorer,
    ResultScorer,
    Scorer,
    ShareScorer,
)
from subdiv.search.space import Space

#: Counting takes exponential time, so it stops at so many goods, or at so many allocations.
_MOST_GOODS_FOR_SHARES, _MOST_ALLOCATIONS = 14, 10**8
#: A chain is to take about this long. All costs are rough estimates in microseconds. No clock is
#: read, so that every machine makes the same evaluations.
_CHAIN_COST = 1.5e6


@dataclass(frozen=True)
class Method:
    """How one chain anneals."""

    make_scorer: Callable[[], Scorer]
    #: How many instances it scores. By default, what takes a second or two.
    evaluations: int
    #: The relative rise of the score that a step may typically make, at the start and at the end.
    first_temperature: float
    last_temperature: float
    #: Until the values are refined. A low one makes ties common, as they are in worst cases.
    largest_value: int
    #: How many instances it anneals in step.
    population: int = 16
    #: How many goods may have several dividers. None sets no limit.
    most_shared: int | None = None
    #: False keeps values positive. Zeros lower a count of allocations, but seldom to 0.
    zeros: bool = True
    #: Whether the maximin shares are planted. See `planting`.
    planted: bool = False


def methods_for(objective: Objective, space: Space) -> list[Method]:
    """The portfolio. Whatever its start, a chain can use at least one of these."""
    direct = _direct_methods(objective, space)
    question = objective.question(space.agents)
    if question is None:
        return direct
    if not space.may_avoid_sharing:
        counting = _count_methods(objective, question, space)
        return direct + [each for each in counting if each.most_shared]

    counting = _share_methods(objective, question, space)
    if not counting:
        counting = _count_methods(objective, question, space)
        if objective.measure or not counting:  # a count finds no alpha of 1 or more
            return direct + counting
    if not space.may_share:
        return counting

    sharing_freely = [each for each in direct if each.most_shared is None][:2]
    if _asks_z3(objective, space, may_share=True):  # so chains that share are slow, and kept rare
        unshared = [each for each in counting if each.most_shared == 0]
        return unshared * 6 + counting + sharing_freely
    return counting * 2 + sharing_freely


def countable_problem(question: Question, agents: int, goods: int) -> Problem | None:
    """The question's problem at this size, or None if that is too large for a weighted count."""
    if (agents + 1) ** goods > _MOST_ALLOCATIONS:
        return None
    problem = question.problem(agents, goods)
    try:
        walk_for(problem)
    except CannotWalk:
        return None
    return problem


def _direct_methods(objective: Objective, space: Space) -> list[Method]:
    cost = _cost_of_running(objective, space, space.may_share)
    evaluations = _evaluations(cost, most=60_000)
    if _asks_z3(objective, space, space.may_share):
        evaluations, population = max(int(3 * _CHAIN_COST / cost), 40), 4
    elif objective.is_uncompiled or objective.is_solver:
        population = 16
    else:
        population = 64

    # Each schedule has the first temperature, the last, and the largest value.
    make_scorer: Callable[[], Scorer]
    if objective.measure:
        make_scorer = partial(MeasureScorer, objective)
        schedules = [(0.3, 0.003, 60), (0.3, 0.01, 12), (1.0, 0.003, 300), (0.3, 0.03, 4)]
    else:
        make_scorer = partial(ResultScorer, objective)
        schedules = [(0.03, 0.001, 12), (0.03, 0.003, 4), (0.01, 0.001, 60), (0.1, 0.003, 24)]
    methods = [
        Method(make_scorer, evaluations, first, last, largest, population)
        for first, last, largest in schedules
    ]

    if objective.goal == VIOLATION:
        # An agent who values next to nothing has no slack, and yet is far from any violation.
        return methods + [replace(each, zeros=False) for each in methods[::2]]
    cost_unshared = _cost_of_running(objective, space, may_share=False)
    if _general_question(objective) and cost_unshared < cost and space.may_avoid_sharing:
        more = _evaluations(cost_unshared, most=60_000)
        unshared = [replace(one, most_shared=0, evaluations=more, population=16) for one in methods]
        return unshared + methods[:2]
    return methods


def _share_methods(objective: Objective, question: Question, space: Space) -> list[Method]:
    """Empty unless the question is only about maximin shares, and the size allows a count."""
    agents, goods = space.agents, space.goods
    notions = [each for each in question.all_notions if each != NOTIONS["non_wasteful"]]
    is_about_shares = [replace(each, values=()) for each in notions] == [NOTIONS["mms"]]
    if not is_about_shares or question.pareto_optimal or goods > _MOST_GOODS_FOR_SHARES:
        return []
    (mms,) = notions
    enough = None
    if question.kind == "exists" and objective.goal == NONE_EXISTS:
        enough = Fraction(mms.parameters["alpha"])
        if enough > 1:
            return []
    elif question.objective != mms or not _lowers_optimum(objective):
        return []

    cost = 20 + agents * 3**goods / 8000
    free = [
        Method(
            make_scorer=partial(ShareScorer, enough),
            evaluations=_evaluations(cost, most=30_000),
            first_temperature=0.3,
            last_temperature=0.03,
            largest_value=largest,
            most_shared=0,
        )
        for largest in (12, 4, 30)
    ]
    if space.divisible > 0 or not space.has_free_values or not 3 <= agents <= goods / 2:
        return free
    planted = [
        Method(
            make_scorer=partial(ShareScorer, enough, planted=True, ratio=first_ratio),
            evaluations=_evaluations(cost, most=60_000),
            first_temperature=0.06,
            last_temperature=0.03,
            largest_value=400,
            most_shared=0,
            planted=True,
        )
        # A first subgoal just below 1 is met less often, but passes over shallow local minima.
        for first_ratio in (1.0, 0.985, 0.98)
    ]
    return planted * 5 + free[:1]


def _count_methods(objective: Objective, question: Question, space: Space) -> list[Method]:
    """Empty unless the objective is a "no" or a low highest alpha, and the size allows a count."""
    problem = countable_problem(question, space.agents, space.goods)
    if problem is None or not objective.is_question:
        return []
    needs_discards = objective.goal == MOST_DISCARDS and question.kind == "exists"
    scorer: type[ExistenceScorer | AlphaScorer]
    if objective.goal == NONE_EXISTS or needs_discards:
        scorer = ExistenceScorer
    elif question.kind == "highest" and problem.raised and _lowers_optimum(objective):
        scorer = AlphaScorer
    else:
        return []
    affordable = int(_CHAIN_COST / _cost_of_running(objective, space, space.may_share))
    most_miscounts = min(max(affordable, 20), 1000)
    method = Method(
        make_scorer=partial(scorer, objective, problem, most_miscounts),
        evaluations=_evaluations(_cost_of_counting(question, space), most=30_000),
        first_temperature=0.1,
        last_temperature=0.03,
        largest_value=30,
        most_shared=0,
        zeros=False,
    )
    one_shared = 1 if space.may_share else 0
    return [
        method,
        replace(method, most_shared=one_shared),
        replace(method, largest_value=100),
        replace(method, largest_value=12, most_shared=one_shared, zeros=True),
    ]


def _lowers_optimum(objective: Objective) -> bool:
    """Whether it seeks an instance on which the question's own optimum is low."""
    is_value = objective.measure == "value" and not objective.measure_own
    return objective.goal == LOWEST_RATIO or (objective.goal == LOWEST and is_value)


def _general_question(objective: Objective) -> Question | None:
    """The question, if it was written as one, and not as the id of a solver such as `exists_ef`."""
    return objective.entry.question if objective.entry else None


def _asks_z3(objective: Objective, space: Space, may_share: bool) -> bool:
    """Whether running the objective may have to cut goods without a tuned solver."""
    question = _general_question(objective)
    if question is None or tuned_solver(question):
        return False
    return may_share or (question.discards > 0 and space.divisible > 0)


def _evaluations(cost: float, most: int) -> int:
    """How many evaluations of this cost fit into a chain."""
    return int(min(max(_CHAIN_COST / cost, 500), most))


def _cost_of_running(objective: Objective, space: Space, may_share: bool) -> float:
    """The cost of running the algorithm, or of answering the question, on one instance."""
    size = space.agents * space.goods
    cost: float = size
    if objective.entry is None:  # an own algorithm
        cost = 3 * size
    elif objective.is_solver:
        cost = 2 * size**1.5
    if objective.is_uncompiled:
        cost = max(cost, 20 * size)
    needs_pareto = objective.guarantee.pareto_optimal
    if _asks_z3(objective, space, may_share):
        return cost + size * (3000 if needs_pareto else 1000)
    question = _general_question(objective)
    if question and not tuned_solver(question):  # the walk
        return cost + 100 + _cost_of_counting(question, space)
    if objective.is_question and needs_pareto and may_share:
        return cost * 100  # its tree search among the cuts of shared goods is not compiled
    return cost


def _cost_of_counting(question: Question, space: Space) -> float:
    agents, goods = space.agents, min(space.goods, 30)
    cost = 20 + min((agents + 1) ** goods, _MOST_ALLOCATIONS) ** 0.8 / 60
    if any(word.name == "maximin" for word in question.problem(agents, space.goods).words):
        cost += agents * 2**goods
    return float(cost)
