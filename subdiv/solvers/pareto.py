"""Pareto optimality (Section 2), and the improvement behind Corollary 3.16.

An allocation is dominated just if, with its utilities as the targets, some agent can exceed hers
while all others meet theirs. So both are questions for the tree search of `tree_search/targets.py`,
which is run once for each agent who might gain.

Every "dominated" comes with an exact allocation that shows it. "Optimal" is proven by the search.
If that runs out of nodes, HiGHS maximises welfare among the allocations that harm nobody, and an
"optimal" from it holds only within its tolerance.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from subdiv.checks.violations import feasibility_violations
from subdiv.errors import InputError
from subdiv.kernels.tables import Holdings, valuations_at
from subdiv.model.allocation import Allocation, allocation_of
from subdiv.model.answers import NONE_EXISTS, OK, ONLY_ROW, UNDECIDED, Answers, Note, utility_table
from subdiv.model.batch import Batch
from subdiv.model.finding import Finding, ParetoVerdict
from subdiv.model.instance import Instance
from subdiv.model.segments import to_ticks
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.highs import IntegerProgram, Scored, Unsuited, highs_note
from subdiv.solvers.integer_instance import IntegerInstance, Parts, Placement, Rational
from subdiv.solvers.targets_exact import Demand, most_welfare_in_placement, raise_level
from subdiv.solvers.trades import after_a_trade, after_all_trades
from subdiv.solvers.tree_search.runner import runs_of
from subdiv.solvers.tree_search.target_task import DOMINATE, tasks_to_reach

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
    batch = Batch.of(instance)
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
    batch = Batch.of(instance)
    allocation = _feasible(instance, allocation)
    found = improved_rows(_as_given(batch, allocation), ONLY_ROW, budget).finding()
    if found.allocation is None:
        found = replace(found, allocation=allocation)
    if found.status == "none_exists":  # nothing dominates it
        found = replace(found, status="ok")
    return found


def _feasible(instance: Instance, given: object) -> Allocation:
    allocation = allocation_of(instance, given)
    violation = next(feasibility_violations(instance, allocation), None)
    if violation is not None:
        raise InputError(f"the allocation is infeasible: {violation}")
    return allocation


def _as_given(batch: Batch, allocation: Allocation) -> Answers:
    given = Answers.empty(batch)
    given.put(0, OK, Holdings(*to_ticks(allocation, batch.edges)))
    return given


def _holdings(given: Answers, row: int) -> Holdings:
    holdings = given.holdings(row)
    assert holdings is not None
    return holdings


# Checking.


def dominating_rows(given: Answers, rows: np.ndarray, nodes: int | None) -> Answers:
    """For each row, an allocation that dominates the given one, or NONE_EXISTS if it is optimal.

    The methods come in order of cost: a quick search, simple trades, the full search in int64 or
    in exact fractions, and HiGHS.
    """
    answers = Answers.empty(given.batch)
    search_nodes = Budget(nodes).search_left
    _search_in_int64(answers, given, rows, min(search_nodes, _QUICK_NODES))
    rows = answers.open_among(rows)
    if len(rows) == 0:
        return answers
    for row in rows.tolist():
        instance = IntegerInstance(given.batch, row)
        traded = after_a_trade(instance, _holdings(given, row), Budget(nodes))
        if traded is not None:
            answers.put_reduced(row, traded)
    if search_nodes > _QUICK_NODES:
        _search_in_int64(answers, given, answers.open_among(rows), nodes)
    for row in answers.open_among(rows).tolist():
        _dominate_in_fractions(answers, row, given.utilities(row), Budget(nodes))
    return answers


def _search_in_int64(answers: Answers, given: Answers, rows: np.ndarray, nodes: int | None) -> None:
    """Run the compiled search on those of the rows whose given allocation fits int64."""
    rows = rows[given.ticks[rows] > 0]
    if len(rows) == 0:
        return
    goods = valuations_at(given.batch.int64_tables, rows)
    ticks = given.ticks[rows]
    utility = utility_table(goods, given.held[rows], ticks)
    common = np.gcd(np.gcd.reduce(utility, axis=1), ticks)
    tasks = tasks_to_reach(utility // common[:, None], ticks // common, goods.total)
    for run in runs_of("targets", given.batch, rows, tasks, Budget(nodes)):
        run.finish(DOMINATE)
        run.put_into(answers)


def _dominate_in_fractions(
    answers: Answers, row: int, utilities: Sequence[Rational], budget: Budget
) -> None:
    """Answer a row that the compiled search has left undecided, or could not take."""
    instance = IntegerInstance(answers.batch, row)
    parts = None
    is_spent = answers.status[row] == UNDECIDED
    if not is_spent:
        try:
            parts = _any_improvement(instance, utilities, budget)
        except OutOfNodes:
            is_spent = True
    if is_spent:
        parts, obstacle = _ask_highs(instance, utilities, budget)
        if parts is None:
            note = highs_note(obstacle, budget)
            answers.put(row, UNDECIDED if obstacle else NONE_EXISTS, None, **note._asdict())
            return
    if parts is None:
        answers.put(row, NONE_EXISTS, None)
    else:
        answers.put(row, OK, instance.complete(parts))


def _any_improvement(
    instance: IntegerInstance, utilities: Sequence[Rational], budget: Budget
) -> Parts | None:
    for gainer in instance.agents:
        parts = next(raise_level(instance, Demand.for_one(utilities, gainer), budget), None)
        if parts is not None:
            return parts
    return None


# Improving.


def improved_rows(given: Answers, rows: np.ndarray, nodes: int | None) -> Answers:
    """For each row, an optimal allocation that dominates the given one. NONE_EXISTS if that is one.

    The compiled search only sorts out the rows that are optimal already.
    """
    answers = Answers.empty(given.batch)
    _search_in_int64(answers, given, rows, nodes)
    for row in rows[answers.status[rows] != NONE_EXISTS].tolist():
        _improve_row(answers, given, row, nodes)
    return answers


def _improve_row(answers: Answers, given: Answers, row: int, nodes: int | None) -> None:
    instance = IntegerInstance(given.batch, row)
    budget = Budget(nodes)
    utilities = given.utilities(row)
    best = None
    obstacle = ""
    note = Note()
    try:
        for parts in _improvements(instance, utilities, budget):
            best = parts
    except OutOfNodes:
        if best is not None:
            utilities = instance.utilities(best)
        proposed, obstacle = _ask_highs(instance, utilities, budget)
        if proposed is not None:
            best = proposed
        note = highs_note(obstacle, budget)

    found = None if best is None else instance.complete(best)
    if note.is_within_tolerance:  # which may hide a trade that gains little
        traded = after_all_trades(instance, found or _holdings(given, row), Budget(nodes))
        found = traded or found
    if obstacle:
        status = UNDECIDED
    elif found is None:
        status = NONE_EXISTS
    else:
        status = OK
    answers.put(row, status, found, **note._asdict())


def optimal_improvement(
    instance: IntegerInstance, utilities: Sequence[Rational], budget: Budget
) -> Parts | None:
    """A Pareto optimal allocation that dominates these utilities, or None if none does."""
    best = None
    for parts in _improvements(instance, utilities, budget):
        best = parts
    return best


def _improvements(
    instance: IntegerInstance, utilities: Sequence[Rational], budget: Budget
) -> Iterator[Parts]:
    """Yield allocations that each dominate these utilities. The last is Pareto optimal.

    First all agents gain the same fraction of their totals. Then each gains what she can, the
    poorest first. The targets only ever rise, so an agent who can gain no more in her turn cannot
    gain later either, and one turn each is enough.
    """
    if not instance.goods:
        return
    turns = sorted(instance.agents, key=lambda agent: instance.proportion(agent, utilities[agent]))
    weights_by_turn = [Demand.for_one(utilities, agent).weights for agent in turns]
    for weights in [instance.total, *weights_by_turn]:
        for parts in raise_level(instance, Demand(utilities, weights), budget):
            yield parts
            utilities = instance.utilities(parts)


def _ask_highs(
    instance: IntegerInstance, targets: Sequence[Rational], budget: Budget
) -> tuple[Parts | None, str]:
    """Maximise welfare among the allocations that meet the targets.

    Returns the allocation if its welfare beats that of the targets, and any obstacle that stopped
    HiGHS. Welfare is the sum of the utilities, each over 1/n of the agent's total.
    """

    def scored(utilities: Sequence[Rational], parts: Parts | None) -> Scored[Parts | None]:
        welfare = sum(map(instance.proportion, instance.agents, utilities))
        return Scored(welfare, float(welfare), parts)

    def score(placement: Placement, exact_budget: Budget) -> Scored[Parts | None] | None:
        parts = most_welfare_in_placement(instance, placement, targets, exact_budget)
        return None if parts is None else scored(instance.utilities(parts), parts)

    try:
        program = IntegerProgram(instance, budget.slow_nodes)
    except Unsuited as refusal:
        return None, refusal.obstacle
    agents = len(instance.agents)
    for agent in instance.agents:
        if instance.total[agent]:
            least = float(instance.proportion(agent, targets[agent]))
            proportion = program.variable(least, agents + 1, gain=1)
            unit = Fraction(instance.total[agent], agents)
            program.require(program.utility(agent, unit) | {proportion: -1}, 0)
    return program.optimise(score, scored(targets, None))
