"""Turns what a file holds into a `Mesh`, the same one however the file put it."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.errors import InputError, listing
from hpcipm.mesh.mesh import OPEN, Mesh
from hpcipm.mesh.orientation import oriented_polygons, oriented_solids
from hpcipm.mesh.shapes import SOLIDS, padded
from hpcipm.mesh.vectors import coordinates

UNTAGGED = "0"  # the group of the faces that are not meant, where a program tags every face
HIGHER_ORDER = "The mesh has higher-order cells. Only their corners are used."
NO_SUCH_POINT = "a cell or a face uses a point that does not exist. Export it again."


class CellBlock(NamedTuple):
    """Cells of one type, in the file's order. Corners come before higher-order points."""

    kind: str  # such as "tetra", or with the number of points if of higher order, "tetra10"
    cells: Integers  # cells x points


class RawMesh(NamedTuple):
    points: Floats
    blocks: Sequence[CellBlock]
    groups: Mapping[str, Sequence[CellBlock]]  # of any dimension
    notes: Sequence[str] = ()
    point_groups: Mapping[str, Integers] = {}  # where a file marks a boundary by its points


class Family(NamedTuple):
    dimension: int
    corners: Sequence[int]  # their places among a cell's points


_FAMILIES = {
    "vertex": Family(0, range(1)),
    "line": Family(1, range(2)),
    "triangle": Family(2, range(3)),
    "quad": Family(2, range(4)),
    "pixel": Family(2, (0, 1, 3, 2)),
    "voxel": Family(3, (0, 1, 3, 2, 4, 5, 7, 6)),
    **{shape.name: Family(3, range(corners)) for corners, shape in SOLIDS.items()},
}


def clean(raw: RawMesh) -> Mesh:
    """The cells are those of the highest dimension, and a group keeps only its faces."""
    blocks = [block for block in raw.blocks if len(block.cells)]
    dimension = max((family_of(block.kind).dimension for block in blocks), default=0)
    if dimension < 2:
        raise InputError(
            "it has no triangles, quads or solid cells. In Gmsh, mesh with -2 and add a Physical "
            "Surface, or with -3 and a Physical Volume. For a 1D problem, use mesh.interval."
        )
    blocks = _of_dimension(blocks, dimension)
    cells = _corners(blocks)
    face_blocks = {name: _of_dimension(group, dimension - 1) for name, group in raw.groups.items()}
    groups = {name: _corners(found) for name, found in face_blocks.items() if found}
    check_points([cells, *groups.values()], len(raw.points))

    used = np.zeros(len(raw.points), bool)
    used[cells] = True
    number = np.cumsum(used) - 1
    points, cells = np.asarray(raw.points[used], dtype=np.float64), number[cells]
    if points.ndim != 2 or points.shape[1] < dimension or not (abs(points) < 1e100).all():
        raise InputError("a point has a coordinate that is missing or not a number. Mesh again.")
    if dimension == 2:
        _check_planar(points, cells)
    points = np.ascontiguousarray(points[:, :dimension])
    if dimension == 2:
        cells = oriented_polygons(points, cells)
    else:
        counts = [len(family_of(block.kind).corners) for block in blocks]
        cells = oriented_solids(points, cells, np.repeat(counts, [len(b.cells) for b in blocks]))
    notes = list(raw.notes)
    if any(block.kind not in _FAMILIES for block in blocks):
        notes.append(HIGHER_ORDER)
    for name, faces in groups.items():
        attached = used[faces].all(axis=1)
        if name != UNTAGGED and not attached.all():
            notes.append(_note_on_loose_group(name, raw.points[faces[~attached][0], :dimension]))
        groups[name] = number[faces[attached]]
    mesh = Mesh(points, cells, groups, notes)
    marked = {}
    for name, members in raw.point_groups.items():
        inside = np.isin(np.flatnonzero(used), members)
        if name not in raw.groups and not inside.all():
            sides = mesh.side_points[mesh.twins == OPEN]
            marked[name] = sides[inside[sides].all(axis=1)]
    groups.update({name: faces for name, faces in marked.items() if len(faces)})
    notes.extend(_notes_on_groups(raw, mesh, marked))
    return mesh


