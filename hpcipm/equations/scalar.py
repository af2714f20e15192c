"""A gas that carries a scalar θ, so that ρθ is conserved too.

The states are u = (ρ, ρq, E, ρθ) and w = (ρ, q, p, θ, c). θ may have either sign, and does not act
on the gas. It is carried at first order, which keeps it free of overshoots at a layer's edge.
"""

from dataclasses import dataclass

import numpy as np

from hpcipm.arrays import Floats, Mask
from hpcipm.equations.euler import Euler
from hpcipm.equations.system import dot

_SLIGHT = 1e-2  # a θ of this size is next to none
#: The entropy is the gas's, plus this times ρθ²/2. With more, θ would leak into IPM's density.
_WEIGHT = 1e-6


@dataclass(frozen=True)
class GasWithScalar(Euler):
    """A subclass appends the scalar's names, and gives its value after an inlet's total density."""

    @property
    def _gas(self) -> Euler:
        return Euler(self.dimension, self.gamma, self.axisymmetric)

    def _split(self, state: Floats) -> tuple[Floats, Floats]:
        """The gas's part of a state or a change, and the scalar's."""
        place = self.dimension + 2
        return np.stack([*state[:place], *state[place + 1 :]]), state[place]

    def _joined(self, state: Floats, scalar: Floats) -> Floats:
        place = self.dimension + 2
        return np.stack([*state[:place], scalar, *state[place:]])

    def _carrying(self, change: Floats, scalar: Floats) -> Floats:
        """A change of the gas's u, whose mass brings this θ along."""
        return self._joined(change, change[0] * scalar)

    def _bordered(self, matrix: Floats, last_row: Floats, corner: Floats) -> Floats:
        rows = [np.stack([*row, np.zeros_like(corner)]) for row in matrix]
        return np.stack([*rows, np.stack([*last_row, corner])])

    def with_wave_speed(self, primitives: Floats) -> Floats:
        rest, scalar = self._split(primitives)
        return self._joined(self._gas.with_wave_speed(rest), scalar)

    def to_primitive(self, u: Floats) -> Floats:
        rest, amount = self._split(u)
        return self._joined(self._gas.to_primitive(rest), amount * (1 / u[0]))

    def to_conserved(self, w: Floats) -> Floats:
        rest, scalar = self._split(w)
        return self._carrying(self._gas.to_conserved(rest), scalar)

    def margins(self, w: Floats) -> dict[str, Floats]:
        return self._gas.margins(self._split(w)[0])

    def restraints(self, w: Floats) -> dict[str, Floats]:
        return self.margins(w) | {"scalar": np.abs(self._split(w)[1]) + _SLIGHT}

    def has_room(self, u: Floats, reach: Floats) -> Mask:
        return self._gas.has_room(self._split(u)[0], self._split(reach)[0])

    def magnitudes(self, w: Floats) -> Floats:
        rest, scalar = self._split(w)
        return self._joined(self._gas.magnitudes(rest), np.abs(scalar) + _SLIGHT)

    def sloped(self, shares: Floats) -> Floats:
        rest, scalar = self._split(shares)
        return self._joined(rest, np.zeros_like(scalar))

    def quantities(self, w: Floats) -> dict[str, Floats]:
        rest, scalar = self._split(w)
        own = {self.primitive_names[-1]: scalar, self.conserved_names[-1]: w[0] * scalar}
        return self._gas.quantities(rest) | own

    def flux(self, w: Floats, normal: Floats) -> Floats:
        rest, scalar = self._split(w)
        return self._carrying(self._gas.flux(rest, normal), scalar)

    def flux_jacobian(self, w: Floats, normal: Floats) -> Floats:
        rest, scalar = self._split(w)
        matrix, across = self._gas.flux_jacobian(rest, normal), dot(w[1 : len(normal) + 1], normal)
        return self._bordered(matrix, scalar * np.stack([-across, *matrix[0][1:]]), across)

    def outer_waves(self, w: Floats, right: Floats, normal: Floats) -> Floats:
        (rest, scalar), (other, its) = self._split(w), self._split(right)
        matrix = self._gas.outer_waves(rest, other, normal)
        return self._bordered(matrix, 0.5 * (scalar + its) * matrix[0], np.zeros_like(scalar))

    def primitive_rates(self, w: Floats, slopes: Floats, curvature: Floats | None) -> Floats:
        rates = self._gas.primitive_rates(self._split(w)[0], slopes[:, :-1], curvature)
        return self._joined(rates, -dot(w[1 : len(slopes) + 1], slopes[:, -1]))

    def radial_transport(self, w: Floats) -> Floats:
        rest, scalar = self._split(w)
        return self._carrying(self._gas.radial_transport(rest), scalar)

    def wave_speeds(self, w: Floats, normal: Floats) -> tuple[Floats, Floats]:
        return self._gas.wave_speeds(self._split(w)[0], normal)

    def top_speed(self, w: Floats) -> Floats:
        return self._gas.top_speed(self._split(w)[0])

    def shock_strength(self, left: Floats, right: Floats) -> Floats:
        return self._gas.shock_strength(self._split(left)[0], self._split(right)[0])

    def low_mach_correction(
        self, left: Floats, right: Floats, normal: Floats, fan: tuple[Floats, Floats, Floats]
    ) -> Floats:
        sides = self._split(left)[0], self._split(right)[0]
        return self._joined(self._gas.low_mach_correction(*sides, normal, fan), 0 * left[0])

    def contact_jumps(
        self, left: Floats, right: Floats, normal: Floats, slow: Floats, fast: Floats
    ) -> tuple[Floats, Floats, Floats]:
        (left, inner), (right, outer) = self._split(left), self._split(right)
        middle, to_inner, to_outer = self._gas.contact_jumps(left, right, normal, slow, fast)
        return middle, self._carrying(to_inner, inner), self._carrying(to_outer, outer)

    def entropy(self, w: Floats) -> Floats:
        rest, scalar = self._split(w)
        return self._gas.entropy(rest) + 0.5 * _WEIGHT * w[0] * scalar * scalar

    def to_dual(self, w: Floats) -> Floats:
        rest, scalar = self._split(w)
        first, *others = self._gas.to_dual(rest)
        return np.stack([first - 0.5 * _WEIGHT * scalar * scalar, *others, _WEIGHT * scalar])

    def ansatz(self, v: Floats) -> Floats:
        first, *others, last = v
        scalar = last * (1 / _WEIGHT)
        of_gas = np.stack([first + 0.5 * last * scalar, *others])
        return self._joined(self._gas.ansatz(of_gas), scalar)

    def jacobian(self, w: Floats) -> Floats:
        rest, scalar = self._split(w)
        matrix = self._gas.jacobian(rest)
        edge = scalar * matrix[0]
        rows = [np.stack([*row, last]) for row, last in zip(matrix, edge, strict=True)]
        return np.stack([*rows, np.stack([*edge, scalar * edge[0] + w[0] * (1 / _WEIGHT)])])

    def potential(self, w: Floats) -> Floats:
        return self._gas.potential(self._split(w)[0])

    def with_pressure(self, w: Floats, pressure: Floats) -> Floats:
        rest, scalar = self._split(w)
        return self._joined(self._gas.with_pressure(rest, pressure), scalar)

    def riemann(self, left: Floats, right: Floats, speed: Floats) -> Floats:
        (left, behind), (right, ahead) = self._split(left), self._split(right)
        flow = self._gas.riemann(left, right, speed)
        return self._joined(flow, np.where(speed < flow[1], behind, ahead))

    def _outside(
        self, rule: str, inside: Floats, given: Floats, normal: Floats, entering: Floats | None
    ) -> Floats:
        """The gas's boundary `rule`. Gas that enters brings its own θ, if it is given one."""
        rest, scalar = self._split(inside)
        outside = getattr(self._gas, rule)(rest, given, normal)
        if entering is not None:
            scalar = np.where(dot(outside[1 : len(normal) + 1], normal) < 0, entering, scalar)
        return self._joined(outside, scalar)

    def wall(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        return self._outside("wall", inside, given, normal, None)

    slip = symmetry = wall

    def farfield(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        rest, scalar = self._split(given)
        return self._outside("farfield", inside, rest, normal, scalar)

    def inlet(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        return self._outside("inlet", inside, _without_third(given), normal, given[2])

    def metered_inlet(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        return self._outside("metered_inlet", inside, _without_third(given), normal, given[2])

    def outlet(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        return self._outside("outlet", inside, given, normal, None)

    def metered_outlet(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        return self._outside("metered_outlet", inside, given, normal, None)


def _without_third(given: Floats) -> Floats:
    return np.stack([*given[:2], *given[3:]])
