"""Recognise the questions that a solver of `subdiv.solvers` was written for. This is a fast path.

A notion is recognised only if it is the built-in one. A user's notion of the same name is not.

These solvers try only non-wasteful allocations. For shares and for Pareto optimality that loses
nothing, as handing a wasted piece to somebody who values it harms nobody. For envy it may, since
she can then be envied. So their "no" to envy is final only where the question allows no waste.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from subdiv.model.answers import Answers
from subdiv.notions.catalogue import NOTIONS, Notion
from subdiv.questions.problem import EGALITARIAN
from subdiv.questions.question import Question
from subdiv.shares import BatchShares
from subdiv.solvers import mms
from subdiv.solvers.ef1m_pareto import ef1m_pareto_rows
from subdiv.solvers.non_wasteful import non_wasteful_rows
from subdiv.solvers.tree_search.envy import NOTION_CODES

_NON_WASTEFUL = NOTIONS["non_wasteful"]


class TunedSolver(NamedTuple):
    #: The tree searches that it runs, by their modules in `subdiv.solvers.tree_search`.
    searches: tuple[str, ...]
    #: Takes the shares of a batch, the rows to answer, and the budget of each in nodes.
    answer: Callable[[BatchShares, np.ndarray, int | None], Answers]
    #: False if it leaves out wasteful allocations that might do, so that its "no" is not final.
    is_complete: bool = True
    #: Only for the highest alpha: gives each agent's target at an alpha of 1.
    unit_targets: Callable[[BatchShares], mms.Targets] | None = None


def tuned_solver(question: Question) -> TunedSolver | None:
    """The solver for this question, or None if it has none."""
    if not all(notion.is_built_in for notion in question.all_notions):
        return None
    notions = [notion for notion in question.notions if notion != _NON_WASTEFUL]
    if question.kind == "highest" and not notions and not question.pareto_optimal:
        return _highest(question.objective)
    if question.kind != "exists" or len(notions) != 1:
        return None
    (notion,) = notions
    if question.pareto_optimal:
        return TunedSolver(("nash",), _ef1m_pareto) if notion.id == "ef1m" else None
    if notion.id in NOTION_CODES:
        is_non_wasteful = _NON_WASTEFUL in question.notions
        # Otherwise a wasteful allocation might need fewer discards than the solver finds.
        discards = question.discards if is_non_wasteful else 0
        return TunedSolver(("envy",), partial(_no_envy, notion.id, discards), is_non_wasteful)
    if notion.name in ("mms", "proportional") and notion.parameters["alpha"] > 0:
        return TunedSolver(("targets",), partial(_reach_shares, notion))
    return None


def _highest(objective: str | Notion | None) -> TunedSolver | None:
    if objective == NOTIONS["mms"]:
        targets = _maximin_shares
    elif objective in (EGALITARIAN, NOTIONS["proportional"]):
        targets = _proportional_shares
    else:
        return None

    def answer(shares: BatchShares, rows: np.ndarray, nodes: int | None) -> Answers:
        return mms.best_ratio_rows(shares.batch, rows, targets(shares), nodes, method="search")

    return TunedSolver(("targets",), answer, unit_targets=targets)


def _maximin_shares(shares: BatchShares) -> mms.Targets:
    _, upper = mms.share_bounds(shares)
    return upper


def _proportional_shares(shares: BatchShares) -> mms.Targets:
    return mms.proportional_targets(shares.batch)


def _ef1m_pareto(shares: BatchShares, rows: np.ndarray, nodes: int | None) -> Answers:
    return ef1m_pareto_rows(shares.batch, rows, nodes)


def _no_envy(
    notion: str, discards: int, shares: BatchShares, rows: np.ndarray, nodes: int | None
) -> Answers:
    return non_wasteful_rows(shares.batch, rows, notion, discards, nodes)


def _reach_shares(
    notion: Notion, shares: BatchShares, rows: np.ndarray, nodes: int | None
) -> Answers:
    alpha = Fraction(notion.parameters["alpha"])
    if notion.name == "mms":
        return mms.mms_rows(shares.batch, rows, mms.share_bounds(shares), alpha, nodes)
    targets = _proportional_shares(shares).times(alpha)
    return mms.reach_rows(shares.batch, rows, targets, f"{notion.label} allocation", nodes)
