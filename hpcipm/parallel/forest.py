"""Moves rows between ranks through a PETSc star forest (SF)."""

import functools
import math
from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from hpcipm.arrays import Integers
from hpcipm.parallel.communicator import Item, Route

Bytes = NDArray[np.uint8]

#: PETSc finds a row by a 32-bit offset, so wider arrays travel a few columns at a time.
_BYTES_AT_ONCE = 1 << 31


@functools.cache
def _row_type(size: int) -> MPI.Datatype:
    """PETSc copies a row in units of its base type, so that is the widest one that fits."""
    word = next(word for word in (MPI.INT64_T, MPI.INT, MPI.UNSIGNED_CHAR) if size % word.size == 0)
    return word.Create_contiguous(size // word.size).Commit()


def _size(rows: NDArray[Item]) -> int:
    """Of each row, in bytes."""
    return rows.itemsize * math.prod(rows.shape[1:])


def _unit(rows: NDArray[Item]) -> MPI.Datatype:
    return _row_type(_size(rows))


class ForestRoute(Route):
    def __init__(self, comm: MPI.Intracomm, ranks: Integers, indices: Integers, roots: int) -> None:
        super().__init__(indices, roots)
        remote = np.stack([ranks, indices], axis=-1).astype(PETSc.IntType)
        self._forest = PETSc.SF().create(comm)
        self._forest.setGraph(roots, None, remote.ravel())
        longest = comm.allreduce(max(roots, len(indices), 1), MPI.MAX)
        self._at_once = 8 * max(1, _BYTES_AT_ONCE // (8 * longest))

    def begin_pull(self, roots: NDArray[Item]) -> Callable[[], NDArray[Item]]:
        roots = np.ascontiguousarray(roots)
        leaves = np.empty((len(self._indices), *roots.shape[1:]), roots.dtype)
        if _size(roots) > self._at_once:
            self._by_columns(self.pull, roots, leaves)
            return lambda: leaves
        self._forest.bcastBegin(_unit(roots), roots, leaves, MPI.REPLACE)

        def wait() -> NDArray[Item]:
            self._forest.bcastEnd(_unit(roots), roots, leaves, MPI.REPLACE)
            return leaves

        return wait

    def push(self, leaves: NDArray[Item]) -> NDArray[Item]:
        leaves = np.ascontiguousarray(leaves)
        roots = np.empty((self._roots, *leaves.shape[1:]), leaves.dtype)
        if _size(leaves) > self._at_once:
            self._by_columns(self.push, leaves, roots)
            return roots
        self._forest.reduceBegin(_unit(leaves), leaves, roots, MPI.REPLACE)
        self._forest.reduceEnd(_unit(leaves), leaves, roots, MPI.REPLACE)
        return roots

    def _by_columns(
        self, move: Callable[[Bytes], Bytes], source: NDArray[Item], target: NDArray[Item]
    ) -> None:
        size = _size(source)
        given, taken = (a.reshape(-1).view(np.uint8).reshape(-1, size) for a in (source, target))
        for first in range(0, size, self._at_once):
            columns = slice(first, first + self._at_once)
            taken[:, columns] = move(given[:, columns])
