"""Turn bare values into batches, by adding the cell's zeros, divisibility and cakes.

Random distributions give whole arrays of values. Files and own functions give one `RawInstance`
at a time. Either way, what is added depends only on the cell and the instance's index.

**Cakes.** With k segments, an agent has a level from 0 to 4 on each segment of a good. The first is
uniform. At each later segment she keeps her level with chance 1/2, and otherwise moves to one of
the other four. Her density there is the good's value times 1 + (level - mean level) / 4, which is
positive and leaves the good's value as it was. To keep each segment's value whole, all values are
multiplied by 4k^2. That changes no ratio or verdict.
"""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from fractions import Fraction
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from pipeline.cell import CellRange
from pipeline.generate.divisibility import draw_flags
from pipeline.generate.integers import INT64_ROOM, Shape, dtype_for, map_entries
from pipeline.generate.registry import Distribution
from pipeline.generate.streams import draw_rows, split_into_blocks
from subdiv.model.batch import Batch
from subdiv.model.cake import Density, spread_over_segments
from subdiv.model.instance import Instance
from subdiv.model.matrices import Names, numbered
from subdiv.model.numbers import to_fraction
from subdiv.model.rounding import big_integer_advice, digits_that_fit, round_floats, round_value

#: The highest level of a cake's density.
_TOP_LEVEL = 4
#: Two results of `_layout`. A higher one is the number of segments of the cakes.
_NEEDS_INSTANCE, _PLAIN_ARRAYS = 0, 1


@dataclass(frozen=True)
class Failure:
    """Stands in for an instance that a user's own distribution did not give."""

    status: str
    message: str


@dataclass(frozen=True)
class RawInstance:
    """One instance as its source gives it, before the cell's settings are applied."""

    #: [agents, goods]: int64, or objects that are each a Fraction or a Density.
    values: np.ndarray
    #: None where the cell's model is to decide.
    divisible: np.ndarray | None = None
    #: The names of the agents and of the goods, unless they are just numbered.
    names: tuple[Names, Names] | None = None
    #: [agents, goods, segments], for cakes that are cut into equal segments.
    segment_values: np.ndarray | None = None

    @classmethod
    def of_values(cls, values: np.ndarray, digits: int | None = None) -> "RawInstance":
        """From a table of any numbers. With `digits`, they are rounded to that many decimals."""
        if values.dtype == np.int64:
            return cls(values)
        entries = _exact_entries(values, digits)
        dtype = np.int64 if all(map(_fits_int64, entries)) else object
        return cls(np.array(entries, dtype).reshape(values.shape))

    @classmethod
    def of_instance(cls, instance: Instance) -> "RawInstance":
        entries = [
            [density or value for value, density in zip(values, densities, strict=True)]
            for values, densities in zip(instance.values, instance.densities, strict=True)
        ]
        values = cls.of_values(np.array(entries, object)).values
        return cls(values, np.array(instance.divisible, bool), names_of(instance))

    def without_divisibility(self) -> "RawInstance":
        """A copy for which the cell's model is to decide. Each cake keeps only its value."""
        values = self.values
        if values.dtype == object:
            values = RawInstance.of_values(map_entries(_worth, values)).values
        return RawInstance(values, None, self.names)

    def rounded(self, digits: int | None) -> "RawInstance":
        if digits is None or self.values.dtype == np.int64:
            return self
        return replace(self, values=RawInstance.of_values(self.values, digits).values)

    def part(self, agents: Sequence[int], goods: Sequence[int]) -> "RawInstance":
        """The instance of only these agents and goods, without names."""

        def cut(array: Any) -> Any:
            return None if array is None else array.take(agents, axis=0).take(goods, axis=1)

        return RawInstance(cut(self.values), cut(self.divisible), None, cut(self.segment_values))

    def _instance(self) -> Instance:
        agents, goods = self.names or (None, None)
        return Instance(self.values.tolist(), self.divisible, agents=agents, goods=goods)

    def batch(self) -> Batch:
        """A batch of one, laid out as it would be among others."""
        return Batch.of(self._instance()) if _layout(self) == _NEEDS_INSTANCE else _stack([self])


def rounding_notes(raw: RawInstance, source: str) -> tuple[str, ...]:
    """Advice to round, if the long decimals of this instance force big integers."""
    digits = digits_that_fit(raw.batch()) if raw.values.dtype == object else None
    if digits is None:
        return ()
    return (f"{source}: {big_integer_advice('distribution.digits', digits)}",)


def names_of(instance: Instance) -> tuple[Names, Names] | None:
    """The names of the agents and of the goods, or None if they are just numbered."""
    agents, goods = instance.agents, instance.goods
    is_numbered = (agents, goods) == (numbered("agent", len(agents)), numbered("good", len(goods)))
    return None if is_numbered else (agents, goods)


class _Additions(NamedTuple):
    """What the cell's settings add to the values of some instances. None stands for no change."""

    #: [instances, agents, goods]: who can divide what.
    divisible: np.ndarray
    #: [instances, agents, goods]: False where a value becomes 0.
    kept: np.ndarray | None
    #: [instances, agents, goods, segments]: the shape of each cake.
    weights: np.ndarray | None

    @classmethod
    def draw(cls, indices: CellRange) -> "_Additions":
        cell = indices.cell
        kept = weights = None
        if cell.zeros:
            kept = draw_rows(indices, "zeros", np.random.Generator.random) >= cell.zeros
        if cell.segments > 1:
            weights = _cake_weights(indices)
        return cls(draw_flags(indices), kept, weights)

    def rows(self, start: int, stop: int) -> "_Additions":
        return _Additions(
            self.divisible[start:stop],
            None if self.kept is None else self.kept[start:stop],
            None if self.weights is None else self.weights[start:stop],
        )

    def applied_to(self, values: np.ndarray) -> Batch:
        """The batch for whole `values`. With cakes they are scaled, so that segments are whole."""
        if self.kept is not None:
            values = np.where(self.kept, values, 0)
        divisible = self.divisible & (values > 0)
        if self.weights is None:
            return Batch(values, divisible)
        scale = _TOP_LEVEL * self.weights.shape[3] ** 2  # the sum of one cake's weights
        values = values.astype(dtype_for(int(values.max(initial=0)) * scale))
        return Batch(values * scale, divisible, values[..., None] * self.weights)


