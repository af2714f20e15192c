"""Prints the manual's figures on uncertain shapes: python -m benchmarks.shapes [STUDY...]."""

import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks import processes
from benchmarks.common import (
    COLLOCATION,
    EXAMPLES,
    NOZZLE,
    ROOT,
    SCRATCH,
    Settings,
    print_table,
    solved,
)
from benchmarks.problems import shapes

METHODS = "ipm", "galerkin", "collocation"
AIRFOIL = EXAMPLES / "airfoil.toml"
_REPEATS = 3


def theory() -> None:
    exact, rows = shapes.ramp_pressures(), []
    for method in METHODS:
        ramp = solved(EXAMPLES / "wedge.toml", shapes.RAMP | {"method.name": method})[
            "numbers/load"
        ]
        flow = solved(EXAMPLES / "rocket.toml", shapes.THROAT | {"method.name": method})
        spread = flow["numbers/flow/variance"] ** 0.5 / flow["numbers/flow/mean"]
        errors = ramp["mean"] / exact.mean(), (ramp["variance"] / exact.var()) ** 0.5
        rows.append([method, *(f"{e - 1:+.2%}" for e in (*errors, spread / (0.02 / 3**0.5)))])
    print_table(["Method", "Ramp: mean", "Standard deviation", "Throat: spread"], rows)


def _by_gmsh(thickness: float) -> str:
    script, text = SCRATCH / f"naca{thickness:.17f}.geo", (ROOT / "meshes/airfoil.geo").read_text()
    script.write_text(text.replace("y = 0.6 *", f"y = {5 * thickness} *"))
    subprocess.run(["gmsh", "-2", script], check=True, capture_output=True, timeout=600)
    return str(script.with_suffix(".msh"))


def _o_grid(thickness: float) -> str:
    return shapes.naca_mesh(thickness, 160, str(SCRATCH / f"naca{thickness:.17f}.su2"))


def thickness() -> None:
    for mesh, mach in ((_o_grid, 0.75), (_o_grid, 0.8), (_by_gmsh, 0.8)):
        print(f"\nMach {mach}, meshes {mesh.__name__}")
        _against_own_meshes(mesh, {"constants.speed": f"{mach} * sqrt(1.4 * p_inf / rho_inf)"})


def _against_own_meshes(mesh: Callable[[float], str], flow: dict[str, str]) -> None:
    settings = shapes.THICKNESS | flow | {"mesh.file": mesh(0.12), "method.degree": 5}
    results = {m: solved(AIRFOIL, settings | {"method.name": m}) for m in METHODS}
    nodes, weights = (results["ipm"][f"quadrature/{key}"] for key in ("nodes/thickness", "weights"))
    forces = []
    for value in nodes:
        own = flow | {"mesh.file": mesh(value), "random": {}, "constants.angle": 1.25}
        forces.append([solved(AIRFOIL, own)[f"numbers/{n}/mean"] for n in ("lift", "drag")])
    means = weights @ forces
    rows = {"own meshes": zip(means, weights @ (forces - means) ** 2, strict=True)}
    for method, result in results.items():
        numbers = (result[f"numbers/{name}"] for name in ("lift", "drag"))
        rows[method] = [(number["mean"], number["variance"]) for number in numbers]
    print_table(
        ["Run", "Lift", "Drag"],
        ([key, *(f"{m:.5g} ± {v**0.5:.3g}" for m, v in row)] for key, row in rows.items()),
    )


def cost() -> None:
    """Whole processes. The deformations are small, so that the steps are about as many."""
    wavy = {"deformation.everywhere": [0, "0.01 * shock * y * sin(x)"]}
    thick = {"deformation.airfoil": [0, "0.02 * y * (angle - 1.25)"]}
    turbulent = {"deformation.airfoil": [0, "0.02 * y * (angle - 2)"], "output.quantiles": []}
    cases = {
        "Nozzle, IPM": (NOZZLE, {}, wavy),
        "Nozzle, collocation": (NOZZLE, COLLOCATION, wavy),
        "Nozzle, collocation, second order": (NOZZLE, COLLOCATION | {"scheme.order": 2}, wavy),
        "Airfoil, IPM": (AIRFOIL, {}, thick),
        "Turbulent airfoil": (
            EXAMPLES / "turbulent-airfoil.toml",
            {"output.quantiles": []},
            turbulent,
        ),
        "Wing": (
            EXAMPLES / "wing.toml",
            {},
            {"deformation.wing": [0, 0, "z * (flight_mach - 0.83)"]},
        ),
    }

    def row(name: str, source: Path, common: Settings, moved: Settings) -> list[str]:
        for own in ({}, moved):  # to compile
            processes.cost({**common, **own, "time.max_steps": 0}, source)
        pairs = [
            [processes.cost({**common, **own}, source) for own in ({}, moved)]
            for _ in range(_REPEATS)
        ]
        ratios = np.median([np.divide(deformed, fixed) for fixed, deformed in pairs], axis=0)
        return [name, f"{pairs[-1][0][0]:.1f}", *(f"{ratio:.2f}" for ratio in ratios)]

    rows = (row(name, *case) for name, case in cases.items())
    print_table(["Case", "Seconds when fixed", "Time", "Memory"], rows)


if __name__ == "__main__":
    for study in (theory, thickness, cost):
        if study.__name__ in (sys.argv[1:] or [study.__name__]):
            study()
