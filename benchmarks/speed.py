"""The speed table. Each ratio is of runs made one after the other, and is the median of several."""

import argparse
import os
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from benchmarks import openfoam, processes, roofline, su2
from benchmarks.common import COLLOCATION, EXAMPLES, NOZZLE, SCRATCH, Settings, print_table
from benchmarks.peer import race
from benchmarks.phases import profile

UNIFORM = {"distribution": "uniform", "low": -1, "high": 1}
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}

Row = tuple[str, Callable[[], ArrayLike], str, str]  # name, measure, format, format of the rest


def busy_square(nx: int, ny: int, steps: int) -> Settings:
    """Cells of one size, all of them at work."""
    mesh = {"rectangle": [[0, 0.04 * nx], [0, 0.04 * ny]], "cells": [nx, ny]}
    return roofline.BUSY | {
        "mesh": mesh,
        "boundary": {"default": "wall"},
        "time.step": 0.005,
        "time.end": 0.005 * steps,
    }


def over_release(settings: Settings, own: Settings) -> tuple[float, float, float]:
    """How many times as fast, and the seconds of the release and of this code with `own` keys."""
    before = processes.run(settings, code=processes.release()).result.loop_seconds
    now = processes.run(settings | own).result.loop_seconds
    return before / now, before, now


def two_ranks() -> tuple[float, float, float]:
    """Two separate jobs show what the two cores can do together."""
    apart, together = processes.side_by_side({}), processes.run({}, ranks=2).result.loop_seconds
    return apart / (2 * together), apart, together


def first_start() -> tuple[float, float]:
    return processes.to_first_step(cold=True), processes.to_first_step(
        processes.release(), cold=True
    )


def quantiles() -> tuple[float, float, float]:
    """What two quantiles add to the output of the airfoil with two inputs, over its steps."""
    two = COLLOCATION | {
        "method.nodes": 4,
        "random.flight_mach": {"distribution": "uniform", "low": 0.78, "high": 0.82},
        "constants.speed": "flight_mach * sqrt(1.4 * p_inf / rho_inf)",
        "output.exceed": {},
    }
    plain = processes.run(two | {"output.quantiles": []}, EXAMPLES / "airfoil.toml")
    # What the quantiles load before the steps, the plain run loads for its numbers after them.
    runs = processes.run(two, EXAMPLES / "airfoil.toml"), plain
    added = np.subtract(*(run.phase("output") + run.phase("compilation") for run in runs))
    return added / plain.result.loop_seconds, added, plain.result.loop_seconds


def over_collocation(settings: Settings, method: Settings | None = None) -> tuple[float, ...]:
    own, floor = (profile(NOZZLE, settings | each).cost() for each in (method or {}, COLLOCATION))
    return own / floor, own, floor


def ten_times() -> float:
    return (
        profile(NOZZLE, busy_square(1000, 450, 20)).cost()
        / profile(NOZZLE, busy_square(300, 150, 20)).cost()
    )


def snapshot() -> tuple[float, float, float, float]:
    """In steps and seconds; and the megabytes, and the steps that only writing them takes."""
    summary = profile(NOZZLE, {"output.every": 0.2}).summary
    files = sorted(SCRATCH.glob("profile.snapshot*.h5"))
    seconds, step = (
        summary.seconds["output"] / (len(files) + 1),
        summary.loop_seconds / summary.steps,
    )
    content, began = files[-1].read_bytes(), time.perf_counter()
    copies = [path.with_suffix(".copy") for path in files]
    for path in copies:
        path.write_bytes(content)
    plain = (time.perf_counter() - began) / len(copies)
    for path in (*files, *copies):
        path.unlink()
    return seconds / step, seconds, len(content) / 1e6, plain / step


def inputs(count: int) -> Settings:
    names = ["shock", "second", "third"][:count]
    waves = {
        key: formula.replace("shock", f"({' + '.join(names)}) / {count}")
        for key, formula in roofline.BUSY.items()
    }
    return (
        busy_square(32, 32, 100)
        | waves
        | {"random": dict.fromkeys(names, UNIFORM), "method.nodes": 8}
    )


def per_node(nodes: int) -> float:
    cost = [
        profile(NOZZLE, busy_square(100, 100, 100) | COLLOCATION | {"method.nodes": n}).cost() / n
        for n in (nodes, 16)
    ]
    return cost[0] / cost[1]


def release_rows() -> Iterator[Row]:
    seconds, busy = "{:.3g} s and {:.3g} s", roofline.BUSY | {"scheme.order": 2, "time.end": 0.25}
    for name, settings in {
        "The nozzle": {},
        "The nozzle by collocation": COLLOCATION,
        "Order 2, busy triangles, collocation": busy | COLLOCATION,
        "Order 2, busy triangles, IPM": busy,
    }.items():
        for precision in ("double", "single"):
            measure = partial(over_release, settings, {"method.precision": precision})
            yield f"{name}, {precision}: times as fast as the release", measure, "{:.2f}", seconds
    yield "Seconds to the first step, with compilation", first_start, "{:.1f}", "release: {:.1f}"


