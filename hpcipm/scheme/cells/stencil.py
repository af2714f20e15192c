"""Each cell's faces and neighbours, as the kernels read them."""

from collections.abc import Sequence
from typing import NamedTuple

from hpcipm.equations import System
from hpcipm.simd import Pack, Table
from hpcipm.simd.lanes import dot
from hpcipm.simd.layout import gather, spread

#: The rows of a tile's cells.
Rows = Sequence[int]


class Stencil(NamedTuple):
    """A neighbour is a row: an own cell, a ghost cell or the state outside a boundary face.

    Traced code reads the geometry through the methods alone. They give packs, so it does not know
    that a cell has one geometry for all its nodes.
    """

    neighbours: Table  # cells x faces
    normals: Table  # cells x faces x dimension, of unit length and outward
    area_ratios: Table  # cells x faces: |face| / |cell|
    #: Only with rotated periodic pairs: which of `rotations` brings each neighbour's vectors here.
    turns: Table | None = None
    rotations: Table | None = None

    @property
    def faces(self) -> range:
        return range(self.neighbours.shape[1])

    def across(self, rows: Rows, face: int) -> Rows:
        return [self.neighbours[row, face] for row in rows]

    def normal(self, rows: Rows, *face: int) -> Pack:
        """Of one face, or with none given, of all. So is `area_ratio`."""
        return spread(self.normals, rows, *face)

    def area_ratio(self, rows: Rows, *face: int) -> Pack:
        return spread(self.area_ratios, rows, *face)

    def net_radial_area(self, rows: Rows) -> Pack:
        """Σ n_y |face| / |cell|, which for a ring is one over its radius."""
        return dot(self.area_ratio(rows), self.normal(rows)[:, 1])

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
