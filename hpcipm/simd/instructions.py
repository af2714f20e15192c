"""LLVM instructions on one vector.

No fast-math flag is ever set, and only `fma` fuses. An expression therefore gives the same
bits in every kernel and in every lane, which is what makes results independent of the ranks.
"""

import math
from collections.abc import Callable, Sequence

from llvmlite import ir
from numba.core import cgutils

LANES = 8
DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
SINGLES = ir.VectorType(ir.FloatType(), LANES)
MASK = ir.VectorType(ir.IntType(1), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)

_LN2_HIGH = 0.6931471803691238  # its low bits are zero, so a multiple of it is exact
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD

Instruction = Callable[..., ir.Value]


def constant(value: float, kind: ir.VectorType = DOUBLES) -> ir.Value:
    return ir.Constant(kind, [ir.Constant(kind.element, value)] * LANES)


def shuffle(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, lanes: Sequence[int]) -> ir.Value:
    choice = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
    return builder.shuffle_vector(a, b, choice)


def splat(builder: ir.IRBuilder, scalar: ir.Value, count: int = LANES) -> ir.Value:
    empty = ir.Constant(ir.VectorType(scalar.type, count), ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return shuffle(builder, first, first, [0] * count)


def convert(builder: ir.IRBuilder, value: ir.Value, kind: ir.VectorType) -> ir.Value:
    if value.type == kind:
        return value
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


def _polynomial(builder: ir.IRBuilder, x: ir.Value, coefficients: Sequence[float]) -> ir.Value:
    """Horner's rule on the even and the odd terms apart, which halves the latency."""
    square = builder.fmul(x, x)
    halves = []
    for terms in (coefficients[0::2], coefficients[1::2]):
        total = constant(terms[-1])
        for term in terms[-2::-1]:
            total = fma(builder, total, square, constant(term))
        halves.append(total)
    return fma(builder, halves[1], x, halves[0])


def exp(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """exp(x) = 2^k exp(r) with |r| <= ln(2)/2. Saturates instead of overflowing."""
    x = minimum(builder, constant(709.0), maximum(builder, constant(-708.0), x))
    shifted = fma(builder, x, constant(1 / math.log(2)), constant(_ROUNDER))
    k = builder.fsub(shifted, constant(_ROUNDER))
    r = fma(builder, k, constant(-_LN2_LOW), fma(builder, k, constant(-_LN2_HIGH), x))
    series = _polynomial(builder, r, [1 / math.factorial(n) for n in range(13)])
    biased = builder.add(builder.bitcast(shifted, _BITS), constant(1023, _BITS))
    return builder.fmul(series, builder.bitcast(builder.shl(biased, constant(52, _BITS)), DOUBLES))


def log(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """ln(2^k m) = k ln(2) + 2 artanh((m - 1)/(m + 1)) with m near 1. NaN unless x > 0."""
    bits = builder.bitcast(x, _BITS)
    power = builder.ashr(builder.sub(bits, constant(_SQRT_HALF_BITS, _BITS)), constant(52, _BITS))
    m = builder.bitcast(builder.sub(bits, builder.shl(power, constant(52, _BITS))), DOUBLES)
    k = builder.sitofp(power, DOUBLES)
    s = builder.fdiv(builder.fsub(m, constant(1.0)), builder.fadd(m, constant(1.0)))
    series = _polynomial(builder, builder.fmul(s, s), [2 / (2 * n + 1) for n in range(11)])
    small = fma(builder, s, series, builder.fmul(k, constant(_LN2_LOW)))
    value = fma(builder, k, constant(_LN2_HIGH), small)
    return builder.select(builder.fcmp_ordered(">", x, constant(0.0)), value, constant(math.nan))
