"""Asks for memory before it is needed.

The hardware foresees little here, and only a dozen requests can be under way. So they are spread
over the turns of loops that compute: one burst would stall, where a trickle is hidden.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from hpcipm.simd import LANES, Table, traced
from hpcipm.simd.table import in_memory


@traced
def prefetch_rows(tiles: Table, rows: Sequence[int], *index: int) -> None:
    """What `gather` would read."""
    for row in rows:
        in_memory(tiles).at((row, *index)).prefetch()


@traced
def prefetch_around(tiles: Table, neighbours: Table, rows: Sequence[int], *index: int) -> None:
    """The same for all neighbours. A cell's own row has then come as a neighbour's neighbour."""
    for k in range(neighbours.shape[1]):
        prefetch_rows(tiles, [neighbours[row, k] for row in rows], *index)


@traced
def prefetch_in_turns(parts: Sequence[Table], turn: int, loop: Table) -> None:
    """A share of each part for each item of `loop`."""
    for part in parts:
        in_memory(part).prefetch(turn, len(loop))


@traced
def prefetch_next(part: Table, turn: int, *loops: Table) -> None:
    """A share of what lies behind `part`, which is the same part of the next block or element."""
    following = replace(in_memory(part), shape=(0, *part.shape)).at(1)
    following.prefetch(turn, math.prod(map(len, loops)))


@traced
def prefetch_block(parts: Sequence[Table], block: int) -> None:
    """For arrays that have only a pack or two in each block."""
    for part in parts:
        in_memory(part).at(block).prefetch()


def prefetch_rows_of(parts: Sequence[Table], block: int) -> None:
    """A block's rows of arrays that have only a few numbers in each."""
    for part in parts:
        replace(in_memory(part), shape=(0, LANES, *part.shape[1:])).at(block).prefetch()


@traced
def half_of_block(tiles: Table, block: int, element: int, half: int) -> Table:
    """One of twice as many equal runs of a block's tiles as there are elements."""
    shape = (0, tiles.shape[1], 2, LANES // 2, *tiles.shape[2:])
    return replace(in_memory(tiles), shape=shape).at((block, element, half))
