"""What a solver says about the rows of a batch."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from subdiv.kernels.tables import Holdings, Valuations, valuations_at
from subdiv.model.batch import Batch
from subdiv.model.finding import Finding
from subdiv.model.instance import Instance, require_instance
from subdiv.model.segments import to_allocation
from subdiv.solvers.searches.common import FOUND, NONE
from subdiv.solvers.searches.runner import SearchRun

SEARCH, INTEGER_PROGRAM = "search", "integer_program"
ONLY_ROW = np.zeros(1, np.int64)


class Note(NamedTuple):
    """How a row was answered: the last arguments of `Answers.put`."""

    branch: str = SEARCH
    #: Names the limit, if the row is undecided or its verdict rests on a tolerance.
    message: str = ""
    is_within_tolerance: bool = False


class Answers:
    """A verdict for each row: FOUND, NONE, SPENT where undecided, and UNASKED for the others.

    A SPENT row may carry the best allocation found.
    """

    def __init__(self, batch: Batch) -> None:
        rows, agents, _ = batch.values.shape
        self.batch = batch
        self.held = np.zeros((rows, agents, batch.int64_tables.segment_value.shape[2]), np.int64)
        self.ticks, self.verdicts = np.zeros(rows, np.int64), np.zeros(rows, np.int64)
        #: The allocations whose ticks are too fine for int64. Their entry in `ticks` is 0.
        self.exact_rows: dict[int, Holdings] = {}
        #: The branch and the message, for the rows that are not simply the search's.
        self.notes: dict[int, tuple[str, str]] = {}
        self._is_within_tolerance = np.zeros(rows, bool)

    def take(self, run: SearchRun) -> None:
        """Copy the verdicts and allocations of a run that has ended."""
        self.verdicts[run.rows] = run.verdicts
        self._is_within_tolerance[run.rows] = False
        if run.fits:
            self.held[run.rows], self.ticks[run.rows] = run.held, run.ticks * (run.verdicts != NONE)
        elif run.ticks[0] and run.verdicts[0] != NONE:
            self.exact_rows[int(run.rows[0])] = run.holdings(0)

    def put(
        self,
        row: int,
        verdict: int,
        found: Holdings | None,
        branch: str = SEARCH,
        message: str = "",
        *,
        is_within_tolerance: bool = False,
    ) -> None:
        self.verdicts[row], self.held[row], self.ticks[row] = verdict, 0, 0
        self.notes[row] = branch, message
        self._is_within_tolerance[row] = is_within_tolerance
        self.exact_rows.pop(row, None)
        if found is not None and found.ticks <= int(self.batch.most_ticks[row]):
            self.held[row], self.ticks[row] = found
        elif found is not None:
            self.exact_rows[row] = found

    def put_rows(self, marked: np.ndarray, held: np.ndarray, ticks: np.ndarray) -> None:
        """Take the marked rows' allocations as found, in lowest terms."""
        held, ticks = held[marked], ticks[marked]
        common = np.gcd(np.gcd.reduce(held, axis=(1, 2)), ticks)
        self.held[marked], self.ticks[marked] = held // common[:, None, None], ticks // common
        self.verdicts[marked] = FOUND

    def put_reduced(self, row: int, found: Holdings) -> None:
        """The same for one row, whose amounts may be large or fractions."""
        parts = [Fraction(amount, found.ticks) for amount in found.held.ravel().tolist()]
        ticks = math.lcm(*(part.denominator for part in parts))
        held = np.array([int(part * ticks) for part in parts], object).reshape(found.held.shape)
        self.put(row, FOUND, Holdings(held, ticks))

    @property
    def is_found(self) -> np.ndarray:
        return self.verdicts == FOUND

    @property
    def is_none(self) -> np.ndarray:
        return self.verdicts == NONE

    @property
    def is_exact(self) -> np.ndarray:
        """Whether each row has a verdict that rests on no tolerance."""
        return (self.is_found | self.is_none) & ~self._is_within_tolerance

    def rows_with(self, verdict: int) -> list[int]:
        return (self.verdicts == verdict).nonzero()[0].tolist()

    def utilities(self, row: int) -> list[int | Fraction]:
        """Of the row's allocation, in each agent's scaled values."""
        if self.ticks[row]:
            goods, held, ticks = self.batch.int64_tables, self.held[row], self.ticks[row : row + 1]
            goods = valuations_at(goods, slice(row, row + 1))
        else:
            goods, held = self.batch.exact_tables(row), self.exact_rows[row].held
            ticks = np.array([self.exact_rows[row].ticks], object)
        table = utility_table(goods, held[None], ticks)
        return [Fraction(utility, int(ticks[0])) for utility in table[0].tolist()]

    def holdings(self, row: int) -> Holdings | None:
        if self.ticks[row]:
            return Holdings(self.held[row].astype(object), int(self.ticks[row]))
        return self.exact_rows.get(row)

    def finding(self, value: Fraction | None = None) -> Finding:
        """The answer for a batch of one."""
        verdict, (branch, message) = self.verdicts[0], self.notes.get(0, (SEARCH, ""))
        exact = bool(self.is_exact[0])
        if verdict == NONE:
            return Finding("none_exists", None, branch, message, exact=exact)
        held, ticks = self.exact_rows.get(0) or (self.held[0], int(self.ticks[0]))
        allocation = to_allocation(held, ticks, self.batch.edges) if ticks else None
        return Finding(
            "ok" if verdict == FOUND else "undecided", allocation, branch, message, value, exact
        )


def batch_of(instance: Instance) -> Batch:
    require_instance(instance)
    return Batch.of(instance)


def whole_goods(goods: Valuations, held: np.ndarray, ticks: np.ndarray) -> np.ndarray:
    """Row by agent by good: whether she holds all of it."""
    is_whole = held == ticks[:, None, None]
    if held.shape == goods.value.shape:
        return is_whole
    return np.logical_and.reduceat(is_whole, goods.first_segment[:-1].tolist(), axis=2)


def utility_table(goods: Valuations, held: np.ndarray, ticks: np.ndarray) -> np.ndarray:
    """Each agent's utility in each row, times its ticks. The allocations may be wasteful."""
    whole = (goods.value * (whole_goods(goods, held, ticks) & ~goods.divisible)).sum(axis=2)
    return whole * ticks[:, None] + (goods.segment_value * held).sum(axis=2)
