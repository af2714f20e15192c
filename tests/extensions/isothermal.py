"""Isothermal gas, whose pressure is ρ c² for a fixed speed of sound c.

With the velocity q, the states are u = (ρ, ρq) and w = (ρ, q). Below, qn is q·normal.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Self

import numpy as np
from annotated_types import Gt

from hpcipm.arrays import Floats
from hpcipm.equations.riemann import star_value
from hpcipm.equations.system import System, dot


@dataclass(frozen=True)
class Isothermal(System):
    sound_speed: Annotated[float, Gt(0)] = 1.0

    primitive_names = ("density", "velocity")
    conserved_names = ("density", "momentum")
    boundary_keys: ClassVar[Mapping[str, tuple[str, ...]]] = {"wall": ()}

    def units(self, largest: Mapping[str, float]) -> dict[str, float]:
        density, speed = largest["density"], float(np.max(self.sound_speed))
        return {"density": density, "speed": speed, "velocity": speed, "momentum": density * speed}

    def in_units(self, units: Mapping[str, float]) -> Self:
        return replace(self, sound_speed=self.sound_speed / units["speed"])

    def with_wave_speed(self, primitives: Floats) -> Floats:
        return primitives

    def to_primitive(self, u: Floats) -> Floats:
        return np.stack([u[0], *(u[1:] / u[0])])

    def to_conserved(self, w: Floats) -> Floats:
        return np.stack([w[0], *(w[0] * w[1:])])

    def margins(self, w: Floats) -> dict[str, Floats]:
        return {"density": w[0]}

    def magnitudes(self, w: Floats) -> Floats:
        return np.stack([w[0], *(np.zeros_like(w[1:]) + self.sound_speed)])

    def quantities(self, w: Floats) -> dict[str, Floats]:
        return {"density": w[0], "momentum": w[0] * w[1:], "velocity": w[1:]}

    def flux(self, w: Floats, normal: Floats) -> Floats:
        """(ρ qn, ρ q qn + ρ c² normal)."""
        mass = w[0] * dot(w[1:], normal)
        return np.stack([mass, *(mass * w[1:] + self.potential(w) * normal)])

    def wave_speeds(self, w: Floats, normal: Floats) -> tuple[Floats, Floats]:
        across = dot(w[1:], normal)
        return across - self.sound_speed, across + self.sound_speed

    def top_speed(self, w: Floats) -> Floats:
        return np.sqrt(dot(w[1:], w[1:])) + self.sound_speed

    def entropy(self, w: Floats) -> Floats:
        """s = ρ|q|²/2 + c² ρ (ln ρ - 1)."""
        return 0.5 * w[0] * dot(w[1:], w[1:]) + self.potential(w) * (np.log(w[0]) - 1)

    def to_dual(self, w: Floats) -> Floats:
        """v = (c² ln ρ - |q|²/2, q)."""
        return np.stack([self.sound_speed**2 * np.log(w[0]) - 0.5 * dot(w[1:], w[1:]), *w[1:]])

    def ansatz(self, v: Floats) -> Floats:
        return np.stack([np.exp((v[0] + 0.5 * dot(v[1:], v[1:])) / self.sound_speed**2), *v[1:]])

    def jacobian(self, w: Floats) -> Floats:
        """The rows (1, q) ρ/c² and (q, qqᵀ + c²I) ρ/c²."""
        first = self.to_conserved(w) / self.sound_speed**2
        rows = [
            np.stack([speed * x + w[0] * float(k == 1 + axis) for k, x in enumerate(first)])
            for axis, speed in enumerate(w[1:])
        ]
        return np.stack([first, *rows])

    def potential(self, w: Floats) -> Floats:
        """s* = ρ c², which is also the pressure."""
        return self.sound_speed**2 * w[0]

    def wall(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        return np.stack([inside[0], *(inside[1:] - 2 * dot(inside[1:], normal) * normal)])

    def riemann(self, left: Floats, right: Floats, speed: Floats) -> Floats:
        """Shocks by the jump conditions, and fans by the invariants q ± c ln ρ."""
        sound = self.sound_speed

        def slowdown(star: Floats, density: Floats) -> Floats:
            shock = (star - density) / np.sqrt(star * density)
            return sound * np.where(star > density, shock, np.log(star / density))

        star = star_value(
            lambda rho: slowdown(rho, left[0]) + slowdown(rho, right[0]) + right[1] - left[1]
        )

        def side(w: Floats, sign: int) -> Floats:
            """The left wave, or the mirror image of the right one."""
            density, lead = w[0], sign * (w[1] - speed) / sound
            shocked = np.where(lead > np.sqrt(star / density), density, star)
            in_fan = np.maximum(density * np.exp(np.minimum(lead - 1, 0)), star)
            rho = np.where(star > density, shocked, in_fan)
            return np.stack([rho, w[1] - sign * slowdown(rho, density)])

        return np.where(speed < left[1] - slowdown(star, left[0]), side(left, 1), side(right, -1))
