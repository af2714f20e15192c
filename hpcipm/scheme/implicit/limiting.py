"""Makes a safe change of the states from the solution of an implicit step's linear system."""

import numpy as np

from hpcipm.equations import System
from hpcipm.scheme.implicit import tuning
from hpcipm.simd import Kernel, Pack, Table, traced
from hpcipm.simd.lanes import fma, in_double, maximum
from hpcipm.simd.layout import gather, rows_of_tile, scatter, spread, tile_width


@traced
def _safe(system: System, w: Pack, change: Pack) -> tuple[Pack, Pack]:
    """As much of `change` as moves no margin far, and how many times too far all of it goes.

    The margins' concavity makes chords safe.
    """
    is_finite = np.abs(change).sum(axis=0) < np.inf
    change, excess = (
        np.where(is_finite, change, 0.0),
        np.where(is_finite, np.zeros_like(w[0]), 1e30),
    )
    u = system.to_conserved(w)
    for name, before in system.restraints(w).items():
        shift = system.restraints(system.to_primitive(u + change))[name] - before
        allowed = np.where(shift > 0, tuning.LARGEST_RISE, tuning.LARGEST_FALL) * before
        own = np.abs(shift) / allowed
        change, excess = change / np.maximum(own, 1.0), np.maximum(own, excess)
    return change, excess


@Kernel
def add_remainder(
    residual: Table, projected: Table, lengths: Table, solution: Table, blocks: int
) -> None:
    """Add what an explicit step of these `lengths` does beyond the basis."""
    for tile in range(blocks * tile_width(residual)):
        rows = rows_of_tile(residual, tile)
        for element in range(len(residual[0])):
            for pack in range(len(residual[0, 0])):
                rest = gather(residual, rows, element, pack) - gather(
                    projected, rows, element, pack
                )
                total = fma(spread(lengths, rows), rest, gather(solution, rows, element, pack))
                scatter(total, solution, rows, element, pack)


@Kernel
def limit_changes(
    system: System, primitives: Table, solution: Table, out: Table, excesses: Table, blocks: int
) -> None:
    """The solution is -Δu, and so is `out`, which a step of length 1 then absorbs as a residual."""
    for tile in range(blocks * tile_width(primitives)):
        rows = rows_of_tile(primitives, tile)
        for element in range(len(primitives[0])):
            for pack in range(len(primitives[0, 0])):
                w = gather(primitives, rows, element, pack)
                change, excess = _safe(system, w, -in_double(gather(solution, rows, element, pack)))
                scatter(-change, out, rows, element, pack)
                excesses[element, pack] = maximum(excess, excesses[element, pack])
