"""GMRES (Saad and Schultz, 1986), with a system of its own at each node.

Its sums over the cells are exact, so their order does not matter. Each term is first rounded to a
multiple of one quantum, which is just large enough for any total to fit a double.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Mask
from hpcipm.problem.context import Context
from hpcipm.scheme.cells.sizes import Sizes
from hpcipm.scheme.implicit import tuning
from hpcipm.simd import LANES, Kernel, Table, packed
from hpcipm.simd.lanes import dot, fma, in_double, in_single, largest_component, maximum
from hpcipm.simd.layout import gather, rows_of_tile, scatter, spread


@Kernel
def find_largest(vector: Table, divisors: Table, largest: Table, tiles: int) -> None:
    for tile in range(tiles):
        rows = rows_of_tile(vector, tile)
        weight = 1.0 / spread(divisors, rows)
        for element in range(len(vector[0])):
            for pack in range(len(vector[0, 0])):
                size = weight * largest_component(gather(vector, rows, element, pack))
                largest[element, pack] = maximum(size, largest[element, pack])


@Kernel
def add_products(
    basis: Table, vector: Table, scales: Table, rounder: float, sums: Table, tiles: int, count: int
) -> None:
    """Of the scaled vector with the first `count` of the basis, and last with itself."""
    for tile in range(tiles):
        rows = rows_of_tile(vector, tile)
        for element in range(len(vector[0])):
            for pack in range(len(vector[0, 0])):
                w = gather(vector, rows, element, pack) * in_single(scales[element, pack])
                for k in range(count):
                    v = gather(basis, rows_of_tile(vector, k * tiles + tile), element, pack)
                    sums[k, element, pack] += (in_double(dot(v, w)) + rounder) - rounder
                sums[count, element, pack] += (in_double(dot(w, w)) + rounder) - rounder


@Kernel
def combine(basis: Table, vector: Table, factors: Table, tiles: int, count: int) -> None:
    """A sum of the first `count` of the basis, and last of the vector, becomes its next one."""
    for tile in range(tiles):
        rows, following = rows_of_tile(vector, tile), rows_of_tile(vector, count * tiles + tile)
        for element in range(len(vector[0])):
            for pack in range(len(vector[0, 0])):
                own = gather(vector, rows, element, pack)
                total = own * in_single(factors[count, element, pack])
                for k in range(count):
                    v = gather(basis, rows_of_tile(vector, k * tiles + tile), element, pack)
                    total = fma(in_single(factors[k, element, pack]), v, total)
                scatter(total, basis, following, element, pack)


class Effort(NamedTuple):
    """At each node, or alike at all."""

    vectors: Floats | float  # at most. With none, the preconditioner alone corrects the defect
    relaxation: Floats | float  # times the defect that is left is added to the solution
    boost: Floats | float = 0.0  # of the relaxation, where GMRES stagnates


class LeastSquares:
    """The weights y that make the defect e₀ - H y least, while H gains column after column.

    The nodes are on the last axes. Plain arithmetic gives all ranks the same bits.
    """

    def __init__(self, length: int, nodes: tuple[int, ...]) -> None:
        self.weights, self.defect = np.zeros((2, length, *nodes))
        self.defect[0] = 1.0
        self._earlier: list[tuple[Floats, Floats]] = []  # orthonormal columns, and their weights

    @property
    def left(self) -> Floats:
        """The square of the defect."""
        return (self.defect * self.defect).sum(axis=0)

    def add(self, column: Floats, is_wanted: Mask) -> None:
        image, weights = np.zeros((2, *self.defect.shape))
        image[: len(column)], weights[len(self._earlier)] = column, 1.0
        for other, its_weights in self._earlier:
            share = (other * image).sum(axis=0)
            image, weights = image - share * other, weights - share * its_weights
        length = np.sqrt((image * image).sum(axis=0))
        scale = is_wanted * (length > 1e-6) / np.maximum(length, 1e-6)
        self._earlier.append((image * scale, weights * scale))
        share = (image * self.defect).sum(axis=0) * scale**2
        self.defect, self.weights = self.defect - share * image, self.weights + share * weights


class Gmres:
    """Under IPM and Galerkin, the nodes of an element are one system. All of it is collective."""

    def __init__(self, context: Context, sizes: Sizes, rows: int) -> None:
        self._communicator, self._tiling = context.communicator, sizes.tiling
        self._rows, self._tiles = rows, rows * sizes.tiling.width // LANES
        self._together = (-2, -1) if sizes.traits.modal else ()
        entries = context.problem.cells * sizes.system.states
        self._rounder = 3.0 * 2 ** entries.bit_length()
        self._entries = entries * (sizes.tiling.padded_nodes if sizes.traits.modal else 1)
        self._basis, self._ones = sizes.vector((tuning.MOST_VECTORS + 1) * rows), np.ones(rows)
        self._largest, self._products, self._combine = (
            kernel.specialized() for kernel in (find_largest, add_products, combine)
        )

    def compile(self) -> None:
        one, many = (packed(self._tiling.node_shape[:-1], ()), self._sums(0))
        self._largest(self._basis, self._ones, one, 0)
        self._products(self._basis, self._basis, one, self._rounder, many, 0, 0)
        self._combine(self._basis, self._basis, many, 0, 0)

    def largest(self, vector: Floats, divisors: Floats) -> Floats:
        """For each system, of the vector's entries over their rows' `divisors`."""
        found = packed(self._tiling.node_shape[:-1], ())
        self._largest(vector, divisors, found, self._tiles)
        return self.most(found)

    def most(self, packs: Floats) -> Floats:
        """For each system, the largest number that any rank has in the lanes of its nodes."""
        found = self._communicator.maximum(self._tiling.by_cell(packs).max(axis=0))
        return np.broadcast_to(found.max(axis=self._together, keepdims=True), found.shape)

    def typical(self, vector: Floats) -> Floats:
        sums, largest = self._scaled_products(vector, 0)
        return np.sqrt(sums[0] / self._entries) * largest

    def solve(self, given: Floats, times: Callable[[Floats], Floats], effort: Effort) -> Floats:
        """x with A x ≈ `given`, where `times` multiplies by A. It is valid until the next solve.

        A is preconditioned, so the defect that is left is near the error, and some of it is added.
        Without that, so short a GMRES stagnates on waves that must travel before they can fade.
        """
        (size,), count = self._extend(given, 0), 0
        fit = LeastSquares(tuning.MOST_VECTORS + 1, size.shape)
        while (is_wanted := (count < effort.vectors) & (fit.left > tuning.GOAL**2)).any():
            fit.add(self._extend(times(self._vector(count)), count + 1), is_wanted)
            count += 1
        stagnation = math.prod([fit.left] * (tuning.STAGNATION_POWER // 2))
        relaxation = effort.relaxation + effort.boost * stagnation
        self._sum(self._vector(count), (fit.weights + relaxation * fit.defect)[: count + 1] * size)
        return self._vector(count)

    def _vector(self, k: int) -> Floats:
        return self._basis[k * self._rows : (k + 1) * self._rows]

    def _sums(self, count: int) -> Floats:
        return packed((count + 1, *self._tiling.node_shape[:-1]), ())

    def _sum(self, vector: Floats, factors: Floats) -> None:
        self._combine(
            self._basis, vector, self._tiling.in_lanes(factors), self._tiles, len(factors) - 1
        )

    def _scaled_products(self, vector: Floats, count: int) -> tuple[Floats, Floats]:
        """As `add_products` gives them, over the vector's largest entry. And that entry."""
        tiling, sums = self._tiling, self._sums(count)
        largest = np.maximum(self.largest(vector, self._ones), 1e-30)
        scales = tiling.in_lanes(1 / largest)
        self._products(self._basis, vector, scales, self._rounder, sums, self._tiles, count)
        sums = self._communicator.add(tiling.by_cell(sums).sum(axis=0))
        return np.broadcast_to(sums.sum(axis=self._together, keepdims=True), sums.shape), largest

    def _extend(self, vector: Floats, count: int) -> Floats:
        """Add the part of `vector` that the basis lacks. Gives its coordinates in the new basis."""
        sums, largest = self._scaled_products(vector, count)
        along, square = sums[:-1], sums[-1]
        # Single precision cannot tell a smaller rest from none.
        rest = np.sqrt(np.maximum(square - (along**2).sum(axis=0), 1e-6 * square))
        inverse = (rest > 0) / np.maximum(rest, 1e-30)
        self._sum(vector, np.concatenate([-along, [1 / largest]]) * inverse)
        return np.concatenate([along, [rest]]) * largest