def check_points(lists: Iterable[Integers], count: int) -> None:
    if any(own.size and not 0 <= own.min() <= own.max() < count for own in lists):
        raise InputError(NO_SUCH_POINT)


def _notes_on_groups(raw: RawMesh, mesh: Mesh, marked: Mapping[str, Integers]) -> Iterator[str]:
    """Groups of cells are no boundaries, nor are curves beside the named surfaces of a solid."""
    word = mesh.face_word
    if made := [name for name, faces in marked.items() if len(faces)]:
        yield (
            f"The mesh file gives only the points of these boundaries: {listing(made)}. Each takes "
            f"the outer {word}s that have all their corners among its points."
        )
    idle = [name for name, faces in marked.items() if not len(faces)]
    for name, blocks in raw.groups.items():
        dimensions = {family_of(kind).dimension for kind, cells in blocks if len(cells)}
        if not dimensions or (max(dimensions) < mesh.dimension - 1 and not mesh.groups):
            idle.append(name)
    if idle := [name for name in idle if name != UNTAGGED]:
        yield f"These groups of the mesh file hold no {word}s, and are ignored: {listing(idle)}."


def _note_on_loose_group(name: str, corners: Floats) -> str:
    return (
        f'The group "{name}" is not attached to any cell at {coordinates(corners.mean(axis=0))}, '
        "and is ignored there. If it outlines a body, cut the body out of the domain. If it bounds "
        "a region, save that region's cells too."
    )


def family_of(kind: str) -> Family:
    if family := _FAMILIES.get(kind.rstrip("0123456789")):
        return family
    raise InputError(
        f"it has cells of type {kind}. Mesh with triangles and quads, or with tetrahedra, "
        "hexahedra, prisms and pyramids."
    )


def side_of(block: CellBlock, side: int, tables: Mapping[str, str]) -> CellBlock:
    """One face of each cell. A family's table has the corners of its sides 1, 2, ... as words."""
    sides = tables[block.kind.rstrip("0123456789")].split()
    if not 1 <= side <= len(sides):
        raise InputError(f"a boundary is side {side} of a {block.kind}. Export it again.")
    corners = [int(corner) for corner in sides[side - 1]]
    return CellBlock(("line", "triangle", "quad")[len(corners) - 2], block.cells[:, corners])


def in_file_order(kinds: Sequence[str], cells: Mapping[str, Integers]) -> list[CellBlock]:
    """From the kind of each cell in turn, and the cells sorted by kind."""
    blocks, left = [], dict(cells)
    for kind, run in itertools.groupby(kinds):
        count = len(list(run))
        blocks.append(CellBlock(kind, left[kind][:count]))
        left[kind] = left[kind][count:]
    return blocks


def _of_dimension(blocks: Sequence[CellBlock], dimension: int) -> list[CellBlock]:
    return [block for block in blocks if family_of(block.kind).dimension == dimension]


def _corners(blocks: Sequence[CellBlock]) -> Integers:
    kept = [cells[:, family_of(kind).corners] for kind, cells in blocks]
    width = max(cells.shape[1] for cells in kept)
    return np.concatenate([padded(cells, width).astype(np.int64) for cells in kept])


def _check_planar(points: Floats, cells: Integers) -> None:
    if points.shape[1] > 2 and np.ptp(points[:, 2]) > 1e-9 * np.ptp(points[:, :2], axis=0).max():
        z = points[:, 2]
        cell = abs(z[cells] - z[cells[0, 0]]).max(axis=1).argmax()
        raise InputError(
            f"it is a surface with no volume, and not planar: z runs from {z.min():g} to "
            f"{z.max():g}, as in cell {cell} (counting from 0) at "
            f"{coordinates(points[cells[cell]].mean(axis=0))}. For 3D, fill it with cells (in "
            "Gmsh, mesh with -3 and add a Physical Volume). For 2D, move it to a constant z."
        )
