"""Explicit SIMD for numba: eight-lane values, arrays of fixed shape, and a compile cache.

numba compiles the loops and branches of a kernel. Straight-line code is *traced*: plain
numpy-style Python runs once on symbolic packs and leaves vector instructions behind.
"""

from typing import TYPE_CHECKING, TypeAlias

from hpcipm.arrays import Floats
from hpcipm.simd import functions, ufuncs  # noqa: F401  (they teach numpy's names to the packs)
from hpcipm.simd.bridge import fused, traced
from hpcipm.simd.compiler import Kernel
from hpcipm.simd.helpers import inlined, outlined
from hpcipm.simd.instructions import LANES
from hpcipm.simd.pack import TracedPack
from hpcipm.simd.storage import Table, aligned, as_packs, packed, scratch

if TYPE_CHECKING:
    #: Floats whose last axis is the lanes. A pack of truth values is annotated as a `Mask`.
    Pack: TypeAlias = Floats
else:
    Pack = TracedPack

__all__ = [
    "LANES",
    "Kernel",
    "Pack",
    "Table",
    "aligned",
    "as_packs",
    "fused",
    "inlined",
    "outlined",
    "packed",
    "scratch",
    "traced",
]
