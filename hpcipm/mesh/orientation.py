"""Gives each cell one order of corners, whatever the file's was, and refuses cells that have none.

Sums over a cell's faces then have one order too, so a mesh gives the same bits in every format.
"""

import functools
import itertools

import numpy as np

from hpcipm.arrays import Floats, Integers, Mask
from hpcipm.errors import InputError
from hpcipm.mesh.shapes import SOLIDS, Corners, Shape, padded
from hpcipm.mesh.vectors import area_vectors, chunks, coordinates, cross, dot, norm

_CROSSED = "has edges that cross. List its corners in turn, or mesh again."
_CROSSED_SOLID = "is tangled: a face " + _CROSSED


def _refuse_any(bad: Mask, numbers: Integers, places: Floats, fault: str) -> None:
    if bad.any():
        place = coordinates(places[bad][0])
        raise InputError(f"cell {numbers[bad][0]} (counting from 0), at {place}, {fault}")


def oriented_polygons(points: Floats, cells: Integers) -> Integers:
    """Anticlockwise from the lowest point number."""
    corners, numbers = points[cells], np.arange(len(cells))
    spokes = corners[:, 1:] - corners[:, :1]
    areas = cross(spokes[:, :-1], spokes[:, 1:]).sum(axis=1)
    flat = abs(areas) <= 1e-13 * (spokes**2).sum(axis=(1, 2))
    _refuse_any(flat, numbers, corners[:, 0], "has zero area. Remove it, or mesh again.")
    edges = np.roll(corners, -1, axis=1) - corners
    backward = (cross(edges, np.roll(edges, -1, axis=1)) * areas[:, None] < 0).sum(axis=1)
    _refuse_any(backward > 1, numbers, corners[:, 0], _CROSSED)
    width = cells.shape[1]
    count = np.where(cells[:, -1] == cells[:, 0], width - 1, width)
    steps = np.sign(areas).astype(np.int64)[:, None] * np.arange(width)
    return np.take_along_axis(cells, (cells.argmin(axis=1)[:, None] + steps) % count[:, None], 1)


def oriented_solids(points: Floats, cells: Integers, counts: Integers) -> Integers:
    """With a positive volume, and turned to start at the lowest point numbers.

    `counts` are the numbers of corners that the cells have in the file.
    """
    cells, counts = _without_repeated_corners(points, cells, counts)
    oriented = np.empty((len(cells), counts.max()), np.int64)
    for count, shape in SOLIDS.items():
        numbers = np.flatnonzero(counts == count)
        for part in chunks(len(numbers)):
            own = cells[numbers[part], :count]
            inverted = _checked_volumes(shape, points[own], numbers[part]) < 0
            own = np.where(inverted[:, None], own[:, shape.mirror], own)
            first, second = (own[:, column] for column in shape.rotations.T[:2])
            lowest = shape.rotations[(first * len(points) + second).argmin(axis=1)]
            oriented[numbers[part]] = padded(np.take_along_axis(own, lowest, 1), oriented.shape[1])
    return oriented


def _checked_volumes(shape: Shape, corners: Floats, numbers: Integers) -> Floats:
    """Signed, by Gauss's theorem: a third of the sum of face middle · area vector."""
    places = corners.mean(axis=1)
    spokes = corners - places[:, None]
    size = norm(spokes).max(axis=1)
    volumes, surface = np.zeros((2, len(corners)))
    for face in (spokes[:, face] for face in shape.faces):
        vector = area_vectors(face)
        volumes += dot(face.mean(axis=1), vector) / 3
        surface += norm(vector)
        if face.shape[1] == 4:
            _refuse_any(_has_crossed_edges(face, size), numbers, places, _CROSSED_SOLID)
    round_off = 1e-13 * surface * (size + norm(places)) + 1e-15 * size**3
    flat = abs(volumes) <= round_off
    _refuse_any(flat, numbers, places, "is flat: it has zero volume. Remove it, or mesh again.")
    return volumes


def _has_crossed_edges(quads: Floats, size: Floats) -> Mask:
    """A dent turns the normal at one corner round, and crossed edges turn two in a row.

    So can the twist of a very thin face, but all its normals still point away from the origin,
    which is the middle of the cell.
    """
    edges = np.roll(quads, -1, axis=1) - quads
    normals = np.cross(edges, np.roll(edges, -1, axis=1))
    outward = dot(normals, quads.mean(axis=1, keepdims=True))
    margin = 1e-15 * size**3
    agreed = (outward.min(axis=1) > margin) | (outward.max(axis=1) < -margin)
    return (dot(normals[:, :2], normals[:, 2:]) < 0).all(axis=1) & ~agreed


def _without_repeated_corners(
    points: Floats, cells: Integers, counts: Integers
) -> tuple[Integers, Integers]:
    """Some programs write a prism, say, as a hexahedron that has two of its corners twice."""
    distinct = 1 + np.count_nonzero(np.diff(np.sort(cells, axis=1), axis=1), axis=1)
    cells = cells.copy()
    for number in np.flatnonzero(distinct < counts):
        own = cells[number, : counts[number]].tolist()
        kept = _collapsed(tuple(map(own.index, own)))
        if kept is None:
            raise InputError(
                f"cell {number} (counting from 0), at {coordinates(points[own].mean(axis=0))}, "
                "repeats a corner, and is then no tetrahedron, prism or pyramid. Mesh again."
            )
        cells[number, : len(kept)] = cells[number, kept]
    return cells, distinct


@functools.cache
def _collapsed(pattern: Corners) -> Corners | None:
    """The corners that form a simpler solid, if each corner k is the same point as `pattern[k]`."""
    faces = {frozenset(pattern[k] for k in face) for face in SOLIDS[len(pattern)].faces}
    faces = {face for face in faces if len(face) > 2}
    if shape := SOLIDS.get(len(set(pattern))):
        for order in itertools.permutations(set(pattern)):
            if faces == {frozenset(order[k] for k in face) for face in shape.faces}:
                return order
    return None
