"""The cells along a curve: a 1D mesh, a boundary, or a straight line through the domain."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from hpcipm.analysis.plots.views import AXES, Trace, View, trace
from hpcipm.arrays import Floats, Integers
from hpcipm.errors import InputError
from hpcipm.mesh import Mesh
from hpcipm.mesh.locating import holds
from hpcipm.mesh.shapes import padded_with_first
from hpcipm.mesh.vectors import coordinates, norm
from hpcipm.results.result import Result

_SAMPLES = 32  # along the line, for each cell near it
_ASIDE = 1e-6 * np.array([1.0, 0.79, 0.47])  # of a cell's size, and along no usual face


def curve(result: Result, view: View) -> Trace:
    centroids = result.centroids
    if view.line:
        return _line(result, view.line)
    if view.boundaries:
        return trace(result, view)
    cells = np.argsort(centroids[:, 0])
    links = np.arange(len(cells) - 1)[:, None] + [0, 1]
    return Trace(centroids[cells, 0], cells, links, "x", "", centroids[cells])


def pieces(line: Trace) -> list[Integers]:
    """The faces or cells of each unbroken piece, in order from its end with the least place."""
    count, (first, second) = len(line.cells), line.links.T
    graph = sparse.csr_matrix((np.ones(len(first)), (first, second)), (count, count))
    labels = csgraph.connected_components(graph, directed=False)[1]
    is_inner = np.bincount(line.links.ravel(), minlength=count) > 1
    order = np.lexsort((line.places, is_inner))
    starts = order[np.unique(labels[order], return_index=True)[1]]
    return [
        csgraph.depth_first_order(graph, start, directed=False, return_predecessors=False)
        for start in sorted(starts, key=line.places.__getitem__)
    ]


def _line(result: Result, numbers: Sequence[float]) -> Trace:
    """Each cell that the line crosses stands at the middle of its stretch."""
    dimension = result.centroids.shape[1]
    if len(numbers) != 2 * dimension or not np.isfinite(numbers).all():
        ends = " ".join(f"{axis.upper()}{end}" for end in "01" for axis in AXES[:dimension])
        raise InputError(f"--line takes its two ends on this {dimension}D mesh: {ends}.")
    start, end = np.reshape(numbers, (2, dimension))
    if not (length := float(norm(end - start))):
        raise InputError("--line has no length. Give two different ends.")
    mesh = Mesh(result["mesh/points"][:, :dimension], padded_with_first(result["mesh/cells"]), {})
    direction, caption = (end - start) / length, f"from {coordinates(start)} to {coordinates(end)}"
    cells, distances = _crossed(mesh, start, direction, length)
    if not len(cells):
        raise InputError(f"The line {caption} does not cross the mesh. Choose another --line.")
    corners = mesh.cells[cells]
    touching = np.flatnonzero((corners[1:, :, None] == corners[:-1, None]).any(axis=(1, 2)))
    points, links = start + distances[:, None] * direction, touching[:, None] + [0, 1]
    if np.count_nonzero(direction) > 1:
        return Trace(distances, cells, links, "distance", caption, points)
    axis = int(abs(direction).argmax())
    return Trace(points[:, axis], cells, links, AXES[axis], caption, points)


def _crossed(
    mesh: Mesh, start: Floats, direction: Floats, length: float
) -> tuple[Integers, Floats]:
    """The cells in order, and their distances from the start.

    A line along faces would meet the cells on both sides. So it is moved a hair, to the side on
    which most of it lies in the mesh.
    """
    along = (mesh.points - start) @ direction
    across = mesh.points - start - along[:, None] * direction
    low, high = (extreme(along[mesh.cells], axis=1).clip(0, length) for extreme in (np.min, np.max))
    near = low < high
    for offsets in (component[mesh.cells] for component in across.T):
        margin = 1e-5 * (np.ptp(offsets, axis=1) + high - low)
        near &= (offsets.min(axis=1) <= margin) & (offsets.max(axis=1) >= -margin)
    cells, spans = np.flatnonzero(near), (high - low)[near]
    distances = low[cells, None] + spans[:, None] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    sizes = np.ptp(mesh.points[mesh.cells[cells]], axis=1).max(axis=1)[:, None, None]
    trials = []
    for signs in itertools.product((1, -1), repeat=mesh.dimension) if len(cells) else ():
        points = start + distances[..., None] * direction + sizes * _ASIDE[: len(signs)] * signs
        inside = holds(mesh, cells.repeat(_SAMPLES), points.reshape(-1, mesh.dimension))
        trials.append(inside.reshape(distances.shape))
    if not trials:
        return cells, spans
    inside = max(trials, key=lambda trial: trial.sum(axis=1) @ spans)
    met = inside.any(axis=1)
    middles = distances[met].mean(axis=1, where=inside[met])
    return cells[met][np.argsort(middles)], np.sort(middles)
