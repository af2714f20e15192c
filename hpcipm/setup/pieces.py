"""Deals a mesh out in small pieces, so that every rank has a like share of any wave.

Cells that no wave has reached cost next to nothing, so compact parts leave most ranks idle. Here
the mesh is sliced across its longest axis, and each slice is cut into pieces. Dealt in turn, one
rank's pieces form a skewed lattice, which meets a front evenly and has few other ranks beside it.

In a duct, fronts mostly lie across the long axis. There a rank gets the same piece of every slice.
These join up to a strip, which has far fewer ghosts. If that proves uneven, a rebalance follows.

A graph partitioner cuts the slices where one rank has the whole mesh. Otherwise, and whenever the
cells have weights, which petsc4py cannot pass on, runs of the curve are sorted into the pieces.
"""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from hpcipm.arrays import Floats, Integers, Records
from hpcipm.parallel import Communicator
from hpcipm.problem.problem import Problem
from hpcipm.setup import tuning
from hpcipm.simd import LANES

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: Takes a graph and a number of parts, and gives each vertex's part.
GraphCut = Callable[["csr_array", int], Integers]

_MOST_RUNS = 1 << 19  # every rank sorts a table of all runs, which must not grow with the mesh


def pieces_per_rank(cells: int, ranks: int, dimension: int) -> int:
    """More pieces even out the work, and add ghosts. Few ranks are even with fewer."""
    most = min(cells // tuning.FEWEST_CELLS[dimension], _MOST_RUNS // tuning.FEWEST_RUNS_PER_PIECE)
    return max(1, min(most // ranks, tuning.BASE_PIECES + ranks, tuning.MOST_PIECES))


def run_length(cells: int, ranks: int, dimension: int) -> int:
    """How many cells along the space-filling curve stay together."""
    runs = min(tuning.RUNS_PER_PIECE * ranks * pieces_per_rank(cells, ranks, dimension), _MOST_RUNS)
    return LANES * max(1, cells // (LANES * runs)) if cells >= LANES * ranks else 1


def owners_by_graph(cells: Records, ranks: int, cut: GraphCut) -> Integers:
    """The rank for each cell of a whole mesh, whose records are in the order of the curve."""
    count, dimension = cells["centroid"].shape
    pieces = ranks * pieces_per_rank(count, ranks, dimension)
    # Whole blocks would make the border of a small piece ragged.
    is_small = count < LANES * pieces * tuning.RUNS_PER_PIECE // 2
    runs = np.arange(count) // (1 if is_small else run_length(count, ranks, dimension))
    points, graph = _centres(cells["centroid"], runs), _graph_of_runs(cells, runs)
    axes, strides = _lattice(points, pieces, ranks, may_join=True)
    if dimension == 1:  # the whole line is one slice
        axes, strides = [0, 0], [pieces, 1]

    slices = _sorted_parts(points, np.bincount(runs), pieces, axes[:1], strides[:1])
    piece_of_run = np.empty(len(points), np.int64)
    for members in np.split(np.argsort(slices, kind="stable"), np.bincount(slices).cumsum()[:-1]):
        first = slices[members[:1]].sum() * strides[0]
        parts = min(strides[0], pieces - first)
        piece_of_run[members] = first + cut(graph[members][:, members], parts)

    centres = _centres(points, piece_of_run, pieces)
    centres_in_slices = np.column_stack([centres, np.arange(pieces)])
    places = _sorted_parts(centres_in_slices, np.ones(pieces), pieces, [-1, *axes[1:]], strides)
    return (places % ranks)[piece_of_run[runs]]


def owners_by_curve(
    communicator: Communicator, problem: Problem, cells: Records, work: Floats | None = None
) -> Integers:
    """The rank for each of this rank's cells, given the work of each once it is known. Collective.

    Short runs of the space-filling curve stay whole, and each is placed by one of its cells. All
    of a steady run's cells are busy, so there each rank gets one compact piece of the curve.
    """
    ranks, dimension = communicator.size, problem.system.dimension
    pieces = ranks * pieces_per_rank(problem.cells, ranks, dimension)
    length = run_length(problem.cells, ranks, dimension)
    (runs, places), count = divmod(cells["position"], length), -(-problem.cells // length)
    table, middle = np.zeros((count, 1 + dimension)), places == length // 2
    middle = np.where(runs == count - 1, places == 0, middle)  # the last run may be short
    table[:, 0] = np.bincount(runs, work, count)
    table[runs[middle], 1:] = cells["centroid"][middle]
    table = communicator.add(table)
    if not problem.case.course.has_time:
        return (_shares_before(table[:, 0]) * ranks).astype(int)[runs]
    return deal(table[:, 1:], table[:, 0], pieces, ranks, may_join=work is None)[runs]


def deal(
    points: Floats, weights: Floats, pieces: int, ranks: int, may_join: bool = False
) -> Integers:
    """The rank of each point, in pieces of equal weight. `points` is count x dimension."""
    axes, strides = _lattice(points, pieces, ranks, may_join)
    return _sorted_parts(points, weights, pieces, axes, strides) % ranks


def _sorted_parts(
    points: Floats,
    weights: Floats | Integers,
    pieces: int,
    axes: Sequence[int],
    strides: Sequence[int],
) -> Integers:
    """Sort along one axis, cut, and sort each part along the next (sort-tile-recursive packing).

    After the cut along each axis, a part has the weight of its stride's number of pieces.
    """
    parts = np.zeros(len(points), int)
    for axis, stride in zip(axes, strides, strict=False):
        order = np.lexsort((points[:, axis], parts))
        parts[order] = (_shares_before(weights[order]) * pieces).astype(int) // stride
    return parts


def _centres(points: Floats, groups: Integers, count: int = 0) -> Floats:
    sizes = np.maximum(np.bincount(groups, minlength=count), 1)
    return np.stack([np.bincount(groups, x, count) / sizes for x in points.T], axis=1)


def _graph_of_runs(cells: Records, runs: Integers) -> "csr_array":
    """Each edge counts the faces between two runs."""
    from scipy.sparse import csr_array

    run_of_number = np.empty_like(runs)
    run_of_number[cells["number"]] = runs
    across = run_of_number[np.maximum(cells["neighbours"], 0)]
    rows, faces = np.nonzero((cells["neighbours"] >= 0) & (across != runs[:, None]))
    return csr_array((np.ones(len(rows)), (runs[rows], across[rows, faces])), (runs[-1] + 1,) * 2)


def _lattice(
    points: Floats, pieces: int, ranks: int, may_join: bool
) -> tuple[list[int], list[int]]:
    """The axes from the longest down, and the stride along each."""
    extents = np.ptp(points, axis=0)
    axes = np.argsort(-extents, kind="stable")
    joins = may_join and _suits_strips(extents[axes], pieces, ranks)
    return axes.tolist(), [ranks, 1] if joins else _strides(extents[axes], pieces, ranks)


def _shares_before(weights: Floats | Integers) -> Floats:
    """Of the total, up to the middle of each."""
    return (np.cumsum(weights) - 0.5 * weights) / weights.sum()


def _suits_strips(extents: Floats, pieces: int, ranks: int) -> bool:
    """Whether the mesh is a duct, in which strips take fewer cuts for each volume than pieces."""
    if len(extents) == 1 or extents[0] < tuning.DUCT * extents[1] or not extents.all():
        return False
    side = (extents.prod() / pieces) ** (1 / len(extents))
    return bool((ranks - 1) / extents[1] < len(extents) / side)


def _strides(extents: Floats, pieces: int, ranks: int) -> list[int]:
    """How many pieces make one part after the cuts along each axis, so that they are near cubes."""
    strides = [1]
    for last in range(len(extents), 1, -1):
        sides = np.maximum(extents[:last], 1e-6 * extents[0] + 1e-100)
        across = sides[-1] / (sides.prod() * strides[0] / pieces) ** (1 / last)
        choices = range(max(1, int(0.75 * across)), int(1.25 * across) + 3)
        strides.insert(0, max((k * strides[0] for k in choices), key=lambda s: _spread(s, ranks)))
    return strides


def _spread(stride: int, ranks: int) -> tuple[bool, float]:
    """Whether each row of pieces reaches all ranks, and the least distance within one rank's."""
    columns = np.arange(1, ranks + 1)
    rows = (columns * stride + ranks // 2) % ranks - ranks // 2
    return math.gcd(stride, ranks) == 1, float(np.hypot(columns, rows).min())
