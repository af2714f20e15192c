"""Viscous flows whose answers are known, with their meshes."""

from typing import Any

import numpy as np
from scipy.optimize import brentq

import hpcipm
from benchmarks.problems.squares import Square, write_su2

Tables = dict[str, Any]
XI = {"xi": {"distribution": "uniform", "low": -1.0, "high": 1.0}}
#: In these flows the speed of sound is 1, and so is the temperature.
GAS = {"name": "navier-stokes", "gas_constant": 1 / 1.4}
AIR = {"name": "navier-stokes", "viscosity": "sutherland", "turbulence": "spalart-allmaras"}


def growing(count: int, first: float, length: float) -> np.ndarray:
    """The ends of so many cells, which grow in proportion from the `first`."""
    growth = brentq(
        lambda ratio: first * (ratio ** np.arange(count)).sum() - length, 0.5, 1 + 100 / count
    )
    return np.append(0, (first * growth ** np.arange(count)).cumsum())


def grid(x: np.ndarray, y: np.ndarray, index: np.ndarray, sides: dict[str, np.ndarray]) -> Square:
    """Of quads. `index` numbers the points, and each side is a line of those."""
    cells = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1)
    groups = {name: np.c_[line[:-1], line[1:]].tolist() for name, line in sides.items()}
    return Square(np.c_[x.ravel(), y.ravel()], cells.reshape(-1, 4).tolist(), groups)


def plate_mesh(along: int, up: int, first: float, length: float, height: float, name: str) -> str:
    """The plate starts at x = 0, behind a mirror plane."""
    ahead, nose = along // 4, 0.1 * length / along
    line = np.append(-growing(ahead, nose, length / 4)[:0:-1], growing(along, nose, length))
    x, y = np.meshgrid(line, growing(up, first, height), indexing="ij")
    index = np.arange(x.size).reshape(x.shape)
    sides = {"ahead": index[: ahead + 1, 0], "plate": index[ahead:, 0], "top": index[:, -1]}
    return write_su2(grid(x, y, index, sides | {"inlet": index[0], "outlet": index[-1]}), name)


def plate(reynolds: float, mesh: str) -> Tables:
    """At Mach 0.2. The Reynolds number is per unit of length."""
    return {
        "mesh": {"file": mesh},
        "equations": GAS | {"viscosity": 1.4 * 0.2 / reynolds},
        "constants": {"q": 0.5 * 1.4 * 0.2**2},
        "initial": {"density": 1.4, "velocity": [0.2, 0], "pressure": 1},
        "boundary": {
            "plate": "wall",
            "ahead": "symmetry",
            "inlet": {"type": "inlet", "total_pressure": 1.008**3.5, "total_temperature": 1.008},
            "outlet": {"type": "outlet", "pressure": 1},
            "top": "farfield",
        },
        "time": {"steady": 1e-6},
        "output": {"numbers": {"drag": "force_x(plate) / (q * area(plate))"}},
    }


def turbulent_plate(mesh: str) -> Tables:
    """That of NASA's Turbulence Modeling Resource, in air at 300 K."""
    constants = {
        "speed": "0.2 * sqrt(1.4 * 287.05 * 300)",
        "rho": "5e6 * 1.458e-6 * 300^1.5 / 410.4 / speed",
        "p": "rho * 287.05 * 300",
        "q": "0.5 * rho * speed^2",
    }
    tables = plate(5e6, mesh)
    reservoir = {"total_pressure": "p * 1.008^3.5", "total_temperature": 302.4}
    tables["boundary"]["inlet"] |= reservoir
    tables["boundary"]["outlet"]["pressure"] = "p"
    return tables | {
        "equations": AIR,
        "constants": constants,
        "initial": {"density": "rho", "velocity": ["speed", 0], "pressure": "p"},
    }


def skin_friction(plate: hpcipm.Result) -> tuple[np.ndarray, np.ndarray]:
    """Places along a plate, and the mean coefficient there."""
    middles, shear = plate["surface/middles"], plate["surface/wall"][..., 0]
    wall = np.flatnonzero((middles[:, 1] == 0) & (middles[:, 0] > 0))
    return middles[wall, 0], shear[wall] @ plate["quadrature/weights"] / plate.case.constants["q"](
        {}
    )


