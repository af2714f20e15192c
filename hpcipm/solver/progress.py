"""How far a run has come. A checkpoint stores this beside the cells' state."""

import math
from dataclasses import dataclass, field

import numpy as np

from hpcipm.case.schema import Time

_ROUNDING = 1e-14  # a change this small, in the solver's units, is none
_STALL_STEPS = 2000


@dataclass
class Progress:
    time: float = 0.0
    step: int = 0
    snapshot_times: list[float] = field(default_factory=list)
    #: In a steady run, the largest change of any moment in each step.
    changes: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        stored, self.changes = self.changes, []
        self._peak, self._best, self._best_step, self._lowest = 0.0, math.inf, 0, math.inf
        for change in stored:
            self.note_change(change)

    def note_change(self, change: float) -> None:
        self.changes.append(change)
        self._lowest = min(self._lowest, change)
        if change > self._peak or change < 0.9 * self._best:
            self._best, self._best_step = change, len(self.changes)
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

    @property
    def accuracy_needed(self) -> float:
        """A closure less accurate than this would put a floor under the residual."""
        return 10.0 ** math.floor(math.log10(0.1 * min(max(self._lowest, _ROUNDING), 10.0)))

    @property
    def has_stalled(self) -> bool:
        """No gain of a tenth for as many steps as it took to get here."""
        return len(self.changes) - self._best_step > max(_STALL_STEPS, self._best_step)

    def is_finished(self, limits: Time) -> bool:
        return self.residual <= limits.steady if limits.steady else self.time >= (limits.end or 0.0)

    def fraction(self, limits: Time) -> float:
        if limits.steady:
            return min(1.0, math.log(max(self.residual, limits.steady)) / math.log(limits.steady))
        return self.time / limits.end if limits.end else 1.0
