"""Wave speeds, and the bound that they put on the time step."""

import numpy as np

from hpcipm.equations import System
from hpcipm.scheme.cells.stage import Activity, block_rows, is_active
from hpcipm.scheme.cells.stencil import Stencil
from hpcipm.simd import Kernel, Pack, Table, inlined, traced
from hpcipm.simd.lanes import filled, largest_lane, maximum
from hpcipm.simd.layout import gather, spread, store_maxima, tile_rows, tile_width

_NUDGE = 1e-7  # of a finite difference, relative to the state


@traced
def least_margin(system: System, w: Pack) -> Pack:
    """It may pass over a NaN. With AVX2, one comparison is far cheaper than joining several."""
    margins = [*system.margins(w).values()] or [np.ones_like(w[0])]
    return np.stack(margins).min(axis=0)


@traced
def checked_speed(system: System, w: Pack) -> Pack:
    """The top speed, or infinity for an inadmissible state: that is how a failure travels."""
    speed = system.top_speed(w) + 0 * w.sum(axis=0)  # NaN unless all is finite
    return np.minimum(np.where(least_margin(system, w) > 0, speed, np.inf), np.inf)


@inlined
def store_speeds(system: System, primitives: Table, speeds: Table, block: int) -> float:
    """Each cell's top speed over its nodes. Gives the block's."""
    top = filled(0.0)
    for tile in range(tile_width(primitives)):
        rows, fastest = tile_rows(primitives, block, tile), filled(0.0)
        for element in range(len(primitives[0])):
            for pack in range(len(primitives[0, 0])):
                speed = checked_speed(system, gather(primitives, rows, element, pack))
                fastest = maximum(fastest, speed)
        store_maxima(fastest, speeds, rows)
        top = maximum(top, fastest)
    return largest_lane(top)


@Kernel
def measure_speeds(
    system: System, primitives: Table, speeds: Table, flags: Table, first: int, last: int
) -> None:
    """In the flagged blocks."""
    for block in range(first, last):
        if flags[block]:
            store_speeds(system, primitives, speeds, block)


@traced
def imbalance(system: System, w: Pack, outflow: Pack) -> Pack:
    """The fastest relative change that a residual makes, as of the density or the pressure."""
    w = w.astype(float)  # for the finite difference
    u, rate = system.to_conserved(w), np.zeros_like(w[0])
    step = _NUDGE * np.abs(u).max(axis=0) / (np.abs(outflow).max(axis=0) + 1e-100)
    nudged = system.restraints(system.to_primitive(u - step * outflow))
    for name, size in system.restraints(w).items():
        rate = np.maximum(np.abs(nudged[name] - size) / (step * size), rate)
    return rate


def crossing_rate(own: Pack, across: Pack, area_ratios: Pack) -> Pack:
    """Σ λ |face| / (2 |cell|), the inverse of the step at a CFL number of 1.

    λ is the faster of the top speeds on the two sides of a face. Faces are on the first axis.
    """
    return 0.5 * (np.maximum(own, across) * area_ratios).sum(axis=0)


@traced
def _block_rates(stencil: Stencil, speeds: Table, block: int) -> Pack:
    rows = block_rows(block)
    across = np.stack([spread(speeds, stencil.across(rows, face)) for face in stencil.faces])
    return crossing_rate(spread(speeds, rows), across, spread(stencil.largest_ratios, rows))


@Kernel
def crossing_rates(
    stencil: Stencil, activity: Activity, speeds: Table, rates: Table, blocks: int
) -> float:
    """Renew the `rates` of the active blocks, and give the highest of all."""
    highest = filled(0.0)
    for block in range(blocks):
        if is_active(activity, block):
            rates[block] = _block_rates(stencil, speeds, block)
        highest = maximum(rates[block], highest)
    return largest_lane(highest)
