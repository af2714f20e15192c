"""Correlated measurements with few distinct values, against scipy's normal distribution."""

import itertools

import numpy as np
import pytest
from scipy import stats
from support.cases import TUBE, assert_same_bits, solve

import hpcipm
from hpcipm.uncertainty import RandomSpace, tuning
from hpcipm.uncertainty.empirical import Samples
from hpcipm.uncertainty.jacobi import Uniform

TWO, THREE, FOUR = [2, 2, 2, 5], [1, 3, 3, 4, 4, 4, 4], [1] * 20 + [2, 6, 7]
NORMAL = {"distribution": "normal", "mean": 20, "std": 2}
REST = TUBE | {
    "mesh": {"interval": [0, 1], "cells": 8},
    "constants": {},
    "initial": {"density": "a", "velocity": 0, "pressure": "b"},
    "boundary": {"default": "wall"},
}


def settings(rho, **inputs):
    """Each pair has the correlation `rho`. A list is a column of measurements."""
    tables = {
        name: {"distribution": "samples", "values": table} if isinstance(table, list) else table
        for name, table in inputs.items()
    }
    pairs = {f"{a}.{b}": rho for a, b in itertools.combinations(inputs, 2)}
    return {"random": tables, "correlation": pairs}


def nodes(rho, **inputs):
    rule = hpcipm.load_case(REST, settings(rho, **inputs)).rule()
    return rule.probabilities[:, None] * rule.weights, rule.values


def score_above(column, value):
    return stats.norm.ppf(np.mean(np.less_equal(column, value)))


@pytest.mark.parametrize("rho", [-0.45, 0.9])
@pytest.mark.parametrize("columns", list(itertools.permutations([TWO, THREE, FOUR])), ids=str)
def test_each_value_keeps_its_share_and_each_pair_its_copula(columns, rho):
    columns = dict(zip("abc", columns, strict=True))
    weights, values = nodes(rho, **columns)
    for name, column in columns.items():
        for value in set(column):
            share = column.count(value) / len(column)
            assert weights[values[name] == value].sum() == pytest.approx(share, abs=1e-8)
    copula = stats.multivariate_normal(cov=[[1, rho], [rho, 1]])
    for pair in itertools.combinations(columns, 2):
        for limits in itertools.product(*(sorted(set(columns[name]))[:-1] for name in pair)):
            below = (values[pair[0]] <= limits[0]) & (values[pair[1]] <= limits[1])
            scores = [score_above(columns[n], at) for n, at in zip(pair, limits, strict=True)]
            assert weights[below].sum() == pytest.approx(copula.cdf(scores), abs=3e-5)


@pytest.mark.parametrize("order", ["abcd", "cadb", "dcba"])
def test_normal_inputs_stay_normal_and_correlated_among_measured_ones(order):
    inputs = {"a": TWO, "b": THREE, "c": NORMAL, "d": NORMAL}
    weights, values = nodes(0.7, **{name: inputs[name] for name in order})
    c, d = ((values[name] - 20) / 2 for name in "cd")
    for score in (c, d):
        moments = [(weights * score**power).sum() for power in (1, 2, 3, 4)]
        np.testing.assert_allclose(moments, [0, 1, 0, 3], atol=1e-4)
        # For scores z and y with the correlation ρ, E[z; y > t] = ρ φ(t).
        tail = (weights * score)[values["b"] > 3].sum()
        assert tail == pytest.approx(0.7 * stats.norm.pdf(score_above(THREE, 3)), abs=1e-5)
    assert (weights * c * d).sum() == pytest.approx(0.7, abs=1e-5)


