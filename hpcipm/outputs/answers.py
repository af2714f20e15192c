"""The statistics of single numbers, from their values at the nodes."""

from collections.abc import Mapping

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case import Case
from hpcipm.case.expressions import Expression
from hpcipm.names import hdf5_name
from hpcipm.statistics import tuning
from hpcipm.statistics.estimator import Estimates
from hpcipm.statistics.response import Response
from hpcipm.statistics.rules import estimator_for
from hpcipm.uncertainty import Rule

#: Statistics by name, for each "numbers/NAME" and each "chances/NAME".
Answers = dict[str, dict[str, float]]

_LEVELS = (0.05, 0.95)
_ROUNDING = 1e-12


class NumberStatistics:
    """Asks the estimator about each number, and about each condition on numbers."""

    def __init__(self, case: Case, rule: Rule, conditions: Mapping[str, Expression]) -> None:
        self._case = case
        self._estimator = estimator_for(case, rule, case.output.quantiles or _LEVELS, conditions)

    def __call__(self, numbers: Mapping[str, Floats], time: float) -> tuple[Answers, list[str]]:
        """With notes on what is not to be trusted."""
        estimator, answers, notes = self._estimator, Answers(), []
        undefined = {name for name, values in numbers.items() if not (abs(values) < 1e150).all()}
        numbers = {n: np.zeros_like(v) if n in undefined else v for n, v in numbers.items()}
        tails = estimator.tails(Response.of_numbers(numbers, {"t": time})).found
        for name, values in numbers.items():
            if name in undefined:
                answers[f"numbers/{name}"] = {"mean": np.nan, "variance": np.nan}
                notes.append(
                    f"The number {name} is infinite or undefined for some inputs. Mend its formula."
                )
            else:
                quantiles = {s: q for (s, n), q in tails.items() if n == name and "quantile" in s}
                found = answers[f"numbers/{name}"] = self._of_number(values, quantiles)
                notes += self._cautions(name, found)
        least = estimator.least_probability()
        doubtful = estimator.doubtful_levels(least)
        for name, condition in estimator.conditions.items():
            found = {"probability": tails["probability", name].item()}
            if (key := ("standard_error/probability", name)) in tails:
                found["standard_error"] = tails[key].item()
            if condition.variables & undefined:
                found = {"probability": np.nan}
            answers[f"chances/{hdf5_name(name)}"] = found
            if min(found["probability"], 1 - found["probability"]) < least:
                doubtful.append(f"the chance {name!r}")
        if doubtful:
            notes.append(
                f"The numbers' tails of probability below {least:.2g} are not resolved, "
                f"which affects {' and '.join(doubtful)}."
            )
        return answers, notes

    def _of_number(self, values: Floats, quantiles: Estimates) -> dict[str, float]:
        estimator, case = self._estimator, self._case
        found = estimator.mean_and_variance(values) | estimator.further_statistics(values)
        if estimator.rule.inputs:
            # A dual solve leaves noise of the size of its tolerance.
            noise = max(_ROUNDING, case.method.tolerance * case.traits.entropic) * abs(values).max()
            standard = np.zeros((1, 1, len(values)))
            if found["variance"] > noise**2:
                standard += (values - found["mean"]) / np.sqrt(found["variance"])
            scaled = estimator.mean_and_variance(standard) | estimator.further_statistics(standard)
            resolution = np.linalg.norm(estimator.errors(standard, scaled).of_rule)
            found |= {"resolution": np.array(resolution)} | quantiles | estimator.indices(standard)
        return {statistic: value.item() for statistic, value in found.items()}

    def _cautions(self, name: str, found: Mapping[str, float]) -> list[str]:
        if found["variance"] < (self._case.course.unconverged_spread * found["mean"]) ** 2:
            return []
        notes = []
        if (error := found.get("resolution", 0)) > tuning.TOLERATED_ERROR:
            notes.append(f"The variance of {name} may be off by about {min(error, 1):.0%}.")
        if (left := found.get("sobol_unexplained", 0)) > tuning.TOLERATED_UNEXPLAINED:
            notes.append(f"The Sobol indices leave {left:.0%} of the variance of {name} open.")
        return [f"{note} Raise {self._estimator.refinement}." for note in notes]


def plus_minus(mean: float, variance: float) -> str:
    return f"{mean:.6g} ± {float(f'{np.sqrt(variance):.3g}'):g}"
