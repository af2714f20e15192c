"""The update of stochastic collocation: every node advances alone, in one pass over memory."""

from typing import Any

import numpy as np

from hpcipm.equations import Array, System
from hpcipm.kernels.counters import UPDATES
from hpcipm.kernels.flux import (
    Reconstruction,
    Scheme,
    Stencil,
    checked_speed,
    is_stirred,
    net_outflow,
)
from hpcipm.kernels.lanes import any_lane, filled, largest_component, largest_lane, maximum
from hpcipm.kernels.layout import (
    gather,
    prefetch_ahead,
    scatter,
    spread,
    store_maxima,
    tile_rows,
    tile_width,
)
from hpcipm.simd import Kernel, Table, traced

_ROUNDING = 2.0**-56


@traced
def _significant(system: System, w: Array, outflow: Array, rate: Array) -> Any:
    """Drops what even the longest step would lose in rounding, so that still cells can rest."""
    floor = _ROUNDING * rate * np.abs(system.to_conserved(w)).max(axis=0)
    return np.where((np.abs(outflow) <= floor).all(axis=0), 0.0, outflow)


@traced
def _moved(system: System, w: Array, change: Array) -> Any:
    """Without a change, the flow is spared the rounding of a trip through u."""
    moved = system.to_primitive(system.to_conserved(w) + change)
    return np.where((change != 0).any(axis=0), moved, w)


@Kernel
def advance_nodes(
    scheme: Scheme,
    stencil: Stencil,
    linear: Reconstruction | None,
    primitives: Table,
    start: Table,
    updated: Table,
    changes: Table,
    steps: Table,
    rates: Table,
    speeds: Table,
    moving: Table,
    moved: Table,
    work: Table,
    blocks: int,
    average: bool,
) -> float:
    """One Euler stage, averaged with `start` if asked. Gives the largest change."""
    system, largest, packs = scheme.system, filled(0.0), len(primitives[0, 0])
    for block in range(blocks):
        moved[block] = False
        if not is_stirred(stencil, moving, block):
            continue
        work[block, UPDATES] += 1
        motion = filled(0.0)
        # Three short loops, unlike one long one, let the processor overlap several tiles.
        for tile in range(tile_width(primitives)):
            rows = tile_rows(primitives, block, tile)
            prefetch_ahead(primitives, rows, 0)
            prefetch_ahead(updated, rows, 0)
            for pack in range(packs):
                changes[tile * packs + pack] = net_outflow(
                    scheme, stencil, linear, primitives, rows, 0, pack
                )
        for tile in range(tile_width(primitives)):
            rows = tile_rows(primitives, block, tile)
            step, rate = spread(steps, rows), spread(rates, rows)
            for pack in range(packs):
                w = gather(primitives, rows, 0, pack)
                change = -step * _significant(system, w, changes[tile * packs + pack], rate)
                if average:
                    old = gather(start, rows, 0, pack)
                    change = 0.5 * (system.to_conserved(w) - system.to_conserved(old) + change)
                    w = old
                scatter(_moved(system, w, change), updated, rows, 0, pack)
                motion = maximum(motion, largest_component(change))
        for tile in range(tile_width(primitives)):
            rows, fastest = tile_rows(primitives, block, tile), filled(0.0)
            for pack in range(packs):
                fastest = maximum(fastest, checked_speed(system, gather(updated, rows, 0, pack)))
            store_maxima(fastest, speeds, rows)
        moved[block] = any_lane(motion != 0.0)
        largest = maximum(largest, motion)
    return largest_lane(largest)
