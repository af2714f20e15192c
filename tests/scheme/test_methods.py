"""The three methods against published figures and against each other."""

import functools

import numpy as np
import pytest
from support.cases import EXAMPLES, TUBE, UNGUARDED, solve
from support.commands import command

from hpcipm.analysis.exact import exact_statistics
from hpcipm.analysis.measures import errors

NONE = {"filter.name": "none"}
FOKKER_PLANCK = {
    "filter.name": "fokker-planck",
    "filter.strength": 5e-5,
    "method.regularization": 0,
}
#: The reference starts from the values at the centroids, which puts the jump on the nearest face.
AT_CENTROIDS = {
    "constants.left": "x < floor(2000 * interface + 0.5) / 2000",
    "initial.density": "where(left, 1.0, 0.125)",
    "initial.pressure": "where(left, 1.0, 0.1)",
}
#: From an independent implementation: L1 of mean and variance; RMS and δ of both on [0.7, 0.8].
SOD = [
    (NONE | {"method.regularization": 0}, (1.861e-3, 2.448e-4, 4.02e-3, 3.63e-4, 525, 64.3)),
    (NONE, (1.861e-3, 2.448e-4, 4.02e-3, 3.63e-4, 525, 64.3)),
    (NONE | {"method.regularization": 1e-3}, (2.081e-3, 2.488e-4, 3.96e-3, 3.61e-4, 524, 64.4)),
    (NONE | {"method.regularization": 1e-2}, (4.279e-3, 3.117e-4, 3.80e-3, 5.56e-4, 537, 66.3)),
    ({"filter.strength": 2}, (1.769e-3, 2.534e-4, 2.10e-3, 1.83e-4, 267, 35.0)),
    (
        {"filter.strength": 2, "filter.limit": False},
        (1.769e-3, 2.534e-4, 2.10e-3, 1.83e-4, 267, 35.0),
    ),
    ({}, (1.862e-3, 3.059e-4, 9.70e-4, 1.31e-4, 114, 15.8)),
    ({"filter.limit": False}, (1.862e-3, 3.059e-4, 9.70e-4, 1.31e-4, 114, 15.8)),
    (FOKKER_PLANCK, (3.216e-3, 6.694e-4, 3.65e-3, 5.23e-4, 231, 27.8)),
    (FOKKER_PLANCK | {"filter.limit": False}, (3.216e-3, 6.694e-4, 3.65e-3, 5.23e-4, 231, 27.8)),
    (
        {"method.name": "collocation", "method.nodes": 11},
        (1.340e-3, 2.219e-4, 3.51e-3, 2.71e-4, 673, 75.0),
    ),
    ({"method.name": "collocation"}, (1.106e-3, 2.120e-4, 8.19e-4, 1.17e-4, 389, 46.7)),
]


@functools.cache
def exact_sod():
    return exact_statistics(solve(EXAMPLES / "sod.toml", {"method.name": "collocation"}))


def sod_errors(result):
    whole, shock = (errors(result, exact_sod(), window)["density"] for window in (None, (0.7, 0.8)))
    return [
        whole["l1_mean"],
        whole["l1_variance"],
        *(shock[f"{m}_{g}"] for m in ("rms", "delta") for g in ("mean", "variance")),
    ]


@pytest.mark.study
@pytest.mark.parametrize(("overrides", "expected"), SOD)
def test_sod_meets_the_reference_table(overrides, expected):
    settings = overrides | AT_CENTROIDS | UNGUARDED | {"time.step": 1.4e-4}
    result = solve(EXAMPLES / "sod.toml", settings)
    assert result.step == 1000
    np.testing.assert_allclose(sod_errors(result), expected, rtol=0.01)


@pytest.mark.study
def test_sod_accurate_reaches_its_accuracy():
    l1_mean, l1_variance, rms_mean, *_ = sod_errors(solve(EXAMPLES / "sod-accurate.toml"))
    assert l1_mean <= 2.5e-4
    assert l1_variance <= 5.5e-5
    assert rms_mean <= 2e-4


