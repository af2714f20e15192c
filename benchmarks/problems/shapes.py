"""Flows on uncertain shapes, whose answers are known."""

from typing import Any

import numpy as np
from scipy import optimize

Settings = dict[str, Any]

#: For the example `wedge`, whose ramp rises by 10 degrees from x = 0.5.
RAMP: Settings = {
    "random": {"slope": {"distribution": "uniform", "low": 8, "high": 12}},
    "initial.velocity": [2, 0],
    "deformation.ramp": [0, "(x - 0.5) * (tan(radians(slope)) - tan(radians(10)))"],
    "output": {"probes": {"aft": [1.2, 0.25]}, "numbers": {"load": "average(pressure, ramp)"}},
}


def oblique_shock_pressure(mach: float, turn: float = 10) -> float:
    def deflection(angle: float) -> float:
        rise = 2 / np.tan(angle) * ((mach * np.sin(angle)) ** 2 - 1)
        return np.degrees(np.arctan(rise / (mach**2 * (1.4 + np.cos(2 * angle)) + 2))) - turn

    angle = optimize.brentq(deflection, np.arcsin(1 / mach), 1.0)
    return 1 + 2.8 / 2.4 * ((mach * np.sin(angle)) ** 2 - 1)


def ramp_pressures() -> np.ndarray:
    """At equally likely slopes."""
    return np.array([oblique_shock_pressure(2, 8 + (k + 0.5) / 100) for k in range(400)])
