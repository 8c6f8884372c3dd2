"""Decide a rounded problem exactly, by a dynamic program over the counts of its classes.

The problem (see `rounding.py`) is bin covering with few sizes. There are so many items of each
class, a target and some divisible value. Can n bundles be formed whose shortfalls, or distances
below the target, add up to at most the divisible value? Items may be left over.

A state is the number of bundles still to fill, the counts left and the divisible value left. A move
fills one bundle. States are visited depth first, so that a solution ends the work early. With K
classes and m items there are at most (m + 1)^K counts, and a bundle holds O(1 / epsilon) items, so
the work is polynomial for a fixed epsilon.

These rules skip moves and states. If there is a solution, there is one that none of them skips.

1. The next bundle holds the largest item left. Bundles are interchangeable, and if no bundle held
   that item, adding it to one would do no harm.
2. A bundle takes items from the largest down, and none once it has reached the target. Further
   items would not lower its shortfall.
3. Of the items that would bring a bundle up to the target, only the smallest is tried. A larger
   one could change places with it, and no shortfall would grow.
4. A state is skipped if the same counts and number of bundles have been met with at least as much
   divisible value. That visit failed, or the work would have ended.
5. Under `Prices`, every bundle costs at least `least_cost`, and all together cost at most the price
   of all that is left. So no bundle can cost more than `least_cost` plus the surplus.

With two items of size 3, three of size 2 and a target of 6, the surplus by size is 0. So rule 5
leaves only 3 + 3 as the first bundle, and not 3 + 2 + 2:

>>> rounded = Rounded((3, 2), ((0, 1), (2, 3, 4)), divisible_value=0, target=6, bundles=2)
>>> DynamicProgram(rounded, Prices.by_size(rounded)).solve()
[(2, 0), (0, 3)]
"""

from collections.abc import Iterator
from typing import NamedTuple

from subdiv.errors import InputError
from subdiv.shares.relaxation import Prices
from subdiv.shares.rounding import Counts, Rounded

#: The polynomial's degree grows as epsilon shrinks. Past this, refuse before memory runs out.
MOST_WORK = 50_000_000


class _Move(NamedTuple):
    """One filled bundle, and what it leaves for the others."""

    bundle: Counts
    counts_left: Counts
    divisible_left: int


#: A bundle in the making: the class of each of its items, how far it is below the target, and the
#: price of its items. It is a plain tuple for speed, as millions are made.
_Partial = tuple[tuple[int, ...], int, int]


class DynamicProgram:
    def __init__(self, rounded: Rounded, prices: Prices) -> None:
        self.rounded = rounded
        self.prices = prices
        self._work = 0

    def solve(self) -> list[Counts] | None:
        """Return the bundles of a solution, or None if there is none."""
        rounded = self.rounded
        # The most divisible value with which each number of bundles and counts has been met.
        visited: dict[tuple[int, Counts], int] = {}
        # The bundles on the path, and for each state on it, the moves that are still to try.
        filled: list[Counts] = []
        untried = [self._moves(rounded.counts, rounded.divisible_value, rounded.bundles)]
        while untried:
            move = next(untried[-1], None)
            if move is None:
                untried.pop()
                if filled:
                    filled.pop()
                continue
            unfilled = rounded.bundles - len(filled) - 1
            if unfilled == 0:
                return [*filled, move.bundle]
            if visited.get((unfilled, move.counts_left), -1) < move.divisible_left:  # rule 4
                visited[unfilled, move.counts_left] = move.divisible_left
                filled.append(move.bundle)
                untried.append(self._moves(move.counts_left, move.divisible_left, unfilled))
        return None

    def _moves(self, counts: Counts, divisible_value: int, unfilled: int) -> Iterator[_Move]:
        """Yield each way to fill the next bundle that the rules allow."""
        prices = self.prices
        most_cost = prices.least_cost + prices.surplus(counts, divisible_value, unfilled)  # rule 5
        kinds = [kind for kind, count in enumerate(counts) if count > 0]
        pending: list[_Partial] = [((), self.rounded.target, 0)]
        while pending:
            self._count_work()
            picks, gap, price = pending.pop()
            shortfall = max(gap, 0)
            cost = price + shortfall * prices.of_shortfall
            may_end_here = len(picks) > 0 or not kinds  # rule 1
            if may_end_here and shortfall <= divisible_value and cost <= most_cost:
                yield _move_of(picks, counts, divisible_value - shortfall)
            if gap <= 0:  # rule 2
                continue
            next_kinds = kinds[kinds.index(picks[-1]) :] if picks else kinds[:1]  # rules 2 and 1
            longer: list[_Partial] = []
            for kind in next_kinds:
                if picks.count(kind) == counts[kind]:
                    continue
                new_gap = gap - self.rounded.sizes[kind]
                if new_gap <= 0:  # rule 3: all those listed so far reach the target too
                    longer.clear()
                new_price = price + prices.of_class[kind]
                if new_price <= most_cost:
                    longer.append(((*picks, kind), new_gap, new_price))
            pending.extend(reversed(longer))

    def _count_work(self) -> None:
        self._work += len(self.rounded.sizes) + 1
        if self._work > MOST_WORK:
            raise InputError(
                f"epsilon is too small for a share of {sum(self.rounded.counts)} large goods among "
                f"{self.rounded.bundles} agents: the approximation scheme passed {MOST_WORK:,} "
                "steps. Raise epsilon or node_budget, or use epsilon=0 for bounds of any width."
            )


def _move_of(picks: tuple[int, ...], counts: Counts, divisible_left: int) -> _Move:
    bundle = [0] * len(counts)
    counts_left = list(counts)
    for kind in picks:
        bundle[kind] += 1
        counts_left[kind] -= 1
    return _Move(tuple(bundle), tuple(counts_left), divisible_left)
