"""What VTU, XDMF and SU2 share: cell types that go by number, and groups that do too."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.errors import InputError
from hpcipm.mesh.cleaning import Block, RawMesh, family_of

#: By VTK's numbers. A name that ends in digits is of higher order.
VTK_TYPES = {
    **{1: "vertex", 2: "vertex", 3: "line", 5: "triangle", 8: "pixel", 9: "quad", 10: "tetra"},
    **{11: "voxel", 12: "hexahedron", 13: "wedge", 14: "pyramid", 21: "line3", 22: "triangle6"},
    **{23: "quad8", 24: "tetra10", 25: "hexahedron20", 26: "wedge15", 27: "pyramid13"},
    **{28: "quad9", 29: "hexahedron27", 30: "quad6", 31: "wedge12", 32: "wedge18"},
    **{33: "hexahedron24", 34: "triangle7", 35: "line4", 37: "pyramid19"},
    **{  # Lagrange and Bézier cells of any order
        first + k: f"{name}0"
        for first in (68, 75)
        for k, name in enumerate(
            ["line", "triangle", "quad", "tetra", "hexahedron", "wedge", "pyramid"]
        )
    },
}
_BOOKKEEPING = ("vtk", "global", "pedigree")  # arrays that number cells, not boundaries


class Piece(NamedTuple):
    """One part of a file, with points of its own."""

    points: Floats
    blocks: Sequence[Block]
    tags: Mapping[str, Integers]  # arrays with a whole number for each cell


def polygon_kind(corners: int) -> str:
    if corners not in (3, 4):
        raise InputError(f"it has polygons with {corners} corners. Split them into triangles.")
    return "triangle" if corners == 3 else "quad"


def tagged_mesh(pieces: Sequence[Piece], names: Mapping[tuple[int, int], str]) -> RawMesh:
    """One array of tags groups the faces. `names` go by (dimension, tag)."""
    points, numbers = _joined([piece.points for piece in pieces])
    keys = [k for piece in pieces for k in piece.tags if not k.lower().startswith(_BOOKKEEPING)]
    keys.sort(key=lambda key: ("physical" not in key and key != "cell_tags", "geom" in key))
    dimensions = [family_of(b.kind).dimension for p in pieces for b in p.blocks if len(b.cells)]
    blocks, groups, of_faces = [], defaultdict(list), max(dimensions, default=0) - 1
    for piece, number in zip(pieces, numbers, strict=True):
        tags, first = piece.tags.get(keys[0]) if keys else None, 0
        for kind, cells in piece.blocks:
            if cells.size and not 0 <= cells.min() <= cells.max() < len(number):
                raise InputError("a cell uses a point that does not exist. Export it again.")
            blocks.append(block := Block(kind, number[cells]))
            if tags is not None and family_of(kind).dimension == of_faces:
                own = tags[first : first + len(cells)]
                for tag in np.unique(own).tolist():
                    name = names.get((of_faces, tag), str(tag))
                    groups[name].append(Block(kind, block.cells[own == tag]))
            first += len(cells)
    return RawMesh(points, blocks, groups)


def _joined(lists: Sequence[Floats]) -> tuple[Floats, list[Integers]]:
    """The points, and each list's numbers among them. Lists share the points that coincide.

    A point that one list has twice, as on the two sides of a baffle, stays two points.
    """
    if len(lists) == 1:
        return lists[0], [np.arange(len(lists[0]))]
    keyed = []
    for points in lists:
        order = np.lexsort(points.T)
        rows, repeats = np.arange(len(points)), np.empty(len(points))
        fresh = (np.diff(points[order], axis=0, prepend=np.nan) != 0).any(axis=1)
        repeats[order] = rows - np.maximum.accumulate(rows * fresh)
        keyed.append(np.column_stack([points, repeats]))
    joined, numbers = np.unique(np.concatenate(keyed), axis=0, return_inverse=True)
    return joined[:, :-1], np.split(numbers.ravel(), np.cumsum([len(p) for p in lists])[:-1])
