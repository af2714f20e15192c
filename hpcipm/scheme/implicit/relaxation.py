"""Solves an implicit step's linear system roughly, and makes a safe update of the solution."""

import numpy as np

from hpcipm.equations import System
from hpcipm.scheme.cells.stencil import Stencil
from hpcipm.scheme.implicit import tuning
from hpcipm.scheme.implicit.jacobians import LinearSystem, product, tile_of
from hpcipm.simd import Kernel, Pack, Table, traced
from hpcipm.simd.lanes import filled, in_double, largest_component, largest_lane, maximum
from hpcipm.simd.layout import gather, scatter, spread, tile_rows, tile_width

_FLUSH = 1e-25  # adding it and taking it off removes subnormal numbers, which are slow


@traced
def _relax_tile(stencil: Stencil, implicit: LinearSystem, tile: int, *nodes: int) -> None:
    rows, change = tile_of(implicit, tile), implicit.updates[(tile, *nodes)]
    for face in stencil.faces:
        across = gather(implicit.changes, stencil.across(rows, face), *nodes)
        change = change + product(implicit.couplings[(tile, *nodes, face)], across)
    scatter((change + _FLUSH) - _FLUSH, implicit.changes, rows, *nodes)


@Kernel
def relax(stencil: Stencil, implicit: LinearSystem, tiles: tuple[int, int], sweeps: int) -> None:
    """Gauss-Seidel sweeps. Within one colour, the order of the cells does not matter.

    Each sets Δuᵢ ← -Dᵢ⁻¹ (Rᵢ + Σ_faces Bᵢⱼ Δuⱼ), where D is the diagonal block of σ + J and B are
    the others, each states x states. `implicit` holds -D⁻¹R and -D⁻¹B, with its tiles by colour.
    """
    for _ in range(sweeps):
        for tile in range(tiles[0], tiles[1]):
            for element in range(len(implicit.changes[0])):
                for pack in range(len(implicit.changes[0, 0])):
                    _relax_tile(stencil, implicit, tile, element, pack)


@traced
def _safe(system: System, w: Pack, change: Pack) -> Pack:
    """As much of `change` as moves no margin far. Their concavity makes chords safe."""
    change = np.where(np.abs(change).sum(axis=0) < np.inf, change, 0.0)
    u = system.to_conserved(w)
    for name, before in system.margins(w).items():
        shift = system.margins(system.to_primitive(u + change))[name] - before
        allowed = np.where(shift > 0, tuning.LARGEST_RISE, tuning.LARGEST_FALL) * before
        change = change * np.minimum(allowed / np.abs(shift), 1.0)
    return change


@Kernel
def limit_changes(
    system: System,
    fields: tuple[Table, Table, Table],
    changes: Table,
    relaxation: float,
    blocks: int,
) -> float:
    """Replace the residual by -Δu, which a step of length 1 then absorbs.

    `fields` are as in `assemble`. Gives the largest residual in units of the crossing rate.
    """
    (primitives, residual, rates), largest = fields, filled(0.0)
    for block in range(blocks):
        for tile in range(tile_width(primitives)):
            rows, size = tile_rows(primitives, block, tile), filled(0.0)
            for element in range(len(primitives[0])):
                for pack in range(len(primitives[0, 0])):
                    size = maximum(largest_component(gather(residual, rows, element, pack)), size)
                    w = gather(primitives, rows, element, pack)
                    change = relaxation * in_double(gather(changes, rows, element, pack))
                    scatter(-_safe(system, w, change), residual, rows, element, pack)
            largest = maximum(size / spread(rates, rows), largest)
    return largest_lane(largest)
