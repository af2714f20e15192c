"""Seeded random Riemann problems, and how a method fares on one.

Each problem is solved three times: as given, by collocation on the same nodes, and by
collocation on many nodes. Errors are the largest relative L1 error of any quantity's variance.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

import hpcipm
from hpcipm.arrays import Floats
from hpcipm.equations import SYSTEMS

Table = dict[str, object]

CELLS, NODES, FINE_NODES = 200, 16, 160
#: Problem n is of kind n modulo their number, so that any 36 in a row have them all.
#: A further one would give each seed another problem.
DISTRIBUTIONS = (
    "uniform",
    "normal",
    "lognormal",
    "beta",
    "arcsine",
    "triangular",
    "gamma",
    "weibull",
    "samples",
)
KINDS = list(itertools.product((1, 2), ("euler", "shallow-water"), DISTRIBUTIONS))
#: The first seed of the benchmark. The guard and the error estimate were fitted to lower ones.
UNFITTED = 7000
PLACES = ("states", "jump", "both")
#: A case that serves only to find an input's nodes.
_STILL = {
    "mesh": {"interval": [0.0, 1.0], "cells": 1},
    "equations": {"name": "shallow-water"},
    "initial": {"depth": 1, "velocity": 0},
    "boundary": {"default": "wall"},
    "method": {"nodes": NODES},
    "time": {"end": 0},
}


@dataclass(frozen=True)
class Problem:
    seed: int
    system: str
    distribution: str
    order: int
    place: str  # where the input acts
    ratio: float  # of the pressures
    tables: Mapping[str, Table]

    def __str__(self) -> str:
        return (
            f"{self.seed:3} {self.system:13} {self.distribution:7} {self.place:6} "
            f"order {self.order} ratio {self.ratio:8.1f}"
        )


def random_problem(seed: int) -> Problem:
    """The input enters as `s`, which has mean 0 and standard deviation 1."""
    rng = np.random.default_rng([seed, 2024])
    order, system, distribution = KINDS[seed % len(KINDS)]
    place, ratio = PLACES[seed // len(DISTRIBUTIONS) % len(PLACES)], 10 ** rng.uniform(0.2, 5)
    parameters = _parameters(distribution, rng)
    random = {"xi": {"distribution": distribution, **parameters}}
    still = hpcipm.load_case(_STILL | {"random": random})
    nodes, weights = still.rule().values["xi"].ravel(), still.rule().weights[0]
    mean = weights @ nodes
    deviation = np.sqrt(weights @ (nodes - mean) ** 2)
    # An endless range is cut at the last default node, so that more nodes take the same steps.
    support = still.random["xi"].support
    low, high = np.where(np.isfinite(support), support, nodes[[0, -1]])

    equations = SYSTEMS[system]()
    sides = _sides(system, ratio, rng)
    sound = equations.with_wave_speed(sides)[-1]
    sides[1] = rng.uniform(-0.5, 0.5, 2) * sound
    values = [[f"{value:.6g}" for value in row] for row in sides]
    if place != "jump":
        for index in rng.choice(sides.size, rng.integers(1, 3), replace=False):
            row, side = divmod(index, 2)
            size = rng.choice([-1, 1]) * rng.uniform(0.02, 0.15)
            values[row][side] += (
                f" + {size * sound[side]:.6g} * max(min(s, 8), -8)"
                if equations.primitive_names[row] == "velocity"
                else f" * max(1 + {size:.6g} * s, 0.2)"
            )
    shift = 0.0 if place == "states" else rng.uniform(0.005, 0.04)
    rays = np.linspace(-12, 12, 4801) * sound.max()
    solution = equations.riemann(sides[:, :1], sides[:, 1:], rays)
    fastest = abs(rays[1:][abs(np.diff(solution)).max(axis=0) > 1e-9]).max()
    tables: dict[str, Table] = {
        "mesh": {"interval": [0.0, 1.0], "cells": CELLS},
        "equations": {"name": system},
        "random": random,
        "constants": {
            "s": f"(max(min(xi, {high:.17g}), {low:.17g}) - {mean:.17g}) / {deviation:.17g}",
            "left": f"x < 0.5 + {shift:.6g} * s",
        },
        "initial": {
            name: f"where(left, {left}, {right})"
            for name, (left, right) in zip(equations.primitive_names, values, strict=True)
        },
        "boundary": {"default": "extrapolate"},
        "scheme": {"order": order},
        "time": {"end": float(0.3 / fastest), "max_steps": 5000},
    }
    return Problem(seed, system, distribution, order, place, ratio, tables)


def _parameters(distribution: str, rng: np.random.Generator) -> Mapping[str, object]:
    unit = {"low": -1.0, "high": 1.0}
    return {
        "uniform": unit,
        "arcsine": unit,
        "normal": {"mean": 0.0, "std": 1.0},
        "beta": unit | {"a": rng.uniform(0.7, 8), "b": rng.uniform(0.7, 8)},
        "gamma": {"shape": 10 ** rng.uniform(0.3, 1.7), "scale": 1.0},
        "lognormal": {"mean": 1.0, "std": rng.uniform(0.05, 0.4)},
        "triangular": unit | {"mode": rng.uniform(-1, 1)},
        "weibull": {"shape": rng.uniform(1.5, 8), "scale": 1.0},
        "samples": {"values": rng.gamma(rng.uniform(2, 20), size=300).tolist()},
    }[distribution]


def _sides(system: str, ratio: float, rng: np.random.Generator) -> Floats:
    """Primitive variables x (left, right), at rest. Water's pressure goes as its depth squared."""
    if system == "euler":
        sides = np.array([[1, 10 ** rng.uniform(-1.2, 0.5)], [0, 0], [1, 1 / ratio]])
    else:
        sides = np.array([[1, ratio**-0.5], [0, 0]])
    return sides[:, :: rng.choice([-1, 1])].copy()


