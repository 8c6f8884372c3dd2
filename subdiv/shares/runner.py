"""Run the search compiled or uncompiled, in calls short enough for Ctrl-C to get through."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from subdiv.kernels.compiler import compiled, pays_to_compile, running_uncompiled
from subdiv.kernels.tables import Shares, as_compiled
from subdiv.shares.bracket import Bracket
from subdiv.shares.search import EPSILON_PARTS, Agents, Limits, search_in_memory, search_shares
from subdiv.shares.workspace import FUEL, ROW, workspace_in, workspace_size

_NODES_PER_CALL, _NODES_PER_UNCOMPILED_CALL = 5_000_000, 20_000
_UNCOMPILED_SECONDS_PER_VALUE = 1e-6


@dataclass
class Runner:
    """Searches for shares among `bundles` agents. The results never depend on how it does so."""

    bundles: int
    compile_at_once: bool

    def search(self, agents: Agents, limits: Limits) -> Shares:
        """The share of each row."""
        if agents.value.dtype == np.int64 and self._prefers_compiled(agents):
            return self._run_compiled(agents, limits)
        totals = agents.value.astype(object).sum(axis=1)
        fits = totals * self.bundles * (EPSILON_PARTS if limits.epsilon_parts else 1) < 2**62
        shares = _blank_shares(agents)
        for rows, run in ((fits, self._run_fitting), (~fits, self._run_too_large)):
            if rows.all():
                return run(agents, limits)
            if rows.any():
                _put(shares, rows, run(agents.take(rows), limits))
        return shares

    def bracket(self, sizes: list[int], water: int, limits: Limits) -> Bracket:
        """Search for one share, given as falling sizes and water."""
        goods = np.arange(len(sizes) + 1)[None]
        agents = Agents(np.array([[*sizes, water]], object), goods == len(sizes), goods)
        shares = self.search(agents, limits)
        upper = Fraction(int(shares.upper[0]), int(shares.upper_divisor[0]))
        return Bracket(sizes, water, self.bundles, shares.bundle_of[0, :-1].tolist(), upper)

    def _run_compiled(self, agents: Agents, limits: Limits) -> Shares:
        value, divisible, ranking = agents
        tables = as_compiled(value), as_compiled(divisible, np.bool_), as_compiled(ranking)
        memory = np.zeros(workspace_size(self.bundles, value.shape[1]), np.int64)
        bounds, bundle_of = np.zeros((4, len(value)), np.int64), np.zeros(value.shape, np.int64)
        loop, is_done = compiled(search_in_memory), False
        while not is_done:
            memory[FUEL] = _NODES_PER_CALL
            is_done = loop(*tables, tuple(limits), self.bundles, memory, bounds, bundle_of)
        return Shares(bounds[0], bounds[1], bounds[2], bounds[3], bundle_of)

    def _run_fitting(self, agents: Agents, limits: Limits) -> Shares:
        """Rows whose products fit in 64 bits: in plain Python, until compiling pays."""
        shares, done = _blank_shares(agents), 0
        steps = self._uncompiled_steps(agents, limits, shares)
        while done < len(agents.value):
            if self._prefers_compiled(agents):
                rest = np.arange(done, len(agents.value))
                _put(shares, rest, self._run_compiled(agents.take(rest), limits))
                break
            with running_uncompiled(search_in_memory):
                done = next(steps)
        return shares

    def _run_too_large(self, agents: Agents, limits: Limits) -> Shares:
        shares = _blank_shares(agents)
        for _ in self._uncompiled_steps(agents, limits, shares):
            pass
        return shares

    def _uncompiled_steps(self, agents: Agents, limits: Limits, shares: Shares) -> Iterator[int]:
        """Fill in `shares`, and yield the number of finished rows after each step."""
        size = self.bundles, agents.value.shape[1]
        work = workspace_in([0] * workspace_size(*size), *size)
        exact, is_done = agents._replace(value=agents.value.astype(object)), False
        while not is_done:
            work.state[FUEL] = _NODES_PER_UNCOMPILED_CALL
            is_done = search_shares(exact, limits, work, shares)
            yield work.state[ROW]

    def _prefers_compiled(self, agents: Agents) -> bool:
        reading = agents.value.size * _UNCOMPILED_SECONDS_PER_VALUE
        return self.compile_at_once or pays_to_compile(search_in_memory, expected_seconds=reading)


def _blank_shares(agents: Agents) -> Shares:
    lower, lower_divisor, upper, upper_divisor = np.zeros(
        (4, len(agents.value)), agents.value.dtype
    )
    bundle_of = np.zeros(agents.value.shape, np.int64)
    return Shares(lower, lower_divisor, upper, upper_divisor, bundle_of)


def _put(shares: Shares, rows: np.ndarray, found: Shares) -> None:
    for table, part in zip(shares, found, strict=True):
        table[rows] = part
