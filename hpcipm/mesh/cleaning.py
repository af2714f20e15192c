"""Turns what a file holds into a `Mesh`, the same one however the file put it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpcipm.errors import InputError
from hpcipm.mesh.mesh import Floats, Integers, Mesh, coordinates, cross

_CORNERS = {"triangle": 3, "quad": 4}
_SOLIDS = ("tetra", "hexahedron", "wedge", "pyramid")


class RawMesh(NamedTuple):
    points: Floats
    blocks: Sequence[tuple[str, Integers]]  # meshio's name of the cell type, and the cells
    groups: Mapping[str, Integers]


def clean(raw: RawMesh) -> Mesh:
    cells, notes = _corners(raw.blocks)
    for indices in (cells, *raw.groups.values()):
        if indices.size and not 0 <= indices.min() <= indices.max() < len(raw.points):
            raise InputError("a cell or an edge uses a point that does not exist. Export it again.")
    used = np.zeros(len(raw.points), bool)
    used[cells] = True
    number = np.cumsum(used) - 1
    points = _planar(np.asarray(raw.points[used], dtype=np.float64))
    groups = {name: number[edges[used[edges].all(axis=1)]] for name, edges in raw.groups.items()}
    return Mesh(points, _oriented(points, number[cells]), groups, notes)


def _corners(blocks: Sequence[tuple[str, Integers]]) -> tuple[Integers, list[str]]:
    kept, curved = [], False
    for kind, cells in blocks:
        family = kind.rstrip("0123456789")
        if family in _SOLIDS:
            raise InputError("this is a 3D mesh, and hpcipm solves in 2D. Export a planar section.")
        if family in _CORNERS and len(cells):
            kept.append(cells[:, : _CORNERS[family]].astype(np.int64))
            curved |= family != kind
        elif family not in ("vertex", "line", *_CORNERS):
            raise InputError(f"it has cells of type {kind}. Mesh with triangles and quads.")
    if not kept:
        raise InputError(
            "it has no triangles or quads. In Gmsh, mesh with -2 and add a Physical Surface. "
            "For a 1D problem, use mesh.interval."
        )
    width = max(block.shape[1] for block in kept)
    cells = np.concatenate([block[:, np.arange(width) % block.shape[1]] for block in kept])
    return cells, ["The mesh has higher-order cells. Only their corners are used."] * curved


def _planar(points: Floats) -> Floats:
    if points.ndim != 2 or points.shape[1] < 2 or not (abs(points) < 1e100).all():
        raise InputError("a point has a coordinate that is missing or not a number. Mesh again.")
    if points.shape[1] > 2 and np.ptp(points[:, 2]) > 1e-9 * np.ptp(points[:, :2], axis=0).max():
        raise InputError(
            f"it is not planar: z runs from {points[:, 2].min():g} to {points[:, 2].max():g}. "
            "Move the mesh into a plane of constant z."
        )
    return np.ascontiguousarray(points[:, :2])


def _oriented(points: Floats, cells: Integers) -> Integers:
    """Anticlockwise from the lowest point number, so that sums over faces have one order."""
    spokes = points[cells[:, 1:]] - points[cells[:, :1]]
    areas = cross(spokes[:, :-1], spokes[:, 1:]).sum(axis=1)
    if (flat := np.flatnonzero(abs(areas) <= 1e-13 * (spokes**2).sum(axis=(1, 2)))).size:
        raise InputError(
            f"cell {flat[0]} (counting from 0), at {coordinates(points[cells[flat[0], 0]])}, "
            "has zero area. Remove it, or mesh again."
        )
    edges = np.roll(points[cells], -1, axis=1) - points[cells]
    backward = (cross(edges, np.roll(edges, -1, axis=1)) * areas[:, None] < 0).sum(axis=1)
    if (twisted := np.flatnonzero(backward > 1)).size:
        raise InputError(
            f"cell {twisted[0]} (counting from 0) has edges that cross. List its corners in turn."
        )
    width = cells.shape[1]
    count = np.where(cells[:, -1] == cells[:, 0], width - 1, width)
    steps = np.sign(areas).astype(np.int64)[:, None] * np.arange(width)
    return np.take_along_axis(cells, (cells.argmin(axis=1)[:, None] + steps) % count[:, None], 1)
