"""Maximum Nash welfare as an integer program on HiGHS, for what the tree search cannot finish.

It starts from an allocation that serves every agent who values something, and maximises the
*welfare*, the sum of the logarithms of their utilities. The answer is optimal within `TOLERANCE`.

Outer approximation
-------------------
The logarithm is concave, so it lies under each of its tangents. On whole numbers it also lies under
each line through two neighbours, and meets it at both. The program replaces each agent's logarithm
by a variable under such lines, so its optimum is an upper bound. HiGHS proposes a placement, whose
parts and welfare are then worked out exactly. Tangents are added there, until the bound is met.

Narrowing the program
---------------------
Give each agent a weight, and call weight times utility her *level*. The price of a good is the most
that any place for it adds to the levels. As log x = (x - 1) - (x - 1 - log x), every allocation has

    welfare = a constant - the losses of the goods - the losses of the agents,

where a good loses what its place adds less than its price, and an agent at level x loses
x - 1 - log x. No loss is negative. So in an allocation that beats the start, no single loss exceeds
the start's total. That rules out most places (reduced-cost fixing), and shows the range of levels
where lines are needed. It holds for any weights. Ours are 1 / utility in the Eisenberg-Gale
relaxation, in which everyone can divide everything, as found by proportional response.

If no good can be split and the values are small, `nash_bundles.py` has a far tighter bound. It
often proves the optimum by itself, and otherwise rules out more places.

For example, Ann values three goods at 4, 4 and 1, and Bob at 1, 4 and 4. Both weights are 1/6, and
the constant is log 36. A start with the product 32 has lost log(36 / 32) = 0.12. Giving the first
good to Bob would lose (4 - 1) / 6 = 0.5, so the program has no variable for that.
"""

import math

import numpy as np

from subdiv.solvers.budget import Budget
from subdiv.solvers.highs import TOLERANCE, IntegerProgram, Scored, Unsuited, require_nodes
from subdiv.solvers.integer_instance import IntegerInstance, Parts, Placement, Rational
from subdiv.solvers.market import best_in_placement, welfare_of
from subdiv.solvers.nash_bundles import BundlePrices
from subdiv.solvers.tree_search.common import SPLIT

#: The places that the program allows each good.
Choices = dict[int, list[int]]

_RESPONSE_ROUNDS = 300
#: Added to every limit on a loss. It is far above their rounding errors.
_SAFETY = 1e-6
#: The lines that each agent's logarithm starts with, and the lowest level that gets one.
_MOST_LINES = 80
_LOWEST_LEVEL = 1 / 256
#: From this utility on, floats cannot be trusted with the lines through neighbouring integers.
_LARGE_UTILITY = 10**9
#: A utility under this fraction of the start's is too small for a tangent.
_NEGLIGIBLE = 1e-9
#: A first, small program allows each good a loss of this fraction of the mean price.
_FIRST_LOSS = 0.1
#: HiGHS's nodes for picking an allocation from the bundles of column generation.
_PROPOSAL_NODES = 20
#: The most agents times goods times utilities for the dynamic program of column generation.
_LARGEST_TABLE = 10**7


def solve_nash_program(
    instance: IntegerInstance, start: Parts, budget: Budget
) -> tuple[Parts, str]:
    """The best allocation found, and the obstacle if it is not optimal within the tolerance.

    The better the start, the narrower the program. So it is first improved, by column generation
    where that applies, and otherwise by a small program.
    """
    if not instance.goods:
        return start, ""
    utilities = instance.utilities(start)
    if not all(utilities[agent] for agent in instance.agents if instance.total[agent]):
        raise Unsuited("the search had not yet served every agent who values something")
    require_nodes(budget.slow_nodes)

    prices = _Prices(instance)
    bundles = _generate_bundles(prices, start)
    if bundles is None:
        start = _improve_by_small_program(prices, start, budget)
    else:
        start = _improve_by_bundles(prices, bundles, start)
        if bundles.bound <= prices.welfare(start) + TOLERANCE:
            return start, ""

    choices = prices.places_within(prices.total_loss(start))
    if bundles is not None:
        may_hold = bundles.losses() <= bundles.bound - prices.welfare(start) + _SAFETY
        for good, owners in choices.items():
            choices[good] = [owner for owner in owners if may_hold[prices.index[owner], good]]
    approximation = _OuterApproximation(prices, bundles, choices, start, budget)
    return approximation.program.optimise(approximation.score, approximation.start)


