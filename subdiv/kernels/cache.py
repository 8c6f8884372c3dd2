"""Keep compiled loops on disk, so that each is compiled once for a CPU and a version of the code.

numba's own cache watches only the file of the outermost function, so it goes stale when a callee
changes, and its index races on NFS. Ours has no index, and is keyed by the code of every module
that the loop imports. Importing this module loads numba.
"""

import contextlib
import gc
import hashlib
import pickle
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, registry, serialize, sigutils

from subdiv.kernels import machine_code
from subdiv.kernels.cache_files import building_entry, has_entry, read_entry, write_entry
from subdiv.kernels.pauses import pausing
from subdiv.kernels.sources import code_hash

Loop = Callable[..., Any]

#: numba's name and features for the oldest CPU of an architecture, whose code runs on all.
_PORTABLE_CPU = ("generic", "")


def cached_dispatcher(
    loop: Loop, also_from: tuple[str, ...], announce: Callable[[str], None]
) -> Loop:
    """numba's version of `loop`. `announce` is called before a compilation, or a wait for one."""
    if numba.config.DISABLE_JIT:
        return loop
    dispatcher = machine_code.dispatcher_of(loop)
    entries = dispatcher._cache = _Entries(_names_by_cpu(loop, also_from))
    load_or_compile = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        """Compile under the entry's lock. Whoever waits for it then finds the code in the cache."""
        with pausing(), contextlib.ExitStack() as stack:
            arguments, _ = sigutils.normalize_signature(signature)
            if arguments not in dispatcher.overloads and not entries.read(arguments):
                announce(loop.__qualname__)
                stack.enter_context(building_entry(entries.names(arguments)[0]))
            machine_code.register_kernels()
            if gc.isenabled():  # it would spend a sixth of the time on numba's many objects
                gc.disable()
                stack.callback(gc.enable)
            return load_or_compile(signature)

    dispatcher.compile = compile_once
    return dispatcher


def is_cached(loop: Loop, also_from: tuple[str, ...]) -> bool:
    """Whether the cache has code for `loop` that this CPU runs."""
    return any(map(has_entry, _names_by_cpu(loop, also_from)))


@cache
def _names_by_cpu(loop: Loop, also_from: tuple[str, ...]) -> tuple[str, ...]:
    """How the names of the loop's entries start: for this CPU, and for any of its architecture."""
    code = code_hash(machine_code.__name__, loop.__module__, *also_from)
    versions = sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__
    # Under `python -O` the same source has no assertions.
    settings = sys.flags.optimize, int(numba.config.OPT), numba.config.BOUNDSCHECK
    platform, *own_cpu = registry.cpu_target.target_context.codegen().magic_tuple()
    return tuple(
        f"{loop.__qualname__}-{_digest(code, versions, settings, platform, *cpu)}"
        for cpu in (own_cpu, _PORTABLE_CPU)
    )


def _digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


class _Entries(caching.NullCache):
    """What a dispatcher asks for its machine code: one entry for each list of argument types."""

    def __init__(self, names_by_cpu: tuple[str, ...]) -> None:
        self._names_by_cpu = names_by_cpu

    def names(self, signature: Any) -> list[str]:
        arguments, _ = sigutils.normalize_signature(signature)
        types = _digest(*map(_describe_type, arguments))
        return [f"{name}-{types}" for name in self._names_by_cpu]

    def read(self, signature: Any) -> bytes | None:
        return next(filter(None, map(read_entry, self.names(signature))), None)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if content := self.read(signature):
            return compiler.CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        holds_addresses = result.library.has_dynamic_globals or result.lifted
        if not holds_addresses:
            write_entry(self.names(signature)[0], serialize.dumps(result._reduce()))


def _describe_type(kind: Any) -> object:
    """numba's own name for a named tuple leaves out its module and its fields."""
    if isinstance(kind, numba.types.BaseNamedTuple):
        return repr(kind.instance_class), kind.fields, [_describe_type(item) for item in kind]
    if isinstance(kind, numba.types.BaseTuple):
        return [_describe_type(item) for item in kind]
    return str(kind)
