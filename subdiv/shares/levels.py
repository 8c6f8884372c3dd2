"""The problem of one maximin share, and the arithmetic of the values that a share can have.

The words of this package:

item             a good that the agent values and cannot divide. Items are numbered from the largest
size             her value for an item, a positive integer
unit             the greatest common divisor of the sizes
divisible value  her total value for the goods that she can divide. It may be split in any way
partition        a bundle for each item. There are n bundles, one for each agent
load             the total size of the items in a bundle
level            what the poorest bundle is worth once the divisible value is put to its best use

Her maximin share is the highest level of any partition.

The best use of the divisible value is water-filling: raise the poorest bundle to the load of the
second poorest, then raise both together, and so on. If k bundles get some, the level is the sum of
their loads and the divisible value, over k. With loads of 2, 3 and 9 and a divisible value of 4:

>>> level_of_loads([2, 3, 9], 4)
(9, 2)

So a level is an integer over some k <= n, and with no divisible value it is a multiple of the unit.
Call these numbers the possible levels. There is a gap between any two, so a proof that the share is
below some target also proves that it is at most the next possible level down.
"""

from typing import Any, Protocol

from subdiv.kernels.decorators import Number, inline_kernel, kernel

#: A numerator and a positive divisor, not always in lowest terms.
Level = tuple[Number, Number]

#: An int64 array in compiled code, and a list of Python integers otherwise.
Vector = Any


class ShareProblem(Protocol):
    """The three facts about a share that decide which levels are possible."""

    @property
    def bundles(self) -> int: ...

    @property
    def unit(self) -> Number: ...

    @property
    def divisible_value(self) -> Number: ...


@inline_kernel
def is_below(level: Level, other: Level) -> bool:
    numerator, divisor = level
    other_numerator, other_divisor = other
    return numerator * other_divisor < other_numerator * divisor


@kernel
def level_of_loads(load: Vector, divisible_value: Number) -> Level:
    """Return the level that bundles with these loads reach."""
    least_load = load[0]
    total = divisible_value
    for bundle in range(len(load)):
        least_load = min(least_load, load[bundle])
        total += load[bundle]
    if divisible_value == 0:
        return least_load, 1
    # Suppose that all bundles get some. The level is at most their average, so one whose load
    # reaches that average gets none. Leave those out and average again, until there are no more.
    receivers = len(load)
    while True:
        next_total = divisible_value
        next_receivers = 0
        for bundle in range(len(load)):
            if load[bundle] * receivers < total:
                next_total += load[bundle]
                next_receivers += 1
        if next_receivers == receivers:
            return total, receivers
        total = next_total
        receivers = next_receivers


@kernel
def level_above(problem: ShareProblem, fraction: Level) -> Level:
    """Return the least possible level that is strictly above a fraction."""
    numerator, divisor = fraction
    if problem.divisible_value == 0:
        whole_units = numerator // (divisor * problem.unit)
        return (whole_units + 1) * problem.unit, 1
    nearest = (numerator // divisor + 1, 1)
    for receivers in range(2, problem.bundles + 1):
        candidate = (numerator * receivers // divisor + 1, receivers)
        if is_below(candidate, nearest):
            nearest = candidate
    return nearest


@inline_kernel
def level_below(problem: ShareProblem, fraction: Level) -> Level:
    """Return the greatest possible level that is strictly below a fraction."""
    numerator, divisor = fraction
    mirrored, mirrored_divisor = level_above(problem, (-numerator, divisor))
    return -mirrored, mirrored_divisor


@inline_kernel
def common_unit(size: Vector, items: int) -> Number:
    """Return the greatest common divisor of the first `items` sizes, or 1 if there are none."""
    if items == 0:
        return 1
    unit = size[items - 1]
    for item in range(items - 1):
        if unit == 1:
            break
        other = size[item]
        while other:  # Euclid's algorithm
            unit, other = other, unit % other
    return unit
