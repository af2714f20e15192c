"""SU2 on a transonic airfoil, beside the `airfoil` example on the same mesh.

Both stop once their own measure of the residual is five orders below its peak. The seconds that
are compared are those of the iterations alone: neither has its start, its reading of the mesh or
its writing of results.
"""

import argparse
import csv
import os
import shutil
import subprocess
import time
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import processes
from benchmarks.common import COLLOCATION, EXAMPLES, ROOT, SCRATCH, Settings, print_table
from benchmarks.problems.squares import Square, su2_text
from hpcipm.mesh import read_mesh

ABSENT = "SU2 is left out, since SU2_CFD is not on the PATH."
FOLDER = SCRATCH / "su2"
NODES, ANGLE, ORDERS = 16, 1.25, 5
METHODS = {"IPM": {}, "collocation": COLLOCATION}

#: The example's flow at its mean angle. The coefficients are for a chord of 1.
FLOW = {
    "SOLVER": "EULER",
    "MACH_NUMBER": 0.8,
    "AOA": ANGLE,
    "FREESTREAM_PRESSURE": 101325,
    "FREESTREAM_TEMPERATURE": 288.15,
    "REF_AREA": 1,
    "MARKER_EULER": "(airfoil)",
    "MARKER_MONITORING": "(airfoil)",
    "MARKER_FAR": "(farfield)",
}
#: An upwind scheme of second order, as ours is.
SCHEME = {
    "CONV_NUM_METHOD_FLOW": "ROE",
    "MUSCL_FLOW": "YES",
    "NUM_METHOD_GRAD": "WEIGHTED_LEAST_SQUARES",
    "SLOPE_LIMITER_FLOW": "VENKATAKRISHNAN_WANG",
    "VENKAT_LIMITER_COEFF": 0.05,
}
#: As fast as any that were tried, on two meshes. With less damping the cycle oscillates.
ITERATION = {
    "TIME_DISCRE_FLOW": "EULER_IMPLICIT",
    "CFL_NUMBER": 10_000,
    "LINEAR_SOLVER": "FGMRES",
    "LINEAR_SOLVER_PREC": "LU_SGS",
    "LINEAR_SOLVER_ERROR": 0.1,
    "LINEAR_SOLVER_ITER": 10,
    "MGLEVEL": 3,
    "MGCYCLE": "W_CYCLE",
    "MG_PRE_SMOOTH": "(1, 1, 1, 1)",
    "MG_DAMP_RESTRICTION": 0.85,
    "MG_DAMP_PROLONGATION": 0.85,
}
STOP_AND_OUTPUT = {
    "ITER": 1000,
    "CONV_FIELD": "REL_RMS_DENSITY",
    "CONV_RESIDUAL_MINVAL": -ORDERS,
    "HISTORY_OUTPUT": "(ITER, WALL_TIME, REL_RMS_RES, AERO_COEFF)",
    "OUTPUT_FILES": "(RESTART)",
    "OUTPUT_WRT_FREQ": 1000,
}


class Run(NamedTuple):
    iterations: float
    seconds: float  # of the iterations
    process_seconds: float
    lift: float  # at ANGLE
    drag: float


def is_installed() -> bool:
    return bool(shutil.which("SU2_CFD"))


def own_mesh() -> Path:
    """The example's mesh in SU2's format."""
    mesh, path = read_mesh(ROOT / "meshes/airfoil.msh"), SCRATCH / "airfoil.su2"
    cells = [list(dict.fromkeys(cell)) for cell in mesh.cells.tolist()]  # without the padding
    groups = {name: mesh.side_points[sides].tolist() for name, sides in mesh.boundaries.items()}
    path.write_text(su2_text(Square(mesh.points, cells, groups)))
    return path


def history(mesh: Path, settings: Mapping[str, object]) -> tuple[dict[str, np.ndarray], float]:
    """The columns of a converged run's history, and the seconds of its process."""
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir()
    shutil.copy(mesh, FOLDER / "mesh.su2")  # SU2 would split a path at its spaces
    options = {"MESH_FILENAME": "mesh.su2", **STOP_AND_OUTPUT, **settings}
    (FOLDER / "run.cfg").write_text("".join(f"{key}= {value}\n" for key, value in options.items()))
    began, environment = time.perf_counter(), os.environ | {"OMP_NUM_THREADS": "1"}
    with (FOLDER / "log").open("w") as log:
        words = ["SU2_CFD", "run.cfg"]
        job = subprocess.run(
            words, cwd=FOLDER, env=environment, stdout=log, stderr=log, timeout=3600
        )
    seconds = time.perf_counter() - began
    if job.returncode:
        raise SystemExit(f"SU2 has failed. See {FOLDER / 'log'}.")
    names, *rows = csv.reader((FOLDER / "history.csv").read_text().splitlines())
    # Two columns are named "Time(sec)". The later one is the mean of the iterations so far.
    columns = {name.strip(' "'): x for name, x in zip(names, np.array(rows, float).T, strict=True)}
    if not columns["relrms[Rho]"][-1] <= -ORDERS:
        raise SystemExit(f"SU2 has not converged. See {FOLDER / 'log'}.")
    return columns, seconds


def their_run(mesh: Path, iteration: Mapping[str, object] = ITERATION) -> Run:
    """`mesh` has the boundaries airfoil and farfield."""
    columns, seconds = history(mesh, {**FLOW, **SCHEME, **iteration})
    count, last = len(columns["CL"]), {name: column[-1] for name, column in columns.items()}
    return Run(count, last["Time(sec)"] * count, seconds, last["CL"], last["CD"])


def our_run(mesh: Path, method: Settings) -> Run:
    sizes = {"mesh.file": str(mesh.absolute()), "method.nodes": NODES, "time.steady": 10.0**-ORDERS}
    result, _, seconds = processes.run({**sizes, **method}, EXAMPLES / "airfoil.toml")
    angles = result["quadrature/nodes/angle"]
    lift, drag = (
        np.polynomial.Legendre.fit(angles, result[f"numbers/{name}/nodes"].ravel(), NODES - 1)(
            ANGLE
        )
        for name in ("lift", "drag")
    )
    return Run(result.step, result.loop_seconds, seconds, lift, drag)


def sample_cost(ours: Run, theirs: Run) -> float:
    """Of one of our nodes, over SU2's run."""
    return ours.seconds / NODES / theirs.seconds


def report(mesh: Path, repeats: int) -> None:
    """Medians over rounds, in each of which the codes take turns."""
    rounds = [
        [their_run(mesh), *(our_run(mesh, method) for method in METHODS.values())]
        for _ in range(repeats)
    ]
    names = ["SU2", *(f"hpcipm by {name}, {NODES} nodes" for name in METHODS)]
    rows = []
    for k, name in enumerate(names):
        steps, *seconds, lift, drag = np.median([runs[k] for runs in rounds], axis=0)
        costs = [sample_cost(runs[k], runs[0]) for runs in rounds]
        cost = f"{np.median(costs):.3f} ({min(costs):.3f} to {max(costs):.3f})" if k else ""
        rows.append(
            [
                name,
                f"{steps:.0f}",
                *(f"{s:.2f}" for s in seconds),
                f"{lift:.4f}",
                f"{drag:.4f}",
                cost,
            ]
        )
    times = "Seconds of the iterations", "Of the whole process"
    print_table(["Code", "Iterations", *times, "Lift", "Drag", "A sample over SU2's run"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh", nargs="?", type=Path, help="an .su2 file, by default the example's")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    if is_installed():
        report(options.mesh or own_mesh(), options.repeats)
    else:
        print(ABSENT)
