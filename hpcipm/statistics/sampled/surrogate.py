"""Sobol indices, and values between the samples, from an expansion of each cell's values.

The expansion is a sparse fit Σ c_α ψ_α, plus Σ β_k e_k(g) for k = 2, 3 and 4. Here g_i is the
main effect of variable i, and e_k is the sum of all products of k different main effects. A
response that multiplies its inputs has countless weak interactions, each too small for the sparse
fit to find, and these few sums hold them all. Since every product of orthonormal functions is
orthogonal to the others, the variance of any set of them is the sum of their squared coefficients.
"""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.statistics import tuning
from hpcipm.statistics.sampled.regression import Fit, SparseRegression, columns
from hpcipm.uncertainty.sample_set import SampleSet

_ORDER = 4
_TABLE, _POINTS_AT_ONCE = 8192, 4096


class Indices(NamedTuple):
    first: Floats  # rows x inputs
    total: Floats  # rows x inputs
    unexplained: Floats  # rows: the share of the variance that the expansion leaves


class _Expansion(NamedTuple):
    """Of values with mean zero and variance one."""

    fit: Fit
    effects: Floats  # variables x degree: the coefficients of the g_i
    factors: Floats  # β_2, β_3, ...


def _symmetric_sums(items: Floats) -> Floats:
    """e_0 to e_4 of the items along the first axis."""
    sums = np.zeros((_ORDER + 1, *items.shape[1:]))
    sums[0] = 1
    for item in items:
        sums[1:] += item * sums[:-1]
    return sums


def _interactions(effects: Floats, functions: Floats) -> Floats:
    """e_2(g), e_3(g), ... at the points of `functions`."""
    main = (effects[..., None] * functions.reshape(*effects.shape, -1)).sum(axis=1)
    return _symmetric_sums(main)[2:]


