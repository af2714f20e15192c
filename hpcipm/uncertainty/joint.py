"""The inputs together, as functions of independent variables."""

import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np
from scipy import special

from hpcipm.arrays import Floats
from hpcipm.errors import InputError, listing
from hpcipm.uncertainty import tuning
from hpcipm.uncertainty.distributions import Normal
from hpcipm.uncertainty.empirical import Samples
from hpcipm.uncertainty.fields import Amplitude
from hpcipm.uncertainty.marginal import Distribution, mean_and_std
from hpcipm.uncertainty.stepped import SteppedCopula

#: `correlation[a][b]` is that of the scores of a and b. Each pair stands once.
Correlation = Mapping[str, Mapping[str, float]]

_SINGULAR = 1e-12


class _NormalCopula:
    """The scores are `factor` times standard normal variables. Arrays are points x inputs."""

    def __init__(self, factor: Floats) -> None:
        self._factor = factor

    def outcomes(self, points: Floats) -> Floats:
        rows = [sum(f * x for f, x in zip(row, points.T, strict=True)) for row in self._factor]
        return np.array(rows).T

    def points(self, outcomes: Floats) -> Floats:
        points = np.empty_like(outcomes)
        for k, row in enumerate(self._factor):
            points[:, k] = (outcomes[:, k] - sum(row[j] * points[:, j] for j in range(k))) / row[k]
        return points


class JointDistribution:
    """Marginal distributions, joined by a Gaussian copula.

    Rules and bases live in independent `variables`, one for each input. An independent input
    is its own variable, or a rising function of its `germ`. The variable of a correlated input
    is the part of it that those before it in `correlated` leave open. It is standard normal,
    except for the `stepped` measurements, which come first and have discrete variables.
    """

    def __init__(
        self,
        marginals: Mapping[str, Distribution],
        correlation: Correlation | None = None,
        stepped: Collection[str] = (),
    ) -> None:
        self.marginals, self._correlation = dict(marginals), correlation or {}
        self.pairs = {
            (a, b): rho for a, row in self._correlation.items() for b, rho in row.items() if rho
        }
        paired = [name for name in marginals if any(name in pair for pair in self.pairs)]
        self.correlated = sorted(paired, key=lambda name: name not in stepped)
        measured = {
            n: d.law for n, d in marginals.items() if n in paired and isinstance(d, Samples)
        }
        self.stepped = {name: law for name, law in measured.items() if name in stepped}
        #: The other correlated measurements, whose nodes `values_on_rule` moves.
        self.matched = {name: law for name, law in measured.items() if name not in stepped}
        self.variables = {
            name: Normal(mean=0.0, std=1.0, elements=d.elements) if name in paired else d.germ
            for name, d in marginals.items()
        }
        self._check_definite()
        factor = np.linalg.cholesky(self._matrix(self.correlated))
        self._copula: _NormalCopula | SteppedCopula = _NormalCopula(factor)
        if self.stepped:
            self._copula = SteppedCopula(list(self.stepped.values()), factor)
            self.variables |= zip(self.stepped, self._copula.variables, strict=False)

    @property
    def groups(self) -> dict[str, list[int]]:
        """The places of each input's variables. Only a random field has several."""
        groups: dict[str, list[int]] = {}
        for place, (name, each) in enumerate(self.marginals.items()):
            groups.setdefault(each.name if isinstance(each, Amplitude) else name, []).append(place)
        return groups

    @property
    def coarse(self) -> list[str]:
        """The matched inputs that ought to be stepped, those with the fewest values first."""
        names = [n for n, law in self.matched.items() if law.shares.max() >= tuning.COARSE_SHARE]
        return sorted(names, key=lambda name: len(self.matched[name].values))

    def for_gauss_rule(self, nodes: int, most_nodes: int) -> "JointDistribution":
        """With as many coarse inputs stepped as a rule of `nodes` for each input can afford."""

        def size(joint: JointDistribution) -> int:
            return math.prod(v.elements * v.node_count(nodes) for v in joint.variables.values())

        best, combinations = self, 1
        affordable = min(max(tuning.GROWTH * size(self), tuning.SMALL_RULE), most_nodes)
        for name in self.coarse[: tuning.MOST_STEPPED]:
            combinations *= len(self.matched[name].values)
            if combinations > tuning.MOST_COMBINATIONS:
                break
            trial = JointDistribution(self.marginals, self._correlation, [*best.stepped, name])
            if size(trial) > max(affordable, size(best)):
                break
            best = trial
        return best

    def values(self, points: Floats) -> dict[str, Floats]:
        """Each input at `points`, whose last axis runs over the variables."""
        values = dict(zip(self.marginals, np.moveaxis(points, -1, 0), strict=True))
        outcomes = self._through(self._copula.outcomes, values)
        for name, marginal in self.marginals.items():
            if name in self.stepped:
                values[name] = self.stepped[name].values[outcomes[name].astype(np.int64)]
            elif name in outcomes:
                values[name] = marginal.at_score(outcomes[name])
            elif self.variables[name] is not marginal:
                values[name] = marginal.at_score(self.variables[name].score(values[name]))
        return values

    def points(self, values: Mapping[str, Floats]) -> Floats:
        """The inverse of `values`. A stepped input is taken at its nearest value."""
        given = np.broadcast_arrays(*(np.asarray(values[name], float) for name in self.marginals))
        columns = dict(zip(self.marginals, given, strict=True))
        for name, marginal in self.marginals.items():
            if name in self.stepped:
                columns[name] = self.stepped[name].rank(columns[name])
            elif name in self.correlated:
                columns[name] = marginal.score(columns[name])
            elif self.variables[name] is not marginal:
                columns[name] = self.variables[name].at_score(marginal.score(columns[name]))
        columns |= self._through(self._copula.points, columns)
        return np.stack(list(columns.values()), axis=-1)

    def check_computed(self, values: Mapping[str, Floats]) -> None:
        """Refuses values of the stepped inputs that no node has, since nothing joins the nodes."""
        nearest = self.values(self.points(values)) if self.stepped else {}
        for name, law in self.stepped.items():
            missed = abs(nearest[name] - values[name]) > 1e-6 * np.diff(law.values).min()
            if missed.any():
                asked, found = (
                    listing(
                        f"{key} = {np.asarray(at[key])[missed][0]:.12g}" for key in self.stepped
                    )
                    for at in (values, nearest)
                )
                raise InputError(
                    f"The run has no flow at {asked}. Correlated measurements with few values are "
                    f"computed only where they occur, and the nearest is {found}."
                )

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

        The `matched` inputs are a staircase in the variables, which such a rule integrates
        poorly. They are shifted and stretched, within their range, to their own mean and variance.
        """
        values = self.values(points)
        for name in self.matched:
            values[name] = _matched(values[name], weights, self.marginals[name])
        return values

    def _through(
        self, mapping: Callable[[Floats], Floats], columns: Mapping[str, Floats]
    ) -> dict[str, Floats]:
        """One of the copula's maps, on the correlated ones of some columns of one shape."""
        if not self.correlated:
            return {}
        given = np.array([columns[name] for name in self.correlated], float)
        found = mapping(given.reshape(len(given), -1).T).T.reshape(given.shape)
        return {name: found[k, ...] for k, name in enumerate(self.correlated)}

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
    mean, std = marginal.moments
    for _ in range(50):  # each clip undoes a little of the stretch
        found_mean, found_std = mean_and_std(values, weights)
        stretch = std / found_std if found_std > 1e-6 * std else 1.0
        values = np.clip(mean + (values - found_mean) * stretch, *marginal.support)
    return values
