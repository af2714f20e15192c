"""Friction and the conduction of heat in a Newtonian gas, with Stokes's hypothesis.

    τ = μ (∇q + ∇qᵀ - 2/3 div q),    and the heat flux is -k ∇θ, with θ = p/ρ, k = μ γ/(γ - 1)/Pr.

The laws work on *values*, which are (q, θ) and any variable of a turbulence model, and on a *local*
state, which appends the coefficients that those give. A `gradient` is that of the values, of shape
(dimension, values, ...). Like a `System`, they are plain numpy, and serve the kernels too.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.equations.system import dot


class Local(NamedTuple):
    """The parts of a local state, by name."""

    velocity: Floats
    heat: Floats  # θ
    own: Floats  # any variable of a model
    viscosity: Floats  # with the eddy viscosity
    conductivity: Floats
    hoop: Floats  # q_y/y in a ring, and else 0
    molecular: Floats  # μ/ρ


class Hold(NamedTuple):
    """How strongly a face ties each kind of value to what lies beyond it."""

    along: Floats | float  # the velocity along the face, and any model's variable
    across: Floats | float
    heat: Floats | float


@dataclass(frozen=True)
class Laminar:
    """Each coefficient has a value for each node, in the solver's units."""

    dimension: int
    states: int  # of the system. Those beyond the law's own get no viscous terms
    revolved: bool
    gamma: Floats
    prandtl: Floats
    viscosity: Floats  # or the factor C in Sutherland's law μ = C θ^1.5 / (θ + S)
    sutherland: Floats | None  # S

    @property
    def count(self) -> int:
        """Of the values."""
        return self.dimension + 1

    def values(self, w: Floats) -> Floats:
        _, *velocity, pressure = w[: self.dimension + 2]
        own = w[self.dimension + 2 : self.count + 1]
        return np.stack([*velocity, pressure / w[0], *own])

    def by_value(self, hold: Hold) -> Floats:
        own = [hold.along] * (self.count - self.dimension - 1)
        return np.stack([*[hold.along] * self.dimension, hold.heat, *own])

    def molecular_viscosity(self, heat: Floats) -> Floats:
        if self.sutherland is None:
            return self.viscosity + np.zeros_like(heat)
        return self.viscosity * heat * np.sqrt(heat) / (heat + self.sutherland)

    def local(self, density: Floats, values: Floats, curvature: Floats | None) -> Floats:
        """`curvature` is 1/y in a ring."""
        viscosity = self.molecular_viscosity(values[self.dimension])
        rings = [] if curvature is None else [curvature * values[1]]
        return np.stack([*values, *self._coefficients(density, values, viscosity), *rings])

    def parts(self, local: Floats) -> Local:
        d, rest = self.dimension, local[self.count :]
        hoop = rest[-1] if self.revolved else np.zeros_like(rest[0])
        viscosity, conductivity, molecular = rest[:3]
        own = local[d + 1 : self.count]
        return Local(local[:d], local[d], own, viscosity, conductivity, hoop, molecular)

    def traction(self, face: Local, gradient: Floats, normal: Floats) -> Floats:
        """τ·normal."""
        shear = gradient[:, : self.dimension]
        both = dot(normal[:, None], shear) + np.stack([dot(row, normal) for row in shear])
        return face.viscosity * (both - 2 / 3 * self._divergence(face, gradient) * normal)

    def heat_flux(self, face: Local, gradient: Floats, normal: Floats) -> Floats:
        return -face.conductivity * dot(gradient[:, self.dimension], normal)

    def outflow(self, face: Local, centre: Local, gradient: Floats, normal: Floats) -> Floats:
        """Of each value's equation, per area: -τ·normal, and the heat flux less τ's work."""
        traction = self.traction(face, gradient, normal)
        energy = self.heat_flux(face, gradient, normal) - dot(traction, face.velocity)
        return np.stack([*-traction, energy])

    def residual(
        self, density: Floats, centre: Local, gradient: Floats, outflow: Floats, place: "Place"
    ) -> Floats:
        """The viscous part of R, from the net `outflow` per volume. A ring has a hoop stress."""
        terms = list(outflow)
        if place.curvature is not None:
            strain = 2 * centre.hoop - 2 / 3 * self._divergence(centre, gradient)
            terms[1] = terms[1] + place.curvature * centre.viscosity * strain
        return self._in_states([np.zeros_like(density), *terms])

    def diffusivity(self, density: Floats, face: Local) -> Floats:
        """The largest of any value."""
        return np.maximum(4 / 3 * face.viscosity, (self.gamma - 1) * face.conductivity) / density

    def stiffness(self, centre: Local, gradient: Floats, place: "Place") -> Floats:
        """The rate at which a model's sources pull its variable back."""
        return np.zeros_like(centre.heat)

    def coupling(self, w: Floats, face: Local, centre: Local, normal: Floats, hold: Hold) -> Floats:
        """∂/∂u at w of minus the `outflow`, if that were a gradient of 1 along the normal alone."""
        density, velocity = w[0], w[1 : self.dimension + 1]
        heat, volume = w[self.dimension + 1] / density, 1 / density
        zero, one = np.zeros_like(density), np.ones_like(density)
        of_velocity = [
            np.stack([-q, *(one if j == i else zero for j in range(self.dimension)), zero])
            for i, q in enumerate(velocity)
        ]
        of_across = np.stack([-dot(velocity, normal), *(normal + zero), zero])
        across = (4 / 3 * hold.across - hold.along) * of_across
        stress = [
            face.viscosity * volume * (hold.along * row + n * across)
            for row, n in zip(of_velocity, normal, strict=True)
        ]
        first = 0.5 * dot(velocity, velocity) - heat / (self.gamma - 1)
        conduction = hold.heat * face.conductivity * (self.gamma - 1) * volume
        work = dot(face.velocity[:, None], np.stack(stress))
        rows = [0 * work, *stress, work + conduction * np.stack([first, *-velocity, one])]
        return self._in_states([self._in_states(list(row)) for row in rows])

    def mirrored(self, gradient: Floats, normal: Floats) -> Floats:
        """The gradient in a cell's mirror image."""

        def reflected(vectors: Floats) -> Floats:
            return vectors - 2 * normal[:, None] * dot(normal[:, None], vectors)

        rows = np.swapaxes(reflected(gradient), 0, 1)
        rows = np.stack([*reflected(rows[: self.dimension]), *rows[self.dimension :]])
        return np.swapaxes(rows, 0, 1)

    def _coefficients(self, density: Floats, values: Floats, viscosity: Floats) -> list[Floats]:
        conductivity = viscosity * (self.gamma / ((self.gamma - 1) * self.prandtl))
        return [viscosity, conductivity, viscosity / density]

    def _divergence(self, local: Local, gradient: Floats) -> Floats:
        total = np.stack([row[axis] for axis, row in enumerate(gradient)]).sum(axis=0)
        return total + local.hoop if self.revolved else total

    def _in_states(self, terms: list[Floats]) -> Floats:
        return np.stack([*terms, *[np.zeros_like(terms[0])] * (self.states - len(terms))])


class Place(NamedTuple):
    """Of a cell."""

    curvature: Floats | None  # 1/y in a ring
    wall_distance: Floats | None  # for a turbulence model
