"""Every instance over a few values, divisibility included, once up to renaming agents and goods.

A good is one of finitely many *kinds*: a value and a flag for each agent. An instance is a sorted
row of kinds, and it stands for its class if no renaming of the agents sorts to a smaller row.
Dropping the last good of such a row leaves another, so rows grow from shorter ones.
"""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import permutations, product
from typing import Annotated

import numpy as np

from pipeline.cell import Cell, CellRange
from pipeline.validation import Between, read_setting
from subdiv.errors import InputError
from subdiv.model.batch import Batch

MAX_AGENTS, MAX_GOODS, MAX_KINDS = 7, 40, 4096
#: Instances before agents are renamed. Reaching the last index scans about that many, once.
MAX_SCANNED = 50_000_000

_BLOCK = 20_000
#: A value, and whether the agent can divide the good.
_View = tuple[int, bool]


@dataclass
class ExhaustiveParameters:
    values: list[int] = field(default_factory=lambda: [1, 2])
    #: The most agents who can divide one good. 1 gives conflicting divisibility.
    dividers: Annotated[int | None, Between(0, MAX_AGENTS)] = None

    def __post_init__(self) -> None:
        given = self.values if isinstance(self.values, list | tuple) else [self.values]
        self.values = sorted(
            {read_setting("distribution.values", v, int, (0, 10**18)) for v in given}
        )
        if not any(self.values):
            raise InputError("distribution.values needs a positive value, as in [0,1,2]")


def fit(cell: Cell, parameters: ExhaustiveParameters) -> list[Cell]:
    _family(cell, parameters)
    return [replace(cell, seed=0)]


def count(cell: Cell, parameters: ExhaustiveParameters) -> int:
    return _family(cell, parameters).size


def batches(indices: CellRange, parameters: ExhaustiveParameters) -> Iterator[Batch]:
    family = _family(indices.cell, parameters)
    views = np.array(family.kinds, np.int64)
    for rows in family.rows(indices.start, indices.stop):
        values, divisible = views[rows].transpose(3, 0, 2, 1)
        yield Batch(np.ascontiguousarray(values), np.ascontiguousarray(divisible, bool))


def _family(cell: Cell, parameters: ExhaustiveParameters) -> "_Family":
    dividers = cell.agents if parameters.dividers is None else parameters.dividers
    return _cached_family(cell.agents, cell.goods, tuple(parameters.values), dividers)


@lru_cache(maxsize=16)
def _cached_family(agents: int, goods: int, values: tuple[int, ...], dividers: int) -> "_Family":
    if agents <= MAX_AGENTS and goods <= MAX_GOODS and len(values) ** agents <= MAX_KINDS:
        views = [(value, flag) for value in values for flag in (False, True) if value or not flag]
        kinds = [
            kind
            for kind in product(views, repeat=agents)
            if any(value for value, _ in kind) and sum(flag for _, flag in kind) <= dividers
        ]
        if len(kinds) <= MAX_KINDS and math.comb(len(kinds) + goods - 1, goods) <= MAX_SCANNED:
            return _Family(kinds, goods)
    raise InputError(
        f"{agents} agents and {goods} goods over the values {list(values)} are too many to "
        f"enumerate: the limits are {MAX_AGENTS} agents, {MAX_GOODS} goods, {MAX_KINDS:,} kinds of "
        f"good and {MAX_SCANNED:,} multisets of them. Lower a size, or set distribution.dividers=1"
    )


class _Family:
    def __init__(self, kinds: list[tuple[_View, ...]], goods: int) -> None:
        self.kinds, self.goods = kinds, goods
        self.orders = list(permutations(range(len(kinds[0]))))
        self.number = {kind: number for number, kind in enumerate(kinds)}
        #: The index at which each block of parents begins, as far as scanned.
        self.starts = [0]
        self._last_block = -1, np.empty(0)

    @cached_property
    def size(self) -> int:
        """Burnside's lemma: the mean number of instances that a renaming leaves as they are."""
        alike: dict[tuple[int, ...], list[tuple[int, ...]]] = {}
        for order in self.orders:
            alike.setdefault(_cycle_lengths(order), []).append(order)
        fixed = sum(len(orders) * self._fixed_by(orders[0]) for orders in alike.values())
        return fixed // len(self.orders)

    def _fixed_by(self, order: tuple[int, ...]) -> int:
        ways = [1] + [0] * self.goods
        for length in _cycle_lengths(self._renamed(order)):
            for goods in range(length, self.goods + 1):
                ways[goods] += ways[goods - length]
        return ways[-1]

    def _renamed(self, order: tuple[int, ...]) -> list[int]:
        return [self.number[tuple(kind[agent] for agent in order)] for kind in self.kinds]

    @cached_property
    def _renamings(self) -> np.ndarray:
        # Those that move few agents come first, as they rule out most rows.
        orders = sorted(self.orders, key=lambda order: -len(_cycle_lengths(order)))
        return np.array([self._renamed(order) for order in orders[1:]], np.int16)

    @cached_property
    def _parents(self) -> list[np.ndarray]:
        rows = np.zeros((1, 0), np.int16)
        for _ in range(self.goods - 1):
            rows = np.concatenate([self._children(block) for block in self._blocks(rows)])
        return self._blocks(rows)

    def _blocks(self, rows: np.ndarray) -> list[np.ndarray]:
        step = _BLOCK // len(self.kinds)
        return [rows[start : start + step] for start in range(0, len(rows), step)]

    def _children(self, parents: np.ndarray) -> np.ndarray:
        last = parents.max(axis=1, initial=0)
        parent, kind = np.nonzero(np.arange(len(self.kinds)) >= last[:, None])
        rows = np.column_stack([parents[parent], kind.astype(np.int16)])
        for renaming in self._renamings:
            difference = np.sort(renaming[rows], axis=1) - rows
            first = (difference != 0).argmax(axis=1)
            rows = rows[difference[np.arange(len(rows)), first] >= 0]
        return rows

    def rows(self, start: int, stop: int) -> Iterator[np.ndarray]:
        """The instances with these indices, as rows of kinds in rising order."""
        while start < stop:
            block = bisect_right(self.starts, start) - 1
            if self._last_block[0] != block:
                parents = self._parents[block]
                self._last_block = block, self._children(parents) if self.goods else parents
            rows, first = self._last_block[1], self.starts[block]
            if block + 1 == len(self.starts):
                self.starts.append(first + len(rows))
            wanted = rows[start - first : stop - first]
            if len(wanted):
                yield wanted
            start += len(wanted)


def _cycle_lengths(images: Sequence[int]) -> tuple[int, ...]:
    leaders: dict[int, int] = {}
    for leader in range(len(images)):
        item = leader
        while item not in leaders:
            leaders[item], item = leader, images[item]
    return tuple(sorted(Counter(leaders.values()).values()))
