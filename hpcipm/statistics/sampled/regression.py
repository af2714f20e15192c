"""A sparse fit of orthonormal functions to the values that one cell has at the samples.

The fit is Σ c_α ψ_α, where each ψ_α is a product of orthonormal functions of single variables.
The terms are found by stagewise orthogonal matching pursuit. In each stage the candidates are
all functions of one variable, and the products of a chosen term with a function of one more.
Those that correlate with the residual by more than noise would are taken. A least-squares fit
follows, and drops the terms that it finds to be noise after all.
"""

from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.statistics import tuning
from hpcipm.uncertainty.marginal import Distribution
from hpcipm.uncertainty.sample_set import SampleSet

#: The functions in a product, as rising rows of `SparseRegression.functions`.
Term = tuple[int, ...]

_GRID = (np.arange(4096) + 0.5) / 4096


class Fit(NamedTuple):
    terms: list[Term]  # the constant comes first
    coefficients: Floats
    residual: Floats  # samples

    @property
    def unexplained(self) -> float:
        """The variance that the terms leave, corrected for their number."""
        return float((self.residual**2).sum()) / (len(self.residual) - len(self.terms))


class _Family:
    """Orthonormal functions of one variable.

    They are made from the variable and its square, which most responses follow, and then from
    Legendre polynomials and cosines of its probability level. Those stay bounded in a tail, and
    can follow a shock. A function that nearly repeats the ones before it is passed over.
    """

    def __init__(self, variable: Distribution, count: int) -> None:
        values = variable.quantile(_GRID)
        self._variable, self._count, self._range = variable, count, (values[0], values[-1])
        self._mean, self._std = values.mean(), values.std() or 1.0
        raw = self._raw(_GRID) / np.sqrt(len(_GRID))
        gram, mixtures = raw.T @ raw, np.zeros((0, raw.shape[1]))
        for k, mixture in enumerate(np.eye(len(gram))):  # Gram and Schmidt's procedure
            mixture = mixture - mixtures.T @ (mixtures @ gram[k])
            if (norm := mixture @ gram @ mixture) > 1e-3 * gram[k, k]:
                mixtures = np.vstack([mixtures, mixture / np.sqrt(norm)])
        self._mixtures = mixtures[1 : count + 1]

    def __call__(self, levels: Floats) -> Floats:
        """Functions x points, without the constant."""
        return self._mixtures @ self._raw(levels).T

    def _raw(self, levels: Floats) -> Floats:
        standard = (np.clip(self._variable.quantile(levels), *self._range) - self._mean) / self._std
        return np.hstack(
            [
                standard[:, None] ** np.arange(3),
                np.polynomial.legendre.legvander(2 * levels - 1, tuning.LEGENDRE_DEGREE)[:, 1:],
                np.cos(
                    np.pi * np.outer(levels, np.arange(tuning.LEGENDRE_DEGREE + 1, self._count + 9))
                ),
            ]
        )


