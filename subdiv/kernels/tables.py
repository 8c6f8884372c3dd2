"""The named tuples of arrays that kernels work on.

Each holds int64 when compiled and Python numbers otherwise. Shapes are given for one instance of
n agents, m goods and s segments. In a batch, all but `first_segment` gain a leading axis.

A *segment* is a stretch of a good on which every agent's value is spread evenly. An ordinary good
has one, and only a cake has more. Each segment is divided into the same number of equal *ticks*,
so that a part of a good is a whole number too. With 6 ticks, an agent who holds 2 ticks of a good
that she values at 9 has a utility of 3. Kernels do not divide, and count that as 18 value x ticks.
"""

from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import Number, slicing_kernel


class Valuations(NamedTuple):
    """An instance in integers: each agent's values times their common denominator."""

    value: np.ndarray  # [n, m] of each whole good
    divisible: np.ndarray  # [n, m] bool; False where the value is 0
    segment_value: np.ndarray  # [n, s]; 0 where the agent cannot divide the good
    first_segment: np.ndarray  # [m + 1] int64: where each good's segments begin
    ranking: np.ndarray  # [n, m] int64: goods by falling value, ties to the lowest index
    total: np.ndarray  # [n] of all goods


class Shares(NamedTuple):
    """Proven bounds on each agent's maximin share: lower / lower_divisor, and so on."""

    lower: np.ndarray  # [n]
    lower_divisor: np.ndarray  # [n], at most n
    upper: np.ndarray  # [n]
    upper_divisor: np.ndarray  # [n], at most n
    # [n, m] int64: the bundle of each indivisible good in a partition that reaches the lower
    # bound once the divisible goods are spread over the poorest bundles. -1 for divisible goods.
    bundle_of: np.ndarray


class Holdings(NamedTuple):
    """An allocation in integers."""

    held: np.ndarray  # [n, s] ticks of each segment
    ticks: Number  # the resolution: how many ticks a whole segment has


@slicing_kernel
def valuations_at(batch: Valuations, rows: int | slice | np.ndarray) -> Valuations:
    """One instance of a batch, or a smaller batch if `rows` is a slice or an array."""
    return Valuations(
        value=batch.value[rows],
        divisible=batch.divisible[rows],
        segment_value=batch.segment_value[rows],
        first_segment=batch.first_segment,
        ranking=batch.ranking[rows],
        total=batch.total[rows],
    )


def for_compiled_code(array: np.ndarray, dtype: type = np.int64) -> np.ndarray:
    """The array in the one layout that loops are compiled for: another would be compiled anew."""
    if array.dtype == dtype and array.flags.carray:
        return array
    return np.array(array, dtype, order="C")
