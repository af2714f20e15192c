"""Limited linear reconstruction of the primitive variables at each quadrature node."""

import functools

import numpy as np

from hpcipm.arrays import Mask
from hpcipm.equations import System
from hpcipm.kernels.lanes import any_lane, dot, where
from hpcipm.kernels.layout import gather, scatter, spread, tile_rows, tile_width
from hpcipm.kernels.residual import (
    FluxBalance,
    Reconstruction,
    Rows,
    Stencil,
    extrapolated,
)
from hpcipm.kernels.shocks import smooth_step, strongest_shock
from hpcipm.kernels.stage import Activity, is_active
from hpcipm.simd import Kernel, Pack, Table, traced

#: The states are kept admissible for steps up to this CFL number.
SAFE_CFL = 0.75
_STEEP = 0.03  # a smaller relative change across half a cell cannot do harm


def _limiter(ratio: Pack) -> Pack:
    """Michalak and Ollivier-Gooch's (2009) smooth form of min(1, ratio)."""
    ratio = np.minimum(ratio, 1.5)
    return ratio - 4 / 27 * ratio**3


@traced
def _limited_slopes(
    system: System,
    stencil: Stencil,
    linear: Reconstruction,
    primitives: Table,
    rows: Rows,
    *nodes: int,
) -> tuple[Pack, Mask]:
    """The slopes, and whether they are steep enough to endanger admissibility."""
    faces = range(stencil.neighbours.shape[1])
    centre = gather(primitives, rows, *nodes)
    own = centre[: system.states]
    around = [
        gather(primitives, [linear.neighbours[row, k] for row in rows], *nodes)
        for k in range(linear.neighbours.shape[1])
    ]
    jumps = np.stack([w[: len(own)] - own for w in around])
    gradient = dot(spread(linear.fit, rows)[:, :, None], jumps[:, None, :])
    rises = np.stack([dot(spread(linear.offsets, rows, face), gradient) for face in faces])

    magnitudes = system.magnitudes(centre)
    room_up, room_down = (
        np.maximum(j, 0.0) + linear.slack * magnitudes
        for j in (jumps.max(axis=0), -jumps.min(axis=0))
    )
    up, down = (np.maximum(rise, 1e-150) for rise in (rises.max(axis=0), -rises.min(axis=0)))
    upper_binds = room_up * down < room_down * up
    share = _limiter(np.where(upper_binds, room_up, room_down) / np.where(upper_binds, up, down))
    if linear.flattening:
        strength = strongest_shock(system, centre, around[: len(faces)])
        share = share * (1 - smooth_step(strength, *linear.flattening))
    return share * gradient, (share * np.maximum(up, down) > _STEEP * magnitudes).any(axis=0)


@traced
def _remains_admissible(
    system: System,
    stencil: Stencil,
    linear: Reconstruction,
    rows: Rows,
    centre: Pack,
    slopes: Pack,
) -> Mask:
    """Whether the face states are admissible, and so is what a step leaves behind in the cell.

    Rusanov's flux splits into a part that enters, which is admissible, and one that leaves.
    """
    faces = [
        extrapolated(system, centre, slopes, offset) for offset in spread(linear.offsets, rows)
    ]
    area_ratios, normals = spread(stencil.area_ratios, rows), spread(stencil.normals, rows)
    slowness = 1 / (functools.reduce(np.maximum, map(system.top_speed, faces)) + 1e-100)
    leaving = sum(
        area_ratio * (system.to_conserved(face) + slowness * system.flux(face, normal))
        for face, normal, area_ratio in zip(faces, normals, area_ratios, strict=True)
    )
    left = (system.to_conserved(centre) - SAFE_CFL / area_ratios.sum(axis=0) * leaving) / (
        1 - SAFE_CFL
    )
    return np.stack([*map(system.admissible, [*faces, system.to_primitive(left)])]).all(axis=0)


@Kernel
def reconstruct(
    balance: FluxBalance,
    primitives: Table,
    activity: Activity,
    blocks: tuple[int, int],
) -> None:
    """Renew the slopes of the active blocks, and flag exactly those as changed."""
    system, stencil, linear = balance.scheme.system, balance.stencil, balance.linear
    assert linear is not None
    for block in range(blocks[0], blocks[1]):
        activity.changed[block] = is_active(activity, block)
        if not activity.changed[block]:
            continue
        for tile in range(tile_width(primitives)):
            rows = tile_rows(primitives, block, tile)
            for element in range(len(primitives[0])):
                for pack in range(len(primitives[0, 0])):
                    slopes, steep = _limited_slopes(
                        system, stencil, linear, primitives, rows, element, pack
                    )
                    if any_lane(steep):
                        centre = gather(primitives, rows, element, pack)
                        safe = ~steep | _remains_admissible(
                            system, stencil, linear, rows, centre, slopes
                        )
                        slopes = where(safe, slopes, 0.0)
                    scatter(slopes, linear.slopes, rows, element, pack)
