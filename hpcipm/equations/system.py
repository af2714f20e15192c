"""What the solver needs to know of a system of conservation laws, du/dt + div f(u) = 0.

Three kinds of state appear, each with its components on the first axis:

    u   (states, ...)       the conserved variables
    w   (components, ...)   the primitive state: the primitive variables, then any wave speed
    v   (states, ...)       the dual (entropy) variables s'(u) of a convex entropy s

A `normal` is a unit vector of shape (dimension, ...). The other axes, written `...`, are cells
and nodes. The methods are plain numpy. The same code serves the output and, traced on vector
lanes, the kernels, so it may neither index those axes nor branch on a value with `if`.

A float field, such as gamma, is a parameter that kernels read at run time. The methods must also
work when it is an array over the last axis, with one value for each node.
"""

import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Self

import numpy as np

from hpcipm.arrays import Floats, Mask
from hpcipm.errors import InputError


def dot(a: Floats, b: Floats) -> Floats:
    """Σ a[k] b[k] over the components."""
    return (a * b).sum(axis=0)


def shifted(matrix: Floats, shift: Floats) -> Floats:
    """With `shift` added along its diagonal."""
    rows = [[x + shift if i == j else x for j, x in enumerate(row)] for i, row in enumerate(matrix)]
    return np.stack([np.stack(row) for row in rows])


