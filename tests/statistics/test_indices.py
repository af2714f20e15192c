"""Sobol indices from samples, for interactions whose inputs have no effect alone."""

import numpy as np
import pytest

from hpcipm.statistics.sampled.regression import SparseRegression
from hpcipm.statistics.sampled.surrogate import Surrogate
from hpcipm.uncertainty import JointDistribution, SampleSet
from hpcipm.uncertainty.distributions import Normal
from hpcipm.uncertainty.jacobi import Uniform

UNIFORM, NORMAL = Uniform(low=-1, high=1), Normal(mean=0, std=1)
#: The inputs' distribution, the response, and its first-order and total indices. Factors with the
#: mean zero make a product that is orthogonal to all else, and E[x²] = 1/3 on [-1, 1].
RESPONSES = {
    "a b": (UNIFORM, lambda a, b: a * b, [0, 0], [1, 1]),
    "a b c": (UNIFORM, lambda a, b, c: a * b * c, [0] * 3, [1] * 3),
    "normal a b c": (NORMAL, lambda a, b, c: a * b * c, [0] * 3, [1] * 3),
    "a b c d e": (UNIFORM, lambda *x: np.prod(x, axis=0), [0] * 5, [1] * 5),
    "sin cos": (UNIFORM, lambda a, b: np.sin(np.pi * a) * np.cos(np.pi * b), [0, 0], [1, 1]),
    "a b + c": (UNIFORM, lambda a, b, c: a * b + c, [0, 0, 0.75], [0.25, 0.25, 0.75]),
    "a b + c d": (UNIFORM, lambda a, b, c, d: a * b + c * d, [0] * 4, [0.5] * 4),
}


def samples_of(distribution, inputs, samples):
    return SampleSet(JointDistribution({f"x{k}": distribution for k in range(inputs)}), samples, 7)


@pytest.mark.parametrize(("inputs", "samples"), [(5, 256), (20, 256), (100, 1024)])
@pytest.mark.parametrize("name", RESPONSES)
def test_a_product_is_found_whichever_inputs_it_has(name, inputs, samples):
    distribution, response, first, total = RESPONSES[name]
    rule, random = samples_of(distribution, inputs, samples), np.random.default_rng(3)
    orders = np.array([random.permutation(inputs) for _ in range(4)])
    rows = np.array([response(*rule.points[0].T[order[: len(total)]]) for order in orders])
    found = Surrogate(rule).indices(rows)
    for shares, exact in ((found.first, first), (found.total, total)):
        expected = [np.pad(exact, (0, inputs - len(exact)))] * len(orders)
        np.testing.assert_allclose(np.take_along_axis(shares, orders, 1), expected, atol=0.02)
    assert found.unexplained.max() < 0.02


@pytest.mark.parametrize("distribution", [UNIFORM, NORMAL], ids=["uniform", "normal"])
@pytest.mark.parametrize("inputs", [3, 20])
def test_noise_is_seldom_taken_for_a_product(distribution, inputs):
    regression = SparseRegression(samples_of(distribution, inputs, 256))
    noise = np.random.default_rng(4).normal(size=(200, 256))
    fits = [regression.fit(row, thorough=True) for row in noise]
    assert sum(map(_has_orphan, fits)) < 10
    assert np.mean([fit.unexplained for fit in fits]) > 0.95


def _has_orphan(fit):
    """A product that shares no factor with a main effect of the fit."""
    return any(len(term) > 1 and all((f,) not in fit.terms for f in term) for term in fit.terms)
