"""The uniform, arcsine and beta distributions, whose bases are Jacobi polynomials."""

import functools
from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge, Le
from scipy import special

from hpcipm.arrays import Floats
from hpcipm.uncertainty.marginal import Distribution, Law, Real, check_range, scipy_law

Shape = Annotated[float, Ge(1e-3), Le(500)]  # beyond, the weights leave floating point


@dataclass(frozen=True, kw_only=True)
class _Jacobi(Distribution):
    """A density proportional to (x - low)^(a - 1) (high - x)^(b - 1)."""

    low: Real
    high: Real

    def __post_init__(self) -> None:
        check_range(self.low, self.high)

    @property
    @abstractmethod
    def _shape(self) -> tuple[float, float]: ...

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    @functools.cached_property
    def law(self) -> Law:
        return scipy_law("beta", *self._shape, self.low, self.high - self.low)

    @functools.cached_property
    def edges(self) -> Floats:
        """These elements are equally wide."""
        middles, halves = np.array([self.placement(e) for e in range(1, self.elements + 1)]).T
        return np.array([self.low, *(middles - halves)[:-1], self.high])

    def at_score(self, score: Floats) -> Floats:
        return self.quantile(special.ndtr(score))

    def placement(self, element: int) -> tuple[float, float]:
        half = 0.5 * (self.high - self.low) / self.elements
        return self.low + (2 * element + 1) * half, half

    def measure(self, element: int, count: int) -> tuple[Floats, Floats]:
        # An end's singular factor goes into the Jacobi weight; elsewhere it is smooth.
        a, b = self._shape
        lower = a - 1 if element == 0 else 0.0
        upper = b - 1 if element == self.elements - 1 else 0.0
        with np.errstate(invalid="ignore", divide="ignore"):
            points, weights = special.roots_jacobi(count + 32, upper, lower)
        x = (element + 0.5 * (points + 1)) / self.elements
        powers = a - 1 - lower, b - 1 - upper
        if (logarithm := powers[0] * np.log(x) + powers[1] * np.log1p(-x)).max() < -500:
            weights = weights * np.exp(logarithm - logarithm.max())  # or they would underflow
        else:
            weights = weights * x ** powers[0] * (1 - x) ** powers[1]
        edges = np.array([element, element + 1]) / self.elements
        probability = max(np.diff(special.betainc(a, b, edges))[0], 1e-300)
        return points, weights / weights.sum() * probability

    def quantile(self, probability: Floats) -> Floats:
        return self.low + (self.high - self.low) * special.betaincinv(*self._shape, probability)

    def eigenvalues(self, degree: Floats) -> Floats:
        # A piece of the range has no such operator in general. It takes Legendre's.
        total = sum(self._shape) if self.elements == 1 else 2
        return -degree * (degree + total - 1)


@dataclass(frozen=True, kw_only=True)
class Uniform(_Jacobi):
    @property
    def _shape(self) -> tuple[float, float]:
        return 1.0, 1.0


@dataclass(frozen=True, kw_only=True)
class Arcsine(_Jacobi):
    @property
    def _shape(self) -> tuple[float, float]:
        return 0.5, 0.5


@dataclass(frozen=True, kw_only=True)
class Beta(_Jacobi):
    a: Shape
    b: Shape

    @property
    def _shape(self) -> tuple[float, float]:
        return self.a, self.b
