"""Tails, jumps and samples between the nodes, against closed forms and brute force."""

import re

import h5py
import numpy as np
import pytest
from scipy import stats
from support.cases import TUBE, solve

import hpcipm
from hpcipm.equations import SYSTEMS
from hpcipm.outputs.derived import DerivedFields, Flow
from hpcipm.outputs.formulas import CellFormulas
from hpcipm.statistics.gauss.interpolation import Sampler
from hpcipm.statistics.rules import estimator_for
from hpcipm.uncertainty import DISTRIBUTIONS, RandomSpace

REST = {"mesh.cells": 8, "time.end": 0, "initial.density": 1, "method.name": "collocation"}
UNIFORM = TUBE["random"]["xi"]
LAWS = [
    ({"distribution": "uniform", "low": 1, "high": 3}, stats.uniform(1, 2)),
    ({"distribution": "normal", "mean": 20, "std": 2}, stats.norm(20, 2)),
    ({"distribution": "gamma", "shape": 4, "scale": 3}, stats.gamma(4, scale=3)),
    ({"distribution": "beta", "a": 6, "b": 3, "low": 1, "high": 2}, stats.beta(6, 3, 1, 1)),
    ({"distribution": "arcsine", "low": 1, "high": 2, "elements": 2}, stats.arcsine(1, 1)),
]
EULER = SYSTEMS["euler"]()


def space_of(nodes, **tables):
    inputs = {
        name: DISTRIBUTIONS[table["distribution"]](
            **{key: value for key, value in table.items() if key != "distribution"}
        )
        for name, table in tables.items()
    }
    return RandomSpace(inputs, 0, nodes)


def at_rest(pressures):
    """The flow of a gas with these pressures, cells x nodes."""
    return EULER.with_wave_speed(np.stack([1 + 0 * pressures, 0 * pressures, pressures]))


@pytest.mark.parametrize(("table", "law"), LAWS)
def test_both_tails_are_resolved_to_one_in_a_million(table, law):
    levels = [1e-6, 1e-4, 0.3, 0.9999, 0.999999]
    low, high = law.ppf(1e-5), law.isf(1e-6)
    exceed = {
        "low": f"pressure < {low}",
        "high": f"pressure > {high}",
        "band": f"abs(pressure - {law.median()}) < {0.01 * law.std()}",
    }
    asked = {"output": {"quantiles": levels, "exceed": exceed}}
    result = solve(TUBE, REST | asked | {"random.xi": table, "initial.pressure": "xi"})
    for level in levels:
        np.testing.assert_allclose(result[f"quantile/{level}/pressure"], law.ppf(level), rtol=1e-9)
    band = np.ptp(law.cdf(law.median() + np.array([-0.01, 0.01]) * law.std()))
    for name, expected in {"low": 1e-5, "high": 1e-6, "band": band}.items():
        np.testing.assert_allclose(result[f"probability/{name}"], expected, rtol=3e-3)
    assert not result.notes


def test_quantiles_of_a_response_that_is_not_monotone():
    levels = [0.05, 0.5, 0.99, 0.999999]
    normal = {"random.xi": {"distribution": "normal", "mean": 0, "std": 1}}
    asked = {"output": {"quantiles": levels, "exceed": {"far": "pressure > 17"}}}
    result = solve(TUBE, REST | normal | asked | {"initial.pressure": "1 + xi^2"})
    for level in levels:
        expected = 1 + stats.chi2(1).ppf(level)
        np.testing.assert_allclose(result[f"quantile/{level}/pressure"], expected, rtol=2e-3)
    np.testing.assert_allclose(result["probability/far"], stats.chi2(1).sf(16), rtol=0.01)


