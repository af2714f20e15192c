"""Arrays as kernels see them: a pointer, with every axis but the first fixed at compile time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target

from hpcipm.simd.instructions import LANES
from hpcipm.simd.pack import Symbolic, TracedPack, TracedScalar, Vectors, is_number, lift
from hpcipm.simd.storage import CACHE_LINE, Table

#: The name of a function that is traced only for its types, and never run.
SCRAP = "scrap"
_PREFETCH_LINES = 32  # a longer run is picked up by the hardware
_INDEX = ir.IntType(64)
_BYTES = {ir.HalfType(): 2, ir.FloatType(): 4, ir.DoubleType(): 8, ir.IntType(32): 4}

Index = int | tuple[int, ...]


class Bounds(NamedTuple):
    """What a table carries in the checked mode.

    A wrong index is only noted, and raises once the part is read or written. A part that is
    formed only to be prefetched may therefore lie beyond the array's end.
    """

    length: ir.Value  # of the first axis
    violated: ir.Value  # whether an index on the way to this part was out of bounds


@dataclass(frozen=True)
class TracedTable:
    """Indexing gives a smaller table, and at the end a copy of a pack or a number."""

    builder: ir.IRBuilder
    pointer: ir.Value
    element: ir.Type
    shape: tuple[int, ...]  # the first length is 0 where only the caller knows it
    item_axes: int
    bounds: Bounds | None = None

    def __len__(self) -> int:
        if not self.shape[0]:
            raise TypeError("The first axis of a kernel's argument has no fixed length.")
        return self.shape[0]

    def __getitem__(self, index: Index) -> TracedTable | Symbolic:
        part = self.at(index)
        if len(part.shape) > self.item_axes:
            return part
        if self.item_axes:
            return TracedPack(self.builder, part.load_vectors())
        part._guard("reads")
        value = self.builder.load(part.pointer)
        if isinstance(self.element, ir.IntType) and self.element != _INDEX:
            value = self.builder.sext(value, _INDEX)
        return TracedScalar(self.builder, value)

    def __setitem__(self, index: Index, value: Symbolic | float) -> None:
        part, builder = self.at(index), self.builder
        if isinstance(self.element, ir.IntType):
            number = self._integer(value)
        else:
            vectors = lift(builder, value, ir.VectorType(self.element, LANES))
            if part.shape or not is_number(value):
                return part.store_vectors(vectors)
            number = TracedPack(builder, vectors).lane(0).value
        if part.shape:
            raise TypeError(f"One integer cannot be stored in a part of shape {part.shape}.")
        part._guard("writes")
        builder.store(number, part.pointer)

    def at(self, index: Index) -> TracedTable:
        """The part at `index`, still in memory."""
        indices = index if isinstance(index, tuple) else (index,)
        if len(indices) > len(self.shape) - bool(self.item_axes):
            raise IndexError(f"{len(indices)} indices are too many for the table {self.shape}.")
        builder, pointer, bounds = self.builder, self.pointer, self.bounds
        for axis, position in enumerate(map(self._position, indices)):
            rest = self.shape[axis + 1 :]
            pointer = _advanced(builder, pointer, position, math.prod(rest))
            if bounds:  # without a sign, a negative index is a huge one
                outside = builder.icmp_unsigned(">=", position, bounds.length)
                bounds = Bounds(_INDEX((*rest, 0)[0]), builder.or_(bounds.violated, outside))
        return replace(self, pointer=pointer, shape=self.shape[len(indices) :], bounds=bounds)

    def prefetch(self, turn: int = 0, turns: int = 1) -> None:
        """Ask for one of `turns` shares of this part. That is harmless beyond the array's end."""
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        prefetch = self.builder.module.declare_intrinsic("llvm.prefetch", [byte], signature)
        size = math.prod(self.shape) * _BYTES.get(self.element, 8)
        lines = min(-(-size // (CACHE_LINE * turns)), _PREFETCH_LINES)
        start = self.builder.bitcast(self.pointer, byte)
        memory = TracedTable(self.builder, start, byte.pointee, (turns, lines, CACHE_LINE), 0)
        for line in range(lines):
            self.builder.call(
                prefetch, [memory.at((turn, line)).pointer, word(0), word(2), word(1)]
            )

    def load_vectors(self) -> Vectors:
        """One vector for each run along the last axis. Half precision is read as single."""
        self._guard("reads")
        vectors = np.empty(self.shape[:-1], object)
        for index in np.ndindex(vectors.shape):
            vector = self.builder.load(self._vector_pointer(index), align=self._alignment)
            is_half = self.element == ir.HalfType()
            vectors[index] = self._as(vector, ir.FloatType()) if is_half else vector
        return vectors

    def store_vectors(self, vectors: Vectors) -> None:
        """They must have this part's shape, or be one vector for all of it.

        They are rounded to the table's precision.
        """
        width = vectors.item(0).type.count
        if self.shape[-1:] != (width,) or vectors.shape not in ((), self.shape[:-1]):
            raise TypeError(
                f"Values of shape {(*vectors.shape, width)} cannot be stored in a part of shape "
                f"{self.shape}."
            )
        self._guard("writes")
        vectors = np.broadcast_to(vectors, self.shape[:-1])
        for index in np.ndindex(vectors.shape):
            vector = self._as(vectors[index], self.element)
            self.builder.store(vector, self._vector_pointer(index), align=self._alignment)

    @property
    def _alignment(self) -> int:
        return min(_BYTES.get(self.element, 4), 4)

    def _as(self, vector: ir.Value, element: ir.Type) -> ir.Value:
        if (own := vector.type.element) == element:
            return vector
        convert = self.builder.fpext if _BYTES[own] < _BYTES[element] else self.builder.fptrunc
        return convert(vector, ir.VectorType(element, vector.type.count))

    def _vector_pointer(self, index: tuple[int, ...]) -> ir.Value:
        kind = ir.VectorType(self.element, self.shape[-1])
        return self.builder.bitcast(replace(self, bounds=None).at(index).pointer, kind.as_pointer())

    def _position(self, index: object) -> ir.Value:
        if isinstance(index, TracedScalar) and index.value.type == _INDEX:
            return index.value
        if isinstance(index, int | np.integer) and index >= 0:
            return _INDEX(int(index))
        raise IndexError(f"A table takes only integers from 0 up as indices, not {index!r}.")

    def _integer(self, value: object) -> ir.Value:
        if isinstance(value, int):
            return self.element(int(value))
        if not isinstance(value, TracedScalar) or not isinstance(value.value.type, ir.IntType):
            raise TypeError(
                "Only an integer or a truth value can be stored in a table of integers."
            )
        widen = value.value.type.width < self.element.width
        return (self.builder.zext if widen else self.builder.trunc)(value.value, self.element)

    def _guard(self, verb: str) -> None:
        builder = self.builder
        if self.bounds and builder.function.name != SCRAP:
            function = builder.module.name.partition("$")[0]
            message = f"{function} {verb} an item of shape {self.shape} out of its table's bounds."
            with cgutils.if_unlikely(builder, self.bounds.violated):
                cpu_target.target_context.call_conv.return_user_exc(builder, IndexError, (message,))


def _advanced(builder: ir.IRBuilder, pointer: ir.Value, steps: ir.Value, stride: int) -> ir.Value:
    """Most indices are constants. Instructions for them would be much of what is compiled."""
    if not isinstance(steps, ir.Constant):
        return builder.gep(pointer, [builder.mul(steps, _INDEX(stride))])
    return builder.gep(pointer, [_INDEX(steps.constant * stride)]) if steps.constant else pointer


def in_memory(table: Table) -> TracedTable:
    """For the few operations on a table's memory that exist only inside a kernel."""
    if not isinstance(table, TracedTable):
        raise TypeError(f"This needs a table inside a kernel, not a {type(table).__name__}.")
    return table
