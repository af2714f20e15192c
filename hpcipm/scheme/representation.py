"""What a stepper, the output and a restart need of a representation."""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers, Mask
from hpcipm.problem.context import Context
from hpcipm.problem.values import chunks
from hpcipm.scheme.cells.counters import EVENTS
from hpcipm.scheme.cells.domain import Domain
from hpcipm.scheme.cells.ghosts import GhostExchange
from hpcipm.scheme.cells.halo import Cargo
from hpcipm.scheme.cells.sizes import Sizes
from hpcipm.scheme.cells.stage import WHOLE_STEP, Blocks, Registers, Stage, TimeSteps
from hpcipm.scheme.cells.state import NodalState
from hpcipm.scheme.diagnosis import Fault, describe_state
from hpcipm.scheme.operator.residual import Residual
from hpcipm.simd import Table, packed


class Solution(NamedTuple):
    """The unfiltered solution in some whole blocks of rows."""

    rows: slice
    primitives: Floats  # tiles
    moments: Floats  # rows x (elements · modes) x states
    ansatz: Floats  # rows x (elements · coefficients) x components
    guarded: Mask  # rows: only `primitives` hold, since the guard has set the ansatz aside
    pulls: int  # that this closure took


class Damped(NamedTuple):
    """With this, a projection adds the source term that a filter is to these `steps`."""

    steps: TimeSteps
    change: Floats | None = None  # tiles. If given, the term's derivative in that direction


class SavedState(NamedTuple):
    """What continues a run exactly, for one rank's own cells."""

    #: Gives the array of that name with a row for each cell, or None if it was not saved.
    cells: Callable[[str], Floats | None]
    #: Gives the primitive states of the guarded cells, as cells x nodes x components.
    guarded: Callable[[Mask], Floats]
    #: Gives the array of that name with a row for each boundary face. The cells have these counts.
    surface: Callable[[str, Integers], Floats]


