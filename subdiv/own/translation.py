"""Copy a user's function, with every helper that it calls, for numba or to run as plain Python.

numba can call only functions that are themselves marked for it, and users need not mark their
helpers. So `Translation` follows the function's references, and makes a copy of each function that
it finds, in a namespace where the other copies stand in for the originals. The user's own objects
are never changed.

Machine code is kept on disk under `Translation.digest`, and numba builds global variables into it
as constants. So the digest must change with anything that could change the machine code, or an
edited function would silently run as its old self. Where that cannot be ensured, `may_be_cached` is
False. This digest keys only the cache. The one that runs store is in `pipeline.plugins`.
"""

import hashlib
from collections.abc import Collection, Iterator
from functools import lru_cache
from itertools import pairwise
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

from subdiv.own.calls import ConventionError, is_library
from subdiv.own.exact import EXACT_GLOBALS, stand_in, with_exact_operators
from subdiv.own.overflow import OverflowChecking
from subdiv.own.references import instructions_of, names_in, referenced_values
from subdiv.own.refusals import refusal

#: Has numba compile a function with checks of its indices and for overflow.
_checked = numba.njit(boundscheck=True, pipeline_class=OverflowChecking)


class Translation:
    """A function and all that it refers to, as they are at this moment."""

    def __init__(self, function: FunctionType) -> None:
        self._function = function
        self.name = function.__name__
        #: What each of the user's functions refers to, by name. `_describe` fills this.
        self._references: dict[FunctionType, dict[str, Any]] = {}
        #: The functions that `_describe` is inside of, by which it notices recursion.
        self._callers: list[FunctionType] = []
        #: The copy of each function, for numba (True) and in plain Python (False).
        self._copies: dict[tuple[FunctionType, bool], Any] = {}
        #: False if it uses an object whose code `digest` cannot follow, or if it is recursive:
        #: loading such code from numba's cache aborts the process.
        self.may_be_cached = True
        self.digest = hashlib.sha256(repr(self._describe(function, ())).encode()).hexdigest()[:20]

    @property
    def may_use_random_modules(self) -> bool:
        """Whether it may draw from `random` or `numpy.random`, which are slow to seed."""
        for function, references in self._references.items():
            if _reads_random_module(function.__code__):
                return True
            if any("random" in _origin(value) for value in references.values()):
                return True
        return False

    def jitted(self) -> Any:
        """Return a copy that numba compiles, with checks of its indices and for overflow."""
        return self._translate(self._function, (), jit=True)

    def uncompiled(self) -> Any:
        """Return a copy that is plain Python throughout, even where a helper is under `njit`."""
        return self._translate(self._function, (), jit=False)

    def refusal(self, error: Exception) -> ConventionError:
        """Put numba's error in one line, at the innermost line of the user's that it names."""
        codes = [function.__code__ for function in self._references]
        return refusal(error, codes, rf"_\d+_{self.digest}")

    def _describe(self, value: Any, names: Collection[str]) -> Any:
        """Return plain data that changes whenever `value` or anything that it refers to does.

        `names` are those by which the calling code might reach into `value`, if it is a module.
        """
        if function := _own_function(value):
            return self._describe_function(function)
        if _is_own_module(value):
            return self._describe(tuple(_attributes(value, names)), names)
        if isinstance(value, tuple):
            return _describe_class(type(value)), [self._describe(item, names) for item in value]
        if isinstance(value, np.ndarray):  # whose `repr` leaves entries out
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
        if _hides_code(value):
            self.may_be_cached = False
            return id(value)  # unique for as long as the compiled copy holds the value
        if callable(value) and is_library(_origin(value)):  # whose `repr` holds an address
            return _origin(value), getattr(value, "__qualname__", None) or repr(value)
        return _describe_class(value if isinstance(value, type) else type(value)), repr(value)

    def _describe_function(self, function: FunctionType) -> Any:
        if function in self._callers:
            self.may_be_cached = False
        if function in self._references:
            return self._number_of(function)
        references = referenced_values(function)
        self._references[function] = references
        keyword_defaults = tuple((function.__kwdefaults__ or {}).items())
        used = (*references.items(), function.__defaults__, keyword_defaults)
        self._callers.append(function)
        described = self._describe(used, names_in(function.__code__))
        self._callers.pop()
        return _describe_code(function.__code__), described

    def _number_of(self, function: FunctionType) -> int:
        return list(self._references).index(function)

    def _translate(self, value: Any, names: Collection[str], *, jit: bool) -> Any:
        """Return what the copies use in place of `value`. `names` is as for `_describe`."""
        if _is_own_module(value):
            module = ModuleType(value.__name__)
            for name, item in _attributes(value, names):
                setattr(module, name, self._translate(item, names, jit=jit))
            return module
        function = _own_function(value)
        if function is None:
            return value if jit else stand_in(value)
        if (function, jit) not in self._copies:
            self._copy(function, jit=jit)
        return self._copies[function, jit]

    def _copy(self, function: FunctionType, *, jit: bool) -> None:
        """Add a copy of the function to `_copies`, and then of all that it refers to."""
        code = function.__code__
        namespace: dict[str, Any]
        if jit:
            # numba imports a cached function's module by name, so that must be one of ours.
            namespace = {"__name__": __name__}
        else:
            namespace = {"__name__": function.__module__, **EXACT_GLOBALS}
            code = with_exact_operators(code, code.co_filename)
        cells = {name: CellType() for name in function.__code__.co_freevars}
        code, defaults = _without_keyword_only(function, code)
        copy = FunctionType(code, namespace, None, defaults, tuple(cells.values()))
        # Cached machine code is linked by name, so two versions must not share one.
        copy.__qualname__ = f"{function.__name__}_{self._number_of(function)}_{self.digest}"
        # The copy is entered before its variables are filled, as they may lead back to it.
        self._copies[function, jit] = _checked(copy) if jit else copy
        for name, item in self._references[function].items():
            translated = self._translate(item, names_in(code), jit=jit)
            if name in cells:
                cells[name].cell_contents = translated
            else:
                namespace[name] = translated


