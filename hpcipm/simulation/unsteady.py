"""The march through time, which lands on each snapshot and on the end."""

import math

import numpy as np

from hpcipm.outputs.monitors import Monitors
from hpcipm.scheme.solver import Solver
from hpcipm.scheme.steppers.stepper import LAST_CHANGE
from hpcipm.setup.preview import long_step_note
from hpcipm.simulation import tuning
from hpcipm.simulation.driving import BoundarySchedule
from hpcipm.simulation.march import March
from hpcipm.simulation.observer import Observer
from hpcipm.simulation.progress import Progress
from hpcipm.simulation.regimes import Reversals, reversal_notes, reversals

_LANDING = 1e-9  # a step stretches by this share rather than leave a sliver


class TimeMarch(March):
    def __init__(
        self, solver: Solver, progress: Progress, monitors: Monitors, observer: Observer
    ) -> None:
        super().__init__(solver, progress, monitors, observer)
        self._end, self._warned = self.limits.end or 0.0, False
        self._schedule, self._reversed = BoundarySchedule(solver), Reversals()
        if self._end and any(boundary.varies for boundary in solver.operator.boundaries):
            self.least_rate = tuning.DRIVEN_STEPS / self._end

    def advance(self, solver: Solver, rate: float) -> float:
        progress, stable = self.progress, self.limits.cfl / max(rate, self.least_rate)
        if progress.step % tuning.STEPS_BETWEEN_LOOKS == 0:
            self._reversed = reversals(solver, progress.time, self._reversed)
        step = self.limits.step or self._schedule.shortened(progress.time, stable)
        self.last_time, self.courant = progress.time, step * rate
        if self.courant > 1 + _LANDING and not (self._warned or solver.stepper.needs().implicit):
            self._warned = True
            self.observer.note(long_step_note(self.courant))
        goal = min(self._end, self.next_snapshot())
        lands = goal - progress.time <= step * (1 + _LANDING)
        solver.stepper.follow([], progress.memory)
        change = solver.stepper.step(progress.time, goal - progress.time if lands else step)
        progress.time = goal if lands else progress.time + step
        return change

    def note_change(self, change: float) -> None:
        self.progress.memory[LAST_CHANGE] = np.array(change)

    def notes(self, solver: Solver) -> list[str]:
        found = reversals(solver, self.progress.time, self._reversed)
        return reversal_notes(self.context, found, ", from about t = {:.3g}")

    def is_over(self) -> bool:
        return self.progress.time >= self._end

    def next_snapshot(self) -> float:
        every, taken = self.context.case.output.every, self.progress.snapshot_times
        if not every:
            return math.inf
        if not taken:
            return self.progress.time
        since = max(taken[-1], self.last_time)
        due, end = (math.floor(since / every + _LANDING) + 1) * every, self._end
        return end if abs(due - end) < _LANDING * every else due
