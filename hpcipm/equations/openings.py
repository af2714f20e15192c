"""Inlets and outlets of an ideal gas, for a flow in either direction and at any speed.

Each function gives the state (ρ, q, p) outside a face. qn is the velocity along the outward
normal, and every lane may be in a regime of its own.
"""

from typing import NamedTuple, Self

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.equations.gas import Gas, split
from hpcipm.equations.system import Anchor, dot


class Reservoir(NamedTuple):
    pressure: Floats
    density: Floats
    direction: Floats | None = None  # of the inflow, of any length. None is the inward normal

    @classmethod
    def of(cls, given: Floats) -> Self:
        return cls(given[0], given[1], given[2:] if len(given) > 2 else None)


def from_reservoir(gamma: float, inside: Gas, reservoir: Reservoir, normal: Floats) -> Floats:
    """Isentropic inflow, at most sonic.

    It keeps qn + 2c/(γ - 1) from inside, and c² + (γ - 1) |q|²/2 = γ p₀/ρ₀ from the reservoir.
    """
    total_pressure, total_density, direction = reservoir
    half, total_square = (gamma - 1) / 2, gamma * total_pressure / total_density
    heading = -normal if direction is None else direction / np.sqrt(dot(direction, direction))
    cosine = 1.0 if direction is None else -dot(heading, normal)
    leaving = inside.sound + half * dot(inside.velocity, normal)  # the outgoing invariant
    weight = 1 + half * cosine * cosine
    root = np.sqrt(np.maximum((weight * total_square - leaving**2) / half, 0.0))
    inflow = np.minimum((root - leaving * cosine) / weight, np.sqrt(total_square / (1 + half)))
    inflow = np.maximum(inflow, 0.0)
    cooling = 1 - half * inflow**2 / total_square
    expansion = cooling ** (0.5 / half)
    pressure = total_pressure * expansion * cooling
    return np.stack([total_density * expansion, *(inflow * heading), pressure])


def at_pressure(gamma: float, inside: Gas, back_pressure: Floats, normal: Floats) -> Floats:
    """What one wave that runs inward leaves behind: a shock or an isentropic expansion.

    A wave that the flow sweeps out again leaves the inside state. The relations are those of
    Toro, Riemann Solvers and Numerical Methods for Fluid Dynamics, chapter 4.
    """
    density, velocity, pressure, sound = inside
    ratio, mu = back_pressure / pressure, (gamma - 1) / (gamma + 1)
    expansion = ratio ** (1 / gamma)
    fan_gain = 2 / (gamma - 1) * sound * (1 - np.sqrt(ratio / expansion))
    shock_mach = np.sqrt((gamma + 1) / (2 * gamma) * (np.maximum(ratio, 1.0) + mu))
    shock_gain = sound * (1 - ratio) / (gamma * shock_mach)
    gain = np.where(ratio > 1, shock_gain, fan_gain)
    compression = np.where(ratio > 1, (ratio + mu) / (mu * ratio + 1), expansion)
    behind = np.stack([density * compression, *(velocity + gain * normal), back_pressure])
    ahead = np.stack([density, *velocity, pressure])
    return np.where(dot(velocity, normal) >= shock_mach * sound, ahead, behind)


def opening(gamma: float, inside: Gas, beyond: Reservoir | Floats, normal: Floats) -> Floats:
    """Gas leaves against the pressure `beyond`, or enters with that as its total pressure.

    A pressure alone stands for a reservoir of the gas that would have left.
    """
    pressure = beyond.pressure if isinstance(beyond, Reservoir) else beyond
    outflow = at_pressure(gamma, inside, pressure, normal)
    leaving, velocity, _ = split(outflow)
    reservoir = beyond if isinstance(beyond, Reservoir) else Reservoir(pressure, leaving)
    inflow = from_reservoir(gamma, inside, reservoir, normal)
    return np.where(dot(velocity, normal) > 0, outflow, inflow)


def anchored(inside: Gas, given: Floats, normal: Floats) -> tuple[Floats, Floats]:
    """`given` without its `Anchor`, and the factor by which that moves the pressure.

    A wave δp that runs inward changes the mass flux by (M - 1) δp / c, where M = qn/c. The move
    fades as 1 - M², since near the speed of sound it only slows the iteration.
    """
    count = len(Anchor._fields)
    anchor, across = Anchor(*given[-count:]), dot(inside.velocity, normal)
    mach = np.minimum(np.maximum(across / inside.sound, -1.0), 1.0)
    surplus = inside.density * across - anchor.mass_flux
    move = (1 + mach) * ((1 - mach) * (inside.pressure - anchor.pressure) + inside.sound * surplus)
    return given[:-count], 1 + anchor.response * move / anchor.pressure
