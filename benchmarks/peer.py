"""Runs a given UQCreator binary and hpcipm on the same nozzle."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import meshio
import numpy as np
import tomli_w

import hpcipm
from benchmarks.common import NOZZLE, SCRATCH, UNGUARDED
from benchmarks.phases import profile
from hpcipm.arrays import Floats
from hpcipm.uncertainty import Filter

PEER_CASE = {
    "general": {"problem": "Euler2D", "testCase": "nozzle", "outputDir": "out"},
    "mesh": {
        "dimension": 2,
        "format": "SU2",
        "SU2MeshFile": "mesh.su2",
        "SU2BC": [["outlet", "dirichlet"], ["walls", "noslip"]],  # its name for a slip wall
        "outputFile": "nozzle",
    },
    "problem": {
        "timestepping": "explicitEuler",
        "distribution": [["Legendre"], [0.5]],
        "CFL": 0.9,
        "tEnd": 4.0,
    },
    "moment_system": {
        "closure": "Euler2D",
        "moments": [["totalDegree"], [5]],
        "quadPoints": [["tensorizedGrid"], [16]],
        "filter": "Erfc",
        "filterOrder": 7.0,
        "filterStrength": 0.9,
        "regularizationStrength": 1e-7,
        "epsilon": 1e-7,
    },
}


class Race(NamedTuple):
    peer_seconds: float
    own_seconds: float
    steps: int
    disagreement: float  # of the mean density, in relative L1


def race(binary: Path, mesh: Path) -> Race:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copy(mesh, folder / "mesh.su2")
        # Its parser refuses a leading zero in an exponent.
        (folder / "case.toml").write_text(tomli_w.dumps(PEER_CASE).replace("e-0", "e-"))
        words = ["env", "OMP_NUM_THREADS=1", binary.absolute(), "-c", "./case.toml"]
        log = subprocess.run(
            words, cwd=folder, capture_output=True, text=True, check=True, timeout=3600
        ).stdout
        times = [float(time) for time in re.findall(r"(?m)^(\d\.\d{8}) ", log)]
        theirs = _mean_density(next(folder.glob("out/nozzle*.vtk")))

    settings = UNGUARDED | {
        "mesh.file": str(mesh.absolute()),
        "initial.pressure": "where(x < shock, 1.0, 0.125)",
    }
    settings |= {
        "time.end": times[-1],
        "time.step": times[-1] / len(times),
    }  # it overshoots its end
    factor = Filter._log_factor
    with mock.patch.object(
        Filter, "_log_factor", lambda f, share, mu: factor(f, share * 5 / 6, mu)
    ):
        seconds = [
            profile(NOZZLE, settings).summary.loop_seconds for _ in range(5)
        ]  # with its i/(N + 1)
    ours = hpcipm.read_result(SCRATCH / "profile.h5")
    difference = abs(ours.mean["density"] - theirs)
    disagreement = ours.volumes @ difference / (ours.volumes @ ours.mean["density"])
    return Race(
        float(re.findall(r"Runtime: ([\d.]+)s", log)[0]),
        float(np.median(seconds)),
        ours.step,
        disagreement,
    )


def _mean_density(path: Path) -> Floats:
    return meshio.read(path).cell_data["E(%CF%81)"][0].ravel()  # E(ρ)
