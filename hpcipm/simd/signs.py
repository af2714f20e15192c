"""Arithmetic in one form for a value and its negative, so that the compiler works out only one.

A flux seen from the other side of a face repeats nearly all of its operations with other signs.
Rounding is symmetric, so moving a sign outwards changes no value. It may change the sign of a
zero, and which operand a NaN passes to a minimum.
"""

import functools
from collections.abc import Hashable

from llvmlite import ir

from hpcipm.simd import instructions
from hpcipm.simd.instructions import Instruction


def _split(value: ir.Value) -> tuple[bool, ir.Value]:
    """Whether it is a negation, and of what."""
    is_negation = getattr(value, "opname", "") == "fneg"
    return is_negation, value.operands[0] if is_negation else value


def _signed(builder: ir.IRBuilder, flips: bool, value: ir.Value) -> ir.Value:
    if isinstance(value, ir.Constant) and flips:
        return instructions.constant(0.0 - value.constant[0].constant, value.type)
    is_negation, core = _split(value)
    return value if not flips else core if is_negation else builder.fneg(core)


def _product(instruction: Instruction, builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    (a_flips, a), (b_flips, b) = _split(a), _split(b)
    return _signed(builder, a_flips != b_flips, instruction(builder, a, b))


def _fma(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
    (a_flips, a), (b_flips, b) = _split(a), _split(b)
    flips = a_flips != b_flips
    return _signed(builder, flips, instructions.fma(builder, a, b, _signed(builder, flips, c)))


class Signs:
    """For one piece of traced code. A product that is added to something is fused."""

    def __init__(self) -> None:
        self._ranks: dict[int, tuple[ir.Value, int]] = {}
        self._formulas: dict[Hashable, int] = {}
        extreme = instructions.minimum, instructions.maximum
        #: What stands in for an instruction.
        self.forms: dict[Instruction, Instruction] = {
            ir.IRBuilder.fneg: lambda builder, x: _signed(builder, True, x),
            ir.IRBuilder.fmul: functools.partial(_product, ir.IRBuilder.fmul),
            ir.IRBuilder.fdiv: functools.partial(_product, ir.IRBuilder.fdiv),
            ir.IRBuilder.fadd: self._fused_sum,
            ir.IRBuilder.fsub: lambda builder, a, b: self._sum(
                builder, a, _signed(builder, True, b)
            ),
            instructions.fma: _fma,
            instructions.absolute: lambda builder, x: instructions.absolute(builder, _split(x)[1]),
            instructions.minimum: functools.partial(self._extreme, *extreme),
            instructions.maximum: functools.partial(self._extreme, *extreme[::-1]),
        }

    def _fused_sum(self, builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
        for (flips, product), other in ((_split(b), a), (_split(a), b)):
            if getattr(product, "opname", "") == "fmul":
                first, second = product.operands
                return _fma(builder, _signed(builder, flips, first), second, other)
        return self._sum(builder, a, b)

    def _sum(self, builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
        flips, a, b = self._ordered(builder, a, b)
        subtracts, b = _split(b)
        return _signed(builder, flips, builder.fsub(a, b) if subtracts else builder.fadd(a, b))

    def _extreme(
        self, own: Instruction, opposite: Instruction, builder: ir.IRBuilder, *pair: ir.Value
    ) -> ir.Value:
        flips, a, b = self._ordered(builder, *pair)
        return _signed(builder, flips, (opposite if flips else own)(builder, a, b))

    def _ordered(self, builder: ir.IRBuilder, *pair: ir.Value) -> tuple[bool, ir.Value, ir.Value]:
        """The sign of the first in rank, and both without that sign."""
        a, b = sorted(pair, key=lambda x: (isinstance(x, ir.Constant), self._rank(_split(x)[1])))
        flips, a = _split(a)
        return flips, a, _signed(builder, flips, b)

    def _rank(self, value: ir.Value) -> int:
        """It is the same for values that have the same formula."""
        if id(value) not in self._ranks:
            formula: Hashable = str(value) if isinstance(value, ir.Constant) else id(value)
            if getattr(value, "opname", "load") not in ("load", "phi", "extractvalue"):
                formula = value.opname, getattr(value, "op", ""), *map(self._rank, value.operands)
            self._ranks[id(value)] = value, self._formulas.setdefault(formula, len(self._formulas))
        return self._ranks[id(value)][1]
