"""Round the items of a share up to a few sizes, so that only the count of each size matters.

This is the rounding step of the approximation scheme in `scheme.py`. The question is whether the
items (her indivisible goods) and her divisible value can bring each of n bundles up to a target T.
It is replaced by a smaller question, in three ways:

1. An item of at most epsilon x T / 4 is small, and counts as divisible value.
2. The large items are grouped into classes (geometric rounding). A class starts with the largest
   item left, and takes all within a factor of 1 - epsilon / 2 of it, as if they had its size.
3. Everything is counted in whole steps, of about epsilon / 8 times the smallest large item. Sizes
   are rounded up and cut off at the target, and the target is rounded down.

If the true items can reach T, so can the rounded ones. Each change only lowers what a bundle falls
short of the target. The divisible value is rounded down too, but the shortfalls that it must make
up are whole steps, so the fraction was of no use. So a "no" holds for the true items.

If the rounded items can reach the target, the true ones reach (1 - LOSS x epsilon) x T. Put the
large items where their classes go: that loses at most epsilon / 2 to the classes and epsilon / 8 to
the steps. Then give each small item to the poorest bundle, which falls short of splitting them by
at most one small item, or epsilon / 4.

With T = 200 and epsilon = 1/5, the 9 is small, the 95 joins the 100, and a step is 1:

>>> share = OpenShare([100, 95, 80, 60, 60, 9], 0, 2, partition=[0] * 6, upper=Fraction(202))
>>> rounded = round_up(share, Fraction(200), Fraction(1, 5))
>>> rounded.sizes, rounded.counts, rounded.divisible_value
((100, 80, 60), (2, 1, 2), 9)
"""

import math
from dataclasses import dataclass
from fractions import Fraction

from subdiv.shares.open_share import OpenShare

# What each of the three changes may lose, as a multiple of epsilon times the target.
_LOSS_TO_SMALL_ITEMS = Fraction(1, 4)
_LOSS_TO_CLASSES = Fraction(1, 2)
_LOSS_TO_STEPS = Fraction(1, 8)
LOSS = _LOSS_TO_SMALL_ITEMS + _LOSS_TO_CLASSES + _LOSS_TO_STEPS

#: A number of large items for each class: those in one bundle, or those that are still to place.
#: In code, the index of a class is called `kind`.
Counts = tuple[int, ...]


@dataclass(frozen=True)
class Rounded:
    """A rounded problem, in steps.

    It asks for bundles of large items whose shortfalls add up to at most the divisible value.
    """

    sizes: tuple[int, ...]  # of each class, from the largest
    members: tuple[tuple[int, ...], ...]  # the true items in each class
    divisible_value: int  # with the small items
    target: int
    bundles: int

    @property
    def counts(self) -> Counts:
        return tuple(map(len, self.members))

    def shortfall(self, bundle: Counts) -> int:
        """Return how far the bundle's large items are below the target, or 0 if they reach it."""
        load = sum(size * count for size, count in zip(self.sizes, bundle, strict=True))
        return max(self.target - load, 0)

    def place(self, bundles: list[Counts]) -> dict[int, int]:
        """Fill these bundles with true items, and return the bundle of each item that is used."""
        unused = [iter(items) for items in self.members]
        bundle_of = {}
        for bundle, counts in enumerate(bundles):
            for kind, count in enumerate(counts):
                for _ in range(count):
                    item = next(unused[kind])
                    bundle_of[item] = bundle
        return bundle_of


def round_up(
    share: OpenShare, target: Fraction, epsilon: Fraction, most_steps: int | None = None
) -> Rounded:
    """Round to O(log(1 / epsilon) / epsilon) classes, and a target of O(1 / epsilon^2) steps.

    `most_steps` may force longer steps, so that the target has about that many. A "no" then still
    holds for the true items, but a "yes" may lose more than LOSS.
    """
    # Multiplying by the target's denominator keeps everything in integers.
    scaled_target, scale = target.as_integer_ratio()
    largest_small = math.floor(_LOSS_TO_SMALL_ITEMS * epsilon * target)
    large = [min(size * scale, scaled_target) for size in share.sizes if size > largest_small]
    small_total = sum(share.sizes[len(large) :])
    divisible_value = (share.divisible_value + small_total) * scale

    smallest_large = min(large, default=scaled_target)
    step = max(1, math.floor(_LOSS_TO_STEPS * epsilon * smallest_large))
    if most_steps is not None:
        step = max(step, scaled_target // most_steps)
    target_steps = scaled_target // step

    class_sizes: list[int] = []
    members: list[list[int]] = []
    least_in_class = 1 - _LOSS_TO_CLASSES * epsilon  # as a fraction of the class's size
    for item, size in enumerate(large):
        steps = min((size + step - 1) // step, target_steps)
        if class_sizes and (
            steps == class_sizes[-1] or size >= least_in_class * class_sizes[-1] * step
        ):
            members[-1].append(item)
        else:
            class_sizes.append(steps)
            members.append([item])
    return Rounded(
        sizes=tuple(class_sizes),
        members=tuple(map(tuple, members)),
        divisible_value=divisible_value // step,
        target=target_steps,
        bundles=share.bundles,
    )
