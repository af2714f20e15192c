"""The statistics of single numbers, from their values at the nodes, by the rules for fields."""

import functools
from collections.abc import Mapping

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case import Case, Expression
from hpcipm.equations.burgers import Burgers
from hpcipm.names import hdf5_name
from hpcipm.outputs.sample_statistics import FEWEST_IN_A_TAIL
from hpcipm.outputs.sobol import variance_shares
from hpcipm.outputs.survey import TOLERATED_ERROR, quadrature_errors
from hpcipm.statistics.gauss.cloud import SMALLEST_PROBABILITY, Cloud
from hpcipm.statistics.gauss.curve import Curve
from hpcipm.statistics.gauss.interpolation import Sampler, on_tensor_grid, tensor_order
from hpcipm.statistics.gauss.spectrum import Spectra
from hpcipm.statistics.sampled import estimates
from hpcipm.statistics.sampled.surrogate import Surrogate
from hpcipm.uncertainty import RandomSpace, Rule, SampleSet

#: Statistics by name, for each "numbers/NAME" and each "chances/NAME".
Answers = dict[str, dict[str, float]]

_ANY_SCALAR = Burgers()  # its state is one value, free of bounds
_LEVELS = (0.05, 0.95)
_ROUNDING = 1e-12
_TOLERATED_UNEXPLAINED = 0.1


def response(rule: Rule, nodal: Floats, points: Floats) -> Floats:
    """A number at any points x variables, from its values at the nodes."""
    if isinstance(rule, SampleSet):
        return Surrogate(rule).at(nodal[None], points)[0]
    assert isinstance(rule, RandomSpace)
    return Sampler(_ANY_SCALAR, rule, points)(nodal[None, None])[0, :, 0]


def between_nodes(samples: Curve | Cloud, space: RandomSpace, nodal: Floats) -> Floats:
    """Points x one pack of equal columns."""
    return samples.flow(_ANY_SCALAR, on_tensor_grid(nodal[None, None], tensor_order(space)))[0]


