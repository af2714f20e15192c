"""The spatial operator: from the states at the quadrature nodes to their residual."""

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.errors import InputError
from hpcipm.kernels.residual import FluxBalance, Reconstruction, Scheme, store_residual
from hpcipm.kernels.slopes import reconstruct
from hpcipm.kernels.speeds import crossing_rates
from hpcipm.kernels.stage import TimeSteps
from hpcipm.mesh.gradients import gradient_weights
from hpcipm.simd import LANES, aligned, as_packs
from hpcipm.solver.core.boundaries import BoundaryPatch
from hpcipm.solver.core.diagnosis import Fault
from hpcipm.solver.core.ghosts import GhostExchange, nodal_cargo
from hpcipm.solver.core.state import NodalState
from hpcipm.solver.setup.context import Context
from hpcipm.solver.setup.domain import Domain
from hpcipm.solver.setup.sizes import Sizes

# Without slack, a steady run's limiter switches on and off for ever. In time, any slack would add
# up from step to step to a new extremum.
_STEADY_SLACK = 1e-2


class FiniteVolumeOperator:
    """R(u) in du/dt = -R(u), at each node alone. It knows nothing of moments.

    Call `prepare` whenever the state has changed, and then `residual` or `evaluate`.
    """

    def __init__(self, context: Context, domain: Domain, sizes: Sizes, state: NodalState) -> None:
        self._context, self._domain, self._state = context, domain, state
        self.fault: Fault | None = None  # in a boundary value
        self.boundaries = [
            BoundaryPatch(context, patch, rows, domain.cells, state)
            for patch, rows in zip(context.problem.patches, domain.patches, strict=True)
        ]
        self.linear: Reconstruction | None = None
        if context.case.scheme.order == 2:
            self.linear = self._reconstruction(sizes)
            self._ghosts = GhostExchange(context, domain, nodal_cargo(self.linear.slopes))
        scheme = Scheme(context.system, context.case.scheme.flux)
        self._balance = FluxBalance(scheme, domain.stencil, self.linear)
        #: By own row: the inverse of the longest stable step, in the solver's units.
        self.rates, self._lengths, self._durations = (
            aligned((domain.blocks * LANES,)) for _ in range(3)
        )
        self._steps = TimeSteps(self._lengths, as_packs(self._durations), self.rates)
        self._rate_packs = as_packs(self.rates)
        self._crossing_rates, self._reconstruct, self._store = (
            kernel.specialized() for kernel in (crossing_rates, reconstruct, store_residual)
        )

    def compile(self) -> None:
        """Load or compile every kernel, by calling it on nothing."""
        self._renew_rates(0)
        for boundary in self.boundaries:
            boundary.compile(self.linear)
        if self.linear:
            self._find_slopes(0, 0)
            if self._context.communicator.size > 1:
                self._ghosts.compile(nodal_cargo(self.linear.slopes), self._state.active.recent)

    def prepare(self, time: float) -> None:
        """Find the states outside the boundaries, and at second order the slopes."""
        with self._context.clock.phase("boundaries"):
            for boundary in self.boundaries:
                try:
                    boundary.set_time(time)
                except InputError as error:
                    self.fault = self.fault or Fault(-1, str(error))
                boundary.fill(None)
        if self.linear:
            with self._context.clock.phase("slopes"):
                self._renew_slopes(self.linear)

    def residual(self) -> FluxBalance:
        """R, unevaluated. The kernel that absorbs it works it out as it goes."""
        return self._balance

    def evaluate(self, out: Floats | None = None) -> Floats:
        """R itself, as tiles of the conserved states for the own rows, in the solver's units."""
        if out is None:
            out = self._state.tiling.zeros(len(self.rates), self._context.system.states)
        with self._context.clock.phase("update"):
            self._store(self._balance, self._state.current, out, self._domain.blocks)
        return out

    def fastest_rate(self) -> float:
        """The inverse of this rank's longest stable step, in the user's time."""
        with self._context.clock.phase("update"):
            return self._renew_rates(self._domain.blocks) * self._context.units["speed"]

    def uniform_steps(self, duration: float) -> TimeSteps:
        self._durations.fill(duration)
        self._lengths.fill(duration * self._context.units["speed"])
        return self._steps

    def local_steps(self, cfl: float) -> TimeSteps:
        """Each cell's own step at this CFL number, as of the last `fastest_rate`."""
        speed = self._context.units["speed"]
        np.divide(cfl, speed * np.maximum(self.rates, 1e-100), out=self._durations)
        np.multiply(self._durations, speed, out=self._lengths)
        return self._steps

    def _renew_rates(self, blocks: int) -> float:
        state, stencil = self._state, self._domain.stencil
        activity = state.active.for_update
        return self._crossing_rates(stencil, activity, state.speeds, self._rate_packs, blocks)

    def _reconstruction(self, sizes: Sizes) -> Reconstruction:
        cells = self._domain.cells
        offsets, far_offsets = (np.ascontiguousarray(cells[k]) for k in ("offsets", "far_offsets"))
        slack = _STEADY_SLACK if self._context.case.time.steady else 0.0
        slopes = sizes.slopes(len(self._state.current))
        around, fit = self._domain.slope_neighbours, gradient_weights(cells)
        return Reconstruction(slopes, offsets, far_offsets, around, fit, slack)

    def _find_slopes(self, first: int, last: int) -> None:
        state = self._state
        self._reconstruct(self._balance, state.current, state.active.for_slopes, (first, last))

    def _renew_slopes(self, linear: Reconstruction) -> None:
        domain, flags = self._domain, self._state.active.reconstructed
        self._find_slopes(0, domain.border_blocks)
        flags[domain.blocks : domain.ghost_blocks.stop] = 0
        wait = self._ghosts.begin(nodal_cargo(linear.slopes), flags, flags)
        self._find_slopes(domain.border_blocks, domain.blocks)
        for boundary in self.boundaries:
            boundary.fill(linear)
        wait()
