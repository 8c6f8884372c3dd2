"""Turn bare values into batches, by adding the cell's zeros, divisibility and cakes.

Random distributions give whole arrays of values. Files and own functions give one `Draft` at a
time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from fractions import Fraction
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from pipeline.cell import CellRange
from pipeline.generate.divisibility import draw_flags
from pipeline.generate.integers import INT64_ROOM, Shape, dtype_for, map_cells
from pipeline.generate.registry import Distribution
from pipeline.generate.streams import draw_rows, split_into_blocks
from subdiv.model.batch import Batch
from subdiv.model.cake import Density, spread_over_segments
from subdiv.model.instance import Instance
from subdiv.model.matrices import Names, numbered
from subdiv.model.numbers import to_fraction
from subdiv.model.rounding import big_integer_advice, digits_that_fit, round_floats, round_value

#: A cake's density takes the levels from 0 up to this, before it is shifted to be positive.
_TOP_LEVEL = 4


@dataclass(frozen=True)
class Failure:
    """Stands in for an instance that a user's own distribution did not give."""

    status: str
    message: str


@dataclass(frozen=True)
class Draft:
    """One instance as its source gives it, before the cell's settings are applied."""

    #: [agents, goods]: int64, or objects that are each a Fraction or a Density.
    values: np.ndarray
    #: None where the cell's model is to decide.
    divisible: np.ndarray | None = None
    #: The names of the agents and of the goods, unless they are just numbered.
    names: tuple[Names, Names] | None = None
    #: [agents, goods, segments], for cakes on a grid of equal segments.
    segment_values: np.ndarray | None = None

    @classmethod
    def of_values(cls, values: np.ndarray, digits: int | None = None) -> "Draft":
        """With `digits`, the values are rounded to that many decimal places."""
        if values.dtype == np.int64:
            return cls(values)
        cells = _exact_cells(values, digits)
        dtype = np.int64 if all(map(_fits_int64, cells)) else object
        return cls(np.array(cells, dtype).reshape(values.shape))

    @classmethod
    def of_instance(cls, instance: Instance) -> "Draft":
        cells = [
            [density or value for value, density in zip(*row, strict=True)]
            for row in zip(instance.values, instance.densities, strict=True)
        ]
        values = cls.of_values(np.array(cells, object)).values
        return cls(values, np.array(instance.divisible, bool), names_of(instance))

    def without_divisibility(self) -> "Draft":
        values = self.values
        if values.dtype == object:
            values = Draft.of_values(map_cells(_worth, values)).values
        return Draft(values, None, self.names)

    def rounded(self, digits: int | None) -> "Draft":
        if digits is None or self.values.dtype == np.int64:
            return self
        return replace(self, values=Draft.of_values(self.values, digits).values)

    def part(self, agents: Sequence[int], goods: Sequence[int]) -> "Draft":
        def cut(array: Any) -> Any:
            return None if array is None else array.take(agents, axis=0).take(goods, axis=1)

        return Draft(cut(self.values), cut(self.divisible), None, cut(self.segment_values))

    def _instance(self) -> Instance:
        agents, goods = self.names or (None, None)
        return Instance(self.values.tolist(), self.divisible, agents=agents, goods=goods)

    def batch(self) -> Batch:
        """A batch of one, laid out as it would be among others."""
        return _stack([self]) if _layout(self) else Batch.of(self._instance())


def rounding_notes(draft: Draft, source: str) -> tuple[str, ...]:
    """Advice to round, if the long decimals of this draft force big integers."""
    if draft.values.dtype != object or (digits := digits_that_fit(draft.batch())) is None:
        return ()
    return (f"{source}: {big_integer_advice('distribution.digits', digits)}",)


def names_of(instance: Instance) -> tuple[Names, Names] | None:
    agents, goods = instance.agents, instance.goods
    is_numbered = (agents, goods) == (numbered("agent", len(agents)), numbered("good", len(goods)))
    return None if is_numbered else (agents, goods)


