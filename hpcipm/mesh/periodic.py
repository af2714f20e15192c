"""Joins two boundaries that are translates of each other."""

from hpcipm.arrays import Integers
from hpcipm.errors import InputError
from hpcipm.mesh.mesh import Mesh
from hpcipm.mesh.vectors import area_vectors, coordinates, dot, norm


def matching_sides(mesh: Mesh, name: str, other: str) -> tuple[Integers, Integers]:
    from scipy.spatial import KDTree

    def refuse(fault: str) -> InputError:
        return InputError(
            f'The periodic boundaries "{name}" and "{other}" do not match: {fault}. '
            "One must be a shifted copy of the other; in Gmsh, use Periodic "
            f"{'Surface' if mesh.dimension == 3 else 'Curve'}."
        )

    ours, theirs = mesh.boundaries[name], mesh.boundaries[other]
    if len(ours) != len(theirs):
        raise refuse(f"they have {len(ours)} and {len(theirs)} {mesh.face_word}s")
    if mesh.dimension == 1:
        return ours, theirs
    middles, opposite = mesh.side_middles(ours), mesh.side_middles(theirs)
    shift = opposite.mean(axis=0) - middles.mean(axis=0)
    theirs = theirs[KDTree(opposite).query(middles + shift)[1]]
    here, there = mesh.side_corners(ours) + shift, mesh.side_corners(theirs)
    gaps = norm(here[:, :, None] - there[:, None]).min(axis=2).max(axis=1)
    sizes = norm(here - here[:, :1]).max(axis=1)
    bad = (gaps > 1e-4 * sizes) | (dot(area_vectors(here), area_vectors(there)) >= 0)
    if bad.any():
        raise refuse(f"the {mesh.face_word} at {coordinates(middles[bad][0])} has no counterpart")
    return ours, theirs
