"""Sums over time what leaves through each face of a boundary."""

from typing import NamedTuple

from hpcipm.equations.fluxes import FLUXES
from hpcipm.kernels.boundary import Faces
from hpcipm.kernels.layout import gather, scatter, spread, tile_rows, tile_width
from hpcipm.kernels.residual import FluxBalance, Rows, face_states
from hpcipm.kernels.stage import Stage
from hpcipm.simd import Kernel, Pack, Table, fused


class Sums(NamedTuple):
    """Tiles of the conserved states, per area, with a row for each face."""

    start: Table  # up to the start of this time step
    current: Table


@fused
def _flux(
    balance: FluxBalance, faces: Faces, primitives: Table, own: Rows, rows: Rows, *nodes: int
) -> Pack:
    """`own` count the boundary's faces, and `rows` hold the states outside them."""
    system, cells = balance.scheme.system, [faces.cells[face] for face in own]
    normal, offset = spread(faces.normals, own), spread(faces.offsets, own)
    inside, outside = face_states(balance, primitives, cells, rows, (offset, offset), *nodes)
    sensor = [] if balance.shocks is None else [gather(balance.shocks, cells, *nodes)]
    excess = FLUXES[balance.scheme.flux]
    return excess(system, inside, outside, normal, *sensor) + system.flux(inside, normal)


@Kernel
def add_outflow(
    balance: FluxBalance,
    faces: Faces,
    primitives: Table,
    sums: Sums,
    stage: Stage,
    length: float,
    blocks: tuple[int, int],
) -> None:
    """The sums take the same stage as the cells, so the two always balance."""
    first, last = blocks
    for block in range(first, last):
        for tile in range(tile_width(primitives)):
            own = tile_rows(primitives, block - first, tile)
            rows = tile_rows(primitives, block, tile)
            for element in range(len(primitives[0])):
                for pack in range(len(primitives[0, 0])):
                    flux = _flux(balance, faces, primitives, own, rows, element, pack)
                    stepped = gather(sums.current, own, element, pack) + flux * length
                    start = gather(sums.start, own, element, pack)
                    total = stage.start_weight * start + (1 - stage.start_weight) * stepped
                    scatter(total, sums.current, own, element, pack)
                    if stage.last:
                        scatter(total, sums.start, own, element, pack)
