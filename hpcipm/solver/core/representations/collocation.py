"""Stochastic collocation: the unknowns are the states at the nodes themselves."""

from collections.abc import Callable, Iterator

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.kernels.collocation import NodalScheme, advance_nodes
from hpcipm.kernels.halo import Cargo
from hpcipm.kernels.layout import padded
from hpcipm.kernels.residual import Residual
from hpcipm.kernels.speeds import measure_speeds
from hpcipm.kernels.stage import Registers, Stage, TimeSteps
from hpcipm.simd import Table, scratch
from hpcipm.solver.core.ghosts import nodal_cargo
from hpcipm.solver.core.representations.projection import moments_of
from hpcipm.solver.core.representations.representation import Representation, SavedState, Solution
from hpcipm.solver.setup.sizes import Sizes


class Collocation(Representation):
    def means(self) -> Floats:
        system = self.context.system
        means = np.empty((len(self.domain.cells), system.states))
        for rows in self.chunks():
            states = system.to_conserved(self.state.at(rows))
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
        self._scheme = NodalScheme(system, scratch(sizes.tiling.padded_nodes, (system.states,)))
        self._advance, self._measure = advance_nodes.specialized(), measure_speeds.specialized()

    def _absorb_and_close(
        self,
        residual: Residual,
        stage: Stage,
        steps: TimeSteps,
        registers: Registers,
        blocks: tuple[int, int],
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
