"""Small operations on packs that numpy has no word for, or that numba needs a name for."""

import numpy as np

from hpcipm.arrays import Mask
from hpcipm.simd import LANES, Pack, instructions, traced
from hpcipm.simd.pack import TracedPack, apply, builder_of, common_kind, lift, symbolic


@traced
def fma(a: Pack | float, b: Pack | float, c: Pack) -> Pack:
    """a b + c in one rounding, where it is traced."""
    if isinstance(c, np.ndarray):
        return a * b + c
    return apply(instructions.fma, common_kind(a, b, c), a, b, c)


@traced
def where(mask: Mask, chosen: Pack | float, other: Pack | float) -> Pack:
    return np.where(mask, chosen, other)


@traced
def minimum(a: Pack | float, b: Pack | float) -> Pack:
    """Gives `b` if either is NaN."""
    return np.minimum(a, b)


@traced
def maximum(a: Pack | float, b: Pack | float) -> Pack:
    """Gives `b` if either is NaN."""
    return np.maximum(a, b)


@traced
def exp(x: Pack) -> Pack:
    """Saturates at exp(-708) and exp(709)."""
    return np.exp(x)


@traced
def filled(value: float) -> Pack:
    """A run-time number in all lanes, in double precision."""
    builder = builder_of(value)
    return TracedPack(builder, lift(builder, value, instructions.DOUBLES))


@traced
def zeros_like(pack: Pack) -> Pack:
    return np.zeros_like(pack)


@traced
def rounding(pack: Pack) -> float:
    """The distance from 1 to the next number in its precision."""
    return float(np.finfo(pack.dtype).eps)


@traced
def like(pack: Pack, model: Pack) -> Pack:
    """In the precision of `model`."""
    return pack.astype(model.dtype)


@traced
def in_double(pack: Pack) -> Pack:
    return pack.astype(np.float64)


@traced
def in_single(pack: Pack) -> Pack:
    return pack.astype(np.float32)


@traced
def dot(a: Pack, b: Pack) -> Pack:
    """Σ a[k] b[k] over the first axis."""
    total = a[0] * b[0]
    for k in range(1, len(a)):
        total = fma(a[k], b[k], total)
    return total


@traced
def largest_component(pack: Pack) -> Pack:
    return np.abs(pack).max(axis=0)


@traced
def any_lane(mask: Mask) -> bool:
    return symbolic(mask).any_lane()


def group_maxima(pack: Pack, width: int) -> Pack:
    """In each lane, the maximum over its group of `width` adjacent lanes."""
    distance = 1
    while distance < width:
        pack = maximum(pack, symbolic(pack).permuted([lane ^ distance for lane in range(LANES)]))
        distance *= 2
    return pack


@traced
def largest_lane(pack: Pack) -> float:
    return symbolic(group_maxima(pack, LANES)).lane(0)