def test_unguarded_galerkin_on_sod_stops_at_once_and_says_why():
    settings = "--set", "method.name=galerkin", "--set", "method.guard=false"
    outcome = command(EXAMPLES / "sod.toml", *settings, "--output", "a.h5")
    assert outcome.status == 1
    for part in ("step 0", "cell 9", "density is negative", "interface = ", "method.guard = true"):
        assert part in outcome.message


UNIFORM = {"distribution": "uniform", "low": -1, "high": 1}
INPUTS = {
    "uniform": {"xi": UNIFORM},
    "normal": {"xi": {"distribution": "normal", "mean": 0, "std": 0.3}},
    "beta": {"xi": {"distribution": "beta", "a": 2, "b": 4, "low": -1, "high": 1}},
    "arcsine": {"xi": UNIFORM | {"distribution": "arcsine"}},
    "gamma": {"xi": {"distribution": "gamma", "shape": 6, "scale": 0.04}},
    "two inputs": {"xi": UNIFORM, "zeta": {"distribution": "normal", "mean": 0, "std": 0.2}},
}


@pytest.mark.study
@pytest.mark.parametrize("method", ["galerkin", "ipm"])
@pytest.mark.parametrize("inputs", INPUTS)
def test_moment_methods_converge_spectrally_to_collocation(method, inputs):
    """The flow is supersonic, or the upwinding in the flux would not be smooth in the inputs."""
    phase = " + ".join(INPUTS[inputs])
    smooth = {
        "random": INPUTS[inputs],
        "mesh.cells": 24,
        "initial": {
            "density": f"1 + 0.1 * sin(2*pi*x + {phase})",
            "velocity": 2,
            "pressure": f"1 + 0.1 * cos(2*pi*x + {phase})",
        },
        "boundary": {"left": {"type": "periodic", "with": "right"}},
        "time.step": 0.005,
        "time.end": 0.2,
        "method.tolerance": 1e-13,
        **UNGUARDED,  # or nodal cells would agree with collocation for nothing
    }
    reference, distances = solve(TUBE, smooth | {"method.name": "collocation"}), []
    for degree in (1, 3, 5):
        result = solve(TUBE, smooth | {"method.name": method, "method.degree": degree})
        distances.append(
            sum(
                abs(result[g]["density"] - reference[g]["density"]).max()
                for g in ("mean", "variance")
            )
        )
    assert distances[1] < distances[0] / 30
    assert distances[2] < distances[1] / 30


def test_filtered_galerkin_damps_each_mode_by_its_gain():
    still = {
        "initial.density": "2 + xi + xi^2",
        "initial.pressure": 1,
        "boundary.default": "extrapolate",
    }
    still |= {"method.name": "galerkin", "time.step": 0.01}
    result = solve(TUBE, still | {"filter": {"name": "fokker-planck", "strength": 0.01}})
    gains = np.exp(-0.01 * np.array([0, 2, 6])) ** 9  # the result is taken before the tenth
    np.testing.assert_allclose(
        result.moments[0, :3, 0], gains * [7 / 3, 3**-0.5, 2 / 45**0.5], rtol=1e-12
    )


@pytest.mark.parametrize(
    ("equations", "line", "plane"),
    [
        ({"name": "burgers", "entropy": "kinetic"}, {"u": "where(left, 2, 1)"}, {}),
        (
            {"name": "shallow-water"},
            {"depth": "where(left, 2, 1)", "velocity": 0},
            {"velocity": [0, 0]},
        ),
    ],
)
@pytest.mark.study
def test_a_plane_wave_in_2d_is_the_1d_solution(equations, line, plane):
    settings = {
        "equations": equations,
        "time.step": 0.001,
        "boundary.default": "extrapolate",
        "time.end": 0.05,
    }
    in_1d = solve(TUBE, settings | {"initial": line})
    strip = {"mesh": {"rectangle": [[0, 1], [0, 1]], "cells": [60, 2]}, "initial": line | plane}
    in_2d, name = solve(TUBE, settings | strip), next(iter(line))
    assert abs(in_1d.mean[name] - exact_statistics(in_1d).mean[name]).mean() < 0.03
    np.testing.assert_allclose(in_2d.mean[name], np.tile(in_1d.mean[name], 2), atol=1e-6)
    np.testing.assert_allclose(in_2d.variance[name], np.tile(in_1d.variance[name], 2), atol=1e-6)
