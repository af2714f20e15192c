"""What the viscous terms see of a face. The residual, its Jacobian and the forces all use it."""

from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.equations.viscous import Hold, Laminar, Place
from hpcipm.scheme.cells.stencil import Measure, Rows, Stencil, measure
from hpcipm.simd import Pack, Table, traced
from hpcipm.simd.layout import gather, spread
from hpcipm.simd.parameters import map_parameters

#: The jump to a given value is the slope a quarter of a cell inside. A parabola's slope on the
#: boundary has so much more of its excess over the cell's gradient, and ties the cell so firmly.
CURVING, FIRMNESS = 2 / 3, 8 / 3


class Gaps(NamedTuple):
    """Cells x faces: what lies between a cell's centroid and its neighbour's or its image's."""

    spans: Measure  # x dimension
    inverses: Measure  # one over the span along the normal
    shares: Table  # of the neighbour in a value at the face
    holds: Table  # x `Hold`. Between two cells they are 1, and at a boundary `FIRMNESS` or 0
    inner: Table  # 1 between two cells, and 0 at a boundary


class Diffusion(NamedTuple):
    """Tiles have all rows. One outside a boundary goes straight on from cell to face."""

    law: Laminar  # its coefficients are elements x packs
    stencil: Stencil
    gaps: Gaps
    locals: Table  # tiles
    gradients: Table  # tiles of dimension x values
    wall_distances: Measure | None  # own cells

    def law_at(self, *nodes: int) -> Laminar:
        return law_at(self.law, *nodes)

    def place(self, rows: Rows, *nodes: int) -> Place:
        shapes, distances = self.stencil.shapes(rows, *nodes), self.wall_distances
        curvature = shapes.net_radial_area() if self.law.revolved else None
        return Place(curvature, None if distances is None else measure(distances, rows, nodes))

    def hold(self, rows: Rows, side: int) -> Hold:
        return Hold(*spread(self.gaps.holds, rows, side))

    def conductance(self, rows: Rows, side: int, *nodes: int) -> Pack:
        """|face| / (|cell| times the gap)."""
        ratio = self.stencil.shapes(rows, *nodes).area_ratio(side)
        return ratio * measure(self.gaps.inverses, rows, nodes, side)

    def local_across(self, rows: Rows, side: int, *nodes: int) -> Pack:
        local = gather(self.locals, self.stencil.across(rows, side), *nodes)
        return turned(local, self.stencil.rotation(rows, side))

    def local_on(self, rows: Rows, side: int, *nodes: int) -> Pack:
        own = gather(self.locals, rows, *nodes)
        share = spread(self.gaps.shares, rows, side)
        return own + share * (self.local_across(rows, side, *nodes) - own)

    def gradient_on(self, rows: Rows, side: int, *nodes: int) -> Pack:
        stencil, gaps, count = self.stencil, self.gaps, self.law.count
        far = gather(self.gradients, stencil.across(rows, side), *nodes)
        if (rotation := stencil.rotation(rows, side)) is not None:
            far = turned(np.stack([turned(row, rotation) for row in far]), rotation)
        jump = self.local_across(rows, side, *nodes) - gather(self.locals, rows, *nodes)
        lean = stencil.shapes(rows, *nodes).normal(side) * measure(gaps.inverses, rows, nodes, side)
        both = gather(self.gradients, rows, *nodes), far
        held = (
            spread(gaps.holds, rows, side) * (1 - spread(gaps.inner, rows, side)) * (1 / FIRMNESS)
        )
        given = self.law.by_value(Hold(*held))
        return face_gradient(
            both, jump[:count], measure(gaps.spans, rows, nodes, side), lean, given
        )


@traced
def law_at(law: Laminar, *nodes: int) -> Laminar:
    return map_parameters(lambda table: table[nodes], law)  # type: ignore[index]


def turned(values: Pack, rotation: Pack | None) -> Pack:
    """With the vector at their start times the matrix `rotation`."""
    if rotation is None:
        return values
    vector, rest = values[: len(rotation)], values[len(rotation) :]
    return np.stack(
        [*(sum(r * x for r, x in zip(row, vector, strict=True)) for row in rotation), *rest]
    )


def face_gradient(
    both: tuple[Floats, Floats], jump: Floats, span: Floats, lean: Floats, given: Floats
) -> Floats:
    """The mean of the two cells' gradients, mended along the normal so that it gives their `jump`.

    `lean` is the normal over its product with the `span`. The mean alone would not see values that
    alternate from cell to cell, and the jump alone would be wrong on skewed cells. `given` is
    1 for each value that a boundary gives.
    """
    mean = 0.5 * (both[0] + both[1])
    excess = jump - (span[:, None] * mean).sum(axis=0)
    return mean + lean[:, None] * (excess + CURVING * given * excess)
