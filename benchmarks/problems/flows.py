"""Flows in 3D and around an axis, each with a known answer.

The tests run them on small meshes, and benchmarks/geometry.py on large ones. Each function works
in the current folder, and gives errors relative to the answer.
"""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import integrate, interpolate, optimize

import hpcipm
from benchmarks.problems import cubes
from benchmarks.problems.cubes import ASKEW, cube
from benchmarks.problems.squares import square, write_su2
from hpcipm.analysis.exact import exact_statistics
from hpcipm.arrays import Floats

Settings = dict[str, Any]

SECOND_ORDER = {"scheme.order": 2}
PERIODIC = {
    name: {"type": "periodic", "with": other}
    for name, other in (("left", "right"), ("bottom", "top"), ("back", "front"))
}
TUBE = {
    "mesh": {"interval": [0.0, 1.0], "cells": 60},
    "equations": {"name": "euler"},
    "random": {"xi": {"distribution": "uniform", "low": -1.0, "high": 1.0}},
    "constants": {"left": "x < 0.5 + 0.1 * xi"},
    "initial": {
        "density": "where(left, 1, 0.125)",
        "velocity": 0,
        "pressure": "where(left, 1, 0.1)",
    },
    "boundary": {"default": "dirichlet"},
    "method": {"degree": 5, "nodes": 16},
    "time": {"end": 0.1},
}
SPACE = TUBE | {
    "mesh": {"file": "cube.su2"},
    "constants": {"left": "x + 0.3 * y - 0.2 * z < 0.5 + 0.1 * xi"},
    "initial": TUBE["initial"] | {"velocity": [0, 0, 0]},
    "boundary": {"default": "wall"},
}
ROUND = SPACE | {
    "mesh": {"file": "box.su2"},
    "equations": {"name": "euler", "axisymmetric": True},
    "constants": {"left": "x^2 + y^2 < (0.5 + 0.1 * xi)^2"},
    "initial": TUBE["initial"] | {"velocity": [0, 0]},
}


def solve(source: Path | Settings, settings: Settings, output: str = "case.h5") -> hpcipm.Result:
    result = hpcipm.run(hpcipm.load_case(source, settings), output=output, overwrite=True)
    assert result.status == "finished"
    return result


def l1_errors(result: hpcipm.Result, quantity: str, mean: Floats, variance: Floats) -> list[float]:
    return [
        result.volumes @ abs(ours[quantity] - exact) / (result.volumes @ abs(exact))
        for ours, exact in ((result.mean, mean), (result.variance, variance))
    ]


def cone_pressure(mach: float, degrees: float) -> float:
    """On a cone in a supersonic flow, over that far ahead (Taylor and Maccoll, 1933).

    Speeds are in units of that which the gas would reach in a vacuum, and gamma is 1.4.
    """

    def slope(angle: float, velocity: Floats) -> tuple[float, float]:
        radial, polar = velocity
        sound = 0.2 * (1 - radial**2 - polar**2)
        turning = polar**2 * radial - sound * (2 * radial + polar / np.tan(angle))
        return polar, turning / (sound - polar**2)

    def on_the_cone(_: float, velocity: Floats) -> float:
        return velocity[1]

    on_the_cone.terminal = True

    def surface(shock: float) -> tuple[float, float]:
        """The angle and the pressure of the cone that has this shock."""
        speed, across = (1 + 5 / mach**2) ** -0.5, (mach * np.sin(shock)) ** 2
        behind = speed * np.array([np.cos(shock), -np.sin(shock) * (across + 5) / (6 * across)])
        path = integrate.solve_ivp(
            slope, (shock, 0.01), behind, events=on_the_cone, rtol=1e-9, atol=1e-11
        )
        cooling = (1 - path.y[0, -1] ** 2) / (1 - behind @ behind)
        return np.degrees(path.t[-1]), (7 * across - 1) / 6 * cooling**3.5

    weakest = np.arcsin(1 / mach) + 0.01
    return surface(optimize.brentq(lambda shock: surface(shock)[0] - degrees, weakest, 1.0))[1]


CONE_SLOPE = np.tan(np.radians(15))


def cone_tables(cells: int) -> dict[str, object]:
    """A cone of 15° at Mach 2 ± 0.2."""
    mesh, slope = square(cells, "quads", jitter=0), CONE_SLOPE
    x = 1.2 * mesh.points[:, 0] - 0.2
    floor = slope * np.maximum(x, 0)
    points = np.stack([x, floor + (0.1 + 0.6 * (x + 0.2)) * mesh.points[:, 1]], axis=1)
    groups = {"cone": mesh.groups["bottom"], "right": mesh.groups["right"]}
    write_su2(mesh.with_(points=points, groups=groups))
    return ROUND | {
        "initial": {"density": 1.4, "velocity": ["2 + 0.2 * xi", 0], "pressure": 1},
        "boundary": {"cone": "wall", "right": "extrapolate", "default": "dirichlet"},
        "time": {"steady": 1e-5},
        "output": {"forces": ["cone"], "probes": {"skin": [0.8, 0.8 * slope]}},
    }


def cone(cells: int, settings: Settings = SECOND_ORDER) -> tuple[float, float, float]:
    """The errors of the pressure's mean and deviation, and of the mean drag."""
    result = solve(cone_tables(cells), settings)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    exact = np.array([cone_pressure(2 + 0.2 * xi, 15) for xi in nodes])
    mean = exact @ weights / 2
    deviation = np.sqrt((exact - mean) ** 2 @ weights / 2)
    return (
        result["probes/skin/pressure/mean"] / mean - 1,
        np.sqrt(result["probes/skin/pressure/variance"]) / deviation - 1,
        result["forces/cone/mean"][0] / (mean * np.pi * CONE_SLOPE**2) - 1,
    )


