"""Error against time on one core. The nozzle's coarser meshes need Gmsh."""

import argparse
import functools
import importlib.util
import subprocess
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import griddata

import hpcipm
from benchmarks.clawpack_tube import density_statistics
from benchmarks.common import (
    COLLOCATION,
    HIGH_DENSITY,
    NOZZLE,
    ROOT,
    SCRATCH,
    SOD,
    UNFILTERED,
    Settings,
    Source,
    exact,
    print_table,
    save_figure,
    solved,
)
from hpcipm.analysis.measures import errors
from hpcipm.arrays import Floats

SECOND = {"scheme.order": 2}
PRESSURE = {
    "random.p": {"distribution": "uniform", "low": 0.8, "high": 1.2},
    "initial.pressure": "where(x < interface, p, 0.1)",
}
DENSITY = {
    "random.rho": {"distribution": "uniform", "low": 0.1, "high": 0.15},
    "initial.density": "where(x < interface, 1, rho)",
}
COARSE_SOD = SECOND | {
    "mesh.cells": 300,
    "random.interface.elements": 6,
    "method.degree": 3,
    "method.nodes": 8,
    "filter.strength": 5,
}
METHODS = (
    "IPM",
    "filtered IPM",
    "filtered IPM, order 2",
    "IPM, order 2, elements",
    "collocation",
    "collocation, order 2",
    "Monte Carlo, order 2",
    "PyClaw on Gauss nodes",
)


class Point(NamedTuple):
    method: str
    size: str
    seconds: float
    mean_error: float
    variance_error: float


Truth = Callable[[hpcipm.Result], tuple[Floats, Floats]]


def exact_density(result: hpcipm.Result) -> tuple[Floats, Floats]:
    return exact(result).mean["density"], exact(result).variance["density"]


def point(
    method: str,
    size: str,
    result: hpcipm.Result,
    truth: Truth,
    found: tuple[float, Floats, Floats] | None = None,
) -> Point:
    """`found` is (seconds, mean, variance) on the cells of `result`, if not its own."""
    seconds, *fields = found or (
        result.loop_seconds,
        result.mean["density"],
        result.variance["density"],
    )
    return Point(
        method,
        size,
        seconds,
        *(result.volumes @ abs(a - b) for a, b in zip(fields, truth(result), strict=True)),
    )


def monte_carlo(source: Source, settings: Settings, samples: int) -> tuple[float, Floats, Floats]:
    tables = hpcipm.load_case(source, settings | SECOND).to_dict()
    inputs, generator, seconds, densities = tables.pop("random"), np.random.default_rng(0), 0.0, []
    for _ in range(samples):
        values = {name: generator.uniform(law["low"], law["high"]) for name, law in inputs.items()}
        case = hpcipm.load_case(tables | {"constants": values | tables.get("constants", {})})
        result = hpcipm.run(case, output=SCRATCH / "sample.h5")
        seconds += result.loop_seconds
        densities.append(result.mean["density"])
    return seconds, np.mean(densities, axis=0), np.var(densities, axis=0, ddof=1)


def tube(source: Source) -> Iterator[Point]:
    for cells, elements, degree, nodes, strength in (
        (200, 4, 3, 8, 5),
        (600, 10, 3, 8, 10),
        (2000, 10, 7, 16, 96),
    ):
        mesh, many = {"mesh.cells": cells}, {"method.nodes": min(elements * nodes, 64)}
        pieces = {
            "random.interface.elements": elements,
            "method.degree": degree,
            "method.nodes": nodes,
            "filter.strength": strength,
        }
        runs = [UNFILTERED, {}, SECOND, SECOND | pieces, COLLOCATION, COLLOCATION | SECOND | many]
        for method, settings in zip(METHODS, runs, strict=False):
            yield point(
                method, f"{cells} cells", result := solved(source, mesh | settings), exact_density
            )
        yield point(
            METHODS[6],
            f"{cells} cells",
            result,
            exact_density,
            monte_carlo(source, mesh, many["method.nodes"]),
        )
        if importlib.util.find_spec("clawpack"):
            yield point(
                METHODS[7], f"{cells} cells", result, exact_density, density_statistics(result.case)
            )


def several(inputs: Settings, count: int) -> Iterator[Point]:
    for cells, elements in ((100, 2), (300, 4)):
        base = inputs | {
            "mesh.cells": cells,
            "method.degree": 5,
            "method.nodes": 8 if count == 3 else 12,
            "filter.strength": 4,
        }
        pieces = {"random.interface.elements": elements, "method.degree": 2, "method.nodes": 4}
        runs = {
            0: UNFILTERED,
            1: {},
            3: SECOND | pieces | UNFILTERED,
            4: COLLOCATION,
            5: SECOND | pieces | COLLOCATION,
        }
        for index, settings in runs.items():
            yield point(
                METHODS[index],
                f"{cells} cells",
                result := solved(SOD, base | settings),
                exact_density,
            )
        yield point(
            METHODS[6],
            f"{cells} cells",
            result,
            exact_density,
            monte_carlo(SOD, base, 32 * elements),
        )


