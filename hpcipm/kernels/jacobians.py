"""The matrix of an implicit step, at each node alone, in single precision.

A step solves (σ + J) Δu = -R. J is the Jacobian of a first-order HLL or Rusanov flux whose wave
speeds are held fixed. It need not be R's own: it steers the iteration, but not where that ends.
"""

from typing import NamedTuple

import numpy as np

from hpcipm.equations import System
from hpcipm.equations.fluxes import flux_weights
from hpcipm.kernels.boundary import Condition, Faces
from hpcipm.kernels.lanes import fma, in_single
from hpcipm.kernels.layout import gather, scatter, spread, tile_rows, tile_width
from hpcipm.kernels.residual import FluxBalance, Rows, Scheme, neighbours_of, net_radial_area
from hpcipm.simd import LANES, Kernel, Pack, Table, traced

_NUDGE = 1e-7  # of a finite difference, relative to the state


class LinearSystem(NamedTuple):
    """Δu = update + Σ coupling Δu(neighbour), which is the system times its inverse diagonal.

    Its cells are sorted by colour, in tiles. No two neighbours have the same colour.
    """

    rows: Table  # of the cells in that order
    couplings: Table  # tiles x elements x packs x faces: matrices
    updates: Table  # tiles x elements x packs: vectors
    boundary_terms: Table  # tiles, by boundary face: its part of the diagonal. Row 0 is zero
    boundary_faces: Table  # own cells x faces: the row of `boundary_terms`
    changes: Table  # tiles, for all rows: Δu


class PseudoTime(NamedTuple):
    """σ = rate/cfl + caution |R|/|u|, so cells far from balance step shorter."""

    cfl: float
    caution: float


@traced
def tile_of(linear: LinearSystem, tile: int) -> tuple[int, ...]:
    count = LANES // linear.changes.shape[-1]
    return tuple(linear.rows[tile * count + k] for k in range(count))


def product(left: Pack, right: Pack) -> Pack:
    """Of a matrix with a matrix or a vector."""
    columns = left if len(right.shape) == 1 else left[:, :, None]
    total = columns[:, 0] * right[0]
    for k in range(1, len(right)):
        total = fma(columns[:, k], right[k], total)
    return total


def _shifted(matrix: Pack, shift: Pack) -> Pack:
    rows = [[x + shift if i == j else x for j, x in enumerate(row)] for i, row in enumerate(matrix)]
    return np.stack([np.stack(row) for row in rows])


def _inverse(matrix: Pack) -> Pack:
    """By Gauss and Jordan. The diagonal dominates, so there is no pivoting."""
    rows = list(matrix)
    for k in range(len(rows)):
        scale = 1 / rows[k][k]
        pivot = np.stack([scale if j == k else x * scale for j, x in enumerate(rows[k])])
        for i, row in enumerate(rows):
            cleared = np.stack([np.zeros_like(x) if j == k else x for j, x in enumerate(row)])
            rows[i] = pivot if i == k else fma(-row[k], pivot, cleared)
    return np.stack(rows)


def _outer_jacobian(scheme: Scheme, inside: Pack, outside: Pack, normal: Pack) -> Pack:
    """∂f*/∂u outside."""
    weight, viscosity = flux_weights(scheme.flux, scheme.system, inside, outside, normal)
    return _shifted(scheme.system.flux_jacobian(outside, weight * normal), -viscosity)


def _hoop_jacobian(system: System, w: Pack) -> Pack:
    radial = np.stack([np.zeros_like(w[0]), np.ones_like(w[0])])

    def stress(u: Pack) -> Pack:
        state = system.to_primitive(u)
        return system.radial_transport(state) - system.flux(state, radial)

    return system.derivative(stress, system.to_conserved(w))


def _imbalance(system: System, w: Pack, outflow: Pack) -> Pack:
    """The fastest relative change of a margin, such as the density or the pressure."""
    u, rate = system.to_conserved(w), np.zeros_like(w[0])
    step = _NUDGE * np.abs(u).max(axis=0) / (np.abs(outflow).max(axis=0) + 1e-100)
    nudged = system.margins(system.to_primitive(u - step * outflow))
    for name, margin in system.margins(w).items():
        rate = np.maximum(np.abs(nudged[name] - margin) / (step * margin), rate)
    return rate


