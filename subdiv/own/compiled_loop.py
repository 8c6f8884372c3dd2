"""The machine code around a user's compiled function: seed, call, time and store, row by row."""

import math
import random
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.extending import overload, register_jitable

from subdiv.kernels.cache import cached_dispatcher
from subdiv.kernels.clock import nanoseconds
from subdiv.kernels.compiler import announce_compilation
from subdiv.own.translation import Translation


class RowBlock(NamedTuple):
    """Copies of some rows, which the function is free to change, and room for its results."""

    values: np.ndarray  # [rows, n, m]
    divisible: np.ndarray  # [rows, n, m]
    mms: np.ndarray  # [rows, n]
    seeds: np.ndarray  # [rows, 3] uint64
    most_ticks: np.ndarray  # [rows]
    pieces: np.ndarray  # [rows, n, m] ticks of each good; 0 at the start
    ticks: np.ndarray  # [rows] in a good; 0 where the result is left to Python
    seconds: np.ndarray  # [rows]
    rng_state: np.ndarray  # the memory of the generator that is passed as `rng`


def build_loop(
    translation: Translation, supplied: Mapping[str, str], parameters: Sequence[str]
) -> Any:
    """The loop for one function, from the disk's cache if any process has compiled it before.

    It runs from row `start` until `stop`, the deadline, or a result that it cannot store, and
    returns the last result. `progress` holds `offset` plus the row under way.
    """
    call = _adapter(translation, supplied, parameters)
    seeds_modules = translation.may_use_random_modules

    def loop(
        block: RowBlock,
        rng: Any,
        arguments: tuple[Any, ...],
        progress: np.ndarray,
        offset: int,
        start: int,
        stop: int,
        deadline: int,
    ) -> Any:
        row = start
        while True:
            progress[0] = offset + row
            seed_row(block, row, seeds_modules)
            began = nanoseconds()
            block.seconds[row] = began / 1e9  # which stays there if the call raises
            result = call(block.values[row], block.divisible[row], block.mms[row], rng, arguments)
            ended = nanoseconds()
            block.seconds[row] = (ended - began) / 1e9
            block.ticks[row] = _store(result, block.pieces[row], block.most_ticks[row])
            if block.ticks[row] == 0 or row + 1 == stop or ended > deadline:
                return result
            row += 1

    loop.__qualname__ = f"own_{translation.digest}_{len(parameters)}"
    if translation.may_be_cached:
        return cached_dispatcher(loop, (), lambda _: announce_compilation(translation.name))
    announce_compilation(translation.name)
    return numba.njit(nogil=True)(loop)


@register_jitable
def seed_row(block: RowBlock, row: int, seeds_modules: bool) -> None:
    """Set the state of `rng`, an SFC64: three words, a counter, and no spare 32 bits."""
    for word in range(3):
        block.rng_state[word] = block.seeds[row, word]
    block.rng_state[3], block.rng_state[4] = 1, 0
    if seeds_modules:
        np.random.seed(block.seeds[row, 0] >> np.uint64(32))
        random.seed(int(block.seeds[row, 1] >> np.uint64(32)))


def _adapter(
    translation: Translation, supplied: Mapping[str, str], parameters: Sequence[str]
) -> Callable[..., Any]:
    """One signature for every function. numba has no `**keywords`, so the call is written out."""
    keywords = [f"{name}={source}" for name, source in supplied.items()]
    keywords += [f"{name}=arguments[{index}]" for index, name in enumerate(parameters)]
    namespace: dict[str, Any] = {"__name__": __name__, "function": translation.jitted()}
    signature = "values, divisible, mms, rng, arguments"
    exec(f"def call({signature}): return function(values, {', '.join(keywords)})", namespace)
    namespace["call"].__qualname__ = f"call_{translation.digest}"
    return numba.njit(namespace["call"])


def _store(result: Any, pieces: np.ndarray, most_ticks: int) -> int:
    """Write a sound allocation into `pieces` and return its ticks. Return 0 for anything else."""
    raise NotImplementedError("only compiled code calls this")


@overload(_store, strict=False)
def _store_by_type(result: Any, pieces: Any, most_ticks: Any) -> Any:
    if _is_array(result, 1) or (isinstance(result, types.List) and _is_number(result.dtype)):
        return _store_owners
    if _is_array(result, 2):
        return lambda result, pieces, most_ticks: _store_pieces(result, 1, pieces, most_ticks)
    if isinstance(result, types.BaseTuple) and len(result) == 2 and _is_array(result[0], 2):
        wholes = result[1].dtype if _is_array(result[1], 1) else result[1]
        if isinstance(wholes, types.Integer):
            return lambda result, pieces, most_ticks: _store_pieces(*result, pieces, most_ticks)
    return lambda result, pieces, most_ticks: 0


def _is_array(kind: Any, dimensions: int) -> bool:
    return isinstance(kind, types.Array) and kind.ndim == dimensions and _is_number(kind.dtype)


def _is_number(kind: Any) -> bool:
    return isinstance(kind, types.Integer | types.Float | types.Boolean)


def _store_owners(result: Any, pieces: np.ndarray, most_ticks: int) -> int:
    agents, goods = pieces.shape
    if len(result) != goods or most_ticks == 0:
        return 0
    for good in range(goods):
        owner = result[good]
        if not -1 <= owner < agents or owner != np.int64(owner):
            return 0
        if owner >= 0:
            pieces[np.int64(owner), good] = 1
    return 1


@register_jitable
def _store_pieces(table: np.ndarray, wholes: Any, pieces: np.ndarray, most_ticks: int) -> int:
    """The ticks are the least common denominator, as for a plain function's fractions."""
    agents, goods = pieces.shape
    if table.shape != pieces.shape or not _has_length(wholes, goods) or most_ticks == 0:
        return 0
    ticks = 1
    for good in range(goods):
        whole = _of_good(wholes, good)
        if whole < 1 or whole // math.gcd(ticks, whole) > most_ticks // ticks:
            return 0
        ticks *= whole // math.gcd(ticks, whole)
    common = ticks
    for good in range(goods):
        whole = _of_good(wholes, good)
        left = np.int64(whole)
        for agent in range(agents):
            piece = table[agent, good]
            if not 0 <= piece <= left or piece != np.int64(piece):
                return 0
            if piece:
                left -= np.int64(piece)
                pieces[agent, good] = np.int64(piece) * (ticks // whole)
                common = math.gcd(common, pieces[agent, good])
    for agent in range(agents):
        for good in range(goods):
            pieces[agent, good] //= common
    return ticks // common


def _of_good(wholes: Any, good: int) -> int:
    """A good's denominator, where there is one for all goods or one for each."""
    raise NotImplementedError("only compiled code calls this")


def _has_length(wholes: Any, goods: int) -> bool:
    raise NotImplementedError("only compiled code calls this")


@overload(_of_good, strict=False)
def _of_good_by_type(wholes: Any, good: Any) -> Any:
    if isinstance(wholes, types.Array):
        return lambda wholes, good: np.int64(wholes[good])
    return lambda wholes, good: np.int64(wholes)


@overload(_has_length, strict=False)
def _has_length_by_type(wholes: Any, goods: Any) -> Any:
    if isinstance(wholes, types.Array):
        return lambda wholes, goods: len(wholes) == goods
    return lambda wholes, goods: True
