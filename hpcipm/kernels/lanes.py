"""Small operations on packs that numpy has no word for, or that numba needs a name for."""

from typing import Any

import numpy as np

from hpcipm.simd import LANES, Pack, Scalar, instructions, traced


@traced
def fma(a: Any, b: Any, c: Pack) -> Pack:
    """a b + c in one rounding."""
    return c.map(instructions.fma, a, b, c)


@traced
def where(mask: Any, chosen: Any, other: Any) -> Any:
    return np.where(mask, chosen, other)


@traced
def minimum(a: Any, b: Any) -> Any:
    return np.minimum(a, b)


@traced
def maximum(a: Any, b: Any) -> Any:
    return np.maximum(a, b)


@traced
def exp(x: Any) -> Any:
    return np.exp(x)


@traced
def filled(value: Scalar) -> Pack:
    return Pack(value.builder, instructions.splat(value.builder, value.value))


@traced
def zeros_like(pack: Any) -> Any:
    return np.zeros_like(pack)


@traced
def in_double(pack: Pack) -> Pack:
    return pack.astype(instructions.DOUBLES)


@traced
def dot(a: Any, b: Any) -> Any:
    total = a[0] * b[0]
    for k in range(1, len(a)):
        total = fma(a[k], b[k], total)
    return total


@traced
def largest_component(pack: Any) -> Any:
    return np.abs(pack).max(axis=0)


@traced
def any_lane(mask: Pack) -> Scalar:
    return mask.any_lane()


def group_maxima(pack: Any, width: int) -> Any:
    """In each lane, the maximum over its group of `width` adjacent lanes."""
    distance = 1
    while distance < width:
        pack = maximum(pack, pack.permuted([lane ^ distance for lane in range(LANES)]))
        distance *= 2
    return pack


@traced
def largest_lane(pack: Pack) -> Scalar:
    return group_maxima(pack, LANES).lane(0)
