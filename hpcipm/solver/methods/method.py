"""What the three methods share: the flow at the quadrature nodes, and the time step."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from hpcipm.errors import InputError
from hpcipm.kernels.counters import EVENTS, WORK
from hpcipm.kernels.flux import Reconstruction, Scheme, crossing_rates
from hpcipm.kernels.layout import Tiling
from hpcipm.kernels.slopes import reconstruct
from hpcipm.mesh.geometry import gradient_weights
from hpcipm.simd import LANES, aligned, packed
from hpcipm.solver.methods.boundaries import BoundaryPatch
from hpcipm.solver.methods.diagnosis import Fault, describe_state
from hpcipm.solver.setup.context import Context
from hpcipm.solver.setup.domain import Domain
from hpcipm.solver.setup.states import GivenValues, chunks
from hpcipm.uncertainty import RandomSpace

NO_BLOCKS = range(0)

# Slack in the limiter keeps second order at smooth extrema. A steady run needs more, or the
# limiter switches on and off for ever.
_SLACK, _STEADY_SLACK = 1e-3, 1e-2


class Solution(NamedTuple):
    """The unfiltered solution in some whole blocks of rows."""

    rows: slice
    primitives: Any  # tiles
    moments: Any  # rows x (elements · modes) x states
    ansatz: Any  # rows x (elements · coefficients) x components


class Method(ABC):
    """A state is either *closed*, with `flows` to match it, or has just been advanced."""

    def __init__(self, context: Context, domain: Domain) -> None:
        tiling = self._tiling_of(context.space)
        self.context, self.domain, self.tiling, self.clock = context, domain, tiling, context.clock
        system, rows, own = context.system, domain.all_blocks * LANES, domain.blocks * LANES
        self.system, self.scheme = system, Scheme(system, context.case.scheme.flux)
        self.primitives = tiling.zeros(rows, len(system.with_wave_speed(np.ones(system.states))))
        self.speeds, self.rates = aligned((rows,)), aligned((own,))
        self.durations, self.steps = aligned((own,)), aligned((own,))  # user's and solver's time
        # By block: its flow has changed; it changes in this stage; its slopes have changed.
        self.moving, self.moved, self._sloped = (
            np.ones(domain.all_blocks, np.int8) for _ in range(3)
        )
        self.events = packed((domain.blocks, len(EVENTS)), ())
        self._earlier_events = np.zeros(len(EVENTS))  # on earlier partitions
        self.output_pulls = 0  # in the last `solution`
        self.work = np.zeros((domain.blocks, len(WORK)), np.int64)
        self.fault: Fault | None = None
        self.boundaries = [
            BoundaryPatch(context, patch, patch_rows, domain.cells, tiling)
            for patch, patch_rows in zip(context.problem.patches, domain.patches, strict=True)
        ]
        self.linear = self._reconstruction() if context.case.scheme.order == 2 else None
        self._crossing_rates, self._reconstruct = (
            crossing_rates.specialized(),
            reconstruct.specialized(),
        )
        for boundary in self.boundaries:
            for flags in (self.moving, self.moved, self._sloped):
                flags[boundary.rows.blocks] = boundary.varies

    def on(self, domain: Domain) -> Self:
        """This method on another partition, with no state yet."""
        successor = type(self)(self.context, domain)
        successor._earlier_events = self.event_totals()
        return successor

    def event_totals(self) -> Any:
        """This rank's, since the run started or was resumed."""
        by_cell = np.moveaxis(np.asarray(self.events), 1, 0).reshape(len(EVENTS), -1)
        return self._earlier_events + by_cell[:, : self.domain.count].sum(axis=1)

    def close(self, time: float) -> None:
        """Find the flow at the nodes of all rows. A failure is left in `fault`."""
        self._close_cells()
        own_speeds = self.speeds[: self.domain.count]
        if self.fault is None and own_speeds.max(initial=0.0) == np.inf:
            rows = np.flatnonzero(own_speeds == np.inf)
            self.fault = self._diagnose(rows[self.domain.cells["number"][rows].argmin()])
        with self.clock.phase("boundaries"):
            self._fill_boundaries(time)

    def fastest_rate(self) -> float:
        """The inverse of this rank's longest stable step, in the user's time."""
        with self.clock.phase("flux"):
            rate = self._crossing_rates(
                self.domain.stencil, self.speeds, self.rates, len(self.rates)
            )
        return rate * self.context.units["speed"]

    def advance(self, time: float, step: float | None) -> float:
        """Take a closed state one step on, or each cell its own. Gives the largest change."""
        speed = self.context.units["speed"]
        local = step is None
        self.durations[:] = (
            self.context.case.time.cfl / (speed * np.maximum(self.rates, 1e-100)) if local else step
        )
        np.multiply(self.durations, speed, out=self.steps)
        if self.linear is None:
            return self._stage(first=True, last=True)
        # Heun's method, which is the two-stage strong-stability-preserving Runge-Kutta method.
        # A block rests only once both stages have left it alone.
        before = self.moving.copy()
        self._stage(first=True, last=False)
        midway = self.moving.copy()
        self.moving |= before
        self.close(time + (step or 0.0))
        change = self._stage(first=False, last=True)
        self.moving |= midway
        return change

    def compile(self) -> None:
        """Load or compile every kernel, by calling it on nothing."""
        self._crossing_rates(self.domain.stencil, self.speeds, self.rates, 0)
        self._update(0, first=True, last=True)
        for boundary in self.boundaries:
            boundary.fill(self.primitives, None, self.speeds, NO_BLOCKS)
            if self.linear:
                boundary.fill(self.primitives, self.linear.slopes, self.speeds, NO_BLOCKS)
        if self.linear:
            self._find_slopes(0, 0)

    def cautions(self) -> list[str]:
        """What the user should know of this method in its present state. Collective."""
        return []

    def tighten(self, tolerance: float) -> None:  # noqa: B027
        """Solve at least this accurately from now on, if there is anything to solve."""

    def making_room(self) -> contextlib.AbstractContextManager[None]:
        """Frees what memory it can for the output. Inside, `flows` may be gone."""
        return contextlib.nullcontext()

    @abstractmethod
    def start(self) -> None:
        """Take the initial values."""

    @abstractmethod
    def state_layout(self) -> dict[str, Any]:
        """The arrays from which `restore` continues a closed state exactly, without rows."""

    @abstractmethod
    def state(self, name: str) -> Any:
        """One of them, with a row for each own cell."""

    @abstractmethod
    def restore(self, state: Callable[[str], Any]) -> None: ...

    @abstractmethod
    def means(self) -> Any:
        """Own cells x conserved states."""

    @abstractmethod
    def retreat(self) -> None:
        """Go back to before the last step, though only as far as `solution` needs."""

    @abstractmethod
    def solution(self) -> Iterator[Solution]:
        """Leaves the state untouched, so that output never changes a run."""

    @abstractmethod
    def _tiling_of(self, space: RandomSpace) -> Tiling: ...

    @abstractmethod
    def _close_cells(self) -> None:
        """Bring the flows and speeds of own cells and ghosts up to date."""

    @abstractmethod
    def _update(self, blocks: int, first: bool, last: bool) -> float: ...

    def _stage(self, first: bool, last: bool) -> float:
        with self.clock.phase("flux"):
            change = self._update(self.domain.blocks, first, last)
            self._turn_buffers(first, last)
        self.moving, self.moved = self.moved, self.moving
        return change

    @abstractmethod
    def _turn_buffers(self, first: bool, last: bool) -> None: ...

    def _wake(self) -> None:
        self.moving[: self.domain.blocks] = 1

    def _diagnose(self, row: int) -> Fault:
        w = self.tiling.untile(self.primitives[row : row + 1])[:, 0]
        return Fault.in_cell(self.domain.cells[row], describe_state(self.context, w))

    def _initial_primitives(self) -> Iterator[tuple[slice, Any]]:
        context, centroids = self.context, self.domain.cells["centroid"]
        given = GivenValues("initial", context.case.initial, context.problem.system, context.space)
        for rows in self._chunks():
            yield rows, self.system.with_wave_speed(given.scaled(centroids[rows], context.units))

    def _chunks(self) -> Iterator[slice]:
        return chunks(len(self.domain.cells), self.context.space.weights.size)

    def _moments_of(self, primitives: Any) -> Any:
        """From components x rows x nodes to rows x elements x modes x states."""
        space = self.context.space
        states = self.system.to_conserved(primitives).reshape(
            self.system.states, -1, *space.weights.shape
        )
        states = np.ascontiguousarray(np.moveaxis(states, 0, -1))
        # As in the kernels, a certain state gets exactly no higher moments.
        moments = np.ascontiguousarray(space.projection) @ (states - states[:, :, :1])
        moments[:, :, 0] += states[:, :, 0]
        return moments

    @property
    def _stirring(self) -> Any:
        """The flags of what the fluxes depend on."""
        return self._sloped if self.linear else self.moving

    def _reconstruction(self) -> Reconstruction:
        cells = self.domain.cells
        slopes = self.tiling.zeros(len(self.primitives), self.system.dimension, self.system.states)
        offsets, far_offsets = (np.ascontiguousarray(cells[k]) for k in ("offsets", "far_offsets"))
        slack = _STEADY_SLACK if self.context.case.time.steady else _SLACK
        return Reconstruction(slopes, offsets, far_offsets, gradient_weights(cells), slack)

    def _find_slopes(self, first: int, last: int) -> None:
        stencil, flags = self.domain.stencil, (self.moving, self._sloped)
        self._reconstruct(self.system, stencil, self.linear, self.primitives, *flags, first, last)

    def _fill_boundaries(self, time: float) -> None:
        domain = self.domain
        for boundary in self.boundaries:
            try:
                if boundary.varies:
                    boundary.set_time(time)
            except InputError as error:
                self.fault = self.fault or Fault(-1, str(error))
            boundary.fill(self.primitives, None, self.speeds, boundary.rows.blocks)
        if self.linear is None:
            return
        slopes = self.linear.slopes
        with self.clock.phase("flux"):
            self._find_slopes(0, domain.border_blocks)
            wait = domain.partition.halo and domain.begin_exchange(self._sloped, slopes)
            self._find_slopes(domain.border_blocks, domain.blocks)
        for boundary in self.boundaries:
            boundary.fill(self.primitives, slopes, self.speeds, boundary.rows.blocks)
        if wait:
            with self.clock.phase("exchange"):
                (slopes[domain.ghost_rows],) = wait()
