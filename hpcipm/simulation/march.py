"""What the time loop does differently on each course."""

import math
from abc import ABC, abstractmethod

from hpcipm.outputs.monitors import Monitors
from hpcipm.scheme.solver import Solver
from hpcipm.simulation.observer import Observer
from hpcipm.simulation.progress import Progress


class March(ABC):
    """Making one is collective. A rebalance replaces the solver, so each method is given it."""

    #: The step is as long as if some wave crossed a cell at this rate.
    least_rate = 1e-100

    def __init__(
        self, solver: Solver, progress: Progress, monitors: Monitors, observer: Observer
    ) -> None:
        self.context = solver.context
        self.progress = progress
        self.limits = solver.context.case.time
        self.monitors, self.observer = monitors, observer
        #: About the way in which the run has ended, for the reader of the result.
        self.doubts: list[str] = []
        #: Of the last step: the time at its start, and its CFL number.
        self.last_time, self.courant = progress.time, 0.0

    @abstractmethod
    def advance(self, solver: Solver, rate: float) -> float:
        """One step, for the fastest crossing rate of all ranks. Gives this rank's top change."""

    @abstractmethod
    def notes(self, solver: Solver) -> list[str]:
        """On the flow, at the end of the run. Collective."""

    def is_over(self) -> bool:
        """Whether the run needs no step, or no further one, whatever the `verdict`."""
        return False

    def mark_over(self) -> None:  # noqa: B027
        """After a verdict, so that `is_over` holds in a run that resumes with the same goals."""

    def note_change(self, change: float) -> None:  # noqa: B027
        """Learn the last step's largest change on any rank."""

    def verdict(self, solver: Solver) -> str | None:
        """After a step: "" to finish early, another reason to stop, or None to go on."""
        return None

    def next_snapshot(self) -> float:
        return math.inf
