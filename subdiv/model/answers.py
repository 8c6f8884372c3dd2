"""What an algorithm or a solver answers for the rows of a batch: a status, and an allocation."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple, Self

import numpy as np

from subdiv.kernels.tables import Holdings, Valuations, valuations_at
from subdiv.model.allocation import Allocation
from subdiv.model.batch import Batch
from subdiv.model.finding import Finding
from subdiv.model.segments import to_allocation

#: The values of the column `status`. The last three come only from a user's own code.
STATUSES = (
    "ok",
    "infeasible",
    "undecided",
    "none_exists",
    "missing",
    "error",
    "timeout",
    "crashed",
)
OK, INFEASIBLE, UNDECIDED, NONE_EXISTS, MISSING, ERROR, TIMEOUT, CRASHED = range(len(STATUSES))

#: The branch of a row that a solver's tree search has answered.
SEARCH = "search"
#: The rows of a batch of one.
ONLY_ROW = np.zeros(1, np.int64)


class TextColumn(NamedTuple):
    """A column of text: row i reads `names[codes[i]]`."""

    codes: np.ndarray
    names: tuple[str, ...]


class Note(NamedTuple):
    """How a row was answered: the last arguments of `Answers.put`."""

    branch: str = SEARCH
    #: Names the limit, if the row is undecided or its answer rests on a tolerance.
    message: str = ""
    is_within_tolerance: bool = False


@dataclass
class Answers:
    """An answer for each row of a batch.

    A solver starts from `empty`, and fills in the rows that it was asked about. A row that it
    leaves UNDECIDED may carry the best allocation found. The engine's `Outcome` extends this with
    the results of the checks.
    """

    batch: Batch
    held: np.ndarray  # [rows, n, s] int64, as in `Holdings`
    ticks: np.ndarray  # [rows] int64; 0 where the row has no allocation or is in `exact_rows`
    status: np.ndarray  # [rows] indices into STATUSES
    branch: TextColumn
    #: The allocations that int64 cannot hold, or cannot safely check.
    exact_rows: dict[int, Holdings] = field(default_factory=dict)
    messages: dict[int, str] = field(default_factory=dict)
    #: A question's number, for the rows that have one.
    values: dict[int, Fraction] = field(default_factory=dict)
    #: For each row whose answer rests on the tolerance of HiGHS, the message that says so.
    within_tolerance: dict[int, str] = field(default_factory=dict)

    @classmethod
    def empty(cls, batch: Batch) -> Self:
        """Every row is MISSING, and has no branch."""
        rows, agents, _ = batch.values.shape
        status = np.empty(rows, np.int8)
        status.fill(MISSING)
        held = np.zeros((rows, agents, batch.segments), np.int64)
        branch = TextColumn(np.zeros(rows, np.int16), ("", SEARCH))
        return cls(batch, held, np.zeros(rows, np.int64), status, branch)

    def put(
        self,
        row: int,
        status: int,
        found: Holdings | None,
        branch: str = SEARCH,
        message: str = "",
        *,
        is_within_tolerance: bool = False,
    ) -> None:
        """Replace a row's answer."""
        self.status[row] = status
        self.put_holdings(row, found)
        self.explain(row, branch, message)
        self.within_tolerance.pop(row, None)
        if is_within_tolerance:
            self.within_tolerance[row] = message

    def put_holdings(self, row: int, found: Holdings | None) -> None:
        """Replace a row's allocation: in the arrays if int64 is safe for it, or else apart."""
        self.held[row] = 0
        self.ticks[row] = 0
        self.exact_rows.pop(row, None)
        if found is None:
            return
        if found.ticks <= int(self.batch.most_ticks[row]):
            self.held[row], self.ticks[row] = found
        else:
            self.exact_rows[row] = found

    def put_reduced(self, row: int, found: Holdings) -> None:
        """Answer a row with an allocation, in lowest terms. Its amounts may be fractions."""
        parts = [Fraction(amount, found.ticks) for amount in found.held.ravel().tolist()]
        ticks = math.lcm(*(part.denominator for part in parts))
        held = np.array([int(part * ticks) for part in parts], object).reshape(found.held.shape)
        self.put(row, OK, Holdings(held, ticks))

    def explain(self, row: int, branch: str, message: str = "") -> None:
        """Replace a row's branch and message."""
        self.name_branch(row, branch)
        self.messages.pop(row, None)
        if message:
            self.messages[row] = message

    def name_branch(self, rows: Any, name: str) -> None:
        """Set the branch of a row, or of those that an array lists or marks."""
        if name not in self.branch.names:
            self.branch = TextColumn(self.branch.codes, (*self.branch.names, name))
        self.branch.codes[rows] = self.branch.names.index(name)

    def copy_allocations(self, other: "Answers", marked: np.ndarray) -> None:
        """Replace the allocations of the rows that are marked True with those of `other`."""
        self.held[marked] = other.held[marked]
        self.ticks[marked] = other.ticks[marked]
        self.exact_rows = {row: one for row, one in self.exact_rows.items() if not marked[row]}
        self.exact_rows |= {row: one for row, one in other.exact_rows.items() if marked[row]}

    def take_over(self, other: "Answers", marked: np.ndarray) -> None:
        """Fill in the marked rows, which are MISSING here. Only those OK bring an allocation."""
        self.status[marked] = other.status[marked]
        self.copy_allocations(other, marked & other.is_found)
        for code, name in enumerate(other.branch.names):
            self.name_branch(marked & (other.branch.codes == code), name)
        self.messages |= _of_marked(other.messages, marked)
        self.values |= _of_marked(other.values, marked)
        self.within_tolerance |= _of_marked(other.within_tolerance, marked)

    @property
    def is_found(self) -> np.ndarray:
        return self.status == OK

    @property
    def is_none(self) -> np.ndarray:
        return self.status == NONE_EXISTS

    @property
    def is_exact(self) -> np.ndarray:
        """Whether each row is decided, and rests on no tolerance."""
        is_exact = self.is_found | self.is_none
        is_exact[list(self.within_tolerance)] = False
        return is_exact

    def rows_with(self, status: int) -> list[int]:
        return (self.status == status).nonzero()[0].tolist()

    def open_among(self, rows: np.ndarray) -> np.ndarray:
        """Those of the rows that are neither OK nor NONE_EXISTS."""
        status = self.status[rows]
        return rows[(status != OK) & (status != NONE_EXISTS)]

    def branch_of(self, row: int) -> str:
        return self.branch.names[self.branch.codes.item(row)]

    def holdings(self, row: int) -> Holdings | None:
        """The row's allocation in Python integers, if it has one."""
        if self.ticks[row]:
            return Holdings(self.held[row].astype(object), int(self.ticks[row]))
        return self.exact_rows.get(row)

    def allocation(self, row: int) -> Allocation | None:
        if row in self.exact_rows:
            return to_allocation(*self.exact_rows[row], self.batch.edges)
        ticks = self.ticks.item(row)
        return to_allocation(self.held[row], ticks, self.batch.edges) if ticks else None

    def utilities(self, row: int) -> list[int | Fraction]:
        """Each agent's utility from the row's allocation, in her scaled values."""
        if self.ticks[row]:
            one = slice(row, row + 1)
            goods = valuations_at(self.batch.int64_tables, one)
            held, ticks = self.held[one], self.ticks[one]
        else:
            goods = self.batch.exact_tables(row)
            held = self.exact_rows[row].held[None]
            ticks = np.array([self.exact_rows[row].ticks], object)
        table = utility_table(goods, held, ticks)
        return [Fraction(utility, int(ticks[0])) for utility in table[0].tolist()]

    def finding(self, value: Fraction | None = None) -> Finding:
        """A solver's answer for a batch of one, as the public functions return it."""
        status = self.status.item(0)
        branch = self.branch_of(0)
        message = self.messages.get(0, "")
        exact = 0 not in self.within_tolerance
        if status == NONE_EXISTS:
            return Finding("none_exists", None, branch, message, value, exact)
        if status == OK:
            return Finding("ok", self.allocation(0), branch, message, value, exact)
        return Finding("undecided", self.allocation(0), branch, message, value)


def utility_table(goods: Valuations, held: np.ndarray, ticks: np.ndarray) -> np.ndarray:
    """Each agent's utility in each row, times its ticks. The allocations may be wasteful."""
    holds_all = held == ticks[:, None, None]
    if held.shape != goods.value.shape:  # from segments to goods
        holds_all = np.logical_and.reduceat(holds_all, goods.first_segment[:-1].tolist(), axis=2)
    from_whole_goods = (goods.value * (holds_all & ~goods.divisible)).sum(axis=2)
    return from_whole_goods * ticks[:, None] + (goods.segment_value * held).sum(axis=2)


def _of_marked(by_row: dict[int, Any], marked: np.ndarray) -> dict[int, Any]:
    return {row: item for row, item in by_row.items() if marked[row]}
