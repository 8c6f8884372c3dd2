"""The maximin shares of a batch or of one instance, computed once and kept in every form.

`compute_shares` does the work. `BatchShares` puts that off until a share is asked for, and gives
the result as int64 tables for compiled code, as tables of Python integers, or as `MaximinShare`s.

`shares_of` serves the calls that take one `Instance`. It remembers the last few, so that allocating
and then checking does not compute the same shares twice.
"""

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
        """Read and check the two settings as a user gave them."""
        if type(epsilon) is int and epsilon == 0 and node_budget is None:
            return DEFAULT_PRECISION  # the usual case, for which a single call should not pay
        try:
            tolerance = to_fraction(epsilon)
        except InputError as error:
            raise InputError(f"epsilon: {error}") from None
        if tolerance >= 1:
            raise InputError(f"epsilon must be at least 0 and below 1, not {epsilon}")
        return cls(tolerance, optional_count(node_budget, "node_budget"))


DEFAULT_PRECISION = Precision()


class BatchShares:
    """The shares of every agent in a batch. Nothing is computed until it is asked for.

    The rows that fit in int64 are computed together, and each of the others by itself. Without
    `compile`, numba is loaded only once that pays.
    """

    def __init__(self, batch: Batch, precision: Precision, *, compile: bool) -> None:
        self.batch = batch
        self.precision = precision
        self._compile = compile
        # What `exact_tables` and `of` have returned, by row.
        self._exact_tables: dict[int, Shares] = {}
        self._shares: dict[int, tuple[MaximinShare, ...]] = {}

    def __getitem__(self, rows: slice) -> "BatchShares":
        """Return the shares of some consecutive rows, with all that is computed already."""
        start, stop, _ = rows.indices(len(self.batch))
        part = BatchShares(self.batch[rows], self.precision, compile=self._compile)
        if "int64_tables" in vars(self):  # where a cached property is, once it is computed
            part.int64_tables = Shares(*(table[rows] for table in self.int64_tables))
        for row, tables in self._exact_tables.items():
            if start <= row < stop:
                part._exact_tables[row - start] = tables
        return part

    def compute_all(self) -> None:
        """Compute every row's shares now, so that slices of this batch need not."""
        _ = self.int64_tables
        for row in self._rows_beyond_int64():
            self.exact_tables(row)

    def lend(self, row: int) -> Instance:
        """Return a row's instance for a user's function, which may ask for its shares.

        Until the next instance is lent, `shares_of` takes those from here. Call `compute_all`
        first, or each row's shares are computed twice.
        """
        instance = self.batch.instance(row)
        _lent.append((instance, self, row))
        return instance

    @cached_property
    def int64_tables(self) -> Shares:
        """The shares of all rows, for compiled code. A row that is too large has shares of 0."""
        return self._compute(*self.batch.int64_goods, compile=self._compile)

    def exact_tables(self, row: int) -> Shares:
        """Return one row's shares in Python integers, as a batch of one."""
        if row not in self._exact_tables:
            if self._fits_int64(row):
                shares = Shares(*(table[row : row + 1] for table in self.int64_tables))
            else:
                goods = self.batch.exact_tables(row)
                ranking = goods.ranking.astype(np.int64)
                shares = self._compute(goods.value, goods.divisible, ranking, compile=False)
            self._exact_tables[row] = Shares(*(table.astype(object) for table in shares))
        return self._exact_tables[row]

    def of(self, row: int) -> tuple[MaximinShare, ...]:
        """Return each agent's share in one row."""
        if row not in self._shares:
            agents = range(self.batch.values.shape[1])
            self._shares[row] = tuple([self.of_agent(row, agent) for agent in agents])
        return self._shares[row]

    def of_agent(self, row: int, agent: int) -> MaximinShare:
        """Return one share, in the values that the agent gave and not the batch's integers."""
        if self._fits_int64(row):
            tables = self.int64_tables
            index = (row, agent)
        else:
            tables = self.exact_tables(row)
            index = (0, agent)
        scale = self.batch.scales(row)[agent]
        lower_ratio = (tables.lower.item(index), tables.lower_divisor.item(index) * scale)
        upper_ratio = (tables.upper.item(index), tables.upper_divisor.item(index) * scale)
        lower = Fraction(*lower_ratio)
        # Making a fraction takes a good part of a single call, so an exact share makes only one.
        upper = lower if upper_ratio == lower_ratio else Fraction(*upper_ratio)
        bundle_of = tables.bundle_of[index].tolist()
        return MaximinShare(lower, upper, self.batch.instance(row), agent, bundle_of)

    @cached_property
    def are_exact(self) -> np.ndarray:
        """For each row, whether every agent's bounds meet."""
        tables = self.int64_tables
        bounds_meet = tables.lower * tables.upper_divisor == tables.upper * tables.lower_divisor
        exact = bounds_meet.all(axis=1)
        for row in self._rows_beyond_int64():
            exact[row] = all(share.exact for share in self.of(row))
        return exact

    def _fits_int64(self, row: int) -> bool:
        return self.batch.most_ticks[row] > 0

    def _rows_beyond_int64(self) -> list[int]:
        return np.flatnonzero(self.batch.most_ticks == 0).tolist()

    def _compute(
        self, value: np.ndarray, divisible: np.ndarray, ranking: np.ndarray, *, compile: bool
    ) -> Shares:
        epsilon, node_budget = self.precision
        return compute_shares(
            value, divisible, ranking, node_budget=node_budget, epsilon=epsilon, compile=compile
        )


# The last few results of `shares_of`, and the last instance that was lent with its batch and row.
# Both are copied before a loop over them, since another thread may add to them.
_recent: deque[tuple[Instance, BatchShares]] = deque(maxlen=4)
_lent: deque[tuple[Instance, BatchShares, int]] = deque(maxlen=1)


def shares_of(instance: Instance, precision: Precision = DEFAULT_PRECISION) -> BatchShares:
    """Return the shares of a batch that holds this instance alone."""
    for known, shares in tuple(_recent):
        if known is instance and shares.precision == precision:
            return shares
    require_instance(instance)
    shares = BatchShares(Batch.of(instance), precision, compile=False)
    for known, lender, row in tuple(_lent):
        is_lent = known is instance and lender.precision == precision
        # A cake's values may have been scaled otherwise in the lender's batch.
        if is_lent and np.array_equal(shares.batch.values[0], lender.batch.values[row]):
            computed = lender[row : row + 1]
            shares.int64_tables = computed.int64_tables
            shares._exact_tables = computed._exact_tables
    _recent.appendleft((instance, shares))
    return shares
