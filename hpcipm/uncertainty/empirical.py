"""Distributions with finitely many values, such as that of a set of measurements."""

import functools
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from hpcipm.arrays import Floats, Integers
from hpcipm.errors import InputError
from hpcipm.uncertainty.marginal import Distribution, Real


class Steps:
    """A `Law` with a step at each distinct value. At a step, `cdf` gives the step's middle."""

    def __init__(self, values: Floats, counts: Floats | Integers) -> None:
        self.values = values
        self.shares, self.tops = counts / counts.sum(), counts.cumsum() / counts.sum()

    def pdf(self, x: Floats, /) -> Floats:
        """The height of a histogram."""
        bins = int(np.clip(np.sqrt(len(self.values)), 5, 40))
        heights, edges = np.histogram(self.values, bins, weights=self.shares, density=True)
        return np.array([0, *heights, 0])[np.searchsorted(edges, x)]

    def cdf(self, x: Floats, /) -> Floats:
        return np.interp(x, self.values, self.tops - 0.5 * self.shares)

    def sf(self, x: Floats, /) -> Floats:
        return 1 - self.cdf(x)

    def ppf(self, probability: Floats, /) -> Floats:
        return self.values[np.searchsorted(self.tops[:-1], probability)]

    def isf(self, probability: Floats, /) -> Floats:
        return self.ppf(1 - probability)

    def rank(self, x: Floats) -> Integers:
        """That of the nearest value."""
        return np.searchsorted(0.5 * (self.values[:-1] + self.values[1:]), x)


@dataclass(frozen=True, kw_only=True)
class Samples(Distribution):
    """No shape is fitted: the basis and the Gauss rule are those of the data themselves.

    A rule of n nodes thus has the first 2 n - 1 moments of the data, and stays in their range.
    """

    values: tuple[Real, ...]
    #: For messages: where they were read, and how many empty cells lay among them.
    source: str = field(default="values", compare=False, metadata={"internal": True})
    gaps: int = field(default=0, compare=False, metadata={"internal": True})

    def __post_init__(self) -> None:
        distinct = len(set(self.values))
        if distinct < 2:
            raise InputError(
                f"{self.source} has {distinct} distinct value{'s' * (distinct != 1)}, too few for "
                "a distribution. Add measurements, or move a fixed value to [constants]."
            )
        if distinct < 2 * self.elements or self.distinct_values < 2:
            raise InputError(
                f"{self.source} has too few distinct values for {self.elements} elements. "
                "Use fewer elements."
            )

    @functools.cached_property
    def law(self) -> Steps:
        return Steps(*np.unique(self.values, return_counts=True))

    @property
    def support(self) -> tuple[float, float]:
        return float(self.law.values[0]), float(self.law.values[-1])

    @property
    def distinct_values(self) -> float:
        return int(np.diff(self._starts).min())

    @functools.cached_property
    def edges(self) -> Floats:
        """The cuts fall between measurements, so the elements are only about equally likely."""
        values, starts = self.law.values, self._starts[1:-1]
        return np.array([values[0], *(0.5 * (values[starts - 1] + values[starts])), values[-1]])

    def at_score(self, score: Floats) -> Floats:
        return self.quantile(special.ndtr(score))

    def placement(self, element: int) -> tuple[float, float]:
        low, high = self.edges[element : element + 2]
        return 0.5 * (low + high), 0.5 * (high - low)

    def measure(self, element: int, count: int) -> tuple[Floats, Floats]:
        (origin, scale), own = self.placement(element), slice(*self._starts[element : element + 2])
        return (self.law.values[own] - origin) / scale, self.law.shares[own]

    @functools.cached_property
    def _starts(self) -> Integers:
        """Each element's first distinct value, and the number of them all."""
        middles = self.law.cdf(self.law.values)
        return np.searchsorted(middles, np.arange(self.elements + 1) / self.elements)


@dataclass(frozen=True, kw_only=True)
class Atoms(Distribution):
    """The values 0, 1, 2, ... with these shares. Each is an element, and its only node.

    No polynomial joins them, so every method is exact in such a variable, whatever its degree.
    """

    shares: tuple[float, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "elements", len(self.shares))

    @functools.cached_property
    def law(self) -> Steps:
        return Steps(np.arange(float(self.elements)), np.array(self.shares))

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, self.elements - 1.0

    @property
    def distinct_values(self) -> float:
        return 1

    @functools.cached_property
    def edges(self) -> Floats:
        return np.clip(np.arange(self.elements + 1) - 0.5, *self.support)

    def placement(self, element: int) -> tuple[float, float]:
        return element, 1.0

    def measure(self, element: int, count: int) -> tuple[Floats, Floats]:
        return np.zeros(1), self.law.shares[element : element + 1]
