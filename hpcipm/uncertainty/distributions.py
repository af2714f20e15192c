"""The distributions of a random input. Their fields are the keys of `[random.NAME]`."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from annotated_types import Ge, Le
from pydantic import AllowInfNan
from scipy import special

from hpcipm.arrays import Floats
from hpcipm.errors import InputError, listing
from hpcipm.uncertainty.empirical import Samples
from hpcipm.uncertainty.jacobi import Arcsine, Beta, Uniform
from hpcipm.uncertainty.marginal import Distribution, Law, Positive, Real, check_range, scipy_law
from hpcipm.uncertainty.polynomials import Polynomials


@dataclass(frozen=True, kw_only=True)
class Normal(Distribution):
    """`low` and `high` truncate it. `mean` and `std` are those before the cut."""

    mean: Real
    std: Positive
    low: Real | None = None
    high: Real | None = None

    def __post_init__(self) -> None:
        check_range(*self.support)
        low, high = self._standard_support
        if low > 8 or high < -8 or high - low < 1e-6:
            raise InputError(
                f"low and high leave almost nothing of a normal distribution with mean "
                f"{self.mean:g} and std {self.std:g}. Give them in the input's own units."
            )
        super().__post_init__()

    @functools.cached_property
    def law(self) -> Law:
        if self._truncated:
            return scipy_law("truncnorm", *self._standard_support, self.mean, self.std)
        return scipy_law("norm", self.mean, self.std)

    @property
    def support(self) -> tuple[float, float]:
        return -np.inf if self.low is None else self.low, np.inf if self.high is None else self.high

    def quantile(self, probability: Floats) -> Floats:
        if self._truncated:
            return self._between(np.asarray(probability), 1 - np.asarray(probability))
        return self.mean + self.std * special.ndtri(probability)

    def at_score(self, score: Floats) -> Floats:
        return super().at_score(score) if self._truncated else self.mean + self.std * score

    def score(self, value: Floats) -> Floats:
        return super().score(value) if self._truncated else (value - self.mean) / self.std

    def placement(self, element: int) -> tuple[float, float]:
        return (self.mean, self.std) if self._hermite else super().placement(element)

    def measure(self, element: int, count: int) -> tuple[Floats, Floats]:
        if not self._hermite:
            return super().measure(element, count)
        points, weights = special.roots_hermitenorm(count)
        return points, weights / weights.sum()

    def eigenvalues(self, degree: Floats) -> Floats:
        return -2 * degree if self._hermite else super().eigenvalues(degree)

    def _between(self, below: Floats, above: Floats) -> Floats:
        # scipy's truncnorm loses the digits of the tail that is far from its cut.
        low, high = self._standard_support
        kept = (
            special.ndtr(-low) - special.ndtr(-high)
            if low > 0
            else np.ptp(special.ndtr([low, high]))
        )
        below, above = special.ndtr(low) + kept * below, special.ndtr(-high) + kept * above
        standard = np.where(below < above, special.ndtri(below), -special.ndtri(above))
        return np.clip(self.mean + self.std * standard, *self.support)

    @property
    def _standard_support(self) -> tuple[float, float]:
        low, high = self.support
        return (low - self.mean) / self.std, (high - self.mean) / self.std

    @property
    def _truncated(self) -> bool:
        return self.low is not None or self.high is not None

    @property
    def _hermite(self) -> bool:
        return self.elements == 1 and not self._truncated


@dataclass(frozen=True, kw_only=True)
class Lognormal(Distribution):
    """`mean` and `std` are those of the input itself, not of its logarithm."""

    mean: Positive
    std: Positive

    def __post_init__(self) -> None:
        if self.std > 5 * self.mean:
            raise InputError(
                f"std = {self.std:g} is over 5 times the mean, a tail that no rule resolves. "
                "Give the mean and std of the input itself, not those of its logarithm."
            )

    @functools.cached_property
    def law(self) -> Law:
        return scipy_law("lognorm", self._log_std, 0.0, self._median)

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    @property
    def germ(self) -> Distribution:
        """Polynomials of the input itself are not complete, and their nodes lie absurdly far."""
        return Normal(mean=0.0, std=1.0, elements=self.elements)

    def quantile(self, probability: Floats) -> Floats:
        return self.at_score(special.ndtri(probability))

    def at_score(self, score: Floats) -> Floats:
        return self._median * np.exp(self._log_std * score)

    def score(self, value: Floats) -> Floats:
        return np.log(np.maximum(value / self._median, 1e-300)) / self._log_std

    @property
    def _log_std(self) -> float:
        return float(np.sqrt(np.log1p((self.std / self.mean) ** 2)))

    @property
    def _median(self) -> float:
        return self.mean / float(np.hypot(1, self.std / self.mean))


@dataclass(frozen=True, kw_only=True)
class Gamma(Distribution):
    shape: Annotated[float, Ge(1e-3), Le(1e6)]
    scale: Positive

    @functools.cached_property
    def law(self) -> Law:
        return scipy_law("gamma", self.shape, 0.0, self.scale)

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    def placement(self, element: int) -> tuple[float, float]:
        return (0.0, self.scale) if self.elements == 1 else super().placement(element)

    def measure(self, element: int, count: int) -> tuple[Floats, Floats]:
        if self.elements == 1:
            points, weights = self._laguerre_rule(count)
            if weights.min() > 0:  # with about 190 nodes the last weights underflow
                return points, weights
        return super().measure(element, count)

    def _laguerre_rule(self, count: int) -> tuple[Floats, Floats]:
        # scipy's Laguerre weights carry the factor Γ(shape), which overflows beyond 171.
        k = np.arange(count)
        return Polynomials(2 * k + self.shape, np.sqrt(k * (k + self.shape - 1))).gauss_rule(count)

    def quantile(self, probability: Floats) -> Floats:
        return self.scale * special.gammaincinv(self.shape, probability)

    def eigenvalues(self, degree: Floats) -> Floats:
        return -degree if self.elements == 1 else super().eigenvalues(degree)


@dataclass(frozen=True, kw_only=True)
class Weibull(Distribution):
    """The probability of exceeding x is exp(-(x / scale)^shape)."""

    shape: Annotated[float, Ge(0.2), Le(1e4)]
    scale: Positive

    @functools.cached_property
    def law(self) -> Law:
        return scipy_law("weibull_min", self.shape, 0.0, self.scale)

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    @property
    def germ(self) -> Distribution:
        """A tail that is heavier than the exponential one takes the variable (x / scale)^shape."""
        return self if self.shape >= 1 else Gamma(shape=1.0, scale=1.0, elements=self.elements)


@dataclass(frozen=True, kw_only=True)
class Triangular(Distribution):
    low: Real
    mode: Real
    high: Real

    def __post_init__(self) -> None:
        check_range(self.low, self.high)
        if not self.low <= self.mode <= self.high:
            raise InputError(f"mode = {self.mode:g} is not between low and high. Move it there.")

    @functools.cached_property
    def law(self) -> Law:
        width = self.high - self.low
        return scipy_law("triang", (self.mode - self.low) / width, self.low, width)

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def measure(self, element: int, count: int) -> tuple[Floats, Floats]:
        """The density is linear on each side of the mode, so Legendre's rule is exact there."""
        low, high = self.edges[element : element + 2]
        ends = np.unique([low, np.clip(self.mode, low, high), high])[:, None]
        points, weights = special.roots_legendre(count + 32)
        values = ends[:-1] + 0.5 * (points + 1) * np.diff(ends, axis=0)
        weights = 0.5 * weights * np.diff(ends, axis=0) * self.law.pdf(values)
        origin, scale = self.placement(element)
        return (values.ravel() - origin) / scale, weights.ravel()


