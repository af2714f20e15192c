"""A symbolic array of eight-lane vectors that numpy code can be run on."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.lib.mixins import NDArrayOperatorsMixin

from hpcipm.simd import instructions
from hpcipm.simd.instructions import DOUBLES, LANES, MASK, SINGLES, Instruction

__all__ = ["LANES", "Pack", "TracedScalar"]

_UFUNCS: dict[np.ufunc, Instruction] = {
    np.add: ir.IRBuilder.fadd,
    np.subtract: ir.IRBuilder.fsub,
    np.multiply: ir.IRBuilder.fmul,
    np.divide: ir.IRBuilder.fdiv,
    np.negative: ir.IRBuilder.fneg,
    np.bitwise_and: ir.IRBuilder.and_,
    np.bitwise_or: ir.IRBuilder.or_,
    np.invert: ir.IRBuilder.not_,
    np.absolute: instructions.absolute,
    np.sqrt: instructions.sqrt,
    np.exp: instructions.exp,
    np.log: instructions.log,
    np.minimum: instructions.minimum,
    np.maximum: instructions.maximum,
    np.less: instructions.comparison("<"),
    np.less_equal: instructions.comparison("<="),
    np.greater: instructions.comparison(">"),
    np.greater_equal: instructions.comparison(">="),
    np.equal: instructions.comparison("=="),
    np.not_equal: instructions.comparison("!="),
}


@dataclass(frozen=True)
class TracedScalar:
    """One run-time number. Integers can form indices; beside a pack, a float fills its lanes."""

    builder: ir.IRBuilder
    value: ir.Value

    def __add__(self, other: Any) -> Any:
        return self._index(ir.IRBuilder.add, other)

    def __mul__(self, other: Any) -> Any:
        return self._index(ir.IRBuilder.mul, other)

    def __rshift__(self, other: Any) -> Any:
        return self._index(ir.IRBuilder.ashr, other)

    def _index(self, instruction: Instruction, other: Any) -> Any:
        if isinstance(other, Pack):
            return NotImplemented
        operand = other.value if isinstance(other, TracedScalar) else self.value.type(other)
        return TracedScalar(self.builder, instruction(self.builder, self.value, operand))


class Pack(NDArrayOperatorsMixin):
    """Acts as a numpy array whose last axis, the lanes, is hidden. Operations emit code.

    Where single and double precision meet, the operation is done in single.
    """

    def __init__(self, builder: ir.IRBuilder, vectors: Any) -> None:
        self.builder = builder
        self.vectors = np.array(vectors, dtype=object)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.vectors.shape

    @property
    def kind(self) -> ir.VectorType:
        return self.vectors.flat[0].type

    def __len__(self) -> int:
        return len(self.vectors)

    def __getitem__(self, index: Any) -> Any:
        return Pack(self.builder, self.vectors[index])

    def __iter__(self) -> Iterator[Any]:
        return (self[row] for row in range(len(self)))

    def __bool__(self) -> bool:
        raise TypeError("lanes cannot branch: use np.where")

    def map(self, instruction: Instruction, *operands: Any) -> Pack:
        """Emit `instruction` for each element of the operands, broadcast together."""
        kinds = [operand.kind for operand in operands if isinstance(operand, Pack)]
        kind = next((k for k in (SINGLES, DOUBLES) if k in kinds), MASK)
        return self._emit(instruction, *(self._lift(operand, kind) for operand in operands))

    def astype(self, kind: ir.VectorType) -> Pack:
        return self._emit(functools.partial(instructions.convert, kind=kind), self.vectors)

    def sum(self, axis: int) -> Any:
        return self._fold(np.add, axis)

    def max(self, axis: int) -> Any:
        return self._fold(np.maximum, axis)

    def min(self, axis: int) -> Any:
        return self._fold(np.minimum, axis)

    def all(self, axis: int) -> Any:
        return self._fold(np.bitwise_and, axis)

    def any(self, axis: int) -> Any:
        return self._fold(np.bitwise_or, axis)

    def lane(self, lane: int) -> TracedScalar:
        value = self.builder.extract_element(self.vectors.item(), ir.IntType(32)(lane))
        return TracedScalar(self.builder, value)

    def any_lane(self) -> TracedScalar:
        bits = self.builder.bitcast(self.vectors.item(), ir.IntType(LANES))
        return TracedScalar(self.builder, self.builder.icmp_unsigned("!=", bits, bits.type(0)))

    def permuted(self, lanes: Sequence[int]) -> Pack:
        shuffle = functools.partial(instructions.shuffle, lanes=lanes)
        return self._emit(shuffle, self.vectors, self.vectors)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **_: Any) -> Any:
        if ufunc is np.power:
            return self._power(operands[1])
        if ufunc is np.divide and isinstance(operands[1], int | float):
            return self * (1 / operands[1])
        return self.map(_UFUNCS[ufunc], *operands)

    def __array_function__(self, function: Callable[..., Any], _: Any, args: Any, __: Any) -> Any:
        if function is np.where:
            mask, *choices = args
            kinds = [choice.kind for choice in choices if isinstance(choice, Pack)]
            kind = kinds[0] if kinds else DOUBLES
            lifted = (self._lift(choice, kind) for choice in choices)
            return self._emit(ir.IRBuilder.select, mask.vectors, *lifted)
        if function is np.stack:
            rows: Sequence[Any] = args[0]
            return Pack(self.builder, np.stack([self._lift(row, self.kind) for row in rows]))
        if function is np.zeros_like:
            return Pack(self.builder, np.broadcast_to(self._lift(0, self.kind), self.shape))
        return NotImplemented

    def _emit(self, instruction: Instruction, *operands: Any) -> Pack:
        emit = np.frompyfunc(functools.partial(instruction, self.builder), len(operands), 1)
        return Pack(self.builder, emit(*operands))

    def _lift(self, operand: Any, kind: ir.VectorType) -> Any:
        if isinstance(operand, TracedScalar):
            operand = Pack(self.builder, instructions.splat(self.builder, operand.value))
        if isinstance(operand, Pack):
            return operand.astype(kind).vectors
        number = int(operand) if kind == MASK else float(operand)
        return np.array(instructions.constant(number, kind), dtype=object)

    def _fold(self, ufunc: np.ufunc, axis: int) -> Any:
        return functools.reduce(ufunc, Pack(self.builder, np.moveaxis(self.vectors, axis, 0)))

    def _power(self, exponent: float) -> Any:
        """Half-integer powers, such as 1/(gamma - 1) of common gases, need no logarithm."""
        halves = round(2 * exponent)
        if not 0 < halves <= 12 or abs(halves - 2 * exponent) > 1e-14:
            return np.exp(exponent * np.log(self))
        factors: list[Any] = [self] * (halves // 2) + [np.sqrt(self)] * (halves % 2)
        return functools.reduce(np.multiply, factors)
