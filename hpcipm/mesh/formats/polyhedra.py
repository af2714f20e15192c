"""Finds the standard cells in a mesh that lists each cell as its faces."""

import numpy as np

from hpcipm.arrays import Integers
from hpcipm.errors import InputError
from hpcipm.mesh.formats.cleaning import CellBlock, in_file_order
from hpcipm.mesh.shapes import SOLIDS

POLYHEDRA = (
    "it has polyhedra other than tetrahedra, hexahedra, prisms and pyramids. Mesh with those, and "
    "without hanging nodes."
)


def padded_polygons(points: Integers, ends: Integers) -> Integers:
    """Triangles and quads, as rows of four. `ends` say where each ends among `points`."""
    sizes = np.diff(ends, prepend=0)
    if not np.isin(sizes, (3, 4)).all():
        raise InputError(POLYHEDRA)
    return points[(ends - sizes)[:, None] + np.arange(4) % sizes[:, None]]


def polygon_blocks(polygons: Integers) -> list[CellBlock]:
    three = polygons[:, 3] == polygons[:, 0]
    cells = {"triangle": polygons[three, :3], "quad": polygons[~three]}
    return in_file_order(np.where(three, "triangle", "quad").tolist(), cells)


def solid_blocks(polygons: Integers, faces: Integers, ends: Integers) -> list[CellBlock]:
    """`ends` say where each cell ends among `faces`, which are rows of `polygons`."""
    sizes, is_quad = np.diff(ends, prepend=0), polygons[:, 3] != polygons[:, 0]
    quads = np.diff(np.append(0, np.cumsum(is_quad[faces]))[ends], prepend=0)
    kinds, cells = np.full(len(ends), "", object), {}
    for shape in SOLIDS.values():
        lengths = [len(face) for face in shape.faces]
        chosen = (sizes == len(lengths)) & (quads == lengths.count(4))
        own = faces[(ends - sizes)[chosen, None] + np.arange(len(lengths))]
        first = (is_quad[own] == (lengths[0] == 4)).argmax(axis=1)
        base = polygons[own[np.arange(len(own)), first], : lengths[0]]
        top = _above(base[:, : shape.corners - lengths[0]], base, polygons[own])
        kinds[chosen], cells[shape.name] = shape.name, np.hstack([base, top])
    if not all(kinds):
        raise InputError(POLYHEDRA)
    return in_file_order(kinds.tolist(), cells)


def _above(corners: Integers, base: Integers, faces: Integers) -> Integers:
    """For each of the base's `corners`, the far end of the edge that leaves the base there."""
    shape = (len(faces), 8 * faces.shape[1])
    starts = np.concatenate([faces, faces], axis=1).reshape(shape)
    stops = np.concatenate([np.roll(faces, k, axis=2) for k in (1, -1)], axis=1).reshape(shape)
    leaves = np.all([stops != corner[:, None] for corner in base.T], axis=0)
    edges = [(leaves & (starts == corner[:, None])).argmax(axis=1) for corner in corners.T]
    return np.take_along_axis(stops, np.column_stack(edges), axis=1)
