"""The matrix σ + J that preconditions an implicit step, at each node alone.

J is the Jacobian of a first-order HLL or Rusanov flux whose wave speeds are held fixed. For HLLC,
it lacks most of HLL's damping of contacts and shear.
"""

from typing import NamedTuple

import numpy as np

from hpcipm.equations import System
from hpcipm.equations.system import shifted
from hpcipm.scheme.cells.stencil import Rows, measure
from hpcipm.scheme.implicit import tuning
from hpcipm.scheme.implicit.blocks import ScaledBlocks, loaded, product, store
from hpcipm.scheme.implicit.multigrid.smoother import Matrix
from hpcipm.scheme.operator.boundaries import Condition, Faces
from hpcipm.scheme.operator.faces import Face, FluxBalance, face_of
from hpcipm.scheme.operator.speeds import imbalance
from hpcipm.scheme.operator.viscous.faces import Diffusion
from hpcipm.simd import Kernel, Pack, Table, traced
from hpcipm.simd.lanes import in_double, in_single
from hpcipm.simd.layout import gather, looked_up, rows_of_tile, scatter, spread, tile_width


class LinearSystem(NamedTuple):
    """σ + J, and where each cell of the domain has its part of that."""

    matrix: Matrix
    places: Table  # own cells
    slots: Table  # own cells x faces
    lines: tuple[Table, Table] | None  # the blocks along any lines, and the slots there
    shifts: Table  # tiles of one number, for the own cells: σ
    thinness: Table  # own cells: thickness over length
    breadths: Table  # own cells x faces: the cell's least section over the face's area, at most 1
    diffusion: Diffusion | None


class PseudoTime(NamedTuple):
    """σ = inertia + rate/cfl + caution |R|/|u|, so cells far from balance step shorter.

    The flow must pass along a thin cell, so there the second term is scaled to its length.
    """

    inverse_cfl: Table  # elements x packs
    caution: float
    inertia: float  # of a step in true time


def _spared_viscosity(face: Face, reserve: Pack) -> Pack:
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
    return np.maximum(excess - reserve * speed, 0.0)


def _hoop_jacobian(system: System, w: Pack) -> Pack:
    radial = np.stack([np.zeros_like(w[0]), np.ones_like(w[0])])

    def stress(u: Pack) -> Pack:
        state = system.to_primitive(u)
        return system.radial_transport(state) - system.flux(state, radial)

    return system.derivative(stress, system.to_conserved(w))


def _viscous_terms(diffusion: Diffusion, face: Face, rows: Rows, side: int, *nodes: int) -> Pack:
    """The blocks beside the diagonal and on it, as if only the two cells made the gradient."""
    law, conductance = diffusion.law_at(*nodes), diffusion.conductance(rows, side, *nodes)
    parts = (diffusion.local_on(rows, side, *nodes), gather(diffusion.locals, rows, *nodes))
    shared = law.parts(parts[0]), law.parts(parts[1]), face.normal, diffusion.hold(rows, side)
    far = -conductance * spread(diffusion.gaps.inner, rows, side)
    return np.stack(
        [
            far * law.coupling(face.outside, *shared),
            conductance * law.coupling(face.inside, *shared),
        ]
    )


def _with_stiffness(total: Pack, diffusion: Diffusion, rows: Rows, *nodes: int) -> Pack:
    """A turbulence model's sources act on its own variable."""
    law, entries = diffusion.law_at(*nodes), [list(row) for row in total]
    centre, gradient = (gather(a, rows, *nodes) for a in (diffusion.locals, diffusion.gradients))
    stiffness = law.stiffness(law.parts(centre), gradient, diffusion.place(rows, *nodes))
    entries[law.count][law.count] = entries[law.count][law.count] + stiffness
    return np.stack([*map(np.stack, entries)])


