"""Puts the three parts together for one case and one partition."""

from collections.abc import Callable
from functools import partial
from typing import Self

import numpy as np

from hpcipm.arrays import Floats, Records
from hpcipm.problem.context import Context
from hpcipm.scheme.cells.domain import Domain
from hpcipm.scheme.cells.sizes import Sizes
from hpcipm.scheme.cells.stage import Stage
from hpcipm.scheme.cells.state import NodalState
from hpcipm.scheme.collocation import Collocation
from hpcipm.scheme.diagnosis import Fault
from hpcipm.scheme.moments.ipm import Ipm
from hpcipm.scheme.moments.modal import Galerkin
from hpcipm.scheme.operator.ledger import OutflowLedger
from hpcipm.scheme.operator.meters import Shortfall
from hpcipm.scheme.operator.operator import FiniteVolumeOperator
from hpcipm.scheme.representation import Representation, SavedState
from hpcipm.scheme.steppers import stepper_for
from hpcipm.simd.layout import padded

REPRESENTATIONS: dict[str, type[Representation]] = {
    "ipm": Ipm,
    "galerkin": Galerkin,
    "collocation": Collocation,
}


def _book(
    operator: FiniteVolumeOperator,
    outflow: OutflowLedger,
    shortfalls: dict[str, Shortfall],
    stage: Stage,
    duration: float,
) -> None:
    """What the boundaries do in a stage. On the way to a steady state, it has no duration."""
    outflow.add(stage, duration)
    if duration and operator.meters:
        shortfalls |= operator.shortfalls() | shortfalls


class Solver:
    """Making one is collective. It has no state until `start`, or `restore`."""

    def __init__(self, context: Context, domain: Domain) -> None:
        self.context, self.domain, case = context, domain, context.case
        stepper = stepper_for(case)
        sizes = Sizes.of(case, context.system.dimension, stepper.needs())
        self.state = NodalState(sizes, domain)
        self.operator = FiniteVolumeOperator(context, domain, sizes, self.state)
        self.representation = REPRESENTATIONS[case.method_name](context, domain, sizes, self.state)
        self.stepper = stepper(context, self.operator, self.representation)
        self.representation.idle = self.stepper.residual_form(), self.operator.unit_steps()
        self.outflow = OutflowLedger(self.operator)
        #: By boundary: the first time in this run that it could not meet its mass flow.
        self.shortfalls: dict[str, Shortfall] = {}
        # No method of this object, whose memory would then wait for the garbage collector.
        self.stepper.on_stage = partial(_book, self.operator, self.outflow, self.shortfalls)
        #: Arrays with a row for each cell that others keep. They move and are saved with the cells.
        self.tallies: dict[str, Floats] = {}
        #: The same for the boundary faces.
        self.surface_tallies: dict[str, Floats] = {}

    def on(self, domain: Domain) -> Self:
        """This solver on another partition, with its counts but no state."""
        successor = type(self)(self.context, domain)
        successor.representation.earlier_events = self.representation.event_totals()
        successor.outflow.earlier = self.outflow.totals()
        successor.tallies = dict(self.tallies)
        successor.shortfalls |= self.shortfalls
        return successor

    def saved_arrays(self) -> dict[str, Callable[[slice], Floats]]:
        """All that the cells keep from step to step, as a representation gives its own."""
        tallies = {name: rows.__getitem__ for name, rows in self.tallies.items()}
        return self.representation.saved_arrays() | self.stepper.saved_arrays() | tallies

    def restore(self, saved: SavedState) -> None:
        """Collective."""
        self.representation.restore(saved)
        self.stepper.restore(saved)
        self._restore_tallies(saved)

    def inherit(self, saved: SavedState) -> None:
        """Once started from the state of another run, take over its past too. Collective."""
        self.representation.inherit(saved)
        self._restore_tallies(saved)

    def _restore_tallies(self, saved: SavedState) -> None:
        for name in self.tallies:
            rows = saved.cells(name)
            assert rows is not None, "a run is refused if its past is not in the file"
            self.tallies[name] = padded(rows)
            self.surface_tallies[name] = saved.surface(name, self.domain.boundary_counts)

    @property
    def compilations(self) -> list[Callable[[], None]]:
        """Each loads or compiles some kernels, by calling them on nothing. Not collective."""
        parts = self.stepper, self.representation, self.operator, self.outflow
        return [self.representation.compile_update, *(part.compile for part in parts)]

    def start(self, flow: Callable[[Records], Floats]) -> None:
        """Collective. `flow` gives the primitive variables of some cells, in the user's units."""
        context, state, system = self.context, self.state, self.context.system
        units = system.by_component(context.units, system.primitive_names)
        with context.communicator.agreeing():
            for rows in self.representation.chunks():
                scaled = flow(self.domain.cells[rows]) / units[:, None, None]
                state.current[rows] = state.tiling.tile(system.with_wave_speed(scaled))
        self.representation.load(state.at)

    def retreat(self) -> None:
        """Go back to the nodal states from before the last step. Collective."""
        before = np.array(self.state.start[: len(self.domain.cells)])
        self.representation.load(lambda rows: self.state.tiling.untile(before[rows]))

    @property
    def fault(self) -> Fault | None:
        return self.representation.fault or self.operator.fault or self.stepper.fault
