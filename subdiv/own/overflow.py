"""A numba compiler under which a user's int64 arithmetic raises where it would wrap around.

Machine integers wrap in silence, and a wrapped product gives a wrong allocation that looks like any
other. So one pass is added to numba's, right after it has inferred types. The pass reads each
statement of numba's intermediate form. If the statement computes an int64 by an operation that can
overflow, it inserts a call to a check with the same operands::

    c = a * b      becomes      _check_product(a, b)
                                c = a * b

- A check of single numbers raises `ScalarOverflowError`. compiled_runner.py then runs that instance
  again on Python's integers, so its row is exact.
- A check of arrays raises a plain `OverflowError`, and the row is an error. A second run would not
  help: the user's own int64 arrays would wrap there too.

A check may raise when the result would just have fitted, but must never pass one that does not.
Sums and differences of whole arrays are not checked, nor are other types than int64.
docs/own-code.md tells users what is covered, so keep the two in step.

To cover another operation, write its check and enter it in `_OF_SCALARS` or `_OF_ARRAYS`. Enter its
other spellings in `_SYNONYMS`. If it wraps in plain Python too, add it to exact.py.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions, guard, replace_vars_stmt
from numba.core.typed_passes import NopythonTypeInference
from numba.extending import intrinsic, register_jitable

#: The first size that int64 cannot hold.
_LIMIT = 2.0**63
_COLLECTIONS = (types.Array, types.List, types.RangeType, types.UniTuple)
_CONVERSION_OVERFLOW = "a float is too large for 64 bits, or is no number, but goes into int64"
_ARRAY_OVERFLOW = "a product of an array is too large for 64 bits: multiply in a loop, or in floats"


class ScalarOverflowError(OverflowError):
    """A single number overflowed. The same code can go on with Python's integers."""


class OverflowChecking(CompilerBase):
    """numba's usual passes, and one that puts a check before each operation that could wrap."""

    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_InsertChecks, NopythonTypeInference)
        passes.finalize()
        return [passes]


class _Check(NamedTuple):
    """A call to insert before a statement."""

    function: Any
    operands: list[ir.Var]


@register_pass(mutates_CFG=False, analysis_only=False)
class _InsertChecks(FunctionPass):
    _name = "subdiv_overflow_checks"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        """`state.func_ir` holds the statements, and `state.typemap` each variable's type."""
        for block in state.func_ir.blocks.values():
            statements = block.body
            block.body = []
            for statement in statements:
                for check in _checks_for(state, statement):
                    operands = []
                    for operand in check.operands:
                        operands.append(_shield_from_fusion(state, block, statement, operand))
                    _append_call(state, block, check.function, operands, statement.loc)
                block.append(statement)
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        return True  # which tells numba that the code has changed


def _checks_for(state: Any, statement: Any) -> list[_Check]:
    """Return the checks that must run before a statement."""
    if isinstance(statement, ir.SetItem | ir.StaticSetItem):  # array[index] = value
        if _holds(state, statement.target) != types.int64:
            return []
        is_single = isinstance(state.typemap[statement.value.name], types.Float)
        return _conversion_checks(state, [statement.value], of_arrays=not is_single)
    if not isinstance(statement, ir.Assign) or not isinstance(statement.value, ir.Expr):
        return []

    operation, operands = _operation(state, statement.value)
    result = operands[0] if operation is np.ndarray.fill else statement.target
    if operation is None or _holds(state, result) != types.int64:
        return []
    of_arrays = any(
        isinstance(state.typemap[variable.name], types.Array) for variable in (result, *operands)
    )
    if operation in _CONVERSIONS:
        arguments = operands + [value for _, value in statement.value.kws]
        converted = arguments[_CONVERSIONS[operation] :]
        return _conversion_checks(state, converted, of_arrays=of_arrays)
    is_sequence = isinstance(state.typemap[result.name], types.List | types.BaseTuple)
    if is_sequence and operation is not divmod:  # `+` and `*` also join and repeat sequences
        return []
    return _arithmetic_checks(state, operation, operands, of_arrays=of_arrays)


