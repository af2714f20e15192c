"""numpy's elementwise functions on packs and run-time numbers.

They do what numpy does, in both precisions, but for these differences, which buy speed:

- `minimum` and `maximum` give their second operand if either is NaN, as the hardware does. So
  `min` and `max` over an axis pass on a NaN only from the last component.
- A lone number takes the precision of the pack beside it, even numpy's own float64.
- `exp` saturates: its argument is held to [-708, 709], or in single precision to [-87, 88].
- In single precision, a positive constant that would underflow is 1e-18.
- Division of a pack by a number multiplies by the reciprocal, which may change the last bit.
- A power is a product if its exponent is a number within 5e-15 of 1/2, 1, 3/2, ..., 6. Any other
  is exp(y ln x), with a relative error of about |y ln x| roundings, and is 0 or infinity where
  `exp` would saturate.
- Where numpy would make an array of integers, as from `2 * mask`, the result holds doubles.
"""

import functools
from collections.abc import Callable

import numpy as np
from llvmlite import ir

from hpcipm.simd import elementary, instructions
from hpcipm.simd.instructions import DOUBLES, MASK, Instruction
from hpcipm.simd.pack import (
    IMPLEMENTATIONS,
    Symbolic,
    TracedPack,
    TracedScalar,
    apply,
    builder_of,
    common_kind,
    emit,
    is_number,
    lift,
)

_INDEX = ir.IntType(64)
_ARITHMETIC: dict[np.ufunc, Instruction] = {
    np.add: ir.IRBuilder.fadd,
    np.subtract: ir.IRBuilder.fsub,
    np.multiply: ir.IRBuilder.fmul,
    np.divide: ir.IRBuilder.fdiv,
    np.negative: ir.IRBuilder.fneg,
    np.positive: lambda builder, x: x,
    np.square: lambda builder, x: builder.fmul(x, x),
    np.absolute: instructions.absolute,
    np.sign: instructions.sign,
    np.copysign: instructions.copysign,
    np.floor: instructions.floor,
    np.sqrt: instructions.sqrt,
    np.exp: elementary.exp,
    np.log: elementary.log,
    np.power: elementary.power,
    np.minimum: instructions.minimum,
    np.maximum: instructions.maximum,
}
_TESTS: dict[np.ufunc, Instruction] = {
    np.less: instructions.comparison("<"),
    np.less_equal: instructions.comparison("<="),
    np.greater: instructions.comparison(">"),
    np.greater_equal: instructions.comparison(">="),
    np.equal: instructions.comparison("=="),
    np.not_equal: instructions.comparison("!="),
    np.isnan: lambda builder, x: builder.fcmp_unordered("!=", x, x),
    np.isfinite: instructions.is_finite,
}
_LOGIC: dict[tuple[np.ufunc, np.ufunc], Instruction] = {
    (np.logical_and, np.bitwise_and): ir.IRBuilder.and_,
    (np.logical_or, np.bitwise_or): ir.IRBuilder.or_,
    (np.logical_xor, np.bitwise_xor): ir.IRBuilder.xor,
    (np.logical_not, np.invert): ir.IRBuilder.not_,
}
_ON_INDICES: dict[np.ufunc, Instruction] = {
    np.add: ir.IRBuilder.add,
    np.subtract: ir.IRBuilder.sub,
    np.multiply: ir.IRBuilder.mul,
    np.negative: ir.IRBuilder.neg,
    np.right_shift: ir.IRBuilder.ashr,
    np.bitwise_and: ir.IRBuilder.and_,
}


def _is_index(operand: object) -> bool:
    if isinstance(operand, TracedScalar):
        return operand.value.type == _INDEX
    return isinstance(operand, int | np.integer)


def _arithmetic(ufunc: np.ufunc, *operands: object) -> Symbolic:
    if ufunc in _ON_INDICES and all(map(_is_index, operands)):
        builder = builder_of(*operands)
        values = (x.value if isinstance(x, TracedScalar) else _INDEX(x) for x in operands)
        return TracedScalar(builder, _ON_INDICES[ufunc](builder, *values))
    if ufunc not in _ARITHMETIC:
        raise TypeError(f"np.{ufunc.__name__} is traced only for indices.")
    kind = common_kind(*operands)
    if kind == MASK:
        raise TypeError(f"np.{ufunc.__name__} is not traced for masks. Use &, |, ~ or astype.")
    return apply(_ARITHMETIC[ufunc], kind, *operands)


def _test(instruction: Instruction, *operands: object) -> Symbolic:
    kind = common_kind(*operands)
    return apply(instruction, DOUBLES if kind == MASK else kind, *operands)


def _bitwise(ufunc: np.ufunc, instruction: Instruction, *operands: object) -> Symbolic:
    if ufunc in _ON_INDICES and all(map(_is_index, operands)):
        return _arithmetic(ufunc, *operands)
    if common_kind(*operands) != MASK:
        raise TypeError(f"np.{ufunc.__name__} is traced only for masks. Compare first.")
    return apply(instruction, MASK, *operands)


def _divide(dividend: object, divisor: float) -> Symbolic:
    if not isinstance(dividend, TracedPack) or not is_number(divisor):
        return _arithmetic(np.divide, dividend, divisor)
    with np.errstate(divide="ignore"):
        return dividend * np.divide(1.0, divisor)


def _power(base: object, exponent: object) -> Symbolic:
    """Half-integer powers, such as 1/(gamma - 1) of common gases, need no logarithm."""
    kind = common_kind(base, exponent)
    if kind == MASK or not is_number(exponent):
        return _arithmetic(np.power, base, exponent)
    builder = builder_of(base, exponent)
    if isinstance(exponent, TracedScalar):
        number = TracedPack(builder, lift(builder, exponent, DOUBLES)).lane(0).value
    else:
        number = float(np.asarray(exponent))
    raised = functools.partial(elementary.uniform_power, exponent=number)
    result = emit(builder, raised, lift(builder, base, kind))
    return result.lane(0) if is_number(base) else result


def _implementations() -> dict[np.ufunc, Callable[..., Symbolic]]:
    table: dict[np.ufunc, Callable[..., Symbolic]] = {}
    for ufunc in (*_ARITHMETIC, *_ON_INDICES):
        table[ufunc] = functools.partial(_arithmetic, ufunc)
    for ufunc, instruction in _TESTS.items():
        table[ufunc] = functools.partial(_test, instruction)
    for (logical, bitwise), instruction in _LOGIC.items():
        table[logical] = functools.partial(apply, instruction, MASK)
        table[bitwise] = functools.partial(_bitwise, bitwise, instruction)
    return table | {np.divide: _divide, np.power: _power}


IMPLEMENTATIONS.update(_implementations().items())
