"""The update of the moments by the kinetic flux, and the filter that follows it."""

from typing import Any, NamedTuple

import numpy as np

from hpcipm.equations import Array, System
from hpcipm.kernels.ansatz import Basis, combine
from hpcipm.kernels.counters import LIMITED, UPDATES
from hpcipm.kernels.flux import Reconstruction, Scheme, Stencil, is_stirred, net_outflow
from hpcipm.kernels.lanes import (
    any_lane,
    exp,
    filled,
    fma,
    largest_component,
    largest_lane,
    maximum,
    minimum,
    where,
    zeros_like,
)
from hpcipm.kernels.layout import (
    gather,
    prefetch_ahead,
    prefetch_by_tile,
    scatter,
    spread,
    tile_rows,
    tile_width,
    tiles_to_block,
)
from hpcipm.simd import Kernel, Pack, Table, inlined, traced


class Moments(NamedTuple):
    """Blocks. Some of these may be the same array."""

    base: Table  # what the flux is added to
    start: Table  # the base of the step's first stage
    previous: Table  # the last step's result
    updated: Table  # this step's
    filtered: Table  # that after the filter: the next closure's target


class Damping(NamedTuple):
    """A mode's gain in a step dt is exp(per_step + per_time dt)."""

    per_step: Table
    per_time: Table
    active: bool
    limited: bool


class Scratch(NamedTuple):
    change_tiles: Table
    state_tiles: Table
    changes: Table  # by node, a cell to a lane
    states: Table
    losses: Table  # by mode: gain - 1
    damped: Table  # by mode: what the unlimited filter would add


@traced
def _allowed_share(system: System, state: Array, push: Array) -> Any:
    """How much of `push` leaves each margin half its value. Their concavity makes chords safe."""
    share = np.zeros_like(state[0]) + 1
    for name, before in system.margins(system.to_primitive(state)).items():
        after = system.margins(system.to_primitive(state + share * push))[name]
        binding = (before > 0) & (after < 0.5 * before)
        share = np.where(binding, share * 0.5 * before / (before - after), share)
    return share


@inlined
def _filter_limit(system: System, values: Table, scratch: Scratch, reach: float) -> Pack:
    """θ: the share of the filter that keeps the updated states at the nodes admissible."""
    states, damped, share = scratch.states, scratch.damped, filled(1.0)
    harmless = share > 0.0
    for node in range(len(states)):  # by concavity, half the push then leaves half of each margin
        pushed = fma(2 * reach, combine(values[node], damped), states[node])
        harmless &= system.within_margins(system.to_primitive(pushed))
    if any_lane(~harmless):
        for node in range(len(states)):
            push = reach * combine(values[node], damped)
            share = minimum(share, _allowed_share(system, states[node], push))
    return where(harmless, 1.0, share)


@Kernel
def advance_moments(
    scheme: Scheme,
    stencil: Stencil,
    linear: Reconstruction | None,
    primitives: Table,
    basis: Basis,
    moments: Moments,
    damping: Damping,
    scratch: Scratch,
    steps: Table,
    durations: Table,
    counts: Table,
    moving: Table,
    moved: Table,
    work: Table,
    blocks: int,
    average: bool,
) -> float:
    """One Euler stage, averaged with `start` if asked, and the filter. Gives the largest change."""
    system, largest, duration = scheme.system, filled(0.0), filled(-1.0)
    limited = damping.active and damping.limited
    for block in range(blocks):
        moved[block] = False
        if not is_stirred(stencil, moving, block):
            continue
        work[block, UPDATES] += 1
        if damping.active and any_lane(durations[block] != duration):
            duration = durations[block]
            for mode in range(len(scratch.losses)):
                exponent = damping.per_time[mode] * duration + damping.per_step[mode]
                scratch.losses[mode] = exp(exponent) - 1.0

        motion = filled(0.0)
        for element in range(len(primitives[0])):
            base, previous = moments.base[block, element], moments.previous[block, element]
            updated, start = moments.updated[block, element], moments.start[block, element]
            for tile in range(tile_width(primitives)):
                prefetch_by_tile((base, previous, updated), tile, primitives)
                rows, own = tile_rows(primitives, block, tile), tile_rows(primitives, 0, tile)
                step = spread(steps, rows)
                prefetch_ahead(primitives, rows, element)
                for pack in range(len(primitives[0, 0])):
                    change = -step * net_outflow(
                        scheme, stencil, linear, primitives, rows, element, pack
                    )
                    scatter(change, scratch.change_tiles, own, 0, pack)
                    motion = maximum(motion, largest_component(change))
                    if limited:
                        state = (
                            system.to_conserved(gather(primitives, rows, element, pack)) + change
                        )
                        scatter(state, scratch.state_tiles, own, 0, pack)
            for pack in range(len(primitives[0, 0])):
                tiles_to_block(scratch.change_tiles, 0, 0, pack, scratch.changes)

            for mode in range(len(updated)):
                new = base[mode] + combine(basis.projection[element, mode], scratch.changes)
                if average:
                    new = 0.5 * (start[mode] + new)
                motion = maximum(motion, largest_component(new - previous[mode]))
                updated[mode] = new
                scratch.damped[mode] = (
                    scratch.losses[mode] * new if damping.active else zeros_like(new)
                )
                motion = maximum(motion, largest_component(scratch.damped[mode]))

            share = filled(1.0)
            if limited:
                for pack in range(len(primitives[0, 0])):
                    tiles_to_block(scratch.state_tiles, 0, 0, pack, scratch.states)
                # An averaged stage is half of the result, and must bear the whole filter alone.
                share = _filter_limit(
                    system, basis.values[element], scratch, 2.0 if average else 1.0
                )
                if any_lane(share < 1.0):
                    counts[block, LIMITED] += where(share < 1.0, 1.0, 0.0)
            for mode in range(len(updated)):
                filtered = fma(share, scratch.damped[mode], updated[mode])
                largest = maximum(largest, largest_component(filtered - start[mode]))
                moments.filtered[block, element, mode] = filtered
        moved[block] = any_lane(motion != 0.0)
    return largest_lane(largest)
