"""Many instances of one size, as arrays of integers. An instance's index is called its row.

Each agent's values are multiplied by their common denominator, her *scale*. That changes no verdict
which compares only her own values. Whatever compares two agents must divide by `scales` first.

Compiled code works in int64, which wraps silently. So `most_ticks` bounds beforehand how finely
each instance may be cut. An instance that is too large has values of 0 in `int64_tables`, and is
run again in plain Python on `exact_tables`.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import groupby, pairwise

import numpy as np

from subdiv.kernels.tables import Valuations, for_compiled_code
from subdiv.model.cake import spread_over_segments
from subdiv.model.instance import Instance, require_instance
from subdiv.model.lazy import cached_property
from subdiv.model.numbers import common_denominator
from subdiv.model.segments import Edges, common_edges, equal_edges

#: No kernel may form a number above this times n times an agent's total times the resolution.
_HEADROOM = 8
_INT64_MAX = 2**63 - 1
#: An instance that allows no finer resolution than this is too large for int64.
_LEAST_TICKS = 2**20


class Batch:
    """`values` and `divisible` are instance by agent by good.

    For cakes, `segment_values` adds an axis over equal segments and sums to `values`.
    """

    # Set when built from instances, whose values are scaled to integers agent by agent.
    _instances: Sequence[Instance] = ()
    _scales: Sequence[list[int]] = ()
    _uneven_segments: np.ndarray | None = None

    def __init__(
        self, values: np.ndarray, divisible: np.ndarray, segment_values: np.ndarray | None = None
    ) -> None:
        self.values = values if values.dtype == object else values.astype(np.int64, copy=False)
        self.divisible = np.logical_and(divisible, self.values).astype(bool, copy=False)
        self.segment_values = segment_values
        self._built_instances: dict[int, Instance] = {}
        self._exact_tables: dict[int, Valuations] = {}

    @classmethod
    def of(cls, instance: Instance) -> "Batch":
        """A batch of one."""
        require_instance(instance)
        if instance._arrays is None:
            return cls.stack([instance])[0]
        values, divisible = instance._arrays
        batch = cls.__new__(cls)  # the arrays are in their final form, and a single call is short
        batch.values = values[None]
        batch.divisible = divisible[None]
        batch._instances = [instance]
        batch.segment_values = batch.cake_values = None
        batch._exact_tables = {}
        return batch

    @classmethod
    def of_scaled(cls, values: np.ndarray, divisible: np.ndarray, scales: np.ndarray) -> "Batch":
        """Instances whose values are these, divided by `scales[instance, agent]`."""
        batch = cls(values, divisible)
        batch._scales = scales.tolist() if (scales != 1).any() else ()
        return batch

    @classmethod
    def stack(cls, instances: Iterable[Instance]) -> list["Batch"]:
        """Batches that hold these instances in order. Each instance with cakes is alone."""
        batches: list[Batch] = []
        runs = groupby(instances, lambda one: (len(one.agents), len(one.goods), one.has_cakes))
        for (_, _, has_cakes), alike in runs:
            if has_cakes:
                batches += map(cls._of_cakes, alike)
            else:
                batches.append(cls._of_even_goods(list(alike)))
        return batches

    @classmethod
    def _of_even_goods(cls, instances: list[Instance]) -> "Batch":
        scales = [[common_denominator(row) for row in one.values] for one in instances]
        values = [_scaled(one.values, by) for one, by in zip(instances, scales, strict=True)]
        batch = cls(_narrowed(values), np.array([one.divisible for one in instances], bool))
        batch._instances, batch._scales = instances, scales
        return batch

    @classmethod
    def _of_cakes(cls, instance: Instance) -> "Batch":
        edges = common_edges(instance)
        segments = [
            [
                instance.evaluate(agent, good, *part) if can_divide[good] else Fraction(0)
                for good, ends in enumerate(edges)
                for part in pairwise(ends)
            ]
            for agent, can_divide in enumerate(instance.divisible)
        ]
        rows = zip(instance.values, segments, strict=True)
        scales = [common_denominator([*whole, *parts]) for whole, parts in rows]
        batch = cls(_narrowed([_scaled(instance.values, scales)]), np.array([instance.divisible]))
        batch._instances = [instance]
        batch._scales = [scales]
        batch.edges = edges
        batch._uneven_segments = _narrowed([_scaled(segments, scales)])
        return batch

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice) -> "Batch":
        cakes = None if self.segment_values is None else self.segment_values[rows]
        part = Batch(self.values[rows], self.divisible[rows], cakes)
        part._instances, part._scales = self._instances[rows], self._scales[rows]
        if self._uneven_segments is not None:
            part._uneven_segments, part.edges = self._uneven_segments[rows], self.edges
        return part

    @cached_property
    def edges(self) -> Edges:
        """For each good, where its segments begin and end."""
        count = 1 if self.segment_values is None else self.segment_values.shape[3]
        return equal_edges(self.values.shape[2], count)

    @property
    def segments(self) -> int:
        """How many segments all goods have together."""
        cakes = self.cake_values
        return self.values.shape[2] if cakes is None else cakes.shape[2]

    @property
    def is_plain(self) -> bool:
        """Whether the arrays are the whole instance, with no names or scaled fractions behind."""
        return not self._instances and not self._scales

    def scales(self, row: int) -> list[int]:
        """What each agent's values were multiplied by."""
        return self._scales[row] if self._scales else [1] * self.values.shape[1]

    @cached_property
    def scale_table(self) -> np.ndarray:
        """Instance by agent: all `scales` at once."""
        if not self._scales:
            return np.ones(self.values.shape[:2], np.int64)
        return _narrowed([list(self._scales)])[0]

    def instance(self, row: int) -> Instance:
        """One row in its original values, and with its names if it came with any."""
        if self._instances:
            return self._instances[row]
        if row not in self._built_instances:
            self._built_instances[row] = self._build_instance(row)
        return self._built_instances[row]

    def _build_instance(self, row: int) -> Instance:
        if self._scales:
            rows = zip(self.values[row].tolist(), self._scales[row], strict=True)
            unscaled = [[Fraction(value, scale) for value in hers] for hers, scale in rows]
            return Instance(unscaled, self.divisible[row])
        if self.segment_values is None:
            return Instance(self.values[row], self.divisible[row])
        values = self.values[row].tolist()
        for agent, good in np.argwhere(self.divisible[row]):
            weights = self.segment_values[row, agent, good].tolist()
            values[agent][good] = spread_over_segments(sum(weights), weights)
        return Instance(values, self.divisible[row].tolist())

    @cached_property
    def most_ticks(self) -> np.ndarray:
        """For each instance, the finest resolution at which int64 is safe, or 0 if too large."""
        rows, agents, goods = self.values.shape
        if rows == 1:  # the same sums, which plain Python does faster for a single call
            largest = max(1, *map(sum, self.values[0].tolist()))
            ticks = _INT64_MAX // (_HEADROOM * agents) // largest
            return np.array([ticks if ticks >= _LEAST_TICKS else 0], np.int64)
        may_wrap = int(self.values.max(initial=0)) * goods > _INT64_MAX
        totals = (self.values.astype(object) if may_wrap else self.values).sum(axis=2)
        most = _INT64_MAX // (_HEADROOM * agents) // totals.max(axis=1, initial=1)
        return np.where(most >= _LEAST_TICKS, most, 0).astype(np.int64)

    @cached_property
    def int64_goods(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values, divisibility and ranking of `int64_tables`: all that the shares need."""
        value = self._for_kernels(self.values)
        return value, self._for_kernels(self.divisible, np.bool_), _ranking(value)

    @cached_property
    def int64_tables(self) -> Valuations:
        """All instances, for compiled code. One that is too large for it has values of 0."""
        return self._tables(*self.int64_goods, self._for_kernels(self._segment_value()))

    def _for_kernels(self, table: np.ndarray, dtype: type = np.int64) -> np.ndarray:
        """The table for compiled code, with zeros for the instances that are too large."""
        ticks = self.most_ticks
        all_fit = ticks.item() if len(ticks) == 1 else ticks.all()  # `item` is faster
        if not all_fit:
            table = np.where((ticks > 0)[:, None, None], table, 0)
        return for_compiled_code(table, dtype)

    def exact_tables(self, row: int) -> Valuations:
        """One instance in Python integers, as a batch of one."""
        if row not in self._exact_tables:
            one = self[row : row + 1]
            values, segments = one.values.astype(object), one._segment_value().astype(object)
            # Indices are Python integers too: an int64 would drag the values down to its size.
            ranking = _ranking(values).astype(object)
            self._exact_tables[row] = self._tables(values, one.divisible, ranking, segments)
        return self._exact_tables[row]

    def _segment_value(self) -> np.ndarray:
        """Instance by agent by segment, 0 where she cannot divide the good."""
        if self.cake_values is not None:
            return self.cake_values
        if np.count_nonzero(self.divisible):
            return self.values * self.divisible
        return np.zeros(self.values.shape, self.values.dtype)

    @cached_property
    def cake_values(self) -> np.ndarray | None:
        """Instance by agent by segment, 0 where she cannot divide. None if there are no cakes."""
        if self.segment_values is None:
            return self._uneven_segments
        rows, agents, goods, count = self.segment_values.shape
        usable = self.segment_values * self.divisible[..., None]
        return usable.reshape(rows, agents, goods * count)

    def _tables(
        self, value: np.ndarray, divisible: np.ndarray, ranking: np.ndarray, segments: np.ndarray
    ) -> Valuations:
        if segments.shape == value.shape:
            first_segment = _one_segment_each(value.shape[2], value.dtype)
        else:
            counts = [len(ends) - 1 for ends in self.edges]
            first_segment = np.cumsum([0, *counts]).astype(value.dtype)
        total = np.add.reduce(value, axis=2)
        return Valuations(value, divisible, segments, first_segment, ranking, total)


@lru_cache(maxsize=64)
def _one_segment_each(goods: int, dtype: np.dtype) -> np.ndarray:
    return np.arange(goods + 1, dtype=dtype)


def _ranking(value: np.ndarray) -> np.ndarray:
    """Each agent's goods by falling value, with ties to the lowest index."""
    goods = value.shape[2]
    bits = goods.bit_length()
    if value.dtype == object or bits > 23 or len(value) == 1:
        return (-value).argsort(axis=2, kind="stable")
    # A plain sort of keys that end in the index is several times faster than a stable argsort.
    # The keys fit, since a value that passes `most_ticks` has at most 40 bits.
    keys = (-value << bits) + np.arange(goods)
    keys.sort(axis=2)
    keys &= (1 << bits) - 1
    return keys


def _scaled(rows: Sequence[Sequence[Fraction]], scales: list[int]) -> list[list[int]]:
    return [
        [value.numerator * (scale // value.denominator) for value in row]
        for row, scale in zip(rows, scales, strict=True)
    ]


def _narrowed(integers: list[list[list[int]]]) -> np.ndarray:
    """An array of int64 if all the integers fit, and else of Python's own."""
    array = np.array(integers, object)
    return array.astype(np.int64) if array.max(initial=0) <= _INT64_MAX else array
