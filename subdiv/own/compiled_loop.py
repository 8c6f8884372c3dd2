"""The machine code around a user's compiled function: seed, call, time and store, row by row.

A call from Python costs more than a small algorithm does, so the loop over the instances is
compiled together with the function. The loop stores the usual results itself: feasible allocations
whose ticks fit int64. At any other result it returns to compiled_runner.py, which deals with that
row in Python and starts the loop again.

So the `_store` functions never word an error. They must refuse whatever is not plainly feasible,
and store the rest just as results.py would.
"""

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
from subdiv.own.calls import CURRENT_ROW
from subdiv.own.translation import Translation


class RowBlock(NamedTuple):
    """Copies of some instances, which the function is free to change, and room for its results."""

    values: np.ndarray  # [rows, n, m] int64
    divisible: np.ndarray  # [rows, n, m] bool
    mms: np.ndarray  # [rows, n] int64, on the scale of `values`
    seeds: np.ndarray  # [rows, 3] uint64, from `Seeds.words`
    most_ticks: np.ndarray  # [rows] the most ticks to a good at which the checks fit int64
    pieces: np.ndarray  # [rows, n, m] the ticks that an agent gets of a good; 0 at the start
    ticks: np.ndarray  # [rows] the ticks in a whole good; 0 where the result is left to Python
    seconds: np.ndarray  # [rows] how long the call took
    rng_state: np.ndarray  # [5] uint64: the memory of the generator that is passed as `rng`


def build_loop(
    translation: Translation, supplied: Mapping[str, str], parameters: Sequence[str]
) -> Any:
    """Return the loop for one function, which numba compiles or takes from the disk's cache.

    `supplied` is as in `OwnAlgorithm`, and `parameters` names the function's own parameters, whose
    values the loop gets as `arguments`.

    The loop runs from row `start` of the block until `stop`, the deadline, or a result that it
    cannot store, and returns the last result. It writes `offset` plus the row under way into
    `progress`, which is how the caller learns where it stopped or raised.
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
            progress[CURRENT_ROW] = offset + row
            seed_row(block, row, seeds_modules)
            began = nanoseconds()
            block.seconds[row] = began / 1e9  # if the call raises, the caller needs its start
            result = call(block.values[row], block.divisible[row], block.mms[row], rng, arguments)
            ended = nanoseconds()
            block.seconds[row] = (ended - began) / 1e9
            block.ticks[row] = _store(result, block.pieces[row], block.most_ticks[row])
            if block.ticks[row] == 0 or row + 1 == stop or ended > deadline:
                return result
            row += 1

    # The cache finds machine code by this name, and by the types of the arguments.
    loop.__qualname__ = f"own_{translation.digest}_{len(parameters)}"
    if translation.may_be_cached:
        return cached_dispatcher(loop, (), lambda _: announce_compilation(translation.name))
    announce_compilation(translation.name)
    return numba.njit(nogil=True)(loop)


@register_jitable
def seed_row(block: RowBlock, row: int, seeds_modules: bool) -> None:
    """Seed `rng` for a row, and if asked `random` and `numpy.random`. Runs uncompiled too."""
    # The state of an SFC64 is three words, a counter, and a flag for 32 spare bits.
    for word in range(3):
        block.rng_state[word] = block.seeds[row, word]
    block.rng_state[3] = 1
    block.rng_state[4] = 0
    if seeds_modules:
        np.random.seed(block.seeds[row, 0] >> np.uint64(32))
        random.seed(int(block.seeds[row, 1] >> np.uint64(32)))


def _adapter(
    translation: Translation, supplied: Mapping[str, str], parameters: Sequence[str]
) -> Callable[..., Any]:
    """Wrap the function in one that has the same signature for all users' functions.

    numba has no `**keywords`, so the call is written out as text, such as ``function(values,
    d=divisible, percent=arguments[0])``.
    """
    keywords = [f"{name}={source}" for name, source in supplied.items()]
    keywords += [f"{name}=arguments[{index}]" for index, name in enumerate(parameters)]
    namespace: dict[str, Any] = {"__name__": __name__, "function": translation.jitted()}
    signature = "values, divisible, mms, rng, arguments"
    exec(f"def call({signature}): return function(values, {', '.join(keywords)})", namespace)
    namespace["call"].__qualname__ = f"call_{translation.digest}"
    return numba.njit(namespace["call"])


def _store(result: Any, pieces: np.ndarray, most_ticks: int) -> int:
    """Write a feasible allocation into `pieces` and return its ticks, or else return 0."""
    raise NotImplementedError("only compiled code calls this")


@overload(_store, strict=False)
def _store_by_type(result: Any, pieces: Any, most_ticks: Any) -> Any:
    """numba calls this with the types of the arguments, and compiles the function it returns."""
    if _is_array(result, 1) or (isinstance(result, types.List) and _is_number(result.dtype)):
        return _store_owners
    if _is_array(result, 2):
        return lambda result, pieces, most_ticks: _store_pieces(result, 1, pieces, most_ticks)
    if isinstance(result, types.BaseTuple) and len(result) == 2 and _is_array(result[0], 2):
        denominator = result[1].dtype if _is_array(result[1], 1) else result[1]
        if isinstance(denominator, types.Integer):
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
def _store_pieces(table: np.ndarray, denominators: Any, pieces: np.ndarray, most_ticks: int) -> int:
    """Store the parts `table[agent, good] / denominator`, over their least common denominator."""
    agents, goods = pieces.shape
    if table.shape != pieces.shape or not _has_length(denominators, goods) or most_ticks == 0:
        return 0

    ticks = 1  # becomes the least common multiple of the denominators
    for good in range(goods):
        denominator = _of_good(denominators, good)
        if denominator < 1:
            return 0
        factor = denominator // math.gcd(ticks, denominator)
        if factor > most_ticks // ticks:
            return 0
        ticks *= factor

    common_divisor = ticks
    for good in range(goods):
        denominator = _of_good(denominators, good)
        left = np.int64(denominator)
        for agent in range(agents):
            piece = table[agent, good]
            if not 0 <= piece <= left or piece != np.int64(piece):
                return 0
            if piece:
                left -= np.int64(piece)
                pieces[agent, good] = np.int64(piece) * (ticks // denominator)
                common_divisor = math.gcd(common_divisor, pieces[agent, good])

    for agent in range(agents):
        for good in range(goods):
            pieces[agent, good] //= common_divisor
    return ticks // common_divisor


def _of_good(denominators: Any, good: int) -> int:
    """Return a good's denominator, whether there is one for all goods or one for each."""
    raise NotImplementedError("only compiled code calls this")


def _has_length(denominators: Any, goods: int) -> bool:
    """Whether there is one denominator for all goods, or exactly one for each."""
    raise NotImplementedError("only compiled code calls this")


@overload(_of_good, strict=False)
def _of_good_by_type(denominators: Any, good: Any) -> Any:
    if isinstance(denominators, types.Array):
        return lambda denominators, good: np.int64(denominators[good])
    return lambda denominators, good: np.int64(denominators)


@overload(_has_length, strict=False)
def _has_length_by_type(denominators: Any, goods: Any) -> Any:
    if isinstance(denominators, types.Array):
        return lambda denominators, goods: len(denominators) == goods
    return lambda denominators, goods: True
