"""The configuration linear program of a rounded problem, solved by column generation.

The rounded problem (see `rounding.py`) has so many items of each class, a target and some divisible
value. It asks for n bundles whose shortfalls, or distances below the target, add up to at most the
divisible value. The relaxation allows fractions of bundles. With x[b] copies of each bundle b:

    minimise    the sum of x[b] * shortfall(b)
    subject to  the sum of x[b] * b[k] <= counts[k], for each class k
                the sum of x[b] = n, and x >= 0

There are too many bundles to list, so this is Gilmore and Gomory's method. The revised simplex
method works on those found so far, and a knapsack problem over its dual values finds better ones.

The dual gives a bound. Put any price of 0 or more on each class, and on a step of shortfall. Call
the price of a bundle's items and shortfall its cost, and let c be the least cost of any bundle. The
n bundles of a solution cost at least n * c, and at most the price of all the items and divisible
value. So if that price is below n * c, there is no solution. This holds for any prices, and c is
computed in integers, so an error in the floats can weaken the bound but cannot make it wrong.

Three items of size 4 cannot bring two bundles up to 6, though their sizes add up to 12. At a price
of 2 for an item and 1 for a step of shortfall, every bundle costs 4 or more, and 3 * 2 < 2 * 4.

>>> rounded = Rounded((4,), ((0, 1, 2),), divisible_value=0, target=6, bundles=2)
>>> prices, _ = Relaxation(rounded).solve(rounded.counts, rounded.bundles)
>>> prices.surplus(rounded.counts, 0, rounded.bundles) / prices.of_shortfall
-2.0

The primal gives bundles, by diving: keep those that the solution uses most, and solve again for the
rest. That is a heuristic, and the caller measures their true level.

The simplex method is written out in elementwise arithmetic, because a library's answer may vary by
machine, and a share must not.
"""

from typing import NamedTuple

import numpy as np

from subdiv.shares.rounding import Counts, Rounded

#: The knapsack problem is quick for a target of up to about this many steps.
MOST_STEPS = 8192

# Prices are integers, on a scale where a step of shortfall costs this much.
_PRICE_OF_SHORTFALL = 2**20
# Dual values are cut off here, so that the cost of a bundle fits in 64 bits.
_HIGHEST_DUAL = 2**26
# A float in the tableau that is smaller than this counts as 0.
_NEGLIGIBLE = 1e-7
# A bundle enters the basis only if each copy of it saves this much shortfall.
_LEAST_SAVING = 1e-4
# A dive rounds a number of copies up if it is this close to the next integer.
_NEARLY_WHOLE = 0.1
_PIVOTS_PER_CLASS = 200
_OLD_BUNDLES_PER_CLASS = 2

#: A fractional solution: each bundle after its number of copies, the most used first.
Mix = list[tuple[float, Counts]]


class Prices(NamedTuple):
    """Prices under which no bundle, with its shortfall, costs less than `least_cost`."""

    of_class: tuple[int, ...]  # for one item
    of_shortfall: int  # for one step, and so also for one step of divisible value
    least_cost: int

    @classmethod
    def by_size(cls, rounded: Rounded) -> "Prices":
        """Price each item at its size. A load and its shortfall make at least the target."""
        return cls(rounded.sizes, 1, rounded.target)

    def surplus(self, counts: Counts, divisible_value: int, bundles: int) -> int:
        """Return the price of what there is, less the least that so many bundles cost.

        If that is negative, they cannot be filled.
        """
        items = sum(price * count for price, count in zip(self.of_class, counts, strict=True))
        return items + divisible_value * self.of_shortfall - bundles * self.least_cost


class _Lot(NamedTuple):
    """Some items of one class, which the knapsack problem takes or leaves together."""

    kind: int
    items: int
    is_taken: np.ndarray  # [gap] whether the cheapest cover from this and earlier lots has it


