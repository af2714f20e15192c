"""Units for a system that has none of its own.

The solver's tolerances are meant for numbers near 1. So it sees each variable over a power of two,
which changes no digit, while the system's own formulas go on seeing the user's values.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from hpcipm.arrays import Floats, Mask
from hpcipm.equations.system import System

_ENTROPY = "unit of the entropy"
_NUDGE = 2.0**-20


def units_of(system: System, largest: Mapping[str, float]) -> dict[str, float]:
    """As `System.units`. Without any, they follow from the state that has the `largest` values."""
    if own := system.units(largest):
        return own
    sizes = system.by_component(
        {**dict.fromkeys(system.primitive_names, 0.0), **largest}, system.primitive_names
    )
    states = sizes[:, None] * [1.0, 0.5, -0.5]  # the first need not be admissible, nor have a flux
    with np.errstate(all="ignore"):
        w = system.with_wave_speed(states)
        w = w[:, good] if (good := system.admissible(w)).any() else w
        u, speed = system.to_conserved(w), _unit(system.top_speed(w))
        # What starts from 0, such as a momentum, gets the size that its flux would give it.
        axes = np.eye(system.dimension)[..., None] * np.ones(w.shape[1])
        reached = np.hstack([u, *(system.flux(w, normal) / speed for normal in axes)])
        units = _by_name(system, system.conserved_names, reached)
        scales = system.by_component(units, system.conserved_names)
        nudged = (system.to_primitive(u + _NUDGE * step[:, None]) for step in np.diag(scales))
        reached = np.hstack([w, *((each - w) / _NUDGE for each in nudged)])
        units = _by_name(system, system.primitive_names, reached) | units
        others = {name: _unit(values) for name, values in system.quantities(w).items()}
        others |= {name: _unit(size) for name, size in largest.items()}
        return others | units | {"speed": speed, _ENTROPY: _unit_of_entropy(system, w, scales)}


def _unit(values: Floats | float) -> float:
    sizes = np.abs(np.ravel(values))
    size = sizes[np.isfinite(sizes)].max(initial=0.0)
    return float(2.0 ** np.round(np.log2(size))) if size else 1.0


def _by_name(system: System, names: tuple[str, ...], values: Floats) -> dict[str, float]:
    return {name: _unit(values[rows]) for name, rows in system.slices(names).items()}


def _unit_of_entropy(system: System, w: Floats, scales: Floats) -> float:
    """The one that brings the diagonal of dv/du near 1."""
    if not system.has_entropy:
        return 1.0
    u, diagonal = 0.5 * system.to_conserved(w).mean(axis=1, keepdims=True), []
    for k, step in enumerate(np.diag(_NUDGE * scales)[..., None]):
        up, down = (system.to_dual(system.to_primitive(u + s))[k, 0] for s in (step, -step))
        diagonal.append((up - down) * scales[k] / (2 * _NUDGE))
    return _unit(np.exp(np.log(np.abs(diagonal)).mean()))


def in_solver_units(system: System, units: Mapping[str, float]) -> System:
    if _ENTROPY not in units:
        return system.in_units(units)

    def floats(values: Floats | list[float]) -> tuple[float, ...]:
        return tuple(map(float, values))

    with np.errstate(all="ignore"):
        quantities = system.quantities(system.with_wave_speed(np.ones((system.states, 1))))
    given = {
        k: floats(system.by_component(dict.fromkeys(keys, 1.0) | {**units}, keys))
        for k, keys in system.boundary_keys.items()
    }
    return Rescaled(
        system.dimension,
        base=system,
        primitive=floats(system.by_component(units, system.primitive_names)),
        conserved=floats(system.by_component(units, system.conserved_names)),
        of_quantities=floats([units[name] for name in quantities]),
        of_boundaries=tuple(given.values()),
        of_speed=float(units["speed"]),
        of_entropy=float(units[_ENTROPY]),
    )


def _times(values: Floats, factors: tuple[float, ...]) -> Floats:
    """Any components beyond the factors, such as a wave speed, stay in the user's units."""
    scaled = [x * factor for x, factor in zip(values, factors, strict=False)]
    return np.stack([*scaled, *values[len(factors) :]]) if scaled else values


def _over(values: Floats, divisors: tuple[float, ...]) -> Floats:
    return _times(values, tuple(1.0 / divisor for divisor in divisors))


