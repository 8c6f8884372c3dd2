"""How kernels and loops become machine code. Importing this module loads numba."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import overload

from subdiv.kernels.decorators import KERNELS_TO_REGISTER, Kernel


def dispatcher_of(loop: Callable[..., Any]) -> Any:
    """numba's version of `loop`, which compiles when it is first called."""
    register_kernels()
    return numba.njit(nogil=True)(loop)


def register_kernels() -> None:
    """Hand numba every function that was decorated as a kernel since the last call."""
    while KERNELS_TO_REGISTER:
        _register(KERNELS_TO_REGISTER.pop())


def _register(kernel: Kernel) -> None:
    """What `numba.extending.register_jitable` does, with a choice of body."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **kernel.options}
    register = overload(kernel.function, jit_options=options, strict=False)
    register(lambda *args, **kwargs: kernel.compiled_body)
