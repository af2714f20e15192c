"""Plans which cell works out the flux through each face, so that most are worked out only once.

A cell *lends* a flux to a neighbour that comes soon after it. The neighbour would get the same
bits by itself, and does work them out if the lender's block has been skipped. So no result depends
on the plan, nor on the partition. Only second order shares, since a first-order flux costs less
than storing it and fetching it again.
"""

from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers, Mask
from hpcipm.scheme.cells.stencil import ByNode, Measure, Stencil
from hpcipm.scheme.operator import tuning
from hpcipm.simd import LANES, Table
from hpcipm.simd.layout import Tiling


class Sharing(NamedTuple):
    """A *side* is one cell's face. Those of a block are counted row by row."""

    sides: Table  # own blocks x sides x 3: the lane, the face, and the other side's slot
    counts: Table  # own blocks x window: the first sides to work out, after so many blocks in a run
    fluxes: Table  # tiles with a slot for each side in the window, and one for what is not lent

    def slot(self, row: int, face: int) -> int:
        rows = LANES * self.counts.shape[1]  # a power of two
        return (row & rows - 1) * (self.sides.shape[1] // LANES) + face


def plan_sharing(
    stencil: Stencil, offsets: tuple[Table, Table], tiling: Tiling, states: int
) -> Sharing | None:
    """`offsets` lead to the faces from both cells.

    Gives None where sharing costs more than it saves: with several cells in a tile, or with so many
    nodes that the fluxes would leave the cache.
    """
    neighbours = np.asarray(stencil.neighbours)
    (count, faces), each = neighbours.shape, LANES * neighbours.shape[1]
    fitting = tuning.SHARED_BYTES // tiling.zeros(each, states).nbytes
    if tiling.width < LANES or fitting < 2:
        return None
    window = min(1 << fitting.bit_length() - 1, tuning.LONGEST_WINDOW)
    own = np.arange(count, dtype=neighbours.dtype)[:, None]
    distances = neighbours // LANES - own // LANES
    rows, sides = np.nonzero((neighbours > own) & (neighbours < count) & (distances < window))
    others = neighbours[rows, sides]
    other_sides = (neighbours[others] == rows[:, None]).argmax(axis=1)
    lends = _are_mirrored(stencil, offsets, (rows, sides), (others, other_sides))
    lends &= neighbours[others, other_sides] == rows
    rows, sides, others, other_sides = (a[lends] for a in (rows, sides, others, other_sides))

    table = np.zeros((count, faces, 3), np.int32)
    table[..., 0], table[..., 1], table[..., 2] = own % LANES, np.arange(faces), window * each
    table[rows, sides, 2] = others % (window * LANES) * faces + other_sides
    back = np.full((count, faces), window, np.int8)  # how many blocks, to the lender
    back[others, other_sides] = distances[rows, sides]
    back = back.reshape(-1, each)
    order = np.argsort(-back, axis=1, kind="stable")
    counts = np.stack([(back > run).sum(axis=1) for run in range(window)], axis=1)
    return Sharing(
        np.take_along_axis(table.reshape(-1, each, 3), order[..., None], axis=1),
        counts.astype(np.int32),
        tiling.zeros(window * each + 1, states),
    )


def _are_mirrored(
    stencil: Stencil,
    offsets: tuple[Table, Table],
    first: tuple[Integers, Integers],
    second: tuple[Integers, Integers],
) -> Mask:
    """Whether both sides see the very same face. A periodic pair may not."""

    def at(table: Measure, place: tuple[Integers, Integers]) -> Floats:
        rows, sides = place
        return table.tiles[rows, :, :, sides] if isinstance(table, ByNode) else table[place]

    def agree(a: Floats, b: Floats) -> Mask:
        return (a == b).all(axis=tuple(range(1, a.ndim)))

    same = agree(at(stencil.normals, first), -at(stencil.normals, second))
    near, far = offsets
    same &= agree(near[first], far[second]) & agree(far[first], near[second])
    if stencil.turns is not None:
        same &= (stencil.turns[first] == 0) & (stencil.turns[second] == 0)
    return same
