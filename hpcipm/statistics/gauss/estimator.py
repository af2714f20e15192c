"""The statistics of a Gauss rule. Its tails come from an interpolant of the nodes."""

import functools
from collections.abc import Callable

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.case import Expression
from hpcipm.simd import LANES
from hpcipm.simd.layout import padded
from hpcipm.statistics import tuning
from hpcipm.statistics.estimator import (
    Estimates,
    Estimator,
    Number,
    Tails,
    VarianceErrors,
    with_bracket,
)
from hpcipm.statistics.filtering import WEAKER_FILTER, Filtering
from hpcipm.statistics.gauss.brackets import Bracketed, blur_of, bracketed
from hpcipm.statistics.gauss.cloud import Cloud, samples_for_quantiles
from hpcipm.statistics.gauss.curve import Curve
from hpcipm.statistics.gauss.interpolation import (
    Sampler,
    interpolated,
    on_tensor_grid,
    tensor_order,
)
from hpcipm.statistics.gauss.sobol import variance_shares
from hpcipm.statistics.gauss.spectrum import Spectra
from hpcipm.statistics.response import Outcome, Response
from hpcipm.uncertainty import RandomSpace

_VALUES_AT_ONCE = 1 << 15  # few enough to stay in the cache
_FAR = 1e200  # the bound of a number that may be anything
_POSITIVE = Expression.parse("", "margin > 0", ["margin"], {})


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
        return Tails(found, 0.0 if self._is_exact else self._samples.least_probability(response))

    def indices(self, values: Floats) -> Estimates:
        return self._by_input(*variance_shares(self.rule, values))

    def errors(self, values: Floats, filtering: Filtering | None = None) -> VarianceErrors:
        """From the spectrum, with each input, the degree and the filter as causes.

        A response that its n nodes resolve has little in its top modes. A jump between two nodes
        leaves a share of about 1/n² there, while Gauss's rule is off by about 1/n. So the error of
        a variance V is taken as a multiple of √(V T), where T is the variance in the top modes.
        A moment method also misplaces what lies beyond its degree, which is judged by its last
        modes. The multiples lean toward a false alarm rather than a miss.
        """
        spectrum, modal = self._spectra(values, filtering), self.case.traits.modal
        least, growth, most = tuning.QUADRATURE_FACTOR
        factors = np.array(
            [min(least + len(row[0].nodes) / growth, most) for row in self.rule.spans]
        )
        tops = np.moveaxis(factors**2 * spectrum.top, -1, 0)
        of_degree = spectrum.last * modal
        if modal and not self.case.method.guard:
            of_degree = tuning.UNGUARDED_FACTOR * np.sqrt(spectrum.variance * spectrum.beyond)
        of_rule = np.sqrt(spectrum.variance) * np.sqrt(tops)
        of_filter = spectrum.lost + (filtering.shortfall if filtering else 0) * spectrum.variance
        return VarianceErrors(
            spectrum.variance, np.stack([*of_rule, of_degree, of_filter]), spectrum
        )

    def number(self, response: Response, filtering: Filtering | None = None) -> Number:
        """The nodes' own weights give the mean and the variance, unless the formula defeats them.

        It does so with a kink or a steep ratio. The interpolated carriers then give values that
        differ from those of the weights by more than their envelope can explain.
        """
        nodal, samples = self.at_nodes(response), self._number_samples
        mean, variance = map(float, self.mean_and_variance(nodal).values())
        values, low, high, unknown = self._bracketed(samples, response, filtering)
        values, low, high = _defined(np.stack([values, low, high], axis=1)).T
        fine_mean = samples.weights @ values
        fine_variance = samples.weights @ (values - fine_mean) ** 2
        most = samples.weights @ np.maximum(high - fine_mean, fine_mean - low) ** 2
        least = samples.weights @ (fine_mean - np.clip(fine_mean, low, high)) ** 2
        doubt = 0.5 * (most - least) + samples.accuracy * fine_variance
        distance = max(abs(fine_variance - variance), abs(fine_mean - mean) * fine_variance**0.5)
        if distance > doubt and variance and not self._is_exact:
            mean, variance, distance = fine_mean, fine_variance, 0.0
        errors = self.errors(nodal[None, None], filtering).causes[:, 0, 0]
        errors *= min(1.0, (doubt + distance) / (np.linalg.norm(errors) or 1.0))

        ends = np.where(unknown, [[-_FAR], [_FAR]], [low, high])
        quantiles = samples.quantiles(padded(np.stack([values, *ends])).T)[:, :3].T
        quantiles = np.where(abs(quantiles) < 1e150, quantiles, np.copysign(np.inf, quantiles))
        found = {"mean": mean, "variance": variance} | self._bracketed_levels(*quantiles)
        return Number(found, errors / (variance or 1.0))

    def chance(self, margin: Response, filtering: Filtering | None = None) -> dict[str, float]:
        samples = self._chance_samples
        values, low, high, unknown = self._bracketed(samples, margin, filtering)
        probability = samples.probability(_POSITIVE, {"margin": values[:, None]}).item()
        least, most = samples.bracket((low > 0) & ~unknown, (high > 0) | unknown)
        return with_bracket(
            probability, least, most, tuning.FILTERED_SHIFT if filtering else tuning.SHIFT
        )

    def why_no_estimate(self) -> str:
        """A line through two nodes has no higher mode to be judged by."""
        if len(self.weights) == 1:
            return "One node gives no variance. Raise method.nodes."
        whole = [row[0] for row in self.rule.spans if len(row) == 1]
        cannot = "the run cannot estimate the error of its variances."
        if few := [len(span.nodes) for span in whole if len(span.nodes) < 3 and not span.is_exact]:
            return f"With only {few[0]} node(s), {cannot} Raise method.nodes to 3 or more."
        if whole and self.case.traits.modal and self.rule.degree < 2:
            return f"At degree {self.rule.degree}, {cannot} Raise method.degree to 2 or more."
        return ""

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
        return 0.0 if self._is_exact else self._samples.least_probability()

    def on_tails(self, unresolved: float) -> tuple[str, str]:
        cause, remedy = self._samples.on_tails
        return f"Tails of probability below {unresolved:.2g} {cause}.", remedy

    def remedies(self) -> list[str]:
        nodes = f"Raise method.nodes, which is {self.case.method.nodes}"
        return [
            *(
                nodes + f", or random.{name}.elements" * (name in self.rule.joint.groups) + "."
                for name in self.case.random
            ),
            f"Raise method.degree, which is {self.case.method.degree}.",
            WEAKER_FILTER,
        ]

    @property
    def _is_exact(self) -> bool:
        """Whether every value that the inputs can take is a node."""
        return all(span.is_exact for spans in self.rule.spans for span in spans)

    @functools.cached_property
    def _spectra(self) -> Spectra:
        return Spectra(self.rule)

    @functools.cached_property
    def _samples(self) -> Curve | Cloud:
        if len(self.rule.inputs) == 1:
            return Curve(self.rule, self.levels, bool(self.conditions))
        if self.conditions or self._is_exact:
            return self._number_samples
        return Cloud(self.rule, self.levels, samples_for_quantiles(self.rule, self.levels))

    @functools.cached_property
    def _number_samples(self) -> Curve | Cloud:
        if len(self.rule.inputs) == 1:
            return Curve(self.rule, self.levels, with_conditions=True, fine=True)
        return Cloud(self.rule, self.levels)

    @functools.cached_property
    def _chance_samples(self) -> Curve | Cloud:
        if len(self.rule.inputs) == 1:
            return self._number_samples
        return Cloud(self.rule, (), tuning.FINE_CLOUD_SAMPLES)

    def _bracketed(
        self, samples: Curve | Cloud, response: Response, filtering: Filtering | None
    ) -> Bracketed:
        blur = blur_of(self.case, response, self._spectra(response.carriers, filtering), filtering)
        return bracketed(self.rule, samples, response, blur)

    def _outcome(self, response: Response, rows: Integers) -> Outcome:
        """At the samples. The rows are filled up to whole packs."""
        samples, kind = self._samples, response.kind
        grid = on_tensor_grid(response.carriers[:, rows], tensor_order(self.rule))
        w = interpolated(kind, grid, samples.interpolations)
        if isinstance(samples, Cloud):
            w = kind.with_wave_speed(samples.at_points(w[: kind.states]))
        return response.evaluate(w, np.resize(rows, grid.shape[-1]), samples.inputs)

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
