"""Translate between intervals of a good and ticks of its segments."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import islice, pairwise

import numpy as np

from subdiv.kernels.decorators import Number
from subdiv.model.allocation import Allocation
from subdiv.model.cake import Interval
from subdiv.model.instance import Instance
from subdiv.model.numbers import common_denominator

#: For each good, the ends of its segments, from 0 to 1.
Edges = tuple[tuple[Fraction, ...], ...]

_ZERO, _ONE = Fraction(0), Fraction(1)


@lru_cache(maxsize=64)
def equal_edges(goods: int, segments: int) -> Edges:
    return (tuple(Fraction(end, segments) for end in range(segments + 1)),) * goods


def common_edges(instance: Instance) -> Edges:
    """Split each good at every agent's breakpoints, so that each segment is even for all."""
    return tuple(
        (_ZERO, *sorted({p for density in column if density for p in density.breakpoints}), _ONE)
        for column in zip(*instance.densities, strict=True)
    )


class _Parts(dict[Number, Fraction]):
    """The part of a good that so many ticks are. Nearly all are none or all of it."""

    __slots__ = ("ticks",)
    ticks: Number

    def __missing__(self, amount: Number) -> Fraction:
        return Fraction(amount, self.ticks)


def to_allocation(held: np.ndarray, ticks: Number, edges: Edges) -> Allocation:
    """The allocation in which each agent holds `held[agent, segment]` ticks."""
    if held.shape[1] == len(edges):  # no cakes
        part = _Parts({0: _ZERO, ticks: _ONE})
        part.ticks = ticks
        rows = [tuple(map(part.__getitem__, row)) for row in held.tolist()]
        return Allocation._of_fractions(tuple(rows))
    by_segment = iter(held.T.tolist())
    pieces_by_good = []
    for ends in edges:
        amounts = list(islice(by_segment, len(ends) - 1))
        pieces_by_good.append(_lay_out(amounts, ticks, ends))
    return Allocation.from_intervals(list(zip(*pieces_by_good, strict=True)))


def to_parts(held: np.ndarray, ticks: Number, edges: Edges) -> dict[int, Fraction]:
    """One agent's part of each good of which she holds some."""
    if len(held) == len(edges):
        return {int(good): Fraction(held[good], ticks) for good in np.flatnonzero(held)}
    amounts = iter(held)
    parts = {}
    for good, ends in enumerate(edges):
        length = 0
        for left, right in pairwise(ends):
            length += next(amounts) * (right - left)
        if length:
            parts[good] = Fraction(length, ticks)
    return parts


def to_ticks(allocation: Allocation, edges: Edges) -> tuple[np.ndarray, int]:
    """Each agent's ticks of each segment, as Python integers, and the ticks in a segment."""
    parts: list[list[Fraction]] = [[] for _ in allocation.shares]  # agent by segment
    for good, ends in enumerate(edges):
        segments = len(ends) - 1
        for agent, row in enumerate(parts):
            part = allocation.shares[agent][good]
            if segments == 1 or part == 0 or part >= 1:
                row += [part] * segments
            else:
                piece = allocation.intervals[agent][good]
                row += [_covered(piece, left, right) for left, right in pairwise(ends)]
    ticks = common_denominator(part for row in parts for part in row)
    held = [[part.numerator * ticks // part.denominator for part in row] for row in parts]
    return np.array(held, object), ticks


def _covered(piece: Sequence[Interval], left: Fraction, right: Fraction) -> Fraction:
    """The fraction of the segment from `left` to `right` that lies in the piece."""
    overlaps = (max(min(stop, right) - max(start, left), _ZERO) for start, stop in piece)
    return sum(overlaps, _ZERO) / (right - left)


def _lay_out(
    amounts: list[list[Number]], ticks: Number, ends: Sequence[Fraction]
) -> list[list[Interval]]:
    """Each agent's intervals of one good, from her ticks of each of its segments.

    Within a segment, whoever's piece runs in from the left comes first, and whoever's runs on to
    the right comes last. So a piece that spans several segments stays in one part.
    """
    agents = range(len(amounts[0]))
    pieces: list[list[Interval]] = [[] for _ in agents]
    for index, (left, right) in enumerate(pairwise(ends)):
        following = amounts[index + 1] if index + 1 < len(amounts) else [0] * len(agents)
        runs_in = [bool(piece) and piece[-1][1] == left for piece in pieces]
        point = left
        order = sorted((not runs_in[agent], following[agent] > 0, agent) for agent in agents)
        for _, _, agent in order:
            if amount := amounts[index][agent]:
                stop = point + Fraction(amount, ticks) * (right - left)
                pieces[agent].append((point, stop))
                point = stop
    return pieces
