"""Strong-stability-preserving Runge-Kutta methods, in the form of Shu and Osher (1988)."""

from typing import ClassVar

from hpcipm.case import Case
from hpcipm.kernels.stage import Stage, TimeSteps
from hpcipm.solver.core.steppers.stepper import Stepper


class RungeKutta(Stepper):
    """Each stage is u ← α u_start + (1 - α) (u - Δt R(u, t + c Δt)).

    That is a convex combination of forward Euler steps, so it keeps states admissible.
    """

    #: (α, c) for each stage. Both are 0 in the first.
    stages: ClassVar[tuple[tuple[float, float], ...]]

    @classmethod
    def stage_count(cls, case: Case) -> int:
        return len(cls.stages)

    def step(self, time: float, duration: float) -> float:
        return self._take_stages(self.operator.uniform_steps(duration), time, duration)

    def _take_stages(self, steps: TimeSteps, time: float, duration: float) -> float:
        for index, (start_weight, fraction) in enumerate(self.stages):
            stage = Stage(float(start_weight), first=index == 0, last=index == len(self.stages) - 1)
            if not stage.first:
                self.operator.prepare(time + fraction * duration)
            self.on_stage(stage, duration)
            change = self.representation.advance(self.operator.residual(), stage, steps)
        return change