class _Prices:
    """The weights and the losses. Only the agents who value something take part."""

    def __init__(self, instance: IntegerInstance) -> None:
        self.instance = instance
        self.agents = [agent for agent in instance.agents if instance.total[agent]]
        #: Each one's position in that list.
        self.index = {agent: index for index, agent in enumerate(self.agents)}
        #: For a utility that is a fraction of her total.
        self.weight = dict(zip(self.agents, self._market_weights(), strict=True))
        #: By good and place.
        self.losses: dict[int, dict[int, float]] = {}
        # The welfare if nothing were lost, with utilities as fractions of the totals.
        self._constant = -sum(map(math.log, self.weight.values())) - len(self.agents)
        for good in instance.goods:
            added = {place: self._added_level(good, place) for place in instance.choices(good)}
            price = max(added.values())
            self.losses[good] = {place: price - level for place, level in added.items()}
            self._constant += price

    def level(self, agent: int, utility: Rational) -> float:
        return self.weight[agent] * float(utility / self.instance.total[agent])

    def welfare(self, parts: Parts) -> float:
        utilities = self.instance.utilities(parts)
        # A utility may be too large for a float, but `math.log` takes any integer.
        ratios = [utilities[agent].as_integer_ratio() for agent in self.agents]
        return math.fsum(math.log(top) - math.log(bottom) for top, bottom in ratios)

    def total_loss(self, parts: Parts) -> float:
        log_totals = math.fsum(math.log(self.instance.total[agent]) for agent in self.agents)
        return self._constant + log_totals - self.welfare(parts)

    def places_within(self, most_loss: float) -> Choices:
        return {
            good: [place for place, loss in losses.items() if loss <= most_loss + _SAFETY]
            for good, losses in self.losses.items()
        }

    def level_range(self, start: Parts) -> tuple[float, float]:
        """The range of the levels in any allocation that beats `start`, from `_LOWEST_LEVEL` up.

        It contains every x whose loss x - 1 - log x is at most the start's total.
        """
        loss = self.total_loss(start)
        radius = math.sqrt(2 * max(loss, 0) + _SAFETY)
        return max(1 - radius, _LOWEST_LEVEL), 1 + radius + loss

    def _market_weights(self) -> list[float]:
        """Approximate the Eisenberg-Gale optimum by proportional response, for 1 / utility.

        Each agent bids a budget of 1, and each good is divided in proportion to the bids. She then
        bids anew, in proportion to what each good gave her.
        """
        instance = self.instance
        values = np.zeros((len(self.agents), len(instance.segments)))
        for index, agent in enumerate(self.agents):
            values[index] = [value / instance.total[agent] for value in instance.value[agent]]
        bids = values
        for _ in range(_RESPONSE_ROUNDS):
            received = values * bids / np.maximum(bids.sum(axis=0), 1e-300)
            bids = received / received.sum(axis=1, keepdims=True)
        return (1 / received.sum(axis=1)).tolist()

    def _added_level(self, good: int, place: int) -> float:
        """The most that a good adds to the sum of the levels, in this place."""
        instance = self.instance
        if place != SPLIT:
            return self.level(place, instance.value[place][good])
        added = 0.0
        for segment in instance.segments[good]:
            added += max(
                self.level(agent, instance.worth[agent, good, segment])
                for agent in instance.dividers[good]
            )
        return added


def _generate_bundles(prices: _Prices, start: Parts) -> BundlePrices | None:
    """Run column generation, unless a good can be split or the values are too large."""
    instance, agents = prices.instance, prices.agents
    if any(map(instance.can_split, instance.goods)) or max(instance.total) > _LARGEST_TABLE:
        return None
    _, highest_level = prices.level_range(start)
    most_utility = 1 + max(
        int(min(highest_level / prices.weight[agent], 1) * instance.total[agent])
        for agent in agents
    )
    values = np.array([instance.value[agent] for agent in agents])
    if values.size * most_utility > _LARGEST_TABLE:
        return None
    owners = np.full(values.shape[1], -1)
    for agent, good, _ in start:
        owners[good] = prices.index[agent]
    level_per_point = np.array([prices.level(agent, 1) for agent in agents])
    market_prices = (values * level_per_point[:, None]).max(axis=0)
    return BundlePrices(values, most_utility, market_prices, owners)


def _improve_by_bundles(prices: _Prices, bundles: BundlePrices, start: Parts) -> Parts:
    """The better of `start` and an allocation made of the generated bundles."""
    instance = prices.instance
    owners = bundles.best_owners(_PROPOSAL_NODES)
    placement = {good: prices.agents[index] for good, index in owners.items()}
    found = instance.to_parts(instance.complete(instance.parts(placement, {})))
    return max(start, found, key=lambda parts: welfare_of(instance.utilities(parts)))


