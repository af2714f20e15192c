"""Notes on what a mesh may be, but is seldom meant to be."""

from collections.abc import Iterator

import numpy as np

from hpcipm.arrays import Integers
from hpcipm.mesh.formats.cleaning import UNTAGGED
from hpcipm.mesh.locating import Contact, cells_holding, contact
from hpcipm.mesh.mesh import OPEN, Mesh, face_keys
from hpcipm.mesh.vectors import coordinates

_PARTS_SEARCHED = 8  # for one that lies within another, as each search visits every cell


def doubts(mesh: Mesh) -> Iterator[str]:
    yield from _inner_groups(mesh)
    starts, parts = _parts(mesh)
    if (found := contact(mesh) or _part_within_another(mesh, starts, parts)) and found.overlap:
        yield (
            f"Cells overlap at {coordinates(found.place)} and are not joined, so each part is "
            "solved on its own. Cut one out of the other (in Gmsh, BooleanFragments)."
        )
    elif found:
        yield (
            f"Cells touch but are not joined at {coordinates(found.place)}, so a boundary runs "
            "between them. Unless that is a baffle, make their faces match and merge the points "
            "(in Gmsh, Coherence)."
        )
    elif len(starts) > 1:
        place = coordinates(mesh.points[mesh.cells[starts[0]]].mean(axis=0))
        yield (
            f"The mesh has {len(starts)} separate parts, of which the smallest is at {place}. If "
            "the flow should pass from one to another, close the gap and merge the points."
        )


def _inner_groups(mesh: Mesh) -> Iterator[str]:
    for name, faces in mesh.groups.items():
        outer = len(mesh.boundaries.get(name, ()))
        if name != UNTAGGED and len(np.unique(face_keys(faces))) > outer:
            yield (
                f'{"Part of the" if outer else "The"} group "{name}" lies inside the mesh and is '
                "ignored there, so the flow passes through it. To make it a wall, give the cells "
                "on its two sides separate points (in Gmsh, with the plugin Crack)."
            )


def _parts(mesh: Mesh) -> tuple[Integers, Integers]:
    """A cell of each set that shared faces join, from the smallest up, and each cell's set."""
    from scipy.sparse import csgraph, csr_matrix

    sides, faces = np.arange(len(mesh.twins)), mesh.faces_per_cell
    neighbours = np.where(mesh.twins == OPEN, sides, mesh.twins) // faces
    rows = np.arange(0, len(sides) + 1, faces)
    graph = csr_matrix((np.ones(len(sides)), neighbours, rows), (len(mesh.cells),) * 2)
    parts = csgraph.connected_components(graph, directed=False)[1]
    _, starts, sizes = np.unique(parts, return_index=True, return_counts=True)
    return starts[np.argsort(sizes, kind="stable")], parts


def _part_within_another(mesh: Mesh, starts: Integers, parts: Integers) -> Contact | None:
    """`contact` looks only at the nearest cells, which in a fine part are all its own."""
    for cell in starts[:_PARTS_SEARCHED] if len(starts) > 1 else ():
        place = mesh.points[mesh.cells[cell]].mean(axis=0)
        if len(set(parts[cells_holding(mesh, place)])) > 1:
            return Contact(place, overlap=True)
    return None
