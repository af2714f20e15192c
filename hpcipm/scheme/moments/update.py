"""A stage of IPM or stochastic Galerkin: update, filter and close, a block at a time.

The three are fused so that a block's nodal values stay in the cache between them.
"""

from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Mask
from hpcipm.scheme.cells.counters import LIMITED, UPDATES
from hpcipm.scheme.cells.sizes import Moments
from hpcipm.scheme.cells.stage import Activity, Blocks, Registers, Stage, TimeSteps, is_active
from hpcipm.scheme.moments import tuning
from hpcipm.scheme.moments.ansatz import Ansatz, load_nodes, publish
from hpcipm.scheme.moments.closure import DualSolver, Task, fit_ansatz
from hpcipm.scheme.moments.filter import (
    Damping,
    admissible_share,
    book_loss,
    find_losses,
    is_harmless,
)
from hpcipm.scheme.moments.guard import Guard, judge, record
from hpcipm.scheme.moments.weighting import in_common_basis, prefetch_weighting, to_own_modes
from hpcipm.scheme.operator.residual import Residual, find_fluxes, prefetch_residual, residual_at
from hpcipm.simd import Kernel, Table, inlined, outlined
from hpcipm.simd.lanes import (
    any_lane,
    filled,
    fma,
    largest_component,
    largest_lane,
    like,
    maximum,
    minimum,
    where,
    zeros_like,
)
from hpcipm.simd.layout import gather, scatter, spread, tile_rows, tile_width
from hpcipm.simd.prefetching import half_of_block, prefetch_block, prefetch_in_turns


class Scratch(NamedTuple):
    """For one block and element."""

    change_tiles: Table
    state_tiles: Table
    changes: Table  # by node: -Δt R
    states: Table  # by node: the updated conserved states u*
    by_mode: Table  # what the update adds, and then what the unlimited filter would
    before: Table  # by mode: ū at the start of the time step
    box: Table  # the middle of the range of u* over the nodes, and half its width


class ModalScheme(NamedTuple):
    ansatz: Ansatz
    moments: Moments
    damping: Damping
    guard: Guard
    scratch: Scratch
    counts: Table  # own blocks x `counters.EVENTS`
    floor: float  # see `Task`
    refits: bool  # only close the moments as they are, with the current states as u*


@outlined
def _update_nodes(
    scheme: ModalScheme,
    residual: Residual,
    stage: Stage,
    steps: TimeSteps,
    registers: Registers,
    place: tuple[int, int],
    later: int,
) -> None:
    """Fill `scratch.changes` and `scratch.states`, and prefetch for the block `later`."""
    (block, element), current, scratch = place, registers.current, scheme.scratch
    system, moments, packs = scheme.ansatz.closure.system, scheme.moments, len(current[0, 0])
    written = half_of_block(registers.following, block, element, 0)
    needed = moments.filtered[place], moments.unfiltered[place], written
    for tile in range(tile_width(current)):
        rows, own = tile_rows(current, block, tile), tile_rows(current, 0, tile)
        step = like(spread(steps.lengths, rows), scratch.states[0])
        for pack in range(packs):
            prefetch_residual(residual, current, tile_rows(current, later, tile), element, pack)
            prefetch_in_turns(needed, tile * packs + pack, scratch.states)
            prefetch_weighting(scheme.ansatz.weighting, place, tile * packs + pack, scratch.states)
            change = -step * residual_at(residual, current, rows, element, pack)
            state = system.to_conserved(gather(current, rows, element, pack)) + change
            if not stage.first:
                old = system.to_conserved(gather(registers.start, rows, element, pack))
                state += stage.start_weight * (old - state)
            scatter(change, scratch.change_tiles, own, 0, pack)
            scatter(state, scratch.state_tiles, own, 0, pack)
    load_nodes(scratch.change_tiles, 0, 0, scratch.changes)
    load_nodes(scratch.state_tiles, 0, 0, scratch.states)


@inlined
def _find_box(scratch: Scratch) -> None:
    """Most cells pass the filter's and the guard's tests with this, which spares those by node."""
    low = high = scratch.states[0]
    for node in range(1, len(scratch.states)):
        low, high = minimum(low, scratch.states[node]), maximum(high, scratch.states[node])
    scratch.box[0], scratch.box[1] = 0.5 * (high + low), 0.5 * (high - low)


@inlined
def _update_moments(scheme: ModalScheme, stage: Stage, place: tuple[int, int]) -> Mask:
    """ū ← α ū_start + (1 - α) (ū - Δt <φ R>). Gives the lanes that have moved."""
    ansatz, scratch = scheme.ansatz, scheme.scratch
    to_own_modes(ansatz.basis, ansatz.weighting, place, scratch.changes, scratch.by_mode)
    moments, start = scheme.moments.filtered[place], scheme.moments.start[place]
    changes = abs(scratch.changes[0])
    for node in range(1, len(scratch.changes)):
        changes = maximum(changes, abs(scratch.changes[node]))
    motion = largest_component(changes)
    for mode in range(len(moments)):
        old = moments[mode]
        new = old + scratch.by_mode[mode]
        if stage.first:
            start[mode] = old
        first = scratch.before[mode] = start[mode]
        if not stage.first:
            blend = stage.start_weight * first + (1.0 - stage.start_weight) * new
            new = where(new != first, blend, new)
            motion = maximum(motion, largest_component(old - first))
        moments[mode] = new
    return motion != 0.0


