"""The figures for many inputs in the manual: python -m benchmarks.inputs [STUDY...]."""

import itertools
import os
import subprocess
import sys
from collections.abc import Callable

import numpy as np
from scipy import stats

import hpcipm
from benchmarks.common import EXAMPLES, SCRATCH, Settings, print_table, save_figure, solved
from hpcipm.arrays import Floats

#: The middle and the half width of each input that the tube may have, the strongest first.
RANGES = {
    "diaphragm": (0.5, 0.05),
    "left_density": (1.0, 0.1),
    "left_pressure": (1.0, 0.1),
    "right_density": (0.125, 0.0125),
    "right_pressure": (0.1, 0.01),
    "left_velocity": (0.0, 0.1),
}


def uniform(low: float, high: float) -> Settings:
    return {"distribution": "uniform", "low": low, "high": high}


def tube(inputs: int, cells: int = 200) -> Settings:
    """Sod's, with the first `inputs` of `RANGES` uncertain."""
    ranges = list(RANGES.items())
    return {
        "mesh": {"interval": [0.0, 1.0], "cells": cells},
        "equations": {"name": "euler"},
        "random": {name: uniform(m - half, m + half) for name, (m, half) in ranges[:inputs]},
        "constants": {name: middle for name, (middle, _) in ranges[inputs:]},
        "initial": {
            "density": "where(x < diaphragm, left_density, right_density)",
            "velocity": "where(x < diaphragm, left_velocity, 0)",
            "pressure": "where(x < diaphragm, left_pressure, right_pressure)",
        },
        "boundary": {"default": "extrapolate"},
        "time": {"end": 0.14},
    }


def sobol(samples: int, seed: int = 0) -> Settings:
    return {"method": {"rule": "sobol", "samples": samples, "seed": seed}}


def variance_error(result: hpcipm.Result, reference: hpcipm.Result) -> float:
    exact = reference.variance["density"]
    return abs(result.variance["density"] - exact).sum() / exact.sum()


def rules() -> None:
    """The relative L1 error of the density's variance, and the time of the loop."""
    rows = []
    for inputs, nodes in ((1, 64), (2, 16), (3, 6), (4, 4), (6, 3)):
        case = tube(inputs)
        reference = solved(case, sobol(8192, seed=1000))
        runs = [
            [solved(case, {"method": {"name": "collocation", "nodes": nodes}})],
            *([solved(case, sobol(n, seed)) for seed in range(10)] for n in (64, 256)),
            [solved(case, {})] if inputs < 3 else [],
        ]
        cells = [
            f"{np.mean([variance_error(r, reference) for r in run]):.1%} "
            f"in {1e3 * min(r.loop_seconds for r in run):.0f} ms"
            if run
            else ""
            for run in runs
        ]
        rows.append([inputs, nodes**inputs, *cells])
    print_table(["Inputs", "Gauss nodes", "Gauss", "64 samples", "256 samples", "IPM"], rows)


def coverage() -> None:
    """How often the standard errors cover the true errors, over 100 seeds."""
    case = tube(6) | {"output": {"forces": ["right"]}}
    reference = solved(case, sobol(8192, seed=1000))
    runs = [solved(case, sobol(256, seed)) for seed in range(100)]
    errors = [variance_error(run, reference) for run in runs]
    printed = [
        run["standard_error/variance/density"].sum() / run.variance["density"].sum() for run in runs
    ]
    print(
        f"Error of the variance: mean {np.mean(errors):.2%}, from {min(errors):.2%} to "
        f"{max(errors):.2%}, below 1% for {np.mean(np.less(errors, 0.01)):.0%} of the seeds. "
        f"Printed: mean {np.mean(printed):.2%}."
    )
    factors, rows = (1, 2, 3.18), []
    for path in ("mean/density", "variance/density", "forces/right/mean"):
        error = "forces/right/standard_error/mean" if "forces" in path else f"standard_error/{path}"
        ratios = np.array([abs(run[path] - reference[path]) / run[error] for run in runs])
        rows.append([path, *(f"{(ratios < factor).mean():.0%}" for factor in factors)])
    rows.append(["Student's t", *(f"{2 * stats.t(3).cdf(factor) - 1:.0%}" for factor in factors)])
    print_table(["Within", *map(str, factors)], rows)


