"""The time loop."""

import time
from typing import NamedTuple

import numpy as np

from hpcipm.case.schema import seconds
from hpcipm.errors import ComputationError, SampleError
from hpcipm.outputs.fields import InterruptedOutputError
from hpcipm.parallel.maxima import Maxima
from hpcipm.problem.values import inputs_at
from hpcipm.scheme.cells.counters import PULLS
from hpcipm.scheme.diagnosis import Fault, pull_note, remedy
from hpcipm.scheme.operator.speeds import imbalance
from hpcipm.scheme.solver import Solver
from hpcipm.simulation import tuning
from hpcipm.simulation.balance import LoadBalance
from hpcipm.simulation.march import March
from hpcipm.simulation.observer import Observer
from hpcipm.simulation.progress import Progress
from hpcipm.simulation.recorder import Recorder
from hpcipm.simulation.regimes import wall_notes
from hpcipm.simulation.steady import SteadyMarch
from hpcipm.simulation.stopping import REQUESTS, StopRequests
from hpcipm.simulation.unsteady import TimeMarch

_MARCHES: dict[str, type[March]] = {"unsteady": TimeMarch, "steady": SteadyMarch}


class Vote(NamedTuple):
    """The largest of each over the ranks: the one global reduction of a step."""

    rate: float
    change: float
    failed: float
    request: float
    checkpoint_due: float


