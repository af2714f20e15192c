"""Heun's method, the two-stage strong-stability-preserving method of second order."""

from hpcipm.solver.core.steppers.runge_kutta import RungeKutta


class Heun(RungeKutta):
    stages = ((0, 0), (1 / 2, 1))
