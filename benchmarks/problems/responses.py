"""Seeded random problems whose answers are known from many deterministic runs on the same mesh.

Each is a gas in a tube, with one number, one condition on it and one condition on the density.
The number depends on the inputs smoothly, with a kink, or with a jump.
"""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import hpcipm
from hpcipm.arrays import Floats
from hpcipm.equations import SYSTEMS
from hpcipm.outputs.derived import DerivedFields
from hpcipm.outputs.readings import number_scope
from hpcipm.outputs.reductions import Gauge
from hpcipm.outputs.tallies import Tallies
from hpcipm.parallel import Communicator
from hpcipm.problem.values import GivenValues
from hpcipm.simulation.simulate import standalone_solver
from hpcipm.uncertainty import DISTRIBUTIONS, Rule, SampleSet
from hpcipm.uncertainty.sampling import equally_likely_points

Tables = dict[str, Any]

#: The first seed of the study. The brackets and the error estimates were fitted to lower ones.
UNFITTED = 5000
RESPONSES = ("smooth", "kinked", "jumping")
METHODS = ("collocation", "sobol", "ipm", "galerkin", "filtered ipm", "filtered galerkin")
#: Problem n is of kind n modulo their number.
KINDS = list(itertools.product((1, 2, 3), RESPONSES, METHODS))
#: By the number of inputs: the degrees and the nodes to choose from. Each pair is compiled once.
SIZES = {1: ((5, 16), (3, 8)), 2: ((5, 12), (3, 8)), 3: ((3, 8), (2, 6))}
CELLS, RUNS, GROUPS = 120, 4096, 16


class Problem(NamedTuple):
    seed: int
    inputs: int
    response: str
    method: str
    tables: Tables


class Truth(NamedTuple):
    number: Floats  # in each run
    deviations: Mapping[str, Floats]  # the standard deviation of each field
    chance: Floats  # that of the condition on the density, in each cell


def random_problem(seed: int) -> Problem:
    """The inputs enter as `s1`, `s2` and `s3`, which have mean 0 and standard deviation 1."""
    rng = np.random.default_rng([seed, 2026])
    inputs, response, method = KINDS[seed % len(KINDS)]
    random = {f"xi{k + 1}": _distribution(rng) for k in range(inputs)}
    constants: Tables = dict.fromkeys(("s1", "s2", "s3"), "s1" if inputs == 1 else 0)
    for k, (name, table) in enumerate(random.items()):
        keys = {key: value for key, value in table.items() if key != "distribution"}
        mean, std = DISTRIBUTIONS[table["distribution"]](**keys).moments
        constants[f"s{k + 1}"] = f"({name} - {mean!r}) / {std!r}"
    flow = _tube if response == "jumping" and rng.random() < 0.75 else _pulse
    tables: Tables = {
        "mesh": {"interval": [0.0, 1.0], "cells": CELLS},
        "equations": {"name": "euler"},
        "random": random,
        "constants": constants,
        "scheme": {"order": int(rng.integers(1, 3))},
        **flow(response, rng),
    }
    return Problem(seed, inputs, response, method, tables | _method(method, inputs, rng))


def _distribution(rng: np.random.Generator) -> Tables:
    unit = {"low": -1.0, "high": 1.0}
    choices: list[Tables] = [
        {"distribution": "uniform", **unit},
        {"distribution": "uniform", **unit},
        {"distribution": "normal", "mean": 0.0, "std": 1.0},
        {"distribution": "beta", "a": rng.uniform(1, 6), "b": rng.uniform(1, 6), **unit},
        {"distribution": "triangular", "mode": rng.uniform(-1, 1), **unit},
        {"distribution": "lognormal", "mean": 1.0, "std": rng.uniform(0.05, 0.25)},
        {"distribution": "gamma", "shape": rng.uniform(5, 40), "scale": 1.0},
    ]
    return choices[rng.integers(len(choices))]