class Surrogate:
    """Takes rows x samples. Each row is treated alone, so no other can change its bits."""

    def __init__(self, samples: SampleSet) -> None:
        self._samples, self._regression = samples, SparseRegression(samples)
        places, groups = np.arange(len(samples.inputs)), samples.joint.groups.values()
        self._members = 1.0 * np.array([np.isin(places, group) for group in groups]).T

    def indices(self, rows: Floats, negligible: float = 0.0) -> Indices:
        """A row whose standard deviation is no more than `negligible` gets zeros."""
        first, total = np.zeros((2, len(rows), self._members.shape[1]))
        unexplained = np.zeros(len(rows))
        for k, expansion in self._expansions(rows, negligible):
            first[k], total[k], unexplained[k] = _shares(expansion, self._members)
        return Indices(first, total, unexplained)

    def at(self, rows: Floats, points: Floats) -> Floats:
        """Rows x points, for points x variables. At a sample's own point this is its value."""
        levels = self._samples.joint.levels_of(points)
        functions = self._regression.functions_at(levels)
        values = np.repeat(rows[:, :1], len(points), axis=1)
        for k, (fit, effects, factors) in self._expansions(rows, 0.0):
            standard = fit.coefficients @ columns(fit.terms, functions)
            standard += factors @ _interactions(effects, functions)
            values[k] = rows[k].mean() + rows[k].std() * standard
            if fit.unexplained > tuning.GOOD_ENOUGH:
                values[k] = values[k].clip(rows[k].min(), rows[k].max())
        own = self._samples.joint.points(self._samples.values)[0]
        own = self._samples.joint.levels_of(own)
        for place, level in enumerate(levels):
            for sample in np.flatnonzero((abs(own - level) < 1e-9).all(axis=1))[:1]:
                values[:, place] = rows[:, sample]
        return values

    def function(self, values: Floats) -> Callable[[Floats], Floats]:
        """The fit of one row, for many points x variables. It reads its functions from tables."""
        if not (found := [expansion for _, expansion in self._expansions(values[None], 0.0)]):
            return lambda points: np.full(len(points), values[0])
        ((fit, effects, factors),), degree = found, self._regression.degree
        ends = self._samples.joint.points_at(np.outer([1e-5, 1 - 1e-5], np.ones(len(effects))))
        functions = self._regression.functions_at(
            self._samples.joint.levels_of(np.linspace(ends[0], ends[1], _TABLE))
        )
        alone, terms = np.zeros(effects.shape), dict(zip(fit.terms, fit.coefficients, strict=True))
        for term in [term for term in terms if len(term) == 1]:
            alone.flat[term[0]] = terms.pop(term)
        by_variable = functions.reshape(*effects.shape, -1)
        mains, sums = ((own[..., None] * by_variable).sum(axis=1) for own in (alone, effects))
        used = {function for term in terms for function in term}
        limits = (
            (values.min(), values.max()) if fit.unexplained > tuning.GOOD_ENOUGH else (None, np.inf)
        )

        def standard(points: Floats) -> Floats:
            places = np.ascontiguousarray(
                ((points - ends[0]) * (_TABLE - 1) / np.maximum(ends[1] - ends[0], 1e-300))
                .clip(0, _TABLE - 1.000001)
                .T
            )
            rows, shares = places.astype(np.int64), places - np.floor(places)

            def read(table: Floats, k: int) -> Floats:
                low = table[rows[k]]
                return low + shares[k] * (table[1:][rows[k]] - low)

            own = {function: read(functions[function], function // degree) for function in used}
            total = np.zeros(len(points)) + sum(
                read(mains[k], k) for k in np.flatnonzero(alone.any(axis=1))
            )
            for term, coefficient in terms.items():
                total += functools.reduce(
                    np.multiply, (own[function] for function in term), coefficient
                )
            if factors.any():
                total += (
                    factors @ _symmetric_sums(np.array([*map(read, sums, range(len(sums)))]))[2:]
                )
            return total

        def function(points: Floats) -> Floats:
            parts = np.array_split(points, 1 + len(points) // _POINTS_AT_ONCE)
            return (values.mean() + values.std() * np.concatenate([*map(standard, parts)])).clip(
                *limits
            )

        return function

    def _expansions(self, rows: Floats, negligible: float) -> Iterator[tuple[int, _Expansion]]:
        for k, row in enumerate(rows):
            deviation = row - row[0]
            if negligible < (std := deviation.std()) < np.inf:
                yield k, self._expansion((deviation - deviation.mean()) / std)

    def _expansion(self, values: Floats) -> _Expansion:
        """A thorough fit must be clearly better: among its many candidates, some fit by chance."""
        best = self._with_sums(values)
        # Many wrong products can imitate one with heavy tails, and leave little.
        main = best.fit.coefficients[[len(term) == 1 for term in best.fit.terms]]
        if best.fit.unexplained > tuning.SUSPICIOUS or main @ main < 0.5:
            fit = self._regression.fit(values, thorough=True)
            if fit.unexplained < tuning.CLEARLY_BETTER * best.fit.unexplained:
                return _Expansion(fit, 0 * best.effects, 0 * best.factors)
        return best

    def _with_sums(self, values: Floats) -> _Expansion:
        """The sums and the sparse fit are found in turns, for as long as that clearly helps."""
        regression, shape = self._regression, (self._regression.variables, self._regression.degree)
        best = _Expansion(regression.fit(values), np.zeros(shape), np.zeros(_ORDER - 1))
        for turn in range(tuning.ROUNDS if best.fit.unexplained > tuning.ROUGH else 0):
            effects = np.zeros(shape)
            for term, coefficient in zip(best.fit.terms, best.fit.coefficients, strict=True):
                if len(term) == 1:
                    effects.flat[term[0]] = coefficient
            if np.count_nonzero(effects.any(axis=1)) < 3:
                break
            sums = _interactions(effects, regression.functions)
            # At first the fit's own products would take the place of the sums.
            terms = [term for term in best.fit.terms if turn or len(term) < 2]
            basis = np.vstack([sums, columns(terms, regression.functions)])
            gram = basis @ basis.T + 1e-8 * np.eye(len(basis))
            factors = np.linalg.solve(gram, basis @ values)[: len(sums)]
            fit = regression.fit(values - factors @ sums)
            if fit.unexplained > tuning.CLEARLY_BETTER * best.fit.unexplained:
                break
            best = _Expansion(fit, effects, factors)
        return best


def _shares(expansion: _Expansion, members: Floats) -> tuple[Floats, Floats, float]:
    """One row of `Indices`. `members` is variables x inputs, and 1 where they belong together.

    What the expansion leaves is credited to the total indices, in the proportions of the sums
    and of the smallest terms, which resemble it most. Without any, it may involve every variable.
    """
    fit, effects, factors = expansion
    involved, parts = np.zeros((len(fit.terms), len(effects))), np.zeros(len(fit.terms))
    for k, term in list(enumerate(fit.terms))[1:]:
        involved[k, [function // effects.shape[1] for function in term]] = 1
        # The sums hold this term too, so its coefficient there must not count twice.
        shared = (
            factors[len(term) - 2] * effects.take(term).prod() if 1 < len(term) <= _ORDER else 0
        )
        parts[k] = (fit.coefficients[k] + shared) ** 2 - shared**2
    involved = np.minimum(involved @ members, 1.0)
    in_sums, (in_sums_with, in_sums_within) = 0.0, np.zeros((2, members.shape[1]))
    if factors.any():
        variances = (effects**2).sum(axis=1)
        # A product counts for the first of an input's variables that it has.
        others = variances[:, None] * (1 - np.triu(members @ members.T))
        in_sums = float(factors**2 @ _symmetric_sums(variances)[2:])
        in_sums_with = (variances * (factors**2 @ _symmetric_sums(others)[1:-1])) @ members
        in_sums_within = factors**2 @ _symmetric_sums(variances[:, None] * members)[2:]
    left = fit.unexplained
    finest = np.argsort(abs(parts), kind="stable")
    finest = finest[np.cumsum(abs(parts[finest])) - abs(parts[finest]) <= 2 * left]
    sizes, prior = abs(parts[finest]), left**4 + 1e-300
    credit = (sizes @ involved[finest] + in_sums_with + prior) / (sizes.sum() + in_sums + prior)
    first = (parts * (involved.sum(axis=1) == 1)) @ involved + in_sums_within
    total, whole = parts @ involved + in_sums_with + left * credit, parts.sum() + in_sums + left
    return first / whole, np.minimum(total / whole, 1.0), left / whole
