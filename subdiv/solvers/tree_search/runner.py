"""Run a tree search on rows of a batch, in calls short enough for Ctrl-C to get through.

A search keeps all its state in its working memory. So it can pause, wait for exact fractions, and
move from Python numbers to compiled code in the middle of a row. None of that changes an answer.
"""

import contextlib
import importlib
from collections.abc import Iterator
from functools import lru_cache
from types import ModuleType
from typing import Any

import numpy as np

from subdiv.kernels.compiler import compiled, pays_to_compile, running_uncompiled
from subdiv.kernels.records import Zeros, copy_memory, map_arrays
from subdiv.kernels.tables import Holdings, Valuations, for_compiled_code, valuations_at
from subdiv.model.answers import MISSING, NONE_EXISTS, OK, SEARCH, UNDECIDED, Answers
from subdiv.model.batch import Batch
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.tree_search.common import NEEDS_EXACT, SPENT, UNASKED
from subdiv.solvers.tree_search.loop import loop_of

_COMPILED_NODES_TO_PAUSE = 200_000
_UNCOMPILED_NODES_TO_PAUSE = 100
#: Stands for "no limit", where the limit must fit into an int64.
_UNLIMITED = 2**62
#: For UNASKED, FOUND, NONE, SPENT and UNSURE. A row that is still MISSING needs another method.
_STATUS_OF_VERDICT = np.array([MISSING, OK, NONE_EXISTS, UNDECIDED, MISSING], np.int8)


class SearchRun:
    """One search on some rows that all fit int64, or on one row that does not.

    `search` names a module of this package. `tasks` is that search's input: arrays of integers,
    each with a first axis over `rows`, which the search may change. The results have that axis too:
    `verdicts`, `held` and `ticks`. An index into it is called a position.
    """

    def __init__(
        self, search: str, batch: Batch, rows: np.ndarray, tasks: Any, budget: Budget
    ) -> None:
        self.rows = rows
        self.fits = batch.most_ticks.item(rows.item(0)) > 0
        #: The budget of each row.
        self.nodes = min(budget.search_left, _UNLIMITED if self.fits else budget.slow_nodes)
        self._batch = batch
        self._module = _module_of(search)
        self._loop = loop_of(self._module.__name__)
        self._is_compiled = self.fits and self._prefers_compiled()
        self._goods, self._most_ticks = self._tables()
        dtype = self._goods.value.dtype
        self.tasks = map_arrays(for_compiled_code if self._is_compiled else _in_python, tasks)
        self.verdicts = np.zeros(len(rows), np.int64)
        self.held = np.zeros(self._goods.segment_value.shape, dtype)
        self.ticks = np.zeros(len(rows), dtype)

    def exact_requests(self, mode: int = 0) -> Iterator[int]:
        """Run to the end, and yield the position of a row whenever it needs exact fractions.

        The caller may then read and change `work`, and may end the row by setting its verdict.
        """
        self.work = self._take_work()
        state = self.work.state
        state.mode = mode
        state.row = 0
        state.has_begun = False
        try:
            while (event := self._advance()) != UNASKED:
                if event == NEEDS_EXACT:
                    yield int(self.work.state.row)
                elif self.fits and not self._is_compiled and self._prefers_compiled():
                    self._switch_to_compiled()
        finally:
            self.nodes_left: int = int(self.work.state.nodes_left)
            self._spare_work.append(self.work)

    def finish(self, mode: int = 0) -> None:
        """Run a search to the end, in a mode that never asks for exact fractions."""
        for _ in self.exact_requests(mode):
            raise AssertionError("the search asked for exact fractions, and nobody answered")

    def put_into(self, answers: Answers) -> None:
        """Copy the verdicts and allocations of a run that has ended."""
        # Indexing by an array is slow enough for a single call to feel it.
        rows = slice(None) if len(self.rows) == len(answers.status) else self.rows
        answers.status[rows] = _STATUS_OF_VERDICT.take(self.verdicts)
        answers.name_branch(rows, SEARCH)
        if self.fits:
            answers.held[rows] = self.held
            answers.ticks[rows] = self.ticks
        elif self.ticks[0]:
            answers.exact_rows[int(self.rows[0])] = Holdings(self.held[0], int(self.ticks[0]))

    def _advance(self) -> int:
        """Call the loop once, which runs until its next pause at the latest."""
        inputs = self._goods, self._most_ticks, self.tasks, self.nodes
        results = self.held, self.ticks, self.verdicts
        if self._is_compiled:
            self.work.state.nodes_to_pause = _COMPILED_NODES_TO_PAUSE
            return compiled(self._loop, self._module.__name__)(*inputs, self.work, *results)
        self.work.state.nodes_to_pause = _UNCOMPILED_NODES_TO_PAUSE
        # The time of a row beyond int64 is no reason to compile, which would not speed it up.
        timing = running_uncompiled(self._loop) if self.fits else contextlib.nullcontext()
        with timing, np.errstate(all="ignore"):
            return self._loop(*inputs, self.work, *results)

    def _prefers_compiled(self) -> bool:
        return len(self._batch) > 1 or pays_to_compile(self._loop, self._module.__name__)

    def _tables(self) -> tuple[Valuations, np.ndarray]:
        """The rows' values, and the most ticks that each allows."""
        batch, rows = self._batch, self.rows
        if not self._is_compiled:
            most_ticks = int(batch.most_ticks[rows[0]]) or _UNLIMITED
            return batch.exact_tables(int(rows[0])), np.array([most_ticks], object)
        if len(rows) == len(batch):
            return batch.int64_tables, batch.most_ticks
        return valuations_at(batch.int64_tables, rows), batch.most_ticks[rows]

    def _switch_to_compiled(self) -> None:
        uncompiled_work = self.work
        self._is_compiled = True
        self._goods, self._most_ticks = self._tables()
        self.tasks = map_arrays(for_compiled_code, self.tasks)
        self.held = for_compiled_code(self.held)
        self.ticks = for_compiled_code(self.ticks)
        self.work = self._take_work()
        copy_memory(self.work, uncompiled_work)

    def _take_work(self) -> Any:
        """Working memory that an earlier run has left, or else new."""
        _, agents, goods = self._goods.value.shape
        size = agents, goods, self._batch.segments
        self._spare_work = _spare_work(self._module, self._is_compiled, self.fits, size)
        try:
            return self._spare_work.pop()
        except IndexError:
            return self._module.blank_work(*size, Zeros(self._is_compiled))


