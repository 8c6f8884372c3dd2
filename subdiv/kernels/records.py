"""Working memory for kernels: arrays, and numbers with names that a kernel may change.

A kernel cannot assign to a field of a named tuple. So numbers that change, such as the depth of a
tree search, are the fields of a `Record`. The same source then serves both ways of running: in
plain Python a record is an ordinary object, whose integers may have any size, and for compiled code
it is a NumPy structured scalar, which numba passes by reference.

A kernel can take a named tuple that holds a record, but numba cannot return one.

>>> class Counter(Record):
...     steps: int
...     is_done: bool
>>> for zeros in (PYTHON_ZEROS, COMPILED_ZEROS):
...     counter = zeros.record(Counter)
...     counter.steps += 3
...     print(counter.steps, counter.is_done, zeros.ints(2).dtype)
3 False object
3 False int64
"""

import operator
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeVar, cast, get_type_hints

import numpy as np

_NUMPY_TYPES = {int: np.int64, float: np.float64, bool: np.bool_}


class Record:
    """A subclass declares its fields as `int`, `float` or `bool`. Each starts as 0 or False.

    Kernels may read and assign the fields. They cannot call a record's methods.
    """

    _fields: ClassVar[dict[str, type]]
    _dtype: ClassVar[np.dtype]

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls)
        cls._fields = {name: kind for name, kind in hints.items() if not name.startswith("_")}
        for name in cls._fields:
            if hasattr(np.void, name):
                raise TypeError(f"rename {cls.__name__}.{name}: NumPy's scalars use that name")
        layout = [(name, _NUMPY_TYPES[kind]) for name, kind in cls._fields.items()]
        # `np.record` has fields as attributes too, but takes five times as long to read one.
        scalar = type(cls.__name__, (np.void,), {name: _attribute(name) for name in cls._fields})
        cls._dtype = np.dtype((scalar, np.dtype(layout, align=True)))

    def __init__(self) -> None:
        for name, kind in self._fields.items():
            setattr(self, name, kind())


def _attribute(name: str) -> property:
    """Lets Python code write `scalar.name` for the field `scalar[name]` of a structured scalar."""

    def assign(scalar: np.void, value: Any) -> None:
        scalar[name] = value

    return property(operator.itemgetter(name), assign)


SomeRecord = TypeVar("SomeRecord", bound=Record)
Tables = TypeVar("Tables")


class Zeros(NamedTuple):
    """Makes working memory that is filled with zeros, for one of the two ways of running."""

    is_compiled: bool

    def ints(self, *shape: int) -> np.ndarray:
        return np.zeros(shape, np.int64 if self.is_compiled else object)

    def floats(self, *shape: int) -> np.ndarray:
        # Plain Python computes faster with its own floats than with NumPy's.
        return np.zeros(shape, np.float64 if self.is_compiled else object)

    def flags(self, *shape: int) -> np.ndarray:
        return np.zeros(shape, np.bool_)

    def record(self, kind: type[SomeRecord]) -> SomeRecord:
        if self.is_compiled:
            return cast(SomeRecord, np.zeros(1, kind._dtype)[0])
        return kind()


PYTHON_ZEROS = Zeros(is_compiled=False)
COMPILED_ZEROS = Zeros(is_compiled=True)


def copy_memory(target: Any, source: Any) -> None:
    """Copy plain Python's working memory into that of compiled code, which has the same layout.

    Each is an array, a record, or a named tuple of these.
    """
    if isinstance(source, Record):
        for name in source._fields:
            setattr(target, name, getattr(source, name))
    elif isinstance(source, tuple):
        for target_field, source_field in zip(target, source, strict=True):
            copy_memory(target_field, source_field)
    else:
        target[...] = source


def map_arrays(function: Callable[[np.ndarray], np.ndarray], tables: Tables) -> Tables:
    """Apply `function` to each array of a named tuple, which may hold further named tuples."""
    mapped = []
    for field in cast(tuple, tables):
        mapped.append(map_arrays(function, field) if isinstance(field, tuple) else function(field))
    return type(tables)(*mapped)
