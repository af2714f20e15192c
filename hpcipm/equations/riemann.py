"""The root finding that exact Riemann solvers share, and the solver for an ideal gas."""

from collections.abc import Callable

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.equations.gas import Gas


def star_value(mismatch: Callable[[Floats], Floats]) -> Floats:
    """The positive roots of an increasing function, or next to nothing in a vacuum.

    The bisection is of the logarithm, so that every scale is found to rounding.
    """
    low, high = np.array(1e-60), np.array(1e60)
    for _ in range(64):
        middle = np.sqrt(low * high)
        above = mismatch(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return high


def ideal_gas(gamma: float, left: Gas, right: Gas, speed: Floats) -> Floats:
    """Density, velocity and pressure at x/t = `speed`, from the primitive states w in 1D.

    The star pressure makes the velocity changes across the two waves close the gap between the
    sides. See Toro, Riemann Solvers and Numerical Methods for Fluid Dynamics, chapter 4.
    """
    mu, power = (gamma - 1) / (gamma + 1), (gamma - 1) / (2 * gamma)

    def slowdown(star: Floats, w: Gas) -> Floats:
        density, _, pressure, sound = w
        shock = (star - pressure) * np.sqrt((1 - mu) / (density * (star + mu * pressure)))
        fan = 2 * sound / (gamma - 1) * ((star / pressure) ** power - 1)
        return np.where(star > pressure, shock, fan)

    (on_left,), (on_right,) = left.velocity, right.velocity
    star = star_value(lambda p: slowdown(p, left) + slowdown(p, right) + on_right - on_left)

    def side(w: Gas, sign: int) -> Floats:
        """The left wave, or the mirror image of the right one."""
        density, velocity, pressure, sound = w._replace(velocity=sign * w.velocity[0])
        ray, ratio = sign * speed, star / pressure
        behind = density * (ratio + mu) / (mu * ratio + 1), velocity - slowdown(star, w), star
        front = velocity - sound * np.sqrt((1 - power) * ratio + power)
        cooling = np.clip(1 - mu + mu * (velocity - ray) / sound, np.minimum(ratio, 1) ** power, 1)
        fan = (
            density * cooling ** (2 / (gamma - 1)),
            velocity + 2 * sound / (gamma - 1) * (1 - cooling),
            pressure * cooling ** (1 / power),
        )
        ahead = density, velocity, pressure
        rho, u, p = (
            np.where(ratio > 1, np.where(ray < front, a, b), f)
            for a, b, f in zip(ahead, behind, fan, strict=True)
        )
        return np.stack([rho, sign * u, p])

    return np.where(speed < on_left - slowdown(star, left), side(left, 1), side(right, -1))