class Relaxation:
    """The linear program of one rounded problem. It keeps bundles from one `solve` to the next."""

    def __init__(self, rounded: Rounded) -> None:
        self.rounded = rounded
        # Recently generated bundles [bundle, class], and the shortfall of each. The empty bundle is
        # always the first, so that one of them fits whatever is left.
        self._known = np.zeros((1, len(rounded.sizes)), np.int64)
        self._shortfalls = np.array([rounded.target])

    def solve(self, counts: Counts, bundles: int) -> tuple[Prices, Mix]:
        """Solve for so many items and bundles. Stop early if the prices refute the problem."""
        tableau = _Tableau(counts, bundles, self.rounded.target)
        prices = Prices.by_size(self.rounded)
        for _ in range(_PIVOTS_PER_CLASS * (len(counts) + 1)):
            if tableau.enter_slack():
                continue
            class_prices = tableau.class_prices()
            cost_to_beat = tableau.cost_to_beat()
            bundle, cost = self._cheapest_known(class_prices, counts)
            if cost >= cost_to_beat:
                least_cost = self._generate_bundles(class_prices, counts)
                prices = Prices(tuple(class_prices.tolist()), _PRICE_OF_SHORTFALL, least_cost)
                is_optimal = least_cost >= cost_to_beat
                if is_optimal or prices.surplus(counts, self.rounded.divisible_value, bundles) < 0:
                    break
                bundle, _ = self._cheapest_known(class_prices, counts)
            tableau.enter_bundle(bundle, self.rounded.shortfall(bundle))
        return prices, tableau.mix()

    def dive(self) -> list[Counts]:
        """Return n whole bundles. Each round keeps the whole copies of a solution, or else one."""
        counts = np.array(self.rounded.counts, np.int64)
        chosen: list[Counts] = []
        while len(chosen) < self.rounded.bundles:
            unfilled = self.rounded.bundles - len(chosen)
            _, mix = self.solve(tuple(counts.tolist()), unfilled)
            kept: list[Counts] = []
            for copies, bundle in mix:
                kept += [bundle] * int(copies + _NEARLY_WHOLE)
            if not kept:
                _, most_used = mix[0]
                kept = [most_used]
            for bundle in kept[:unfilled]:
                available = np.minimum(bundle, counts).astype(np.int64)
                chosen.append(tuple(available.tolist()))
                counts -= available
        return chosen

    def _cheapest_known(self, class_prices: np.ndarray, counts: Counts) -> tuple[Counts, int]:
        """Return the cheapest known bundle for which there are enough items, and its cost."""
        fitting = np.flatnonzero((self._known <= counts).all(axis=1))
        costs = (self._known @ class_prices + self._shortfalls * _PRICE_OF_SHORTFALL)[fitting]
        return tuple(self._known[fitting[costs.argmin()]].tolist()), int(costs.min())

    def _generate_bundles(self, class_prices: np.ndarray, counts: Counts) -> int:
        """Add cheap bundles to the known ones, and return the least cost of any bundle at all.

        This is the pricing problem: a bounded knapsack, solved exactly by dynamic programming.
        `cost[gap]` is the least that it costs to cover a gap with shortfall and the lots so far.
        """
        target, sizes = self.rounded.target, self.rounded.sizes
        cost = np.arange(target + 1, dtype=np.int64) * _PRICE_OF_SHORTFALL
        lots = []
        for kind in reversed(range(len(sizes))):
            enough_for_target = (target + sizes[kind] - 1) // sizes[kind]
            for items in _binary_split(min(counts[kind], enough_for_target)):
                load = items * sizes[kind]
                cost_with_lot = np.full(target + 1, items * class_prices[kind])
                cost_with_lot[load:] += cost[:-load]
                lots.append(_Lot(kind, items, is_taken=cost_with_lot < cost))
                np.minimum(cost, cost_with_lot, out=cost)
        self._learn_bundles(lots)
        return int(cost[target])

    def _learn_bundles(self, lots: list[_Lot]) -> None:
        """For each lot, learn the cheapest bundle that holds it and no later lot.

        All of them are traced back through the knapsack's choices at once.
        """
        sizes = self.rounded.sizes
        bundles = np.zeros((len(lots), len(sizes)), np.int64)
        gaps = np.full(len(lots), self.rounded.target)
        for index in reversed(range(len(lots))):
            lot = lots[index]
            # This lot's own bundle takes it, and that of a later lot does if that is cheapest.
            taken = lot.items * np.append(True, lot.is_taken[gaps[index + 1 :]])
            bundles[index:, lot.kind] += taken
            gaps[index:] = np.maximum(gaps[index:] - taken * sizes[lot.kind], 0)
        older = slice(1, 1 + _OLD_BUNDLES_PER_CLASS * len(sizes))
        self._known = np.vstack([self._known[:1], bundles, self._known[older]])
        self._shortfalls = np.concatenate([self._shortfalls[:1], gaps, self._shortfalls[older]])


