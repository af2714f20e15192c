"""From the states to the viscous part of the residual: local states, gradients, and then fluxes."""

from typing import NamedTuple

import numpy as np

from hpcipm.scheme.cells.stage import Blocks
from hpcipm.scheme.cells.stencil import Measure, Rows, measure
from hpcipm.scheme.operator.viscous.faces import Diffusion
from hpcipm.simd import Kernel, Pack, Table, fused, traced
from hpcipm.simd.lanes import dot, filled, fma, maximum
from hpcipm.simd.layout import gather, rows_of_tile, scatter, spread, store_maxima, tile_width
from hpcipm.simd.prefetching import prefetch_around


class Fit(NamedTuple):
    """As a `Reconstruction` has them, but for gradients that nothing limits."""

    neighbours: Table
    weights: Table


@fused
def _local(
    diffusion: Diffusion, primitives: Table, curvatures: Measure, rows: Rows, *nodes: int
) -> Pack:
    law, w = diffusion.law_at(*nodes), gather(primitives, rows, *nodes)
    return law.local(
        w[0], law.values(w), measure(curvatures, rows, nodes) if law.revolved else None
    )


@Kernel
def find_locals(diffusion: Diffusion, primitives: Table, curvatures: Measure, blocks: int) -> None:
    """Of the own cells and the ghosts."""
    for tile in range(blocks * tile_width(primitives)):
        rows = rows_of_tile(primitives, tile)
        for element in range(len(primitives[0])):
            for pack in range(len(primitives[0, 0])):
                local = _local(diffusion, primitives, curvatures, rows, element, pack)
                scatter(local, diffusion.locals, rows, element, pack)


@fused
def _gradient(diffusion: Diffusion, fit: Fit, rows: Rows, *nodes: int) -> Pack:
    wide, count = (
        diffusion._replace(stencil=diffusion.stencil._replace(neighbours=fit.neighbours)),
        diffusion.law.count,
    )
    own = gather(diffusion.locals, rows, *nodes)[:count]
    jumps = np.stack([wide.local_across(rows, k, *nodes)[:count] - own for k in wide.stencil.faces])
    gradient = dot(spread(fit.weights, rows)[:, :, None], jumps[:, None, :])
    return diffusion.stencil.shapes(rows, *nodes).stretched(gradient)


@Kernel
def find_gradients(diffusion: Diffusion, fit: Fit, blocks: Blocks) -> None:
    tiles = diffusion.locals
    for tile in range(blocks[0] * tile_width(tiles), blocks[1] * tile_width(tiles)):
        rows = rows_of_tile(tiles, tile)
        for element in range(len(tiles[0])):
            for pack in range(len(tiles[0, 0])):
                gradient = _gradient(diffusion, fit, rows, element, pack)
                scatter(gradient, diffusion.gradients, rows, element, pack)


@fused
def _residual(diffusion: Diffusion, primitives: Table, rows: Rows, *nodes: int) -> Pack:
    law, stencil = diffusion.law_at(*nodes), diffusion.stencil
    centre = law.parts(local := gather(diffusion.locals, rows, *nodes))
    total, shapes = np.zeros_like(local[: law.count]), stencil.shapes(rows, *nodes)
    for side in stencil.faces:
        face = law.parts(diffusion.local_on(rows, side, *nodes))
        gradient = diffusion.gradient_on(rows, side, *nodes)
        outflow = law.outflow(face, centre, gradient, shapes.normal(side))
        total = fma(outflow, shapes.area_ratio(side), total)
    density, gradient = (
        gather(primitives, rows, *nodes)[0],
        gather(diffusion.gradients, rows, *nodes),
    )
    return law.residual(density, centre, gradient, total, diffusion.place(rows, *nodes))


@Kernel
def add_viscous_terms(
    diffusion: Diffusion, primitives: Table, residual: Table, keeps: bool, blocks: int
) -> None:
    """Unless it `keeps` what the residual holds, it replaces that."""
    tiles, neighbours = blocks * tile_width(primitives), diffusion.stencil.neighbours
    for tile in range(tiles):
        rows, later = (
            rows_of_tile(primitives, tile),
            rows_of_tile(primitives, min(tile + 4, tiles - 1)),
        )
        for element in range(len(primitives[0])):
            for pack in range(len(primitives[0, 0])):
                prefetch_around(diffusion.locals, neighbours, later, element, pack)
                prefetch_around(diffusion.gradients, neighbours, later, element, pack)
                total = _residual(diffusion, primitives, rows, element, pack)
                if keeps:
                    total += gather(residual, rows, element, pack)
                scatter(total, residual, rows, element, pack)


@traced
def _rate(diffusion: Diffusion, primitives: Table, rows: Rows, *nodes: int) -> Pack:
    law, density = diffusion.law_at(*nodes), gather(primitives, rows, *nodes)[0]
    centre, gradient = (
        gather(tiles, rows, *nodes) for tiles in (diffusion.locals, diffusion.gradients)
    )
    rate = law.stiffness(law.parts(centre), gradient, diffusion.place(rows, *nodes))
    for side in diffusion.stencil.faces:
        diffusivity = law.diffusivity(density, law.parts(diffusion.local_on(rows, side, *nodes)))
        hold = spread(diffusion.gaps.holds, rows, side).max(axis=0)
        rate = rate + hold * diffusivity * diffusion.conductance(rows, side, *nodes)
    return rate


@Kernel
def find_viscous_rates(diffusion: Diffusion, primitives: Table, rates: Table, blocks: int) -> None:
    """For each own cell, the inverse of the longest explicit step that diffusion alone allows."""
    for tile in range(blocks * tile_width(primitives)):
        rows, fastest = rows_of_tile(primitives, tile), filled(0.0)
        for element in range(len(primitives[0])):
            for pack in range(len(primitives[0, 0])):
                fastest = maximum(fastest, _rate(diffusion, primitives, rows, element, pack))
        store_maxima(fastest, rates, rows)
