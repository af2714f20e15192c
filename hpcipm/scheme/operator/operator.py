"""The spatial operator: from the states at the quadrature nodes to their residual."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.errors import InputError
from hpcipm.mesh.gradients import gentler_across, gradient_weights
from hpcipm.mesh.vectors import rotated
from hpcipm.problem.context import Context
from hpcipm.scheme.cells.domain import Domain
from hpcipm.scheme.cells.ghosts import GhostExchange, nodal_cargo
from hpcipm.scheme.cells.halo import Cargo
from hpcipm.scheme.cells.sizes import Sizes
from hpcipm.scheme.cells.stage import Blocks, TimeSteps
from hpcipm.scheme.cells.state import NodalState
from hpcipm.scheme.diagnosis import Fault
from hpcipm.scheme.operator import tuning
from hpcipm.scheme.operator.additions import Additions
from hpcipm.scheme.operator.boundaries import BoundaryPatch
from hpcipm.scheme.operator.faces import FluxBalance, NumericalFlux, Reconstruction
from hpcipm.scheme.operator.metered import MeteredPatch
from hpcipm.scheme.operator.meters import Meter, Shortfall, meters_of
from hpcipm.scheme.operator.residual import store_residual
from hpcipm.scheme.operator.sharing import plan_sharing
from hpcipm.scheme.operator.shocks import ThinCells, sense_shocks
from hpcipm.scheme.operator.slopes import reconstruct
from hpcipm.scheme.operator.speeds import crossing_rates
from hpcipm.simd import LANES, Table, aligned, as_packs


class _SharedField(NamedTuple):
    """What a cell works out from its neighbours' states, and their fluxes then need."""

    compute: Callable[[Blocks], None]
    cargo: Cargo
    ghosts: GhostExchange