def _improve_by_small_program(prices: _Prices, start: Parts, budget: Budget) -> Parts:
    """The better of `start` and what HiGHS finds at once among the places that lose little."""
    # The prices add up to about the number of agents.
    most_loss = _FIRST_LOSS * len(prices.agents) / len(prices.instance.goods)
    if most_loss >= prices.total_loss(start):
        return start  # the full program is no larger
    choices = prices.places_within(most_loss)
    approximation = _OuterApproximation(prices, None, choices, start, budget)
    return approximation.program.propose(approximation.score, approximation.start)


class _OuterApproximation:
    """The integer program on `choices` and the start's own places.

    It measures each agent's utility in units of what she has at the start, whose objective is so 0.
    """

    def __init__(
        self,
        prices: _Prices,
        bundles: BundlePrices | None,
        choices: Choices,
        start: Parts,
        budget: Budget,
    ) -> None:
        self._prices = prices
        self._unit = prices.instance.utilities(start)
        self.start = Scored(score=welfare_of(self._unit), objective=0.0, result=start)
        for agent, good, _ in start:
            place = agent if agent in prices.losses[good] else SPLIT
            if place not in choices[good]:
                choices[good].append(place)
        self.program = program = IntegerProgram(prices.instance, budget.slow_nodes, choices)
        # The columns of each agent's utility, and of the variable that stands for its logarithm.
        self._utility = {agent: program.variable(0, math.inf) for agent in prices.agents}
        self._logarithm = {
            agent: program.variable(-math.inf, math.inf, gain=1) for agent in prices.agents
        }
        lowest_level, highest_level = prices.level_range(start)
        for agent in prices.agents:
            terms = program.utility(agent, self._unit[agent])
            program.require(terms | {self._utility[agent]: -1}, 0)
            self._add_first_lines(agent, lowest_level, highest_level)
            if bundles is not None:
                self._limit_gain(agent, bundles)

    def score(self, placement: Placement, recovery: Budget) -> Scored[Parts]:
        """Work out a proposal exactly, and add the tangents at its utilities."""
        instance, agents = self._prices.instance, self._prices.agents
        parts = best_in_placement(instance, placement, recovery)
        utilities = instance.utilities(parts)
        points = [float(utilities[agent] / self._unit[agent]) for agent in agents]
        if min(points) < _NEGLIGIBLE:
            return Scored(welfare_of(utilities), -math.inf, parts)
        for agent, point in zip(agents, points, strict=True):
            self._add_line(agent, point, 1 / point)
        return Scored(welfare_of(utilities), math.fsum(map(math.log, points)), parts)

    def _add_first_lines(self, agent: int, lowest_level: float, highest_level: float) -> None:
        """Bound her logarithm closely over the range of levels. Each line holds outside it too."""
        unit = self._unit[agent]
        start_level = self._prices.level(agent, unit)
        may_hold_parts = any(holder == agent for holder, _, _ in self.program.parts)
        if not may_hold_parts and unit < _LARGE_UTILITY:
            least = float(unit) * lowest_level / start_level
            most = float(unit) * highest_level / start_level
            if most - least < 2 * _MOST_LINES:
                # Her utility is a whole number, and each line is exact at two of them.
                for whole in range(max(int(least), 1), int(most) + 2, 2):
                    self._add_line(agent, float(whole / unit), float(unit * math.log1p(1 / whole)))
                return
        spread = np.geomspace(lowest_level / start_level, highest_level / start_level, _MOST_LINES)
        for point in [1.0, *spread.tolist()]:
            self._add_line(agent, point, 1 / point)

    def _add_line(self, agent: int, point: float, slope: float) -> None:
        """Keep her logarithm under the line with this slope through (point, log point)."""
        terms = {self._utility[agent]: slope, self._logarithm[agent]: -1}
        self.program.require(terms, slope * point - math.log(point))

    def _limit_gain(self, agent: int, bundles: BundlePrices) -> None:
        """Keep her logarithm under her gain plus the price of her bundle."""
        paid = {
            column: bundles.prices[good]
            for (good, place), column in self.program.placed.items()
            if place == agent
        }
        gain = bundles.gains[self._prices.index[agent]]
        terms = paid | {self._logarithm[agent]: -1}
        self.program.require(terms, math.log(self._unit[agent]) - gain)
