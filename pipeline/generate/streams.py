"""Random numbers that depend on an instance's index, and not on who asks for which range.

Indices fall into blocks of a fixed length. Each block has a generator of its own for each
*purpose*, such as "values" or "zeros", seeded by a hash. A block is always drawn whole, and the
wanted instances are cut out of it. So reaching index one billion costs one block.

Any change to a seed's key, a block's length or the order of draws changes stored instances.
"""

import hashlib
from collections.abc import Callable, Iterator

import numpy as np

from pipeline.cell import Cell, CellRange
from pipeline.generate.integers import Shape
from subdiv.own.calls import Seeds

#: Draws an array for some instances, given the shape (instances, agents, goods).
Sampler = Callable[[np.random.Generator, Shape], np.ndarray]

#: A block has about this many random numbers at most, and at most this many instances.
_BLOCK_ENTRIES = 1 << 17
_LONGEST_BLOCK = 1 << 12


def seed_for(cell: Cell, purpose: str, block: int) -> int:
    """The seed of one block for one purpose.

    Of the cell, only the seed, the distribution and the size enter. Cells that differ in other
    settings thus get the same random numbers, and can be compared in pairs.
    """
    key = repr((cell.seed, cell.distribution, cell.agents, cell.goods, purpose, block))
    return int.from_bytes(hashlib.sha256(key.encode()).digest()[:16], "big")


def generator(cell: Cell, purpose: str, block: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(seed_for(cell, purpose, block)))


def own_seeds(cell: Cell, kind: str, name: str, indices: np.ndarray) -> Seeds:
    """The seeds for calls of a user's function on these instances.

    Its parameters stay out of the key, so that its variants too can be compared in pairs.
    """
    key = cell.seed, cell.distribution, cell.agents, cell.goods, f"own {kind} {name}"
    return Seeds(key, indices)


def split_into_blocks(indices: CellRange, depth: int = 1) -> Iterator[CellRange]:
    """The part of `indices` in each block, where an agent and a good take `depth` numbers."""
    length = _block_length(indices.cell, depth)
    start = indices.start
    while start < indices.stop:
        stop = min(indices.stop, (start // length + 1) * length)
        yield CellRange(indices.cell, start, stop)
        start = stop


def draw_rows(indices: CellRange, purpose: str, sampler: Sampler, depth: int = 1) -> np.ndarray:
    """Draw the whole blocks that `indices` touch, and keep the instances at those indices."""
    cell = indices.cell
    length = _block_length(cell, depth)
    parts = []
    for part in split_into_blocks(indices, depth):
        block, offset = divmod(part.start, length)
        drawn = sampler(generator(cell, purpose, block), (length, cell.agents, cell.goods))
        parts.append(drawn[offset : offset + len(part)])
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _block_length(cell: Cell, depth: int) -> int:
    """The instances in a block: a power of two, so that blocks of different depths nest."""
    entries = cell.agents * max(cell.goods, 1) * depth
    fitting = min(max(_BLOCK_ENTRIES // entries, 1), _LONGEST_BLOCK)
    return 1 << (fitting.bit_length() - 1)