#: Takes the tolerance off the example's throat.
EXACT_ROCKET = {"deformation": None, "random.bore": None, "method.nodes": 8}


def rocket_flow(result: hpcipm.Result) -> tuple[float, float]:
    """The mean and the deviation of the example's mass flow, against a choked throat."""
    gamma, x = 1.22, result["mesh/points"][:, 0]
    flux = np.sqrt(gamma / (360 * 3200) * (2 / (gamma + 1)) ** ((gamma + 1) / (gamma - 1)))
    nodes, weights = np.polynomial.legendre.leggauss(3)
    exact = (2e6 + 0.2e6 * nodes) * flux * np.pi * 0.02**2
    # In the straight cone the cells stand in columns, and a slice's momentum is flow times length.
    corners = x[result["mesh/cells"]]
    cone = corners.min(axis=1) > 0.02
    flows = [
        result.sample("momentum", p0=2e6 + 0.2e6 * xi)[cone, 0] @ result.volumes[cone]
        for xi in nodes
    ] / np.ptp(corners[cone])
    means = [np.average(values, weights=weights) for values in (flows, exact)]
    ours, theirs = (np.sqrt(np.cov(values, aweights=weights, ddof=0)) for values in (flows, exact))
    return means[0] / means[1] - 1, ours / theirs - 1


def blast(cells: int) -> list[list[float]]:
    """The pressure's mean and variance in 3D and on the axisymmetric mesh of the same spacing.

    Both are measured against an axisymmetric run that is four times as fine.
    """

    def run(tables: Settings, radius: str, mesh: Settings) -> hpcipm.Result:
        pressure = f"0.1 + (1 + 0.6 * xi) * exp(-({radius})^2 / 0.04)"
        state = {"initial.density": 1, "initial.pressure": pressure, "time.end": 0.35}
        return solve(tables, SECOND_ORDER | state | {"mesh": mesh, "boundary.default": "symmetry"})

    fine, coarse = (
        run(ROUND, "x^2 + y^2", {"rectangle": [[0, 1]] * 2, "cells": [n] * 2})
        for n in (4 * cells, cells)
    )
    solid = run(SPACE, "x^2 + y^2 + z^2", {"box": [[0, 1]] * 3, "cells": [cells] * 3})
    grid, errors = [(np.arange(4 * cells) + 0.5) / (4 * cells)] * 2, []
    for result in (solid, coarse):
        x, radius = result.centroids[:, 0], np.linalg.norm(result.centroids[:, 1:], axis=1)
        places = np.stack([np.minimum(radius, grid[0][-1]), x], axis=1)
        fields = (f["pressure"].reshape(4 * cells, -1) for f in (fine.mean, fine.variance))
        expected = (interpolate.interpn(grid, field, places) for field in fields)
        errors.append(l1_errors(result, "pressure", *expected))
    return errors


def sod(
    cells: int, kind: str, turn: Floats = ASKEW, settings: Settings = SECOND_ORDER
) -> list[float]:
    """The density's mean and variance in a tube that points along the first row of `turn`."""
    if kind == "intervals":
        result = solve(TUBE, settings | {"mesh.cells": cells, "time.end": 0.15})
        along = result.centroids[:, 0]
    else:
        mesh = cube((cells, 2, 2), kind, size=(1, 2 / cells, 2 / cells))
        cubes.write_su2(mesh.with_(points=mesh.points @ turn))
        left = "{} * x + {} * y + {} * z < 0.5 + 0.1 * xi".format(*turn[0])
        result = solve(SPACE, settings | {"constants.left": left, "time.end": 0.15})
        along = result.centroids @ turn[0]
    line = solve(TUBE, {"mesh.cells": 400, "time.end": 0.15}, output="line.h5")
    exact = (np.interp(along, line.centroids[:, 0], f["density"]) for f in exact_statistics(line))
    return l1_errors(result, "density", *exact)


def density_wave(mesh_file: str) -> tuple[float, ...]:
    """Cells, and the errors of the mean and the variance once the wave has moved half a period."""
    wave = "sin(2 * pi * (x + y))"
    tables = SPACE | {
        "mesh": {"file": mesh_file},
        "initial": {
            "density": f"1 + (0.2 + 0.1 * xi) * {wave}",
            "velocity": [1, 0.6, 0.3],
            "pressure": 0.2,
        },
        "boundary": PERIODIC,
        "time": {"end": 0.5 / 1.6},
    }
    # The density is linear in xi, so two nodes leave only the mesh's error.
    result = solve(tables, SECOND_ORDER | {"method": {"name": "collocation", "nodes": 2}})
    shape = -np.sin(2 * np.pi * result.centroids[:, :2].sum(axis=1))
    return len(shape), *l1_errors(result, "density", 1 + 0.2 * shape, 0.01 / 3 * shape**2)


def disturbance_of_uniform_flow(kind: str, settings: Settings) -> float:
    """The largest change of any moment after 30 steps on a warped mesh."""
    cubes.write_su2(cube(4, kind, jitter=0.3))
    state = {"density": "1 + 0.2 * xi", "velocity": [0.5, "-0.3 * xi", 0.2], "pressure": 1}
    tables = SPACE | {"initial": state, "boundary": PERIODIC}
    first, last = (
        solve(tables, settings | {"time": {"end": end, "step": 1e-3}}).moments for end in (0, 0.03)
    )
    return abs(last - first).max()


def drift(tables: Settings, settings: Settings) -> float:
    """The largest change of the mean mass and energy in a closed domain."""
    first, last = (solve(tables, settings | {"time.end": end}) for end in (0, 0.5))
    before, after = (result.volumes @ result.moments[:, 0, [0, -1]] for result in (first, last))
    return abs(after / before - 1).max()
