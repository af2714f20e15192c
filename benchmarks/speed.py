"""The speed table. Each ratio is of runs made one after the other, and is the median of several."""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

import hpcipm
from benchmarks import roofline
from benchmarks.common import COLLOCATION, NOZZLE, ROOT, SCRATCH, Settings, print_table
from benchmarks.peer import race
from benchmarks.phases import profile

UNIFORM = {"distribution": "uniform", "low": -1, "high": 1}
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}


def busy_square(nx: int, ny: int, steps: int) -> Settings:
    """Cells of one size, all of them at work."""
    mesh = {"rectangle": [[0, 0.04 * nx], [0, 0.04 * ny]], "cells": [nx, ny]}
    return roofline.BUSY | {
        "mesh": mesh,
        "boundary": {"default": "wall"},
        "time.step": 0.005,
        "time.end": 0.005 * steps,
    }


def start(
    name: str, settings: Settings, ranks: int = 1, **environment: str
) -> subprocess.Popen[str]:
    case = hpcipm.load_case(NOZZLE, {"mesh.file": str(ROOT / "meshes/nozzle.msh")} | settings)
    (SCRATCH / f"{name}.toml").write_text(case.to_toml())
    words = [
        *["mpirun", "--timeout", "900", "-n", str(ranks)] * (ranks > 1),
        sys.executable,
        "-m",
        "hpcipm",
    ]
    return subprocess.Popen(
        [*words, SCRATCH / f"{name}.toml"],
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | environment,
    )


def loop_seconds(**jobs: subprocess.Popen[str]) -> float:
    for job in jobs.values():
        job.communicate()
        if job.returncode:
            raise SystemExit("A run failed.")
    return max(hpcipm.read_result(SCRATCH / f"{name}.h5").loop_seconds for name in jobs)


def to_first_step(**environment: str) -> float:
    began, job = time.perf_counter(), start("start", {"time.end": 0.001}, **environment)
    next(line for line in job.stdout or () if re.search("%  step", line))
    seconds = time.perf_counter() - began
    job.communicate()
    return seconds


def cold_start() -> float:
    with tempfile.TemporaryDirectory() as cache:
        return to_first_step(HPCIPM_CACHE=cache)


def over_collocation(settings: Settings) -> tuple[float, float, float]:
    ipm, floor = (profile(NOZZLE, settings | method).cost() for method in ({}, COLLOCATION))
    return ipm / floor, ipm, floor


def two_ranks() -> float:
    halves = loop_seconds(
        a=start("a", busy_square(150, 150, 150)), b=start("b", busy_square(150, 150, 150))
    )
    return halves / loop_seconds(whole=start("whole", busy_square(300, 150, 150), ranks=2))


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


def avx2() -> float:
    short = {"time.end": 1.0}
    return loop_seconds(a=start("a", short, **AVX2)) / loop_seconds(a=start("a", short))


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


def rows(options: argparse.Namespace) -> Iterator[tuple[str, str, str]]:
    def row(
        name: str, measure: Callable[[], ArrayLike], figure: str, detail: str = ""
    ) -> tuple[str, str, str]:
        """The median of each number that `measure` gives, and the range of the first."""
        runs = np.array([measure() for _ in range(options.repeats)]).reshape(options.repeats, -1)
        first, *rest = np.median(runs, axis=0)
        low, high = (figure.format(end) for end in (runs[:, 0].min(), runs[:, 0].max()))
        found = f"{figure.format(first)} ({low} to {high})"
        return name, found, detail.format(*rest)

    def against_peer() -> tuple[float, ...]:
        found = race(options.peer, options.peer_mesh)
        return found.peer_seconds / found.own_seconds, *found

    if options.peer and options.peer_mesh:
        detail = "{:.1f} s and {:.2f} s for {:.0f} steps; mean densities differ by {:.2%}"
        yield row("Times as fast as UQCreator", against_peer, "{:.0f}", detail)
    costs = "{:.3g} and {:.3g} µs per cell and step"
    for degree, nodes in ((5, 16), (10, 30)):
        name = f"Filtered IPM over collocation, degree {degree}, {nodes} nodes"
        size = {"method.degree": degree, "method.nodes": nodes}
        yield row(name, partial(over_collocation, size), "{:.2f}", costs)
    if shutil.which("mpirun"):
        yield row("Two ranks, against two runs of half the cells", two_ranks, "{:.0%}")
    yield row("Cost per cell and step at ten times the cells", ten_times, "{:.2f}")
    yield row("Seconds to the first step, warm cache", to_first_step, "{:.1f}")
    yield row("The same with compilation", cold_start, "{:.0f}")
    detail = "{:.2f} s; a plain write of its {:.0f} MB takes {:.1f} steps"
    yield row("Steps that a snapshot takes", snapshot, "{:.1f}", detail)
    yield row("Time with AVX2 only, over native", avx2, "{:.2f}")
    for count, modes in ((2, 21), (3, 56)):
        name = f"IPM over collocation, {count} inputs, {modes} modes, {8**count} nodes"
        yield row(name, partial(over_collocation, inputs(count)), "{:.1f}", costs)
    for nodes in (1, 4):
        name = f"Cost of a node among {nodes}, over one among 16"
        yield row(name, partial(per_node, nodes), "{:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", type=Path, help="a UQCreator binary")
    parser.add_argument("--peer-mesh", type=Path, help="a nozzle of about 3,500 triangles, as .su2")
    parser.add_argument("--repeats", type=int, default=3)
    print_table(["Measure", "Median (range)", "Detail"], rows(parser.parse_args()))
    print()
    roofline.report()
