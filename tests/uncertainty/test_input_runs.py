"""Whole runs with skewed, measured, correlated and many inputs, against theory."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support.cases import EXAMPLES, TUBE, assert_same_bits, solve, write_case
from support.commands import command

import hpcipm
from hpcipm.analysis.exact import exact_statistics

UNIT = {"distribution": "uniform", "low": 0, "high": 1}
DATA = np.random.default_rng(0).gamma(9, 0.1, 80).round(3)
REST = TUBE | {
    "mesh": {"interval": [0, 1], "cells": 8},
    "constants": {},
    "initial": {"density": 1, "velocity": 0, "pressure": "xi"},
    "boundary": {"default": "wall"},
}
SOBOL = {"method": {"rule": "sobol", "samples": 256}}
MANY = SOBOL | {
    **{f"random.{name}": UNIT for name in "abcde"},
    "initial.density": "where(left, 0.9 + 0.2 * a, 0.11 + 0.03 * b)",
    "initial.pressure": "where(left, 0.9 + 0.2 * c, 0.09 + 0.02 * d)",
    "initial.velocity": "where(left, 0.2 * e - 0.1, 0)",
}
LAWS = {
    "lognormal": (
        {"distribution": "lognormal", "mean": 1.25**0.5, "std": 0.5 * 1.25**0.5},
        stats.lognorm(np.log(1.25) ** 0.5),
    ),
    "truncated": (
        {"distribution": "normal", "mean": 1, "std": 0.4, "low": 0.5},
        stats.truncnorm(-1.25, np.inf, 1, 0.4),
    ),
    "triangular": (
        {"distribution": "triangular", "low": 1, "mode": 1.5, "high": 3},
        stats.triang(0.25, 1, 2),
    ),
    "weibull": (
        {"distribution": "weibull", "shape": 2.5, "scale": 2},
        stats.weibull_min(2.5, scale=2),
    ),
}


@pytest.mark.parametrize(
    "method",
    [
        {"name": "ipm"},
        {"name": "galerkin"},
        {"name": "collocation"},
        {"name": "collocation", "elements": 3},
    ],
    ids=str,
)
@pytest.mark.parametrize("name", LAWS)
def test_gas_at_rest_has_the_distribution_of_its_pressure(name, method):
    table, law = LAWS[name]
    limit, output = law.isf(0.02), {"quantiles": [0.01, 0.5, 0.99]}
    output["exceed"] = {"high": f"pressure > {limit}", "input": f"xi > {limit}"}
    settings = {
        "method.name": method["name"],
        "random.xi": table | {"elements": method.get("elements", 1)},
    }
    result = solve(REST, settings | {"output": output})
    np.testing.assert_allclose(result.mean["pressure"], law.mean(), rtol=1e-3)
    np.testing.assert_allclose(result.variance["pressure"], law.var(), rtol=0.01)
    for level in output["quantiles"]:
        np.testing.assert_allclose(result[f"quantile/{level}/pressure"], law.ppf(level), rtol=0.01)
    for event in output["exceed"]:
        np.testing.assert_allclose(result[f"probability/{event}"], 0.02, rtol=0.05)
    np.testing.assert_allclose(result.sample("pressure", xi=limit), limit, rtol=0.01)


def test_measurements_give_their_statistics_and_a_resume_notices_new_ones():
    def save(data):
        rows = "".join(f"{k};{value:.3f}\n".replace(".", ",") for k, value in enumerate(data))
        Path("tunnel.csv").write_text(f"Tunnel\nrun;p\n{rows}", "utf-16")

    save(DATA)
    settings = {
        "random.xi": {"distribution": "samples", "file": "tunnel.csv", "column": "p"},
        "output": {"quantiles": [0.31], "exceed": {"high": "pressure > 1.2005"}},
    }
    solve(REST, settings)
    Path("tunnel.csv").unlink()
    result = hpcipm.read_result("case.h5")
    np.testing.assert_allclose(result.mean["pressure"], DATA.mean(), rtol=1e-3)
    np.testing.assert_allclose(result.variance["pressure"], DATA.var(), rtol=0.01)
    np.testing.assert_allclose(result["quantile/0.31/pressure"], np.quantile(DATA, 0.31), rtol=0.01)
    np.testing.assert_allclose(result["probability/high"], (DATA > 1.2005).mean(), atol=0.013)
    np.testing.assert_allclose(result.sample("pressure", xi=0.9), 0.9, rtol=0.01)
    save(DATA + 0.001)
    with pytest.raises(hpcipm.InputError, match=r"random.xi.values \(80 values with mean"):
        solve(REST, settings | {"time.end": 1}, resume=True)


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [
        ({"degree": 3, "nodes": 4}, 0.01),
        ({"name": "collocation", "nodes": 4}, 0.01),
        (SOBOL["method"], 0.04),
    ],
    ids=["ipm", "gauss", "sobol"],
)
@pytest.mark.study
def test_a_correlated_pair_enters_every_statistic(method, tolerance):
    """The pressure is normal with variance 1 + 4 + 2 · 0.6 · 2 = 7.4."""
    settings = {
        "random": {
            "a": {"distribution": "normal", "mean": 40, "std": 1},
            "b": {"distribution": "normal", "mean": 60, "std": 2},
        },
        "correlation.b.a": 0.6,
        "initial.pressure": "a + b",
        "method": method,
        "output": {"quantiles": [0.9], "sobol": True, "exceed": {"both": "a > 40 and b > 60"}},
    }
    result = solve(REST, settings)
    np.testing.assert_allclose(result.variance["pressure"], 7.4, rtol=tolerance)
    np.testing.assert_allclose(result["quantile/0.9/pressure"], 100 + 1.2816 * 7.4**0.5, atol=0.15)
    np.testing.assert_allclose(
        result["probability/both"], 0.25 + np.arcsin(0.6) / (2 * np.pi), atol=0.02
    )
    np.testing.assert_allclose(result["sobol/a/pressure"], 2.2**2 / 7.4, atol=0.01)
    np.testing.assert_allclose(result["sobol_total/b/pressure"], 1.6**2 / 7.4, atol=0.01)
    np.testing.assert_allclose(result.sample("pressure", a=41, b=59.5), 100.5, atol=0.02)


def test_an_outlier_among_the_measurements_raises_no_false_alarm():
    data = np.append(DATA, 30)
    settings = {"random.xi": {"distribution": "samples", "values": data.tolist()}}
    result = solve(REST, settings | {"method.name": "collocation"})
    assert result.variance_error < 1e-3
    np.testing.assert_allclose(result.variance["pressure"], data.var())
    for value in (0.9, 30):
        np.testing.assert_allclose(result.sample("pressure", xi=value), value)


def test_the_sobol_rule_gives_every_output_with_honest_errors():
    """At rest, the pressure 1 + a + 2 b is also the force on a wall."""
    settings = SOBOL | {
        "random": dict.fromkeys("abc", UNIT),
        "initial.pressure": "1 + a + 2 * b",
        "initial.density": "1 + c",
        "output": {
            "quantiles": [0.5, 0.999],
            "sobol": True,
            "exceed": {"low": "pressure < 2"},
            "forces": ["right"],
        },
    }
    outcome = command(write_case(REST, settings))
    result = hpcipm.read_result("case.h5")
    for found, error, exact in (
        ("mean/pressure", "standard_error/mean/pressure", 2.5),
        ("variance/pressure", "standard_error/variance/pressure", 5 / 12),
        ("probability/low", "standard_error/probability/low", 0.25),
        ("forces/right/mean", "forces/right/standard_error/mean", 2.5),
        ("forces/right/variance", "forces/right/standard_error/variance", 5 / 12),
    ):
        assert (abs(result[found] - exact) < 5 * result[error]).all(), found
        assert (result[error] < 0.06 * exact).all(), found
    np.testing.assert_allclose(result["quantile/0.5/pressure"], 2.5, atol=0.05)
    for name, share in zip("abc", (0.2, 0.8, 0), strict=True):
        np.testing.assert_allclose(result[f"sobol/{name}/pressure"], share, atol=0.005)
        assert not result[f"sobol_total/{name}/velocity"].any()
    printed = re.search(r"right, x: mean \S+ ± (\S+),", outcome.output)[1]
    assert float(printed) == pytest.approx(result["forces/right/standard_error/mean"][0], rel=0.05)
    printed = re.search(r"error of pressure: .* (\S+)% in the variance", outcome.output)[1]
    assert float(printed) == pytest.approx(100 * result["resolution/pressure"][0], rel=0.05)
    assert "Do not rely on the 0.999 quantile" in outcome.output
    assert command("plot", "case.h5", "--field", "standard_error/mean/pressure").status == 0


def test_256_points_give_the_variance_of_a_tube_with_six_inputs_and_resume_to_the_bit():
    reference = solve(TUBE, MANY | {"method.samples": 8192, "method.seed": 9}, output="fine.h5")
    exact = reference.variance["density"]
    runs = [solve(TUBE, MANY | {"method.seed": seed}, output=f"{seed}.h5") for seed in range(8)]
    assert (
        np.mean([abs(run.variance["density"] - exact).sum() for run in runs]) < 0.01 * exact.sum()
    )
    solve(TUBE, MANY | {"time.max_steps": 5})
    with pytest.raises(hpcipm.InputError, match=r"method\.seed"):
        solve(TUBE, MANY | {"method.seed": 1}, resume=True)
    assert_same_bits(solve(TUBE, MANY, resume=True), runs[0])
    nodes = {name: values[[3, 200]] for name, values in runs[0]["quadrature/nodes"].items()}
    stored = runs[0]["ansatz"][:, [3, 200], 0].T * runs[0]["units/density"]
    np.testing.assert_allclose(runs[0].sample("density", **nodes), stored, rtol=1e-12)


@pytest.mark.parametrize(
    ("key", "settings"),
    [
        (
            "gamma",
            {
                "scheme": {"order": 2, "flux": "hllc"},
                "boundary": {
                    "left": {"type": "inlet", "total_pressure": 1.2, "total_density": 1.2},
                    "right": "farfield",
                },
            },
        ),
        (
            "gravity",
            {
                "equations": {"name": "shallow-water"},
                "initial": {"depth": "where(left, 2, 1)", "velocity": 0.3},
                "boundary": {"left": "dirichlet", "right": "wall"},
            },
        ),
    ],
)
def test_each_node_of_an_uncertain_parameter_is_the_run_with_that_value(key, settings):
    settings = settings | {
        "constants.left": "x < 0.5",
        "time.step": 0.002,
        "output": {"forces": ["right"], "sobol": True, "quantiles": [0.5]},
    }
    result = solve(TUBE, settings | {f"equations.{key}": "1.4 + 0.2 * xi"})
    for node in (0, 11):
        xi = result["quadrature/nodes/xi"][node]
        fixed = settings | {"random": {}, f"equations.{key}": 1.4 + 0.2 * xi}
        alone = solve(TUBE, fixed, output="alone.h5")
        for name in alone.mean:
            np.testing.assert_allclose(result.sample(name, xi=xi), alone.mean[name], atol=1e-10)
        np.testing.assert_allclose(result["forces/right/nodes"][node], alone["forces/right/mean"])
    assert result.moments.shape[-1] == alone.moments.shape[-1]


def test_the_exact_solution_follows_an_uncertain_gamma():
    settings = {"constants.left": "x < 0.5", "equations.gamma": "1.4 + 0.2 * xi", "mesh.cells": 400}
    result = solve(TUBE, settings)
    for ours, exact in zip((result.mean, result.variance), exact_statistics(result), strict=True):
        assert abs(ours["energy"] - exact["energy"]).sum() < 0.03 * exact["energy"].sum()


def test_a_case_files_inputs_are_drawn():
    measured = {"distribution": "samples", "values": DATA.tolist()}
    case = write_case(TUBE, {"random.p": measured, "correlation.p.xi": 0.5})
    assert command("plot", case).status == 0
    assert Path("case.inputs.png").stat().st_size > 10_000
    assert "only its inputs" in command("plot", case, "--history").message


def test_the_shear_layer_has_the_mass_of_its_two_interfaces():
    """Each interface is displaced by waves, so the heavy gas fills half of the square."""
    small = {"mesh.cells": [16, 16], "method.samples": 16, "time.end": 0.5}
    result = solve(EXAMPLES / "kelvin-helmholtz.toml", small)
    masses = result.volumes @ result["ansatz"][..., 0] * result["units/density"]
    assert len(result.case.random) == 40
    np.testing.assert_allclose(masses, 1.5, atol=0.03)
    distance = abs(abs(result.centroids[:, 1] - 0.5) - 0.25)
    variance = result.variance["density"]
    assert variance[distance < 0.05].mean() > 5 * variance[distance > 0.2].mean()
