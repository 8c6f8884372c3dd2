"""Run the `walk` on rows of a batch: choose the kind of integers, and feed it a few rows at a time.

The walk adds and compares whole numbers only. So each agent's numbers are multiplied by a *unit*:
the common denominator of her values, times that of any maximin share. A row runs compiled, in
int64, if a bound on its largest sum shows that this cannot wrap. Any other row runs the same code
in plain Python, on integers of any size and with a smaller budget.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from subdiv.kernels.compiler import compiled, pays_to_compile, running_uncompiled
from subdiv.kernels.records import COMPILED_ZEROS
from subdiv.questions.problem import Problem
from subdiv.questions.walk import (
    DIGIT_BASE,
    MAXIMISE_WELFARE,
    Instances,
    Position,
    Results,
    Settings,
    WalkStack,
    walk_rows,
)
from subdiv.questions.walk_clauses import CannotWalk, encode
from subdiv.questions.walk_pareto import Rival
from subdiv.questions.walk_tables import TableBuilder, subset_sums
from subdiv.shares import BatchShares
from subdiv.solvers.budget import Budget

#: Each table has 2^m entries, and each entry of a table of maximin shares takes a tree search.
MOST_GOODS, _MOST_GOODS_WITH_MAXIMIN = 18, 14
_MOST_AGENTS = 32
#: How many steps of the walk a node of the budget buys, compiled and in plain Python.
_STEPS_PER_NODE, _STEPS_PER_SLOW_NODE = 100, 10
#: After so many steps the walk returns to Python, which can then notice Ctrl-C or compile it.
_COMPILED_STEPS_TO_PAUSE, _UNCOMPILED_STEPS_TO_PAUSE = 10_000_000, 500
#: The tables of the rows that are walked together have about this many entries at most.
_MOST_ENTRIES = 2**21
_INT64_LIMIT = 2**62 // DIGIT_BASE


class Walked(NamedTuple):
    """What the walk found for some rows of a batch. The arrays have an entry for each of `rows`."""

    rows: np.ndarray
    results: Results
    #: False where the results mean nothing, as a maximin share is known only within bounds.
    has_exact_shares: np.ndarray
    #: The budget that each row had.
    steps: int


class Walk:
    """A problem that is ready to be walked, on any number of instances. Raises `CannotWalk`."""

    def __init__(self, problem: Problem) -> None:
        has_maximin = any(word.name == "maximin" for word in problem.words)
        most_goods = _MOST_GOODS_WITH_MAXIMIN if has_maximin else MOST_GOODS
        if problem.goods > most_goods or problem.agents > _MOST_AGENTS:
            raise CannotWalk(f"the walk takes up to {_MOST_AGENTS} agents and {most_goods} goods")
        self._problem = problem
        self.clauses, self._table_kinds, self._largest_factor_sum = encode(problem)
        #: [set] its number of goods.
        self.size = subset_sums(np.ones(problem.goods, np.int64))
        self._share_denominator = _share_denominator(problem)
        #: A comparison of what two agents read needs both in the same unit.
        self._needs_one_unit = any(word.by_other for word in problem.words)

    def run(
        self, shares: BatchShares, rows: np.ndarray, task: int, budget: Budget
    ) -> Iterator[Walked]:
        """Walk these rows: first those that fit int64, and then the others."""
        units, fits = self._units(shares, rows)
        steps = budget.search_left * _STEPS_PER_NODE
        yield from self._run_alike(shares, rows[fits], units[fits].astype(np.int64), task, steps)
        steps = budget.slow_nodes * _STEPS_PER_SLOW_NODE
        yield from self._run_alike(shares, rows[~fits], units[~fits], task, steps)

    def tabulate_small_integers(self, shares: BatchShares) -> Instances:
        """The tables of a whole batch of small whole numbers, with no check for overflow."""
        units = np.full(shares.batch.values.shape[:2], self._share_denominator)
        builder = TableBuilder(shares, np.arange(len(units)), units)
        return builder.build(self._table_kinds, self.size, bound_welfare=False)

    def _units(self, shares: BatchShares, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each agent's unit in each row, and for each row whether its sums then fit int64."""
        batch = shares.batch
        scales = batch.scale_table[rows].astype(object)
        units = scales * self._share_denominator
        if self._needs_one_unit:
            units[:] = np.lcm.reduce(scales, axis=1, keepdims=True) * self._share_denominator
        largest_value = batch.values[rows].max(axis=2, initial=0).astype(object) * (units // scales)
        # An entry adds up at most one value, or one unit, for each good.
        largest_entry = np.maximum(largest_value, units).max(axis=1) * max(self._problem.goods, 1)
        return units, (largest_entry * self._largest_factor_sum < _INT64_LIMIT).astype(bool)

    def _run_alike(
        self, shares: BatchShares, rows: np.ndarray, units: np.ndarray, task: int, steps: int
    ) -> Iterator[Walked]:
        """Walk rows that all take the dtype of `units`, as many at a time as memory allows."""
        problem = self._problem
        settings = Settings(
            task=task,
            discards=problem.discards,
            pareto_optimal=problem.pareto_optimal,
            hands_out_worthless=problem.hands_out_worthless,
            steps=min(steps, 2**62),
        )
        entries_per_row = len(self._table_kinds) * problem.agents * 2**problem.goods
        at_a_time = max(1, _MOST_ENTRIES // entries_per_row)
        bound_welfare = task == MAXIMISE_WELFARE
        for first in range(0, len(rows), at_a_time):
            some = slice(first, first + at_a_time)
            builder = TableBuilder(shares, rows[some], units[some])
            instances = builder.build(self._table_kinds, self.size, bound_welfare=bound_welfare)
            results = self._run_to_end(instances, settings, is_batch=len(shares.batch) > 1)
            yield Walked(rows[some], results, builder.has_exact_shares, settings.steps)

    def _run_to_end(self, instances: Instances, settings: Settings, *, is_batch: bool) -> Results:
        """A batch is compiled at once. A single call starts in plain Python, and may switch."""
        rows, agents = instances.valued_by.shape
        dtype = instances.tables.dtype
        results = Results(
            allocations=np.zeros(rows, np.int64),
            bundles=np.zeros((rows, agents), np.int64),
            welfare=np.zeros(rows),
            alpha_top=np.zeros(rows, dtype),
            alpha_bottom=np.zeros(rows, dtype),
            steps_left=np.zeros(rows, np.int64),
        )
        path = WalkStack(
            bundle=np.zeros(agents, np.int64),
            left=np.zeros(agents, np.int64),
            welfare=np.zeros(agents + 1),
            remainder=np.zeros(agents, dtype),
            rival=Rival(np.zeros(agents, dtype), np.zeros(self._problem.goods + 1, np.int64)),
        )
        position = COMPILED_ZEROS.record(Position)  # which plain Python can use as well
        clauses = self.clauses._replace(factor=self.clauses.factor.astype(dtype))
        arguments = instances, clauses, settings, results, position, path
        is_done = False
        while not is_done:
            if dtype == np.int64 and (is_batch or pays_to_compile(walk_rows)):
                is_done = compiled(walk_rows)(*arguments, _COMPILED_STEPS_TO_PAUSE)
            else:
                with running_uncompiled(walk_rows):
                    is_done = walk_rows(*arguments, _UNCOMPILED_STEPS_TO_PAUSE)
        return results


@lru_cache(maxsize=32)
def walk_for(problem: Problem) -> Walk:
    """The `Walk` of a problem, which is built only once."""
    return Walk(problem)


def _share_denominator(problem: Problem) -> int:
    """What makes every maximin share whole. With k parts, its denominator is at most k."""
    most_parts = 1
    for word in problem.words:
        if word.name == "mms":
            most_parts = max(most_parts, problem.agents)
        elif word.name == "maximin":
            most_parts = max(most_parts, word.k)
    return math.lcm(*range(1, most_parts + 1))