def _pulse(response: str, rng: np.random.Generator) -> Tables:
    """A pulse of uncertain height and place runs through a gas of uncertain density."""
    turn, size = rng.uniform(-1.5, 1.5), rng.uniform(0.05, 0.2)
    height, number = (
        f"exp({size:.3g} * s1)",
        rng.choice(
            [
                "at(pressure, gauge)",
                "at(pressure / density^gamma + mach^2, gauge)",
                "force_x(right)",
                "integral(density * velocity^2)",
                "time_integral(at(pressure, gauge) - 1)",
                "max_in_time(at(pressure, gauge))",
            ]
        ),
    )
    if response == "jumping":
        height += f" * where(s1 + 0.3 * s2 > {turn:.3g}, {rng.uniform(1.3, 2):.3g}, 1)"
    elif response == "kinked" and rng.random() < 0.5:
        height = f"exp({size:.3g} * (abs(s1 - {turn:.3g}) - {rng.uniform(-1, 1):.3g} * s1))"
    elif response == "kinked":  # `with_limits` puts the kink among the outcomes
        number = rng.choice([f"abs({number} - kink)", f"max({number}, kink)"])
    bump = f"{rng.uniform(0.1, 0.4):.3g} * {height}"
    bump += f" * exp(-((x - 0.45 - {rng.uniform(0.002, 0.015):.3g} * s2) / 0.15)^2)"
    density = f"(1 + {bump} / 1.4) * exp({rng.uniform(0.01, 0.06):.3g} * s3)"
    return {
        "initial": {"density": density, "velocity": 0, "pressure": f"1 + {bump}"},
        "boundary": {"default": "wall"},
        "time": {"end": rng.uniform(0.25, 0.4)},
        "output": {"probes": {"gauge": rng.uniform(0.7, 0.85)}, "numbers": {"n": str(number)}},
    }


def _tube(_: str, rng: np.random.Generator) -> Tables:
    """A shock, whose start and strength are uncertain, has about reached the gauge."""
    ratio, spread, end = 10 ** rng.uniform(0.5, 2), rng.uniform(0.03, 0.07), 0.15
    left, right = np.array([[1.0], [0], [1]]), np.array([[1 / ratio], [0], [1 / ratio]])
    rays = np.linspace(0, 4, 4001)
    front = rays[SYSTEMS["euler"]().riemann(left, right, rays)[1] > 1e-9].max()
    is_left = f"x < 0.4 + {spread:.3g} * s1"
    return {
        "initial": {
            "density": f"where({is_left}, 1, {1 / ratio:.4g} * exp(0.05 * s3))",
            "velocity": 0,
            "pressure": f"where({is_left}, exp(0.05 * s2), {1 / ratio:.4g})",
        },
        "boundary": {"default": "extrapolate"},
        "time": {"end": end},
        "output": {
            "probes": {"gauge": 0.4 + front * end + spread * rng.uniform(-1.5, 1.5)},
            "numbers": {"n": f"at({rng.choice(['pressure', 'mach', 'energy'])}, gauge)"},
        },
    }


def _method(method: str, inputs: int, rng: np.random.Generator) -> Tables:
    if method == "sobol":
        return {
            "method": {
                "rule": "sobol",
                "samples": int(rng.choice([64, 256])),
                "seed": int(rng.integers(1000)),
            }
        }
    degree, nodes = SIZES[inputs][rng.integers(2)]
    tables: Tables = {"method": {"name": method.split()[-1], "degree": degree, "nodes": nodes}}
    filters = [
        {"name": "exponential", "strength": 10 ** rng.uniform(-1.5, 1.2), "order": 10},
        {"name": "erfc", "strength": 10 ** rng.uniform(-1, 1), "order": 7},
        {"name": "fokker-planck", "strength": 10 ** rng.uniform(-5, -2.7)},
        {"name": "l2", "strength": 10 ** rng.uniform(-6.5, -3.5)},
    ]
    return tables | ({"filter": filters[rng.integers(4)]} if "filtered" in method else {})


