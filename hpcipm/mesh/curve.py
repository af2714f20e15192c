"""Hilbert's curve. Any run of cells on it is compact, be it a block of eight or a rank."""

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.mesh.vectors import chunks


def curve_order(centroids: Floats) -> Integers:
    """The cells in the order in which the curve through their bounding cube meets them."""
    dimension = centroids.shape[1]
    if dimension == 1:
        return np.argsort(centroids[:, 0], kind="stable")
    bits, distance = (24, _distance_in_square) if dimension == 2 else (21, _distance_in_cube)
    shifted = centroids - centroids.min(axis=0)
    grid = (shifted * (((1 << bits) - 1) / (shifted.max() or 1.0))).astype(np.int32)
    distances = [distance(grid[part].T, bits) for part in chunks(len(grid))]
    return np.argsort(np.concatenate(distances), kind="stable")


def _distance_in_square(point: Integers, bits: int) -> Integers:
    (x, y), size = point, 1 << bits
    distance = np.zeros(len(x), np.int64)
    while size := size >> 1:
        right, top = (x & size) > 0, (y & size) > 0
        distance = 4 * distance + ((3 * right) ^ top)
        flip = -(right & ~top).astype(np.int32)
        x, y = np.where(top, x, y ^ flip), np.where(top, y, x ^ flip)
    return distance


def _distance_in_cube(point: Integers, bits: int) -> Integers:
    """Skilling's (2004) method: level by level, undo the octants' reflections and exchanges.

    The coordinates' bits, interleaved, are then the Gray code of the distance.
    """
    axes, distance = point.copy(), np.zeros(point.shape[1], np.int64)
    for level in reversed(range(bits)):
        finer = (1 << level) - 1
        for axis in axes:
            bit = (axis >> level) & 1
            distance = 2 * distance + (bit ^ (distance & 1))
            exchanged = (axes[0] ^ axis) & finer & (bit - 1)
            axes[0] ^= exchanged | (finer * bit)
            axis ^= exchanged
    return distance
