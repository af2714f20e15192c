"""From a mesh that is laid out to a time loop that is ready, for a whole case or for one batch."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from hpcipm.case import Case
from hpcipm.parallel import Communicator
from hpcipm.problem.clock import Clock
from hpcipm.problem.context import Context
from hpcipm.problem.problem import Problem
from hpcipm.results.result import Result
from hpcipm.results.soundness import tested
from hpcipm.scheme.cells.domain import Domain
from hpcipm.scheme.solver import Solver
from hpcipm.setup.initial import Flow, find_units, initial_flow
from hpcipm.setup.partition import Columns, Layout
from hpcipm.setup.shapes import checked_domain, with_mean_shape
from hpcipm.setup.warm import WarmStart, matching_result
from hpcipm.simd.storage import collect_old_arrays
from hpcipm.simulation import restart
from hpcipm.simulation.compiling import compile_all
from hpcipm.simulation.loop import TimeLoop
from hpcipm.simulation.observer import Observer
from hpcipm.simulation.past import check_gathered, has_same_rows, inherited_doubts
from hpcipm.simulation.progress import Progress
from hpcipm.simulation.recorder import Recorder
from hpcipm.simulation.saving import state_in_file
from hpcipm.simulation.stopping import StopRequests


class Start(NamedTuple):
    """All that could be refused has been checked."""

    context: Context
    domain: Domain
    layout_mesh: Columns
    stored: Result | None  # to resume from
    flow: Flow | None  # or else to start from

    @property
    def mesh(self) -> Columns:
        """As a result has it."""
        return with_mean_shape(self.layout_mesh, self.domain, self.context.space)

    @property
    def notes(self) -> list[str]:
        return self.flow.notes if isinstance(self.flow, WarmStart) else []


@dataclass(frozen=True)
class Starter:
    """Its methods are collective."""

    communicator: Communicator
    clock: Clock
    requests: StopRequests
    observer: Observer
    _tested: list[Result] = field(default_factory=list)

    def start(
        self,
        layout: Layout,
        case: Case,
        stored: Result | None,
        units: Mapping[str, float] | None = None,
        old: Result | None = None,
    ) -> Start:
        """A resumed run keeps its units, even if a boundary value has changed.

        `old` takes the place of the file in `initial.from`.
        """
        collect_old_arrays()
        communicator, space = self.communicator, case.rule()
        problem = replace(layout.problem, case=case)
        problem, domain = checked_domain(communicator, layout.partition, problem, space)
        if case.start is not None and not (stored or old):
            old = self._warm_start(problem)
        with communicator.agreeing():
            flow = None if stored else initial_flow(problem, space, domain, layout.corners, old)
        kept = {name: float(unit) for name, unit in stored["units"].items()} if stored else {}
        inherited = flow.units if isinstance(flow, WarmStart) else kept
        if stored or not units:
            units = find_units(communicator, problem, space, domain, flow, inherited) | kept
        context = Context(communicator, problem, space, units, self.clock)
        return Start(context, domain, layout.mesh, stored, flow)

    def loop(self, start: Start, recorder: Recorder) -> TimeLoop:
        context, _, _, stored, flow = start
        problem, past = context.problem, stored
        progress = restart.stored_progress(stored) if stored else Progress()
        if isinstance(flow, WarmStart):
            past = flow.old if flow.is_postscript else None
            progress = (
                Progress(past.time, past.step)
                if past
                else Progress(inherited_peak=flow.peak_change)
            )
            recorder.doubts = flow.doubts + (inherited_doubts(problem, past) if past else [])
        with self.communicator.agreeing():
            if past:
                check_gathered(problem, context.space, past)
        solver = self._solver(start, recorder)
        if past and not stored and has_same_rows(problem, context.space, past):
            solver.inherit(state_in_file(past, solver))
            recorder.inherit(past)
        return TimeLoop(solver, progress, recorder, self.requests, self.observer)

    def _warm_start(self, problem: Problem) -> Result:
        """Many batches start from one file, which is tested once."""
        if not self._tested:
            with self.communicator.agreeing():
                old = matching_result(problem)
            self._tested.append(tested(self.communicator, old))
        return self._tested[0]

    def _solver(self, start: Start, recorder: Recorder) -> Solver:
        solver = Solver(start.context, start.domain)
        recorder.monitors.tallies.attach_to(solver)
        with self.clock.phase("compilation"):
            tasks = [*solver.compilations, lambda: recorder.compile(solver)]
            compile_all(self.communicator, tasks, self.observer.compiling)
        if start.stored:
            solver.restore(state_in_file(start.stored, solver))
            recorder.resume(start.stored)
        elif start.flow:
            with start.context.case.named_in_errors():
                solver.start(start.flow)
        for note in solver.representation.cautions():
            self.observer.note(note)
        return solver
