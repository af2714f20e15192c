"""Limited linear reconstruction of the primitive variables at each quadrature node."""

import functools

import numpy as np

from hpcipm.arrays import Mask
from hpcipm.equations import System
from hpcipm.scheme.cells.stage import Activity, Blocks, is_active
from hpcipm.scheme.cells.stencil import Rows, Shapes, Stencil
from hpcipm.scheme.operator import tuning
from hpcipm.scheme.operator.faces import FluxBalance, Reconstruction, extrapolated, has_time_slopes
from hpcipm.scheme.operator.shocks import smooth_step, strongest_compression
from hpcipm.simd import Kernel, Pack, Table, fused, inlined, traced
from hpcipm.simd.lanes import any_lane, dot, rounding, where
from hpcipm.simd.layout import gather, scatter, spread, tile_rows, tile_width
from hpcipm.simd.prefetching import prefetch_around, prefetch_rows

_NOISE = 45  # roundings. A smaller relative change in time is dropped, so that still cells can rest


def _limiter(ratio: Pack) -> Pack:
    """Michalak and Ollivier-Gooch's (2009) smooth form of min(1, r).

    φ(r) = r - 4 r³/27 up to r = 3/2, where it reaches 1 with no slope, and φ = 1 beyond.
    """
    ratio = np.minimum(ratio, 1.5)
    return ratio - 4 / 27 * ratio**3


def _inverse_lead(system: System, shapes: Shapes, centre: Pack) -> Pack:
    """No step at the CFL number `SAFE_CFL` looks further ahead than the inverse of this."""
    return system.top_speed(centre) * shapes.area_ratio().sum(axis=0) / tuning.SAFE_CFL


def _of_one_variable(
    linear: Reconstruction, rows: Rows, jumps: Pack, magnitude: Pack, kept: Pack
) -> tuple[Pack, Pack]:
    """Its limited gradient, and by how much its rise to a face is more than steep."""
    gradient = dot(spread(linear.weights, rows), jumps)
    rises = np.stack([dot(offset, gradient) for offset in spread(linear.offsets, rows)])
    room_up, room_down = (
        np.maximum(j, 0.0) + linear.slack * magnitude
        for j in (jumps.max(axis=0), -jumps.min(axis=0))
    )
    up, down = (np.maximum(rise, 1e-150) for rise in (rises.max(axis=0), -rises.min(axis=0)))
    share = kept * _limiter(np.minimum(room_up * down, room_down * up) / (up * down))
    return share * gradient, share * np.maximum(up, down) + -tuning.STEEP * magnitude


@fused
def _limited_slopes(
    system: System,
    stencil: Stencil,
    linear: Reconstruction,
    primitives: Table,
    rows: Rows,
    *nodes: int,
) -> tuple[Pack, Mask, Mask]:
    """The slopes, whether they could endanger admissibility, and whether ∂w/∂t is among them.

    The gradient g = Σ_k weights_k (w_k - w) is exact for a linear field. Each variable's is then
    scaled by φ(r), where r is the room to the largest or least neighbour over the largest rise g·d
    towards a face on that side, as in Barth and Jespersen (1989). The slopes have the shape
    (dimension, states). Hancock's step appends ∂w/∂t = -A(w)·∇w, which the system works out.
    """
    centre, faces = gather(primitives, rows, *nodes), stencil.faces
    shapes, magnitudes = stencil.shapes(rows, *nodes), system.magnitudes(centre)
    around = stencil._replace(neighbours=linear.neighbours).around(system, primitives, rows, *nodes)
    kept = system.sloped(np.ones_like(magnitudes))
    if linear.flattening:
        strength = strongest_compression(system, centre, around[: len(faces)], shapes.normal())
        kept = kept * (1 - smooth_step(strength, *linear.flattening))
    # One variable at a time, so that its values stay in the processor's registers.
    found = [
        _of_one_variable(linear, rows, np.stack([w[k] - centre[k] for w in around]), size, kept[k])
        for k, size in enumerate(magnitudes)
    ]
    slopes = np.stack([slope for slope, _ in found], axis=1)
    excess = np.stack([excess for _, excess in found]).max(axis=0)
    if not has_time_slopes(system, linear):
        return slopes, excess > 0, excess > np.inf
    curvature = shapes.net_radial_area() if system.revolved else None
    rates = system.primitive_rates(centre, shapes.stretched(slopes), curvature)
    # In the longest half step, w changes by `advance` / `pace`.
    advance, pace = np.abs(rates), _inverse_lead(system, shapes, centre) * magnitudes
    evolves = (advance + -_NOISE * rounding(pace) * pace).max(axis=0) > 0
    excess = np.maximum(excess, (advance + -tuning.STEEP * pace).max(axis=0))
    return np.stack([*slopes, np.where(evolves, rates, 0.0)]), ~(excess <= 0), evolves