@pytest.mark.parametrize("method", ["ipm", "galerkin", "collocation"])
@pytest.mark.parametrize("first", [TWO, NORMAL], ids=["measured", "normal"])
@pytest.mark.study
def test_gas_at_rest_has_the_distributions_of_both_inputs(method, first):
    asked = {"quantiles": [0.1, 0.3, 0.95], "exceed": {"high": "pressure > 3.9"}}
    result = solve(REST, settings(0.6, a=first, b=THREE) | {"method.name": method, "output": asked})
    for name, given in (("density", first), ("pressure", THREE)):
        mean, variance, quantiles = 20, 4, stats.norm(20, 2).ppf(asked["quantiles"])
        if given is not NORMAL:
            mean, variance = np.mean(given), np.var(given)
            quantiles = np.quantile(given, asked["quantiles"], method="inverted_cdf")
        np.testing.assert_allclose(result.mean[name], mean, rtol=1e-5)
        np.testing.assert_allclose(result.variance[name], variance, rtol=1e-3)
        for level, quantile in zip(asked["quantiles"], quantiles, strict=True):
            np.testing.assert_allclose(result[f"quantile/{level}/{name}"], quantile, rtol=2e-3)
    np.testing.assert_allclose(result["probability/high"], 4 / 7, atol=2e-3)
    a = 5 if first is TWO else 21.5
    np.testing.assert_allclose(result.sample("density", a=a, b=[1, 4]), a, rtol=1e-3)
    np.testing.assert_allclose(result.sample("pressure", a=a, b=3), 3, rtol=1e-3)
    with pytest.raises(hpcipm.InputError, match=r"no flow at .*b = 3.2\. .* is .*b = 3\."):
        result.sample("pressure", a=a, b=[3, 3.2])


def test_a_column_that_the_rule_cannot_keep_draws_a_note():
    smooth = np.linspace(1, 2, 200).tolist()
    assert not hpcipm.load_case(REST, settings(0.5, a=smooth, b=THREE)).notes
    tied = settings(0.5, a=[1] * 100 + smooth, b=THREE)
    (note,) = hpcipm.load_case(REST, tied).notes
    assert "distribution of a. Quantiles" in note and '"sobol"' in note
    assert not hpcipm.load_case(REST, tied | {"method": {"rule": "sobol"}}).notes
    # Two nodes at the scores ±1 give a uniform input a standard deviation that is 18% too large.
    few = settings(0.1, a={"distribution": "uniform", "low": 1, "high": 2}, b=TWO)
    (note,) = hpcipm.load_case(REST, few | {"method": {"degree": 1, "nodes": 2}}).notes
    assert "distribution of a. Means" in note


def test_a_run_resumes_to_the_bit():
    case = settings(0.6, a=TWO, b=THREE) | {"method.name": "collocation"}
    case |= {"initial.velocity": "0.1 * x"}
    assert solve(REST, case | {"time.max_steps": 1}).status != "finished"
    assert_same_bits(solve(REST, case, resume=True), solve(REST, case, output="whole.h5"))


def test_a_result_on_the_nodes_of_earlier_releases_is_read_on_those(monkeypatch, caplog):
    case = settings(0.6, a=TWO, b=THREE) | {"method.name": "collocation"}
    with monkeypatch.context() as earlier:
        earlier.setattr(tuning, "MOST_STEPPED", 0)
        then = solve(REST, case).sample("pressure", a=2.5, b=3.5)
    now = hpcipm.read_result("case.h5").sample("pressure", a=2.5, b=3.5)
    np.testing.assert_array_equal(now, then)
    nodes = hpcipm.read_result("case.h5")["quadrature/nodes/a"]
    resumed = solve(REST, case | {"time.end": 1}, resume=True)
    np.testing.assert_array_equal(resumed["quadrature/nodes/a"], nodes)
    assert "An earlier release began this run" in caplog.text


@pytest.mark.parametrize(
    ("distribution", "count", "exact"),
    [
        (Samples(values=(1, 3, 3, 4)), 3, [True]),
        (Samples(values=(1, 3, 3, 4)), 2, [False]),
        (Samples(values=(1, 1, 2, 3, 4, 5), elements=2), 8, [True, False]),
        (Uniform(low=0, high=1), 200, [False]),
    ],
)
def test_a_span_is_exact_if_it_has_a_node_at_each_value(distribution, count, exact):
    (spans,) = RandomSpace({"xi": distribution}, 1, count).spans
    assert [span.is_exact for span in spans] == exact
