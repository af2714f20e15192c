"""Sees a run through, from the first check to the summary."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from hpcipm.case import Case
from hpcipm.errors import listing
from hpcipm.parallel import Communicator
from hpcipm.problem.clock import Clock
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result
from hpcipm.results.soundness import to_resume_from
from hpcipm.results.writer import obstacle_to_parallel_output
from hpcipm.results.xdmf import notes_on_name
from hpcipm.scheme.solver import Solver
from hpcipm.setup.cache import cache_notes
from hpcipm.setup.partition import lay_out
from hpcipm.simulation import restart, resumption
from hpcipm.simulation.batches.folder import Folder
from hpcipm.simulation.batches.study import Study
from hpcipm.simulation.observer import Observer, Silent
from hpcipm.simulation.recorder import Recorder
from hpcipm.simulation.starting import Starter
from hpcipm.simulation.stopping import StopRequests
from hpcipm.simulation.summary import run_and_summarise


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
        source = communicator.on_rank_zero(
            lambda: restart.starting_point(case, files, resume, overwrite)
        )
        if case.is_sampled:
            return Study(case, communicator, files, source, resume, requests, observer).run()
        stored = to_resume_from(communicator, source, files) if source else None
        with communicator.agreeing():
            case = restart.with_stored_inputs(case, stored)
        return _all_nodes_at_once(
            Starter(communicator, Clock(), requests, observer), case, files, stored
        )


def _all_nodes_at_once(
    starter: Starter, case: Case, files: OutputFiles, stored: Result | None
) -> Path:
    communicator, observer = starter.communicator, starter.observer
    with case.named_in_errors():
        layout = lay_out(communicator, case)
    problem = layout.problem
    notes = communicator.on_rank_zero(
        lambda: restart.check_match(stored, problem) if stored else []
    )
    is_done = stored is not None and restart.is_done(stored, problem.case)
    if stored:
        resumption.review_snapshots(communicator, stored, files, observer)
        asked = restart.new_questions(stored.case, case)
        if is_done and not asked:
            return resumption.leave_as_it_is(communicator, stored, case, files, observer)
        notes.append(f"Resuming from {stored.path}, at step {stored.step}.")
        notes += [f"That is its end, so only {listing(asked)} is worked out anew."] * is_done
    with case.named_in_errors():
        start = starter.start(layout, problem.case, stored)
    notes += start.notes
    if communicator.size > 1 and (why := obstacle_to_parallel_output(files.temporary())):
        notes.append(f"{why}, so rank 0 writes for all. That is slower.")
    observer.begin(start.context.problem, communicator.size)
    for note in (*problem.notes, *notes, *notes_on_name(files.result), *cache_notes()):
        observer.note(note)
    recorder = Recorder(start.context, files, start.mesh)
    loop = starter.loop(start, recorder)
    loop.is_done = is_done
    del layout, start  # the start or a rebalance frees what they hold
    if not stored:
        communicator.on_rank_zero(lambda: files.checkpoint.unlink(missing_ok=True))
        communicator.on_rank_zero(Folder(files.batches).remove)
    summary = run_and_summarise(loop, recorder)
    for note in (*recorder.notes, *recorder.companions.notes):
        observer.note(note)
    observer.end(summary)
    return summary.files[0]


def standalone_solver(communicator: Communicator, case: Case) -> Solver:
    """The case's solver at its initial values, for whoever wants to step it by hand."""
    layout = lay_out(communicator, case)
    starter = Starter(communicator, Clock(), StopRequests(case.time), Silent())
    start = starter.start(layout, layout.problem.case, None)
    assert start.flow
    solver = Solver(start.context, start.domain)
    solver.start(start.flow)
    return solver


@contextlib.contextmanager
def _claimed(communicator: Communicator, files: OutputFiles) -> Iterator[None]:
    with communicator.agreeing():
        claim = files.claim() if communicator.is_rank_zero else contextlib.ExitStack()
    with claim:
        yield
