"""The engine's two uses of the exact solvers: answering rows, and the Pareto step.

The solvers are imported late, as most sweeps and most calls of `solve` need none.
"""

import numpy as np

from subdiv.checks.guarantees import Guarantee
from subdiv.engine.outcome import Outcome
from subdiv.engine.registry import Algorithm
from subdiv.kernels.tables import Holdings
from subdiv.model.answers import MISSING, OK, Answers
from subdiv.shares import BatchShares


def solve_missing_rows(
    outcome: Outcome, solver: Algorithm, shares: BatchShares, budget: int | None
) -> None:
    """Ask the solver about the rows that no cheaper algorithm has answered."""
    is_missing = outcome.status == MISSING
    rows = np.flatnonzero(is_missing)
    if not len(rows):
        return
    if solver.question:
        from subdiv.questions.answering import answer_rows

        answers = answer_rows(solver.question, shares, rows, budget)
    else:
        answers = solver.function(shares, rows, budget)
    outcome.take_over(answers, is_missing)


def pareto_step(
    outcome: Outcome, guarantee: Guarantee, mode: str, budget: int | None
) -> "tuple[np.ma.MaskedArray, dict[int, str]]":  # in quotes, as numpy.ma is slow to import
    """Skip, check or improve each allocation, unless its solver has proven it Pareto optimal.

    Returns whether each row is optimal, masked where that is unknown. It also
    returns a message for each row that is undecided, or whose verdict is not exact.
    """
    optimal = np.ma.array(np.ones(len(outcome.batch), bool), mask=True)
    if guarantee.pareto_optimal:
        optimal.mask = outcome.status != OK
        return optimal, dict(outcome.within_tolerance)
    if mode == "skip":
        return optimal, {}
    from subdiv.solvers.pareto import dominating_rows, improved_rows

    given = _feasible_allocations(outcome)
    rows = np.flatnonzero(given.is_found)
    if mode == "check":
        answers = dominating_rows(given, rows, budget)
        is_undecided = ~(answers.is_none | answers.is_found)
        return np.ma.array(answers.is_none, mask=is_undecided), _doubts(answers)
    answers = improved_rows(given, rows, budget)
    is_better = answers.ticks > 0
    is_better[list(answers.exact_rows)] = True
    outcome.copy_allocations(given, given.is_found)
    outcome.copy_allocations(answers, is_better)
    for row in np.flatnonzero(is_better).tolist():
        outcome.given.pop(row, None)
    optimal.mask = ~(answers.is_none | answers.is_found)
    return optimal, _doubts(answers)


def _doubts(answers: Answers) -> dict[int, str]:
    is_exact = answers.is_exact
    return {row: message for row, message in answers.messages.items() if not is_exact[row]}


def _feasible_allocations(outcome: Outcome) -> Answers:
    """The feasible allocations in lowest terms, so that no answer depends on their resolution."""
    given = Answers.empty(outcome.batch)
    is_feasible = (outcome.held.sum(axis=1) <= outcome.ticks[:, None]).all(axis=1)
    marked = is_feasible & outcome.is_found & (outcome.ticks > 0)
    held, ticks = outcome.held[marked], outcome.ticks[marked]
    common = np.gcd(np.gcd.reduce(held, axis=(1, 2)), ticks)
    given.held[marked] = held // common[:, None, None]
    given.ticks[marked] = ticks // common
    given.status[marked] = OK
    for row, (held, ticks) in outcome.exact_rows.items():
        if outcome.status[row] == OK and (held.sum(axis=0) <= ticks).all():
            given.put_reduced(row, Holdings(held, ticks))
    return given