@inlined
def _filter(scheme: ModalScheme, place: tuple[int, int]) -> Mask:
    """ū = û + θ (g - 1) û, with the gains g and the limit θ. Gives the lanes that it damps."""
    damping, scratch, moments = scheme.damping, scheme.scratch, scheme.moments.filtered[place]
    damped = scratch.by_mode
    motion = zeros_like(moments[0, 0])
    for mode in range(len(moments)):
        scheme.moments.unfiltered[place][mode] = moments[mode]
        if damping.active:
            damped[mode] = damping.losses[mode] * moments[mode]
            motion = maximum(motion, largest_component(damped[mode]))
    if not any_lane(motion != 0.0):
        return motion != 0.0
    share = zeros_like(motion) + 1.0
    if damping.limited:
        system, basis = scheme.ansatz.closure.system, scheme.ansatz.basis
        push = in_common_basis(scheme.ansatz.weighting, place, damped)
        if any_lane(~is_harmless(system, basis, place[1], scratch.box, push)):
            share = admissible_share(system, basis, place[1], scratch.states, push, scratch.changes)
        if any_lane(share < 1.0):
            scheme.counts[place[0], LIMITED] += where(share < 1.0, 1.0, 0.0)
    for mode in range(len(moments)):
        moments[mode] = fma(share, damped[mode], moments[mode])
    return motion != 0.0


@inlined
def _keep(registers: Registers, block: int, element: int) -> None:
    current = registers.current
    for tile in range(tile_width(current)):
        rows = tile_rows(current, block, tile)
        for pack in range(len(current[0, 0])):
            scatter(gather(current, rows, element, pack), registers.following, rows, element, pack)


@inlined
def _close(
    scheme: ModalScheme, solver: DualSolver | None, stage: Stage, registers: Registers, task: Task
) -> bool:
    """Write the following register. Gives whether all its states are admissible."""
    ansatz, guard, block, element = scheme.ansatz, scheme.guard, task.block, task.element
    scratch, (fitted, lost) = scheme.scratch, fit_ansatz(ansatz, solver, task)
    if not any_lane(fitted):
        _keep(registers, block, element)
        return True
    rejected = fitted & ~fitted
    if guard.active:
        loss = scheme.damping.losses[len(task.target) - 1]
        loss *= tuning.REMAINDER_DAMPING if stage.last and scheme.damping.active else 0.0
        rejected, unfiltered = judge(
            ansatz, guard, task, (scratch.states, scratch.box), (fitted, lost), loss
        )
        if stage.last and any_lane(unfiltered):
            for mode in range(len(task.target)):
                undamped = scheme.moments.unfiltered[block, element, mode]
                task.target[mode] = where(unfiltered, undamped, task.target[mode])
    record(ansatz, guard, task, registers.current, fitted, rejected)
    return not any_lane(publish(ansatz, lost, registers, block, element) >= np.inf)


@inlined
def _load_states(scheme: ModalScheme, registers: Registers, block: int, element: int) -> None:
    primitives, system = scheme.ansatz.kept, scheme.ansatz.closure.system
    load_nodes(registers.current, block, element, primitives)
    for node in range(len(primitives)):
        scheme.scratch.states[node] = system.to_conserved(primitives[node])


@Kernel
def advance_moments(
    scheme: ModalScheme,
    solver: DualSolver | None,
    residual: Residual,
    stage: Stage,
    steps: TimeSteps,
    registers: Registers,
    activity: Activity,
    blocks: Blocks,
) -> float:
    """One stage for the active blocks, as in Alldredge, Frank, Kusch and McClarren.

    With the orthonormal basis φ, the quadrature <·> and the residual R of the current ansatz:

        û = α ū_start + (1 - α) (ū - Δt <φ R>)    the update, with the stage's weight α
        ū = û + θ (g - 1) û                       the filter, after the last stage only
        <φ u(v̂ᵀφ)> + η v̂ = ū                      the dual solve. Galerkin takes u = ūᵀφ instead

    The moments and the duals are modes x states in each cell and element. The ansatz at the nodes
    goes to `registers.following`, unless the guard keeps the updated nodal values there.

    Gives the largest change of ū since the start of the step, or infinity after a failure.
    """
    ansatz, guard, largest, duration = scheme.ansatz, scheme.guard, filled(0.0), filled(-1.0)
    first = blocks[0]
    for block in range(blocks[0], blocks[1]):
        if not is_active(activity, block):
            first = block + 1
            continue
        activity.work[block, UPDATES] += 1
        prefetch_block((scheme.counts, guard.switches, ansatz.nodal, ansatz.element_speeds), block)
        if not scheme.refits:
            find_fluxes(residual, registers.current, block, block - first, blocks[1])
        for element in range(len(registers.current[0])):
            place, moved = (block, element), filled(0.0) < np.inf
            if scheme.refits:
                _load_states(scheme, registers, block, element)
            else:
                later = min(block + 1, blocks[1] - 1)
                _update_nodes(scheme, residual, stage, steps, registers, place, later)
                moved = _update_moments(scheme, stage, place)
            _find_box(scheme.scratch)
            if stage.last:
                if scheme.damping.active and any_lane(steps.durations[block] != duration):
                    duration = steps.durations[block]
                    find_losses(scheme.damping, duration)
                moved |= _filter(scheme, place)

            target, barred = scheme.moments.filtered[place], guard.switches[place] >= guard.patience
            ahead = half_of_block(registers.following, block, element, 1)
            counts, work = scheme.counts[block], activity.work[block]
            task = Task(block, element, target, moved, barred, scheme.floor, counts, work, ahead)
            if not _close(scheme, solver, stage, registers, task):
                largest = filled(np.inf)

            if any_lane(moved):
                activity.changed[block] = True
                if stage.last and scheme.damping.active:
                    book_loss(scheme.damping, place, scheme.moments.unfiltered[place], target)
                change = zeros_like(target[0, 0])
                for mode in range(len(target)):
                    gap = target[mode] - scheme.scratch.before[mode]
                    change = maximum(largest_component(gap), change)
                largest = maximum(change, largest)
    return largest_lane(largest)
