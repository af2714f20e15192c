"""The shapes of one rank's cells. Under a deformation, each node has its own.

Arrays have the rows first, then the nodes, and the components last. On a fixed mesh the nodes' axis
has a length of 1.

Slopes need no such arrays. They are taken on the undeformed mesh, and `stretches` turn them into
those of each node's. The state at a face is the same in both, as in any mapped grid.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers, Records
from hpcipm.mesh.measures import MEASURES, Measures, measured, revolved
from hpcipm.mesh.skin import distinct
from hpcipm.mesh.vectors import dot
from hpcipm.problem.deformation import Squeeze
from hpcipm.problem.problem import Problem
from hpcipm.scheme.cells.stencil import ByNode, Measure
from hpcipm.simd.layout import Tiling
from hpcipm.uncertainty import Rule

_CELLS_AT_ONCE = 1 << 13  # counting each once for each node
_SLIVER = 0.02  # the pyramid on a face counts if it has this share of its cell


class FaceShapes(NamedTuple):
    middles: Floats
    normals: Floats
    areas: Floats
    offsets: Floats  # from the cell's centroid


class Geometry:
    """Of a fixed mesh."""

    moves = False
    stretches: ByNode | None = None

    def __init__(self, cells: Records, tiling: Tiling) -> None:
        self._cells, self._tiling, self.squeeze = cells, tiling, Squeeze()
        self.centroids, self.volumes = cells["centroid"][:, None], cells["volume"][:, None]
        self.mean_centroids, self.mean_volumes = cells["centroid"], cells["volume"]
        self.largest_ratios = cells["areas"] / cells["volume"][:, None]
        self.area_ratios: Measure = tiling.table(self.largest_ratios)
        self.normals: Measure = tiling.table(cells["normals"])

    def faces(self, rows: Integers, sides: Integers) -> FaceShapes:
        found, own = self.measures_of(rows), np.arange(len(rows))
        normals, areas, offsets = (
            each[own, :, sides] for each in (found.normals, found.areas, found.offsets)
        )
        return FaceShapes(found.centroids + offsets, normals, areas, offsets)

    def measures_of(self, rows: Integers | slice) -> Measures:
        return Measures(*(self._cells[key][rows][:, None] for key in MEASURES))

    def chunks(self) -> Iterator[slice]:
        length = max(1, _CELLS_AT_ONCE // self.volumes.shape[1])
        return (slice(start, start + length) for start in range(0, len(self._cells), length))

    def for_kernels(self, values: Floats) -> Measure:
        """From rows x nodes x ...."""
        return self._tiling.table(values[:, 0])


class DeformedGeometry(Geometry):
    moves = True

    def __init__(self, cells: Records, problem: Problem, rule: Rule, tiling: Tiling) -> None:
        assert problem.deformation
        self._cells, self._tiling, self._revolved = cells, tiling, problem.system.revolved
        (rows, faces, dimension), nodes = cells["offsets"].shape, rule.weights.size
        points, corners = distinct(cells["corners"].reshape(-1, dimension))
        self.shifts = problem.deformation.shifts(rule)
        self._points = np.moveaxis(points[:, None] + self.shifts(points), -1, 0).copy()
        self._corners = corners.reshape(cells["corners"].shape[:2])
        self.centroids, self.volumes = np.empty((rows, nodes, dimension)), np.empty((rows, nodes))
        self.largest_ratios, self.squeeze = np.empty((rows, faces)), Squeeze()
        self.normals = ByNode(tiling.zeros(rows, faces, dimension))
        self.area_ratios = ByNode(tiling.zeros(rows, faces))
        if problem.case.needs_gradients:
            self.stretches = ByNode(tiling.zeros(rows, dimension, dimension))
        with np.errstate(all="ignore"):  # a fold is reported later
            for part in self.chunks():
                self._take(part, self.normals, self.area_ratios)
        weights = (rule.probabilities[:, None] * rule.weights).ravel()
        self.mean_volumes = (self.volumes * weights).sum(axis=1)
        self.mean_centroids = (self.centroids * weights[:, None]).sum(axis=1)

    def corners(self, rows: Integers) -> Floats:
        """Rows x nodes x corners x dimension."""
        return self._points[:, self._corners[rows]].transpose(1, 3, 2, 0)

    def outlines(self, rows: Integers | slice) -> Floats:
        """Rows x nodes x faces x corners x dimension. In memory the nodes run fastest."""
        own, outline = self._corners[rows], self._cells["outline"][rows]
        numbers = np.take_along_axis(own[:, None], outline, axis=2)
        return self._points.take(numbers.transpose(1, 2, 0), axis=1).transpose(3, 4, 1, 2, 0)

    def cells_near(self, point: Floats) -> Integers:
        """The rows that may hold it at some node."""
        low, high = self._points.min(axis=-1).T, self._points.max(axis=-1).T
        below, above = ((side)[self._corners].any(axis=1) for side in (low <= point, high >= point))
        return np.flatnonzero((below & above).all(axis=-1))

    def measures_of(self, rows: Integers | slice) -> Measures:
        return self._measured(rows)[1]

    def for_kernels(self, values: Floats) -> ByNode:
        tiles = self._tiling.zeros(len(values), *values.shape[2:])
        self._tiling.fill(tiles, values)
        return ByNode(tiles)

    def _measured(self, rows: Integers | slice) -> tuple[Measures, Measures]:
        """In the plane, and as the scheme has them."""
        outlines = self.outlines(rows)
        planar = measured(outlines)
        return planar, revolved(outlines, planar) if self._revolved else planar

    def _take(self, rows: slice, normals: ByNode, area_ratios: ByNode) -> None:
        cells, (planar, found) = self._cells[rows], self._measured(rows)
        outlines = cells["corners"][np.arange(len(cells))[:, None, None], cells["outline"]]
        before, ratios = measured(outlines[:, None]), found.areas / found.volumes[..., None]
        self.centroids[rows], self.volumes[rows] = found.centroids, found.volumes
        self.largest_ratios[rows] = ratios.max(axis=1)
        self._tiling.fill(normals.tiles[rows], found.normals)
        self._tiling.fill(area_ratios.tiles[rows], ratios)
        if self.stretches:
            self._tiling.fill(self.stretches.tiles[rows], _stretches(before, planar))
        shares = _kept_shares(before, planar)
        shares[(found.areas < 0).any(axis=-1)] = -1.0  # across the axis
        for row, node in np.argwhere(shares == shares.min()):
            place = tuple(cells["centroid"][row])
            self.squeeze = min(
                self.squeeze, Squeeze(shares.min(), cells["number"][row], node, place)
            )


def _stretches(before: Measures, after: Measures) -> Floats:
    """The matrices that take a gradient on the undeformed cells to that on the deformed ones.

    They are Gauss's sums of the values at the faces, made exact where nothing has moved.
    """
    vectors = before.normals * (before.areas / before.volumes[..., None])[..., None]
    arms = before.offsets @ np.linalg.inv(vectors.swapaxes(-1, -2) @ before.offsets)
    vectors = after.normals * (after.areas / after.volumes[..., None])[..., None]
    return dot(np.moveaxis(vectors, 2, -1)[:, :, :, None], np.moveaxis(arms, 2, -1)[:, :, None])


def _kept_shares(before: Measures, after: Measures) -> Floats:
    """Rows x nodes: the least of the cell's, and of the pyramids' from its centroid to a face."""
    old, new = (each.areas * dot(each.offsets, each.normals) for each in (before, after))
    counts = old > _SLIVER * old.sum(axis=-1, keepdims=True)
    shares = np.minimum(
        np.where(counts, new / old, np.inf).min(axis=-1), after.volumes / before.volumes
    )
    return np.nan_to_num(shares, nan=-1.0)
