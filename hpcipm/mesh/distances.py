"""The exact distance from points to the nearest of many faces."""

from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.mesh.motions import Motion
from hpcipm.mesh.vectors import dot, norm

_FIRST_CANDIDATES, _PAIRS_AT_ONCE = 4, 1 << 18


class Walls(NamedTuple):
    faces: Floats  # x corners x dimension
    motions: list[Motion]  # of the periodic pairs, beyond which the walls count too

    def distances(self, points: Floats, shifts: Floats | float = 0.0) -> Floats:
        faces = self.faces + shifts
        for motion in self.motions:
            faces = np.concatenate([faces, motion(faces), motion.inverse(faces)])
        return distances_to(faces, points)


def distances_to(faces: Floats, points: Floats) -> Floats:
    """`faces` is faces x corners x dimension. Each result depends on its own point alone.

    Faces of about one size share a search tree. Ever more of their centres are looked at, until the
    next is too far for its face to be the nearest.
    """
    from scipy.spatial import KDTree

    pieces, best = _simplices(faces), np.full(len(points), np.inf)
    centres = pieces.mean(axis=1)
    radii = norm(pieces - centres[:, None]).max(axis=1)
    grades = np.frexp(radii)[1] // 2
    for grade in np.unique(grades)[::-1]:
        members = np.flatnonzero(grades == grade)
        tree, reach = KDTree(centres[members]), radii[members].max() * (1 + 1e-9)
        waiting, seen = np.arange(len(points)), 0
        while len(waiting) and seen < len(members):
            count, unsure = min(max(4 * seen, _FIRST_CANDIDATES), len(members)), []
            for rows in _parts(waiting, count):
                gaps, found = tree.query(points[rows], range(1, count + 1))
                near = np.nonzero(gaps - reach <= best[rows, None])
                exact = _to_simplex(pieces[members[found[near]]], points[rows[near[0]]])
                np.minimum.at(best, rows[near[0]], exact)
                unsure.append(rows[gaps[:, -1] - reach <= best[rows]])
            waiting, seen = np.concatenate(unsure), count
    return best


def _parts(rows: Integers, candidates: int) -> list[Integers]:
    return np.array_split(rows, min(len(rows), 1 + len(rows) * candidates // _PAIRS_AT_ONCE))


def _simplices(faces: Floats) -> Floats:
    """A face of four corners becomes four triangles about its middle, since it need not be flat."""
    if faces.shape[1] < 4:
        return faces
    is_triangle = (faces[:, 3] == faces[:, 0]).all(axis=1)
    quads = faces[~is_triangle]
    middles = np.broadcast_to(quads.mean(axis=1, keepdims=True), quads.shape)
    fans = np.stack([quads, np.roll(quads, -1, axis=1), middles], axis=2).reshape(-1, 3, 3)
    return np.concatenate([faces[is_triangle, :3], fans])


def _to_segment(start: Floats, end: Floats, points: Floats) -> Floats:
    along, offset = end - start, points - start
    share = dot(offset, along) / np.maximum(dot(along, along), 1e-300)
    return norm(offset - share.clip(0, 1)[:, None] * along)


def _to_simplex(corners: Floats, points: Floats) -> Floats:
    if corners.shape[1] == 2:
        return _to_segment(corners[:, 0], corners[:, 1], points)
    edges = [(corners[:, k - 1], corners[:, k]) for k in range(3)]
    normal = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    is_over = np.all([dot(np.cross(b - a, points - a), normal) > 0 for a, b in edges], axis=0)
    height = abs(dot(points - corners[:, 0], normal)) / np.maximum(norm(normal), 1e-300)
    return np.where(is_over, height, np.min([_to_segment(a, b, points) for a, b in edges], axis=0))
