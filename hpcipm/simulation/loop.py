"""The time loop."""

import math
import time
from typing import NamedTuple

from hpcipm.case.schema import seconds
from hpcipm.errors import ComputationError
from hpcipm.parallel.maxima import Maxima
from hpcipm.scheme.cells.counters import PULLS
from hpcipm.scheme.diagnosis import Fault, pull_note, remedy
from hpcipm.scheme.solver import Solver
from hpcipm.setup.preview import long_step_note
from hpcipm.simulation.balance import Balance
from hpcipm.simulation.convergence import ConvergenceWatch
from hpcipm.simulation.driving import BoundarySchedule
from hpcipm.simulation.observer import Observer
from hpcipm.simulation.progress import Progress
from hpcipm.simulation.recorder import Recorder
from hpcipm.simulation.regimes import RegimeWatch
from hpcipm.simulation.stopping import REQUESTS, StopRequests

_LANDING = 1e-9  # a step stretches by this share rather than leave a sliver
_DRIVEN_STEPS = 100
_COLLAPSE = 1e5  # a wave this much faster than any at the start is no physics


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
        self.solver, self.progress, self.balance = solver, progress, Balance(solver.context)
        self._recorder, self._requests, self._observer = recorder, requests, observer
        self._context, self._limits = solver.context, solver.context.case.time
        self._first_step, self._first_rate = progress.step, 0.0
        self._last_time, self._last_courant = progress.time, 0.0
        self._checkpoint_interval = seconds(self._context.case.output.checkpoint)
        self._last_checkpoint = time.monotonic()
        self._warned, self._regimes = False, RegimeWatch()
        self._convergence = ConvergenceWatch(self._context, recorder.monitors)
        self._snapshot_interval = self._context.case.output.every
        self._writes_between = bool(self._snapshot_interval) or recorder.monitors.wanted
        self._maxima = Maxima(self._context.communicator)
        self._schedule = BoundarySchedule(solver)
        # With no waves yet, one long step would pass over whatever a boundary does later.
        driven = self._limits.end and any(
            boundary.varies for boundary in solver.operator.boundaries
        )
        self._least_rate = _DRIVEN_STEPS / (self._limits.end or 1.0) if driven else 1e-100

    def run(self) -> str:
        """Step until the end. Gives the reason for stopping early, or "" when finished."""
        change = 0.0
        while True:
            self.solver.operator.prepare(self.progress.time)
            vote = self._vote(change)
            self._check(vote)
            if self.progress.step == 0:
                self._check_initial_pulls()
            reason = self._reason_to_stop(vote)
            self._observer.step(self.progress)
            if self._writes_between or reason is not None or vote.checkpoint_due:
                with self._context.clock.phase("output"):
                    self._write(vote, reason)
            self._regimes.look(self.solver, self.progress.step, self.progress.time)
            if reason is not None:
                for note in self._regimes.notes(self.solver, self.progress.time):
                    self._observer.note(note)
                return reason
            if self.balance.is_due(self.solver):
                self._rebalance()
            change = self._advance(vote.rate)

    def _vote(self, change: float) -> Vote:
        rate, failed = self.solver.operator.fastest_rate(), self.solver.fault is not None
        due = time.monotonic() - self._last_checkpoint >= self._checkpoint_interval
        with self._context.clock.phase("waiting"):
            vote = Vote(*self._maxima(rate, change, failed, self._requests.code, due))
        if self._limits.steady and self.progress.step > self._first_step:
            self.progress.note_change(vote.change)
        return vote

    def _advance(self, rate: float) -> float:
        progress, limits = self.progress, self._limits
        stable = limits.cfl / max(rate, self._least_rate)
        step = limits.step or self._schedule.shortened(progress.time, stable)
        self._last_time, self._last_courant = progress.time, step * rate
        if self._last_courant > 1 + _LANDING and not self._warned:
            self._warned = True
            self._observer.note(long_step_note(self._last_courant))
        if limits.steady:
            self.solver.stepper.follow(progress.changes)
            change = self.solver.stepper.step(progress.time, step)
            progress.time += step if rate else 0.0
        else:
            goal = min(limits.end or 0.0, self._next_snapshot())
            lands = goal - progress.time <= step * (1 + _LANDING)
            change = self.solver.stepper.step(
                progress.time, goal - progress.time if lands else step
            )
            progress.time = goal if lands else progress.time + step
        progress.step += 1
        return change

    def _next_snapshot(self) -> float:
        every, taken = self._snapshot_interval, self.progress.snapshot_times
        if not every:
            return math.inf
        if not taken:
            return self.progress.time
        since = max(taken[-1], self._last_time)
        due, end = (math.floor(since / every + _LANDING) + 1) * every, self._limits.end or 0.0
        return end if abs(due - end) < _LANDING * every else due

    def _reason_to_stop(self, vote: Vote) -> str | None:
        progress, limits = self.progress, self._limits
        if progress.is_finished(limits):
            return ""
        if vote.request:
            return REQUESTS[int(vote.request)]
        if limits.max_steps is not None and progress.step >= limits.max_steps:
            return "max_steps"
        if not limits.steady or progress.step == self._first_step:
            return None
        verdict = self._convergence.verdict(self.solver, progress)
        progress.settled = verdict == "settled"
        return "" if progress.settled else verdict

    def _write(self, vote: Vote, reason: str | None) -> None:
        solver, progress, recorder = self.solver, self.progress, self._recorder
        recorder.monitors.record(solver, progress.step, progress.time)
        if progress.time >= self._next_snapshot():
            recorder.snapshot(solver, progress)
        if reason == "":
            recorder.result(solver, progress)
        elif reason or vote.checkpoint_due:
            self._context.communicator.on_rank_zero(recorder.files.keep_checkpoint)
            recorder.checkpoint(solver, progress, reason or "checkpoint")
            self._last_checkpoint = time.monotonic()

    def _rebalance(self) -> None:
        with self._context.clock.phase("balancing"):
            self.solver = self.balance.rebalanced(self.solver, self.progress.time)

    def _check_initial_pulls(self) -> None:
        if pulls := self._context.communicator.add(self.solver.representation.event_totals())[
            PULLS
        ]:
            self._observer.note(pull_note(int(pulls), "In the initial state"))

    def _check(self, vote: Vote) -> None:
        solver, progress = self.solver, self.progress
        self._first_rate = self._first_rate or max(vote.rate, self._least_rate)
        if not vote.failed and vote.rate <= _COLLAPSE * self._first_rate:
            return
        mine = solver.fault
        if not vote.failed and solver.operator.fastest_rate() == vote.rate:
            what = f"the waves are over {_COLLAPSE:,.0f} times faster than at the start"
            mine = Fault.in_cell(solver.domain.cells[solver.operator.rates.argmax()], what)
        fault = min(filter(None, self._context.communicator.allgather(mine)))
        message = f"The computation failed at step {progress.step}, time {progress.time:.6g}. "
        message += fault.description
        if fault.cell >= 0:
            message += " " + remedy(self._context, self._last_courant)
        if progress.step > self._first_step:
            solver.retreat()
            progress.time, progress.step = self._last_time, progress.step - 1
            try:
                self._recorder.failure(solver, progress, message)
                message += f" The last good state is in {self._recorder.files.failed}."
            except ComputationError as error:
                message += f" {error}"
        raise ComputationError(message)
