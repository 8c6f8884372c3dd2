"""The loop that runs one algorithm over a batch, compiled or as plain Python."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from subdiv.kernels.division import Division, begin
from subdiv.kernels.tables import Shares, Valuations


@cache
def loop_over(algorithm: Callable[[Division], Any]) -> Callable[..., Any]:
    """Make the algorithm's loop, a function of the tables, each row's most ticks and a log or None.

    It returns the ticks held [rows, n, s], the ticks in a segment [rows] and the branch [rows].
    A row has 0 ticks where its numbers did not fit.
    """

    def loop(goods: Valuations, shares: Shares, most_ticks: np.ndarray, log: Any) -> Any:
        rows, agents, count = goods.value.shape
        segments, dtype = goods.segment_value.shape[2], goods.value.dtype
        held = np.zeros((rows, agents, segments), dtype)
        ticks = np.zeros(rows, dtype)
        branch = np.zeros(rows, np.int16)
        # The working space is made once, and `begin` resets it for each row.
        resolution = np.zeros(1, dtype)
        free = np.zeros(segments, dtype)
        waiting = np.zeros(agents, np.bool_)
        ranks_passed = np.zeros(agents, dtype)
        bag_worth = np.zeros(agents, dtype)
        label = np.zeros(count, dtype)
        for row in range(rows):
            if most_ticks[row] == 0:
                continue
            state = Division(
                value=goods.value[row],
                divisible=goods.divisible[row],
                segment_value=goods.segment_value[row],
                first_segment=goods.first_segment,
                ranking=goods.ranking[row],
                total=goods.total[row],
                share=shares.lower[row],
                share_divisor=shares.lower_divisor[row],
                bundle_of=shares.bundle_of[row],
                held=held[row],
                resolution=resolution,
                most_ticks=most_ticks[row],
                free=free,
                waiting=waiting,
                ranks_passed=ranks_passed,
                bag_worth=bag_worth,
                label=label,
                log=log,
            )
            begin(state)
            branch[row] = algorithm(state).value
            ticks[row] = resolution[0]
        return held, ticks, branch

    loop.__name__ = loop.__qualname__ = algorithm.__name__
    return loop
