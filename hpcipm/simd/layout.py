"""The two memory layouts, and the moves between them.

Blocks: eight cells side by side, one to a lane. Moments and duals are kept so, and the dual
solve works so. Their shape is (blocks, elements, modes, states, lanes).

Tiles: values at the quadrature nodes are kept cell by cell, as (rows, elements, packs,
components, width), because a flux needs a neighbour from anywhere. A tile is `width` nodes of
8/`width` cells, so that a run with few nodes still fills its lanes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hpcipm.arrays import Floats
from hpcipm.simd import LANES, Pack, Table, aligned, instructions, packed, traced
from hpcipm.simd.lanes import group_maxima
from hpcipm.simd.pack import TracedPack, emit, symbolic
from hpcipm.simd.table import in_memory

Item = TypeVar("Item", bound=np.generic)

_COST_OF_WIDTH = {8: 1.0, 4: 1.2, 2: 1.6, 1: 2.2}  # narrow tiles take more loads to fill


def block_count(cells: int) -> int:
    return -(-cells // LANES)


def padded(rows: NDArray[Item]) -> NDArray[Item]:
    """Fill the last block with copies of the last row, which then simply evolve alike."""
    return rows[np.minimum(np.arange(block_count(len(rows)) * LANES), len(rows) - 1)]


def blocks_to_rows(blocks: NDArray[Item]) -> NDArray[Item]:
    """From (blocks, ..., lanes) to (rows, ...)."""
    rows = np.moveaxis(np.asarray(blocks), -1, 1)
    return np.ascontiguousarray(rows).reshape(len(blocks) * LANES, *blocks.shape[1:-1])


def rows_to_blocks(rows: NDArray[Item]) -> NDArray[Item]:
    """A view of whole blocks of rows."""
    return np.moveaxis(rows.reshape(len(rows) // LANES, LANES, *rows.shape[1:]), 1, -1)


@dataclass(frozen=True)
class Tiling:
    elements: int
    nodes: int
    width: int
    #: Of its tiles. Kernels compute in the precision of what they read.
    dtype: DTypeLike = np.float64

    @classmethod
    def of(cls, elements: int, nodes: int, dtype: DTypeLike = np.float64) -> Self:
        width = min(_COST_OF_WIDTH, key=lambda w: -(-nodes // w) * w * _COST_OF_WIDTH[w])
        return cls(elements, nodes, width, dtype)

    @property
    def packs(self) -> int:
        return -(-self.nodes // self.width)

    @property
    def padded_nodes(self) -> int:
        return self.packs * self.width

    def zeros(self, rows: int, *components: int, dtype: DTypeLike = None) -> Floats:
        shape = rows, self.elements, self.packs, *components, self.width
        return aligned(shape, dtype or self.dtype)

    def table(self, numbers: Floats) -> Floats:
        """For kernels that use these with its tiles."""
        return np.ascontiguousarray(numbers, self.dtype)

    @property
    def node_shape(self) -> tuple[int, int, int]:
        """Of an array with one number for each node."""
        return self.elements, self.packs, self.width

    def in_lanes(self, numbers: Floats) -> Floats:
        """From (..., *node_shape) to packs, in which every cell of a tile has those numbers."""
        packs = packed(numbers.shape[:-1], ())
        self.by_cell(packs)[:] = numbers
        return packs

    def by_cell(self, packs: Floats) -> Floats:
        """A view of packs as (cells of a tile, ..., width)."""
        cells = np.asarray(packs).reshape(*packs.shape[:-1], LANES // self.width, self.width)
        return np.moveaxis(cells, -2, 0)

    def repeat_last_node(self, values: Floats, axis: int = -1) -> Floats:
        return np.take(values, np.minimum(np.arange(self.padded_nodes), self.nodes - 1), axis)

    def add_weightless_nodes(self, weights: Floats) -> Floats:
        return self.repeat_last_node(weights) * (np.arange(self.padded_nodes) < self.nodes)

    def tile(self, values: Floats) -> Floats:
        """From (components, rows, ...nodes) to tiles."""
        components, rows = values.shape[:2]
        values = self.repeat_last_node(values.reshape(components, rows, self.elements, self.nodes))
        split = values.reshape(components, rows, self.elements, self.packs, self.width)
        return np.moveaxis(split, 0, -2)

    def fill(self, tiles: Floats, values: Floats) -> None:
        """From (rows, all nodes, ...) into `tiles`."""
        values = values.reshape(len(values), self.elements, self.nodes, *values.shape[2:])
        values = values if self.nodes == self.padded_nodes else self.repeat_last_node(values, 2)
        split = values.reshape(len(values), *self.node_shape, *values.shape[3:])
        tiles[:] = np.moveaxis(split, 3, -1)

    def untile(self, tiles: Floats) -> Floats:
        """From tiles to (components, rows, all nodes), in double precision."""
        rows, components = len(tiles), tiles.shape[-2]
        values = np.moveaxis(tiles.astype(float, copy=False), -2, 0).reshape(
            components, rows, self.elements, self.padded_nodes
        )
        return values[..., : self.nodes].reshape(components, rows, self.elements * self.nodes)


@traced
def tile_width(tiles: Table) -> int:
    """Also the number of tiles that make up a block."""
    return tiles.shape[-1]


@traced
def tile_rows(tiles: Table, block: int, tile: int) -> tuple[int, ...]:
    count = LANES // tiles.shape[-1]
    return tuple(block * LANES + tile * count + k for k in range(count))


@traced
def rows_of_tile(tiles: Table, tile: int) -> tuple[int, ...]:
    """Where tiles are counted from the first row on, and not by block."""
    return tile_rows(tiles, 0, tile)


@traced
def looked_up(table: Table, rows: Sequence[int]) -> tuple[int, ...]:
    return tuple(table[row] for row in rows)


@traced
def gather(tiles: Table, rows: Sequence[int], *index: int) -> Pack:
    """The nodes at `index` of a tile's cells, side by side in the lanes."""
    memory = in_memory(tiles)
    parts = [memory.at((row, *index)).load_vectors() for row in rows]
    return emit(memory.builder, instructions.join, *parts)


