"""Sizes that go together, such as `goods=2*agents-1`.

A formula is parsed as Python and evaluated here, node by node in exact fractions. It is never run.

>>> size_pairs([2, 3], split_formulas("goods", "4,2*agents"))
((2, 4), (3, 4), (3, 6))
"""

import ast
import operator
import re
import warnings
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

from pipeline.config.schema import MAX_CELLS
from subdiv.errors import InputError

_OTHER = {"agents": "goods", "goods": "agents"}
#: Limits on a formula's length and on its numbers, so that none takes long to evaluate.
_LONGEST = 500
_LARGEST = 10**18
_HIGHEST_POWER = 60
_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Pow: operator.pow,
}


def is_formula(value: Any) -> bool:
    """Whether this is text that names a size or does arithmetic, outside any `${...}`."""
    return isinstance(value, str) and bool(
        re.search(r"agents|goods|[*/+]|\d *-", re.sub(r"\$\{[^}]*\}", "0", value))
    )


def split_formulas(key: str, text: str) -> list[int | str]:
    """The items of a sweep such as `6,3*agents`: formulas as text, and the rest as numbers."""
    tree = _parse(key, text.strip("'\" "))
    items: list[int | str] = []
    for item in tree.elts if isinstance(tree, ast.Tuple | ast.List) else [tree]:
        formula = ast.unparse(item).replace(" ", "").strip("'")
        items += [formula] if _OTHER[key] in formula else _sizes(key, formula, None)
    return items


def size_pairs(agents: list[int | str], goods: list[int | str]) -> tuple[tuple[int, int], ...]:
    """The distinct pairs of agents and goods. One of the lists may hold formulas in the other."""
    if not any(isinstance(each, str) for each in agents):
        pairs = _pairs(agents, "goods", goods)
    elif not any(isinstance(each, str) for each in goods):
        pairs = (pair[::-1] for pair in _pairs(goods, "agents", agents))
    else:
        raise InputError("agents and goods depend on each other: give numbers for one of them")
    found: dict[tuple[int, int], None] = {}
    for pair in pairs:
        found[pair] = None
        if len(found) > MAX_CELLS:
            raise InputError(f"agents and goods make a sweep past the limit of {MAX_CELLS:,} cells")
    return tuple(found)


def _pairs(given: list[Any], key: str, dependent: list[int | str]) -> Iterator[tuple[int, int]]:
    """Each `given` size with each size that it leads to. `dependent` has the values of `key`."""
    for other in given:
        for item in dependent:
            for size in _sizes(key, item, other) if isinstance(item, str) else [item]:
                yield other, size


def _sizes(key: str, formula: str, other: int | None) -> range:
    """The one size that a formula gives, or the sizes of a `range()` of formulas."""
    tree = _parse(key, formula)
    context = f"{key}={formula}"
    if other is not None:
        context += f" at {_OTHER[key]}={other}"

    def whole(node: ast.expr) -> int:
        try:
            value = _value(node, key, other)
        except ArithmeticError:
            raise InputError(f"{context} divides by zero, or is far too large") from None
        if value.denominator != 1:
            raise InputError(f"{context} gives {value}, not a whole number. // rounds down")
        return int(value)

    match tree:
        case ast.Call(ast.Name("range"), [_, _] | [_, _, _] as arguments, []):
            start, stop = whole(arguments[0]), whole(arguments[1])
            step = whole(arguments[2]) if len(arguments) == 3 else 1
            sizes = range(start, stop, step) if step else range(0)
        case _:
            size = whole(tree)
            sizes = range(size, size + 1)
    if not sizes:
        raise InputError(f"{context} is empty; its stop is left out")
    least = min(sizes[0], sizes[-1])
    if least < 0:
        raise InputError(f"{context} gives {least}, which is below zero")
    if len(sizes) > MAX_CELLS:
        raise InputError(f"{context} has {len(sizes):,} values, past the limit of {MAX_CELLS:,}")
    return sizes


def _value(node: ast.expr, key: str, other: int | None) -> Fraction:
    """Evaluate a part of the formula for `key`, where the other size is `other`."""
    match node:
        case ast.Constant(number) if type(number) in (int, float) and str(number) != "inf":
            value = Fraction(str(number))
        case ast.Name(name) if name == _OTHER[key] and other is not None:
            value = Fraction(other)
        case ast.UnaryOp(ast.USub(), operand):
            value = -_value(operand, key, other)
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            first, second = _value(left, key, other), _value(right, key, other)
            if isinstance(sign, ast.Pow) and second not in range(_HIGHEST_POWER + 1):
                raise InputError(f"{key}: a power must be whole, from 0 to {_HIGHEST_POWER}")
            value = Fraction(_OPERATORS[type(sign)](first, second))
        case _:
            raise _unreadable(key, ast.unparse(node))
    if max(abs(value.numerator), value.denominator) > _LARGEST:
        raise OverflowError
    return value


def _parse(key: str, text: str) -> ast.expr:
    if len(text) > _LONGEST:
        raise InputError(f"the formula for {key} is longer than {_LONGEST} characters")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text, mode="eval").body
        ast.unparse(tree)  # which refuses a tree that is too deep to walk
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise _unreadable(key, text) from None
    return tree


def _unreadable(key: str, text: str) -> InputError:
    other = _OTHER[key]
    hint = ". In YAML, quote a range() that stands inside [] or {}" if "range(" in text else ""
    return InputError(
        f"cannot read {text!r} in {key}. A formula has numbers, {other}, + - * / // ** and "
        f"brackets, such as 2*{other}-1 or range({other},2*{other}){hint}"
    )
