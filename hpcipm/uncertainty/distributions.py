"""The distributions of a random input. Their fields are the keys of `[random.NAME]`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge, Gt, Le, Lt
from scipy import special

from hpcipm.errors import InputError
from hpcipm.uncertainty.polynomials import Floats, Polynomials

Real = Annotated[float, Gt(-1e50), Lt(1e50)]
Positive = Annotated[float, Gt(0), Lt(1e50)]
Shape = Annotated[float, Ge(1e-3), Le(500)]  # beyond, the weights leave floating point


@dataclass(frozen=True, kw_only=True)
class Distribution(ABC):
    """Described in a standard variable of order one, whatever the input's units."""

    elements: Annotated[int, Ge(1)] = 1

    def __post_init__(self) -> None:
        if self.elements > 1 and not self.bounded:
            raise InputError(
                "only a bounded range can be cut into elements. "
                "Set elements = 1, or use uniform, beta or arcsine."
            )

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.support).all())

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    @abstractmethod
    def placement(self, element: int) -> tuple[float, float]:
        """The input is `origin + scale * standard` on this element. Gives (origin, scale)."""

    @abstractmethod
    def measure(self, element: int, count: int) -> tuple[Floats, Floats]:
        """Standard points and their probabilities, good for polynomials of degree 2 count - 1."""

    @abstractmethod
    def quantile(self, probability: Floats) -> Floats: ...

    @abstractmethod
    def eigenvalues(self, degree: Floats) -> Floats:
        """Those of the Fokker-Planck operator whose eigenfunctions are the basis."""


@dataclass(frozen=True, kw_only=True)
class _Jacobi(Distribution):
    """A density proportional to (x - low)^(a - 1) (high - x)^(b - 1)."""

    low: Real
    high: Real

    def __post_init__(self) -> None:
        if self.low >= self.high:
            raise InputError(
                f"low = {self.low:g} is not below high = {self.high:g}. "
                "Swap them, or move a fixed value to [constants]."
            )

    @property
    @abstractmethod
    def _shape(self) -> tuple[float, float]: ...

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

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
        weights = weights * x ** (a - 1 - lower) * (1 - x) ** (b - 1 - upper)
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


@dataclass(frozen=True, kw_only=True)
class Normal(Distribution):
    mean: Real
    std: Positive

    @property
    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def placement(self, element: int) -> tuple[float, float]:
        return self.mean, self.std

    def measure(self, element: int, count: int) -> tuple[Floats, Floats]:
        points, weights = special.roots_hermitenorm(count)
        return points, weights / weights.sum()

    def quantile(self, probability: Floats) -> Floats:
        return self.mean + self.std * special.ndtri(probability)

    def eigenvalues(self, degree: Floats) -> Floats:
        return -2 * degree


@dataclass(frozen=True, kw_only=True)
class Gamma(Distribution):
    shape: Annotated[float, Ge(1e-3), Le(1e6)]
    scale: Positive

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    def placement(self, element: int) -> tuple[float, float]:
        return 0.0, self.scale

    def measure(self, element: int, count: int) -> tuple[Floats, Floats]:
        # scipy's Laguerre weights carry the factor Γ(shape), which overflows beyond 171.
        k = np.arange(count)
        return Polynomials(2 * k + self.shape, np.sqrt(k * (k + self.shape - 1))).gauss_rule(count)

    def quantile(self, probability: Floats) -> Floats:
        return self.scale * special.gammaincinv(self.shape, probability)

    def eigenvalues(self, degree: Floats) -> Floats:
        return -degree


DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "uniform": Uniform,
    "normal": Normal,
    "beta": Beta,
    "arcsine": Arcsine,
    "gamma": Gamma,
}
