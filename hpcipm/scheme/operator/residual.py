"""The finite-volume residual at each quadrature node, which all representations share.

The semi-discrete scheme is du/dt = -R(u), where R = Σ f* |face| / |cell| over a cell's faces.
A kernel calls `find_fluxes` for a block, and then `residual_at` for each of its tiles.
"""

import numpy as np

from hpcipm.scheme.cells.stencil import ByNode, Rows
from hpcipm.scheme.operator.faces import FluxBalance, face_of, has_time_slopes
from hpcipm.simd import LANES, Kernel, Pack, Table, fused, outlined, traced
from hpcipm.simd.lanes import dot, fma, largest_component, rounding
from hpcipm.simd.layout import gather, scatter, tile_rows, tile_width
from hpcipm.simd.prefetching import prefetch_block, prefetch_rows, prefetch_rows_of

#: Either form of a residual. The stored form is tiles of the conserved states.
Residual = FluxBalance | Table


def _slots(balance: FluxBalance, rows: Rows, faces: Rows) -> Rows:
    """Of these sides, in the ring of `Sharing.fluxes`."""
    last, count = LANES * balance.sharing.counts.shape[1] - 1, len(balance.stencil.faces)
    return [(row & last) * count + face for row, face in zip(rows, faces, strict=True)]


@traced
def _window(residual: Residual) -> int:
    return residual.sharing.counts.shape[1] if isinstance(residual, FluxBalance) else 1


@traced
def _sides_to_find(residual: Residual, block: int, run: int) -> int:
    return residual.sharing.counts[block, run] if isinstance(residual, FluxBalance) else 0


def _sides(balance: FluxBalance, primitives: Table, block: int, first: int) -> list[Rows]:
    """The rows, the faces and the other sides' slots of one tile of a block's sides."""
    sides = [balance.sharing.sides[block, first + k] for k in range(LANES // primitives.shape[-1])]
    lanes, *others = ([side[column] for side in sides] for column in range(3))
    return [[block * LANES + lane for lane in lanes], *others]


@traced
def _prefetch(balance: Residual, primitives: Table, block: int, first: int, *nodes: int) -> None:
    """What lies on both sides of those faces."""
    if isinstance(balance, FluxBalance):
        (rows, faces, _), stencil = _sides(balance, primitives, block, first), balance.stencil
        for tiles in (primitives, balance.linear.slopes) if balance.linear else (primitives,):
            prefetch_rows(tiles, [*rows, *stencil.across(rows, faces)], *nodes)
        if isinstance(stencil.normals, ByNode):
            prefetch_rows(stencil.normals.tiles, rows, *nodes)


@traced
def _prefetch_tables(balance: Residual, block: int) -> None:
    """Each is small, but a wait for any of them stalls all that follows."""
    if isinstance(balance, FluxBalance):
        stencil, linear = balance.stencil, balance.linear
        prefetch_block((balance.sharing.sides,), block + 2)
        prefetch_rows_of((stencil.neighbours,), block + 2)
        offsets = (linear.offsets, linear.far_offsets) if linear else ()
        tables = stencil.normals, stencil.area_ratios, *offsets
        prefetch_rows_of([table for table in tables if not isinstance(table, ByNode)], block + 1)


@fused
def _store(balance: Residual, primitives: Table, block: int, first: int, *nodes: int) -> None:
    """The fluxes of those sides, and of the other sides of the same faces."""
    if isinstance(balance, FluxBalance):
        rows, faces, mirrors = _sides(balance, primitives, block, first)
        face = face_of(balance, primitives, rows, faces, *nodes)
        for seen, slots in (face, _slots(balance, rows, faces)), (face.mirrored(), mirrors):
            flux = seen.outflow() if balance.linear else seen.excess()
            scatter(flux, balance.sharing.fluxes, slots, *nodes)


@outlined
def find_fluxes(residual: Residual, primitives: Table, block: int, run: int, end: int) -> None:
    """`run` counts the blocks just before this one for which it has been called."""
    _prefetch_tables(residual, block)
    count = _sides_to_find(residual, block, min(run, _window(residual) - 1))
    for first in range(0, count, LANES // tile_width(primitives)):
        for element in range(len(primitives[0])):
            for pack in range(len(primitives[0, 0])):
                _prefetch(residual, primitives, min(block + 1, end - 1), first, element, pack)
                _store(residual, primitives, block, first, element, pack)


def _net_outflow(balance: FluxBalance, primitives: Table, rows: Rows, *nodes: int) -> Pack:
    """R = Σ f* |face| / |cell|, of shape (states,). It is exactly zero in a uniform state.

    At first order the faces give f* - f(centre), whose second term sums to zero around a closed
    cell. Around a ring, they leave a net radial area Σ n |face|. There the term stands for the hoop
    stress, once its transport is put back. At second order, a sum that is only rounding is dropped.
    """
    system, stencil, linear = balance.flux.system, balance.stencil, balance.linear
    centre, shapes = gather(primitives, rows, *nodes), stencil.shapes(rows, *nodes)
    slots = (_slots(balance, rows, [side] * len(rows)) for side in stencil.faces)
    fluxes = np.stack([gather(balance.sharing.fluxes, own, *nodes) for own in slots])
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
