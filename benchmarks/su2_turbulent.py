"""SU2 beside hpcipm on the RAE 2822 in turbulent flow: python -m benchmarks.su2_turbulent MESH.

The mesh is mesh_RAE2822_turb.su2 of SU2's test cases. SU2's seconds end with the iteration from
which its lift and drag stay within `ACCURACY` of their last values. Ours are those of a whole run
with the default settings, which goes further than that at every node.
"""

import argparse
from pathlib import Path

import numpy as np
import tomli_w

from benchmarks import processes, su2
from benchmarks.common import COLLOCATION, SCRATCH, print_table
from benchmarks.problems import viscous

MACH, NODES, ACCURACY = 0.729, 16, 0.005
METHODS = {"collocation": COLLOCATION, "IPM": {}, "Galerkin": {"method.name": "galerkin"}}
FLOW = {
    "SOLVER": "RANS",
    "KIND_TURB_MODEL": "SA",
    "MACH_NUMBER": MACH,
    "AOA": 2.31,
    "FREESTREAM_TEMPERATURE": 288.15,
    "REYNOLDS_NUMBER": 6.5e6,
    "REF_AREA": 1,
    "MARKER_HEATFLUX": "(AIRFOIL, 0)",
    "MARKER_MONITORING": "(AIRFOIL)",
    "MARKER_FAR": "(FARFIELD)",
    "CONV_NUM_METHOD_TURB": "SCALAR_UPWIND",
    "MUSCL_TURB": "NO",
    "ITER": 5000,
}
#: The fastest of those that were tried.
ITERATION = {
    "CONV_NUM_METHOD_FLOW": "JST",
    "MUSCL_FLOW": "NO",
    "CFL_NUMBER": 300,
    "LINEAR_SOLVER_PREC": "ILU",
    "MGLEVEL": 0,
}


def their_row(mesh: Path, iteration: dict[str, object]) -> tuple[float, ...]:
    history, _ = su2.history(mesh, su2.SCHEME | su2.ITERATION | FLOW | iteration)
    forces = np.array([history["CL"], history["CD"]])
    steps = np.flatnonzero((abs(forces / forces[:, -1:] - 1) > ACCURACY).any(axis=0))[-1] + 2
    return steps, history["Time(sec)"][-1] * steps, *forces[:, -1]


def our_row(mesh: Path, method: dict[str, str]) -> tuple[float, ...]:
    (case := SCRATCH / "rae.toml").write_text(tomli_w.dumps(viscous.rae(str(mesh.absolute()))))
    result = processes.run({"method.nodes": NODES, **method}, case).result
    machs = result["quadrature/nodes/flight"]
    forces = (
        np.interp(MACH, machs, result[f"numbers/{n}/nodes"].ravel()) for n in ("lift", "drag")
    )
    return result.step, result.loop_seconds, *forces


def report(mesh: Path, repeats: int) -> None:
    rounds = np.array(
        [
            [their_row(mesh, ITERATION), *(our_row(mesh, method) for method in METHODS.values())]
            for _ in range(repeats)
        ]
    )
    costs = np.median(rounds[..., 1] / NODES / rounds[:, :1, 1], axis=0)
    print_table(
        ["Code", "Iterations", "Seconds", "Lift", "Drag", "A sample over SU2's run"],
        (
            [name, f"{steps:.0f}", f"{seconds:.1f}", f"{lift:.4f}", f"{drag:.5f}", f"{cost:.3f}"]
            for name, (steps, seconds, lift, drag), cost in zip(
                ["SU2", *METHODS], np.median(rounds, axis=0), [1, *costs[1:]], strict=True
            )
        ),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh", type=Path)
    parser.add_argument("--repeats", type=int, default=1)
    options = parser.parse_args()
    if su2.is_installed():
        report(options.mesh, options.repeats)
    else:
        print(su2.ABSENT)
