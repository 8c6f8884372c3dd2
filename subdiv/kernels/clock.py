"""A clock for compiled code, and loops timed by it. Importing this module loads numba."""

import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from subdiv.kernels.compiler import compiled
from subdiv.kernels.loops import loop_over
from subdiv.kernels.tables import Shares, Valuations, valuations_at


def nanoseconds() -> int:
    """The monotonic clock, the same whether the caller is compiled or not."""
    return time.clock_gettime_ns(time.CLOCK_MONOTONIC)


@overload(nanoseconds)
def _compiled_nanoseconds() -> Any:
    return lambda: _clock_gettime()


@intrinsic
def _clock_gettime(typing_context: Any = None) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        int32, int64 = ir.IntType(32), ir.IntType(64)
        timespec = cgutils.alloca_once(builder, ir.LiteralStructType([int64, int64]))
        declared = ir.FunctionType(int32, [int32, timespec.type])
        function = cgutils.get_or_insert_function(builder.module, declared, "clock_gettime")
        builder.call(function, [int32(time.CLOCK_MONOTONIC), timespec])
        seconds, rest = cgutils.unpack_tuple(builder, builder.load(timespec), 2)
        return builder.add(builder.mul(seconds, int64(10**9)), rest)

    return types.int64(), generate


@cache
def timed_loop_over(algorithm: Callable[..., Any], module: str) -> Callable[..., np.ndarray]:
    """Like the compiled `loop_over`, but it returns the seconds that each row takes by itself."""
    run = compiled(loop_over(algorithm), module)

    def loop(goods: Valuations, shares: Shares, most_ticks: np.ndarray) -> np.ndarray:
        seconds = np.zeros(len(most_ticks))
        for row in range(len(most_ticks)):
            one = slice(row, row + 1)
            own_goods = valuations_at(goods, one)
            lower, lower_divisor, upper, upper_divisor, bundle_of = shares
            own_shares = Shares(
                lower[one], lower_divisor[one], upper[one], upper_divisor[one], bundle_of[one]
            )
            began = nanoseconds()
            run(own_goods, own_shares, most_ticks[one], None)
            seconds[row] = (nanoseconds() - began) / 1e9
        return seconds

    loop.__qualname__ = f"timed_{algorithm.__name__}"
    return compiled(loop, module)
