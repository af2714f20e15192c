"""The MUSCL-Hancock method (van Leer, 1984), which has second order with a single stage."""

from hpcipm.solver.core.steppers.euler import ForwardEuler


class Hancock(ForwardEuler):
    """u ← u - Δt R, where each cell's slopes have carried its face states half a step ahead."""

    def step(self, time: float, duration: float) -> float:
        self.operator.look_ahead(time, duration / 2)
        return super().step(time, duration)
