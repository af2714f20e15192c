"""The steady solver on the last release's airfoil: beside that release, on three meshes."""

import argparse
import subprocess
from collections.abc import Callable
from functools import partial

import hpcipm
from benchmarks import processes
from benchmarks.common import ROOT, SCRATCH, Settings, print_table


def solved(settings: Settings, by_release: bool = False) -> hpcipm.Result:
    release = processes.release(processes.LAST_RELEASE)
    case = release / "hpcipm/examples/airfoil.toml"
    return processes.run(settings, case, release if by_release else ROOT).result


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


def report(levels: list[int], explicit: bool) -> None:
    runs: dict[str, Callable[[], hpcipm.Result]] = {}
    if explicit:
        runs["Explicit"] = partial(solved, {"time.solver": "explicit"})
    for level in levels:
        mesh = refined(level) if level else {}
        runs[f"Implicit, level {level}"] = partial(solved, mesh)
        runs[f"The release, level {level}"] = partial(solved, mesh, by_release=True)
    print_table(
        ["Run", "Cells", "Steps", "Seconds", "Force in x, N/m", "Force in y, N/m"],
        (row(name, run()) for name, run in runs.items()),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--levels", nargs="*", type=int, default=[0, 1, 2], help="of refinement")
    parser.add_argument("--explicit", action="store_true", help="also by explicit steps")
    report(**vars(parser.parse_args()))
