"""A bound on the Nash product of whole goods with small values, by column generation.

It is for large tables of points on which the tree search gives up, such as some with 50 agents, 150
goods and 1,000 points each. No good may have two dividers.

The bound
---------
Put a price of 0 or more on each good. An agent's *gain* is the most by which the logarithm of her
value for a bundle exceeds its price. The bundles of an allocation are disjoint, so the logarithm of
its product is at most the sum of all prices and all gains. This is the Lagrangian bound of
`tree_search/nash_lagrangian.py`, and it holds at any prices.

Gains are sought only among utilities from 1 to `most_utility`, so the bound holds only for
allocations within that range. The caller (`nash_highs.py`) knows an allocation that serves
everyone, and chooses the limit so that no better one exceeds it.

Making an agent buy one good lowers her gain by a *loss*. The caller forbids her that good if the
loss exceeds the gap between the bound and its known allocation, since she then holds it in no
better one.

The method
----------
The best prices are the dual solution of the *configuration LP*. That has a variable for each agent
and bundle, worth the logarithm of her value for it. Each agent has one bundle in all, and each good
is used at most once. There are far too many variables to list, so they are generated:

1. HiGHS solves the restricted master problem, which has only the bundles found so far.
2. The pricing problem finds each agent's best bundle at the master's dual prices. The values are
   small integers, so this is the knapsack problem's dynamic program over her utilities.
3. New bundles join the master. It ends when there are none, or when the bound has met the master's
   optimum.

Dual prices swing widely from round to round. So it first tries a mix of them with the best prices
so far (Wentges smoothing). HiGHS only suggests prices: the bound comes from the dynamic program,
in floats, and the caller takes it within the tolerance of all answers from HiGHS.

Example
-------
Ann values three goods at 4, 4 and 1, and Bob at 1, 4 and 4. Start with no prices and a poor
allocation, in which she has only the last good. The bound falls to the optimum, 8 * 4.

>>> values = np.array([[4, 4, 1], [1, 4, 4]])
>>> bundles = BundlePrices(values, most_utility=9, prices=np.zeros(3), owners=np.array([1, 1, 0]))
>>> round(math.exp(bundles.bound), 6)
32.0
"""

import math
from typing import NamedTuple

import numpy as np

from subdiv.solvers.highs import TOLERANCE, add_constraint, new_highs, run_highs

_MOST_ROUNDS = 400
#: The weight of the best prices so far in the mix with the master's dual prices.
_SMOOTHING = 0.7


class _Bundle(NamedTuple):
    """A variable of the master problem."""

    agent: int
    goods: tuple[int, ...]


