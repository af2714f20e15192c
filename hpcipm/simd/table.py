"""Arrays as kernels see them: a pointer, with every axis but the first fixed at compile time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import DTypeLike

from hpcipm.simd.instructions import LANES
from hpcipm.simd.pack import Pack, TracedScalar

_CACHE_LINE = 64
_PREFETCH_LINES = 32  # a longer run is picked up by the hardware
_INDEX = ir.IntType(64)


class PackedArray(np.ndarray):
    """An array whose last `item_axes` axes, the lanes included, a kernel reads as one pack."""

    item_axes: int = 0
    fixed_length: bool = False

    def __array_finalize__(self, parent: Any) -> None:
        self.item_axes = getattr(parent, "item_axes", 0)


def aligned(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Any:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def packed(shape: tuple[int, ...], item: tuple[int, ...], dtype: DTypeLike = np.float64) -> Any:
    """A `shape` array of zero packs, each of shape `item`."""
    array = aligned((*shape, *item, LANES), dtype).view(PackedArray)
    array.item_axes = len(item) + 1
    return array


def scratch(length: int, item: tuple[int, ...], dtype: DTypeLike = np.float64) -> Any:
    """A row of packs whose length, too, is compiled in."""
    array = packed((length,), item, dtype)
    array.fixed_length = True
    return array


def as_packs(numbers: Any) -> Any:
    """A view of a flat array, eight numbers to a pack."""
    array = numbers.reshape(-1, LANES).view(PackedArray)
    array.item_axes = 1
    return array


@dataclass(frozen=True)
class TracedTable:
    """Indexing gives a smaller table, and at the end a pack or a number. Nothing is checked."""

    builder: ir.IRBuilder
    pointer: ir.Value
    element: ir.Type
    shape: tuple[int, ...]  # the first length is 0 where only the caller knows it
    item_axes: int

    def __len__(self) -> int:
        if not self.shape[0]:
            raise TypeError("the first axis of a kernel's argument has no fixed length")
        return self.shape[0]

    def __getitem__(self, index: Any) -> Any:
        part = self.at(index)
        if len(part.shape) > self.item_axes:
            return part
        if self.item_axes:
            return Pack(self.builder, part.load_vectors())
        value = self.builder.load(part.pointer)
        if isinstance(self.element, ir.IntType) and self.element != _INDEX:
            value = self.builder.sext(value, _INDEX)
        return TracedScalar(self.builder, value)

    def __setitem__(self, index: Any, value: Any) -> None:
        part = self.at(index)
        if isinstance(value, Pack):
            part.store_vectors(value.astype(ir.VectorType(self.element, LANES)).vectors)
        elif isinstance(self.element, ir.IntType):
            widen = value.value.type.width < self.element.width
            resize = self.builder.zext if widen else self.builder.trunc
            self.builder.store(resize(value.value, self.element), part.pointer)
        else:
            self.builder.store(value.value, part.pointer)

    def at(self, index: Any) -> TracedTable:
        """The part at `index`, still in memory."""
        indices = index if isinstance(index, tuple) else (index,)
        pointer = self.pointer
        for axis, position in enumerate(indices):
            offset = position * math.prod(self.shape[axis + 1 :])
            step = offset.value if isinstance(offset, TracedScalar) else _INDEX(int(offset))
            pointer = self.builder.gep(pointer, [step])
        return replace(self, pointer=pointer, shape=self.shape[len(indices) :])

    def prefetch(self, turn: Any = 0, turns: int = 1) -> None:
        """Ask for one of `turns` shares of this part. That is harmless beyond the array's end."""
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        prefetch = self.builder.module.declare_intrinsic("llvm.prefetch", [byte], signature)
        size = math.prod(self.shape) * (4 if self.element == ir.FloatType() else 8)
        lines = min(-(-size // (_CACHE_LINE * turns)), _PREFETCH_LINES)
        start = self.builder.bitcast(self.pointer, byte)
        memory = TracedTable(self.builder, start, byte.pointee, (turns, lines, _CACHE_LINE), 0)
        for line in range(lines):
            self.builder.call(
                prefetch, [memory.at((turn, line)).pointer, word(0), word(3), word(1)]
            )

    def load_vectors(self) -> Any:
        """One vector for each run along the last axis."""
        vectors = np.empty(self.shape[:-1], object)
        for index in np.ndindex(vectors.shape):
            vectors[index] = self.builder.load(self._vector_pointer(index), align=4)
        return vectors

    def store_vectors(self, vectors: Any) -> None:
        for index in np.ndindex(self.shape[:-1]):
            self.builder.store(vectors[index], self._vector_pointer(index), align=4)

    def _vector_pointer(self, index: tuple[int, ...]) -> ir.Value:
        kind = ir.VectorType(self.element, self.shape[-1])
        return self.builder.bitcast(self.at(index).pointer, kind.as_pointer())
