"""Limited linear reconstruction of the primitive variables at each quadrature node."""

import functools
from typing import Any

import numpy as np

from hpcipm.equations import Array, System
from hpcipm.kernels.flux import Reconstruction, Rows, Stencil, neighbours_of
from hpcipm.kernels.lanes import dot
from hpcipm.kernels.layout import gather, scatter, spread, tile_rows, tile_width
from hpcipm.simd import Kernel, Scalar, Table, traced

#: Overshoots up to this share of a value pass, so that smooth extrema keep second order.
SLACK = 1e-3
#: The states are kept admissible for steps up to this CFL number.
SAFE_CFL = 0.75


def _limiter(room: Array, wanted: Array) -> Array:
    """Michalak and Ollivier-Gooch's (2009) smooth form of min(1, room/wanted)."""
    ratio = np.minimum(room / (wanted + 1e-300), 1.5)
    return ratio - 4 / 27 * ratio**3


def _remains_admissible(
    system: System, centre: Array, faces: list[Array], normals: list[Array], apertures: list[Array]
) -> Array:
    """Whether the face states are admissible, and so is what a step leaves behind in the cell.

    Rusanov's flux splits into a part that enters, which is admissible, and one that leaves.
    """
    speed = functools.reduce(np.maximum, map(system.top_speed, faces)) + 1e-100
    per_speed, leaving = 1 / speed, 0.0
    for face, normal, aperture in zip(faces, normals, apertures, strict=True):
        leaving += aperture * (system.to_conserved(face) + per_speed * system.flux(face, normal))
    left = (system.to_conserved(centre) - SAFE_CFL / sum(apertures) * leaving) / (1 - SAFE_CFL)
    return functools.reduce(np.bitwise_and, map(system.admissible, [*faces, system.to_flow(left)]))


@traced
def _limited_slopes(
    system: System,
    stencil: Stencil,
    linear: Reconstruction,
    flows: Table,
    rows: Rows,
    *nodes: Scalar,
) -> Any:
    faces = range(stencil.neighbours.shape[1])
    centre = gather(flows, rows, *nodes)
    own = centre[: system.states]
    jumps = [
        gather(flows, neighbours_of(stencil, rows, f), *nodes)[: len(own)] - own for f in faces
    ]
    jumps, fit = np.stack(jumps), spread(linear.fit, rows)
    gradient: Any = dot(fit[:, :, None], jumps[:, None, :])
    rises = np.stack([dot(spread(linear.offsets, rows, f), gradient) for f in faces])

    slack = SLACK * system.magnitudes(centre)
    share = np.minimum(
        _limiter(np.maximum(jumps.max(axis=0), 0.0) + slack, np.maximum(rises.max(axis=0), 0.0)),
        _limiter(np.maximum(-jumps.min(axis=0), 0.0) + slack, np.maximum(-rises.min(axis=0), 0.0)),
    )
    safe = _remains_admissible(
        system,
        centre,
        [system.flow(own + share * rise) for rise in rises],
        list(spread(stencil.normals, rows)),
        list(spread(stencil.apertures, rows)),
    )
    return np.where(safe, share, 0.0) * gradient


@Kernel
def reconstruct(
    system: System, stencil: Stencil, linear: Reconstruction, flows: Table, first: int, last: int
) -> None:
    for block in range(first, last):
        for tile in range(tile_width(flows)):
            rows = tile_rows(flows, block, tile)
            for element in range(len(flows[0])):
                for pack in range(len(flows[0, 0])):
                    slopes = _limited_slopes(system, stencil, linear, flows, rows, element, pack)
                    scatter(slopes, linear.slopes, rows, element, pack)
