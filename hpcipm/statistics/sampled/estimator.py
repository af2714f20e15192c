"""The statistics of scrambled Sobol points, all of them from the samples themselves."""

import functools
from collections.abc import Callable

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.statistics import tuning
from hpcipm.statistics.estimator import Estimates, Estimator, Tails, VarianceErrors
from hpcipm.statistics.response import Response
from hpcipm.statistics.sampled.surrogate import Surrogate
from hpcipm.uncertainty import SampleSet

_ROUNDING = 1e-12  # of a standard deviation


def _average(values: Floats) -> Floats:
    return np.ascontiguousarray(values).mean(axis=-1)


class SampledEstimator(Estimator):
    rule: SampleSet
    refinement = "method.samples"

    def further_statistics(self, values: Floats) -> Estimates:
        """Adds standard errors. The variance's is that of the mean of the squared deviations."""
        shifted = values - values[..., :1]
        squares = np.square(shifted - _average(shifted)[..., None])
        return super().further_statistics(values) | {
            "standard_error/mean": self._standard_error(shifted),
            "standard_error/variance": self._standard_error(squares),
        }

    def tails(self, response: Response) -> Tails:
        """Each sample is the middle of its bin (Hazen's rule), and no quantile lies beyond them."""
        outcome, found = response.at_nodes(self.rule.values), dict[tuple[str, str], Floats]()
        for name, values in outcome.quantities.items() if self.levels else ():
            values = values * response.units.get(name, 1.0)
            with np.errstate(invalid="ignore"):  # a formula may be undefined
                found |= self._by_level(name, np.quantile(values, self.levels, -2, method="hazen"))
        for name, met in self._met(outcome, (len(self.weights), len(response.rows))).items():
            found["probability", name] = _average(met.T)
            found["standard_error/probability", name] = self._standard_error(met.T)
        return Tails(found, self.least_probability())

    def indices(self, values: Floats) -> Estimates:
        """Those of a sparse expansion, with the share of the variance that it leaves."""
        first, total, left = self._surrogate.indices(
            values.reshape(-1, len(self.weights)), _ROUNDING
        )
        found = self._by_input(first.T, total.T) | {"sobol_unexplained": left}
        return {key: shares.reshape(values.shape[:-1]) for key, shares in found.items()}

    def errors(self, values: Floats, found: Estimates) -> VarianceErrors:
        error = found["standard_error/variance"]
        return VarianceErrors(found["variance"], error[None], np.zeros_like(error))

    def sampler(self, points: Floats) -> Callable[[Response, str], Floats]:
        def fitted(response: Response, name: str) -> Floats:
            values = response.at_nodes(self.rule.values).quantities[name].swapaxes(-1, -2)
            rows = values.reshape(-1, len(self.weights)) * response.units.get(name, 1.0)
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

    def _standard_error(self, values: Floats) -> Floats:
        """That of the mean: the standard deviation of the R scramblings' means, over √R."""
        values = values - values[..., :1]  # so that equal samples have no error at all
        means = np.stack([_average(values[..., part]) for part in self.rule.scramblings], axis=-1)
        spread = _average(np.square(means - _average(means)[..., None]))
        return np.sqrt(spread / (means.shape[-1] - 1))