@pytest.mark.parametrize(("table", "law"), LAWS)
def test_rough_responses_match_brute_force_and_do_not_depend_on_their_neighbours(table, law):
    levels, rng = [0.02, 0.5, 0.9], np.random.default_rng(1)
    asked = {"output": {"quantiles": levels, "exceed": {"high": "pressure > 1.5"}}}
    case = hpcipm.load_case(TUBE, asked | {"random.xi": table})
    space, units = case.random_space(), EULER.units({"density": 1, "pressure": 1})
    waves = np.sin(rng.uniform(0, 3, (45, 1)) * (space.points.ravel() - law.mean()) / law.std())
    flow = at_rest(1.5 + np.clip(rng.uniform(0.2, 2, (45, 1)) * waves + 0.1, -0.5, 0.5))
    derived, centroids = DerivedFields(case, EULER, units), np.zeros((45, 1))
    estimator = estimator_for(case, space, levels, derived.conditions)
    fields = estimator.tails(derived.response(Flow(flow, centroids))).found
    dense = Sampler(space, law.ppf((np.arange(20000)[:, None] + 0.5) / 20000))(EULER, flow)[2]
    for level in levels:
        # A level that lies exactly at a jump has both sides as its quantile.
        low, high = np.quantile(dense, [level - 1e-4, level + 1e-4], axis=0)
        found = fields[f"quantile/{level}", "pressure"]
        np.testing.assert_allclose(found, found.clip(low, high), atol=0.03)
    np.testing.assert_allclose(
        fields["probability", "high"], (dense > 1.5).mean(axis=0), atol=0.005
    )
    chosen = rng.permutation(45)[:13]
    some = derived.response(Flow(flow[:, chosen], centroids[chosen]))
    for path, values in estimator.tails(some).found.items():
        assert values.tobytes() == fields[path][..., chosen].tobytes(), path


@pytest.mark.parametrize("nodes", [3, 6, 16, 40])
@pytest.mark.parametrize(("table", "law"), LAWS)
def test_a_jump_stays_monotone_and_within_its_two_states(table, law, nodes):
    space = space_of(nodes, xi=table)
    at = space.points.ravel()
    flow = at_rest(np.where(at > at[:-1, None], 100.0, 1e-3))
    points = np.linspace(law.ppf(1e-12), law.isf(1e-12), 2001)[:, None]
    pressures = Sampler(space, points)(EULER, flow)[2]
    assert (pressures.min(), pressures.max()) == (1e-3, 100.0)
    assert np.diff(pressures, axis=0).min() > -1e-12


@pytest.mark.parametrize(("table", "law"), LAWS[1:3])
def test_the_solver_s_error_is_not_amplified_in_a_thin_tail(table, law):
    space, rng = space_of(16, xi=table), np.random.default_rng(2)
    at = space.points.ravel()
    points = np.linspace(law.ppf(1e-6), 1.2 * at[-1], 300)[:, None]
    sampled = Sampler(space, points)(EULER, at_rest(at * rng.normal(1, 1e-7, (20, 16))))[2]
    np.testing.assert_allclose(sampled / points, 1, atol=1e-4)


def test_a_jump_in_one_input_leaves_a_smooth_other_one_exact():
    inputs = {"xi": UNIFORM, "zeta": UNIFORM | {"elements": 2}}
    state = {"initial.pressure": "where(xi > 0.1, 50, 1) * exp(zeta)", "random": inputs}
    asked = {"output": {"quantiles": [0.25, 0.9], "exceed": {"high": "pressure > 135.92"}}}
    result = solve(TUBE, REST | state | asked)
    xi, zeta = np.linspace(-1, 1, 41)[:, None], np.linspace(-1, 1, 7)
    factors = result.sample("pressure", xi=xi, zeta=zeta)[..., 0] / np.exp(zeta)
    np.testing.assert_allclose(factors[:20], 1, rtol=1e-10)
    np.testing.assert_allclose(factors[-14:], 50, rtol=1e-10)
    assert factors.min() > 1 - 1e-10 and factors.max() < 50 + 1e-8
    assert not result["probability/high"].any()  # 50 e is 135.914
    # The nodes put the jump somewhere between 0.095 and 0.28.
    assert 50 * np.exp(1 - 0.2 / 0.36) < result["quantile/0.9/pressure"][0] < 50 * np.exp(0.56)


