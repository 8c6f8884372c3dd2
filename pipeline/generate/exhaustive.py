"""Every instance over a few values, divisibility included, once up to renaming agents and goods.

A good is one of finitely many *kinds*: a value and a flag for each agent. Number the kinds. Up to
renaming goods, an instance is then a rising sequence of kinds. Renaming the agents permutes the
kinds, and a sequence is *canonical* if no such renaming, sorted again, gives a lexicographically
smaller one. Each class of instances has exactly one canonical sequence.

They are listed by orderly generation. A canonical sequence stays canonical without its last good:
if a renaming made the shorter one smaller, putting the renamed last good back could only move
smaller kinds forward, so it would make the whole one smaller too. So every canonical sequence is a
canonical *parent* with one more kind, and it is enough to extend each parent and test the results.

They are counted, without listing them, by Burnside's lemma.

With two agents, one good and the value 1, there are four kinds, as either agent may be able to
divide it. The two in which just one can are the same up to renaming:

>>> count(Cell("exhaustive", agents=2, goods=1), ExhaustiveParameters(values=[1]))
3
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

MAX_AGENTS = 7
MAX_GOODS = 40
MAX_KINDS = 4096
#: Instances before agents are renamed. Reaching the last index scans about that many, once.
MAX_SCANNED = 50_000_000

#: About how many sequences are tested at once.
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
    _family(cell, parameters)  # which refuses a size that is too large
    return [replace(cell, seed=0)]


def count(cell: Cell, parameters: ExhaustiveParameters) -> int:
    return _family(cell, parameters).size


def batches(indices: CellRange, parameters: ExhaustiveParameters) -> Iterator[Batch]:
    family = _family(indices.cell, parameters)
    kinds = np.array(family.kinds, np.int64)  # [kinds, agents, 2]: a value and a flag
    for sequences in family.sequences(indices.start, indices.stop):
        values, divisible = kinds[sequences].transpose(3, 0, 2, 1)  # [instances, agents, goods]
        yield Batch(np.ascontiguousarray(values), np.ascontiguousarray(divisible, bool))


def _family(cell: Cell, parameters: ExhaustiveParameters) -> "_Family":
    dividers = cell.agents if parameters.dividers is None else parameters.dividers
    return _cached_family(cell.agents, cell.goods, tuple(parameters.values), dividers)


@lru_cache(maxsize=16)
def _cached_family(agents: int, goods: int, values: tuple[int, ...], dividers: int) -> "_Family":
    """The family whose goods each have some agent who values them, and at most so many dividers."""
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
    """The canonical sequences of one length. Arrays of them have the shape [sequences, goods]."""

    def __init__(self, kinds: list[tuple[_View, ...]], goods: int) -> None:
        self.kinds = kinds
        self._goods = goods
        self._number_of = {kind: number for number, kind in enumerate(kinds)}
        #: Every renaming of the agents, the identity first.
        self._orders = list(permutations(range(len(kinds[0]))))
        #: The index of the first child of each block of parents, as far as they are scanned.
        self._starts = [0]
        #: The block that was extended last, and its children.
        self._last_block = -1
        self._last_children = np.empty(0)

    @cached_property
    def size(self) -> int:
        """The number of classes: the mean number of sequences that a renaming leaves unchanged."""
        # Renamings with the same cycle lengths leave equally many unchanged.
        alike: dict[tuple[int, ...], list[tuple[int, ...]]] = {}
        for order in self._orders:
            alike.setdefault(_cycle_lengths(order), []).append(order)
        fixed = sum(len(orders) * self._fixed_by(orders[0]) for orders in alike.values())
        return fixed // len(self._orders)

    def sequences(self, start: int, stop: int) -> Iterator[np.ndarray]:
        """The sequences with these indices. Earlier blocks are scanned once, to count them."""
        while start < stop:
            block = bisect_right(self._starts, start) - 1
            if block != self._last_block:
                parents = self._parents[block]
                self._last_children = self._children(parents) if self._goods else parents
                self._last_block = block
            first = self._starts[block]
            if block + 1 == len(self._starts):
                self._starts.append(first + len(self._last_children))
            wanted = self._last_children[start - first : stop - first]
            if len(wanted):
                yield wanted
            start += len(wanted)

    def _fixed_by(self, order: tuple[int, ...]) -> int:
        """How many sequences a renaming leaves unchanged.

        Such a sequence has each kind of a cycle equally often. So this counts the ways to make up
        the number of goods from whole cycles, as one counts the ways to make change.
        """
        ways = [1] + [0] * self._goods
        for length in _cycle_lengths(self._renamed(order)):
            for goods in range(length, self._goods + 1):
                ways[goods] += ways[goods - length]
        return ways[-1]

    def _renamed(self, order: tuple[int, ...]) -> list[int]:
        """The kind that each kind becomes when the agents are put in this order."""
        return [self._number_of[tuple(kind[agent] for agent in order)] for kind in self.kinds]

    @cached_property
    def _renamings(self) -> np.ndarray:
        """[renamings, kinds]: `_renamed` for each order but the identity."""
        # Those that move few agents come first, as they rule out most sequences.
        orders = sorted(self._orders, key=lambda order: -len(_cycle_lengths(order)))
        return np.array([self._renamed(order) for order in orders[1:]], np.int16)

    @cached_property
    def _parents(self) -> list[np.ndarray]:
        """The canonical sequences with one good less, in blocks."""
        sequences = np.zeros((1, 0), np.int16)
        for _ in range(self._goods - 1):
            sequences = np.concatenate([self._children(block) for block in self._blocks(sequences)])
        return self._blocks(sequences)

    def _blocks(self, sequences: np.ndarray) -> list[np.ndarray]:
        step = _BLOCK // len(self.kinds)
        return [sequences[start : start + step] for start in range(0, len(sequences), step)]

    def _children(self, parents: np.ndarray) -> np.ndarray:
        """The canonical sequences that have one more good than one of these."""
        last = parents.max(axis=1, initial=0)
        parent, kind = np.nonzero(np.arange(len(self.kinds)) >= last[:, None])
        children = np.column_stack([parents[parent], kind.astype(np.int16)])
        for renaming in self._renamings:
            difference = np.sort(renaming[children], axis=1) - children
            first = (difference != 0).argmax(axis=1)  # or 0, where there is no difference
            children = children[difference[np.arange(len(children)), first] >= 0]
        return children


def _cycle_lengths(images: Sequence[int]) -> tuple[int, ...]:
    """The lengths of a permutation's cycles, rising."""
    leaders: dict[int, int] = {}  # for each item, the least one in its cycle
    for leader in range(len(images)):
        item = leader
        while item not in leaders:
            leaders[item] = leader
            item = images[item]
    return tuple(sorted(Counter(leaders.values()).values()))
