"""Keep single numbers exact while a compiled function runs as plain Python.

NumPy raises where `+`, `-` or `*` overflows one of its integers. But `**`, `<<` and its functions,
such as `np.square`, wrap around in silence, even on Python's integers. These stand in for them.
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
        are_whole = all(isinstance(each, int | np.int64) for each in operands)
        # Unsigned numbers are left to wrap, as hashes and random generators want.
        if keywords or not are_whole or all(isinstance(each, bool) for each in operands):
            return self._function(*operands, **keywords)
        return _ON_INTEGERS.get(self._function, self._function)(*map(int, operands))


class _RightOperand:
    """Takes over the `**` or `<<` that it stands to the right of."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __rpow__(self, base: Any) -> Any:
        return _Exact(pow)(base, self._value)

    def __rlshift__(self, number: Any) -> Any:
        return _Exact(operator.lshift)(number, self._value)

    def __array_ufunc__(
        self, function: Any, method: str, left: Any, _: Any, **keywords: Any
    ) -> Any:
        return _Exact(function)(left, self._value, **keywords)


class _ExactModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        return stand_in(getattr(_MODULES[self.__name__], name))


_MODULES = {"numpy": np, "operator": operator}
#: The global variables that code from `with_exact_operators` needs.
EXACT_GLOBALS = {"pow": _Exact(pow), "_subdiv_right_operand": _RightOperand}


def stand_in(value: Any) -> Any:
    """What exact code uses in place of a library's module or function. Others stay as they are."""
    if any(value is module for module in _MODULES.values()):
        return _ExactModule(value.__name__)
    may_wrap = any(value is each for each in (*_ON_INTEGERS, operator.pow, operator.lshift))
    return _Exact(value) if may_wrap else value


@functools.lru_cache(maxsize=256)
def with_exact_operators(code: CodeType, file: str) -> CodeType:
    """The code with `**` and `<<` made exact. It stays as it is if `file` lacks its source."""
    text = "".join(linecache.getlines(file))
    if "**" not in text and "<<" not in text:
        return code
    try:
        tree = ast.parse(text)
        before = _compiled(tree, code)
    except SyntaxError:
        return code
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp | ast.AugAssign) and type(node.op) in (ast.Pow, ast.LShift):
            field = "right" if isinstance(node, ast.BinOp) else "value"
            operand = getattr(node, field)
            call = ast.Call(ast.Name("_subdiv_right_operand", ast.Load()), [operand], [])
            setattr(node, field, ast.copy_location(call, operand))
    after = _compiled(ast.fix_missing_locations(tree), code)
    for old, new in zip(before, after, strict=False):
        if code_steps(old) == code_steps(code):  # and not a later edit of its file
            return new
    return code


def _compiled(tree: ast.Module, like: CodeType) -> list[CodeType]:
    """The functions in a file that begin on the same line as `like`."""
    flags = like.co_flags & __future__.annotations.compiler_flag
    module = compile(tree, like.co_filename, "exec", flags, dont_inherit=True)
    return [each for each in code_objects(module) if each.co_firstlineno == like.co_firstlineno]
