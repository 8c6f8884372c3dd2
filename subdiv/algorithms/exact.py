"""The exact solvers under their ids. Each answers some rows of a batch, within a budget of nodes.

The registry finds each function here by its id, and calls them all in the same way. The methods are
in `subdiv/solvers`. The maximin shares are computed only if a solver reads them.
"""

from fractions import Fraction

import numpy as np

from subdiv.model.answers import Answers
from subdiv.shares import BatchShares
from subdiv.solvers import mms
from subdiv.solvers.ef1m_pareto import ef1m_pareto_rows
from subdiv.solvers.leximin import leximin_rows
from subdiv.solvers.nash import nash_rows
from subdiv.solvers.non_wasteful import non_wasteful_rows


def best_mms(shares: BatchShares, rows: np.ndarray, budget: int | None) -> Answers:
    _, upper_bounds = mms.share_bounds(shares)
    return mms.best_ratio_rows(shares.batch, rows, upper_bounds, budget)


def max_nash(shares: BatchShares, rows: np.ndarray, budget: int | None) -> Answers:
    return nash_rows(shares.batch, rows, budget)


def leximin(shares: BatchShares, rows: np.ndarray, budget: int | None) -> Answers:
    return leximin_rows(shares.batch, rows, budget)


def exists_mms(shares: BatchShares, rows: np.ndarray, budget: int | None) -> Answers:
    return mms.mms_rows(shares.batch, rows, mms.share_bounds(shares), Fraction(1), budget)


def exists_two_thirds_mms(shares: BatchShares, rows: np.ndarray, budget: int | None) -> Answers:
    return mms.mms_rows(shares.batch, rows, mms.share_bounds(shares), Fraction(2, 3), budget)


def exists_proportional(shares: BatchShares, rows: np.ndarray, budget: int | None) -> Answers:
    targets = mms.proportional_targets(shares.batch)
    return mms.reach_rows(shares.batch, rows, targets, "proportional allocation", budget)


def exists_ef1m_pareto(shares: BatchShares, rows: np.ndarray, budget: int | None) -> Answers:
    return ef1m_pareto_rows(shares.batch, rows, budget)


def exists_ef(shares: BatchShares, rows: np.ndarray, budget: int | None) -> Answers:
    return non_wasteful_rows(shares.batch, rows, "ef", 0, budget)


def exists_complete_efm(shares: BatchShares, rows: np.ndarray, budget: int | None) -> Answers:
    return non_wasteful_rows(shares.batch, rows, "efm", 0, budget)


def exists_complete_efxm(shares: BatchShares, rows: np.ndarray, budget: int | None) -> Answers:
    return non_wasteful_rows(shares.batch, rows, "efxm", 0, budget)


def exists_efm_charity(shares: BatchShares, rows: np.ndarray, budget: int | None) -> Answers:
    return non_wasteful_rows(shares.batch, rows, "efm", _most_discards(shares), budget)


def exists_efxm_charity(shares: BatchShares, rows: np.ndarray, budget: int | None) -> Answers:
    return non_wasteful_rows(shares.batch, rows, "efxm", _most_discards(shares), budget)


def _most_discards(shares: BatchShares) -> int:
    """Return how many goods may be left to charity: one fewer than there are agents."""
    _, agents, _ = shares.batch.values.shape
    return agents - 1
