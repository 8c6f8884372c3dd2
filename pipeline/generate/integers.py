"""Whole numbers of any size: int64 where they fit, Python integers where they do not."""

from collections.abc import Callable
from typing import Any

import numpy as np

Shape = tuple[int, ...]

_LIMB_BITS = 62
#: Whole numbers below this are kept as int64.
INT64_ROOM = 1 << _LIMB_BITS


def uniform_integers(rng: np.random.Generator, low: int, high: int, shape: Shape) -> np.ndarray:
    """Uniform from `low` to `high`, both included."""
    if high < INT64_ROOM:
        return rng.integers(low, high, shape, dtype=np.int64, endpoint=True)
    span = high - low + 1
    drawn = np.zeros(shape, dtype=object)
    # With over 120 bits to spare, the remainder is uniform but for a negligible bias.
    for _ in range(span.bit_length() // _LIMB_BITS + 3):
        drawn = drawn * INT64_ROOM + rng.integers(INT64_ROOM, size=shape).astype(object)
    return low + drawn % span


def from_whole_floats(floats: np.ndarray) -> np.ndarray:
    """Floats that hold whole numbers, as integers."""
    if floats.max(initial=0) < INT64_ROOM:
        return floats.astype(np.int64)
    return map_entries(int, floats)


def map_entries(function: Callable[[Any], object], array: np.ndarray) -> np.ndarray:
    """Apply a function to each entry. The results stay objects, which NumPy does not narrow."""
    return np.asarray(np.frompyfunc(function, 1, 1)(array), object)


def dtype_for(largest: int) -> type:
    """The array type for whole numbers up to `largest`."""
    return np.int64 if largest < INT64_ROOM else object