def _without_keyword_only(
    function: FunctionType, code: CodeType
) -> tuple[CodeType, tuple[Any, ...] | None]:
    """Return code and defaults in which no parameter is keyword-only: numba binds those wrongly."""
    if not code.co_kwonlyargcount:
        return code, function.__defaults__
    count = code.co_argcount + code.co_kwonlyargcount
    keyword_defaults = function.__kwdefaults__ or {}
    added = tuple(keyword_defaults.get(name) for name in code.co_varnames[code.co_argcount : count])
    defaults = (function.__defaults__ or ()) + added
    return code.replace(co_argcount=count, co_kwonlyargcount=0), defaults


def _own_function(value: Any) -> FunctionType | None:
    """Return the user's function that `value` is, or that it wraps for numba. Otherwise None."""
    if isinstance(value, numba.core.dispatcher.Dispatcher):
        value = value.py_func
    return value if isinstance(value, FunctionType) and not is_library(value.__module__) else None


def _is_own_module(value: Any) -> bool:
    return isinstance(value, ModuleType) and not is_library(value.__name__)


def _hides_code(value: Any) -> bool:
    """Whether numba has built it from a user's code, as with `vectorize` and `jitclass`."""
    is_numbas = type(value).__module__.startswith("numba.") and callable(value)
    return is_numbas and not isinstance(value, numba.types.Type)


def _attributes(module: ModuleType, names: Collection[str]) -> Iterator[tuple[str, Any]]:
    """Yield the module's variables that have one of these names, with their values.

    Another module of the user's counts only if it is a submodule, since two may import each other.
    """
    for name, value in vars(module).items():
        is_foreign = _is_own_module(value) and not value.__name__.startswith(f"{module.__name__}.")
        if name in names and not is_foreign:
            yield name, value


def _origin(value: Any) -> str:
    """Return the name of the module that a value is, or comes from."""
    if isinstance(value, ModuleType):
        return value.__name__
    owner = getattr(value, "__self__", value)  # `random.randint` is a method of a hidden object
    if isinstance(owner, ModuleType):
        return owner.__name__
    return getattr(value, "__module__", None) or type(owner).__module__


def _describe_class(kind: type) -> str:
    """Name a class, with the fields of a named tuple or the members of an enum."""
    return repr((kind, getattr(kind, "_fields", None), getattr(kind, "__members__", None)))


def _describe_code(code: CodeType) -> Any:
    """Describe bytecode without its file and line numbers, so that moving it recompiles nothing."""
    constants = [
        _describe_code(constant) if isinstance(constant, CodeType) else constant
        for constant in code.co_consts
    ]
    variables = code.co_names, code.co_varnames, code.co_freevars, code.co_argcount
    return code.co_code, code.co_exceptiontable, constants, variables


@lru_cache(maxsize=256)
def _reads_random_module(code: CodeType) -> bool:
    """Whether it reads `.random` of anything but a local variable, such as `rng`."""

    return any(
        step.argval == "random" and not before.opname.startswith("LOAD_FAST")
        for before, step in pairwise(instructions_of(code))
    )
