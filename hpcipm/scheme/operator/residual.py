"""The finite-volume residual at each quadrature node, which all representations share.

The semi-discrete scheme is du/dt = -R(u), where R = Σ f* |face| / |cell| over a cell's faces.
"""

import numpy as np

from hpcipm.scheme.cells.stencil import ByNode, Rows
from hpcipm.scheme.operator.faces import FluxBalance, face_of, has_time_slopes
from hpcipm.simd import Kernel, Pack, Table, fused, traced
from hpcipm.simd.lanes import fma
from hpcipm.simd.layout import gather, scatter, tile_rows, tile_width
from hpcipm.simd.prefetching import prefetch_around, prefetch_rows

#: Either form of a residual. The stored form is tiles of the conserved states.
Residual = FluxBalance | Table


def _net_outflow(balance: FluxBalance, primitives: Table, rows: Rows, *nodes: int) -> Pack:
    """R = Σ (f* - f(centre)) |face| / |cell|, of shape (states,).

    The second term sums to zero around a closed cell. Around a ring, the faces leave a net radial
    area Σ n |face|. There the term stands for the hoop stress, once its transport is put back.
    """
    system, stencil, linear = balance.flux.system, balance.stencil, balance.linear
    centre, shapes = gather(primitives, rows, *nodes), stencil.shapes(rows, *nodes)
    if linear and has_time_slopes(system, linear):
        rates = gather(linear.slopes, rows, *nodes)[-1]
        centre = system.with_wave_speed(fma(rates, linear.lead[0], centre[: system.states]))
    total = np.zeros_like(centre[: system.states])
    for side in stencil.faces:
        face = face_of(balance, primitives, rows, side, *nodes)
        flux = face.excess()
        if linear:
            flux = flux + (system.flux(face.inside, face.normal) - system.flux(centre, face.normal))
        total = fma(flux, shapes.area_ratio(side), total)
    if system.revolved:
        total = fma(system.radial_transport(centre), shapes.net_radial_area(), total)
    if balance.additions is not None:
        total = total + gather(balance.additions, rows, *nodes)
    return total


@fused
def residual_at(residual: Residual, primitives: Table, rows: Rows, *nodes: int) -> Pack:
    """R in one tile. `nodes` are the element and the pack."""
    if isinstance(residual, FluxBalance):
        return _net_outflow(residual, primitives, rows, *nodes)
    return gather(residual, rows, *nodes)


@traced
def prefetch_residual(residual: Residual, primitives: Table, rows: Rows, *nodes: int) -> None:
    """What `residual_at` will read for these rows."""
    if isinstance(residual, FluxBalance):
        prefetch_around(primitives, residual.stencil.neighbours, rows, *nodes)
        for part in (residual.stencil.normals, residual.stencil.area_ratios):
            if isinstance(part, ByNode):
                prefetch_rows(part.tiles, rows, *nodes)
        if residual.linear:
            prefetch_around(residual.linear.slopes, residual.stencil.neighbours, rows, *nodes)


@Kernel
def store_residual(balance: FluxBalance, primitives: Table, stored: Table, blocks: int) -> None:
    for block in range(blocks):
        for tile in range(tile_width(primitives)):
            rows = tile_rows(primitives, block, tile)
            for element in range(len(primitives[0])):
                for pack in range(len(primitives[0, 0])):
                    outflow = residual_at(balance, primitives, rows, element, pack)
                    scatter(outflow, stored, rows, element, pack)
