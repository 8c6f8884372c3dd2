"""Mark plain Python functions as compilable, without importing numba.

A marked function runs as it stands on object arrays of big integers or fractions. The first
compiled call hands every marked function to numba (see `machine_code`). numba's own
`register_jitable` would import it at once, and slow the start of every command.

A kernel may call only other kernels, and what numba supports of `math` and NumPy. Its integers wrap
silently when compiled, so it must stay within the bounds of `Batch.most_ticks`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

#: An exact number: int64 when compiled, and int or Fraction otherwise.
Number = Any


class Kernel(NamedTuple):
    """A marked function that numba has not been told of yet."""

    function: Callable[..., Any]
    compiled_body: Callable[..., Any]
    allocates: bool = False
    is_inlined: bool = False


KERNELS_TO_REGISTER: list[Kernel] = []


def kernel(function: Function) -> Function:
    """Mark a function that neither creates nor returns an array.

    Such a function needs no reference counts, which would cost more than most algorithms do.
    """
    KERNELS_TO_REGISTER.append(Kernel(function, function))
    return function


def inline_kernel(function: Function) -> Function:
    """A small, hot `kernel`. Inlining spares it the copying of named tuples of arrays."""
    KERNELS_TO_REGISTER.append(Kernel(function, function, is_inlined=True))
    return function


def allocating_kernel(function: Function) -> Function:
    """A function that creates arrays. Only another of its kind, or a batch loop, may call it."""
    KERNELS_TO_REGISTER.append(Kernel(function, function, allocates=True))
    return function


def slicing_kernel(function: Function) -> Function:
    """A small `allocating_kernel` that returns views of its arguments, and is inlined."""
    KERNELS_TO_REGISTER.append(Kernel(function, function, allocates=True, is_inlined=True))
    return function


def compiled_as(body: Callable[..., Any]) -> Callable[[Function], Function]:
    """For the few primitives that differ: compiled code runs `body` in the function's place."""

    def mark(function: Function) -> Function:
        KERNELS_TO_REGISTER.append(Kernel(function, body, is_inlined=True))
        return function

    return mark
