"""Holds an implicit step's linear system, and calls the kernels that fill and solve it."""

import itertools

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.scheme.cells.ghosts import GhostExchange, nodal_cargo
from hpcipm.scheme.implicit.colouring import colours_of
from hpcipm.scheme.implicit.jacobians import LinearSystem, PseudoTime, assemble, linearize_boundary
from hpcipm.scheme.implicit.relaxation import limit_changes, relax
from hpcipm.scheme.operator.operator import FiniteVolumeOperator
from hpcipm.simd import LANES
from hpcipm.simd.layout import padded


class LinearSolver:
    """Making one is collective. It keeps nothing from one solve to the next."""

    def __init__(self, operator: FiniteVolumeOperator) -> None:
        context, domain, sizes = operator.context, operator.domain, operator.sizes
        self._operator, tiling, states = operator, sizes.tiling, context.system.states
        colours, count = colours_of(context.communicator, domain)
        groups = [padded(np.flatnonzero(padded(colours) == colour)) for colour in range(count)]
        ends = np.cumsum([0, *map(len, groups)]) * tiling.width // LANES
        self._tiles_by_colour = list(itertools.pairwise(ends.tolist()))
        # The boundary faces' terms follow one block of zeros.
        self._skipped_blocks = domain.ghost_blocks.stop - 1
        neighbours = np.asarray(domain.stencil.neighbours)
        is_boundary = neighbours >= domain.ghost_blocks.stop * LANES
        boundary_rows = (domain.all_blocks - self._skipped_blocks) * LANES
        self._system = LinearSystem(
            np.concatenate(groups).astype(np.int32),
            *sizes.linear_system(int(ends[-1]), context.problem.faces),
            tiling.zeros(boundary_rows, states, states, dtype="f4"),
            np.where(is_boundary, neighbours - self._skipped_blocks * LANES, 0).astype(np.int32),
            sizes.changes(len(operator.state.current)),
        )
        self._cargo = nodal_cargo(self._system.changes)
        self._everywhere = np.ones(domain.all_blocks, np.int8)
        self._ghosts = GhostExchange(context, domain, self._cargo)
        self._assemble, self._relax, self._limit = (
            kernel.specialized() for kernel in (assemble, relax, limit_changes)
        )
        self._linearize = [linearize_boundary.specialized() for _ in operator.boundaries]

    def compile(self, residual: Floats) -> None:
        self._set_up(residual, PseudoTime(1.0, 0.0), everything=False)
        self._relax(self._operator.domain.stencil, self._system, (0, 0), 0)
        self._limit_changes(residual, 1.0, 0)
        if self._operator.context.communicator.size > 1:
            self._ghosts.compile(self._cargo, self._everywhere)

    def solve(self, residual: Floats, pseudo: PseudoTime, sweeps: int, relaxation: float) -> float:
        """Overwrite R with -Δu, where (σ + J) Δu = -R roughly and u + Δu is admissible.

        Gives the largest change that R would make in an explicit step at a CFL number of 1.
        """
        context, domain = self._operator.context, self._operator.domain
        with context.clock.phase("matrix"):
            self._set_up(residual, pseudo, everything=True)
        with context.clock.phase("sweeps"):
            np.asarray(self._system.changes).fill(0.0)
            if not domain.ghost_blocks:
                self._relax(domain.stencil, self._system, (0, self._tiles_by_colour[-1][1]), sweeps)
            for tiles in self._tiles_by_colour * sweeps if domain.ghost_blocks else ():
                self._relax(domain.stencil, self._system, tiles, 1)
                self._ghosts.begin(self._cargo, self._everywhere, self._everywhere)()
            return self._limit_changes(residual, relaxation, domain.blocks)

    def _set_up(self, residual: Floats, pseudo: PseudoTime, everything: bool) -> None:
        operator, balance = self._operator, self._operator.residual()
        current, terms = operator.state.current, self._system.boundary_terms
        for kernel, patch in zip(self._linearize, operator.boundaries, strict=True):
            first = patch.rows.blocks.start - self._skipped_blocks
            blocks = first, first + len(patch.rows.blocks) * everything
            kernel(balance, patch.condition, patch.faces, current, terms, blocks)
        tiles = self._tiles_by_colour[-1][1] * everything
        self._assemble(balance, self._system, pseudo, (current, residual, operator.rates), tiles)

    def _limit_changes(self, residual: Floats, relaxation: float, blocks: int) -> float:
        operator, changes = self._operator, self._system.changes
        fields = operator.state.current, residual, operator.rates
        return self._limit(operator.context.system, fields, changes, relaxation, blocks)