class _Additions(NamedTuple):
    """What the cell's settings add to the values of some instances. None stands for no change."""

    divisible: np.ndarray
    #: False where a value becomes 0.
    kept: np.ndarray | None
    #: [instances, agents, goods, segments]: the shape of each cake.
    weights: np.ndarray | None

    @classmethod
    def draw(cls, indices: CellRange) -> "_Additions":
        cell, kept = indices.cell, None
        if cell.zeros:
            kept = draw_rows(indices, "zeros", np.random.Generator.random) >= cell.zeros
        return cls(draw_flags(indices), kept, _cake_weights(indices) if cell.segments > 1 else None)

    def rows(self, start: int, stop: int) -> "_Additions":
        kept, weights = (None if array is None else array[start:stop] for array in self[1:])
        return _Additions(self.divisible[start:stop], kept, weights)

    def applied_to(self, values: np.ndarray) -> Batch:
        """`values` are whole numbers. Cakes scale them up, so that segments are whole too."""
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
    draw, plant, arguments = entry.hook("draw"), entry.hook("plant"), astuple(parameters)

    def sampler(rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return draw(rng, shape, *arguments) if draw and shape[2] else np.zeros(shape, np.int64)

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


def complete_drafts(drafts: Sequence[Draft], indices: CellRange) -> Iterator[Batch]:
    """The instances at `indices`, from one draft for each. A draft's own flags stand."""
    additions = _Additions.draw(indices)
    for row, draft in enumerate(drafts):
        if draft.divisible is not None:
            additions.divisible[row] = draft.divisible
    start = 0
    for layout, members in groupby(drafts, _layout):
        group = list(members)
        part = additions.rows(start, start + len(group))
        if layout == 0:
            yield from Batch.stack([_instance(draft, part, row) for row, draft in enumerate(group)])
        elif layout == 1:
            yield part.applied_to(np.stack([draft.values for draft in group]))
        else:
            yield _stack(group, part.kept)
        start += len(group)


def _cake_weights(indices: CellRange) -> np.ndarray:
    """Random densities (Appendix A) on equal segments, as positive whole numbers."""
    segments = indices.cell.segments

    def sampler(rng: np.random.Generator, shape: Shape) -> np.ndarray:
        size, levels = (*shape, segments), _TOP_LEVEL + 1
        # Half the steps are 0. The others move to another level, and are her breakpoints.
        steps = rng.integers(1 - _TOP_LEVEL, _TOP_LEVEL, size, endpoint=True).clip(min=0)
        steps[..., 0] = rng.integers(levels, size=shape)
        level = steps.cumsum(axis=3) % levels
        # Measured from their mean, the levels change the shape of a good but not its value.
        return segments * (_TOP_LEVEL + level) - level.sum(axis=3, keepdims=True)

    return draw_rows(indices, "cakes", sampler, depth=segments)


def _layout(draft: Draft) -> int:
    """The number of segments if plain arrays can hold the draft, and 0 if it takes an Instance."""
    if draft.segment_values is not None:
        return draft.segment_values.shape[2]
    return int(draft.values.dtype == np.int64 and draft.names is None)


def _stack(drafts: list[Draft], kept: np.ndarray | None = None) -> Batch:
    def stacked(name: str) -> Any:
        arrays = [getattr(draft, name) for draft in drafts]
        return None if arrays[0] is None else np.stack(arrays)

    values, divisible, segments = map(stacked, ("values", "divisible", "segment_values"))
    if kept is not None:
        values, divisible, segments = values * kept, divisible & kept, segments * kept[..., None]
    return Batch(values, divisible, segments)


def _instance(draft: Draft, additions: _Additions, row: int) -> Instance:
    values, divisible = draft.values.astype(object), additions.divisible[row]
    if additions.kept is not None:
        values[~additions.kept[row]] = 0
    if additions.weights is not None:
        for place in zip(*np.nonzero(divisible), strict=True):
            if values[place] and not isinstance(values[place], Density):
                weights = additions.weights[row][place].tolist()
                values[place] = spread_over_segments(values[place], weights)
    return replace(draft, values=values, divisible=divisible)._instance()


def _exact_cells(values: np.ndarray, digits: int | None) -> list[Fraction | Density]:
    if digits is not None and values.dtype == np.float64:
        whole = round_floats(values, digits)  # much quicker than reading each float's decimal
        if whole is not None:
            return [Fraction(number, 10**digits) for number in whole.ravel().tolist()]
    cells = [cell if isinstance(cell, Density) else to_fraction(cell) for cell in values.flat]
    return cells if digits is None else [round_value(cell, digits) for cell in cells]


def _worth(cell: Fraction | Density) -> Fraction:
    return cell.evaluate() if isinstance(cell, Density) else cell


def _fits_int64(cell: Fraction | Density) -> bool:
    return isinstance(cell, Fraction) and cell.denominator == 1 and cell < INT64_ROOM
