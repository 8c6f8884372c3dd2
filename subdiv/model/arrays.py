"""Read many instances from arrays, a bounded number at a time."""

import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from subdiv.errors import InputError
from subdiv.model.batch import Batch
from subdiv.model.instance import Instance
from subdiv.model.rounding import (
    FLOAT_DIGITS,
    big_integer_advice,
    digits_that_fit,
    read_digits,
    round_floats,
    round_instance,
)

#: The most values, and the most instances, in one batch.
_BATCH_ENTRIES = 2**18
_BATCH_ROWS = 2**13


def batches_of(values: Any, divisible: Any, digits: object = None) -> Iterator[Batch]:
    """Split an array that is instance by agent by good, or a list of `Instance`, into batches.

    A float means the decimal that it prints as. With `digits`, values are rounded to that many
    decimal places. Warns once if long decimals force big integers.

    >>> [batch.values.tolist() for batch in batches_of([[[0.5, 0.25], [1, 3]]], None)]
    [[[[2, 1], [1, 3]]]]
    >>> [batch.values.tolist() for batch in batches_of([[[0.34, 0.68]]], None, digits=1)]
    [[[[3, 7]]]]
    """
    has_warned = False
    for batch in _batches(values, divisible, read_digits(digits)):
        if not has_warned and (fitting := digits_that_fit(batch)) is not None:
            warnings.warn(big_integer_advice("digits", fitting), stacklevel=_callers_level())
            has_warned = True
        yield batch


def _callers_level() -> int:
    """The `stacklevel` of the first frame outside this package, for the function that asks."""
    package = Path(__file__).parents[1]
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe(1)))
    ours = takewhile(lambda frame: Path(frame.f_code.co_filename).is_relative_to(package), frames)
    return len(list(ours)) + 1


def _batches(values: Any, divisible: Any, digits: int | None) -> Iterator[Batch]:
    if isinstance(values, Sequence) and values and all(isinstance(v, Instance) for v in values):
        if divisible is not None:
            raise InputError("an Instance says what is divisible: leave `divisible` out")
        for start in range(0, len(values), _BATCH_ROWS):
            yield from _stacked(values[start : start + _BATCH_ROWS], digits)
        return
    values = _as_array(values)
    divisible = _flags_like(values, divisible)
    size = min(max(1, _BATCH_ENTRIES // max(values[0].size, 1)), _BATCH_ROWS)
    for start in range(0, len(values), size):
        numbers, flags = values[start : start + size], divisible[start : start + size]
        batch = _quick_batch(numbers, flags, digits)
        if batch is None:
            yield from _stacked(_instances(numbers, flags, start), digits)
        else:
            yield batch


def _stacked(instances: Iterable[Instance], digits: int | None) -> list[Batch]:
    if digits is not None:
        instances = (round_instance(instance, digits) for instance in instances)
    return Batch.stack(instances)


def _as_array(values: Any) -> np.ndarray:
    if np.ma.is_masked(values):
        raise InputError("values has masked entries: fill them in")
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError("values is ragged: all instances must have one size") from None
    if array.ndim != 3 or 0 in array.shape[:2]:
        hint = "; for one instance, pass values[None]" if array.ndim == 2 else ""
        raise InputError(
            f"values must be instance by agent by good, but its shape is {array.shape}{hint}"
        )
    if array is not values and array.dtype == np.float64 and array.max(initial=0) >= 2**53:
        return np.array(values, object)  # NumPy may have rounded integers in a list
    return array


def _flags_like(values: np.ndarray, divisible: Any) -> np.ndarray:
    try:
        flags = np.broadcast_to(False if divisible is None else divisible, values.shape)
    except ValueError:
        flags = None
    if flags is None or (flags.dtype.kind not in "biuf" and isinstance(divisible, str | Sequence)):
        raise InputError(
            f"divisible must be True, False, or flags that broadcast to the shape {values.shape}. "
            "The algorithms come after it"
        )
    return flags


def _quick_batch(values: np.ndarray, flags: np.ndarray, digits: int | None) -> Batch | None:
    """Make a batch without reading cell by cell, if the values are integers or short decimals.

    None leaves these instances to the general reader, which also explains what is wrong.
    """
    if values.dtype.kind not in "biuf" or flags.dtype.kind not in "biuf":
        return None
    if not (values >= 0).all() or (flags.dtype != bool and not np.isin(flags, (0, 1)).all()):
        return None
    if values.dtype.kind != "f":
        return Batch(values, flags) if values.max(initial=0) < 2**63 else None
    if values.dtype.itemsize > 8:
        return None
    if values.dtype != np.float64:
        values = values.astype(str).astype(np.float64)  # as it prints
    if digits is not None:
        whole = round_floats(values, digits)
        return None if whole is None else decimal_batch(whole, flags, 10**digits)
    # Find the fewest decimal places that give back every float.
    for places in range(FLOAT_DIGITS + 1):
        scale = 10**places
        scaled = np.rint(values * scale)
        if scaled.max(initial=0) >= 10**FLOAT_DIGITS:
            break
        if (scaled / scale == values).all():
            return decimal_batch(scaled.astype(np.int64), flags, scale)
    return None


def decimal_batch(whole: np.ndarray, flags: np.ndarray, scale: int) -> Batch:
    """The instances with the values `whole / scale`, each agent's in lowest terms."""
    common = np.gcd(np.gcd.reduce(whole, axis=2), scale)
    return Batch.of_scaled(whole // common[:, :, None], flags, scale // common)


def _instances(values: np.ndarray, flags: np.ndarray, first: int) -> Iterator[Instance]:
    for index, tables in enumerate(zip(values, flags, strict=True), first):
        try:
            yield Instance(*tables)
        except InputError as error:
            raise InputError(f"instance {index}: {error}") from None