def advection(velocity: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """q·∇ of each primitive variable, and div q, where q follows the first of them."""
    divergence = np.stack([slope[1 + axis] for axis, slope in enumerate(slopes)]).sum(axis=0)
    return dot(velocity[:, None], slopes), divergence


class Anchor(NamedTuple):
    """The state inside for which the pressure of a boundary with a mass flow was found.

    That pressure depends on the whole boundary, and a Jacobian sees only one face. So away from
    this state, the rule moves the pressure as if the face had to keep its own mass flux.
    """

    pressure: Floats
    mass_flux: Floats  # outward
    response: Floats  # the share of that move. At 0, the pressure is as given


@dataclass(frozen=True)
class System(ABC):
    """A system of conservation laws, du/dt + div f(u) = 0. Derive your own from it.

    Each needs `conserved_names`, `flux` and `wave_speeds`. IPM also needs `entropy`, `to_dual` and
    `ansatz`. All else has a default. Annotated attributes are the keys of `[equations]`.
    """

    #: Of the mesh. The run sets it.
    dimension: int = field(default=1, metadata={"internal": True})
    # What the case calls it, and a digest of a user's code for the compile cache.
    _name: str = field(default="", kw_only=True, repr=False, metadata={"internal": True})
    _code: str = field(default="", kw_only=True, repr=False, metadata={"internal": True})

    #: The variables of `[initial]`. By default they are the conserved ones.
    primitive_names: ClassVar[tuple[str, ...]]
    #: The variables u, in their order.
    conserved_names: ClassVar[tuple[str, ...]]
    #: The variables and the quantities that have a component for each dimension.
    vector_names: ClassVar[tuple[str, ...]] = ("velocity", "momentum")
    #: Boundary types beyond the universal ones, each a method, with the values that it takes.
    boundary_keys: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    #: Further values that they may take.
    optional_keys: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    #: Those of them that no mass or energy crosses.
    closed_boundaries: ClassVar[tuple[str, ...]] = ("wall", "slip", "symmetry")
    #: Those that are meant for one direction: its sign along the outward normal, and what to say
    #: when the flow goes the other way.
    one_way_boundaries: ClassVar[Mapping[str, tuple[int, str]]] = {}
    #: Those that may take a `direction` of inflow, which then follows their other values.
    directed_boundaries: ClassVar[tuple[str, ...]] = ()
    #: One-way ones that may take a `mass_flow` in place of their first value, which is a pressure.
    #: Each names the method that then acts. Its `given` ends with the parts of an `Anchor`.
    metered_boundaries: ClassVar[Mapping[str, str]] = {}
    #: Whether viscous terms are added to these. Those have a law of their own.
    is_viscous: ClassVar[bool] = False
    #: The states that those terms create and destroy.
    unconserved_names: ClassVar[tuple[str, ...]] = ()
    #: What to say of a 3D mesh, if these equations cannot be solved on one.
    refusal_of_3d: ClassVar[str] = ""

    @property
    def states(self) -> int:
        return sum(map(self.components, self.conserved_names))

    @property
    def revolved(self) -> bool:
        """Whether the mesh is the meridian plane of a body of revolution about the x axis."""
        return False

    @classmethod
    def defines(cls, method: str) -> bool:
        return getattr(cls, method) is not getattr(System, method)

    @property
    def has_entropy(self) -> bool:
        return all(map(self.defines, ("entropy", "to_dual", "ansatz")))

    @classmethod
    def boundary_types(cls) -> dict[str, tuple[str, ...]]:
        """`boundary_keys`, and the mirrors that any system with a vector has."""
        has_vector = not {*cls.primitive_names}.isdisjoint(cls.vector_names)
        mirrors = ("wall", "slip", "symmetry") if has_vector else ()
        return {**cls.boundary_keys, **{k: () for k in mirrors if k not in cls.boundary_keys}}

    def components(self, name: str) -> int:
        return self.dimension if name in self.vector_names else 1

    def slices(self, names: tuple[str, ...]) -> dict[str, slice]:
        """Where each name's components are, when these values are stacked."""
        ends = list(itertools.accumulate(map(self.components, names), initial=0))
        return dict(zip(names, map(slice, ends, ends[1:]), strict=True))

    def by_component(self, values: Mapping[str, float], names: Sequence[str]) -> Floats:
        """The values of these names, such as their units, repeated for each of their components."""
        return np.repeat([values[name] for name in names], [*map(self.components, names)])

    def turned(self, state: Floats, rotation: Floats) -> Floats:
        """A primitive or a conserved state, with its vectors times the matrix `rotation`."""
        parts = list(state)
        for name, places in self.slices(self.primitive_names).items():
            if name in self.vector_names:
                parts[places] = [dot(row, state[places]) for row in rotation]
        return np.stack(parts)

    def units(self, largest: Mapping[str, float]) -> dict[str, float]:
        """The unit of `speed` and of each primitive, conserved and output name.

        The solver divides each value by its unit, to work with numbers near 1. `largest` has the
        largest initial or boundary magnitude of each given value, which is 0 for a fluid at rest.
        This version leaves the choice to `rescaled.py`.
        """
        return {}

    def in_units(self, units: Mapping[str, float]) -> Self:
        """This system with its parameters expressed in `units`."""
        return self

    def for_method(self, uses_entropy: bool) -> Self:
        """This system, less any bounds that only its entropy would impose."""
        if uses_entropy and not self.has_entropy:
            raise InputError(
                f"IPM needs the methods entropy, to_dual and ansatz of {type(self).__name__}. Add "
                'them, or set method.name = "collocation" or "galerkin".'
            )
        return self

    def with_wave_speed(self, primitives: Floats) -> Floats:
        """w, from the primitive variables (states, ...) in the order of `primitive_names`.

        A system that keeps no wave speed gives them back unchanged.
        """
        return primitives

    def to_primitive(self, u: Floats) -> Floats:
        """w, from u. By default the two are the same."""
        return self.with_wave_speed(u)

    def to_conserved(self, w: Floats) -> Floats:
        """u, from w."""
        return w[: self.states]

    def margins(self, w: Floats) -> dict[str, Floats]:
        """What must stay positive, each of shape (...), by name.

        Each is concave in u where the ones before it are positive. By default there are none.
        """
        return {}

    def magnitudes(self, w: Floats) -> Floats:
        """(states, ...): the size against which a change of each primitive variable is small."""
        return np.abs(w[: self.states])

    def quantities(self, w: Floats) -> dict[str, Floats]:
        """The output fields. Vectors have the shape (dimension, ...), and the others (...).

        By default they are the conserved and the primitive variables.
        """
        return {
            name: state[rows] if name in self.vector_names else state[rows.start]
            for names, state in (
                (self.conserved_names, self.to_conserved(w)),
                (self.primitive_names, w),
            )
            for name, rows in self.slices(names).items()
        }

    @abstractmethod
    def flux(self, w: Floats, normal: Floats) -> Floats:
        """f(u)·normal, of shape (states, ...)."""

    @abstractmethod
    def wave_speeds(self, w: Floats, normal: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest eigenvalue of f'(u)·normal, or bounds, each of shape (...).

        Those of two states together must bound all waves between them.
        """

    def top_speed(self, w: Floats) -> Floats:
        """A bound on the size of the wave speeds in any direction, of shape (...).

        By default it is the norm of the largest speeds along the axes.
        """
        squares = (np.maximum(*map(np.square, self.wave_speeds(w, n))) for n in self._axes(w))
        return np.sqrt(functools.reduce(np.add, squares))

    def _axes(self, w: Floats) -> list[Floats]:
        count = range(self.dimension)
        return [np.stack([np.full_like(w[0], k == axis) for k in count]) for axis in count]

    def shock_strength(self, left: Floats, right: Floats) -> Floats:
        """From 0 for no shock between the states to 1 for the strongest. A contact has none.

        This version finds no shocks, so a steady run keeps its slopes there.
        """
        return np.zeros_like(left[0])

    def restraints(self, w: Floats) -> dict[str, Floats]:
        """Positive sizes, none of which a step should change by a large factor."""
        return self.margins(w)

    def sloped(self, shares: Floats) -> Floats:
        """The limiter's `shares` of each primitive variable's slope, as they are to be taken."""
        return shares

    def low_mach_correction(
        self, left: Floats, right: Floats, normal: Floats, fan: tuple[Floats, Floats, Floats]
    ) -> Floats:
        """What HLLC adds in slow flow. `fan` holds its three wave speeds, slowest first."""
        return np.zeros_like(left[: self.states])

    def contact_jumps(
        self, left: Floats, right: Floats, normal: Floats, slow: Floats, fast: Floats
    ) -> tuple[Floats, Floats, Floats] | None:
        """For HLLC: the middle wave's speed, and u* - u on each side. None without that wave."""
        return None

    def entropy(self, w: Floats) -> Floats:
        """The convex entropy s(u), of shape (...)."""
        raise NotImplementedError

    def to_dual(self, w: Floats) -> Floats:
        """v = s'(u), of shape (states, ...)."""
        raise NotImplementedError

    def ansatz(self, v: Floats) -> Floats:
        """The primitive state w whose dual variables are v: the inverse of `to_dual`."""
        raise NotImplementedError

    def jacobian(self, w: Floats) -> Floats:
        """du/dv, of shape (states, states, ...). It is symmetric and positive definite.

        By default it comes from differences of the ansatz, which is slower than a formula.
        """
        v = self.to_dual(w.astype(float))
        u, columns = self.to_conserved(self.ansatz(v)), []
        for k, step in enumerate(1e-7 * (np.abs(v) + 0.1)):
            nudged = np.stack([x + step if i == k else x for i, x in enumerate(v)])
            columns.append((self.to_conserved(self.ansatz(nudged)) - u) * (1 / step))
        return np.stack(columns, axis=1).astype(w.dtype)

    def potential(self, w: Floats) -> Floats:
        """The Legendre transform s*(v) = v·u - s(u), of shape (...)."""
        return dot(self.to_dual(w), self.to_conserved(w)) - self.entropy(w)

    def riemann(self, left: Floats, right: Floats, speed: Floats) -> Floats:
        """The exact primitive variables (states, ...) at x/t = `speed` after a jump in 1D.

        `left` and `right` are the primitive variables beside the jump. This is never traced.
        Only comparisons with the exact solution need it.
        """
        raise InputError(
            f"{type(self).__name__} has no exact solution. Give it the method riemann, or compare "
            "with a reference run."
        )

    def flux_jacobian(self, w: Floats, normal: Floats) -> Floats:
        """∂(f·normal)/∂u, of shape (states, states, ...). `normal` may have any length."""
        return self.derivative(
            lambda u: self.flux(self.to_primitive(u), normal), self.to_conserved(w)
        )

    def outer_waves(self, w: Floats, right: Floats, normal: Floats) -> Floats:
        """The matrix that takes a change of u at w to its slowest and its fastest wave.

        This version is 1 - (A - slow) (fast - A) / c² at w, where A = ∂f/∂u. Beside a shear layer
        in thin cells, a system converges better if it takes the waves' shapes between w and the
        state `right` of the face. A like change of the pressure on both sides then makes no jump.
        """
        (slow, fast), jacobian = self.wave_speeds(w, normal), self.flux_jacobian(w, normal)
        scale = 4 / np.where(fast > slow, fast - slow, np.inf) ** 2
        square = dot(np.swapaxes(jacobian, 0, 1)[:, :, None], jacobian[:, None])
        rows = scale * (square - (slow + fast) * jacobian)
        return shifted(rows, 1 + scale * slow * fast)

    def derivative(self, function: Callable[[Floats], Floats], u: Floats) -> Floats:
        """∂function/∂u by forward differences, of shape (states, states, ...)."""
        nudge, value = 1e-8 * np.abs(u).max(axis=0) + 1e-50, function(u)
        nudged = (
            np.stack([x + nudge if i == k else x for i, x in enumerate(u)]) for k in range(len(u))
        )
        return np.stack([function(state) - value for state in nudged], axis=1) * (1 / nudge)

    def primitive_rates(self, w: Floats, slopes: Floats, curvature: Floats | None) -> Floats:
        """∂/∂t of the primitive variables, from their `slopes` (dimension, states, ...).

        `curvature` is 1/y for a `revolved` system. This version takes differences, and so is
        slower and less exact than a system's own formula.
        """

        def along(function: Callable[[Floats], Floats], x: Floats, direction: Floats) -> Floats:
            nudge = (
                1e-6 * (np.abs(x).max(axis=0) + 1e-30) / (np.abs(direction).max(axis=0) + 1e-100)
            )
            change = function(x + nudge * direction) - function(x - nudge * direction)
            return change / (2 * nudge + 1e-200)

        def flux_along(axis: int, values: Floats) -> Floats:
            return self.flux(self.with_wave_speed(values), self._axes(w)[axis])

        dtype, w, slopes = w.dtype, w.astype(float), slopes.astype(float)
        outflow = np.stack(
            [
                along(functools.partial(flux_along, axis), w[: self.states], slope)
                for axis, slope in enumerate(slopes)
            ]
        ).sum(axis=0)
        if curvature is not None:
            outflow = outflow + curvature * self.radial_transport(w)
        return -along(self.to_primitive, self.to_conserved(w), outflow)[: self.states].astype(dtype)

    def radial_transport(self, w: Floats) -> Floats:
        """The flux along y, less what the hoop stress balances. Only a `revolved` system has it."""
        raise TypeError(f"{type(self).__name__} is revolved, so it must define radial_transport.")

    def with_pressure(self, w: Floats, pressure: Floats) -> Floats:
        """The state like w that presses so hard on a wall. This version leaves it as it is."""
        return w

    def from_expansion(self, values: Floats, entropic: bool) -> Floats:
        """w, where a polynomial gives the dual variables (IPM) or the conserved ones (Galerkin)."""
        return self.ansatz(values) if entropic else self.to_primitive(values)

    def within_margins(self, w: Floats) -> Mask:
        """Where all margins are positive and the first component is not NaN, of shape (...)."""
        good = w[0] == w[0]
        for margin in self.margins(w).values():
            good = good & (margin > 0)
        return good

    def has_room(self, u: Floats, reach: Floats) -> Mask:
        """True only where every state between u - reach and u + reach is within the margins.

        It spares the guard and the filter their longer tests. False is always a safe answer.
        """
        return u[0] < u[0]

    def admissible(self, w: Floats) -> Mask:
        """Like `within_margins`, and false also where any component of w is not finite."""
        return self.within_margins(w) & (np.abs(w).sum(axis=0) < np.inf)

    def dirichlet(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        """Like each boundary type, gives the primitive state w just outside a face.

        `inside` is w just inside, and `normal` points outwards. `given` holds the values that
        `boundary_keys` names, or for this type and `farfield` the primitive variables.
        """
        return self.with_wave_speed(given)

    def continued(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        """No type of its own: the state at a cell's mirror image, if the face has the `given` one.

        With that, the slopes beside a `dirichlet` boundary are exact for a linear field.
        """
        beyond = 2 * given - inside[: self.states]
        size = self.magnitudes(self.with_wave_speed(given))
        return self.with_wave_speed(np.where(np.abs(beyond - given) < 0.5 * size, beyond, given))

    def farfield(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        """Without a characteristic treatment, the upwind flux picks the incoming waves."""
        return self.with_wave_speed(given)

    def wall(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        """By default the mirror image, in which each vector q is q - 2 (q·normal) normal."""
        parts = list(inside[: self.states])
        for name, rows in self.slices(self.primitive_names).items():
            if name in self.vector_names:
                parts[rows] = inside[rows] - 2 * dot(inside[rows], normal) * normal
        return self.with_wave_speed(np.stack(parts))

    def slip(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        return System.wall(self, inside, given, normal)

    def symmetry(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        return System.wall(self, inside, given, normal)

    def extrapolate(self, inside: Floats, given: Floats, normal: Floats) -> Floats:
        return inside
