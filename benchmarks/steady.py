"""The steady solver on the airfoil: beside explicit steps, and on finer meshes."""

import argparse
import subprocess

import hpcipm
from benchmarks.common import EXAMPLES, ROOT, SCRATCH, Settings, print_table

AIRFOIL = EXAMPLES / "airfoil.toml"


def solved(settings: Settings) -> hpcipm.Result:
    case = hpcipm.load_case(AIRFOIL, {"output": {"forces": ["airfoil"]}, **settings})
    return hpcipm.run(case, output=SCRATCH / "steady.h5", overwrite=True)


def refined(times: int) -> Settings:
    """The airfoil's mesh with every length halved so many times. It needs Gmsh."""
    mesh = SCRATCH / f"airfoil-{times}.msh"
    words = ["gmsh", "-2", "-clscale", str(0.5**times), "-o", mesh, ROOT / "meshes/airfoil.geo"]
    subprocess.run(words, check=True, capture_output=True, timeout=600)
    return {"mesh.file": str(mesh)}


def row(name: str, result: hpcipm.Result) -> list[str]:
    means, deviations = result["forces/airfoil/mean"], result["forces/airfoil/variance"] ** 0.5
    return [
        name,
        f"{len(result.volumes):,}",
        f"{result.step:,}{f' ({result.reason})' * bool(result.reason)}",
        f"{result.loop_seconds:.1f}",
        *(f"{mean:.1f} ± {std:.1f}" for mean, std in zip(means, deviations, strict=True)),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", nargs="+", default=["implicit", "explicit", "1", "2"])
    runs = parser.parse_args().runs
    print_table(
        ["Run", "Cells", "Steps", "Seconds", "Force in x, N/m", "Force in y, N/m"],
        (
            row(f"{4 ** int(run)} times the cells", solved(refined(int(run))))
            if run.isdigit()
            else row(run, solved({"time.solver": run}))
            for run in runs
        ),
    )
