"""Explicit steps towards a steady state."""

from hpcipm.solver.core.steppers.runge_kutta import RungeKutta


def local_time_stepping(scheme: type[RungeKutta]) -> type[RungeKutta]:
    """The stages of `scheme`, with each cell taking its own longest step."""

    class LocalTimeStepping(RungeKutta):
        stages = scheme.stages

        def step(self, time: float, duration: float) -> float:
            steps = self.operator.local_steps(self.context.case.time.cfl)
            return self._take_stages(steps, time, 0.0)

    return LocalTimeStepping