@traced
def _remains_admissible(
    system: System,
    stencil: Stencil,
    linear: Reconstruction,
    primitives: Table,
    rows: Rows,
    slopes: Pack,
    ahead: int,
    *nodes: int,
) -> Mask:
    """Whether the face states are admissible, and so is what a step leaves behind in the cell.

    Rusanov's flux splits into a part that enters, which is admissible, and one that leaves.
    The step is not yet known, so this is asked with no lead and, if `ahead`, with the longest.
    """
    centre, shapes = gather(primitives, rows, *nodes), stencil.shapes(rows, *nodes)
    lead = ahead / (_inverse_lead(system, shapes, centre) + 1e-100)
    faces = [extrapolated(system, centre, slopes, d, lead) for d in spread(linear.offsets, rows)]
    area_ratios, normals = shapes.area_ratio(), shapes.normal()
    slowness = 1 / (functools.reduce(np.maximum, map(system.top_speed, faces)) + 1e-100)
    leaving = sum(
        area_ratio * (system.to_conserved(face) + slowness * system.flux(face, normal))
        for face, normal, area_ratio in zip(faces, normals, area_ratios, strict=True)
    )
    left = system.to_conserved(centre) - tuning.SAFE_CFL / area_ratios.sum(axis=0) * leaving
    tests = [*map(system.admissible, [*faces, system.to_primitive(left / (1 - tuning.SAFE_CFL))])]
    for k, face in enumerate(faces if has_time_slopes(system, linear) else []):
        estimate = np.maximum(centre, gather(primitives, stencil.across(rows, k), *nodes))
        tests.extend((face <= tuning.SPEED_MARGIN * estimate)[system.states :])
    return np.stack(tests).all(axis=0)


@inlined
def _renew(
    system: System,
    stencil: Stencil,
    linear: Reconstruction,
    primitives: Table,
    rows: Rows,
    element: int,
    pack: int,
) -> bool:
    """The slopes of one tile. Gives whether any of them is in time."""
    slopes, steep, evolves = _limited_slopes(
        system, stencil, linear, primitives, rows, element, pack
    )
    if any_lane(steep):
        safe = steep | ~steep
        for ahead in range(1 + has_time_slopes(system, linear)):
            safe &= _remains_admissible(
                system, stencil, linear, primitives, rows, slopes, ahead, element, pack
            )
        slopes = where(safe | ~steep, slopes, 0.0)
    scatter(slopes, linear.slopes, rows, element, pack)
    return any_lane(evolves)


@Kernel
def reconstruct(
    balance: FluxBalance, primitives: Table, activity: Activity, blocks: Blocks
) -> None:
    """Renew the slopes of the active blocks, and flag those as changed.

    So are blocks with a slope in time, since their states at the faces change with the step.
    """
    system, stencil, linear = balance.flux.system, balance.stencil, balance.linear
    assert linear is not None
    for block in range(blocks[0], blocks[1]):
        renewed = is_active(activity, block)
        if renewed:
            evolving, later = False, min(block + 1, blocks[1] - 1)
            for tile in range(tile_width(primitives)):
                rows = tile_rows(primitives, block, tile)
                next_rows = tile_rows(primitives, later, tile)
                for element in range(len(primitives[0])):
                    for pack in range(len(primitives[0, 0])):
                        prefetch_around(primitives, linear.neighbours, next_rows, element, pack)
                        prefetch_rows(linear.slopes, next_rows, element, pack)
                        evolving |= _renew(system, stencil, linear, primitives, rows, element, pack)
            linear.evolving[block] = evolving
        activity.changed[block] = renewed or linear.evolving[block] != 0