def _conversion_checks(state: Any, converted: list[ir.Var], *, of_arrays: bool) -> list[_Check]:
    """Return a check for each of these variables that holds floats, which are to become int64."""
    check = _check_conversions if of_arrays else _check_conversion
    floats = [each for each in converted if isinstance(_holds(state, each), types.Float)]
    return [_Check(check, [variable]) for variable in floats]


def _arithmetic_checks(
    state: Any, operation: Any, operands: list[ir.Var], *, of_arrays: bool
) -> list[_Check]:
    """Return the check of an operation on integers, if it has one."""
    table = _OF_ARRAYS if of_arrays else _OF_SCALARS
    if operation not in table:
        return []
    check, count = table[operation]
    operands = operands[:count]  # any further one is an axis, or the array for the result
    least_count = 1 if operation in (sum, np.vander) else count  # whose second is optional
    if len(operands) < least_count:
        return []
    # A boolean can push a sum or a shift over the limit, but not a product or a power.
    counts_booleans = operation in (operator.add, operator.sub, operator.lshift)
    integers = (types.Integer, types.Boolean) if counts_booleans else types.Integer
    if all(isinstance(_holds(state, operand), integers) for operand in operands):
        return [_Check(check, operands)]
    return []


def _holds(state: Any, variable: ir.Var) -> Any:
    """Return the type of the numbers that a variable holds."""
    return _number_type(state.typemap[variable.name])


def _number_type(kind: Any) -> Any:
    """Return the type of a number, or of the numbers in an array or a collection."""
    if isinstance(kind, types.Optional):
        return _number_type(kind.type)
    if isinstance(kind, _COLLECTIONS):
        return _number_type(kind.dtype)
    if isinstance(kind, types.Tuple):
        members = set(map(_number_type, kind))
        if members and members <= {types.int64, types.float64}:
            return types.float64 if types.float64 in members else types.int64
    return types.unliteral(kind)


def _operation(state: Any, expression: ir.Expr) -> tuple[Any, list[ir.Var]]:
    """Return the operation that an expression carries out, or None, and its operands.

    ``a * b``, ``a *= b`` and ``np.multiply(a, b)`` all give `operator.mul`. The object of a method
    is the first operand.
    """
    if expression.op in ("binop", "inplace_binop"):
        function = expression.fn if expression.op == "binop" else expression.immutable_fn
        return function, [expression.lhs, expression.rhs]
    if expression.op == "unary":
        return expression.fn, [expression.value]
    if expression.op != "call" or expression.vararg:
        return None, []
    kind = state.typemap[expression.func.name]
    if isinstance(kind, types.NumberClass):
        return int, list(expression.args)
    if isinstance(kind, types.Function):
        return _SYNONYMS.get(kind.typing_key, kind.typing_key), list(expression.args)
    method = guard(state.func_ir.get_definition, expression.func)
    if isinstance(kind, types.BoundFunction) and getattr(method, "op", None) == "getattr":
        return _SYNONYMS.get(method.attr), [method.value, *expression.args]
    return None, []


def _shield_from_fusion(state: Any, block: ir.Block, statement: Any, operand: ir.Var) -> ir.Var:
    """Return a variable under which a check can read an operand.

    A later pass fuses ``(a + 1) * b`` into one loop, and the array ``a + 1`` then never exists.
    That pass does not look through an assignment, so a temporary array gets a second name here, and
    the statement is changed to use it.
    """
    if not operand.is_temp or not isinstance(state.typemap[operand.name], types.Array):
        return operand
    alias = block.scope.redefine("$operand", statement.loc)
    state.typemap[alias.name] = state.typemap[operand.name]
    block.append(ir.Assign(operand, alias, statement.loc))
    replace_vars_stmt(statement, {operand.name: alias})
    return alias


