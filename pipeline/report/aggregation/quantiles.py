"""Exact quantiles of more numbers than fit in memory, by selection from a regular sample.

A quantile here is NumPy's default, and DuckDB's `quantile_cont`: with the n numbers in order and
ranked from 0, level q lies at rank q * (n - 1), interpolated linearly between its two neighbours.
So the task is to find the numbers of some given ranks. They come in k parts, which are read twice.

The first pass sorts each part and keeps every `STEP`-th number. Let `sample` be all of those, in
order. Each stands for itself and the `STEP` - 1 numbers before it in its part, and fewer than
`STEP` numbers of each part are left over. Hence

- at least (i + 1) * STEP numbers are at most sample[i], and
- fewer than (i + k) * STEP numbers are less than sample[i].

With i = r // STEP, the number of rank r therefore lies from sample[i - k] to sample[i]. The second
pass counts the numbers up to the lower end, and keeps the O(k * STEP) that are strictly between
the ends. Numbers equal to an end are never kept, so ties cost no memory.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

STEP = 512
Key = TypeVar("Key", bound=Hashable)


@dataclass
class _Bracket:
    """Two numbers that enclose the number of one rank, and what the second pass saw of them."""

    rank: int
    low: float
    high: float
    count_up_to_low: int = 0
    between: list[np.ndarray] = field(default_factory=list)

    @classmethod
    def around(cls, rank: int, sample: np.ndarray, parts: int) -> "_Bracket":
        above = rank // STEP
        below = min(above - parts, len(sample) - 1)
        low = sample[below] if below >= 0 else -np.inf
        high = sample[above] if above < len(sample) else np.inf
        return cls(rank, low, high)

    def add(self, sorted_part: np.ndarray) -> None:
        start = int(np.searchsorted(sorted_part, self.low, side="right"))
        stop = int(np.searchsorted(sorted_part, self.high, side="left"))
        self.count_up_to_low += start
        self.between.append(sorted_part[start:stop].copy())

    def number(self) -> float:
        """The number of this rank, once every part has been added."""
        between = np.sort(np.concatenate(self.between))
        place = self.rank - self.count_up_to_low
        if place < 0:
            return self.low
        return between[place] if place < len(between) else self.high


def exact_quantiles(
    read_parts: Callable[[], Iterable[tuple[Key, np.ndarray]]],
    levels_of: Callable[[Key], Sequence[float]],
) -> dict[Key, list[float]]:
    """For each key, what `numpy.quantile` gives for all its parts joined. No part may be empty.

    >>> parts = [("x", np.array([4.0, 1.0])), ("x", np.array([3.0, 2.0]))]
    >>> exact_quantiles(lambda: parts, lambda key: [0, 0.5])
    {'x': [1.0, 2.5]}
    """
    samples = defaultdict(list)
    sizes: Counter[Key] = Counter()
    for key, part in read_parts():
        samples[key].append(np.sort(part)[STEP - 1 :: STEP].copy())
        sizes[key] += len(part)

    brackets = {}
    for key, parts in samples.items():
        sample = np.sort(np.concatenate(parts))
        ranks = {rank for level in levels_of(key) for rank in _neighbours(level, sizes[key])}
        brackets[key] = {rank: _Bracket.around(rank, sample, len(parts)) for rank in ranks}
    for key, part in read_parts():
        sorted_part = np.sort(part)
        for bracket in brackets[key].values():
            bracket.add(sorted_part)

    return {
        key: [_interpolate(level, size, brackets[key]) for level in levels_of(key)]
        for key, size in sizes.items()
    }


def _neighbours(level: float, size: int) -> tuple[int, int]:
    """The two ranks between which a level lies."""
    rank = int(level * (size - 1))
    return rank, min(rank + 1, size - 1)


def _interpolate(level: float, size: int, brackets: dict[int, _Bracket]) -> float:
    below, above = (brackets[rank].number() for rank in _neighbours(level, size))
    fraction = level * (size - 1) % 1
    return float(below + (above - below) * fraction)
