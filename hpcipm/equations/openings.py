"""Inlets and outlets of an ideal gas, for a flow in either direction and at any speed.

Each function gives the state (ρ, q, p) outside a face. qn is the velocity along the outward
normal, and every lane may be in a regime of its own.
"""

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.equations.gas import Gas, split
from hpcipm.equations.system import dot


def from_reservoir(
    gamma: float, inside: Gas, total_pressure: Floats, total_density: Floats, normal: Floats
) -> Floats:
    """Isentropic inflow along the normal, at most sonic.

    It keeps qn + 2c/(γ - 1) from inside, and c² + (γ - 1) qn²/2 = γ p₀/ρ₀ from the reservoir.
    """
    half, total_square = (gamma - 1) / 2, gamma * total_pressure / total_density
    leaving = inside.sound + half * dot(inside.velocity, normal)  # the outgoing invariant
    root = np.sqrt(np.maximum(((1 + half) * total_square - leaving**2) / half, 0.0))
    inflow = np.minimum((root - leaving) / (1 + half), np.sqrt(total_square / (1 + half)))
    inflow = np.maximum(inflow, 0.0)
    cooling = 1 - half * inflow**2 / total_square
    expansion = cooling ** (0.5 / half)
    pressure = total_pressure * expansion * cooling
    return np.stack([total_density * expansion, *(-inflow * normal), pressure])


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


def opening(
    gamma: float, inside: Gas, pressure: Floats, density: Floats | None, normal: Floats
) -> Floats:
    """Gas leaves against `pressure`, or enters from a reservoir that has it as total pressure.

    Without a `density` of its own, the reservoir holds the gas that would have left.
    """
    outflow = at_pressure(gamma, inside, pressure, normal)
    leaving, velocity, _ = split(outflow)
    total_density = leaving if density is None else density
    inflow = from_reservoir(gamma, inside, pressure, total_density, normal)
    return np.where(dot(velocity, normal) > 0, outflow, inflow)