def rae(mesh: str) -> Tables:
    """The RAE 2822 at 2.31 degrees. At Mach 0.729 its Reynolds number is 6.5 million."""
    return {
        "mesh": {"file": mesh},
        "equations": AIR,
        "random": {"flight": {"distribution": "uniform", "low": 0.72, "high": 0.74}},
        "constants": {
            "sound": "sqrt(1.4 * 287.05 * 288.15)",
            "rho": "6.5e6 * 1.7894e-5 / (0.729 * sound)",
            "u": "flight * sound * cos(radians(2.31))",
            "v": "flight * sound * sin(radians(2.31))",
            "scale": "0.5 * rho * (flight * sound)^3",
        },
        "initial": {"density": "rho", "velocity": ["u", "v"], "temperature": 288.15},
        "boundary": {"AIRFOIL": "wall", "FARFIELD": "farfield"},
        "time": {"steady": 1e-5},
        "output": {
            "numbers": {
                "lift": "(force_y(AIRFOIL) * u - force_x(AIRFOIL) * v) / scale",
                "drag": "(force_x(AIRFOIL) * u + force_y(AIRFOIL) * v) / scale",
            }
        },
    }


def cylinder(around: int, name: str) -> Tables:
    """Of diameter 1, at a Reynolds number of 40 and Mach 0.1. The far field is 100 away."""
    angles = np.linspace(0, 2 * np.pi, around, endpoint=False)
    angle, radius = np.meshgrid(angles, np.geomspace(0.5, 100, 3 * around // 4 + 1), indexing="ij")
    index = np.arange(angle.size).reshape(angle.shape)
    index = np.vstack([index, index[:1]])
    sides = {"cylinder": index[:, 0], "far": index[:, -1]}
    return {
        "mesh": {
            "file": write_su2(
                grid(radius * np.cos(angle), -radius * np.sin(angle), index, sides), name
            )
        },
        "equations": GAS | {"viscosity": 1.4 * 0.1 / 40},
        "initial": {"density": 1.4, "velocity": [0.1, 0], "pressure": 1},
        "boundary": {"cylinder": "wall", "far": "farfield"},
        "time": {"steady": 1e-6},
        "output": {"numbers": {"drag": "force_x(cylinder) / 0.007"}},
    }


def couette(cells: int = 16) -> Tables:
    """The top slides at the speed of sound, and is half as hot again as the bottom."""
    return {
        "mesh": {"rectangle": [[0, 0.25], [0, 1]], "cells": [4, cells]},
        "equations": GAS | {"viscosity": "0.02 * (1 + 0.3 * xi)"},
        "random": XI,
        "initial": {"density": 1.4, "velocity": [0, 0], "pressure": 1},
        "boundary": {
            "left": {"type": "periodic", "with": "right"},
            "bottom": {"type": "wall", "temperature": 1},
            "top": {"type": "wall", "temperature": 1.5, "velocity": [1, 0]},
        },
        "time": {"steady": 1e-9},
        "output": {
            "numbers": {
                "shear": "average(shear_x, bottom)",
                "heat": "average(heat_flux, bottom)",
                "mass": "average(density)",
            }
        },
    }


def pipe(cells: int = 24) -> Tables:
    """Of radius 1 and length 8, at a Reynolds number of 20. It is fed with Poiseuille's profile."""
    return {
        "mesh": {"rectangle": [[0, 8], [0, 1]], "cells": [2 * cells, cells]},
        "equations": GAS | {"viscosity": 1.4 * 0.02 * 2 / 20, "axisymmetric": True},
        "initial": {"density": 1.4, "velocity": ["0.04 * (1 - y^2)", 0], "pressure": 1},
        "boundary": {
            "left": "dirichlet",
            "right": {"type": "outlet", "pressure": 1},
            "top": "wall",
        },
        "time": {"steady": 1e-6},
        "output": {
            "probes": {"early": [3.01, 0.51], "late": [6.01, 0.51]},
            "numbers": {
                "speed": "mass_flow(right) / (pi * average(density))",
                "drop": "(at(pressure, early) - at(pressure, late)) / (at(x, late) - at(x, early))",
                "share": "drop / (8 * viscosity * speed)",
            },
        },
    }
