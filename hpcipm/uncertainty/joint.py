"""The inputs together, as functions of independent variables."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from hpcipm.arrays import Floats
from hpcipm.errors import InputError, listing
from hpcipm.uncertainty.distributions import Normal
from hpcipm.uncertainty.marginal import Distribution

#: `correlation[a][b]` is that of the scores of a and b. Each pair stands once.
Correlation = Mapping[str, Mapping[str, float]]

_SINGULAR = 1e-12


class JointDistribution:
    """Marginal distributions, joined by a Gaussian copula.

    Rules and bases live in independent `variables`, one for each input. An independent input
    is its own variable, or a rising function of its `germ`. Correlated inputs have standard
    normal variables e. Their scores are L e, where L is the Cholesky factor of the correlation
    matrix, so each variable is the part of its input that the inputs before it leave open.
    """

    def __init__(
        self, marginals: Mapping[str, Distribution], correlation: Correlation | None = None
    ) -> None:
        self.marginals = dict(marginals)
        self.pairs = {
            (a, b): rho for a, row in (correlation or {}).items() for b, rho in row.items() if rho
        }
        self.correlated = [name for name in marginals if any(name in pair for pair in self.pairs)]
        self.variables = {
            name: Normal(mean=0.0, std=1.0, elements=d.elements)
            if name in self.correlated
            else d.germ
            for name, d in marginals.items()
        }
        self._check_definite()
        self._factor = np.linalg.cholesky(self._matrix(self.correlated))

    def values(self, points: Floats) -> dict[str, Floats]:
        """Each input at `points`, whose last axis runs over the variables."""
        values = dict(zip(self.marginals, np.moveaxis(points, -1, 0), strict=True))
        scores = {
            name: sum(f * values[other] for f, other in zip(row, self.correlated, strict=True))
            for name, row in zip(self.correlated, self._factor, strict=True)
        }
        for name, marginal in self.marginals.items():
            if name in scores:
                values[name] = marginal.at_score(np.asarray(scores[name]))
            elif self.variables[name] is not marginal:
                values[name] = marginal.at_score(self.variables[name].score(values[name]))
        return values

    def points(self, values: Mapping[str, Floats]) -> Floats:
        """The inverse of `values`."""
        columns = {name: np.asarray(values[name], float) for name in self.marginals}
        for name, marginal in self.marginals.items():
            if name not in self.correlated and self.variables[name] is not marginal:
                columns[name] = self.variables[name].at_score(marginal.score(columns[name]))
        for k, (name, row) in enumerate(zip(self.correlated, self._factor, strict=True)):
            known = sum(row[j] * columns[self.correlated[j]] for j in range(k))
            columns[name] = (self.marginals[name].score(columns[name]) - known) / row[k]
        return np.stack(np.broadcast_arrays(*columns.values()), axis=-1)

    def points_at(self, probabilities: Floats) -> Floats:
        """Points x variables, from the probability below each coordinate."""
        pairs = zip(self.variables.values(), probabilities.T, strict=True)
        return np.array([variable.quantile(p) for variable, p in pairs]).T.reshape(
            probabilities.shape
        )

    def levels_of(self, points: Floats) -> Floats:
        """The inverse of `points_at`."""
        pairs = zip(self.variables.values(), points.T, strict=True)
        return special.ndtr(np.stack([variable.score(x) for variable, x in pairs], axis=-1))

    def values_on_rule(self, points: Floats, weights: Floats) -> dict[str, Floats]:
        """`values`, for the nodes of a Gauss rule.

        Correlated measurements are a staircase in the variables, which such a rule integrates
        poorly. They are shifted and stretched, within their range, to their own mean and variance.
        """
        values = self.values(points)
        for name in self.correlated:
            if self.marginals[name].distinct_values < np.inf:
                values[name] = _matched(values[name], weights, self.marginals[name])
        return values

    def _matrix(self, names: Sequence[str]) -> Floats:
        matrix = np.eye(len(names))
        for (a, b), rho in self.pairs.items():
            if a in names and b in names:
                matrix[names.index(a), names.index(b)] = matrix[names.index(b), names.index(a)] = (
                    rho
                )
        return matrix

    def _check_definite(self) -> None:
        def impossible(names: Sequence[str]) -> bool:
            return len(names) > 1 and np.linalg.eigvalsh(self._matrix(names))[0] < _SINGULAR

        culprits = self.correlated
        if not impossible(culprits):
            return
        for name in self.correlated:
            if impossible(others := [other for other in culprits if other != name]):
                culprits = others
        stated = {
            frozenset(pair): f"{'.'.join(pair)} = {rho:g}" for pair, rho in self.pairs.items()
        }
        pairs = [
            stated.get(frozenset(pair), f"{'.'.join(pair)} = 0 (left out)")
            for pair in itertools.combinations(culprits, 2)
            if len(culprits) < 6 or frozenset(pair) in stated
        ]
        raise InputError(
            f"[correlation] is not positive definite: no inputs can have {listing(pairs)} "
            "all at once. Weaken one of them, or add a pair that the others imply."
        )


def _matched(values: Floats, weights: Floats, marginal: Distribution) -> Floats:
    def moments(x: Floats, w: Floats) -> tuple[float, float]:
        mean = np.average(x, weights=w)
        return float(mean), float(np.sqrt(np.average((x - mean) ** 2, weights=w)))

    parts = [(marginal.placement(e), marginal.measure(e, 2)) for e in range(marginal.elements)]
    mean, std = moments(
        np.concatenate([origin + scale * x for (origin, scale), (x, _) in parts]),
        np.concatenate([w for _, (_, w) in parts]),
    )
    for _ in range(50):  # each clip undoes a little of the stretch
        found_mean, found_std = moments(values, weights)
        stretch = std / found_std if found_std > 1e-6 * std else 1.0
        values = np.clip(mean + (values - found_mean) * stretch, *marginal.support)
    return values
