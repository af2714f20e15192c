"""What the solver needs to know of a system of conservation laws.

The methods are plain numpy, with the components of a state on the first axis. The same code
serves the output and, traced on vector lanes, the kernels. Three kinds of state appear:

    u   conserved variables
    w   the flow: primitive variables, followed by whatever is worth computing only once
    v   dual (entropy) variables
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

Array = Any  # a numpy array, or its traced stand-in inside a kernel


def dot(a: Array, b: Array) -> Array:
    return (a * b).sum(axis=0)


@dataclass(frozen=True)
class System(ABC):
    """Fields other than `dimension` are the keys of the case's `[equations]` table."""

    dimension: int = field(default=1, metadata={"internal": True})

    primitive_names: ClassVar[tuple[str, ...]]
    conserved_names: ClassVar[tuple[str, ...]]
    vector_names: ClassVar[tuple[str, ...]] = ("velocity", "momentum")
    #: Boundary types beyond the universal ones, each a method, with the values that it takes.
    boundary_keys: ClassVar[Mapping[str, tuple[str, ...]]] = {}

    @property
    def states(self) -> int:
        return sum(map(self.components, self.conserved_names))

    def components(self, name: str) -> int:
        return self.dimension if name in self.vector_names else 1

    def slices(self, names: tuple[str, ...]) -> dict[str, slice]:
        """Where each name's components are, when these values are stacked."""
        ends = list(itertools.accumulate(map(self.components, names), initial=0))
        return dict(zip(names, map(slice, ends, ends[1:]), strict=True))

    @abstractmethod
    def units(self, largest: Mapping[str, float]) -> dict[str, float]:
        """The unit of `speed` and of each named value, given the data's largest magnitudes."""

    def in_units(self, units: Mapping[str, float]) -> Self:
        """This system with its parameters expressed in `units`."""
        return self

    def for_method(self, uses_entropy: bool) -> Self:
        """This system, less any bounds that only its entropy would impose."""
        return self

    @abstractmethod
    def with_wave_speed(self, primitives: Array) -> Array:
        """w, from the primitive variables."""

    @abstractmethod
    def to_primitive(self, u: Array) -> Array: ...

    @abstractmethod
    def to_conserved(self, w: Array) -> Array: ...

    @abstractmethod
    def margins(self, w: Array) -> dict[str, Array]:
        """What must stay positive. Each is concave in u where the ones before it are positive."""

    @abstractmethod
    def magnitudes(self, w: Array) -> Array:
        """The size against which a change of each primitive variable counts as small."""

    @abstractmethod
    def quantities(self, w: Array) -> dict[str, Array]:
        """The output fields."""

    @abstractmethod
    def flux(self, w: Array, normal: Array) -> Array: ...

    @abstractmethod
    def wave_speeds(self, w: Array, normal: Array) -> tuple[Array, Array]:
        """The slowest and the fastest signed speed along `normal`."""

    @abstractmethod
    def top_speed(self, w: Array) -> Array:
        """The fastest speed in any direction."""

    def contact_jumps(
        self, left: Array, right: Array, normal: Array, slow: Array, fast: Array
    ) -> tuple[Array, Array, Array] | None:
        """For HLLC: the middle wave's speed, and u* - u on each side. None without that wave."""
        return None

    @abstractmethod
    def entropy(self, w: Array) -> Array: ...

    @abstractmethod
    def to_dual(self, w: Array) -> Array:
        """v = s'(u)."""

    @abstractmethod
    def ansatz(self, v: Array) -> Array:
        """The flow whose dual variables are v."""

    @abstractmethod
    def jacobian(self, w: Array) -> Array:
        """du/dv, which is symmetric and positive definite."""

    @abstractmethod
    def potential(self, w: Array) -> Array:
        """The Legendre transform s*(v) = v.u - s(u)."""

    @abstractmethod
    def riemann(self, left: Array, right: Array, speed: Array) -> Array:
        """The exact primitive variables at x/t = `speed` after a jump in 1D. Never traced."""

    def within_margins(self, w: Array) -> Array:
        good = w[0] == w[0]
        for margin in self.margins(w).values():
            good = good & (margin > 0)
        return good

    def admissible(self, w: Array) -> Array:
        """False also where the flow is not finite."""
        return self.within_margins(w) & (np.abs(w).sum(axis=0) < np.inf)

    def dirichlet(self, inside: Array, given: Array, normal: Array) -> Array:
        """Like each boundary type, gives the flow just outside a face."""
        return self.with_wave_speed(given)

    def farfield(self, inside: Array, given: Array, normal: Array) -> Array:
        """Without a characteristic treatment, the upwind flux picks the incoming waves."""
        return self.with_wave_speed(given)

    def extrapolate(self, inside: Array, given: Array, normal: Array) -> Array:
        return inside
