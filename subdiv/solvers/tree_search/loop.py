"""The loop that runs one tree search over a batch, compiled or as plain Python.

It is apart from `runner.py` so that an edit there does not invalidate the compiled code.
"""

import importlib
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from subdiv.kernels.tables import Valuations, valuations_at
from subdiv.solvers.tree_search.common import NEEDS_EXACT, NONE, PAUSED, UNASKED, find_traits


@cache
def loop_of(module: str) -> Callable[..., int]:
    """Make the loop for the search in this module.

    The loop goes on from `work.state.row`, and skips the rows that have a verdict. It returns
    PAUSED or NEEDS_EXACT when the search does, and UNASKED once the last row has ended.
    """
    search = importlib.import_module(module)
    begin, advance, task_at = search.begin, search.advance, search.task_at

    def loop(
        batch: Valuations,
        most_ticks: np.ndarray,
        tasks: Any,
        nodes: int,
        work: Any,
        held: np.ndarray,
        ticks: np.ndarray,
        verdicts: np.ndarray,
    ) -> int:
        state = work.state
        while state.row < len(verdicts):
            row = state.row
            if verdicts[row] == UNASKED:
                goods = valuations_at(batch, row)
                task = task_at(tasks, row)
                if not state.has_begun:
                    state.has_begun = True
                    state.nodes_left = nodes
                    state.most_ticks = most_ticks[row]
                    state.ticks = 0
                    state.valued_goods = find_traits(goods, work.traits)
                    begin(goods, task, work, held[row])
                event = advance(goods, task, work, held[row])
                if event in (PAUSED, NEEDS_EXACT):
                    return event
                verdicts[row] = event
                ticks[row] = 0 if event == NONE else state.ticks
            state.row = row + 1
            state.has_begun = False
        return UNASKED

    loop.__name__ = loop.__qualname__ = f"{module.rpartition('.')[2]}_search"
    return loop
