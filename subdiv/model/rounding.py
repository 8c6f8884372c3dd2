"""Round values when the user asks for it, and tell when it would spare her big integers.

A value is rounded as the exact number that it stands for, with ties going to the even digit. So the
float 2.675 becomes 2.68 at two digits, whichever side of that decimal its bits lie on.
"""

from fractions import Fraction

import numpy as np

from subdiv.errors import InputError
from subdiv.model.batch import Batch
from subdiv.model.cake import Density
from subdiv.model.instance import Instance
from subdiv.model.numbers import MAX_DIGITS, to_count, to_fraction

#: No two decimals of this many digits are the same float.
FLOAT_DIGITS = 15
#: Well above the relative error of a float's decimal and of one multiplication together.
_FLOAT_ERROR = 2.0**-50
_USUAL_DIGITS = 9


def read_digits(digits: object, name: str = "digits") -> int | None:
    """The number of decimal places to round to, or None for no rounding."""
    if digits is None:
        return None
    count = to_count(digits, name)
    if count > MAX_DIGITS:
        raise InputError(f"{name} must be at most {MAX_DIGITS:,}, not {count:,}")
    return count


def round_floats(values: np.ndarray, digits: int) -> np.ndarray | None:
    """The rounded values times 10^digits, as int64. None if floats are too coarse for that.

    >>> round_floats(np.array([0.126, 2.675, 0.125]), 2).tolist()
    [13, 268, 12]
    """
    if digits > FLOAT_DIGITS or values.max(initial=0) >= 10 ** (FLOAT_DIGITS - digits):
        return None
    scaled = values * 10**digits
    nearest = np.rint(scaled)
    whole = nearest.astype(np.int64)
    is_near_tie = 0.5 - np.abs(scaled - nearest) <= scaled * _FLOAT_ERROR
    for place in zip(*np.nonzero(is_near_tie), strict=True):
        whole[place] = round(to_fraction(values[place]) * 10**digits)
    return whole


def round_value(value: Fraction | Density, digits: int) -> Fraction | Density:
    """Round a value, or the heights and the breakpoints of a cake."""
    if not isinstance(value, Density):
        return round(value, digits)
    heights = [round(height, digits) for height in value.heights]
    try:
        return Density(heights, [round(point, digits) for point in value.breakpoints])
    except InputError as error:
        raise InputError(f"digits={digits} is too few for a cake: {error}") from None


def round_instance(instance: Instance, digits: int) -> Instance:
    values = [
        [round_value(density or value, digits) for value, density in zip(*row, strict=True)]
        for row in zip(instance.values, instance.densities, strict=True)
    ]
    return Instance(values, instance.divisible, agents=instance.agents, goods=instance.goods)


def digits_that_fit(batch: Batch) -> int | None:
    """If long decimals force big integers on an instance, a number of digits that would not."""
    for row in np.flatnonzero(batch.most_ticks == 0).tolist():
        scales = batch.scales(row)
        if max(scales) == 1 or not all(map(_is_decimal, scales)):
            continue
        totals = zip(batch.values[row].tolist(), scales, strict=True)
        largest = max(Fraction(sum(values), scale) for values, scale in totals)
        for digits in range(_USUAL_DIGITS, -1, -1):
            # Twice the total leaves room for other instances of the same kind.
            if _fits(int(2 * largest * 10**digits), len(scales)):
                return digits
    return None


def big_integer_advice(option: str, digits: int) -> str:
    return (
        "the values have so many decimals that they need big integers, which can be a hundred "
        f"times slower; {option}={digits} rounds them to that many places"
    )


def _is_decimal(denominator: int) -> bool:
    """Whether it divides some power of 10."""
    return pow(10, denominator.bit_length(), denominator) == 0


def _fits(total: int, agents: int) -> bool:
    """Whether int64 suffices for so many agents whose values add up to `total`."""
    values = np.full((1, agents, 1), total, object)
    return bool(Batch(values, np.zeros(values.shape, bool)).most_ticks[0])
