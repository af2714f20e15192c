"""The three-stage strong-stability-preserving method of third order, of Shu and Osher (1988)."""

from hpcipm.scheme.steppers.explicit import RungeKutta


class Ssprk3(RungeKutta):
    stages = ((0, 0), (3 / 4, 1), (1 / 3, 1 / 2))
