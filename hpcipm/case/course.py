"""The course of a run: through time to an end, or by any way to a steady state.

`Case.course` chooses one. Tuned constants are looked up by its `name`.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Unsteady:
    end: float

    name = "unsteady"
    has_time = True  # and so the way is physics, and not only its end
    axis = "time"  # of histories
    finished, stopped = "Finished", "Stopped"
    unconverged_spread = 0.0

    def is_reached(self, time: float, residual: float) -> bool:
        return time >= self.end

    def fraction(self, time: float, residual: float) -> float:
        return time / self.end if self.end else 1.0

    def state(self, time: float, residual: float) -> str:
        return f"t = {time:.5g}"

    def instant(self, time: float, step: int) -> str:
        return f"t = {time:.4g}"


@dataclass(frozen=True)
class Steady:
    tolerance: float  # of the residual
    implicit: bool

    name = "steady"
    has_time = False
    axis = "step"
    finished, stopped = "Converged", "Stopped, not converged,"

    @property
    def unconverged_spread(self) -> float:
        """The nodes differ by about this share only because each ends short of its goal."""
        return min(self.tolerance, 1e-4)

    def is_reached(self, time: float, residual: float) -> bool:
        return residual <= self.tolerance

    def fraction(self, time: float, residual: float) -> float:
        return abs(math.log(max(residual, self.tolerance), self.tolerance))

    def state(self, time: float, residual: float) -> str:
        return f"residual {residual:.1e}"

    def instant(self, time: float, step: int) -> str:
        return f"step {step}"


Course = Unsteady | Steady