class Representation(ABC):
    """Owns the unknowns of the own cells, and keeps `state` closed for those and the ghosts."""

    #: A residual and steps of the kinds that the stepper uses, for calls that absorb nothing.
    idle: tuple[Residual, TimeSteps]
    #: The largest on any rank in the last step, if the stepper allows far smaller ones to wait.
    last_change = 0.0

    def __init__(self, context: Context, domain: Domain, sizes: Sizes, state: NodalState) -> None:
        self.context, self.domain, self.state = context, domain, state
        self.fault: Fault | None = None
        self.events = packed((domain.blocks, len(EVENTS)), ())
        self.earlier_events = np.zeros(len(EVENTS))  # on earlier partitions
        self._allocate(sizes)
        self._ghosts = GhostExchange(context, domain, self._cargo(state.current))

    def advance(self, residual: Residual, stage: Stage, steps: TimeSteps) -> float:
        """Absorb the residual, filter, and close. Gives the largest change since the step's start.

        The cells that other ranks need go first, and travel while the rest are at work.
        """
        domain, active, registers = self.domain, self.state.active, self.state.registers(stage)
        task, border = (residual, stage, steps, registers), domain.border_blocks
        with self.context.clock.phase("update"):
            if self._ghosts.count:
                change = self._absorb_and_close(*task, (0, border))
                cargo = self._ghosts.carrying(registers.following)
                wait = self._ghosts.begin(cargo, active.recent | active.changed, active.changed)
                change = max(change, self._absorb_and_close(*task, (border, domain.blocks)))
                wait()
                self._close_ghosts(registers)
            else:
                change = self._absorb_and_close(*task, (0, domain.blocks))
        self.state.end_stage(stage)
        if change == np.inf:
            self._find_fault()
        return change

    def compile_update(self) -> None:
        self._absorb_and_close(self.idle[0], WHOLE_STEP, self.idle[1], self.state.in_place, (0, 0))

    def compile(self) -> None:
        """All other kernels."""
        self._close_blocks(self.state.in_place, range(0))
        if self.context.communicator.size > 1:
            self._ghosts.compile(self._cargo(self.state.current), self.state.active.recent)

    def project(self, source: Floats, target: Floats, damping: Damped | None = None) -> None:
        """Reduce tiles of conserved states to what can be absorbed. The two may be one array."""
        if target is not source:
            target[: len(source)] = source

    def unfiltered(self) -> contextlib.AbstractContextManager[None]:
        """Within this, `advance` leaves out any filter."""
        return contextlib.nullcontext()

    def tighten_guard(self, factor: float) -> None:  # noqa: B027
        """In a steady run, let an ansatz stray only this share of the usual distance."""

    def load(self, primitives: Callable[[slice], Floats]) -> None:
        """Start afresh from the primitive states (components x rows x nodes) of some rows."""
        for rows in self.chunks():
            self.state.current[rows] = self.state.tiling.tile(primitives(rows))
        self.fault = None
        self._fit_to_nodes()
        self._settle()
        self._find_fault()

    def event_totals(self) -> Floats:
        """This rank's, since the run started or was resumed."""
        by_cell = np.moveaxis(np.asarray(self.events), 1, 0).reshape(len(EVENTS), -1)
        return self.earlier_events + by_cell[:, : self.domain.count].sum(axis=1)

    def totals(self) -> Floats:
        """The integral of each conserved state's mean over all ranks. Collective."""
        volumes = self.domain.geometry.mean_volumes[: self.domain.count]
        own = [math.fsum(column) for column in self.means().T * volumes]
        return np.sum(self.context.communicator.allgather(own), axis=0)

    def volume_shares(self, rows: slice) -> Floats:
        """Rows x nodes: each node's part of the mean volume."""
        geometry = self.domain.geometry
        shares = geometry.volumes[rows] / geometry.mean_volumes[rows, None]
        return shares * self.context.node_probabilities

    def chunks(self) -> Iterator[slice]:
        return chunks(len(self.domain.cells), self.context.space.weights.size)

    def cautions(self) -> list[str]:
        """What the user should know of the present state. Collective."""
        return []

    @abstractmethod
    def means(self) -> Floats:
        """Own cells x conserved states. Each node counts with its own volume."""

    @abstractmethod
    def solution(self) -> Iterator[Solution]:
        """Leaves the state untouched, so that output never changes a run."""

    @abstractmethod
    def saved_arrays(self) -> dict[str, Callable[[slice], Floats]]:
        """The per-cell state by name. Each gives its rows in some whole blocks."""

    def inherit(self, saved: SavedState) -> None:  # noqa: B027
        """Take over what another run has counted on its way to this state. Collective."""

    def guarded(self) -> Mask:
        """The own cells whose state includes their nodal values, beside `saved_arrays`."""
        return np.zeros(self.domain.count, bool)

    @abstractmethod
    def restore(self, saved: SavedState) -> None:
        """Collective."""

    @abstractmethod
    def _allocate(self, sizes: Sizes) -> None: ...

    @abstractmethod
    def _absorb_and_close(
        self,
        residual: Residual,
        stage: Stage,
        steps: TimeSteps,
        registers: Registers,
        blocks: Blocks,
    ) -> float: ...

    @abstractmethod
    def _fit_to_nodes(self) -> None:
        """Make the unknowns from the current register, and close them."""

    @abstractmethod
    def _cargo(self, tiles: Table) -> Cargo:
        """What a ghost cell needs."""

    @abstractmethod
    def _close_blocks(self, registers: Registers, blocks: range) -> None:
        """Complete the following register and its speeds from the cargo, in the changed blocks."""

    def _close_ghosts(self, registers: Registers) -> None:
        if self.domain.ghost_blocks:
            self._close_blocks(registers, self.domain.ghost_blocks)

    def _settle(self) -> None:
        """After the own cells' unknowns have been replaced, bring all else into line."""
        state, blocks = self.state, range(self.domain.ghost_blocks.stop)
        state.active.changed[: len(blocks)] = 1
        self._ghosts.begin(self._cargo(state.current), state.active.changed, state.active.changed)()
        self._close_ghosts(state.in_place)
        state.active.end_stage(WHOLE_STEP)
        state.forget_history()

    def _find_fault(self) -> None:
        rows = np.flatnonzero(self.state.speeds[: self.domain.count] == np.inf)
        if rows.size and self.fault is None:
            row = rows[self.domain.cells["number"][rows].argmin()]
            with np.errstate(all="ignore"):
                is_bad = ~self.context.system.admissible(self.state.at(slice(row, row + 1))[:, 0])
            self.fault = Fault.in_cell(self.domain.cells[row], self._describe(row), is_bad)

    def _describe(self, row: int) -> str:
        return describe_state(self.context, self.state.at(slice(row, row + 1))[:, 0])


def moments_of(context: Context, primitives: Floats, projection: Floats | None = None) -> Floats:
    """<φ u>, from components x rows x nodes to rows x elements x modes x states.

    Each row may have a `projection` of its own.
    """
    system, space = context.system, context.space
    projection = np.ascontiguousarray(space.projection if projection is None else projection)
    states = system.to_conserved(primitives).reshape(system.states, -1, *space.weights.shape)
    states = np.ascontiguousarray(np.moveaxis(states, 0, -1))
    # As in the kernels, a certain state gets exactly no higher moments.
    moments = projection @ (states - states[:, :, :1])
    moments[:, :, 0] += states[:, :, 0]
    return moments