def indices() -> None:
    """Sobol's g-function of 20 inputs, as the density of a gas at rest."""
    rows = []
    for a in ([0, 1, 4.5, 9] + [99] * 16, [0, 0] + [6.52] * 18, [k / 2 for k in range(20)]):
        parts = 1 / (3 * (1 + np.array(a)) ** 2)
        whole = np.prod(1 + parts)
        exact = {
            "sobol": parts / (whole - 1),
            "sobol_total": parts * whole / (1 + parts) / (whole - 1),
        }
        product = " * ".join(f"(abs(4 * u{k} - 2) + {c}) / {1 + c}" for k, c in enumerate(a))
        case = tube(0, cells=8) | {
            "random": {f"u{k}": uniform(0, 1) for k in range(20)},
            "initial": {"density": f"1 + {product}", "velocity": 0, "pressure": 1},
            "time": {"end": 0},
            "output": {"sobol": True},
        }
        runs = [solved(case, sobol(512, seed)) for seed in range(10)]
        row = [", ".join(map(str, a[:5])) + ", ..."]
        for group, shares in exact.items():
            found = [[run[f"{group}/u{k}/density"][0] for k in range(20)] for run in runs]
            errors = abs(found - shares).max(axis=1)
            row.append(f"{errors.mean():.3f} ({errors.max():.3f})")
        rows.append([*row, f"{np.mean([run['sobol_unexplained/density'][0] for run in runs]):.3f}"])
    print_table(["Coefficients", "First order: mean (worst)", "Total", "Unexplained"], rows)


def growth() -> None:
    """Each run has a process of its own, for its peak memory. The first one compiles."""
    rows, path = [], SCRATCH / "growth.toml"
    for samples, nodes in ((0, 16), (256, 0), (2560, 0)):
        method = sobol(samples) if samples else {"method": {"name": "collocation", "nodes": nodes}}
        path.write_text(hpcipm.load_case(tube(6 if samples else 2, 1000), method).to_toml())
        for _ in range(2):
            process = subprocess.Popen(
                [sys.executable, "-m", "hpcipm", path], stdout=subprocess.DEVNULL
            )
            usage = os.wait4(process.pid, 0)[2]
        result = hpcipm.read_result(path.with_suffix(".h5"))
        count = len(result["quadrature/weights"])
        cost = 1e9 * result.loop_seconds / (result.step * len(result.volumes) * count)
        rows.append(
            [
                result.case.method.rule,
                count,
                f"{result.loop_seconds:.2f}",
                f"{cost:.2f}",
                usage.ru_maxrss // 1000,
            ]
        )
    print_table(["Rule", "Nodes", "Seconds", "ns per node, cell and step", "Peak MB"], rows)


def shear() -> None:
    """L1 differences of the Kelvin-Helmholtz density between each mesh and the next."""
    from matplotlib.figure import Figure

    meshes, fields = (16, 32, 64, 128), []
    for n in meshes:
        result = solved(
            EXAMPLES / "kelvin-helmholtz.toml", {"mesh.cells": [n, n], "method.samples": 64}
        )
        densities = result["ansatz"][..., 0].T * result["units/density"]
        fields.append(
            [
                v.reshape(-1, n, n)
                for v in (densities, result.mean["density"], result.variance["density"])
            ]
        )

    def difference(coarse: Floats, fine: Floats) -> str:
        n = coarse.shape[-1]
        return f"{abs(fine.reshape(-1, n, 2, n, 2).mean(axis=(2, 4)) - coarse).mean():.4f}"

    rows = [
        [f"{n} and {2 * n}", *map(difference, coarse, fine)]
        for n, (coarse, fine) in zip(meshes, itertools.pairwise(fields), strict=False)
    ]
    print_table(["Cells across", "Single samples", "Mean", "Variance"], rows)
    errors = (result[f"standard_error/{name}/density"].mean() for name in ("mean", "variance"))
    print("Standard errors of the finest mean and variance: {:.4f} and {:.4f}".format(*errors))
    figure = Figure((8.4, 8), layout="constrained")
    titles = {"one sample": (1, 2), "mean": (1, 2), "variance": (0, 0.2)}
    for row, (title, limits), parts in zip(
        figure.subplots(3, 3), titles.items(), zip(*fields[1:], strict=True), strict=True
    ):
        for axes, n, values in zip(row, meshes[1:], parts, strict=True):
            image = axes.imshow(values[0], origin="lower", clim=limits)
            axes.set(title=f"{title}, {n} × {n}", xticks=[], yticks=[])
        figure.colorbar(image, ax=row, shrink=0.8)
    save_figure(figure, "kelvin-helmholtz")


STUDIES: dict[str, Callable[[], None]] = {
    study.__name__: study for study in (rules, coverage, indices, growth, shear)
}

if __name__ == "__main__":
    for name in sys.argv[1:] or STUDIES:
        print(f"\n{STUDIES[name].__doc__}\n")
        STUDIES[name]()
