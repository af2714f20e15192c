"""A manufactured solution: a smooth flow, with the sources that make it a steady viscous one."""

from typing import Any

import numpy as np
import sympy

import hpcipm
from benchmarks.problems import cubes, squares

GAMMA, PRANDTL, VISCOSITY = 1.4, 0.72, 0.05


def _triangles(n: int, name: str) -> str:
    return squares.write_su2(squares.square(n), name)


def _stretched_quads(n: int, name: str) -> str:
    """Up to 30 times as long as high, skewed and bent."""
    mesh = squares.square(n, "quads", jitter=0)
    x, y = mesh.points[:, 0], np.expm1(2 * mesh.points[:, 1]) / np.expm1(2)
    return squares.write_su2(mesh.with_(points=np.c_[x + 0.03 * y, 0.1 * y + 0.02 * x**2]), name)


def _rings(n: int, name: str) -> str:
    mesh = squares.square(n, "mixed")
    return squares.write_su2(mesh.with_(points=mesh.points + np.array([0, 0.5])), name)


def _tetrahedra(n: int, name: str) -> str:
    return cubes.write_su2(cubes.cube(n, "tetrahedra", size=(0.5, 0.5, 0.5)), name)


#: What makes each mesh, its dimension, and the cells along a side from which the order shows.
MESHES = {
    "triangles": (_triangles, 2, 32),
    "stretched quads": (_stretched_quads, 2, 32),
    "rings": (_rings, 2, 32),
    "tetrahedra": (_tetrahedra, 3, 7),
}


def _flow(dimension: int) -> tuple[Any, list[Any], Any]:
    x, y, z = (*sympy.symbols("x y z")[:dimension], 0, 0)[:3]
    velocity = [
        0.5 + 0.1 * sympy.sin(2 * x + 3 * y + z),
        0.3 + 0.1 * sympy.cos(3 * x - y + 2 * z),
        0.2 + 0.1 * sympy.sin(x + 2 * y - 2 * z),
    ]
    density, pressure = 1 + 0.1 * sympy.sin(3 * x + y - z), 1 + 0.1 * sympy.cos(2 * x - 2 * y + z)
    return density, velocity[:dimension], pressure


def tables(dimension: int, revolved: bool = False) -> dict[str, Any]:
    """All but the mesh. The sources are the divergence of the fluxes, as any textbook has them."""
    (density, velocity, pressure), axes = _flow(dimension), sympy.symbols("x y z")[:dimension]
    weight, q = axes[1] if revolved else 1, sympy.Matrix(velocity)

    def divergence(vector: Any) -> Any:
        return (
            sum(sympy.diff(weight * v, axis) for v, axis in zip(vector, axes, strict=True)) / weight
        )

    squeeze = pressure + 2 / 3 * VISCOSITY * divergence(q)
    stress = VISCOSITY * (q.jacobian(axes) + q.jacobian(axes).T) - squeeze * sympy.eye(dimension)
    enthalpy = sympy.Matrix([GAMMA / (GAMMA - 1) * pressure / density])
    heat = -VISCOSITY / PRANDTL * enthalpy.jacobian(axes).T
    energy = pressure / (GAMMA - 1) + density * q.dot(q) / 2
    momentum = [divergence(density * q[k] * q - stress[:, k]) for k in range(dimension)]
    if revolved:
        momentum[1] += (2 * VISCOSITY * q[1] / weight - squeeze) / weight
    sources = divergence(density * q), *momentum, divergence(energy * q - stress * q + heat)
    shared, (mass, *forces, heating) = sympy.cse(sources, sympy.numbered_symbols("part"))
    return {
        "equations": {"name": "navier-stokes", "viscosity": VISCOSITY, "axisymmetric": revolved},
        "constants": {str(name): str(part) for name, part in shared},
        "initial": {"density": str(density), "velocity": [*map(str, q)], "pressure": str(pressure)},
        "boundary": {"default": "dirichlet"},
        "source": {"mass": str(mass), "momentum": [*map(str, forces)], "energy": str(heating)},
        "time": {"steady": 1e-6},
    }


def errors(result: hpcipm.Result) -> np.ndarray:
    """In L1: of the density, the velocity and the pressure."""
    dimension, found = result.centroids.shape[1], []
    for name, exact in zip(("density", "velocity", "pressure"), _flow(dimension), strict=True):
        values = sympy.lambdify(sympy.symbols("x y z")[:dimension], exact)(*result.centroids.T)
        gaps = abs(result.mean[name].T - values).reshape(-1, len(result.volumes)).sum(axis=0)
        found.append(np.average(gaps, weights=result.volumes))
    return np.array(found)