@pytest.mark.parametrize("inputs", [2, 3])
def test_quantiles_of_a_sum_of_inputs(inputs):
    normal = {"distribution": "normal", "mean": 10, "std": 1}
    names = ["xi", "eta", "zeta"][:inputs]
    state = {"random": dict.fromkeys(names, normal), "initial.pressure": " + ".join(names)}
    levels = [0.95, 0.05, 0.5]
    result = solve(TUBE, REST | state | {"method.nodes": 4, "output.quantiles": levels})
    for level in levels:
        expected = stats.norm(10 * inputs, inputs**0.5).ppf(level)
        np.testing.assert_allclose(result[f"quantile/{level}/pressure"], expected, atol=0.03)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"output.quantiles": [0.05, 0.999]}, "outermost node.*the 0.999 quantile\\."),
        ({"output.exceed": {"never": "pressure > 2"}}, "outermost node.*'never'"),
        ({"output.quantiles": [0.9999], "random.zeta": UNIFORM}, "several inputs.*0.9999"),
        ({"output.quantiles": [0.05, 0.95], "output.exceed": {"often": "pressure > 0.5"}}, None),
    ],
)
def test_an_unresolved_tail_gets_one_note(changes, words, caplog):
    jumping = {"constants.left": "(floor(60 * x) + 0.5) / 60 < 0.5 + 0.1 * xi"}  # cell by cell
    result = solve(TUBE, {"method.name": "collocation", "time.end": 0} | jumping | changes)
    assert [r.message for r in caplog.records if "Tails" in r.message] == list(result.notes)
    if words:
        (note,) = result.notes
        assert re.search(words, note)
    else:
        assert not result.notes


def test_sample_broadcasts_arrays():
    state = {"initial.pressure": "3 + xi + x", "initial.velocity": "xi"}
    result, xi = solve(TUBE, REST | state), np.array([[0.9, -1.0, 0.2], [1.0, 0.2, 0.0]])
    expected = 3 + xi[..., None] + result.centroids[:, 0]
    np.testing.assert_allclose(result.sample("pressure", xi=xi), expected, rtol=1e-13)
    assert result.sample("velocity", xi=xi).shape == (2, 3, 8, 1)
    assert result.sample("velocity", xi=0.2).shape == (8, 1)
    assert result.sample("pressure", xi=[]).shape == (0, 8)
    for bad, complaint in (([0, 1.5], "1.5 cannot occur"), ("0.5", "array of numbers")):
        with pytest.raises(hpcipm.InputError, match=complaint):
            result.sample("pressure", xi=bad)


def test_sample_prefers_stored_nodal_values_to_the_ansatz():
    state = {"method.name": "ipm", "initial.pressure": 2}
    nodes = solve(TUBE, REST | state)["quadrature/nodes/xi"]
    with h5py.File("case.h5", "r+") as file:
        file.pop("nodal", None)
        file["nodal/cells"] = [2, 7]
        file["nodal/values"] = np.moveaxis(at_rest(np.array([[2], [3]]) + nodes), 0, -1)
    pressures = hpcipm.read_result("case.h5").sample("pressure", xi=0.5)
    np.testing.assert_allclose(pressures, [2, 2, 5, 2, 2, 2, 2, 7])  # the unit of pressure is 2


def test_conditions_know_the_third_axis_only_in_three_dimensions():
    case = hpcipm.load_case(TUBE, {"output.exceed": {"up": "velocity_z > z"}})
    (condition,) = CellFormulas(case, SYSTEMS["euler"](dimension=3)).conditions.values()
    assert condition.variables == {"velocity_z", "z"}
    own = {"random.z": UNIFORM, "output.exceed": {"half": "z > 0"}}
    np.testing.assert_allclose(solve(TUBE, REST | own)["probability/half"], 0.5)
