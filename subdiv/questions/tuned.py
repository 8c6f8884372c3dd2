"""The questions for which a tuned solver exists. It is only a fast path, and any other is declined.

A notion is recognised only if it is the built-in one. A user's notion of the same name is not.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from subdiv.notions.catalogue import NOTIONS, Notion
from subdiv.questions.problem import EGALITARIAN
from subdiv.questions.question import Question
from subdiv.shares import BatchShares
from subdiv.solvers import mms
from subdiv.solvers.answers import Answers
from subdiv.solvers.ef1m_pareto import ef1m_pareto_rows
from subdiv.solvers.non_wasteful import non_wasteful_rows
from subdiv.solvers.searches.envy import NOTION_CODES

_NON_WASTEFUL = NOTIONS["non_wasteful"]


class TunedSolver(NamedTuple):
    #: The searches that it runs, by their modules in `subdiv.solvers.searches`.
    searches: tuple[str, ...]
    answer: Callable[[BatchShares, np.ndarray, int | None], Answers]
    #: False if it leaves out wasteful allocations that might do, so that its "no" is not final.
    is_complete: bool = True
    #: For an optimum: what each agent's utility is measured against.
    dues: Callable[[BatchShares], mms.Dues] | None = None


def tuned_solver(question: Question) -> TunedSolver | None:
    """Each of these solvers gives only non-wasteful allocations, whether that is asked or not."""
    if not all(notion.is_built_in for notion in question.all_notions):
        return None
    notions = [notion for notion in question.notions if notion != _NON_WASTEFUL]
    if question.kind == "highest" and not notions and not question.pareto_optimal:
        return _highest(question.objective)
    if question.kind != "exists" or len(notions) != 1:
        return None
    (notion,), is_non_wasteful = notions, _NON_WASTEFUL in question.notions
    if question.pareto_optimal:
        return TunedSolver(("nash",), _ef1m_pareto) if notion.id == "ef1m" else None
    if notion.id in NOTION_CODES:
        discards = question.discards if is_non_wasteful else 0
        return TunedSolver(("envy",), partial(_no_envy, notion.id, discards), is_non_wasteful)
    if notion.name in ("mms", "proportional") and notion.parameters["alpha"] > 0:
        return TunedSolver(("floors",), partial(_reach_shares, notion))
    return None


def _highest(objective: str | Notion | None) -> TunedSolver | None:
    if objective == NOTIONS["mms"]:
        dues = _maximin_shares
    elif objective in (EGALITARIAN, NOTIONS["proportional"]):
        dues = _proportional_shares
    else:
        return None

    def answer(shares: BatchShares, rows: np.ndarray, nodes: int | None) -> Answers:
        return mms.best_ratio_rows(shares.batch, rows, dues(shares), nodes, method="search")

    return TunedSolver(("floors",), answer, dues=dues)


def _maximin_shares(shares: BatchShares) -> mms.Dues:
    return mms.share_bounds(shares)[1]


def _proportional_shares(shares: BatchShares) -> mms.Dues:
    return mms.proportional_dues(shares.batch)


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
    dues = _proportional_shares(shares).times(alpha)
    return mms.reach_rows(shares.batch, rows, dues, f"{notion.label} allocation", nodes)