class SparseRegression:
    def __init__(self, samples: SampleSet) -> None:
        count, self.variables = samples.levels.shape
        self.degree = int(np.clip(count // 8, 2, 32))
        self._families = [_Family(variable, self.degree) for variable in samples.inputs.values()]
        #: (variables · degree) x samples
        self.functions = self.functions_at(samples.levels)
        degrees = np.arange(len(self.functions)) % self.degree  # less one
        self._partners = np.flatnonzero(degrees < tuning.PARTNER_DEGREE)
        self._partner_functions = self.functions[self._partners]
        self._most_terms = min(count // 3, 300)
        # The squared t statistic that a candidate needs. A simple one has fewer rivals.
        self._hurdles = np.where(
            degrees < 2, 2 + 2 * degrees, 2 * np.log1p(self.variables * degrees)
        )

    def functions_at(self, levels: Floats) -> Floats:
        """From points x variables to (variables · degree) x points."""
        return np.concatenate([f(u) for f, u in zip(self._families, levels.T, strict=True)])

    def fit(self, values: Floats) -> Fit:
        """`values` has one for each sample, with about mean zero and variance one."""
        fit, tried = Fit([()], np.zeros(1), values), set[Term]()
        for _ in range(tuning.STAGES):
            fresh = self._promising(fit, tried)
            if not fresh:
                break
            tried.update(fresh)
            fit = self._least_squares(fit.terms + fresh, values)
            if fit.unexplained < tuning.GOOD_ENOUGH:
                break
        return fit

    def _promising(self, fit: Fit, tried: set[Term]) -> list[Term]:
        """The best candidates, by how far their squared t statistic clears its hurdle."""
        noise, size = len(fit.residual) * fit.unexplained, min(len(fit.terms) - 1, tuning.PARENTS)
        largest = 1 + np.argsort(-abs(fit.coefficients[1:]), kind="stable")[:size]
        parents = [fit.terms[k] for k in largest]
        alone = (self.functions @ fit.residual) ** 2 / noise
        weighted = columns(parents, self.functions) * fit.residual
        joint = (weighted @ self._partner_functions.T) ** 2 / noise
        if max(alone.max(), joint.max(initial=0)) < 2 * np.log(alone.size + joint.size):
            return []  # pure noise would have a best candidate as good
        joint /= self._hurdles[self._partners] + tuning.PRODUCT_HURDLE
        scores = np.concatenate([alone / self._hurdles, joint.ravel()])
        best = np.flatnonzero(scores > max(1.0, 0.05 * scores.max()))
        room = min(self._most_terms - len(fit.terms), tuning.TERMS_PER_STAGE)
        fresh = dict[Term, None]()
        for place in best[np.argsort(-scores[best], kind="stable")].tolist():
            term: Term = (place,)
            if place >= len(alone):
                parent, partner = divmod(place - len(alone), len(self._partners))
                term = tuple(sorted((*parents[parent], int(self._partners[partner]))))
            if len(fresh) >= room:
                break
            if term not in tried and len({f // self.degree for f in term}) == len(term):
                fresh[term] = None
        return list(fresh)

    def _hurdle(self, term: Term) -> float:
        return max((self._hurdles[f] for f in term), default=0) + tuning.PRODUCT_HURDLE * (
            len(term) > 1
        )

    def _least_squares(self, terms: list[Term], values: Floats) -> Fit:
        """Drops the weakest term while it fails its hurdle, by downdating the inverse."""
        basis = columns(terms, self.functions)
        gram = basis @ basis.T + 1e-8 * len(values) * np.eye(len(terms))
        inverse = np.linalg.inv(gram)
        coefficients = inverse @ (basis @ values)
        residual = values - coefficients @ basis
        noise = max((residual**2).sum() / (len(values) - len(terms)), 0.1 * tuning.GOOD_ENOUGH)
        hurdles = noise * np.array([self._hurdle(term) for term in terms])
        kept = np.ones(len(terms), bool)
        while True:
            rivals: Integers = np.flatnonzero(kept)[1:]
            scores = coefficients[rivals] ** 2 / (inverse[rivals, rivals] * hurdles[rivals])
            if scores.min(initial=1.0) >= 1:
                break
            weakest = rivals[scores.argmin()]
            direction = inverse[weakest] / inverse[weakest, weakest]
            coefficients = coefficients - coefficients[weakest] * direction
            inverse = inverse - np.outer(direction, inverse[weakest])
            kept[weakest] = False
        survivors = [term for term, keep in zip(terms, kept, strict=True) if keep]
        return Fit(survivors, coefficients[kept], values - coefficients[kept] @ basis[kept])


def columns(terms: list[Term], functions: Floats) -> Floats:
    """Terms x points, from the functions of single variables at those points."""
    products = np.ones((len(terms), functions.shape[1]))
    for position in range(max(map(len, terms), default=0)):
        rows = [k for k, term in enumerate(terms) if len(term) > position]
        products[rows] *= functions[[terms[k][position] for k in rows]]
    return products
