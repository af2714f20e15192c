"""The finite-volume residual at each quadrature node, which all representations share.

The semi-discrete scheme is du/dt = -R(u), where R = Σ f* |face| / |cell| over a cell's faces.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcipm.equations import System
from hpcipm.equations.fluxes import FLUXES
from hpcipm.scheme.cells.stencil import Rows, Stencil, as_seen, neighbours_of, net_radial_area
from hpcipm.simd import Kernel, Pack, Table, fused, traced
from hpcipm.simd.lanes import fma
from hpcipm.simd.layout import gather, scatter, spread, tile_rows, tile_width
from hpcipm.simd.prefetching import prefetch_around


@dataclass(frozen=True)
class Scheme:
    system: System
    flux: str


class Reconstruction(NamedTuple):
    """What second order adds: the slopes of the primitive variables, and where they lead."""

    slopes: Table  # tiles of dimension x states. If a step looks ahead, ∂w/∂t is one more slope
    lead: Table  # one number: how far ahead in time the states at the faces are taken
    evolving: Table  # own blocks: whether any ∂w/∂t is not 0
    offsets: Table  # cells x faces x dimension: from the centroid to the face's middle
    far_offsets: Table  # likewise, from the neighbour's centroid and in its directions
    neighbours: Table  # cells x n: the face neighbours, and on tetrahedra also theirs
    fit: Table  # cells x n x dimension: least-squares weights, from differences to a gradient
    slack: float  # overshoots up to this share of a value pass the limiter
    flattening: tuple[float, float] | None  # the shock strengths between which slopes fade out


class FluxBalance(NamedTuple):
    """A residual that is not stored: the kernel that absorbs it computes it tile by tile."""

    scheme: Scheme
    stencil: Stencil
    linear: Reconstruction | None
    shocks: Table | None  # tiles of one number: the share of HLL in HLLC, in 2D and 3D


#: Either form of a residual. The stored form is tiles of the conserved states.
Residual = FluxBalance | Table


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


def face_states(
    balance: FluxBalance,
    primitives: Table,
    rows: Rows,
    across: Rows,
    offsets: Sequence[Pack],
    *nodes: int,
) -> tuple[Pack, Pack]:
    """What a flux sees inside and outside a face.

    It needs only an estimate of the wave speed. Hancock's step takes the faster of the two cells',
    which saves the roots that would otherwise be most of the work.
    """
    system, linear = balance.scheme.system, balance.linear
    inside, outside = gather(primitives, rows, *nodes), gather(primitives, across, *nodes)
    if linear is None:
        return inside, outside
    near, far = offsets
    speed = np.maximum(inside, outside)[system.states :]
    inside = at_face(system, linear, inside, near, rows, *nodes)
    outside = at_face(system, linear, outside, far, across, *nodes)
    if has_time_slopes(system, linear):
        inside, outside = (np.concatenate([w[: system.states], speed]) for w in (inside, outside))
    return inside, outside


def _net_outflow(balance: FluxBalance, primitives: Table, rows: Rows, *nodes: int) -> Pack:
    """Σ (f* - f(centre)) |face| / |cell|.

    The second term sums to zero around a closed cell. Around a ring, the faces leave a net radial
    area Σ n |face|. There the term stands for the hoop stress, once its transport is put back.
    """
    scheme, stencil, linear, shocks = balance
    system, numerical_flux = scheme.system, FLUXES[scheme.flux]
    centre = gather(primitives, rows, *nodes)
    if linear and has_time_slopes(system, linear):
        rates = gather(linear.slopes, rows, *nodes)[-1]
        centre = system.with_wave_speed(fma(rates, linear.lead[0], centre[: system.states]))
    total = np.zeros_like(centre[: system.states])
    for face in range(stencil.neighbours.shape[1]):
        across, normal = neighbours_of(stencil, rows, face), spread(stencil.normals, rows, face)
        offsets = [
            spread(d, rows, face) for d in ((linear.offsets, linear.far_offsets) if linear else ())
        ]
        inside, outside = face_states(balance, primitives, rows, across, offsets, *nodes)
        outside = as_seen(system, stencil, outside, rows, face)
        sensor = (
            []
            if shocks is None
            else [np.maximum(*(gather(shocks, r, *nodes) for r in (rows, across)))]
        )
        flux = numerical_flux(system, inside, outside, normal, *sensor)
        if linear:
            flux = flux + (system.flux(inside, normal) - system.flux(centre, normal))
        total = fma(flux, spread(stencil.area_ratios, rows, face), total)
    if system.revolved:
        total = fma(system.radial_transport(centre), net_radial_area(stencil, rows), total)
    return total


@fused
def residual_at(residual: Residual, primitives: Table, rows: Rows, *nodes: int) -> Pack:
    """R in one tile. `nodes` are the element and the pack."""
    if isinstance(residual, FluxBalance):
        return _net_outflow(residual, primitives, rows, *nodes)
    return gather(residual, rows, *nodes)


@traced
def prefetch_residual(residual: Residual, primitives: Table, rows: Rows, *nodes: int) -> None:
    """What `residual_at` will read for these rows."""
    if isinstance(residual, FluxBalance):
        prefetch_around(primitives, residual.stencil.neighbours, rows, *nodes)
        if residual.linear:
            prefetch_around(residual.linear.slopes, residual.stencil.neighbours, rows, *nodes)


@Kernel
def store_residual(balance: FluxBalance, primitives: Table, stored: Table, blocks: int) -> None:
    for block in range(blocks):
        for tile in range(tile_width(primitives)):
            rows = tile_rows(primitives, block, tile)
            for element in range(len(primitives[0])):
                for pack in range(len(primitives[0, 0])):
                    outflow = residual_at(balance, primitives, rows, element, pack)
                    scatter(outflow, stored, rows, element, pack)
