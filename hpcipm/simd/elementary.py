"""exp, log and powers of one vector. In single precision, all but exp go through double."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

from llvmlite import ir

from hpcipm.simd.instructions import (
    DOUBLES,
    LANES,
    SINGLES,
    Instruction,
    absolute,
    constant,
    convert,
    copysign,
    floor,
    fma,
    maximum,
    minimum,
    splat,
    sqrt,
)

_BITS = ir.VectorType(ir.IntType(64), LANES)
_LN2_HIGH = 0.6931471803691238  # its low bits are zero, so a multiple of it is exact
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_LOWEST, _HIGHEST = -708.0, 709.0  # the arguments between which exp is a normal number
_MOST_HALVES = 12  # in an exponent that is worked out as a product
_NEARLY_WHOLE = 1e-14  # 2 / (1.4 - 1) is not quite 5


class _Format(NamedTuple):
    """What exp must know of a precision."""

    bits: ir.VectorType
    digits: int
    bias: int
    lowest: float
    highest: float
    ln2: tuple[float, float]
    terms: int


_WORDS = ir.VectorType(ir.IntType(32), LANES)
_FORMATS = {
    DOUBLES: _Format(_BITS, 52, 1023, _LOWEST, _HIGHEST, (_LN2_HIGH, _LN2_LOW), 13),
    SINGLES: _Format(_WORDS, 23, 127, -87.0, 88.0, (0.693359375, -2.1219444e-4), 8),
}


def _in_double(instruction: Instruction) -> Instruction:
    @functools.wraps(instruction)
    def widened(builder: ir.IRBuilder, *values: ir.Value) -> ir.Value:
        result = instruction(builder, *(convert(builder, value, DOUBLES) for value in values))
        return convert(builder, result, values[0].type)

    return widened


def _holds(builder: ir.IRBuilder, x: ir.Value, sign: str, number: float) -> ir.Value:
    return builder.fcmp_ordered(sign, x, constant(number))


def _polynomial(builder: ir.IRBuilder, x: ir.Value, coefficients: Sequence[float]) -> ir.Value:
    """Horner's rule on the even and the odd terms apart, which halves the latency."""
    square = builder.fmul(x, x)
    halves = []
    for terms in (coefficients[0::2], coefficients[1::2]):
        total = constant(terms[-1], x.type)
        for term in terms[-2::-1]:
            total = fma(builder, total, square, constant(term, x.type))
        halves.append(total)
    return fma(builder, halves[1], x, halves[0])