@dataclass(frozen=True, kw_only=True)
class Rescaled(System):
    """Each field but the `base` has the units of some values, by component."""

    base: System
    primitive: tuple[float, ...]
    conserved: tuple[float, ...]
    of_quantities: tuple[float, ...]
    of_boundaries: tuple[tuple[float, ...], ...]
    of_speed: float
    of_entropy: float

    primitive_names = property(lambda self: self.base.primitive_names)
    conserved_names = property(lambda self: self.base.conserved_names)
    vector_names = property(lambda self: self.base.vector_names)

    def __getattr__(self, kind: str) -> Callable[[Floats, Floats, Floats], Floats]:
        """The base's own boundary types."""
        if kind == "base" or kind not in self.base.boundary_keys:
            raise AttributeError(kind)
        return functools.partial(self._outside, kind)

    def with_wave_speed(self, primitives: Floats) -> Floats:
        return self._ours(self.base.with_wave_speed(self._theirs(primitives)))

    def to_primitive(self, u: Floats) -> Floats:
        return self._ours(self.base.to_primitive(_times(u, self.conserved)))

    def to_conserved(self, w: Floats) -> Floats:
        return _over(self.base.to_conserved(self._theirs(w)), self.conserved)

    def margins(self, w: Floats) -> dict[str, Floats]:
        """One that is not named after a quantity is taken in the first variable's unit."""
        units = {
            n: self.conserved[rows.start] for n, rows in self.slices(self.conserved_names).items()
        }
        units |= {
            n: self.primitive[rows.start] for n, rows in self.slices(self.primitive_names).items()
        }
        found = self.base.margins(self._theirs(w))
        return {name: value / units.get(name, self.primitive[0]) for name, value in found.items()}

    def magnitudes(self, w: Floats) -> Floats:
        """Unless the base knows better, a variable that may pass through 0 goes by its unit."""
        sizes, positive = self._ours(self.base.magnitudes(self._theirs(w))), self.margins(w)
        if self.base.defines("magnitudes"):
            return sizes
        names = [name for name in self.primitive_names for _ in range(self.components(name))]
        return np.stack(
            [x if n in positive else np.maximum(x, 1.0) for n, x in zip(names, sizes, strict=True)]
        )

    def quantities(self, w: Floats) -> dict[str, Floats]:
        found = self.base.quantities(self._theirs(w))
        return {n: x / unit for (n, x), unit in zip(found.items(), self.of_quantities, strict=True)}

    def flux(self, w: Floats, normal: Floats) -> Floats:
        units = tuple(self.of_speed * unit for unit in self.conserved)
        return _over(self.base.flux(self._theirs(w), normal), units)

    def wave_speeds(self, w: Floats, normal: Floats) -> tuple[Floats, Floats]:
        slow, fast = self.base.wave_speeds(self._theirs(w), normal)
        return slow / self.of_speed, fast / self.of_speed

    def top_speed(self, w: Floats) -> Floats:
        return self.base.top_speed(self._theirs(w)) / self.of_speed

    def has_room(self, u: Floats, reach: Floats) -> Mask:
        return self.base.has_room(_times(u, self.conserved), _times(reach, self.conserved))

    def entropy(self, w: Floats) -> Floats:
        return self.base.entropy(self._theirs(w)) / self.of_entropy

    def to_dual(self, w: Floats) -> Floats:
        return _over(self.base.to_dual(self._theirs(w)), self._dual)

    def ansatz(self, v: Floats) -> Floats:
        return self._ours(self.base.ansatz(_times(v, self._dual)))

    def jacobian(self, w: Floats) -> Floats:
        """Any differences are taken here, where the size of v is known."""
        if not self.base.defines("jacobian"):
            return System.jacobian(self, w)
        rows = [_times(row, self._dual) for row in self.base.jacobian(self._theirs(w))]
        return _over(np.stack(rows), self.conserved)

    def wall(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        return self._outside("wall", inside, given, normal)

    def slip(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        return self._outside("slip", inside, given, normal)

    def symmetry(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        return self._outside("symmetry", inside, given, normal)

    def farfield(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        return self._ours(self.base.farfield(self._theirs(inside), self._theirs(given), normal))

    @property
    def _dual(self) -> tuple[float, ...]:
        return tuple(self.of_entropy / unit for unit in self.conserved)

    def _theirs(self, w: Floats) -> Floats:
        return _times(w, self.primitive)

    def _ours(self, w: Floats) -> Floats:
        return _over(w, self.primitive)

    def _outside(self, kind: str, inside: Floats, given: Floats, normal: Floats) -> Floats:
        units = dict(zip(self.base.boundary_keys, self.of_boundaries, strict=True)).get(kind, ())
        return self._ours(
            getattr(self.base, kind)(self._theirs(inside), _times(given, units), normal)
        )
