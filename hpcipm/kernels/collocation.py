"""A stage of stochastic collocation: every node advances alone, in one pass over memory."""

from typing import NamedTuple

import numpy as np

from hpcipm.equations import System
from hpcipm.kernels.counters import UPDATES
from hpcipm.kernels.lanes import any_lane, filled, largest_component, largest_lane, maximum
from hpcipm.kernels.layout import gather, scatter, spread, tile_rows, tile_width
from hpcipm.kernels.prefetching import prefetch_rows
from hpcipm.kernels.residual import Residual, prefetch_residual, residual_at
from hpcipm.kernels.speeds import store_speeds
from hpcipm.kernels.stage import Activity, Registers, Stage, TimeSteps, is_active
from hpcipm.simd import Kernel, Pack, Table, traced

_ROUNDING = 2.0**-56


class NodalScheme(NamedTuple):
    system: System
    outflows: Table  # scratch: one block's residual, tile by tile


@traced
def significant(system: System, w: Pack, outflow: Pack, rate: Pack) -> Pack:
    """Drops what even the longest step would lose in rounding, so that still cells can rest."""
    floor = _ROUNDING * rate * np.abs(system.to_conserved(w)).max(axis=0)
    return np.where((np.abs(outflow) <= floor).all(axis=0), 0.0, outflow)


@traced
def _moved(system: System, w: Pack, change: Pack) -> Pack:
    """Without a change, the state is spared the rounding of a trip through u."""
    moved = system.to_primitive(system.to_conserved(w) + change)
    return np.where((change != 0).any(axis=0), moved, w)


@Kernel
def advance_nodes(
    scheme: NodalScheme,
    residual: Residual,
    stage: Stage,
    steps: TimeSteps,
    registers: Registers,
    activity: Activity,
    blocks: tuple[int, int],
) -> float:
    """Gives the largest change since the start of the step, or infinity after a failure."""
    (system, outflows), (start, current, following, speeds) = scheme, registers
    largest, packs = filled(0.0), len(current[0, 0])
    for block in range(blocks[0], blocks[1]):
        if not is_active(activity, block):
            continue
        activity.work[block, UPDATES] += 1
        motion, next_block = filled(0.0), min(block + 1, blocks[1] - 1)
        # Three short loops, unlike one long one, let the processor overlap several tiles.
        for tile in range(tile_width(current)):
            rows, later = tile_rows(current, block, tile), tile_rows(current, next_block, tile)
            for pack in range(packs):
                prefetch_residual(residual, current, later, 0, pack)
                outflows[tile * packs + pack] = residual_at(residual, current, rows, 0, pack)
        for tile in range(tile_width(current)):
            rows = tile_rows(current, block, tile)
            step, rate = spread(steps.lengths, rows), spread(steps.rates, rows)
            for pack in range(packs):
                prefetch_rows(following, tile_rows(current, next_block, tile), 0, pack)
                w = gather(current, rows, 0, pack)
                change = -step * significant(system, w, outflows[tile * packs + pack], rate)
                if not stage.first:
                    old = gather(start, rows, 0, pack)
                    so_far = system.to_conserved(w) - system.to_conserved(old)
                    w, change = old, (1.0 - stage.start_weight) * (so_far + change)
                scatter(_moved(system, w, change), following, rows, 0, pack)
                motion = maximum(motion, largest_component(change))
        if store_speeds(system, following, speeds, block) == np.inf:
            motion = filled(np.inf)
        if any_lane(motion != 0.0):
            activity.changed[block] = True
        largest = maximum(largest, motion)
    return largest_lane(largest)
