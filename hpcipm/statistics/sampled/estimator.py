"""The statistics of scrambled Sobol points, all of them from the samples themselves."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.statistics import tuning
from hpcipm.statistics.estimator import (
    Estimates,
    Estimator,
    Number,
    Tails,
    VarianceErrors,
    with_bracket,
)
from hpcipm.statistics.filtering import Filtering
from hpcipm.statistics.response import Response
from hpcipm.statistics.sampled.errors import average, reach, scatter, standard_errors
from hpcipm.statistics.sampled.surrogate import Surrogate
from hpcipm.uncertainty import SampleSet

_ROUNDING = 1e-12  # of a standard deviation


def _quantiles(values: Floats, levels: Sequence[float]) -> list[Floats]:
    """Each sample is the middle of its bin (Hazen's rule), and no quantile lies beyond them.

    Nor does one lie in a gap that dwarfs those beside it, where it takes the nearer sample.
    """
    ordered, count, found = np.sort(values), values.shape[-1], []
    for place in np.clip(np.multiply(levels, count) - 0.5, 0, count - 1):
        rank, share = divmod(place, 1)
        before, low, high, after = np.moveaxis(
            ordered.take(int(rank) + np.arange(-1, 3), axis=-1, mode="clip"), -1, 0
        )
        with np.errstate(invalid="ignore"):  # a formula may be undefined
            is_even = high - low <= tuning.JUMP * ((low - before) + (after - high))
            found.append(
                np.where(is_even, low + share * (high - low), high if share > 0.5 else low)
            )
    return found


class SampledEstimator(Estimator):
    rule: SampleSet
    refinement = "method.samples"
    tolerated = tuning.TOLERATED_STANDARD_ERROR

    def further_statistics(self, values: Floats) -> Estimates:
        mean, variance, _ = standard_errors(self.rule, values)
        errors = {"standard_error/mean": mean, "standard_error/variance": variance}
        return super().further_statistics(values) | errors

    def tails(self, response: Response) -> Tails:
        outcome, found = response.at_nodes(self.rule.values), dict[tuple[str, str], Floats]()
        for name, values in outcome.quantities.items() if self.levels else ():
            values = values.swapaxes(-1, -2) * response.units.get(name, 1.0)
            found |= self._by_level(name, _quantiles(values, self.levels))
        for name, met in self._met(outcome, (len(self.weights), len(response.rows))).items():
            found["probability", name] = average(met.T)
            found["standard_error/probability", name] = self._error_of_share(met.T)
        return Tails(found, self.least_probability())

    def indices(self, values: Floats) -> Estimates:
        """Those of a sparse expansion, with the share of the variance that it leaves."""
        first, total, left = self._surrogate.indices(
            values.reshape(-1, len(self.weights)), _ROUNDING
        )
        found = self._by_input(first.T, total.T) | {"sobol_unexplained": left}
        return {key: shares.reshape(values.shape[:-1]) for key, shares in found.items()}

    def errors(self, values: Floats, filtering: Filtering | None = None) -> VarianceErrors:
        _, error, tail = standard_errors(self.rule, values)
        heaviness = tail * len(self.weights) ** (1 / 3) / tuning.HEAVY_TAIL
        return VarianceErrors(
            self.mean_and_variance(values)["variance"], error[None], None, heaviness
        )

    def number(self, response: Response, filtering: Filtering | None = None) -> Number:
        """A quantile's bracket holds those of all levels that its own cannot be told from."""
        values = self.at_nodes(response)
        found = {key: value.item() for key, value in self.mean_and_variance(values).items()}
        quantiles, ordered = (
            _quantiles(values, self.levels),
            np.r_[-np.inf, np.sort(values), np.inf],
        )
        reaches = np.array([reach(self.rule, 1.0 * (values <= q)) for q in quantiles])
        levels, missing = np.array(self.levels), len(self.case.sampling.failed)
        ranks = (
            np.floor((levels - reaches) * len(values) - (1 - levels) * missing),
            np.ceil((levels + reaches) * len(values) + levels * missing),
        )
        low, high = (ordered.take(each.astype(int), mode="clip") for each in ranks)
        errors, variance = self.errors(values), found["variance"] or 1.0
        found |= self._bracketed_levels(quantiles, low, high)
        return Number(found, errors.causes / variance, bool(errors.heaviness > variance))

    def chance(self, margin: Response, filtering: Filtering | None = None) -> dict[str, float]:
        hits = 1.0 * (self.at_nodes(margin) > 0)
        share, width = hits.mean(), reach(self.rule, hits)
        found = with_bracket(share, share - width, share + width, tuning.SHIFT)
        missing = (failed := len(self.case.sampling.failed)) / (failed + len(hits))
        found["low"] *= 1 - missing  # a failed sample may have had either outcome
        found["high"] += missing * (1 - found["high"])
        return found | {"standard_error": self._error_of_share(hits).item()}

    def sampler(self, points: Floats) -> Callable[[Response, str], Floats]:
        def fitted(response: Response, name: str) -> Floats:
            values = response.at_nodes(self.rule.values).quantities[name].swapaxes(-1, -2)
            rows = values.reshape(-1, len(self.weights)) * response.units.get(name, 1.0)
            rows = np.where(np.isfinite(rows).all(axis=1, keepdims=True), rows, np.nan)
            return (
                self._surrogate.at(rows, points)
                .reshape(*values.shape[:-1], len(points))
                .swapaxes(-1, -2)
            )

        return fitted

    def least_probability(self) -> float:
        return tuning.FEWEST_IN_A_TAIL / len(self.weights)

    def on_tails(self, unresolved: float) -> tuple[str, str]:
        cause = f"samples do not resolve tails of probability below {unresolved:.2g}."
        return f"{len(self.weights):,} {cause}", "Raise method.samples."

    def remedies(self) -> list[str]:
        return [f"Raise method.samples, which is {len(self.weights)}."]

    @functools.cached_property
    def _surrogate(self) -> Surrogate:
        return Surrogate(self.rule)

    def _error_of_share(self, hits: Floats) -> Floats:
        jumps = hits.any(axis=-1) & ~hits.all(axis=-1)
        return np.maximum(scatter(self.rule, hits), jumps * tuning.JUMP_ERROR / len(self.weights))
