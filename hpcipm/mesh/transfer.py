"""Which cell of one mesh stands for each place in another."""

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.mesh.locating import hold_if_near
from hpcipm.mesh.mesh import Mesh
from hpcipm.mesh.vectors import dot, norm

#: How many of the nearest cells are tried in each round. Many thin cells can lie nearer to a
#: place than the centroid of the one that holds it.
_ROUNDS = 1, 8, 64, 512
_PAIRS_AT_ONCE = 1 << 16


class Donors:
    """A place takes the cell that holds it, and outside the mesh the cell with the nearest edge.

    The nearest centroid would not do, since it may lie across a thin wall.
    """

    def __init__(self, mesh: Mesh, centroids: Floats) -> None:
        from scipy.spatial import KDTree

        self._mesh, self._tree = mesh, KDTree(centroids)

    def __call__(self, places: Floats) -> Integers:
        found, (low, high) = np.full(len(places), -1), self._mesh.bounds
        is_near = ((low <= places) & (places <= high)).all(axis=1)
        for count in _ROUNDS:
            for rows in _parts(np.flatnonzero(is_near & (found < 0)), count):
                found[rows] = self._holding(places[rows], count)
        for rows in _parts(np.flatnonzero(found < 0), _ROUNDS[2]):
            found[rows] = self._with_nearest_edge(places[rows], _ROUNDS[2])
        return found

    def _nearest(self, places: Floats, count: int) -> Integers:
        return self._tree.query(places, range(1, 1 + min(count, self._tree.n)))[1]

    def _holding(self, places: Floats, count: int) -> Integers:
        """Or -1, where none of so many does."""
        near = self._nearest(places, count)
        cells, pairs = np.unique(near.ravel(), return_inverse=True)
        part = Mesh(self._mesh.points, self._mesh.cells[cells], {})
        held = hold_if_near(part, pairs, places.repeat(near.shape[1], axis=0)).reshape(near.shape)
        return np.where(held.any(axis=1), near[np.arange(len(near)), held.argmax(axis=1)], -1)

    def _with_nearest_edge(self, places: Floats, count: int) -> Integers:
        near = self._nearest(places, count)
        corners = self._mesh.points[self._mesh.cells[near]] - places[:, None, None]
        edges = np.roll(corners, 1, axis=2) - corners
        along = (-dot(corners, edges) / np.maximum(dot(edges, edges), 1e-300)).clip(0, 1)
        distances = norm(corners + along[..., None] * edges).min(axis=2)
        return near[np.arange(len(near)), distances.argmin(axis=1)]


def _parts(rows: Integers, count: int) -> list[Integers]:
    length = _PAIRS_AT_ONCE // count
    return [rows[start : start + length] for start in range(0, len(rows), length)]
