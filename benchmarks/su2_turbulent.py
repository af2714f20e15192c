"""SU2 beside hpcipm on the RAE 2822 in turbulent flow: python -m benchmarks.su2_turbulent MESH.

The mesh is mesh_RAE2822_turb.su2 of SU2's test cases. Each code is timed up to the iteration from
which its lift and drag stay within `ACCURACY` of their last values, which we need at every node.
"""

import argparse
import functools
from pathlib import Path

import numpy as np
import tomli_w

import hpcipm
from benchmarks import su2
from benchmarks.common import SCRATCH, print_table
from benchmarks.problems import viscous

MACH, NODES, ACCURACY = 0.729, 16, 0.005
METHODS = "collocation", "ipm"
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


def _iterations(forces: np.ndarray) -> int:
    """`forces` has a row for each iteration."""
    errors = abs(forces / forces[-1] - 1).reshape(len(forces), -1)
    return int(np.flatnonzero((errors > ACCURACY).any(axis=1))[-1] + 2)


def their_row(mesh: Path, iteration: dict[str, object]) -> tuple[float, ...]:
    history, _ = su2.history(mesh, su2.SCHEME | su2.ITERATION | FLOW | iteration)
    forces = np.c_[history["CL"], history["CD"]]
    steps = _iterations(forces)
    return steps, history["Time(sec)"][-1] * steps, len(forces), *forces[-1]


@functools.cache
def _our_forces(case: Path, method: str) -> np.ndarray:
    """Steps x forces x nodes, of a run that is stopped and resumed at every step."""
    forces, settings = [], {"method.nodes": NODES, "method.name": method}
    while True:
        tables = hpcipm.load_case(case, settings | {"time.max_steps": len(forces) + 1})
        result = hpcipm.run(tables, resume=bool(forces), overwrite=not forces)
        forces.append([result[f"numbers/{name}/nodes"] for name in ("lift", "drag")])
        if result.status == "finished":
            return np.array(forces)


def our_row(mesh: Path, method: str) -> tuple[float, ...]:
    (case := SCRATCH / "rae.toml").write_text(tomli_w.dumps(viscous.rae(str(mesh.absolute()))))
    forces = _our_forces(case, method)
    settings = {"method.nodes": NODES, "method.name": method, "time.max_steps": _iterations(forces)}
    result = hpcipm.run(hpcipm.load_case(case, settings), overwrite=True)
    nominal = (np.interp(MACH, result["quadrature/nodes/flight"], each) for each in forces[-1])
    return result.step, result.loop_seconds, len(forces), *nominal


def report(mesh: Path, repeats: int) -> None:
    rounds = np.array(
        [
            [their_row(mesh, ITERATION), *(our_row(mesh, method) for method in METHODS)]
            for _ in range(repeats)
        ]
    )
    costs = np.median(rounds[..., 1] / NODES / rounds[:, :1, 1], axis=0)
    print_table(
        ["Code", "Iterations", "Seconds", "To the end", "Lift", "Drag", "A sample over SU2's run"],
        (
            [
                name,
                f"{steps:.0f}",
                f"{seconds:.1f}",
                f"{last:.0f}",
                f"{lift:.4f}",
                f"{drag:.5f}",
                f"{cost:.3f}",
            ]
            for name, (steps, seconds, last, lift, drag), cost in zip(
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
