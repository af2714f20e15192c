"""Each cell's faces and neighbours, as the kernels read them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcipm.equations import System
from hpcipm.simd import Pack, Table, traced
from hpcipm.simd.lanes import dot
from hpcipm.simd.layout import gather, spread

#: The rows of a tile's cells.
Rows = Sequence[int]


class ByNode(NamedTuple):
    """A part of the geometry that a deformation makes differ between the nodes."""

    tiles: Table


#: Rows x ....
Measure = Table | ByNode


@traced
def measure(table: Measure, rows: Rows, nodes: Sequence[int], *index: int) -> Pack:
    if isinstance(table, ByNode):
        return gather(table.tiles, rows, *nodes, *index)
    return spread(table, rows, *index)


class Shapes(NamedTuple):
    """Of a tile's cells, at one element and pack. Traced code cannot tell a fixed mesh by these."""

    stencil: "Stencil"
    rows: Rows
    nodes: Sequence[int]

    def normal(self, *face: int) -> Pack:
        """Of one face, or with none given, of all. So is `area_ratio`."""
        return measure(self.stencil.normals, self.rows, self.nodes, *face)

    def area_ratio(self, *face: int) -> Pack:
        return measure(self.stencil.area_ratios, self.rows, self.nodes, *face)

    def net_radial_area(self) -> Pack:
        """Σ n_y |face| / |cell|, which for a ring is one over its radius."""
        return dot(self.area_ratio(), self.normal()[:, 1])

    def stretched(self, gradient: Pack) -> Pack:
        """From the undeformed cells to these. Its directions are on the first axis."""
        if self.stencil.stretches is None:
            return gradient
        stretch = measure(self.stencil.stretches, self.rows, self.nodes)
        return np.stack([dot(row, gradient) for row in stretch])


class Stencil(NamedTuple):
    """A neighbour is a row: an own cell, a ghost cell or the state outside a boundary face."""

    neighbours: Table  # cells x faces
    normals: Measure  # cells x faces x dimension, of unit length and outward
    area_ratios: Measure  # cells x faces: |face| / |cell|
    largest_ratios: Table  # of those, over the nodes
    stretches: ByNode | None = None  # as a `Geometry` has them
    #: Only with rotated periodic pairs: which of `rotations` brings each neighbour's vectors here.
    turns: Table | None = None
    rotations: Table | None = None

    @property
    def faces(self) -> range:
        return range(self.neighbours.shape[1])

    def across(self, rows: Rows, face: int) -> Rows:
        return [self.neighbours[row, face] for row in rows]

    def shapes(self, rows: Rows, *nodes: int) -> Shapes:
        return Shapes(self, rows, nodes)

    def rotation(self, rows: Rows, neighbour: int) -> Pack | None:
        if self.turns is None or self.rotations is None:
            return None
        return spread(self.rotations, [self.turns[row, neighbour] for row in rows])

    def as_seen(self, system: System, w: Pack, rows: Rows, neighbour: int) -> Pack:
        """The state w of a neighbour of these rows, turned if a rotated pair lies between them."""
        rotation = self.rotation(rows, neighbour)
        return w if rotation is None else system.turned(w, rotation)

    def around(self, system: System, primitives: Table, rows: Rows, *nodes: int) -> list[Pack]:
        """The states across all faces."""
        states = (gather(primitives, self.across(rows, face), *nodes) for face in self.faces)
        return [self.as_seen(system, w, rows, face) for face, w in enumerate(states)]
