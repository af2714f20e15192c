"""Quantiles, probabilities, Sobol indices and samples, on states with closed forms."""

import numpy as np
import pytest
from scipy import stats
from support.cases import TUBE, solve

import hpcipm

NOW = {"mesh.cells": 8, "time.end": 0, "initial.density": 1}
METHODS = ["ipm", "galerkin", "collocation"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("table", "law"),
    [
        ({"distribution": "uniform", "low": 1, "high": 2}, stats.uniform(1, 1)),
        ({"distribution": "normal", "mean": 1.5, "std": 0.1}, stats.norm(1.5, 0.1)),
        (
            {"distribution": "beta", "a": 2, "b": 5, "low": 1, "high": 2, "elements": 2},
            stats.beta(2, 5, 1, 1),
        ),
    ],
)
def test_quantiles_and_probabilities(method, table, law):
    asked = {"output": {"quantiles": [0.05, 0.95], "exceed": {"high": "pressure > 1500 * (1 + x)"}}}
    pressure = {
        "random.xi": table,
        "initial.pressure": "1000 * xi * (1 + x)",
        "method.name": method,
    }
    result = solve(TUBE, NOW | pressure | asked | {"method.degree": 10, "method.nodes": 30})
    size = 1000 * (1 + result.centroids[:, 0])
    np.testing.assert_allclose(result.mean["pressure"], law.mean() * size, rtol=1e-6)
    np.testing.assert_allclose(result.variance["pressure"], law.var() * size**2, rtol=1e-4)
    for level in (0.05, 0.95):
        np.testing.assert_allclose(
            result[f"quantile/{level}/pressure"], law.ppf(level) * size, rtol=1e-4
        )
    np.testing.assert_allclose(result["probability/high"], law.sf(1.5), atol=1e-3)
    for xi in (1.3, 1.7):
        np.testing.assert_allclose(result.sample("pressure", xi=xi), xi * size, rtol=1e-4)


@pytest.mark.parametrize(("method", "elements"), [("ipm", 1), ("galerkin", 2), ("collocation", 3)])
def test_sobol_indices_and_a_joint_probability(method, elements):
    inputs = {"xi": TUBE["random"]["xi"] | {"elements": elements}, "zeta": TUBE["random"]["xi"]}
    asked = {"output": {"sobol": True, "exceed": {"corner": "xi > 0 and velocity > 0.05"}}}
    state = {"initial.pressure": "10 + xi + 2 * zeta + xi * zeta", "initial.velocity": "0.1 * zeta"}
    result = solve(TUBE, NOW | state | asked | {"random": inputs, "method.name": method})
    parts = np.array([1 / 3, 4 / 3, 1 / 9])  # the variances of the three terms
    alone_xi, alone_zeta, joint = parts / parts.sum()
    for path, expected in {
        "sobol/xi": alone_xi,
        "sobol/zeta": alone_zeta,
        "sobol_total/xi": alone_xi + joint,
        "sobol_total/zeta": alone_zeta + joint,
    }.items():
        np.testing.assert_allclose(result[path]["pressure"], expected, atol=1e-5)
    np.testing.assert_allclose(result["sobol/zeta/velocity"], 1, atol=1e-5)
    np.testing.assert_allclose(result["probability/corner"], 0.5 * 0.25, atol=2e-3)


@pytest.mark.parametrize("method", ["ipm", "collocation"])
def test_no_sample_is_inadmissible_though_the_polynomial_overshoots(method):
    jump = {"initial.pressure": "where(left, 1, 1e-4)", "time.end": 0, "method.name": method}
    result = solve(
        TUBE, jump | {"output": {"quantiles": [0.001], "exceed": {"bad": "not pressure > 0"}}}
    )
    assert result["quantile/0.001/pressure"].min() > 0
    assert not result["probability/bad"].any()
    assert min(result.sample("pressure", xi=xi).min() for xi in np.linspace(-1, 1, 21)) > 0


def test_probes_and_forces_of_a_gas_at_rest():
    monitors = {"output": {"probes": {"middle": [0.5]}, "forces": ["left", "right"], "history": 2}}
    rest = {"initial.density": 1, "initial.pressure": "3 + xi", "boundary.default": "wall"}
    result = solve(TUBE, rest | monitors | {"time.step": 0.004, "time.end": 0.02})
    np.testing.assert_allclose(result["forces/right/history/time"], [0, 0.008, 0.016, 0.02])
    for path, mean in {"forces/left": -3, "forces/right": 3, "probes/middle/pressure": 3}.items():
        for group in (path, f"{path}/history"):
            np.testing.assert_allclose(result[group]["mean"], mean, rtol=1e-6)
            np.testing.assert_allclose(result[group]["variance"], 1 / 3, rtol=1e-5)


@pytest.mark.parametrize(
    ("quantity", "inputs", "complaint"),
    [
        ("presure", {"xi": 0}, 'mean "pressure"'),
        ("mach", {}, "each of: xi"),
        ("mach", {"xi": 2}, "cannot occur"),
    ],
)
def test_sample_refuses_what_it_cannot_answer(quantity, inputs, complaint):
    with pytest.raises(hpcipm.InputError, match=complaint):
        solve(TUBE, NOW).sample(quantity, **inputs)