@traced
def scatter(pack: Pack, tiles: Table, rows: Sequence[int], *index: int) -> None:
    """The inverse of `gather`."""
    width = tiles.shape[-1]
    for k, row in enumerate(rows):
        part = symbolic(pack).permuted(range(k * width, (k + 1) * width))
        in_memory(tiles).at((row, *index)).store_vectors(part.vectors)


@traced
def spread(numbers: Table, rows: Sequence[int], *index: int) -> Pack:
    """What a tile's cells have once for all nodes, such as a normal, in all of their lanes."""
    builder, width = in_memory(numbers).builder, LANES // len(rows)
    vectors = np.empty(numbers.shape[1 + len(index) :], object)
    for rest in np.ndindex(vectors.shape):
        scalars = (numbers[(row, *index, *rest)].value for row in rows)
        parts = (instructions.splat(builder, scalar, width) for scalar in scalars)
        vectors[rest] = instructions.join(builder, *parts)
    return TracedPack(builder, vectors)


@traced
def store_maxima(pack: Pack, numbers: Table, rows: Sequence[int]) -> None:
    """For each of a tile's cells, the largest value in its lanes."""
    width = LANES // len(rows)
    maxima = symbolic(group_maxima(pack, width))
    for k, row in enumerate(rows):
        numbers[row] = maxima.lane(k * width)


def _transpose(packs: list[Pack], to_block: bool) -> list[Pack]:
    """Between cell-major and node-major order.

    Each round swaps one bit of a pack's number with that bit of the lane's. Only the second moves
    numbers across a register, and with two registers to a pack the third is free.
    """
    builder, width = symbolic(packs[0]).builder, len(packs)
    cells = [cell % (LANES // width) * width + cell // (LANES // width) for cell in range(LANES)]
    packs = packs if to_block else [symbolic(p).permuted(np.argsort(cells).tolist()) for p in packs]
    vectors = [symbolic(pack).vectors.item() for pack in packs]
    for bit in (1 << k for k in range(width.bit_length() - 1)):
        vectors = [
            instructions.shuffle(
                builder,
                vectors[k & ~bit],
                vectors[k | bit],
                [lane & ~bit | k & bit | LANES * bool(lane & bit) for lane in range(LANES)],
            )
            for k in range(width)
        ]
    moved = [TracedPack(builder, vector) for vector in vectors]
    return [pack.permuted(cells) for pack in moved] if to_block else [*moved]


@traced
def tiles_to_block(tiles: Table, block: int, element: int, pack: int, nodes: Table) -> None:
    """Copy one pack of a block's nodes from `tiles` to `nodes`, where a lane is a cell."""
    components, width = tiles.shape[-2:]
    rows = [tile_rows(tiles, block, tile) for tile in range(width)]
    for component in range(components):
        loaded = [gather(tiles, tile, element, pack, component) for tile in rows]
        for k, node in enumerate(_transpose(loaded, to_block=True)):
            nodes[pack * width + k, component] = node


@traced
def block_to_tiles(nodes: Table, tiles: Table, block: int, element: int, pack: int) -> None:
    components, width = tiles.shape[-2:]
    rows = [tile_rows(tiles, block, tile) for tile in range(width)]
    for component in range(components):
        loaded = [nodes[pack * width + k, component] for k in range(width)]
        for tile, values in zip(rows, _transpose(loaded, to_block=False), strict=True):
            scatter(values, tiles, tile, element, pack, component)
