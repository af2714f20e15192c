"""Joins two boundaries that are translates of each other."""

import numpy as np

from hpcipm.errors import InputError
from hpcipm.mesh.mesh import Integers, Mesh, coordinates


def matching_sides(mesh: Mesh, name: str, other: str) -> tuple[Integers, Integers]:
    from scipy.spatial import KDTree

    def refuse(fault: str) -> InputError:
        return InputError(
            f'The periodic boundaries "{name}" and "{other}" do not match: {fault}. '
            "One must be a shifted copy of the other; in Gmsh, use Periodic Curve."
        )

    ours, theirs = mesh.boundaries[name], mesh.boundaries[other]
    if len(ours) != len(theirs):
        raise refuse(f"they have {len(ours)} and {len(theirs)} edges")
    middles, opposite = mesh.side_middles(ours), mesh.side_middles(theirs)
    shift = opposite.mean(axis=0) - middles.mean(axis=0)
    theirs = theirs[KDTree(opposite).query(middles + shift)[1]]
    ends = mesh.points[mesh.side_points[ours]]
    gaps = np.linalg.norm(ends + shift - mesh.points[mesh.side_points[theirs]][:, ::-1], axis=-1)
    bad = (gaps.max(axis=1) > 1e-4 * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=-1)) & (
        mesh.dimension > 1
    )
    if bad.any():
        raise refuse(f"the edge at {coordinates(middles[bad][0])} has no counterpart")
    return ours, theirs
