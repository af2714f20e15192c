"""Flows in 3D and around an axis for docs/validation.md, and large meshes for docs/meshes.md.

Name some of the studies as arguments to run only those. It needs Gmsh.
"""

import itertools
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import hpcipm
from benchmarks import processes
from benchmarks.common import EXAMPLES, ROOT, SCRATCH, print_table
from benchmarks.problems import cubes, flows, squares
from hpcipm.mesh import structured_mesh

METHODS = ("ipm", "galerkin", "collocation")
PERIODIC_CUBE = """
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1};
Periodic Surface{2} = {1} Translate{1, 0, 0};
Periodic Surface{4} = {3} Translate{0, 1, 0};
Periodic Surface{6} = {5} Translate{0, 0, 1};
Physical Volume("gas") = {1};
""" + "".join(f'Physical Surface("{name}") = {{{k}}};\n' for k, name in enumerate(cubes.SIDES, 1))
REPORT_PEAK = """
import sys
from hpcipm.cli import main
status = main(sys.argv[1:])
sys.stderr.write(next(line for line in open("/proc/self/status") if "VmHWM" in line))
sys.exit(status)
"""


def percent(*errors: float) -> list[str]:
    return [f"{error:.2%}" for error in errors]


def cone() -> None:
    rows = (
        [method, order, f"{n * n:,}", *percent(*flows.cone(n, settings))]
        for method, order, n in [
            *itertools.product(METHODS, [2], [48]),
            ("ipm", 1, 96),
        ]
        for settings in [{"method.name": method, "scheme.order": order}]
    )
    print_table(["Method", "Order", "Cells", "Mean", "Deviation", "Mean drag"], rows)


def rocket() -> None:
    errors = flows.rocket_flow(flows.solve(EXAMPLES / "rocket.toml", flows.EXACT_ROCKET))
    print_table(["Mean mass flow", "Its deviation"], [percent(*errors)])


def blast() -> None:
    rows = ([n, *percent(*np.ravel(flows.blast(n)))] for n in (20, 40))
    print_table(["Cells per side", "3D mean", "3D variance", "Round mean", "Round variance"], rows)


def sod() -> None:
    """With 64 nodes, little is left but the mesh's error."""
    many = flows.SECOND_ORDER | {"method": {"name": "collocation", "nodes": 64}}
    runs = [(kind, "IPM, 16 nodes", flows.SECOND_ORDER) for kind in ("intervals", *cubes.KINDS)]
    runs += [(kind, "Collocation, 64 nodes", many) for kind in ("intervals", "mixed")]
    rows = (
        [kind, label, *percent(*np.ravel([flows.sod(n, kind, settings=s) for n in (100, 200)]))]
        for kind, label, s in runs
    )
    print_table(
        ["Cells", "Method", "Mean, 100", "Variance, 100", "Mean, 200", "Variance, 200"], rows
    )


def order() -> None:
    Path("cube.geo").write_text(PERIODIC_CUBE)
    rows, before = [], None
    for size in ("0.1", "0.05", "0.035"):
        gmsh = ["gmsh", "-3", "cube.geo", "-clmin", size, "-clmax", size]
        subprocess.run(gmsh, check=True, capture_output=True)
        cells, *errors = now = np.array(flows.density_wave("cube.msh"))
        rates = [] if before is None else -3 * np.log(now / before)[1:] / np.log(cells / before[0])
        shown = [f"{rate:.2f}" for rate in rates] or ["", ""]
        rows.append([f"{cells:,.0f}", *(f"{error:.2e}" for error in errors), *shown])
        before = now
    print_table(["Tetrahedra", "Mean", "Variance", "Order of mean", "Order of variance"], rows)


def round_off() -> None:
    rows = []
    for method, scheme_order in itertools.product(("ipm", "collocation"), (1, 2)):
        settings = {"method.name": method, "scheme.order": scheme_order}
        changes = [flows.disturbance_of_uniform_flow(k, settings) for k in ("hexahedra", "mixed")]
        squares.write_su2(squares.square(12, "mixed"))
        changes += [flows.drift(tables, settings) for tables in (flows.SPACE, flows.ROUND)]
        rows.append([method, scheme_order, *(f"{change:.0e}" for change in changes)])
    heading = ["Uniform, hexahedra", "Uniform, mixed", "Drift, 3D", "Drift, round"]
    print_table(["Method", "Order", *heading], rows)