@traced
def _assemble_tile(
    balance: FluxBalance,
    implicit: LinearSystem,
    pseudo: PseudoTime,
    fields: tuple[Table, Table, Table],
    rows: Rows,
    *nodes: int,
) -> None:
    """The blocks of one tile's rows, and the sum of each row's blocks.

    A face's flux is f(inside) + a Δf - ν Δu. With A = ∂(f·n)/∂u and r = |face| / |cell|, it puts
    r (a A(outside) - ν) beside the diagonal, and r ((1 - a) A(inside) + ν) on it.
    """
    system, stencil, (primitives, residual, rates) = balance.flux.system, balance.stencil, fields
    centre, outflow = gather(primitives, rows, *nodes), in_double(gather(residual, rows, *nodes))
    shift = spread(rates, rows) * pseudo.inverse_cfl[nodes]
    shift = pseudo.inertia + shift * spread(implicit.thinness, rows)
    shift = shift + pseudo.caution * imbalance(system, centre, outflow)
    scatter(shift, implicit.shifts, rows, *nodes)
    shapes = stencil.shapes(rows, *nodes)
    terms, direction = [], np.zeros_like(shapes.normal(0))
    for side in stencil.faces:
        face = face_of(balance._replace(linear=None), primitives, rows, side, *nodes)
        normal, ratio = face.normal, shapes.area_ratio(side)
        weight, viscosity = (factor * ratio for factor in face.weights())
        coupling = system.flux_jacobian(face.outside, weight * normal)
        if face.shock is not None:
            reserve = tuning.RESERVE * spread(implicit.breadths, rows, side)
            spared = (1 - face.shock) * ratio * _spared_viscosity(face, reserve)
            coupling = coupling - spared * system.outer_waves(face.outside, centre, normal)
            terms.append(spared * system.outer_waves(centre, face.outside, normal))
            viscosity = viscosity - spared
        coupling = shifted(coupling, -viscosity)
        if implicit.diffusion:
            far, near = _viscous_terms(implicit.diffusion, face, rows, side, *nodes)
            coupling = coupling + far
            terms.append(near)
        direction, shift = direction + (ratio - weight) * normal, shift + viscosity
        if (rotation := stencil.rotation(rows, side)) is not None:
            back = np.swapaxes(rotation, 0, 1)
            coupling = np.stack([system.turned(row, back) for row in coupling])
        terms.append(coupling)
        store(coupling, implicit.matrix.blocks, [implicit.slots[row, side] for row in rows], *nodes)
        if implicit.lines:
            blocks, slots = implicit.lines
            store(coupling, blocks, [slots[row, side] for row in rows], *nodes)
    if system.revolved:
        terms.append(_hoop_jacobian(system, centre) * shapes.net_radial_area())
    total = shifted(system.flux_jacobian(centre, direction), shift) + sum(terms)
    if implicit.diffusion:
        total = _with_stiffness(total, implicit.diffusion, rows, *nodes)
    scatter(total, implicit.matrix.diagonals, looked_up(implicit.places, rows), *nodes)


@Kernel
def assemble(
    balance: FluxBalance,
    implicit: LinearSystem,
    pseudo: PseudoTime,
    fields: tuple[Table, Table, Table],
    blocks: int,
) -> None:
    """`fields` are the primitive states, the stored residual and the crossing rates."""
    for tile in range(blocks * tile_width(fields[0])):
        rows = rows_of_tile(fields[0], tile)
        for element in range(len(fields[0][0])):
            for pack in range(len(fields[0][0, 0])):
                _assemble_tile(balance, implicit, pseudo, fields, rows, element, pack)


@traced
def _outside_derivative(
    condition: Condition, faces: Faces, primitives: Table, rows: Rows, *nodes: int
) -> Pack:
    """Of the conserved state outside a boundary face, less the one inside, by the latter."""
    system, inside = condition.system, gather(primitives, looked_up(faces.cells, rows), *nodes)
    given, normal = gather(faces.given, rows, *nodes), measure(faces.normals, rows, nodes)
    rule = getattr(system, condition.kind)

    def outside(u: Pack) -> Pack:
        return system.to_conserved(rule(system.to_primitive(u), given, normal))

    # A rule jumps where the flow turns, and a difference across that would be huge.
    u = system.to_conserved(inside)
    forward = system.derivative(outside, u)
    backward = system.derivative(lambda nudged: -outside(u - (nudged - u)), u)
    derivative = np.where(np.abs(forward) < np.abs(backward), forward, backward)
    slack = tuning.EXTRAPOLATION_SLACK * (condition.kind == "extrapolate")
    return in_single(shifted(derivative, np.full_like(u[0], -1.0 - slack)))


@Kernel
def linearize_boundary(
    condition: Condition, faces: Faces, primitives: Table, blocks: ScaledBlocks, tiles: int
) -> None:
    """Turn the `blocks` of one patch's faces into what their cells' sums of blocks still lack."""
    for tile in range(tiles):
        rows = rows_of_tile(primitives, tile)
        for element in range(len(primitives[0])):
            for pack in range(len(primitives[0, 0])):
                derivative = _outside_derivative(condition, faces, primitives, rows, element, pack)
                term = product(loaded(blocks, rows, element, pack), derivative)
                store(term, blocks, rows, element, pack)