def _append_call(state: Any, block: ir.Block, check: Any, operands: list[ir.Var], at: Any) -> None:
    """Append ``check(*operands)`` to a block. Types are inferred by now, so it states its own."""
    function = block.scope.redefine("$check", at)
    result = block.scope.redefine("$checked", at)
    call = ir.Expr.call(function, operands, (), at)
    kind = state.typingctx.resolve_value_type(check)
    state.typemap[function.name] = kind
    given = tuple(types.unliteral(state.typemap[each.name]) for each in operands)
    state.calltypes[call] = state.typingctx.resolve_function_type(kind, given, {})
    state.typemap[result.name] = types.none
    block.append(ir.Assign(ir.Global("check", check, at), function, at))
    block.append(ir.Assign(call, result, at))


# The checks of single numbers.


def _by_processor(instruction: str) -> Any:
    """Make a check from an instruction of LLVM that reports overflow, at almost no cost."""

    def lower(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        overflowed = builder.extract_value(getattr(builder, instruction)(*operands), 1)
        with builder.if_then(overflowed, likely=False):
            context.call_conv.return_user_exc(builder, ScalarOverflowError, ())
        return context.get_dummy_value()

    return intrinsic(lambda typing, left, right: (types.none(types.int64, types.int64), lower))


_check_sum = _by_processor("sadd_with_overflow")
_check_difference = _by_processor("ssub_with_overflow")
_check_product = _by_processor("smul_with_overflow")


@register_jitable
def _check_square(number: int) -> None:
    _check_product(number, number)


@register_jitable
def _check_negation(number: int) -> None:
    _check_difference(0, number)


@register_jitable
def _check_quotient(dividend: int, divisor: int) -> None:
    if divisor == -1:  # only -2**63 // -1 overflows
        _check_difference(0, dividend)


@register_jitable
def _check_common_multiple(one: int, other: int) -> None:
    if one and other:
        _check_product(one // math.gcd(one, other), other)


@register_jitable
def _check_running_sums(numbers: Any, total: int = 0) -> None:
    for number in numbers:
        _check_sum(total, number)
        total += number


@register_jitable
def _check_conversion(number: float) -> None:
    if not -_LIMIT <= number < _LIMIT:
        raise ScalarOverflowError


@register_jitable
def _check_power(base: int, exponent: int) -> None:
    if abs(float(base)) ** float(exponent) >= _LIMIT:
        raise ScalarOverflowError


@register_jitable
def _check_shift(number: int, bits: int) -> None:
    if abs(1.0 * number) * 2.0 ** (1.0 * bits) >= _LIMIT:
        raise ScalarOverflowError


# The checks of arrays. They bound the results in floats, which cannot wrap around.


@register_jitable
def _check_conversions(numbers: Any) -> None:
    for number in np.asarray(numbers).flat:
        if not -_LIMIT <= number < _LIMIT:
            raise OverflowError(_CONVERSION_OVERFLOW)


@register_jitable
def _sizes(numbers: Any) -> tuple[float, float]:
    """Return the largest absolute value in an array or a number, and the sum of them all."""
    largest = 0.0
    total = 0.0
    for number in np.asarray(numbers).flat:
        size = abs(float(number))
        largest = max(largest, size)
        total += size
    return largest, total


@register_jitable
def _check_products(left: Any, right: Any) -> None:
    """Bound not only each product but their sum, which often follows and has no check."""
    largest_left, total_left = _sizes(left)
    largest_right, total_right = _sizes(right)
    if max(largest_left * total_right, total_left * largest_right) >= _LIMIT:
        raise OverflowError(_ARRAY_OVERFLOW)


@register_jitable
def _check_squares(numbers: Any) -> None:
    _check_powers(numbers, 2)


@register_jitable
def _check_shifts(numbers: Any, bits: Any) -> None:
    largest, _ = _sizes(numbers * 2.0 ** (1.0 * bits))
    if largest >= _LIMIT:
        raise OverflowError(_ARRAY_OVERFLOW)


@register_jitable
def _check_common_multiples(left: Any, right: Any) -> None:
    multiples = left // np.maximum(np.gcd(left, right), 1) * (1.0 * right)
    largest, _ = _sizes(multiples)
    if largest >= _LIMIT:
        raise OverflowError(_ARRAY_OVERFLOW)


@register_jitable
def _check_powers_up_to(bases: Any, count: Any = None) -> None:
    _check_powers(bases, (len(bases) if count is None else count) - 1)


@register_jitable
def _check_powers(bases: Any, exponents: Any) -> None:
    """Bound the sum of the powers, as `_check_products` does that of the products."""
    largest, total = _sizes(bases)
    highest_exponent, _ = _sizes(exponents)
    if total * largest ** (highest_exponent - 1) >= _LIMIT:
        raise OverflowError(_ARRAY_OVERFLOW)


@register_jitable
def _check_product_of_all(factors: np.ndarray) -> None:
    """Only the final product counts: a factor of 0 gives 0 even after a wrap."""
    product = 1.0
    for factor in factors.flat:
        product = product * abs(float(factor)) if factor else 0.0
    if product >= _LIMIT:
        raise OverflowError(_ARRAY_OVERFLOW)


@register_jitable
def _check_running_products(factors: np.ndarray) -> None:
    product = 1.0
    for factor in factors.flat:
        product *= abs(float(factor))
        if product >= _LIMIT:
            raise OverflowError(_ARRAY_OVERFLOW)


#: Functions, and methods by their names, with the operation that they stand for.
_SYNONYMS: dict[Any, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.floor_divide: operator.floordiv,
    np.left_shift: operator.lshift,
    **dict.fromkeys((np.negative, np.absolute, abs), operator.neg),
    **dict.fromkeys((np.multiply, np.outer, np.kron), operator.mul),
    **dict.fromkeys((np.convolve, np.correlate, np.cross), operator.mul),  # sums of products
    **dict.fromkeys((np.power, pow), operator.pow),
    **dict.fromkeys((np.prod, np.nanprod, "prod"), np.prod),
    **dict.fromkeys((np.cumprod, np.nancumprod, "cumprod"), np.cumprod),
    **dict.fromkeys((round, math.floor, math.ceil, math.trunc), int),
    **dict.fromkeys((np.asarray, np.round, np.around, "astype"), np.array),
    np.full_like: np.full,
    "fill": np.ndarray.fill,
}
#: What may turn floats into int64, with the position of the first operand that it converts.
_CONVERSIONS: dict[Any, int] = {int: 0, np.array: 0, np.full: 1, np.ndarray.fill: 1}
#: The check of each operation on single numbers, and its number of operands.
_OF_SCALARS: dict[Any, tuple[Any, int]] = {
    operator.add: (_check_sum, 2),
    operator.sub: (_check_difference, 2),
    operator.mul: (_check_product, 2),
    operator.floordiv: (_check_quotient, 2),
    divmod: (_check_quotient, 2),
    operator.neg: (_check_negation, 1),
    operator.pow: (_check_power, 2),
    operator.lshift: (_check_shift, 2),
    np.square: (_check_square, 1),
    np.lcm: (_check_common_multiple, 2),
    sum: (_check_running_sums, 2),
}
#: The same for operations in which an operand or the result is an array.
_OF_ARRAYS: dict[Any, tuple[Any, int]] = {
    operator.mul: (_check_products, 2),
    operator.pow: (_check_powers, 2),
    operator.lshift: (_check_shifts, 2),
    np.square: (_check_squares, 1),
    np.lcm: (_check_common_multiples, 2),
    np.vander: (_check_powers_up_to, 2),
    np.prod: (_check_product_of_all, 1),
    np.cumprod: (_check_running_products, 1),
}
