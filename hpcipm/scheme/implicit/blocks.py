"""Small dense matrices with one in each lane, and a way to store them in half the memory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcipm.simd import Pack, Table, traced
from hpcipm.simd.lanes import fma
from hpcipm.simd.layout import gather, scatter

_LARGEST_STORED = 2.0**15


class ScaledBlocks(NamedTuple):
    """Tiles of matrices. A sweep's time is that of reading them, so they are in half precision."""

    values: Table
    scales: Table  # one number, in single precision, that brings them into its range


@traced
def loaded(tiles: ScaledBlocks | Table, rows: Sequence[int], *nodes: int) -> Pack:
    if isinstance(tiles, ScaledBlocks):
        return gather(tiles.values, rows, *nodes) * gather(tiles.scales, rows, *nodes)
    return gather(tiles, rows, *nodes)


@traced
def store(pack: Pack, tiles: ScaledBlocks | Table, rows: Sequence[int], *nodes: int) -> None:
    if isinstance(tiles, ScaledBlocks):
        pack = pack.astype("f4")
        scale = np.maximum(np.abs(pack).max(axis=0).max(axis=0) * (1 / _LARGEST_STORED), 1e-25)
        scatter(scale, tiles.scales, rows, *nodes)
        pack, tiles = pack * (1 / scale), tiles.values
    scatter(pack, tiles, rows, *nodes)


@traced
def product(left: Pack, right: Pack) -> Pack:
    """Of a matrix with a matrix or a vector."""
    columns = left if len(right.shape) == 1 else left[:, :, None]
    total = columns[:, 0] * right[0]
    for k in range(1, len(right)):
        total = fma(columns[:, k], right[k], total)
    return total


def inverse(matrix: Pack) -> Pack:
    """By Gauss and Jordan. The diagonal dominates, so there is no pivoting."""
    rows = list(matrix)
    for k in range(len(rows)):
        scale = 1 / rows[k][k]
        pivot = np.stack([scale if j == k else x * scale for j, x in enumerate(rows[k])])
        for i, row in enumerate(rows):
            cleared = np.stack([np.zeros_like(x) if j == k else x for j, x in enumerate(row)])
            rows[i] = pivot if i == k else fma(-row[k], pivot, cleared)
    return np.stack(rows)
