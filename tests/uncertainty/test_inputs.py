"""Transformed, measured, correlated and many inputs, against scipy and closed forms."""

import numpy as np
import pytest
from scipy import stats

from hpcipm.errors import InputError
from hpcipm.statistics.rules import estimator_for
from hpcipm.statistics.sampled.surrogate import Surrogate
from hpcipm.uncertainty import JointDistribution, RandomSpace, SampleSet
from hpcipm.uncertainty.distributions import Gamma, Lognormal, Normal, Weibull
from hpcipm.uncertainty.empirical import Samples
from hpcipm.uncertainty.jacobi import Beta, Uniform

UNIT, STANDARD = Uniform(low=0, high=1), Normal(mean=0, std=1)


def weights_and_values(rule):
    weights = (rule.probabilities[:, None] * rule.weights).ravel()
    return weights, np.array([values.ravel() for values in rule.values.values()])


def covariance(rule):
    weights, values = weights_and_values(rule)
    return np.cov(values, aweights=weights, ddof=0)


def samples_of(distribution, inputs, samples, seed):
    marginals = {f"a{k}": distribution for k in range(inputs)}
    return SampleSet(JointDistribution(marginals), samples, seed)


@pytest.mark.parametrize(
    ("distribution", "law"),
    [
        (Lognormal(mean=3, std=3), stats.lognorm(np.log(2) ** 0.5, scale=3 / 2**0.5)),
        (Lognormal(mean=3, std=3, elements=3), stats.lognorm(np.log(2) ** 0.5, scale=3 / 2**0.5)),
        (Weibull(shape=0.6, scale=2), stats.weibull_min(0.6, scale=2)),
    ],
)
def test_a_heavy_tail_has_near_nodes_and_its_variance_in_six_modes(distribution, law):
    space = RandomSpace({"xi": distribution}, 5, 16)
    moments = np.einsum("emq,eq->em", space.projection, space.values["xi"])
    mean = space.probabilities @ moments[:, 0]
    assert mean == pytest.approx(law.mean(), rel=1e-4)
    assert space.probabilities @ (moments**2).sum(axis=1) - mean**2 == pytest.approx(
        law.var(), rel=1e-3
    )
    assert space.values["xi"].max() < 1500 * law.mean()
    np.testing.assert_allclose(distribution.quantile(np.array([0.01, 0.9])), law.ppf([0.01, 0.9]))
    np.testing.assert_allclose(space.joint.points(space.values), space.points, atol=1e-9)


@pytest.mark.parametrize("shape", [1, 25])
def test_the_largest_rule_of_a_gamma_input_has_its_variance(shape):
    space = RandomSpace({"xi": Gamma(shape=shape, scale=1)}, 5, 256)
    assert covariance(space) == pytest.approx(shape, rel=1e-9)


def test_a_peaked_beta_input_has_its_variance_on_many_elements():
    space = RandomSpace({"xi": Beta(a=500, b=500, low=0, high=1, elements=16)}, 5, 16)
    assert covariance(space) == pytest.approx(stats.beta(500, 500).var(), rel=1e-9)


