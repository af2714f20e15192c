"""Bases, Gauss rules and filters, against scipy.stats and closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import oracle

from hpcipm.uncertainty import Filter, RandomSpace
from hpcipm.uncertainty.distributions import Gamma, Normal, Triangular, Weibull
from hpcipm.uncertainty.jacobi import Arcsine, Beta, Uniform

LAWS = {
    "uniform": (Uniform(low=2, high=5), stats.uniform(2, 3)),
    "normal": (Normal(mean=1, std=0.3), stats.norm(1, 0.3)),
    "beta": (Beta(a=2.5, b=0.7, low=-1, high=3), stats.beta(2.5, 0.7, -1, 4)),
    "arcsine": (Arcsine(low=0, high=2), stats.arcsine(0, 2)),
    "gamma": (Gamma(shape=3.5, scale=0.2), stats.gamma(3.5, scale=0.2)),
    "beta in pieces": (Beta(a=0.6, b=3, low=1, high=2, elements=3), stats.beta(0.6, 3, 1, 1)),
}
LATER_LAWS = {
    "cut below": (Normal(mean=1.25, std=0.25, low=1), stats.truncnorm(-1, np.inf, 1.25, 0.25)),
    "cut twice": (Normal(mean=1, std=2, low=2, high=3), stats.truncnorm(0.5, 1, 1, 2)),
    "triangular": (Triangular(low=1, mode=1.5, high=3), stats.triang(0.25, 1, 2)),
    "ramp in pieces": (Triangular(low=1, mode=1, high=3, elements=3), stats.triang(0, 1, 2)),
    "weibull": (Weibull(shape=1.7, scale=2), stats.weibull_min(1.7, scale=2)),
    "normal in pieces": (Normal(mean=1, std=0.3, elements=4), stats.norm(1, 0.3)),
    "gamma in pieces": (Gamma(shape=0.7, scale=0.2, elements=2), stats.gamma(0.7, scale=0.2)),
}


@pytest.mark.parametrize("name", LAWS | LATER_LAWS)
@pytest.mark.slow
def test_rules_integrate_and_bases_are_orthonormal(name):
    distribution, law = (LAWS | LATER_LAWS)[name]
    space = RandomSpace({"xi": distribution}, 5, 6)
    weights = space.probabilities[:, None] * space.weights
    for power in range(12):
        assert (weights * space.values["xi"] ** power).sum() == pytest.approx(
            law.moment(power), rel=1e-7
        )
    levels = np.array([0.01, 0.4, 0.9])
    np.testing.assert_allclose(distribution.quantile(levels), law.ppf(levels))

    def products(level):
        point = np.array([[law.ppf(level)]])
        values = space.basis_at(0, point)[0, :4]
        return np.outer(values, values)

    share = space.probabilities[0]
    gram = integrate.quad_vec(products, 1e-15, share - 1e-15, epsabs=1e-7, limit=200)[0] / share
    np.testing.assert_allclose(gram, np.eye(4), atol=1e-5)
    np.testing.assert_allclose(
        space.projection @ space.basis, [np.eye(6)] * len(space.elements), atol=1e-12
    )


@pytest.mark.parametrize("seed", range(5))
def test_tensor_bases_are_orthonormal_and_their_products_linearize(seed):
    generator = np.random.default_rng(seed)
    inputs = {
        name: LAWS[name][0] for name in generator.choice(list(LAWS), 1 + seed % 3, replace=False)
    }
    space = RandomSpace(inputs, 3, 5)
    products, basis = space.mode_products, space.basis
    assert basis.shape[-1] == [4, 10, 20][len(inputs) - 1]
    np.testing.assert_allclose(
        space.projection[-1] @ basis[-1], np.eye(basis.shape[-1]), atol=1e-12
    )
    for pair, (i, j) in enumerate(zip(*np.tril_indices(basis.shape[-1]), strict=True)):
        terms = slice(*products.starts[pair : pair + 2])
        expanded = products.basis[-1][:, products.modes[terms]] @ products.coefficients[terms, -1]
        np.testing.assert_allclose(expanded, basis[-1, :, i] * basis[-1, :, j], atol=1e-8)


@pytest.mark.parametrize(
    ("name", "diffusion", "drift"),
    [
        ("uniform", lambda t: 1 - t**2, lambda t: -2 * t),
        ("arcsine", lambda t: 1 - t**2, lambda t: -t),
        ("beta", lambda t: 1 - t**2, lambda t: 2.5 - 0.7 - 3.2 * t),
        ("normal", lambda t: 2 + 0 * t, lambda t: -2 * t),
        ("gamma", lambda t: t, lambda t: 3.5 - t),
    ],
)
def test_each_mode_is_an_eigenfunction_of_its_fokker_planck_operator(name, diffusion, drift):
    distribution = LAWS[name][0]
    space, (origin, scale) = RandomSpace({"xi": distribution}, 4, 8), distribution.placement(0)
    t = (space.values["xi"][0] - origin) / scale
    for values, eigenvalue in zip(
        space.basis[0].T, distribution.eigenvalues(np.arange(5)), strict=True
    ):
        mode = np.polynomial.Polynomial.fit(t, values, 4)
        applied = diffusion(t) * mode.deriv(2)(t) + drift(t) * mode.deriv()(t)
        np.testing.assert_allclose(applied, eigenvalue * values, atol=1e-7)


@pytest.mark.parametrize("name", ["none", "l2", "exponential", "erfc", "fokker-planck"])
def test_filter_gains_multiply_over_the_inputs(name):
    space = RandomSpace(dict.fromkeys("ab", LAWS["uniform"][0]), 6, 7)
    per_step, per_time = Filter(name, 0.3, 4).log_gains(space)
    expected = oracle.gains(name, 0.3, 4, 6, 0.05)[space.modes].prod(axis=1)
    np.testing.assert_allclose(np.exp(per_step + 0.05 * per_time), expected, rtol=1e-12)
