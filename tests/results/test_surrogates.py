"""Numbers as functions of the inputs, against formulas that are known."""

import numpy as np
import pytest
from scipy import stats
from support.cases import TUBE, solve

import hpcipm

#: A closed tube keeps its mass, which is 1 + a² + 0.3 sin(b).
CLOSED = TUBE | {
    "mesh": {"interval": [0, 1], "cells": 8},
    "random": {
        "a": {"distribution": "uniform", "low": 0, "high": 1},
        "b": {"distribution": "lognormal", "mean": 1, "std": 0.3},
    },
    "constants": {},
    "initial": {"density": "1 + a^2 + 0.3 * sin(b)", "velocity": 0, "pressure": 1},
    "boundary": {"default": "wall"},
    "time": {"end": 0},
    "output": {"numbers": {"mass": "integral(density)", "step": "where(mass > 1.6, 1, 0)"}},
}


def points(correlation=0):
    scores = np.random.default_rng(3).multivariate_normal(
        [0, 0], [[1, correlation], [correlation, 1]], 4000
    )
    return stats.norm.cdf(scores[:, 0]), np.exp(np.log(1.09) ** 0.5 * scores[:, 1]) / 1.09**0.5


@pytest.mark.parametrize(
    ("method", "correlation", "share"),
    [
        ({"name": "collocation", "nodes": 8}, 0, 0.003),
        ({"name": "collocation", "nodes": 4}, 0, 0.05),
        ({"name": "collocation", "nodes": 8}, 0.5, 0.05),
        ({"rule": "sobol", "samples": 128}, 0, 0.05),
        ({"rule": "sobol", "samples": 128}, 0.5, 0.1),
    ],
    ids=str,
)
def test_a_surrogate_misses_by_a_small_share_of_the_spread_and_knows_it(method, correlation, share):
    pairs = {"a": {"b": correlation}} if correlation else {}
    mass = solve(CLOSED | {"method": method, "correlation": pairs}).surrogate("mass")
    a, b = points(correlation)
    exact = 1 + a**2 + 0.3 * np.sin(b)
    miss = np.sqrt(np.mean((mass(a=a, b=b) - exact) ** 2))
    assert miss < share * exact.std()
    seen = abs(np.log(b)) < 0.6  # no node lies much further out
    assert np.std((mass(a=a, b=b) - exact)[seen]) / 3 < mass.error < 10 * share * exact.std()


def test_a_surrogate_broadcasts_keeps_a_jump_and_refuses_what_it_lacks():
    result, (a, b) = solve(CLOSED | {"method": {"name": "collocation", "nodes": 8}}), points()
    assert result.surrogate("mass")(a=a[:5, None], b=b[:3]).shape == (5, 3)
    exact = 1 + a**2 + 0.3 * np.sin(b) > 1.6
    assert np.mean(abs(result.surrogate("step")(a=a, b=b) - exact)) < 0.005
    with pytest.raises(hpcipm.InputError, match=r'no number "mas".*mass'):
        result.surrogate("mas")
    with pytest.raises(hpcipm.InputError, match="b"):
        result.surrogate("mass")(a=0.5)


@pytest.mark.parametrize(
    ("table", "law"),
    [
        ({"distribution": "gumbel", "mode": 5, "scale": 0.3}, stats.gumbel_r(5, 0.3)),
        (stats.gumbel_r(5, 0.3),) * 2,
        (stats.truncexpon(b=3, loc=1),) * 2,
        ({"distribution": stats.rayleigh(1, scale=0.5), "elements": 2}, stats.rayleigh(1, 0.5)),
    ],
    ids=["gumbel", "frozen", "bounded", "elements"],
)
@pytest.mark.parametrize("method", ["ipm", "collocation"])
def test_an_input_from_scipy_keeps_its_moments_and_quantiles(table, law, method):
    settings = {"random": {"a": table}, "initial.density": "a", "method.name": method}
    result = solve(CLOSED, settings | {"method.degree": 5, "method.nodes": 16})
    number = hpcipm.read_result(result.path)["numbers/mass"]
    assert number["mean"] == pytest.approx(law.mean(), rel=1e-4)
    assert number["variance"] == pytest.approx(law.var(), rel=2e-3)
    assert number["quantile"]["0.95"] == pytest.approx(law.ppf(0.95), rel=2e-3)


@pytest.mark.parametrize(
    ("law", "cause"), [(stats.poisson(3), "no continuous"), (stats.cauchy(), "no finite variance")]
)
def test_a_distribution_of_scipy_that_cannot_serve_is_refused(law, cause):
    with pytest.raises(hpcipm.InputError, match=cause):
        hpcipm.load_case(CLOSED, {"random.a": law})
