"""Hand a user's function to numba, with every helper that it calls."""

import dis
import hashlib
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

from subdiv.own.calls import ConventionError, is_library
from subdiv.own.exact import EXACT_GLOBALS, stand_in, with_exact_operators
from subdiv.own.overflow import OverflowChecking
from subdiv.own.references import code_objects, referenced_values
from subdiv.own.refusals import refusal

_checked = numba.njit(boundscheck=True, pipeline_class=OverflowChecking)


class Translation:
    """A function and all that it refers to, as they are now.

    `digest` changes with any of their code or constants, so it can key a cache of machine code.
    """

    def __init__(self, function: FunctionType) -> None:
        self._function, self.name = function, function.__name__
        #: What each of the user's functions refers to, by name.
        self._references: dict[FunctionType, dict[str, Any]] = {}
        self._copies: dict[tuple[FunctionType, bool], Any] = {}
        self._callers: list[FunctionType] = []
        #: False if it uses an object whose code `digest` cannot follow, or if it is recursive:
        #: loading such code from numba's cache aborts the process.
        self.may_be_cached = True
        self.digest = hashlib.sha256(repr(self._describe(function, ())).encode()).hexdigest()[:20]

    @property
    def may_use_random_modules(self) -> bool:
        """Whether it may draw from `random` or `numpy.random`, which are slow to seed."""
        return any(_reads_random_module(each.__code__) for each in self._references) or any(
            "random" in _origin(value)
            for references in self._references.values()
            for value in references.values()
        )

    def jitted(self) -> Any:
        """A copy for numba that checks indices and overflow. The user's objects are untouched."""
        return self._translate(self._function, (), jit=True)

    def uncompiled(self) -> Any:
        """A copy in plain Python throughout, even where the user has compiled a helper herself."""
        return self._translate(self._function, (), jit=False)

    def refusal(self, error: Exception) -> ConventionError:
        """numba's error in one line, placed at the innermost line of the user's that it names."""
        codes = [each.__code__ for each in self._references]
        return refusal(error, codes, rf"_\d+_{self.digest}")

    def _describe(self, value: Any, names: tuple[str, ...]) -> Any:
        """`names` are those by which the caller might reach into `value`, if it is a module."""
        if function := _own_function(value):
            if function in self._references:
                self.may_be_cached &= function not in self._callers
                return list(self._references).index(function)
            references = self._references[function] = referenced_values(function)
            names = _names(function.__code__)
            parts = (*references.items(), function.__defaults__, function.__kwdefaults__)
            self._callers.append(function)
            described = _describe_code(function.__code__), self._describe(parts, names)
            self._callers.pop()
            return described
        if isinstance(value, ModuleType) and not is_library(value.__name__):
            return self._describe(tuple(_attributes(value, names)), names)
        if isinstance(value, tuple):
            return _class_facts(type(value)), [self._describe(item, names) for item in value]
        if isinstance(value, np.ndarray):
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
        if _hides_code(value):
            self.may_be_cached = False
            return id(value)  # unique for as long as the compiled copy holds the value
        if callable(value) and is_library(_origin(value)):  # whose `repr` holds an address
            return _origin(value), getattr(value, "__qualname__", None) or repr(value)
        return _class_facts(value if isinstance(value, type) else type(value)), repr(value)

    def _translate(self, value: Any, names: tuple[str, ...], *, jit: bool) -> Any:
        if isinstance(value, ModuleType) and not is_library(value.__name__):
            module = ModuleType(value.__name__)
            for name, item in _attributes(value, names):
                setattr(module, name, self._translate(item, names, jit=jit))
            return module
        if not (function := _own_function(value)):
            return value if jit else stand_in(value)
        if (function, jit) not in self._copies:
            # numba imports a cached function's module by name, so that must be one of ours.
            namespace: dict[str, Any] = {"__name__": __name__}
            code = function.__code__
            if not jit:
                namespace = {"__name__": function.__module__, **EXACT_GLOBALS}
                code = with_exact_operators(code, code.co_filename)
            cells = {name: CellType() for name in function.__code__.co_freevars}
            code, defaults = _without_keyword_only(function, code)
            copy = FunctionType(code, namespace, None, defaults, (*cells.values(),))
            # Cached machine code is linked by name, so two versions must not share one.
            position = list(self._references).index(function)
            copy.__qualname__ = f"{function.__name__}_{position}_{self.digest}"
            self._copies[function, jit] = _checked(copy) if jit else copy
            for name, item in self._references[function].items():
                translated = self._translate(item, _names(code), jit=jit)
                if name in cells:
                    cells[name].cell_contents = translated
                else:
                    namespace[name] = translated
        return self._copies[function, jit]


def first_line(function: FunctionType) -> tuple[str, int]:
    """The file and line at which a function is defined."""
    return function.__code__.co_filename, function.__code__.co_firstlineno


def _without_keyword_only(
    function: FunctionType, code: CodeType
) -> tuple[CodeType, tuple[Any, ...] | None]:
    """Code and defaults with the parameters after `*` made ordinary: numba binds those wrongly."""
    if not code.co_kwonlyargcount:
        return code, function.__defaults__
    count = code.co_argcount + code.co_kwonlyargcount
    added = map((function.__kwdefaults__ or {}).get, code.co_varnames[code.co_argcount : count])
    defaults = *(function.__defaults__ or ()), *added
    return code.replace(co_argcount=count, co_kwonlyargcount=0), defaults


def _own_function(value: Any) -> FunctionType | None:
    if isinstance(value, numba.core.dispatcher.Dispatcher):
        value = value.py_func
    return value if isinstance(value, FunctionType) and not is_library(value.__module__) else None


def _hides_code(value: Any) -> bool:
    """Whether numba has built it from a user's code, as with `vectorize` and `jitclass`."""
    is_numbas = type(value).__module__.startswith("numba.") and callable(value)
    return is_numbas and not isinstance(value, numba.types.Type)


def _attributes(module: ModuleType, names: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    """What these names reach in a module. Of modules only its own parts, so that no walk loops."""
    for name, value in vars(module).items():
        is_foreign = isinstance(value, ModuleType) and not (
            is_library(value.__name__) or value.__name__.startswith(f"{module.__name__}.")
        )
        if name in names and not is_foreign:
            yield name, value


def _origin(value: Any) -> str:
    """The name of the module that a value is, or comes from."""
    if isinstance(value, ModuleType):
        return value.__name__
    owner = getattr(value, "__self__", value)  # `random.randint` is a method of a hidden object
    if isinstance(owner, ModuleType):
        return owner.__name__
    return getattr(value, "__module__", None) or type(owner).__module__


def _class_facts(kind: type) -> str:
    return repr((kind, getattr(kind, "_fields", None), getattr(kind, "__members__", None)))


def _names(code: CodeType) -> tuple[str, ...]:
    return tuple(name for each in code_objects(code) for name in each.co_names)


def _describe_code(code: CodeType) -> Any:
    constants = [_describe_code(c) if isinstance(c, CodeType) else c for c in code.co_consts]
    variables = code.co_names, code.co_varnames, code.co_freevars, code.co_argcount
    return code.co_code, code.co_exceptiontable, constants, variables


@lru_cache(maxsize=256)
def _reads_random_module(code: CodeType) -> bool:
    """Whether it reads `.random` of anything but a local variable, such as `rng`."""
    steps = [step for each in code_objects(code) for step in dis.get_instructions(each)]
    return any(
        step.argval == "random" and not before.opname.startswith("LOAD_FAST")
        for before, step in pairwise(steps)
    )
