"""Which cell holds a point, and where cells touch without being joined."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers, Mask
from hpcipm.mesh.mesh import OPEN, Mesh
from hpcipm.mesh.vectors import area_vectors, chunks, cross, dot, norm, triangles

_MARGIN = 1e-9  # of a cell's size: a point on a face belongs to the cell despite round-off
_STEP_OUTSIDE = 1e-6  # of a face's size: less than any body is thick
_CANDIDATES = 6  # nearby cells, and as many cells behind nearby faces, that may hold a point


class Contact(NamedTuple):
    place: Floats
    overlap: bool  # or the cells only touch


def locate(mesh: Mesh, point: Sequence[float]) -> int | None:
    """The number of the first cell that holds `point`, its faces included."""
    found = cells_holding(mesh, np.array(point))
    return mesh.number_of(found[0]) if found.size else None


def cells_holding(mesh: Mesh, point: Floats) -> Integers:
    cells, margin = np.arange(len(mesh.cells)), _MARGIN * np.ptp(mesh.points, axis=0).max()
    for along, x in zip(mesh.points.T, point, strict=True):
        corners = mesh.cells[cells]
        below, above = along <= x + margin, along >= x - margin
        cells = cells[below[corners].any(axis=1) & above[corners].any(axis=1)]
    return cells[holds(mesh, cells, np.tile(point, (len(cells), 1)))]


def holds(mesh: Mesh, cells: Integers, points: Floats) -> Mask:
    """Whether each of `cells` holds its own one of `points`. Cells may be concave."""
    corners = mesh.points[mesh.cells[cells]] - points[:, None]
    if mesh.dimension == 1:
        return corners[:, 0, 0] * corners[:, 1, 0] <= 0
    if mesh.dimension == 2:
        return _polygons_hold_origin(corners)
    sides = cells[:, None] * mesh.faces_per_cell + np.arange(mesh.faces_per_cell)
    return _solids_hold_origin(
        mesh.side_corners(sides) - points[:, None, None], corners.mean(axis=1, keepdims=True)
    )


def outlines_hold(outlines: Floats) -> Mask:
    """Whether each cell holds the origin. They are cells x faces x corners x dimension."""
    if outlines.shape[-1] == 1:
        return outlines[:, 0, 0, 0] * outlines[:, 1, 0, 0] <= 0
    if outlines.shape[-1] == 2:
        return _polygons_hold_origin(outlines[:, :, 0])
    return _solids_hold_origin(outlines, outlines.mean(axis=(1, 2))[:, None])


def _polygons_hold_origin(corners: Floats) -> Mask:
    edges = np.roll(corners, -1, axis=1) - corners
    ends, margin = corners + edges, _MARGIN * dot(edges, edges)
    turns, along = cross(corners, ends), dot(corners, ends)
    on_edge = ((abs(turns) <= margin) & (along <= margin)).any(axis=1)
    return on_edge | (np.arctan2(turns, along).sum(axis=1) > np.pi)  # it winds once


def _solids_hold_origin(faces: Floats, apex: Floats) -> Mask:
    """A cell is the signed sum of the tetrahedra from `apex` to the pieces of its faces."""
    cover = np.zeros(len(faces))
    for a, b, c in triangles(faces):
        volume = dot(a - apex, np.cross(b - a, c - a))
        # With the origin in place of each corner in turn, the volumes are barycentric coordinates.
        parts = [dot(a, np.cross(b - a, c - a))]
        parts += [dot(apex, np.cross(q - p, p - apex)) for p, q in ((a, b), (b, c), (c, a))]
        inside = np.all([part * volume >= -_MARGIN * volume**2 for part in parts], axis=0)
        cover += (inside * np.sign(volume)).sum(axis=1)
    return cover > 0


def contact(mesh: Mesh) -> Contact | None:
    """A place where another cell lies just inside or outside an open side.

    That happens where parts were meshed apart. Their faces need not match: a quad may lie against
    two triangles, or against a finer mesh.
    """
    from scipy.spatial import KDTree

    sides = np.flatnonzero(mesh.twins == OPEN)
    middles, vectors = mesh.side_middles(sides), area_vectors(mesh.side_corners(sides))
    sizes, cells = norm(vectors)[:, None], sides // mesh.faces_per_cell
    normals = vectors / np.where(sizes > 0, sizes, 1.0)
    centres = np.concatenate(
        [mesh.points[mesh.cells[k].T].mean(0) for k in chunks(len(mesh.cells))]
    )
    inside = middles + 1e-3 * (centres[cells] - middles)
    outside = middles + _STEP_OUTSIDE * sizes ** (1 / (mesh.dimension - 1)) * normals
    trees = [KDTree(places, balanced_tree=False) for places in (centres, middles)]
    for part in chunks(len(sides)):
        near = [
            tree.query(middles[part], range(1, 1 + min(_CANDIDATES, tree.n)))[1] for tree in trees
        ]
        others = np.concatenate([near[0], cells[near[1]]], axis=1)
        rows, columns = np.nonzero(others != cells[part, None])
        rows, others = part.start + rows, others[rows, columns]
        for points, overlap in ((inside, True), (outside, False)):
            found = rows[hold_if_near(mesh, others, points[rows])]
            if overlap:  # the way to a concave cell's centre may lead out of it
                found = found[holds(mesh, cells[found], inside[found])]
            if found.size:
                return Contact(middles[found[0]], overlap)
    return None


def hold_if_near(mesh: Mesh, cells: Integers, points: Floats) -> Mask:
    """As `holds`, but quick where most points are outside their cells' bounding boxes."""
    corners = mesh.points[mesh.cells[cells].T]
    held = ((corners.min(axis=0) <= points) & (points <= corners.max(axis=0))).all(axis=1)
    held[held] = holds(mesh, cells[held], points[held])
    return held
