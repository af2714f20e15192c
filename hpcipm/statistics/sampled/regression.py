"""A sparse fit of orthonormal functions to the values that one cell has at the samples.

The fit is Σ c_α ψ_α, where each ψ_α is a product of orthonormal functions of single variables.
The terms are found by stagewise orthogonal matching pursuit. In each stage the candidates are
all functions of one variable, and the products of a chosen term with a function of one more.
Those that correlate with the residual by more than noise would are taken. A least-squares fit
follows, and drops the terms that it finds to be noise after all.

A product such as a·b·c has no part in fewer variables, so no chosen term leads to it. But the
size of the residual still depends on each of its variables. So a *thorough* fit also tries
products of the variables on which that size depends most, at the start and whenever it stalls.
"""

import itertools
from collections.abc import Iterable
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

    def largest(self, count: int) -> list[Term]:
        """Without the constant."""
        order = np.argsort(-abs(self.coefficients[1:]), kind="stable")
        return [self.terms[1 + k] for k in order[:count]]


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
        # For the search for hidden products, as if the variables stood in the order of suspicion.
        self._fine_partners = self._leading(*tuning.FINE_PARTNERS)
        self._seeds = {
            seed: None
            for factors, variables, degree in tuning.SEEDS
            for seed in itertools.combinations(self._leading(variables, degree), factors)
            if self._is_product(seed)
        }
        self._most_terms = min(count // 3, 300)
        # The squared t statistic that a candidate needs. A simple one has fewer rivals.
        self._hurdles = np.where(
            degrees < 2, 2 + 2 * degrees, 2 * np.log1p(self.variables * degrees)
        )

    def functions_at(self, levels: Floats) -> Floats:
        """From points x variables to (variables · degree) x points."""
        return np.concatenate([f(u) for f, u in zip(self._families, levels.T, strict=True)])

    def fit(self, values: Floats, thorough: bool = False) -> Fit:
        """`values` has one for each sample, with about mean zero and variance one."""
        fit, tried = Fit([()], np.zeros(1), values), set[Term]()
        stalled = True  # Sobol points can pass off part of a product as main effects, and blur it
        search_below = np.inf if thorough else 0.0  # of the unexplained variance
        for _ in range(tuning.STAGES):
            fresh = self._promising(fit, tried)
            if (stalled or not fresh) and fit.unexplained < search_below:
                if hidden := self._hidden(fit, tried):
                    fresh = self._fresh(hidden + fresh, fit, tried)
                elif tried:
                    search_below = 0.5 * fit.unexplained
            if not fresh:
                break
            tried.update(fresh)
            before, fit = fit.unexplained, self._least_squares(fit.terms + fresh, values)
            stalled = fit.unexplained > tuning.STALLED * before
            if fit.unexplained < tuning.GOOD_ENOUGH:
                break
        return fit

    def _promising(self, fit: Fit, tried: set[Term]) -> list[Term]:
        """The best candidates, by how far their squared t statistic clears its hurdle."""
        noise, parents = len(fit.residual) * fit.unexplained, fit.largest(tuning.PARENTS)
        alone = (self.functions @ fit.residual) ** 2 / noise
        weighted = columns(parents, self.functions) * fit.residual
        joint = (weighted @ self._partner_functions.T) ** 2 / noise
        if max(alone.max(), joint.max(initial=0)) < 2 * np.log(alone.size + joint.size):
            return []  # pure noise would have a best candidate as good
        joint /= self._hurdles[self._partners] + tuning.PRODUCT_HURDLE
        scores = np.concatenate([alone / self._hurdles, joint.ravel()])

        def term(place: int) -> Term:
            parent, partner = divmod(place - len(alone), len(self._partners))
            return (place,) if parent < 0 else (*parents[parent], int(self._partners[partner]))

        return self._fresh(map(term, _best(scores)), fit, tried)

    def _hidden(self, fit: Fit, tried: set[Term]) -> list[Term]:
        """Products that no chosen term leads to, if they clear what the best of noise would."""
        # Among so many products, some would peak just where a few outliers are.
        ordered, tail = np.sort(fit.residual), int(tuning.CLIPPED * len(fit.residual))
        residual = fit.residual.clip(ordered[tail], ordered[-1 - tail])
        residual -= residual.mean()
        if (noise := (residual**2).sum()) < 1e-12:
            return []
        rows = self._by_suspicion(residual).tolist()
        parents = [tuple([rows[k] for k in seed]) for seed in self._seeds]
        for term in fit.largest(tuning.PARENTS // 2):  # with one of its factors exchanged
            parents += itertools.combinations(term, len(term) - 1) if len(term) > 1 else ()
        partners = np.union1d(self._partners, [rows[k] for k in self._fine_partners])
        products, functions = columns(parents, self.functions), self.functions[partners]
        hurdle = 2 * np.log(len(parents) * len(partners)) + tuning.HIDDEN_HURDLE
        scores = ((products * residual) @ functions.T) ** 2 / (noise * hurdle)
        best = _best(scores.ravel())[: 4 * tuning.TERMS_PER_STAGE]
        parent, partner = np.divmod(np.array(best, np.int64), len(partners))
        # Noise that is largest where a product peaks correlates with it more by chance.
        peaks = (products[parent] * functions[partner]) ** 2 @ residual**2 / noise
        sure = scores[parent, partner] > tuning.PEAKED * peaks
        pairs = zip(parent[sure].tolist(), partners[partner[sure]].tolist(), strict=True)
        return self._fresh(((*parents[k], function) for k, function in pairs), fit, tried)

    def _by_suspicion(self, residual: Floats) -> Integers:
        """The rows of `functions`, from the variable on which the residual's size depends most."""
        size = np.log(abs(residual) + 0.03 * residual.std())  # the factors of a product add up
        effects = (self._partner_functions @ (size - size.mean())).reshape(self.variables, -1)
        suspects = np.argsort(-(effects**2).sum(axis=1), kind="stable")
        return (self.degree * suspects[:, None] + np.arange(self.degree)).ravel()

    def _leading(self, variables: int, degree: int) -> list[int]:
        """The rows of `functions` for the first `variables`, up to `degree`."""
        rows = np.arange(len(self.functions)).reshape(self.variables, -1)
        return rows[:variables, :degree].ravel().tolist()

    def _is_product(self, term: Term) -> bool:
        """Of functions of different variables."""
        return len({function // self.degree for function in term}) == len(term)

    def _fresh(self, candidates: Iterable[Term], fit: Fit, tried: set[Term]) -> list[Term]:
        """The first of them that are new, and for which the fit has room."""
        room = min(self._most_terms - len(fit.terms), tuning.TERMS_PER_STAGE)
        fresh = dict[Term, None]()
        for factors in candidates:
            if len(fresh) >= room:
                break
            if (term := tuple(sorted(factors))) not in tried and self._is_product(term):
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


def _best(scores: Floats) -> list[int]:
    """The places of the scores above one that are not dwarfed by the highest, highest first."""
    best = np.flatnonzero(scores > max(1.0, 0.05 * scores.max()))
    return best[np.argsort(-scores[best], kind="stable")].tolist()


def columns(terms: list[Term], functions: Floats) -> Floats:
    """Terms x points, from the functions of single variables at those points."""
    products = np.ones((len(terms), functions.shape[1]))
    for position in range(max(map(len, terms), default=0)):
        rows = [k for k, term in enumerate(terms) if len(term) > position]
        products[rows] *= functions[[terms[k][position] for k in rows]]
    return products
