"""A mesh in one, two or three dimensions, and how its cells meet.

Face f of cell c is the *side* c F + f, where F is the largest number of faces that a cell has.
A cell with fewer, such as a triangle among quads, ends with *void* sides of no size.
"""

import functools
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.errors import InputError
from hpcipm.mesh.shapes import faces_of, padded, shapes_among
from hpcipm.mesh.vectors import coordinates

__all__ = ["OPEN", "Mesh", "coordinates", "face_keys"]

OPEN = -1


@dataclass(frozen=True)
class Mesh:
    """Polygons run anticlockwise, and solids are numbered as in `shapes`.

    A cell or a face that has fewer corners than the others is padded with its first.
    """

    points: Floats  # points x dimension
    cells: Integers  # cells x corners
    groups: Mapping[str, Integers]  # named faces, each as its points
    notes: list[str] = field(default_factory=list)

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def bounds(self) -> Floats:
        """2 x dimension: the lowest and the highest coordinates."""
        return np.stack([self.points.min(axis=0), self.points.max(axis=0)])

    @functools.cached_property
    def shapes(self) -> tuple[int, ...]:
        """The numbers of corners that cells have."""
        return shapes_among(self.cells)

    @property
    def faces_per_cell(self) -> int:
        return len(self.side_points) // len(self.cells)

    @property
    def face_word(self) -> str:
        """What a user calls a face of this mesh."""
        return "face" if self.dimension == 3 else "edge"

    @functools.cached_property
    def side_points(self) -> Integers:
        """Sides x corners. In 1D a side is the same point twice."""
        if self.dimension == 3:
            faces = faces_of(self.cells, self.shapes)
            return faces.reshape(-1, faces.shape[-1])
        ends = np.roll(self.cells, -1, axis=1) if self.dimension == 2 else self.cells
        return np.stack([self.cells, ends], axis=-1).reshape(-1, 2)

    @functools.cached_property
    def twins(self) -> Integers:
        """For each side, the same face as the neighbour's side: itself if void, else OPEN."""
        corners = self.side_points
        void = (corners[:, 0] == corners[:, 1]) & (self.dimension > 1)
        keys = face_keys(corners)
        order = np.flatnonzero(~void)
        order = order[np.argsort(keys[order], kind="stable")]
        same = np.diff(keys[order]) == 0
        if (crowded := np.flatnonzero(same[1:] & same[:-1])).size:
            self._refuse(order[crowded[0] : crowded[0] + 3], "is shared by three cells")
        first, second = order[:-1][same], order[1:][same]
        # Cells on opposite sides of a face go round it in opposite directions.
        folded = corners[first, 1] == corners[second, 1]
        if self.dimension > 1 and folded.any():
            self._refuse([first[folded][0], second[folded][0]], "has two cells on one side")
        twins = np.where(void, np.arange(len(keys)), OPEN)
        twins[first], twins[second] = second, first
        return twins

    @functools.cached_property
    def boundaries(self) -> dict[str, Integers]:
        """The open sides of each group that has any."""
        sides = np.flatnonzero(self.twins == OPEN)
        lists = [self.side_points[sides], *self.groups.values()]
        width = max(faces.shape[1] for faces in lists)
        keys = face_keys(np.concatenate([padded(faces, width) for faces in lists]))
        open_keys, *members = np.split(keys, np.cumsum([len(faces) for faces in lists])[:-1])
        found = zip(self.groups, (sides[np.isin(open_keys, m)] for m in members), strict=True)
        return {name: named for name, named in found if named.size}

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.points.tobytes() + self.cells.tobytes()).hexdigest()[:32]

    def number_of(self, cell: int) -> int:
        """In the mesh file."""
        return int(cell)

    def side_corners(self, sides: Integers) -> Floats:
        """... x corners x dimension."""
        return self.points[self.side_points[sides]]

    def side_middles(self, sides: Integers) -> Floats:
        """The mean of each side's corners, without the padding."""
        points = self.side_points[sides]
        real = (points != points[..., :1]) | (np.arange(points.shape[-1]) == 0)
        return np.mean(self.points[points], axis=-2, where=real[..., None])

    def _refuse(self, sides: Sequence[int] | Integers, fault: str) -> NoReturn:
        cells = ", ".join(str(side // self.faces_per_cell) for side in sides)
        place = coordinates(self.side_middles(np.array(sides))[0])
        raise InputError(
            f"the {self.face_word} at {place} {fault} (cells {cells}, counting from 0). "
            "Remove the overlap, or mesh again."
        )


def face_keys(faces: Integers) -> Integers:
    """One number for each row, equal for those rows that hold the same set of points."""
    points, base = np.sort(faces, axis=1), int(faces.max(initial=0)) + 1
    if points.shape[1] == 4:  # a triangle may have any of its corners twice
        points[:, 1:] = np.where(points[:, 1:] == points[:, :-1], points[:, :1], points[:, 1:])
        points.sort(axis=1)
    keys = points[:, 0]
    for column in points.T[1:]:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys
