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

#: PETSc finds a row by a 32-bit offset, so wider arrays travel a few columns at a time.
_BYTES_AT_ONCE = 1 << 31


@functools.cache
def _row_type(words: int) -> MPI.Datatype:
    return MPI.INT64_T.Create_contiguous(words).Commit()


def _words(rows: NDArray[Item]) -> int:
    """In each row. All that travels is made of 8-byte words."""
    return rows.itemsize * math.prod(rows.shape[1:]) // 8


def _unit(rows: NDArray[Item]) -> MPI.Datatype:
    return _row_type(_words(rows))


class ForestRoute(Route):
    def __init__(self, comm: MPI.Intracomm, ranks: Integers, indices: Integers, roots: int) -> None:
        super().__init__(indices, roots)
        remote = np.stack([ranks, indices], axis=-1).astype(PETSc.IntType)
        self._forest = PETSc.SF().create(comm)
        self._forest.setGraph(roots, None, remote.ravel())
        longest = comm.allreduce(max(roots, len(indices), 1), MPI.MAX)
        self._words_at_once = max(1, _BYTES_AT_ONCE // (8 * longest))

    def begin_pull(self, roots: NDArray[Item]) -> Callable[[], NDArray[Item]]:
        roots = np.ascontiguousarray(roots)
        leaves = np.empty((len(self._indices), *roots.shape[1:]), roots.dtype)
        if _words(roots) > self._words_at_once:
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
        if _words(leaves) > self._words_at_once:
            self._by_columns(self.push, leaves, roots)
            return roots
        self._forest.reduceBegin(_unit(leaves), leaves, roots, MPI.REPLACE)
        self._forest.reduceEnd(_unit(leaves), leaves, roots, MPI.REPLACE)
        return roots

    def _by_columns(
        self, move: Callable[[Integers], Integers], source: NDArray[Item], target: NDArray[Item]
    ) -> None:
        words = _words(source)
        given, taken = (a.reshape(-1).view(np.int64).reshape(-1, words) for a in (source, target))
        for first in range(0, words, self._words_at_once):
            columns = slice(first, first + self._words_at_once)
            taken[:, columns] = move(given[:, columns])
