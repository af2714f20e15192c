"""The Euler equations of an ideal gas.

With the density ρ, velocity q, pressure p, total energy E = p/(γ - 1) + ρ|q|²/2 and sound speed
c = √(γp/ρ), the states are u = (ρ, ρq, E) and w = (ρ, q, p, c). Below, qn is q·normal.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar, NamedTuple, Self

import numpy as np
from annotated_types import Gt, Le

from hpcipm.arrays import Floats, Mask
from hpcipm.equations.gas import Conserved, Gas, split
from hpcipm.equations.openings import Reservoir, anchored, from_reservoir, opening
from hpcipm.equations.riemann import ideal_gas
from hpcipm.equations.system import System, advection, dot


class _Side(NamedTuple):
    """Of a Riemann fan, whose outer wave on this side has the speed S."""

    gas: Gas
    across: Floats  # qn
    swept: Floats  # m = ρ (S - qn)

    @classmethod
    def of(cls, w: Floats, normal: Floats, speed: Floats) -> Self:
        across = dot((gas := Gas.of(w)).velocity, normal)
        return cls(gas, across, gas.density * (speed - across))


@dataclass(frozen=True)
class Euler(System):
    gamma: Annotated[float, Gt(1), Le(100)] = 1.4
    axisymmetric: bool = False

    primitive_names: ClassVar[tuple[str, ...]] = ("density", "velocity", "pressure")
    conserved_names: ClassVar[tuple[str, ...]] = ("density", "momentum", "energy")
    boundary_keys: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "wall": (),
        "slip": (),
        "symmetry": (),
        "inlet": ("total_pressure", "total_density"),
        "outlet": ("pressure",),
    }
    one_way_boundaries: ClassVar[Mapping[str, tuple[int, str]]] = {
        "inlet": (-1, "Gas leaves there against its total pressure."),
        "outlet": (1, "Gas enters there with the back pressure as its total pressure."),
    }
    directed_boundaries = ("inlet",)
    metered_boundaries: ClassVar[Mapping[str, str]] = {
        "inlet": "metered_inlet",
        "outlet": "metered_outlet",
    }

    @property
    def revolved(self) -> bool:
        return self.axisymmetric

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

    def _primitives(self, density: Floats, velocity: Floats, pressure: Floats) -> Floats:
        return np.stack([density, *velocity, pressure, np.sqrt(self.gamma * pressure / density)])

    def with_wave_speed(self, primitives: Floats) -> Floats:
        return self._primitives(*split(primitives))

    def to_primitive(self, u: Floats) -> Floats:
        density, momentum, energy = Conserved.of(u)
        volume = 1 / density
        velocity = momentum * volume
        pressure = (self.gamma - 1) * (energy - 0.5 * dot(momentum, velocity))
        return np.stack([density, *velocity, pressure, np.sqrt(self.gamma * pressure * volume)])

    def _conserved(self, gas: Gas) -> Conserved:
        momentum = gas.density * gas.velocity
        energy = gas.pressure / (self.gamma - 1) + 0.5 * dot(momentum, gas.velocity)
        return Conserved(gas.density, momentum, energy)

    def to_conserved(self, w: Floats) -> Floats:
        density, momentum, energy = self._conserved(Gas.of(w))
        return np.stack([density, *momentum, energy])

    def margins(self, w: Floats) -> dict[str, Floats]:
        return {"density": Gas.of(w).density, "pressure": Gas.of(w).pressure}

    def has_room(self, u: Floats, reach: Floats) -> Mask:
        """The worst state has the least density and energy, and the most momentum."""
        density, _, energy = Conserved.of(u - reach)
        momentum = Conserved.of(np.abs(u) + reach).momentum
        return (density > 0) & (2 * density * energy > dot(momentum, momentum))

    def magnitudes(self, w: Floats) -> Floats:
        density, _, pressure, sound = Gas.of(w)
        return np.stack([density, *[sound] * self.dimension, pressure])

    def quantities(self, w: Floats) -> dict[str, Floats]:
        density, velocity, pressure, sound = gas = Gas.of(w)
        _, momentum, energy = self._conserved(gas)
        return {
            "density": density,
            "momentum": momentum,
            "energy": energy,
            "velocity": velocity,
            "pressure": pressure,
            "mach": np.sqrt(dot(velocity, velocity)) / sound,
        }

    def flux(self, w: Floats, normal: Floats) -> Floats:
        """(ρ qn, ρ q qn + p normal, (E + p) qn)."""
        gas = Gas.of(w)
        u, across = self._conserved(gas), dot(gas.velocity, normal)
        momentum_flux = u.momentum * across + gas.pressure * normal
        return np.stack([u.mass * across, *momentum_flux, (u.energy + gas.pressure) * across])

    def flux_jacobian(self, w: Floats, normal: Floats) -> Floats:
        """With H = (E + p)/ρ, and the pressure's derivative ∂p/∂u = (γ - 1) (|q|²/2, -q, 1)."""
        _, velocity, _, sound = Gas.of(w)
        across, kinetic = dot(velocity, normal), 0.5 * dot(velocity, velocity)
        zero, one = np.zeros_like(across), np.ones_like(across)
        of_pressure = (self.gamma - 1) * np.stack([kinetic, *-velocity, one])
        of_across = np.stack([-across, *(normal + zero), zero])  # times ρ
        rows = [np.stack([zero, *of_across[1:]])]
        rows += [q * of_across + n * of_pressure for q, n in zip(velocity, normal, strict=True)]
        rows.append((sound * sound / (self.gamma - 1) + kinetic) * of_across + across * of_pressure)
        return np.stack(
            [
                np.stack([x + across if 0 < i == j else x for j, x in enumerate(row)])
                for i, row in enumerate(rows)
            ]
        )

    def outer_waves(self, w: Floats, right: Floats, normal: Floats) -> Floats:
        """(1, q, H) δp/(z c²) + (0, normal, qn) z ρ δqn. Only δp and δqn are taken at w.

        Slow flow has less of the second in HLLC, by `low_mach_correction`. A z below 1 follows
        that a part of the way. Sweeps would diverge with all of it, or without the 1/z.
        """
        density, velocity, _, _ = Gas.of(w)
        shared = Gas.of(0.5 * (w + right))
        zero, one = np.zeros_like(density), np.ones_like(density)
        of_pressure = np.stack([0.5 * dot(velocity, velocity), *-velocity, one])
        of_across = np.stack([-dot(velocity, normal), *(normal + zero), zero])
        heat = shared.sound**2 / (self.gamma - 1)
        enthalpy = heat + 0.5 * dot(shared.velocity, shared.velocity)
        z = np.minimum(
            0.55 + 0.5 * np.sqrt(dot(shared.velocity, shared.velocity)) / shared.sound, 1
        )
        by_pressure = np.stack([one, *shared.velocity, enthalpy]) * (1 / (z * heat))
        by_across = np.stack([*(normal + zero), dot(shared.velocity, normal)])
        by_across = by_across * (z * shared.density / density)
        rows = by_pressure[:, None] * of_pressure
        return np.stack([rows[0], *(rows[1:] + by_across[:, None] * of_across)])

    def primitive_rates(self, w: Floats, slopes: Floats, curvature: Floats | None) -> Floats:
        """-q·∇(ρ, q, p) - (ρ div q, ∇p/ρ, γp div q). In a ring, div q has the term q_y/y."""
        density, velocity, pressure, _ = Gas.of(w)
        carried, divergence = advection(velocity, slopes)
        if curvature is not None:
            divergence = divergence + curvature * velocity[1]
        push = np.stack([pressure for _, _, pressure in map(split, slopes)]) * (1 / density)
        return -(
            carried + np.stack([density * divergence, *push, self.gamma * pressure * divergence])
        )

    def radial_transport(self, w: Floats) -> Floats:
        """(ρ, ρq, E + p) times the radial velocity. The hoop stress cancels the rest."""
        u = self._conserved(gas := Gas.of(w))
        return np.stack([u.mass, *u.momentum, u.energy + gas.pressure]) * gas.velocity[-1]

    def wave_speeds(self, w: Floats, normal: Floats) -> tuple[Floats, Floats]:
        _, velocity, _, sound = Gas.of(w)
        across = dot(velocity, normal)
        return across - sound, across + sound

    def top_speed(self, w: Floats) -> Floats:
        _, velocity, _, sound = Gas.of(w)
        return np.sqrt(dot(velocity, velocity)) + sound

    def shock_strength(self, left: Floats, right: Floats) -> Floats:
        """|Δp| / (p_left + p_right)."""
        before, after = Gas.of(left).pressure, Gas.of(right).pressure
        return np.abs(after - before) / (after + before)

    def low_mach_correction(
        self, left: Floats, right: Floats, normal: Floats, fan: tuple[Floats, Floats, Floats]
    ) -> Floats:
        """HLLC's pressure holds the term -Z Δqn, with Z near ρc/2, which is a viscosity.

        In slow flow it dwarfs the dynamic pressure. As in Rieper (2011), only the share M of it is
        kept. A sound wave, where |Δp| = 2 Z |Δqn|, keeps it all.
        """
        slow, middle, fast = fan
        a, b = _Side.of(left, normal, slow), _Side.of(right, normal, fast)
        viscous = a.swept * b.swept / (a.swept - b.swept) * (b.across - a.across)
        squares = [dot(side.gas.velocity, side.gas.velocity) for side in (a, b)]
        mach = np.sqrt(np.maximum(*squares)) / np.minimum(a.gas.sound, b.gas.sound)
        kept = np.maximum(mach * np.abs(viscous), 0.5 * np.abs(b.gas.pressure - a.gas.pressure))
        pressure = viscous - np.minimum(np.maximum(viscous, -kept), kept)
        return np.stack([np.zeros_like(pressure), *(pressure * normal), pressure * middle])

    def contact_jumps(
        self, left: Floats, right: Floats, normal: Floats, slow: Floats, fast: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The HLLC star states of Toro, Spruce and Speares (1994).

        With S the outer wave's speed and m = ρ (S - qn) on each side, the contact moves at
        S* = (Δp - Δ(m qn)) / (-Δm), where Δ is right minus left. Then
        u* - u = (S* - qn) / (S - S*) (ρ, ρq + m normal, E + p + m S*).
        """
        a, b = _Side.of(left, normal, slow), _Side.of(right, normal, fast)
        # In this form both sides of a face find the same S*, and so can share it.
        push = b.gas.pressure - a.gas.pressure - 0.5 * (a.swept + b.swept) * (b.across - a.across)
        middle = 0.5 * (a.across + b.across) + push / (a.swept - b.swept)

        def jump(side: _Side, edge: Floats) -> Floats:
            u = self._conserved(side.gas)
            energy = u.energy + side.gas.pressure + side.swept * middle
            direction = np.stack([u.mass, *(u.momentum + side.swept * normal), energy])
            return (middle - side.across) / (edge - middle) * direction

        return middle, jump(a, slow), jump(b, fast)

    def entropy(self, w: Floats) -> Floats:
        """s = -ρ ln(ε ρ^-γ), where ε = p/(γ - 1) is the internal energy per volume."""
        density, _, pressure, _ = Gas.of(w)
        return density * (self.gamma * np.log(density) - np.log(pressure / (self.gamma - 1)))

    def to_dual(self, w: Floats) -> Floats:
        """v = (γ + s/ρ - β|q|²/2, βq, -β), with β = ρ/ε."""
        density, velocity, pressure, _ = Gas.of(w)
        beta = (self.gamma - 1) * density / pressure
        first = self.gamma + self.entropy(w) / density - 0.5 * beta * dot(velocity, velocity)
        return np.stack([first, *(beta * velocity), -beta])

    def ansatz(self, v: Floats) -> Floats:
        """Inverts `to_dual`. With v = (v₁, v₂, v₃) and e = -1/v₃, which must be positive:

        q = e v₂,  ρ = (e exp(v₁ - γ + |q|²/(2e)))^(1/(γ - 1)),  p = (γ - 1) ρ e.
        """
        gamma, dual = self.gamma, Conserved.of(v)
        heat = -1 / dual.energy  # internal energy per mass
        velocity = dual.momentum * heat
        exponent = (dual.mass - gamma + 0.5 * dot(dual.momentum, velocity)) / (gamma - 1)
        density = np.exp(exponent) * heat ** (1 / (gamma - 1))
        sound = (gamma * (gamma - 1)) ** 0.5 * np.sqrt(heat)
        return np.stack([density, *velocity, (gamma - 1) * heat * density, sound])

    def jacobian(self, w: Floats) -> Floats:
        """The matrix of Barth (1999) over γ - 1, since this entropy is γ - 1 times his.

        With the total enthalpy H = (E + p)/ρ, his rows are (ρ, ρq, E), (ρq, ρqqᵀ + pI, ρHq) and
        (E, ρHq, ρH² - c²p/(γ - 1)).
        """
        _, velocity, pressure, sound = Gas.of(w)
        u = self.to_conserved(w) / (self.gamma - 1)
        (_, momentum, energy), internal = Conserved.of(u), pressure / (self.gamma - 1)
        enthalpy, rows = energy + internal, [u]
        for axis, speed in enumerate(velocity):
            stress = [
                speed * m + internal if k == axis else speed * m for k, m in enumerate(momentum)
            ]
            rows.append(np.stack([momentum[axis], *stress, enthalpy * speed]))
        thermal = sound * sound / (self.gamma - 1)
        corner = enthalpy * (thermal + 0.5 * dot(velocity, velocity)) - thermal * internal
        return np.stack([*rows, np.stack([energy, *(enthalpy * velocity), corner])])

    def potential(self, w: Floats) -> Floats:
        """s* = (γ - 1) ρ."""
        return (self.gamma - 1) * Gas.of(w).density

    def with_pressure(self, w: Floats, pressure: Floats) -> Floats:
        return self._primitives(Gas.of(w).density, Gas.of(w).velocity, pressure)

    def wall(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        """A slip wall: the mirror image, with the velocity q - 2 qn normal."""
        density, velocity, pressure, sound = Gas.of(inside)
        mirrored = velocity - 2 * dot(velocity, normal) * normal
        return np.stack([density, *mirrored, pressure, sound])

    slip = symmetry = wall  # without viscosity, all are a mirror

    def farfield(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        """Each Riemann invariant comes from the side where its characteristic starts.

        That is qn + 2c/(γ - 1) from inside, qn - 2c/(γ - 1) from the far field, and p/ρ^γ and the
        tangential velocity from upwind. Both c are those of the upwind gas, at each side's
        pressure, so a contact passes. Supersonic faces take the upwind state.
        """
        far, half = self.with_wave_speed(given), (self.gamma - 1) / 2
        near, beyond = Gas.of(inside), Gas.of(far)
        inner, outer = dot(near.velocity, normal), dot(beyond.velocity, normal)
        ratio = (near.pressure / beyond.pressure) ** (half / self.gamma)  # of the two c
        drive = inner + outer + 0.5 * (near.sound / ratio + beyond.sound) * (ratio - 1) / half
        density, velocity, pressure, old_sound = Gas.of(np.where(drive > 0, inside, far))
        far_sound = np.where(drive > 0, near.sound / ratio, beyond.sound)
        across = 0.5 * (inner + outer + far_sound * (ratio - 1) / half)
        sound = 0.5 * (far_sound * (ratio + 1) + half * (inner - outer))
        cooling = np.maximum(sound / old_sound, 1e-3)  # the two sides may tear open a vacuum
        expansion = cooling ** (1 / half)
        velocity = velocity + (across - dot(velocity, normal)) * normal
        subsonic = self._primitives(
            density * expansion, velocity, pressure * expansion * cooling**2
        )
        return np.where(
            outer <= -beyond.sound, far, np.where(inner >= near.sound, inside, subsonic)
        )

    def inlet(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        """A reservoir of the given total pressure and density. Gas may also return to it."""
        return self.with_wave_speed(
            opening(self.gamma, Gas.of(inside), Reservoir.of(given), normal)
        )

    def outlet(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        """A back pressure. For gas that flows back in, it is the total pressure."""
        return self.with_wave_speed(opening(self.gamma, Gas.of(inside), given[0], normal))

    def metered_inlet(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        """It has no rule for gas that returns, whose jump would put small flows out of reach."""
        given, factor = anchored(gas := Gas.of(inside), given, normal)
        pressure, density, direction = Reservoir.of(given)
        reservoir = Reservoir(factor * pressure, factor * density, direction)
        return self.with_wave_speed(from_reservoir(self.gamma, gas, reservoir, normal))

    def metered_outlet(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        given, factor = anchored(Gas.of(inside), given, normal)
        return self.outlet(inside, factor * given, normal)

    def riemann(self, left: Floats, right: Floats, speed: Floats) -> Floats:
        left, right = self.with_wave_speed(left), self.with_wave_speed(right)
        return ideal_gas(self.gamma, Gas.of(left), Gas.of(right), speed)