def exp(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """exp(x) = 2^k exp(r) with |r| <= ln(2)/2. Saturates instead of overflowing."""
    own, number = _FORMATS[x.type], functools.partial(constant, kind=x.type)
    x = minimum(builder, number(own.highest), maximum(builder, number(own.lowest), x))
    rounder = number(1.5 * 2.0**own.digits)
    shifted = fma(builder, x, number(1 / math.log(2)), rounder)
    k = builder.fsub(shifted, rounder)
    r = fma(builder, k, number(-own.ln2[1]), fma(builder, k, number(-own.ln2[0]), x))
    series = _polynomial(builder, r, [1 / math.factorial(n) for n in range(own.terms)])
    biased = builder.add(builder.bitcast(shifted, own.bits), constant(own.bias, own.bits))
    scale = builder.shl(biased, constant(own.digits, own.bits))
    return builder.fmul(series, builder.bitcast(scale, x.type))


@_in_double
def log(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """ln(2^k m) = k ln(2) + 2 artanh((m - 1)/(m + 1)) with m near 1."""
    subnormal = _holds(builder, x, "<", 2.0**-1022)
    bits = builder.bitcast(builder.select(subnormal, builder.fmul(x, constant(2.0**52)), x), _BITS)
    shift = builder.ashr(builder.sub(bits, constant(_SQRT_HALF_BITS, _BITS)), constant(52, _BITS))
    m = builder.bitcast(builder.sub(bits, builder.shl(shift, constant(52, _BITS))), DOUBLES)
    scaled_by = builder.select(subnormal, constant(52.0), constant(0.0))
    k = builder.fsub(builder.sitofp(shift, DOUBLES), scaled_by)
    s = builder.fdiv(builder.fsub(m, constant(1.0)), builder.fadd(m, constant(1.0)))
    series = _polynomial(builder, builder.fmul(s, s), [2 / (2 * n + 1) for n in range(11)])
    small = fma(builder, s, series, builder.fmul(k, constant(_LN2_LOW)))
    value = fma(builder, k, constant(_LN2_HIGH), small)
    value = builder.select(_holds(builder, x, "<", math.inf), value, x)
    edge = builder.select(_holds(builder, x, "==", 0.0), constant(-math.inf), constant(math.nan))
    return builder.select(_holds(builder, x, ">", 0.0), value, edge)


@_in_double
def power(builder: ir.IRBuilder, x: ir.Value, y: ir.Value) -> ir.Value:
    """exp(y ln |x|), with the special cases of C's pow."""
    size = absolute(builder, x)
    product = builder.fmul(y, log(builder, size))
    value = builder.select(
        _holds(builder, product, "<", _LOWEST), constant(0.0), exp(builder, product)
    )
    value = builder.select(_holds(builder, product, ">", _HIGHEST), constant(math.inf), value)
    half = builder.fmul(y, constant(0.5))
    whole, even = (builder.fcmp_ordered("==", floor(builder, z), z) for z in (y, half))
    is_one = builder.or_(_holds(builder, y, "==", 0.0), _holds(builder, size, "==", 1.0))
    value = builder.select(is_one, constant(1.0), value)
    value = builder.select(builder.xor(whole, even), copysign(builder, value, x), value)
    negative = builder.and_(_holds(builder, x, "<", 0.0), _holds(builder, x, ">", -math.inf))
    return builder.select(builder.and_(negative, builder.not_(whole)), constant(math.nan), value)


def uniform_power(builder: ir.IRBuilder, x: ir.Value, exponent: float | ir.Value) -> ir.Value:
    """x to one exponent for all lanes, with the same bits whether that is constant or not."""
    if not isinstance(exponent, float):
        return _branching_power(builder, x, exponent)
    halves = round(2 * exponent) if math.isfinite(exponent) else 0
    if not 0 < halves <= _MOST_HALVES or abs(halves - 2 * exponent) > _NEARLY_WHOLE:
        return power(builder, x, convert(builder, constant(exponent), x.type))
    return _product(builder, x, sqrt(builder, x), halves)


def _product(builder: ir.IRBuilder, x: ir.Value, root: ir.Value, halves: int) -> ir.Value:
    return functools.reduce(builder.fmul, [x] * (halves // 2) + [root] * (halves % 2))


def _branching_power(builder: ir.IRBuilder, x: ir.Value, exponent: ir.Value) -> ir.Value:
    """A switch on the number of halves, which is the same at each call and so is predicted."""
    double, count = exponent.type, ir.IntType(32)
    twice = builder.fadd(exponent, exponent)
    nearest = builder.fsub(builder.fadd(twice, double(_ROUNDER)), double(_ROUNDER))
    miss = builder.fsub(nearest, twice)
    tests = [(">=", miss, -_NEARLY_WHOLE), ("<=", miss, _NEARLY_WHOLE)]
    tests += [(">", nearest, 0), ("<=", nearest, _MOST_HALVES)]
    is_product = functools.reduce(
        builder.and_, [builder.fcmp_ordered(sign, a, double(float(b))) for sign, a, b in tests]
    )
    halves = builder.fptosi(builder.select(is_product, nearest, double(0.0)), count)

    root = sqrt(builder, x)  # outside the switch, the caller's own root can share it
    blocks = [builder.append_basic_block() for _ in range(_MOST_HALVES + 1)]
    end, switch, values = builder.append_basic_block(), builder.switch(halves, blocks[0]), []
    for case, block in enumerate(blocks):
        builder.position_at_end(block)
        if case:
            switch.add_case(count(case), block)
            values.append(_product(builder, x, root, case))
        else:
            values.append(power(builder, x, convert(builder, splat(builder, exponent), x.type)))
        builder.branch(end)
    builder.position_at_end(end)
    result = builder.phi(x.type)
    for value, block in zip(values, blocks, strict=True):
        result.add_incoming(value, block)
    return result