def random_batches(entry: Distribution, parameters: Any, indices: CellRange) -> Iterator[Batch]:
    """The instances of a distribution that has a `draw` function."""
    draw, plant = entry.hook("draw"), entry.hook("plant")
    arguments = astuple(parameters)

    def sampler(rng: np.random.Generator, shape: Shape) -> np.ndarray:
        assert draw is not None
        return draw(rng, shape, *arguments) if indices.cell.goods else np.zeros(shape, np.int64)

    for block in split_into_blocks(indices):
        drawn = draw_rows(block, "values", sampler)
        for part in split_into_blocks(block, depth=indices.cell.segments):
            values = drawn[part.start - block.start : part.stop - block.start]
            additions = _Additions.draw(part)
            if plant:
                plant(values, additions.divisible, parameters)
            yield additions.applied_to(values)


def complete_arrays(values: np.ndarray, divisible: np.ndarray | None, indices: CellRange) -> Batch:
    """The instances at `indices`, from their whole values and, if given, their flags."""
    additions = _Additions.draw(indices)
    if divisible is not None:
        additions.divisible[:] = divisible
    return additions.applied_to(values)


def complete_raw(instances: Sequence[RawInstance], indices: CellRange) -> Iterator[Batch]:
    """The instances at `indices`, from a raw one for each. Flags that it brings are kept."""
    additions = _Additions.draw(indices)
    for row, raw in enumerate(instances):
        if raw.divisible is not None:
            additions.divisible[row] = raw.divisible
    start = 0
    for layout, members in groupby(instances, _layout):
        group = list(members)
        part = additions.rows(start, start + len(group))
        if layout == _NEEDS_INSTANCE:
            yield from Batch.stack([_instance(raw, part, row) for row, raw in enumerate(group)])
        elif layout == _PLAIN_ARRAYS:
            yield part.applied_to(np.stack([raw.values for raw in group]))
        else:
            yield _stack(group, part.kept)
        start += len(group)


def _cake_weights(indices: CellRange) -> np.ndarray:
    """Random cakes, as whole weights [instances, agents, goods, segments] that sum to 4k^2."""
    segments = indices.cell.segments

    def sampler(rng: np.random.Generator, shape: Shape) -> np.ndarray:
        size = (*shape, segments)
        levels = _TOP_LEVEL + 1
        # Half the steps are 0. The others move to another level, and are her breakpoints.
        steps = rng.integers(1 - _TOP_LEVEL, _TOP_LEVEL, size, endpoint=True).clip(min=0)
        steps[..., 0] = rng.integers(levels, size=shape)
        level = steps.cumsum(axis=3) % levels
        # Measured from their mean, the levels change the shape of a good but not its value.
        return segments * (_TOP_LEVEL + level) - level.sum(axis=3, keepdims=True)

    return draw_rows(indices, "cakes", sampler, depth=segments)


def _layout(raw: RawInstance) -> int:
    """How a batch can hold this instance. Only those of one layout can be stacked."""
    if raw.segment_values is not None:
        return raw.segment_values.shape[2]
    is_plain = raw.values.dtype == np.int64 and raw.names is None
    return _PLAIN_ARRAYS if is_plain else _NEEDS_INSTANCE


def _stack(instances: list[RawInstance], kept: np.ndarray | None = None) -> Batch:
    """One batch of instances that plain arrays can hold. Values are 0 where not `kept`."""

    def stacked(name: str) -> Any:
        arrays = [getattr(raw, name) for raw in instances]
        return None if arrays[0] is None else np.stack(arrays)

    values, divisible, segments = map(stacked, ("values", "divisible", "segment_values"))
    if kept is not None:
        values = values * kept
        divisible = divisible & kept
        segments = segments * kept[..., None]
    return Batch(values, divisible, segments)


def _instance(raw: RawInstance, additions: _Additions, row: int) -> Instance:
    """An instance with the additions at `row` applied in exact fractions."""
    values = raw.values.astype(object)
    divisible = additions.divisible[row]
    if additions.kept is not None:
        values[~additions.kept[row]] = 0
    if additions.weights is not None:
        for place in zip(*np.nonzero(divisible), strict=True):
            if values[place] and not isinstance(values[place], Density):
                weights = additions.weights[row][place].tolist()
                values[place] = spread_over_segments(values[place], weights)
    return replace(raw, values=values, divisible=divisible)._instance()


def _exact_entries(values: np.ndarray, digits: int | None) -> list[Fraction | Density]:
    """The entries of a table in one list, as exact numbers, rounded if `digits` is given."""
    if digits is not None and values.dtype == np.float64:
        whole = round_floats(values, digits)  # much quicker than reading each float's decimal
        if whole is not None:
            return [Fraction(number, 10**digits) for number in whole.ravel().tolist()]
    entries = [each if isinstance(each, Density) else to_fraction(each) for each in values.flat]
    return entries if digits is None else [round_value(each, digits) for each in entries]


def _worth(entry: Fraction | Density) -> Fraction:
    return entry.evaluate() if isinstance(entry, Density) else entry


def _fits_int64(entry: Fraction | Density) -> bool:
    return isinstance(entry, Fraction) and entry.denominator == 1 and entry < INT64_ROOM
