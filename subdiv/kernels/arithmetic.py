"""Exact comparisons that cannot overflow, and the steps where int64 and Python numbers differ."""

import math

import numpy as np

from subdiv.kernels.decorators import Number, compiled_as, kernel

_SAFE_FACTOR = 2**31


@kernel
def ratio_is_less(a: Number, b: Number, c: Number, d: Number) -> bool:
    """Whether a/b < c/d, for a, c >= 0 and b, d > 0.

    Where the cross products might not fit, compare the continued fractions term by term: if the
    whole parts are equal, then a/b < c/d for the remainders exactly when d/c < b/a.
    """
    while max(a, b, c, d) >= _SAFE_FACTOR:
        if a // b != c // d:
            return a // b < c // d
        a, c = a % b, c % d
        if a == 0 or c == 0:
            return a < c
        a, b, c, d = d, c, b, a
    return a * d < c * b


def _divide(numerator: Number, denominator: Number) -> float:
    return numerator / denominator


@compiled_as(_divide)
def to_float(numerator: Number, denominator: Number) -> float:
    """A quotient to report or to steer a search with, never to decide a verdict."""
    try:
        return float(numerator / denominator)
    except OverflowError:
        return math.inf


def _add_scaled_by_loop(target: np.ndarray, source: np.ndarray, factor: Number) -> None:
    for index in range(len(target)):
        target[index] += source[index] * factor


@compiled_as(_add_scaled_by_loop)
def add_scaled(target: np.ndarray, source: np.ndarray, factor: Number) -> None:
    """Add `source * factor` to `target`. In plain Python, NumPy does that faster than a loop."""
    target += source * factor
