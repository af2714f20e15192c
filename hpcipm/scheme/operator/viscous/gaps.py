"""The geometry that the viscous terms need beyond a stencil's. All of it is collective."""

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.mesh.vectors import dot, norm, rotated
from hpcipm.problem.context import Context
from hpcipm.scheme.cells.domain import Domain
from hpcipm.scheme.cells.geometry import DeformedGeometry
from hpcipm.scheme.cells.stencil import Measure
from hpcipm.scheme.operator.viscous.boundaries import hold_of, spans_to_images
from hpcipm.scheme.operator.viscous.faces import FIRMNESS, Gaps


def gaps_of(context: Context, domain: Domain) -> Gaps:
    cells, geometry = domain.cells, domain.geometry
    spans, normals = cells["offsets"] - cells["far_offsets"], cells["normals"]
    inverses = _inverses(spans, normals, cells["areas"])
    shares = (dot(cells["offsets"], normals) * inverses).clip(0, 1)
    holds = np.ones((*inverses.shape, 3))
    for index, patch in enumerate(context.problem.patches):
        holds[cells["neighbours"] == -1 - index] = FIRMNESS * np.array(hold_of(patch.condition))
    own = (
        _deformed_spans(context, domain) if geometry.moves else (spans[:, None], inverses[:, None])
    )
    own_spans, own_inverses = map(geometry.for_kernels, own)
    return Gaps(own_spans, own_inverses, shares, holds, 1.0 * (cells["neighbours"] >= 0))


def curvatures_of(context: Context, domain: Domain) -> Measure:
    """One over the radius of each ring, for the own cells and the ghosts."""
    geometry, rows = domain.geometry, domain.ghost_rows.stop * context.system.revolved
    curvatures = np.zeros((rows, geometry.volumes.shape[1]))
    if context.system.revolved:
        for part in geometry.chunks():
            _, volumes, areas, normals, _ = geometry.measures_of(part)
            curvatures[: len(domain.cells)][part] = (areas * normals[..., 1]).sum(axis=-1) / volumes
        domain.update_ghosts(curvatures)
    return geometry.for_kernels(curvatures)


def wall_distances(context: Context, domain: Domain) -> Measure | None:
    walls, geometry = context.problem.walls, domain.geometry
    if walls is None:
        return None
    shifts = np.zeros((1, 1, 1))
    if isinstance(geometry, DeformedGeometry):
        shifts = geometry.shifts(np.concatenate(walls.faces)).swapaxes(0, 1)
        shifts = shifts.reshape(-1, *walls.faces.shape)
    found = map(walls.distances, geometry.centroids.swapaxes(0, 1), shifts)
    return geometry.for_kernels(np.stack([*found], axis=1))


def _inverses(spans: Floats, normals: Floats, areas: Floats) -> Floats:
    return 1 / np.where(areas > 0, abs(dot(spans, normals)), np.inf)


def _deformed_spans(context: Context, domain: Domain) -> tuple[Floats, Floats]:
    """With their inverses along the normals. A neighbour's side is known by its old offset."""
    cells, geometry, own = domain.cells, domain.geometry, len(domain.cells)
    nodes, (faces, dimension) = geometry.volumes.shape[1], cells["offsets"].shape[1:]
    before = np.zeros((domain.ghost_rows.stop, faces, dimension))
    after = np.zeros((len(before), nodes, faces, dimension))
    before[:own] = cells["offsets"]
    for rows in geometry.chunks():
        after[:own][rows] = geometry.measures_of(rows).offsets
    domain.update_ghosts(before)
    domain.update_ghosts(after)
    across = np.minimum(np.asarray(domain.stencil.neighbours), len(before) - 1)
    turning = np.broadcast_to(np.eye(dimension), (own, faces, dimension, dimension))
    if (rotations := context.problem.rotations) is not None:
        turning = rotations[cells["turns"][:, :faces]]
    misses = rotated(turning[:, :, None], before[across]) - cells["far_offsets"][:, :, None]
    sides = norm(misses).argmin(axis=-1)
    spans, inverses = np.empty_like(after[:own]), np.empty((own, nodes, faces))
    for rows in geometry.chunks():
        _, _, areas, normals, offsets = geometry.measures_of(rows)
        far = after[across[rows], :, sides[rows]].swapaxes(1, 2)
        spans[rows] = offsets - (far if rotations is None else rotated(turning[rows, None], far))
        for index, patch in enumerate(context.problem.patches):
            k, side = np.nonzero(cells["neighbours"][rows] == -1 - index)
            is_continued = context.case.continues_beyond(patch.condition)
            images = spans_to_images(offsets[k, :, side], normals[k, :, side], is_continued)
            spans[rows][k, :, side] = images
        inverses[rows] = _inverses(spans[rows], normals, areas)
    return spans, inverses