def peer_rows(options: argparse.Namespace) -> Iterator[Row]:
    def against_uqcreator() -> tuple[float, ...]:
        found = race(options.peer, options.peer_mesh)
        return found.peer_seconds / found.own_seconds, *found

    def against_openfoam() -> tuple[float, ...]:
        theirs = openfoam.their_sample()
        methods = COLLOCATION, COLLOCATION | {"method.precision": "single"}, {}
        floor, single, ipm = (openfoam.beside(theirs, method) for method in methods)
        return *floor, *single, *ipm, theirs.seconds, theirs.steps

    def against_su2() -> tuple[float, ...]:
        mesh = options.su2_mesh or su2.own_mesh()
        theirs = su2.their_run(mesh)
        floor, ipm = (su2.our_run(mesh, method) for method in (COLLOCATION, {}))
        floor_ratio, ipm_ratio = (1 / su2.sample_cost(ours, theirs) for ours in (floor, ipm))
        return floor_ratio, *floor, ipm_ratio, *ipm, *theirs

    if options.peer and options.peer_mesh:
        detail = "{:.1f} s and {:.2f} s for {:.0f} steps; mean densities differ by {:.2%}"
        yield "Times as fast as UQCreator", against_uqcreator, "{:.0f}", detail
    if openfoam.is_installed():
        ours = "{:.1f} s for {:.0f} steps, and densities differ by {:.1%}"
        detail = f"{ours}. Single {{:.1f}}: {ours}. IPM {{:.1f}}: {ours}. "
        detail += "OpenFOAM: {:.1f} s for {:.0f} steps"
        yield (
            "Collocation: per sample, times as fast as OpenFOAM",
            against_openfoam,
            "{:.1f}",
            detail,
        )
    if su2.is_installed():
        run = "{:.0f} iterations in {:.2f} s of the process's {:.1f} s, lift {:.4f}, drag {:.4f}"
        detail = f"{run}. IPM {{:.1f}}: {run}. SU2: {run}"
        yield "Collocation: per sample, times as fast as SU2", against_su2, "{:.1f}", detail
    else:
        print(su2.ABSENT, file=sys.stderr)


def own_rows() -> Iterator[Row]:
    costs = "{:.3g} and {:.3g} µs per cell and step"
    for degree, nodes in ((5, 16), (10, 30)):
        name = f"Filtered IPM over collocation, degree {degree}, {nodes} nodes"
        size = {"method.degree": degree, "method.nodes": nodes}
        yield name, partial(over_collocation, size), "{:.2f}", costs
    galerkin = partial(over_collocation, {}, {"method.name": "galerkin"})
    yield "Galerkin over collocation", galerkin, "{:.2f}", costs
    yield "Two ranks, as a share of two jobs", two_ranks, "{:.0%}", "{:.1f} s each, and {:.1f} s"
    yield "Quantiles over the steps", quantiles, "{:.2f}", "{:.2f} s and {:.2f} s"
    for count, modes in ((2, 21), (3, 56)):
        name = f"IPM over collocation, {count} inputs, {modes} modes, {8**count} nodes"
        yield name, partial(over_collocation, inputs(count)), "{:.1f}", costs
    yield "Cost per cell and step at ten times the cells", ten_times, "{:.2f}", ""
    detail = "{:.2f} s; a plain write of its {:.0f} MB takes {:.1f} steps"
    yield "Steps that a snapshot takes", snapshot, "{:.1f}", detail
    for nodes in (1, 4):
        name = f"Cost of a node among {nodes}, over one among 16"
        yield name, partial(per_node, nodes), "{:.1f}", ""


def measured(row: Row, repeats: int) -> tuple[str, str, str]:
    """The median of each number that the row's measure gives, and the range of the first."""
    name, measure, figure, detail = row
    runs = np.array([measure() for _ in range(repeats)]).reshape(repeats, -1)
    first, *rest = np.median(runs, axis=0)
    low, high = (figure.format(end) for end in (runs[:, 0].min(), runs[:, 0].max()))
    return name, f"{figure.format(first)} ({low} to {high})", detail.format(*rest)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", type=Path, help="a UQCreator binary")
    parser.add_argument("--peer-mesh", type=Path, help="a nozzle of about 3,500 triangles, as .su2")
    parser.add_argument("--su2-mesh", type=Path, help="an airfoil as .su2, in place of our own")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--avx2", action="store_true", help="compile for AVX2 only")
    parser.add_argument("--only", default="", help="only the rows whose names contain this")
    options = parser.parse_args()
    if options.avx2 and not AVX2.items() <= os.environ.items():  # numba reads them as it starts
        os.execve(sys.executable, sys.orig_argv, os.environ | AVX2)
    rows = [*release_rows(), *peer_rows(options), *own_rows()]
    print_table(
        ["Measure", "Median (range)", "Detail"],
        (measured(row, options.repeats) for row in rows if options.only in row[0]),
    )
    if not options.only:
        print()
        roofline.report()
