"""Sets a case up on its ranks, and sees a run through from the first check to the summary."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hpcipm.case import Case
from hpcipm.kernels.counters import EVENTS
from hpcipm.parallel import Team
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result, read_rows
from hpcipm.results.writer import Column, writes_in_parallel
from hpcipm.results.xdmf import mesh_arrays
from hpcipm.simd.compiler import announcing
from hpcipm.solver.loop import TimeLoop
from hpcipm.solver.methods import METHODS, Method
from hpcipm.solver.observer import Observer, Silent, Summary
from hpcipm.solver.output import restart
from hpcipm.solver.output.recorder import Recorder
from hpcipm.solver.progress import Progress
from hpcipm.solver.setup.clock import Clock
from hpcipm.solver.setup.domain import Domain
from hpcipm.solver.setup.memory import MemoryGuard
from hpcipm.solver.setup.problem import Problem, prepare
from hpcipm.solver.setup.setting import Setting
from hpcipm.solver.setup.states import find_units
from hpcipm.solver.stopping import StopRequests


def simulate(
    case: Case, team: Team, files: OutputFiles, resume: bool, overwrite: bool, observer: Observer
) -> Path:
    """Gives the file that holds the outcome: the result, or a checkpoint."""
    observer, requests = observer if team.leads else Silent(), StopRequests(case.time)
    with requests.listening(), _claimed(team, files):
        clock = Clock()
        source = team.on_leader(lambda: restart.starting_point(case, files, resume, overwrite))
        problem, domain, mesh = _distribute(team, case)
        with team.agreeing():
            stored = Result(source) if source else None
        notes = team.on_leader(lambda: restart.check_match(stored, problem) if stored else [])
        progress = restart.stored_progress(stored) if stored else Progress()
        if stored and stored.status == "finished" and progress.is_finished(case.time):
            observer.note(f"{source} is finished, at time {stored.time:g}: nothing to do.")
            return stored.path

        space = case.random_space()
        units = find_units(team, problem, space, domain.share.cells)
        if stored:  # those of the state, even if a boundary value has changed
            units |= {name: float(unit) for name, unit in stored["units"].items()}
            notes.append(f"Resuming from {source}, at step {progress.step}.")
        setting = Setting(team, problem, space, units, clock)
        if team.size > 1 and not writes_in_parallel():
            notes.append("This h5py is serial, so rank 0 writes for all. That is slower.")
        observer.begin(problem, team.size)
        for note in (*problem.notes, *notes):
            observer.note(note)

        recorder = Recorder(setting, files, mesh)
        loop = TimeLoop(
            _method(setting, domain, recorder, observer, stored),
            progress,
            recorder,
            requests,
            observer,
        )
        del domain  # a rebalance frees it
        if not resume:
            team.on_leader(lambda: files.checkpoint.unlink(missing_ok=True))
        summary = _summarised(loop, recorder)
        observer.end(summary)
        return summary.files[0]


def standalone_method(team: Team, case: Case) -> Method:
    """The case's method at its initial values, for whoever wants to step it by hand."""
    (problem, domain, _), space = _distribute(team, case), case.random_space()
    units = find_units(team, problem, space, domain.share.cells)
    method = METHODS[case.method_name](Setting(team, problem, space, units, Clock()), domain)
    method.start()
    return method


@contextlib.contextmanager
def _claimed(team: Team, files: OutputFiles) -> Iterator[None]:
    with team.agreeing():
        claim = files.claim() if team.leads else contextlib.ExitStack()
    with claim:
        yield


def _distribute(team: Team, case: Case) -> tuple[Problem, Domain, dict[str, Column]]:
    """The leader reads the mesh. Afterwards every rank, the leader too, has only its part."""
    guard, problem, records, arrays = MemoryGuard(team, case), None, None, {}
    with team.agreeing():
        if team.leads:
            problem, mesh, records = prepare(case, guard)
            arrays = mesh_arrays(mesh)
            del mesh
    shared, layouts = team.broadcast((problem, {k: (a.shape, a.dtype) for k, a in arrays.items()}))
    assert shared is not None
    columns = {
        name: Column(*layout, team.scatter_slabs(arrays.pop(name, None)).view)
        for name, layout in layouts.items()
    }
    share = team.distribute(records)
    del records
    return shared, Domain(share, len(shared.patches)), columns


def _method(
    setting: Setting, domain: Domain, recorder: Recorder, observer: Observer, stored: Result | None
) -> Method:
    team, cells = setting.team, setting.problem.cells
    method = METHODS[setting.case.method_name](setting, domain)

    def compile_kernels() -> None:
        with announcing(observer.compiling):
            method.compile()
            recorder.fields.compile(method)

    with setting.clock.phase("compilation"):
        team.on_leader(compile_kernels)  # the others then find them in the cache
        compile_kernels()
    if stored:
        route = team.route_to_slabs(domain.share.cells["number"], cells)
        method.restore(
            lambda name: route.pull(read_rows(stored, f"restart/cells/{name}", team.slab(cells)))
        )
        recorder.monitors.resume(stored, stored.step)
    else:
        method.start()
    for note in method.cautions():
        observer.note(note)
    return method


def _totals(method: Method) -> Any:
    """The integral of each conserved state's mean."""
    volumes = method.domain.share.cells["volume"]
    own = [math.fsum(column) for column in method.means().T * volumes]
    return np.sum(method.setting.team.gather_all(own), axis=0)


def _summarised(loop: TimeLoop, recorder: Recorder) -> Summary:
    setting, first_step, before = loop.method.setting, loop.progress.step, _totals(loop.method)
    team, system = setting.team, setting.system
    with setting.clock.phase("other"):
        reason = loop.run()
    after, clocks = _totals(loop.method), team.gather_all(setting.clock.seconds)
    return Summary(
        reason=reason,
        progress=loop.progress,
        steps=loop.progress.step - first_step,
        events=dict(zip(EVENTS, map(int, team.add(loop.events)), strict=True)),
        drifts={
            name: after[columns.start] / before[columns.start] - 1
            for name, columns in system.slices(system.conserved_names).items()
            if name not in system.vector_names and abs(before[columns.start]) > 1e-12
        },
        seconds={
            phase: sum(clock[phase] for clock in clocks) / team.size for phase in list(clocks[0])
        },
        loop_seconds=setting.clock.loop_seconds,
        imbalance=loop.balance.imbalance,
        rebalances=loop.balance.moves,
        files=[recorder.files.checkpoint] if reason else recorder.written,
    )
