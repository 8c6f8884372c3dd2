"""Maximum Nash welfare as an integer program, narrowed by prices before HiGHS sees it.

At any weights, the logarithm of a product is a constant less two kinds of loss: what each good's
holder bids below its price, and how far each weighted utility is from 1. An allocation that beats
a known one has small losses, which leaves each good few places and each utility a short range.
"""

import math

import numpy as np

from subdiv.solvers.budget import Budget
from subdiv.solvers.highs import TOLERANCE, IntegerProgram, Scored, Unsuited, require_nodes
from subdiv.solvers.integer_instance import IntegerInstance, Parts, Placement, Rational
from subdiv.solvers.market import best_in_placement, welfare_of
from subdiv.solvers.nash_bundles import BundlePrices
from subdiv.solvers.searches.common import SPLIT

_ROUNDS = 300
#: Far above the rounding errors of the losses.
_SAFETY = 1e-6
_MOST_LINES = 80
#: The first program allows each good a loss of this part of the mean price.
_FIRST_LOSS = 0.1
_PROPOSAL_NODES = 20
#: Agents times goods times utilities, for the table that prices bundles.
_LARGEST_TABLE = 10**7


def solve_nash_program(
    instance: IntegerInstance, start: Parts, budget: Budget
) -> tuple[Parts, str]:
    """The best allocation found, and the obstacle if it is not optimal within the tolerance.

    A first, small program finds a good allocation, by which the full one is narrowed.
    """
    if not instance.goods:
        return start, ""
    utilities = instance.utilities(start)
    if not all(utilities[agent] for agent in instance.agents if instance.total[agent]):
        raise Unsuited("the search had not yet served every agent who values something")
    require_nodes(budget.slow_nodes)
    prices = _Prices(instance)
    if bundles := prices.of_bundles(start):
        placement = bundles.best_owners(_PROPOSAL_NODES)
        placement = {good: prices.agents[owner] for good, owner in placement.items()}
        found = instance.to_parts(instance.complete(instance.parts(placement, {})))
        start = max(start, found, key=lambda parts: welfare_of(instance.utilities(parts)))
        if bundles.bound <= prices.logarithm(start) + TOLERANCE:
            return start, ""
    elif (guess := _FIRST_LOSS * len(prices.agents) / len(instance.goods)) < prices.loss_of(start):
        start, _ = _solve(prices, None, start, budget, guess)
    return _solve(prices, bundles, start, budget, None)


class _Prices:
    def __init__(self, instance: IntegerInstance) -> None:
        self.instance, total = instance, instance.total
        self.agents = [agent for agent in instance.agents if total[agent]]
        values = np.array([[value / total[a] for value in instance.value[a]] for a in self.agents])
        bids = values
        for _ in range(_ROUNDS):  # each spends her coin in proportion to what each good gave her
            gains = values * bids / np.maximum(bids.sum(axis=0), 1e-300)
            bids = gains / gains.sum(axis=1, keepdims=True)
        #: Of a utility, as a part of the agent's total.
        self.weight = dict(zip(self.agents, (1 / gains.sum(axis=1)).tolist(), strict=True))
        self.losses: dict[int, dict[int, float]] = {}
        self.bound = -sum(map(math.log, self.weight.values())) - len(self.agents)
        for good in instance.goods:
            offers = {place: self._bid(good, place) for place in instance.choices(good)}
            price = max(offers.values())
            self.losses[good] = {place: price - bid for place, bid in offers.items()}
            self.bound += price

    def _bid(self, good: int, place: int) -> float:
        instance = self.instance
        if place != SPLIT:
            return self.level(place, instance.value[place][good])
        return sum(
            max(self.level(a, instance.worth[a, good, segment]) for a in instance.dividers[good])
            for segment in instance.segments[good]
        )

    def level(self, agent: int, utility: Rational) -> float:
        return self.weight[agent] * float(utility / self.instance.total[agent])

    def logarithm(self, parts: Parts) -> float:
        """Of the product of the utilities."""
        utilities = self.instance.utilities(parts)
        ratios = [utilities[agent].as_integer_ratio() for agent in self.agents]
        return math.fsum(math.log(top) - math.log(bottom) for top, bottom in ratios)

    def loss_of(self, parts: Parts) -> float:
        totals = math.fsum(math.log(self.instance.total[agent]) for agent in self.agents)
        return self.bound + totals - self.logarithm(parts)

    def of_bundles(self, start: Parts) -> BundlePrices | None:
        """Closer prices, if no good can be split and the values are small."""
        instance = self.instance
        size, totals = len(self.agents) * len(instance.segments), instance.total
        if any(map(instance.can_split, instance.goods)) or max(totals) > _LARGEST_TABLE:
            return None
        high = _levels_within(self.loss_of(start))[1]
        cap = int(max(min(high / self.weight[a], 1) * totals[a] for a in self.agents)) + 1
        if size * cap > _LARGEST_TABLE:
            return None
        values = np.array([instance.value[agent] for agent in self.agents])
        owners = np.full(values.shape[1], -1)
        for agent, good, _ in start:
            owners[good] = self.agents.index(agent)
        bids = values * np.array([self.level(agent, 1) for agent in self.agents])[:, None]
        return BundlePrices(values, cap, bids.max(axis=0), owners)