@dataclass(frozen=True, kw_only=True)
class Gumbel(Distribution):
    """Of a largest value: the probability below x is exp(-exp(-(x - mode) / scale))."""

    mode: Real
    scale: Positive

    @functools.cached_property
    def law(self) -> Law:
        return scipy_law("gumbel_r", self.mode, self.scale)

    @property
    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    @property
    def germ(self) -> Distribution:
        """Its own nodes would lie dozens of standard deviations out."""
        return Normal(mean=0.0, std=1.0, elements=self.elements)


@dataclass(frozen=True, kw_only=True)
class FromScipy(Distribution):
    """Any continuous distribution of `scipy.stats`, by its name and its arguments there."""

    family: str
    arguments: Mapping[str, Annotated[float, AllowInfNan()]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        from scipy import stats

        if not isinstance(family := getattr(stats, self.family, None), stats.rv_continuous):
            raise InputError(
                f'"{self.family}" is no continuous distribution of scipy.stats. Choose one, or '
                'give values with distribution = "samples".'
            )
        try:
            with np.errstate(all="ignore"):
                spread = self.law.std()  # type: ignore[attr-defined]
        except TypeError:
            names = listing(filter(None, [family.shapes, "loc", "scale"]))
            raise InputError(f"the arguments of {self.family} are {names}. Give those.") from None
        if not 0 < spread < np.inf:
            raise InputError(
                f"{self.family} has no finite variance with these arguments. Change them."
            )
        super().__post_init__()

    @functools.cached_property
    def law(self) -> Law:
        from scipy import stats

        return getattr(stats, self.family)(**self.arguments)

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.law.ppf(np.array([0.0, 1.0]))
        return float(low), float(high)

    @property
    def germ(self) -> Distribution:
        return self if self.bounded else Normal(mean=0.0, std=1.0, elements=self.elements)

    def measure(self, element: int, count: int) -> tuple[Floats, Floats]:
        """Few of scipy's quantiles hold as far out as the rule goes."""
        with np.errstate(all="ignore"):
            points, weights = super().measure(element, count)
        is_sound = np.isfinite(points) & (weights > 1e-30)
        return points[is_sound], weights[is_sound]


DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "uniform": Uniform,
    "normal": Normal,
    "lognormal": Lognormal,
    "beta": Beta,
    "arcsine": Arcsine,
    "triangular": Triangular,
    "gamma": Gamma,
    "weibull": Weibull,
    "gumbel": Gumbel,
    "scipy": FromScipy,
    "samples": Samples,
}
