"""The points on a mesh's boundary, and the directions in which each is free to slide."""

from collections.abc import Mapping
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from hpcipm.arrays import Floats, Integers
from hpcipm.mesh.mesh import OPEN, Mesh
from hpcipm.mesh.periodic import PeriodicPairs
from hpcipm.mesh.vectors import area_vectors, norm

Item = TypeVar("Item", bound=np.generic)

_FLAT = 1e-7  # the square of the angle below which two faces are in one plane


class Part(NamedTuple):
    """Some of a skin's points."""

    members: Integers
    normals: Floats  # outward: the mean of their faces' in this part


class Copies(NamedTuple):
    """The points of one periodic pair."""

    rotation: Floats  # from the first side to the second
    first: Integers
    second: Integers


class Skin(NamedTuple):
    points: Floats  # each place once, even where a thin wall has two points there
    parts: Mapping[str, Part]  # those that are moved
    free: Floats  # points x dimension x dimension: projects a move onto all other boundaries
    copies: list[Copies]

    @classmethod
    def of(cls, mesh: Mesh, pairs: PeriodicPairs, moved: Mapping[str, Integers]) -> Self:
        """`moved` has the sides of some boundaries."""
        sides, places = np.flatnonzero(mesh.twins == OPEN), pairs.snapped_points()
        used = np.unique(mesh.side_points[sides])
        points, inverse = distinct(places[used])
        index = np.zeros(len(places), np.int64)
        index[used] = inverse

        def at_points(sides: Integers, values: Floats) -> Floats:
            """The sum over the faces at each point."""
            corners, sums = mesh.side_points[sides], np.zeros((len(points), *values.shape[1:]))
            faces, slots = np.nonzero(
                (corners != corners[:, :1]) | (np.arange(corners.shape[1]) == 0)
            )
            np.add.at(sums, index[corners[faces, slots]], values[faces])
            return sums

        parts = {}
        for name, own in moved.items():
            members = np.unique(index[mesh.side_points[own]])
            sums = at_points(own, _normals(mesh, own))[members]
            parts[name] = Part(members, sums / np.maximum(norm(sums), 1e-6)[:, None])
        # A periodic side has no shape of its own to keep.
        others = sides[pairs.twins[sides] == OPEN]
        others = np.setdiff1d(others, np.concatenate([sides[:0], *moved.values()]))
        normals = _normals(mesh, others)
        bends, axes = np.linalg.eigh(at_points(others, normals[..., None] * normals[:, None]))
        blocked = axes * (bends > _FLAT)[:, None]
        free = np.eye(mesh.dimension) - blocked @ blocked.swapaxes(1, 2)
        free[abs(free) < 1e-14] = 0.0
        copies = [Copies(motion.rotation, index[a], index[b]) for motion, a, b in pairs.joins]
        return cls(points, parts, free, copies)

    @property
    def freedoms(self) -> Integers:
        """The number of directions in which each point may slide."""
        return np.rint(np.trace(self.free, axis1=1, axis2=2)).astype(np.int64)


def distinct(points: NDArray[Item]) -> tuple[NDArray[Item], Integers]:
    """Each place once, and where each point is among those. `np.unique` takes far longer."""
    order = np.lexsort(points.T)
    ordered, inverse = points[order], np.empty(len(points), np.int64)
    is_new = np.ones(len(points), bool)
    is_new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    inverse[order] = np.cumsum(is_new) - 1
    return ordered[is_new], inverse


def _normals(mesh: Mesh, sides: Integers) -> Floats:
    if mesh.dimension == 1:
        return np.where(sides % 2, 1.0, -1.0)[:, None]
    vectors = area_vectors(mesh.side_corners(sides))
    return vectors / norm(vectors)[:, None]
