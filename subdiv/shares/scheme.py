"""Bring the bounds of a share within a factor of 1 - epsilon: a polynomial approximation scheme.

The share is the highest level, or worth of the poorest bundle, over all partitions of the items
(her indivisible goods) into n bundles, with her divisible value to top them up. The method is dual
approximation. Each round takes as its target T the least possible level above lower / (1 -
epsilon), rounds the items up to a few sizes (`rounding.py`), and decides exactly whether those can
reach T (`dynamic_program.py`).

- If they cannot, nor can the true items, which are no larger. The upper bound falls to the level
  just below T, which is at most lower / (1 - epsilon), so the work is done.
- If they can, the same bundles of true items reach (1 - 7/8 epsilon) x T. That raises the lower
  bound by a factor of 1 + epsilon / 8 or more. The greedy partition that the scheme starts from
  reaches at least half the share, so there are O(1 / epsilon) rounds.

Most rounds are settled sooner by a linear relaxation (`relaxation.py`). It either refutes a rounded
problem with a target of T or less, which is a "no", or leads to a partition, whose true level is
measured. If neither is enough, the dynamic program decides.

Take 30 30 20 20 20, two bundles and epsilon = 1/10. The greedy partition reaches 50. The first
target is 60, and is reached. The second is 70, and is refuted.

>>> share = OpenShare([30, 30, 20, 20, 20], 0, 2, partition=[0] * 5, upper=Fraction(120))
>>> narrow(share, Fraction(1, 10))
>>> share.lower, share.upper
(Fraction(60, 1), Fraction(60, 1))
"""

from fractions import Fraction
from typing import NamedTuple

from subdiv.shares.dynamic_program import DynamicProgram
from subdiv.shares.open_share import OpenShare
from subdiv.shares.relaxation import MOST_STEPS, Prices, Relaxation
from subdiv.shares.rounding import LOSS, Rounded, round_up

# Within these, `narrow_few_sizes` takes no longer than a tree search with the default budget.
_FEW_SIZES = 32
_MOST_ROUNDS = 16


class _Attempt(NamedTuple):
    """One use of the relaxation before the dynamic program. Both are multiples of epsilon."""

    discount: Fraction  # how far below T it aims, to leave room for making its bundles whole
    precision: Fraction  # the epsilon with which it rounds


_ATTEMPTS = (
    _Attempt(discount=Fraction(0), precision=Fraction(1)),
    _Attempt(discount=Fraction(0), precision=Fraction(1, 4)),
    _Attempt(discount=Fraction(2, 3), precision=Fraction(1, 8)),
)


def narrow(share: OpenShare, epsilon: Fraction) -> None:
    """Tighten the bounds until lower >= (1 - epsilon) x upper."""
    share.offer(share.complete_greedily({}))
    while not share.is_within(epsilon):
        target = share.level_above(share.lower / (1 - epsilon))
        if not _nearly_reach(share, target, epsilon):
            share.upper = share.level_below(target)


def narrow_few_sizes(share: OpenShare) -> None:
    """Try to close a share whose items have few different sizes, as ratings do.

    Each size can then be a class of its own, and the relaxation is nearly exact. Ask it for the
    next level above the lower bound, again and again. If it refutes that, the lower bound is the
    share. If it neither refutes nor reaches it, give up.
    """
    if len(set(share.sizes)) > _FEW_SIZES:
        return
    for _ in range(_MOST_ROUNDS):
        target = share.level_above(share.lower)
        if target > share.upper:
            return
        if _relax(share, round_up(share, target, Fraction(0), MOST_STEPS)) is None:
            share.upper = share.lower
        if share.lower < target:
            return


def _nearly_reach(share: OpenShare, target: Fraction, epsilon: Fraction) -> bool:
    """Raise the lower bound nearly to the target, or return False as proof that none reaches it."""
    rounded = round_up(share, target, epsilon)
    prices = Prices.by_size(rounded)
    for attempt in _ATTEMPTS:
        lower_target = target * (1 - attempt.discount * epsilon)
        relaxed = round_up(share, lower_target, attempt.precision * epsilon, MOST_STEPS)
        relaxed_prices = _relax(share, relaxed)
        if relaxed_prices is None:
            return False
        if share.lower >= (1 - LOSS * epsilon) * target:
            return True
        if relaxed == rounded:  # prices hold only for the problem that they were found for
            prices = relaxed_prices
    bundles = DynamicProgram(rounded, prices).solve()
    if bundles is None:
        return False
    share.offer(share.complete_greedily(rounded.place(bundles)))
    return True


def _relax(share: OpenShare, rounded: Rounded) -> Prices | None:
    """Offer the relaxation's partition and return its prices, or None if it refutes `rounded`."""
    relaxation = Relaxation(rounded)
    prices, _ = relaxation.solve(rounded.counts, rounded.bundles)
    if prices.surplus(rounded.counts, rounded.divisible_value, rounded.bundles) < 0:
        return None
    share.offer(share.complete_greedily(rounded.place(relaxation.dive())))
    return prices