def write_simplices(counts: list[int], name: str = "large.msh") -> None:
    """A square or a cube of triangles or tetrahedra, as a text file in Gmsh's format 4.1."""
    import meshio

    mesh = structured_mesh([(0, 1)] * len(counts), counts)
    if len(counts) == 2:
        kind, pieces = "triangle", [(0, 1, 2), (0, 2, 3)]
    else:
        kind, pieces = "tetra", [(0, a, b, 6) for a, b in itertools.pairwise((1, 2, 3, 7, 4, 5, 1))]
    cells = mesh.cells[:, pieces].reshape(-1, len(counts) + 1)
    meshio.gmsh.write(name, meshio.Mesh(mesh.points, [(kind, cells)]), "4.1", binary=False)


def busy_case(dimension: int, scheme_order: int, mesh: str = "large.msh") -> str:
    """Ten steps that change every cell."""
    wave = "(1 + 0.2 * xi) * (1 + 0.2 * sin(6 * x + 4 * y))"
    settings = {
        "mesh.file": mesh,
        "constants": {},
        "initial": {"density": wave, "velocity": [0.1] * dimension, "pressure": wave},
        "method": {"degree": 3, "nodes": 8},
        "scheme.order": scheme_order,
        "time": {"end": 1e-4, "step": 1e-5},
    }
    Path("case.toml").write_text(hpcipm.load_case(flows.SPACE, settings).to_toml())
    return "case.toml"


def busy_run(dimension: int, scheme_order: int, mesh: str) -> tuple[float, int, float]:
    """Seconds to the first step, peak bytes, and seconds for a step."""
    words = [
        sys.executable,
        "-m",
        "hpcipm",
        busy_case(dimension, scheme_order, mesh),
        "--overwrite",
    ]
    environment, began = os.environ | {"PYTHONPATH": str(ROOT)}, time.perf_counter()
    job = subprocess.Popen(words, stdout=subprocess.PIPE, text=True, env=environment)
    next(line for line in job.stdout or () if "%  step" in line)
    set_up, peak = time.perf_counter() - began, 1024 * os.wait4(job.pid, 0)[2].ru_maxrss
    result = hpcipm.read_result("case.h5")
    return set_up, peak, result.loop_seconds / result.step


def peak_memory(words: list[str], ranks: int) -> list[int]:
    """Of each rank of a command, in bytes."""
    launcher = [*processes.launcher(ranks), sys.executable, "-c", REPORT_PEAK]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run([*launcher, *words], capture_output=True, text=True, env=environment)
    done.check_returncode()
    return [1024 * int(found) for found in re.findall(r"VmHWM:\s*(\d+)", done.stderr)]


def converted() -> None:
    rows, case = [], busy_case(3, 1)
    write_simplices([4, 4, 4])
    peak_memory([case], 1)  # fills the compile cache
    write_simplices([80, 80, 80])
    (conversion,) = peak_memory(["convert", "large.msh"], 1)
    for name in ("large.msh", "large.mesh.h5"):
        peaks = peak_memory([case, "--set", f"mesh.file={name}", "--set", "time.end=2e-5"], 4)
        rows.append([name, f"{max(peaks) / 1e9:.2f}", f"{max(peaks) / np.mean(peaks):.2f}"])
    print(f"3,072,000 tetrahedra on 4 ranks. Converting them takes {conversion / 1e9:.1f} GB.\n")
    print_table(["Mesh", "Largest peak, GB", "Over the average"], rows)


def million() -> None:
    rows = []
    for counts, cells in (([56, 55, 55], 1_016_400), ([713, 713], 1_016_738)):
        dimension = len(counts)
        write_simplices([4] * dimension, "small.msh")
        write_simplices(counts)
        for scheme_order in (1, 2):
            busy_run(dimension, scheme_order, "small.msh")  # fills the compile cache
            set_up, peak, step = busy_run(dimension, scheme_order, "large.msh")
            cost = 1e9 * step / (cells * (dimension + 1) / 2 * 8)
            figures = f"{set_up:.0f}", f"{peak / cells / 1e3:.2f}", f"{cost:.0f}"
            rows.append(["tetrahedra" if dimension == 3 else "triangles", scheme_order, *figures])
    heading = ["To the first step, s", "Peak kB per cell", "ns per face, node and step"]
    print_table(["Cells", "Order", *heading], rows)


STUDIES = {f.__name__: f for f in (cone, rocket, blast, sod, order, round_off, million, converted)}

if __name__ == "__main__":
    (folder := SCRATCH / "geometry").mkdir(exist_ok=True)
    os.chdir(folder)
    for name in sys.argv[1:] or STUDIES:
        print(f"\n## {name}\n")
        STUDIES[name]()
