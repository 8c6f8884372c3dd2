"""The engine's two uses of the exact solvers: answering rows, and the Pareto step.

The solvers are imported late, as most sweeps and most calls of `solve` need none.
"""

from typing import TYPE_CHECKING

import numpy as np

from subdiv.checks.notions import Guarantee
from subdiv.engine.outcome import MISSING, NONE_EXISTS, OK, UNDECIDED, Outcome
from subdiv.engine.registry import Algorithm
from subdiv.kernels.tables import Holdings
from subdiv.shares import BatchShares

if TYPE_CHECKING:
    from subdiv.solvers.answers import Answers


def solve_missing_rows(
    outcome: Outcome, solver: Algorithm, shares: BatchShares, budget: int | None
) -> None:
    """Ask the solver about the rows that no cheaper algorithm has answered."""
    rows = np.flatnonzero(outcome.status == MISSING)
    if not len(rows):
        return
    from subdiv.solvers.answers import SEARCH

    if solver.question:
        from subdiv.questions.answering import QuestionAnswers

        results = QuestionAnswers(solver.question, shares, rows, budget)
        answers = results.answers
        outcome.values |= results.values
    else:
        answers = solver.function(shares, rows, budget)
    outcome.status[rows] = np.where(answers.is_none[rows], NONE_EXISTS, UNDECIDED)
    outcome.status[answers.is_found] = OK
    _copy_allocations(outcome, answers, answers.is_found)
    outcome.name_branch(rows, SEARCH)
    for row, (branch, message) in answers.notes.items():
        outcome.name_branch(row, branch)
        if message:
            outcome.messages[row] = message
    for row in np.flatnonzero(answers.is_found & ~answers.is_exact).tolist():
        outcome.within_tolerance[row] = outcome.messages[row]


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
    _copy_allocations(outcome, given, given.is_found)
    _copy_allocations(outcome, answers, is_better)
    for row in np.flatnonzero(is_better).tolist():
        outcome.given.pop(row, None)
    optimal.mask = ~(answers.is_none | answers.is_found)
    return optimal, _doubts(answers)


def _doubts(answers: "Answers") -> dict[int, str]:
    is_exact = answers.is_exact
    return {row: message for row, (_, message) in answers.notes.items() if not is_exact[row]}


def _feasible_allocations(outcome: Outcome) -> "Answers":
    """In lowest terms, so that no answer depends on the grid that an allocation came on."""
    from subdiv.solvers.answers import Answers

    given = Answers(outcome.batch)
    fits = (outcome.held.sum(axis=1) <= outcome.ticks[:, None]).all(axis=1)
    given.put_rows(fits & (outcome.status == OK) & (outcome.ticks > 0), outcome.held, outcome.ticks)
    for row, (held, ticks) in outcome.exact_rows.items():
        if outcome.status[row] == OK and (held.sum(axis=0) <= ticks).all():
            given.put_reduced(row, Holdings(held, ticks))
    return given


def _copy_allocations(outcome: Outcome, answers: "Answers", marked: np.ndarray) -> None:
    outcome.held[marked], outcome.ticks[marked] = answers.held[marked], answers.ticks[marked]
    outcome.exact_rows = {row: one for row, one in outcome.exact_rows.items() if not marked[row]}
    outcome.exact_rows |= {row: one for row, one in answers.exact_rows.items() if marked[row]}
