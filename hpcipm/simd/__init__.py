"""Explicit SIMD for numba: eight-lane values, arrays of fixed shape, and a compile cache.

numba compiles the loops and branches of a kernel. Straight-line code is *traced*: plain
numpy-style Python runs once on symbolic `Pack`s and leaves vector instructions behind.
"""

from hpcipm.simd.bridge import traced
from hpcipm.simd.compiler import Kernel, inlined, outlined
from hpcipm.simd.pack import LANES, Pack, Scalar
from hpcipm.simd.table import Table, aligned, as_packs, packed, scratch

__all__ = [
    "LANES",
    "Kernel",
    "Pack",
    "Scalar",
    "Table",
    "aligned",
    "as_packs",
    "inlined",
    "outlined",
    "packed",
    "scratch",
    "traced",
]
