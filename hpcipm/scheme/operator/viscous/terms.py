"""Holds the viscous terms of one rank's cells."""

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.mesh.gradients import gradient_weights
from hpcipm.problem.context import Context
from hpcipm.scheme.cells.domain import Domain
from hpcipm.scheme.cells.ghosts import GhostExchange, nodal_cargo
from hpcipm.scheme.cells.sizes import Sizes
from hpcipm.scheme.cells.state import NodalState
from hpcipm.scheme.operator.boundaries import BoundaryPatch
from hpcipm.scheme.operator.viscous.boundaries import ViscousPatch
from hpcipm.scheme.operator.viscous.faces import Diffusion
from hpcipm.scheme.operator.viscous.gaps import curvatures_of, gaps_of, wall_distances
from hpcipm.scheme.operator.viscous.kernels import (
    Fit,
    add_viscous_terms,
    find_gradients,
    find_locals,
    find_viscous_rates,
)
from hpcipm.simd.parameters import map_parameters


class ViscousTerms:
    """Making one is collective, and so is `renew`."""

    def __init__(
        self,
        context: Context,
        domain: Domain,
        sizes: Sizes,
        state: NodalState,
        boundaries: list[BoundaryPatch],
    ) -> None:
        self._context, self._domain, self._state = context, domain, state
        tiling, cells = sizes.tiling, domain.cells

        def in_lanes(values: object) -> Floats:
            by_node = np.broadcast_to(np.asarray(values), (1, 1, context.space.weights.size))
            return tiling.in_lanes(tiling.tile(by_node)[0, :, :, 0])

        self.diffusion = Diffusion(
            map_parameters(in_lanes, context.viscous_law),
            domain.stencil,
            gaps_of(context, domain),
            *sizes.viscous_arrays(len(state.current)),
            wall_distances(context, domain),
        )
        self._fit = Fit(domain.slope_neighbours, gradient_weights(cells))
        self._curvatures = curvatures_of(context, domain)
        self.patches = [ViscousPatch(context, each, state, self.diffusion) for each in boundaries]
        for boundary, patch in zip(boundaries, self.patches, strict=True):
            boundary.viscous = patch
        self._cargo = nodal_cargo(self.diffusion.gradients)
        self._ghosts = GhostExchange(context, domain, self._cargo)
        self._everywhere = np.ones(domain.all_blocks, np.int8)
        self._locals, self._gradients, self._add, self._rates = (
            kernel.specialized()
            for kernel in (find_locals, find_gradients, add_viscous_terms, find_viscous_rates)
        )

    def compile(self, residual: Floats, rates: Floats) -> None:
        diffusion, current = self.diffusion, self._state.current
        self._locals(diffusion, current, self._curvatures, 0)
        self._gradients(diffusion, self._fit, (0, 0))
        self._add(diffusion, current, residual, False, 0)
        self._rates(diffusion, current, rates, 0)
        for patch in self.patches:
            patch.compile()
        if self._context.communicator.size > 1:
            self._ghosts.compile(self._cargo, self._everywhere)

    def renew(self, residual: Floats, keeps: bool) -> None:
        """Write their part of the `residual`, or if it `keeps` what that holds, add it."""
        diffusion, domain, current = self.diffusion, self._domain, self._state.current
        self._locals(diffusion, current, self._curvatures, domain.ghost_blocks.stop)
        for patch in self.patches:
            patch.fill_locals()
        self._gradients(diffusion, self._fit, (0, domain.border_blocks))
        wait = self._ghosts.begin(self._cargo, self._everywhere, self._everywhere)
        self._gradients(diffusion, self._fit, (domain.border_blocks, domain.blocks))
        wait()
        for patch in self.patches:
            patch.fill_gradients()
        self._add(diffusion, current, residual, keeps, domain.blocks)

    def find_rates(self, rates: Floats) -> None:
        self._rates(self.diffusion, self._state.current, rates, self._domain.blocks)