@pytest.mark.parametrize("elements", [1, 3])
@pytest.mark.parametrize("kind", ["plain", "rounded", "outlier", "few"])
def test_the_rule_of_measurements_has_their_moments(kind, elements):
    data = np.random.default_rng(1).normal(3, 0.5, 200)
    data = {"rounded": data.round(1), "outlier": np.append(data, 30), "few": data[:9]}.get(
        kind, data
    )
    weights, (values,) = weights_and_values(
        RandomSpace({"xi": Samples(values=tuple(data), elements=elements)}, 2, 16)
    )
    assert data.min() <= values.min() and values.max() <= data.max()
    for power in range(min(10, 2 * len(values) // elements)):
        assert weights @ values**power == pytest.approx((data**power).mean(), rel=1e-9)


def test_products_of_modes_linearize_on_fewer_measurements_than_the_doubled_basis_needs():
    space = RandomSpace({"xi": Samples(values=(1, 2, 2, 4, 5, 7, 8, 11))}, 5, 7)
    products, basis = space.mode_products, space.basis[0]
    np.testing.assert_allclose(space.projection[0] @ basis, np.eye(6), atol=1e-12)
    for pair, (i, j) in enumerate(zip(*np.tril_indices(6), strict=True)):
        terms = slice(*products.starts[pair : pair + 2])
        expanded = products.basis[0][:, products.modes[terms]] @ products.coefficients[terms, 0]
        np.testing.assert_allclose(expanded, basis[:, i] * basis[:, j], atol=1e-8)


@pytest.mark.parametrize(
    ("marginal", "variance", "pearson"),
    [
        (Normal(mean=1, std=2), 4, 0.6),
        (UNIT, 1 / 12, 6 / np.pi * np.arcsin(0.3)),
        (Lognormal(mean=1, std=1), 1, 2**0.6 - 1),
    ],
)
def test_a_gaussian_copula_has_its_known_covariance(marginal, variance, pearson):
    joint = JointDistribution({"a": marginal, "free": UNIT, "b": marginal}, {"a": {"b": 0.6}})
    expected = np.diag([variance, 1 / 12, variance])
    expected[0, 2] = expected[2, 0] = pearson * variance
    np.testing.assert_allclose(
        covariance(RandomSpace(joint, 2, 12)), expected, rtol=1e-3, atol=1e-9
    )
    samples = SampleSet(joint, 16384, 0)
    np.testing.assert_allclose(covariance(samples), expected, rtol=0.05, atol=3e-3)
    np.testing.assert_allclose(joint.points(samples.values), samples.points, atol=1e-8)


def test_correlated_measurements_keep_their_mean_and_variance():
    first, second = np.random.default_rng(2).gamma(4, size=(2, 40))
    marginals = {"a": Samples(values=tuple(first)), "b": Samples(values=tuple(second))}
    space = RandomSpace(JointDistribution(marginals, {"a": {"b": -0.7}}), 5, 12)
    (weights, values), found = weights_and_values(space), covariance(space)
    np.testing.assert_allclose(values @ weights, [first.mean(), second.mean()], rtol=1e-6)
    np.testing.assert_allclose(np.diag(found), [first.var(), second.var()], rtol=1e-6)
    assert found[0, 1] / (first.std() * second.std()) == pytest.approx(-0.64, abs=0.06)


def test_an_impossible_correlation_names_only_the_pairs_at_fault():
    pairs = {"a": {"b": 0.1}, "b": {"c": 0.9}, "c": {"d": 0.9}, "d": {"e": 0.2}}
    with pytest.raises(InputError, match=r"have b.c = 0.9, b.d = 0 \(left out\), c.d = 0.9 all"):
        JointDistribution(dict.fromkeys("abcde", UNIT), pairs)


@pytest.mark.parametrize(
    ("samples", "old", "sizes"), [(256, 0, [64] * 4), (640, 640, [128] * 5), (9, 0, [3, 2, 2, 2])]
)
def test_each_scrambling_has_one_point_in_each_bin_of_each_input(samples, old, sizes):
    """Only the files of format version 2 have more than four."""
    rule = SampleSet(samples_of(UNIT, 100, samples, 3).joint, samples, 3, old)
    assert [len(rule.levels[part]) for part in rule.scramblings] == sizes
    for levels in (rule.levels[part] for part in rule.scramblings[1:]):
        bins = np.sort((levels * len(levels)).astype(int), axis=0)
        assert (bins == np.arange(len(levels))[:, None]).all()
    assert len(np.unique(rule.levels[:, 0])) == samples


def test_standard_errors_cover_the_true_errors_as_students_t_says():
    errors = []
    for seed in range(300):
        rule = samples_of(UNIT, 3, 256, seed)
        values = 5 + (rule.levels.sum(axis=1) < 1.0)  # with probability 1/6
        found = np.array([values.mean() - 5 - 1 / 6, values.var() - 5 / 36])
        claimed = estimator_for(None, rule).further_statistics(1.0 * values)
        errors.append(abs(found) / np.maximum([*claimed.values()], 1e-9))
    for factor in (1, 3.18):
        claimed = 2 * stats.t(3).cdf(factor) - 1
        np.testing.assert_allclose((np.array(errors) < factor).mean(axis=0), claimed, atol=0.07)


def g_function(x):
    """Sobol's, with its first-order and total indices."""
    a = np.arange(20) / 2
    parts = 1 / (3 * (1 + a) ** 2)
    whole = np.prod(1 + parts)
    values = np.prod((abs(4 * x - 2) + a) / (1 + a), axis=1)
    return values, parts / (whole - 1), parts * whole / (1 + parts) / (whole - 1)


def exponential(x):
    """Of normal inputs. It is a product too."""
    rates = 0.3 * 0.8 ** np.arange(20)
    parts, whole = np.expm1(rates**2), np.exp(rates @ rates)
    return np.exp(x @ rates), parts / (whole - 1), parts * whole / (1 + parts) / (whole - 1)


def shock(x):
    return 1.0 * (x[:, 7] > 0.3), np.eye(20)[7], np.eye(20)[7]


@pytest.mark.parametrize(
    ("function", "distribution"), [(g_function, UNIT), (exponential, STANDARD), (shock, UNIT)]
)
@pytest.mark.parametrize("seed", range(3))
def test_512_points_give_the_indices_of_20_inputs(function, distribution, seed):
    rule = samples_of(distribution, 20, 512, seed)
    values, first, total = function(rule.points[0])
    found = Surrogate(rule).indices(np.array([values, 0 * values + 0.1, values]))
    np.testing.assert_allclose(found.first[0], first, atol=0.03)
    np.testing.assert_allclose(found.total[0], total, atol=0.03)
    assert not found.total[1].any()
    assert found.total[0].tobytes() == found.total[2].tobytes()


def test_noise_is_reported_as_unexplained():
    noise = np.random.default_rng(0).normal(size=(20, 512))
    found = Surrogate(samples_of(UNIT, 20, 512, 0)).indices(noise)
    assert np.median(found.unexplained) > 0.9
    assert found.first.mean() < 0.005
