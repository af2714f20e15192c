"""The finite-volume residual at each quadrature node, which all representations share.

The semi-discrete scheme is du/dt = -R(u), where R = Σ f* |face| / |cell| over a cell's faces.
A kernel calls `find_fluxes` for a block, and then `residual_at` for each of its tiles.
"""

import numpy as np

from hpcipm.scheme.cells.stencil import ByNode, Rows
from hpcipm.scheme.operator.faces import Face, FluxBalance, face_of, has_time_slopes
from hpcipm.scheme.operator.sharing import Sharing
from hpcipm.simd import LANES, Kernel, Pack, Table, fused, outlined, traced
from hpcipm.simd.lanes import dot, fma, largest_component, rounding
from hpcipm.simd.layout import gather, scatter, tile_rows, tile_width
from hpcipm.simd.prefetching import prefetch_block, prefetch_rows, prefetch_rows_of

#: Either form of a residual. The stored form is tiles of the conserved states.
Residual = FluxBalance | Table


def _sharing(residual: Residual) -> Sharing | None:
    return residual.sharing if isinstance(residual, FluxBalance) else None


def _outflow(balance: FluxBalance, face: Face) -> Pack:
    return face.outflow() if balance.linear else face.excess()


def _side(sharing: Sharing, block: int, place: int) -> tuple[int, int, int]:
    """Its row, its face, and the other side's slot."""
    lane, face, mirror = (sharing.sides[block, place, column] for column in range(3))
    return block * LANES + lane, face, mirror


def _prefetch_states(balance: FluxBalance, primitives: Table, rows: Rows, *nodes: int) -> None:
    for tiles in (primitives, balance.linear.slopes) if balance.linear else (primitives,):
        prefetch_rows(tiles, rows, *nodes)


@traced
def _window(residual: Residual) -> int:
    return sharing.counts.shape[1] if (sharing := _sharing(residual)) else 1


@traced
def _begin_block(residual: Residual, block: int, run: int) -> int:
    """Gives the number of sides to work out. The small tables are prefetched too."""
    if not (isinstance(residual, FluxBalance) and residual.sharing and residual.linear):
        return 0
    stencil, linear = residual.stencil, residual.linear
    tables = stencil.normals, stencil.area_ratios, linear.offsets, linear.far_offsets
    prefetch_rows_of([table for table in tables if not isinstance(table, ByNode)], block + 1)
    prefetch_rows_of((stencil.neighbours,), block + 2)
    prefetch_block((residual.sharing.sides,), block + 2)
    return residual.sharing.counts[block, run]


@fused
def _share(
    residual: Residual, primitives: Table, blocks: tuple[int, int], place: int, *nodes: int
) -> None:
    """Store the flux of a side of the first block and of its mirror. Prefetch for the second."""
    if isinstance(residual, FluxBalance) and (sharing := residual.sharing):
        row, side, _ = _side(sharing, blocks[1], place)
        rows = [row, residual.stencil.neighbours[row, side]]
        _prefetch_states(residual, primitives, rows, *nodes)
        row, side, mirror = _side(sharing, blocks[0], place)
        face = face_of(residual, primitives, [row], side, *nodes)
        for seen, slot in (face, sharing.slot(row, side)), (face.mirrored(), mirror):
            scatter(seen.outflow(), sharing.fluxes, [slot], *nodes)


@outlined
def find_fluxes(residual: Residual, primitives: Table, block: int, run: int, end: int) -> None:
    """`run` counts the blocks just before this one for which it has been called."""
    for place in range(_begin_block(residual, block, min(run, _window(residual) - 1))):
        for element in range(len(primitives[0])):
            for pack in range(len(primitives[0, 0])):
                _share(residual, primitives, (block, min(block + 1, end - 1)), place, element, pack)


def _net_outflow(balance: FluxBalance, primitives: Table, rows: Rows, *nodes: int) -> Pack:
    """R = Σ f* |face| / |cell|, of shape (states,). It is exactly zero in a uniform state.

    At first order the faces give f* - f(centre), whose second term sums to zero around a closed
    cell. Around a ring, they leave a net radial area Σ n |face|. There the term stands for the hoop
    stress, once its transport is put back. At second order, a sum that is only rounding is dropped.
    """
    system, stencil, linear = balance.flux.system, balance.stencil, balance.linear
    centre, shapes = gather(primitives, rows, *nodes), stencil.shapes(rows, *nodes)
    fluxes = np.stack(
        [
            gather(balance.sharing.fluxes, [balance.sharing.slot(rows[0], side)], *nodes)
            if balance.sharing
            else _outflow(balance, face_of(balance, primitives, rows, side, *nodes))
            for side in stencil.faces
        ]
    )
    if linear and system.revolved:
        if has_time_slopes(system, linear):
            rates = gather(linear.slopes, rows, *nodes)[-1]
            centre = system.with_wave_speed(fma(rates, linear.lead[0], centre[: system.states]))
        fluxes = fluxes - np.stack([system.flux(centre, normal) for normal in shapes.normal()])
    total = dot(shapes.area_ratio(), fluxes)
    if system.revolved:
        total = fma(system.radial_transport(centre), shapes.net_radial_area(), total)
    elif linear:
        scale = np.abs(fluxes[0]).sum(axis=0) * shapes.area_ratio().sum(axis=0)
        total = np.where(largest_component(total) <= 2 * rounding(total) * scale, 0.0, total)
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
    """What `residual_at` will read for these rows. Their own come as their neighbours' do."""
    if isinstance(residual, FluxBalance):
        stencil = residual.stencil
        for side in () if residual.sharing else stencil.faces:
            _prefetch_states(residual, primitives, stencil.across(rows, side), *nodes)
        for part in (stencil.normals, stencil.area_ratios):
            if isinstance(part, ByNode):
                prefetch_rows(part.tiles, rows, *nodes)


@Kernel
def store_residual(balance: FluxBalance, primitives: Table, stored: Table, blocks: int) -> None:
    for block in range(blocks):
        find_fluxes(balance, primitives, block, block, blocks)
        for tile in range(tile_width(primitives)):
            rows = tile_rows(primitives, block, tile)
            for element in range(len(primitives[0])):
                for pack in range(len(primitives[0, 0])):
                    outflow = residual_at(balance, primitives, rows, element, pack)
                    scatter(outflow, stored, rows, element, pack)
