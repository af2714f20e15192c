"""Small operations on packs that numpy has no word for, or that numba needs a name for."""

from typing import Any

import numpy as np
from llvmlite import ir

from hpcipm.simd import LANES, Pack, Scalar, TracedScalar, instructions, traced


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
    bits = mask.builder.bitcast(mask.vectors.item(), ir.IntType(LANES))
    return TracedScalar(mask.builder, mask.builder.icmp_unsigned("!=", bits, bits.type(0)))


def group_maxima(pack: Any, width: int) -> Any:
    """In each lane, the maximum over its group of `width` adjacent lanes."""
    distance = 1
    while distance < width:
        vector = pack.vectors.item()
        partners = [lane ^ distance for lane in range(LANES)]
        swapped = instructions.shuffle(pack.builder, vector, vector, partners)
        pack = maximum(pack, Pack(pack.builder, swapped))
        distance *= 2
    return pack


def lane_of(pack: Pack, lane: int) -> Scalar:
    value = pack.builder.extract_element(pack.vectors.item(), ir.IntType(32)(lane))
    return TracedScalar(pack.builder, value)


@traced
def largest_lane(pack: Pack) -> Scalar:
    return lane_of(group_maxima(pack, LANES), 0)
