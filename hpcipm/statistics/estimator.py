"""What can be asked about values at the nodes, whatever the rule and whatever the values are.

A new statistic goes into `further_statistics`, and its title into `titles.py`. Each row is treated
alone, so its bits do not depend on the other rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case import Case
from hpcipm.case.expressions import Expression
from hpcipm.statistics import tuning
from hpcipm.statistics.filtering import Filtering
from hpcipm.statistics.gauss.spectrum import Spectrum
from hpcipm.statistics.response import VALUE, Outcome, Response
from hpcipm.uncertainty import Rule
from hpcipm.uncertainty.sampling import equally_likely_points

#: By the statistic's name in a result, such as "mean" or "sobol/mach". Each has a value per row.
Estimates = dict[str, Floats]


class Tails(NamedTuple):
    """Of a response."""

    #: By statistic and by quantity or condition, each [components x] rows, in the user's units.
    found: dict[tuple[str, str], Floats]
    unresolved: float  # the probability below which these are not to be trusted


class VarianceErrors(NamedTuple):
    """The estimated errors of some variances. All are variables x rows, and in one scale."""

    variance: Floats
    causes: Floats  # with a first axis that has one for each of the `remedies`
    spectrum: Spectrum | None = None  # if the rule has modes
    heaviness: Floats | float = 0.0  # above the variance, the tail is too heavy for any estimate


class Number(NamedTuple):
    """What a result holds of a single number, and what may be wrong with that."""

    found: dict[str, float]
    errors: Floats  # the relative error of its variance, from each cause in `remedies`
    has_heavy_tail: bool = False


def with_bracket(probability: float, least: float, most: float, shift: float) -> dict[str, float]:
    """Widens a rule's own bounds, for a shift of all outcomes by this share of the smaller tail."""
    tail = min(probability, 1 - probability)
    slack = min(shift * max(tail, tuning.THIN_TAIL), 0.5 * tail)
    below, above = np.hypot(np.maximum([probability - least, most - probability], 0), slack)
    low, high = max(probability - below, 0.0), min(probability + above, 1.0)
    return {"probability": probability, "low": low, "high": high}


class Estimator(ABC):
    """Takes values whose last axis runs over the nodes, or a `Response`."""

    #: The key of the case that gives the rule more nodes.
    refinement: str
    #: A larger relative error of a variance draws a note.
    tolerated = tuning.TOLERATED_ERROR

    def __init__(
        self, case: Case, rule: Rule, levels: Sequence[float], conditions: Mapping[str, Expression]
    ) -> None:
        self.case, self.rule, self.levels, self.conditions = case, rule, levels, conditions
        self.weights = (rule.probabilities[:, None] * rule.weights).ravel()

    def mean_and_variance(self, values: Floats) -> Estimates:
        """The mean m = Σ wₖ vₖ and the variance Σ wₖ (vₖ - m)². Equal values have none at all."""
        deviations = np.ascontiguousarray(values - values[..., :1])
        shift = (deviations * self.weights).sum(axis=-1)
        variance = ((deviations - shift[..., None]) ** 2 * self.weights).sum(axis=-1)
        return {"mean": values[..., 0] + shift, "variance": variance}

    def further_statistics(self, values: Floats) -> Estimates:
        """All else that a result holds of every field, force, probe and number."""
        return {}

    @abstractmethod
    def tails(self, response: Response) -> Tails:
        """The quantiles of each quantity at the levels, and the probability of each condition."""

    @abstractmethod
    def indices(self, values: Floats) -> Estimates:
        """Sobol's, for values of about size one.

        An input's first-order index is Var(E[v | ξᵢ]) / Var(v). Its total index is the share of
        the variance that is left when all other inputs are fixed, E[Var(v | ξ₋ᵢ)] / Var(v).
        """

    @abstractmethod
    def errors(self, values: Floats, filtering: Filtering | None = None) -> VarianceErrors:
        """For variables x rows x nodes."""

    @abstractmethod
    def number(self, response: Response, filtering: Filtering | None = None) -> Number:
        """Its mean and variance, and its quantiles with their brackets."""

    @abstractmethod
    def chance(self, margin: Response, filtering: Filtering | None = None) -> dict[str, float]:
        """The `probability` that a number is positive, and a bracket from `low` to `high`."""

    def at_nodes(self, number: Response) -> Floats:
        return number.at_nodes(self.rule.values).quantities[VALUE][:, 0]

    def why_no_estimate(self) -> str:
        """If `errors` means nothing on this rule: a note that says so."""
        return ""

    @abstractmethod
    def sampler(self, points: Floats) -> Callable[[Response, str], Floats]:
        """Gives a quantity at `points`, points x variables, as [components x] points x rows."""

    def equally_likely(self, response: Response, name: str) -> tuple[Floats, Floats]:
        """Enough such points to draw a distribution, and a quantity at them."""
        points = equally_likely_points(self.rule.inputs, tuning.CLOUD_SAMPLES)
        return points, self.sampler(points)(response, name)

    @abstractmethod
    def least_probability(self) -> float:
        """That of the smallest tail that the nodes can be trusted with, whatever the response."""

    @abstractmethod
    def on_tails(self, unresolved: float) -> tuple[str, str]:
        """Why smaller tails are not to be trusted, and the remedy."""

    @abstractmethod
    def remedies(self) -> list[str]:
        """For each cause of a variance's error, what to change."""

    def doubtful_levels(self, unresolved: float) -> list[str]:
        return [
            f"the {p!r} quantile" for p in self.levels if min(p, 1 - p) < unresolved * (1 - 1e-9)
        ]

    def _by_level(self, name: str, quantiles: Iterable[Floats]) -> dict[tuple[str, str], Floats]:
        return {(f"quantile/{p!r}", name): q for p, q in zip(self.levels, quantiles, strict=True)}

    def _bracketed_levels(self, *quantiles: Iterable[Floats]) -> dict[str, float]:
        """From the quantiles, their lower bounds and their upper ones."""
        return {
            f"{group}/{level!r}": float(value)
            for group, values in zip(
                ("quantile", "quantile_low", "quantile_high"), quantiles, strict=True
            )
            for level, value in zip(self.levels, values, strict=True)
        }

    def _by_input(self, first: Iterable[Floats], total: Iterable[Floats]) -> Estimates:
        return {
            f"{group}/{name}": share
            for group, shares in (("sobol", first), ("sobol_total", total))
            for name, share in zip(self.rule.joint.groups, shares, strict=True)
        }

    def _met(self, outcome: Outcome, shape: tuple[int, int]) -> dict[str, Floats]:
        """Each condition as 0 or 1, points x rows."""
        return {
            name: np.broadcast_to(condition(outcome.variables) != 0, shape).astype(float)
            for name, condition in self.conditions.items()
        }