class NumberStatistics:
    def __init__(self, case: Case, rule: Rule, conditions: Mapping[str, Expression]) -> None:
        self._case, self._rule, self._conditions = case, rule, conditions
        self._levels = case.output.quantiles or _LEVELS
        self._weights = (rule.probabilities[:, None] * rule.weights).ravel()
        self._remedy = f"Raise method.{'samples' if case.is_sampled else 'nodes'}."

    def __call__(self, numbers: Mapping[str, Floats], time: float) -> tuple[Answers, list[str]]:
        """With notes on what is not to be trusted."""
        answers, notes = Answers(), []
        defined = {name: v for name, v in numbers.items() if (abs(v) < 1e150).all()}
        for name, values in numbers.items():
            if name in defined:
                found = answers[f"numbers/{name}"] = self._of_number(values)
                notes += self._cautions(name, found)
            else:
                answers[f"numbers/{name}"] = {"mean": np.nan, "variance": np.nan}
                notes.append(
                    f"The number {name} is infinite or undefined for some inputs. Mend its formula."
                )
        doubtful = [f"the {p!r} quantile" for p in self._levels if min(p, 1 - p) < self._resolved]
        for name, condition in self._conditions.items():
            found = {"probability": np.nan}
            if condition.variables & set(numbers) <= set(defined):
                found = self._of_condition(condition, defined, time)
            answers[f"chances/{hdf5_name(name)}"] = found
            if min(found["probability"], 1 - found["probability"]) < self._resolved:
                doubtful.append(f"the chance {name!r}")
        if doubtful and numbers:
            notes.append(
                f"The numbers' tails of probability below {self._resolved:.2g} are not resolved, "
                f"which affects {' and '.join(doubtful)}."
            )
        return answers, notes

    def _of_number(self, values: Floats) -> dict[str, float]:
        rule = self._rule
        mean, variance = map(float, estimates.weighted_statistics(values, self._weights))
        found = {"mean": mean, "variance": variance}
        if not rule.inputs:
            return found
        # A dual solve leaves noise of the size of its tolerance.
        noise = max(_ROUNDING, self._case.method.tolerance * self._case.traits.entropic)
        varies = variance > (noise * abs(values).max()) ** 2
        standard = (values - mean) / np.sqrt(variance) if varies else 0 * values
        if isinstance(rule, SampleSet):
            quantiles = estimates.quantiles(values, self._levels)
            (first,), (total,), (found["sobol_unexplained"],) = self._surrogate.indices(
                standard[None]
            )
            errors = list(map(float, estimates.standard_errors(values, rule.scramblings)))
            found["standard_error/mean"], found["standard_error/variance"] = errors
            found["resolution"] = errors[1] / variance if varies else 0.0
        else:
            assert isinstance(rule, RandomSpace)
            quantiles = self._samples.quantiles(between_nodes(self._samples, rule, values))[:, 0]
            first, total = variance_shares(rule, standard)
            spectrum = Spectra(rule)(standard[None, None])
            found["resolution"] = float(np.linalg.norm(quadrature_errors(rule, spectrum)))
        found |= {f"quantile/{p!r}": q for p, q in zip(self._levels, quantiles, strict=True)}
        for group, shares in (("sobol", first), ("sobol_total", total)):
            found |= {f"{group}/{name}": s for name, s in zip(rule.inputs, shares, strict=True)}
        return found

    def _of_condition(
        self, condition: Expression, numbers: Mapping[str, Floats], time: float
    ) -> dict[str, float]:
        rule = self._rule
        if isinstance(rule, RandomSpace) and rule.inputs:
            samples = self._samples
            known = {n: between_nodes(samples, rule, v)[:, :1] for n, v in numbers.items()}
            known |= rule.joint.values(samples.points[:, None])
            known["t"] = np.full((len(samples.points), 1), time)
            return {"probability": samples.probability(condition, known)[0]}
        inputs = {name: values.ravel() for name, values in rule.values.items()}
        met = np.where(condition({**numbers, **inputs, "t": time}), np.ones_like(self._weights), 0)
        found = {"probability": met.mean()}
        if isinstance(rule, SampleSet):
            found["standard_error"] = estimates.standard_error(met, rule.scramblings)
        return found

    def _cautions(self, name: str, found: Mapping[str, float]) -> list[str]:
        if found["variance"] < (self._case.course.unconverged_spread * found["mean"]) ** 2:
            return []
        notes = []
        if (error := found.get("resolution", 0)) > TOLERATED_ERROR:
            notes.append(f"The variance of {name} may be off by about {min(error, 1):.0%}.")
        if (left := found.get("sobol_unexplained", 0)) > _TOLERATED_UNEXPLAINED:
            notes.append(f"The Sobol indices leave {left:.0%} of the variance of {name} open.")
        return [f"{note} {self._remedy}" for note in notes]

    @functools.cached_property
    def _resolved(self) -> float:
        """The least probability of a tail that the nodes can be trusted with."""
        if isinstance(self._rule, SampleSet):
            return FEWEST_IN_A_TAIL / len(self._weights)
        if not self._rule.inputs:
            return 0.0
        if isinstance(self._samples, Cloud):
            return SMALLEST_PROBABILITY
        (distribution,) = self._rule.inputs.values()
        return self._samples.outermost[~np.isfinite(distribution.support)].max(initial=0.0)

    @functools.cached_property
    def _samples(self) -> Curve | Cloud:
        assert isinstance(self._rule, RandomSpace)
        if len(self._rule.inputs) == 1:
            return Curve(self._rule, self._levels, bool(self._conditions))
        return Cloud(self._rule, self._levels)

    @functools.cached_property
    def _surrogate(self) -> Surrogate:
        assert isinstance(self._rule, SampleSet)
        return Surrogate(self._rule)


def plus_minus(mean: float, variance: float) -> str:
    return f"{mean:.6g} ± {float(f'{np.sqrt(variance):.3g}'):g}"
