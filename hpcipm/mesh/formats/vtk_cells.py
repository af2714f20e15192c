"""Cells as VTK lists them. meshio would skip those of a type that it does not know."""

import itertools

import numpy as np
from meshio._vtk_common import vtk_to_meshio_type

from hpcipm.arrays import Integers
from hpcipm.errors import InputError
from hpcipm.mesh.formats.cleaning import CellBlock, family_of
from hpcipm.mesh.formats.parsing import Damage
from hpcipm.mesh.formats.tagged import polygon_kind

_FAMILIES = ("line", "triangle", "quad", "tetra", "hexahedron", "wedge", "pyramid")
#: A name that ends in digits is of higher order, as Lagrange and Bézier cells are.
_KINDS = vtk_to_meshio_type | {2: "vertex", 11: "voxel", 37: "pyramid19"}
_KINDS |= {first + k: f"{name}0" for first in (68, 75) for k, name in enumerate(_FAMILIES)}
_POLYLINE, _POLYGON = 4, 7
_UNREAD = {0: "empty cells", 4: "polylines", 6: "triangle strips", 15: "pentagonal prisms"}
_UNREAD |= {16: "hexagonal prisms", 42: "polyhedra"}


def vtk_blocks(types: Integers, ends: Integers, connectivity: Integers) -> list[CellBlock]:
    """`ends` say where each cell's points end in `connectivity`."""
    types, ends, connectivity = (np.ravel(a).astype(np.int64) for a in (types, ends, connectivity))
    sizes, blocks = np.diff(ends, prepend=0), []
    if len(types) != len(ends) or ends.max(initial=0) > len(connectivity):
        raise Damage("its lists of cells differ in length")
    changes = np.flatnonzero((np.diff(types, prepend=-1) != 0) | (np.diff(sizes, prepend=-1) != 0))
    for start, stop in itertools.pairwise([*changes, len(types)]):
        kind = _kind(int(types[start]), size := int(sizes[start]))
        if size < (corners := len(family_of(kind).corners)):
            raise Damage(f"cell {start} (counting from 0) is a {kind} of {size} points")
        blocks.append(
            CellBlock(kind, connectivity[ends[start:stop, None] - size + np.arange(corners)])
        )
    return blocks


def _kind(code: int, points: int) -> str:
    if code == _POLYGON:
        return polygon_kind(points)
    if (code, points) == (_POLYLINE, 2):
        return "line"
    if code in _UNREAD or code not in _KINDS:
        raise InputError(
            f"it has {_UNREAD.get(code, f'cells of type {code}')}. Convert them to lines, "
            "triangles and quads, or to tetrahedra, hexahedra, prisms and pyramids."
        )
    return str(_KINDS[code])
