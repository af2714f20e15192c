"""The speed table. Each ratio is of runs made one after the other, and is the median of several."""

import argparse
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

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


def snapshot() -> tuple[float, float]:
    summary = profile(NOZZLE, {"output.every": 0.2}).summary
    seconds = summary.seconds["output"] / (len(summary.progress.snapshot_times) + 1)
    return seconds * summary.steps / summary.loop_seconds, seconds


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
        busy_square(40, 40, 30)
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
    def median(measure: Callable[[], tuple[float, ...] | float]) -> list[float]:
        runs = [measure() for _ in range(options.repeats)]
        columns = zip(*(run if isinstance(run, tuple) else (run,) for run in runs), strict=True)
        return [statistics.median(column) for column in columns]

    def against_peer() -> tuple[float, ...]:
        found = race(options.peer, options.peer_mesh)
        return found.peer_seconds / found.own_seconds, *found

    if options.peer and options.peer_mesh:
        text = "{:.0f} times ({:.1f} s against {:.2f} s for {:.0f} steps; means differ by {:.2%})"
        yield "Against UQCreator", "≥ 100 times", text.format(*median(against_peer))
    costs = "{:.1f} ({:.3g} against {:.3g} µs per cell and step)"
    for degree, nodes, target in ((5, 16, "≤ 2"), (10, 30, "≤ 3")):
        size = {"method.degree": degree, "method.nodes": nodes}
        found = median(lambda size=size: over_collocation(size))
        yield (
            f"Filtered IPM over collocation, degree {degree}, {nodes} nodes",
            target,
            costs.format(*found),
        )
    if shutil.which("mpirun"):
        yield (
            "Two ranks, against two runs of half the cells",
            "≥ 90%",
            f"{median(two_ranks)[0]:.0%}",
        )
    yield "Cost per cell and step at ten times the cells", "≤ 1.3", f"{median(ten_times)[0]:.2f}"
    yield "Start to first step, warm cache", "≤ 3 s", f"{median(to_first_step)[0]:.1f} s"
    yield "First start, with compilation", "≤ 30 s", f"{median(cold_start)[0]:.0f} s"
    yield "Writing a snapshot", "≤ 10 steps", "{:.1f} steps ({:.2f} s)".format(*median(snapshot))
    yield "Time with AVX2 only, over native", "", f"{median(avx2)[0]:.2f}"
    for count, modes in ((1, 6), (2, 21), (3, 56)):
        found = median(lambda count=count: over_collocation(inputs(count)))
        yield (
            f"IPM over collocation, {modes} modes on {8**count} nodes, smooth flow",
            "",
            costs.format(*found),
        )
    for nodes in (1, 4):
        yield (
            f"Cost of a node among {nodes}, over one among 16",
            "",
            f"{median(lambda n=nodes: per_node(n))[0]:.1f}",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", type=Path, help="a UQCreator binary")
    parser.add_argument("--peer-mesh", type=Path, help="a nozzle of about 3,500 triangles, as .su2")
    parser.add_argument("--repeats", type=int, default=3)
    print_table(["Measure", "Target", "Measured"], rows(parser.parse_args()))
    print()
    roofline.report()
