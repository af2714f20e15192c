"""Seeded random Riemann problems: the default method against collocation.

Run it as `python -m benchmarks.riemann [--count 200] [--first 7000] [--set method.guard=false]`.
"""

import argparse
import logging
import tempfile
import tomllib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import hpcipm
from benchmarks.problems.riemann import (
    DISTRIBUTIONS,
    FINE_NODES,
    UNFITTED,
    Outcome,
    outcome_of,
    random_problem,
)
from hpcipm.statistics.tuning import TOLERATED_ERROR


def summary(outcomes: Sequence[Outcome], failures: int) -> list[str]:
    steps, errors, fine, estimates = (
        np.array([getattr(outcome, name) for outcome in outcomes])
        for name in ("steps", "error", "fine_error", "estimate")
    )
    wrong, warned = fine > TOLERATED_ERROR, estimates > TOLERATED_ERROR
    lines = [
        f"{len(outcomes)} ended and {failures} failed.",
        f"Steps over collocation's: at most {steps.max():.2f}; {(steps > 1.3).sum()} above 1.3.",
        f"Against the same nodes: median {np.median(errors):.1%}, at most {errors.max():.1%}; "
        f"{(errors > 0.15).sum()} above 15%.",
        f"Against {FINE_NODES} nodes: median {np.median(fine):.1%}; {wrong.sum()} above 25%.",
        f"The estimate warned of {(wrong & warned).sum()}, missed {(wrong & ~warned).sum()} "
        f"(the worst is off by {fine[~warned].max(initial=0):.0%}), and gave "
        f"{(warned & ~wrong).sum()} false alarms (the best is off by "
        f"{fine[warned].min(initial=1):.0%}).",
    ]
    for name in DISTRIBUTIONS:
        chosen = [outcome for outcome in outcomes if outcome.problem.distribution == name]
        if closures := sum(outcome.closures for outcome in chosen):
            share = sum(outcome.nodal_closures for outcome in chosen) / closures
            lines.append(f"Nodal closures, {name}: {share:.1%}.")
    return lines


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=UNFITTED)
    parser.add_argument("--seeds", type=int, nargs="+", help="only these problems")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=TOML")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the collocation runs")
    options = parser.parse_args()
    pairs = (setting.split("=", 1) for setting in options.set)
    settings = {key: tomllib.loads(f"value = {text}")["value"] for key, text in pairs}
    logging.getLogger("hpcipm").setLevel(logging.ERROR)
    seeds, outcomes = options.seeds or range(options.first, options.first + options.count), []
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        for problem in map(random_problem, seeds):
            try:
                outcomes.append(outcome_of(problem, settings, Path(scratch), folder))
                print(outcomes[-1], flush=True)
            except hpcipm.ComputationError as error:
                print(f"{problem}: FAILED. {str(error).splitlines()[0]}", flush=True)
    if outcomes:
        print(*summary(outcomes, len(seeds) - len(outcomes)), sep="\n")


if __name__ == "__main__":
    main()
