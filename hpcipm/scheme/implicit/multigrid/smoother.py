"""Gauss-Seidel sweeps on one level: xᵢ ← Dᵢ⁻¹ (bᵢ - Σ Bᵢⱼ xⱼ), colour by colour.

D is a cell's diagonal block and B are the others, each states x states at every node. A line is
solved at once, by Thomas's algorithm. With the blocks L and U to the cells before and after,

    Dᵢ ← Dᵢ - Lᵢ Wᵢ₋₁  and  Wᵢ = Dᵢ⁻¹ Uᵢ.

The sweep goes up the line as if U were not there, and then down again with xᵢ ← xᵢ - Wᵢ xᵢ₊₁.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcipm.scheme.implicit.blocks import ScaledBlocks, inverse, loaded, product
from hpcipm.simd import Kernel, Pack, Table, inlined, traced
from hpcipm.simd.lanes import fma, zeros_like
from hpcipm.simd.layout import gather, looked_up, rows_of_tile, scatter
from hpcipm.simd.prefetching import prefetch_rows

#: How many tiles or entries ahead memory is asked for. `visits` and `columns` are that much longer.
AHEAD = 6
# Subnormal numbers are slow, and an infinity would spread even through a spare block of zeros.
_SMALLEST, _LARGEST = 1e-25, 1e15


class Matrix(NamedTuple):
    """Tiles, as a `Layout` orders them.

    It is filled with B and with the sums D + Σ B. In a thin cell, those are tiny beside their
    terms. They are what smooth errors feel, and this way the rounding of B leaves them as they are.
    """

    diagonals: Table  # by place: D + Σ B, and after `invert_diagonals` D⁻¹
    blocks: ScaledBlocks  # by slot: B
    visits: Table  # by place: the cell's row
    columns: Table  # by slot: the row across the edge
    earlier: Table  # tiles + 1: where the entries start that lead to an earlier colour
    later: Table  # and where the others do


class Links(NamedTuple):
    """The couplings along the lines, by place. They nearly cancel, so halves would not do."""

    lower: Table  # L
    upper: Table  # U, and after `invert_diagonals` W. The ghosts' follow the own
    before: Table  # the row of the cell before
    after: Table
    feeds: Table  # where the cell before has its W


class Vectors(NamedTuple):
    given: Table  # b
    solution: Table  # x
    changes: Table  # what the last sweep took from x, and after `find_defects` b - A x


@traced
def _visited(matrix: Matrix, tile: int) -> tuple[int, ...]:
    return looked_up(matrix.visits, rows_of_tile(matrix.diagonals, tile))


@traced
def _plus_coupling(total: Pack, matrix: Matrix, vector: Table, entry: int, *nodes: int) -> Pack:
    slots, later = rows_of_tile(vector, entry), rows_of_tile(vector, entry + AHEAD)
    prefetch_rows(vector, looked_up(matrix.columns, later), *nodes)
    prefetch_rows(matrix.blocks.values, later, *nodes)
    values, scale = (gather(part, slots, *nodes) for part in matrix.blocks)
    return fma(
        scale, product(values, gather(vector, looked_up(matrix.columns, slots), *nodes)), total
    )


@inlined
def _plus_couplings(
    total: Pack, matrix: Matrix, starts: Table, vector: Table, place: tuple[int, int, int]
) -> Pack:
    tile, element, pack = place
    for entry in range(starts[tile], starts[tile + 1]):
        total = _plus_coupling(total, matrix, vector, entry, element, pack)
    return total


@traced
def _tame(values: Pack) -> Pack:
    size = np.abs(values)
    return np.where((size > _SMALLEST) & (size < _LARGEST), values, 0.0)


@traced
def _solved(matrix: Matrix, vectors: Vectors, rest: Pack, tile: int, *nodes: int) -> Pack:
    prefetch_rows(matrix.diagonals, rows_of_tile(matrix.diagonals, tile + AHEAD), *nodes)
    for vector in vectors:
        prefetch_rows(vector, _visited(matrix, tile + AHEAD), *nodes)
    inverted = gather(matrix.diagonals, rows_of_tile(matrix.diagonals, tile), *nodes)
    return _tame(product(inverted, rest))


@traced
def _linked(blocks: Table, rows: Table, vector: Table, tile: int, *nodes: int) -> Pack:
    places = rows_of_tile(vector, tile)
    return product(gather(blocks, places, *nodes), gather(vector, looked_up(rows, places), *nodes))


@traced
def _first_terms(matrix: Matrix, links: Links | None, vectors: Vectors, *place: int) -> Pack:
    given = gather(vectors.given, _visited(matrix, place[0]), *place[1:])
    return _linked(links.lower, links.before, vectors.solution, *place) - given if links else -given


@Kernel
def sweep(
    matrix: Matrix, links: Links | None, vectors: Vectors, tiles: tuple[int, int], from_zero: bool
) -> None:
    """Within one colour, the order of the cells or the lines does not matter."""
    _, solution, changes = vectors
    for tile in range(tiles[0], tiles[1]):
        rows = _visited(matrix, tile)
        for element in range(len(solution[0])):
            for pack in range(len(solution[0, 0])):
                place = tile, element, pack
                excess = _first_terms(matrix, links, vectors, tile, element, pack)
                excess = _plus_couplings(excess, matrix, matrix.earlier, solution, place)
                old = zeros_like(excess)
                if not from_zero:
                    excess = _plus_couplings(excess, matrix, matrix.later, solution, place)
                    old = gather(solution, rows, element, pack)
                new = _solved(matrix, vectors, -excess, tile, element, pack)
                scatter(new, solution, rows, element, pack)
                scatter(old - new, changes, rows, element, pack)


@Kernel
def sweep_down(matrix: Matrix, links: Links, vectors: Vectors, tiles: tuple[int, int]) -> None:
    _, solution, changes = vectors
    for tile in range(tiles[1] - 1, tiles[0] - 1, -1):
        rows = _visited(matrix, tile)
        for element in range(len(solution[0])):
            for pack in range(len(solution[0, 0])):
                old = gather(solution, rows, element, pack)
                new = _tame(old - _linked(links.upper, links.after, solution, tile, element, pack))
                scatter(new, solution, rows, element, pack)
                change = gather(changes, rows, element, pack) + (old - new)
                scatter(change, changes, rows, element, pack)


@Kernel
def find_defects(matrix: Matrix, changes: Table, tiles: int) -> None:
    """A sweep satisfies each row, until later colours change. So only those leave a defect."""
    for tile in range(tiles):
        rows = _visited(matrix, tile)
        for element in range(len(changes[0])):
            for pack in range(len(changes[0, 0])):
                prefetch_rows(changes, _visited(matrix, tile + AHEAD), element, pack)
                place, none = (
                    (tile, element, pack),
                    zeros_like(gather(changes, rows, element, pack)),
                )
                defect = _plus_couplings(none, matrix, matrix.later, changes, place)
                scatter(defect, changes, rows, element, pack)


@traced
def _inverted(diagonal: Pack, links: Links | None, places: Sequence[int], *nodes: int) -> Pack:
    """A spare place has no matrix, and so gets a solution of zero."""
    if links:
        lower, upper = (gather(blocks, places, *nodes) for blocks in links[:2])
        earlier = gather(links.upper, looked_up(links.feeds, places), *nodes)
        diagonal = diagonal - upper - (lower + product(lower, earlier))
    result = inverse(diagonal)
    result = np.where(np.abs(result).sum(axis=0).sum(axis=0) < np.inf, result, 0.0)
    if links:
        scatter(_tame(product(result, upper)), links.upper, places, *nodes)
    return result


@Kernel
def invert_diagonals(matrix: Matrix, links: Links | None, tiles: tuple[int, int]) -> None:
    diagonals = matrix.diagonals
    for tile in range(tiles[0], tiles[1]):
        places = rows_of_tile(diagonals, tile)
        for element in range(len(diagonals[0])):
            for pack in range(len(diagonals[0, 0])):
                diagonal = gather(diagonals, places, element, pack)
                for starts in (matrix.earlier, matrix.later):
                    for entry in range(starts[tile], starts[tile + 1]):
                        slots = rows_of_tile(diagonals, entry)
                        diagonal -= loaded(matrix.blocks, slots, element, pack)
                inverted = _inverted(diagonal, links, places, element, pack)
                scatter(inverted, diagonals, places, element, pack)