def _solve(
    prices: _Prices, bundles: BundlePrices | None, start: Parts, budget: Budget, guess: float | None
) -> tuple[Parts, str]:
    """Bound each logarithm by lines, and add one at every proposal until the bound is met.

    With a `guess` at the loss that a good may have, this only looks for a better allocation.
    """
    instance, agents = prices.instance, prices.agents
    most_loss = (guess or prices.loss_of(start)) + _SAFETY
    choices = {
        good: [place for place, loss in losses.items() if loss <= most_loss]
        for good, losses in prices.losses.items()
    }
    if bundles:
        may_hold = bundles.losses() <= bundles.bound - prices.logarithm(start) + _SAFETY
        choices = {g: [a for a in c if may_hold[agents.index(a), g]] for g, c in choices.items()}
    for agent, good, _ in start:
        place = agent if agent in prices.losses[good] else SPLIT
        choices[good] += [] if place in choices[good] else [place]
    program, units = IntegerProgram(instance, budget.slow_nodes, choices), instance.utilities(start)
    utility = {agent: program.variable(0, math.inf) for agent in agents}
    logarithm = {agent: program.variable(-math.inf, math.inf, gain=1) for agent in agents}

    def add_line(agent: int, point: float, slope: float) -> None:
        program.require(
            {utility[agent]: slope, logarithm[agent]: -1}, slope * point - math.log(point)
        )

    def score(placement: Placement, recovery: Budget) -> Scored[Parts] | None:
        parts = best_in_placement(instance, placement, recovery)
        utilities = instance.utilities(parts)
        points = [float(utilities[agent] / units[agent]) for agent in agents]
        if min(points) < 1e-9:
            return Scored(welfare_of(utilities), -math.inf, parts)
        for agent, point in zip(agents, points, strict=True):
            add_line(agent, point, 1 / point)
        return Scored(welfare_of(utilities), math.fsum(map(math.log, points)), parts)

    splitters = {agent for agent, _, _ in program.parts}
    low, high = _levels_within(prices.loss_of(start))
    for agent in agents:
        program.require(program.utility(agent, units[agent]) | {utility[agent]: -1}, 0)
        unit, level = units[agent], prices.level(agent, units[agent])
        first, last = (float(min(unit, 10**9)) * end / level for end in (low, high))
        if agent not in splitters and unit < 10**9 and last - first < 2 * _MOST_LINES:
            # Her utility is a whole number, so these chords are exact for it.
            for whole in range(max(int(first), 1), int(last) + 2, 2):
                add_line(agent, float(whole / unit), float(unit * math.log1p(1 / whole)))
        else:
            for point in [1.0, *np.geomspace(low / level, high / level, _MOST_LINES).tolist()]:
                add_line(agent, point, 1 / point)
        if bundles:
            paid = {c: bundles.prices[g] for (g, a), c in program.placed.items() if a == agent}
            gain = bundles.gains[agents.index(agent)]
            program.require(paid | {logarithm[agent]: -1}, math.log(unit) - gain)
    begun = Scored(welfare_of(units), 0.0, start)
    return (program.propose(score, begun), "") if guess else program.optimise(score, begun)


def _levels_within(loss: float) -> tuple[float, float]:
    """Around the weighted utilities x at which x - 1 - log(x) is at most `loss`."""
    reach = math.sqrt(2 * max(loss, 0) + _SAFETY)
    return max(1 - reach, 1 / 256), 1 + reach + loss
