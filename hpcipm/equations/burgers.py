"""Burgers' equation, with the flux u²/2 along each axis. Here w = u.

The `kinetic` entropy u ln u keeps u positive. The `barrier` entropy
(u - a) ln(u - a) + (b - u) ln(b - u) keeps it between the bounds a and b, as in Kusch,
Alldredge and Frank (2019).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.equations.system import System
from hpcipm.errors import InputError


@dataclass(frozen=True)
class Burgers(System):
    kind: Literal["barrier", "kinetic"] = field(default="barrier", metadata={"key": "entropy"})
    bounds: tuple[float, float] | None = None

    primitive_names = ("u",)
    conserved_names = ("u",)

    def __post_init__(self) -> None:
        if self.bounds and self.kind == "kinetic":
            raise InputError('bounds belong to entropy = "barrier". Remove one of the two.')
        if self.bounds and np.any(self.bounds[0] >= self.bounds[1]):
            raise InputError(f"bounds is {list(self.bounds)}. Put the lower bound first.")

    def for_method(self, uses_entropy: bool) -> Self:
        if not uses_entropy:
            return replace(self, kind="barrier", bounds=None)
        if self.kind == "barrier" and not self.bounds:
            raise InputError(
                "equations.bounds is missing. Give [a, b] with every value of u strictly "
                'between them, or set entropy = "kinetic" for a positive u.'
            )
        return self

    def units(self, largest: Mapping[str, float]) -> dict[str, float]:
        return dict.fromkeys(("u", "speed"), largest["u"] or 1.0)

    def in_units(self, units: Mapping[str, float]) -> Self:
        if not self.bounds:
            return self
        return replace(self, bounds=(self.bounds[0] / units["u"], self.bounds[1] / units["u"]))

    def with_wave_speed(self, primitives: Floats) -> Floats:
        return primitives

    def to_primitive(self, u: Floats) -> Floats:
        return u

    def to_conserved(self, w: Floats) -> Floats:
        return w

    def margins(self, w: Floats) -> dict[str, Floats]:
        if not self.bounds:
            return {"u": w[0]} if self.kind == "kinetic" else {}
        low, high = self.bounds
        return {"u minus its lower bound": w[0] - low, "the upper bound minus u": high - w[0]}

    def magnitudes(self, w: Floats) -> Floats:
        return np.stack([np.abs(w[0]), *self.margins(w).values()]).min(axis=0)[None]

    def quantities(self, w: Floats) -> dict[str, Floats]:
        return {"u": w[0]}

    def flux(self, w: Floats, normal: Floats) -> Floats:
        """u²/2 times the sum of the normal's components."""
        return 0.5 * w**2 * normal.sum(axis=0)

    def primitive_rates(self, w: Floats, slopes: Floats, curvature: Floats | None) -> Floats:
        return -w * slopes.sum(axis=0)

    def wave_speeds(self, w: Floats, normal: Floats) -> tuple[Floats, Floats]:
        speed = w[0] * normal.sum(axis=0)
        return speed, speed

    def top_speed(self, w: Floats) -> Floats:
        """|u| √dimension, which is reached along the diagonal."""
        return np.abs(w[0]) * self.dimension**0.5

    def entropy(self, w: Floats) -> Floats:
        """Σ m ln m over the margins m."""
        return np.stack([gap * np.log(gap) for gap in self.margins(w).values()]).sum(axis=0)

    def to_dual(self, w: Floats) -> Floats:
        """v = ln u + 1, or with bounds v = ln((u - a)/(b - u))."""
        if not self.bounds:
            return np.log(w) + 1
        return np.log((w - self.bounds[0]) / (self.bounds[1] - w))

    def ansatz(self, v: Floats) -> Floats:
        """u = exp(v - 1), or with bounds u = a + (b - a)/(1 + exp(-v))."""
        if not self.bounds:
            return np.exp(v - 1)
        low, high = self.bounds
        # Where the logistic curve would round onto a bound, stay just inside.
        share = np.minimum(1 - 1e-13, np.maximum(1e-13, 1 / (1 + np.exp(-v))))
        return low + (high - low) * share

    def jacobian(self, w: Floats) -> Floats:
        """u, or with bounds (u - a)(b - u)/(b - a)."""
        if not self.bounds:
            return w[None]
        low, high = self.bounds
        return ((w - low) * (high - w) / (high - low))[None]

    def potential(self, w: Floats) -> Floats:
        return self.to_dual(w)[0] * w[0] - self.entropy(w)

    def riemann(self, left: Floats, right: Floats, speed: Floats) -> Floats:
        """A shock at the speed (left + right)/2 if left > right, and else the fan u = x/t."""
        shock = np.where(speed < 0.5 * (left + right), left, right)
        return np.where(left > right, shock, np.clip(speed, left, right))
