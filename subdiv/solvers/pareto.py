"""Pareto optimality (Section 2), and the improvement behind Corollary 3.16."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from subdiv.checks.violations import feasibility_violations
from subdiv.errors import InputError
from subdiv.kernels.tables import Holdings, valuations_at
from subdiv.model.allocation import Allocation, allocation_of
from subdiv.model.batch import Batch
from subdiv.model.finding import Finding, ParetoVerdict
from subdiv.model.instance import Instance
from subdiv.model.segments import to_ticks
from subdiv.solvers.answers import ONLY_ROW, Answers, Note, batch_of, utility_table
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.highs import IntegerProgram, Scored, Unsuited, highs_note
from subdiv.solvers.integer_instance import (
    IntegerInstance,
    Parts,
    Placement,
    Rational,
)
from subdiv.solvers.mms import floor_tasks
from subdiv.solvers.searches.common import FOUND, NONE, SPENT
from subdiv.solvers.searches.floors import DOMINATE
from subdiv.solvers.searches.runner import runs_of
from subdiv.solvers.targets_exact import Demand, climb, most_welfare_in_placement
from subdiv.solvers.trades import after_a_trade, after_all_trades

#: The search settles most rows within these nodes, and sooner than looking for trades would.
_QUICK_NODES = 2_000


def is_pareto_optimal(
    instance: Instance, allocation: Allocation, *, budget: int | None = None
) -> ParetoVerdict:
    """Decide whether no other allocation harms nobody and helps somebody.

    The time is exponential in the worst case.

    Parameters
    ----------
    instance : Instance
    allocation : Allocation, table or lists of goods
        In any form that `check` takes.
    budget : int, optional
        Search nodes. When they are spent, HiGHS takes over.

    Returns
    -------
    ParetoVerdict
        True in an `if` when optimal. Otherwise its `witness` dominates the allocation.

    Raises
    ------
    InputError
        If the allocation is infeasible.

    Examples
    --------
    >>> is_pareto_optimal(Instance([[2, 1], [1, 2]]), Allocation([[0, 1], [1, 0]])).witness
    Allocation([['1', '0'], ['0', '1']])
    """
    batch = batch_of(instance)
    given = _as_given(batch, _feasible(instance, allocation))
    finding = dominating_rows(given, ONLY_ROW, budget).finding()
    if finding.status == "ok":
        return ParetoVerdict(False, finding.allocation)
    optimal = True if finding.status == "none_exists" else None
    return ParetoVerdict(optimal, exact=finding.exact, message=finding.message)


def pareto_improve(
    instance: Instance, allocation: Allocation, *, budget: int | None = None
) -> Finding:
    """Find a Pareto optimal allocation that harms nobody: the given one, if it is optimal.

    It keeps every MMS guarantee, but may break any notion of envy.

    Parameters
    ----------
    instance : Instance
    allocation : Allocation, table or lists of goods
        In any form that `check` takes.
    budget : int, optional
        Search nodes. When they are spent, HiGHS takes over.

    Returns
    -------
    Finding
        Even if undecided, it carries an allocation that harms nobody.

    Raises
    ------
    InputError
        If the allocation is infeasible.

    Examples
    --------
    >>> pareto_improve(Instance([[4], [4]], divisible=True), [["1/4"], ["1/4"]]).allocation
    Allocation([['1/2'], ['1/2']])
    """
    batch = batch_of(instance)
    allocation = _feasible(instance, allocation)
    found = improved_rows(_as_given(batch, allocation), ONLY_ROW, budget).finding()
    found = replace(found, allocation=found.allocation or allocation)
    return replace(found, status="ok") if found.status == "none_exists" else found


def dominating_rows(given: Answers, rows: np.ndarray, nodes: int | None) -> Answers:
    """For each row, an allocation that dominates the given one. NONE means that it is optimal.

    The methods come in order of cost: a quick search, simple trades, the full search in int64 or
    in exact fractions, and HiGHS.
    """
    answers, search_nodes = Answers(given.batch), Budget(nodes).search_left
    _search_in_int64(answers, given, rows, min(search_nodes, _QUICK_NODES))
    for row in _undecided(answers, rows).tolist():
        instance = IntegerInstance(given.batch, row)
        if traded := after_a_trade(instance, _held(given, row), Budget(nodes)):
            answers.put_reduced(row, traded)
    if search_nodes > _QUICK_NODES:
        _search_in_int64(answers, given, _undecided(answers, rows), nodes)
    for row in _undecided(answers, rows).tolist():
        instance, budget = IntegerInstance(given.batch, row), Budget(nodes)
        floors = given.utilities(row)
        try:
            if answers.verdicts[row] == SPENT:
                raise OutOfNodes
            parts = _dominating(instance, floors, budget)
        except OutOfNodes:
            parts, obstacle = _solve_program(instance, floors, budget)
            if parts is None:
                note = highs_note(obstacle, budget)
                answers.put(row, SPENT if obstacle else NONE, None, **note._asdict())
                continue
        found = None if parts is None else instance.complete(parts)
        answers.put(row, NONE if parts is None else FOUND, found)
    return answers


def improved_rows(given: Answers, rows: np.ndarray, nodes: int | None) -> Answers:
    """For each row, an optimal allocation that dominates the given one. NONE if that is one."""
    answers = Answers(given.batch)
    _search_in_int64(answers, given, rows, nodes)
    for row in rows[answers.verdicts[rows] != NONE].tolist():
        instance, budget = IntegerInstance(given.batch, row), Budget(nodes)
        floors, better = given.utilities(row), list[Parts]()
        obstacle, note = "", Note()
        try:
            improve_fully(instance, floors, budget, better)
        except OutOfNodes:
            floors = instance.utilities(better[-1]) if better else floors
            parts, obstacle = _solve_program(instance, floors, budget)
            better += [] if parts is None else [parts]
            note = highs_note(obstacle, budget)
        found = instance.complete(better[-1]) if better else None
        if note.is_within_tolerance:  # which may hide a trade that gains little
            found = after_all_trades(instance, found or _held(given, row), Budget(nodes)) or found
        verdict = SPENT if obstacle else FOUND if found else NONE
        answers.put(row, verdict, found, **note._asdict())
    return answers


def _held(given: Answers, row: int) -> Holdings:
    holdings = given.holdings(row)
    assert holdings is not None
    return holdings


def _undecided(answers: Answers, rows: np.ndarray) -> np.ndarray:
    verdicts = answers.verdicts[rows]
    return rows[(verdicts != FOUND) & (verdicts != NONE)]


def _search_in_int64(answers: Answers, given: Answers, rows: np.ndarray, nodes: int | None) -> None:
    batch, rows = given.batch, rows[given.ticks[rows] > 0]
    if not len(rows):
        return
    goods = valuations_at(batch.int64_tables, rows)
    utility, ticks = utility_table(goods, given.held[rows], given.ticks[rows]), given.ticks[rows]
    common = np.gcd(np.gcd.reduce(utility, axis=1), ticks)
    tasks = floor_tasks(utility // common[:, None], ticks // common, goods.total)
    for run in runs_of("floors", batch, rows, tasks, Budget(nodes)):
        run.finish(DOMINATE)
        answers.take(run)


def _dominating(
    instance: IntegerInstance, floors: Sequence[Rational], budget: Budget
) -> Parts | None:
    for agent in instance.agents:
        demand = Demand(floors, [int(other == agent) for other in instance.agents])
        for parts in climb(instance, demand, budget):
            return parts
    return None


def improve_fully(
    instance: IntegerInstance, floors: Sequence[Rational], budget: Budget, better: list[Parts]
) -> None:
    """Keep the best so far in `better`, where it outlives a spent budget. The last is optimal.

    First all gain alike, then each gains what she can, the poorest first. An agent who cannot
    gain now cannot gain after others have, so one turn each is enough.
    """
    turns = sorted(instance.agents, key=lambda agent: instance.proportion(agent, floors[agent]))
    alone = [[int(other == agent) for other in instance.agents] for agent in turns]
    for slopes in [instance.total, *alone] if instance.goods else []:
        for parts in climb(instance, Demand(floors, slopes), budget):
            better[:] = [parts]
        floors = instance.utilities(better[-1]) if better else floors


def _solve_program(
    instance: IntegerInstance, floors: Sequence[Rational], budget: Budget
) -> tuple[Parts | None, str]:
    """The most welfare if it beats the floors, and the obstacle that stopped HiGHS, if any."""

    def welfare(utilities: Sequence[Rational], parts: Parts | None) -> Scored[Parts | None]:
        score = sum(map(instance.proportion, instance.agents, utilities))
        return Scored(score, float(score), parts)

    def score(placement: Placement, recovery: Budget) -> Scored[Parts | None] | None:
        parts = most_welfare_in_placement(instance, placement, floors, recovery)
        return None if parts is None else welfare(instance.utilities(parts), parts)

    try:
        program = IntegerProgram(instance, budget.slow_nodes)
    except Unsuited as refusal:
        return None, refusal.obstacle
    for agent in instance.agents:
        if instance.total[agent]:
            floor = float(instance.proportion(agent, floors[agent]))
            utility = program.variable(floor, len(instance.agents) + 1, gain=1)
            unit = 1 / instance.proportion(agent, 1)
            program.require(program.utility(agent, unit) | {utility: -1}, 0)
    return program.optimise(score, welfare(floors, None))


def _feasible(instance: Instance, given: object) -> Allocation:
    allocation = allocation_of(instance, given)
    if violation := next(feasibility_violations(instance, allocation), None):
        raise InputError(f"the allocation is infeasible: {violation}")
    return allocation


def _as_given(batch: Batch, allocation: Allocation) -> Answers:
    given = Answers(batch)
    given.put(0, FOUND, Holdings(*to_ticks(allocation, batch.edges)))
    return given


def optimal_improvement(
    instance: IntegerInstance, utilities: Sequence[Rational], budget: Budget
) -> Parts | None:
    """A Pareto optimal allocation that dominates these utilities, or None if none does."""
    better: list[Parts] = []
    improve_fully(instance, utilities, budget, better)
    return better[-1] if better else None