@dataclass(frozen=True)
class Outcome:
    problem: Problem
    steps: float  # over collocation's
    errors: Mapping[str, float]  # of each quantity's variance, against the same nodes
    fine_errors: Mapping[str, float]  # against many nodes
    estimate: float  # the run's own, of the largest of `fine_errors`
    closures: int
    nodal_closures: int

    @property
    def error(self) -> float:
        return max(self.errors.values())

    @property
    def fine_error(self) -> float:
        return max(self.fine_errors.values())

    def __str__(self) -> str:
        return (
            f"{self.problem}: steps {self.steps:5.2f}, error {self.error:6.1%} "
            f"({max(self.errors, key=self.errors.__getitem__):8}), fine {self.fine_error:6.1%}, "
            f"estimate {self.estimate:6.1%}, "
            f"nodal {self.nodal_closures / (self.closures or 1):4.0%}"
        )


def variance_errors(result: hpcipm.Result, reference: hpcipm.Result) -> dict[str, float]:
    return {
        name: float(abs(result.variance[name] - exact).sum() / exact.sum())
        for name, exact in reference.variance.items()
    }


def _solved(problem: Problem, overrides: Mapping[str, object], path: Path) -> hpcipm.Result:
    result = hpcipm.run(hpcipm.load_case(problem.tables, overrides), output=path)
    if result.status != "finished":
        raise hpcipm.ComputationError(f"It had not ended after {result.step} steps.")
    return result


def outcome_of(
    problem: Problem, settings: Mapping[str, object], scratch: Path, kept: Path
) -> Outcome:
    """Collocation's runs are reused from `kept`. Raises `ComputationError` if a run fails."""

    def collocation(nodes: int) -> hpcipm.Result:
        path = kept / f"{problem.seed}-{nodes}.h5"
        overrides = {"method.name": "collocation", "method.nodes": nodes}
        return hpcipm.read_result(path) if path.exists() else _solved(problem, overrides, path)

    result = _solved(problem, {"method.nodes": NODES, **settings}, scratch / f"{problem.seed}.h5")
    same, fine = collocation(result.case.method.nodes), collocation(FINE_NODES)
    with h5py.File(result.path) as file:
        counts = [int(file.attrs.get(name, 0)) for name in ("closures", "nodal_closures")]
    errors = variance_errors(result, same), variance_errors(result, fine)
    return Outcome(problem, result.step / same.step, *errors, result.variance_error, *counts)
