"""LLVM instructions on one vector.

No fast-math flag is ever set, so the compiler fuses nothing by itself. Traced code therefore gives
the same bits in every kernel and in every lane, which makes results independent of the ranks.
"""

import math
from collections.abc import Callable, Sequence

from llvmlite import ir
from numba.core import cgutils

LANES = 8
DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
SINGLES = ir.VectorType(ir.FloatType(), LANES)
MASK = ir.VectorType(ir.IntType(1), LANES)

Instruction = Callable[..., ir.Value]


def constant(value: float, kind: ir.VectorType = DOUBLES) -> ir.Value:
    return ir.Constant(kind, [ir.Constant(kind.element, value)] * LANES)


def shuffle(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, lanes: Sequence[int]) -> ir.Value:
    choice = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
    return builder.shuffle_vector(a, b, choice)


def join(builder: ir.IRBuilder, *parts: ir.Value) -> ir.Value:
    """One, two, four or eight short vectors, end to end."""
    if len(parts) == 1:
        return parts[0]
    low, high = join(builder, *parts[: len(parts) // 2]), join(builder, *parts[len(parts) // 2 :])
    return shuffle(builder, low, high, range(2 * low.type.count))


def splat(builder: ir.IRBuilder, scalar: ir.Value, count: int = LANES) -> ir.Value:
    empty = ir.Constant(ir.VectorType(scalar.type, count), ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return shuffle(builder, first, first, [0] * count)


def convert(builder: ir.IRBuilder, value: ir.Value, kind: ir.VectorType) -> ir.Value:
    if value.type == kind:
        return value
    if kind == MASK:
        return builder.fcmp_unordered("!=", convert(builder, value, DOUBLES), constant(0.0))
    if value.type == MASK:
        return builder.uitofp(value, kind)
    if isinstance(value.type.element, ir.IntType):
        return builder.sitofp(value, kind)
    return builder.fpext(value, kind) if kind == DOUBLES else builder.fptrunc(value, kind)


def _intrinsic(name: str) -> Instruction:
    def call(builder: ir.IRBuilder, *values: ir.Value) -> ir.Value:
        kind = values[0].type
        symbol = f"llvm.{name}.v{LANES}f{64 if kind == DOUBLES else 32}"
        signature = ir.FunctionType(kind, [kind] * len(values))
        function = cgutils.get_or_insert_function(builder.module, signature, symbol)
        return builder.call(function, values)

    return call


sqrt = _intrinsic("sqrt")
absolute = _intrinsic("fabs")
copysign = _intrinsic("copysign")
floor = _intrinsic("floor")
fma = _intrinsic("fmuladd")


def comparison(sign: str) -> Instruction:
    if sign == "!=":  # as in numpy, NaN differs from everything
        return lambda builder, a, b: builder.fcmp_unordered(sign, a, b)
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def minimum(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    """Gives `b` if either is NaN, as the hardware does."""
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def maximum(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    """Gives `b` if either is NaN, as the hardware does."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def sign(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    nonzero = builder.fcmp_ordered("!=", x, constant(0.0, x.type))
    unit = copysign(builder, constant(1.0, x.type), x)
    return builder.select(nonzero, unit, absolute(builder, x))


def is_finite(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    return builder.fcmp_ordered("<", absolute(builder, x), constant(math.inf, x.type))
