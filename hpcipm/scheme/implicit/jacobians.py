"""The matrix of an implicit step, at each node alone, in single precision.

A step solves (σ + J) Δu = -R. J is the Jacobian of a first-order HLL or Rusanov flux whose wave
speeds are held fixed. For HLLC, it lacks most of HLL's damping of contacts and shear.
J need not be R's own: it steers the iteration, but not where that ends.
"""

from typing import NamedTuple

import numpy as np

from hpcipm.equations import System
from hpcipm.equations.fluxes import flux_weights
from hpcipm.scheme.cells.stencil import Rows, as_seen, neighbours_of, net_radial_area, rotation_of
from hpcipm.scheme.operator.boundaries import Condition, Faces
from hpcipm.scheme.operator.residual import FluxBalance
from hpcipm.simd import LANES, Kernel, Pack, Table, traced
from hpcipm.simd.lanes import fma, in_single
from hpcipm.simd.layout import gather, scatter, spread, tile_rows, tile_width

_NUDGE = 1e-7  # of a finite difference, relative to the state
_RESERVE = 0.1  # of the flow's speed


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


def _middle_waves(system: System, w: Pack, normal: Pack) -> Pack:
    """The projector (A - slow) (fast - A) / c² onto contacts and shear, where A = ∂f/∂u."""
    (slow, fast), jacobian = system.wave_speeds(w, normal), system.flux_jacobian(w, normal)
    scale = np.where(fast > slow, -4 / (fast - slow) ** 2, 0.0)
    return product(_shifted(jacobian, -slow), _shifted(jacobian, -fast)) * scale


def _spared_viscosity(system: System, inside: Pack, outside: Pack, normal: Pack) -> Pack:
    """How much more HLL damps the middle waves than upwinding does, less a reserve.

    Left in J, it would slow their convergence by the Mach number times the cells along them.
    """
    weight, viscosity = flux_weights("hll", system, inside, outside, normal)
    middle, speed = np.zeros_like(weight), np.zeros_like(weight)
    for w in (inside, outside):
        slow, fast = system.wave_speeds(w, normal)
        middle = middle + 0.25 * (slow + fast)
        speed = np.maximum(speed, system.top_speed(w) - 0.5 * (fast - slow))
    excess = viscosity - weight * middle + np.minimum(middle, 0.0)
    return np.maximum(excess - _RESERVE * speed, 0.0)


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
    outer, inner, direction = [], [], np.zeros_like(spread(stencil.normals, rows, 0))
    for face in range(stencil.neighbours.shape[1]):
        across = neighbours_of(stencil, rows, face)
        outside = as_seen(system, stencil, gather(primitives, across, *nodes), rows, face)
        normal, ratio = spread(stencil.normals, rows, face), spread(stencil.area_ratios, rows, face)
        weight, viscosity = flux_weights(scheme.flux, system, centre, outside, normal)
        weight, viscosity = weight * ratio, viscosity * ratio
        outer.append(_shifted(system.flux_jacobian(outside, -weight * normal), viscosity))
        direction, shift = direction + (ratio - weight) * normal, shift + viscosity
        if balance.shocks is not None:
            shock = np.maximum(*(gather(balance.shocks, r, *nodes) for r in (rows, across)))
            spared = (1 - shock) * ratio * _spared_viscosity(system, centre, outside, normal)
            outer[face] = outer[face] - spared * _middle_waves(system, outside, normal)
            inner.append(-spared * _middle_waves(system, centre, normal))
        if (rotation := rotation_of(stencil, rows, face)) is not None:
            outer[face] = np.stack(
                [system.turned(row, np.swapaxes(rotation, 0, 1)) for row in outer[face]]
            )
        places = [linear.boundary_faces[row, face] for row in rows]
        inner.append(gather(linear.boundary_terms, places, *nodes) * ratio.astype("f4"))
    diagonal = _shifted(system.flux_jacobian(centre, direction), shift) + sum(inner)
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
    balance: FluxBalance,
    condition: Condition,
    faces: Faces,
    primitives: Table,
    rows: Rows,
    *nodes: int,
) -> Pack:
    """∂f*/∂u outside, times the derivative of that state by the one inside."""
    system, cells = balance.scheme.system, [faces.cells[row] for row in rows]
    rule, inside = getattr(system, condition.kind), gather(primitives, cells, *nodes)
    given, normal = gather(faces.given, rows, *nodes), spread(faces.normals, rows)

    def outside(u: Pack) -> Pack:
        return system.to_conserved(rule(system.to_primitive(u), given, normal))

    # A rule jumps where the flow turns, and a difference across that would be huge.
    u = system.to_conserved(inside)
    forward = system.derivative(outside, u)
    backward = system.derivative(lambda nudged: -outside(u - (nudged - u)), u)
    derivative = np.where(np.abs(forward) < np.abs(backward), forward, backward)
    beyond = rule(inside, given, normal)
    weight, viscosity = flux_weights(balance.scheme.flux, system, inside, beyond, normal)
    outer = _shifted(system.flux_jacobian(beyond, weight * normal), -viscosity)
    if balance.shocks is not None:
        spared = _spared_viscosity(system, inside, beyond, normal)
        spared = spared * (1 - gather(balance.shocks, cells, *nodes))
        outer = outer + spared * _middle_waves(system, beyond, normal)
    return product(outer, derivative)


@Kernel
def linearize_boundary(
    balance: FluxBalance,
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
                    term = _boundary_term(balance, condition, faces, primitives, own, element, pack)
                    scatter(in_single(term), terms, rows, element, pack)
