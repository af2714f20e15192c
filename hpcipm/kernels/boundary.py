"""The states just outside boundary faces, each kept in a row after the cells'."""

from dataclasses import dataclass
from typing import NamedTuple

from hpcipm.equations import System
from hpcipm.kernels.lanes import filled, maximum
from hpcipm.kernels.layout import gather, scatter, spread, store_maxima, tile_rows, tile_width
from hpcipm.kernels.residual import Reconstruction, Rows, at_face
from hpcipm.kernels.speeds import checked_speed
from hpcipm.simd import Kernel, Pack, Table, traced


@dataclass(frozen=True)
class Condition:
    system: System
    kind: str  # the name of one of the system's methods


class Faces(NamedTuple):
    """The faces of one boundary."""

    cells: Table
    normals: Table
    offsets: Table  # from the cell's centroid
    given: Table  # tiles of the values that the condition takes


@traced
def _outside(
    condition: Condition,
    faces: Faces,
    primitives: Table,
    linear: Reconstruction | None,
    rows: Rows,
    *nodes: int,
) -> Pack:
    cells = [faces.cells[row] for row in rows]
    inside = gather(primitives, cells, *nodes)
    if linear is not None:
        offset = spread(faces.offsets, rows)
        inside = at_face(condition.system, linear, inside, offset, cells, *nodes)
    rule = getattr(condition.system, condition.kind)
    return rule(inside, gather(faces.given, rows, *nodes), spread(faces.normals, rows))


@Kernel
def fill_boundary(
    condition: Condition,
    faces: Faces,
    primitives: Table,
    linear: Reconstruction | None,
    speeds: Table,
    first: int,
    last: int,
) -> None:
    """Fill blocks `first` to `last`, from the cells' states at the faces if there are slopes."""
    for block in range(first, last):
        for tile in range(tile_width(primitives)):
            own, rows = (
                tile_rows(primitives, block - first, tile),
                tile_rows(primitives, block, tile),
            )
            fastest = filled(0.0)
            for element in range(len(primitives[0])):
                for pack in range(len(primitives[0, 0])):
                    w = _outside(condition, faces, primitives, linear, own, element, pack)
                    scatter(w, primitives, rows, element, pack)
                    fastest = maximum(fastest, checked_speed(condition.system, w))
            store_maxima(fastest, speeds, rows)
