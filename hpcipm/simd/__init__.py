"""Explicit SIMD for numba: eight-lane values, arrays of fixed shape, and a compile cache.

numba compiles the loops and branches of a kernel. Straight-line code is *traced*: plain
numpy-style Python runs once on symbolic `Pack`s and leaves vector instructions behind.
"""

from typing import Any

from hpcipm.simd.bridge import traced
from hpcipm.simd.compiler import Kernel, inlined, outlined
from hpcipm.simd.pack import LANES, Pack
from hpcipm.simd.table import aligned, as_packs, packed, scratch

#: A Python number in a kernel's loops, and a `TracedScalar` in the code that they call.
Scalar = Any
#: A numpy array outside a kernel, and a `TracedTable` inside.
Table = Any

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
