"""Teaches Numba double-double numbers, built on error-free sums and fused multiply-adds.

A number is high + low with |low| at most half a unit in the last place of high. Each operation has a
relative error of a few units of 2**-106. Nothing here may be compiled with fastmath.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

from quadgrg.arithmetic.kernels import square_root

DOUBLE = ir.DoubleType()
PAIR = ir.LiteralStructType([DOUBLE, DOUBLE])


class DoubleDoubleType(types.Type):
    def __init__(self) -> None:
        super().__init__("double_double")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        from numba.core.typeconv import Conversion

        # A float does not convert: one that strays into a kernel is a compile error.
        return Conversion.safe if isinstance(other, types.Integer) else None


double_double = DoubleDoubleType()


@register_model(DoubleDoubleType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, PAIR)


@dataclass
class Double:
    """A double in the code being generated; its operators emit instructions."""

    builder: Any
    value: Any

    def __add__(self, other: Double) -> Double:
        return Double(self.builder, self.builder.fadd(self.value, other.value))

    def __sub__(self, other: Double) -> Double:
        return Double(self.builder, self.builder.fsub(self.value, other.value))

    def __mul__(self, other: Double) -> Double:
        return Double(self.builder, self.builder.fmul(self.value, other.value))

    def __truediv__(self, other: Double) -> Double:
        return Double(self.builder, self.builder.fdiv(self.value, other.value))

    def __neg__(self) -> Double:
        return Double(self.builder, self.builder.fneg(self.value))

    def constant(self, value: float) -> Double:
        return Double(self.builder, DOUBLE(value))

    def call(self, name: str, *others: Double) -> Double:
        values = [self.value, *(other.value for other in others)]
        prototype = ir.FunctionType(DOUBLE, [DOUBLE] * len(values))
        function = self.builder.module.declare_intrinsic(f"llvm.{name}", [DOUBLE], prototype)
        return Double(self.builder, self.builder.call(function, values))

    def compare(self, relation: str, other: Double) -> Any:
        return self.builder.fcmp_ordered(relation, self.value, other.value)


Pair = tuple[Double, Double]


def _two_sum(a: Double, b: Double) -> Pair:
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


def _renormalise(large: Double, small: Double) -> Pair:
    total = large + small
    return total, small - (total - large)


def _add(a: Pair, b: Pair) -> Pair:
    high, high_error = _two_sum(a[0], b[0])
    low, low_error = _two_sum(a[1], b[1])
    high, error = _renormalise(high, high_error + low)
    return _renormalise(high, error + low_error)


def _negate(a: Pair) -> Pair:
    return -a[0], -a[1]


def _subtract(a: Pair, b: Pair) -> Pair:
    return _add(a, _negate(b))


def _multiply(a: Pair, b: Pair) -> Pair:
    high = a[0] * b[0]
    cross = a[1].call("fma", b[0], a[0].call("fma", b[1], a[1] * b[1]))
    return _renormalise(high, a[0].call("fma", b[0], -high) + cross)


def _divide(a: Pair, b: Pair) -> Pair:
    quotient = a[0] / b[0]
    product = _multiply(b, (quotient, quotient.constant(0)))
    return _renormalise(quotient, ((a[0] - product[0]) + (a[1] - product[1])) / b[0])


def _square_root(a: Pair) -> Pair:
    root = a[0].call("sqrt")
    remainder = (-root).call("fma", root, a[0]) + a[1]
    return _select(root.compare("==", root.constant(0)), a, _renormalise(root, remainder / (root + root)))


def _select(condition: Any, a: Pair, b: Pair) -> Pair:
    builder = a[0].builder
    high, low = (
        Double(builder, builder.select(condition, x.value, y.value)) for x, y in zip(a, b, strict=True)
    )
    return high, low


def _absolute(a: Pair) -> Pair:
    return _select(a[0].compare("<", a[0].constant(0)), _negate(a), a)


def _relation(relation: str) -> Callable[[Pair, Pair], Any]:
    def compare(a: Pair, b: Pair) -> Any:
        tie = a[0].compare("==", b[0])
        return a[0].builder.select(tie, a[1].compare(relation, b[1]), a[0].compare(relation, b[0]))

    return compare


_OPERATIONS: dict[Any, Callable[..., Pair]] = {
    **dict.fromkeys([operator.add, operator.iadd], _add),
    **dict.fromkeys([operator.sub, operator.isub], _subtract),
    **dict.fromkeys([operator.mul, operator.imul], _multiply),
    **dict.fromkeys([operator.truediv, operator.itruediv], _divide),
    min: lambda a, b: _select(_relation("<")(b, a), b, a),
    max: lambda a, b: _select(_relation(">")(b, a), b, a),
}
_UNARY_OPERATIONS = {operator.neg: _negate, abs: _absolute, square_root: _square_root}
_RELATIONS = {
    operator.lt: _relation("<"),
    operator.le: _relation("<="),
    operator.gt: _relation(">"),
    operator.ge: _relation(">="),
    operator.eq: _relation("=="),
    operator.ne: lambda a, b: a[0].builder.not_(_relation("==")(a, b)),
}


def _unpack(context: Any, builder: Any, numba_type: Any, value: Any) -> Pair:
    if numba_type == double_double:
        return Double(builder, builder.extract_value(value, 0)), Double(
            builder, builder.extract_value(value, 1)
        )
    high = Double(builder, context.cast(builder, value, numba_type, types.float64))
    return high, high.constant(0)


def _pack(pair: Pair) -> Any:
    builder = pair[0].builder
    return builder.insert_value(builder.insert_value(PAIR(ir.Undefined), pair[0].value, 0), pair[1].value, 1)


@lower_cast(types.Integer, DoubleDoubleType)
@lower_cast(types.IntegerLiteral, DoubleDoubleType)
def _from_integer(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return _pack(_unpack(context, builder, source, value))


def _define(function: Any, operation: Callable[..., Any], arity: int, result: Any) -> None:
    def result_type(*operands: Any) -> Any:
        allowed = all(operand == double_double or isinstance(operand, types.Integer) for operand in operands)
        return result if allowed and double_double in operands else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = zip(signature.args, values, strict=True)
        outcome = operation(*(_unpack(context, builder, *operand) for operand in operands))
        return _pack(outcome) if result == double_double else outcome

    if arity == 1:
        type_callable(function)(lambda context: lambda a: result_type(a))
        lower_builtin(function, DoubleDoubleType)(generate)
        return
    type_callable(function)(lambda context: lambda a, b: result_type(a, b))
    lower_builtin(function, DoubleDoubleType, DoubleDoubleType)(generate)
    lower_builtin(function, DoubleDoubleType, types.Integer)(generate)
    lower_builtin(function, types.Integer, DoubleDoubleType)(generate)


for _function, _operation in _OPERATIONS.items():
    _define(_function, _operation, 2, double_double)
for _function, _operation in _UNARY_OPERATIONS.items():
    _define(_function, _operation, 1, double_double)
for _function, _operation in _RELATIONS.items():
    _define(_function, _operation, 2, types.boolean)
