"""The four kinds of solid cell, with their corners numbered as in Gmsh.

Corners 0, 1, 2 (and 3) form the base, and run anticlockwise when seen from inside the cell. In a
prism or a hexahedron the top follows, corner above corner. VTK, SU2, XDMF and MED use this order
or its mirror image, so the sign of the volume settles which one a file means.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcipm.arrays import Integers

Corners = tuple[int, ...]


@dataclass(frozen=True)
class Shape:
    name: str
    faces: tuple[Corners, ...]  # each anticlockwise when seen from outside
    mirror: Corners  # the renumbering that turns a cell inside out
    turns: tuple[Corners, ...]  # renumberings from which all its rotations follow

    @property
    def corners(self) -> int:
        return len(self.mirror)

    @functools.cached_property
    def rotations(self) -> Integers:
        """Rotations x corners: every renumbering that leaves the cell as it is."""
        found = [tuple(range(self.corners))]
        for rotation in found:
            found += {tuple(rotation[k] for k in turn) for turn in self.turns} - set(found)
        return np.array(found)

    def face_table(self, faces: int, width: int) -> Integers:
        """`faces` x `width` corners. A triangle repeats its first; a padding face is one point."""
        padded = [*self.faces, *[(0,)] * (faces - len(self.faces))]
        return np.array([[face[k % len(face)] for k in range(width)] for face in padded])


TETRAHEDRON = Shape(
    "tetra",
    faces=((0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3)),
    mirror=(0, 2, 1, 3),
    turns=((1, 2, 0, 3), (1, 0, 3, 2)),
)
PYRAMID = Shape(
    "pyramid",
    faces=((0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)),
    mirror=(0, 3, 2, 1, 4),
    turns=((1, 2, 3, 0, 4),),
)
PRISM = Shape(
    "wedge",
    faces=((0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)),
    mirror=(0, 2, 1, 3, 5, 4),
    turns=((1, 2, 0, 4, 5, 3), (3, 5, 4, 0, 2, 1)),
)
HEXAHEDRON = Shape(
    "hexahedron",
    faces=((0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)),
    mirror=(0, 3, 2, 1, 4, 7, 6, 5),
    turns=((1, 2, 3, 0, 5, 6, 7, 4), (3, 2, 6, 7, 0, 1, 5, 4)),
)

#: By their number of corners.
SOLIDS = {shape.corners: shape for shape in (TETRAHEDRON, PYRAMID, PRISM, HEXAHEDRON)}


def corner_counts(cells: Integers) -> Integers:
    """Of cells that are padded with their first corner."""
    return 1 + np.count_nonzero(cells[:, 1:] != cells[:, :1], axis=1)


def padded(cells: Integers, width: int) -> Integers:
    """Cells or faces, filled up to `width` corners with their first."""
    columns = np.arange(width)
    return cells[:, np.where(columns < cells.shape[1], columns, 0)]


def padded_with_first(rows: Integers) -> Integers:
    """Cells or faces that a file has filled up with -1."""
    return np.where(rows < 0, rows[:, :1], rows)


def shapes_among(cells: Integers) -> tuple[int, ...]:
    """Their numbers of corners, each once."""
    return tuple(np.flatnonzero(np.bincount(corner_counts(cells))).tolist())


def faces_of(cells: Integers, kinds: Sequence[int]) -> Integers:
    """Cells x faces x corners, with room for solid cells of each of `kinds` corners.

    Each face starts at its lowest point, so the two cells that share it list it alike but for
    the direction. Its area vector is then the same on both sides to the bit, but for the sign.
    """
    counts = corner_counts(cells)
    shapes = [SOLIDS[count] for count in kinds]
    most = max(len(shape.faces) for shape in shapes)
    width = max(len(face) for shape in shapes for face in shape.faces)
    faces = np.empty((len(cells), most, width), np.int64)
    for shape in shapes:
        rows = counts == shape.corners
        members = cells[rows]
        for place, (corners, length) in enumerate(
            zip(shape.face_table(most, width), [*map(len, shape.faces), 1, 1], strict=False)
        ):
            face = members[:, corners]
            steps = (face.argmin(axis=1)[:, None] + np.arange(width)) % length
            faces[rows, place] = np.take_along_axis(face, steps, axis=1)
    return faces
