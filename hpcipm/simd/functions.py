"""numpy's functions of whole arrays, on packs. Each takes just the arguments that it honours."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from numpy.typing import DTypeLike

from hpcipm.simd.instructions import LANES, MASK
from hpcipm.simd.pack import (
    IMPLEMENTATIONS,
    Symbolic,
    TracedPack,
    Vectors,
    builder_of,
    common_kind,
    emit,
    is_number,
    kind_of,
    lift,
    symbolic,
)


def _checked_axis(name: str, axis: int | None, axes: int) -> int:
    if not isinstance(axis, int | np.integer) or not 0 <= axis < axes:
        raise TypeError(
            f"np.{name} cannot be traced with axis={axis}. Give one axis, counted from the left. "
            f"There are {axes} before the lanes."
        )
    return axis


def _where(condition: object, x: object, y: object, /) -> Symbolic:
    builder, kind = builder_of(condition, x, y), common_kind(x, y)
    choices = (lift(builder, choice, kind) for choice in (x, y))
    result = emit(builder, ir.IRBuilder.select, lift(builder, condition, MASK), *choices)
    return result.lane(0) if all(map(is_number, (condition, x, y))) else result


def _clip(a: Symbolic, a_min: Symbolic | None, a_max: Symbolic | None) -> Symbolic:
    """A NaN in `a` stays, and one in a bound is ignored."""
    raised = a if a_min is None else np.maximum(a_min, a)
    return raised if a_max is None else np.minimum(a_max, raised)


def _joining(join: Callable[..., Vectors], new_axes: int) -> Callable[..., TracedPack]:
    def joined(arrays: Sequence[object], axis: int = 0) -> TracedPack:
        if not all(isinstance(array, TracedPack) for array in arrays):
            raise TypeError(
                f"np.{join.__name__} needs arrays of one shape. Make a number into one with "
                "np.full_like."
            )
        builder, kind = builder_of(*arrays), common_kind(*arrays)
        parts = [lift(builder, array, kind) for array in arrays]
        axis = _checked_axis(join.__name__, axis, parts[0].ndim + new_axes)
        return TracedPack(builder, join(parts, axis))

    return joined


def _reduction(name: str, ufunc: np.ufunc, dtype: DTypeLike = None) -> Callable[..., TracedPack]:
    """Components are taken in their order, and truth values as `dtype`."""

    def reduced(a: TracedPack, axis: int | None = None, *, keepdims: bool = False) -> TracedPack:
        axis = _checked_axis(name, axis, len(symbolic(a).shape))
        if not a.shape[axis]:
            raise TypeError(f"np.{name} cannot be traced over an empty axis.")
        a = a.astype(dtype if dtype is bool or (dtype and a.kind == MASK) else a.kind)
        total = functools.reduce(ufunc, TracedPack(a.builder, np.moveaxis(a.vectors, axis, 0)))
        return total[(slice(None),) * axis + (None,)] if keepdims else total

    return reduced


def _full_like(a: TracedPack, fill_value: object, dtype: DTypeLike = None) -> TracedPack:
    kind = symbolic(a).kind if dtype is None else kind_of(dtype)
    vectors = np.broadcast_to(lift(a.builder, fill_value, kind), a.shape)
    return TracedPack(a.builder, vectors.copy())


def _broadcast_to(array: TracedPack, shape: Sequence[int]) -> TracedPack:
    """`shape` ends as the array's own `shape` does, without the lanes."""
    if len(shape) and shape[-1] == LANES and symbolic(array).shape[-1:] != (LANES,):
        raise TypeError("np.broadcast_to takes a shape without the lanes, like (2, *a.shape).")
    return TracedPack(array.builder, np.broadcast_to(symbolic(array).vectors, shape))


def _swapaxes(a: TracedPack, axis1: int, axis2: int) -> TracedPack:
    axes = (_checked_axis("swapaxes", axis, len(symbolic(a).shape)) for axis in (axis1, axis2))
    return TracedPack(a.builder, a.vectors.swapaxes(*axes))


IMPLEMENTATIONS.update(
    {
        np.where: _where,
        np.clip: _clip,
        np.stack: _joining(np.stack, 1),
        np.concatenate: _joining(np.concatenate, 0),
        np.sum: _reduction("sum", np.add, float),
        np.prod: _reduction("prod", np.multiply, float),
        np.max: _reduction("max", np.maximum),
        np.min: _reduction("min", np.minimum),
        np.all: _reduction("all", np.logical_and, bool),
        np.any: _reduction("any", np.logical_or, bool),
        np.full_like: _full_like,
        np.zeros_like: lambda a, dtype=None: _full_like(a, 0, dtype),
        np.ones_like: lambda a, dtype=None: _full_like(a, 1, dtype),
        np.copy: lambda a: _full_like(a, a),
        np.broadcast_to: _broadcast_to,
        np.swapaxes: _swapaxes,
    }
)