def _binary_split(count: int) -> list[int]:
    """Split a count into a few numbers, of which some add up to any number up to the count.

    >>> _binary_split(10)
    [1, 2, 4, 3]
    """
    return [min(2**bit, count + 1 - 2**bit) for bit in range(count.bit_length())]


class _Tableau:
    """The state of the revised simplex method.

    There is a constraint for each class, and a last one for the number of bundles. `basis` has the
    basic variable of each: a bundle, or None for a slack variable, which counts unused items. At
    the start, all items are unused and all bundles are empty. One pivot updates all of `table`:

        inverse of the basis   values of the basic variables
        minus the dual values  minus the total shortfall
    """

    def __init__(self, counts: Counts, bundles: int, target: int) -> None:
        self.classes = classes = len(counts)
        self.table = np.eye(classes + 2)
        # Views of the table.
        self.values = self.table[:-1, -1]
        self.class_duals = self.table[-1, :classes]  # negated, which makes them prices
        self.bundles_column = self.table[:, classes]
        # Perturbing each count differently keeps the method from cycling among ties.
        self.values[:classes] = counts + np.arange(1, classes + 1) * _NEGLIGIBLE
        self.values[classes] = bundles
        self.table[-1] = -target * self.table[classes]
        self.empty_bundle = (0,) * classes
        self.basis: list[Counts | None] = [None] * classes + [self.empty_bundle]

    def class_prices(self) -> np.ndarray:
        """Return each class's dual value as an integer price of 0 or more."""
        prices = np.clip(self.class_duals, 0, _HIGHEST_DUAL) * _PRICE_OF_SHORTFALL
        return np.ceil(prices).astype(np.int64)

    def cost_to_beat(self) -> float:
        """Return the cost under which a bundle improves the solution."""
        dual_of_a_bundle = -self.bundles_column[-1]
        return (dual_of_a_bundle - _LEAST_SAVING) * _PRICE_OF_SHORTFALL

    def enter_slack(self) -> bool:
        """If a class has a negative price, leave more of it unused. Return whether one had."""
        if self.classes == 0:
            return False
        kind = int(self.class_duals.argmin())
        if self.class_duals[kind] > -_NEGLIGIBLE:
            return False
        self._pivot(self.table[:, kind].copy(), None)
        return True

    def enter_bundle(self, bundle: Counts, shortfall: int) -> None:
        column = self.bundles_column.copy()
        for kind in np.flatnonzero(bundle):
            column += bundle[kind] * self.table[:, kind]
        column[-1] += shortfall
        self._pivot(column, bundle)

    def mix(self) -> Mix:
        basic = zip(self.values.tolist(), self.basis, strict=True)
        mix = [(copies, bundle) for copies, bundle in basic if bundle is not None]
        return sorted(mix, reverse=True) or [(1.0, self.empty_bundle)]

    def _pivot(self, column: np.ndarray, entering: Counts | None) -> None:
        """Bring a variable into the basis. `column` is its own, with its reduced cost last."""
        limiting = np.flatnonzero(column[:-1] > _NEGLIGIBLE)
        if len(limiting) == 0:
            return
        leaving = limiting[(self.values[limiting] / column[limiting]).argmin()]  # the ratio test
        scaled = self.table[leaving] / column[leaving]
        self.table -= column[:, None] * scaled
        self.table[leaving] = scaled
        self.basis[leaving] = entering
