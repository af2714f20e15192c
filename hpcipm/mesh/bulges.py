"""How far the middle of each edge on the boundary lies from the smooth shape through its ends.

Each end gives an estimate, which is exact on a circle or a sphere. The two are joined by a limiter,
so an edge beside a kink or a flat part stays straight.
"""

import numpy as np

from hpcipm.arrays import Floats, Integers, Mask
from hpcipm.mesh.vectors import area_vectors, dot, norm

_SHARP = np.cos(np.radians(40))  # a greater turn is a corner or a crease


def of_curves(points: Floats, edges: Integers) -> Floats:
    """For edges x 2 ends. Each end takes the circle through it and its two neighbours."""
    ends, others = edges.ravel(), edges[:, ::-1].ravel()
    order = np.argsort(ends, kind="stable")
    is_pair = (np.diff(ends[order]) == 0) & (np.bincount(ends)[ends[order[1:]]] == 2)
    first, second, beyond = order[:-1][is_pair], order[1:][is_pair], others.copy()
    beyond[first], beyond[second] = others[second], others[first]
    ahead, behind = points[others] - points[ends], points[ends] - points[beyond]
    a, b = norm(ahead)[:, None], norm(behind)[:, None]
    tangents = _unit(ahead * b / a + behind * a / b)
    is_smooth = dot(ahead / a, behind / b) > _SHARP
    bulges = (a * tangents - ahead * dot(tangents, ahead / a)[:, None]) / (
        2 + 2 * dot(tangents, ahead / a).clip(0)
    )[:, None]
    return _limited(bulges.reshape(len(edges), 2, -1), is_smooth.reshape(-1, 2))


def of_surfaces(points: Floats, faces: Integers) -> tuple[Integers, Floats]:
    """The edges of faces x corners, and their bulges. A crease is a curve of its own."""
    following = np.roll(faces, -1, axis=1)
    owners, slots = np.nonzero(faces != following)
    starts, ends = faces[owners, slots], following[owners, slots]
    normals, keys = _unit(area_vectors(points[faces]))[owners], np.sort([starts, ends], axis=0)
    nexts = np.where(
        np.roll(owners, -1) == owners, np.arange(len(owners)) + 1, np.searchsorted(owners, owners)
    )
    at_starts = _corner_normals(points, starts, ends, nexts, normals)
    along = points[ends] - points[starts]
    estimates = np.stack(
        [
            sign * dot(n, along)[:, None] * n / 4
            for sign, n in ((-1, at_starts), (1, at_starts[nexts]))
        ],
        axis=1,
    )
    own = _limited(estimates, np.ones((len(owners), 2), bool))
    edges, inverse, counts = np.unique(keys.T, axis=0, return_inverse=True, return_counts=True)
    bulges, sums = np.zeros((2, len(edges), 3))
    np.add.at(bulges, inverse.ravel(), own / 2)
    np.add.at(sums, inverse.ravel(), normals)
    is_crease = (counts != 2) | (dot(sums, sums) < 2 + 2 * _SHARP)
    if is_crease.any():
        bulges[is_crease] = of_curves(points, edges[is_crease])
    return edges, bulges


def _corner_normals(
    points: Floats, corners: Integers, ends: Integers, nexts: Integers, normals: Floats
) -> Floats:
    """Max's (1999) mean of the faces at each corner's point, without those beyond a crease."""
    from scipy import sparse

    ahead, behind = points[ends] - points[corners], np.empty((len(corners), 3))
    behind[nexts] = -ahead
    weighted = np.cross(ahead, behind) / (dot(ahead, ahead) * dot(behind, behind))[:, None]
    at_points = sparse.csr_matrix((np.ones(len(corners)), (np.arange(len(corners)), corners)))
    own, other = (at_points @ at_points.T).nonzero()
    is_near, sums = dot(normals[own], normals[other]) > _SHARP, np.zeros_like(normals)
    np.add.at(sums, own[is_near], weighted[other[is_near]])
    return _unit(sums)


def _limited(estimates: Floats, is_valid: Mask) -> Floats:
    """Of edges x 2 x dimension: their mean where they agree, and else about the smaller one."""
    first, second = np.moveaxis(
        np.where(is_valid[..., None], estimates, (estimates * is_valid[..., None])[:, ::-1]), 1, 0
    )
    a, b = norm(first)[:, None], norm(second)[:, None]
    return (
        (dot(first, second) > 0)[:, None] * (first * b**2 + second * a**2) / (a**2 + b**2 + 1e-300)
    )


def _unit(vectors: Floats) -> Floats:
    return vectors / (norm(vectors)[..., None] + 1e-300)
