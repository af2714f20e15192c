"""The forward Euler method."""

from hpcipm.solver.core.steppers.runge_kutta import RungeKutta


class ForwardEuler(RungeKutta):
    stages = ((0, 0),)
