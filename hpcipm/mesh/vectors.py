"""Products of vectors, whose components are on the last axis, and the faces that they span."""

from collections.abc import Iterable, Iterator

import numpy as np

from hpcipm.arrays import Floats

_ROWS_AT_ONCE = 4096


def coordinates(point: Iterable[float]) -> str:
    return "(" + ", ".join(f"{x:.6g}" for x in point) + ")"


def chunks(rows: int) -> Iterator[slice]:
    """Few enough rows that the arrays computed from them stay in the cache."""
    return (slice(start, start + _ROWS_AT_ONCE) for start in range(0, rows, _ROWS_AT_ONCE))


def dot(a: Floats, b: Floats) -> Floats:
    total = a[..., 0] * b[..., 0]
    for axis in range(1, a.shape[-1]):
        total += a[..., axis] * b[..., axis]
    return total


def norm(a: Floats) -> Floats:
    return np.sqrt(dot(a, a))


def rotated(rotations: Floats, vectors: Floats) -> Floats:
    """Each vector by its own matrix."""
    return dot(rotations, vectors[..., None, :])


def cross(a: Floats, b: Floats) -> Floats:
    """In the plane, where it is a number."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def spatial_cross(a: Floats, b: Floats) -> Floats:
    """Unlike numpy's, it keeps the order of the axes in memory."""
    product = np.empty_like(a)
    for k in range(3):
        product[..., k] = a[..., k - 2] * b[..., k - 1] - a[..., k - 1] * b[..., k - 2]
    return product


def area_vectors(corners: Floats) -> Floats:
    """The integral of the outward normal over faces, given as ... x corners x dimension.

    For a quad it is half the cross product of the diagonals. That holds for any surface that
    the four edges bound, so a cell's vectors add up to zero even if its faces are warped.
    """
    if corners.shape[-1] == 2:
        return (corners[..., 1, :] - corners[..., 0, :])[..., ::-1] * [1, -1]
    a, b, c, d = (corners[..., k % corners.shape[-2], :] for k in range(4))
    return 0.5 * spatial_cross(c - a, d - b)


def triangles(corners: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
    """The flat pieces of faces in space. A quad is cut into four about the mean of its corners."""
    points = [corners[..., k, :] for k in range(corners.shape[-2])]
    if len(points) == 3:
        yield points[0], points[1], points[2]
        return
    middle = 0.25 * ((points[0] + points[2]) + (points[1] + points[3]))
    for k in range(4):
        yield middle, points[k - 1], points[k]
