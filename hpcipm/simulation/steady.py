"""The march to a steady state, and the ways in which it ends."""

import numpy as np

from hpcipm.errors import listing
from hpcipm.outputs.monitors import Monitors
from hpcipm.scheme.solver import Solver
from hpcipm.simulation import tuning
from hpcipm.simulation.closed import masses, must_keep_mass, restore_masses
from hpcipm.simulation.convergence import (
    Marks,
    Watched,
    domain_means,
    have_settled,
    is_at_the_floor,
)
from hpcipm.simulation.march import March
from hpcipm.simulation.observer import Observer
from hpcipm.simulation.progress import Progress
from hpcipm.simulation.regimes import extrapolation_notes, reversal_notes, reversals, scheme_notes

_NOISE = "The residual has stalled below time.steady. Since it last fell, the change is {}."


class SteadyMarch(March):
    """A run has stalled once its residual has stopped falling and the flow goes nowhere.

    While a shock moves to its place, the residual has a plateau too. But then the totals of mass
    and energy drift one way, where in a stall they go back and forth.
    """

    def __init__(
        self, solver: Solver, progress: Progress, monitors: Monitors, observer: Observer
    ) -> None:
        super().__init__(solver, progress, monitors, observer)
        self._pace, self._marks = tuning.PACES[self.limits.solver], Marks(progress)
        self._keeps_mass = must_keep_mass(self.context)
        crossing = self._pace.steps_per_cell * self.context.problem.cells_across
        self._patience = max(tuning.FEWEST_STALL_LOOKS * self._pace.stall_interval, crossing)

    def advance(self, solver: Solver, rate: float) -> float:
        progress, step = self.progress, self.limits.cfl / max(rate, self.least_rate)
        solver.stepper.follow(progress.changes, progress.memory)
        if self._keeps_mass and "masses" not in progress.memory:
            progress.memory["masses"] = masses(solver)
        change = solver.stepper.step(progress.time, step)
        if self._keeps_mass and not any(self.context.communicator.allgather(solver.fault)):
            restore_masses(solver, progress.memory["masses"])
        self.last_time, progress.time = progress.time, progress.time + (step if rate else 0.0)
        return change

    def notes(self, solver: Solver) -> list[str]:
        """The way to a steady state is no physics, so only its end counts."""
        found = reversals(solver, self.progress.time, {})
        notes = reversal_notes(self.context, found, "")
        return notes + extrapolation_notes(solver) + scheme_notes(solver)

    def note_change(self, change: float) -> None:
        self.progress.note_change(change)

    def is_over(self) -> bool:
        *goals, settled = self.progress.memory.pop("over", [False])
        self.progress.settled = bool(settled) and goals == self._goals
        return goals == self._goals

    def mark_over(self) -> None:
        self.progress.memory["over"] = np.array([*self._goals, self.progress.settled])

    @property
    def _goals(self) -> list[float]:
        return [self.limits.steady or 0.0, self.limits.settle or 0.0]

    def verdict(self, solver: Solver) -> str | None:
        limits, progress, step = self.limits, self.progress, self.progress.step
        if progress.residual == 0 or (step % self._pace.interval == 0 and self._converges(solver)):
            return ""
        recorded = step % self.context.case.output.history == 0
        if limits.settle and recorded and self._settles(limits.settle):
            return ""
        if not limits.stall or step % self._pace.stall_interval:
            return None
        totals = [*progress.totals, solver.representation.totals()]
        progress.totals = totals[-tuning.DRIFT_SAMPLES :]
        if step < self._patience or progress.is_falling() or self._is_drifting():
            return None
        if not progress.is_finished(self.context.case.course):
            return "" if self._settles(tuning.SETTLED_IN_A_STALL) else "stalled"
        if not self._marks.is_idle:
            return None
        sizes = [f"{size:.0e} in {name}" for name, size in self._moving(solver).items()]
        self.doubts.append(_NOISE.format(listing(sizes)))
        return ""

    def _converges(self, solver: Solver) -> bool:
        progress, marks = self.progress, self._marks
        if marks.is_due:
            marks.add(self._watched(solver))
        return progress.is_finished(self.context.case.course) and (
            not self._moving(solver)
            or is_at_the_floor(solver, progress.changes[-1], self.limits.steady or 0.0)
        )

    def _moving(self, solver: Solver) -> dict[str, float]:
        return self._marks.movements(self._watched(solver), self.context.node_probabilities)

    def _watched(self, solver: Solver) -> Watched:
        return self.monitors.forces_and_numbers(solver, self.progress.time) or domain_means(solver)

    def _settles(self, tolerance: float) -> bool:
        settled = have_settled(self.monitors.histories_of_forces_and_numbers(), tolerance)
        self.progress.settled = self.context.communicator.broadcast(settled)
        return self.progress.settled

    def _is_drifting(self) -> bool:
        if len(totals := self.progress.totals) < tuning.DRIFT_SAMPLES:
            return True
        steps = np.diff(totals, axis=0)
        one_way = abs(steps.sum(axis=0)) > tuning.ONE_WAY * abs(steps).sum(axis=0)
        return bool((one_way & (abs(steps).min(axis=0) > 1e-12 * abs(totals[0]).max())).any())