class FiniteVolumeOperator:
    """R(u) in du/dt = -R(u), at each node alone. It knows nothing of moments.

    Call `prepare` whenever the state has changed, and then `residual` or `evaluate`.
    """

    def __init__(self, context: Context, domain: Domain, sizes: Sizes, state: NodalState) -> None:
        self.context, self.domain, self.sizes, self.state = context, domain, sizes, state
        self.fault: Fault | None = None  # in a boundary value
        self.boundaries = [
            (MeteredPatch if patch.condition.is_metered else BoundaryPatch)(
                context, patch, rows, domain, state
            )
            for patch, rows in zip(context.problem.patches, domain.patches, strict=True)
        ]
        self.meters = meters_of(context, self.boundaries, state)
        self._timed: list[BoundaryPatch | Meter | Additions] = [*self.boundaries, *self.meters]
        self._unmetered = [b for b in self.boundaries if not b.patch.condition.is_metered]
        self.linear = self._reconstruction(sizes) if context.case.scheme.order == 2 else None
        self.shocks = state.tiling.zeros(len(state.current)) if sizes.senses_shocks else None
        self._thin = None
        if self.shocks is not None and not (context.case.course.has_time or sizes.viscous):
            self._thin = ThinCells(domain, self.shocks)
        flux = NumericalFlux(context.system, context.case.scheme.flux)
        self.additions = None
        if context.case.has_additions:
            self.additions = Additions(context, domain, sizes, state, self.boundaries)
            self._timed.append(self.additions)
        added = self.additions.residual if self.additions else None
        sharing = None
        if self.linear:
            offsets = self.linear.offsets, self.linear.far_offsets
            sharing = plan_sharing(domain.stencil, offsets, state.tiling, context.system.states)
        self._balance = FluxBalance(flux, domain.stencil, sharing, self.linear, self.shocks, added)
        self._shared: list[_SharedField] = []
        if self.shocks is not None:
            self._shared.append(self._shared_field(self.shocks, self._sense_shocks))
        if self.linear:
            self._shared.append(self._shared_field(self.linear.slopes, self._find_slopes))
        #: By own row: the inverse of the longest stable step, in the solver's units.
        self.rates, self._lengths, self._durations = (
            aligned((domain.blocks * LANES,)) for _ in range(3)
        )
        self._steps = TimeSteps(self._lengths, as_packs(self._durations), self.rates)
        ones = aligned((len(self.rates),))
        ones.fill(1.0)
        self._unit_steps = TimeSteps(ones, as_packs(ones), ones)
        self._rate_packs = as_packs(self.rates)
        self._crossing_rates, self._reconstruct, self._sense, self._store = (
            kernel.specialized()
            for kernel in (crossing_rates, reconstruct, sense_shocks, store_residual)
        )

    def compile(self) -> None:
        """Load or compile every kernel, by calling it on nothing."""
        self._renew_rates(0)
        for boundary in self.boundaries:
            boundary.compile(self.linear)
        for meter in self.meters:
            meter.compile(self._balance)
        if self.additions:
            self.additions.compile()
        for field in self._shared:
            field.compute((0, 0))
            if self.context.communicator.size > 1:
                field.ghosts.compile(field.cargo, self.state.active.recent)

    def prepare(self, time: float) -> None:
        """Find the states outside the boundaries, and any slopes and shock sensors."""
        with self.context.clock.phase("boundaries"):
            self._set_boundary_time(time)
            for boundary in self._unmetered:
                boundary.fill(None)
            for meter in self.meters:
                meter.fill(self._balance.of_centres())
        if self.additions:
            with self.context.clock.phase("viscosity"):
                self.additions.renew()
        if self._shared:
            with self.context.clock.phase("slopes"):
                self._derive()

    def look_ahead(self, time: float, lead: float) -> None:
        """Once prepared for `time`, take the states at all faces for the time `lead` later."""
        with self.context.clock.phase("boundaries"):
            self._set_boundary_time(time + lead)
            self._fill_from_faces(lead * self.context.units["speed"])

    def blunt(self) -> None:
        """Until prepared again, be of first order, and take HLL for HLLC in all thin cells."""
        if self._thin:
            self._thin.blunt()
        if self.linear:
            np.asarray(self.linear.slopes).fill(0.0)
        self._fill_from_faces(0.0)

    def residual(self) -> FluxBalance:
        """R, unevaluated. The kernel that absorbs it works it out as it goes."""
        return self._balance

    def evaluate(self, out: Floats | None = None, blocks: int | None = None) -> Floats:
        """R itself, as tiles of the conserved states for the own rows, in the solver's units."""
        if out is None:
            out = self.state.tiling.zeros(len(self.rates), self.context.system.states)
        count = self.domain.blocks if blocks is None else blocks
        with self.context.clock.phase("update"):
            self._store(self._balance, self.state.current, out, count)
        return out

    def shortfalls(self) -> dict[str, Shortfall]:
        """The given mass flows that this state cannot meet, by boundary. All ranks know them."""
        return {meter.name: meter.shortfall for meter in self.meters if meter.shortfall}

    def fastest_rate(self) -> float:
        """The inverse of this rank's longest stable step, in the user's time."""
        with self.context.clock.phase("update"):
            fastest = self._renew_rates(self.domain.blocks)
            if self.additions:
                self.rates += self.additions.rates()
                fastest = float(self.rates.max(initial=0.0))
            return fastest * self.context.units["speed"]

    def uniform_steps(self, duration: float) -> TimeSteps:
        self._durations.fill(duration)
        self._lengths.fill(duration * self.context.units["speed"])
        return self._steps

    def unit_steps(self) -> TimeSteps:
        """Steps that absorb a stored residual as it is."""
        return self._unit_steps

    def local_steps(self, cfl: float) -> TimeSteps:
        """Each cell's own step at this CFL number, as of the last `fastest_rate`."""
        speed = self.context.units["speed"]
        np.divide(cfl, speed * np.maximum(self.rates, 1e-100), out=self._durations)
        np.multiply(self._durations, speed, out=self._lengths)
        return self._steps

    def _shared_field(self, tiles: Table, compute: Callable[[Blocks], None]) -> _SharedField:
        cargo = nodal_cargo(tiles)
        return _SharedField(compute, cargo, GhostExchange(self.context, self.domain, cargo))

    def _renew_rates(self, blocks: int) -> float:
        state, stencil = self.state, self.domain.stencil
        activity = state.active.for_update
        return self._crossing_rates(stencil, activity, state.speeds, self._rate_packs, blocks)

    def _reconstruction(self, sizes: Sizes) -> Reconstruction:
        cells = self.domain.cells
        offsets, far_offsets = (np.ascontiguousarray(cells[k]) for k in ("offsets", "far_offsets"))
        if (rotations := self.context.problem.rotations) is not None:
            turning = rotations[cells["turns"][:, : offsets.shape[1]]]
            far_offsets = rotated(turning.swapaxes(-1, -2), far_offsets)
        course = self.context.case.course
        slack, flattening = tuning.CALM_LIMITER[course.name] if sizes.must_settle else (0.0, None)
        weights = gradient_weights(cells)
        if not (course.has_time or sizes.viscous):
            weights = gentler_across(weights, offsets, tuning.STEADY_ASPECT_RATIO)
        return Reconstruction(
            sizes.slopes(len(self.state.current)),
            np.zeros(1),
            np.zeros(self.domain.blocks, np.int8),
            sizes.tiling.table(offsets),
            sizes.tiling.table(far_offsets),
            self.domain.slope_neighbours,
            sizes.tiling.table(weights),
            slack,
            flattening,
        )

    def _find_slopes(self, blocks: Blocks) -> None:
        self._reconstruct(self._balance, self.state.current, self.state.active.for_slopes, blocks)

    def _sense_shocks(self, blocks: Blocks) -> None:
        state, stencil, system = self.state, self.domain.stencil, self.context.system
        self._sense(system, stencil, state.current, self.shocks, state.active.for_slopes, blocks)

    def _derive(self) -> None:
        domain, flags = self.domain, self.state.active.reconstructed
        flags[domain.blocks : domain.ghost_blocks.stop] = 0
        for field in self._shared:
            field.compute((0, domain.border_blocks))
            wait = field.ghosts.begin(field.cargo, flags, flags)
            field.compute((domain.border_blocks, domain.blocks))
            wait()
        if self._thin:
            self._thin.damp()
        self._fill_from_faces(0.0)

    def _set_boundary_time(self, time: float) -> None:
        for boundary in self._timed:
            try:
                boundary.set_time(time)
            except InputError as error:
                self.fault = self.fault or Fault(-1, str(error), error.nodes)

    def _fill_from_faces(self, lead: float) -> None:
        if self.linear:
            self.linear.lead[0] = lead
            for boundary in self._unmetered:
                boundary.fill(self.linear)
        for meter in self.meters if self._shared else ():  # the sensor changes the flux too
            meter.fill(self._balance)
