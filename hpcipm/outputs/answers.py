"""The statistics of single numbers, from what has been read at the nodes."""

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case import Case, Expression
from hpcipm.case.margins import margin
from hpcipm.names import hdf5_name
from hpcipm.outputs.derived import DerivedFields
from hpcipm.outputs.over_time import NOT_YET, just_after
from hpcipm.outputs.readings import Readings, number_response, of_values
from hpcipm.outputs.rounding import too_near_rounding
from hpcipm.statistics import tuning
from hpcipm.statistics.filtering import Filtering
from hpcipm.statistics.response import Response
from hpcipm.statistics.rules import estimator_for
from hpcipm.uncertainty import Rule

#: Statistics by name, for each "numbers/NAME" and each "chances/NAME".
Answers = dict[str, dict[str, float]]

HEAVY_TAIL = (
    "The tail of {} is too heavy for the standard errors to hold: a few samples make most of its "
    "variance, which may be far too low. Raise method.samples, or use the Gauss rule."
)

PREMATURE = (
    "The condition {!r} depends on the time of an event that may come after the run. Its "
    "probability takes that event as never happening. Raise time.end."
)

_LEVELS = (0.05, 0.95)
_ROUNDING = 1e-12


class NumberStatistics:
    """Asks the estimator about each number, and about each condition on numbers."""

    def __init__(self, case: Case, rule: Rule, derived: DerivedFields) -> None:
        self._case, self._derived = case, derived
        self._estimator = estimator_for(case, rule, case.output.quantiles or _LEVELS)

    def __call__(
        self, readings: Readings, time: float, filtering: Filtering | None
    ) -> tuple[Answers, list[str]]:
        """With notes on what is not to be trusted."""
        numbers, estimator = self._derived.numbers, self._estimator
        answers, notes, undefined = Answers(), list[str](), set[str]()

        def response(formula: Expression, not_yet: float = np.inf) -> Response:
            given = {
                text: np.where(readings[text] == np.inf, not_yet, readings[text])
                for text in numbers.calls_in(formula)
            }
            known = {"t": time, NOT_YET: not_yet}
            return number_response(self._derived, formula, given, known, len(estimator.weights))

        for name in self._case.output.numbers:
            number = response(numbers.formulas[name])
            if (abs(values := estimator.at_nodes(number)) < 1e150).all():
                answers[f"numbers/{name}"], cautions = self._of_number(name, number, filtering)
                notes += cautions
            else:
                answers[f"numbers/{name}"] = {"mean": np.nan, "variance": np.nan}
                soon = estimator.at_nodes(response(numbers.formulas[name], just_after(time)))
                notes.append(self._on_undefined(name, values, soon))
                undefined |= {name} if np.isnan(values).any() else set()
        for name, condition in numbers.conditions.items():
            if condition.variables & undefined:
                found = dict.fromkeys(("probability", "low", "high"), np.nan)
            else:
                never, early = (response(margin(condition), t) for t in (np.inf, just_after(time)))
                found = self._chance(never, filtering)
                if "first_time" in numbers.functions_over_time(condition) and np.any(
                    (estimator.at_nodes(never) > 0) != (estimator.at_nodes(early) > 0)
                ):
                    other = self._chance(early, filtering)
                    found["low"] = min(found["low"], other["low"])
                    found["high"] = max(found["high"], other["high"])
                    notes.append(PREMATURE.format(name))
            answers[f"chances/{hdf5_name(name)}"] = found
        return answers, notes

    def _chance(self, margin: Response, filtering: Filtering | None) -> dict[str, float]:
        holds = self._estimator.at_nodes(margin) > 0
        if not self._estimator.rule.inputs:
            return dict.fromkeys(("probability", "low", "high"), float(holds.item()))
        if not (abs(margin.carriers) < 1e150).all():  # then nothing lies between two nodes
            margin = of_values(self._derived, np.where(holds, 1.0, -1.0))
        return self._estimator.chance(margin, filtering)

    def _of_number(
        self, name: str, number: Response, filtering: Filtering | None
    ) -> tuple[dict[str, float], list[str]]:
        estimator, case, values = self._estimator, self._case, self._estimator.at_nodes(number)
        nodal = estimator.mean_and_variance(values) | estimator.further_statistics(values)
        found = {statistic: value.item() for statistic, value in nodal.items()}
        if not estimator.rule.inputs:
            return found, []
        # A dual solve leaves noise of the size of its tolerance.
        noise = max(_ROUNDING, case.method.tolerance * case.traits.entropic) * abs(values).max()
        standard = np.zeros(len(values))
        if varies := found["variance"] > noise**2:
            standard += (values - found["mean"]) / np.sqrt(found["variance"])
        own, errors, has_heavy_tail = estimator.number(number, filtering)
        error = np.nan if estimator.why_no_estimate() else float(np.linalg.norm(errors)) * varies
        found |= {"resolution": error} | own
        found |= {key: share.item() for key, share in estimator.indices(standard).items()}
        least = tuning.LEAST_SINGLE_SPREAD * (case.method.precision == "single")
        if found["variance"] < (least * found["mean"]) ** 2:
            return found, too_near_rounding([name])
        if not varies or found["variance"] < (self._least_spread(name) * found["mean"]) ** 2:
            return found, []
        notes = []
        if has_heavy_tail:
            notes.append(HEAVY_TAIL.format(name))
        elif error > estimator.tolerated:
            remedy = estimator.remedies()[errors.argmax()]
            notes.append(
                f"The variance of {name} may be off by about {min(error, 1):.0%}. {remedy}"
            )
        if (left := found.get("sobol_unexplained", 0)) > tuning.TOLERATED_UNEXPLAINED:
            notes.append(
                f"The Sobol indices leave {left:.0%} of the variance of {name} open. "
                f"Raise {estimator.refinement}."
            )
        return found, notes

    def _least_spread(self, name: str) -> float:
        """A smaller relative spread may be only the solver's, and draws no note."""
        numbers = self._derived.numbers
        calls = [numbers.reductions.get(text) for text in numbers.calls_in(numbers.formulas[name])]
        is_total = all(c and c.function in ("integral", "average") and not c.places for c in calls)
        return max(self._case.course.unconverged_spread, tuning.AVERAGED_SPREAD * is_total)

    def _on_undefined(self, name: str, values: Floats, soon: Floats) -> str:
        """`soon` are the values if all that has not happened yet did so in the next instant."""
        numbers = self._derived.numbers
        has_event = "first_time" in numbers.functions_over_time(numbers.formulas[name])
        if not (has_event and np.isfinite(soon).all()):
            return f"The number {name} is infinite or undefined for some inputs. Mend its formula."
        share = self._estimator.weights @ ~np.isfinite(values)
        return (
            f"The number {name} has no mean, since with a probability of about {share:.2g} its "
            "event has not happened yet. For a mean, raise time.end or take "
            "min(first_time(...), t)."
        )


def at_instant(is_last: bool) -> str:
    return "at the end time" if is_last else "at this time"


def plus_minus(mean: float, variance: float) -> str:
    return f"{mean:.6g} ± {float(f'{np.sqrt(variance):.3g}'):g}"
