"""The statistics of a Gauss rule. Its tails come from an interpolant of the nodes."""

import functools
from collections.abc import Callable

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.simd import LANES
from hpcipm.statistics import tuning
from hpcipm.statistics.estimator import Estimates, Estimator, Tails, VarianceErrors
from hpcipm.statistics.gauss.cloud import Cloud
from hpcipm.statistics.gauss.curve import Curve
from hpcipm.statistics.gauss.interpolation import Sampler, on_tensor_grid, tensor_order
from hpcipm.statistics.gauss.sobol import variance_shares
from hpcipm.statistics.gauss.spectrum import Spectra
from hpcipm.statistics.response import Outcome, Response
from hpcipm.uncertainty import RandomSpace

_VALUES_AT_ONCE = 1 << 15  # few enough to stay in the cache


class GaussEstimator(Estimator):
    rule: RandomSpace
    refinement = "method.nodes"

    def tails(self, response: Response) -> Tails:
        """Only rows with a spread are sampled. The others take their first node's outcome."""
        outcome = response.at_nodes(self.rule.values, slice(1))
        found: dict[tuple[str, str], Floats] = {}
        for name, values in outcome.quantities.items():
            certain = values[..., 0, :] * response.units.get(name, 1.0)
            found |= self._by_level(name, [certain.copy() for _ in self.levels])
        for name, met in self._met(outcome, (1, len(response.rows))).items():
            found["probability", name] = met[0]
        busy = np.flatnonzero(response.has_spread() | response.uses_inputs)
        if not (len(busy) and self.rule.inputs):
            return Tails(found, 0.0)
        length = LANES * (_VALUES_AT_ONCE // (LANES * self._samples.size) | 1)
        for rows in np.split(busy, range(length, len(busy), length)):
            for key, values in self._sampled_tails(response, rows).items():
                found[key][..., rows] = values[..., : len(rows)]
        return Tails(found, self._samples.least_probability(response))

    def indices(self, values: Floats) -> Estimates:
        return self._by_input(*variance_shares(self.rule, values))

    def errors(self, values: Floats, found: Estimates) -> VarianceErrors:
        """From the spectrum, with a cause for each input.

        A response that its n nodes resolve has little in its top modes. A jump between two nodes
        leaves a share of about 1/n² there, while Gauss's rule is off by about 1/n. So the error of
        a variance V is taken as a multiple of √(V T), where T is the variance in the top modes.
        A moment method also misplaces what lies beyond its degree, which is judged by its last
        modes. The multiples lean toward a false alarm rather than a miss.
        """
        spectrum, modal = self._spectra(values), self.case.traits.modal
        least, growth, most = tuning.QUADRATURE_FACTOR
        factors = np.array(
            [min(least + len(row[0].nodes) / growth, most) for row in self.rule.spans]
        )
        tops = np.moveaxis(factors**2 * spectrum.top, -1, 0)
        of_degree = spectrum.last * modal
        if modal and not self.case.method.guard:
            of_degree = tuning.UNGUARDED_FACTOR * np.sqrt(spectrum.variance * spectrum.beyond)
        of_rule = np.sqrt(spectrum.variance) * np.sqrt(tops)
        return VarianceErrors(spectrum.variance, of_rule, of_degree, spectrum)

    def sampler(self, points: Floats) -> Callable[[Response, str], Floats]:
        between, inputs = Sampler(self.rule, points), self.rule.joint.values(points[:, None])

        def interpolant(response: Response, name: str) -> Floats:
            w = between(response.kind, response.carriers)
            values = response.evaluate(w, response.rows, inputs).quantities[name]
            return values * response.units.get(name, 1.0)

        return interpolant

    def equally_likely(self, response: Response, name: str) -> tuple[Floats, Floats]:
        """A cloud is much faster than its points one by one."""
        if len(self.rule.inputs) == 1:
            return super().equally_likely(response, name)
        values = self._outcome(response, response.rows).quantities[name][..., response.rows]
        return self._samples.points, values * response.units.get(name, 1.0)

    def least_probability(self) -> float:
        return self._samples.least_probability() if self.rule.inputs else 0.0

    def on_tails(self, unresolved: float) -> tuple[str, str]:
        cause, remedy = self._samples.on_tails
        return f"Tails of probability below {unresolved:.2g} {cause}.", remedy

    def remedies(self) -> list[str]:
        nodes = f"Raise method.nodes, which is {self.case.method.nodes}"
        return [f"{nodes}, or random.{name}.elements." for name in self.case.random]

    @functools.cached_property
    def _spectra(self) -> Spectra:
        return Spectra(self.rule)

    @functools.cached_property
    def _samples(self) -> Curve | Cloud:
        if len(self.rule.inputs) == 1:
            return Curve(self.rule, self.levels, bool(self.conditions))
        return Cloud(self.rule, self.levels)

    @functools.cached_property
    def _inputs(self) -> dict[str, Floats]:
        """At the samples, points x 1."""
        return self.rule.joint.values(self._samples.points[:, None])

    def _outcome(self, response: Response, rows: Integers) -> Outcome:
        """At the samples. The rows are filled up to whole packs."""
        grid = on_tensor_grid(response.carriers[:, rows], tensor_order(self.rule))
        w = self._samples.carriers(response.kind, grid)
        return response.evaluate(w, np.resize(rows, grid.shape[-1]), self._inputs)

    def _sampled_tails(self, response: Response, rows: Integers) -> dict[tuple[str, str], Floats]:
        samples, outcome = self._samples, self._outcome(response, rows)
        found: dict[tuple[str, str], Floats] = {}
        for name, values in outcome.quantities.items() if self.levels else ():
            quantiles = samples.quantiles(values if name in response.units else _defined(values))
            found |= self._by_level(
                name, np.moveaxis(quantiles, -2, 0) * response.units.get(name, 1.0)
            )
        shape = next(iter(outcome.quantities.values())).shape[-2:]
        for name, condition in self.conditions.items():
            if used := {
                k: np.broadcast_to(outcome.variables[k], shape) for k in condition.variables
            }:
                found["probability", name] = samples.probability(condition, used)
        return found


def _defined(values: Floats) -> Floats:
    """Points x rows. A formula may fail at the very end of a range: the last value goes on."""
    good, points = np.isfinite(values), np.arange(len(values))[:, None]
    if good.all():
        return values
    nearest = np.maximum.accumulate(np.where(good, points, good.argmax(axis=0)), axis=0)
    return np.take_along_axis(np.where(good, values, 0.0), nearest, axis=0)
