"""Sets a case up on its ranks, and sees a run through from the first check to the summary."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from hpcipm.arrays import Floats
from hpcipm.case import Case
from hpcipm.parallel import Communicator
from hpcipm.problem.clock import Clock
from hpcipm.problem.context import Context
from hpcipm.problem.problem import Problem
from hpcipm.results.checksums import verify
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result
from hpcipm.results.writer import obstacle_to_parallel_output
from hpcipm.scheme.cells.domain import Domain
from hpcipm.scheme.solver import Solver
from hpcipm.setup.cache import cache_notes
from hpcipm.setup.initial import Flow, find_units, initial_flow
from hpcipm.setup.partition import distribute
from hpcipm.setup.warm import WarmStart
from hpcipm.simd.compiler import announcing
from hpcipm.simulation import restart
from hpcipm.simulation.loop import TimeLoop
from hpcipm.simulation.observer import Observer, Silent
from hpcipm.simulation.past import check_gathered, has_same_rows, inherited_doubts
from hpcipm.simulation.progress import Progress
from hpcipm.simulation.recorder import Recorder
from hpcipm.simulation.saving import state_in_file
from hpcipm.simulation.stopping import StopRequests
from hpcipm.simulation.summary import run_and_summarise
from hpcipm.uncertainty import Rule


def simulate(
    case: Case,
    communicator: Communicator,
    files: OutputFiles,
    resume: bool,
    overwrite: bool,
    observer: Observer,
) -> Path:
    """Gives the file that holds the outcome: the result, or a checkpoint."""
    observer = observer if communicator.is_rank_zero else Silent()
    requests = StopRequests(case.time)
    with requests.listening(), _claimed(communicator, files):
        clock = Clock()
        source = communicator.on_rank_zero(
            lambda: restart.starting_point(case, files, resume, overwrite)
        )
        if source:
            verify(communicator, source, files)
        with communicator.agreeing():
            stored = Result(source) if source else None
            case = restart.with_stored_inputs(case, stored) if stored else case
        with case.named_in_errors():
            space = case.rule()
            problem, domain, mesh, corners = distribute(communicator, case, space)
        notes = communicator.on_rank_zero(
            lambda: restart.check_match(stored, problem) if stored else []
        )
        progress = restart.stored_progress(stored) if stored else Progress()
        if stored and restart.is_done(stored, case):
            observer.note(f"{source} has already reached time {stored.time:g}: nothing to do.")
            return stored.path

        if stored:
            notes.append(f"Resuming from {source}, at step {progress.step}.")
        with case.named_in_errors():
            context, flow = _context(communicator, problem, space, domain, corners, clock, stored)
        past = stored
        if isinstance(flow, WarmStart):
            notes += flow.notes
            past = flow.old if flow.is_postscript else None
            progress = (
                Progress(past.time, past.step)
                if past
                else Progress(inherited_peak=flow.peak_change)
            )
        with communicator.agreeing():
            if past:
                check_gathered(problem, context.space, past)
        if communicator.size > 1 and (why := obstacle_to_parallel_output(files.temporary())):
            notes.append(f"{why}, so rank 0 writes for all. That is slower.")
        observer.begin(problem, communicator.size)
        for note in (*problem.notes, *notes, *cache_notes()):
            observer.note(note)

        recorder = Recorder(context, files, mesh)
        if isinstance(flow, WarmStart):
            recorder.doubts = flow.doubts + (inherited_doubts(problem, past) if past else [])
        solver = _ready_solver(context, domain, recorder, observer, stored or flow)
        if past and not stored and has_same_rows(problem, context.space, past):
            solver.inherit(state_in_file(past, solver))
            recorder.inherit(past)
        loop = TimeLoop(solver, progress, recorder, requests, observer)
        del solver, domain, corners, flow  # the start or a rebalance frees them
        if not resume:
            communicator.on_rank_zero(lambda: files.checkpoint.unlink(missing_ok=True))
        summary = run_and_summarise(loop, recorder)
        for note in recorder.notes:
            observer.note(note)
        observer.end(summary)
        return summary.files[0]


def standalone_solver(communicator: Communicator, case: Case) -> Solver:
    """The case's solver at its initial values, for whoever wants to step it by hand."""
    problem, domain, _, corners = distribute(communicator, case, space := case.rule())
    context, flow = _context(communicator, problem, space, domain, corners, Clock(), None)
    assert flow
    solver = Solver(context, domain)
    solver.start(flow)
    return solver


def _context(
    communicator: Communicator,
    problem: Problem,
    space: Rule,
    domain: Domain,
    corners: Floats | None,
    clock: Clock,
    stored: Result | None,
) -> tuple[Context, Flow | None]:
    """A resumed run keeps the units of its state, even if a boundary value has changed."""
    with communicator.agreeing():
        flow = None if stored else initial_flow(problem, space, domain, corners)
    kept = {name: float(unit) for name, unit in stored["units"].items()} if stored else {}
    inherited = flow.units if isinstance(flow, WarmStart) else kept
    units = find_units(communicator, problem, space, domain, flow, inherited) | kept
    return Context(communicator, problem, space, units, clock), flow


@contextlib.contextmanager
def _claimed(communicator: Communicator, files: OutputFiles) -> Iterator[None]:
    with communicator.agreeing():
        claim = files.claim() if communicator.is_rank_zero else contextlib.ExitStack()
    with claim:
        yield


def _ready_solver(
    context: Context,
    domain: Domain,
    recorder: Recorder,
    observer: Observer,
    start: Result | Flow | None,
) -> Solver:
    communicator, solver = context.communicator, Solver(context, domain)
    recorder.monitors.tallies.attach_to(solver)

    def compile_kernels() -> None:
        with announcing(observer.compiling):
            solver.compile()
            recorder.fields.compile(solver)

    with context.clock.phase("compilation"):
        communicator.on_rank_zero(compile_kernels)  # the others then find them in the cache
        compile_kernels()
    if isinstance(start, Result):
        solver.restore(state_in_file(start, solver))
        recorder.resume(start)
    elif start:
        with context.case.named_in_errors():
            solver.start(start)
    for note in solver.representation.cautions():
        observer.note(note)
    return solver
