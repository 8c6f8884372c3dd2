"""No operation on int64 wraps in silence: it is exact once uncompiled, or it is an error."""

import math
import operator

import numpy as np
import pytest
from numpy import multiply

from subdiv.own.overflow import ScalarOverflowError
from subdiv.own.translation import Translation

LARGE = 2**40


def square(choice, number):
    """Each choice is a way to write it."""
    stored = np.array([number])[0]  # NumPy's integer, even uncompiled
    if choice == 0:
        return np.square(number)
    if choice == 1:
        return multiply(stored, stored)
    if choice == 2:
        return stored**2
    if choice == 3:
        return pow(stored, 2)
    if choice == 4:
        stored <<= int(math.log2(number))
        return stored
    if choice == 5:
        return np.lcm(number, number + 1) - number
    if choice == 6:
        return int(1.0 * number * number)
    if choice == 7:
        return math.floor(1.0 * number * number)
    return operator.mul(number, number)


def least_negated(choice, least):
    if choice == 0:
        return -least
    if choice == 1:
        return np.abs(least)
    if choice == 2:
        return least // -1
    return sum([-(least // 2), -(least // 2)])


def square_in_an_array(choice, number):
    numbers = np.array([number])
    if choice == 0:
        return np.square(numbers)
    if choice == 1:
        return (numbers + 0) * (numbers - 0)  # which numba fuses into one loop
    if choice == 2:
        return (1.0 * numbers * number).astype(np.int64)
    if choice == 3:
        return np.full(1, 1.0 * number * number, np.int64)
    numbers[:] = (numbers > 0) * 1.0 * number * number
    return numbers


@pytest.mark.parametrize(
    ("function", "choices", "small", "large", "exact"),
    [(square, 9, 4, LARGE, LARGE**2), (least_negated, 4, -16, -(2**63), 2**63)],
)
def test_a_single_number_goes_on_exactly(function, choices, small, large, exact):
    translation = Translation(function)
    for choice in range(choices):
        assert translation.jitted()(choice, small) == 16
        with pytest.raises(ScalarOverflowError):
            translation.jitted()(choice, large)
        assert translation.uncompiled()(choice, large) == exact


def test_an_array_is_an_error():
    checked = Translation(square_in_an_array).jitted()
    for choice in range(5):
        assert checked(choice, 4).tolist() == [16]
        with pytest.raises(OverflowError, match="too large for 64 bits"):
            checked(choice, LARGE)


def test_lists_and_tuples_are_joined_and_repeated_as_ever():
    def join(number):
        return [number] * 2 + [1], divmod(number, 2) + divmod(number, 3)

    assert Translation(join).jitted()(5) == join(5)


def test_uncompiled_powers_of_arrays_and_floats_are_as_in_numpy():
    def powers(numbers):
        numbers **= 2
        return (2**numbers).tolist(), np.float64(4) ** 0.5, np.uint64(3) << np.uint64(63)

    assert Translation(powers).uncompiled()(np.array([1, 2])) == ([2, 16], 2.0, 2**63)