@traced
def _assemble_tile(
    balance: FluxBalance,
    linear: LinearSystem,
    pseudo: PseudoTime,
    fields: tuple[Table, Table, Table],
    tile: int,
    *nodes: int,
) -> None:
    (scheme, stencil, _), (primitives, residual, rates) = balance[:3], fields
    system, rows = scheme.system, tile_of(linear, tile)
    centre, outflow = gather(primitives, rows, *nodes), gather(residual, rows, *nodes)
    shift = spread(rates, rows) * (1 / pseudo.cfl)
    shift = shift + pseudo.caution * _imbalance(system, centre, outflow)
    outer, boundary_terms, direction = [], [], np.zeros_like(spread(stencil.normals, rows, 0))
    for face in range(stencil.neighbours.shape[1]):
        outside = gather(primitives, neighbours_of(stencil, rows, face), *nodes)
        normal, ratio = spread(stencil.normals, rows, face), spread(stencil.area_ratios, rows, face)
        weight, viscosity = flux_weights(scheme.flux, system, centre, outside, normal)
        weight, viscosity = weight * ratio, viscosity * ratio
        outer.append(_shifted(system.flux_jacobian(outside, -weight * normal), viscosity))
        direction, shift = direction + (ratio - weight) * normal, shift + viscosity
        places = [linear.boundary_faces[row, face] for row in rows]
        boundary_terms.append(gather(linear.boundary_terms, places, *nodes) * ratio.astype("f4"))
    diagonal = _shifted(system.flux_jacobian(centre, direction), shift) + sum(boundary_terms)
    if system.revolved:
        diagonal = diagonal + _hoop_jacobian(system, centre) * net_radial_area(stencil, rows)
    inverse = _inverse(diagonal).astype("f4")
    linear.updates[(tile, *nodes)] = product(inverse, -outflow.astype("f4"))
    for face, matrix in enumerate(outer):
        linear.couplings[(tile, *nodes, face)] = product(inverse, matrix.astype("f4"))


@Kernel
def assemble(
    balance: FluxBalance,
    linear: LinearSystem,
    pseudo: PseudoTime,
    fields: tuple[Table, Table, Table],
    tiles: int,
) -> None:
    """`fields` are the primitive states, the stored residual and the crossing rates."""
    for tile in range(tiles):
        for element in range(len(linear.changes[0])):
            for pack in range(len(linear.changes[0, 0])):
                _assemble_tile(balance, linear, pseudo, fields, tile, element, pack)


@traced
def _boundary_term(
    scheme: Scheme, condition: Condition, faces: Faces, primitives: Table, rows: Rows, *nodes: int
) -> Pack:
    """∂f*/∂u outside, times the derivative of that state by the one inside."""
    system, rule = scheme.system, getattr(scheme.system, condition.kind)
    inside = gather(primitives, [faces.cells[row] for row in rows], *nodes)
    given, normal = gather(faces.given, rows, *nodes), spread(faces.normals, rows)

    def outside(u: Pack) -> Pack:
        return system.to_conserved(rule(system.to_primitive(u), given, normal))

    # A rule jumps where the flow turns, and a difference across that would be huge.
    u = system.to_conserved(inside)
    forward = system.derivative(outside, u)
    backward = system.derivative(lambda nudged: -outside(u - (nudged - u)), u)
    derivative = np.where(np.abs(forward) < np.abs(backward), forward, backward)
    return product(_outer_jacobian(scheme, inside, rule(inside, given, normal), normal), derivative)


@Kernel
def linearize_boundary(
    scheme: Scheme,
    condition: Condition,
    faces: Faces,
    primitives: Table,
    terms: Table,
    blocks: tuple[int, int],
) -> None:
    """Fill these blocks of `terms`, for one patch."""
    for block in range(blocks[0], blocks[1]):
        for tile in range(tile_width(terms)):
            own, rows = tile_rows(terms, block - blocks[0], tile), tile_rows(terms, block, tile)
            for element in range(len(terms[0])):
                for pack in range(len(terms[0, 0])):
                    term = _boundary_term(scheme, condition, faces, primitives, own, element, pack)
                    scatter(in_single(term), terms, rows, element, pack)
