"""Carries values from scattered points into the space between them.

A spline Σ cⱼ |x - xⱼ| + a·x + b through some hundred of the points is smooth, and has no length
scale to choose. What it misses at the others is added near each by Shepard's weights. So every
point keeps its own value, and a thin cell on a wall moves with that wall.
"""

from collections.abc import Callable

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.mesh.curve import curve_order
from hpcipm.mesh.vectors import chunks, dot
from hpcipm.radial import on_one_thread, radial_sums

#: By dimension.
_MOST_ANCHORS = {1: 600, 2: 600, 3: 1500}
_FLAT = 1e-3
#: From points x dimension to points x columns.
Interpolant = Callable[[Floats], Floats]


class Spline:
    """The `points` must all differ. scipy's own evaluates with bits that depend on the batch."""

    def __init__(self, points: Floats) -> None:
        from scipy import linalg, spatial

        count, dimension = points.shape
        self._points, self._tree = points, spatial.KDTree(points)
        self._chosen = curve_order(points)[:: -(-count // _MOST_ANCHORS[dimension])]
        self._anchors, self._nearby = points[self._chosen], min(2**dimension + 1, count)
        self._centre = self._anchors.mean(axis=0)
        _, extents, axes = np.linalg.svd(self._anchors - self._centre, full_matrices=False)
        self._axes = axes[extents > _FLAT * extents[0]]  # anchors may lie in a line or a plane
        linear, distances = (
            self._linear(self._anchors),
            spatial.distance.cdist(*[self._anchors] * 2),
        )
        matrix = np.block([[distances, linear.T], [linear, np.zeros((len(linear),) * 2)]])
        with on_one_thread():
            self._factors = linalg.lu_factor(matrix)
        # What is missed between two anchors fades out over a few times their distance.
        self._reaches = 4 * spatial.KDTree(self._anchors).query(points, [2])[0][:, 0]

    def through(self, values: Floats) -> Interpolant:
        """`values` is points x columns."""
        from scipy import linalg

        given = np.pad(values[self._chosen], ((0, 1 + len(self._axes)), (0, 0)))
        with on_one_thread():
            solved = np.ascontiguousarray(linalg.lu_solve(self._factors, given))
        weights, slopes = np.split(solved, [len(self._anchors)])

        def smooth(points: Floats) -> Floats:
            sums = radial_sums(points, self._anchors, weights, lambda r: r)
            for term, slope in zip(self._linear(points), slopes, strict=True):
                sums += term[:, None] * slope
            return sums

        missed = values - smooth(self._points)

        def interpolant(points: Floats) -> Floats:
            found = smooth(points)
            for rows in chunks(len(points)):
                self._mend(found[rows], points[rows], values, missed)
            return found

        return interpolant

    def _linear(self, points: Floats) -> Floats:
        arms = points - self._centre
        return np.array([np.ones(len(points)), *(dot(arms, axis) for axis in self._axes)])

    def _mend(self, found: Floats, points: Floats, values: Floats, missed: Floats) -> None:
        """The last of the nearby points has no weight, so the sum is continuous in space."""
        distances, nearby = self._tree.query(points, range(1, self._nearby + 1))
        is_own = distances[:, 0] == 0
        if len(self._anchors) < len(self._points):
            distances = np.maximum(distances, 1e-300)
            weights = np.square((1 - distances / distances[:, -1:]) * distances[:, :1] / distances)
            fading = np.square(np.maximum(1 - distances / self._reaches[nearby], 0.0))
            weights *= fading / (weights.sum(axis=1, keepdims=True) + 1e-300)
            near = np.flatnonzero(weights.any(axis=1))
            for column, weight in zip(nearby[near].T, weights[near].T, strict=True):
                found[near] += weight[:, None] * missed[column]
        found[is_own] = values[nearby[is_own, 0]]
