"""Prints the manual's figures on studies: python -m benchmarks.studies [STUDY...]."""

import contextlib
import os
import shutil
import subprocess
import sys
import time

import numpy as np

import hpcipm
from benchmarks import processes
from benchmarks.common import EXAMPLES, ROOT, SCRATCH, print_table, solved
from benchmarks.problems import known
from hpcipm.parallel import current_communicator
from hpcipm.studies.runs import Runner
from hpcipm.studies.verification import Verification

_REPEATS = 3
_TUBE = EXAMPLES / "sod.toml"
_SAMPLED = {
    "method": {"rule": "sobol"},
    "filter": {},
    "mesh.cells": 1000,
    "random.push": {"distribution": "lognormal", "mean": 1, "std": 0.1},
    "initial.pressure": "where(x < interface, push, 0.1)",
    "output": {"quantiles": [0.05, 0.95], "sobol": True, "numbers": {"mass": "average(density^2)"}},
}


def coverage() -> None:
    """Each total of the budget, over the true error."""
    ratios: dict[int, list[float]] = {1: [], 2: []}
    for make in known.CASES:
        (folder := SCRATCH / "budgets" / make.__name__).mkdir(parents=True, exist_ok=True)
        with contextlib.chdir(folder):
            problem = make()
            case = hpcipm.load_case(problem.case.to_dict(), _with_its_mesh(problem.case))
            truth = problem.statistics()
            for refinements, own in ratios.items():
                budget = Verification(case, Runner(current_communicator())).budget(refinements)
                for row in budget:
                    name = row["number"], row["statistic"]
                    value, total = row["value"], row["total"]
                    error = abs(value - truth[name])
                    own.append(total / error)
                    print(
                        f"{make.__name__}, {refinements}: {' '.join(name)} "
                        f"{value:.5g} is off by {error:.2g}, and the total is {total:.2g}",
                        flush=True,
                    )
    print_table(
        ["Refinements", "Statistics", "Covered", "Total over the true error: median", "Least"],
        (
            [k, len(own), sum(r >= 1 for r in own), f"{np.median(own):.2f}", f"{min(own):.2f}"]
            for k, own in ratios.items()
        ),
    )


def _with_its_mesh(case: hpcipm.Case) -> dict[str, str]:
    return {"mesh.file": str(case.path.parent / case.mesh.file)} if case.mesh.file else {}


def _seconds(*words: str) -> float:
    began, environment = time.perf_counter(), os.environ | {"PYTHONPATH": str(ROOT)}
    subprocess.check_output([sys.executable, "-m", "hpcipm", *words], env=environment)
    return time.perf_counter() - began


def cost() -> None:
    """Whole processes on the airfoil example, with the kernels compiled."""

    def once(*words: str) -> float:
        shutil.rmtree(folder := SCRATCH / "verify", ignore_errors=True)
        _seconds("example", "airfoil", str(folder))
        return _seconds(words[0], str(folder / "airfoil.toml"), *words[1:])

    once("verify")
    commands = ["run"], ["verify"], ["verify", "--refine", "2"]
    seconds = np.array([[once(*words) for words in commands] for _ in range(_REPEATS)])
    medians = np.median(seconds, axis=0), np.median(seconds / seconds[:, :1], axis=0)
    print_table(
        ["Command", "Seconds", "Over the run"],
        ([" ".join(c), f"{s:.1f}", f"{r:.1f}"] for c, s, r in zip(commands, *medians, strict=True)),
    )


def growth() -> None:
    """With quantiles and Sobol indices of the fields."""
    processes.cost(_SAMPLED | {"method.samples": 128}, _TUBE)
    costs = {n: processes.cost(_SAMPLED | {"method.samples": n}, _TUBE) for n in (256, 1024, 4096)}
    print_table(
        ["Samples", "Seconds", "Megabytes"],
        ([n, f"{seconds:.1f}", f"{peak / 1e6:.0f}"] for n, (seconds, peak) in costs.items()),
    )


def ranks() -> None:
    """Two ranks with all samples, against two jobs at once that each have half."""
    shares = []
    for _ in range(_REPEATS):
        together = processes.run(_SAMPLED | {"method.samples": 1024}, _TUBE, ranks=2).seconds
        shares.append(processes.two_at_once(_SAMPLED | {"method.samples": 512}, _TUBE) / together)
    print(f"Two ranks reach {np.median(shares):.0%} ({min(shares):.0%} to {max(shares):.0%}).")


def surrogates() -> None:
    rows, rng = [], np.random.default_rng(0)
    inputs = {"interface": rng.uniform(0.46, 0.54, 10**6), "push": rng.uniform(0.9, 1.1, 10**6)}
    for method in ({"name": "collocation", "nodes": 8}, {"rule": "sobol"}):
        result = solved(_TUBE, _SAMPLED | {"method": method, "mesh.cells": 200})
        surrogate, began = result.surrogate("mass"), time.perf_counter()
        surrogate(**inputs)
        rows.append([result.case.method.rule, f"{1 / (time.perf_counter() - began):.1f}"])
    print_table(["Rule", "Million values a second"], rows)


if __name__ == "__main__":
    for study in (coverage, cost, growth, ranks, surrogates):
        if study.__name__ in (sys.argv[1:] or [study.__name__]):
            study()
