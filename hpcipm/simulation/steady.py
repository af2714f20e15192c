"""The march to a steady state, which may end before its residual has dropped far enough."""

from collections.abc import Sequence

import numpy as np

from hpcipm.outputs.monitors import History, Monitors
from hpcipm.scheme.solver import Solver
from hpcipm.simulation import tuning
from hpcipm.simulation.march import March
from hpcipm.simulation.observer import Observer
from hpcipm.simulation.progress import Progress
from hpcipm.simulation.regimes import extrapolation_notes, reversal_notes, reversals, scheme_notes


def forces_have_settled(histories: Sequence[History], tolerance: float) -> bool:
    """Whether every mean and standard deviation has stayed within `tolerance` of its size.

    That is judged over the last third of the records.
    """
    for records in histories:
        recent = records[2 * len(records) // 3 :]
        if len(recent) < 4:
            return False
        means, deviations = np.array([r[2] for r in recent]), np.sqrt([r[3] for r in recent])
        for values in (means, deviations):
            size = np.maximum(abs(values[-1]), tuning.SMALL_COMPONENT * np.linalg.norm(values[-1]))
            if (np.ptp(values, axis=0) > tolerance * size + 1e-13 * abs(means).max()).any():
                return False
    return bool(histories)


class SteadyMarch(March):
    """A run has stalled once its residual has stopped falling and the flow goes nowhere.

    While a shock moves to its place, the residual has a plateau too. But then the totals of mass
    and energy drift one way, where in a stall they go back and forth.
    """

    def __init__(
        self, solver: Solver, progress: Progress, monitors: Monitors, observer: Observer
    ) -> None:
        super().__init__(solver, progress, monitors, observer)
        self._interval = tuning.STALL_INTERVAL[self.limits.solver]
        looks = max(tuning.FEWEST_STALL_LOOKS, self.context.problem.cells_across / 2)
        self._patience = self._interval * looks

    def advance(self, solver: Solver, rate: float) -> float:
        progress, step = self.progress, self.limits.cfl / max(rate, self.least_rate)
        solver.stepper.follow(progress.changes)
        change = solver.stepper.step(progress.time, step)
        self.last_time, progress.time = progress.time, progress.time + (step if rate else 0.0)
        return change

    def notes(self, solver: Solver) -> list[str]:
        """The way to a steady state is no physics, so only its end counts."""
        found = reversals(solver, self.progress.time, {})
        notes = reversal_notes(self.context, found, "")
        return notes + extrapolation_notes(solver) + scheme_notes(solver)

    def note_change(self, change: float) -> None:
        self.progress.note_change(change)

    def verdict(self, solver: Solver) -> str | None:
        limits, step = self.limits, self.progress.step
        recorded = step % self.context.case.output.history == 0
        if limits.settle and recorded and self._settles(limits.settle):
            return ""
        if not limits.stall or step % self._interval:
            return None
        totals = [*self.progress.totals, solver.representation.totals()]
        self.progress.totals = totals[-tuning.DRIFT_SAMPLES :]
        if step < self._patience or self.progress.is_falling() or self._is_drifting():
            return None
        return "" if self._settles(tuning.SETTLED_IN_A_STALL) else "stalled"

    def _settles(self, tolerance: float) -> bool:
        settled = forces_have_settled(self.monitors.force_histories(), tolerance)
        self.progress.settled = self.context.communicator.broadcast(settled)
        return self.progress.settled

    def _is_drifting(self) -> bool:
        if len(totals := self.progress.totals) < tuning.DRIFT_SAMPLES:
            return True
        steps = np.diff(totals, axis=0)
        one_way = abs(steps.sum(axis=0)) > tuning.ONE_WAY * abs(steps).sum(axis=0)
        return bool((one_way & (abs(steps).min(axis=0) > 1e-12 * abs(totals[0]).max())).any())
