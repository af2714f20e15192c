"""The finite-volume scheme at each quadrature node, which all methods share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hpcipm.equations import Array, System
from hpcipm.equations.fluxes import FLUXES
from hpcipm.kernels.lanes import fma
from hpcipm.kernels.layout import gather, spread
from hpcipm.simd import LANES, Kernel, Scalar, Table, inlined, traced

Rows = Sequence[Scalar]


@dataclass(frozen=True)
class Scheme:
    system: System
    flux: str


class Stencil(NamedTuple):
    """By own cell and face. A neighbour is a row: an own cell, a ghost or a boundary state."""

    neighbours: Table
    normals: Table
    area_ratios: Table  # face area over cell volume


class Reconstruction(NamedTuple):
    """What second order adds: the slopes of the primitive variables, and where they lead."""

    slopes: Table
    offsets: Table  # from the centroid to each face's middle
    far_offsets: Table  # from the neighbour's centroid to the same point
    fit: Table  # least-squares weights that take differences to a gradient
    slack: float  # overshoots up to this share of a value pass the limiter


def neighbours_of(stencil: Stencil, rows: Rows, face: int) -> list[Scalar]:
    return [stencil.neighbours[row, face] for row in rows]


def extrapolated(system: System, w: Array, slopes: Array, offset: Array) -> Array:
    values = w[: system.states]
    for slope, distance in zip(slopes, offset, strict=True):
        values = fma(slope, distance, values)
    return system.with_wave_speed(values)


@traced
def net_outflow(
    scheme: Scheme,
    stencil: Stencil,
    linear: Reconstruction | None,
    primitives: Table,
    rows: Rows,
    *nodes: Scalar,
) -> Any:
    """Σ f* |face| / |cell| over the faces of a tile's cells."""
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
        flux = numerical_flux(system, inside, outside, normal)
        if linear:
            flux = flux + (system.flux(inside, normal) - system.flux(centre, normal))
        total = fma(flux, spread(stencil.area_ratios, rows, face), total)
    return total


@traced
def checked_speed(system: System, w: Array) -> Any:
    """The top speed, or infinity for an inadmissible state: that is how a failure travels."""
    return np.where(system.admissible(w), system.top_speed(w), np.inf)


@inlined
def is_stirred(stencil: Stencil, moving: Table, block: int) -> bool:
    """Whether anything that a block's update depends on has changed since its last one."""
    if moving[block]:
        return True
    for cell in range(block * LANES, (block + 1) * LANES):
        neighbours = stencil.neighbours[cell]
        for face in range(len(neighbours)):
            if moving[neighbours[face] // LANES]:
                return True
    return False


@Kernel
def crossing_rates(stencil: Stencil, speeds: Table, rates: Table, cells: int) -> float:
    """Σ speed |face| / (2 |cell|) for each cell, the inverse of its longest step; and the top."""
    highest = 0.0
    for cell in range(cells):
        neighbours, rate = stencil.neighbours[cell], 0.0
        for face in range(len(neighbours)):
            own, other = speeds[cell], speeds[neighbours[face]]
            rate += (own if own > other else other) * stencil.area_ratios[cell, face]
        rates[cell] = 0.5 * rate
        highest = rate if rate > highest else highest
    return 0.5 * highest
