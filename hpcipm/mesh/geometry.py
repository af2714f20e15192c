"""One record for each cell, with all that its owner needs. Records travel between ranks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers, Records
from hpcipm.mesh.curve import curve_order
from hpcipm.mesh.gradients import gradient_weights, wide_stencil
from hpcipm.mesh.measures import MEASURES, measured, revolved
from hpcipm.mesh.mesh import OPEN, Mesh
from hpcipm.mesh.periodic import Turns
from hpcipm.mesh.shapes import PYRAMID, TETRAHEDRON, corner_counts
from hpcipm.mesh.vectors import chunks, rotated

__all__ = ["cell_records", "gradient_weights"]


class Wishes(NamedTuple):
    """What a case needs of the records."""

    revolved: bool = False
    slopes: bool = False
    corners: bool = False
    outlines: bool = False
    #: The patches whose outside states go straight on from the centroid through the face's middle.
    continued: Sequence[int] = ()


def cell_records(
    mesh: Mesh,
    twins: Integers,
    patches: Integers,
    wishes: Wishes = Wishes(),  # noqa: B008
    turns: Turns | None = None,
) -> Records:
    """The cells along a space-filling curve.

    `twins` may join periodic sides. `patches` numbers the condition of each open side. A cell's
    padding faces come last. They have no area, and their neighbour is the cell itself.

    If `revolved`, areas and volumes are those that a full turn about the x axis sweeps out. All
    else stays that of the planar cell, and a face on the axis is a real one with no area.

    For `slopes` on a mesh with tetrahedra or pyramids, the records also have the fields
    `second_neighbours` and `gradient_weights`, which `gradients` explains.

    With rotated periodic pairs they have `turns`: for each neighbour, and then for each second
    neighbour, the place among `compound_rotations` of the one that brings its vectors here.

    Any `corners` are in the order of `Mesh.cells`, and padded alike. An `outline` has the
    places of each face's corners among those.
    """
    count, faces, dimension = len(mesh.cells), mesh.faces_per_cell, mesh.dimension
    face_points = mesh.side_points.reshape(count, faces, -1)
    records = np.zeros(
        count,
        [
            ("number", np.int64),  # in the mesh file
            ("position", np.int64),  # on the curve
            ("centroid", float, (dimension,)),
            ("volume", float),
            ("faces", np.int64, (faces,)),  # numbered so that both sides agree
            ("neighbours", np.int64, (faces,)),  # a cell's number, or -1 - patch
            ("areas", float, (faces,)),
            ("normals", float, (faces, dimension)),
            ("offsets", float, (faces, dimension)),  # from the centroid to the face's middle
            ("far_offsets", float, (faces, dimension)),  # from the neighbour's centroid
            *[("turns", np.int64, (faces,))] * bool(turns),
            *[("corners", float, (mesh.cells.shape[1], dimension))] * wishes.corners,
            *[("outline", np.int64, face_points.shape[1:])] * wishes.outlines,
        ],
    )
    for part in chunks(count):
        found = measured(outlines := mesh.points[face_points[part]])
        found = revolved(outlines, found) if wishes.revolved else found
        for key, values in zip(MEASURES, found, strict=True):
            records[key][part] = values
        if wishes.corners:
            records["corners"][part] = mesh.points[mesh.cells[part]]
        if wishes.outlines:
            is_corner = face_points[part, ..., None] == mesh.cells[part, None, None]
            records["outline"][part] = is_corner.argmax(axis=-1)
    records["number"] = np.arange(count)
    _connect(records, twins, patches)
    is_continued = np.isin(-1 - records["neighbours"], wishes.continued)
    records["far_offsets"][is_continued] = -records["offsets"][is_continued]
    if turns:
        records["turns"] = turns.of_sides.reshape(count, faces)
        records["far_offsets"] = rotated(turns.rotations[records["turns"]], records["far_offsets"])
    _put_padding_last(records, twins)

    order = curve_order(records["centroid"])
    if wishes.slopes and dimension == 3 and min(mesh.shapes) <= PYRAMID.corners:
        records = _with_second_neighbours(mesh, records, order, turns and turns.rotations)
    else:
        records = records.take(order)
    records["position"] = np.arange(count)
    return records


def _connect(records: Records, twins: Integers, patches: Integers) -> None:
    count, faces, dimension = records["offsets"].shape
    sides, is_open = np.arange(len(twins)), twins == OPEN
    twins = np.where(is_open, sides, twins)
    records["neighbours"] = np.where(is_open, -1 - patches, twins // faces).reshape(count, faces)
    numbers = np.cumsum(sides <= twins) - 1
    records["faces"] = numbers[np.minimum(sides, twins)].reshape(count, faces)
    far = records["offsets"].reshape(-1, dimension).take(twins, axis=0)
    normals = records["normals"][is_open.reshape(count, faces)]
    reach = (far[is_open] * normals).sum(axis=-1, keepdims=True)
    far[is_open] -= 2 * reach * normals  # a boundary state sits at the mirror image
    records["far_offsets"] = far.reshape(count, faces, dimension)
    # Rounding sets a triangle's two normals apart, and its cells could then not share their flux.
    found = np.array(records["normals"][: count * (dimension == 3)]).reshape(-1, dimension)
    for part in chunks(len(found) // faces):
        own, other = records["normals"][part], -found[twins.reshape(count, faces)[part]]
        is_same = abs(own - other).max(axis=-1, keepdims=True) < 1e-12
        np.copyto(own, 0.5 * (own + other), where=is_same)


def sections(records: Records) -> Floats:
    """Cells x dimension: twice the areas across each cell's own axes, from the least."""
    areas, normals = records["areas"], records["normals"]
    return np.linalg.eigvalsh((normals * areas[..., None]).swapaxes(1, 2) @ normals)


def _put_padding_last(records: Records, twins: Integers) -> None:
    """Only a quad that has a corner twice in the file can have it elsewhere."""
    void = (twins == np.arange(len(twins))).reshape(len(records), -1)
    rows = np.flatnonzero((void[:, :-1] & ~void[:, 1:]).any(axis=1))[:, None]
    order = np.argsort(void[rows[:, 0]], axis=1, kind="stable")
    by_face = {"faces", "neighbours", "areas", "normals", "offsets", "far_offsets"}
    for key in (by_face | {"turns", "outline"}).intersection(records.dtype.names or ()):
        records[key][rows[:, 0]] = records[key][rows, order]


def _with_second_neighbours(
    mesh: Mesh, records: Records, order: Integers, rotations: Floats | None
) -> Records:
    """The `records` in `order`, with the fields of a wide stencil, which needs more ghosts."""
    most = len((PYRAMID if PYRAMID.corners in mesh.shapes else TETRAHEDRON).faces)
    wide = corner_counts(mesh.cells) <= PYRAMID.corners
    added = wide_stencil(records, wide, most * (mesh.faces_per_cell - 1), rotations)
    kept = [field for field in records.dtype.descr if field[0] not in added]
    fields = [(name, array.dtype, array.shape[1:]) for name, array in added.items()]
    extended, names = np.empty(len(records), [*kept, *fields]), [field[0] for field in kept]
    for part in chunks(len(records)):
        rows, target = order[part], extended[part]
        target[names] = records.take(rows)[names]
        for name, array in added.items():
            target[name] = array[rows]
    return extended
