"""Keep single integers exact while a compiled function runs as plain Python.

When a number outgrows int64, the instance is run again uncompiled, on Python's integers. That alone
is not exact. An entry of one of the user's own arrays is still an `np.int64`, and NumPy's functions
turn Python's integers into those. Where `+`, `-` or `*` overflows one, NumPy can be made to raise.
But `**`, `<<` and functions such as `np.square` wrap around in silence. So the uncompiled copy of
the function (`Translation.uncompiled`) is changed in two ways:

- `stand_in` replaces those functions, and the modules that hold them, with versions that compute on
  Python's integers.
- `with_exact_operators` compiles its source again with ``a ** b`` as ``a ** _RightOperand(b)``, and
  likewise for `<<`. Python then leaves the operation to `_RightOperand`.

>>> number = np.int64(2**40)
>>> int(np.square(number)), stand_in(np).square(number) == number ** _RightOperand(2) == 2**80
(0, True)

Arrays, floats and unsigned integers behave as they do in NumPy.
"""

import __future__

import ast
import functools
import linecache
import math
import operator
from collections.abc import Callable
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from subdiv.own.references import code_objects, code_steps

#: For each of NumPy's functions that can wrap around, the same on Python's integers.
_ON_INTEGERS: dict[Any, Callable[..., int]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.floor_divide: operator.floordiv,
    np.negative: operator.neg,
    np.absolute: abs,
    np.square: lambda number: number * number,
    np.power: pow,
    np.left_shift: operator.lshift,
    np.lcm: math.lcm,
}


class _Exact:
    """A function that computes with Python's integers if all its operands are single integers."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def __getattr__(self, name: str) -> Any:
        return getattr(self._function, name)

    def __call__(self, *operands: Any, **keywords: Any) -> Any:
        # Unsigned numbers are left to wrap, as hashes and random generators want.
        are_integers = all(isinstance(operand, int | np.int64) for operand in operands)
        are_flags = all(isinstance(operand, bool) for operand in operands)
        if keywords or are_flags or not are_integers:
            return self._function(*operands, **keywords)
        exact = _ON_INTEGERS.get(self._function, self._function)
        return exact(*map(int, operands))


class _RightOperand:
    """Wraps the right operand of `**` or `<<`, and carries out that operation exactly."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __rpow__(self, base: Any) -> Any:
        return _Exact(pow)(base, self._value)

    def __rlshift__(self, number: Any) -> Any:
        return _Exact(operator.lshift)(number, self._value)

    def __array_ufunc__(
        self, function: Any, method: str, left: Any, _: Any, **keywords: Any
    ) -> Any:
        """NumPy calls this, in place of the two above, if the left operand is one of its own."""
        return _Exact(function)(left, self._value, **keywords)


class _ExactModule(ModuleType):
    """Stands in for the module of its name, and hands out stand-ins for its functions."""

    def __getattr__(self, name: str) -> Any:
        return stand_in(getattr(_MODULES[self.__name__], name))


_MODULES = {"numpy": np, "operator": operator}
#: The global variables that code from `with_exact_operators` needs.
EXACT_GLOBALS = {"pow": _Exact(pow), "_subdiv_right_operand": _RightOperand}


def stand_in(value: Any) -> Any:
    """Return the exact version of a library's module or function, or else the value itself."""
    if any(value is module for module in _MODULES.values()):
        return _ExactModule(value.__name__)
    may_wrap = any(value is each for each in (*_ON_INTEGERS, operator.pow, operator.lshift))
    return _Exact(value) if may_wrap else value


@functools.lru_cache(maxsize=256)
def with_exact_operators(code: CodeType, file: str) -> CodeType:
    """Return the code with `**` and `<<` made exact, or unchanged if `file` lacks its source.

    `file` is the code's own. It is an argument because equal code in two files is one cache key.
    """
    text = "".join(linecache.getlines(file))
    if "**" not in text and "<<" not in text:
        return code
    try:
        tree = ast.parse(text)
        originals = _code_at_same_line(tree, code)
    except SyntaxError:
        return code
    _wrap_right_operands(tree)
    for original, changed in zip(originals, _code_at_same_line(tree, code), strict=False):
        if code_steps(original) == code_steps(code):  # the file may have been edited since
            return changed
    return code


def _wrap_right_operands(tree: ast.Module) -> None:
    def wrapped(operand: ast.expr) -> ast.expr:
        call = ast.Call(ast.Name("_subdiv_right_operand", ast.Load()), [operand], [])
        return ast.copy_location(call, operand)

    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow | ast.LShift):
            node.right = wrapped(node.right)
        elif isinstance(node, ast.AugAssign) and isinstance(node.op, ast.Pow | ast.LShift):
            node.value = wrapped(node.value)
    ast.fix_missing_locations(tree)


def _code_at_same_line(tree: ast.Module, like: CodeType) -> list[CodeType]:
    """Turn a file into bytecode, and return the functions that begin on the line of `like`."""
    flags = like.co_flags & __future__.annotations.compiler_flag
    module = compile(tree, like.co_filename, "exec", flags, dont_inherit=True)
    return [each for each in code_objects(module) if each.co_firstlineno == like.co_firstlineno]