@dataclasses.dataclass(frozen=True)
class _OnPoints(hpcipm.Case):
    """Collocation on given points, which is a deterministic run for each."""

    points: Floats = dataclasses.field(default=None, compare=False, metadata={"internal": True})

    def rule(self) -> Rule:
        rule = SampleSet(self.joint, len(self.points), 0)
        rule.points = self.points[None]
        return rule


def _solved(case: hpcipm.Case, points: Floats) -> tuple[Floats, dict[str, Floats]]:
    """The number, and each field as cells x points. Writing files would take most of the time."""
    own = {field.name: getattr(case, field.name) for field in dataclasses.fields(case)}
    method = dataclasses.replace(case.method, samples=len(points))
    solver = standalone_solver(Communicator(), _OnPoints(**own | {"method": method}, points=points))
    context, time, end = solver.context, 0.0, case.time.end
    derived = DerivedFields(case, context.system, context.units)
    tallies = Tallies(context, derived, Gauge(context, derived))
    while True:
        solver.operator.prepare(time)
        tallies.gather(solver, time)
        if time == end:
            break
        later = min(time + case.time.cfl / solver.operator.fastest_rate(), end)
        solver.stepper.step(time, later - time)
        time = later
    scope = number_scope(derived, tallies.readings(solver, time), {**context.inputs, "t": time})
    fields = context.system.quantities(solver.state.at(slice(CELLS)))
    return scope["n"], {n: v.reshape(CELLS, -1) * context.units[n] for n, v in fields.items()}


def _runs(tables: Tables, count: int, groups: int) -> tuple[Floats, dict[str, Floats]]:
    """At equally likely points. Those of like wave speed go together, and share their steps."""
    case = hpcipm.load_case(tables, {"method": {"rule": "sobol", "samples": count}, "filter": {}})
    points, system, rule = (
        equally_likely_points(case.joint.variables, count),
        case.system(1),
        case.rule(),
    )
    rule.points = points[None]
    flow = GivenValues("initial", case.initial, system, rule)(np.c_[0:1:33j])
    points = points[np.argsort(system.top_speed(system.with_wave_speed(flow)).max(axis=0))]
    numbers, fields = zip(*(_solved(case, part) for part in np.split(points, groups)), strict=True)
    return np.concatenate(numbers), {n: np.hstack([each[n] for each in fields]) for n in fields[0]}


def with_limits(problem: Problem) -> tuple[Tables, Truth, float]:
    """The case with limits that lie among its outcomes, its truth, and the number's limit."""
    rng, tables = np.random.default_rng([problem.seed, 1]), problem.tables
    if "kink" in tables["output"]["numbers"]["n"]:
        pilot, _ = _runs(
            tables | {"constants": tables["constants"] | {"kink": 0}}, RUNS // GROUPS, 1
        )
        kink = float(np.quantile(pilot, rng.uniform(0.1, 0.9)))
        tables = tables | {"constants": tables["constants"] | {"kink": kink}}
    number, fields = _runs(tables, RUNS, GROUPS)
    deviations = {name: values.std(axis=1) for name, values in fields.items()}
    density = fields["density"][deviations["density"].argmax()].mean()
    truth = Truth(number, deviations, (fields["density"] > density).mean(axis=1))
    tail = 10 ** rng.uniform(-2.3, -0.3)
    limit = np.quantile(truth.number, rng.choice([tail, 1 - tail]), method="hazen")
    if problem.response != "smooth":  # there, a quantile may be a value that many outcomes share
        limit = rng.uniform(*np.quantile(truth.number, [0.01, 0.99]))
    exceed = {"high": f"n > {float(limit)!r}", "dense": f"density > {float(density)!r}"}
    return tables | {"output": tables["output"] | {"exceed": exceed}}, truth, float(limit)
