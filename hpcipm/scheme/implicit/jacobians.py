"""The matrix of an implicit step, at each node alone, in single precision.

A step solves (σ + J) Δu = -R. J is the Jacobian of a first-order HLL or Rusanov flux whose wave
speeds are held fixed. For HLLC, it lacks most of HLL's damping of contacts and shear.
J need not be R's own: it steers the iteration, but not where that ends.
"""

from typing import NamedTuple

import numpy as np

from hpcipm.equations import System
from hpcipm.scheme.cells.stage import Blocks
from hpcipm.scheme.cells.stencil import Rows
from hpcipm.scheme.implicit import tuning
from hpcipm.scheme.operator.boundaries import Condition, Faces
from hpcipm.scheme.operator.faces import Face, FluxBalance, face_of
from hpcipm.simd import LANES, Kernel, Pack, Table, traced
from hpcipm.simd.lanes import fma, in_single
from hpcipm.simd.layout import gather, scatter, spread, tile_rows, tile_width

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
def tile_of(implicit: LinearSystem, tile: int) -> tuple[int, ...]:
    count = LANES // implicit.changes.shape[-1]
    return tuple(implicit.rows[tile * count + k] for k in range(count))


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


def _spared_viscosity(face: Face) -> Pack:
    """How much more HLL damps the middle waves than upwinding does, less a reserve.

    Left in J, it would slow their convergence by the Mach number times the cells along them.
    """
    system, (weight, viscosity) = face.flux.system, face.weights()
    middle, speed = np.zeros_like(weight), np.zeros_like(weight)
    for w in (face.inside, face.outside):
        slow, fast = system.wave_speeds(w, face.normal)
        middle = middle + 0.25 * (slow + fast)
        speed = np.maximum(speed, system.top_speed(w) - 0.5 * (fast - slow))
    excess = viscosity - weight * middle + np.minimum(middle, 0.0)
    return np.maximum(excess - tuning.RESERVE * speed, 0.0)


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
    implicit: LinearSystem,
    pseudo: PseudoTime,
    fields: tuple[Table, Table, Table],
    tile: int,
    *nodes: int,
) -> None:
    """The blocks of one tile's rows, times the inverse of the diagonal block.

    A face's flux is f(inside) + a Δf - ν Δu. With A = ∂(f·n)/∂u and r = |face| / |cell|, it puts
    r (a A(outside) - ν) beside the diagonal, and r ((1 - a) A(inside) + ν) on it.
    """
    system, stencil, (primitives, residual, rates) = balance.flux.system, balance.stencil, fields
    rows = tile_of(implicit, tile)
    centre, outflow = gather(primitives, rows, *nodes), gather(residual, rows, *nodes)
    shift = spread(rates, rows) * (1 / pseudo.cfl)
    shift = shift + pseudo.caution * _imbalance(system, centre, outflow)
    outer, inner, direction = [], [], np.zeros_like(stencil.normal(rows, 0))
    for side in stencil.faces:
        face = face_of(balance._replace(linear=None), primitives, rows, side, *nodes)
        normal, ratio = face.normal, stencil.area_ratio(rows, side)
        weight, viscosity = (factor * ratio for factor in face.weights())
        coupling = _shifted(system.flux_jacobian(face.outside, -weight * normal), viscosity)
        direction, shift = direction + (ratio - weight) * normal, shift + viscosity
        if face.shock is not None:
            spared = (1 - face.shock) * ratio * _spared_viscosity(face)
            coupling = coupling - spared * _middle_waves(system, face.outside, normal)
            inner.append(-spared * _middle_waves(system, centre, normal))
        if (rotation := stencil.rotation(rows, side)) is not None:
            back = np.swapaxes(rotation, 0, 1)
            coupling = np.stack([system.turned(row, back) for row in coupling])
        outer.append(coupling)
        places = [implicit.boundary_faces[row, side] for row in rows]
        inner.append(gather(implicit.boundary_terms, places, *nodes) * ratio.astype("f4"))
    diagonal = _shifted(system.flux_jacobian(centre, direction), shift) + sum(inner)
    if system.revolved:
        diagonal = diagonal + _hoop_jacobian(system, centre) * stencil.net_radial_area(rows)
    inverse = _inverse(diagonal).astype("f4")
    implicit.updates[(tile, *nodes)] = product(inverse, -outflow.astype("f4"))
    for side, matrix in enumerate(outer):
        implicit.couplings[(tile, *nodes, side)] = product(inverse, matrix.astype("f4"))


@Kernel
def assemble(
    balance: FluxBalance,
    implicit: LinearSystem,
    pseudo: PseudoTime,
    fields: tuple[Table, Table, Table],
    tiles: int,
) -> None:
    """`fields` are the primitive states, the stored residual and the crossing rates."""
    for tile in range(tiles):
        for element in range(len(implicit.changes[0])):
            for pack in range(len(implicit.changes[0, 0])):
                _assemble_tile(balance, implicit, pseudo, fields, tile, element, pack)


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
    system, cells = balance.flux.system, [faces.cells[row] for row in rows]
    rule, inside = getattr(system, condition.kind), gather(primitives, cells, *nodes)
    given, normal = gather(faces.given, rows, *nodes), spread(faces.normals, rows)

    def outside(u: Pack) -> Pack:
        return system.to_conserved(rule(system.to_primitive(u), given, normal))

    # A rule jumps where the flow turns, and a difference across that would be huge.
    u = system.to_conserved(inside)
    forward = system.derivative(outside, u)
    backward = system.derivative(lambda nudged: -outside(u - (nudged - u)), u)
    derivative = np.where(np.abs(forward) < np.abs(backward), forward, backward)
    shock = None if balance.shocks is None else gather(balance.shocks, cells, *nodes)
    face = Face(balance.flux, inside, rule(inside, given, normal), normal, shock)
    weight, viscosity = face.weights()
    outer = _shifted(system.flux_jacobian(face.outside, weight * normal), -viscosity)
    if shock is not None:
        spared = _spared_viscosity(face) * (1 - shock)
        outer = outer + spared * _middle_waves(system, face.outside, normal)
    return product(outer, derivative)


@Kernel
def linearize_boundary(
    balance: FluxBalance,
    condition: Condition,
    faces: Faces,
    primitives: Table,
    terms: Table,
    blocks: Blocks,
) -> None:
    """Fill these blocks of `terms`, for one patch."""
    for block in range(blocks[0], blocks[1]):
        for tile in range(tile_width(terms)):
            own, rows = tile_rows(terms, block - blocks[0], tile), tile_rows(terms, block, tile)
            for element in range(len(terms[0])):
                for pack in range(len(terms[0, 0])):
                    term = _boundary_term(balance, condition, faces, primitives, own, element, pack)
                    scatter(in_single(term), terms, rows, element, pack)
