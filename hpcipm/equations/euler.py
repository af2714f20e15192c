"""The Euler equations of an ideal gas, with the entropy s = -rho ln(eps rho^-gamma).

u = (density, momentum, total energy) and w = (density, velocity, pressure, sound speed).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from annotated_types import Gt, Le

from hpcipm.equations.riemann import star_value
from hpcipm.equations.system import Array, System, dot


def _split(w: Array) -> tuple[Array, Array, Array, Array]:
    return w[0], w[1:-2], w[-2], w[-1]


@dataclass(frozen=True)
class Euler(System):
    gamma: Annotated[float, Gt(1), Le(100)] = 1.4

    primitive_names = ("density", "velocity", "pressure")
    conserved_names = ("density", "momentum", "energy")
    boundary_keys: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "wall": (),
        "symmetry": (),
        "inlet": ("total_pressure", "total_density"),
        "outlet": ("pressure",),
    }

    def units(self, largest: Mapping[str, float]) -> dict[str, float]:
        density = max(largest["density"], largest.get("total_density", 0.0))
        pressure = max(largest["pressure"], largest.get("total_pressure", 0.0))
        speed = (pressure / density) ** 0.5
        return {
            **dict.fromkeys(("density", "total_density"), density),
            **dict.fromkeys(("pressure", "total_pressure", "energy"), pressure),
            **dict.fromkeys(("speed", "velocity"), speed),
            "momentum": density * speed,
            "mach": 1.0,
        }

    def _primitives(self, density: Array, velocity: Array, pressure: Array) -> Array:
        return np.stack([density, *velocity, pressure, np.sqrt(self.gamma * pressure / density)])

    def with_wave_speed(self, primitives: Array) -> Array:
        return self._primitives(primitives[0], primitives[1:-1], primitives[-1])

    def to_primitive(self, u: Array) -> Array:
        volume = 1 / u[0]
        velocity = u[1:-1] * volume
        pressure = (self.gamma - 1) * (u[-1] - 0.5 * dot(u[1:-1], velocity))
        return np.stack([u[0], *velocity, pressure, np.sqrt(self.gamma * pressure * volume)])

    def to_conserved(self, w: Array) -> Array:
        density, velocity, pressure, _ = _split(w)
        momentum = density * velocity
        energy = pressure / (self.gamma - 1) + 0.5 * dot(momentum, velocity)
        return np.stack([density, *momentum, energy])

    def margins(self, w: Array) -> dict[str, Array]:
        return {"density": w[0], "pressure": w[-2]}

    def magnitudes(self, w: Array) -> Array:
        density, _, pressure, sound = _split(w)
        return np.stack([density, *[sound] * self.dimension, pressure])

    def quantities(self, w: Array) -> dict[str, Array]:
        density, velocity, pressure, sound = _split(w)
        u = self.to_conserved(w)
        return {
            "density": density,
            "momentum": u[1:-1],
            "energy": u[-1],
            "velocity": velocity,
            "pressure": pressure,
            "mach": np.sqrt(dot(velocity, velocity)) / sound,
        }

    def flux(self, w: Array, normal: Array) -> Array:
        _, velocity, pressure, _ = _split(w)
        u, across = self.to_conserved(w), dot(velocity, normal)
        momentum_flux = u[1:-1] * across + pressure * normal
        return np.stack([u[0] * across, *momentum_flux, (u[-1] + pressure) * across])

    def wave_speeds(self, w: Array, normal: Array) -> tuple[Array, Array]:
        _, velocity, _, sound = _split(w)
        across = dot(velocity, normal)
        return across - sound, across + sound

    def top_speed(self, w: Array) -> Array:
        _, velocity, _, sound = _split(w)
        return np.sqrt(dot(velocity, velocity)) + sound

    def contact_jumps(
        self, left: Array, right: Array, normal: Array, slow: Array, fast: Array
    ) -> tuple[Array, Array, Array]:
        across_left, across_right = dot(left[1:-2], normal), dot(right[1:-2], normal)
        mass_left, mass_right = left[0] * (slow - across_left), right[0] * (fast - across_right)
        push = right[-2] - left[-2] - mass_right * (across_right - across_left)
        middle = across_left + push / (mass_left - mass_right)

        def jump(w: Array, across: Array, mass: Array, edge: Array) -> Array:
            u = self.to_conserved(w)
            direction = np.stack([u[0], *(u[1:-1] + mass * normal), u[-1] + w[-2] + mass * middle])
            return (middle - across) / (edge - middle) * direction

        inner = jump(left, across_left, mass_left, slow)
        return middle, inner, jump(right, across_right, mass_right, fast)

    def entropy(self, w: Array) -> Array:
        density, _, pressure, _ = _split(w)
        return density * (self.gamma * np.log(density) - np.log(pressure / (self.gamma - 1)))

    def to_dual(self, w: Array) -> Array:
        density, velocity, pressure, _ = _split(w)
        beta = (self.gamma - 1) * density / pressure
        first = self.gamma + self.entropy(w) / density - 0.5 * beta * dot(velocity, velocity)
        return np.stack([first, *(beta * velocity), -beta])

    def ansatz(self, v: Array) -> Array:
        gamma = self.gamma
        heat = -1 / v[-1]  # internal energy per mass
        velocity = v[1:-1] * heat
        exponent = (v[0] - gamma + 0.5 * dot(v[1:-1], velocity)) / (gamma - 1)
        density = np.exp(exponent) * heat ** (1 / (gamma - 1))
        sound = (gamma * (gamma - 1)) ** 0.5 * np.sqrt(heat)
        return np.stack([density, *velocity, (gamma - 1) * heat * density, sound])

    def jacobian(self, w: Array) -> Array:
        """Barth (1999), for an entropy that is gamma - 1 times his."""
        _, velocity, pressure, sound = _split(w)
        u = self.to_conserved(w) / (self.gamma - 1)
        internal = pressure / (self.gamma - 1)
        enthalpy = u[-1] + internal
        rows = [u]
        for axis, speed in enumerate(velocity):
            stress = [
                speed * m + internal if k == axis else speed * m for k, m in enumerate(u[1:-1])
            ]
            rows.append(np.stack([u[1 + axis], *stress, enthalpy * speed]))
        thermal = sound * sound / (self.gamma - 1)
        corner = enthalpy * (thermal + 0.5 * dot(velocity, velocity)) - thermal * internal
        return np.stack([*rows, np.stack([u[-1], *(enthalpy * velocity), corner])])

    def potential(self, w: Array) -> Array:
        return (self.gamma - 1) * w[0]

    def wall(self, inside: Array, given: Array, normal: Array) -> Array:
        density, velocity, pressure, sound = _split(inside)
        mirrored = velocity - 2 * dot(velocity, normal) * normal
        return np.stack([density, *mirrored, pressure, sound])

    symmetry = wall  # without viscosity, both are a mirror

    def farfield(self, inside: Array, given: Array, normal: Array) -> Array:
        """Each Riemann invariant comes from the side where its characteristic starts."""
        far, half = self.with_wave_speed(given), (self.gamma - 1) / 2
        inner, outer = dot(inside[1:-2], normal), dot(far[1:-2], normal)
        across = 0.5 * (inner + outer + (inside[-1] - far[-1]) / half)
        sound = 0.5 * (inside[-1] + far[-1] + half * (inner - outer))
        density, velocity, pressure, old_sound = _split(np.where(across > 0, inside, far))
        cooling = np.maximum(sound / old_sound, 1e-3)  # the two sides may tear open a vacuum
        expansion = cooling ** (1 / half)
        velocity = velocity + (across - dot(velocity, normal)) * normal
        subsonic = self._primitives(
            density * expansion, velocity, pressure * expansion * cooling**2
        )
        return np.where(outer <= -far[-1], far, np.where(inner >= inside[-1], inside, subsonic))

    def inlet(self, inside: Array, given: Array, normal: Array) -> Array:
        """Isentropic inflow along the normal from a reservoir, at most sonic."""
        total_pressure, total_density = given
        half, total_square = (self.gamma - 1) / 2, self.gamma * total_pressure / total_density
        leaving = inside[-1] + half * dot(inside[1:-2], normal)  # the outgoing invariant
        root = np.sqrt(np.maximum(((1 + half) * total_square - leaving**2) / half, 0.0))
        inflow = np.minimum((root - leaving) / (1 + half), np.sqrt(total_square / (1 + half)))
        inflow = np.maximum(inflow, 0.0)
        cooling = 1 - half * inflow**2 / total_square
        expansion = cooling ** (0.5 / half)
        pressure = total_pressure * expansion * cooling
        return self._primitives(total_density * expansion, -inflow * normal, pressure)

    def outlet(self, inside: Array, given: Array, normal: Array) -> Array:
        """The back pressure, reached along the outgoing characteristic. Unfelt if supersonic."""
        density, velocity, pressure, sound = _split(inside)
        ratio = given[0] / pressure
        expansion = ratio ** (1 / self.gamma)
        gain = 2 / (self.gamma - 1) * sound * (1 - np.sqrt(ratio / expansion))
        subsonic = self._primitives(density * expansion, velocity + gain * normal, given[0])
        return np.where(dot(velocity, normal) >= sound, inside, subsonic)

    def riemann(self, left: Array, right: Array, speed: Array) -> Array:
        """Toro, Riemann Solvers and Numerical Methods for Fluid Dynamics, chapter 4."""
        gamma = self.gamma
        mu, power = (gamma - 1) / (gamma + 1), (gamma - 1) / (2 * gamma)
        left, right = self.with_wave_speed(left), self.with_wave_speed(right)

        def slowdown(star: Array, w: Array) -> Array:
            density, _, pressure, sound = w
            shock = (star - pressure) * np.sqrt((1 - mu) / (density * (star + mu * pressure)))
            fan = 2 * sound / (gamma - 1) * ((star / pressure) ** power - 1)
            return np.where(star > pressure, shock, fan)

        star = star_value(lambda p: slowdown(p, left) + slowdown(p, right) + right[1] - left[1])

        def side(w: Array, sign: int) -> Array:
            """The left wave, or the mirror image of the right one."""
            density, velocity, pressure, sound = w[0], sign * w[1], w[2], w[3]
            ray, ratio = sign * speed, star / pressure
            behind = density * (ratio + mu) / (mu * ratio + 1), velocity - slowdown(star, w), star
            front = velocity - sound * np.sqrt((1 - power) * ratio + power)
            cooling = np.clip(
                1 - mu + mu * (velocity - ray) / sound, np.minimum(ratio, 1) ** power, 1
            )
            fan = (
                density * cooling ** (2 / (gamma - 1)),
                velocity + 2 * sound / (gamma - 1) * (1 - cooling),
                pressure * cooling ** (1 / power),
            )
            ahead = density, velocity, pressure
            rho, u, p = (
                np.where(ratio > 1, np.where(ray < front, a, b), f)
                for a, b, f in zip(ahead, behind, fan, strict=True)
            )
            return np.stack([rho, sign * u, p])

        return np.where(speed < left[1] - slowdown(star, left), side(left, 1), side(right, -1))