class BundlePrices:
    """The prices that column generation finds, and what follows from them.

    `values` is agent by good, in whole numbers. It starts from `prices`, and from the allocation
    `owners`, which must give everyone a positive utility. The bound is for the allocations in which
    every utility is from 1 to `most_utility`.
    """

    #: The lowest bound found on the logarithm of the product, with its prices and gains.
    bound: float
    prices: np.ndarray
    gains: np.ndarray

    def __init__(
        self, values: np.ndarray, most_utility: int, prices: np.ndarray, owners: np.ndarray
    ) -> None:
        self._values = values
        self._utilities = np.arange(most_utility + 1)
        self._master = new_highs()
        self._bundles: list[_Bundle] = []
        agents, goods = values.shape
        for _ in range(goods):
            add_constraint(self._master, {}, -math.inf, 1)
        for _ in range(agents):
            add_constraint(self._master, {}, 1, 1)
        self._add_bundles(owners == np.arange(agents)[:, None])
        self.bound = math.inf
        self._try_prices(prices)
        self._generate_columns()

    def losses(self) -> np.ndarray:
        """Agent by good: how far under the bound, at least, an allocation is if she holds it.

        She is made to buy the good. The rest of her bundle may contain it again, which can only
        make the loss seem smaller.
        """
        forced_gains = []
        for her_values, cheapest in zip(self._values, self._cheapest, strict=True):
            with_good = np.maximum(self._utilities + her_values[:, None], 1)  # good by utility
            forced_gains.append((np.log(with_good) - cheapest).max(axis=1))
        return self.gains[:, None] - np.array(forced_gains) + self.prices

    def best_owners(self, nodes: int) -> dict[int, int]:
        """Solve the master in whole bundles, for a good allocation. It may leave goods over."""
        count = len(self._bundles)
        columns = np.arange(count, dtype=np.int32)
        self._master.changeColsIntegrality(count, columns, np.ones(count, np.uint8))
        self._master.setOptionValue("mip_max_nodes", nodes)
        run_highs(self._master)
        solution = self._master.getSolution()
        if not solution.value_valid:
            return {}
        owners = {}
        for bundle, amount in zip(self._bundles, solution.col_value, strict=True):
            if amount > 0.5:
                owners.update(dict.fromkeys(bundle.goods, bundle.agent))
        return owners

    def _generate_columns(self) -> None:
        goods = self._values.shape[1]
        for _ in range(_MOST_ROUNDS):
            run_highs(self._master)
            if self.bound <= self._master.getInfo().objective_function_value + TOLERANCE / 10:
                return
            duals = np.maximum(self._master.getSolution().row_dual[:goods], 0)
            smoothed = _SMOOTHING * self.prices + (1 - _SMOOTHING) * duals
            found_bundle = self._try_prices(smoothed) or self._try_prices(duals)
            if not found_bundle:
                return

    def _try_prices(self, prices: np.ndarray) -> bool:
        """Solve the pricing problem, and keep the prices if their bound is the lowest so far.

        Returns whether some agent's best bundle is new to the master.
        """
        cheapest, takes = self._cheapest_bundles(prices)
        gain_by_utility = np.log(self._utilities[1:]) - cheapest[:, 1:]
        gains = gain_by_utility.max(axis=1)
        bound = prices.sum() + gains.sum()
        if bound < self.bound:
            self.bound = bound
            self.prices = prices
            self.gains = gains
            self._cheapest = cheapest

        # Trace each agent's best bundle back through the dynamic program.
        agents, goods = self._values.shape
        everyone = np.arange(agents)
        utility = gain_by_utility.argmax(axis=1) + 1
        holds = np.zeros((agents, goods), bool)
        for good in reversed(range(goods)):
            holds[:, good] = takes[good][everyone, utility]
            utility -= np.where(holds[:, good], self._values[:, good], 0)
        return self._add_bundles(holds)

    def _cheapest_bundles(self, prices: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """Run the dynamic program for all agents at once. Its tables are agent by utility.

        The first has the lowest price of a bundle with exactly that utility, or infinity. Then
        comes one for each good: whether the cheapest bundle of the goods up to it takes it.
        """
        agents, goods = self._values.shape
        width = len(self._utilities)
        # Adding a good shifts each agent's prices by her value for it. The infinite left half
        # stands for negative utilities, so that every shift is a window on this one array.
        padded = np.full((agents, 2 * width), math.inf)
        cheapest = padded[:, width:]
        cheapest[:, 0] = 0
        windows = np.lib.stride_tricks.sliding_window_view(padded, width, axis=1)
        window_start = np.maximum(width - self._values, 0)
        everyone = np.arange(agents)
        takes = []
        for good in range(goods):
            with_good = windows[everyone, window_start[:, good]] + prices[good]
            takes.append(with_good < cheapest)
            np.minimum(cheapest, with_good, out=cheapest)
        return cheapest, takes

    def _add_bundles(self, holds: np.ndarray) -> bool:
        """Add each agent's bundle, from flags by agent and good. Returns whether any was new."""
        goods = self._values.shape[1]
        known = set(self._bundles)
        for agent, held in enumerate(holds):
            bundle = _Bundle(agent, tuple(np.flatnonzero(held).tolist()))
            if bundle in known:
                continue
            constraints = np.array([*bundle.goods, goods + agent], np.int32)
            worth = math.log(self._values[agent, held].sum())
            count = len(constraints)
            self._master.addCol(worth, 0, math.inf, count, constraints, np.ones(count))
            self._bundles.append(bundle)
        return len(self._bundles) > len(known)
