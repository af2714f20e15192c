"""How far a run has come. A checkpoint stores this beside the cells' state."""

import math
from dataclasses import dataclass, field

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case.course import Course
from hpcipm.simulation import tuning

_ROUNDING = 1e-14  # a change this small, in the solver's units, is none


@dataclass
class Progress:
    time: float = 0.0
    step: int = 0
    snapshot_times: list[float] = field(default_factory=list)
    #: In a steady run, the largest change of any moment in each step.
    changes: list[float] = field(default_factory=list)
    #: The conserved totals at its last looks for a stall.
    totals: list[Floats] = field(default_factory=list)
    #: What the stepper and the march keep from step to step, alike on all ranks.
    memory: dict[str, Floats] = field(default_factory=dict)
    #: The steady run has ended because its forces and numbers no longer change.
    settled: bool = False
    #: The largest change of the run from which this one was started warm.
    inherited_peak: float = 0.0

    def __post_init__(self) -> None:
        self._peak = max([self.inherited_peak, *self.changes])

    def note_change(self, change: float) -> None:
        self.changes.append(change)
        self._peak = max(self._peak, change)

    @property
    def residual(self) -> float:
        """The last change, relative to the largest."""
        if not self.changes:
            return 1.0
        return 0.0 if self.changes[-1] < _ROUNDING else self.changes[-1] / self._peak

    @property
    def residuals(self) -> np.ndarray:
        return np.array(self.changes) / (self._peak or 1.0)

    def is_falling(self) -> bool:
        """Whether the residual's peak in the last third of the steps is below that before."""
        third = max(len(self.changes) // 3, 1)
        before = max(self.changes[third:-third], default=math.inf)
        return max(self.changes[-third:]) <= tuning.FALLING * before

    def is_finished(self, course: Course) -> bool:
        return course.is_reached(self.time, self.residual)