class TimeLoop:
    def __init__(
        self,
        solver: Solver,
        progress: Progress,
        recorder: Recorder,
        requests: StopRequests,
        observer: Observer,
    ) -> None:
        self.solver, self.progress, self.balance = solver, progress, LoadBalance(solver.context)
        self._recorder, self._requests, self._observer = recorder, requests, observer
        self._context, self._limits = solver.context, solver.context.case.time
        #: Whether the state has reached its end already, and is only to be written anew.
        self.is_done = False
        self._first_step, self._first_rate = progress.step, 0.0
        output, self._course = self._context.case.output, self._context.case.course
        self._march = _MARCHES[self._course.name](solver, progress, recorder.monitors, observer)
        self._checkpoint_interval = seconds(output.checkpoint)
        self._last_checkpoint = time.monotonic()
        self._writes_between = bool(output.every) or recorder.monitors.wanted
        self._maxima, self._tallies = Maxima(self._context.communicator), recorder.monitors.tallies

    def run(self) -> str:
        """Step until the end. Gives the reason for stopping early, or "" when finished."""
        change = 0.0
        while True:
            self.solver.operator.prepare(self.progress.time)
            vote = self._vote(change)
            self._check(vote)
            if self.progress.step == 0:
                self._check_initial_pulls()
            if self._tallies.wanted:
                with self._context.clock.phase("gathering"):
                    self._tallies.gather(self.solver, self.progress.time)
            reason = self._reason_to_stop(vote)
            self._observer.step(self.progress)
            if self._writes_between or reason is not None or vote.checkpoint_due:
                with self._context.clock.phase("output"):
                    reason = self._write(vote, reason)
            if reason is not None:
                for note in self._march.notes(self.solver):
                    self._observer.note(note)
                return reason
            if self.balance.is_due(self.solver):
                with self._context.clock.phase("balancing"):
                    self.solver = self.balance.rebalanced(self.solver, self.progress.time)
            change = self._march.advance(self.solver, vote.rate)
            self.progress.step += 1

    def _vote(self, change: float) -> Vote:
        rate, failed = self.solver.operator.fastest_rate(), self.solver.fault is not None
        due = time.monotonic() - self._last_checkpoint >= self._checkpoint_interval
        with self._context.clock.phase("waiting"):
            vote = Vote(*self._maxima(rate, change, failed, self._requests.code, due))
        if self.progress.step > self._first_step:
            self._march.note_change(vote.change)
        return vote

    def _reason_to_stop(self, vote: Vote) -> str | None:
        progress, limits = self.progress, self._limits
        if self.is_done or self._march.is_over():
            return ""
        # The march judges each step once, before any stop, so a resumed run ends where others do.
        verdict = self._march.verdict(self.solver) if progress.step > self._first_step else None
        if verdict is not None:
            return verdict
        if vote.request:
            return REQUESTS[int(vote.request)]
        is_last = limits.max_steps is not None and progress.step >= limits.max_steps
        return "max_steps" if is_last else None

    def _write(self, vote: Vote, reason: str | None) -> str | None:
        """Gives the reason to stop, since a request may come while the result is written."""
        solver, progress, recorder = self.solver, self.progress, self._recorder
        recorder.monitors.record(solver, progress.step, progress.time)
        if progress.time >= self._march.next_snapshot():
            recorder.snapshot(solver, progress)
        if reason == "":
            recorder.doubts += self._march.doubts
            recorder.doubts += [note for note in wall_notes(solver) if note not in recorder.doubts]
            has_stepped = progress.step > self._first_step
            recorder.fields.watch = self._requests.watching(self._observer, has_stepped)
            try:
                recorder.result(solver, progress)
                return reason
            except InterruptedOutputError:
                reason = self._requests.agreed(self._context.communicator)
                self._march.mark_over()
        if reason or vote.checkpoint_due:
            self._context.communicator.on_rank_zero(recorder.files.keep_checkpoint)
            recorder.checkpoint(solver, progress, reason or "checkpoint")
            self._last_checkpoint = time.monotonic()
        return reason

    def _check_initial_pulls(self) -> None:
        events = self._context.communicator.add(self.solver.representation.event_totals())
        if pulls := events[PULLS]:
            self._observer.note(pull_note(int(pulls), "In the initial state"))

    def _check(self, vote: Vote) -> None:
        solver, progress = self.solver, self.progress
        self._first_rate = self._first_rate or max(vote.rate, self._march.least_rate)
        if not vote.failed and vote.rate <= tuning.COLLAPSE * self._first_rate:
            return
        mine = solver.fault
        if not vote.failed and solver.operator.fastest_rate() == vote.rate:
            mine = _collapse(solver, int(solver.operator.rates.argmax()))
        fault = min(filter(None, self._context.communicator.allgather(mine)))
        message = f"The computation failed at step {progress.step}, time {progress.time:.6g}. "
        message += fault.description
        if fault.cell >= 0 and not fault.has_remedy:
            message += " " + remedy(self._context, self._march.courant)
        if progress.step > self._first_step:
            solver.retreat()
            progress.time, progress.step = self._march.last_time, progress.step - 1
            try:
                self._recorder.failure(solver, progress, message)
                message += f" The last good state is in {self._recorder.files.failed}."
            except ComputationError as error:
                message += f" {error}"
        raise SampleError(message, fault.nodes)


def _collapse(solver: Solver, row: int) -> Fault:
    """Why this cell's step has become so short, and at which nodes."""
    context, state, operator = solver.context, solver.state, solver.operator
    system, cell = context.system, solver.domain.cells[row]
    w = state.at(np.append(solver.domain.stencil.neighbours[row], row))
    with np.errstate(all="ignore"):
        if operator.additions:
            added = state.tiling.untile(operator.additions.residual[row : row + 1])
            rates = imbalance(system, w[:, -1], added[:, 0])
            if rates.max() > 0.5 * operator.rates[row]:
                inputs = inputs_at(context.space, int(rates.argmax()))
                what = f"a source or the viscous terms are draining the gas{inputs}"
                what += ". Check [source], and the inputs' ranges"
                return Fault.in_cell(cell, what, rates == rates.max())._replace(has_remedy=True)
        speeds = np.where(system.admissible(w), system.top_speed(w), np.inf).max(axis=0)
    what = f"the waves are over {tuning.COLLAPSE:,.0f} times faster than at the start"
    return Fault.in_cell(cell, what, speeds == speeds.max())
