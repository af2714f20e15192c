"""Shallow water on a flat bed, with the total energy as entropy.

With the depth h, velocity q, gravity g and wave speed c = √(gh), the states are u = (h, hq) and
w = (h, q, c). Below, qn is q·normal. The entropy variables are those of Fjordholm, Mishra and
Tadmor (2011).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, NamedTuple, Self

import numpy as np
from annotated_types import Gt, Lt

from hpcipm.arrays import Floats
from hpcipm.equations.riemann import star_value
from hpcipm.equations.system import System, advection, dot


class _Water(NamedTuple):
    """The primitive state w."""

    depth: Floats
    velocity: Floats  # (dimension, ...)
    celerity: Floats

    @classmethod
    def of(cls, w: Floats) -> Self:
        return cls(w[0], w[1:-1], w[-1])


@dataclass(frozen=True)
class ShallowWater(System):
    gravity: Annotated[float, Gt(0), Lt(1e50)] = 9.81

    primitive_names = ("depth", "velocity")
    conserved_names = ("depth", "momentum")
    boundary_keys: ClassVar[Mapping[str, tuple[str, ...]]] = dict.fromkeys(
        ("wall", "slip", "symmetry"), ()
    )
    refusal_of_3d = (
        "Shallow water is averaged over the depth, and this mesh is 3D. Give a 2D mesh of the "
        "water's surface."
    )

    def units(self, largest: Mapping[str, float]) -> dict[str, float]:
        depth = largest["depth"]
        speed = (float(np.max(self.gravity)) * depth) ** 0.5
        return {
            "depth": depth,
            "speed": speed,
            "velocity": speed,
            "momentum": depth * speed,
            "froude": 1.0,
        }

    def in_units(self, units: Mapping[str, float]) -> Self:
        return replace(self, gravity=self.gravity / float(np.max(self.gravity)))

    def _primitives(self, depth: Floats, velocity: Floats) -> Floats:
        return np.stack([depth, *velocity, np.sqrt(self.gravity * depth)])

    def with_wave_speed(self, primitives: Floats) -> Floats:
        return self._primitives(primitives[0], primitives[1:])

    def to_primitive(self, u: Floats) -> Floats:
        return self._primitives(u[0], u[1:] * (1 / u[0]))

    def to_conserved(self, w: Floats) -> Floats:
        depth, velocity, _ = _Water.of(w)
        return np.stack([depth, *(depth * velocity)])

    def margins(self, w: Floats) -> dict[str, Floats]:
        return {"depth": _Water.of(w).depth}

    def magnitudes(self, w: Floats) -> Floats:
        depth, _, celerity = _Water.of(w)
        return np.stack([depth, *[celerity] * self.dimension])

    def quantities(self, w: Floats) -> dict[str, Floats]:
        depth, velocity, celerity = _Water.of(w)
        return {
            "depth": depth,
            "momentum": depth * velocity,
            "velocity": velocity,
            "froude": np.sqrt(dot(velocity, velocity)) / celerity,
        }

    def flux(self, w: Floats, normal: Floats) -> Floats:
        """(h qn, h q qn + g h²/2 normal)."""
        depth, velocity, _ = _Water.of(w)
        discharge = depth * dot(velocity, normal)
        return np.stack([discharge, *(discharge * velocity + self.potential(w) * normal)])

    def primitive_rates(self, w: Floats, slopes: Floats, curvature: Floats | None) -> Floats:
        """-q·∇(h, q) - (h div q, g ∇h)."""
        depth, velocity, _ = _Water.of(w)
        carried, divergence = advection(velocity, slopes)
        return -(carried + np.stack([depth * divergence, *(self.gravity * slopes[:, 0])]))

    def wave_speeds(self, w: Floats, normal: Floats) -> tuple[Floats, Floats]:
        _, velocity, celerity = _Water.of(w)
        across = dot(velocity, normal)
        return across - celerity, across + celerity

    def top_speed(self, w: Floats) -> Floats:
        _, velocity, celerity = _Water.of(w)
        return np.sqrt(dot(velocity, velocity)) + celerity

    def shock_strength(self, left: Floats, right: Floats) -> Floats:
        """|Δh| / (h_left + h_right)."""
        before, after = _Water.of(left).depth, _Water.of(right).depth
        return np.abs(after - before) / (after + before)

    def entropy(self, w: Floats) -> Floats:
        """s = h|q|²/2 + g h²/2."""
        depth, velocity, _ = _Water.of(w)
        return 0.5 * depth * dot(velocity, velocity) + self.potential(w)

    def to_dual(self, w: Floats) -> Floats:
        """v = (gh - |q|²/2, q)."""
        depth, velocity, _ = _Water.of(w)
        return np.stack([self.gravity * depth - 0.5 * dot(velocity, velocity), *velocity])

    def ansatz(self, v: Floats) -> Floats:
        """q = v[1:] and h = (v[0] + |q|²/2)/g. The line search rejects a negative depth."""
        return self._primitives((v[0] + 0.5 * dot(v[1:], v[1:])) / self.gravity, v[1:])

    def jacobian(self, w: Floats) -> Floats:
        """The rows (1, q)/g and (q, qqᵀ + ghI)/g."""
        depth, velocity, _ = _Water.of(w)
        first = np.stack([np.ones_like(depth), *velocity]) / self.gravity
        rows = [
            np.stack(
                [speed * x + depth if k == 1 + axis else speed * x for k, x in enumerate(first)]
            )
            for axis, speed in enumerate(velocity)
        ]
        return np.stack([first, *rows])

    def potential(self, w: Floats) -> Floats:
        """s* = g h²/2, which is also the pressure in the flux."""
        return 0.5 * self.gravity * _Water.of(w).depth ** 2

    def with_pressure(self, w: Floats, pressure: Floats) -> Floats:
        return self._primitives(np.sqrt(2 * pressure / self.gravity), _Water.of(w).velocity)

    def wall(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        """A slip wall: the mirror image, with the velocity q - 2 qn normal."""
        depth, velocity, celerity = _Water.of(inside)
        return np.stack([depth, *(velocity - 2 * dot(velocity, normal) * normal), celerity])

    slip = symmetry = wall  # without viscosity, all are a mirror

    def riemann(self, left: Floats, right: Floats, speed: Floats) -> Floats:
        """Bores by the jump conditions, and fans by the invariants q ± 2c.

        See LeVeque, Finite Volume Methods for Hyperbolic Problems, chapter 13.
        """
        gravity = self.gravity

        def slowdown(star: Floats, depth: Floats) -> Floats:
            bore = (star - depth) * np.sqrt(0.5 * gravity * (1 / star + 1 / depth))
            fan = 2 * (np.sqrt(gravity * star) - np.sqrt(gravity * depth))
            return np.where(star > depth, bore, fan)

        star = star_value(
            lambda h: slowdown(h, left[0]) + slowdown(h, right[0]) + right[1] - left[1]
        )

        def side(w: Floats, sign: int) -> Floats:
            """The left wave, or the mirror image of the right one."""
            depth, velocity, ray = w[0], sign * w[1], sign * speed
            celerity = np.sqrt(gravity * depth)
            front = velocity - np.sqrt(0.5 * gravity * star * (star + depth) / depth)
            in_fan = np.clip((velocity + 2 * celerity - ray) / 3, np.sqrt(gravity * star), celerity)
            h = np.where(star > depth, np.where(ray < front, depth, star), in_fan**2 / gravity)
            return np.stack([h, sign * (velocity - slowdown(h, depth))])

        return np.where(speed < left[1] - slowdown(star, left[0]), side(left, 1), side(right, -1))
