"""The finite-volume residual at each quadrature node, which all representations share.

The semi-discrete scheme is du/dt = -R(u), where R = Σ f* |face| / |cell| over a cell's faces.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcipm.equations import System
from hpcipm.equations.fluxes import FLUXES
from hpcipm.kernels.lanes import dot, fma
from hpcipm.kernels.layout import gather, scatter, spread, tile_rows, tile_width
from hpcipm.simd import Kernel, Pack, Table, traced

#: The rows of a tile's cells.
Rows = Sequence[int]


@dataclass(frozen=True)
class Scheme:
    system: System
    flux: str


class Stencil(NamedTuple):
    """A neighbour is a row: an own cell, a ghost cell or the state outside a boundary face."""

    neighbours: Table  # cells x faces
    normals: Table  # cells x faces x dimension, of unit length and outward
    area_ratios: Table  # cells x faces: |face| / |cell|


class Reconstruction(NamedTuple):
    """What second order adds: the slopes of the primitive variables, and where they lead."""

    slopes: Table  # tiles of dimension x states
    offsets: Table  # cells x faces x dimension: from the centroid to the face's middle
    far_offsets: Table  # likewise, from the neighbour's centroid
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


def neighbours_of(stencil: Stencil, rows: Rows, face: int) -> list[int]:
    return [stencil.neighbours[row, face] for row in rows]


def net_radial_area(stencil: Stencil, rows: Rows) -> Pack:
    """Σ n_y |face| / |cell|, which for a ring is one over its radius."""
    return dot(spread(stencil.area_ratios, rows), spread(stencil.normals, rows)[:, 1])


def extrapolated(system: System, w: Pack, slopes: Pack, offset: Pack) -> Pack:
    """The state w + offset · slopes."""
    values = w[: system.states]
    for slope, distance in zip(slopes, offset, strict=True):
        values = fma(slope, distance, values)
    return system.with_wave_speed(values)


def _net_outflow(balance: FluxBalance, primitives: Table, rows: Rows, *nodes: int) -> Pack:
    """Σ (f* - f(centre)) |face| / |cell|.

    The second term sums to zero around a closed cell. Around a ring, the faces leave a net radial
    area Σ n |face|. There the term stands for the hoop stress, once its transport is put back.
    """
    scheme, stencil, linear, shocks = balance
    system, numerical_flux = scheme.system, FLUXES[scheme.flux]
    centre = gather(primitives, rows, *nodes)
    total = np.zeros_like(centre[: system.states])
    for face in range(stencil.neighbours.shape[1]):
        across, normal = neighbours_of(stencil, rows, face), spread(stencil.normals, rows, face)
        inside, outside = centre, gather(primitives, across, *nodes)
        if linear:
            slopes, offset = gather(linear.slopes, rows, *nodes), spread(linear.offsets, rows, face)
            inside = extrapolated(system, inside, slopes, offset)
            slopes = gather(linear.slopes, across, *nodes)
            outside = extrapolated(system, outside, slopes, spread(linear.far_offsets, rows, face))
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


@traced
def residual_at(residual: Residual, primitives: Table, rows: Rows, *nodes: int) -> Pack:
    """R in one tile. `nodes` are the element and the pack."""
    if isinstance(residual, FluxBalance):
        return _net_outflow(residual, primitives, rows, *nodes)
    return gather(residual, rows, *nodes)


@Kernel
def store_residual(balance: FluxBalance, primitives: Table, stored: Table, blocks: int) -> None:
    for block in range(blocks):
        for tile in range(tile_width(primitives)):
            rows = tile_rows(primitives, block, tile)
            for element in range(len(primitives[0])):
                for pack in range(len(primitives[0, 0])):
                    outflow = residual_at(balance, primitives, rows, element, pack)
                    scatter(outflow, stored, rows, element, pack)
