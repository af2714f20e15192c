"""What the solver needs to know of one random input."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, Protocol

import numpy as np
from annotated_types import Ge, Gt, Lt
from scipy import special

from hpcipm.arrays import Floats
from hpcipm.errors import InputError

Real = Annotated[float, Gt(-1e50), Lt(1e50)]
Positive = Annotated[float, Gt(0), Lt(1e50)]

_FARTHEST_SCORE = 36.0  # the probability beyond it, 1e-284, is still a normal double


class Law(Protocol):
    """The part of a frozen scipy.stats distribution that is used here."""

    def pdf(self, x: Floats, /) -> Floats: ...
    def cdf(self, x: Floats, /) -> Floats: ...
    def sf(self, x: Floats, /) -> Floats: ...
    def ppf(self, probability: Floats, /) -> Floats: ...
    def isf(self, probability: Floats, /) -> Floats: ...


def scipy_law(name: str, *parameters: float) -> Law:
    from scipy import stats  # takes half a second, which most cases need not pay

    return getattr(stats, name)(*parameters)


@dataclass(frozen=True, kw_only=True)
class Distribution(ABC):
    """A subclass gives its `law` and `support`, and may replace the rest by closed forms.

    Each element is described in a standard variable of order one, whatever the input's units.
    The *score* of a value x is the standard normal value with the same probability below it.
    """

    elements: Annotated[int, Ge(1)] = 1

    def __post_init__(self) -> None:
        if 1 < self.elements < 100_000 and not (np.diff(self.edges) > 1e-100).all():
            raise InputError(
                f"it is too concentrated to be cut into {self.elements} elements. Use fewer."
            )

    @property
    @abstractmethod
    def law(self) -> Law: ...

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.support).all())

    @property
    def distinct_values(self) -> float:
        """In the element that has the fewest. A Gauss rule cannot have more nodes."""
        return np.inf

    @property
    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        parts = [(self.placement(e), self.measure(e, 2)) for e in range(self.elements)]
        return mean_and_std(
            np.concatenate([origin + scale * x for (origin, scale), (x, _) in parts]),
            np.concatenate([w for _, (_, w) in parts]),
        )

    def node_count(self, wanted: int) -> int:
        """In each element."""
        return int(min(wanted, self.distinct_values))

    @property
    def germ(self) -> "Distribution":
        """That of the variable in which the basis is polynomial. The input rises with it."""
        return self

    @functools.cached_property
    def edges(self) -> Floats:
        """The ends of the elements, which are equally likely."""
        cuts = self.quantile(np.arange(1, self.elements) / self.elements)
        return np.array([self.support[0], *cuts, self.support[1]])

    def quantile(self, probability: Floats) -> Floats:
        return self.law.ppf(probability)

    def at_score(self, score: Floats) -> Floats:
        return self._between(special.ndtr(score), special.ndtr(-score))

    def score(self, value: Floats) -> Floats:
        below, above = self.law.cdf(value), self.law.sf(value)
        score = np.where(below < above, special.ndtri(below), -special.ndtri(above))
        return np.clip(score, -_FARTHEST_SCORE, _FARTHEST_SCORE)

    def placement(self, element: int) -> tuple[float, float]:
        """The input is `origin + scale * standard` on this element. Gives (origin, scale)."""
        low, high = self.quantile((element + np.array([0.1, 0.9])) / self.elements)
        return 0.5 * (low + high), 0.5 * (high - low)

    def measure(self, element: int, count: int) -> tuple[Floats, Floats]:
        """Standard points and their probabilities, good for polynomials of degree 2 count - 1.

        This is the trapezoidal rule in the score of the element's own distribution. There the
        integrand is smooth and decays like a Gaussian, even where the density has a singular
        end or a long tail, so the rule converges geometrically.
        """
        scores = np.linspace(-_FARTHEST_SCORE, _FARTHEST_SCORE, 100 * max(count, 16) + 1)
        below = element + special.ndtr(scores)
        above = self.elements - 1 - element + special.ndtr(-scores)
        values = self._between(below / self.elements, above / self.elements)
        (origin, scale), weights = self.placement(element), np.exp(-0.5 * scores**2)
        return (values - origin) / scale, weights / (weights.sum() * self.elements)

    def eigenvalues(self, degree: Floats) -> Floats:
        """Those of the Fokker-Planck operator whose eigenfunctions are the basis.

        Only the classical polynomials have such an operator. Any other basis takes Legendre's.
        """
        return -degree * (degree + 1)

    def _between(self, below: Floats, above: Floats) -> Floats:
        """The value with these probabilities on its sides. The smaller one has all its digits."""
        values, lower = np.empty(np.shape(below)), below < above
        values[lower], values[~lower] = self.law.ppf(below[lower]), self.law.isf(above[~lower])
        return np.clip(values, *self.support)


def mean_and_std(values: Floats, weights: Floats) -> tuple[float, float]:
    mean = np.average(values, weights=weights)
    return float(mean), float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))


def check_range(low: float, high: float) -> None:
    if low >= high:
        raise InputError(
            f"low = {low:g} is not below high = {high:g}. "
            "Swap them, or move a fixed value to [constants]."
        )
