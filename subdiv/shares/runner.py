"""Run the tree search of `bisection.py`, compiled or in plain Python.

Both ways give the same results, so the choice is only one of speed and of room in 64 bits. The
largest product that the search forms is about n times an agent's total value, or EPSILON_PARTS
times that with an epsilon. An agent for whom that could overflow stays in Python's integers.

Either way the search runs in calls that are short enough for Ctrl-C to get through.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from subdiv.kernels.compiler import compiled, pays_to_compile, running_uncompiled
from subdiv.kernels.tables import Shares, for_compiled_code
from subdiv.shares.bisection import (
    EPSILON_PARTS,
    Agents,
    Limits,
    find_shares,
    find_shares_in_memory,
    shares_in,
)
from subdiv.shares.open_share import OpenShare
from subdiv.shares.workspace import State, memory_size, workspace_in

_NODES_PER_CALL = 5_000_000
_NODES_PER_UNCOMPILED_CALL = 20_000
_UNCOMPILED_SECONDS_PER_VALUE = 1e-6
_PRODUCT_LIMIT = 2**62


@dataclass
class Runner:
    """Finds shares of so many bundles. Without `compile_at_once`, it compiles once that pays."""

    bundles: int
    compile_at_once: bool

    def find_shares(self, agents: Agents, limits: Limits) -> Shares:
        """Return each agent's share. Values in int64 are trusted to leave room for the products."""
        if agents.value.dtype == np.int64 and self._prefers_compiled(agents):
            return self._run_compiled(agents, limits)
        largest_product = agents.value.astype(object).sum(axis=1) * self.bundles
        if limits.epsilon_parts > 0:
            largest_product *= EPSILON_PARTS
        fits = largest_product < _PRODUCT_LIMIT
        if fits.all():
            return self._run_until_compiling_pays(agents, limits)
        shares = _blank_shares(agents)
        put_shares(shares, fits, self._run_until_compiling_pays(agents.take(fits), limits))
        put_shares(shares, ~fits, self._run_uncompiled(agents.take(~fits), limits))
        return shares

    def find_share(self, sizes: list[int], divisible_value: int, limits: Limits) -> OpenShare:
        """Return the share of one agent, given the sizes of her items from the largest."""
        # Her divisible value becomes one last good.
        value = np.array([[*sizes, divisible_value]], object)
        ranking = np.arange(len(sizes) + 1)[None]
        shares = self.find_shares(Agents(value, ranking == len(sizes), ranking), limits)
        upper = Fraction(int(shares.upper[0]), int(shares.upper_divisor[0]))
        partition = shares.bundle_of[0, :-1].tolist()
        return OpenShare(sizes, divisible_value, self.bundles, partition, upper)

    def _run_compiled(self, agents: Agents, limits: Limits) -> Shares:
        value = for_compiled_code(agents.value)
        divisible = for_compiled_code(agents.divisible, np.bool_)
        ranking = for_compiled_code(agents.ranking)
        memory = np.zeros(memory_size(self.bundles, value.shape[1]), np.int64)
        bounds = np.zeros((4, len(value)), np.int64)
        bundle_of = np.zeros(value.shape, np.int64)
        loop = compiled(find_shares_in_memory)
        is_done = False
        while not is_done:
            is_done = loop(
                value,
                divisible,
                ranking,
                limits.node_budget,
                limits.epsilon_parts,
                _NODES_PER_CALL,
                self.bundles,
                memory,
                bounds,
                bundle_of,
            )
        return shares_in(bounds, bundle_of)

    def _run_until_compiling_pays(self, agents: Agents, limits: Limits) -> Shares:
        """Start in plain Python. On a switch to compiled code, the unfinished share starts anew."""
        shares = _blank_shares(agents)
        steps = self._uncompiled_steps(agents, limits, shares)
        finished = 0
        while finished < len(agents.value):
            if self._prefers_compiled(agents):
                rest = np.arange(finished, len(agents.value))
                put_shares(shares, rest, self._run_compiled(agents.take(rest), limits))
                break
            with running_uncompiled(find_shares_in_memory):
                finished = next(steps)
        return shares

    def _run_uncompiled(self, agents: Agents, limits: Limits) -> Shares:
        shares = _blank_shares(agents)
        for _ in self._uncompiled_steps(agents, limits, shares):
            pass
        return shares

    def _uncompiled_steps(self, agents: Agents, limits: Limits, shares: Shares) -> Iterator[int]:
        """Fill in `shares`, and at each pause yield the number of agents who are finished."""
        goods = agents.value.shape[1]
        memory = [0] * memory_size(self.bundles, goods)
        state = State()
        work = workspace_in(state, memory, self.bundles, goods)
        in_python_integers = agents._replace(value=agents.value.astype(object))
        is_done = False
        while not is_done:
            state.nodes_until_pause = _NODES_PER_UNCOMPILED_CALL
            is_done = find_shares(in_python_integers, limits, state, work, shares)
            yield state.agent

    def _prefers_compiled(self, agents: Agents) -> bool:
        if self.compile_at_once:
            return True
        seconds_to_read = agents.value.size * _UNCOMPILED_SECONDS_PER_VALUE
        return pays_to_compile(find_shares_in_memory, expected_seconds=seconds_to_read)


def put_shares(shares: Shares, indices: np.ndarray, found: Shares) -> None:
    """Write the shares that were found for some agents into those of all."""
    for table, part in zip(shares, found, strict=True):
        table[indices] = part


def _blank_shares(agents: Agents) -> Shares:
    bounds = np.zeros((4, len(agents.value)), agents.value.dtype)
    return shares_in(bounds, np.zeros(agents.value.shape, np.int64))
