"""The flux through one face. The residual, its Jacobian, the ledger and the forces all use it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcipm.equations import System
from hpcipm.equations.fluxes import FLUXES, flux_weights
from hpcipm.scheme.cells.stencil import Rows, Stencil
from hpcipm.scheme.operator.sharing import Sharing
from hpcipm.simd import Pack, Table, traced
from hpcipm.simd.lanes import fma
from hpcipm.simd.layout import gather, spread


@dataclass(frozen=True)
class NumericalFlux:
    system: System
    name: str  # in `equations.fluxes.FLUXES`


class Face(NamedTuple):
    """All that a flux sees of a face, as packs in a kernel or as numpy arrays outside one."""

    flux: NumericalFlux
    inside: Pack  # the primitive state
    outside: Pack
    normal: Pack  # outward, of unit length
    shock: Pack | None  # the share of HLL in HLLC

    def excess(self) -> Pack:
        """f* - f(inside) per area, of shape (states,). It is exactly zero in a uniform state."""
        flux, inside, outside, normal, shock = self
        sensor = [] if shock is None else [shock]
        return FLUXES[flux.name](flux.system, inside, outside, normal, *sensor)

    def outflow(self) -> Pack:
        """f* per area."""
        return self.excess() + self.flux.system.flux(self.inside, self.normal)

    def mirrored(self) -> "Face":
        """As the cell outside sees it."""
        return self._replace(inside=self.outside, outside=self.inside, normal=-self.normal)

    def weights(self) -> tuple[Pack, Pack]:
        """(a, ν) in `excess` = a Δf - ν Δu, from which a Jacobian follows. HLLC has HLL's."""
        flux, inside, outside, normal, _ = self
        return flux_weights(flux.name, flux.system, inside, outside, normal)


class Reconstruction(NamedTuple):
    """What second order adds: the slopes of the primitive variables, and where they lead."""

    slopes: Table  # tiles of dimension x states. If a step looks ahead, ∂w/∂t is one more slope
    lead: Table  # one number: how far ahead in time the states at the faces are taken
    evolving: Table  # own blocks: whether any ∂w/∂t is not 0
    offsets: Table  # cells x faces x dimension: from the centroid to the face's middle
    far_offsets: Table  # likewise, from the neighbour's centroid and in its directions
    neighbours: Table  # cells x n: the face neighbours, and on tetrahedra also theirs
    weights: Table  # cells x n x dimension: from the differences with those to a gradient
    slack: float  # overshoots up to this share of a value pass the limiter
    flattening: tuple[float, float] | None  # the shock strengths between which slopes fade out


class FluxBalance(NamedTuple):
    """A residual that is not stored: the kernel that absorbs it computes it tile by tile."""

    flux: NumericalFlux
    stencil: Stencil
    sharing: Sharing | None
    linear: Reconstruction | None
    shocks: Table | None  # tiles of one number: the share of HLL in HLLC, in 2D and 3D
    additions: Table | None = None  # tiles: the part of R from viscosity and sources

    def of_centres(self) -> "FluxBalance":
        """Without the slopes and the sensor, which need the states outside the boundaries first."""
        return self._replace(sharing=None, linear=None, shocks=None)

    @property
    def is_of_centres(self) -> bool:
        return self.linear is None and self.shocks is None


@traced
def has_time_slopes(system: System, linear: Reconstruction) -> bool:
    return linear.slopes.shape[3] > system.dimension


def extrapolated(
    system: System, w: Pack, slopes: Pack, offset: Pack, lead: Pack | float = 0.0
) -> Pack:
    """The state w + offset · ∇w, and + lead ∂w/∂t if the slopes have that."""
    values = w[: system.states]
    if len(slopes) > len(offset):
        values = fma(slopes[-1], lead, values)
    for slope, distance in zip(slopes, offset, strict=False):
        values = fma(slope, distance, values)
    return system.with_wave_speed(values)


def at_face(
    system: System, linear: Reconstruction, w: Pack, offset: Pack, rows: Rows, *nodes: int
) -> Pack:
    """The state w of these rows, extrapolated by their slopes."""
    return extrapolated(system, w, gather(linear.slopes, rows, *nodes), offset, linear.lead[0])


def face_between(
    balance: FluxBalance,
    primitives: Table,
    sides: tuple[Rows, Rows],
    normal: Pack,
    offsets: Sequence[Pack],
    *nodes: int,
) -> Face:
    """The face between the rows inside and outside. At second order, `offsets` lead to it.

    A flux needs only an estimate of the wave speed. Hancock's step takes the faster of the two
    cells', which saves the roots that would otherwise be most of the work.
    """
    flux, linear, shocks = balance.flux, balance.linear, balance.shocks
    system, states = flux.system, [gather(primitives, rows, *nodes) for rows in sides]
    if linear:
        speed = np.maximum(*states)[system.states :]
        states = [
            at_face(system, linear, w, offset, rows, *nodes)
            for w, offset, rows in zip(states, offsets, sides, strict=True)
        ]
        if has_time_slopes(system, linear):
            states = [np.concatenate([w[: system.states], speed]) for w in states]
    shock = None if shocks is None else np.maximum(*(gather(shocks, r, *nodes) for r in sides))
    return Face(flux, states[0], states[1], normal, shock)


def face_of(balance: FluxBalance, primitives: Table, rows: Rows, side: int, *nodes: int) -> Face:
    """Face number `side` of a tile's cells. `nodes` are the element and the pack."""
    flux, stencil, linear = balance.flux, balance.stencil, balance.linear
    sides, normal = (rows, stencil.across(rows, side)), stencil.shapes(rows, *nodes).normal(side)
    offsets = (
        [spread(d, rows, side) for d in (linear.offsets, linear.far_offsets)] if linear else []
    )
    face = face_between(balance, primitives, sides, normal, offsets, *nodes)
    return face._replace(outside=stencil.as_seen(flux.system, face.outside, rows, side))
