"""A system whose parameter, such as gamma, differs from node to node.

The parameter θ becomes one more state, with dθ/dt = 0. It follows the other conserved variables
in u, and the other primitive variables in w, so the wave speed stays last. All cells have the
same θ at one node, so no numerical flux or slope ever changes it, and no kernel need know of it.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.equations.system import System


@dataclass(frozen=True, kw_only=True)
class CarriedParameter(System):
    base: System  # with a typical value of the parameter
    name: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "base", replace(self.base, dimension=self.dimension))

    @property
    def primitive_names(self) -> tuple[str, ...]:  # type: ignore[override]
        return *self.base.primitive_names, self.name

    @property
    def conserved_names(self) -> tuple[str, ...]:  # type: ignore[override]
        return *self.base.conserved_names, self.name

    @property
    def vector_names(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.base.vector_names

    @property
    def boundary_keys(self) -> Mapping[str, tuple[str, ...]]:  # type: ignore[override]
        return self.base.boundary_keys

    @property
    def revolved(self) -> bool:
        return self.base.revolved

    def __getattr__(self, kind: str) -> Callable[[Floats, Floats, Floats], Floats]:
        """The base's own boundary types."""
        base = None if kind == "base" else self.base
        if not base or kind not in (*base.boundary_keys, *base.metered_boundaries.values()):
            raise AttributeError(kind)
        return functools.partial(self._outside, kind)

    def units(self, largest: Mapping[str, float]) -> dict[str, float]:
        if not (units := self.base.units(largest)):
            return units
        given, scaled = (getattr(s, self.name) for s in (self.base, self.base.in_units(units)))
        return units | {self.name: given / scaled}

    def in_units(self, units: Mapping[str, float]) -> Self:
        return replace(self, base=self.base.in_units(units))

    def with_wave_speed(self, primitives: Floats) -> Floats:
        system, rest = self._split(primitives)
        return self._joined(system.with_wave_speed(rest), primitives)

    def to_primitive(self, u: Floats) -> Floats:
        system, rest = self._split(u)
        return self._joined(system.to_primitive(rest), u)

    def to_conserved(self, w: Floats) -> Floats:
        system, rest = self._split(w)
        return self._joined(system.to_conserved(rest), w)

    def margins(self, w: Floats) -> dict[str, Floats]:
        system, rest = self._split(w)
        return system.margins(rest)

    def restraints(self, w: Floats) -> dict[str, Floats]:
        system, rest = self._split(w)
        return system.restraints(rest)

    def sloped(self, shares: Floats) -> Floats:
        return self._joined(self.base.sloped(self._split(shares)[1]), shares)

    def magnitudes(self, w: Floats) -> Floats:
        system, rest = self._split(w)
        return self._joined(system.magnitudes(rest), w)

    def quantities(self, w: Floats) -> dict[str, Floats]:
        system, rest = self._split(w)
        return system.quantities(rest) | {self.name: w[self.base.states]}

    def flux(self, w: Floats, normal: Floats) -> Floats:
        system, rest = self._split(w)
        return _with_zero(system.flux(rest, normal))

    def primitive_rates(self, w: Floats, slopes: Floats, curvature: Floats | None) -> Floats:
        system, rest = self._split(w)
        return _with_zero(system.primitive_rates(rest, slopes[:, :-1], curvature))

    def radial_transport(self, w: Floats) -> Floats:
        system, rest = self._split(w)
        return _with_zero(system.radial_transport(rest))

    def wave_speeds(self, w: Floats, normal: Floats) -> tuple[Floats, Floats]:
        system, rest = self._split(w)
        return system.wave_speeds(rest, normal)

    def top_speed(self, w: Floats) -> Floats:
        system, rest = self._split(w)
        return system.top_speed(rest)

    def shock_strength(self, left: Floats, right: Floats) -> Floats:
        system, rest = self._split(left)
        return system.shock_strength(rest, self._split(right)[1])

    def low_mach_correction(
        self, left: Floats, right: Floats, normal: Floats, fan: tuple[Floats, Floats, Floats]
    ) -> Floats:
        system, rest = self._split(left)
        return _with_zero(system.low_mach_correction(rest, self._split(right)[1], normal, fan))

    def outer_waves(self, w: Floats, right: Floats, normal: Floats) -> Floats:
        system, rest = self._split(w)
        rows = system.outer_waves(rest, self._split(right)[1], normal)
        return _with_zero(np.stack([*map(_with_zero, rows)]))

    def contact_jumps(
        self, left: Floats, right: Floats, normal: Floats, slow: Floats, fast: Floats
    ) -> tuple[Floats, Floats, Floats] | None:
        (system, left), (_, right) = self._split(left), self._split(right)
        contact = system.contact_jumps(left, right, normal, slow, fast)
        return contact and (contact[0], _with_zero(contact[1]), _with_zero(contact[2]))

    def with_pressure(self, w: Floats, pressure: Floats) -> Floats:
        system, rest = self._split(w)
        return self._joined(system.with_pressure(rest, pressure), w)

    def riemann(self, left: Floats, right: Floats, speed: Floats) -> Floats:
        system, rest = self._split(left)
        flow = system.riemann(rest, self._split(right)[1], speed)
        return self._joined(flow, np.broadcast_to(left, (len(left), *flow.shape[1:])))

    def wall(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        return self._outside("wall", inside, given, normal)

    def slip(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        return self._outside("slip", inside, given, normal)

    def symmetry(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        return self._outside("symmetry", inside, given, normal)

    def farfield(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        return self._outside("farfield", inside, self._split(given)[1], normal)

    def _outside(self, kind: str, inside: Floats, given: Floats, normal: Floats) -> Floats:
        system, rest = self._split(inside)
        return self._joined(getattr(system, kind)(rest, given, normal), inside)

    def defines(self, method: str) -> bool:  # type: ignore[override]
        return method not in ("entropy", "to_dual", "ansatz") and self.base.defines(method)

    def _split(self, state: Floats) -> tuple[System, Floats]:
        """The base with the state's θ, and the state without it."""
        place = self.base.states
        system = replace(self.base, **{self.name: state[place]})
        return system, np.stack([*state[:place], *state[place + 1 :]])

    def _joined(self, state: Floats, source: Floats) -> Floats:
        """A state of the base, with the θ of `source`."""
        place = self.base.states
        return np.stack([*state[:place], source[place], *state[place:]])


def _with_zero(change: Floats) -> Floats:
    return np.stack([*change, np.zeros_like(change[0])])
