"""Flows on uncertain shapes, whose answers are known."""

from typing import Any

import numpy as np
from scipy import optimize

from benchmarks.problems.squares import write_su2
from benchmarks.problems.viscous import grid

Settings = dict[str, Any]

#: For the example `wedge`, whose ramp rises by 10 degrees from x = 0.5.
RAMP: Settings = {
    "random": {"slope": {"distribution": "uniform", "low": 8, "high": 12}},
    "initial.velocity": [2, 0],
    "deformation.ramp": [0, "(x - 0.5) * (tan(radians(slope)) - tan(radians(10)))"],
    "output": {"probes": {"aft": [1.2, 0.25]}, "numbers": {"load": "average(pressure, ramp)"}},
}


#: For the example `rocket`: only the throat is uncertain.
THROAT: Settings = {"random.p0": None, "constants.p0": 2e6}
#: For the example `airfoil`, whose thickness is then 11% to 13% of its chord.
THICKNESS: Settings = {
    "random": {"thickness": {"distribution": "uniform", "low": 0.11, "high": 0.13}},
    "constants.angle": 1.25,
    "deformation.airfoil": [0, "y * (thickness / 0.12 - 1)"],
}


def naca_mesh(thickness: float, around: int, name: str) -> str:
    """An O-grid: Joukowski's map makes the section nearly a circle, from which rings grow."""
    angles = 2 * np.pi * np.arange(around) / around
    x = (1 + np.cos(angles)) / 2
    y = 0.2969 * np.sqrt(x) + np.polyval([-0.1036, 0.2843, -0.3516, -0.126, 0], x)
    focus = 0.55 * thickness**2  # half the nose's radius
    centre, half = (1 + focus) / 2, (1 - focus) / 2
    z = (x + 5j * thickness * y * np.sign(np.sin(angles)) - centre) / half
    rings = (z + np.sqrt(z - 1) * np.sqrt(z + 1))[:, None] * np.geomspace(1, 100, around // 2 + 1)
    points = centre + half * (rings + 1 / rings) / 2
    index = np.arange(points.size).reshape(points.shape)
    index = np.vstack([index, index[:1]])[::-1]
    sides = {"airfoil": index[:, 0], "farfield": index[:, -1]}
    return write_su2(grid(points.real, points.imag, index, sides), name)


def oblique_shock_pressure(mach: float, turn: float = 10) -> float:
    def deflection(angle: float) -> float:
        rise = 2 / np.tan(angle) * ((mach * np.sin(angle)) ** 2 - 1)
        return np.degrees(np.arctan(rise / (mach**2 * (1.4 + np.cos(2 * angle)) + 2))) - turn

    angle = optimize.brentq(deflection, np.arcsin(1 / mach), 1.0)
    return 1 + 2.8 / 2.4 * ((mach * np.sin(angle)) ** 2 - 1)


def ramp_pressures() -> np.ndarray:
    """At equally likely slopes."""
    return np.array([oblique_shock_pressure(2, 8 + (k + 0.5) / 100) for k in range(400)])
