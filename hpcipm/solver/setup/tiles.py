"""Deals a mesh out in small tiles, so that every rank has a like share of any wave.

Cells that no wave has reached cost next to nothing, so compact parts leave most ranks idle. Here
the mesh is cut into slices across its longest axis, and each slice into tiles. Dealt in turn, one
rank's tiles form a skewed lattice, which meets a front evenly and has few other ranks beside it.

In a duct, fronts mostly lie across the long axis. There a rank gets the same tile of every slice.
These join up to a strip, which has far fewer ghosts. If that proves uneven, a rebalance follows.
"""

import math

import numpy as np

from hpcipm.arrays import Floats, Integers, Records
from hpcipm.parallel import Communicator
from hpcipm.simd import LANES
from hpcipm.solver.setup.problem import Problem

_DUCT = 2.0  # the least ratio of length to width
_MOST_TILES = 48  # for each rank
_FEWEST_CELLS = {1: 16, 2: 32, 3: 256}  # in a tile. Its ghosts are then two thirds as many or so
_RUNS_PER_TILE, _FEWEST_RUNS_PER_TILE = 64, 8
_MOST_RUNS = 1 << 19  # every rank sorts a table of all runs, which must not grow with the mesh


def tiles_per_rank(cells: int, ranks: int, dimension: int) -> int:
    """More tiles even out the work, and add ghosts. Few ranks are even with fewer."""
    most = min(cells // _FEWEST_CELLS[dimension], _MOST_RUNS // _FEWEST_RUNS_PER_TILE) // ranks
    return max(1, min(most, 16 + ranks, _MOST_TILES))


def run_length(cells: int, ranks: int, dimension: int) -> int:
    """How many cells along the space-filling curve stay together."""
    runs = min(_RUNS_PER_TILE * ranks * tiles_per_rank(cells, ranks, dimension), _MOST_RUNS)
    return LANES * max(1, cells // (LANES * runs)) if cells >= LANES * ranks else 1


def owners(
    communicator: Communicator, problem: Problem, cells: Records, work: Floats | None = None
) -> Integers:
    """The rank for each of this rank's cells, given the work of each once it is known. Collective.

    Short runs of the space-filling curve stay whole, and each is placed by one of its cells. All
    of a steady run's cells are busy, so there each rank gets one compact piece of the curve.
    """
    ranks, dimension = communicator.size, problem.system.dimension
    tiles = ranks * tiles_per_rank(problem.cells, ranks, dimension)
    length = run_length(problem.cells, ranks, dimension)
    (runs, places), count = divmod(cells["position"], length), -(-problem.cells // length)
    table, middle = np.zeros((count, 1 + dimension)), places == length // 2
    middle = np.where(runs == count - 1, places == 0, middle)  # the last run may be short
    table[:, 0] = np.bincount(runs, work, count)
    table[runs[middle], 1:] = cells["centroid"][middle]
    table = communicator.add(table)
    if problem.case.time.steady:
        return (_shares_before(table[:, 0]) * ranks).astype(int)[runs]
    return deal(table[:, 1:], table[:, 0], tiles, ranks, may_join=work is None)[runs]


def deal(
    points: Floats, weights: Floats, tiles: int, ranks: int, may_join: bool = False
) -> Integers:
    """The rank of each point, in tiles of equal weight. `points` is count x dimension.

    Sort along one axis, cut, and sort each part along the next (sort-tile-recursive packing).
    """
    extents = np.ptp(points, axis=0)
    axes = np.argsort(-extents, kind="stable")
    parts = np.zeros(len(points), int)
    joins = may_join and _suits_strips(extents[axes], tiles, ranks)
    strides = [ranks, 1] if joins else _strides(extents[axes], tiles, ranks)
    for axis, stride in zip(axes, strides, strict=False):
        order = np.lexsort((points[:, axis], parts))
        parts[order] = (_shares_before(weights[order]) * tiles).astype(int) // stride
    return parts % ranks


def _shares_before(weights: Floats) -> Floats:
    """Of the total, up to the middle of each."""
    return (np.cumsum(weights) - 0.5 * weights) / weights.sum()


def _suits_strips(extents: Floats, tiles: int, ranks: int) -> bool:
    """Whether the mesh is a duct, in which strips take fewer cuts for each volume than tiles."""
    if len(extents) == 1 or extents[0] < _DUCT * extents[1] or not extents.all():
        return False
    side = (extents.prod() / tiles) ** (1 / len(extents))
    return bool((ranks - 1) / extents[1] < len(extents) / side)


def _strides(extents: Floats, tiles: int, ranks: int) -> list[int]:
    """How many tiles make one part after the cuts along each axis, so that tiles are near cubes."""
    strides = [1]
    for last in range(len(extents), 1, -1):
        sides = np.maximum(extents[:last], 1e-6 * extents[0] + 1e-100)
        across = sides[-1] / (sides.prod() * strides[0] / tiles) ** (1 / last)
        choices = range(max(1, int(0.75 * across)), int(1.25 * across) + 3)
        strides.insert(0, max((k * strides[0] for k in choices), key=lambda s: _spread(s, ranks)))
    return strides


def _spread(stride: int, ranks: int) -> tuple[bool, float]:
    """Whether each row of tiles reaches all ranks, and the least distance within one rank's."""
    columns = np.arange(1, ranks + 1)
    rows = (columns * stride + ranks // 2) % ranks - ranks // 2
    return math.gcd(stride, ranks) == 1, float(np.hypot(columns, rows).min())
