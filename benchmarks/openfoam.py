"""OpenFOAM's forwardStep tutorial, beside the same flow here at an uncertain Mach number."""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from benchmarks import processes
from benchmarks.common import SCRATCH, Settings
from hpcipm.arrays import Floats
from hpcipm.mesh import Mesh, structured_mesh
from hpcipm.mesh.converted import write_converted
from hpcipm.results.xdmf import mesh_arrays

#: Where Debian's packages openfoam and openfoam-examples put them.
HOME = Path("/usr/share/openfoam")
TUTORIAL = Path("/usr/share/doc/openfoam-examples/examples/compressible/rhoCentralFoam/forwardStep")
NODES = 16

#: Woodward and Colella's wind tunnel. The speed of sound of the stream is 1.
CASE = f"""
mesh.file = "step.mesh.h5"
equations.name = "euler"
random.stream = {{ distribution = "uniform", low = 2.9, high = 3.1 }}
initial = {{ density = 1.4, velocity = ["stream", 0.0], pressure = 1.0 }}
boundary = {{ left = "dirichlet", right = "extrapolate", default = "wall" }}
method = {{ degree = 5, nodes = {NODES} }}
scheme.order = 2
time.end = 4.0
"""


class Sample(NamedTuple):
    seconds: float
    steps: int
    centroids: Floats
    density: Floats


def is_installed() -> bool:
    return bool(shutil.which("rhoCentralFoam")) and TUTORIAL.is_dir()


def their_sample() -> Sample:
    """The tutorial as it is, at Mach 3, except that it writes only its last state."""
    with tempfile.TemporaryDirectory() as name:
        folder = shutil.copytree(TUTORIAL, Path(name, "step"))
        controls = folder / "system/controlDict"
        controls.write_text(re.sub(r"writeInterval .*", "writeInterval 4;", controls.read_text()))

        def call(*words: str) -> str:
            environment = os.environ | {"WM_PROJECT_DIR": str(HOME), "PWD": str(folder)}
            return subprocess.check_output(words, cwd=folder, env=environment, text=True)

        call("blockMesh")
        times = re.findall(r"ExecutionTime = ([\d.]+) s", call("rhoCentralFoam"))
        centroids = _centroids(folder / "constant/polyMesh")
        return Sample(float(times[-1]), len(times), centroids, _entries(folder / "4/rho"))


def _entries(path: Path) -> Floats:
    """The numbers of the first long list in one of OpenFOAM's text files."""
    text = path.read_text().partition("\n(\n")[2].partition("\n)\n")[0]
    return np.array(re.sub(r"\d*\(|\)", " ", text).split(), float)


def _centroids(folder: Path) -> Floats:
    """Of a box, the mean of its six faces' middles."""
    points, faces = _entries(folder / "points").reshape(-1, 3), _entries(folder / "faces")
    middles = points[faces.astype(int).reshape(-1, 4), :2].mean(axis=1)
    owners, neighbours = (_entries(folder / name).astype(int) for name in ("owner", "neighbour"))
    sums = np.zeros((owners.max() + 1, 2))
    for cells in (owners, neighbours):
        np.add.at(sums, cells, middles[: len(cells)])
    return sums / 6


def write_case() -> Path:
    """The tutorial's 16,128 squares."""
    grid = structured_mesh([(0, 3), (0, 1)], [240, 80])
    x, y = grid.points[grid.cells].mean(axis=1).T
    outlet = grid.groups["right"]
    ends = {"left": grid.groups["left"], "right": outlet[grid.points[outlet, 1].mean(axis=1) > 0.2]}
    mesh = Mesh(grid.points, grid.cells[(x < 0.6) | (y > 0.2)], ends)
    write_converted(mesh, mesh_arrays(mesh), SCRATCH / "step.mesh.h5")
    (SCRATCH / "step.toml").write_text(CASE)
    return SCRATCH / "step.toml"


def beside(theirs: Sample, settings: Settings) -> tuple[float, ...]:
    """Per sample, how many times as fast. Then the seconds, the steps and the densities' gap.

    That is the relative L1 difference at Mach 3.
    """
    ours = processes.run(settings, write_case()).result
    distances, places = KDTree(theirs.centroids).query(ours.centroids)
    assert distances.max() < 1e-5, "The meshes differ."
    density = ours.sample("density", stream=3.0)
    gap = abs(density - theirs.density[places]).sum() / density.sum()
    ratio = NODES * theirs.seconds / ours.loop_seconds
    return ratio, ours.loop_seconds, ours.step, gap
