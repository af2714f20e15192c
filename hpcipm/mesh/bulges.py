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
    is_last = np.append(np.diff(owners) > 0, True)
    nexts = np.where(is_last, np.searchsorted(owners, owners), np.arange(len(owners)) + 1)
    normals = _unit(area_vectors(points[faces]))[owners]
    own = _of_face_edges(points, starts, ends, nexts, normals)
    keys = np.sort([starts, ends], axis=0).T
    edges, inverse, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    bulges, sums = np.zeros((2, len(edges), 3))
    np.add.at(bulges, inverse.ravel(), own / 2)
    np.add.at(sums, inverse.ravel(), normals)
    if (is_crease := (counts != 2) | (dot(sums, sums) < 2 + 2 * _SHARP)).any():
        bulges[is_crease] = of_curves(points, edges[is_crease])
    return edges, bulges


def _of_face_edges(
    points: Floats, starts: Integers, ends: Integers, nexts: Integers, normals: Floats
) -> Floats:
    """A normal on a crease is one-sided. So the other end decides, unless it is a kink."""
    at_starts, is_whole = _corner_normals(points, starts, ends, nexts, normals)
    along, is_valid = points[ends] - points[starts], np.c_[is_whole, is_whole[nexts]]
    at_both = np.stack([at_starts, at_starts[nexts]], axis=1)
    estimates = at_both * (dot(at_both, along[:, None]) * [-0.25, 0.25])[..., None]
    bulges = _limited(estimates, is_valid | ~is_valid.any(axis=1, keepdims=True))
    curvatures, around = norm(bulges) / dot(along, along), np.zeros(len(points))
    np.maximum.at(around, starts, curvatures * is_valid.all(axis=1))
    allowed = 2 * np.maximum(around[starts], around[ends])
    is_capped = (is_valid[:, 0] != is_valid[:, 1]) & (curvatures > allowed)
    bulges[is_capped] *= (allowed[is_capped] / curvatures[is_capped])[:, None]
    return bulges


def _corner_normals(
    points: Floats, corners: Integers, ends: Integers, nexts: Integers, normals: Floats
) -> tuple[Floats, Mask]:
    """Max's (1999) mean of the faces at each corner's point, and whether no crease cuts any off."""
    from scipy import sparse

    ahead, behind = points[ends] - points[corners], np.empty((len(corners), 3))
    behind[nexts] = -ahead
    weighted = np.cross(ahead, behind) / (dot(ahead, ahead) * dot(behind, behind))[:, None]
    at_points = sparse.csr_matrix((np.ones(len(corners)), (np.arange(len(corners)), corners)))
    own, other = (at_points @ at_points.T).nonzero()
    is_near, sums = dot(normals[own], normals[other]) > _SHARP, np.zeros_like(normals)
    np.add.at(sums, own[is_near], weighted[other[is_near]])
    return _unit(sums), np.bincount(own, ~is_near) == 0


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
