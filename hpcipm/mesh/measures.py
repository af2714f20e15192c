"""The sizes and the directions of cells and faces.

They follow from *outlines*, which are ... x faces x corners x dimension.
"""

from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.mesh.vectors import area_vectors, cross, dot, norm, spatial_cross, triangles


class Measures(NamedTuple):
    """The last three have an axis for the faces."""

    centroids: Floats
    volumes: Floats
    areas: Floats
    normals: Floats
    offsets: Floats  # from the centroid to the face's middle


#: What a cell's record calls them.
MEASURES = "centroid", "volume", "areas", "normals", "offsets"


def measured(outlines: Floats) -> Measures:
    return (_of_intervals, _of_polygons, _of_solids)[outlines.shape[-1] - 1](outlines)


def revolved(outlines: Floats, planar: Measures) -> Measures:
    """Pappus's theorems: a figure sweeps out its size times the path of its centroid.

    The sum of area times normal over a cell's faces is then (0, 2π times its planar area).
    """
    return planar._replace(
        areas=planar.areas * (np.pi * (outlines[..., 0, 1] + outlines[..., 1, 1])),
        volumes=planar.volumes * (2 * np.pi * planar.centroids[..., 1]),
    )


def _of_intervals(outlines: Floats) -> Measures:
    ends = outlines[..., 0, :]
    volumes, normals = ends[..., 1, 0] - ends[..., 0, 0], np.zeros_like(ends) + np.c_[[-1, 1]]
    offsets = 0.5 * volumes[..., None, None] * normals
    return Measures(ends.mean(axis=-2), volumes, np.ones(ends.shape[:-1]), normals, offsets)


def _of_polygons(outlines: Floats) -> Measures:
    """Sums over the triangles from the first corner to each edge."""
    corners = outlines[..., 0, :]
    starts, edges = corners - corners[..., :1, :], outlines[..., 1, :] - corners
    wedges = 0.5 * cross(starts, edges)
    volumes = wedges.sum(axis=-1)
    centres = (wedges[..., None] * (2 * starts + edges)).sum(axis=-2) / (3 * volumes[..., None])
    lengths, vectors = np.hypot(edges[..., 0], edges[..., 1]), np.empty_like(edges)
    vectors[..., 0], vectors[..., 1] = edges[..., 1], -edges[..., 0]
    offsets = starts + 0.5 * edges - centres[..., None, :]
    return Measures(corners[..., 0, :] + centres, volumes, *_faces(vectors, lengths, offsets))


def _of_solids(outlines: Floats) -> Measures:
    """Sums over the tetrahedra from one corner to each flat piece of each face.

    Both cells cut a warped face alike, so the volumes fill the domain. A face's middle is the
    centroid of its pieces.
    """
    origin, vectors = outlines[..., 0, 0, :], area_vectors(outlines)
    volumes, moments = np.zeros_like(origin[..., 0]), np.zeros_like(origin)
    middles, surfaces = np.zeros_like(vectors), np.zeros_like(vectors[..., :1])
    for a, b, c in triangles(outlines - origin[..., None, None, :]):
        piece, centre = 0.5 * spatial_cross(b - a, c - a), (a + b + c) / 3
        cones = dot(centre, piece) / 3
        volumes += cones.sum(axis=-1)
        moments += 0.75 * (cones[..., None] * centre).sum(axis=-2)
        size = norm(piece)[..., None]
        middles += size * centre
        surfaces += size
    middles /= np.where(surfaces > 0, surfaces, 1.0)
    centres = moments / volumes[..., None]
    offsets = middles - centres[..., None, :]
    return Measures(origin + centres, volumes, *_faces(vectors, norm(vectors), offsets))


def _faces(vectors: Floats, areas: Floats, offsets: Floats) -> tuple[Floats, Floats, Floats]:
    """A padding face gets the normal of the x axis, so that its flux is finite."""
    is_void = areas == 0
    normals = vectors / (areas + is_void)[..., None]
    if is_void.any():
        normals[is_void], offsets[is_void] = np.eye(vectors.shape[-1])[0], 0.0
    return areas, normals, offsets
