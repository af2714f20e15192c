"""Prints the figures of viscous flow in docs/validation.md: python -m benchmarks.viscous."""

import contextlib

import numpy as np

from benchmarks.common import COLLOCATION, SCRATCH, print_table, solved
from benchmarks.problems import manufactured, viscous


def orders() -> None:
    rows = []
    for name, (mesh, dimension, n) in manufactured.MESHES.items():
        tables = manufactured.tables(dimension, revolved=name == "rings")
        sizes = (n, 2 * n) if dimension == 3 else (2 * n, 4 * n)
        coarse, fine = (
            manufactured.errors(solved(tables, {"mesh.file": mesh(k, f"{name}{k}.su2")}))
            for k in sizes
        )
        rows.append([name, *(f"{order:.2f}" for order in np.log2(coarse / fine))])
    print_table(["Cells", "Density", "Velocity", "Pressure"], rows)


def known_flows() -> None:
    laminar = solved(viscous.plate(1e5, viscous.plate_mesh(64, 48, 1e-4, 1, 1, "laminar.su2")), {})
    x, friction = viscous.skin_friction(laminar)
    blasius = (friction * np.sqrt(1e5 * abs(x)))[(x > 0.1) & (x < 0.9)]
    mesh = viscous.plate_mesh(96, 96, 1e-6, 2, 1, "turbulent.su2")
    turbulent = solved(viscous.turbulent_plate(mesh), COLLOCATION)
    cylinder = solved(viscous.cylinder(128, "cylinder.su2"), {})
    rows = {
        "Blasius": f"{blasius.min():.4f} to {blasius.max():.4f}",
        "Cylinder": f"{cylinder['numbers/drag/mean']:.3f}",
        "Pipe": f"{solved(viscous.pipe(), {})['numbers/share/mean']:.4f}",
        "Turbulent friction": f"{np.interp(0.97, *viscous.skin_friction(turbulent)):.6f}",
        "Turbulent drag": f"{turbulent['numbers/drag/mean']:.6f}",
    }
    print_table(["Check", "hpcipm"], rows.items())


if __name__ == "__main__":
    with contextlib.chdir(SCRATCH):
        orders()
        known_flows()
