"""A numba compiler under which a user's int64 arithmetic raises where it would wrap around."""

import math
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numba import types
from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions, guard, replace_vars_stmt
from numba.core.typed_passes import NopythonTypeInference
from numba.extending import intrinsic, register_jitable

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


@register_pass(mutates_CFG=False, analysis_only=False)
class _InsertChecks(FunctionPass):
    _name = "subdiv_overflow_checks"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            statements, block.body = block.body, []
            for statement in statements:
                for check, operands in list(_checks_for(state, statement)):
                    kept = [_kept(state, block, statement, each) for each in operands]
                    _append_call(state, block, check, kept, statement.loc)
                block.append(statement)
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        return True


def _checks_for(state: Any, statement: Any) -> Iterator[tuple[Any, list[ir.Var]]]:
    """The checks that a statement needs, each with its arguments."""

    def kind(variable: ir.Var) -> Any:
        return _number_type(state.typemap[variable.name])

    if isinstance(statement, ir.SetItem | ir.StaticSetItem):
        if kind(statement.target) == types.int64 and isinstance(kind(statement.value), types.Float):
            is_single = isinstance(state.typemap[statement.value.name], types.Float)
            yield _check_conversion if is_single else _check_conversions, [statement.value]
        return
    if not isinstance(statement, ir.Assign) or not isinstance(statement.value, ir.Expr):
        return
    operation, operands = _operation(state, statement.value)
    result = operands[0] if operation is np.ndarray.fill else statement.target
    if operation is None or kind(result) != types.int64:
        return
    has_arrays = any(isinstance(state.typemap[v.name], types.Array) for v in (result, *operands))
    if operation in _CONVERSIONS:
        check = _check_conversions if has_arrays else _check_conversion
        given = (operands + list(dict(statement.value.kws).values()))[_CONVERSIONS[operation] :]
        yield from ((check, [each]) for each in given if isinstance(kind(each), types.Float))
    elif found := (_OF_ARRAYS if has_arrays else _OF_SCALARS).get(operation):
        is_sequence = isinstance(state.typemap[result.name], types.List | types.BaseTuple)
        if is_sequence and operation is not divmod:  # `+` and `*` also join and repeat these
            return
        check, count = found
        operands = operands[:count]  # any further one is an axis, or the array for the result
        is_complete = len(operands) == count or (operands and operation in (sum, np.vander))
        # With a flag for a factor, no product can overflow.
        takes_flags = operation in (operator.add, operator.sub, operator.lshift)
        whole = (types.Integer, types.Boolean) if takes_flags else types.Integer
        if is_complete and all(isinstance(kind(each), whole) for each in operands):
            yield check, operands


def _number_type(kind: Any) -> Any:
    """The type of a number, or of the numbers in an array or a collection."""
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
    """One name for an operator, its in-place form, and NumPy's function or method for it."""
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


def _kept(state: Any, block: ir.Block, statement: Any, operand: ir.Var) -> ir.Var:
    """A later pass fuses `(a + 1) * b` into one loop, and would leave a check no array to read.

    It does not look through an assignment, so the statement takes the array by a second name.
    """
    if not operand.is_temp or not isinstance(state.typemap[operand.name], types.Array):
        return operand
    alias = block.scope.redefine("$operand", statement.loc)
    state.typemap[alias.name] = state.typemap[operand.name]
    block.append(ir.Assign(operand, alias, statement.loc))
    replace_vars_stmt(statement, {operand.name: alias})
    return alias


def _append_call(state: Any, block: ir.Block, check: Any, operands: list[ir.Var], at: Any) -> None:
    """Types are inferred by now, so the new variables need theirs stated."""
    function, result = (block.scope.redefine(name, at) for name in ("$check", "$checked"))
    call = ir.Expr.call(function, operands, (), at)
    kind = state.typemap[function.name] = state.typingctx.resolve_value_type(check)
    given = tuple(types.unliteral(state.typemap[each.name]) for each in operands)
    state.calltypes[call] = state.typingctx.resolve_function_type(kind, given, {})
    state.typemap[result.name] = types.none
    block.append(ir.Assign(ir.Global("check", check, at), function, at))
    block.append(ir.Assign(call, result, at))


def _by_processor(instruction: str) -> Any:
    """A check by the processor's overflow flag, which costs next to nothing."""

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
    if divisor == -1:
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
def _check_conversions(numbers: Any) -> None:
    for number in np.asarray(numbers).flat:
        if not -_LIMIT <= number < _LIMIT:
            raise OverflowError(_CONVERSION_OVERFLOW)


@register_jitable
def _check_power(base: int, exponent: int) -> None:
    if abs(float(base)) ** float(exponent) >= _LIMIT:
        raise ScalarOverflowError


@register_jitable
def _check_shift(number: int, bits: int) -> None:
    if abs(1.0 * number) * 2.0 ** (1.0 * bits) >= _LIMIT:
        raise ScalarOverflowError


@register_jitable
def _sizes(numbers: Any) -> tuple[float, float]:
    """The largest absolute value in an array or a number, and the sum of them."""
    largest = total = 0.0
    for number in np.asarray(numbers).flat:
        largest, total = max(largest, abs(float(number))), total + abs(float(number))
    return largest, total


@register_jitable
def _check_products(left: Any, right: Any) -> None:
    """With room for their sum, which often follows."""
    one, other = _sizes(left), _sizes(right)
    if max(one[0] * other[1], one[1] * other[0]) >= _LIMIT:
        raise OverflowError(_ARRAY_OVERFLOW)


@register_jitable
def _check_squares(numbers: Any) -> None:
    _check_powers(numbers, 2)


@register_jitable
def _check_shifts(numbers: Any, bits: Any) -> None:
    if _sizes(numbers * 2.0 ** (1.0 * bits))[0] >= _LIMIT:
        raise OverflowError(_ARRAY_OVERFLOW)


@register_jitable
def _check_common_multiples(left: Any, right: Any) -> None:
    multiples = left // np.maximum(np.gcd(left, right), 1) * (1.0 * right)
    if _sizes(multiples)[0] >= _LIMIT:
        raise OverflowError(_ARRAY_OVERFLOW)


@register_jitable
def _check_powers_up_to(bases: Any, count: Any = None) -> None:
    _check_powers(bases, (len(bases) if count is None else count) - 1)


@register_jitable
def _check_powers(bases: Any, exponents: Any) -> None:
    largest, total = _sizes(bases)
    if total * largest ** (_sizes(exponents)[0] - 1) >= _LIMIT:
        raise OverflowError(_ARRAY_OVERFLOW)


@register_jitable
def _check_product_of_all(factors: np.ndarray) -> None:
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
#: The check of each operation, and its number of operands.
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
#: These do not go on uncompiled, where the user's own int64 arrays would wrap in silence.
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
