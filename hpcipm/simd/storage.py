"""The numpy arrays that are handed to kernels."""

import contextlib
import ctypes
import gc
import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from hpcipm.arrays import Floats
from hpcipm.simd.instructions import LANES

CACHE_LINE = 64
_WORTH_COLLECTING = 1 << 25  # bytes. A collection takes about a tenth of a second

_allocated = 0  # since the last collection


class Table(Protocol):
    """A contiguous numpy array outside a kernel, and a `TracedTable` inside.

    An item is a smaller table, a pack or a number, depending on how many indices are given.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, index: Any, /) -> Any: ...

    def __setitem__(self, index: Any, value: Any, /) -> None: ...


class PackedArray(np.ndarray):
    """An array whose last `item_axes` axes, the lanes included, a kernel reads as one pack."""

    item_axes: int = 0
    fixed_length: bool = False

    def __array_finalize__(self, parent: object) -> None:
        self.item_axes = getattr(parent, "item_axes", 0)


def aligned(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    global _allocated
    size = math.prod(shape) * np.dtype(dtype).itemsize
    _allocated += size
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def packed(
    shape: tuple[int, ...], item: tuple[int, ...], dtype: DTypeLike = np.float64
) -> PackedArray:
    """A `shape` array of zero packs, each of shape `item`: in all, (*shape, *item, lanes)."""
    array = aligned((*shape, *item, LANES), dtype).view(PackedArray)
    array.item_axes = len(item) + 1
    return array


def scratch(length: int, item: tuple[int, ...], dtype: DTypeLike = np.float64) -> PackedArray:
    """A row of packs whose length, too, is compiled in."""
    array = packed((length,), item, dtype)
    array.fixed_length = True
    return array


def as_packs(numbers: Floats) -> PackedArray:
    """A view of a flat array, eight numbers to a pack."""
    array = numbers.reshape(-1, LANES).view(PackedArray)
    array.item_axes = 1
    return array


def collect_old_arrays() -> None:
    """A solver's parts refer to each other, and Python's collector cannot see their size."""
    global _allocated
    if _allocated >= _WORTH_COLLECTING:
        _allocated = 0
        gc.collect()


def release_freed_memory() -> None:
    """glibc keeps freed arrays of up to 32 MB, which larger ones cannot reuse."""
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
