"""Each cell's faces and neighbours, as the kernels read them."""

from collections.abc import Sequence
from typing import NamedTuple

from hpcipm.equations import System
from hpcipm.simd import Pack, Table
from hpcipm.simd.lanes import dot
from hpcipm.simd.layout import spread

#: The rows of a tile's cells.
Rows = Sequence[int]


class Stencil(NamedTuple):
    """A neighbour is a row: an own cell, a ghost cell or the state outside a boundary face."""

    neighbours: Table  # cells x faces
    normals: Table  # cells x faces x dimension, of unit length and outward
    area_ratios: Table  # cells x faces: |face| / |cell|
    #: Only with rotated periodic pairs: which of `rotations` brings each neighbour's vectors here.
    turns: Table | None = None
    rotations: Table | None = None


def neighbours_of(stencil: Stencil, rows: Rows, face: int) -> list[int]:
    return [stencil.neighbours[row, face] for row in rows]


def rotation_of(stencil: Stencil, rows: Rows, neighbour: int) -> Pack | None:
    if stencil.turns is None or stencil.rotations is None:
        return None
    return spread(stencil.rotations, [stencil.turns[row, neighbour] for row in rows])


def as_seen(system: System, stencil: Stencil, w: Pack, rows: Rows, neighbour: int) -> Pack:
    """The state w of a neighbour of these rows, turned if a rotated pair lies between them."""
    rotation = rotation_of(stencil, rows, neighbour)
    return w if rotation is None else system.turned(w, rotation)


def net_radial_area(stencil: Stencil, rows: Rows) -> Pack:
    """Σ n_y |face| / |cell|, which for a ring is one over its radius."""
    return dot(spread(stencil.area_ratios, rows), spread(stencil.normals, rows)[:, 1])
