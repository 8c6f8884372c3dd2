"""The maximin shares of a batch or of one instance, computed once and kept in every form."""

from collections import deque
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from subdiv.errors import InputError
from subdiv.kernels.tables import Shares
from subdiv.model.batch import Batch
from subdiv.model.instance import Instance, require_instance
from subdiv.model.lazy import cached_property
from subdiv.model.maximin import MaximinShare
from subdiv.model.numbers import optional_count, to_fraction
from subdiv.shares.compute import compute_shares


class Precision(NamedTuple):
    """How closely maximin shares are computed."""

    epsilon: Fraction = Fraction(0)
    node_budget: int | None = None

    @classmethod
    def of(cls, epsilon: object, node_budget: int | None) -> "Precision":
        if type(epsilon) is int and epsilon == 0 and node_budget is None:
            return DEFAULT_PRECISION
        try:
            tolerance = to_fraction(epsilon)
        except InputError as error:
            raise InputError(f"epsilon: {error}") from None
        if tolerance >= 1:
            raise InputError(f"epsilon must be at least 0 and below 1, not {epsilon}")
        return cls(tolerance, optional_count(node_budget, "node_budget"))


DEFAULT_PRECISION = Precision()


class BatchShares:
    """Nothing is computed until it is asked for. Without `compile`, numba loads once that pays."""

    def __init__(self, batch: Batch, precision: Precision, *, compile: bool) -> None:
        self.batch, self.precision, self._compile = batch, precision, compile
        self._exact_tables: dict[int, Shares] = {}
        self._shares: dict[int, tuple[MaximinShare, ...]] = {}

    def __getitem__(self, rows: slice) -> "BatchShares":
        """The shares of some rows, with all that is computed already."""
        start, stop, _ = rows.indices(len(self.batch))
        part = BatchShares(self.batch[rows], self.precision, compile=self._compile)
        if "int64_tables" in vars(self):
            part.int64_tables = Shares(*(table[rows] for table in self.int64_tables))
        known = self._exact_tables.items()
        part._exact_tables = {row - start: tables for row, tables in known if start <= row < stop}
        return part

    def compute_all(self) -> None:
        """Compute every row's shares now, so that parts of this batch need not."""
        _ = self.int64_tables
        for row in np.flatnonzero(self.batch.most_ticks == 0).tolist():
            self.exact_tables(row)

    def lend(self, row: int) -> Instance:
        """A row's instance. Until the next is lent, `shares_of` takes its shares from here.

        Call `compute_all` first, or each row's shares are computed twice.
        """
        instance = self.batch.instance(row)
        _lent.append((instance, self, row))
        return instance

    @cached_property
    def int64_tables(self) -> Shares:
        """All rows, for compiled code. One that is too large for it has shares of 0."""
        return self._compute(self.batch.int64_goods, compile=self._compile)

    def exact_tables(self, row: int) -> Shares:
        """One row in Python integers, as a batch of one."""
        if row not in self._exact_tables:
            if self.batch.most_ticks[row] > 0:
                shares = Shares(*(table[row : row + 1] for table in self.int64_tables))
            else:
                goods = self.batch.exact_tables(row)
                ranking = goods.ranking.astype(np.int64)
                shares = self._compute((goods.value, goods.divisible, ranking), compile=False)
            self._exact_tables[row] = Shares(*(table.astype(object) for table in shares))
        return self._exact_tables[row]

    def of(self, row: int) -> tuple[MaximinShare, ...]:
        """Each agent's share, in her own values."""
        if row not in self._shares:
            agents = range(self.batch.values.shape[1])
            self._shares[row] = tuple([self.of_agent(row, agent) for agent in agents])
        return self._shares[row]

    def of_agent(self, row: int, agent: int) -> MaximinShare:
        fits = self.batch.most_ticks[row]
        tables, place = (self.int64_tables, row) if fits else (self.exact_tables(row), 0)
        low, low_divisor, high, high_divisor = [table.item(place, agent) for table in tables[:4]]
        scale = self.batch.scales(row)[agent]
        lower = upper = Fraction(low, low_divisor * scale)
        if (low, low_divisor) != (high, high_divisor):
            upper = Fraction(high, high_divisor * scale)
        bundle_of = tables.bundle_of[place, agent].tolist()
        return MaximinShare(lower, upper, self.batch.instance(row), agent, bundle_of)

    @cached_property
    def are_exact(self) -> np.ndarray:
        """For each row, whether every agent's bounds meet."""
        lower, lower_divisor, upper, upper_divisor, _ = self.int64_tables
        exact = (lower * upper_divisor == upper * lower_divisor).all(axis=1)
        for row in np.flatnonzero(self.batch.most_ticks == 0).tolist():
            exact[row] = all(share.exact for share in self.of(row))
        return exact

    def _compute(
        self, goods: tuple[np.ndarray, np.ndarray, np.ndarray], *, compile: bool
    ) -> Shares:
        epsilon, node_budget = self.precision
        return compute_shares(*goods, node_budget=node_budget, epsilon=epsilon, compile=compile)


#: Allocating and then checking should not search for the same shares twice.
_recent: deque[tuple[Instance, BatchShares]] = deque(maxlen=4)
_lent: deque[tuple[Instance, BatchShares, int]] = deque(maxlen=1)


def shares_of(instance: Instance, precision: Precision = DEFAULT_PRECISION) -> BatchShares:
    """The shares of a batch that holds this instance alone."""
    for known, shares in tuple(_recent):
        if known is instance and shares.precision == precision:
            return shares
    require_instance(instance)
    shares = BatchShares(Batch.of(instance), precision, compile=False)
    for known, lender, row in tuple(_lent):
        is_offered = known is instance and lender.precision == precision
        # A cake's values may have been scaled otherwise in the lender's batch.
        if is_offered and np.array_equal(shares.batch.values[0], lender.batch.values[row]):
            part = lender[row : row + 1]
            shares.int64_tables, shares._exact_tables = part.int64_tables, part._exact_tables
    _recent.appendleft((instance, shares))
    return shares