def nozzle() -> Iterator[Point]:
    """Against second-order collocation on the shipped mesh, itself not free of error."""
    reference = solved(NOZZLE, COLLOCATION | SECOND | {"method.nodes": 32})

    def truth(result: hpcipm.Result) -> tuple[Floats, Floats]:
        fields = np.stack([reference.mean["density"], reference.variance["density"]], axis=-1)
        linear, nearest = (
            griddata(reference.centroids, fields, result.centroids, how)
            for how in ("linear", "nearest")
        )
        return tuple(np.where(np.isnan(linear), nearest, linear).T)

    pieces = {"random.shock.elements": 2, "method.degree": 3, "method.nodes": 8}
    runs = [UNFILTERED, {}, SECOND, SECOND | pieces | UNFILTERED, COLLOCATION, COLLOCATION | SECOND]
    for factor in (4, 2, 1):
        path = SCRATCH / f"nozzle-{factor}.msh"
        sizes = [
            "-setnumber",
            "fine",
            str(0.045 * factor),
            "-setnumber",
            "coarse",
            str(0.12 * factor),
        ]
        subprocess.run(
            ["gmsh", "-2", "-v", "0", *sizes, ROOT / "meshes/nozzle.geo", "-o", path], check=True
        )
        mesh = {"mesh.file": str(path)}
        for method, settings in zip(METHODS, runs, strict=False):
            if factor > 1 or "scheme.order" not in settings:
                result = solved(NOZZLE, mesh | settings)
                yield point(method, size := f"{len(result.volumes):,} cells", result, truth)
        if factor > 1:
            yield point(METHODS[6], size, result, truth, monte_carlo(NOZZLE, mesh, 64 // factor))


STUDIES: dict[str, Callable[[], Iterator[Point]]] = {
    "Sod": functools.partial(tube, SOD),
    "High density": functools.partial(tube, HIGH_DENSITY),
    "Nozzle": nozzle,
    "Sod, two inputs": functools.partial(several, PRESSURE, 2),
    "Sod, three inputs": functools.partial(several, PRESSURE | DENSITY, 3),
}


def coarse_against_paper() -> None:
    rows = []
    for name, settings in {
        "The paper's setting": {},
        "300 cells, order 2, elements": COARSE_SOD,
    }.items():
        seconds = np.median(
            [
                hpcipm.run(hpcipm.load_case(SOD, settings), output=SCRATCH / "a.h5").loop_seconds
                for _ in range(5)
            ]
        )
        result = hpcipm.read_result(SCRATCH / "a.h5")
        whole, shock = (
            errors(result, exact(result), window)["density"] for window in (None, (0.7, 0.8))
        )
        rows.append(
            [
                name,
                f"{seconds:.2f}",
                *(f"{e:.2e}" for e in (whole["l1_mean"], whole["l1_variance"], shock["rms_mean"])),
            ]
        )
    print_table(["Sod", "Seconds", "L1 mean", "L1 variance", "RMS mean at the shock"], rows)


def main() -> None:
    figure = Figure((10, 2.7 * len(STUDIES) + 0.6), layout="constrained")
    for row, (title, study) in zip(figure.subplots(len(STUDIES), 2), STUDIES.items(), strict=True):
        points = list(study())
        lines = (
            [p.method, p.size, f"{p.seconds:.2f}", f"{p.mean_error:.2e}", f"{p.variance_error:.2e}"]
            for p in points
        )
        print_table([title, "Mesh", "Seconds", "L1 mean", "L1 variance"], lines)
        for axes, column, name in zip(row, (3, 4), ("mean", "variance"), strict=True):
            for k, method in enumerate(METHODS):
                own = [p for p in points if p.method == method]
                axes.loglog(
                    [p.seconds for p in own],
                    [p[column] for p in own],
                    "o-" if k < 4 else "s--",
                    color=f"C{k}",
                    ms=4,
                    lw=1.1,
                )
            axes.set(title=f"{title}: L1 error of the density's {name}", xlabel="seconds")
    figure.legend(
        figure.axes[0].lines, METHODS, loc="outside upper center", ncols=4, fontsize="small"
    )
    save_figure(figure, "accuracy")
    coarse_against_paper()


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    main()
