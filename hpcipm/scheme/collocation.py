"""Stochastic collocation: the unknowns are the states at the nodes themselves."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.equations import System
from hpcipm.scheme.cells.counters import UPDATES
from hpcipm.scheme.cells.ghosts import nodal_cargo
from hpcipm.scheme.cells.halo import Cargo
from hpcipm.scheme.cells.sizes import Sizes
from hpcipm.scheme.cells.stage import Activity, Blocks, Registers, Stage, TimeSteps, is_active
from hpcipm.scheme.operator.residual import Residual, find_fluxes, prefetch_residual, residual_at
from hpcipm.scheme.operator.speeds import measure_speeds, store_speeds
from hpcipm.scheme.representation import Representation, SavedState, Solution, moments_of
from hpcipm.simd import Kernel, Pack, Table, scratch, traced
from hpcipm.simd.lanes import (
    any_lane,
    largest_component,
    largest_lane,
    like,
    maximum,
    rounding,
    zeros_like,
)
from hpcipm.simd.layout import gather, padded, scatter, spread, tile_rows, tile_width
from hpcipm.simd.prefetching import prefetch_rows


class NodalScheme(NamedTuple):
    system: System
    outflows: Table  # scratch: one block's residual, tile by tile


@traced
def _significant(system: System, w: Pack, outflow: Pack, rate: Pack) -> Pack:
    """Drops what even the longest step would lose in rounding, so that still cells can rest."""
    floor = rounding(w) / 16 * rate * largest_component(system.to_conserved(w))
    return np.where(np.abs(outflow).sum(axis=0) <= floor, 0.0, outflow)


@traced
def _moved(system: System, w: Pack, change: Pack) -> Pack:
    """Without a change, the state is spared the rounding of a trip through u."""
    moved = system.to_primitive(system.to_conserved(w) + change)
    return np.where(np.abs(change).sum(axis=0) != 0, moved, w)


@Kernel
def advance_nodes(
    scheme: NodalScheme,
    residual: Residual,
    stage: Stage,
    steps: TimeSteps,
    registers: Registers,
    activity: Activity,
    blocks: Blocks,
) -> float:
    """One stage for the active blocks: u ← α u_start + (1 - α) (u - Δt R), at each node alone.

    It reads the primitive states of `registers.current` and writes those of `registers.following`.
    Gives the largest change since the start of the step, or infinity after a failure.
    """
    (system, outflows), (start, current, following, speeds) = scheme, registers
    largest = still = zeros_like(outflows[0, 0])
    packs, first = len(current[0, 0]), blocks[0]
    for block in range(blocks[0], blocks[1]):
        if not is_active(activity, block):
            first = block + 1
            continue
        activity.work[block, UPDATES] += 1
        motion, next_block = still, min(block + 1, blocks[1] - 1)
        find_fluxes(residual, current, block, block - first, blocks[1])
        # Several short loops, unlike one long one, let the processor overlap several tiles.
        for tile in range(tile_width(current)):
            rows, later = tile_rows(current, block, tile), tile_rows(current, next_block, tile)
            for pack in range(packs):
                prefetch_residual(residual, current, later, 0, pack)
                outflows[tile * packs + pack] = residual_at(residual, current, rows, 0, pack)
        for tile in range(tile_width(current)):
            rows = tile_rows(current, block, tile)
            step, rate = (
                like(spread(steps.lengths, rows), still),
                like(spread(steps.rates, rows), still),
            )
            for pack in range(packs):
                prefetch_rows(following, tile_rows(current, next_block, tile), 0, pack)
                w = gather(current, rows, 0, pack)
                change = -step * _significant(system, w, outflows[tile * packs + pack], rate)
                if not stage.first:
                    old = gather(start, rows, 0, pack)
                    so_far = system.to_conserved(w) - system.to_conserved(old)
                    w, change = old, (1.0 - stage.start_weight) * (so_far + change)
                scatter(_moved(system, w, change), following, rows, 0, pack)
                motion = maximum(motion, largest_component(change))
        if store_speeds(system, following, speeds, block) == np.inf:
            motion = still + np.inf
        if any_lane(motion != 0.0):
            activity.changed[block] = True
        largest = maximum(largest, motion)
    return largest_lane(largest)


class Collocation(Representation):
    def means(self) -> Floats:
        system = self.context.system
        means = np.empty((len(self.domain.cells), system.states))
        for rows in self.chunks():
            states = system.to_conserved(self.state.at(rows))
            if self.domain.geometry.moves:
                means[rows] = np.ascontiguousarray(states * self.volume_shares(rows)).sum(axis=-1).T
            else:
                means[rows] = (states @ self.context.node_probabilities).T
        return means[: self.domain.count]

    def solution(self) -> Iterator[Solution]:
        for rows in self.chunks():
            primitives = self.state.at(rows)
            count, states = primitives.shape[1], self.context.system.states
            moments = moments_of(self.context, primitives).reshape(count, -1, states)
            ansatz, guarded = np.moveaxis(primitives, 0, -1), np.zeros(count, bool)
            yield Solution(rows, self.state.current[rows], moments, ansatz, guarded, pulls=0)

    def saved_arrays(self) -> dict[str, Callable[[slice], Floats]]:
        return {"flows": lambda rows: np.moveaxis(self.state.at(rows), 0, -1)}

    def restore(self, saved: SavedState) -> None:
        stored = saved.cells("flows")
        assert stored is not None
        stored = padded(stored)
        for rows in self.chunks():
            self.state.current[rows] = self.state.tiling.tile(np.moveaxis(stored[rows], -1, 0))
        self._measure_own_speeds()
        self._settle()

    def _allocate(self, sizes: Sizes) -> None:
        system = self.context.system
        self._scheme = NodalScheme(
            system, scratch(sizes.tiling.padded_nodes, (system.states,), sizes.tiling.dtype)
        )
        self._advance, self._measure = advance_nodes.specialized(), measure_speeds.specialized()

    def _absorb_and_close(
        self,
        residual: Residual,
        stage: Stage,
        steps: TimeSteps,
        registers: Registers,
        blocks: Blocks,
    ) -> float:
        activity = self.state.active.for_update
        return self._advance(self._scheme, residual, stage, steps, registers, activity, blocks)

    def _fit_to_nodes(self) -> None:
        self._measure_own_speeds()

    def _measure_own_speeds(self) -> None:
        self.state.active.changed[: self.domain.blocks] = 1
        self._close_blocks(self.state.in_place, range(self.domain.blocks))

    def _cargo(self, tiles: Table) -> Cargo:
        return nodal_cargo(tiles)

    def _close_blocks(self, registers: Registers, blocks: range) -> None:
        flags, system = self.state.active.changed, self.context.system
        self._measure(
            system, registers.following, registers.speeds, flags, blocks.start, blocks.stop
        )
