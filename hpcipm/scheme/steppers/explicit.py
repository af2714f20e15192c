"""Explicit steps, by strong-stability-preserving methods in the form of Shu and Osher (1988)."""

from collections.abc import Sequence
from typing import ClassVar

from hpcipm.arrays import Floats
from hpcipm.scheme.cells.sizes import Needs
from hpcipm.scheme.cells.stage import Stage, TimeSteps
from hpcipm.scheme.steppers.stepper import LAST_CHANGE, Stepper


class RungeKutta(Stepper):
    """Each stage is u ← α u_start + (1 - α) (u - Δt R(u, t + c Δt)).

    That is a convex combination of forward Euler steps, so it keeps states admissible.
    """

    #: (α, c) for each stage. Both are 0 in the first.
    stages: ClassVar[tuple[tuple[float, float], ...]]

    @classmethod
    def needs(cls) -> Needs:
        return Needs(len(cls.stages))

    def follow(self, changes: Sequence[float], memory: dict[str, Floats]) -> None:
        self.representation.last_change = float(memory.get(LAST_CHANGE, 0.0))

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


class ForwardEuler(RungeKutta):
    stages = ((0, 0),)


class Heun(RungeKutta):
    """The two-stage method of second order."""

    stages = ((0, 0), (1 / 2, 1))


class Hancock(ForwardEuler):
    """The MUSCL-Hancock method (van Leer, 1984), which has second order with a single stage.

    It is u ← u - Δt R, where each cell's slopes have carried its face states half a step ahead.
    """

    @classmethod
    def needs(cls) -> Needs:
        return Needs(looks_ahead=True)

    def step(self, time: float, duration: float) -> float:
        self.operator.look_ahead(time, duration / 2)
        return super().step(time, duration)


def local_time_stepping(scheme: type[RungeKutta]) -> type[RungeKutta]:
    """The stages of `scheme`, with each cell taking its own longest step."""

    class LocalTimeStepping(RungeKutta):
        stages = scheme.stages

        def step(self, time: float, duration: float) -> float:
            steps = self.operator.local_steps(self.context.case.time.cfl)
            return self._take_stages(steps, time, 0.0)

    return LocalTimeStepping