def runs_of(
    search: str, batch: Batch, rows: np.ndarray, tasks: Any, budget: Budget
) -> Iterator[SearchRun]:
    """One run for all of the rows that fit int64, and then one for each of the others.

    The rows must be in rising order, and `tasks` has an entry for each.
    """
    if len(rows) == 0:
        return
    if len(rows) == 1:
        yield SearchRun(search, batch, rows, tasks, budget)
        return
    fits = batch.most_ticks[rows] > 0
    if fits.all():
        yield SearchRun(search, batch, rows, tasks, budget)
        return
    if fits.any():
        yield SearchRun(search, batch, rows[fits], _tasks_at(tasks, fits), budget)
    for position in np.flatnonzero(~fits):
        one = slice(position, position + 1)
        yield SearchRun(search, batch, rows[one], _tasks_at(tasks, one), budget)


def exact_requests_of(
    search: str, batch: Batch, row: int, tasks: Any, mode: int, budget: Budget
) -> Iterator[SearchRun]:
    """Search one row, and yield the run whenever it needs exact fractions.

    `tasks` has one entry. The nodes come off the budget, and `OutOfNodes` says that it ran out.
    """
    run = SearchRun(search, batch, np.array([row]), tasks, budget)
    nodes_before = run.nodes
    for _ in run.exact_requests(mode):
        nodes_left = int(run.work.state.nodes_left)
        budget.search_left -= nodes_before - nodes_left
        nodes_before = nodes_left
        yield run
    budget.search_left -= nodes_before - run.nodes_left
    if run.verdicts[0] == SPENT:
        raise OutOfNodes


def load_search(search: str) -> None:
    """Load or compile a search, by running it on rows that have their verdicts already."""
    batch = Batch(np.ones((2, 1, 1), np.int64), np.zeros((2, 1, 1), bool))
    tasks = _module_of(search).blank_tasks(rows=2, agents=1)
    run = SearchRun(search, batch, np.arange(2), tasks, Budget(0))
    run.verdicts[:] = SPENT
    run.finish()


@lru_cache
def _module_of(search: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{search}")


def _in_python(array: np.ndarray) -> np.ndarray:
    return array.astype(object)


def _tasks_at(tasks: Any, positions: slice | np.ndarray) -> Any:
    return map_arrays(lambda array: array[positions], tasks)


@lru_cache(maxsize=8)
def _spare_work(*kind: object) -> list[Any]:
    """Working memory that no run is using. Making it anew would cost more than a small search."""
    return []
