"""One algorithm's allocations for a batch, and the columns of results that describe them."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Self

import numpy as np

from subdiv.checks.guarantees import NOTION_NAMES, Guarantee
from subdiv.checks.verdicts import FLOAT_COLUMNS, Verdicts
from subdiv.checks.violations import feasibility_violations
from subdiv.errors import InputError
from subdiv.kernels.arithmetic import to_float
from subdiv.kernels.tables import Holdings
from subdiv.model.allocation import Allocation, Step, allocation_of
from subdiv.model.answers import INFEASIBLE, OK, STATUSES, Answers, TextColumn
from subdiv.model.batch import Batch
from subdiv.model.finding import Finding
from subdiv.model.segments import to_ticks
from subdiv.notions.catalogue import Notion
from subdiv.notions.judging import Judge, judges_of
from subdiv.shares import BatchShares

#: What a row says of an allocation, in the order of a sweep's table.
RESULT_COLUMNS = (
    *("status", "branch", "mms_ratio", "mms_ratio_upper", "mms_exact", *NOTION_NAMES),
    *("pareto_optimal", "discarded_goods", "utilitarian", "nash", "egalitarian"),
    *("guarantee_met", "big_integers", "message", "fingerprint", "pareto_exact", "value"),
)
#: Users may have given a metric one of these names before it became a column. The metric keeps it.
LATER_COLUMNS = ("pareto_exact", "value")

_NOT_TIMED = np.zeros(0)


def result_columns(
    keys: Iterable[str], notions: Iterable[Notion], metrics: Iterable[str], *, has_questions: bool
) -> list[str]:
    """The columns of a table of results: the keys, the standard ones, the notions, the metrics."""
    metrics = list(metrics)
    if has_questions and "value" in metrics:
        raise InputError("a question's number goes into the column value: rename that metric")
    standard = [name for name in RESULT_COLUMNS if not (name in LATER_COLUMNS and name in metrics)]
    columns = [*keys, *standard, *(each.id for each in notions if not each.is_standard), *metrics]
    for name, count in Counter(columns).items():
        if count > 1:
            advice = "give one as {'function': ..., 'name': 'another'}"
            raise InputError(f"two columns are named {name}: {advice}")
    return columns


@dataclass
class Outcome(Answers):
    """One algorithm's answers, with how they came about and, once checked, their columns."""

    columns: dict[str, Any] = field(default_factory=dict)
    #: Allocations from outside the kernels, kept as given since ticks do not say where a piece is.
    given: dict[int, Allocation] = field(default_factory=dict)
    #: With exact cuts: for each row that a kernel answered, a function that gives its steps.
    steps: dict[int, Callable[[], tuple[Step, ...]]] = field(default_factory=dict)
    #: How long the algorithm took on each row. Empty unless that was measured.
    seconds: np.ndarray = field(default_factory=lambda: _NOT_TIMED)

    @classmethod
    def empty(cls, batch: Batch, *, timed: bool = False) -> Self:
        outcome = super().empty(batch)
        if timed:
            outcome.seconds = np.full(len(batch), np.nan)
        return outcome

    def allocation(self, row: int) -> Allocation | None:
        return self.given[row] if row in self.given else super().allocation(row)

    def put_allocation(self, row: int, allocation: Allocation) -> None:
        """Record an allocation from outside the kernels, or mark the row infeasible."""
        instance = self.batch.instance(row)
        try:
            allocation = allocation_of(instance, allocation)
            if violation := next(feasibility_violations(instance, allocation), None):
                raise InputError(str(violation))
        except InputError as error:
            self.status[row] = INFEASIBLE
            self.messages[row] = str(error)
            return
        self.status[row] = OK
        self.given[row] = allocation
        self.put_holdings(row, Holdings(*to_ticks(allocation, self.batch.edges)))

    def put_finding(self, row: int, finding: Finding) -> None:
        self.name_branch(row, finding.branch)
        if finding.message:
            self.messages[row] = finding.message
        if finding.status == "ok" and finding.allocation is not None:
            self.put_allocation(row, finding.allocation)
        else:
            self.status[row] = STATUSES.index(finding.status)

    def fail(self, row: int, status: int, message: str) -> None:
        self.status[row] = status
        self.remark(row, message)

    def remark(self, row: int, message: str) -> None:
        """Add to what a row has to say."""
        earlier = self.messages.get(row)
        self.messages[row] = f"{earlier}; {message}" if earlier else message

    def part(self, start: int, stop: int) -> "Outcome":
        """Some rows' allocations, without instances or verdicts: small enough to send elsewhere."""
        rows = slice(start, stop)
        branch = TextColumn(self.branch.codes[rows], self.branch.names)
        part = Outcome(self.batch[:0], self.held[rows], self.ticks[rows], self.status[rows], branch)
        part.seconds = self.seconds[rows]
        for mine, theirs in zip(self._by_row, part._by_row, strict=True):
            theirs.update((row - start, item) for row, item in mine.items() if start <= row < stop)
        return part

    def insert(self, start: int, part: "Outcome") -> None:
        """Fill the missing rows from `start` on with those of `part`."""
        rows = slice(start, start + len(part.ticks))
        self.held[rows], self.ticks[rows], self.status[rows] = part.held, part.ticks, part.status
        for code, name in enumerate(part.branch.names):
            self.name_branch(start + np.flatnonzero(part.branch.codes == code), name)
        if len(self.seconds) and len(part.seconds):
            self.seconds[rows] = part.seconds
        for mine, theirs in zip(self._by_row, part._by_row, strict=True):
            mine.update((start + row, item) for row, item in theirs.items())

    @property
    def _by_row(self) -> tuple[dict[int, Any], ...]:
        """The fields that have an entry for only some rows."""
        return self.exact_rows, self.messages, self.given, self.values, self.within_tolerance

    def judges(self, shares: BatchShares) -> Iterator[Judge]:
        """Judges of notions, which together hold the allocation of every row that is OK."""
        return judges_of(shares, self.status == OK, self.held, self.ticks, self.exact_rows)

    def add_notions(self, notions: Iterable[Notion], shares: BatchShares) -> None:
        """Add a column for each, after the standard ones. An open verdict is null."""
        self.columns |= self._decide(notions, shares)

    def _decide(self, notions: Iterable[Notion], shares: BatchShares) -> dict[str, np.ndarray]:
        """The column of each notion that is not a standard one."""
        further = [notion for notion in notions if not notion.is_standard]
        judges = list(self.judges(shares)) if further else []
        columns = {}
        for notion in further:
            conditions = notion.conditions(*self.batch.values.shape[1:])
            surely, maybe = np.zeros(len(self.status), bool), np.ones(len(self.status), bool)
            for judge in judges:
                surely[judge.rows], maybe[judge.rows] = judge.verdicts(conditions)
            columns[notion.id] = _nullable(surely, surely != maybe)
        return columns

    def add_columns(self, verdicts: Verdicts, guarantee: Guarantee, shares: BatchShares) -> None:
        """Fill in the standard columns.

        A row with no feasible allocation gets null verdicts. An infeasible one breaks a guarantee.
        """
        status, columns = self.status, self.columns
        status[(status == OK) & ~verdicts.feasible] = INFEASIBLE
        unchecked = status != OK
        met = ~unchecked & verdicts.reaches_ratios
        for notion in guarantee.notions:
            if notion.is_standard:
                met &= getattr(verdicts, notion.name)
        is_open = np.zeros(len(status), bool)
        for column in self._decide(guarantee.notions, shares).values():
            met &= np.ma.filled(column, True)
            is_open |= np.ma.getmaskarray(column)
        limit = guarantee.discard_limit(self.held.shape[1])
        if limit is not None:
            met &= verdicts.discarded_goods <= limit
        big_integers = self.batch.most_ticks == 0
        big_integers[list(self.exact_rows)] = True
        columns.update(status=TextColumn(status, STATUSES), branch=self.branch)
        columns.update(mms_exact=shares.are_exact, big_integers=big_integers)
        is_unknown = (unchecked & (status != INFEASIBLE)) | (met & is_open)
        columns["guarantee_met"] = _nullable(met, is_unknown)
        values = np.full(len(status), np.nan)
        values[list(self.values)] = [to_float(*v.as_integer_ratio()) for v in self.values.values()]
        columns["value"] = _nullable(values, np.isnan(values))
        for name in (*NOTION_NAMES, "discarded_goods"):
            columns[name] = _nullable(getattr(verdicts, name), unchecked)
        for name in FLOAT_COLUMNS:
            figures = getattr(verdicts, name)
            columns[name] = _nullable(figures, unchecked | np.isnan(figures))

    def add_pareto_columns(self, optimal: "np.ma.MaskedArray", doubts: dict[int, str]) -> None:
        """Add the Pareto verdicts. `doubts` say why one is missing, or rests on a tolerance."""
        is_exact = np.ones(len(self.status), bool)
        is_exact[list(doubts)] = False
        self.columns["pareto_optimal"] = optimal
        self.columns["pareto_exact"] = _nullable(is_exact, np.ma.getmaskarray(optimal))
        for row, doubt in doubts.items():
            if doubt not in self.messages.get(row, ""):
                self.remark(row, f"Pareto optimality: {doubt}")

    def add_metric(
        self, name: str, values: np.ndarray, failures: dict[int, tuple[int, str]]
    ) -> None:
        """Add a metric's column, in which NaN is null, as are rows past the end of `values`.

        `failures` has a status and a message for each row on which the metric failed. A row keeps
        its first failure.
        """
        column = np.full(len(self.status), np.nan)
        column[: len(values)] = values
        self.columns[name] = _nullable(column, np.isnan(column))
        for row, (status, message) in failures.items():
            if self.status[row] == OK:
                self.fail(row, status, f"metric {name}: {message}")

    def fingerprints(self) -> np.ndarray:
        """32 bits for each row that change with its instance or its allocation."""
        digest = _digest(self.held, 1) + _digest(self.ticks, 2)
        for row, (held, ticks) in self.exact_rows.items():
            digest[row : row + 1] = _digest(held[None], 1) + _digest(np.array([ticks], object), 2)
        digest += _digest(self.batch.values, 3) + _digest(self.batch.divisible, 4)
        if self.batch.cake_values is not None:
            digest += _digest(self.batch.cake_values, 5)
        return (_mix(digest) >> np.uint64(32)).astype(np.uint32)


def _nullable(column: np.ndarray, is_null: np.ndarray) -> np.ndarray:
    return np.ma.array(column, mask=is_null) if is_null.any() else column


def _digest(table: np.ndarray, salt: int) -> np.ndarray:
    """A weighted sum of each row's numbers that wraps at 64 bits, whatever the table's type."""
    rows = table.reshape(len(table), table[:1].size)
    if rows.dtype == object:
        rows = np.where(rows < 2**63, rows, rows % (2**63 - 25))
    words = rows.view(np.uint64) if rows.dtype == np.int64 else rows.astype(np.uint64)
    return np.einsum("ij,j->i", words, _weights(rows.shape[1], salt))


@cache
def _weights(count: int, salt: int) -> np.ndarray:
    return _mix(np.arange(count, dtype=np.uint64) * np.uint64(8) + np.uint64(salt)) | np.uint64(1)


def _mix(words: np.ndarray) -> np.ndarray:
    """Scramble each word, by multiplying and shifting as SplitMix64 does."""
    for odd in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9):
        words = words * np.uint64(odd)
        words ^= words >> np.uint64(29)
    return words
