"""Cells as sums of simplices, which are intervals, triangles or tetrahedra, and rules for those.

An array of simplices is corners x dimension x simplices. No sum here goes through BLAS, whose
round-off would depend on a simplex's place in its array.
"""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.mesh.shapes import SOLIDS
from hpcipm.mesh.vectors import cross, dot, triangles

_ROOT = 15**0.5
#: By dimension, the weight and the barycentric coordinates of one point of each orbit. The rules
#: are Gauss's, Radon's and Walkington's.
_DEGREE_FIVE = {
    1: [(4 / 9, [0.5, 0.5]), (5 / 18, [0.5 - _ROOT / 10, 0.5 + _ROOT / 10])],
    2: [
        (9 / 40, [1 / 3] * 3),
        *(((155 + s) / 1200, [(6 + s) / 21] * 2 + [(9 - 2 * s) / 21]) for s in (-_ROOT, _ROOT)),
    ],
    3: [
        (0.11268792571801585, [0.3108859192633006] * 3 + [0.0673422422100982]),
        (0.07349304311636195, [0.09273525031089123] * 3 + [0.7217942490673263]),
        (0.04254602077708147, [0.04550370412564965] * 2 + [0.45449629587435035] * 2),
    ],
}


@functools.cache
def quadrature(dimension: int, degree: int) -> tuple[Floats, Floats]:
    """Positive weights, and points x barycentric coordinates, for the degree 1 or 5.

    The points lie inside, and have the simplex's symmetries.
    """
    centroid = [1 / (dimension + 1)] * (dimension + 1)
    orbits = {1: [(1.0, centroid)], 5: _DEGREE_FIVE[dimension]}[degree]
    rule = [(w, p) for w, first in orbits for p in sorted(set(itertools.permutations(first)))]
    return np.array([weight for weight, _ in rule]), np.array([point for _, point in rule])


@functools.cache
def edges(corners: int) -> Integers:
    """2 x edges: their ends."""
    return np.array(list(itertools.combinations(range(corners), 2))).T


def points_in(simplices: Floats, barycentric: Floats) -> Floats:
    """Dimension x points x simplices, from points x barycentric coordinates."""
    return functools.reduce(
        np.add, (c[:, None] * b[:, None] for c, b in zip(simplices, barycentric.T, strict=True))
    )


def simplices_of(corners: Floats) -> tuple[Floats, Integers, Floats]:
    """The simplices that fill some cells, with each one's cell and its share of that cell.

    `corners` is cells x corners x dimension, padded with the first. The simplices have all the
    symmetries of their cell, and cut a warped face as `geometry` does.
    """
    is_real = (corners != corners[:, :1]).any(axis=-1)
    counts = corners.shape[1] - is_real[:, ::-1].argmax(axis=1)
    parts, owners = [], []
    for count in np.unique(counts):
        rows = np.flatnonzero(counts == count)
        for simplex in _fan(corners[rows, :count]):
            parts.append(np.stack(simplex))
            owners.append(rows)
    simplices, cells = np.concatenate(parts, axis=1), np.concatenate(owners)
    sizes = _signed_sizes(simplices)
    kept = sizes > 0
    cells, sizes = cells[kept], sizes[kept]
    shares = sizes / np.bincount(cells, sizes)[cells]
    return np.ascontiguousarray(simplices[:, kept].transpose(0, 2, 1)), cells, shares


def _fan(cells: Floats) -> Iterator[tuple[Floats, ...]]:
    """For cells of one kind: the corners of each simplex, as cells x dimension."""
    corners, dimension = tuple(cells.swapaxes(0, 1)), cells.shape[-1]
    if len(corners) == dimension + 1:
        yield corners
    elif dimension == 2:
        hub = _hub_of_quads(*corners)
        yield from ((hub, corners[k - 1], corners[k]) for k in range(4))
    else:
        hub = functools.reduce(np.add, corners) / len(corners)
        for face in SOLIDS[len(corners)].faces:
            yield from ((hub, *triangle) for triangle in triangles(cells[:, face]))


def _hub_of_quads(a: Floats, b: Floats, c: Floats, d: Floats) -> Floats:
    """A point that sees all four edges: the middle, or in a dart that of the inner diagonal."""
    holds_ac = (cross(b - a, c - a) >= 0) & (cross(c - a, d - a) >= 0)
    holds_bd = (cross(c - b, d - b) >= 0) & (cross(d - b, a - b) >= 0)
    weight = (0.5 + 0.5 * holds_ac - 0.5 * holds_bd)[:, None]
    return 0.5 * (weight * (a + c) + (1 - weight) * (b + d))


def _signed_sizes(simplices: Floats) -> Floats:
    """Up to a factor, from corners x simplices x dimension."""
    first, *others = simplices[1:] - simplices[0]
    if len(others) == 2:
        return dot(first, np.cross(*others))
    return cross(first, others[0]) if others else first[:, 0]
