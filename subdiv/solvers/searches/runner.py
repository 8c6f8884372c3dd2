"""Run a search over rows of a batch, in calls short enough for Ctrl-C to get through.

A search keeps all its state in arrays. So it can pause, hand a close call to exact fractions, and
move from Python numbers to compiled code in the middle of a row. None of that changes an answer.
"""

import contextlib
import importlib
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from subdiv.kernels.compiler import compiled, pays_to_compile, running_uncompiled
from subdiv.kernels.tables import Holdings, Valuations, as_compiled
from subdiv.model.batch import Batch
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.searches.common import (
    CLOSE_CALL,
    FUEL,
    LEFT,
    OPTION,
    ROW,
    SPENT,
    STARTED,
    UNASKED,
)
from subdiv.solvers.searches.loop import loop_of

_COMPILED_FUEL, _UNCOMPILED_FUEL = 200_000, 100
_MOST_NODES = _ANY_TICKS = 2**62


class SearchRun:
    """One search over some rows that all fit int64, or over one that does not.

    `search` names a module of this package, with `blank_work`, `begin` and `advance`. `tasks` has
    a table of integers for each row, whose meaning is the search's own.
    """

    def __init__(
        self, search: str, batch: Batch, rows: np.ndarray, tasks: np.ndarray, budget: Budget
    ) -> None:
        self.rows, self._batch = rows, batch
        self._module = f"{__package__}.{search}"
        self._loop = loop_of(self._module)
        self.fits = bool(batch.most_ticks[rows[0]])
        self.nodes = min(budget.search_left, _MOST_NODES if self.fits else budget.slow_nodes)
        self.verdicts = np.zeros(len(rows), np.int64)
        self._is_compiled = self.fits and self._prefers_compiled()
        self._goods, self._most_ticks = self._tables()
        dtype = self._goods.value.dtype
        self.tasks = tasks.astype(dtype)
        self.held = np.zeros(self._goods.segment_value.shape, dtype)
        self.ticks = np.zeros(len(rows), dtype)

    def close_calls(self, option: int = 0) -> Iterator[int]:
        """Run to the end, and yield the position of a row whenever it needs exact fractions.

        The caller may then read and change `work`, and may end the row by setting its verdict.
        """
        self.work = self._take_work()
        state = self.work.state
        state[ROW], state[STARTED], state[OPTION] = 0, 0, option
        try:
            while (event := self._advance()) != UNASKED:
                if event == CLOSE_CALL:
                    yield int(self.work.state[ROW])
                elif self.fits and not self._is_compiled and self._prefers_compiled():
                    self._go_compiled()
        finally:
            self.nodes_left = int(self.work.state[LEFT])
            self._spare_work().append(self.work)

    def finish(self, option: int = 0) -> None:
        """Run a search that makes no close calls."""
        for _ in self.close_calls(option):
            raise AssertionError("a close call was left undecided")

    def holdings(self, position: int) -> Holdings:
        return Holdings(self.held[position].astype(object), int(self.ticks[position]))

    def _advance(self) -> int:
        results = self.held, self.ticks, self.verdicts
        arguments = self._goods, self._most_ticks, self.tasks, self.nodes, self.work, *results
        if self._is_compiled:
            self.work.state[FUEL] = _COMPILED_FUEL
            return compiled(self._loop, self._module)(*arguments)
        self.work.state[FUEL] = _UNCOMPILED_FUEL
        # Compiling would not speed up a row that is beyond int64.
        counted = running_uncompiled(self._loop) if self.fits else contextlib.nullcontext()
        with counted, np.errstate(all="ignore"):
            return self._loop(*arguments)

    def _prefers_compiled(self) -> bool:
        return len(self._batch) > 1 or pays_to_compile(self._loop, self._module)

    def _tables(self) -> tuple[Valuations, np.ndarray]:
        batch, rows = self._batch, self.rows
        if not self._is_compiled:
            most_ticks = int(batch.most_ticks[rows[0]]) or _ANY_TICKS
            return batch.exact_tables(int(rows[0])), np.array([most_ticks], object)
        goods = batch.int64_tables
        if len(rows) == len(batch):
            return goods, batch.most_ticks
        return rows_of(goods, rows), batch.most_ticks[rows]

    def _go_compiled(self) -> None:
        self._is_compiled, uncompiled = True, self.work
        self._goods, self._most_ticks = self._tables()
        self.tasks, self.held, self.ticks = map(as_compiled, (self.tasks, self.held, self.ticks))
        self.work = self._take_work()
        for target, source in zip(_arrays(self.work), _arrays(uncompiled), strict=True):
            target[...] = source

    def _spare_work(self) -> list[Any]:
        return _spare_work(self._module, self._is_compiled, self.fits, self._size())

    def _size(self) -> tuple[int, ...]:
        return *self._goods.value.shape[1:], self.held.shape[2]

    def _take_work(self) -> Any:
        try:
            return self._spare_work().pop()
        except IndexError:
            blank = importlib.import_module(self._module).blank_work
            return blank(*self._size(), *blanks(self._is_compiled))


def runs_of(
    search: str, batch: Batch, rows: np.ndarray, tasks: np.ndarray, budget: Budget
) -> Iterator[SearchRun]:
    """The runs that cover these rows, which are in rising order and have one task each."""
    fits = batch.most_ticks[rows].astype(bool)
    if (fitting := np.count_nonzero(fits)) == len(rows):
        if fitting:
            yield SearchRun(search, batch, rows, tasks, budget)
        return
    for part in [*([fits] if fitting else []), *np.flatnonzero(~fits)[:, None]]:
        yield SearchRun(search, batch, rows[part], tasks[part], budget)


def close_calls_of(
    search: str, batch: Batch, row: int, task: np.ndarray, option: int, budget: Budget
) -> Iterator[SearchRun]:
    """Run on one row, and yield the run at each close call. Its nodes come off the budget."""
    run = SearchRun(search, batch, np.array([row]), task[None], budget)
    left = run.nodes
    for _ in run.close_calls(option):
        budget.search_left -= left - (left := int(run.work.state[LEFT]))
        yield run
    budget.search_left -= left - run.nodes_left
    if run.verdicts[0] == SPENT:
        raise OutOfNodes


def blanks(is_compiled: bool) -> tuple[Callable[..., np.ndarray], ...]:
    """Makers of arrays for integers and for floats. Uncompiled, both hold Python's own."""
    types = (np.int64, np.float64) if is_compiled else (object, object)
    return tuple(lambda *shape, dtype=dtype: np.zeros(shape, dtype) for dtype in types)


def rows_of(goods: Valuations, rows: int | slice | np.ndarray) -> Valuations:
    first = goods.first_segment
    return Valuations(*(t if t is first else np.ascontiguousarray(t[rows]) for t in goods))


def load_search(search: str) -> None:
    """Load or compile a search, by running it on no rows."""
    batch = Batch(np.ones((2, 1, 1), np.int64), np.zeros((2, 1, 1), bool))
    run = SearchRun(search, batch, np.arange(2), np.zeros((2, 1, 1), np.int64), Budget(0))
    run.verdicts[:] = SPENT
    run.finish()


@lru_cache(maxsize=8)
def _spare_work(*kind: object) -> list[Any]:
    """Work arrays that no run is using. Making them anew would cost more than a small search."""
    return []


def _arrays(work: Any) -> Iterator[np.ndarray]:
    for field in work:
        yield from _arrays(field) if isinstance(field, tuple) else [field]
